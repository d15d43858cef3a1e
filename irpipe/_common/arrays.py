"""Array types for annotations, and ways through a mask that every layer needs."""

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
