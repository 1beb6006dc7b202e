"""Options that a barrier switches on or off."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from svjjax._contracts.base import Contract, Option
from svjjax._node import Node, Numbers, number, static
from svjjax._validation import (
    NON_NEGATIVE,
    POSITIVE,
    check_choice,
    check_count,
    check_increasing,
    is_traced,
)

_MAX_DATES = 100_000


class Monitoring(Node):
    """When a path is looked at: on `count` equally spaced dates, on `dates`, or with neither, always."""

    count: int | None = static(default=None)
    dates: Numbers | None = number(POSITIVE, default=None, schedule=True)

    @classmethod
    def parse(cls, monitoring: Any) -> "Monitoring":
        if isinstance(monitoring, Monitoring):
            return monitoring
        if isinstance(monitoring, str) and monitoring == "continuous":
            return cls()
        if isinstance(monitoring, str):
            raise ValueError(f"monitoring must be 'continuous', a count or the dates, got {monitoring!r:.80}")
        if np.ndim(monitoring) == 0:
            check_count("monitoring", monitoring, 1, _MAX_DATES)
            return cls(count=int(monitoring))
        check_increasing("monitoring", monitoring)
        return cls(dates=monitoring)

    @property
    def is_continuous(self) -> bool:
        return self.count is None and self.dates is None

    def times(self, maturity: Numbers) -> jax.Array:
        """The dates of discrete monitoring, for one maturity."""
        if self.count is None:
            return jnp.asarray(self.dates)
        return maturity * (jnp.arange(1, self.count + 1, dtype=jnp.result_type(maturity)) / self.count)

    def _validity(self) -> Iterator[Any]:
        yield from super()._validity()
        if self.dates is not None:
            yield jnp.all(jnp.diff(self.dates) > 0)


class Corridor(NamedTuple):
    """The barriers around the spot, with `None` for a side that has none, and what a hit does."""

    lower: Numbers | None
    upper: Numbers | None
    knocks_in: np.ndarray


class Monitored(Contract):
    """A contract that looks at the path before its maturity."""

    maturity: Numbers = number(NON_NEGATIVE)
    monitoring: Any = number(default="continuous", or_node=Monitoring)

    def __post_init__(self) -> None:
        self.__dict__["monitoring"] = Monitoring.parse(self.monitoring)
        super().__post_init__()

    def _check(self) -> None:
        super()._check()
        dates = self.monitoring.dates
        if dates is not None and not is_traced(dates, self.maturity):
            last, maturity = np.asarray(dates)[-1], np.min(np.asarray(self.maturity))
            if _is_after(last, maturity):
                raise ValueError(f"monitoring date {last:g} is after the maturity {maturity:g}")

    def _validity(self) -> Iterator[Any]:
        yield from super()._validity()
        if self.monitoring.dates is not None:
            yield ~_is_after(jnp.asarray(self.monitoring.dates)[-1], self.maturity)

    def _aged(self, elapsed: Numbers) -> Self:
        """Every date comes closer by `elapsed`; a count of dates is not spread again."""
        monitoring = self.monitoring
        if not monitoring.is_continuous:
            monitoring = Monitoring._unchecked(count=None, dates=monitoring.times(self.maturity) - elapsed)
        return self._with(maturity=self.maturity - elapsed, monitoring=monitoring)


def _is_after(date: Numbers, maturity: Numbers) -> Any:
    return date > maturity * (1 + 8 * np.finfo(date.dtype).eps)


class MonitoredOption(Monitored, Option):
    """An option with a barrier of any shape."""

    rebate: Numbers = number(NON_NEGATIVE, default=0.0)

    def _corridor(self) -> Corridor:
        raise NotImplementedError


class Barrier(MonitoredOption):
    """A call or put with one barrier.

    `knock` is "down-and-out", "down-and-in", "up-and-out" or "up-and-in". `monitoring` is "continuous",
    a count of equally spaced dates that ends at maturity, or the dates. A knock-out pays `rebate` at the
    hit; a knock-in that is never hit pays it at maturity. A spot at or past the barrier today is a hit.
    """

    barrier: Numbers = number(POSITIVE)
    knock: str = static()

    def _check(self) -> None:
        super()._check()
        check_choice("knock", self.knock, ("down-and-out", "down-and-in", "up-and-out", "up-and-in"))

    def _corridor(self) -> Corridor:
        side = self.knock.split("-")[0]
        lower, upper = (self.barrier, None) if side == "down" else (None, self.barrier)
        return Corridor(lower, upper, np.array(self.knock.endswith("in")))


class DoubleBarrier(MonitoredOption):
    """A call or put that is knocked "out" or "in" when the spot reaches `lower` or `upper`.

    `monitoring` and `rebate` are as for `Barrier`.
    """

    lower: Numbers = number(POSITIVE)
    upper: Numbers = number(POSITIVE)
    knock: str = static()

    def _check(self) -> None:
        super()._check()
        check_choice("knock", self.knock, ("out", "in"))
        if not is_traced(self.lower, self.upper):
            lower, upper = np.broadcast_arrays(self.lower, self.upper)
            if (crossed := lower >= upper).any():
                raise ValueError(
                    f"lower must be below upper, got lower {lower[crossed][0]:g}, upper {upper[crossed][0]:g}"
                )

    def _validity(self) -> Iterator[Any]:
        yield from super()._validity()
        yield jnp.less(*jnp.broadcast_arrays(self.lower, self.upper))

    def _corridor(self) -> Corridor:
        return Corridor(self.lower, self.upper, np.array(self.knock == "in"))
