"""Random numbers addressed by path, step and purpose, so that they do not depend on chunks or devices.

The generator is Threefry-2x32 (Salmon et al. 2011), as in `jax.random`, unrolled so that it fuses with the
code that uses it. A draw has 32 random bits, and normals are found in float32 whatever the working
precision: their relative error, 3e-7, is far below any reachable standard error.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjjax._numerics.elementary import polynomial

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_GOLDEN = np.uint32(0x9E3779B9)

# |z| / (1 - t) for the two-sided tail chance t, in powers of sqrt(2 - log(t (2 - t))) - 3.
# Interpolated at Chebyshev points for t >= 2^-32; `tests/monte_carlo/test_draws.py` checks it.
_QUANTILE = (
    3.506927269, 1.588758041, -0.03241418554, -0.01590190635, 0.02746845869, -0.01922550498,
    0.005792940702, 0.002554377527, -0.003817016651, 0.001318301919, 0.000682756611, -0.0006616138339,
    1.89552781e-05, 0.0001284399449, -2.552393121e-05, -9.982305135e-06, 2.915537489e-06,
)  # fmt: skip


@jax.jit
def threefry(key: tuple[Array, Array], first: Array, second: Array) -> tuple[Array, Array]:
    keys = (*key, key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    first, second = jnp.broadcast_arrays(first + keys[0], second + keys[1])
    for block in range(1, 6):
        for turn in _ROTATIONS[(block - 1) % 2]:
            first = lax.add(first, second)
            turned = lax.shift_left(second, np.uint32(turn))
            second = first ^ turned ^ lax.shift_right_logical(second, np.uint32(32 - turn))
        first, second = first + keys[block % 3], second + (keys[(block + 1) % 3] + np.uint32(block))
    return first, second


def _share(bits: Array) -> Array:
    """The middle of the cell that 31 bits name in (0, 1), with relative accuracy near 0."""
    return (lax.bitcast_convert_type(bits, jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-31


def tail_of(bits: Array) -> Array:
    """A float32 uniform in (0, 1]: the chance that a normal exceeds `normal_of(bits)`."""
    return _share(bits >> 1)


@jax.jit
def normal_of(bits: Array) -> Array:
    """A float32 standard normal that falls as `bits` rises. Complementing the bits negates it."""
    negative = lax.bitcast_convert_type(bits, jnp.int32) < 0
    tails = _share(jnp.where(negative, ~bits, bits))
    size = (1 - tails) * polynomial(_QUANTILE, jnp.sqrt(2 - jnp.log(tails * (2 - tails))) - 3)
    return jnp.where(negative, -size, size)


class Draws(NamedTuple):
    """Independent variates for each path. Each `slot` gives one variate: never use a slot twice."""

    key: tuple[Array, Array]
    path: Array
    mirror: Array | None
    counter: Array
    dtype: Any

    def bits(self, slot: int) -> Array:
        key = (self.key[0], self.key[1] + np.uint32(slot // 2))
        bits = threefry(key, self.path, self.counter.astype(jnp.uint32))[slot % 2]
        return bits if self.mirror is None else bits ^ self.mirror

    def normal(self, slot: int) -> Array:
        return normal_of(self.bits(slot)).astype(self.dtype)

    def uniform(self, slot: int) -> Array:
        """Strictly between 0 and 1."""
        bits = self.bits(slot)
        if self.dtype == jnp.float64:
            return (bits.astype(jnp.float64) + 0.5) * 2.0**-32
        return jnp.minimum(tail_of(bits), 1 - 2.0**-24)

    def exponential(self, slot: int) -> Array:
        return -jnp.log(tail_of(self.bits(slot))).astype(self.dtype)

    def at(self, counter: Array) -> "Draws":
        """The draws of another step or jump."""
        return self._replace(counter=counter)

    def branch(self, number: Array | int) -> "Draws":
        """A fresh set of slots for each `number`, which may be traced."""
        first, second = self.key
        # Mixed, so that branches of branches do not meet.
        mixed = (first + jnp.asarray(number).astype(jnp.uint32) + np.uint32(1)) * _GOLDEN
        return self._replace(key=(mixed ^ (mixed >> 15), second))
