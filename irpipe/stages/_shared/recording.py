"""Finds and indexes the frames of a session."""

from contextlib import suppress
from pathlib import Path

from irpipe.engine.job import Job
from irpipe.readers.frames.formats import NoFramesError, open_recording
from irpipe.readers.frames.packed.recording import PACKED_NAME
from irpipe.readers.frames.recording import Recording


def session_recording(job: Job) -> Recording:
    """The session's frames, indexed. Call it through ``job.once``."""
    try:
        recording = _named_recording(job)
    except NoFramesError:
        # `irpipe pack` leaves this, so that the frames can be deleted.
        if not (job.folder / PACKED_NAME).is_file():
            raise
        recording = open_recording(job.folder / PACKED_NAME, job.settings.frames.units)
    job.reads(recording.files)
    return recording


def _named_recording(job: Job) -> Recording:
    """What frames.path names; else what is in frames/; else what is in the session's folder."""
    settings = job.settings
    tables = [job.path(p) for p in (*settings.log.paths, settings.thermocouples.calibration) if p]

    def opened(path: Path) -> Recording:
        skip = [table.name for table in tables if table.parent == path]
        return open_recording(path, settings.frames.units, session=job.folder, skip=skip)

    if settings.frames.path is not None:
        return opened(job.path(settings.frames.path))
    for name in ("frames", "Frames", "FRAMES"):
        with suppress(NoFramesError):
            return opened(job.folder / name)
    try:
        return opened(job.folder)
    except NoFramesError:
        raise NoFramesError(
            f"{job.folder}: no frames found. Put the CSV frames, or a SEQ or CSQ file, in "
            f"{job.folder / 'frames'}, or say where they are with frames.path in session.yaml."
        ) from None
