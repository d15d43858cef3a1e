"""A record's picture to degrees C: plain, PNG or JPEG-LS counts, through a lookup table.

The decoders are native code, so they see only streams whose own header has been checked here.
"""

import re
import struct
import zlib
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Pixels
from irpipe.imaging.radiometry import counts_to_temperature
from irpipe.readers.frames.flir.record import Calibration, Damage, Picture

Counts = NDArray[np.uint16]

_PNG_START = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"
_FRAME, _PRESETS, _SCAN = 0xF7, 0xF8, 0xDA
_NOTES = (*range(0xE0, 0xF0), 0xFE)
# Inside a JPEG-LS scan, a byte after 0xFF has its top bit set only in a marker.
_MARKER = re.compile(rb"\xff[\x80-\xff]")


def decode_picture(content: bytes, picture: Picture, calibration: Calibration, out: Pixels) -> None:
    """Fills ``out`` with degrees C, NaN where a count is impossible. Raises Damage."""
    if len(content) < picture.length:
        raise Damage("it is cut short")
    counts: Counts
    if picture.dtype:
        counts = np.frombuffer(content, picture.dtype).reshape(picture.shape)
    elif content.startswith(_PNG_START):
        counts = _from_png(content, picture.shape)
    else:
        counts = _from_jpeg_ls(content, picture.shape)

    # Plain pictures have no checksum, but no detector counts less than it would at absolute zero.
    darkest = max(-int(calibration.planck_o), 0)
    if counts.min() <= darkest:
        impossible = np.count_nonzero(counts <= darkest)
        if impossible > max(4, counts.size // 1000):
            raise Damage(f"{impossible:,} of its pixels are blank or garbled")
    # Every count is in the table, and "raise" would make numpy work on a copy of `out`.
    np.take(_table(calibration), counts, out=out, mode="wrap")


@lru_cache(maxsize=8)
def _table(calibration: Calibration) -> Pixels:
    counts = np.arange(2**16, dtype=np.float64)
    # A count of zero marks a pixel with no reading.
    counts[0] = np.nan
    constants = calibration.planck_r1, calibration.planck_r2, calibration.planck_o
    return counts_to_temperature(counts, calibration.optics, *constants).astype(np.float32)


def _from_png(content: bytes, shape: tuple[int, int]) -> Counts:
    from imagecodecs import png_decode

    stream = _checked_png(content, shape)
    try:
        counts = png_decode(stream).reshape(shape)
    except (RuntimeError, ValueError) as error:
        raise Damage("its PNG is corrupt") from error
    # Most cameras swap the bytes, against the PNG standard, and no field says which do. In the
    # wrong order, the noise of the low byte is 256 times as large.
    return min((counts.byteswap(), counts), key=_roughness)


def _checked_png(content: bytes, shape: tuple[int, int]) -> bytes:
    """The stream with only the chunks that hold the picture, each true to its checksum."""
    if not content.startswith(struct.pack(">IIBB", shape[1], shape[0], 16, 0), len(_PNG_START)):
        raise Damage("its PNG is not 16-bit grey of the stated size")
    kept = [content[:8]]
    at, kind = 8, b""
    while kind != b"IEND":
        chunk = content[at : at + 12 + int.from_bytes(content[at : at + 4], "big")]
        if len(chunk) < 12 or zlib.crc32(chunk[4:-4]) != int.from_bytes(chunk[-4:], "big"):
            raise Damage("its PNG is corrupt or cut short")
        at, kind = at + len(chunk), chunk[4:8]
        if kind in (b"IHDR", b"IDAT", b"IEND"):
            kept.append(chunk)
    return b"".join(kept)


def _roughness(counts: Counts) -> int:
    return int(np.abs(np.diff(counts.ravel().astype(np.int32))).sum())


def _from_jpeg_ls(content: bytes, shape: tuple[int, int]) -> Counts:
    from imagecodecs import jpegls_decode

    stream = _checked_jpeg_ls(content, shape)
    try:
        return jpegls_decode(stream).reshape(shape)
    except (RuntimeError, ValueError) as error:
        raise Damage("its JPEG-LS picture is corrupt") from error


def _checked_jpeg_ls(content: bytes, shape: tuple[int, int]) -> bytes:
    """The stream with only the segments that a grey picture of that shape needs."""
    segments: dict[int, bytes] = {}
    at = 2
    while _SCAN not in segments:
        head = content[at : at + 4]
        if len(head) < 4 or head[0] != 0xFF or head[1] not in (_FRAME, _PRESETS, _SCAN, *_NOTES):
            raise Damage("its compressed picture is not JPEG-LS")
        end = at + 2 + int.from_bytes(head[2:], "big")
        if head[1] not in _NOTES:
            segments[head[1]] = content[at:end]
        at = end
    frame = segments.get(_FRAME, b"")
    if len(frame) != 13 or not 8 < frame[4] <= 16 or frame[5:10] != struct.pack(">HHB", *shape, 1):
        raise Damage("its JPEG-LS picture is not 16-bit grey of the stated size")
    # Other kinds of preset can override the size.
    if segments.get(_PRESETS, b"\xff\xf8\0\x0d\x01")[2:5] != b"\0\x0d\x01":
        raise Damage("its JPEG-LS picture is corrupt")
    # CharLS spins for seconds on a scan that has lost its end marker.
    marker = _MARKER.search(content, at)
    if marker is None or marker[0] != b"\xff\xd9":
        raise Damage("its JPEG-LS picture is corrupt or cut short")
    return b"".join((b"\xff\xd8", *segments.values(), content[at : marker.end()]))
