"""The dates at which something happens, latest first, and the time steps between them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from svjjax._engines.lattice import jump_integral
from svjjax._engines.lattice.axes import Moves
from svjjax._engines.lattice.problem import Problem, Style

_MOST_STEPS = 4000
# A narrower range of a stretch would lose its digits.
_NARROWEST = 0.02


class Schedule(NamedTuple):
    """Interval n runs from `late[n]` back to `early[n]`, where an event follows. The last one ends today.

    An event is a cash dividend of `drop` if `is_drop`, or a date of exercise or monitoring if `is_date`,
    or else a pillar of a curve or the clock.
    A date's `drop` is that of a dividend on the same day, which the contract sees as already paid.
    """

    late: Array
    early: Array
    drop: Array
    is_drop: Array
    is_date: Array

    @classmethod
    def of(cls, problem: Problem) -> "Schedule":
        dates, (ex_dates, amounts) = problem.listed_dates()[::-1], problem.drops()
        is_date = (dates > problem.start) & ((dates < problem.end) | (problem.style is not Style.BERMUDAN))
        paid_that_day = jnp.zeros_like(dates)
        if len(dates) and len(ex_dates):
            same_day = abs(dates[:, None] - ex_dates[None]) <= 8 * jnp.finfo(dates.dtype).eps * problem.end
            paid_that_day = jnp.where(same_day, amounts[None], 0).sum(axis=1)
            ex_dates = jnp.where(same_day.any(axis=0), dates[same_day.argmax(axis=0)], ex_dates)

        def events(times: Array, drop: Any = 0, is_drop: Any = False, is_date: Any = False) -> list[Array]:
            return jnp.broadcast_arrays(times, jnp.asarray(drop, times.dtype), is_drop, is_date)

        groups = [
            events(ex_dates, amounts, is_drop=problem.is_paid()),
            events(dates, paid_that_day, is_date=is_date),
            *map(events, problem.pillars()),
        ]
        columns = [jnp.concatenate(column) for column in zip(*groups, strict=True)]
        if len(columns[0]) > len(dates):
            order = jnp.argsort(-lax.stop_gradient(columns[0]), stable=True)
            columns = [column[order] for column in columns]
        times = jnp.where(columns[0] > problem.start, columns[0], problem.start)
        times = jnp.where(times >= problem.end, problem.end, times)
        late, early = (
            jnp.concatenate([problem.end[None], times]),
            jnp.concatenate([times, problem.start[None]]),
        )
        return cls(late, early, *(jnp.pad(column, (0, 1)) for column in columns[1:]))


class Pace(NamedTuple):
    """The steps in each interval, which cover the range from `first` to `last` of a graded stretch.

    A stretch runs between events that leave the value rough, and pillars only divide it. Its steps start
    short. An American's also end short, to settle its edge.
    """

    steps: Array
    first: Array
    last: Array

    @classmethod
    def of(cls, problem: Problem, schedule: Schedule, whole: int, damped: int) -> "Pace":
        """A stretch that spans the option's life gets `whole` steps, or if wild up to four times `damped`."""
        late, early = (_share_left(problem, time) for time in (schedule.late, schedule.early))
        is_rough = schedule.is_drop | schedule.is_date
        opening = lax.cummin(jnp.where(jnp.roll(is_rough, 1), late, late[0]))
        closing = lax.cummax(jnp.where(is_rough, early, 0), reverse=True)
        share, is_american = jnp.maximum(opening - closing, 1e-30), problem.style is Style.AMERICAN
        covered = jnp.clip((opening[None] - jnp.stack([late, early])) / share[None], 0, 1)
        first, last = _place(covered, problem.style)
        wanted = whole * (jnp.sqrt(share) if is_american else share**0.75)
        # What the last event leaves rough is read at once, so the steps after it must smooth it well.
        wanted = jnp.where(closing <= 0, jnp.maximum(wanted, whole / 3), wanted)
        # A wild variance lingers near zero, where nothing damps what a long step gets wrong.
        lingering = Moves.of(problem).wildness * (1 if is_american else 0.5)
        wanted = jnp.maximum(wanted, damped * share * jnp.minimum(lingering, 4))
        # Jumps are explicit, so no step may expect more than about one.
        expected = jump_integral.intensity(problem.jumps) * problem.own_time(schedule.early, schedule.late)
        counts = jnp.ceil(jnp.maximum(wanted * (last - first), 1.25 * expected) - 1e-3)
        steps = jnp.where(schedule.late > schedule.early, jnp.clip(counts, 1, _MOST_STEPS), 0)
        first = jnp.minimum(first, 1 - _NARROWEST)
        return cls(steps.astype(jnp.int32), first, jnp.maximum(last, first + _NARROWEST))

    def progress(self, turns: Array, style: Style) -> Array:
        """The share of one interval that is done after `turns` steps. No step is over twice the average."""
        share = turns.astype(self.first.dtype) / self.steps.astype(self.first.dtype)
        start, now, end = (
            _graded(place, style)
            for place in (self.first, self.first + (self.last - self.first) * share, self.last)
        )
        return (now - start) / (end - start)

    def longest(self, style: Style) -> Array:
        """A bound on the share of each interval that one step covers."""
        steepest = jnp.clip(0.5, self.first, self.last)
        slope = 6 * steepest * (1 - steepest) if style is Style.AMERICAN else 2 * self.last
        mean_slope = (_graded(self.last, style) - _graded(self.first, style)) / (self.last - self.first)
        return slope / (mean_slope * jnp.maximum(self.steps, 1).astype(slope.dtype))


def _graded(place: Array, style: Style) -> Array:
    """The share of a stretch's time that a share `place` of its steps covers."""
    return place**2 * (3 - 2 * place) if style is Style.AMERICAN else place**2


def _place(covered: Array, style: Style) -> Array:
    """The inverse of `_graded`."""
    return 0.5 - jnp.sin(jnp.arcsin(1 - 2 * covered) / 3) if style is Style.AMERICAN else jnp.sqrt(covered)


def _share_left(problem: Problem, time: Array) -> Array:
    """How much of the life lies before `time`: the mean of its shares by the calendar and by the clock."""
    by_clock = problem.own_time(problem.start, time) / problem.own_life
    return 0.5 * ((time - problem.start) / problem.life + by_clock)
