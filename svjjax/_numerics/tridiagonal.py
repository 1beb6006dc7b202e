"""Tridiagonal systems along the first axis, one for each column."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjjax._backend import by_platform, in_one_kernel, scan
from svjjax._backend.overwriting import unwrapped, wrapped

# Below, on and above the diagonal. The first row has nothing below it, and the last nothing above.
Bands = tuple[Array, Array, Array]


def solver(bands: Bands) -> Callable[[Array], Array]:
    """A function from right-hand sides to solutions. Derivatives are forward only."""
    is_swept = by_platform(cpu=True, accelerator=False)
    return partial(_solve, bands, _inverse_pivots(*lax.stop_gradient(bands)) if is_swept else None)


@in_one_kernel
def _inverse_pivots(below: Array, diagonal: Array, above: Array) -> Array:
    def eliminate(carried: Array, row: Bands) -> tuple[Array, Array]:
        inverse = 1 / (row[1] - row[0] * carried)
        return row[2] * inverse, inverse

    return scan(
        eliminate,
        jnp.zeros_like(diagonal[0]),
        (below, diagonal, above),
    )[1]


@in_one_kernel
def _by_sweeps(below: Array, inverse: Array, above: Array, right: Array) -> Array:
    """Thomas's algorithm, vectorised across columns. LAPACK takes one at a time, and is slower."""

    def down(previous: Array, row: Bands) -> tuple[Array, Array]:
        value = (row[0] - row[1] * previous) * row[2]
        return value, value

    def up(following: Array, row: Bands) -> tuple[Array, Array]:
        value = row[0] - row[1] * row[2] * following
        return value, value

    right = unwrapped(right)
    zero = jnp.zeros_like(right[0])
    return scan(up, zero, (scan(down, zero, (right, below, inverse))[1], above, inverse), reverse=True)[1]


@jax.custom_jvp
def _solve(bands: Bands, inverse: Array | None, right: Array) -> Array:
    if inverse is not None:
        return _by_sweeps(bands[0], inverse, bands[2], wrapped(right))
    return lax.linalg.tridiagonal_solve(bands[0].T, bands[1].T, bands[2].T, right.T[..., None])[..., 0].T


@_solve.defjvp
def _solve_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    solution = _solve(*primals)
    (below, diagonal, above), _, right = tangents
    padded = jnp.pad(solution, ((1, 1), (0, 0)))
    return solution, _solve(
        *primals[:2], right - below * padded[:-2] - diagonal * solution - above * padded[2:]
    )
