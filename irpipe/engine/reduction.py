"""Passes over a session's frames: a small sample, or every frame once, reduced in its task."""

from collections.abc import Callable, Sequence
from functools import partial
from threading import Lock
from typing import Any

import numpy as np
import xarray as xr

from irpipe._common.arrays import Pixels
from irpipe.engine.cubes import Correction, correction_to, frames_per_chunk, unchanged
from irpipe.engine.job import Job
from irpipe.engine.scheduling import available_cores
from irpipe.readers.frames.camera_range import Limit, count_faults, fault_warnings, limits_of
from irpipe.readers.frames.recording import Chunk, FailedRead, Recording

# A chunk of frames to arrays whose first axis is the frame. Picklable.
Reducer = Callable[[Pixels, Correction], Sequence[np.ndarray]]
# Those arrays for many frames, and why each unreadable frame was so, by its index.
Reduced = tuple[list[np.ndarray], dict[int, str]]

# Each chunk costs a few ms in which threads wait for the GIL, so a pass takes larger ones where
# there are few cores to hold one each.
_CHUNKS_IN_MEMORY = 4


def reduce_frames(
    data: xr.Dataset,
    job: Job,
    reducer: Reducer,
    indices: Sequence[int] | None = None,
    label: str = "Reading frames",
) -> Reduced:
    """The arrays of ``reducer(pixels, correct)`` over the frames, and why any was unreadable.

    ``correct(pixels)`` is ``data.temperature_C``. It is left to the reducer because radiometry
    on every pixel costs as much as parsing it, and a reducer needs few of them. If a user's
    stage has changed the cube, the pixels come from that cube and ``correct`` does nothing.
    """
    cube, recording = data["temperature_C"], job.recording_if_open
    wanted = range(cube.shape[0]) if indices is None else indices
    scale = float(np.clip(_CHUNKS_IN_MEMORY / available_cores(), 1, 2))
    size = job.chunk_frames or frames_per_chunk(cube.shape[1:], scale)
    # A sample is split finer, so that it still spreads over the workers.
    size = size if indices is None else min(size, 4)
    one_pass = partial(_one_pass, job, size, label)

    def from_files(
        files: Recording, at: Sequence[int], reduce: Reducer, correct: Correction
    ) -> Reduced:
        # Only the pass over every frame looks for pixels that the camera cannot vouch for.
        limits = limits_of(files.camera, correct) if indices is None else ()
        (*reduced, faults), problems = one_pass(files.reader_for, at, reduce, correct, limits)
        for sentence in fault_warnings(faults, limits, lambda place: files.name_of(at[place])):
            job.warn(sentence)
        job.has_failed_reads |= any(isinstance(cause, FailedRead) for cause in problems.values())
        return reduced, problems

    if recording and (correct := correction_to(cube, recording)):
        return from_files(recording, wanted, reducer, correct)

    def reader_for(group: Sequence[int]) -> Callable[[], Chunk]:
        return partial(_from_cube, cube.data[list(group)], group)

    (*reduced, _), problems = one_pass(reader_for, wanted, reducer, unchanged, ())
    # A changed cube cannot say why a frame is empty, so the cause may be one that passes.
    job.has_failed_reads |= bool(problems)
    if recording and indices is None:
        # The camera's range is about what it recorded, so the files are read once more for that.
        numbers = cube.coords.get("frame_number", recording.numbers)
        in_cube = np.flatnonzero(np.isin(recording.numbers, numbers)).tolist()
        _, causes = from_files(recording, in_cube or range(len(recording)), _nothing, unchanged)
        by_number = {recording.numbers[at]: cause for at, cause in causes.items()}
        if len(numbers) == len(cube):
            problems = {at: by_number.get(int(numbers[at]), why) for at, why in problems.items()}
    return reduced, problems


def sample_frames(data: xr.Dataset, job: Job, indices: Sequence[int]) -> Pixels:
    """A few whole frames of ``data.temperature_C``. Unreadable ones are NaN."""
    (frames,), _ = reduce_frames(data, job, _whole, indices, "Sampling frames")
    return frames


def _one_pass(
    job: Job,
    size: int,
    label: str,
    reader_for: Callable[[Sequence[int]], Callable[[], Chunk]],
    wanted: Sequence[int],
    reducer: Reducer,
    correct: Correction,
    limits: Sequence[Limit],
) -> Reduced:
    """The reducer's arrays, with the counts of pixels past the limits as the last."""
    groups = [wanted[start : start + size] for start in range(0, len(wanted), size)]
    tasks = [partial(_reduce, reader_for(group), reducer, correct, limits) for group in groups]
    joined: list[np.ndarray] = []
    problems: dict[int, str] = {}
    lock = Lock()

    def keep(index: int, outcome: Reduced) -> None:
        parts, causes = outcome
        with lock:
            if not joined:
                joined.extend(np.empty((len(wanted), *p.shape[1:]), p.dtype) for p in parts)
            for whole, part in zip(joined, parts, strict=True):
                whole[index * size : (index + 1) * size] = part
            problems.update({int(groups[index][place]): cause for place, cause in causes.items()})

    job.compute(tasks, label, keep)
    return joined, dict(sorted(problems.items()))


def _nothing(pixels: Pixels, correct: Correction) -> list[Pixels]:
    return []


def _whole(pixels: Pixels, correct: Correction) -> list[Pixels]:
    return [correct(pixels)]


def _reduce(
    read: Callable[[], Chunk],
    reducer: Reducer,
    correct: Correction,
    limits: Sequence[Limit],
) -> Reduced:
    pixels, problems = read()
    faults = count_faults(pixels, limits)
    return [*reducer(pixels, correct), faults], problems


def _from_cube(part: Any, indices: Sequence[int]) -> Chunk:
    # Already inside a task, so there is nothing to gain from more threads.
    values = part.compute(scheduler="synchronous") if hasattr(part, "compute") else part
    pixels = np.array(values, dtype=np.float32)
    empty = np.flatnonzero(np.isnan(pixels).all(axis=(1, 2))).tolist()
    return pixels, {place: f"frame {indices[place]} has no pixels" for place in empty}
