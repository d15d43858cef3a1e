"""Opens the recording in a file or folder with the reader for it. Readers load on demand."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from irpipe._common.arrays import Pixels
from irpipe.errors import InputError
from irpipe.readers.frames.names import Series, lone_file
from irpipe.readers.frames.overrides import Overrides
from irpipe.readers.frames.recording import Chunk, ChunkReader, Recording
from irpipe.readers.frames.search import NoFramesError, kind_of, only_recording
from irpipe.readers.frames.units import UNIT_NAMES, Unit, from_celsius, to_celsius
from irpipe.readers.frames.unread import unread_format

__all__ = ["NoFramesError", "open_recording"]

# The keys that each kind of file has no use for. A packed cube stands in for any other kind.
_UNUSED = {
    "flir": ("scale_K", "offset_C", "variable", "axes"),
    "text": ("variable", "axes"),
    "workbook": ("axes",),
}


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
    is_pattern = re.search(r"[*?[]", path.name) and path.parent.is_dir()
    try:
        if path.is_file():
            return _open(lone_file(path.parent, path.name), overrides)
        if path.is_dir() or is_pattern:
            folder, pattern = (path, None) if path.is_dir() else (path.parent, path.name)
            series, others = only_recording(folder, pattern, session, skip, overrides.shape)
            recording = _open(series, overrides)
            return replace(recording, passed_over=(*recording.passed_over, *others))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    raise NoFramesError(f"{path}: no such file or folder. Check the path of the frames.")


def _open(series: Series, overrides: Overrides) -> Recording:
    series.check()
    first = series.folder / series.names[0]
    kind = kind_of(first)
    if kind == "packed":
        from irpipe.readers.frames.packed.recording import open_packed

        return _in_units(open_packed(first), overrides.units)
    if kind == "flir":
        from irpipe.readers.frames.flir.recording import open_flir

        recording = open_flir(series.files, series.numbers, overrides.optics)
        if recording.times_s is None and series.times_s is not None:
            recording = _timed_by_names(recording, series)
        recording = _in_units(recording, overrides.units)
    elif kind == "arrays":
        from irpipe.readers.frames.arrays.recording import open_arrays

        recording = open_arrays(series, overrides)
    elif kind is None and (cause := unread_format(first)):
        raise InputError(f"{first}: {cause}")
    else:
        from irpipe.readers.frames.csv.recording import open_csv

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


def _timed_by_names(recording: Recording, series: Series) -> Recording:
    """For stills whose own stamps are of no use. Damaged ones have been left out by now."""
    by_name = dict(zip(series.names, series.times_s, strict=True))  # type: ignore[arg-type]
    names = [recording.name_of(index) for index in range(len(recording))]
    if not by_name.keys() >= set(names):
        return recording
    times_s = np.array([by_name[name] for name in names])
    return replace(
        recording, times_s=times_s, started=series.started, time_source="the files' names"
    )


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


def _reread(read: ChunkReader, was: Unit, unit: Unit, out: Pixels | None = None) -> Chunk:
    pixels, problems = read(out)
    from_celsius(pixels, was)
    to_celsius(pixels, unit)
    return pixels, problems
