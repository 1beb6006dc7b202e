"""The dates at which something happens, latest first, and the time steps between them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from svjjax._engines.lattice import jump_integral
from svjjax._engines.lattice.problem import Problem, Style

_MOST_STEPS = 4000


class Schedule(NamedTuple):
    """Interval n runs from `late[n]` back to `early[n]`, where an event follows. The last one ends today.

    An event is a cash dividend of `drop` if `is_drop`, or a date of exercise or monitoring if `is_date`.
    A date's `drop` is that of a dividend on the same day, which the contract sees as already paid.
    """

    late: Array
    early: Array
    drop: Array
    is_drop: Array
    is_date: Array

    @classmethod
    def of(cls, problem: Problem) -> "Schedule":
        dates, (ex_dates, amounts) = problem.listed_dates(), problem.drops()
        is_date = dates > problem.start
        if problem.style is Style.BERMUDAN:
            is_date = is_date & (dates < problem.end)
        times, drop = dates[::-1], jnp.zeros_like(dates)
        is_drop, is_date = jnp.zeros(len(dates), bool), is_date[::-1]
        if problem.cash is not None:
            paid = (ex_dates > problem.start) & (problem.cash.times <= problem.maturity)
            if len(dates):
                same_day = (
                    abs(times[:, None] - ex_dates[None]) <= 8 * jnp.finfo(times.dtype).eps * problem.end
                )
                drop = jnp.where(same_day, amounts[None], 0).sum(axis=1)
                ex_dates = jnp.where(same_day.any(axis=0), times[same_day.argmax(axis=0)], ex_dates)
            times, drop = jnp.concatenate([ex_dates, times]), jnp.concatenate([amounts, drop])
            order = jnp.argsort(-lax.stop_gradient(times), stable=True)
            is_drop = jnp.concatenate([paid, is_drop])[order]
            is_date = jnp.concatenate([jnp.zeros_like(paid), is_date])[order]
            times, drop = times[order], drop[order]
        times = jnp.where(
            times >= problem.end, problem.end, jnp.where(times > problem.start, times, problem.start)
        )
        return cls(
            late=jnp.concatenate([problem.end[None], times]),
            early=jnp.concatenate([times, problem.start[None]]),
            drop=jnp.pad(drop, (0, 1)),
            is_drop=jnp.pad(is_drop, (0, 1)),
            is_date=jnp.pad(is_date, (0, 1)),
        )

    def step_counts(self, problem: Problem, whole: int) -> Array:
        """Steps for each interval, where one that spans the option's life gets `whole`."""
        length = self.late - self.early
        share = length / problem.life
        wanted = whole * (jnp.sqrt(share) if problem.style is Style.AMERICAN else share**0.75)
        # What the last event leaves rough is read at once, so the steps after it must smooth it well.
        wanted = jnp.where(self.early <= problem.start, jnp.maximum(wanted, whole / 3), wanted)
        # Jumps are explicit, so no step may expect more than about one.
        wanted = jnp.maximum(wanted, 2 * jump_integral.intensity(problem.jumps) * length)
        counts = jnp.clip(jnp.ceil(wanted - 1e-3), 1, _MOST_STEPS)
        return jnp.where(length > 0, counts, 0).astype(jnp.int32)
