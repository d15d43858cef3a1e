"""The places whose weighted mean is a set's temperature.

The window is a whole number of tubes long, so that ripple cancels, and is centred on the set, so
that a slope along the coil does. It keeps clear of the set's ends and of its mark.
"""

from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array, Pixels
from irpipe.imaging.paths.layout import Layout, Marks
from irpipe.imaging.sampling.centreline import Places, middles, places_on
from irpipe.imaging.sampling.defects import read_places

# Three lines, in half widths. Any wider and a round coil's fainter sides bias the mean.
_LINES = np.array([-0.06, 0.0, 0.06])
# The coil's end is a step of up to 15 K, and a lens spreads it this far.
_END_BLUR_PX = 4.0
# Beyond the rim of a mark, for the last of its blur and for interpolation.
_MARK_MARGIN_PX = 1.0
# Where nobody could look for the marks, they may be anywhere on the first tube.
_ANY_MARKS = Marks(along=(-0.05, 0.3), across=(-1.0, 1.0))
# Lines that might pass a mark by, in half widths, and the farthest that is taken on trust.
_SIDES, _NEAR_SIDE = np.arange(-5, 6) * 0.15, 0.6
# About a tenth of a mark's strength can spill into the window.
_FAINT_MARK_K = 0.2


@dataclass(frozen=True)
class _Set:
    layout: Layout
    index: int

    @property
    def length_px(self) -> float:
        return float(self.layout.set_lengths[self.index])

    def tubes(self, share: float) -> float:
        """The whole number of tubes that is nearest to a share of the set, in sets."""
        count = self.layout.tubes_per_set
        return min(max(round(count * share), 1) / count, 0.7)

    def window(self, middle: float, width: float, across: float | Array = 0.0) -> Places:
        """Places at most a pixel apart, in a last axis after those of ``across``."""
        count = 2 * max(int(np.ceil(width * self.length_px / 2)), 2)
        along = self.index + middle + width * (middles(1, count) - 0.5)
        lines = np.add.outer(across, _LINES)[..., None]
        return places_on(self.layout, along, lines).reshape(*np.shape(across), -1)


def set_mean(layout: Layout, index: int, picture: Pixels) -> tuple[Places, Array]:
    """The places and weights of the set at an index. ``picture`` shows the coil in that pose."""
    one = _Set(layout, index)
    wide, narrow = one.tubes(0.5), one.tubes(0.25)
    if index in (0, layout.sets - 1) and (1 - wide) / 2 * one.length_px < _END_BLUR_PX:
        wide = narrow
    marks = layout.marks if layout.marks_known or layout.marks else _ANY_MARKS
    parts = [(one.window(0.5, wide), 1)]
    if marks is not None and _clear_middle(one, marks, wide) != 0.5:
        clear = _clear_middle(one, marks, narrow)
        if side := _unmarked_line(one, marks, clear, picture):
            # The mark reaches the window. Read the centreline where it is clear, and add how the
            # set's middle differs from that place on a line that passes the mark by.
            parts = [
                (one.window(clear, narrow), 1),
                (one.window(0.5, wide, side), 1),
                (one.window(clear, narrow, side), -1),
            ]
    weights = [np.full(len(places), sign / len(places)) for places, sign in parts]
    return np.concatenate([places for places, _ in parts]), np.concatenate(weights)


def _clear_middle(one: _Set, marks: Marks, width: float) -> float:
    """The place nearest a set's middle for a window that lies between two marks, if it can."""
    margin = _MARK_MARGIN_PX / one.length_px
    start, end = marks.along[0] - margin, marks.along[1] + margin
    gap_start, gap_end = (end, start + 1) if start + end < 1 else (end - 1, start)
    first, last = gap_start + width / 2, gap_end - width / 2
    middle = np.clip(0.5, first, last) if first <= last else (first + last) / 2
    return float(np.clip(middle, 0.1 + width / 2, 0.9 - width / 2))


def _unmarked_line(one: _Set, marks: Marks, clear: float, picture: Pixels) -> float:
    """The nearest line along the set that passes its mark by, in half widths from the centre."""
    margin = _MARK_MARGIN_PX / one.layout.half_widths[one.index] + _LINES[-1]
    low, high = marks.across[0] - margin, marks.across[1] + margin
    if not low < 0 < high:
        return 0.0
    if min(-low, high) <= _NEAR_SIDE:
        return float(min(low, high, key=abs))

    # The marks are all over the coil's width, so look for this set's own.
    marked = float(np.clip(np.mean(marks.along), 0.22, 0.78))
    places = np.stack([one.window(middle, one.tubes(0.25), _SIDES) for middle in (marked, clear)])
    means = read_places(picture[None], places.reshape(1, -1)).reshape(places.shape).mean(axis=2)
    excess = np.nan_to_num(means[0] - means[1])
    strength = np.abs(excess - np.median(excess))
    if strength[len(_SIDES) // 2] < _FAINT_MARK_K:
        return 0.0
    return float(_SIDES[np.argmin(strength + _SIDES**2 / 2)])
