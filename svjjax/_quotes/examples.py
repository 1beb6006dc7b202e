"""Quotes that ship with the package."""

from pathlib import Path

import numpy as np

from svjjax._market import Market
from svjjax._quotes.quotes import Quotes
from svjjax._validation import check_choice


def example_quotes(name: str = "dax") -> Quotes:
    """`"dax"`: 140 DAX implied vols of 3 March 2008, from Koimburi (2011), Table 2. Spot 6689.95, rate 3%."""
    check_choice("example", name, ("dax",))
    table = np.genfromtxt(Path(__file__).parent / "data" / f"{name}.csv", delimiter=",", skip_header=4)
    column, row = np.nonzero(np.isfinite(table[1:, 1:].T))
    market = Market(spot=6689.95, rate=0.03)
    return Quotes(market, table[row + 1, 0], table[0, column + 1], table[row + 1, column + 1])
