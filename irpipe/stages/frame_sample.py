"""The few frames that registration looks at, and the reference frames kept in the results."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from irpipe.arrays import Array, Indices, Pixels
from irpipe.imaging.layout import Layout
from irpipe.job import Job
from irpipe.labels import labelled
from irpipe.reduction import sample_frames

_MOST_FRAMES, _FEWEST_FRAMES, _REFERENCE_FRAMES = 24, 10, 16
# Large frames are sampled more sparsely, and the largest are binned, to bound time and memory.
_MOST_PIXELS, _MOST_PIXELS_A_FRAME, _FEWEST_LARGE_FRAMES = 16_000_000, 1_400_000, 6


@dataclass(frozen=True)
class Sample:
    """Readable frames (time, y, x) in degrees C, and their indices in the recording."""

    frames: Pixels
    indices: Indices

    @property
    def binning(self) -> int:
        """The side of the blocks of pixels that ``binned`` averages."""
        wanted = int(np.ceil((self.frames[0].size / _MOST_PIXELS_A_FRAME) ** 0.5))
        return min(wanted, *self.frames.shape[1:])

    def binned(self) -> Pixels:
        side = self.binning
        if side == 1:
            return self.frames
        rows, columns = (size // side for size in self.frames.shape[1:])
        whole = self.frames[:, : rows * side, : columns * side]
        return whole.reshape(-1, rows, side, columns, side).mean(axis=(2, 4))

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
    """Under half of the frames, if there are enough. Unreadable ones are made up for, once."""
    total, height, width = data["temperature_C"].shape
    affordable = max(_MOST_PIXELS // (height * width), _FEWEST_LARGE_FRAMES)
    count = min(max((total - 1) // 2, _FEWEST_FRAMES), _MOST_FRAMES, affordable)
    times = np.asarray(data["time"], dtype=float)
    indices = spread_over(times, count)
    sample = _readable(data, job, indices)

    lacking, others = len(indices) - len(sample.indices), np.setdiff1d(np.arange(total), indices)
    if lacking > len(indices) // 4 and len(others):
        more = _readable(data, job, others[spread_over(times[others], count)])
        indices, places = np.unique(np.r_[sample.indices, more.indices], return_index=True)
        sample = Sample(np.concatenate([sample.frames, more.frames])[places], indices)
    return sample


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
