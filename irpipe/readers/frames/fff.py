"""FLIR's FFF records, each a picture of raw counts with the camera's constants, and where they lie.

A SEQ or CSQ file is a row of them, and a radiometric JPEG carries one, split over its APP1
segments. docs/dev/frame-readers.md has the layout. Every size in a header is checked before
anything of that size is read, and the walk through a file finds its feet again after damage.
"""

import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from io import BytesIO
from os import SEEK_CUR
from pathlib import Path
from typing import BinaryIO, NamedTuple

from irpipe._common.limits import MAX_FRAME_SIDE, MAX_FRAMES
from irpipe.imaging.radiometry import ZERO_CELSIUS_K, Optics, view
from irpipe.readers.frames.recording import FailedRead, Unusable, passing_cause, reading

_MAGIC = b"FFF\0"
_HEADER_BYTES = 64
# The magic alone turns up among the pixels, so the version (100 to 199) must follow it too.
_HEADER = re.compile(rb"FFF\0.{16}(?:\0\0\0[\x64-\xc7]|[\x64-\xc7]\0\0\0)", re.DOTALL)

_PICTURE, _CAMERA = 0x01, 0x20
_COMPRESSED_KINDS = (3, 4)
_PICTURE_HEADER_BYTES = 32
_ENTRY_BYTES = 32
_MAX_ENTRIES = 1024
_CLOCK_AT = 0x384
_CONSTANTS_END = 0x310

_OLD_MAGIC = b"AFF\0"
_MAX_DAMAGED = 10_000
_MAX_SEARCH_BYTES = 2**20
# What _HEADER matches, which may straddle two blocks.
_OVERLAP_BYTES = 24
# Less than the constants alone take, so a shorter gap between records is only padding.
_MAX_PADDING_BYTES = 1024

JPEG_START = b"\xff\xd8\xff"

_APP1, _START_OF_SCAN = 0xE1, 0xDA
_LABEL = b"FLIR\0"
_LABEL_BYTES = 8
# A byte counts the pieces, which keeps a record under 17 MB.
_MAX_PIECES = 256
_MAX_SEGMENTS = 4096


@dataclass(frozen=True)
class Calibration:
    optics: Optics
    planck_r1: float
    planck_r2: float
    planck_o: float
    # The ends of its calibrated range and where it saturates, by name, in C of a black body.
    marks: tuple[tuple[str, float], ...] = ()


class Picture(NamedTuple):
    """Where a record's counts are. ``dtype`` is None if they are compressed."""

    offset: int
    length: int
    shape: tuple[int, int]
    dtype: str | None


class Record(NamedTuple):
    picture: Picture
    calibration: Calibration
    # Milliseconds since 1970 in UTC, or None; and the camera's minutes behind UTC.
    clock_ms: int | None
    zone_minutes: int
    end: int


def read_record(file: BinaryIO, start: int, size: int) -> Record:
    """The record at ``start`` in a file of ``size`` bytes, without its pixels. Raises Unusable."""
    header = _read(file, start, _HEADER_BYTES, size)
    if not _HEADER.match(header):
        raise Unusable("it has no FFF header")
    order = "<" if header[20] else ">"
    directory_at, count = struct.unpack_from(order + "II", header, 24)
    if not 0 < count <= _MAX_ENTRIES or directory_at < _HEADER_BYTES:
        raise Unusable(f"its header claims {count:,} parts at byte {directory_at:,}")
    directory = _read(file, start + directory_at, count * _ENTRY_BYTES, size)

    parts: dict[int, tuple[int, int, int]] = {}
    end = start + directory_at + len(directory)
    for part, kind, offset, length in struct.iter_unpack(order + "HH8xII12x", directory):
        if part:
            parts.setdefault(part, (kind, start + offset, length))
            end = max(end, start + offset + length)
    if _PICTURE not in parts:
        raise Unusable("it holds no thermal picture")
    if _CAMERA not in parts or parts[_CAMERA][2] < _CONSTANTS_END:
        raise Unusable("it holds no camera constants")

    picture = _picture(file, *parts[_PICTURE], size)
    _, camera_at, camera_bytes = parts[_CAMERA]
    camera = _read(file, camera_at, min(camera_bytes, _CLOCK_AT + 10), size)
    order = _own_order(camera)
    constants = camera[0x20:0x40] + camera[0x58:0x64] + camera[0x70:0x84] + camera[0x308:0x310]
    constants += camera[0x90:0x98] + camera[0xA8:0xB0]
    return Record(picture, _calibration(order, constants), *_clock(order, camera), end)


def _read(file: BinaryIO, start: int, length: int, size: int) -> bytes:
    if start + length <= size:
        file.seek(start)
        if len(content := file.read(length)) == length:
            return content
    raise Unusable("it is cut short")


def _own_order(part: bytes) -> str:
    """Each part starts with a small number in its own byte order, which need not be the file's."""
    return ">" if part[1] else "<"


def _picture(file: BinaryIO, kind: int, start: int, length: int, size: int) -> Picture:
    header = _read(file, start, _PICTURE_HEADER_BYTES, size)
    order = _own_order(header)
    width, height = struct.unpack_from(order + "HH", header, 2)
    if not (0 < width <= MAX_FRAME_SIDE and 0 < height <= MAX_FRAME_SIDE):
        raise Unusable(
            f"it claims {width} x {height} pixels, where the limit is {MAX_FRAME_SIDE} a side"
        )
    length -= _PICTURE_HEADER_BYTES
    plain_bytes = 2 * width * height
    # Parts may be padded to a multiple of four bytes.
    is_plain = kind not in _COMPRESSED_KINDS and 0 <= length - plain_bytes < 4
    if not 0 < length <= 2 * plain_bytes + 4096:
        raise Unusable(f"it claims {length:,} bytes for {width} x {height} pixels")
    start += _PICTURE_HEADER_BYTES
    if is_plain:
        if start + plain_bytes > size:
            raise Unusable("it is cut short")
        return Picture(start, plain_bytes, (height, width), order + "u2")
    if _read(file, start, 3, size) not in (b"\x89PN", b"\xff\xd8\xff"):
        raise Unusable(f"its {length:,} bytes are not a picture of {width} x {height} pixels")
    # A CSQ may stop a few bytes early, after the last picture's end marker but before its padding.
    if start + length > size and b"\xff\xd9" not in _read(file, size - 16, 16, size):
        raise Unusable("it is cut short")
    return Picture(start, min(length, size - start), (height, width), None)


# Cached because a recording repeats the same few bytes in thousands of records.
@lru_cache(maxsize=64)
def _calibration(order: str, constants: bytes) -> Calibration:
    # Seven digits are all that a float32 holds: 0.95 should not become 0.949999988.
    numbers = [float(f"{n:.7g}") for n in struct.unpack(order + "8f3f5fif4f", constants)]
    emissivity, distance, reflected, air, window, transmission, stored, humidity = numbers[:8]
    r1, b, f, alpha1, alpha2, beta1, beta2, x, o, r2 = numbers[8:18]
    # Cameras write a fraction, and some programs a percentage.
    humidity = humidity if humidity > 1 else round(humidity * 100, 5)
    for name, value, lowest, highest in (
        ("emissivity", emissivity, 0.001, 1),
        ("distance", distance, 0, 100_000),
        ("reflected temperature in K", reflected, 0.001, 5000),
        ("air temperature in K", air, 100, 1000),
        ("window temperature in K", window, 0.001, 5000),
        ("window transmission", transmission, 0.001, 1),
        ("air transmission", stored, 0, 1),
        ("humidity", humidity, 0, 100),
        ("Planck R1", r1, 1e-3, 1e12),
        ("Planck R2", r2, 1e-9, 1e6),
        ("Planck B", b, 100, 30_000),
        ("Planck F", f, -10, 10),
        ("Planck O", o, -65_535, 65_535),
        ("air constant", math.hypot(alpha1, alpha2, beta1, beta2, x), 0, 100),
    ):
        if not lowest <= value <= highest:
            raise Unusable(f"its {name} is {value:g}, which cannot be right")
    reflected, air, window = (round(k - ZERO_CELSIUS_K, 4) for k in (reflected, air, window))
    settings = (emissivity, reflected, distance, humidity, air, window, transmission)
    optics = Optics(*settings, b, f, x, alpha1, alpha2, beta1, beta2, stored)
    try:
        view(optics)
    except ValueError as error:
        raise Unusable(f"by its settings {error}") from error
    marks: list[tuple[str, float]] = []
    for name, (high, low) in (("range", numbers[18:20]), ("saturation", numbers[20:])):
        # Programs that do not know the marks write zeros.
        if 0 < low < high < 10_000:
            ends = (f"{name}_min_C", low), (f"{name}_max_C", high)
            marks += [(key, round(kelvin - ZERO_CELSIUS_K, 2)) for key, kelvin in ends]
    return Calibration(optics, r1, r2, o, tuple(marks))


def _clock(order: str, camera: bytes) -> tuple[int | None, int]:
    if len(camera) < _CLOCK_AT + 10:
        return None, 0
    seconds, fraction, zone_minutes = struct.unpack_from(order + "IIh", camera, _CLOCK_AT)
    milliseconds = fraction & 0xFFFF
    clock_ms = seconds * 1000 + milliseconds if milliseconds <= 1000 else None
    return clock_ms, zone_minutes if abs(zone_minutes) <= 24 * 60 else 0


@dataclass(slots=True)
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

    def lose(self, cause: str) -> None:
        self.record, self.damage = None, cause


def index_file(path: Path) -> list[Slot]:
    """Every frame of a file, damaged ones too, so that later frames keep their places."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
            if start == _OLD_MAGIC:
                raise Unusable("it is in the older AFF format, which has to be exported as CSV")
            if start.startswith(JPEG_START):
                content = embedded_record(file)
                record = read_record(BytesIO(content), 0, len(content))
                return [Slot(path, None, record, in_jpeg=True)]
            found = _walk(file)
    except (OSError, MemoryError) as error:
        found = [FailedRead(f"it cannot be read ({passing_cause(error, None) or error})")]
    except Unusable as damage:
        found = [str(damage)]
    places = [None] if len(found) == 1 else range(1, len(found) + 1)
    return [
        Slot(path, place, None, item) if isinstance(item, str) else Slot(path, place, item)
        for place, item in zip(places, found, strict=True)
    ]


def _walk(file: BinaryIO) -> list[Record | str]:
    size = file.seek(0, 2)
    # Each record, or why it is damaged, with the bytes up to the next.
    spans: list[tuple[Record | str, int]] = []
    start = damaged = 0
    # One over the limit is enough for the recording to be refused.
    while start < size and len(spans) <= MAX_FRAMES:
        item, following = _step(file, start, size)
        spans.append((item, following - start))
        start = following
        damaged += isinstance(item, str)
        if damaged > _MAX_DAMAGED:
            raise Unusable(f"over {_MAX_DAMAGED:,} of its records are damaged")
    if not spans:
        raise Unusable("it is empty")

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
    except Unusable as damage:
        return str(damage), _next_header(file, start + 1, size)
    file.seek(record.end)
    if record.end == size or (record.end < size and _MAGIC.startswith(file.read(len(_MAGIC)))):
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
        if found := _HEADER.search(file.read(block_bytes + _OVERLAP_BYTES)):
            return start + found.start()
        start += block_bytes
        block_bytes = min(2 * block_bytes, _MAX_SEARCH_BYTES)
    return size


def is_radiometric(path: Path) -> bool:
    """Whether a file is one of FLIR's. A JPEG with only colours is not.

    Raises ReadFailure if its first bytes are needed and cannot be read.
    """
    if path.suffix.lower() in (".seq", ".csq", ".fff"):
        return True
    with reading(path), path.open("rb") as file:
        start = file.read(_HEADER_BYTES)
        return any(_pieces(file)) if start.startswith(JPEG_START) else bool(_HEADER.match(start))


def embedded_record(file: BinaryIO) -> bytes:
    """The record's bytes. Raises Unusable if there is none, or a piece is missing."""
    pieces: list[tuple[int, int, bytes]] = []
    for number, last, length in _pieces(file):
        if len(pieces) == _MAX_PIECES:
            raise Unusable("its thermal data is in too many pieces")
        pieces.append((number, last, file.read(length)))
    if not pieces:
        raise Unusable("it is an ordinary JPEG, with colours but no temperatures")
    pieces.sort(key=lambda piece: piece[0])
    numbers = [number for number, _, _ in pieces]
    # Some programs number every piece 0, and then the file's order stands.
    if any(numbers) and numbers != list(range(pieces[0][1] + 1)):
        raise Unusable("a piece of its thermal data is missing")
    return b"".join(content for _, _, content in pieces)


def _pieces(file: BinaryIO) -> Iterator[tuple[int, int, int]]:
    """Each piece's number, the last number and its length, with the file placed at its bytes."""
    for marker, length in segments(file):
        label = file.read(min(length, _LABEL_BYTES))
        if marker == _APP1 and len(label) == _LABEL_BYTES and label.startswith(_LABEL):
            yield label[6], label[7], length - _LABEL_BYTES


def segments(file: BinaryIO) -> Iterator[tuple[int, int]]:
    """The marker and length of each segment before the picture, with the file placed at it."""
    file.seek(2)
    for _ in range(_MAX_SEGMENTS):
        head = file.read(4)
        if len(head) < 4 or head[0] != 0xFF or head[1] == _START_OF_SCAN:
            return
        if head[1] == 0xFF:
            # A fill byte before the marker.
            file.seek(-3, SEEK_CUR)
            continue
        length = max(int.from_bytes(head[2:], "big") - 2, 0)
        end = file.tell() + length
        yield head[1], length
        file.seek(end)
