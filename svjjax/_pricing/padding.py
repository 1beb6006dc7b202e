"""Small jobs outside `jit` are shaped on the host, so that a new shape compiles nothing."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import starmap
from typing import Any

import jax
import numpy as np

from svjjax._backend import is_eager, is_lone_cpu, map_on_cores, padded_size, to_device
from svjjax._node import Numbers, on_host

# A larger job gets a program for its own shape, since copying it on the host would take longer than pricing.
_MOST_CONTRACTS = 2**16
_SIZES = (256, 4096)


def is_small_and_eager(shape: tuple[int, ...], *inputs: Any) -> bool:
    return 0 < math.prod(shape) <= _MOST_CONTRACTS and is_eager(inputs)


def as_arrays(result: Any) -> Any:
    """JAX's arrays, for a result that the host may have assembled."""
    if isinstance(result, np.ndarray):
        return to_device(result)
    return jax.tree.map(lambda leaf: leaf if isinstance(leaf, jax.Array) else to_device(leaf), result)


def elementwise(function: Callable[..., Any], shared: Any, arrays: Sequence[Numbers], **static: Any) -> Any:
    """`function(shared, *arrays)`, a program whose results end in the arrays' common shape."""
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    if not is_small_and_eager(shape, shared, arrays):
        return function(shared, *arrays, **static)
    shared, arrays = on_host((shared, arrays))
    return in_pieces(partial(function, shared, **static), arrays, shape)


def in_pieces(
    function: Callable[..., Any],
    arrays: Sequence[Numbers],
    shape: tuple[int, ...],
    sizes: Sequence[int] = _SIZES,
    *,
    is_search: bool = False,
) -> Any:
    """`function(*arrays)` on flat pieces, padded to one of `sizes`.

    A search is slow, so its pieces share the cores, and its first array is padded with NaN, which costs none.
    """
    count = math.prod(shape)
    size = padded_size(min(count, sizes[-1]), sizes)

    def pieces(array: Any, filler: float | None = None) -> np.ndarray:
        padded = np.empty(count + -count % size, array.dtype)
        padded[:count].reshape(shape)[...] = array
        padded[count:] = padded[count - 1] if filler is None else filler
        return padded.reshape(-1, size)

    jobs = list(zip(pieces(arrays[0], np.nan if is_search else None), *map(pieces, arrays[1:]), strict=True))
    results = (map_on_cores if is_search and len(jobs) > 1 and is_lone_cpu() else starmap)(function, jobs)
    return jax.tree.map(
        lambda *parts: np.concatenate(parts, -1)[..., :count].reshape(parts[0].shape[:-1] + shape), *results
    )
