"""Makes a sample of frames comparable: mends bad pixels, and undoes the camera's movement."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Array, Indices, Pixels, nearest_chosen
from irpipe.imaging.pixels import median, pixel_noise, subpixel_peaks

# A shift smaller than this is the estimate's own error, and resampling would only blur.
_STILL_PX = 0.15
# A camera that has moved this far has left its first pose.
_MOVED_PX = 0.5
# A picture drawn without noise still has rounding.
_MIN_NOISE_K = 0.005
# A correlation that the edges of unrelated pictures do not reach. One leg of a fading U-tube
# can match the other as well as that, so it takes the second to tell the user of a move.
MIN_CORRELATION, SURE_CORRELATION = 0.4, 0.6
# About twenty pixels of a faint edge. A few specks of noise match each other anywhere.
_MIN_DETAIL = 50.0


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


def stabilise(sample: Pixels, min_correlation: float = MIN_CORRELATION) -> Stabilised:
    """Takes frames (time, y, x) in order of time, each with at least one finite pixel."""
    frames = np.stack([_despeckled(frame) for frame in sample])
    noise = max(pixel_noise(frames), _MIN_NOISE_K)
    edges = np.stack([_edges(frame, noise) for frame in frames])
    detail = edges.sum(axis=(1, 2))
    reference = _typical_frame(frames, detail)
    return Stabilised(frames, _shifts(edges, detail, reference, min_correlation), reference, noise)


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
