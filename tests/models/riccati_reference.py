"""Log characteristic functions by numerical integration of each model's own differential equations."""

import itertools

import numpy as np
from scipy.integrate import solve_ivp


def _jump_mgf(p, z):
    if "p_up" in p:
        up, down = p["eta_up"], p["eta_down"]
        return p["p_up"] * up / (up - z) + (1 - p["p_up"]) * down / (down + z)
    return np.exp(z * p["jump_mean"] + 0.5 * (z * p["jump_std"]) ** 2)


def _gaussian_rates(p, z, state):
    square, level, _ = state
    pull, xi2, beta = p["kappa"] * p["theta"], p["sigma_v"] ** 2, p["kappa"] - p["rho"] * p["sigma_v"] * z
    return [
        0.5 * z * (z - 1) - 2 * beta * square + 2 * xi2 * square**2,
        2 * pull * square - beta * level + 2 * xi2 * square * level,
        pull * level + xi2 * square + 0.5 * xi2 * level**2,
    ]


def _affine_rates(p, z, state):
    """Of the loadings on the variance and on the intensity, and of the constant."""
    variance, intensity, _ = state
    kappa, sigma_v = p.get("kappa", 0), p.get("sigma_v", 0)
    constant = kappa * p.get("theta", 0) * variance
    constant += p.get("intensity_kappa", 0) * p.get("intensity_theta", 0) * intensity
    if "var_intensity" in p:
        constant += p["var_intensity"] * (1 / (1 - p["var_jump_mean"] * variance) - 1)
    per_jump = 0 * variance
    if "intensity" in p:
        size, tilt = (p["var_jump_mean"], p["jump_rho"]) if "jump_rho" in p else (0, 0)
        mean_return = _jump_mgf(p, 1) / (1 - size * tilt) - 1
        per_jump = _jump_mgf(p, z) / (1 - size * (variance + tilt * z)) - 1 - z * mean_return
    if "intensity_kappa" not in p:
        constant, per_jump = constant + p.get("intensity", 0) * per_jump, 0 * per_jump
    return [
        0.5 * z * (z - 1)
        - (kappa - p.get("rho", 0) * sigma_v * z) * variance
        + 0.5 * (sigma_v * variance) ** 2,
        per_jump
        - p.get("intensity_kappa", 0) * intensity
        + 0.5 * (p.get("intensity_sigma", 0) * intensity) ** 2,
        constant,
    ]


def log_mgf(model, z, maturity, on_variance=0.0, start=0.0):
    """log E[exp(X(start) + z (X(maturity) - X(start)) + on_variance v(maturity))], for a flat array z."""
    values = dict(vars(model))
    changes = values.pop("times", [])
    is_gaussian = "sigma" in values and "kappa" in values
    rates = _gaussian_rates if is_gaussian else _affine_rates
    state = np.zeros((3, len(z)), complex)
    state[0] = on_variance
    dates = sorted({0.0, start, maturity, *(t for t in changes if t < maturity)}, reverse=True)
    for late, early in itertools.pairwise(dates):
        p = {n: v[np.searchsorted(changes, late)] if np.ndim(v) else v for n, v in values.items()}
        power = z if late > start else np.ones_like(z)

        def slope(_, y, p=p, power=power):
            return np.ravel(rates(p, power, y.reshape(3, -1)))

        solved = solve_ivp(slope, (0, late - early), state.ravel(), method="DOP853", rtol=1e-12, atol=1e-13)
        state = solved.y[:, -1].reshape(3, -1)
    if is_gaussian:
        return (state[0] * values["sigma"] + state[1]) * values["sigma"] + state[2]
    variance = values["v0"] if "v0" in values else values["sigma"] ** 2
    return state[0] * variance + state[1] * p.get("intensity", 0) + state[2]
