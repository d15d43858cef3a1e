"""Lists the arrays in NumPy, MATLAB, HDF5 and NetCDF files, and reads parts of them.

Only headers are interpreted, so nothing is ever unpickled. scipy's loadmat would load each variable
whole, and allocates whatever size it claims. So a MAT file's tags are read here, as MathWorks'
"MAT-File Format" gives them, and the values stay in place.
"""

import io
import math
import struct
import tempfile
import threading
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from irpipe._common.limits import MAX_CHUNK_BYTES, MAX_COMPRESSION, MAX_INFLATED_BYTES
from irpipe.readers.frames.stored import Index, Stored, Unusable, not_numbers, parts_of

_BLOCK_BYTES = 2**22
_SLAB_BYTES = 2**25
_PEEK_VALUES = 8192
_inflating = threading.Lock()

# A zip member's own header, up to the lengths of its name and its extra field.
_ZIP_HEADER = struct.Struct("<26xHH")

_MAT_HEADER_BYTES = 128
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
_COMPRESSED_BLOCK_BYTES = 2**16

_ATTRIBUTES = ("units", "unit", "scale_factor", "add_offset", "_FillValue", "missing_value")
_MAX_ARRAYS = 50_000


@dataclass(frozen=True)
class Plain:
    file: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    order: Literal["C", "F"] = "C"
    # If it is compressed: ``inflate(file, member)`` opens the stream that ``offset`` counts in.
    inflate: Callable[[Path, Any], AbstractContextManager[IO[bytes]]] | None = None
    member: str | int = 0

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def stored(self, name: str) -> Stored:
        peek = self._peek if self.inflate else None
        return Stored(name, self.shape, self.dtype, parts_of(self._read), peek=peek)

    def _read(self, index: Index) -> NDArray[Any]:
        if self.inflate is None:
            if self.file.stat().st_size < self.end:
                raise Unusable("it is cut short. Copy or save it again.")
            return self._copied(self.file, index)
        with _inflating:
            return self._copied(_inflated(self, self.file.stat().st_mtime_ns).file, index)

    def _copied(self, file: Path | IO[bytes], index: Index) -> NDArray[Any]:
        """Maps the file anew for each slab, so that pages already read do not add up in memory."""
        axis = 0 if self.order == "C" else len(self.shape) - 1
        places = range(self.shape[axis])[index[axis]]
        step = max(1, _SLAB_BYTES * self.shape[axis] // (self.end - self.offset))
        slabs = []
        for start in places[::step]:
            slab = (*index[:axis], slice(start, min(start + step, places.stop)), *index[axis + 1 :])
            mapped = np.memmap(file, self.dtype, "r", self.offset, self.shape, self.order)
            slabs.append(np.array(mapped[slab]))
        return slabs[0] if len(slabs) == 1 else np.concatenate(slabs, axis)

    def _peek(self) -> NDArray[Any]:
        stop = min(self.end, self.offset + _PEEK_VALUES * self.dtype.itemsize)
        with self.stream() as stream:
            stream.seek(self.offset)
            return np.frombuffer(stream.read(stop - self.offset), self.dtype)

    def stream(self) -> AbstractContextManager[IO[bytes]]:
        if self.end > MAX_INFLATED_BYTES:
            raise Unusable(
                f"it would inflate to {self.end / 1e9:,.1f} GB, past the limit of "
                f"{MAX_INFLATED_BYTES / 1e9:g} GB. Save it uncompressed, or as HDF5."
            )
        return self.inflate(self.file, self.member) if self.inflate else self.file.open("rb")


@lru_cache(maxsize=2)
def _inflated(array: Plain, changed_ns: int) -> "_Copy":
    """The stream in a nameless temporary file, since a stream can only be read from its start."""
    copy = _Copy()
    with array.stream() as stream:
        # One block more than is needed reaches the stream's checksum, and no further.
        while copy.file.tell() <= array.end + _BLOCK_BYTES and (block := stream.read(_BLOCK_BYTES)):
            copy.file.write(block)
    if copy.file.tell() < array.end:
        raise Unusable("it is cut short. Copy or save it again.")
    copy.file.flush()
    return copy


class _Copy:
    """A temporary file that is closed, and so deleted, when the cache lets go of it."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self.file.close)


def npy_arrays(file: Path) -> list[Stored]:
    with file.open("rb") as stream:
        array = _npy_header(stream, file)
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
                array = _npy_header(stream, file)
            if member.compress_type == zipfile.ZIP_STORED and member.file_size >= array.end:
                raw.seek(member.header_offset)
                lengths = _ZIP_HEADER.unpack(raw.read(_ZIP_HEADER.size))
                array = replace(array, offset=raw.tell() + sum(lengths) + array.offset)
            else:
                array = replace(array, inflate=_member, member=member.filename)
            is_pickled = array.dtype.hasobject
            arrays.append(not_numbers(f"{name}, pickled") if is_pickled else array.stored(name))
    return arrays


def _npy_header(stream: IO[bytes], file: Path) -> Plain:
    is_first_version = npy.read_magic(stream) == (1, 0)
    read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, fortran, dtype = read(stream)
    return Plain(file, stream.tell(), shape, dtype, "F" if fortran else "C")


@contextmanager
def _member(file: Path, name: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(file) as archive, archive.open(name) as stream:
        yield stream


def mat_arrays(file: Path) -> list[Stored]:
    """Its variables, and the fields of its structs as ``name.field``."""
    arrays: list[Stored] = []
    size = file.stat().st_size
    with file.open("rb") as stream:
        order = "<" if stream.read(_MAT_HEADER_BYTES).endswith(b"IM") else ">"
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
            source = self._zlib.unconsumed_tail or self._file.read(_COMPRESSED_BLOCK_BYTES)
            pieces.append(self._zlib.decompress(source, size))
            if not source and not pieces[-1]:
                raise Unusable("it is cut short. Copy or save it again.")
            size -= len(pieces[-1])
            self._at += len(pieces[-1])
        return b"".join(pieces)

    def tell(self) -> int:
        return self._at

    def seek(self, offset: int, whence: int = 0) -> int:
        while self.read(min(offset - self._at, 64 * _COMPRESSED_BLOCK_BYTES)):
            pass
        return self._at

    def close(self) -> None:
        self._file.close()
        super().close()


def hdf5_arrays(file: Path) -> list[Stored]:
    import h5py

    arrays: list[Stored] = []
    with file.open("rb") as stream:
        is_matlab = stream.read(6) == b"MATLAB"

    def note(name: str, item: Any) -> None:
        # MATLAB keeps the insides of cells and objects under names that begin with #.
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):
            arrays.append(_hdf5_array(file, name, item, is_matlab))
        if len(arrays) > _MAX_ARRAYS:
            raise Unusable(f"it has over the limit of {_MAX_ARRAYS:,} arrays. Save one cube.")

    with _opened(file) as root:
        root.visititems(note)
    return arrays


@contextmanager
def _opened(file: Path) -> Iterator[Any]:
    import h5py

    # HDF5 cannot try to lock a file that it is handed open.
    with file.open("rb") as stream, h5py.File(stream, "r") as root:
        yield root


def _hdf5_array(file: Path, name: str, dataset: Any, is_matlab: bool) -> Stored:
    attrs = _attributes(dataset.attrs)
    is_text = is_matlab and dataset.attrs.get("MATLAB_class") in (b"char", b"logical")
    # The values of these lie in other files, which could be any on this machine.
    if dataset.external or dataset.is_virtual or dataset.shape is None or is_text:
        return not_numbers(name)
    part = parts_of(_read_hdf5, file, name, is_matlab)
    if is_matlab:
        # Shown as MATLAB shows it, which is with the axes reversed.
        name = name.replace("/", ".")
        return Stored(name, dataset.shape[::-1], dataset.dtype, part, time_last=True)
    dims: tuple[str, ...] = ()
    with suppress(RuntimeError, OSError):
        dims = tuple(
            axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "")
            for axis in dataset.dims
        )
    # NetCDF-4 writes an empty array for each dimension that has no coordinate.
    if bytes(dataset.attrs.get("NAME", b"")).startswith(b"This is a netCDF dimension"):
        return not_numbers(name)
    return Stored(name, dataset.shape, dataset.dtype, part, dims, attrs)


def _attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    found = {}
    for key in attrs:
        if wanted := next((name for name in _ATTRIBUTES if name.lower() == key.lower()), None):
            for value in np.ravel(attrs[key])[:1].tolist():
                found[wanted] = (
                    value.decode(errors="replace") if isinstance(value, bytes) else value
                )
    return found


def _read_hdf5(file: Path, name: str, reverse: bool, index: Index) -> NDArray[Any]:
    with _opened(file) as root:
        dataset = root[name]
        if (size := math.prod(dataset.chunks or ()) * dataset.dtype.itemsize) > MAX_CHUNK_BYTES:
            raise Unusable(
                f"{name} is stored in chunks of {size / 1e6:,.0f} MB, past the limit of "
                f"{MAX_CHUNK_BYTES / 1e6:g} MB. Save it with a chunk for each frame."
            )
        return np.asarray(dataset[index[::-1]].T if reverse else dataset[index])


def classic_arrays(file: Path) -> list[Stored]:
    with _classic(file) as variables:
        return [
            Stored(
                name,
                variable.shape,
                variable.data.dtype,
                parts_of(_read_classic, file, name),
                variable.dimensions,
                _attributes(variable._attributes),
            )
            for name, variable in variables.items()
        ]


@contextmanager
def _classic(file: Path) -> Iterator[dict[str, Any]]:
    from scipy.io import netcdf_file

    with file.open("rb") as stream, netcdf_file(stream, mmap=True) as root:
        yield root.variables
        # scipy warns on closing if any view of the file is left.
        root.variables.clear()


def _read_classic(file: Path, name: str, index: Index) -> NDArray[Any]:
    with _classic(file) as variables:
        return np.array(variables[name].data[index])
