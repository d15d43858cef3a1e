"""`irpipe init`: looks through a folder, and writes a commented session.yaml for it.

What the files do not show is written as a comment, never as a value: an example emissivity or
frame rate that was left in place would give plausible, wrong numbers.
"""

import re
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from irpipe._common.files import expanded, write_safely
from irpipe._common.words import counted, listed
from irpipe.errors import InputError
from irpipe.readers.frames.formats import PACKED, find_recordings, open_recording
from irpipe.readers.frames.recording import Recording
from irpipe.readers.frames.series import Series
from irpipe.readers.logs.coil import unplaced_thermocouples
from irpipe.readers.logs.dataset import TABLE_SUFFIXES, coil_log, first_cells, match_log
from irpipe.readers.logs.fields import Hints
from irpipe.readers.logs.values import LogFile
from irpipe.readers.tables.table import NUMBER, kind_of
from irpipe.readers.yaml_file import read_yaml
from irpipe.settings.camera import Surface
from irpipe.settings.exchanger import PRESETS
from irpipe.settings.include import included_layers, merged, value_at
from irpipe.studies.layouts import LAYOUTS, find_logs

_MAX_FOLDERS = 200
_OPENING = (
    "# Written by `irpipe init`. The figures on lines that start with # are only examples:",
    "# put in your own, and remove the `# `. Then:",
    "#   irpipe inspect FOLDER    says how each file is read",
    "#   irpipe view FOLDER       shows the frames, to draw a path and regions on",
    "#   irpipe run FOLDER",
)
_TUBE = (
    "# For a tube that is straight, bent or serpentine, write this in its place:",
    "#   exchanger: {kind: tube, sets: 28, length_mm: 2750, inner_mm: 2.3, wall_mm: 0.16,",
    "#               material: titanium}",
)
_STEADY = (
    "# For a heat balance with no log, write `pipeline: thermography` and the steady readings:",
    "#   log: {constants: {inlet_C: 39.8, outlet_C: 39.2, flow_lpm: 1.1, room_C: 22}}",
)
# Pipelines files, cluster files and most others have none of these keys.
_OF_A_RIG = {"exchanger", "camera", "surface", "rois", "scale", "log", "frames", "include"}
_COMMENT_COLUMN = 28
_MAX_CHOICES = 10
_MAX_CHANNELS = 200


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


@dataclass
class Draft:
    """The file's lines, and sentences for the terminal on what was and was not found out."""

    path: Path
    lines: list[str] = field(default_factory=lambda: list(_OPENING))
    found: list[str] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    # The settings of the rig file that it includes.
    shared: dict[str, Any] = field(default_factory=dict)

    def has(self, key: str) -> Any:
        """The rig file's value of a dotted key, which the draft must not overrule or ask for."""
        return value_at(self.shared, key.split("."))

    def add(self, line: str, comment: str = "") -> None:
        """A line with no indent starts a new paragraph."""
        if not line.removeprefix("# ").startswith(" "):
            self.lines.append("")
        comment = "".join(c if c.isprintable() else "?" for c in comment)
        self.lines.append(f"{line:<{_COMMENT_COLUMN}} # {comment}" if comment else line)


def init_session(folder: Path) -> Draft:
    """Writes ``folder/session.yaml``, which loads as it stands. Overwrites nothing."""
    folder = expanded(folder)
    _refuse_unless_new(folder)
    logs = find_logs(folder)
    log = _survey_log(folder, logs) if logs else None
    frames = _survey_frames(folder, logs)
    if frames is None and log is None:
        raise InputError(
            f"{folder}: no frames and no log here. Put in frames (CSV, FLIR's own files, TIFF, "
            "NPY, MAT or HDF5), or a log (CSV, xlsx, xls, .lvm or .tdms). `irpipe inspect FILE` "
            "says why a file is not read."
        )
    draft = Draft(folder / "session.yaml")
    _include(draft)
    if frames and log and log.is_one_series:
        draft.found.append(
            f"{log.paths[0]} has too few columns for a heat balance, so is not used."
        )
        log = None
    pipeline = log.rig if log else "sensors" if draft.has("log") else "surface"
    pipeline = "thermography" if frames and pipeline == "sensors" else pipeline
    pipeline = draft.has("pipeline") or pipeline
    if not draft.has("pipeline"):
        draft.add(f"pipeline: {pipeline}")
    if not draft.has("exchanger"):
        _rig(draft, pipeline)
    if frames:
        _frames(draft, frames, has_log=pipeline == "thermography")
        _optics(draft, frames.recording)
    if frames and not draft.has("rois"):
        _rois(draft, pipeline)
    if log:
        _log(draft, log)
    else:
        draft.lines += ["", *_STEADY]
    draft.found.append(f"The {pipeline} pipeline fits these files.")

    # Again, since looking through a large folder takes a while.
    _refuse_unless_new(folder)
    try:
        write_safely(draft.path, "\n".join(draft.lines) + "\n")
    except PermissionError as error:
        raise InputError(f"{draft.path}: cannot be written ({error.strerror}).") from error
    draft.unknown = list(dict.fromkeys(draft.unknown))
    return draft


def _refuse_unless_new(folder: Path) -> None:
    try:
        names = [entry.name for entry in folder.iterdir()]
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be read ({error.strerror}). Give the folder with the frames or log."
        ) from error
    for name in names:
        if name.lower() in ("session.yaml", "session.yml"):
            raise InputError(f"{folder / name}: exists already. Edit it, or move it to start anew.")


def _include(draft: Draft) -> None:
    """Offers the files of settings in the parent folder, and includes one that is named a rig."""
    names = []
    for file in sorted(draft.path.parent.resolve().parent.glob("*.[yY]*[mM][lL]")):
        with suppress(InputError):
            is_settings = not read_yaml(file).keys().isdisjoint(_OF_A_RIG)
            if is_settings and file.stem.lower() != "session":
                names.append(f"../{file.name}")
    rigs = [name for name in names if re.search(r"(?i)(?<![a-z])rig(?![a-z])", name)]
    if len(rigs) == 1:
        try:
            draft.shared = merged(included_layers(draft.path.absolute(), rigs[0]))
        except InputError as error:
            draft.unknown.append(f"How to read the rig file. {error}")
        else:
            draft.add(f"include: {_quoted(rigs[0])}", "the rig's settings; keys here overrule them")
            draft.found.append(
                f"The rig file {rigs[0]}, which gives {listed(draft.shared, 12)}. It is included. "
                "Remove that line if this test is of another rig."
            )
            return
    for name in names[:_MAX_CHOICES]:
        draft.add(f"# include: {_quoted(name)}", "if it describes the rig of this test")
    if names:
        draft.unknown.append(f"Whether {listed(names)} describes this rig. If so, set include.")


def _quoted(text: str) -> str:
    r"""Text as YAML that reads back the same.

    >>> [_quoted(text) for text in ("frames/Rec_*.csv", "no", "a: #1\n")]
    ['frames/Rec_*.csv', '"no"', '"a: #1\\n"']
    """
    if re.fullmatch(r"(\.\./)?[A-Za-z][\w./*-]*", text, re.ASCII) and yaml.safe_load(text) == text:
        return text
    quoted = yaml.safe_dump(text, default_style='"', allow_unicode=True, width=sys.maxsize)
    # session.yaml's reader takes a bare no-break space for a space.
    return quoted.strip().replace("\xa0", r"\_")


def _path(draft: Draft, paths: list[str], what: str, key: str) -> None:
    """The one path, or else the choices for the user to pick from."""
    # A name that is not text in any encoding cannot be given in session.yaml.
    if len(paths) == 1 and not re.search("[\ud800-\udfff]", paths[0]):
        draft.add(f"  path: {_quoted(paths[0])}")
        return
    # With no path at all, `run` might settle on one of them unasked.
    draft.add("  path: choose-one", "replace it with one of these")
    for path in paths[:_MAX_CHOICES]:
        draft.lines.append(f"  #   {_quoted(path)}")
    draft.unknown.append(
        f"Which {what} is meant, of {listed([_quoted(path) for path in paths])}. Set {key}.path."
        if len(paths) > 1
        else f"How to write the name {_quoted(paths[0])}. Rename it, and set {key}.path."
    )


def _rig(draft: Draft, pipeline: str) -> None:
    presets = f"a coil's preset ({', '.join(PRESETS)}), or its dimensions"
    if pipeline == "thermography":
        draft.add("# exchanger: R4-36", f"needed: {presets}")
        draft.unknown.append(f"Which exchanger this is. Set exchanger to a tube, or to {presets}.")
    elif pipeline == "surface":
        draft.add("# exchanger: R4-36", f"optional: {presets}")
    if pipeline in ("thermography", "surface"):
        draft.lines += _TUBE
    elif pipeline == "sensors":
        draft.add("# dead_time: auto", "or seconds: how long water takes to reach the rig")
    if pipeline in ("thermography", "sensors", "storage", "shell-and-tube"):
        draft.add("# fluid: water", "or a name such as MEG-30%, or a mapping of properties")
    if pipeline == "storage":
        draft.add("integration: trapezoid", "or rectangle")
    elif pipeline == "evaporator":
        draft.add("# refrigerant: R22", "needed")
        draft.add("# exchanger: NIST-W", "to predict the tests, with `pipeline: evaporator-model`")
        draft.unknown.append("The refrigerant. Set refrigerant.")
    elif pipeline == "shell-and-tube":
        draft.add("exchanger:", "all five are needed")
        for line in (
            "tubes: 31",
            "tube_inner_mm: 5.334",
            "tube_outer_mm: 6.35",
            "length_mm: 200",
            "shell_inner_mm: 51.4",
        ):
            draft.add(f"  # {line}")
        draft.unknown.append("The number of tubes and the dimensions. Set them under exchanger.")


def _frames(draft: Draft, frames: FoundFrames, has_log: bool) -> None:
    recording = frames.recording
    draft.add("frames:")
    _path(draft, frames.paths, "recording", "frames")
    draft.unknown += frames.remarks
    if recording is None:
        draft.add("  # rate_hz: 6", "frames a second, where the files carry no times")
    else:
        draft.found.append(_described(recording, frames))
        if recording.times_s is None and len(recording) > 1 and not draft.has("frames.rate_hz"):
            draft.add("  # rate_hz: 6", "needed: frames a second")
            draft.unknown.append("The frame rate: the files carry no times. Set frames.rate_hz.")
    if not (frames.states_unit or draft.has("frames.units")):
        draft.add("  # units: C", "C, F or K; C is taken where the files do not say")
        if recording is not None:
            draft.unknown.append(
                "The frames' unit: they give none, so Celsius is taken. If not, set frames.units."
            )
    if (
        has_log
        and (recording is None or len(recording) > 1)
        and draft.has("frames.start_s") is None
    ):
        draft.add("  start_s: auto", "the log's time at the first frame, or auto")
        draft.unknown.append(
            "The log's time at the first frame. frames.start_s is auto, which finds it from the "
            "cold front."
        )


def _described(recording: Recording, frames: FoundFrames) -> str:
    count, (height, width) = len(recording), recording.shape
    sentence = f"{counted(count, 'frame')} of {width} x {height} in {frames.paths[0]}"
    if recording.times_s is not None and count > 1:
        interval = float(np.median(np.diff(recording.times_s)))
        rate = f" at about {1 / interval:.3g} Hz" if interval > 0 else ""
        sentence += f", over {recording.times_s[-1]:.1f} s{rate}"
    if frames.levels_C:
        sentence += ". One reads {:.1f} to {:.1f} C, with a median of {:.1f}".format(
            *np.take(frames.levels_C, [0, 2, 1])
        )
    return sentence + "."


def _optics(draft: Draft, recording: Recording | None) -> None:
    camera = recording.camera if recording else {}
    carried = ", ".join(f"{key} {camera[key]:g}" for key in Surface.model_fields if key in camera)
    if carried:
        draft.found.append(f"The files give the camera's settings: {carried}.")
    examples = {"emissivity": "0.95", "reflected_C": "20"}
    if lacking := [
        key for key in examples if key not in camera and draft.has(f"camera.{key}") is None
    ]:
        draft.add("camera:", "the settings in force when the frames were exported")
        for key in lacking:
            draft.add(f"  # {key}: {examples[key]}")
    if lacking and recording:
        draft.unknown.append(
            f"The camera's settings at export. Set {listed(lacking)} under camera."
        )
    if draft.has("surface.emissivity"):
        return
    draft.add("surface:", "what is true of the surface and the room")
    draft.add("  # emissivity: 0.862", "without it, temperatures stay as exported")
    draft.add("  # reflected_C: 22")
    draft.unknown.append(
        "The surface's true emissivity and the room's temperature. Until they are set under "
        "surface, temperatures stay as exported."
    )


def _rois(draft: Draft, pipeline: str) -> None:
    draft.add("# rois: auto", "the default: finds a coil by how it warms or cools. Or:")
    draft.lines += [
        "#   rois: {path: [[22, 192], [632, 188], [634, 213]]}    # along a tube, from its inlet",
        "#   rois: {inlet: [26.0, 82.5], outlet: [296.5, 86.0]}   # a coil's two ends, x and y",
        "#   rois: [{row: 69, columns: [24, 39]}]                 # one a set; from 0, inclusive",
    ]
    draft.add("regions:", "areas to follow over time, each with a name of your own")
    draft.lines += [
        "  #   ear: {box: [82, 198, 118, 212]}                # x0, y0, x1, y1",
        "  #   spot: {circle: [300, 243, 6.5]}                # x, y, radius",
        "  #   patch: {polygon: [[10, 10], [40, 12], [25, 30]]}",
    ]
    draft.unknown.append(
        "What is in the picture. `rois: auto` finds only a coil: for a tube give rois.path"
        f"{', and for anything else regions' * (pipeline == 'surface')}. `irpipe view` shows the "
        "frames, to draw them on."
    )


def _log(draft: Draft, log: FoundLog) -> None:
    draft.add("log:")
    _path(draft, log.paths, "log", "log")
    if len(log.paths) > 1:
        draft.lines.append("  # or with a list of them, [first, second], to join them on time")
        return
    if draft.has("log") and log.absent:
        draft.unknown.append("Whether the rig file names the log's columns. Try `irpipe inspect`.")
        return
    draft.unknown += log.remarks
    if log.headings:
        columns = [name if name == h else f"{name} from {h!r}" for name, h in log.headings.items()]
        draft.found.append(f"{log.rows:,} rows in {log.paths[0]}, with {listed(columns, 8)}.")
    elif log.rows:
        channels = counted(len(log.channels), "channel")
        draft.found.append(f"{log.rows:,} rows in {log.paths[0]}, with {channels} to be named.")
    if log.absent:
        draft.add("  columns:", "needed: the heading of each, as the log spells it")
        for name in log.absent:
            draft.add(f"    # {name}: its heading")
        if log.channels:
            draft.lines.append("    # These are the log's other columns, and their first readings")
        for heading, cells in list(log.channels.items())[:_MAX_CHANNELS]:
            draft.add(f"    #   {_quoted(heading)}", cells)
        draft.lines.append(
            "  # A reading that was not logged goes in `constants: {flow_lpm: 9.5}`."
        )
