"""Tridiagonal systems along the first axis, one for each column."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

# Below, on and above the diagonal. The first row has nothing below it, and the last nothing above.
Bands = tuple[Array, Array, Array]
# Below this many unknowns the library is about as fast on CPU, and it needs no compiling.
_WORTH_SWEEPING = 3000


def solver(bands: Bands) -> Callable[[Array], Array]:
    """A function from right-hand sides to solutions. Derivatives are forward only."""
    is_large = bands[1].shape[1] > 1 and bands[1].size >= _WORTH_SWEEPING
    return partial(_solve, bands, _factors(*lax.stop_gradient(bands)) if is_large else None)


def _factors(below: Array, diagonal: Array, above: Array) -> Bands:
    def eliminate(carried: Array, row: Bands) -> tuple[Array, Array]:
        inverse = 1 / (row[1] - row[0] * carried)
        return row[2] * inverse, inverse

    inverse = lax.scan(eliminate, jnp.zeros_like(diagonal[0]), (below, diagonal, above))[1]
    return below * inverse, inverse, above * inverse


def _by_sweeps(_: Bands, factors: Bands, right: Array) -> Array:
    """Thomas's algorithm, vectorised across columns. LAPACK takes one at a time, and is slower."""

    def substitute(previous: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value = row[0] - row[1] * previous
        return value, value

    zero = jnp.zeros_like(right[0])
    down = lax.scan(substitute, zero, (right * factors[1], factors[0]))[1]
    return lax.scan(substitute, zero, (down, factors[2]), reverse=True)[1]


def _by_library(bands: Bands, _: Bands | None, right: Array) -> Array:
    return lax.linalg.tridiagonal_solve(bands[0].T, bands[1].T, bands[2].T, right.T[..., None])[..., 0].T


@jax.custom_jvp
def _solve(bands: Bands, factors: Bands | None, right: Array) -> Array:
    if factors is None:
        return _by_library(bands, factors, right)
    return lax.platform_dependent(bands, factors, right, cpu=_by_sweeps, default=_by_library)


@_solve.defjvp
def _solve_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    solution = _solve(*primals)
    (below, diagonal, above), _, right = tangents
    padded = jnp.pad(solution, ((1, 1), (0, 0)))
    return solution, _solve(
        *primals[:2], right - below * padded[:-2] - diagonal * solution - above * padded[2:]
    )
