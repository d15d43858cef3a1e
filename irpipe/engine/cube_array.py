"""A recording as a dask array. Apart from cubes.py because dask.array is slow to import."""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any
from uuid import uuid4

import dask.array
import dask.threaded
import numpy as np
from dask.base import get_scheduler

from irpipe._common.arrays import Pixels
from irpipe.errors import IrpipeWarning
from irpipe.readers.frames.camera_range import Limit, count_faults, fault_warnings, limits_of
from irpipe.readers.frames.recording import ChunkReader, Recording


class _Frames(dask.array.Array):
    """Becomes a numpy array in half the memory. Anything made from it is a plain dask array."""

    readers: list[tuple[slice, Callable[..., Pixels]]]

    def __array__(self, dtype: Any = None, copy: Any = None, **options: Any) -> Any:
        # Assigning to a dask array changes it in place, and its name with it.
        if not _on_threads() or not self.name.startswith("frames-"):
            return super().__array__(dtype, copy, **options)
        # dask would hold every chunk, then join them in one thread: slower than the parsing.
        cube = np.empty(self.shape, self.dtype)
        graph = {
            (self.name, frames.start): (partial(read, cube[frames]),)
            for frames, read in self.readers
        }
        dask.threaded.get(graph, list(graph))
        return cube.astype(dtype or self.dtype, copy=False)


def frames_array(recording: Recording, chunk_frames: int) -> dask.array.Array:
    """The recording's pixels, (frame, y, x), with one task for each chunk of frames."""
    indices = range(len(recording))
    parts = [slice(start, start + chunk_frames) for start in indices[::chunk_frames]]
    limits = limits_of(recording.camera)
    readers: list[tuple[slice, Callable[..., Pixels]]] = []
    for part in parts:
        names = [recording.name_of(index) for index in indices[part]]
        readers.append((part, partial(_read, recording.reader_for(indices[part]), limits, names)))
    # Not a hash of the paths: a scheduler would serve old pixels after the files had changed.
    name = f"frames-{uuid4().hex}"
    graph = {(name, at, 0, 0): (read,) for at, (_, read) in enumerate(readers)}
    chunks = tuple(len(indices[part]) for part in parts), *((side,) for side in recording.shape)
    frames = _Frames(graph, name, chunks, meta=np.empty((0, 0, 0), np.float32))
    frames.readers = readers
    return frames


def _on_threads() -> bool:
    # get_scheduler imports dask.distributed to look for a client, which takes a while.
    if "distributed" not in sys.modules and not dask.config.get("scheduler", None):
        return True
    return get_scheduler(cls=_Frames) is dask.threaded.get


def _read(
    read: ChunkReader, limits: tuple[Limit, ...], names: list[str], out: Pixels | None = None
) -> Pixels:
    pixels, problems = read(out)
    for cause in problems.values():
        warnings.warn(f"{cause.rstrip('.')}. The frame is left empty.", IrpipeWarning, stacklevel=1)
    for sentence in fault_warnings(count_faults(pixels, limits), limits, names.__getitem__):
        warnings.warn(sentence, IrpipeWarning, stacklevel=1)
    return pixels
