"""Steps of dv = kappa (theta - v) dt + sigma_v sqrt(v) dW, and of the spot that it drives."""

import jax.numpy as jnp
from jax import Array, lax

from svjjax._models.part import SquareRootDynamics
from svjjax._models.square_root_exact import exact_step
from svjjax._models.stepping import Diffusion, Step
from svjjax._numerics import elementary
from svjjax._numerics.sensitivity import likelihood, refused, root

# Andersen's switch from the quadratic to the exponential law, as variance over squared mean.
_SWITCH = 1.5


def advance(dynamics: SquareRootDynamics, state: Array, step: Step) -> Diffusion:
    """One step by `step.scheme`. The variance is `maximum(state, 0)`; `dynamics.v0` is not used."""
    if step.scheme == "qe":
        return _quadratic_exponential(dynamics, state, step)
    if step.scheme == "exact":
        return exact_step(dynamics, state, step, _quadratic_exponential(dynamics, state, step))
    return _taylor(dynamics, state, step)


def _is_rough(dynamics: SquareRootDynamics) -> Array:
    """Whether paths linger at zero so much that their own derivatives have no finite variance."""
    return 4 * dynamics.kappa * dynamics.theta < dynamics.sigma_v**2


def _taylor(dynamics: SquareRootDynamics, state: Array, step: Step) -> Diffusion:
    _, kappa, theta, sigma_v, rho = dynamics
    integral = jnp.where(state >= 0, state, 0) * step.length
    shock = root(integral) * step.normal
    after = state + kappa * (theta * step.length - integral) + sigma_v * shock
    if step.scheme == "milstein":
        after = after + 0.25 * sigma_v**2 * step.length * (step.normal**2 - 1)
    after = refused(after, (after <= 0) & _is_rough(dynamics))
    if step.scheme != "euler":
        after = abs(after) if step.scheme == "euler-reflect" else jnp.maximum(after, 0)
    return Diffusion(after, rho * shock - 0.5 * integral, (1 - rho) * (1 + rho) * integral, integral)


def decay_time(kappa: Array, length: Array) -> Array:
    """(1 - exp(-kappa length)) / kappa, with its derivatives right down to kappa = 0."""
    x = kappa * length
    small = x < 0.02
    safe = jnp.where(small, 1, x)
    series = elementary.polynomial((1, -1 / 2, 1 / 6, -1 / 24, 1 / 120, -1 / 720, 1 / 5040), x)
    return length * jnp.where(small, series, -jnp.expm1(-safe) / safe)


def _quadratic_exponential(dynamics: SquareRootDynamics, v: Array, step: Step) -> Diffusion:
    """Andersen (2008), with his martingale correction.

    It is written for the surprise (v' - E[v']) / sigma_v, so that nothing divides by a small sigma_v. The
    two ends share the integrated variance with the weight tanh(kappa dt / 2) / kappa, which is his dt / 2
    for short steps and stays right for long ones.
    """
    _, kappa, theta, sigma_v, rho = dynamics
    span = decay_time(kappa, step.length)
    decay, pull = jnp.exp(-kappa * step.length), kappa * theta * span
    ends = span / (1 + decay)
    middle = theta * jnp.maximum(step.length - 2 * ends, 0)
    # What a unit of surprise adds to X and to half its free variance.
    loading = rho * (1 + kappa * ends) - 0.5 * rho**2 * ends * sigma_v

    floor = jnp.finfo(v.dtype).tiny ** 0.25
    mean = decay * v + (pull + floor)
    spread = span * (mean - 0.5 * pull)
    inverse = 1 / mean
    psi = sigma_v**2 * spread * inverse * inverse
    far = psi <= _SWITCH

    z = step.normal
    r = jnp.sqrt(1 - 0.5 * jnp.minimum(psi, _SWITCH))
    scale = spread / (1 + r)
    linear, square = root(2 * r * scale), 0.5 * sigma_v * scale * inverse
    room = 1 - 2 * loading * square

    sigma_near = jnp.where(sigma_v > 0, sigma_v, 1)
    chance = 2 / (1 + jnp.maximum(psi, _SWITCH))
    size = 0.5 * mean * (1 + psi)
    depth = elementary.log(chance / step.tail)
    near = size * jnp.maximum(depth, 0)
    weight: Array | float = 1.0
    if step.weighted:
        near, weight = _held_if_rough(near, chance, size, ~far & _is_rough(dynamics))
    # At a mean of zero the rare paths that leave zero, which carry the whole derivative, are never drawn.
    near = refused(near + (mean - lax.stop_gradient(mean)) * (mean <= 2 * floor), mean <= 2 * floor)
    tilt = loading / sigma_near

    surprise = jnp.where(far, linear * z + square * (z * z - 1), (near - mean) * (1 / sigma_near))
    after = jnp.where(far, jnp.maximum(mean + sigma_v * surprise, 0), near)
    # log E[exp(loading * surprise)], which is NaN if a long step with rho > 0 makes it infinite.
    room = jnp.where(far, room, 1 - tilt * size)
    ratio = jnp.where(far, loading**2 * r * scale, tilt * mean) / jnp.where(room > 0, room, jnp.nan)
    logarithm = elementary.log(jnp.where(far, room, 1 + ratio))
    correction = jnp.where(far, ratio - loading * square - 0.5 * logarithm, logarithm - tilt * mean)

    free = (1 - rho) * (1 + rho) * ends * (v + after) + middle
    move = loading * surprise - correction - 0.5 * free
    return Diffusion(after, move, free, ends * (v + after) + middle, weight)


def _held_if_rough(value: Array, chance: Array, size: Array, held: Array) -> tuple[Array, Array]:
    """An exponential of mean `size` with the given `chance`, else 0, with its derivative put in a weight."""
    fixed = lax.stop_gradient(value)
    log_density = jnp.where(
        fixed > 0, elementary.log(chance / size) - fixed / size, elementary.log(1 - chance)
    )
    return jnp.where(held, fixed, value), likelihood(jnp.where(held, log_density, 0))
