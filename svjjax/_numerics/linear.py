"""Many small linear systems at once, whose matrices need no pivoting."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjjax._backend import by_platform, in_one_kernel, stored


def solve_each(matrices: Array, right: Array) -> Array:
    """The systems lie along the last axis."""
    if by_platform(cpu=False, accelerator=True):
        return jnp.linalg.solve(matrices.transpose(2, 0, 1), right.T[..., None])[..., 0].T
    return _eliminated(jnp.concatenate([matrices, right[:, None]], axis=1))[:, -1]


@jax.custom_jvp
def inverses(matrices: Array) -> Array:
    """The matrices lie along the first axis."""
    if by_platform(cpu=False, accelerator=True):
        return jnp.linalg.inv(matrices)
    size = matrices.shape[1]
    identities = jnp.broadcast_to(jnp.eye(size, dtype=matrices.dtype), matrices.shape)
    rows = jnp.concatenate([matrices, identities], axis=2).transpose(1, 2, 0)
    return _eliminated(rows)[:, size:].transpose(2, 0, 1)


@inverses.defjvp
def _inverses_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    found = inverses(*primals)
    return found, -jnp.matmul(jnp.matmul(found, tangents[0], precision="highest"), found, precision="highest")


@in_one_kernel
def _eliminated(rows: Array) -> Array:
    """Gauss-Jordan, vectorised across the last axis. LAPACK takes one system at a time, and is slower."""
    index = jnp.arange(len(rows), dtype=jnp.int32)[:, None, None]

    def with_pivots(n: Array, rows: Array) -> tuple[Array, Array, Array]:
        row, column = (lax.dynamic_slice_in_dim(rows, n, 1, axis) for axis in (0, 1))
        return rows, row / lax.dynamic_slice_in_dim(row, n, 1, 1), jnp.where(index == n, column - 1, column)

    def eliminate(n: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rows, row, column = state
        return with_pivots(n + 1, stored(rows - column * row))

    first = jnp.int32(0)
    return lax.fori_loop(first, jnp.int32(len(rows)), eliminate, with_pivots(first, rows))[0]
