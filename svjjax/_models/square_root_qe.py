"""Andersen's (2008) quadratic-exponential step, with his martingale correction.

It is written for the surprise (v' - E[v']) / sigma_v, so that nothing divides by a small sigma_v. The two ends
of a step enter the integrated variance with the weight tanh(kappa dt / 2) / kappa, which is his dt / 2 for
short steps and stays right for long ones.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from svjjax._models.part import SquareRootDynamics
from svjjax._models.stepping import Diffusion, Step
from svjjax._numerics import elementary
from svjjax._numerics.partials import by_partials
from svjjax._numerics.sensitivity import likelihood, reciprocal, refused, root

# The law is quadratic up to this variance over squared mean, and exponential beyond.
_SWITCH = 1.5
# Below this bend, five terms of the correction's series leave under 1e-10 of it.
_SLIGHT_BEND = 0.01


class Moments(NamedTuple):
    """The next variance has this `mean`, and its surprise the variance `spread`.

    A unit of surprise adds `loading` to X plus half its free variance.
    """

    mean: Array
    spread: Array
    sigma_v: Array
    loading: Array


def is_rough(dynamics: SquareRootDynamics) -> Array:
    """Whether paths linger at zero so much that their own derivatives have no finite variance."""
    return 4 * dynamics.kappa * dynamics.theta < dynamics.sigma_v**2


def decay_time(kappa: Array, length: Array) -> Array:
    """(1 - exp(-kappa length)) / kappa, with its derivatives right down to kappa = 0."""
    x = kappa * length
    small = x < 0.02
    safe = jnp.where(small, 1, x)
    series = elementary.polynomial((1, -1 / 2, 1 / 6, -1 / 24, 1 / 120, -1 / 720, 1 / 5040), x)
    return length * jnp.where(small, series, -jnp.expm1(-safe) / safe)


def quadratic_exponential(dynamics: SquareRootDynamics, v: Array, step: Step) -> Diffusion:
    _, kappa, theta, sigma_v, rho = dynamics
    span = decay_time(kappa, step.length)
    decay, pull = jnp.exp(-kappa * step.length), kappa * theta * span
    # With no pull, the rare paths that leave zero, which carry the derivative by the pull, are never drawn.
    pull = refused(pull, (pull == 0) & (sigma_v > 0) & (step.length > 0))
    ends = span / (1 + decay)
    middle = theta * jnp.maximum(step.length - 2 * ends, 0)
    loading = rho * (1 + kappa * ends) - 0.5 * rho**2 * ends * sigma_v

    def moments() -> Moments:
        mean = decay * v + (pull + _least_mean(v))
        return Moments(mean, span * (mean - 0.5 * pull), sigma_v, loading)

    # Where no path can reach the exponential law and steps are short, most of the work falls away.
    is_mild = (sigma_v**2 < 2 * _SWITCH * kappa * theta) & (abs(loading) * sigma_v * span < _SLIGHT_BEND)
    after, shock, log_density = lax.cond(
        jnp.all(is_mild),
        lambda: (*by_partials(_mild, moments(), step.normal), jnp.zeros_like(v)),
        lambda: by_partials(_general, moments(), step.normal, step.tail, is_rough(dynamics) & step.weighted),
    )
    free = (1 - rho) * (1 + rho) * ends * (v + after) + middle
    return Diffusion(after, shock - 0.5 * free, free, ends * (v + after) + middle, likelihood(log_density))


def _least_mean(like: Array) -> float:
    return float(jnp.finfo(like.dtype).tiny) ** 0.25


def _quadratic(moments: Moments, z: Array) -> tuple[Array, Array, Array]:
    """The surprise of v' = (sqrt(centre) + sigma_v sqrt(scale) z)^2, its squared slope in z, and its bend.

    log E[exp(loading * surprise)] = (loading^2 slope^2 / (1 - bend) - bend - log(1 - bend)) / 2.
    """
    mean, spread, sigma_v, loading = moments
    centre = root(jnp.maximum(mean * mean - 0.5 * sigma_v**2 * spread, (1 - 0.5 * _SWITCH) * mean * mean))
    scale = 0.5 * spread * reciprocal(mean + centre)
    slope_squared = 4 * centre * scale
    return root(slope_squared) * z + sigma_v * scale * (z * z - 1), slope_squared, 2 * loading * sigma_v * scale


def _mild(moments: Moments, z: Array) -> tuple[Array, Array]:
    """The next variance, and loading * surprise - log E[exp(loading * surprise)]."""
    mean, _, sigma_v, loading = moments
    surprise, slope_squared, bend = _quadratic(moments, z)
    first = 0.5 * loading**2 * slope_squared
    correction = first + bend * (first + bend * (first + 1 / 4 + bend * (first + 1 / 6 + bend * (first + 1 / 8))))
    after = jnp.maximum(mean + sigma_v * surprise, 0)
    return after, loading * surprise - correction


def _general(moments: Moments, z: Array, tail: Array, may_hold: Array) -> tuple[Array, Array, Array]:
    """As `_mild`, and the log density of a next variance that is held fixed."""
    mean, spread, sigma_v, loading = moments
    surprise, slope_squared, bend = _quadratic(moments, z)
    far = sigma_v**2 * spread <= _SWITCH * mean * mean

    # Near zero: an exponential of mean `size`, one time in `odds`, and otherwise 0.
    inverse = reciprocal(mean)
    odds = 0.5 + 0.5 * jnp.maximum(sigma_v**2 * spread * inverse * inverse, _SWITCH)
    size = mean * odds
    near = size * jnp.maximum(-elementary.log(odds * tail), 0)
    held, fixed = may_hold & ~far, lax.stop_gradient(near)
    log_density = jnp.where(held, _log_density(fixed, odds, size), 0)
    near = jnp.where(held, fixed, near)
    tilt = loading / jnp.where(sigma_v > 0, sigma_v, 1)

    # A long step with rho > 0 can make the correction infinite, and the path is then NaN.
    room = 1 - jnp.where(far, bend, tilt * size)
    ratio = jnp.where(far, 0.5 * loading**2 * slope_squared, tilt * mean)
    ratio = ratio * reciprocal(jnp.where(room > 0, room, jnp.nan))
    logarithm = elementary.log(jnp.where(far, room, 1 + ratio))
    shock = jnp.where(far, loading * surprise - ratio + 0.5 * (bend + logarithm), tilt * near - logarithm)
    return jnp.where(far, jnp.maximum(mean + sigma_v * surprise, 0), near), shock, log_density


def _log_density(value: Array, odds: Array, size: Array) -> Array:
    positive = value > 0
    return elementary.log(jnp.where(positive, 1, odds - 1) * reciprocal(odds * jnp.where(positive, size, 1))) - value * reciprocal(size)
