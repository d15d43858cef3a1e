"""Array types for annotations, and ways through a mask that every layer needs."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.floating[Any]]
Pixels = NDArray[np.float32]
Mask = NDArray[np.bool_]
Indices = NDArray[np.integer[Any]]


def runs_of(chosen: ArrayLike) -> Indices:
    """(run, 2): where each unbroken run of True starts, and one past where it ends.

    >>> runs_of([True, False, True, True]).tolist()
    [[0, 1], [2, 4]]
    """
    return np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)


def nearest_chosen(chosen: Mask) -> Indices:
    """For each place, the index of the nearest True, or the earlier of two. There must be one.

    >>> nearest_chosen(np.array([False, True, False, True, False])).tolist()
    [1, 1, 1, 3, 3]
    """
    indices = np.flatnonzero(chosen)
    return indices[np.searchsorted((indices[1:] + indices[:-1]) / 2, np.arange(len(chosen)))]


def blocks(count: int, size: int) -> Iterator[slice]:
    """Slices of ``count`` things, each of ``size`` numbers, that are small enough to copy freely.

    >>> list(blocks(3, 30_000))
    [slice(0, 2, None), slice(2, 4, None)]
    """
    step = max(2**16 // max(size, 1), 1)
    return (slice(start, start + step) for start in range(0, count, step))


def in_blocks(function: Callable[..., Array], *arrays: Array, axis: int = 0) -> Array:
    """``function(*arrays)``, a few rows (or columns) at a time, so that its temporaries are small.

    It must treat the rows apart, and keep the shape of the first array, which has two axes.
    """
    result = np.empty(arrays[0].shape)
    for part in blocks(result.shape[axis], result.shape[1 - axis]):
        at = (slice(None),) * axis + (part,)
        result[at] = function(*(array[at] for array in arrays))
    return result
