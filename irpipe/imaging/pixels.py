"""The camera's pixels: their noise, reading between them, and the ones that are dead or frozen.

A bad pixel is replaced from its neighbours across the coil, because along it there is ripple.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Array, Indices, Mask, Pixels
from irpipe._common.signals import median
from irpipe.imaging.centreline import Places

# Enough 2 x 2 blocks of a frame to give its noise to about 1 %.
_NOISE_BLOCKS = 4096

# From a pixel to one of its eight neighbours, as x and y.
Step = tuple[int, int]

# A pixel is compared with the median of this line, and mended from good ones up to 6 px away.
_REACH, _PATCH_REACH_PX = np.arange(-3, 4), 6
# A pixel that is always bad stands out of the mean picture by this much, and 4 times the noise.
_MIN_DEFECT_K = 0.2
# One that flickers stands out of a single frame by this much, and 6 times the noise.
_MIN_SPIKE_K = 0.1
# A bad pixel's step to its neighbour is this many times the next step. A lens allows no such edge.
_MIN_SHARPNESS = 8.0

# Below the noise of any camera, and above the rounding of a picture drawn without noise.
_NOISELESS_K = 0.003


def subpixel_peaks(values: Array) -> tuple[Array, Array]:
    """The fractional row, and the height, of each column's peak. One at either end has none."""
    top = values.argmax(axis=0)
    inner = np.clip(top, 1, len(values) - 2)
    before, peak, after = (values[inner + step, np.arange(len(top))] for step in (-1, 0, 1))
    fraction = (after - before) / np.maximum(2 * (2 * peak - before - after), 1e-12)
    return inner + np.clip(fraction, -1, 1), np.where(top == inner, peak, 0.0)


def pixel_noise(frames: Pixels) -> float:
    """The standard deviation of one pixel, in K, or 0 where the frames are too small to tell.

    It comes from the twist a - b - c + d of 2 x 2 blocks, which slopes and level edges lack.
    """
    step = max(int((frames[0].size / _NOISE_BLOCKS) ** 0.5), 1)
    above, below = frames[:, :-1:step], frames[:, 1::step]
    with np.errstate(invalid="ignore", over="ignore"):
        down = below - above
        twists = np.abs(down[..., 1::step] - down[..., :-1:step]) / 2
    twists = twists[np.isfinite(twists)]
    if not twists.size:
        return 0.0
    # Not the median, which is 0 in a quiet export that was rounded to 0.1 K.
    kept = twists[twists <= 3 * np.quantile(twists, 0.8)]
    return float(np.sqrt(np.mean(np.square(kept, dtype=float))))


@dataclass(frozen=True)
class Patches:
    """Pixels that are always bad, each with the two good ones that stand in for it.

    All are indices into a flattened frame. ``share`` is the weight of ``second``.
    """

    bad: Indices
    first: Indices
    second: Indices
    share: Pixels

    def apply(self, pixels: Pixels) -> None:
        """Mends contiguous frames (frame, y, x) in place."""
        flat = pixels.reshape(len(pixels), -1)
        first = flat[:, self.first]
        flat[:, self.bad] = first + self.share * (flat[:, self.second] - first)


def nearest_step(direction: complex) -> Step:
    """The neighbouring pixel that lies most nearly in a direction.

    >>> nearest_step(0.1 + 1j), nearest_step(-1 + 0.9j)
    ((0, 1), (-1, 1))
    """
    angle = np.round(np.angle(direction) / (np.pi / 4)) * np.pi / 4
    return round(np.cos(angle)), round(np.sin(angle))


def find_bad_pixels(frames: Pixels, noise_K: float) -> Mask:
    """Pixels, clusters and lines that are mostly NaN, or that stand out of all of some frames.

    Marks and pipes stand out too, but they come and go with the heat, and a lens has blurred them.
    """
    finite = np.isfinite(frames)
    counts = finite.sum(axis=0, dtype=np.float32)
    frames = np.where(finite, frames, np.float32(0)).clip(-1e4, 1e4)
    mean = frames.sum(axis=0) / np.maximum(counts, 1)
    excess = np.abs(mean - cv2.medianBlur(mean, 5))
    bad = counts <= len(frames) / 2
    rows, columns = np.nonzero((excess > max(4 * noise_K, _MIN_DEFECT_K)) & ~bad)

    ends = (np.abs(frame - cv2.medianBlur(frame, 5))[rows, columns] for frame in frames[[0, -1]])
    lasting = np.minimum(*ends) > 0.5 * excess[rows, columns]
    # A pixel is stuck only if the others are not, as they are in one picture or in copies of it.
    lively = noise_K > 0.01 and np.mean(np.ptp(frames[:, ::8, ::8], axis=0) > 0) > 0.9
    stuck = (np.ptp(frames[:, rows, columns], axis=0) == 0) & lively
    padded, sharp = np.pad(mean, 2, mode="reflect"), np.zeros(len(rows), dtype=bool)
    for y, x in ((0, 1), (0, -1), (1, 0), (-1, 0)):
        own, beside, beyond = (padded[rows + 2 + n * y, columns + 2 + n * x] for n in range(3))
        step = np.abs(own - beside)
        abrupt = step > _MIN_SHARPNESS * np.abs(beside - beyond)
        sharp |= abrupt & (step > 0.7 * excess[rows, columns])
    # A fine ripple is sharp all over.
    rare = excess[rows, columns] > 3 * cv2.blur(np.minimum(excess, 1), (11, 11))[rows, columns]
    bad[rows, columns] = stuck | (lasting & sharp & rare)
    return bad


def plan_patches(bad: Mask, across: Step) -> Patches:
    """Interpolation across the coil, or else along it. Pixels deep in a bad area are left."""
    rows, columns = np.nonzero(bad)
    height, width = bad.shape
    good = np.pad(~bad, _PATCH_REACH_PX)
    reach = np.arange(1, _PATCH_REACH_PX + 1)[:, None]
    plan, planned = np.zeros((3, len(rows))), np.zeros(len(rows), dtype=bool)
    for x, y in (across, (-across[1], across[0])):
        found = [
            good[rows + _PATCH_REACH_PX + way * y, columns + _PATCH_REACH_PX + way * x]
            for way in (-reach, reach)
        ]
        back, on = (side.argmax(axis=0) + 1 for side in found)
        new = found[0].any(axis=0) & found[1].any(axis=0) & ~planned
        stride = y * width + x
        plan[:, new] = np.array([-back * stride, on * stride, back / (back + on)])[:, new]
        planned |= new
    at = np.ravel_multi_index((rows, columns), (height, width))[planned]
    first, second = at + plan[:2, planned].astype(np.intp)
    return Patches(at, first, second, plan[2, planned].astype(np.float32))


def read_places(
    pixels: Pixels, places: Places, across: Step = (0, 1), spike_K: float | None = None
) -> Pixels:
    """Frames (frame, y, x) interpolated bilinearly at places (frame or 1, place).

    NaN outside the picture. With ``spike_K``, a pixel that is NaN, or that far from the median of
    its line across the coil, is first replaced. A whole-numbered place reads that pixel alone.
    """
    _, height, width = pixels.shape
    inside = (np.abs(places.real - (width - 1) / 2) <= width / 2) & (
        np.abs(places.imag - (height - 1) / 2) <= height / 2
    )
    x, y = np.clip(places.real, 0, width - 1), np.clip(places.imag, 0, height - 1)
    left, top = x.astype(np.intp), y.astype(np.intp)
    right_share, low_share = (x - left).astype(np.float32), (y - top).astype(np.float32)
    right, down = right_share > 0, (low_share > 0) * width
    first = top * width + left
    at = np.stack([first, first + right, first + down, first + down + right], axis=1)

    corners = _take(pixels, at)
    if spike_K is not None:
        _despike(corners, pixels, at, across, spike_K)
    upper = corners[:, 0] + right_share * (corners[:, 1] - corners[:, 0])
    lower = corners[:, 2] + right_share * (corners[:, 3] - corners[:, 2])
    return np.where(inside, upper + low_share * (lower - upper), np.float32(np.nan))


def spike_limit(frames: Pixels, places: Places, across: Step, noise_K: float) -> float:
    """How far from its line's median a pixel must be to be bad: well past ripple and rounding."""
    _, height, width = frames.shape
    x = np.clip(np.rint(places.real), 0, width - 1).astype(np.intp)
    y = np.clip(np.rint(places.imag), 0, height - 1).astype(np.intp)
    lines = _lines(frames, np.arange(len(frames))[:, None], y * width + x, across)
    usual = np.quantile(np.nan_to_num(np.abs(lines[..., 3] - median(lines, -1))), 0.9, axis=1)
    return max(2.5 * float(usual.max()), 6 * noise_K, _MIN_SPIKE_K)


def pixels_under(places: Places, shape: tuple[int, ...]) -> Mask:
    """The pixels that reading at some places may touch."""
    touched = np.zeros(shape, dtype=np.uint8)
    y, x = np.rint(places.imag).astype(int), np.rint(places.real).astype(int)
    touched[y.clip(0, shape[0] - 1), x.clip(0, shape[1] - 1)] = 1
    return cv2.dilate(touched, np.ones((3, 3), np.uint8)) > 0


def without_spikes(values: Pixels, noise_K: float) -> Pixels:
    """A Hampel filter along the positions of (frame, position, line), which fills short gaps too.

    A bad pixel, or a pair, reaches three positions at most. Steps and smooth dips are kept.
    """
    limit_K = max(6 * noise_K, _MIN_SPIKE_K)
    padded = np.pad(np.where(np.isinf(values), np.nan, values), ((0, 0), (3, 3), (0, 0)), "reflect")
    # A cheap test first, which few readings fail.
    bend = 2 * values - padded[:, :-6] - padded[:, 6:]
    suspects = np.nonzero(~(np.abs(bend) < limit_K))
    frame, position, line = (index[:, None] for index in suspects)
    windows = padded[frame, position + 3 + _REACH, line]
    usual = median(windows, -1)
    departures = np.abs(windows - usual[:, None])
    good = departures[:, 3] <= limit_K + 2 * median(departures, -1)
    enough = np.isfinite(windows).sum(axis=1) > 3
    mended = values.copy()
    mended[suspects] = np.where(good | ~enough, windows[:, 3], usual)
    return mended


def _take(pixels: Pixels, at: Indices) -> Pixels:
    """(frame, ...) from indices (frame or 1, ...) into each flattened frame."""
    flat = pixels.reshape(len(pixels), -1)
    if len(at) == 1:
        return flat.take(at[0], axis=1, mode="clip")
    return np.stack([frame.take(own, mode="clip") for frame, own in zip(flat, at, strict=True)])


def _despike(corners: Pixels, pixels: Pixels, at: Indices, across: Step, spike_K: float) -> None:
    # A cheap test first, which few pixels fail. It need not mind the picture's edges.
    stride = 2 * (across[1] * pixels.shape[2] + across[0])
    bend = 2 * corners - _take(pixels, at - stride) - _take(pixels, at + stride)
    suspects = np.flatnonzero(~(np.abs(bend) < spike_K))
    frame, where = suspects // at[0].size, at.take(suspects % at.size)
    lines = _lines(pixels, frame, where, across)
    usual = median(lines, -1)
    odd = np.flatnonzero(~(np.abs(lines[:, 3] - usual) <= spike_K))
    if not odd.size:
        return
    frame, where, lines, usual = frame[odd], where[odd], lines[odd], usual[odd]
    # A pixel between a mark and the coil's edge stands out across the coil, but not along it.
    along = median(_lines(pixels, frame, where, (-across[1], across[0])), -1)
    ordinary = np.abs(lines[:, 3] - along) <= spike_K / 2
    good = np.abs(lines - usual[:, None]) <= spike_K
    nearness = np.where(good, 1 / (0.1 + _REACH**4), 0)
    total = nearness.sum(axis=1)
    mended = (nearness * np.where(good, lines, 0)).sum(axis=1) / np.where(total, total, np.nan)
    corners.put(suspects[odd], np.where(ordinary, lines[:, 3], mended))


def _lines(pixels: Pixels, frame: Indices, at: Indices, across: Step) -> Pixels:
    """Seven pixels in a line about each one, in a last axis."""
    _, height, width = pixels.shape
    y, x = np.divmod(at[..., None], width)
    rows = np.clip(y + _REACH * across[1], 0, height - 1)
    columns = np.clip(x + _REACH * across[0], 0, width - 1)
    return pixels.take((frame[..., None] * height + rows) * width + columns)


def fingerprints(pixels: Pixels) -> NDArray[np.uint64]:
    """A number for each of the frames (frame, y, x), which differs if any pixel does."""
    columns = pixels.view(np.uint32).sum(axis=1, dtype=np.uint32).astype(np.uint64)
    scrambler = np.cumprod(np.full(pixels.shape[2], 0x9E3779B97F4A7C15, dtype=np.uint64))
    return (columns * scrambler).sum(axis=1)


def repeats(prints: NDArray[np.uint64], readable: Mask, noise_K: float) -> Mask:
    """The frames that show the same picture as the last readable one before them.

    Only noise makes that a sign of a freeze: pictures without any may well be the same.

    >>> repeats(np.uint64([7, 5, 5, 0, 5, 7]), np.arange(6) != 3, 0.05).nonzero()[0].tolist()
    [2, 4]
    """
    repeated = np.zeros(len(prints), dtype=bool)
    if noise_K > _NOISELESS_K:
        repeated[np.flatnonzero(readable)[1:]] = np.diff(prints[readable]) == 0
    return repeated
