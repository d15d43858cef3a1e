"""Finds the FFF record that a radiometric JPEG carries, split over its APP1 segments."""

from collections.abc import Iterator
from os import SEEK_CUR
from typing import BinaryIO

from irpipe.readers.frames.flir.record import Damage

JPEG_START = b"\xff\xd8\xff"

_APP1, _START_OF_SCAN = 0xE1, 0xDA
_LABEL = b"FLIR\0"
_LABEL_BYTES = 8
# A byte counts the pieces, which keeps a record under 17 MB.
_MAX_PIECES = 256
_MAX_SEGMENTS = 4096


def carries_record(file: BinaryIO) -> bool:
    return next(_pieces(file), None) is not None


def embedded_record(file: BinaryIO) -> bytes:
    """The record's bytes. Raises Damage if there is none, or a piece is missing."""
    pieces: list[tuple[int, int, bytes]] = []
    for number, last, length in _pieces(file):
        if len(pieces) == _MAX_PIECES:
            raise Damage("its thermal data is in too many pieces")
        pieces.append((number, last, file.read(length)))
    if not pieces:
        raise Damage("it is an ordinary JPEG, with colours but no temperatures")
    pieces.sort(key=lambda piece: piece[0])
    numbers = [number for number, _, _ in pieces]
    # Some programs number every piece 0, and then the file's order stands.
    if any(numbers) and numbers != list(range(pieces[0][1] + 1)):
        raise Damage("a piece of its thermal data is missing")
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
