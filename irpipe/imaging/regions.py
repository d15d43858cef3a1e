"""Boxes, circles and polygons in the picture, and the statistics of their pixels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array, Mask, Pixels
from irpipe._common.notes import Notes
from irpipe._common.words import counted
from irpipe.imaging.centreline import Places
from irpipe.imaging.radiometry import Resetting

# What `region_statistics` gives. The last counts the pixels that have a value.
STATISTICS = ("mean", "min", "max", "std", "pixels")
# The first four of STATISTICS: each one's column in regions.csv, its unit and its name in words.
COLUMNS = {
    "mean_C": ("degC", "Mean of the region"),
    "min_C": ("degC", "Least of the region"),
    "max_C": ("degC", "Greatest of the region"),
    "std_K": ("K", "Standard deviation of the region's pixels"),
}
_CIRCLE_CORNERS = 48
# Few enough to stay in the cache, and enough that numpy's overhead does not count.
_CACHED_PIXELS = 2**16
# Less movement than this changes few of a region's pixels.
_MOVED_PX = 1.0


@dataclass(frozen=True, eq=False)
class Region:
    """The pixels that ``mask`` picks from a window of the picture, and the shape as it is drawn."""

    window: tuple[slice, slice]
    mask: Mask
    # (corner, 2): x and y.
    outline: Array
    # Whether the shape reaches past the picture's edge.
    cut: bool
    # From the rest of the picture's emissivity to the region's own.
    resetting: Resetting | None = None

    @property
    def pixels(self) -> Places:
        rows, columns = np.nonzero(self.mask)
        return columns + self.window[1].start + 1j * (rows + self.window[0].start)

    def holds(self, places: Places) -> Mask:
        """Whether the pixel nearest to each place, x + iy, is one of its own."""
        return np.isin(np.rint(places), self.pixels)


def box_region(shape: Sequence[int], x0: float, y0: float, x1: float, y1: float) -> Region:
    """The pixels of a picture of ``shape`` (rows, columns) between two corners, inclusive.

    >>> int(box_region((10, 10), 2, 3, 4, 4).mask.sum())
    6
    """
    low, high = np.sort([[x0, y0], [x1, y1]], axis=0)
    (left, top), (right, bottom) = np.ceil(low) - 0.5, np.floor(high) + 0.5
    outline = np.array([[left, top], [right, top], [right, bottom], [left, bottom]])
    return _region(shape, outline, lambda x, y: np.ones(x.shape, dtype=bool))


def circle_region(shape: Sequence[int], x: float, y: float, radius: float) -> Region:
    """The pixels whose centres are within ``radius`` of a point.

    >>> int(circle_region((10, 10), 5, 5, 1).mask.sum())
    5
    """
    angles = np.linspace(0, 2 * np.pi, _CIRCLE_CORNERS, endpoint=False)
    outline = np.column_stack([x + radius * np.cos(angles), y + radius * np.sin(angles)])
    return _region(shape, outline, lambda xs, ys: np.hypot(xs - x, ys - y) <= radius)


def polygon_region(shape: Sequence[int], corners: ArrayLike) -> Region:
    """The pixels whose centres are inside a polygon of corners (x, y), or on its edge.

    >>> int(polygon_region((10, 10), [[0, 0], [2, 0], [0, 2]]).mask.sum())
    6
    """
    from skimage.measure import points_in_poly

    outline = np.asarray(corners, dtype=float)

    def inside(x: Array, y: Array) -> Mask:
        return points_in_poly(np.column_stack([x.ravel(), y.ravel()]), outline).reshape(x.shape)

    return _region(shape, outline, inside)


def region_statistics(
    frames: Pixels, region: Region, correct: Callable[[Pixels], Pixels] = np.asarray
) -> Array:
    """The mean, least, greatest, standard deviation and number of a region's pixels.

    Parameters
    ----------
    frames
        Temperatures (frame, y, x), degrees C. A pixel with no value is left out.
    region
        From `box_region`, `circle_region` or `polygon_region`.
    correct
        Applied to the pixels first, before the region's own emissivity.

    Returns
    -------
    Array
        (frame, statistic), in the order of STATISTICS. NaN where no pixel has a value. The
        standard deviation is that of the pixels themselves, as in ``numpy.std``.

    Examples
    --------
    >>> frames = np.float32([[[20, 22, np.nan, 90]]])
    >>> region_statistics(frames, box_region((1, 4), 0, 0, 2, 0)).tolist()
    [[21.0, 20.0, 22.0, 1.0, 2.0]]
    """
    steps = [correct]
    if own := region.resetting:
        # In one step if it can be, since a pixel may have no temperature at the emissivity between.
        steps = [_joined(correct, own)] if isinstance(correct, Resetting) else [correct, own]
    statistics = np.full((len(frames), len(STATISTICS)), np.nan)
    statistics[:, -1] = 0
    windows, inside = frames[:, *region.window], np.flatnonzero(region.mask)
    at_once = max(_CACHED_PIXELS // max(region.mask.size, 1), 1)
    for start in range(0, len(frames) if inside.size else 0, at_once):
        block, rows = windows[start : start + at_once], statistics[start : start + at_once]
        values = block.reshape(len(block), -1).take(inside, axis=1)
        for step in steps:
            values = step(values)
        known = np.isfinite(values)
        whole = known.all(axis=1)
        rows[whole] = _statistics(values if whole.all() else values[whole])
        for at in np.flatnonzero(~whole & known.any(axis=1)):
            rows[at] = _statistics(values[at, known[at]][None])[0]
    return statistics


def warn_of_regions(names: Sequence[str], incomplete: Mask, offsets: Array, notes: Notes) -> None:
    """``incomplete`` is (frame, region), and ``offsets`` the picture's x and y in each frame."""
    for name, frames in zip(names, incomplete.sum(axis=0), strict=True):
        if frames:
            notes.warn(
                f"Some pixels of region {name} have no value in {counted(frames, 'frame')}. "
                "Its figures are those of the rest, or empty if none is left."
            )
    if (moved_px := np.hypot(*np.ptp(np.nan_to_num(offsets), axis=1))) > _MOVED_PX:
        notes.warn(
            f"The picture moved by {moved_px:.1f} px. Regions keep to their pixels, and so do "
            "not cover the same surface throughout."
        )


def _statistics(values: Pixels) -> Array:
    """Of each row. Each is summed by itself, so the chunk's size changes no digit."""
    count = values.shape[1]
    deviations = values.astype(float, order="C")
    mean = deviations.sum(axis=1) / count
    deviations -= mean[:, None]
    spread = np.sqrt(np.square(deviations, out=deviations).sum(axis=1) / count)
    extremes = values.min(axis=1), values.max(axis=1)
    return np.column_stack([mean, *extremes, spread, np.full(len(values), count)])


def _joined(first: Resetting, second: Resetting) -> Resetting:
    intercept = second.slope * first.intercept + second.intercept
    return Resetting(second.slope * first.slope, intercept, first.optics)


def _region(shape: Sequence[int], outline: Array, inside: Callable[[Array, Array], Mask]) -> Region:
    size = np.array(shape[::-1])
    low, high = np.ceil(outline.min(axis=0) - 1e-9), np.floor(outline.max(axis=0) + 1e-9) + 1
    (left, top), (right, bottom) = np.clip([low, high], 0, size).astype(int)
    y, x = np.mgrid[top:bottom, left:right]
    cut = bool((low < 0).any() or (high > size).any())
    return Region((slice(top, bottom), slice(left, right)), inside(x, y), outline, cut)
