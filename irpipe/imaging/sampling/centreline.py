"""Where a frame is read: each set's mean, the whole centreline, and the backdrop beside it.

Places in the picture are complex numbers here, x + iy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irpipe._common.arrays import Array, Indices
from irpipe.imaging.paths.layout import Layout

Places = NDArray[np.complexfloating[Any, Any]]

POSITIONS_PER_SET = 8
FLANKS_PER_SET = 4


@dataclass(frozen=True)
class Probes:
    """Weighted sums of places in the picture. Each sum runs from its start to the next one."""

    places: Places
    weights: Array
    starts: Indices

    @classmethod
    def of(cls, sums: Sequence[tuple[Places, ArrayLike]]) -> "Probes":
        """From the places of each sum, and their weights."""
        weights = [np.broadcast_to(weight, places.shape).ravel() for places, weight in sums]
        starts = np.cumsum([0, *map(len, weights)])[:-1]
        places = np.concatenate([places.ravel() for places, _ in sums])
        return cls(places, np.concatenate(weights), starts)

    def sums(self, values: Array) -> Array:
        """(frame, sum) from the values (frame, place). NaN spreads to its sum."""
        return np.add.reduceat(values * self.weights, self.starts, axis=1).astype(np.float32)


def places_on(layout: Layout, along: ArrayLike, across: ArrayLike = 0.0) -> Places:
    """``Layout.points`` as complex numbers."""
    return layout.points(along, across) @ np.array([1, 1j])


def middles(sets: int, per_set: int) -> Array:
    """The middles of equal parts of each set, in sets from the inlet end.

    >>> middles(2, 2).tolist()
    [0.25, 0.75, 1.25, 1.75]
    """
    return (np.arange(sets * per_set) + 0.5) / per_set


def flank_places(layout: Layout, beyond_px: float) -> Places:
    """(side, place): the backdrop on both sides of the coil, that far beyond its edges."""
    edges = places_on(layout, middles(layout.sets, FLANKS_PER_SET), np.array([[-1], [1]]))
    return edges + np.array([[-1], [1]]) * beyond_px * complex(*layout.normal)
