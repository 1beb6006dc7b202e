"""Options that the holder may exercise before maturity."""

from collections.abc import Iterator
from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from svjjax._contracts.base import Option
from svjjax._market import Curve, Market
from svjjax._node import Numbers, number
from svjjax._validation import NON_NEGATIVE, check_count, check_increasing

_MAX_DATES = 10_000


class American(Option):
    """A call or put that may be exercised at any time from today to `maturity`, in years.

    `kind` is "call", "put" or an array of +1 and -1. Fields broadcast as in NumPy.
    """

    maturity: Numbers = number(NON_NEGATIVE)


class Bermudan(Option):
    """A call or put that may be exercised on the increasing `dates`, in years. The last is its maturity.

    `strike` and `kind` broadcast as in NumPy and share the dates. A first date of 0 allows exercise today.
    """

    dates: Numbers = number(NON_NEGATIVE, schedule=True)

    @property
    def maturity(self) -> Numbers:
        return self.dates[-1]

    def _check(self) -> None:
        super()._check()
        check_increasing("dates", self.dates)
        check_count("the number of dates", len(self.dates), 1, _MAX_DATES)

    def _validity(self) -> Iterator[Any]:
        yield from super()._validity()
        yield jnp.all(jnp.diff(self.dates) > 0)

    def _aged(self, elapsed: Numbers) -> Self:
        return self._with(dates=self.dates - elapsed)


def never_exercised_early(market: Market, kind: Numbers) -> Array:
    """Whether, cash dividends aside, exercise would at all times give up carry and gain none."""

    def all_forwards(curve: Numbers | Curve, sign: Numbers) -> Array:
        if not isinstance(curve, Curve):
            return jnp.asarray(sign * curve >= 0)
        changes = jnp.append(jnp.diff(curve.times * curve.rates, prepend=0.0), curve.rates[-1])
        return jnp.where(sign > 0, changes.min() >= 0, changes.max() <= 0)

    return all_forwards(market.rate, kind) & all_forwards(market.dividend, -kind)
