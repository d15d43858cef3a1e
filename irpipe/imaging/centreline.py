"""Where a frame is read: each set's mean, the whole centreline, and the backdrop beside it.

Places in the picture are complex numbers here, x + iy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irpipe.arrays import Array, Indices
from irpipe.imaging.layout import Layout

Places = NDArray[np.complexfloating[Any, Any]]

POSITIONS_PER_SET = 8
FLANKS_PER_SET = 4

# Three lines, in half widths. Any wider and a round coil's cooler-looking sides bias the mean.
_LINES = np.array([-0.06, 0.0, 0.06])
# The coil's end is a step of up to 15 K, and a lens spreads it this far.
_END_BLUR_PX = 4.0
# Beyond the rim of a mark, for the last of its blur and for interpolation.
_MARK_MARGIN_PX = 1.0
# Marks sit on a set's first tube. Where nobody could look for them, this much is kept clear.
_FIRST_TUBE = (0.0, 0.37)
_FARTHEST_SIDE = 0.7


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


def coil_probes(layout: Layout, flank_px: float | None = None) -> Probes:
    """Each set's mean, then POSITIONS_PER_SET a set along the centreline, then the flanks.

    The flanks, if asked for, are FLANKS_PER_SET a set on one side and then on the other, at
    ``flank_px`` beyond the coil's edge.
    """
    if layout.literal is None:
        sets = [_set_mean(layout, index) for index in range(layout.sets)]
        pairs = places_on(layout, middles(layout.sets, 2 * POSITIONS_PER_SET)).reshape(-1, 2)
        line = [(pair, 0.5) for pair in pairs]
    else:
        rows = [np.arange(first, last + 1) + 1j * row for row, first, last in layout.literal]
        sets = [(row, 1 / len(row)) for row in rows]
        leftwards = layout.boundaries[-1, 0] < layout.boundaries[0, 0]
        order = middles(1, POSITIONS_PER_SET)[:: -1 if leftwards else 1]
        line = [(row[[int(part * len(row))]], 1.0) for row in rows for part in order]
    beside = [] if flank_px is None else flank_places(layout, flank_px).reshape(-1, 1)
    return Probes.of([*sets, *line, *((place, 1.0) for place in beside)])


def flank_places(layout: Layout, beyond_px: float) -> Places:
    """(side, place): the backdrop on both sides of the coil, that far beyond its edges."""
    edges = places_on(layout, middles(layout.sets, FLANKS_PER_SET), np.array([[-1], [1]]))
    return edges + np.array([[-1], [1]]) * beyond_px * complex(*layout.normal)


def _set_mean(layout: Layout, index: int) -> tuple[Places, Array]:
    """A window of whole tubes, so that ripple cancels, about the middle, so that a slope does."""
    tubes, length = layout.tubes_per_set, layout.set_lengths[index]
    half_width = layout.half_widths[index : index + 2].mean()
    wide, narrow = (min(max(round(tubes * share), 1) / tubes, 0.7) for share in (0.5, 0.25))

    def window(middle: float, width: float, across: float, sign: int = 1) -> tuple[Places, Array]:
        count = 2 * max(int(np.ceil(width * length / 2)), 2)
        along = index + middle + width * (middles(1, count) - 0.5)
        places = places_on(layout, along, across + _LINES[:, None]).ravel()
        return places, np.full(len(places), sign / len(places))

    if index in (0, layout.sets - 1) and (1 - wide) / 2 * length < _END_BLUR_PX:
        wide = narrow
    if layout.marks is None:
        marked, side = (None if layout.marks_known else _FIRST_TUBE), np.inf
    else:
        margin = _MARK_MARGIN_PX / half_width + _LINES[-1]
        low, high = np.add(layout.marks.across, (-margin, margin))
        reach = np.add(layout.marks.along, np.array([-1, 1]) * _MARK_MARGIN_PX / length)
        marked, side = (tuple(reach) if low < 0 < high else None), min(low, high, key=abs)
    if marked is None:
        return window(0.5, wide, 0.0)

    clear = _clear_middle(marked, narrow)
    if _clear_middle(marked, wide) == 0.5:
        return window(0.5, wide, 0.0)
    if abs(side) > _FARTHEST_SIDE:
        return window(clear, narrow, 0.0)
    # The mark reaches the set's middle. Read the centreline where it is clear, and add how the
    # middle differs from that place on a line that passes the mark by.
    parts = window(clear, narrow, 0.0), window(0.5, wide, side), window(clear, narrow, side, -1)
    places, weights = zip(*parts, strict=True)
    return np.concatenate(places), np.concatenate(weights)


def _clear_middle(marked: tuple[float, ...], width: float) -> float:
    """The place nearest a set's middle for a window that lies between two marks, if it can."""
    start, end = marked
    gap_start, gap_end = (end, start + 1) if start + end < 1 else (end - 1, start)
    first, last = gap_start + width / 2, gap_end - width / 2
    middle = np.clip(0.5, first, last) if first <= last else (first + last) / 2
    return float(np.clip(middle, 0.1 + width / 2, 0.9 - width / 2))
