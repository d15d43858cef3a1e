"""Passes over a session's frames: a small sample, or every frame once, reduced in its task."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from threading import Lock
from typing import Any

import numpy as np
import xarray as xr

from irpipe._common.arrays import Pixels
from irpipe.engine.job import Job
from irpipe.engine.scheduling import available_cores
from irpipe.readers.frames.camera_range import Limit, count_faults, fault_warnings, limits_of
from irpipe.readers.frames.recording import Chunk, Recording

# Exported temperatures to true ones, pixel by pixel, for an array of any shape. Picklable.
Correction = Callable[[Pixels], Pixels]
# A chunk of frames to arrays whose first axis is the frame. Picklable.
Reducer = Callable[[Pixels, Correction], Sequence[np.ndarray]]

# A chunk is small, to keep memory flat. But each costs a few ms in which threads wait for the GIL,
# so in a pass it is larger where there are few cores to hold one each.
_CHUNK_PIXELS = 24 * 320 * 240
_CHUNKS_IN_MEMORY = 4


def unchanged(pixels: Pixels) -> Pixels:
    return pixels


@dataclass(frozen=True)
class Source:
    """Says that the cube with this dask name is the recording, with a correction applied."""

    recording: Recording
    correction: Correction
    cube_name: str

    def describes(self, cube: xr.DataArray) -> bool:
        """False once a stage has changed the cube."""
        return getattr(cube.data, "name", None) == self.cube_name


def frames_per_chunk(shape: tuple[int, ...], scale: float = 1) -> int:
    return int(np.clip(scale * _CHUNK_PIXELS // (shape[0] * shape[1]), 1, 64))


def reduce_frames(
    data: xr.Dataset,
    job: Job,
    reducer: Reducer,
    indices: Sequence[int] | None = None,
    label: str = "Reading frames",
) -> tuple[list[np.ndarray], dict[int, str]]:
    """The arrays of ``reducer(pixels, correct)`` over the frames, and why any was unreadable.

    ``correct(pixels)`` is ``data.temperature_C``. It is left to the reducer because radiometry
    on every pixel costs as much as parsing it, and a reducer needs few of them. If a user's
    stage has changed the cube, the pixels come from that cube and ``correct`` does nothing.
    """
    cube = data["temperature_C"]
    wanted = range(cube.shape[0]) if indices is None else indices
    scale = float(np.clip(_CHUNKS_IN_MEMORY / available_cores(), 1, 2))
    size = job.chunk_frames or frames_per_chunk(cube.shape[1:], scale)
    # A sample is split finer, so that it still spreads over the workers.
    size = size if indices is None else min(size, 4)
    groups = [wanted[start : start + size] for start in range(0, len(wanted), size)]

    source = job.handed_on.get(Source)
    readers: list[Callable[[], Chunk]]
    if source is not None and source.describes(cube):
        correct = source.correction
        readers = [source.recording.reader_for(group) for group in groups]
    else:
        correct = unchanged
        readers = [partial(_from_cube, cube.data[list(group)], group) for group in groups]

    # Only the pass over every frame looks for pixels that the camera cannot vouch for.
    recording = source.recording if source and source.describes(cube) and indices is None else None
    limits = limits_of(recording.camera, correct) if recording else ()
    tasks = [partial(_reduce, read, reducer, correct, limits) for read in readers]
    joined: list[np.ndarray] = []
    problems: dict[int, str] = {}
    lock = Lock()

    def keep(index: int, outcome: tuple[list[np.ndarray], dict[int, str]]) -> None:
        parts, causes = outcome
        with lock:
            if not joined:
                joined.extend(np.empty((len(wanted), *p.shape[1:]), p.dtype) for p in parts)
            for whole, part in zip(joined, parts, strict=True):
                whole[index * size : (index + 1) * size] = part
            problems.update({int(groups[index][place]): cause for place, cause in causes.items()})

    job.compute(tasks, label, keep)
    *reduced, faults = joined
    if recording:
        for sentence in fault_warnings(faults, limits, recording.name_of):
            job.warn(sentence)
    return reduced, dict(sorted(problems.items()))


def sample_frames(data: xr.Dataset, job: Job, indices: Sequence[int]) -> Pixels:
    """A few whole frames of ``data.temperature_C``. Unreadable ones are NaN."""
    (frames,), _ = reduce_frames(data, job, _whole, indices, "Sampling frames")
    return frames


def _whole(pixels: Pixels, correct: Correction) -> list[Pixels]:
    return [correct(pixels)]


def _reduce(
    read: Callable[[], Chunk],
    reducer: Reducer,
    correct: Correction,
    limits: Sequence[Limit],
) -> tuple[list[np.ndarray], dict[int, str]]:
    pixels, problems = read()
    faults = count_faults(pixels, limits)
    return [*reducer(pixels, correct), faults], problems


def _from_cube(part: Any, indices: Sequence[int]) -> Chunk:
    # Already inside a task, so there is nothing to gain from more threads.
    values = part.compute(scheduler="synchronous") if hasattr(part, "compute") else part
    pixels = np.array(values, dtype=np.float32)
    empty = np.flatnonzero(np.isnan(pixels).all(axis=(1, 2))).tolist()
    return pixels, {place: f"frame {indices[place]} has no pixels" for place in empty}
