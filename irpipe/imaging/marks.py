"""Where the marks lie on a coil's sets, so that the means can keep clear of them."""

import numpy as np
from scipy.ndimage import label

from irpipe.arrays import Array, Pixels
from irpipe.imaging.bands import unroll
from irpipe.imaging.layout import Layout, Marks
from irpipe.imaging.steadying import middle_of

_ACROSS = np.linspace(-0.8, 0.8, 25)
# A mark's rim ends where it has faded to this share of its middle.
_RIM = 0.12
_FAINTEST_K = 0.08


def find_marks(layout: Layout, frames: Pixels, offsets: Array) -> Marks | None:
    """The box round whatever shows once in each set and fills only a part of the band's width."""
    tubes = layout.tubes_per_set
    each = max(round(32 / tubes), 2)
    count = tubes * each
    along = (np.arange(layout.sets * count) + 0.5) / count
    strips = unroll(frames, offsets, layout.points(along[None, :], _ACROSS[:, None]))
    sets = strips.reshape(len(frames), len(_ACROSS), layout.sets, count)
    # The end sets are blurred into the lagging.
    sets = sets[:, :, 1:-1] if layout.sets > 4 else sets

    # Rounding fills a row, steps and slopes fill a column, and the ripple is in every tube.
    detail = sets - middle_of(sets, axis=3)[..., None]
    detail -= middle_of(detail, axis=1)[:, None]
    by_tube = detail.reshape(*detail.shape[:3], tubes, each)
    if tubes > 2:
        by_tube -= middle_of(by_tube, axis=3)[:, :, :, None]
    detail -= middle_of(detail, axis=1)[:, None]

    # A mark's strength varies with time and from set to set. Its sign may too.
    patterns = detail.transpose(2, 0, 1, 3).reshape(sets.shape[2], len(frames), -1)
    histories = np.linalg.eigh(patterns @ patterns.transpose(0, 2, 1))[1][..., -1]
    strongest = np.einsum("st,stp->sp", histories, patterns) / len(frames) ** 0.5
    power = np.square(strongest).mean(axis=0).reshape(len(_ACROSS), count)
    floor = float(np.median(power))
    size = np.sqrt(np.maximum(power - floor, 0))
    if size.max() < max(_FAINTEST_K, 5 * floor**0.5):
        return None

    peak = int(size.max(axis=0).argmax())
    centred = np.roll(size, count // 2 - peak, axis=1)
    blobs, _ = label(centred > max(_RIM * size.max(), 2 * floor**0.5))
    rows, columns = np.nonzero(np.isin(blobs, blobs[centred > 0.5 * size.max()]))
    first, last = (np.array([columns.min(), columns.max() + 1]) + peak - count // 2) / count
    half_row = (_ACROSS[1] - _ACROSS[0]) / 2
    across = float(_ACROSS[rows.min()] - half_row), float(_ACROSS[rows.max()] + half_row)
    return Marks((float(first), float(last)), across)
