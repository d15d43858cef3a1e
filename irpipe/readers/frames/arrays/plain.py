"""Arrays whose values lie one after another in a file, or in a compressed stream inside one."""

import math
import tempfile
import threading
import weakref
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.typing import NDArray

from irpipe._common.limits import MAX_INFLATED_BYTES
from irpipe.readers.frames.arrays.stored import Index, Stored, Unusable, parts_of

_BLOCK_BYTES = 2**22
_SLAB_BYTES = 2**25
_PEEK_VALUES = 8192
_inflating = threading.Lock()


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
