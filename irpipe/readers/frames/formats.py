"""Finds the recordings in a folder, and opens each with the reader for its kind of file.

A format that irpipe does not read is named as what it is.
"""

import fnmatch
import os
import re
import struct
from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from irpipe._common.limits import MAX_FRAMES
from irpipe._common.words import listed
from irpipe.errors import InputError
from irpipe.readers.frames.arrays import dimensions_in, open_arrays
from irpipe.readers.frames.csv.dialect import Span
from irpipe.readers.frames.csv.recording import holds_frames, open_csv
from irpipe.readers.frames.csv.stacks import find_stack
from irpipe.readers.frames.csv.survey import holds_frame
from irpipe.readers.frames.fff import JPEG_START, is_radiometric, segments
from irpipe.readers.frames.flir import open_flir
from irpipe.readers.frames.packed import in_units, is_packed, open_packed
from irpipe.readers.frames.recording import (
    Overrides,
    ReadFailure,
    Recording,
    check_readable,
    reading,
    spread,
)
from irpipe.readers.frames.series import Series, group_names, lone_file, too_many

# The keys that each kind of file has no use for. A packed cube stands in for any other kind.
_UNUSED = {
    "flir": ("scale_K", "offset_C", "variable", "axes"),
    "text": ("variable", "axes"),
    "workbook": ("axes",),
}

FILMS = (".seq", ".csq")
PACKED = (".h5", ".hdf5")
_TEXT = (".csv", ".tsv", ".txt", ".asc", ".dat")
_ARRAYS = (".tif", ".tiff", ".npy", ".npz", ".mat", ".nc", ".nc4", ".cdf", ".hdf", ".he5", *PACKED)
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_STILLS = (".jpg", ".jpeg", ".rjpg", ".img")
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

_EXPORT = "Export its temperatures as CSV or TIFF with {}."
_COLOURS = "It holds colours or grey levels, not temperatures. Use the camera's radiometric files."
_PICKLE = "It is never loaded, since it can run code. Save the frames with numpy.save."
_UNREAD = (
    ((".is2", ".is3", ".is5"), "a Fluke file", _EXPORT.format("SmartView")),
    ((".bmt", ".vmt"), "a Testo file", _EXPORT.format("IRSoft").replace("CSV or TIFF", "XLSX")),
    ((".irb",), "an InfraTec file", _EXPORT.format("IRBIS")),
    ((".irg",), "an InfiRay file", _EXPORT.format("the maker's program")),
    ((".six", ".svx"), "an Avio file", _EXPORT.format("InfReC Analyzer")),
    ((".ravi",), "an Optris film", _EXPORT.format("PIX Connect")),
    ((".hrv",), "a Hikmicro film", _EXPORT.format("HIKMICRO Analyzer")),
    ((".ats", ".sfmov", ".ptw"), "a FLIR science camera's film", _EXPORT.format("Research Studio")),
    ((".tmc", ".tfc"), "a TeAx film", _EXPORT.format("ThermoViewer")),
    ((".hcc",), "a Telops film", _EXPORT.format("the maker's program")),
    ((".mp4", ".avi", ".mov", ".wmv", ".mkv"), "a video", _COLOURS),
    ((".bmp", ".gif"), "a picture", _COLOURS),
    ((".png",), "a PNG picture", "If it holds 16-bit counts, save it as TIFF."),
    ((".pkl", ".pickle"), "a Python pickle", _PICKLE),
)
_APP3 = 0xE3
# Hikmicro puts its counts after the picture, and no camera's JPEG is longer than this.
_MAX_JPEG_BYTES = 20_000_000
_MAX_TRIED = 20


def open_recording(
    path: Path,
    overrides: Overrides | None = None,
    *,
    session: Path | None = None,
    skip: Collection[str] = (),
) -> Recording:
    """The one recording in a file, in a folder, or among the files that a pattern matches.

    Messages give paths as the ``session`` folder's session.yaml would. ``skip`` names files in
    the folder that are known to be something else.
    """
    overrides = overrides or Overrides()
    with reading(path):
        if path.is_file():
            return _open(lone_file(path.parent, path.name), overrides)
        if path.is_dir() or (re.search(r"[*?[]", path.name) and path.parent.is_dir()):
            folder, pattern = (path, None) if path.is_dir() else (path.parent, path.name)
            series, others = _only_recording(folder, pattern, session, skip, overrides.shape)
            recording = _open(series, overrides)
            return replace(recording, passed_over=(*recording.passed_over, *others))
    raise NoFramesError(f"{path}: no such file or folder. Check the path of the frames.")


def _open(series: Series, overrides: Overrides) -> Recording:
    series.check()
    first = series.folder / series.names[0]
    # A still that cannot be read does not show its kind, but the others of its series do.
    kind = (
        next(filter(None, map(kind_of, series.files)), None) if series.is_film else kind_of(first)
    )
    if kind == "packed":
        return in_units(open_packed(first), overrides.units)
    if kind == "flir":
        recording = in_units(open_flir(series.files, series, overrides.optics), overrides.units)
    elif kind == "arrays":
        recording = open_arrays(series, overrides)
    elif kind is None and (cause := _unread_format(first)):
        raise InputError(f"{first}: {cause}")
    else:
        recording = open_csv(series, overrides, kind == "workbook")
    if overrides.shape not in (None, recording.shape):
        raise InputError(
            f"{first}: its frames are {list(recording.shape)}, not the size that frames.shape says."
        )
    unused = [
        f"frames.{key} has no meaning for {first.name}, so it was not used."
        for key in _UNUSED.get(kind or "text", ())
        if getattr(overrides, key) is not None
    ]
    return replace(recording, warnings=(*recording.warnings, *series.warnings, *unused))


class NoFramesError(InputError):
    """There is nothing at the path that could be a recording."""


class UnreadFramesError(NoFramesError):
    """There are only files of a format that irpipe does not read, which the message names."""


def kind_of(file: Path) -> str | None:
    """``flir``, ``packed``, ``arrays``, ``workbook`` or ``text``. FLIR's files go by content."""

    suffix = file.suffix.lower()
    with suppress(ReadFailure):
        if is_radiometric(file):
            return "flir"
    if suffix in PACKED:
        return "packed" if is_packed(file) else "arrays"
    kinds = {"arrays": _ARRAYS, "workbook": _WORKBOOKS, "text": _TEXT}
    return next((kind for kind, suffixes in kinds.items() if suffix in suffixes), None)


def find_recordings(folder: Path) -> list[Series]:
    """The recordings directly in a folder, longest first, each with its ``selector`` and ``files``.

    Logs, sidecars and thumbnails are passed over. So is a single picture beside a recording of
    many, and a packed cube beside the files that it could have been made from.
    """
    return _recordings(folder, _file_names(folder), is_shaped=False)


def _only_recording(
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
    if not any(series.is_film or kind_of(series.files[0]) == "packed" for series in found):
        # A picture, or nothing, must not pass for a recording that could not be looked at.
        tried = _series_of(folder, names, (*_TEXT, *_ARRAYS, *_WORKBOOKS, *_STILLS))[:_MAX_TRIED]
        check_readable(folder / series.names[0] for series in tried)
    if not found and folder != session:
        # Files that do not begin like frames are opened, to say what is wrong with them.
        found = [s for s in _series_of(folder, names, _TEXT) if re.search(r"\d", s.names[0])]
        found += _series_of(folder, names, _ARRAYS)
    if not found:
        if unread := _first_unread(folder, names, with_pictures=folder != session):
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
    with reading(folder), os.scandir(folder) as entries:
        for entry in entries:
            # A broken link is kept: it is a lost frame, and has to be reported as one.
            kept = entry.is_file() or (entry.is_symlink() and not Path(entry).exists())
            if kept and not entry.name.startswith((".", "~$")):
                names.append(entry.name)
            # Each frame may have a sidecar and a thumbnail.
            if len(names) > 3 * MAX_FRAMES:
                raise too_many(folder)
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
        if not found:
            books = _series_of(folder, names, _WORKBOOKS)
            found = [series for series in books if holds_frames(_sample(series, 3))]
    if films := [series for series in found if series.is_film]:
        # Rec-19_0.csv beside Rec-18_*.csv is a second recording, however short.
        patterns = {re.sub(r"\d+", "", series.names[0]) for series in films}
        found = [series for series in found if re.sub(r"\d+", "", series.names[0]) in patterns]
    return sorted(found, key=lambda series: -len(series.names))


def _from_cameras(folder: Path, names: list[str], is_shaped: bool) -> list[Series]:

    found = [lone_file(folder, name, is_film=True) for name in _of_kind(names, FILMS)]
    # FLIR's programs use many suffixes, so any other file is judged by its first bytes.
    others = [name for name in names if not name.lower().endswith(_TEXT + FILMS + _ARRAYS)]
    found += _flir_stills(folder, others)
    for series in _series_of(folder, names, _TEXT):
        if any(holds_frame(Span(str(file)), is_shaped) for file in _sample(series, 12)):
            is_stack = len(series.names) == 1 and find_stack(Span(str(series.files[0])))
            found.append(replace(series, is_stack=bool(is_stack)))
        elif kind_of(series.folder / series.names[0]) == "flir":
            found.append(series)
    return found


def _flir_stills(folder: Path, names: list[str]) -> list[Series]:
    """A file that cannot be read stays in the series that its name fits, to be reported there."""

    stills, unread = set(), set()
    for name in names:
        try:
            if is_radiometric(folder / name):
                stills.add(name)
        except ReadFailure:
            unread.add(name)
    found = group_names(folder, sorted(stills | unread))
    return [series for series in found if not stills.isdisjoint(series.names)]


def _from_arrays(folder: Path, names: list[str]) -> list[Series]:
    found = []
    for series in _series_of(folder, names, _ARRAYS):
        dimensions = max(map(dimensions_in, _sample(series, 3)))
        if dimensions == 3:
            found += [lone_file(folder, name, is_film=True) for name in series.names]
        elif dimensions == 2:
            found.append(series)
    return found


def _of_kind(names: list[str], suffixes: tuple[str, ...]) -> list[str]:
    return [name for name in names if name.lower().endswith(suffixes)]


def _series_of(folder: Path, names: list[str], suffixes: tuple[str, ...]) -> list[Series]:
    found = group_names(folder, _of_kind(names, suffixes))
    return [series for series in found if not _SIDECAR.search(series.names[0])]


def _sample(series: Series, most: int) -> list[Path]:
    return [series.folder / series.names[place] for place in spread(len(series.names), most)]


def _unread_format(file: Path) -> str | None:
    """What the file is and what to do with it, if it is of a known kind that is not read."""
    if file.suffix.lower() == ".bmp" and _has_thermal_trailer(file):
        return (
            "it has thermal data after its picture, as UNI-T's cameras write, and irpipe does not "
            "read that. " + _EXPORT.format("the maker's program").replace("TIFF", "XLSX")
        )
    for suffixes, kind, mend in _UNREAD:
        if file.suffix.lower() in suffixes:
            return f"it is {kind}, which irpipe does not read. {mend}"
    with suppress(OSError), file.open("rb") as stream:
        if stream.read(3) == JPEG_START:
            in_app3 = any(marker == _APP3 and size > 100 for marker, size in segments(stream))
            stream.seek(0)
            return _unread_jpeg(stream.read(_MAX_JPEG_BYTES), in_app3, file.name)
    return None


def _has_thermal_trailer(bmp: Path) -> bool:
    """Whether a byte or more for each pixel follows the rows of a BMP picture."""
    with suppress(OSError, struct.error), bmp.open("rb") as stream:
        start, width, height, bits = struct.unpack("<10xI4xii2xH", stream.read(30))
        end = start + (width * bits + 31) // 32 * 4 * abs(height)
        return 0 < width * abs(height) <= stream.seek(0, os.SEEK_END) - end
    return False


def _unread_jpeg(content: bytes, in_app3: bool, name: str) -> str:
    if in_app3 and (b"DJI" in content[:2000] or name.upper().startswith("DJI")):
        maker, program = "DJI", "DJI's Thermal SDK"
    elif b"HDRI" in content:
        maker, program = "Hikmicro", "HIKMICRO Analyzer"
    elif in_app3:
        maker, program = "such as DJI or InfiRay", "the maker's program"
    else:
        return "it is an ordinary JPEG, with colours but no temperatures that irpipe can find."
    return (
        f"it holds another maker's thermal data ({maker}), and irpipe reads only FLIR's "
        f"radiometric JPEG. {_EXPORT.format(program)}"
    )


def _first_unread(folder: Path, names: Iterable[str], with_pictures: bool) -> str | None:
    """The same for a folder, with the file's name. A camera's own file comes before a picture."""
    by_suffix = {Path(name).suffix.lower(): name for name in sorted(names, reverse=True)}
    said = [
        f"{name}: {cause}"
        for name in list(by_suffix.values())[:_MAX_TRIED]
        if (cause := _unread_format(folder / name))
    ]
    thermal = [sentence for sentence in said if "Export its" in sentence]
    return next(iter(thermal or (said if with_pictures else ())), None)
