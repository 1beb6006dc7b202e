"""Sums over independent batches of paths, a chunk at a time on every device, and what they estimate."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from svjjax._engines.monte_carlo.sampling import Chunks, Sampling


class Sums(NamedTuple):
    """Of the weighted payoff, the weighted control and the weight. Paths or batches are the last axis."""

    payoff: Array
    control: Array | None
    weight: Array


def add_up(
    of_paths: Callable[[Array], Sums], sampling: Sampling, chunks: Chunks, span: tuple[Array, Array]
) -> Sums:
    """Batch sums over the chunks in `range(*span)`. `of_paths` takes the numbers of a chunk's paths."""

    @jax.jit
    def of_chunk(chunk: Array) -> Sums:
        numbers = sampling._by_batch(chunk.astype(jnp.uint32) * chunks.size, chunks.size)
        wanted = numbers < sampling.paths

        def by_batch(values: Array) -> Array:
            return jnp.where(wanted, values, 0).reshape(*values.shape[:-1], -1, sampling._batches).sum(-2)

        return jax.tree.map(by_batch, of_paths(numbers))

    def of_device(place: Array, places: int) -> Sums:
        def add(n: Array, state: tuple[Sums, Sums]) -> tuple[Sums, Sums]:
            # Kahan's summation, for float32 over thousands of chunks.
            total, lost = state
            term = jax.tree.map(jnp.subtract, of_chunk(span[0] + place + n * places), lost)
            after = jax.tree.map(jnp.add, total, term)
            return after, jax.tree.map(lambda new, old, term: (new - old) - term, after, total, term)

        zero = jax.tree.map(jnp.zeros_like, jax.eval_shape(of_chunk, span[0]))
        count = (span[1] - span[0] - place + places - 1) // places
        return lax.fori_loop(jnp.int32(0), count, add, (zero, zero))[0]

    devices = jax.devices()
    # Under a mesh of the caller's own, the devices are the caller's to use.
    if len(devices) == 1 or chunks.number == 1 or not jax.sharding.get_abstract_mesh().empty:
        return of_device(jnp.int32(0), 1)
    return jax.shard_map(
        lambda: lax.psum(of_device(lax.axis_index("chunks"), len(devices)), "chunks"),
        mesh=Mesh(devices, ("chunks",)),
        in_specs=(),
        out_specs=PartitionSpec(),
        check_vma=False,
    )()


class Mean(NamedTuple):
    """An estimate, and each batch's share of its error.

    The derivative of a `Mean` is the `Mean` of the derivative, so Greeks get their errors in the same way.
    """

    value: Array
    residuals: Array


def mean_of(sums: Array, weights: Array) -> Mean:
    """The weighted mean.

    Dividing by the total weight centres the payoff against each likelihood ratio, which removes most of its
    noise. That biases the estimate by O(1 / paths), far below its error, as does a control's fitted slope.
    """
    total = weights.sum(-1, keepdims=True)
    value = sums.sum(-1, keepdims=True) / total
    return Mean(value[..., 0], (sums - value * weights) / total)


def controlled(mean: Mean, control: Mean, known: Array) -> tuple[Mean, Array]:
    """The mean corrected by a control whose value is `known`, and its slope against the control."""
    spread = (control.residuals**2).sum(-1)
    varies = spread > (8 * jnp.finfo(spread.dtype).eps * control.value) ** 2
    slope = lax.stop_gradient(jnp.where(varies, (mean.residuals * control.residuals).sum(-1) / spread, 0))
    value = mean.value - slope * (control.value - known)
    return Mean(value, mean.residuals - slope[..., None] * control.residuals), slope


def standard_error(residuals: Array, axis: int, fitted: int) -> Array:
    """`fitted` counts the numbers that were estimated from the same batches."""
    batches = residuals.shape[axis]
    return jnp.sqrt((residuals**2).sum(axis) * (batches / max(batches - fitted, 1)))
