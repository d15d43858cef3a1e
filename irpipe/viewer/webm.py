"""Writes a film that browsers play: VP8 pictures in a WebM file.

A lossy WebP picture is one VP8 key frame (RFC 9649), and Pillow's wheels can make those on every
system. The codecs in OpenCV's wheels differ from one system to the next, and H.264 would need code
under the GPL. The elements of the file are those of Matroska (RFC 9559).
"""

import io
import struct
from collections.abc import Iterable, Mapping
from pathlib import Path

from PIL import Image

from irpipe._common.arrays import Array

_HEADER, _SEGMENT, _SEEK_HEAD, _INFO = 0x1A45DFA3, 0x18538067, 0x114D9B74, 0x1549A966
_TRACKS, _CLUSTER, _CUES = 0x1654AE6B, 0x1F43B675, 0x1C53BB6B
# Track 1, at its cluster's own time, and a key frame.
_BLOCK_START = b"\x81\x00\x00\x80"
# The picture's RIFF header and that of its one chunk.
_WEBP_START = 20


def write_webm(file: Path, pictures: Iterable[tuple[float, Array]], length_s: float) -> None:
    """Each picture is RGB (y, x, 3), and is shown from its time in seconds until the next."""
    cues = []
    size: tuple[int, ...] = (0, 0)
    start = len(_opening(size, length_s, 0, 0))
    # Places count from the start of the segment's content.
    origin = len(_header()) + len(_element(_SEGMENT))
    with file.open("wb") as out:
        out.seek(start)
        for time_s, picture in pictures:
            size, time_ms = picture.shape[1::-1], round(1000 * time_s)
            where = _element(0xB7, _element(0xF7, 1), _element(0xF1, out.tell() - origin))
            cues.append(_element(0xBB, _element(0xB3, time_ms), where))
            block = _element(0xA3, _BLOCK_START, _key_frame(picture))
            out.write(_element(_CLUSTER, _element(0xE7, time_ms), block))
        cues_at = out.tell() - origin
        out.write(_element(_CUES, *cues))
        opening = _opening(size, length_s, cues_at, out.tell() - origin)
        out.seek(0)
        out.write(opening)


def _key_frame(picture: Array) -> bytes:
    stream = io.BytesIO()
    Image.fromarray(picture).save(stream, "webp", quality=85, method=1)
    webp = stream.getvalue()
    assert webp[12:16] == b"VP8 "
    return webp[_WEBP_START:][: int.from_bytes(webp[16:_WEBP_START], "little")]


def _header() -> bytes:
    # The kind of document, its version, and the version that a player must know.
    return _element(_HEADER, _element(0x4282, b"webm"), _element(0x4287, 4), _element(0x4285, 2))


def _opening(size: tuple[int, ...], length_s: float, cues_at: int, segment_bytes: int) -> bytes:
    """All that comes before the pictures. Its length is the same whatever the numbers are."""
    seek = _element(0x4DBB, _element(0x53AB, _CUES.to_bytes(4)), _element(0x53AC, cues_at))
    # Times are in milliseconds; the length; and the names of the library and the program.
    info: dict[int, object] = {0x2AD7B1: 10**6, 0x4489: struct.pack(">d", 1000 * length_s)}
    info |= {0x4D80: b"irpipe", 0x5741: b"irpipe"}
    # WebP's colours: the matrix of BT.601 with limited range, and the curve and primaries of sRGB.
    colour = _elements({0x55B1: 6, 0x55B9: 1, 0x55BA: 13, 0x55BB: 1})
    video = _elements({0xB0: size[0], 0xBA: size[1], 0x55B0: colour})
    # The track's number, its identity, that it is video, and its codec.
    track = _elements({0xD7: 1, 0x73C5: 1, 0x83: 1, 0x86: b"V_VP8", 0xE0: video})
    parts = {_SEEK_HEAD: seek, _INFO: _elements(info), _TRACKS: _element(0xAE, track)}
    return _header() + _SEGMENT.to_bytes(4) + _size(segment_bytes) + _elements(parts)


def _elements(by_identity: Mapping[int, object]) -> bytes:
    return b"".join(_element(*entry) for entry in by_identity.items())


def _element(identity: int, *parts: object) -> bytes:
    """Its parts are bytes, or whole numbers."""
    content = b"".join(one if isinstance(one, bytes) else struct.pack(">Q", one) for one in parts)
    return identity.to_bytes((identity.bit_length() + 7) // 8) + _size(len(content)) + content


def _size(count: int) -> bytes:
    return b"\x01" + count.to_bytes(7)
