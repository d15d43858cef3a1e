"""One FFF record: FLIR's container for a picture of raw counts and the camera's constants.

A SEQ or CSQ file is a row of them, and a radiometric JPEG carries one. docs/dev/packed-cube.md has
the layout. Every size in a header is checked before anything of that size is read.
"""

import math
import re
import struct
from dataclasses import dataclass
from functools import lru_cache
from typing import BinaryIO, NamedTuple

from irpipe._common.limits import MAX_FRAME_SIDE
from irpipe.imaging.radiometry import ZERO_CELSIUS_K, Optics, view

MAGIC = b"FFF\0"
HEADER_BYTES = 64
# The magic alone turns up among the pixels, so the version (100 to 199) must follow it too.
HEADER = re.compile(rb"FFF\0.{16}(?:\0\0\0[\x64-\xc7]|[\x64-\xc7]\0\0\0)", re.DOTALL)

_PICTURE, _CAMERA = 0x01, 0x20
_COMPRESSED_KINDS = (3, 4)
_PICTURE_HEADER_BYTES = 32
_ENTRY_BYTES = 32
_MAX_ENTRIES = 1024
_CLOCK_AT = 0x384
_CONSTANTS_END = 0x310


class Damage(Exception):
    """Why a record cannot be used, as a clause that can follow its name."""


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
    """The record at ``start`` in a file of ``size`` bytes, without its pixels. Raises Damage."""
    header = _read(file, start, HEADER_BYTES, size)
    if not HEADER.match(header):
        raise Damage("it has no FFF header")
    order = "<" if header[20] else ">"
    directory_at, count = struct.unpack_from(order + "II", header, 24)
    if not 0 < count <= _MAX_ENTRIES or directory_at < HEADER_BYTES:
        raise Damage(f"its header claims {count:,} parts at byte {directory_at:,}")
    directory = _read(file, start + directory_at, count * _ENTRY_BYTES, size)

    parts: dict[int, tuple[int, int, int]] = {}
    end = start + directory_at + len(directory)
    for part, kind, offset, length in struct.iter_unpack(order + "HH8xII12x", directory):
        if part:
            parts.setdefault(part, (kind, start + offset, length))
            end = max(end, start + offset + length)
    if _PICTURE not in parts:
        raise Damage("it holds no thermal picture")
    if _CAMERA not in parts or parts[_CAMERA][2] < _CONSTANTS_END:
        raise Damage("it holds no camera constants")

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
    raise Damage("it is cut short")


def _own_order(part: bytes) -> str:
    """Each part starts with a small number in its own byte order, which need not be the file's."""
    return ">" if part[1] else "<"


def _picture(file: BinaryIO, kind: int, start: int, length: int, size: int) -> Picture:
    header = _read(file, start, _PICTURE_HEADER_BYTES, size)
    order = _own_order(header)
    width, height = struct.unpack_from(order + "HH", header, 2)
    if not (0 < width <= MAX_FRAME_SIDE and 0 < height <= MAX_FRAME_SIDE):
        raise Damage(
            f"it claims {width} x {height} pixels, where the limit is {MAX_FRAME_SIDE} a side"
        )
    length -= _PICTURE_HEADER_BYTES
    plain_bytes = 2 * width * height
    # Parts may be padded to a multiple of four bytes.
    is_plain = kind not in _COMPRESSED_KINDS and 0 <= length - plain_bytes < 4
    if not 0 < length <= 2 * plain_bytes + 4096:
        raise Damage(f"it claims {length:,} bytes for {width} x {height} pixels")
    start += _PICTURE_HEADER_BYTES
    if is_plain:
        if start + plain_bytes > size:
            raise Damage("it is cut short")
        return Picture(start, plain_bytes, (height, width), order + "u2")
    if _read(file, start, 3, size) not in (b"\x89PN", b"\xff\xd8\xff"):
        raise Damage(f"its {length:,} bytes are not a picture of {width} x {height} pixels")
    # A CSQ may stop a few bytes early, after the last picture's end marker but before its padding.
    if start + length > size and b"\xff\xd9" not in _read(file, size - 16, 16, size):
        raise Damage("it is cut short")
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
            raise Damage(f"its {name} is {value:g}, which cannot be right")
    reflected, air, window = (round(k - ZERO_CELSIUS_K, 4) for k in (reflected, air, window))
    settings = (emissivity, reflected, distance, humidity, air, window, transmission)
    optics = Optics(*settings, b, f, x, alpha1, alpha2, beta1, beta2, stored)
    try:
        view(optics)
    except ValueError as error:
        raise Damage(f"by its settings {error}") from error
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
