"""Where a frame is read: each set's mean, the whole centreline, and the backdrop beside it.

Places in the picture are complex numbers here, x + iy.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array, Indices
from irpipe.imaging.paths.curves import Places as Places
from irpipe.imaging.paths.layout import POSITIONS_PER_SET, Layout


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


def centreline_places(layout: Layout) -> Places:
    """(line, position): the places whose mean is the centreline's reading at each position.

    On a path they lie across its strip, at most a pixel apart. A listed ROI gives single pixels.
    """
    along = middles(layout.sets, layout.positions_per_set)
    if layout.literal is not None:
        rows = [span.pixels() for span in layout.literal]
        parts = middles(1, POSITIONS_PER_SET)
        # Counted from the lower end, so that a span gives the same pixels whichever way it runs.
        picks = [np.sort(row)[(parts * len(row)).astype(int)] for row in rows]
        ways = [-1 if span.last < span.first else 1 for span in layout.literal]
        return np.concatenate([pick[::way] for pick, way in zip(picks, ways, strict=True)])[None]
    if layout.curve is None:
        return places_on(layout, along + np.array([[-0.25], [0.25]]) / POSITIONS_PER_SET)
    across_px = layout.strip_px * (middles(1, layout.strip_lines) - 0.5)
    return places_on(layout, along, across_px[:, None] / layout.half_widths[0])


def per_pixel(values: ArrayLike, layout: Layout) -> Array:
    """Values at the positions of a centreline, resampled to one for each pixel of its length."""
    return _respaced(np.asarray(values, float), max(round(layout.set_lengths.sum()), 1))


def per_position(values: ArrayLike, layout: Layout) -> Array:
    """The way back from `per_pixel`."""
    return _respaced(np.asarray(values, float), layout.sets * layout.positions_per_set)


def _respaced(values: Array, count: int) -> Array:
    return np.interp(middles(1, count), middles(1, len(values)), values)
