"""The HDF5 cube that `irpipe pack` writes. docs/dev/packed-cubes.md gives its layout.

A frame is one HDF5 chunk under the standard shuffle and deflate filters. HDF5 is used only to index
the file. The filters are applied here, since the library's one lock would keep dask's threads
waiting in line.
"""

import json
import math
import zlib
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Pixels
from irpipe._common.limits import MAX_FRAME_SIDE, MAX_FRAMES
from irpipe.errors import InputError
from irpipe.readers.frames.containers import opened_hdf5
from irpipe.readers.frames.recording import (
    Chunk,
    ChunkReader,
    Recording,
    Unit,
    Unusable,
    read_each,
    reading,
)
from irpipe.readers.frames.values import SCALES, UNIT_NAMES, as_text, named_unit, to_celsius

MISSING = np.iinfo(np.int32).min

_MAX_DECIMALS = 5
_LEVEL = 4
# About one step of a float32 that holds a temperature in kelvin.
_ROUNDING_K = 4e-5

PACKED_NAME = "frames.h5"
FORMAT = "irpipe frames"
FORMAT_VERSION = 1

_MAX_TABLE_BYTES = 300 * MAX_FRAMES
_DAMAGED = (
    "damaged, or not written by `irpipe pack`. Copy it anew, or move it away and pack the frames "
    "again."
)


class Scale(NamedTuple):
    """The last digit of an export, and its unit's reading at 0 C and degrees in a kelvin."""

    step: float
    zero: float = 0.0
    degree: float = 1.0

    def whole(self, frame: Pixels) -> NDArray[np.int32]:
        steps = np.rint((frame.astype(np.float64) * self.degree + self.zero) / self.step)
        np.clip(steps, MISSING + 1, -1 - MISSING, out=steps)
        steps[np.isnan(steps)] = MISSING
        return steps.astype("<i4")

    def celsius(self, whole: NDArray[Any]) -> Pixels:
        # These are the CSV reader's roundings, so that no residue is left. They are also part
        # of the format: every residue in a cube that exists was taken against them.
        pixels = (whole * self.step).astype(np.float32)
        if self.zero:
            pixels -= np.float32(self.zero)
            pixels /= np.float32(self.degree)
        if whole.min() == MISSING:
            pixels[whole == MISSING] = np.nan
        return pixels

    def fits(self, frame: Pixels) -> bool:
        """Whether whole numbers alone give nearly every pixel, but for float32's rounding."""
        misses = np.abs(self.celsius(self.whole(frame)) - frame) > _ROUNDING_K
        return bool(np.count_nonzero(misses) <= frame.size / 1000)


@dataclass(frozen=True)
class Encoding:
    """Whole numbers on a scale, or plain float32 if there is none.

    The bits in which a pixel differs from its rounded value are kept apart, as its residue. That
    makes any encoding exact, and costs nothing where the scale is the files' own. With
    ``differences``, each whole number is stored as its change from the one to its left.
    """

    scale: Scale | None
    shuffle: bool = True
    differences: bool = False

    @property
    def dataset(self) -> str:
        # Another name, so that nobody's script takes differences for temperatures.
        return "differences" if self.differences else "temperature_C"

    @property
    def dtype(self) -> str:
        return "<f4" if self.scale is None else "<i4"

    def encode(self, frame: Pixels) -> tuple[bytes, bytes | None]:
        """A frame's chunk, and the chunk of its residue if it has any."""
        if self.scale is None:
            return self._deflate(frame.astype("<f4")), None
        whole = self.scale.whole(frame)
        residue = frame.view(np.uint32) ^ self.scale.celsius(whole).view(np.uint32)
        residue[whole == MISSING] = 0
        if self.differences:
            change = np.diff(whole, axis=1, prepend=np.int32(0))
            # The sign goes into the lowest bit, which leaves the high bytes zero.
            whole = (change << 1) ^ (change >> 31)
        return self._deflate(whole), self._deflate(residue.astype("<u4")) if residue.any() else None

    def decode(self, chunk: bytes, residue: bytes | None, shape: tuple[int, int]) -> Pixels:
        """A frame's pixels. Raises ValueError if a chunk is damaged."""
        size = shape[0] * shape[1]
        values = self._inflate(chunk, size).view(self.dtype).reshape(shape)
        if self.scale is None:
            return values
        if self.differences:
            change = (values.view("<u4") >> 1).view(np.int32) ^ -(values & 1)
            values = np.cumsum(change, axis=1, dtype=np.int32)
        pixels = self.scale.celsius(values)
        if residue is not None:
            pixels.view(np.uint32)[:] ^= self._inflate(residue, size).view("<u4").reshape(shape)
        return pixels

    def _deflate(self, values: NDArray[Any]) -> bytes:
        if not self.shuffle:
            return zlib.compress(values.tobytes(), _LEVEL)
        # Differences are noise, in which chance repeats cost both time and bytes.
        packer = zlib.compressobj(_LEVEL, strategy=zlib.Z_RLE if self.differences else 0)
        # Each plane is its own block, because low bytes and high bytes want different codes.
        planes = values.reshape(-1).view(np.uint8).reshape(-1, 4).T
        blocks = [packer.compress(p.tobytes()) + packer.flush(zlib.Z_BLOCK) for p in planes]
        return b"".join(blocks) + packer.flush()

    def _inflate(self, chunk: bytes, size: int) -> NDArray[np.uint8]:
        unpacker = zlib.decompressobj()
        try:
            content = np.frombuffer(unpacker.decompress(chunk, 4 * size + 1), np.uint8)
        except zlib.error as error:
            raise ValueError("the chunk is corrupt") from error
        # The end of the stream is where zlib compares its checksum.
        if not unpacker.eof or content.size != 4 * size:
            raise ValueError("the chunk is not one frame")
        return np.stack(list(content.reshape(4, size)), axis=1).ravel() if self.shuffle else content


def best_encoding(sample: list[Pixels], bytes_a_pixel: float) -> Encoding:
    """The smallest encoding for some frames, or rows of frames.

    Differences are used only to get under ``bytes_a_pixel``, as other programs must undo them.
    """
    scales = [Scale(1 / 10**n, *unit) for n in range(_MAX_DECIMALS + 1) for unit in SCALES.values()]
    scaled = [Encoding(scale) for scale in scales if all(map(scale.fits, sample))]
    # Temperatures straight from raw counts take few values, which deflate finds if left whole.
    choices = [*scaled, Encoding(None), Encoding(None, shuffle=False)]

    @cache
    def size(encoding: Encoding) -> int:
        return sum(len(chunk or b"") for frame in sample for chunk in encoding.encode(frame))

    if min(map(size, choices)) > bytes_a_pixel * sum(frame.size for frame in sample):
        choices += [replace(encoding, differences=True) for encoding in scaled]
    return min(choices, key=size)


class _Frame(NamedTuple):
    name: str
    # The first byte and the length of its chunk and of its residue's. No chunk has length 0.
    chunks: list[list[int]]
    problem: str | None


def is_packed(path: Path) -> bool:
    """Whether `irpipe pack` wrote it. A file too damaged to tell goes by its name."""
    try:
        with opened_hdf5(path) as file:
            return FORMAT in str(file.attrs.get("format", ""))
    except (OSError, RuntimeError, LookupError, ValueError, TypeError):
        return path.name == PACKED_NAME


def open_packed(path: Path) -> Recording:
    """The recording as it was when it was packed, in degrees C, with its gaps and warnings."""
    with reading(path, _DAMAGED), opened_hdf5(path) as file:
        return _index(file, path)


def _index(file: Any, path: Path) -> Recording:
    if as_text(file.attrs.get("format", b"")) != FORMAT:
        raise Unusable(
            "an HDF5 file that `irpipe pack` did not write. Move it away, and give the frames as "
            "CSV or FLIR files."
        )
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise Unusable(
            f"packed in format {version}, and this irpipe reads up to format {FORMAT_VERSION}. "
            "Upgrade irpipe."
        )
    differences = "differences" in file
    cube = file["differences" if differences else "temperature_C"]
    count, height, width = cube.shape
    if not cube.size or count > MAX_FRAMES or max(height, width) > MAX_FRAME_SIDE:
        raise Unusable(
            f"claims {count:,} frames of {width:,} x {height:,} pixels. The limits are "
            f"{MAX_FRAMES:,} frames and {MAX_FRAME_SIDE} pixels a side."
        )
    scale = Scale(*map(float, cube.attrs["export_scale"])) if cube.dtype.kind == "i" else None
    encoding = Encoding(scale, cube.shuffle, differences)
    chunks = np.zeros((count, 2, 2), np.int64)
    chunks[:, 0] = _chunk_places(cube, cube.shape, encoding.dtype, encoding)
    if scale is not None:
        chunks[:, 1] = _chunk_places(file["residue"], cube.shape, "<u4", encoding)

    numbers = _column(file["frame_number"]).astype(np.int64, casting="same_kind")
    times_s = _column(file["time_s"]).astype(np.float64) if "time_s" in file else None
    names = _column(file["frame_name"])
    if any(len(column) != count for column in (numbers, names, times_s) if column is not None):
        raise ValueError("the tables and the cube differ in length")
    if (np.diff(numbers) <= 0).any() or (times_s is not None and not np.isfinite(times_s).all()):
        raise ValueError("the frames are out of order")
    causes = map(as_text, _column(file["unreadable_cause"]))
    problems = dict(zip(_column(file["unreadable_index"]).tolist(), causes, strict=True))
    camera = {str(k): float(v) for k, v in json.loads(as_text(file.attrs["camera"])).items()}
    if not all(map(math.isfinite, [*camera.values(), *(scale or ())])):
        raise ValueError("a constant is not a number")
    started = as_text(file.attrs.get("started", b""))

    def frame(index: int) -> _Frame:
        return _Frame(as_text(names[index]), chunks[index].tolist(), problems.get(int(index)))

    return Recording(
        path=path,
        shape=(height, width),
        numbers=numbers,
        name_of=lambda index: as_text(names[index]),
        reader_for=lambda indices: partial(
            read_each, list(map(frame, indices)), (height, width), partial(_read, path, encoding)
        ),
        files=(path,),
        times_s=times_s,
        started=datetime.fromisoformat(started) if started else None,
        camera=camera,
        warnings=tuple(map(as_text, _column(file["warnings"]))),
        read_as=named_unit(as_text(file.attrs.get("read_as", b""))),
        utc_offset_s=float(file.attrs["utc_offset_s"]) if "utc_offset_s" in file.attrs else None,
        format="a cube written by `irpipe pack`",
        time_source="the cube",
        unit_source="Celsius, as packed",
    )


def _column(dataset: Any) -> NDArray[Any]:
    if dataset.ndim != 1 or dataset.size > MAX_FRAMES or dataset.nbytes > _MAX_TABLE_BYTES:
        raise ValueError("a table is too large")
    return dataset[()]


def _chunk_places(
    dataset: Any, shape: tuple[int, ...], dtype: str, encoding: Encoding
) -> NDArray[np.int64]:
    """The first byte and the length of each frame's chunk."""
    layout = dataset.shape, dataset.chunks, dataset.dtype, dataset.compression, dataset.shuffle
    if layout != (shape, (1, *shape[1:]), np.dtype(dtype), "gzip", encoding.shuffle):
        raise Unusable(
            "another program has changed its chunks or compression. Use the file as `irpipe pack` "
            "wrote it."
        )
    places = np.zeros((shape[0], 2), np.int64)
    # Deflate never adds more than a small part to the four bytes of each pixel.
    longest = 5 * shape[1] * shape[2] + 1024

    def note(chunk: Any) -> None:
        places[chunk.chunk_offset[0]] = chunk.byte_offset, min(chunk.size, longest)

    dataset.id.chunk_iter(note)
    return places


def _read(path: Path, encoding: Encoding, frame: _Frame, out: Pixels) -> None:
    if frame.problem:
        raise InputError(frame.problem)
    with reading(path.name), path.open("rb") as file:
        chunks = []
        for start, length in frame.chunks:
            file.seek(start)
            chunks.append(file.read(length))
    try:
        out[:] = encoding.decode(chunks[0], chunks[1] or None, (out.shape[0], out.shape[1]))
    except ValueError as error:
        raise InputError(f"{path.name}: its copy of {frame.name} is corrupt") from error


def in_units(recording: Recording, units: Unit | None) -> Recording:
    """Applies ``units`` to a recording that is in Celsius already: a FLIR file, or a cube."""
    was, reader_for = recording.read_as, recording.reader_for
    if units is None or units == (was or "C"):
        return recording
    if was is None:
        remark = f"units is {units}, but FLIR's own files have no unit to set, so it was not used."
    else:
        remark = (
            f"units is {units}, but the frames in {recording.path.name} were packed as "
            f"{UNIT_NAMES[was]}. They were read as {UNIT_NAMES[units]}; leave units out to go by "
            "the cube."
        )
        recording = replace(
            recording, reader_for=lambda indices: partial(_reread, reader_for(indices), was, units)
        )
    return replace(recording, warnings=(*recording.warnings, remark))


def _reread(read: ChunkReader, was: Unit, unit: Unit) -> Chunk:
    pixels, problems = read()
    zero, degree = SCALES[was]
    pixels *= degree
    pixels += zero
    to_celsius(pixels, unit)
    return pixels, problems
