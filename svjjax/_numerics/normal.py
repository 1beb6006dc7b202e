"""The normal distribution function, with relative accuracy in the lower tail, as arithmetic that fuses."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from svjjax._backend import stored
from svjjax._backend.elementary import polynomial

# Both tails are 0 in float64 beyond this.
_REACH = 40.0
# exp(y^2 / 2) cdf(-y) as a ratio of polynomials, fitted by least squares to 9e-16 of itself for 0 <= y <= 40.
_NUMERATOR = (
    0.5, 0.7744915206531864, 0.5934727900052519, 0.2889103752202307, 0.09750399881073521, 0.02356082054013043,
    0.004075771750660193, 0.0004883824296912059, 3.7060912987219335e-05, 1.3765985471814321e-06,
)  # fmt: skip
_DENOMINATOR = (
    1.0, 2.346867602109232, 2.559475005982141, 1.7125140606842093, 0.7808354991541413, 0.25443691741558944,
    0.0602755113296953, 0.01030934263240235, 0.0012276438281350766, 9.289793237530994e-05,
    3.4506208411909506e-06,
)  # fmt: skip


def density(z: Array) -> Array:
    z = jnp.clip(z, -_REACH, _REACH)
    return jnp.exp(-0.5 * z * z) * (1 / math.sqrt(2 * math.pi))


@jax.custom_jvp
@jax.jit
def cdf(z: Array) -> Array:
    y = jnp.minimum(abs(z), _REACH)
    tail = jnp.exp(-0.5 * y * y) * (polynomial(_NUMERATOR, y) / polynomial(_DENOMINATOR, y))
    return stored(jnp.where(z > 0, 1 - tail, tail))


cdf.defjvps(lambda tangent, _, z: tangent * density(z))


def mass(low: Array | None, high: Array | None) -> Array:
    """The chance of falling between the limits, accurate in either tail. `None` is no limit."""
    if low is None or high is None:
        return cdf(high if low is None else -low)
    mirrored = low > 0
    inside = cdf(jnp.where(mirrored, -low, high)) - cdf(jnp.where(mirrored, -high, low))
    return jnp.where(low >= high, 0, inside)
