"""The few frames that registration looks at, and the reference frames kept in the results."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Indices, Pixels
from irpipe._common.labels import labelled
from irpipe.engine.job import Job
from irpipe.engine.reduction import sample_frames
from irpipe.imaging.centreline import Layout, Places

if TYPE_CHECKING:
    from irpipe.imaging.sample import Stabilised

_MAX_FRAMES, _MIN_FRAMES, _REFERENCE_FRAMES = 24, 10, 16
# Large frames are sampled more sparsely, and the largest are binned, to bound time and memory.
_MAX_PIXELS, _MAX_PIXELS_A_FRAME, _MIN_LARGE_FRAMES = 16_000_000, 1_400_000, 6
# Well above noise, over more of the picture than flickering pixels cover.
_CHANGE_K, _CHANGED_SHARE = 1.0, 0.002
# A narrower picture shows neither a coil with its backdrop, nor whether it moved.
MIN_SIDE_PX = 16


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

    def stabilised(self, *, sure: bool = False) -> "Stabilised | None":
        """The binned frames with their shifts. None if they are too narrow to show any."""
        from irpipe.imaging.sample import MIN_CORRELATION, SURE_CORRELATION, stabilise

        frames, least = self.binned(), SURE_CORRELATION if sure else MIN_CORRELATION
        return stabilise(frames, least) if min(frames.shape[1:]) >= MIN_SIDE_PX else None

    def in_first_pose(self) -> Indices:
        """Which of the frames were taken before the camera first moved."""
        stabilised = self.stabilised() if len(self.frames) > 1 else None
        return stabilised.in_first_pose() if stabilised else np.arange(len(self.frames))

    def shifts(self) -> Places:
        """How far each frame's picture lies from the first, as x + iy. 0 where nothing shows it."""
        if stabilised := self.stabilised(sure=True):
            return stabilised.offsets_from(0) @ np.array([1, 1j]) * self.binning
        return np.zeros(len(self.frames), complex)

    def around(self, places: Places, margin_px: int) -> "Sample":
        """The frames cropped to the box round some places."""
        rows, columns = (
            slice(max(int(at.min()) - margin_px, 0), int(at.max()) + margin_px)
            for at in (places.imag, places.real)
        )
        return replace(self, frames=np.ascontiguousarray(self.frames[:, rows, columns]))

    def to_binned(self, layout: Layout) -> Layout:
        return _scaled(layout, 1 / self.binning)

    def from_binned(self, layout: Layout) -> Layout:
        """A layout found in the binned sample, in the recording's pixels and frame indices."""
        index = int(self.indices[layout.frame_index])
        return replace(_scaled(layout, self.binning), frame_index=index)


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


def take_sample(data: xr.Dataset, job: Job) -> Sample:
    """Under half of the frames, if there are enough.

    A second helping makes up for unreadable frames, and for a long wait before the water runs.
    """
    total, height, width = data["temperature_C"].shape
    affordable = max(_MAX_PIXELS // (height * width), _MIN_LARGE_FRAMES)
    count = min(max((total - 1) // 2, _MIN_FRAMES), _MAX_FRAMES, affordable)
    times = np.asarray(data["time"], dtype=float)
    indices = spread_over(times, count)
    sample = _readable(data, job, indices)

    others = np.setdiff1d(np.arange(total), indices)
    idle = _idle_frames(sample.frames)
    if idle > len(sample.indices) // 2:
        others = others[others > sample.indices[idle - 1]] if total > 4 * count else others[:0]
        kept = np.r_[0, idle - 1 : len(sample.indices)]
        sample = Sample(sample.frames[kept], sample.indices[kept])
    if len(sample.indices) < 0.75 * count and len(others):
        more = _readable(data, job, others[spread_over(times[others], count - len(sample.indices))])
        indices, places = np.unique(np.r_[sample.indices, more.indices], return_index=True)
        sample = Sample(np.concatenate([sample.frames, more.frames])[places], indices)
    return sample


def _idle_frames(frames: Pixels) -> int:
    """How many frames look like the first before one does not. 0 if all do, or there are few."""
    if len(frames) < _MIN_FRAMES:
        return 0
    coarse = np.nan_to_num(frames[:, ::3, ::3], posinf=0, neginf=0).reshape(len(frames), -1)
    change = coarse - coarse[0]
    changed = np.abs(change - np.median(change, axis=1, keepdims=True)) > _CHANGE_K
    return int((changed.mean(axis=1) > _CHANGED_SHARE).argmax())


def with_references(data: xr.Dataset, sample: Sample, pose_index: int) -> xr.Dataset:
    """Adds some of the sample to the data, always with the frame in whose pose the ROIs lie."""
    count = min(len(sample.indices), _REFERENCE_FRAMES)
    kept = np.linspace(0, len(sample.indices) - 1, count).round().astype(int)
    pose = np.searchsorted(sample.indices, pose_index)
    kept[np.abs(kept - pose).argmin()] = pose
    indices = sample.indices[kept]
    frames = labelled(("reference", "y", "x"), sample.frames[kept], "degC", "Reference frames")
    times = np.asarray(data["time"], dtype=float)[indices]
    return data.assign(reference_C=frames).assign_coords(
        reference_time_s=labelled("reference", times, "s", "Time of the reference frame"),
        reference_index=labelled("reference", indices, "1", "Index of the reference frame"),
    )


def _readable(data: xr.Dataset, job: Job, indices: Indices) -> Sample:
    frames = sample_frames(data, job, indices.tolist())
    readable = np.array([np.isfinite(frame).any() for frame in frames])
    return Sample(frames if readable.all() else frames[readable], indices[readable])


def _scaled(layout: Layout, factor: float) -> Layout:
    if factor == 1:
        return layout
    boundaries = (layout.boundaries + 0.5) * factor - 0.5
    return replace(layout, boundaries=boundaries, half_widths=layout.half_widths * factor)
