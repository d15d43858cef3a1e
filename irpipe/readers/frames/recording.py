"""What every frame reader is told and gives: an index of the frames, and a way to read some."""

import errno
import os
import re
import struct
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from subprocess import TimeoutExpired
from tokenize import TokenError
from typing import Any, Literal
from uuid import uuid4

import numpy as np

from irpipe._common.arrays import Array, Indices, Pixels
from irpipe._common.words import counted, listed
from irpipe.errors import InputError
from irpipe.readers.frames.camera_range import count_faults, limits_of

Unit = Literal["C", "F", "K"]

# The pixels of some frames, (frame, y, x) in degrees C. A frame that could not be read is all
# NaN, and its place in the chunk maps to a sentence that names the file and the cause.
Chunk = tuple[Pixels, dict[int, str]]
# Small and picklable, since it travels to a dask worker: it knows only its own frames.
ChunkReader = Callable[[], Chunk]

# The attribute by which a cube says that irpipe has corrected it.
CORRECTED_FROM = "corrected_from"

_AXIS_NAMES = {
    "time": r"t|time.*|frames?|.*_time",
    "y": r"y|y_.*|.*_y|rows?|height|lines?",
    "x": r"x|x_.*|.*_x|col(umn)?s?|width",
}

# How HDF5 and zlib say that they ran out of memory.
_NO_MEMORY = re.compile(r"memory allocation failed|unable to allocate|out of memory", re.IGNORECASE)
# What the libraries raise, between them, for a file that is not what it should be.
_DAMAGE = (OSError, ValueError, LookupError, TypeError, RuntimeError, EOFError, OverflowError)
_DAMAGE += (struct.error, zlib.error, zipfile.BadZipFile, TokenError, AttributeError, SyntaxError)  # type: ignore[assignment]

_SAMPLE_FRAMES = 3
_SHOWN_SETTINGS = ("emissivity", "reflected_C", "distance_m", "humidity_percent", "air_C")


@dataclass(frozen=True)
class Overrides:
    """The keys of that name under `frames` in session.yaml, which documents them."""

    units: Unit | None = None
    shape: tuple[int, int] | None = None
    scale_K: float | None = None
    offset_C: float | None = None
    variable: str | None = None
    axes: tuple[str, ...] | None = None
    # The settings under `camera` and `surface`, for raw counts that their own would leave empty.
    optics: Mapping[str, float] = field(default_factory=dict)

    @property
    def unit(self) -> Unit | None:
        """The unit of the values after ``rescale``."""
        if self.offset_C is not None:
            return "C"
        return self.units or ("K" if self.scale_K else None)

    def rescale(self, pixels: Pixels) -> None:
        """Turns counts into temperatures, in place."""
        if self.scale_K is not None:
            pixels *= self.scale_K
        if self.offset_C is not None:
            pixels += self.offset_C


class FailedRead(str):
    """The sentence for a frame whose file may be sound, but could not be read this time.

    Permissions, a network share or a lack of memory can cause that. Results with such a gap are
    never reused, whereas a damaged file stays damaged until its size or date changes.
    """


class Unusable(Exception):
    """Why a file or a frame cannot be used, in words that follow its name: see ``reading``."""


class ReadFailure(InputError):
    """The refusal of a file that may be sound, but could not be read this time."""


def passing_cause(error: BaseException | None, outer: BaseException | None) -> str | None:
    """The system's words, if it was the system that failed and not the file's content.

    Libraries report some such failures as damage, so the errors behind this one count too, as far
    as ``outer``, which was being handled already.
    """
    if error is None or error is outer:
        return None
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    if isinstance(error, TimeoutExpired):
        return "it took too long"
    if isinstance(error, OSError) and error.errno:
        # A damaged offset gives EINVAL, but on Windows so does a share that has gone.
        return None if error.errno == errno.EINVAL and os.name != "nt" else error.strerror
    if not isinstance(error, InputError | Unusable) and _NO_MEMORY.search(str(error)):
        return "there is not enough memory"
    return passing_cause(error.__cause__ or error.__context__, outer)


@contextmanager
def reading(name: str | Path, damaged: str = "") -> Iterator[None]:
    """Puts the name before an Unusable, and turns a failure of the system into a ReadFailure.

    ``damaged`` is what to say of a library's other errors, with ``{}`` for its own words.
    """
    outer = sys.exception()
    try:
        yield
    except ReadFailure:
        raise
    except Exception as error:
        if cause := passing_cause(error, outer):
            raise ReadFailure(f"{name}: it cannot be read ({cause}).") from error
        if isinstance(error, Unusable):
            raise InputError(f"{name}: {error}") from error
        if damaged and isinstance(error, _DAMAGE) and not isinstance(error, InputError):
            raise InputError(f"{name}: {damaged.format(str(error)[:100])}") from error
        raise


def check_readable(files: Iterable[Path]) -> None:
    """Raises ReadFailure for the first file that the system will not give."""
    for file in files:
        with reading(file), file.open("rb") as stream:
            stream.read(1)


def read_each(frames: Sequence[Any], shape: tuple[int, int], fill: Callable[..., None]) -> Chunk:
    """A chunk of frames that each have a ``name``. A refusal by ``fill`` costs only its frame."""
    pixels = np.empty((len(frames), *shape), np.float32)
    problems = {}
    for place, frame in enumerate(frames):
        try:
            with reading(frame.name):
                fill(frame, pixels[place])
        except InputError as error:
            pixels[place] = np.nan
            problems[place] = FailedRead(error) if isinstance(error, ReadFailure) else str(error)
    return pixels, problems


@dataclass(frozen=True)
class Recording:
    """An indexed recording. No pixels are held."""

    path: Path
    shape: tuple[int, int]
    # Rising. A lost frame leaves a gap here, so that later frames keep their times.
    numbers: Indices
    # The file, or file and record, of the frame at an index: for messages.
    name_of: Callable[[int], str]
    reader_for: Callable[[Sequence[int]], ChunkReader]
    files: Sequence[Path]
    # Seconds since the first frame, where the files carry times.
    times_s: Array | None = None
    started: datetime | None = None
    # What the files say of the camera, under the names that `camera` has in session.yaml,
    # with its constants and its range marks.
    camera: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    # The scale that exported values were read in. Raw counts have none.
    read_as: Unit | None = None
    # How far ``started`` is ahead of UTC, where the camera's time zone is known.
    utc_offset_s: float | None = None
    # What was taken for granted, by the key under `frames` that would say it instead.
    assumptions: dict[str, str] = field(default_factory=dict)
    # Phrases for `irpipe inspect` and the report.
    format: str = ""
    time_source: str = ""
    unit_source: str = ""
    # Whether the files themselves settle the unit.
    states_unit: bool = True
    passed_over: tuple[str, ...] = ()
    # Whether indexing failed to read a file for a reason that may pass: see ``FailedRead``.
    has_failed_reads: bool = False
    # For a cube that irpipe has corrected already: the camera's settings that it undid then.
    corrected_from: dict[str, float] | None = None
    # For a slice of one of irpipe's cubes: how far into its recording it begins. That is in frames
    # if the cube had no rate.
    lead_s: float = 0.0
    lead_frames: float = 0.0
    # Tells this opening of the files from any other.
    token: str = field(default_factory=lambda: uuid4().hex)

    def __len__(self) -> int:
        return len(self.numbers)


def spread(count: int, most: int) -> list[int]:
    """Up to ``most`` places, evenly from the first of ``count`` to the last."""
    return sorted({*np.linspace(0, count - 1, most).astype(int).tolist()})


def axis_named(name: str) -> str | None:
    """``time``, ``y`` or ``x``, if the name means one of them."""
    return next((a for a, form in _AXIS_NAMES.items() if re.fullmatch(form, name.lower())), None)


def setting(key: str, example: object) -> str:
    """A key as a message shows it.

    >>> setting("shape", [24, 32])
    '`frames.shape: [24, 32]` (shape= in open_frames)'
    """
    return f"`frames.{key}: {example}` ({key}= in open_frames)"


def describe_recording(recording: Recording, times_s: Array | None = None) -> list[tuple[str, str]]:
    """(label, text) for its format, size, times, unit, range and what was passed over.

    ``times_s`` are the times in use, if not the files' own. Warnings are not repeated here.
    """
    rows, columns = recording.shape
    names = (recording.name_of(at) for at in (0, len(recording) - 1))
    ends = dict.fromkeys(name.removeprefix(f"{recording.path.name}, ") for name in names)
    camera = recording.camera
    lines = {
        "Format": recording.format,
        "Frames": f"{len(recording):,} ({' to '.join(ends)})",
        "Size": f"{counted(rows, 'row')} of {counted(columns, 'pixel')}",
        "Times": _times(recording, times_s),
        "Started": _started(recording),
        "Unit": recording.unit_source,
        "Range": _range(recording),
        "Camera": ", ".join(f"{key} {camera[key]:g}" for key in _SHOWN_SETTINGS if key in camera),
        "Passed over": listed(recording.passed_over, 6),
    }
    return [(label, text) for label, text in lines.items() if text]


def _times(recording: Recording, used_s: Array | None) -> str:
    times_s = recording.times_s if used_s is None else used_s
    if len(recording) == 1:
        return "a single frame, at 0 s"
    if times_s is None:
        return "none in the files, so frames.rate_hz is needed"
    source = recording.time_source if times_s is recording.times_s else "frames.rate_hz"
    step_s = np.median(np.diff(times_s))
    return f"0 to {times_s[-1]:.6g} s, usually {step_s:.4g} s apart, from {source}"


def _started(recording: Recording) -> str:
    if recording.started is None:
        return ""
    clock = f"{recording.started:%Y-%m-%d %H:%M:%S} by the camera's clock"
    if recording.utc_offset_s is None:
        return clock
    hours, minutes = divmod(round(abs(recording.utc_offset_s) / 60), 60)
    return f"{clock}, UTC{'-' if recording.utc_offset_s < 0 else '+'}{hours:02}:{minutes:02}"


def _range(recording: Recording) -> str:
    places = spread(len(recording), _SAMPLE_FRAMES)
    pixels, _ = recording.reader_for(places)()
    count_faults(pixels, limits_of({}))
    if not (known := pixels[np.isfinite(pixels)]).size:
        return ""
    sample = f" in {len(places)} sample frames" * (len(places) < len(recording))
    return f"{known.min():.1f} to {known.max():.1f} C{sample}"
