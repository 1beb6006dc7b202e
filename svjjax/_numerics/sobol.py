"""Sobol points with nested scrambling by hashing (Laine and Karras 2011; Burley 2020)."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

_MULTIPLIERS = (0x6C50B47C, 0xB82F1E52, 0xC7AFE638, 0x8D22F6E6)
_SWAPS = ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF), (16, 0x0000FFFF))


def _reversed(bits: Array) -> Array:
    for shift, mask in _SWAPS:
        bits = ((bits >> shift) & np.uint32(mask)) | ((bits & np.uint32(mask)) << shift)
    return bits


@functools.cache
def _basis(dimensions: int, digits: int) -> np.ndarray:
    """Points 1, 2, 4, ... of SciPy's sequence. Every other point is an exclusive-or of these."""
    from scipy.stats import qmc

    sequence, points = qmc.Sobol(dimensions, scramble=False, bits=32), []
    for digit in range(digits):
        sequence.fast_forward(2**digit - sequence.num_generated)
        points.append(sequence.random(1)[0])
    return (np.array(points).reshape(digits, dimensions, 1) * 2.0**32).astype(np.uint32)


def scrambled(index: Array, count: int, seed: Array, shift: Array) -> Array:
    """32 bits for each (dimension, point), for `index` < `count`. `seed` and `shift` have that shape too."""
    bits = jnp.zeros_like(seed)
    for digit, direction in enumerate(_basis(len(seed), (count - 1).bit_length())):
        bits = bits ^ (direction * ((index >> digit) & 1))
    # Sums and products carry only upwards, so each reversed digit is flipped by the digits before it.
    bits = _reversed(bits) + seed
    for multiplier in _MULTIPLIERS:
        bits = bits ^ (bits * np.uint32(multiplier))
    return _reversed(bits) ^ shift
