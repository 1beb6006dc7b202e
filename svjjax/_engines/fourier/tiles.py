"""A job cut on the host into tiles of a few fixed shapes, whose rows share their dates.

Every small job then runs one of a few programs. This is on the path of each call, so it takes few steps.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from svjjax._backend import sizes
from svjjax._engines.fourier.layout import keys_of
from svjjax._engines.grouping import group_by
from svjjax._node import Numbers

# Rows, width, and the cost of a row.
Tile = tuple[int, int, int]


def by_tiles(
    function: Callable[[np.ndarray], Any],
    dates: Sequence[Numbers],
    columns: Sequence[Numbers],
    shape: tuple[int, ...],
    dtype: Any,
    choices: tuple[Tile, ...],
) -> list[np.ndarray]:
    """`function` maps the dates and columns, as (count, rows, width), to arrays that end in (rows, width)."""
    keys = keys_of(dates)
    source, place = _arranged(keys.tobytes(), keys.dtype, keys.shape, shape, choices)
    cells = np.empty((len(dates) + len(columns), *shape), dtype)
    for n, column in enumerate((*dates, *columns)):
        cells[n] = column
    cells = cells.reshape(len(cells), -1)
    # Every tile is started before any is waited for.
    results = zip(*[function(cells.take(tile, axis=1)) for tile in source], strict=True)
    joined = [np.concatenate(each, axis=-2) if len(each) > 1 else np.asarray(each[0]) for each in results]
    return [each.reshape(*each.shape[:-2], -1).take(place, axis=-1) for each in joined]


@functools.lru_cache(maxsize=16)
def _arranged(content: bytes, dtype: Any, own: Any, shape: Any, choices: Any) -> tuple[np.ndarray, ...]:
    """Each cell's flat contract, as (tiles, rows, width), and each contract's flat cell."""
    keys = np.broadcast_to(np.frombuffer(content, dtype).reshape(own), shape).ravel()
    count, rows, width = sizes.best_tile(np.unique(keys, return_counts=True)[1], choices)
    grouping = group_by(keys, (count * rows, width))
    source, place = grouping.source.astype(np.intp), grouping.place.astype(np.intp)
    return source.reshape(count, rows, width), place.reshape(shape)
