"""Finds the arrays in a MAT file of versions 5 to 7. Version 7.3 is HDF5.

scipy's loadmat would load each variable whole, and allocates whatever size it claims. So only
the tags are read here, as MathWorks' "MAT-File Format" gives them, and the values stay in place.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from irpipe._common.limits import MAX_CHUNK_BYTES, MAX_COMPRESSION
from irpipe.readers.frames.arrays.plain import Plain
from irpipe.readers.frames.arrays.stored import Stored, Unusable, not_numbers

_HEADER_BYTES = 128
_COMPRESSED, _STRUCT = 15, 2
_COMPLEX_OR_LOGICAL = 0x0A00
# By an element's type, and by an array's class. Whole doubles are often stored as smaller types.
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_MAX_NAMES_BYTES = 100_000
_BLOCK_BYTES = 2**16


def mat_arrays(file: Path) -> list[Stored]:
    """Its variables, and the fields of its structs as ``name.field``."""
    arrays: list[Stored] = []
    size = file.stat().st_size
    with file.open("rb") as stream:
        order = "<" if stream.read(_HEADER_BYTES).endswith(b"IM") else ">"
        while (start := stream.tell()) + 8 <= size:
            kind, length = struct.unpack(order + "II", stream.read(8))
            place = Plain(file, 0, (), np.dtype(order + "f8"), "F")
            if kind == _COMPRESSED:
                place = replace(place, inflate=_Inflating, member=start + 8)  # type: ignore[arg-type]
            with place.stream() as element:
                element.seek(0 if place.inflate else start)
                arrays += _matrix(element, order, place, None)
            stream.seek(start + 8 + length)
    return arrays


def _matrix(stream: IO[bytes], order: str, place: Plain, name: str | None) -> Iterator[Stored]:
    """The arrays in the element that starts here. A struct's field is given its ``name``."""
    _, length = struct.unpack(order + "II", stream.read(8))
    end = stream.tell() + length
    if not length:
        return
    [flags] = struct.unpack_from(order + "I", _content(stream, order))
    kind = flags & 0xFF
    if kind not in _CLASSES and kind != _STRUCT:
        # Objects are laid out in other ways, and their names are not worth finding.
        yield not_numbers(name or "a cell array, text or object")
    else:
        shape = tuple(np.frombuffer(_content(stream, order), order + "i4").tolist())
        own_name = _content(stream, order).decode(errors="replace")
        if not (own_name := name or own_name):
            return  # MATLAB's own notes on the file's objects.
        if kind == _STRUCT and math.prod(shape) == 1:
            # Reaching a later field takes inflating the earlier ones.
            if length > max(MAX_CHUNK_BYTES, MAX_COMPRESSION * place.file.stat().st_size):
                raise Unusable(f"{own_name} claims {length / 1e6:,.0f} MB, past the limit.")
            [width] = struct.unpack(order + "i", _content(stream, order))
            for field in np.frombuffer(_content(stream, order), f"S{width}").tolist():
                label = field.partition(b"\0")[0].decode(errors="replace")
                yield from _matrix(stream, order, place, f"{own_name}.{label}")
        elif kind == _STRUCT or flags & _COMPLEX_OR_LOGICAL:
            yield not_numbers(own_name)
        else:
            stored_as, size, _ = _tag(stream, order)
            dtype = np.dtype(order + _TYPES[stored_as])
            if size != math.prod(shape) * dtype.itemsize:
                raise ValueError("an array's size and shape differ")
            array = replace(place, offset=stream.tell(), shape=shape, dtype=dtype).stored(own_name)
            yield replace(array, dtype=np.dtype(_CLASSES[kind]), time_last=True)
    if name is not None:
        stream.seek(end)


def _tag(stream: IO[bytes], order: str) -> tuple[int, int, int]:
    """An element's type, length and padding. Up to four bytes share eight with their tag."""
    [first] = struct.unpack(order + "I", stream.read(4))
    if length := first >> 16:
        return first & 0xFFFF, length, 4 - length
    [length] = struct.unpack(order + "I", stream.read(4))
    return first, length, -length % 8


def _content(stream: IO[bytes], order: str) -> bytes:
    _, length, padding = _tag(stream, order)
    if length > _MAX_NAMES_BYTES:
        raise ValueError("a name is too long")
    return stream.read(length + padding)[:length]


class _Inflating(io.RawIOBase):
    """The zlib stream at some place in a file. It seeks only forwards."""

    def __init__(self, file: Path, start: int) -> None:
        self._file = file.open("rb")
        self._file.seek(start)
        self._zlib, self._at = zlib.decompressobj(), 0

    def read(self, size: int = -1) -> bytes:
        pieces = []
        while size > 0 and not self._zlib.eof:
            source = self._zlib.unconsumed_tail or self._file.read(_BLOCK_BYTES)
            pieces.append(self._zlib.decompress(source, size))
            if not source and not pieces[-1]:
                raise Unusable("it is cut short. Copy or save it again.")
            size -= len(pieces[-1])
            self._at += len(pieces[-1])
        return b"".join(pieces)

    def tell(self) -> int:
        return self._at

    def seek(self, offset: int, whence: int = 0) -> int:
        while self.read(min(offset - self._at, 64 * _BLOCK_BYTES)):
            pass
        return self._at

    def close(self) -> None:
        self._file.close()
        super().close()
