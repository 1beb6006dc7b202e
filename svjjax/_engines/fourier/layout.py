"""Contracts arranged in rows that share their dates, so that a row needs one characteristic-function grid."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from svjjax._node import Node, Numbers
from svjjax._validation import is_traced, shape_of

# One characteristic-function grid costs about as much as this many strikes.
GRID_COST = 64
# Longer rows are split, and larger jobs run a block of rows at a time, to stay in cache.
_MAX_WIDTH = 4096
_BLOCK_COST = {"cpu": 2**15}
_ACCELERATOR_BLOCK_COST = 2**22


class Grouping(Node):
    """`source[row, column]` is a flat contract index, and `place` is each contract's flat cell."""

    source: Numbers
    place: Numbers


def round_up(count: int) -> int:
    """The next of 1, 2, ..., 8, 10, 12, 14, 16, 20, ...: few sizes, so few compilations."""
    step = 1 << max((count - 1).bit_length() - 3, 0)
    return -(-count // step) * step


def group(dates: Sequence[Numbers], shape: tuple[int, ...]) -> Grouping | None:
    """Rows for repeated dates. None if the dates are traced or distinct: their shape then makes the rows."""
    if not any(shape_of(date) for date in dates) or is_traced(dates) or 0 in shape:
        return None
    keys = np.asarray(dates[0]) if len(dates) == 1 else np.asarray(dates[0]) + 1j * np.asarray(dates[1])
    ordered = np.sort(keys, axis=None)
    if not (ordered[1:] == ordered[:-1]).any():
        return None
    return group_by(np.broadcast_to(keys, shape).ravel())


def group_by(keys: np.ndarray, size: tuple[int, int] | None = None) -> Grouping:
    """Rows of equal keys, padded with repeats, in a grid of the given `size` or of the cheapest one."""
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.append(True, keys[order[1:]] != keys[order[:-1]]))
    counts = np.diff(starts, append=keys.size)
    rows, width = size or cheapest_size([counts])
    rows_per_key = -(-counts // width)
    first_cells = (np.cumsum(rows_per_key) - rows_per_key) * width
    cells = np.arange(keys.size) + np.repeat(first_cells - starts, counts)
    filled = np.zeros(rows * width, np.int32)
    filled[cells] = np.arange(keys.size)
    place = np.empty(keys.size, np.int32)
    place[order] = cells
    source = order[np.maximum.accumulate(filled)].astype(np.int32)
    return Grouping(source=source.reshape(rows, width), place=place)


def cheapest_size(counts_by_surface: Sequence[np.ndarray]) -> tuple[int, int]:
    """One grid size that holds each surface, given its count of contracts for each key.

    A row holds a whole key unless that would be mostly padding, when the longest keys are split.
    """

    def size(width: int) -> tuple[int, int]:
        return round_up(max(int((-(-counts // width)).sum()) for counts in counts_by_surface)), width

    def cost(grid: tuple[int, int]) -> int:
        return grid[0] * (grid[1] + GRID_COST)

    whole = size(min(round_up(max(int(counts.max()) for counts in counts_by_surface)), _MAX_WIDTH))
    if whole[1] <= GRID_COST:
        return whole
    split = min((size(GRID_COST << n) for n in range((whole[1] // GRID_COST).bit_length())), key=cost)
    return split if 2 * cost(split) < cost(whole) else whole


def by_rows(
    function: Callable[[tuple[Array, ...], Array], Any],
    dates: tuple[Array, ...],
    points: Array,
    grouping: Grouping | None,
    row_cost: int,
) -> Any:
    """`function(dates (rows, 1), points (rows, width))` for all `points`, with results in their shape."""
    shape = points.shape
    if grouping is not None:
        row_dates = tuple(jnp.broadcast_to(d, shape).ravel()[grouping.source[:, :1]] for d in dates)
        results = _in_blocks(function, row_cost, row_dates, points.ravel()[grouping.source])
        return jax.tree.map(lambda cells: cells.ravel()[grouping.place].reshape(shape), results)

    dates_shape = jnp.broadcast_shapes((1,) * len(shape), *(date.shape for date in dates))
    axes = sorted(range(len(shape)), key=lambda axis: dates_shape[axis] == 1)
    row_dates = tuple(jnp.broadcast_to(date, dates_shape).reshape(-1, 1) for date in dates)
    results = _in_blocks(
        function, row_cost, row_dates, points.transpose(axes).reshape(math.prod(dates_shape), -1)
    )
    moved = [shape[axis] for axis in axes]
    return jax.tree.map(lambda cells: cells.reshape(moved).transpose(np.argsort(axes).tolist()), results)


def _in_blocks(function: Callable[..., Any], row_cost: int, dates: tuple[Array, ...], points: Array) -> Any:
    rows, width = points.shape
    if width > _MAX_WIDTH:
        pieces = _split(points.T, _MAX_WIDTH).transpose(2, 0, 1)
        repeated = tuple(jnp.repeat(date, pieces.shape[1], axis=0) for date in dates)
        results = _in_blocks(function, row_cost, repeated, pieces.reshape(-1, pieces.shape[2]))
        return jax.tree.map(lambda cells: cells.reshape(rows, -1)[:, :width], results)
    most = max(_BLOCK_COST.get(jax.default_backend(), _ACCELERATOR_BLOCK_COST) // (width + row_cost), 1)
    if rows <= most:
        return function(dates, points)
    results = lax.map(
        lambda block: function(*block), jax.tree.map(lambda a: _split(a, most), (dates, points))
    )
    return jax.tree.map(lambda cells: cells.reshape(-1, width)[:rows], results)


def _split(array: Array, most: int) -> Array:
    """Equal pieces of at most `most` rows, padded with the last row."""
    pieces = -(-len(array) // most)
    length = -(-len(array) // pieces)
    padded = jnp.pad(array, ((0, pieces * length - len(array)), (0, 0)), mode="edge")
    return padded.reshape(pieces, length, -1)
