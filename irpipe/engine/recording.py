"""Finds and indexes the frames of a session, and tells later whether they are still the same."""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from irpipe.readers.frames.formats import NoFramesError, UnreadFramesError, open_recording
from irpipe.readers.frames.packed import PACKED_NAME
from irpipe.readers.frames.recording import Overrides, Recording
from irpipe.settings.session import Session

_USUAL_FOLDERS = ("frames", "Frames", "FRAMES", "")


@dataclass(frozen=True)
class FrameFiles:
    """A recording's files as they were when it was opened. Comparing them opens none."""

    # Strings, since pathlib is slow on tens of thousands of frames.
    names: list[str]
    # Of each file's name, size and date.
    digest: str
    # Of the other files that had a say in which recording was found.
    neighbours: str

    @classmethod
    def now(cls, files: Iterable[Path | str], session: Session) -> "FrameFiles":
        names = list(map(str, files))
        states = (f"{name} {size_and_date(name)}" for name in names)
        return cls(names, _digest(states), _digest(_neighbours(session, names)))


def session_recording(session: Session, cube: Any = None) -> Recording:
    """The session's frames, indexed. A ``cube`` in memory stands in for its files."""
    settings = session.settings
    parts = settings.camera, settings.surface
    given = {k: v for part in parts for k, v in part.model_dump(exclude_none=True).items()}
    true = {key: value for key, value in given.items() if not key.startswith("planck")}
    overrides = replace(settings.frames.overrides(), optics=true)
    if cube is not None:
        from irpipe.readers.frames.arrays import open_cube

        return open_cube(cube, overrides)
    try:
        return _from_files(session, overrides)
    except NoFramesError:
        # `irpipe pack` leaves this, so that the frames can be deleted.
        if not (session.folder / PACKED_NAME).is_file():
            raise
        return open_recording(session.folder / PACKED_NAME, overrides)


def size_and_date(file: str | Path) -> str:
    try:
        status = os.stat(file)  # noqa: PTH116
    except OSError:
        return "unreadable"
    return f"{status.st_size} {status.st_mtime_ns}"


def _from_files(session: Session, overrides: Overrides) -> Recording:
    """What frames.path names; else what is in frames/; else what is in the session's folder."""
    unread = []
    for place in _places(session):
        try:
            skip = _tables_in(place, session)
            return open_recording(place, overrides, session=session.folder, skip=skip)
        except NoFramesError as error:
            if session.settings.frames.path is not None:
                raise
            unread += [error] if isinstance(error, UnreadFramesError) else []
    if unread:
        raise unread[0]
    raise NoFramesError(
        f"{session.folder}: no frames found. Put the camera's files in "
        f"{session.folder / 'frames'}, or say where they are with frames.path in session.yaml."
    )


def _places(session: Session) -> list[Path]:
    if (named := session.settings.frames.path) is not None:
        return [session.path(named)]
    return [session.folder / name for name in _USUAL_FOLDERS]


def _tables_in(folder: Path, session: Session) -> list[str]:
    """The files there that session.yaml names as something other than frames."""
    given = (*session.settings.log.paths, session.settings.thermocouples.calibration)
    tables = [session.path(path) for path in given if path]
    return [table.name for table in tables if table.parent == folder]


def _neighbours(session: Session, files: list[str]) -> list[str]:
    """The names in each folder that was searched, up to the one that held the recording."""
    found = [size_and_date(session.folder / PACKED_NAME)]
    for place in _places(session):
        # What does not exist may be a pattern of names.
        is_pattern = not place.exists() and session.settings.frames.path is not None
        folder = place.parent if is_pattern else place
        try:
            with os.scandir(folder) as entries:
                names = {e.name for e in entries if not (e.name.startswith(".") or e.is_dir())}
        except OSError:
            continue
        found += [str(folder), *sorted(names.difference(_tables_in(place, session)))]
        if files and Path(files[0]).parent == folder:
            break
    return found


def _digest(lines: Iterable[str]) -> str:
    return hashlib.sha256(os.fsencode("\n".join(lines))).hexdigest()
