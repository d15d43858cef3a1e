"""A band of the sample, unrolled so that it lies level, and split into what each cue needs."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.ndimage import median_filter

from irpipe.arrays import Array, Mask, Pixels
from irpipe.imaging.bands import Band, in_picture, unroll
from irpipe.imaging.steadying import middle_of

# The rows of a strip, in half widths: clear of the edges, whose staircase of pixels is periodic.
ACROSS = np.linspace(-0.7, 0.7, 15)
# Backdrop on either side, past lagging of the usual thickness.
_FLANKS = np.array([-2.0, -1.8, -1.6, 1.6, 1.8, 2.0])
_INTRUDER_K = 1.2


@dataclass(frozen=True)
class Strip:
    """``contrast`` (time, row, u) is the difference from the backdrop, in kelvin.

    ``u`` is evenly spaced, and runs past both ends of the band. ``seen`` is False where the
    centreline is outside the picture.
    """

    u: Array
    contrast: Pixels
    seen: Mask

    @property
    def step(self) -> float:
        return float(self.u[1] - self.u[0])

    def between(self, first: float, last: float) -> Mask:
        return (self.u >= first) & (self.u <= last)


def unobstructed(band: Band, frames: Pixels, offsets: Array) -> Mask:
    """The frames with nothing unusual beside the band. Whoever covers it also covers that."""
    u = np.linspace(band.span[0] - band.width / 2, band.span[1] + band.width / 2, 96)
    flanks = _flanks(band, frames, offsets, u)
    change = flanks - middle_of(flanks)
    change -= np.clip(np.median(change, axis=(1, 2), keepdims=True), -0.7, 0.7)
    # Pipes change too, but are thin.
    thin = np.ones((1, max(round(0.4 * band.width / (u[1] - u[0])), 3)), np.uint8)
    broad = cv2.erode(np.abs(change).reshape(-1, len(u)), thin).reshape(change.shape)
    covered = (broad > _INTRUDER_K).sum(axis=(1, 2))
    return np.asarray(covered <= 1.5 * np.quantile(covered, 0.4))


def unroll_band(band: Band, frames: Pixels, offsets: Array, beyond: float) -> Strip:
    """The strip of a band and of ``beyond`` pixels past each of its ends."""
    step = max(0.5, band.width / 48, band.length / 2000)
    u = np.arange(band.span[0] - beyond, band.span[1] + beyond, step)
    pixels = unroll(frames, offsets, band.points(u[None, :], ACROSS[:, None]))

    sparse = np.linspace(u[0], u[-1], 64)
    flanks = _flanks(band, frames, offsets, sparse)
    room = np.median(flanks, axis=(1, 2), keepdims=True)
    unevenness = np.clip(middle_of(flanks - room), -0.7, 0.7).mean(axis=0)
    unevenness = cv2.blur(median_filter(unevenness, 9)[None], (9, 1))[0]
    backdrop = (room + np.interp(u, sparse, unevenness)).astype(np.float32)
    return Strip(u, pixels - backdrop, in_picture(band.points(u), frames.shape))


def smoothed(values: Array, sigma: float) -> Array:
    """A Gaussian blur of the last axis, with ``sigma`` in samples."""
    rows = np.ascontiguousarray(values).reshape(-1, values.shape[-1])
    size = 2 * int(3 * sigma) + 3
    blurred = cv2.GaussianBlur(rows, (size, 1), sigma, borderType=cv2.BORDER_REPLICATE)
    return blurred.reshape(values.shape)


def sampled(values: Array, places: Array) -> Array:
    """The last axis at fractional indices, linearly. Past its ends, the end values hold."""
    places = np.clip(places, 0, values.shape[-1] - 1)
    first = np.minimum(places.astype(int), values.shape[-1] - 2)
    share = (places - first).astype(values.dtype)
    return values[..., first] * (1 - share) + values[..., first + 1] * share


def _flanks(band: Band, frames: Pixels, offsets: Array, u: Array) -> Array:
    """(time, side, u). A side that is out of the picture repeats the other."""
    points = band.points(u[None, :], _FLANKS[:, None])
    sides = middle_of(unroll(frames, offsets, points).reshape(len(frames), 2, 3, -1), axis=2)
    return np.where(in_picture(points[[2, 3]], frames.shape), sides, sides[:, ::-1])
