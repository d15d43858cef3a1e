"""A band of the sample, unrolled so that it lies level, and split into what each cue needs."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.ndimage import median_filter

from irpipe._common.arrays import Array, Mask, Pixels
from irpipe.imaging.coil.bands import Band, in_picture, unroll
from irpipe.imaging.filters import median

# The rows of a strip, in half widths: clear of the edges, whose staircase of pixels is periodic.
_ACROSS = np.linspace(-0.7, 0.7, 15)
# The rims lie this far inside and outside either edge: half widths, and at least pixels.
_RIM, _RIM_PX = 0.12, 2.2
# Backdrop on either side, past insulation of the usual thickness.
_FLANKS = np.array([-2.0, -1.8, -1.6, 1.6, 1.8, 2.0])
# A backdrop varies by up to this much, from place to place or from time to time.
_UNEVEN_K = 0.7
# A broad change of this much beside the band is someone in the way.
_INTRUDER_K = 1.2
# The principal components of a pixel's history that are kept, counting its mean.
_COMPONENTS = 4


@dataclass(frozen=True)
class Strip:
    """A band's difference from the backdrop, at evenly spaced ``u`` that run past both its ends.

    The frames are reduced to a few components of their history, scaled so that a norm over them
    is an RMS over time in kelvin. The first is the mean, and ``histories`` (time, component)
    turns them back into frames.
    """

    u: Array
    histories: Array
    # (row,): each row's share of the band's contrast, from one edge to the other.
    shading: Array
    # (component, u): the middle of the band, without its marks.
    profile: Array
    # (component, row, u): what varies within about a set's length.
    detail: Array
    # That without what all rows have in common: the marks, and a slanted ripple.
    uneven: Array
    # (component, side, row, u)
    rims: Array
    # Where the centreline is in the picture, on anything at all, and between the fitted edges.
    seen: Mask
    active: Mask
    outlined: Mask

    @property
    def step(self) -> float:
        return float(self.u[1] - self.u[0])

    def between(self, first: float, last: float) -> Mask:
        return (self.u >= first) & (self.u <= last)

    def steps(self, values: Array, samples: Array) -> Array:
        """Along the last axis, the mean of the next ``samples`` less that of the last as many."""
        running = np.cumsum(values, axis=-1) - values / 2
        index = np.arange(len(self.u))
        ahead, behind = (sampled(running, index + way * samples) for way in (1, -1))
        within = (index >= samples) & (index <= len(index) - 1 - samples)
        return smoothed((ahead + behind - 2 * running) / samples * within, 0.7)


def unobstructed(band: Band, frames: Pixels, offsets: Array) -> Mask:
    """The frames with nothing unusual beside the band, and nothing that comes and goes on it."""
    u = np.linspace(band.span[0] - band.width / 2, band.span[1] + band.width / 2, 96)
    flanks = _flanks(band, frames, offsets, u)
    beside = flanks - median(flanks)
    beside -= np.clip(np.median(beside, axis=(1, 2), keepdims=True), -_UNEVEN_K, _UNEVEN_K)
    # The coil's own history is nearly monotonic, which a running median leaves as it is.
    on_it = unroll(frames, offsets, band.points(u[None, :], np.array([[-0.5], [0.5]])))
    passing = on_it - median_filter(on_it, (5, 1, 1), mode="nearest")
    change = np.concatenate([beside, passing / 2], axis=1)
    # Pipes change too, but are thin.
    thin = np.ones((1, max(round(0.4 * band.width / (u[1] - u[0])), 3)), np.uint8)
    broad = cv2.erode(np.abs(change).reshape(-1, len(u)), thin).reshape(change.shape)
    covered = (broad > _INTRUDER_K).sum(axis=(1, 2))
    return np.asarray(covered <= 1.5 * np.quantile(covered, 0.4))


def unroll_band(band: Band, frames: Pixels, offsets: Array, reach: tuple[float, float]) -> Strip:
    """``reach`` is how far something joined to the band goes on, such as insulation."""
    beyond = 2 * band.width + 0.1 * band.length
    step = max(0.5, band.width / 48, band.length / 2000)
    u = np.arange(band.span[0] - beyond, band.span[1] + beyond, step)
    rim = 1 + max(_RIM, 2 * _RIM_PX / band.width) * np.array([-1, 1])
    points = band.points(u[None, :], np.r_[_ACROSS, -rim, rim][:, None])
    seen = in_picture(band.points(u), frames.shape)
    # Past the picture's edge the last column holds, so that the edge is no end.
    held = np.clip(np.arange(len(u)), *np.flatnonzero(seen)[[0, -1]]) if seen.any() else 0 * seen
    contrast = unroll(frames, offsets, points[:, held]) - _backdrop(band, frames, offsets, u)

    middle = (u > 0.7 * band.span[0] + 0.3 * band.span[1]) & (
        u < 0.3 * band.span[0] + 0.7 * band.span[1]
    )
    histories = _histories(contrast[:, : len(_ACROSS) : 2, seen])
    parts = np.tensordot(histories.T / len(frames), contrast, 1)
    rows, rims = parts[:, : len(_ACROSS)], parts[:, len(_ACROSS) :]
    shading, profile = _profile(rows, middle)
    detail = rows - smoothed(rows, 0.2 * band.width / step)
    # On a thin band, the blurred staircase of a tilted edge reaches the outer rows.
    clear = np.clip(((1 - np.abs(_ACROSS)) * band.width / 2 - 2) / 2, 0.02, 1)
    detail *= clear[:, None]
    unit = shading * clear / np.linalg.norm(shading * clear)
    uneven = detail - unit[:, None] * (unit @ detail)[:, None]
    active = seen & (u > reach[0] - 2) & (u < reach[1] + 2)
    outlined = (u > band.span[0]) & (u < band.span[1])
    rims = rims.reshape(len(rims), 2, -1, len(u))
    return Strip(u, histories, shading, profile, detail, uneven, rims, seen, active, outlined)


def smoothed(values: Array, sigma: float) -> Array:
    """A Gaussian blur of the last axis, with ``sigma`` in samples."""
    rows = np.ascontiguousarray(values).reshape(-1, values.shape[-1])
    size = 2 * int(3 * sigma) + 3
    blurred = cv2.GaussianBlur(rows, (size, 1), sigma, borderType=cv2.BORDER_REPLICATE)
    return np.asarray(blurred, values.dtype).reshape(values.shape)


def sampled(values: Array, places: Array) -> Array:
    """The last axis at fractional indices, linearly. Past its ends, the end values hold."""
    places = np.clip(places, 0, values.shape[-1] - 1)
    first = np.minimum(places.astype(int), values.shape[-1] - 2)
    share = (places - first).astype(values.dtype)
    return values[..., first] * (1 - share) + values[..., first + 1] * share


def _histories(contrast: Array) -> Array:
    """(time, component): a constant, and the leading principal components of the rest."""
    flat = contrast.reshape(len(contrast), -1).astype(float)
    flat -= flat.mean(axis=0)
    leading = np.linalg.eigh(flat @ flat.T)[1][:, :0:-1][:, : _COMPONENTS - 1]
    return np.column_stack([np.ones(len(flat)), leading * len(flat) ** 0.5])


def _profile(rows: Array, middle: Mask) -> tuple[Array, Array]:
    """Each row's shading, and a mean of the rows that gives little weight to those with marks."""
    typical = median(rows, axis=1)
    power = np.square(typical[:, middle]).sum(axis=0) + 1e-12
    shares = np.einsum("kru,ku->ru", rows[..., middle], typical[:, middle]) / power
    shading = np.clip(np.median(shares[:, power >= np.median(power)], axis=1), 0.3, 2)
    level = rows / shading[:, None]

    unlike = np.square(level - median(level, axis=1)[:, None]).sum(axis=0) + 1e-9
    busy = unlike[:, middle].mean(axis=1)
    # Weights that were not symmetric would move a slanted end.
    always = np.exp(-2 * _ACROSS**2) / np.maximum(busy, busy[::-1])
    # Marks need not all be in the same rows.
    weight = always[:, None] / (1 + unlike / (4 * median(unlike))) ** 2
    return shading, np.einsum("kru,ru->ku", level, weight / weight.sum(axis=0))


def _backdrop(band: Band, frames: Pixels, offsets: Array, u: Array) -> Array:
    """(time, 1, u): the room's temperature, with as much unevenness as a backdrop can have."""
    sparse = np.linspace(u[0], u[-1], 64)
    flanks = _flanks(band, frames, offsets, sparse)
    room = np.median(flanks, axis=(1, 2), keepdims=True)
    unevenness = np.clip(median(flanks - room), -_UNEVEN_K, _UNEVEN_K).mean(axis=0)
    return room + np.interp(u, sparse, smoothed(median_filter(unevenness, 9), 3))


def _flanks(band: Band, frames: Pixels, offsets: Array, u: Array) -> Array:
    """(time, side, u). A side that is out of the picture repeats the other."""
    points = band.points(u[None, :], _FLANKS[:, None])
    sides = median(unroll(frames, offsets, points).reshape(len(frames), 2, 3, -1), axis=2)
    return np.where(in_picture(points[[2, 3]], frames.shape), sides, sides[:, ::-1])
