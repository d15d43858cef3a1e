"""The HDF5 cube that `irpipe pack` writes. docs/dev/packed-cube.md gives its layout.

HDF5 is used once, to index the file. Frames are then read as plain bytes, which needs no lock.
"""

import json
import math
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Pixels
from irpipe._common.limits import MAX_FRAME_SIDE, MAX_FRAMES
from irpipe.errors import InputError
from irpipe.readers.frames.packed.codec import Encoding, Scale
from irpipe.readers.frames.recording import Chunk, Recording, room_for
from irpipe.readers.frames.units import named_unit

PACKED_NAME = "frames.h5"
FORMAT = "irpipe frames"
FORMAT_VERSION = 1

_MAX_TABLE_BYTES = 300 * MAX_FRAMES


class _Frame(NamedTuple):
    name: str
    # The first byte and the length of its chunk and of its residue's. No chunk has length 0.
    chunks: list[list[int]]
    problem: str | None


def is_packed(path: Path) -> bool:
    """Whether `irpipe pack` wrote it. A file too damaged to tell goes by its name."""
    import h5py

    try:
        with path.open("rb") as opened, h5py.File(opened, "r") as file:
            return FORMAT in str(file.attrs.get("format", ""))
    except (OSError, RuntimeError, LookupError, ValueError, TypeError):
        return path.name == PACKED_NAME


def open_packed(path: Path) -> Recording:
    """The recording as it was when it was packed, in degrees C, with its gaps and warnings."""
    import h5py

    try:
        # HDF5 cannot try to lock a file that it is handed open.
        with path.open("rb") as opened, h5py.File(opened, "r") as file:
            _check_format(file.attrs, path)
            return _index(file, path)
    except InputError:
        raise
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError) as error:
        if isinstance(error, FileNotFoundError | PermissionError | IsADirectoryError):
            raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
        raise InputError(
            f"{path}: damaged, or not written by `irpipe pack`. Copy it anew, or move it away "
            "and pack the frames again."
        ) from error


def _check_format(attrs: Any, path: Path) -> None:
    if _text(attrs.get("format", b"")) != FORMAT:
        raise InputError(
            f"{path}: an HDF5 file that `irpipe pack` did not write. Move it away, and give "
            "the frames as CSV or FLIR files."
        )
    if (version := int(attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{path}: packed in format {version}, and this irpipe reads up to format "
            f"{FORMAT_VERSION}. Upgrade irpipe."
        )


def _index(file: Any, path: Path) -> Recording:
    differences = "differences" in file
    cube = file["differences" if differences else "temperature_C"]
    count, height, width = cube.shape
    if not cube.size or count > MAX_FRAMES or max(height, width) > MAX_FRAME_SIDE:
        raise InputError(
            f"{path}: claims {count:,} frames of {width:,} x {height:,} pixels. The limits are "
            f"{MAX_FRAMES:,} frames and {MAX_FRAME_SIDE} pixels a side."
        )
    scale = Scale(*map(float, cube.attrs["export_scale"])) if cube.dtype.kind == "i" else None
    encoding = Encoding(scale, cube.shuffle, differences)
    chunks = np.zeros((count, 2, 2), np.int64)
    chunks[:, 0] = _chunk_places(cube, cube.shape, encoding.dtype, encoding, path)
    if scale is not None:
        chunks[:, 1] = _chunk_places(file["residue"], cube.shape, "<u4", encoding, path)

    numbers = _column(file["frame_number"]).astype(np.int64, casting="same_kind")
    times_s = _column(file["time_s"]).astype(np.float64) if "time_s" in file else None
    names = _column(file["frame_name"])
    if any(len(column) != count for column in (numbers, names, times_s) if column is not None):
        raise ValueError("the tables and the cube differ in length")
    if (np.diff(numbers) <= 0).any() or (times_s is not None and not np.isfinite(times_s).all()):
        raise ValueError("the frames are out of order")
    causes = map(_text, _column(file["unreadable_cause"]))
    problems = dict(zip(_column(file["unreadable_index"]).tolist(), causes, strict=True))
    camera = {str(k): float(v) for k, v in json.loads(_text(file.attrs["camera"])).items()}
    if not all(map(math.isfinite, [*camera.values(), *(scale or ())])):
        raise ValueError("a constant is not a number")
    started = _text(file.attrs.get("started", b""))

    def frame(index: int) -> _Frame:
        return _Frame(_text(names[index]), chunks[index].tolist(), problems.get(int(index)))

    return Recording(
        path=path,
        shape=(height, width),
        numbers=numbers,
        name_of=lambda index: _text(names[index]),
        reader_for=lambda indices: partial(
            _read, path, encoding, (height, width), [frame(index) for index in indices]
        ),
        files=(path,),
        times_s=times_s,
        started=datetime.fromisoformat(started) if started else None,
        camera=camera,
        warnings=tuple(map(_text, _column(file["warnings"]))),
        read_as=named_unit(_text(file.attrs.get("read_as", b""))),
        utc_offset_s=float(file.attrs["utc_offset_s"]) if "utc_offset_s" in file.attrs else None,
        format="a cube written by `irpipe pack`",
        time_source="the cube",
        unit_source="Celsius, as packed",
    )


def _text(value: bytes | str) -> str:
    return value if isinstance(value, str) else value.decode(errors="replace")


def _column(dataset: Any) -> NDArray[Any]:
    if dataset.ndim != 1 or dataset.size > MAX_FRAMES or dataset.nbytes > _MAX_TABLE_BYTES:
        raise ValueError("a table is too large")
    return dataset[()]


def _chunk_places(
    dataset: Any, shape: tuple[int, ...], dtype: str, encoding: Encoding, path: Path
) -> NDArray[np.int64]:
    """The first byte and the length of each frame's chunk."""
    layout = dataset.shape, dataset.chunks, dataset.dtype, dataset.compression, dataset.shuffle
    if layout != (shape, (1, *shape[1:]), np.dtype(dtype), "gzip", encoding.shuffle):
        raise InputError(
            f"{path}: another program has changed its chunks or compression. Use the file as "
            "`irpipe pack` wrote it."
        )
    places = np.zeros((shape[0], 2), np.int64)
    # Deflate never adds more than a small part to the four bytes of each pixel.
    longest = 5 * shape[1] * shape[2] + 1024

    def note(chunk: Any) -> None:
        places[chunk.chunk_offset[0]] = chunk.byte_offset, min(chunk.size, longest)

    dataset.id.chunk_iter(note)
    return places


def _read(
    path: Path,
    encoding: Encoding,
    shape: tuple[int, int],
    frames: Sequence[_Frame],
    out: Pixels | None = None,
) -> Chunk:
    pixels = room_for(len(frames), shape, out)
    problems = {place: frame.problem for place, frame in enumerate(frames) if frame.problem}
    try:
        with path.open("rb") as file:
            for place, frame in enumerate(frames):
                if place in problems:
                    continue
                chunk, residue = (_bytes(file, *where) for where in frame.chunks)
                try:
                    pixels[place] = encoding.decode(chunk or b"", residue, shape)
                except ValueError:
                    problems[place] = f"{path.name}: its copy of {frame.name} is corrupt"
    except OSError as error:
        cause = f"{path.name}: it cannot be read ({error.strerror})"
        problems = dict.fromkeys(range(len(frames)), cause)
    pixels[list(problems)] = np.nan
    return pixels, problems


def _bytes(file: BinaryIO, start: int, length: int) -> bytes | None:
    if not length:
        return None
    file.seek(start)
    return file.read(length)
