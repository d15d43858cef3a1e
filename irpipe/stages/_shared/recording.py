"""Finds and indexes the frames of a session."""

from dataclasses import replace
from pathlib import Path

from irpipe.engine.job import Job
from irpipe.readers.frames.formats import NoFramesError, UnreadFramesError, open_recording
from irpipe.readers.frames.packed import PACKED_NAME
from irpipe.readers.frames.recording import Overrides, Recording
from irpipe.settings.usage import noting_reads


def session_recording(job: Job) -> Recording:
    """The session's frames, indexed. Call it through ``job.once``."""
    settings = job.settings
    # Only some FLIR files use these, so here they must not count as read.
    with noting_reads(None):
        parts = settings.camera, settings.surface
        given = {k: v for part in parts for k, v in part.model_dump(exclude_none=True).items()}
    true = {key: value for key, value in given.items() if not key.startswith("planck")}
    overrides = replace(settings.frames.overrides(), optics=true)
    # Read in any case: a cube that is given overrules it on purpose, which needs no warning.
    path = settings.frames.path
    if job.frames is not None:
        from irpipe.readers.frames.arrays import open_cube

        return open_cube(job.frames, overrides)
    try:
        recording = _named_recording(job, path, overrides)
    except NoFramesError:
        # `irpipe pack` leaves this, so that the frames can be deleted.
        if not (job.folder / PACKED_NAME).is_file():
            raise
        recording = open_recording(job.folder / PACKED_NAME, overrides)
    job.reads(recording.files)
    return recording


def _named_recording(job: Job, named: str | None, overrides: Overrides) -> Recording:
    """What frames.path names; else what is in frames/; else what is in the session's folder."""
    settings = job.settings
    with noting_reads(None):
        given = (*settings.log.paths, settings.thermocouples.calibration)
    tables = [job.path(path) for path in given if path]

    def opened(path: Path) -> Recording:
        skip = [table.name for table in tables if table.parent == path]
        return open_recording(path, overrides, session=job.folder, skip=skip)

    if named is not None:
        return opened(job.path(named))
    unread = []
    for name in ("frames", "Frames", "FRAMES", ""):
        try:
            return opened(job.folder / name)
        except NoFramesError as error:
            unread += [error] if isinstance(error, UnreadFramesError) else []
    if unread:
        raise unread[0]
    raise NoFramesError(
        f"{job.folder}: no frames found. Put the camera's files in {job.folder / 'frames'}, or say "
        "where they are with frames.path in session.yaml."
    )
