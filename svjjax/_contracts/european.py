"""Contracts that depend on the spot at maturity alone."""

from svjjax._contracts.base import Option
from svjjax._node import Numbers, number, static
from svjjax._validation import NON_NEGATIVE, check_choice


class European(Option):
    """A call or put exercised at `maturity`, in years.

    `kind` is "call", "put" or an array of +1 and -1. Fields broadcast as in NumPy.
    """

    maturity: Numbers = number(NON_NEGATIVE)


class Digital(Option):
    """Pays 1 (`pays="cash"`) or the spot (`pays="asset"`) if it ends strictly in the money."""

    maturity: Numbers = number(NON_NEGATIVE)
    pays: str = static(default="cash")

    def _check(self) -> None:
        super()._check()
        check_choice("pays", self.pays, ("cash", "asset"))

    def _size(self, spot: Numbers) -> Numbers:
        return 1.0 if self.pays == "cash" else super()._size(spot)
