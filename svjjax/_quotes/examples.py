"""Quotes that ship with the package."""

from pathlib import Path
from typing import Any

from svjjax._quotes.quotes import Quotes
from svjjax._quotes.read import read_quotes
from svjjax._validation import check_choice


def example_quotes(name: str = "dax") -> Quotes:
    """`"dax"`: 140 DAX implied vols of 3 March 2008, from Koimburi (2011), Table 2. Spot 6689.95, rate 3%.

    >>> len(sj.example_quotes("dax"))
    140
    """
    return read_quotes(example_path(name))


def example_path(name: Any) -> Path:
    check_choice("example", name, ("dax",))
    return Path(__file__).parent / "data" / f"{name}.csv"
