"""Fresh hard cases, and a reference for them that shares no code or method with the engines.

The reference is Lewis's integral by brute force in extended precision: every oscillation is resolved, and
a tail that outlasts thousands of them is closed with a smooth window. `python -m tests.fourier.hard_cases
COUNT SEED` checks the default engine on a large draw.
"""

import sys

import numpy as np
from scipy.special import erfc

import svjjax as sj
from tests.fourier.smiles import options
from tests.references import market_of, model_of

NODES, WEIGHTS = np.polynomial.legendre.leggauss(20)


def draw(rng):
    """Extreme but plausible parameters for five models, or Heston around Andersen and Lake's (2018) grid."""

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    if rng.random() < 1 / 3:
        params = {"v0": spread(1e-4, 1), "kappa": spread(0.01, 2), "theta": spread(1e-4, 1)}
        params |= {"sigma_v": spread(1e-4 if rng.random() < 0.2 else 0.1, 3), "rho": rng.uniform(-0.99, 0.99)}
        strikes = 100 * np.array([spread(0.01, 0.5), 0.9, 0.99, 1, 1.01, 1.1, spread(2, 100)])
        case = {"model": "Heston", "rate": 0.0, "dividend": 0.0, "maturity": spread(0.0025, 30)}
        return case | {"params": params, "spot": 100.0, "strikes": strikes}
    name = str(rng.choice(["Heston", "Bates", "HestonKou", "Merton", "Kou"]))
    params = {"v0": spread(0.004, 1), "kappa": spread(0.02, 30), "theta": spread(0.004, 1.5)}
    params |= {"sigma_v": spread(0.05, 4), "rho": rng.uniform(-0.98, 0.6)}
    if name in ("Merton", "Kou"):
        params = {"sigma": spread(0.05, 1)}
    if name in ("Merton", "Bates"):
        params |= {"jump_mean": rng.uniform(-0.6, 0.2), "jump_std": spread(0.02, 0.6)}
    if "Kou" in name:
        params |= {"p_up": rng.random(), "eta_up": spread(3, 90), "eta_down": spread(1.5, 90)}
    if name != "Heston":
        params["intensity"] = spread(0.01, 20)
    maturity = spread(1 / 365, 15)
    strikes = 100 * np.exp(np.array([-6, -3, -1, 0, 1, 2, 4]) * min(0.05 + 0.25 * maturity**0.5, 0.6))
    case = {"model": name, "rate": rng.uniform(-0.02, 0.1), "dividend": rng.uniform(0, 0.05)}
    return case | {"params": params, "spot": 100.0, "maturity": maturity, "strikes": strikes}


def _diffusion(p, z, t):
    c = 0.5 * z * (z - 1)
    if "sigma" in p:
        return c * p["sigma"] ** 2 * t
    s, b = p["sigma_v"] ** 2, p["kappa"] - p["rho"] * p["sigma_v"] * z
    d = np.sqrt(b * b - 2 * s * c)
    root, decay = 2 * c / (b + d), np.exp(-d * t)
    g = s * root / (b + d)
    y = g * (1 - decay) / (1 - g)
    integral = root * t - 4 / s * np.arctanh(y / (2 + y))
    return p["v0"] * root * (1 - decay) / (1 - g * decay) + p["kappa"] * p["theta"] * integral


def _jump_mgf(p, z):
    if "p_up" in p:
        return p["p_up"] / (1 - z / p["eta_up"]) + (1 - p["p_up"]) / (1 + z / p["eta_down"])
    return np.exp(z * (p.get("jump_mean", 0) + 0.5 * z * p.get("jump_std", 0) ** 2))


def _calls(case, fineness):
    p, t = {n: np.longdouble(v) for n, v in case["params"].items()}, np.longdouble(case["maturity"])
    count = p.get("intensity", 0) * t

    def exponent(u):
        z = 0.5 + 1j * u.astype(np.longdouble)
        return _diffusion(p, z, t) + count * (_jump_mgf(p, z) - 1 - z * (_jump_mgf(p, 1) - 1))

    probe = np.append(0, np.geomspace(1e-2, 1e13, 3000))
    alive = _diffusion(p, 0.5 + 1j * probe.astype(np.longdouble), t).real - np.log(1 + probe) > -36
    probe = probe[: alive.sum() + 1]
    slope = np.gradient(exponent(probe).imag.astype(float), probe)
    ringing = np.zeros_like(probe)
    if "jump_std" in p:
        size = abs(case["params"]["jump_mean"]) + case["params"]["jump_std"]
        ringing = (probe * p["jump_std"] < 10) * size * float(5 + 2 * count**0.5)
    forward = case["spot"] * np.exp((case["rate"] - case["dividend"]) * t)
    for strike in case["strikes"]:
        k = np.log(strike / forward)
        density = fineness * ((abs(float(k) - slope) + ringing) / 12 + 4 / (probe + 0.5))
        panels = np.append(0, np.cumsum(np.diff(probe) * np.maximum(density[1:], density[:-1])))
        most = panels[ringing > 0].max(initial=0) * 4 + 600 * fineness**2
        edges = np.interp(np.arange(np.ceil(min(panels[-1], most)) + 1), panels, probe).astype(np.longdouble)
        half = 0.5 * np.diff(edges)[:, None]
        u = edges[:-1, None] + half * (1 + NODES)
        window = 0.5 * erfc(20 * (u / edges[-1]).astype(float) - 13) if panels[-1] > most else 1
        values = np.exp(exponent(u) - 1j * u * k).real / (u * u + 0.25) * window
        yield float(
            np.exp(-case["rate"] * t)
            * forward
            * (1 - np.exp(k / 2) * np.sum(values * half * WEIGHTS) / np.pi)
        )


def reference_calls(case):
    """Two evaluations, the second finer and reaching further, must agree."""
    coarse, fine = (np.array(list(_calls(case, fineness))) for fineness in (1.0, 1.5))
    assert (abs(coarse - fine) < 1e-12 * np.maximum(case["strikes"], case["spot"])).all(), case
    return fine


def errors(case, calls, engine=None, convert=lambda model: model):
    """The true and the estimated errors, as shares of max(spot, strike)."""
    contract = options(case["strikes"], case["maturity"])
    result = sj.estimate(convert(model_of(case)), market_of(case), contract, engine=engine)
    size, price = np.maximum(contract.strike, case["spot"]), np.asarray(result.price)
    assert (price >= 0).all(), case
    found = abs(price - np.resize(calls, size.shape)) / size, np.asarray(result.error) / size
    return np.array(found)[:, : len(calls)]


if __name__ == "__main__":
    generator = np.random.default_rng(int(sys.argv[2]))
    cases = [draw(generator) for _ in range(int(sys.argv[1]))]
    true, estimated = np.concatenate([errors(case, reference_calls(case)) for case in cases], axis=1)
    print(f"{true.size} prices: worst error {true.max():.1e}, worst estimate {estimated.max():.1e}")
