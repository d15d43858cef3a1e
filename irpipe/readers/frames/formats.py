"""Decides what a file or folder of frames holds, and opens it. Readers are imported on demand."""

import fnmatch
import os
import re
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from irpipe._common.limits import MAX_FRAMES
from irpipe._common.words import listed
from irpipe.errors import InputError
from irpipe.readers.frames.names import Series, group_names, lone_file
from irpipe.readers.frames.recording import Chunk, ChunkReader, Recording
from irpipe.readers.frames.units import UNIT_NAMES, Unit, from_celsius, to_celsius

_TEXT = (".csv", ".tsv", ".txt", ".asc", ".dat")
FILMS = (".seq", ".csq")
STILLS = (".fff", ".img", ".jpg", ".jpeg", ".rjpg")
PACKED = (".h5", ".hdf5")
_KINDS = "irpipe reads CSV frames, FLIR SEQ, CSQ, FFF and radiometric JPEG, and its own .h5 cubes."
_SIDECAR = re.compile(r"(?<![a-z])stat(s|istics)[^a-z]*\.\w+$|^log\.\w+$", re.IGNORECASE)


class NoFramesError(InputError):
    """There is nothing at the path that could be a recording."""


def open_recording(
    path: Path,
    units: Unit | None = None,
    *,
    session: Path | None = None,
    skip: Collection[str] = (),
) -> Recording:
    """The one recording in a file, in a folder, or among the files that a pattern matches.

    ``units`` overrides the unit of CSV frames. Messages give paths as the ``session`` folder's
    session.yaml would. ``skip`` names files in the folder that are known to be something else.
    """
    try:
        if path.is_file():
            return _open(lone_file(path.parent, path.name), units)
        if path.is_dir():
            return _open(_only_recording(path, None, session, skip), units)
        if re.search(r"[*?[]", path.name) and path.parent.is_dir():
            return _open(_only_recording(path.parent, path.name, session, skip), units)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    raise NoFramesError(f"{path}: no such file or folder. Check the path of the frames.")


def find_recordings(folder: Path) -> list[Series]:
    """The recordings directly in a folder, longest first, each with its ``selector`` and ``files``.

    Logs, sidecars and thumbnails are passed over. So is a single picture beside a recording of
    many, and a packed cube beside the files that it could have been made from.
    """
    return _recordings(folder, _file_names(folder))


def _file_names(folder: Path) -> list[str]:
    names = []
    try:
        with os.scandir(folder) as entries:
            for entry in entries:
                # A broken link is kept: it is a lost frame, and has to be reported as one.
                kept = entry.is_file() or (entry.is_symlink() and not Path(entry).exists())
                if kept and not entry.name.startswith((".", "~$")):
                    names.append(entry.name)
                # Each frame may have a sidecar and a thumbnail.
                if len(names) > 3 * MAX_FRAMES:
                    raise _too_many(folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}).") from error
    return sorted(names)


def _recordings(folder: Path, names: list[str]) -> list[Series]:
    found = [series for series in _text_series(folder, names) if _holds_frames(series)]
    found += [lone_file(folder, name) for name in _of_kind(names, FILMS)]
    # FLIR's programs use many suffixes, so any other file is judged by its first bytes.
    if stills := [name for name in names if not name.lower().endswith(_TEXT + FILMS + PACKED)]:
        from irpipe.readers.frames.flir.recording import is_radiometric

        found += group_names(folder, [name for name in stills if is_radiometric(folder / name)])
    films = [series for series in found if _has_many_frames(series)]
    packed = [lone_file(folder, name) for name in _of_kind(names, PACKED)]
    if films:
        # Rec-19_0.csv beside Rec-18_*.csv is a second recording, however short.
        patterns = {re.sub(r"\d+", "", series.names[0]) for series in films}
        found = [series for series in found if re.sub(r"\d+", "", series.names[0]) in patterns]
    return sorted(found if films or not packed else packed, key=lambda series: -len(series.names))


def _of_kind(names: list[str], suffixes: tuple[str, ...]) -> list[str]:
    return [name for name in names if name.lower().endswith(suffixes)]


def _text_series(folder: Path, names: list[str]) -> list[Series]:
    found = group_names(folder, _of_kind(names, _TEXT))
    return [series for series in found if not _SIDECAR.search(series.names[0])]


def _holds_frames(series: Series) -> bool:
    """Whether some file of a series begins like a frame. It may still prove damaged."""
    from irpipe.readers.frames.csv.buffer import Span
    from irpipe.readers.frames.csv.survey import read_opening

    for index in dict.fromkeys(np.linspace(0, len(series.names) - 1, 12).astype(int)):
        try:
            opening = read_opening(Span(str(series.folder / series.names[index])))
        except InputError:
            continue
        if opening.dialect.columns > 1 and len(opening.rows) > 1:
            return True
    return False


def _has_many_frames(series: Series) -> bool:
    if len(series.names) > 1 or _of_kind([series.names[0]], FILMS):
        return True
    from irpipe.readers.frames.csv.stack import find_stack

    return bool(_of_kind([series.names[0]], _TEXT)) and find_stack(series.files[0]) is not None


def _only_recording(
    folder: Path, pattern: str | None, session: Path | None, skip: Collection[str]
) -> Series:
    names = [name for name in _file_names(folder) if name not in skip]
    if pattern is not None:
        matches = re.compile(fnmatch.translate(pattern), re.IGNORECASE).match
        names = list(filter(matches, names))
    found = _recordings(folder, names)
    # "frame_*.csv" also matches "frame_1 - Copy.csv", but it is the name of only one series.
    found = [series for series in found if series.selector == pattern] or found
    if len(found) > 1:
        place = folder / found[0].selector
        example = place.relative_to(session) if session and place.is_relative_to(session) else place
        counted = [s.selector + f" ({len(s.names)} files)" * (len(s.names) > 1) for s in found]
        raise InputError(
            f"{folder}: holds {len(found)} recordings, {listed(counted)}. Choose one "
            f"{'with frames.path in session.yaml' if session else 'by its path'}, "
            f'as in "{example.as_posix()}".'
        )
    if not found and folder != session:
        # Numbered files that do not begin like frames are opened, to say what is wrong with them.
        found = [s for s in _text_series(folder, names) if re.search(r"\d", s.names[0])]
    if found:
        return max(found, key=lambda series: len(series.names))
    wanted = "here" if pattern is None else f"match {pattern}"
    raise NoFramesError(f"{folder}: no frames {wanted}. {_KINDS}")


def _open(series: Series, units: Unit | None) -> Recording:
    if len(series.names) > MAX_FRAMES:
        raise _too_many(series.folder)
    series.check_order()
    first = series.folder / series.names[0]
    suffix = first.suffix.lower()
    if suffix in PACKED:
        from irpipe.readers.frames.packed.recording import open_packed

        return _in_units(open_packed(first), units)
    if suffix not in _TEXT:
        from irpipe.readers.frames.flir.recording import is_radiometric, open_flir

        if suffix in STILLS or is_radiometric(first):
            return _in_units(open_flir(series.files, series.numbers), units)
    from irpipe.readers.frames.csv.recording import open_csv

    return open_csv(series, units)


def _in_units(recording: Recording, units: Unit | None) -> Recording:
    """Applies ``units`` to a recording that is in Celsius already: a FLIR file, or a cube."""
    was, reader_for = recording.read_as, recording.reader_for
    if units is None or units == (was or "C"):
        return recording
    if was is None:
        remark = f"units is {units}, but FLIR's own files have no unit to set, so it was not used."
    else:
        remark = (
            f"units is {units}, but the frames in {recording.path.name} were packed as "
            f"{UNIT_NAMES[was]}. They were read as {UNIT_NAMES[units]}; leave units out to go by "
            "the cube."
        )
        recording = replace(
            recording, reader_for=lambda indices: partial(_reread, reader_for(indices), was, units)
        )
    return replace(recording, warnings=(*recording.warnings, remark))


def _reread(read: ChunkReader, was: Unit, unit: Unit) -> Chunk:
    pixels, problems = read()
    from_celsius(pixels, was)
    to_celsius(pixels, unit)
    return pixels, problems


def _too_many(folder: Path) -> InputError:
    return InputError(f"{folder}: holds over {MAX_FRAMES:,} frames. Split the recording.")
