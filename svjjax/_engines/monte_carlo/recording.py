"""Whole paths, kept at given times."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from svjjax._engines.monte_carlo.sampling import Sampling
from svjjax._engines.monte_carlo.schedule import Schedule
from svjjax._engines.monte_carlo.walk import Walk, Walker
from svjjax._market import Market
from svjjax._models.model import Model
from svjjax._numerics.differentiation import through_jacobian
from svjjax._numerics.sensitivity import differentiable_once

_SECOND_ORDER = (
    "Simulated paths have first derivatives only: their second ones miss the kinks at zero variance."
)


class Record(NamedTuple):
    """Arrays of (paths, times). `growth` is the spot over today's spot."""

    growth: Array
    variance: Array
    weight: Array | None


def record(
    model: Model, market: Market, times: Array, sampling: Sampling, *, weighted: bool = False
) -> Record:
    """Paths for a market with one rate and dividend, differentiable once in either mode.

    If `weighted`, the mean of a function of the paths up to a time is `sum(weight * f) / sum(weight)` with
    the weights at that time or later, and its derivatives are right if `f` is continuous. Otherwise every
    path counts the same, and a derivative that would need the weights, such as by an intensity, is NaN.
    """
    settings = sampling._with(key=None)

    def recorded(shared: Any) -> tuple[Record, None]:
        return _record(*shared, sampling=settings, weighted=weighted), None

    inputs = differentiable_once((model, market._with(spot=None), times), _SECOND_ORDER)
    return through_jacobian(recorded, (*inputs, sampling._seed()))[0]


def _record(
    model: Model, market: Market, times: Array, seed: Array, *, sampling: Sampling, weighted: bool
) -> Record:
    model, schedule = model._for_paths(), Schedule.of_dates(times, sampling.steps, len(times))
    chunks = sampling._chunks()
    size = min(chunks.size, sampling.paths)

    def watch(seen: None, walk: Walk, date: Array) -> tuple[None, Walk, Record]:
        variance = jnp.broadcast_to(
            model._variance._variance_at(walk.variance, times[date]), walk.weight.shape
        )
        if weighted:
            return seen, walk, Record(jnp.exp(walk.track.x), variance, walk.weight)
        # The weight is 1, and brings along the derivatives that are refused.
        return (
            seen,
            walk,
            Record(
                jnp.exp(walk.track.x) * walk.weight,
                variance * walk.weight if model._jumps else variance,
                None,
            ),
        )

    def fill(chunk: Array, whole: Record) -> Record:
        # The last chunk overlaps the one before it, so that nothing needs trimming.
        first = jnp.minimum(chunk * size, sampling.paths - size)
        source = sampling._source(
            seed, first.astype(jnp.uint32) + jnp.arange(size, dtype=jnp.uint32), times.dtype
        )
        part = Walker(model, market, schedule, source, weighted=weighted).run(watch, None)[2]
        return jax.tree.map(lambda a, b: lax.dynamic_update_slice_in_dim(a, b.T, first, 0), whole, part)

    empty = jnp.zeros((sampling.paths, len(times)), times.dtype)
    return lax.fori_loop(
        jnp.int32(0), jnp.int32(chunks.number), fill, Record(empty, empty, empty if weighted else None)
    )
