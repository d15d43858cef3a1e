"""`irpipe init`: a commented session.yaml from what is in a folder.

What the files do not show is written as a comment, never as a value: an example emissivity or
frame rate that was left in place would give plausible, wrong numbers.
"""

import re
import sys
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import yaml

from irpipe._common.words import counted, listed
from irpipe.cli.init.survey import FoundFrames, FoundLog, survey_folder
from irpipe.errors import InputError
from irpipe.readers.frames.recording import Recording
from irpipe.settings.camera import Surface
from irpipe.settings.exchanger import PRESETS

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
_COMMENT_COLUMN = 28
_MAX_CHOICES = 10
_MAX_CHANNELS = 200


@dataclass(frozen=True)
class InitReport:
    path: Path
    found: tuple[str, ...]
    unknown: tuple[str, ...]


@dataclass
class _Draft:
    lines: list[str] = field(default_factory=lambda: list(_OPENING))
    found: list[str] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)

    def add(self, line: str, comment: str = "") -> None:
        """A line with no indent starts a new paragraph."""
        if not line.removeprefix("# ").startswith(" "):
            self.lines.append("")
        comment = "".join(c if c.isprintable() else "?" for c in comment)
        self.lines.append(f"{line:<{_COMMENT_COLUMN}} # {comment}" if comment else line)


def init_session(folder: Path) -> InitReport:
    """Writes ``folder/session.yaml``, which loads as it stands. Overwrites nothing."""
    folder = folder.expanduser()
    _refuse_unless_new(folder)
    frames, log = survey_folder(folder)
    if frames is None and log is None:
        raise InputError(
            f"{folder}: no frames and no log here. Put in frames (CSV, FLIR's own files, TIFF, "
            "NPY, MAT or HDF5), or a log (CSV, xlsx, xls, .lvm or .tdms). `irpipe inspect FILE` "
            "says why a file is not read."
        )
    draft = _Draft()
    if frames and log and log.is_one_series:
        draft.found.append(
            f"{log.paths[0]} has too few columns for a heat balance, so is not used."
        )
        log = None
    pipeline = "surface" if log is None else log.rig
    pipeline = "thermography" if frames and pipeline == "sensors" else pipeline
    draft.add(f"pipeline: {pipeline}")
    _rig(draft, pipeline)
    if frames:
        _frames(draft, frames, has_log=pipeline == "thermography")
        _optics(draft, frames.recording)
        _rois(draft, pipeline)
    if log:
        _log(draft, log)
    else:
        draft.lines += ["", *_STEADY]
    draft.found.append(f"The {pipeline} pipeline fits these files.")

    path = folder / "session.yaml"
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write("\n".join(draft.lines) + "\n")
    except (PermissionError, FileExistsError) as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}).") from error
    return InitReport(path, tuple(draft.found), tuple(dict.fromkeys(draft.unknown)))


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


def _quoted(text: str) -> str:
    r"""Text as YAML that reads back the same.

    >>> [_quoted(text) for text in ("frames/Rec_*.csv", "no", "a: #1\n")]
    ['frames/Rec_*.csv', '"no"', '"a: #1\\n"']
    """
    if re.fullmatch(r"[A-Za-z][\w./*-]*", text, re.ASCII) and yaml.safe_load(text) == text:
        return text
    quoted = yaml.safe_dump(text, default_style='"', allow_unicode=True, width=sys.maxsize)
    # session.yaml's reader takes a bare no-break space for a space.
    return quoted.strip().replace("\xa0", r"\_")


def _path(draft: _Draft, paths: list[str], what: str, key: str) -> None:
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


def _rig(draft: _Draft, pipeline: str) -> None:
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


def _frames(draft: _Draft, frames: FoundFrames, has_log: bool) -> None:
    recording = frames.recording
    draft.add("frames:")
    _path(draft, frames.paths, "recording", "frames")
    draft.unknown += frames.remarks
    if recording is None:
        draft.add("  # rate_hz: 6", "frames a second, where the files carry no times")
    else:
        draft.found.append(_described(recording, frames))
        if recording.times_s is None and len(recording) > 1:
            draft.add("  # rate_hz: 6", "needed: frames a second")
            draft.unknown.append("The frame rate: the files carry no times. Set frames.rate_hz.")
    if not frames.states_unit:
        draft.add("  # units: C", "C, F or K; C is taken where the files do not say")
        if recording is not None:
            draft.unknown.append(
                "The frames' unit: they give none, so Celsius is taken. If not, set frames.units."
            )
    if has_log and (recording is None or len(recording) > 1):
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


def _optics(draft: _Draft, recording: Recording | None) -> None:
    camera = recording.camera if recording else {}
    carried = ", ".join(f"{key} {camera[key]:g}" for key in Surface.model_fields if key in camera)
    if carried:
        draft.found.append(f"The files give the camera's settings: {carried}.")
    examples = {"emissivity": "0.95", "reflected_C": "20"}
    if lacking := [key for key in examples if key not in camera]:
        draft.add("camera:", "the settings in force when the frames were exported")
        for key in lacking:
            draft.add(f"  # {key}: {examples[key]}")
    if lacking and recording:
        draft.unknown.append(
            f"The camera's settings at export. Set {listed(lacking)} under camera."
        )
    draft.add("surface:", "what is true of the surface and the room")
    draft.add("  # emissivity: 0.862", "without it, temperatures stay as exported")
    draft.add("  # reflected_C: 22")
    draft.unknown.append(
        "The surface's true emissivity and the room's temperature. Until they are set under "
        "surface, temperatures stay as exported."
    )


def _rois(draft: _Draft, pipeline: str) -> None:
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


def _log(draft: _Draft, log: FoundLog) -> None:
    draft.add("log:")
    _path(draft, log.paths, "log", "log")
    if len(log.paths) > 1:
        draft.lines.append("  # or with a list of them, [first, second], to join them on time")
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
