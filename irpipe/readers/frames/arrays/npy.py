"""NumPy's NPY and NPZ files. Only headers are interpreted, so nothing is ever unpickled."""

import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from irpipe.readers.frames.arrays.plain import Plain
from irpipe.readers.frames.arrays.stored import Stored, Unusable, not_numbers

# A zip member's own header, up to the lengths of its name and its extra field.
_ZIP_HEADER = struct.Struct("<26xHH")


def npy_arrays(file: Path) -> list[Stored]:
    with file.open("rb") as stream:
        array = _header(stream, file)
    if array.dtype.hasobject:
        raise Unusable(
            "it holds pickled Python objects, which irpipe never loads, since they can run code. "
            "Save the frames as one array of numbers."
        )
    return [array.stored("")]


def npz_arrays(file: Path) -> list[Stored]:
    arrays = []
    with zipfile.ZipFile(file) as archive, file.open("rb") as raw:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if name == member.filename:
                continue
            with archive.open(member) as stream:
                array = _header(stream, file)
            if member.compress_type == zipfile.ZIP_STORED and member.file_size >= array.end:
                raw.seek(member.header_offset)
                lengths = _ZIP_HEADER.unpack(raw.read(_ZIP_HEADER.size))
                array = replace(array, offset=raw.tell() + sum(lengths) + array.offset)
            else:
                array = replace(array, inflate=_member, member=member.filename)
            is_pickled = array.dtype.hasobject
            arrays.append(not_numbers(f"{name}, pickled") if is_pickled else array.stored(name))
    return arrays


def _header(stream: IO[bytes], file: Path) -> Plain:
    is_first_version = npy.read_magic(stream) == (1, 0)
    read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, fortran, dtype = read(stream)
    return Plain(file, stream.tell(), shape, dtype, "F" if fortran else "C")


@contextmanager
def _member(file: Path, name: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(file) as archive, archive.open(name) as stream:
        yield stream
