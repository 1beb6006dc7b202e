"""A matrix of vols, with strikes down and maturities across or the other way round."""

import re

import numpy as np

from svjjax._quotes import cells
from svjjax._quotes.dates import parse_date, parse_tenor
from svjjax._quotes.grid import Grid, check_size, tidy
from svjjax._quotes.headings import meanings
from svjjax._quotes.listing import MISSING, UNREADABLE, Listing
from svjjax._quotes.numbers import NumberReader, is_blank, is_number
from svjjax._quotes.preamble import Preamble
from svjjax._quotes.request import Request, argument

_PREFIX = re.compile(r"(?:t|k|strike|maturity|expiry|iv|vol)[ _=:]+(?=\d)", re.IGNORECASE)


def _label(cell: str) -> str:
    cell = tidy(cell)
    if cell.upper() == "ATM":
        return "100%"
    return cell[prefix.end() :] if (prefix := _PREFIX.match(cell)) else cell


def _is_time(label: str) -> bool:
    return not is_number(label) and bool(parse_tenor(label) or parse_date(label) or parse_date(label, True))


def _is_axis(label: str) -> bool:
    return (is_number(label) and label[0] not in "+-") or _is_time(label)


def matrix_columns(grid: Grid, row: int) -> list[int] | None:
    """If this row heads a matrix: the column of the row labels, then the columns of vols."""
    labels = [_label(cell) for cell in grid.rows[row]]
    across = [index for index, label in enumerate(labels) if _is_axis(label)]
    if not across or across[0] == 0 or any(_is_axis(label) for label in labels[: across[0]]):
        return None
    corner = across[0] - 1
    if not meanings(labels[corner]) and row + 1 < len(grid.rows):
        # The first heading may be the damaged one, and the row labels further left.
        corner = next((i for i in range(corner) if _is_axis(_label(grid.rows[row + 1][i]))), corner)
    others = [label for index, label in enumerate(labels) if label and index > corner and index not in across]
    if len(others) >= len(across) / 2 or _names_a_setting(labels[corner], len(across)):
        return None
    below = [[_label(cell) for cell in line] for line in grid.rows[row + 1 : row + 4]]
    fitting = [line for line in below if _is_axis(line[corner]) and any(is_number(line[i]) for i in across)]
    # Only a row of units may come between the heading and the vols.
    if not fitting or (fitting[0] is not below[0] and any(map(_is_axis, below[0]))):
        return None
    if len(across) == 1 and (fitting[0] is not below[0] or grid.widths[row + 1] > grid.widths[row]):
        return None
    if any(
        sum(not (is_number(line[i]) or is_blank(line[i])) for i in across) >= len(across) / 2
        for line in fitting[:1]
    ):
        return None
    return [corner, *across]


def _names_a_setting(corner: str, count: int) -> bool:
    return count == 1 and any(
        m.role in ("spot", "underlying_price", "rate", "dividend", "date") for m in meanings(corner)
    )


def read_matrix(
    grid: Grid, row: int, columns: list[int], preamble: Preamble, numbers: NumberReader, request: Request
) -> Listing:
    corner, *across = columns
    title = tidy(grid.rows[row][corner])
    if re.search(r"delta|premium|(call|put|option).?price", title, re.IGNORECASE):
        raise ValueError(f"a matrix must hold vols by strike and maturity, but this one is headed {title!r}")
    down = [i for i in range(row + 1, len(grid.rows)) if any(tidy(grid.rows[i][j]) for j in across)]
    check_size(rows=len(down) * len(across))
    _check_no_unnamed_columns(grid, row, down, corner, across)
    filled = [(i, j) for i in down for j in across if grid.rows[i][j].strip()]
    row_labels = list(cells.each(_label, [grid.rows[i][corner] for i, _ in filled]))
    column_labels = list(cells.each(_label, [grid.rows[row][j] for _, j in filled]))
    texts = [tidy(grid.rows[i][j]) for i, j in filled]

    listing = Listing.blank(np.array([grid.lines[i] for i, _ in filled]))
    listing.in_vols = listing.is_matrix = True
    listing.spot[:] = numbers.one(preamble.texts.get("spot", ""))
    spot = request.spot or listing.spot[0]
    strikes_down = _strikes_run_down(row_labels, column_labels, title, spot, numbers)
    strikes, times = (row_labels, column_labels) if strikes_down else (column_labels, row_labels)

    listing.strike = numbers.column(strikes)
    listing.relative_strikes = "moneyness" in title.lower() or any("%" in label for label in strikes)
    stamp = preamble.texts.get("date", preamble.loose_date)
    listing.years = cells.maturities(times, title, numbers, request)
    if np.isnan(listing.years).any() or stamp:
        dated = any(map(parse_date, times)) or any(parse_date(time, True) for time in set(times))
        dayfirst = cells.day_comes_first([stamp], times, [], request) if dated else None
        listing.expiry = cells.dates(times, numbers, bool(dayfirst))
        if dayfirst is not None or parse_date(stamp, True) == parse_date(stamp) or request.dayfirst:
            listing.stamp[:] = parse_date(stamp, bool(dayfirst or request.dayfirst))
    listing.mid = cells.fractions(
        texts, title + " vol" * (title == ""), numbers, request, cells.VOL_PERCENT_FROM
    )
    listing.drop(cells.each(is_blank, texts, bool), MISSING)
    listing.drop(np.isnan(listing.mid), UNREADABLE)
    return listing


def _check_no_unnamed_columns(grid: Grid, row: int, down: list[int], corner: int, across: list[int]) -> None:
    for column in set(range(corner + 1, len(grid.rows[row]))) - set(across):
        name = tidy(grid.rows[row][column])
        filled = [i for i in down if is_number(tidy(grid.rows[i][column]))]
        if filled and (not name or re.search(r"\d", name) or column < across[-1]):
            raise ValueError(
                f"line {grid.lines[filled[0]]} has a number in column {column + 1}, "
                f"whose heading {name!r} is no strike or maturity"
            )


def _strikes_run_down(
    down: list[str], across: list[str], title: str, spot: float, numbers: NumberReader
) -> bool:
    times = [np.mean(cells.each(_is_time, labels, bool)) > 0.5 for labels in (down, across)]
    if times[0] != times[1]:
        return bool(times[1])
    percents = [any("%" in label for label in labels) for labels in (down, across)]
    if percents[0] != percents[1]:
        return percents[0]

    def near_spot(labels: list[str]) -> bool:
        values = numbers.column(labels)
        return bool(np.mean((values > spot / 2) & (values < spot * 2)) > 0.5)

    if "moneyness" not in title.lower() and near_spot(down) != near_spot(across):
        return near_spot(down)
    for word in re.findall(r"[^\W\d_]+", title):
        for meaning in meanings(word):
            if meaning.role in ("strike", "moneyness", "expiry", "maturity"):
                return meaning.role in ("strike", "moneyness")
    if np.isnan(spot):
        raise ValueError(f"there is no spot price; give it with {argument('spot')}")
    raise ValueError(
        f"neither the rows nor the columns are clearly strikes around the spot {spot:g}; "
        "write 'strike' or 'maturity' above the first column"
    )
