"""Integrals of p(x) exp(-i w x) over [-1, 1], where p interpolates values at Gauss-Legendre nodes.

At w = 0 this is Gauss-Legendre quadrature. The oscillating factor is integrated exactly (Filon's idea), so
the nodes need resolve only p, whatever w is: by a Taylor series for small w, and by parts for large w.
"""

import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from svjjax._numerics import elementary
from svjjax._numerics.fusion import once

_SMALL_FREQUENCY = 2.0


class Rule(NamedTuple):
    nodes: np.ndarray
    weights: np.ndarray
    # From values at the nodes to Legendre coefficients.
    analysis: np.ndarray
    # From Legendre coefficients to those of the series in w, then of the series in 1 / w at each end.
    synthesis: np.ndarray


@functools.cache
def rule_for(dtype: Any) -> Rule:
    """Float32 gets a lower degree: integrating by parts amplifies the rounding in high coefficients."""
    count, terms = (8, 14) if dtype == jnp.float32 else (16, 22)
    nodes, weights = legendre.leggauss(count)
    analysis = np.linalg.inv(legendre.legvander(nodes, count - 1)).T
    fine_nodes, fine_weights = legendre.leggauss(count + terms)
    moments = (legendre.legvander(fine_nodes, count - 1).T * fine_weights) @ np.vander(
        fine_nodes, terms, True
    )
    taylor = moments * [(-1j) ** m / math.factorial(m) for m in range(terms)]
    slopes = [[math.comb(n + m, m) * math.perm(n, m) / 2**m for m in range(count)] for n in range(count)]
    right = np.array(slopes) * [-((-1j) ** (m + 1)) for m in range(count)]
    left = -right * (-1.0) ** np.add.outer(np.arange(count), np.arange(count))
    synthesis = np.hstack([taylor, right, left]).astype(np.result_type(dtype, 1j))
    return Rule(nodes.astype(dtype), weights.astype(dtype), analysis.astype(dtype), synthesis)


def _times(left: Array, right: np.ndarray) -> Array:
    # Accelerators would otherwise round float32 products to ten bits.
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def coefficients(values: Array) -> Array:
    """Legendre coefficients (rows, 2, count), real parts then imaginary, of values (rows, count)."""
    values, analysis = once(values), rule_for(values.real.dtype).analysis
    return jnp.stack([_times(values.real, analysis), _times(values.imag, analysis)], axis=1)


def oscillatory_integral(series: Array, frequency: Array, phase: Array) -> Array:
    """Re exp(-i phase) * the integral, for `coefficients` and frequencies (rows, width)."""
    synthesis = rule_for(frequency.dtype).synthesis
    count, columns = synthesis.shape
    real_form = np.block([[synthesis.real, synthesis.imag], [-synthesis.imag, synthesis.real]])
    table = _times(series.reshape(-1, 2 * count), real_form)

    def summed(start: int, stop: int, variable: Array, angle: Array) -> Array:
        real, imaginary = (
            elementary.polynomial([table[:, n : n + 1] for n in range(start + part, stop + part)], variable)
            for part in (0, columns)
        )
        sine, cosine = elementary.sincos(angle)
        return real * cosine + imaginary * sine

    terms = columns - 2 * count
    small = abs(frequency) < _SMALL_FREQUENCY
    inverse = 1 / jnp.where(small, 1, frequency)
    taylor = summed(0, terms, jnp.where(small, frequency, 0), phase)
    right = summed(terms, terms + count, inverse, phase + frequency)
    left = summed(terms + count, columns, inverse, phase - frequency)
    return jnp.where(small, taylor, inverse * (right + left))
