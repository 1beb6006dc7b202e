"""The rows and width that a surface is padded to. A fit's program costs as much as hundreds of fits."""

from collections.abc import Sequence

import numpy as np

from svjjax._engines.grouping import GRID_COST, cheapest_size
from svjjax._quotes.quotes import Quotes

Size = tuple[int, int]

# Three sizes span 200 strikes, and three 200 expiries. They may waste three quarters of a fit's time.
_WIDE_STEPS: tuple[Size, ...] = ((10, 24), (10, 96), (10, 224), (48, 24), (208, 24))
_sizes_in_use: list[Size] = []


def grid_size(surfaces: Sequence[Quotes]) -> Size:
    """A size that holds each of the surfaces: one in use if it is not much too large, else a new one.

    A new one has a little room for tomorrow's chain. A process that fits small surfaces of many shapes,
    one at a time, takes wide steps instead.
    """
    counts = [np.unique(np.asarray(quotes.maturity), return_counts=True)[1] for quotes in surfaces]
    rows, width = max(map(len, counts)), max(c.max() for c in counts)
    steps = _WIDE_STEPS if _sizes_in_use and len(surfaces) == 1 else _WIDE_STEPS[:1]
    roomy = [np.append(np.ceil(1.1 * c).astype(int), np.ones(len(c) // 10 + 1, int)) for c in counts]
    wanted = next((s for s in steps if rows <= s[0] and width <= s[1]), None) or cheapest_size(
        roomy, gain=1.0
    )
    for size in sorted(_sizes_in_use, key=_cost):
        if all((-(-c // size[1])).sum() <= size[0] for c in counts) and _cost(size) <= 1.6 * _cost(wanted):
            return size
    _sizes_in_use.append(wanted)
    return wanted


def _cost(size: Size) -> int:
    return size[0] * (size[1] + GRID_COST)
