"""The `load` stage: a session's frames as a lazy cube."""

import numpy as np
import xarray as xr

from irpipe._common.labels import working
from irpipe.engine.cubes import frame_times, lazy_cube
from irpipe.engine.job import Job
from irpipe.engine.reduction import Source, unchanged
from irpipe.engine.registry import stage
from irpipe.errors import InputError
from irpipe.readers.frames.packed import PACKED_NAME, open_packed
from irpipe.readers.frames.recording import Recording, describe_recording
from irpipe.stages._shared.recording import session_recording


def _only_packed(job: Job, recording: Recording) -> list[str]:
    """A warning where some frames were deleted after packing, and the rest would pass for all."""
    cube = job.folder / PACKED_NAME
    if cube in recording.files or not cube.is_file():
        return []
    try:
        packed = open_packed(cube)
    except InputError:
        return []
    at = int(np.searchsorted(packed.numbers, recording.numbers[0]))
    is_same = at < len(packed) and packed.name_of(at) == recording.name_of(0)
    if not is_same or len(packed) <= len(recording):
        return []
    return [
        f"{PACKED_NAME} holds {len(packed):,} frames, but the {len(recording):,} left in "
        f"{recording.path.name} were used, with times counted from {recording.name_of(0)}. "
        f"To use them all, set frames.path to {PACKED_NAME}."
    ]


@stage("load", gives=("exported_C", "temperature_C"), uses=(session_recording,))
def load(data: xr.Dataset, job: Job) -> xr.Dataset:
    """Every frame, unread, with its time on the log's clock where ``start_s`` gives that."""
    recording = job.once(session_recording)
    frames = job.settings.frames
    times_s, remarks = frame_times(recording, frames.rate_hz)
    if times_s is None:
        raise job.refusal(
            f"frames.rate_hz is missing, and the frames in {recording.path.name} carry no usable "
            "times. Add the frames a second, as in `frames: {rate_hz: 6}`."
        )
    for sentence in (*recording.warnings, *remarks, *_only_packed(job, recording)):
        job.warn(sentence)
    for key, sentence in recording.assumptions.items():
        if getattr(frames, key) is None:
            job.assume(sentence, f"frames.{key}")
    job.readings.append((recording.path.name, describe_recording(recording, times_s)))
    start_s = frames.start_s if isinstance(frames.start_s, float) else 0.0
    cube = lazy_cube(recording, times_s + start_s, job.chunk_frames)
    job.handed_on[Source] = Source(recording, unchanged, cube.data.name)
    started = recording.started.isoformat() if recording.started else ""
    ahead_s = np.nan if recording.utc_offset_s is None else float(recording.utc_offset_s)
    return data.assign(
        exported_C=cube,
        temperature_C=cube.assign_attrs(long_name="Temperature"),
        camera_started=working((), started, "1", "The first frame's time by the camera's clock"),
        camera_utc_offset_s=working((), ahead_s, "s", "How far that clock is ahead of UTC"),
    )
