"""What every frame reader gives: an index of the frames, and a way to read some of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Protocol

import numpy as np

from irpipe._common.arrays import Array, Indices, Pixels
from irpipe.readers.frames.units import Unit

# The pixels of some frames, (frame, y, x) in degrees C. A frame that could not be read is all
# NaN, and its place in the chunk maps to a sentence that names the file and the cause.
Chunk = tuple[Pixels, dict[int, str]]


class FailedRead(str):
    """The sentence for a frame whose file may be sound, but could not be read this time.

    Permissions, a network share or a lack of memory can cause that. Results with such a gap are
    never reused, whereas a damaged file stays damaged until its size or date changes.
    """


class ChunkReader(Protocol):
    """Small and picklable, since it travels to a dask worker: it knows only its own frames."""

    def __call__(self, out: Pixels | None = None) -> Chunk:
        """The pixels are put in ``out`` if that is given. It is contiguous."""


def room_for(frames: int, shape: tuple[int, int], out: Pixels | None) -> Pixels:
    return np.empty((frames, *shape), np.float32) if out is None else out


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
    # Whether indexing left a file out for a reason that may pass, as ``FailedRead`` describes.
    has_failed_reads: bool = False

    def __len__(self) -> int:
        return len(self.numbers)
