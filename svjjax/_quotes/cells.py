"""Columns of text as vols, rates, dates and maturities, with their units settled."""

import datetime as dt
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from svjjax._quotes.dates import UNITS_PER_YEAR, date_of_number, parse_date, parse_tenor, possible_orders
from svjjax._quotes.headings import says_percent, time_unit
from svjjax._quotes.numbers import NumberReader, is_number
from svjjax._quotes.request import Request, argument, listed

# The medians from which unmarked vols and rates are taken to be in percent.
VOL_PERCENT_FROM, RATE_PERCENT_FROM = 4.0, 1.0


def each(function: Callable[[Any], Any], values: Any, dtype: Any = object) -> np.ndarray:
    """`function` of each value, called once for each distinct one."""
    results = {value: function(value) for value in dict.fromkeys(values)}
    return np.fromiter((results[value] for value in values), dtype, len(values))


def fractions(
    cells: Sequence[str], name: str, numbers: NumberReader, request: Request, percent_from: float
) -> np.ndarray:
    """Vols or rates as decimals."""
    values = numbers.column(cells)
    bare = each(lambda cell: "%" not in cell, cells, bool)
    sizes = abs(values[bare & np.isfinite(values) & (values != 0)])
    typical = np.median(sizes) if sizes.size else 0.0
    # A spreadsheet shows 0.25 as 25% under a heading with a percent sign, and stores 0.25.
    marked = says_percent(name) and (typical >= 1 or (percent_from == RATE_PERCENT_FROM and typical >= 0.2))
    if not marked and typical >= percent_from:
        request.caution(f"{name[:40]!r} looks typed in percent, so {typical:g} is read as {typical / 100:g}.")
    return np.where(bare, values / 100, values) if marked or typical >= percent_from else values


def dates(cells: Sequence[str], numbers: NumberReader, dayfirst: bool) -> np.ndarray:
    def read(cell: str) -> dt.datetime | None:
        return date_of_number(numbers.one(cell)) if is_number(cell) else parse_date(cell, dayfirst)

    return each(read, cells)


def maturities(cells: Sequence[str], name: str, numbers: NumberReader, request: Request) -> np.ndarray:
    """Years, from tenors or from numbers in the unit that the user, the heading or their size gives."""
    tenors = each(lambda cell: parse_tenor(cell) or np.nan, cells, float)
    values = each(lambda cell: numbers.one(cell) if is_number(cell) else np.nan, cells, float)
    values[values >= 20_000] = np.nan  # These are dates.
    known = np.unique(values[np.isfinite(values)])
    unit = request.maturity_unit or time_unit(name)
    if unit is None and known.size:
        whole = bool(np.all(known == np.round(known)))
        if known[-1] > 360 or (known[-1] > 120 and np.any(known % 3)):
            unit = "days"
            request.caution(f"Maturities run to {known[-1]:g}, so they are read as days.")
        elif whole and 5 < known[-1] <= 10:
            request.caution(
                f"Maturities up to {known[-1]:g} are read as years; see {argument('maturity_unit')}."
            )
        elif known[-1] > (10 if whole else 30 if known[0] >= 1 else 50):
            raise ValueError(
                f"the maturities {listed([f'{value:g}' for value in known])} may be days, months or years; "
                f"say which with {argument('maturity_unit')}"
            )
    return np.where(np.isnan(tenors), values / UNITS_PER_YEAR[unit or "years"], tenors)


def day_comes_first(
    stamps: Sequence[str], expiries: Sequence[str], known_expiries: Sequence[Any], request: Request
) -> bool:
    """How to read 03/04/2026: as the other dates, the symbols or the user's own date show."""
    if request.dayfirst is not None:
        return request.dayfirst
    stamps = [text for text in dict.fromkeys(stamps) if text]
    orders, example = possible_orders(dict.fromkeys([*stamps, *expiries]))
    witnesses = {(text, date) for text, date in zip(expiries, known_expiries, strict=False) if date}
    witnesses |= {(text, request.date) for text in stamps if request.date}

    def agreements(order: bool) -> int:
        read = ((parse_date(text, order), date) for text, date in witnesses)
        return sum(stamp is not None and stamp.date() == date.date() for stamp, date in read)

    if len(orders) == 1 or agreements(True) != agreements(False):
        return max(orders, key=agreements)
    days = list({stamp.date(): text for text in stamps if (stamp := parse_date(text))}.values())
    if len(days) > 1 and request.date is None:
        raise several_dates(days)
    raise ValueError(
        f"the date {example!r} may have the day or the month first; "
        "say which with dayfirst=True or False (--dayfirst or --monthfirst)"
    )


def several_dates(days: list[str]) -> ValueError:
    return ValueError(
        f"there are {len(days)} quote dates ({listed(days)}); "
        f"choose one with {argument('date')}, as YYYY-MM-DD"
    )
