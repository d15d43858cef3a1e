"""Where the marks lie on a coil's sets, so that the means can keep clear of them."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import label

from irpipe._common.arrays import Array, Pixels
from irpipe.imaging.coil.bands import unroll
from irpipe.imaging.filters import median
from irpipe.imaging.paths.layout import Layout, Marks

_ACROSS = np.linspace(-0.8, 0.8, 25)
# A mark's rim ends where it has faded to this share of its middle.
_RIM = 0.1
# The faintest mark, as an RMS over time, and how far it must stand above the rest of the set.
_MIN_MARK_K, _MIN_SNR = 0.08, 6.0
# In half widths. Anything wider is what is left of a step between sets.
_WIDEST = 1.3


def with_marks(layout: Layout, frames: Pixels, offsets: Array) -> Layout:
    """The layout with what the frames show of its marks. A very short coil shows nothing."""
    if layout.sets < 4 or layout.tubes_per_set < 2:
        return layout
    return replace(layout, marks=_marks(layout, frames, offsets), marks_known=True)


def _marks(layout: Layout, frames: Pixels, offsets: Array) -> Marks | None:
    """The box round whatever shows once in each set and fills only a part of the band's width."""
    tubes = layout.tubes_per_set
    count = tubes * max(round(32 / tubes), 2)
    along = (np.arange(layout.sets * count) + 0.5) / count
    strips = unroll(frames, offsets, layout.points(along[None, :], _ACROSS[:, None]))
    # The end sets are left out, as they are blurred into the insulation.
    rows = _level_rows(strips)
    sets = rows.reshape(*rows.shape[:2], layout.sets, count)[:, :, 1:-1]
    rough = _strongest(_without_ripple(sets - median(sets, axis=3)[..., None], tubes))
    peak = int(np.square(rough).mean(axis=0).max(axis=0).argmax())

    # Again with the mark in the middle, and the tube furthest from it as the unmarked coil.
    start = count // 2 + peak
    sets = rows[..., start : start + (layout.sets - 2) * count].reshape(sets.shape)
    each = count // tubes
    unmarked = np.concatenate([sets[..., : each // 2], sets[..., count - each + each // 2 :]], -1)
    marks = _strongest(sets - np.tile(unmarked, tubes))
    floor = 1.5 * float(np.median(np.abs(marks)))
    marks -= np.quantile(marks, 0.35, axis=1, keepdims=True)
    size = np.sqrt(np.square(np.maximum(marks, 0)).mean(axis=0))
    if size.max() < max(_MIN_MARK_K, _MIN_SNR * floor):
        return None

    if np.ptp(_ACROSS[(size > 0.5 * size.max()).any(axis=1)]) > _WIDEST:
        return None
    blobs, _ = label(size > max(_RIM * size.max(), 2.5 * floor))
    within, columns = np.nonzero(np.isin(blobs, blobs[size > 0.5 * size.max()]))
    first, last = (np.array([columns.min(), columns.max() + 1]) + peak - count // 2) / count
    low, high = _ACROSS[[within.min(), within.max()]] + np.diff(_ACROSS[:2]) / 2 * (-1, 1)
    return Marks((float(first), float(last)), (float(low), float(high)))


def _level_rows(strips: Pixels) -> Array:
    """(time, row, along) without the coil's own temperature, shaded as it is in each row."""
    typical = median(strips, axis=1)[:, None]
    rows, level = strips - typical, typical - typical.mean()
    share = np.einsum("tru,tu->r", rows, level[:, 0]) / (np.square(level).sum() + 1e-9)
    return rows - share[:, None] * level


def _without_ripple(sets: Array, tubes: int) -> Array:
    by_tube = sets.reshape(*sets.shape[:3], tubes, -1)
    ripple = median(by_tube, axis=3)[:, :, :, None] if tubes > 2 else 0
    return (by_tube - ripple).reshape(sets.shape)


def _strongest(sets: Array) -> Array:
    """(set, row, along) in kelvin RMS over time, signed so that each set's extreme is positive.

    A mark's contrast varies from set to set and with time, so each set has its own history.
    """
    frames, rows, count, columns = sets.shape
    sets = sets - median(sets, axis=1)[:, None]
    patterns = sets.transpose(2, 0, 1, 3).reshape(count, frames, -1)
    histories = np.linalg.eigh(patterns @ patterns.transpose(0, 2, 1))[1][..., -1]
    strongest = np.einsum("st,stp->sp", histories, patterns) / frames**0.5
    signs = np.sign(strongest.max(axis=1) + strongest.min(axis=1))
    return (strongest * signs[:, None]).reshape(count, rows, columns)
