"""The `load` stage: a session's frames as a lazy cube."""

import xarray as xr

from irpipe.cubes import frame_times, lazy_cube
from irpipe.job import Job
from irpipe.readers.frames import open_recording
from irpipe.readers.recording import Recording
from irpipe.reduction import Source, unchanged
from irpipe.registry import stage


def session_recording(job: Job) -> Recording:
    """The session's frames, indexed. Call it through ``job.once``."""
    frames = job.settings.frames
    recording = open_recording(job.path(frames.path or "frames"), frames.units)
    job.reads(recording.files)
    return recording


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
    for sentence in (*recording.warnings, *remarks):
        job.warn(sentence)
    start_s = frames.start_s if isinstance(frames.start_s, float) else 0.0
    cube = lazy_cube(recording, times_s + start_s, job.chunk_frames)
    job.handed_on[Source] = Source(recording, unchanged, cube.data.name)
    return data.assign(exported_C=cube, temperature_C=cube.assign_attrs(long_name="Temperature"))
