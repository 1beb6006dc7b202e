"""Options that the holder may exercise before maturity."""

from svjjax._contracts.base import Dated, Option
from svjjax._node import Numbers, number
from svjjax._validation import NON_NEGATIVE


class American(Option):
    """A call or put that may be exercised at any time from today to `maturity`, in years.

    `kind` is "call", "put" or an array of +1 and -1. Fields broadcast as in NumPy.
    """

    maturity: Numbers = number(NON_NEGATIVE)


class Bermudan(Dated, Option):
    """A call or put that may be exercised on the increasing `dates`, in years. The last is its maturity.

    `strike` and `kind` broadcast as in NumPy and share the dates. A first date of 0 allows exercise today.
    """

    _most_dates = 10_000
