"""Tells what kind of file each one is, and finds the recordings among those of a folder."""

import fnmatch
import os
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from irpipe._common.limits import MAX_FRAMES
from irpipe._common.words import listed
from irpipe.errors import InputError
from irpipe.readers.frames.names import Series, group_names, lone_file, too_many
from irpipe.readers.frames.unread import first_unread

FILMS = (".seq", ".csq")
PACKED = (".h5", ".hdf5")
_TEXT = (".csv", ".tsv", ".txt", ".asc", ".dat")
_ARRAYS = (".tif", ".tiff", ".npy", ".npz", ".mat", ".nc", ".nc4", ".cdf", ".hdf", ".he5", *PACKED)
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_KINDS = (
    "irpipe reads CSV frames, FLIR SEQ, CSQ, FFF and radiometric JPEG, TIFF, NPY, NPZ, MAT, HDF5, "
    "NetCDF and workbooks."
)
_ONE_A_ROW = (
    "For a table with a frame in each row, give its own name as the path, and frames.shape."
)
_SIDECAR = re.compile(
    r"(?<![a-z])stat(s|istics)[^a-z]*\.\w+$|^log\.\w+$|^results\.nc$", re.IGNORECASE
)


class NoFramesError(InputError):
    """There is nothing at the path that could be a recording."""


class UnreadFramesError(NoFramesError):
    """There are only files of a format that irpipe does not read, which the message names."""


def kind_of(file: Path) -> str | None:
    """``flir``, ``packed``, ``arrays``, ``workbook`` or ``text``. FLIR's files go by content."""
    from irpipe.readers.frames.flir.recording import is_radiometric

    suffix = file.suffix.lower()
    if is_radiometric(file):
        return "flir"
    if suffix in PACKED:
        from irpipe.readers.frames.packed.recording import is_packed

        return "packed" if is_packed(file) else "arrays"
    kinds = {"arrays": _ARRAYS, "workbook": _WORKBOOKS, "text": _TEXT}
    return next((kind for kind, suffixes in kinds.items() if suffix in suffixes), None)


def find_recordings(folder: Path) -> list[Series]:
    """The recordings directly in a folder, longest first, each with its ``selector`` and ``files``.

    Logs, sidecars and thumbnails are passed over. So is a single picture beside a recording of
    many, and a packed cube beside the files that it could have been made from.
    """
    return _recordings(folder, _file_names(folder), is_shaped=False)


def only_recording(
    folder: Path,
    pattern: str | None,
    session: Path | None,
    skip: Collection[str],
    shape: tuple[int, int] | None,
) -> tuple[Series, list[str]]:
    """The one recording there, and the other files in words. Refuses none, or several."""
    names = [name for name in _file_names(folder) if name not in skip]
    if pattern is not None:
        matches = re.compile(fnmatch.translate(pattern), re.IGNORECASE).match
        names = list(filter(matches, names))
    found = _recordings(folder, names, shape is not None)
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
        # Files that do not begin like frames are opened, to say what is wrong with them.
        found = [s for s in _series(folder, names, _TEXT) if re.search(r"\d", s.names[0])]
        found += _series(folder, names, _ARRAYS)
    if not found:
        if unread := first_unread(folder, names, with_pictures=folder != session):
            raise UnreadFramesError(f"{folder}: no frames that irpipe reads. {unread}")
        wanted = "here" if pattern is None else f"match {pattern}"
        mend = f" {_ONE_A_ROW}" * bool(_of_kind(names, _TEXT))
        raise NoFramesError(f"{folder}: no frames {wanted}. {_KINDS}{mend}")
    series = max(found, key=lambda series: len(series.names))
    series = replace(series, warnings=(*series.warnings, *_unnumbered(series, names)))
    others = set(names).difference(series.names) if folder != session else set()
    suffixes = Counter(name.rpartition(".")[2] for name in sorted(others))
    in_words = [f"{count:,} .{suffix} files" for suffix, count in suffixes.items() if count > 2]
    return series, in_words + sorted(n for n in others if suffixes[n.rpartition(".")[2]] <= 2)


def _unnumbered(series: Series, names: list[str]) -> list[str]:
    """Many programs number only from their second file on: a.csv, a (1).csv, a (2).csv."""
    plain = re.sub(r"[ _-]*\(?\d+\)?(?=\.\w+$)", "", series.names[0])
    if len(series.names) < 2 or series.numbers[0] == 0 or plain not in {*names} - {*series.names}:
        return []
    return [
        f"{plain} has no number, and was left out of {series.selector}. If it is the first frame, "
        f"name it as they are, with the number {series.numbers[0] - 1}."
    ]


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
                    raise too_many(folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}).") from error
    return sorted(names)


def _recordings(folder: Path, names: list[str], is_shaped: bool) -> list[Series]:
    """A camera's own files come before arrays, which are often made from them, or are logs."""
    found = _from_cameras(folder, names, is_shaped)
    if not any(series.is_film for series in found):
        packed = [name for name in _of_kind(names, PACKED) if kind_of(folder / name) == "packed"]
        arrays = _from_arrays(folder, [name for name in names if name not in packed])
        if any(series.is_film for series in arrays):
            found = arrays
        else:
            found = [lone_file(folder, name) for name in packed] or found or arrays
        found = found or _from_workbooks(folder, names)
    if films := [series for series in found if series.is_film]:
        # Rec-19_0.csv beside Rec-18_*.csv is a second recording, however short.
        patterns = {re.sub(r"\d+", "", series.names[0]) for series in films}
        found = [series for series in found if re.sub(r"\d+", "", series.names[0]) in patterns]
    return sorted(found, key=lambda series: -len(series.names))


def _from_cameras(folder: Path, names: list[str], is_shaped: bool) -> list[Series]:
    from irpipe.readers.frames.csv.buffer import Span
    from irpipe.readers.frames.csv.stack import find_stack
    from irpipe.readers.frames.csv.survey import holds_frame

    found = [lone_file(folder, name, is_film=True) for name in _of_kind(names, FILMS)]
    # FLIR's programs use many suffixes, so any other file is judged by its first bytes.
    others = [name for name in names if not name.lower().endswith(_TEXT + FILMS + _ARRAYS)]
    found += group_names(folder, [name for name in others if kind_of(folder / name) == "flir"])
    for series in _series(folder, names, _TEXT):
        if any(holds_frame(Span(str(file)), is_shaped) for file in _sample(series, 12)):
            is_stack = len(series.names) == 1 and find_stack(Span(str(series.files[0])))
            found.append(replace(series, is_stack=bool(is_stack)))
        elif kind_of(series.folder / series.names[0]) == "flir":
            found.append(series)
    return found


def _from_arrays(folder: Path, names: list[str]) -> list[Series]:
    found = []
    for series in _series(folder, names, _ARRAYS):
        from irpipe.readers.frames.arrays.recording import dimensions_in

        dimensions = max(map(dimensions_in, _sample(series, 3)))
        if dimensions == 3:
            found += [lone_file(folder, name, is_film=True) for name in series.names]
        elif dimensions == 2:
            found.append(series)
    return found


def _from_workbooks(folder: Path, names: list[str]) -> list[Series]:
    found = []
    for series in _series(folder, names, _WORKBOOKS):
        from irpipe.readers.frames.csv.workbook import holds_frames

        if any(map(holds_frames, _sample(series, 3))):
            found.append(series)
    return found


def _of_kind(names: list[str], suffixes: tuple[str, ...]) -> list[str]:
    return [name for name in names if name.lower().endswith(suffixes)]


def _series(folder: Path, names: list[str], suffixes: tuple[str, ...]) -> list[Series]:
    found = group_names(folder, _of_kind(names, suffixes))
    return [series for series in found if not _SIDECAR.search(series.names[0])]


def _sample(series: Series, most: int) -> list[Path]:
    places = dict.fromkeys(np.linspace(0, len(series.names) - 1, most).astype(int).tolist())
    return [series.folder / series.names[place] for place in places]
