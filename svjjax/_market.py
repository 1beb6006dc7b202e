"""Spot, interest rates and dividends."""

from collections.abc import Iterator
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from svjjax._node import Node, Numbers, number
from svjjax._validation import (
    NON_NEGATIVE,
    POSITIVE,
    Range,
    check_increasing,
    common_shape,
    is_traced,
    shape_of,
)

_RATE = Range(percent_from=1.0)


class Curve(Node):
    """Continuously compounded zero `rates` at increasing `times`, in years.

    The forward rate is constant between pillars, and the zero rate is flat outside them.
    """

    times: Numbers = number(POSITIVE, schedule=True)
    rates: Numbers = number(_RATE, schedule=True)

    def _check(self) -> None:
        check_increasing("times", self.times)
        if shape_of(self.rates) != self.times.shape:
            raise ValueError(f"rates must match times {self.times.shape}, got shape {shape_of(self.rates)}")

    def _validity(self) -> Iterator[Any]:
        yield from super()._validity()
        yield jnp.all(jnp.diff(self.times) > 0)


class CashDividends(Node):
    """Known `amounts` by which the spot drops at increasing ex-dividend `times`, in years.

    The spot never drops below zero. On an ex-date itself, contracts see the spot after the drop.
    """

    times: Numbers = number(POSITIVE, schedule=True)
    amounts: Numbers = number(NON_NEGATIVE, schedule=True)

    def _check(self) -> None:
        check_increasing("times", self.times)
        if shape_of(self.amounts) != self.times.shape:
            raise ValueError(
                f"amounts must match times {self.times.shape}, got shape {shape_of(self.amounts)}"
            )

    def _validity(self) -> Iterator[Any]:
        yield from super()._validity()
        yield jnp.all(jnp.diff(self.times) > 0)


class Market(Node):
    """The spot price, with the interest `rate` and `dividend` yield as decimals or as `Curve`s.

    Arrays broadcast against the contract's. `cash_dividends` are paid on top of the yield.
    """

    spot: Numbers = number(POSITIVE)
    rate: Numbers | Curve = number(_RATE, or_node=Curve)
    dividend: Numbers | Curve = number(_RATE, default=0.0, or_node=Curve)
    cash_dividends: CashDividends | None = number(default=None, or_node=CashDividends)

    def __post_init__(self) -> None:
        if not isinstance(self.cash_dividends, CashDividends | None):
            raise TypeError(
                f"cash_dividends must be CashDividends(times=, amounts=), got {self.cash_dividends!r:.80}"
            )
        super().__post_init__()

    def _check(self) -> None:
        common_shape(**self._shapes())
        if self.cash_dividends is not None and not is_traced(self.spot, self.cash_dividends):
            largest = np.max(np.asarray(self.cash_dividends.amounts))
            if largest >= (spot := np.min(np.asarray(self.spot), initial=np.inf)):
                raise ValueError(f"cash dividends must be below the spot {spot:g}, got {largest:g}")

    def _validity(self) -> Iterator[Any]:
        yield from super()._validity()
        if self.cash_dividends is not None:
            yield jnp.max(self.cash_dividends.amounts) < self.spot

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return {"spot": shape_of(self.spot), "rate": shape_of(self.rate), "dividend": shape_of(self.dividend)}

    def discount(self, time: Numbers) -> jax.Array:
        """Today's value of 1 paid after `time` years."""
        return jnp.exp(-accrued(self.rate, time))

    def forward(self, time: Numbers) -> jax.Array:
        """The forward price for delivery after `time` years, net of cash dividends up to and at that time."""
        spot = self.spot
        if self.cash_dividends is not None:
            times, amounts = jnp.asarray(self.cash_dividends.times), jnp.asarray(self.cash_dividends.amounts)
            worth = jax.vmap(lambda t, amount: jnp.where(t <= time, amount / self._growth(t), 0))(
                times, amounts
            )
            spot = spot - worth.sum(axis=0)
        return spot * self._growth(time)

    def _growth(self, time: Numbers) -> jax.Array:
        return jnp.exp(accrued(self.rate, time) - accrued(self.dividend, time))

    def _shifted(self, *, spot: Numbers, rate: Numbers) -> Self:
        """The market with `spot` added to the spot and `rate` to every zero rate."""
        if isinstance(self.rate, Curve):
            return self._with(spot=self.spot + spot, rate=self.rate._with(rates=self.rate.rates + rate))
        return self._with(spot=self.spot + spot, rate=self.rate + rate)


def accrued(rate: Numbers | Curve, time: Numbers) -> jax.Array:
    """The integral of the short rate from 0 to `time`."""
    time = jnp.asarray(time)
    if not isinstance(rate, Curve):
        return rate * time
    times, rates = jnp.pad(jnp.asarray(rate.times), (1, 0)), jnp.asarray(rate.rates)
    totals = jnp.pad(times[1:] * rates, (1, 0))
    forwards = jnp.append(jnp.diff(totals) / jnp.diff(times), rates[-1])
    # A pillar belongs to the segment before it: that is the side on which theta looks.
    segment = jnp.searchsorted(times[1:], time, side="left", method="compare_all")
    return totals[segment] + forwards[segment] * (time - times[segment])
