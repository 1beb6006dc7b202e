"""Implied-volatility quotes on one underlying at one moment."""

import numpy as np

from svjjax._market import Market
from svjjax._node import Node, Numbers, number
from svjjax._validation import NON_NEGATIVE, POSITIVE, InputWarning, is_traced, shape_of, warn

# One far wing may pass 500%; a whole surface that does was typed in percent.
_PERCENT_FROM = 5.0


class Quotes(Node, kw_only=False):
    """Flat arrays of equal length. `vol`, and `bid` and `ask` if given, are Black-Scholes vols as decimals."""

    market: Market
    strike: Numbers = number(POSITIVE)
    maturity: Numbers = number(POSITIVE)
    vol: Numbers = number(POSITIVE)
    bid: Numbers | None = number(NON_NEGATIVE, default=None)
    ask: Numbers | None = number(POSITIVE, default=None)

    def _check(self) -> None:
        if not isinstance(self.market, Market):
            raise TypeError(f"market must be a Market(...), got {type(self.market).__name__}")
        if (self.bid is None) != (self.ask is None):
            raise ValueError("give both bid and ask, or neither")
        shapes = {n: shape_of(self.__dict__[n]) for n in self._ranges if self.__dict__[n] is not None}
        shapes.update({name: shape for name, shape in self.market._shapes().items() if shape})
        if len(set(shapes.values())) > 1 or len(shapes["vol"]) != 1:
            listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
            raise ValueError(f"quotes must be flat arrays of equal length, got shapes {listed}")
        if len(self) and not is_traced(self.vol) and (median := np.median(self.vol)) >= _PERCENT_FROM:
            warn(f"the median vol is {median:g}, which looks typed in percent; use decimals", InputWarning)

    def __len__(self) -> int:
        return len(self.vol)
