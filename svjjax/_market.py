"""Spot, interest rates and dividend yields."""

from collections.abc import Iterator
from typing import Any, Self

import jax
import jax.numpy as jnp

from svjjax._node import Node, Numbers, number
from svjjax._validation import POSITIVE, Range, check_increasing, common_shape, shape_of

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


class Market(Node):
    """The spot price, with the interest `rate` and `dividend` yield as decimals or as `Curve`s.

    Arrays broadcast against the contract's.
    """

    spot: Numbers = number(POSITIVE)
    rate: Numbers | Curve = number(_RATE, or_node=Curve)
    dividend: Numbers | Curve = number(_RATE, default=0.0, or_node=Curve)

    def _check(self) -> None:
        common_shape(**self._shapes())

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return {"spot": shape_of(self.spot), "rate": shape_of(self.rate), "dividend": shape_of(self.dividend)}

    def discount(self, time: Numbers) -> jax.Array:
        """Today's value of 1 paid after `time` years."""
        return jnp.exp(-accrued(self.rate, time))

    def forward(self, time: Numbers) -> jax.Array:
        """The forward price for delivery after `time` years."""
        return self.spot * jnp.exp(accrued(self.rate, time) - accrued(self.dividend, time))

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
