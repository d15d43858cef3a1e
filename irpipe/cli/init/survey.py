"""Looks through a folder for what `irpipe init` can know of a session."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from irpipe._common.words import listed
from irpipe.errors import InputError
from irpipe.readers.frames.formats import PACKED, find_recordings, open_recording
from irpipe.readers.frames.names import Series
from irpipe.readers.frames.recording import Recording
from irpipe.readers.logs.coil import unplaced_thermocouples
from irpipe.readers.logs.dataset import (
    TABLE_SUFFIXES,
    LogFile,
    coil_log,
    first_cells,
    match_log,
)
from irpipe.readers.logs.fields import Hints
from irpipe.readers.tables.table import NUMBER, kind_of
from irpipe.studies.layouts import LAYOUTS, find_logs

_MAX_FOLDERS = 200


@dataclass
class FoundFrames:
    # What frames.path could be, from the session's folder.
    paths: list[str]
    recording: Recording | None = None
    # The least, median and greatest temperature of one frame.
    levels_C: tuple[float, ...] = ()
    states_unit: bool = False
    remarks: list[str] = field(default_factory=list)


@dataclass
class FoundLog:
    paths: list[str]
    # The pipeline that the log would have with no camera.
    rig: str = "sensors"
    rows: int = 0
    # Each quantity's heading, and the needed quantities that have none.
    headings: dict[str, str] = field(default_factory=dict)
    absent: list[str] = field(default_factory=list)
    # The columns of numbers that are none of those, each with its first cells.
    channels: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)

    @property
    def is_one_series(self) -> bool:
        """Whether it is only a time and one unnamed reading, such as a pixel's history."""
        readings = len(self.channels) - ("time_s" in self.absent)
        return len(self.paths) == 1 and not self.headings and readings == 1


def survey_folder(folder: Path) -> tuple[FoundFrames | None, FoundLog | None]:
    logs = find_logs(folder)
    log = _survey_log(folder, logs) if logs else None
    return _survey_frames(folder, logs), log


def recordings_in(folder: Path, logs: list[Path]) -> dict[str, Series]:
    """The recordings in a folder and in those inside it, by what frames.path would be."""
    found: dict[str, Series] = {}
    for place in [folder, *_inner_folders(folder)]:
        with suppress(InputError):
            here = [s for s in find_recordings(place) if s.files[0] not in logs]
            for series in here:
                alone = place != folder and len(here) == 1 and len(series.names) > 1
                path = place if alone else place / series.selector
                found[path.relative_to(folder).as_posix()] = series
    return found


def _survey_frames(folder: Path, logs: list[Path]) -> FoundFrames | None:
    found = recordings_in(folder, logs)
    if not found:
        return None
    best = max(map(_merit, found.values()))
    frames = FoundFrames([path for path, series in found.items() if _merit(series) == best])
    if len(frames.paths) == 1:
        _open_frames(folder, frames)
    # A lone table of numbers beside a log is more likely a calibration than a recording.
    is_lone = best == 0 and frames.recording is not None and len(frames.recording) == 1
    is_table = Path(frames.paths[0]).suffix.lower() in TABLE_SUFFIXES
    return None if is_lone and is_table and logs else frames


def _inner_folders(folder: Path) -> list[Path]:
    """Those one and two levels down, less hidden ones and irpipe's own results."""
    found = [folder]
    for place in found:
        if len(place.relative_to(folder).parts) < 2 and len(found) < _MAX_FOLDERS:
            with suppress(OSError):
                found += sorted(
                    inner
                    for inner in place.iterdir()
                    if not inner.name.startswith((".", "~", "__"))
                    and inner.is_dir()
                    and not (inner / "results.nc").exists()
                )
    return found[1:_MAX_FOLDERS]


def _merit(series: Series) -> int:
    """Many frames come before a cube that was packed from them, and that before one picture."""
    suffix = Path(series.names[0]).suffix.lower()
    if series.is_film:
        return 2
    return 1 if suffix in PACKED else 0


def _open_frames(folder: Path, frames: FoundFrames) -> None:
    try:
        recording = open_recording(folder / frames.paths[0], session=folder)
    except InputError as error:
        frames.remarks.append(f"How to read the frames. {error}")
        return
    frames.recording = recording
    frames.remarks += recording.warnings
    middle = len(recording) // 2
    pixels, _ = recording.reader_for([middle])()
    if (finite := pixels[np.isfinite(pixels)]).size:
        frames.levels_C = tuple(np.percentile(finite, [0, 50, 100]).tolist())
    frames.states_unit = recording.states_unit


def _survey_log(folder: Path, files: list[Path]) -> FoundLog:
    paths = [file.relative_to(folder).as_posix() for file in files]
    readings = [_read_as(rig, files[0], paths) for rig in LAYOUTS]
    _, log = max(readings, key=lambda reading: reading[0])
    return log


def _read_as(rig: str, file: Path, paths: list[str]) -> tuple[tuple[float, bool], FoundLog]:
    """How well a file serves as a rig's log: the share of its columns, and whether they read."""
    found = FoundLog(paths, rig)
    try:
        log = match_log([file], LAYOUTS[rig], Hints(), found.remarks.append)
    except InputError as error:
        found.remarks.append(f"How to read the log. {error}")
        # Columns that fit in two ways still show which rig it is.
        return (0.5, False), found
    found.rows = len(log.table)
    found.headings = {name: match.column.name for name, match in log.matches.items()}
    found.absent = log.absent()
    share = 1 - len(found.absent) / sum(one.required for one in log.fields)
    if found.absent:
        found.remarks.append(
            f"Which columns of {file.name} are {listed(found.absent, 6)}. Set log.columns, where "
            "its channels are listed."
        )
        found.remarks += log.table.withheld[:3]
        _list_channels(log, found)
        return (share, False), found
    return (share, rig != "sensors" or _reads_over_time(log, found)), found


def _list_channels(log: LogFile, found: FoundLog) -> None:
    table, used = log.table, [match.column for match in log.matches.values()]
    try:
        used += log.times(found.remarks.append).columns
    except InputError:
        if found.rig in ("sensors", "storage"):
            found.absent = ["time_s", *found.absent]
            found.remarks.append("The time of each row. Name its column, or set log.rate_hz.")
    for column in table.columns:
        cells = [str(cell) for cell in column.cells[column.filled][:20].tolist()]
        counts_rows = "time_s" not in found.absent and cells[:3] == ["1", "2", "3"]
        if column not in used and not counts_rows and NUMBER in map(kind_of, cells):
            name = column.name if table.names.count(column.name) == 1 else table.place_of(column)
            found.channels[name] = first_cells(column)


def _reads_over_time(log: LogFile, found: FoundLog) -> bool:
    try:
        found.rows = coil_log(log, found.remarks.append).sizes["time"]
    except InputError as error:
        found.remarks.append(f"How to read the log. {error}")
        return False
    used = [match.column for match in log.matches.values()]
    unplaced = unplaced_thermocouples([c for c in log.table.columns if c not in used])
    if len(unplaced) > 1 and not any(name.startswith("tc") for name in log.matches):
        example = {"tc_in_C": unplaced[0], "tc1_C": unplaced[1]}
        found.remarks.append(
            f"Which of {unplaced[0]} to {unplaced[-1]} are on the coil. To use them as surface "
            f"thermocouples, {log.hints.how('columns', example)}, and so on to tc_out_C."
        )
    return True
