"""Walks a FLIR file from record to record, and finds its feet again after damage."""

from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from irpipe._common.limits import MAX_FRAMES
from irpipe.errors import InputError
from irpipe.readers.frames.flir.jpeg import JPEG_START, embedded_record
from irpipe.readers.frames.flir.record import HEADER, MAGIC, Damage, Record, read_record

_OLD_MAGIC = b"AFF\0"
_MAX_DAMAGED = 10_000
_MAX_SEARCH_BYTES = 2**20
# What HEADER matches, which may straddle two blocks.
_OVERLAP_BYTES = 24
# Less than the constants alone take, so a shorter gap between records is only padding.
_MAX_PADDING_BYTES = 1024


@dataclass(frozen=True, slots=True)
class Slot:
    """A frame's place in a file, with its record or the reason that it has none."""

    file: Path
    # From 1, or None for a file with a single frame.
    place: int | None
    record: Record | None
    damage: str = ""
    in_jpeg: bool = False

    @property
    def name(self) -> str:
        return self.file.name if self.place is None else f"{self.file.name}, record {self.place}"


def index_file(path: Path) -> list[Slot]:
    """Every frame of a file, damaged ones too, so that later frames keep their places."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
            if start == _OLD_MAGIC:
                raise Damage("it is in the older AFF format, which has to be exported as CSV")
            if start.startswith(JPEG_START):
                content = embedded_record(file)
                record = read_record(BytesIO(content), 0, len(content))
                return [Slot(path, None, record, in_jpeg=True)]
            found = _walk(file, path)
    except OSError as error:
        found = [f"it cannot be read ({error.strerror})"]
    except Damage as damage:
        found = [str(damage)]
    places = [None] if len(found) == 1 else range(1, len(found) + 1)
    return [
        Slot(path, place, None, item) if isinstance(item, str) else Slot(path, place, item)
        for place, item in zip(places, found, strict=True)
    ]


def _walk(file: BinaryIO, path: Path) -> list[Record | str]:
    size = file.seek(0, 2)
    # Each record, or why it is damaged, with the bytes up to the next.
    spans: list[tuple[Record | str, int]] = []
    start = damaged = 0
    while start < size:
        item, following = _step(file, start, size)
        spans.append((item, following - start))
        start = following
        damaged += isinstance(item, str)
        if damaged > _MAX_DAMAGED:
            raise Damage(f"over {_MAX_DAMAGED:,} of its records are damaged")
        if len(spans) > MAX_FRAMES:
            raise InputError(f"{path}: over the limit of {MAX_FRAMES:,} frames. Split it.")
    if not spans:
        raise Damage("it is empty")

    sizes = sorted(length for item, length in spans if not isinstance(item, str))
    usual = sizes[len(sizes) // 2] if sizes else size
    found: list[Record | str] = []
    for item, length in spans[:-1]:
        # A stretch of damage may have swallowed several records.
        found += [item] * (max(round(length / usual), 1) if isinstance(item, str) else 1)
    return [*found, spans[-1][0]]


def _step(file: BinaryIO, start: int, size: int) -> tuple[Record | str, int]:
    """The record at ``start`` or what is wrong with it, and where the next one starts."""
    try:
        record = read_record(file, start, size)
    except Damage as damage:
        return str(damage), _next_header(file, start + 1, size)
    file.seek(record.end)
    if record.end == size or (record.end < size and MAGIC.startswith(file.read(len(MAGIC)))):
        return record, record.end
    # Nothing follows where it should, so the next record may begin inside this one.
    following = _next_header(file, start + 1, size)
    if following < min(record.end, size):
        return _step(file, start, following)
    is_padding = following - record.end <= _MAX_PADDING_BYTES
    return record, following if is_padding else record.end


def _next_header(file: BinaryIO, start: int, size: int) -> int:
    """Where the next record starts, or ``size`` if none does."""
    block_bytes = 4096
    while start < size:
        file.seek(start)
        if found := HEADER.search(file.read(block_bytes + _OVERLAP_BYTES)):
            return start + found.start()
        start += block_bytes
        block_bytes = min(2 * block_bytes, _MAX_SEARCH_BYTES)
    return size
