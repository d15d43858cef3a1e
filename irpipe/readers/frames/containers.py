"""Lists the arrays in NumPy, MATLAB, HDF5 and NetCDF files, and reads parts of them.

Only headers are interpreted, so nothing is ever unpickled. scipy's loadmat would load each variable
whole, and allocates whatever size it claims. So a MAT file's tags are read here, as MathWorks'
"MAT-File Format" gives them, and the values stay in place. So is the header of a classic NetCDF
file, which scipy would either load or map whole.
"""

import io
import math
import struct
import tempfile
import threading
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from irpipe._common.limits import MAX_CHUNK_BYTES, MAX_COMPRESSION, MAX_INFLATED_BYTES
from irpipe.readers.frames.recording import Unusable
from irpipe.readers.frames.stored import Index, Stored, is_named_units, not_numbers, parts_of
from irpipe.readers.frames.values import as_text, cf_attributes, says_unit

_BLOCK_BYTES = 2**22
_SLAB_BYTES = 2**25
_PEEK_VALUES = 8192
_inflating = threading.Lock()
_CUT_SHORT = "it is cut short. Copy or save it again."

# A zip member's own header, up to the lengths of its name and its extra field.
_ZIP_HEADER = struct.Struct("<26xHH")

_MAT_HEADER_BYTES = 128
_COMPRESSED, _STRUCT, _CHAR = 15, 2, 4
_COMPLEX_OR_LOGICAL = 0x0A00
# By an element's type, and by an array's class. Whole doubles are often stored as smaller types.
_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4"), 1))
_TYPES |= {9: "f8", 12: "i8", 13: "u8"}
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_MAX_NAMES_BYTES = 100_000
_COMPRESSED_BLOCK_BYTES = 2**16

_CLASSIC_TYPES = dict(enumerate("i1 S1 i2 i4 f4 f8 u1 u2 u4 i8 u8".split(), 1))  # noqa: SIM905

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
    # The bytes from one step of the slowest axis to the next, if other things lie between.
    stride: int = 0

    @property
    def end(self) -> int:
        if self.stride:
            first = replace(self, shape=self.shape[1:], stride=0)
            return first.end + (self.shape[0] - 1) * self.stride
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def stored(self, name: str) -> Stored:
        peek = self._peek if self.inflate else None
        return Stored(name, self.shape, self.dtype, parts_of(self._read), peek=peek)

    def _read(self, index: Index) -> NDArray[Any]:
        if self.inflate is None:
            if self.file.stat().st_size < self.end:
                raise Unusable(_CUT_SHORT)
            with self.file.open("rb") as stream:
                return self._copied(stream, index)
        with _inflating:
            return self._copied(_inflated(self, self.file.stat().st_mtime_ns).file, index)

    def _copied(self, stream: Any, index: Index) -> NDArray[Any]:
        turn = 1 if self.order == "C" else -1
        shape, index = self.shape[::turn], index[::turn]
        sides = [len(range(side)[part]) for side, part in zip(shape, index, strict=True)]
        out = np.empty(sides, self.dtype)
        if out.size:
            _gather(stream, self.offset, shape, self.stride, index, out)
        return out if self.order == "C" else out.T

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


def _gather(
    stream: Any, offset: int, shape: tuple[int, ...], stride: int, index: Index, out: NDArray[Any]
) -> None:
    """Fills ``out`` with part of an array in C order, touching no more than a slab at a time."""
    line = math.prod(shape[1:]) * out.itemsize
    places = range(shape[0])[index[0]] if shape else range(1)
    if not stride and out.shape[1:] == shape[1:]:
        stream.seek(offset + places.start * line)
        if stream.readinto(out.reshape(-1).view(np.uint8)) < out.nbytes:
            raise Unusable(_CUT_SHORT)
    elif stride or line > _SLAB_BYTES:
        for at, place in enumerate(places):
            start = offset + place * (stride or line)
            _gather(stream, start, shape[1:], 0, index[1:], out[at, ...])
    else:
        # A little of every line is wanted, and a map spares reading the rest.
        step = _SLAB_BYTES // line
        for at in range(0, len(places), step):
            slab = (len(places[at : at + step]), *shape[1:])
            mapped = np.memmap(stream, out.dtype, "r", offset + places[at] * line, slab)
            out[at : at + step] = mapped[:, *index[1:]]


@lru_cache(maxsize=2)
def _inflated(array: Plain, changed_ns: int) -> "_Copy":
    """The stream in a nameless temporary file, since a stream can only be read from its start."""
    copy = _Copy()
    with array.stream() as stream:
        # One block more than is needed reaches the stream's checksum, and no further.
        while copy.file.tell() <= array.end + _BLOCK_BYTES and (block := stream.read(_BLOCK_BYTES)):
            copy.file.write(block)
    if copy.file.tell() < array.end:
        raise Unusable(_CUT_SHORT)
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
            stored = array.stored(name)
            is_text = array.dtype.kind in "SU" and 0 < array.end - array.offset < _MAX_NAMES_BYTES
            if array.dtype.hasobject:
                stored = not_numbers(f"{name}, pickled")
            elif is_text and is_named_units(name):
                stored = not_numbers(name, as_text(stored.whole().flat[0]))
            arrays.append(stored)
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
    if kind not in (*_CLASSES, _STRUCT, _CHAR):
        # Objects are laid out in other ways, and their names are not worth finding.
        yield not_numbers(name or "a cell array or object")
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
        elif kind == _CHAR and is_named_units(own_name):
            # One byte to a letter or two, which differ only in their zeros.
            yield not_numbers(own_name, as_text(_content(stream, order).replace(b"\0", b"")))
        elif kind in (_STRUCT, _CHAR) or flags & _COMPLEX_OR_LOGICAL:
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
                raise Unusable(_CUT_SHORT)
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

    with opened_hdf5(file) as root:
        root.visititems(note)
    return arrays


@contextmanager
def opened_hdf5(file: Path) -> Iterator[Any]:
    import h5py

    # HDF5 cannot try to lock a file that it is handed open.
    with file.open("rb") as stream, h5py.File(stream, "r") as root:
        yield root


def _hdf5_array(file: Path, name: str, dataset: Any, is_matlab: bool) -> Stored:
    is_text = is_matlab and dataset.attrs.get("MATLAB_class") in (b"char", b"logical")
    # The values of these lie in other files, which could be any on this machine.
    if dataset.external or dataset.is_virtual or dataset.shape is None:
        return not_numbers(name)
    if is_text or dataset.dtype.kind in "SO":
        is_unit = is_named_units(name) and 0 < dataset.nbytes < _MAX_NAMES_BYTES
        cells = np.ravel(dataset[()]).tolist() if is_unit else []
        return not_numbers(name, "".join(map(chr if is_text else as_text, cells)))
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
    attrs = cf_attributes(dataset.attrs)
    # Scripts often note the pictures' unit on their group or their file.
    for group in (dataset.parent, dataset.file) if dataset.ndim > 1 else ():
        if says_unit(unit := cf_attributes(group.attrs).get("units", "")):
            attrs.setdefault("units", unit)
    return Stored(name, dataset.shape, dataset.dtype, part, dims, attrs)


def _read_hdf5(file: Path, name: str, reverse: bool, index: Index) -> NDArray[Any]:
    with opened_hdf5(file) as root:
        dataset = root[name]
        if (size := math.prod(dataset.chunks or ()) * dataset.dtype.itemsize) > MAX_CHUNK_BYTES:
            raise Unusable(
                f"{name} is stored in chunks of {size / 1e6:,.0f} MB, past the limit of "
                f"{MAX_CHUNK_BYTES / 1e6:g} MB. Save it with a chunk for each frame."
            )
        return np.asarray(dataset[index[::-1]].T if reverse else dataset[index])


def classic_arrays(file: Path) -> list[Stored]:
    """The variables of a classic NetCDF file, by the format's specification in NetCDF's guide."""
    with file.open("rb") as stream:
        header = _ClassicHeader(stream)
        records = header.count()
        dims = [(header.name(), header.count()) for _ in header.listed()]
        unit = cf_attributes(header.attributes()).get("units", "")
        variables = []
        for _ in header.listed():
            name, own = header.name(), [dims[header.count()] for _ in range(header.count())]
            attrs, dtype = header.attributes(), header.dtype()
            header.count()  # Its size, which a large variable overflows.
            array = Plain(file, header.offset(), tuple(side for _, side in own), dtype)
            variables.append((name, tuple(dim for dim, _ in own), attrs, array))
    # The variables along the unlimited axis, whose length is given as 0, take turns in the file.
    growing = [array for *_, array in variables if array.shape[:1] == (0,)]
    lines = [math.prod(array.shape[1:]) * array.dtype.itemsize for array in growing]
    stride = sum(line + -line % 4 for line in lines) if len(lines) > 1 else 0
    arrays = []
    for name, axes, attrs, array in variables:
        if array.shape[:1] == (0,):
            array = replace(array, shape=(records, *array.shape[1:]), stride=stride)
        arrays.append(replace(array.stored(name), dims=axes, attrs=cf_attributes(attrs)))
    return arrays + [not_numbers("units", unit)] * bool(unit)


class _ClassicHeader:
    """Reads the next field. The format's three versions differ in the widths of their numbers."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._count_bytes, self._offset_bytes = {1: (4, 4), 2: (4, 8), 5: (8, 8)}[self._read(4)[3]]

    def count(self) -> int:
        return int.from_bytes(self._read(self._count_bytes))

    def offset(self) -> int:
        return int.from_bytes(self._read(self._offset_bytes))

    def name(self) -> str:
        return self._read(self.count()).decode(errors="replace")

    def dtype(self) -> np.dtype[Any]:
        return np.dtype(">" + _CLASSIC_TYPES[int.from_bytes(self._read(4))])

    def listed(self) -> range:
        self._read(4)  # The kind of list, which its place already tells.
        if (count := self.count()) > _MAX_ARRAYS:
            raise ValueError("a list is too long")
        return range(count)

    def attributes(self) -> dict[str, Any]:
        found = {}
        for _ in self.listed():
            name, dtype = self.name(), self.dtype()
            content = self._read(self.count() * dtype.itemsize)
            found[name] = content if dtype.kind == "S" else np.frombuffer(content, dtype)
        return found

    def _read(self, size: int) -> bytes:
        if size > _SLAB_BYTES or len(content := self._stream.read(size + -size % 4)) < size:
            raise ValueError("its header stops short")
        return content[:size]
