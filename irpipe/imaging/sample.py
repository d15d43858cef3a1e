"""The few frames that the tube is placed in: choosing them, and undoing the camera's movement."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from irpipe._common.arrays import Array, Indices, Mask, Pixels, nearest_chosen
from irpipe._common.signals import median
from irpipe.imaging.centreline import (
    Centreline,
    Places,
    as_places,
    between,
    resampled,
    unit_normals,
)
from irpipe.imaging.pixels import pixel_noise, read_places, subpixel_peaks

_MAX_FRAMES, _MIN_FRAMES, _REFERENCE_FRAMES = 24, 10, 16
# Large frames are sampled more sparsely, and the largest are binned, to bound time and memory.
_MAX_PIXELS, _MAX_PIXELS_A_FRAME, _MIN_LARGE_FRAMES = 16_000_000, 1_400_000, 6
# Well above noise, over more of the picture than flickering pixels cover.
_CHANGE_K, _CHANGED_SHARE = 1.0, 0.002
# A narrower picture shows neither a coil with its backdrop, nor whether it moved.
MIN_SIDE_PX = 16
# A shift smaller than this is the estimate's own error, and resampling would only blur.
_STILL_PX = 0.15
# A camera that has moved this far has left its first pose.
_MOVED_PX = 0.5
# A picture drawn without noise still has rounding.
_MIN_NOISE_K = 0.005
# A correlation that the edges of unrelated pictures do not reach. One leg of a fading U-tube
# can match the other as well as that, so it takes the second to tell the user of a move.
_MIN_CORRELATION, _SURE_CORRELATION = 0.4, 0.6
# About twenty pixels of a faint edge. A few specks of noise match each other anywhere.
_MIN_DETAIL = 50.0
# A path is compared between frames on lines that reach this far across it.
_ACROSS_PX = np.arange(-16, 17)
# A frame with this share of the best one's contrast shows the pipe well enough to set the pose.
_POSE_CONTRAST = 1 / 3
# Two frames share a pose if this much of what both show lies within a pixel.
_SAME_POSE = 0.6


@dataclass(frozen=True)
class Stabilised:
    """``frames`` (time, y, x) have no NaN, and are as the camera took them.

    ``shifts`` (time, 2) is how far each one's picture lies, in x and y, from that of the frame
    at index ``reference``. ``noise_K`` is the standard deviation of one pixel.
    """

    frames: Pixels
    shifts: Array
    reference: int
    noise_K: float

    def in_pose_of(self, frame: int) -> Pixels:
        """All frames, moved by whole pixels to the pose of one of them."""
        moves = np.round(self.shifts - self.shifts[frame])
        return np.stack([_moved(*pair) for pair in zip(self.frames, moves, strict=True)])

    def offsets_from(self, frame: int) -> Array:
        """How far each frame's picture lies from that of one of them, in x and y."""
        offsets = self.shifts - self.shifts[frame]
        return offsets * (np.hypot(*offsets.T) > _STILL_PX)[:, None]

    def in_first_pose(self) -> Indices:
        """The frames taken before the camera first moved."""
        moved = np.hypot(*(self.shifts - self.shifts[0]).T) > _MOVED_PX
        # One frame alone out of place is a failed match. The camera stays where it was knocked.
        stayed = np.append(moved[:-1] & moved[1:], moved[-1])
        return np.flatnonzero(~moved & (np.cumsum(stayed) == 0))


@dataclass(frozen=True)
class Sample:
    """Readable frames (time, y, x) in degrees C, and their indices in the recording."""

    frames: Pixels
    indices: Indices

    @property
    def binning(self) -> int:
        """The side of the blocks of pixels that ``binned`` averages."""
        wanted = int(np.ceil((self.frames[0].size / _MAX_PIXELS_A_FRAME) ** 0.5))
        return min(wanted, *self.frames.shape[1:])

    def binned(self) -> Pixels:
        side = self.binning
        if side == 1:
            return self.frames
        rows, columns = (size // side for size in self.frames.shape[1:])
        whole = self.frames[:, : rows * side, : columns * side]
        return whole.reshape(-1, rows, side, columns, side).mean(axis=(2, 4))

    def stabilised(self, *, sure: bool = False) -> Stabilised | None:
        """The binned frames with their shifts. None if they are too narrow to show any."""
        if min(self.frames.shape[1:]) // self.binning < MIN_SIDE_PX:
            return None
        frames = np.stack([_despeckled(frame) for frame in self.binned()])
        noise = max(pixel_noise(frames), _MIN_NOISE_K)
        edges = np.stack([_edges(frame, noise) for frame in frames])
        detail = edges.sum(axis=(1, 2))
        reference = _typical_frame(frames, detail)
        shifts = _shifts(edges, detail, reference, _SURE_CORRELATION if sure else _MIN_CORRELATION)
        return Stabilised(frames, shifts, reference, noise)

    def in_first_pose(self) -> Indices:
        """Which of the frames were taken before the camera first moved."""
        return self._in_first_pose

    @cached_property
    def _in_first_pose(self) -> Indices:
        stabilised = self.stabilised() if len(self.frames) > 1 else None
        return stabilised.in_first_pose() if stabilised else np.arange(len(self.frames))

    def shifts(self) -> Places:
        """How far each frame's picture lies from the first, as x + iy. 0 where nothing shows it."""
        if stabilised := self.stabilised(sure=True):
            return as_places(stabilised.offsets_from(0)) * self.binning
        return np.zeros(len(self.frames), complex)

    def around(self, places: Places, margin_px: int) -> "Sample":
        """The frames cropped to the box round some places."""
        rows, columns = (
            slice(max(int(at.min()) - margin_px, 0), int(at.max()) + margin_px)
            for at in (places.imag, places.real)
        )
        return replace(self, frames=np.ascontiguousarray(self.frames[:, rows, columns]))

    def to_binned(self, line: Centreline) -> Centreline:
        return _scaled(line, 1 / self.binning)

    def from_binned(self, line: Centreline) -> Centreline:
        """Straight sets found in the binned sample, in the recording's pixels and frames."""
        index = int(self.indices[line.frame_index])
        return replace(_scaled(line, self.binning), frame_index=index)

    def references(self, pose_index: int) -> "Sample":
        """The few that are kept, always with the frame in whose pose the tube was placed."""
        count = min(len(self.indices), _REFERENCE_FRAMES)
        kept = np.linspace(0, len(self.indices) - 1, count).round().astype(int)
        pose = np.searchsorted(self.indices, pose_index)
        kept[np.abs(kept - pose).argmin()] = pose
        return Sample(self.frames[kept], self.indices[kept])


def spread_over(times_s: Array, count: int) -> Indices:
    """Indices of ``count`` frames from the first to the last, denser early, when most changes.

    >>> spread_over(np.arange(101.0), 5).tolist()
    [0, 6, 25, 56, 100]
    """
    unused = np.ones(len(times_s), bool)
    for share in np.linspace(1, 0, min(count, len(times_s)))[::-1] ** 2:
        wanted = times_s[0] + share * (times_s[-1] - times_s[0])
        unused[np.where(unused, np.abs(times_s - wanted), np.inf).argmin()] = False
    return np.flatnonzero(~unused)


def take_sample(
    times: Array, shape: tuple[int, ...], read: Callable[[list[int]], Pixels]
) -> Sample:
    """Under half of the frames, if there are enough. ``read`` gives those at some indices.

    A second helping makes up for unreadable frames, and for a long wait before the water runs.
    """

    def readable(indices: Indices) -> Sample:
        frames = read(indices.tolist())
        known = np.array([np.isfinite(frame).any() for frame in frames])
        return Sample(frames if known.all() else frames[known], indices[known])

    total, (height, width) = len(times), shape
    affordable = max(_MAX_PIXELS // (height * width), _MIN_LARGE_FRAMES)
    count = min(max((total - 1) // 2, _MIN_FRAMES), _MAX_FRAMES, affordable)
    indices = spread_over(times, count)
    sample = readable(indices)

    others = np.setdiff1d(np.arange(total), indices)
    idle = _idle_frames(sample.frames)
    if idle > len(sample.indices) // 2:
        others = others[others > sample.indices[idle - 1]] if total > 4 * count else others[:0]
        kept = np.r_[0, idle - 1 : len(sample.indices)]
        sample = Sample(sample.frames[kept], sample.indices[kept])
    if len(sample.indices) < 0.75 * count and len(others):
        more = readable(others[spread_over(times[others], count - len(sample.indices))])
        indices, places = np.unique(np.r_[sample.indices, more.indices], return_index=True)
        sample = Sample(np.concatenate([sample.frames, more.frames])[places], indices)
    return sample


def lines_across(points: ArrayLike) -> Places:
    """(line, place): short lines across a rough path."""
    curve = resampled(as_places(points))
    return (curve[:, None] + unit_normals(curve)[:, None] * _ACROSS_PX)[::4]


def lines_through(points: ArrayLike) -> Places:
    """(line, place): short lines in every direction through points whose route is not known."""
    star = np.exp(1j * np.pi * np.arange(8) / 8)[:, None] * _ACROSS_PX
    return (as_places(points)[:, None, None] + star).reshape(-1, len(_ACROSS_PX))


def clearest_picture(frames: Pixels, lines: Places, *, last: bool = False, most: int = 5) -> Pixels:
    """The median of the few frames (frame, y, x) with most contrast along some lines.

    They all share the pose of the first frame that shows the pipe, or of the ``last``. That is
    tested here, because frames that moved too far to be matched as a whole seem not to have moved.
    """
    with np.errstate(invalid="ignore"):
        strips = read_places(frames, lines.reshape(1, -1)).reshape(-1, *lines.shape)
        spans = np.fmax.reduce(strips[..., ::2], axis=2) - np.fmin.reduce(strips[..., ::2], axis=2)
    # The root favours a frame that shows all of the pipe over one that shows a part strongly.
    contrast = np.sqrt(np.nan_to_num(spans, posinf=0)).mean(axis=1) ** 2
    anchor = np.flatnonzero(contrast >= _POSE_CONTRAST * contrast.max())[-1 if last else 0]
    contrast = np.where(_in_pose(strips, int(anchor)), contrast, -1)
    order = np.argsort(-contrast)[:most]
    chosen = order[contrast[order] >= contrast.max() / 2]
    return np.sort(frames[chosen], axis=0)[(len(chosen) - 1) // 2]


def _in_pose(strips: Pixels, anchor: int) -> Mask:
    """Which frames of strips (frame, line, place) have their edges where one of them has."""
    with np.errstate(invalid="ignore"):
        slopes = np.nan_to_num(strips[..., 2:] - strips[..., :-2], posinf=0, neginf=0)
    # Whichever way they face, since a pipe may turn from cold to warm. The root keeps something
    # hot that passes in front from outweighing the pipe.
    edges = np.sqrt(np.abs(slopes, dtype=float))
    edges -= edges.mean(axis=2, keepdims=True)
    lags = np.arange(-8, 9)
    matches = np.array([(np.roll(edges, lag, axis=2) * edges[anchor]).sum(axis=2) for lag in lags])
    weights = matches.max(axis=0).clip(0)
    agreeing = weights * (np.abs(lags[matches.argmax(axis=0)]) <= 1)
    return agreeing.sum(axis=1) >= _SAME_POSE * weights.sum(axis=1)


def _idle_frames(frames: Pixels) -> int:
    """How many frames look like the first before one does not. 0 if all do, or there are few."""
    if len(frames) < _MIN_FRAMES:
        return 0
    coarse = np.nan_to_num(frames[:, ::3, ::3], posinf=0, neginf=0).reshape(len(frames), -1)
    change = coarse - coarse[0]
    changed = np.abs(change - np.median(change, axis=1, keepdims=True)) > _CHANGE_K
    return int((changed.mean(axis=1) > _CHANGED_SHARE).argmax())


def _scaled(line: Centreline, factor: float) -> Centreline:
    if factor == 1:
        return line
    corner = 0.5 + 0.5j
    return between((line.boundaries + corner) * factor - corner, line.half_widths * factor, line)


def _despeckled(frame: Pixels) -> Pixels:
    """Replaces NaN, and specks of up to 2 x 2 pixels that stand far out of their surroundings."""
    missing = ~(np.abs(frame) < 1e4)
    if missing.any():
        level = np.median(frame[~missing]) if not missing.all() else 0
        frame = np.where(missing, np.float32(level), frame)
    smooth = cv2.medianBlur(frame, 3)
    # Beside a real edge or corner, a pixel still lies within the range of the smoothed ones.
    near = np.ones((5, 5), np.uint8)
    low, high = cv2.erode(smooth, near), cv2.dilate(smooth, near)
    allowance = 1.0 + 0.25 * (high - low)
    return np.where(missing | (frame > high + allowance) | (frame < low - allowance), smooth, frame)


def _edges(frame: Pixels, noise_K: float) -> Pixels:
    """Edge strength, compressed so that a frame matches one whose temperatures are not its own."""
    smooth = cv2.GaussianBlur(cv2.medianBlur(frame, 3), (5, 5), 0.9)
    slope = cv2.magnitude(cv2.Sobel(smooth, -1, 1, 0), cv2.Sobel(smooth, -1, 0, 1))
    # Sobel gives 8 times the slope. The floor hides noise, and patterns fixed to the sensor.
    floor = 8 * max(0.6 * noise_K, 0.02)
    return np.log(np.maximum(slope / np.float32(floor), 1))


def _typical_frame(frames: Pixels, detail: Array) -> int:
    """A frame with plenty to match, and as little as possible that the others do not show."""
    rich = np.flatnonzero(detail >= 0.6 * np.quantile(detail, 0.75))
    coarse = frames[rich, ::4, ::4]
    strange = np.minimum(np.abs(coarse - median(coarse)), 2).sum(axis=(1, 2))
    return int(rich[np.argmin(strange)])


def _shifts(edges: Pixels, detail: Array, reference: int, min_correlation: float) -> Array:
    """Partly whitened cross-correlation. Frames too blank to match take a neighbour's shift."""
    height, width = (cv2.getOptimalDFTSize(side + 16) for side in edges.shape[1:])
    # Edges that run out of the picture would otherwise match best at no shift.
    taper = np.outer(*(_taper(side) for side in edges.shape[1:]))
    padded = np.zeros((height, width), np.float32)

    def spectrum(frame: Pixels) -> NDArray[np.complex64]:
        padded[: frame.shape[0], : frame.shape[1]] = frame * taper
        return cv2.dft(padded, flags=cv2.DFT_COMPLEX_OUTPUT).view(np.complex64)[..., 0]

    # Whitening sharpens the ridge that two long parallel edges give into a peak.
    frequency = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.fftfreq(width))
    weight = frequency**2 * np.exp(-((frequency / 0.25) ** 2))
    root = np.sqrt(weight, dtype=np.float32)

    def whitened(frame: Pixels) -> NDArray[np.complex64]:
        weighted = spectrum(frame) * root
        return weighted / (np.linalg.norm(weighted) + np.float32(1e-9))

    template = np.conj(whitened(edges[reference]))

    shifts, clear = np.zeros((len(edges), 2)), np.zeros(len(edges), bool)
    for index in np.flatnonzero(detail > _MIN_DETAIL):
        product = (whitened(edges[index]) * template)[..., None].view(np.float32)
        match = cv2.idft(product, flags=cv2.DFT_REAL_OUTPUT)
        _, peak, _, (x, y) = cv2.minMaxLoc(match)
        clear[index] = peak > min_correlation
        shifts[index] = _peak_shift(match[y], x), _peak_shift(match[:, x], y)
    if not clear.any():
        return np.zeros_like(shifts)
    return shifts[nearest_chosen(clear)]


def _taper(size: int) -> Pixels:
    inside = np.minimum(np.arange(size), np.arange(size)[::-1])
    return np.clip((inside - 1) / 5, 0, 1).astype(np.float32)


def _peak_shift(ring: NDArray[Any], at: int) -> float:
    """The subpixel peak of a circular correlation near ``at``, as a signed shift."""
    place, _ = subpixel_peaks(ring.take([[at - 1], [at], [at + 1]], mode="wrap"))
    return float((at + len(ring) // 2) % len(ring) - len(ring) // 2 + place[0] - 1)


def _moved(frame: Pixels, by: Array) -> Pixels:
    if not by.any():
        return frame
    matrix = np.column_stack([np.eye(2), -by])
    moved = cv2.warpAffine(
        frame, matrix, frame.shape[::-1], flags=cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE
    )
    return np.asarray(moved, np.float32)
