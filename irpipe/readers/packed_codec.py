"""How a packed cube holds float32 temperatures exactly, in few bytes.

A frame is one HDF5 chunk under the standard shuffle and deflate filters. They are applied here
and not by the HDF5 library, whose one lock would keep dask's threads waiting in line.
"""

import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irpipe.arrays import Pixels

MISSING = np.iinfo(np.int32).min

# Degrees C for one degree, and at zero, of the scales that exports use: C, F and K.
_SCALES = ((1.0, 0.0), (5 / 9, -32 * 5 / 9), (1.0, -273.15))
_MAX_DECIMALS = 5
_LEVEL = 4
# About one step of a float32 that holds a temperature in kelvin.
_ROUNDING_K = 4e-5


@dataclass(frozen=True)
class Encoding:
    """Whole numbers of ``step`` from ``offset``, in degrees C; plain float32 if there is no step.

    The bits in which a pixel differs from its rounded value are kept apart, as its residue. That
    makes any encoding exact, and costs nothing where the step is the files' own. With
    ``differences``, each whole number is stored as its change from the one to its left.
    """

    step: float | None
    offset: float = 0.0
    shuffle: bool = True
    differences: bool = False

    @property
    def dataset(self) -> str:
        # Another name, so that nobody's script takes differences for temperatures.
        return "differences" if self.differences else "temperature_C"

    @property
    def dtype(self) -> str:
        return "<f4" if self.step is None else "<i4"

    def encode(self, frame: Pixels) -> tuple[bytes, bytes | None]:
        """A frame's chunk, and the chunk of its residue if it has any."""
        if self.step is None:
            return self._deflate(frame.astype("<f4")), None
        whole = _whole(frame, self.step, self.offset)
        residue = frame.view(np.uint32) ^ _celsius(whole, self.step, self.offset).view(np.uint32)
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
        if self.step is None:
            return values
        if self.differences:
            change = (values.view("<u4") >> 1).view(np.int32) ^ -(values & 1)
            values = np.cumsum(change, axis=1, dtype=np.int32)
        pixels = _celsius(values, self.step, self.offset)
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
    scaled = [
        Encoding(degree / 10**decimals, zero)
        for decimals in range(_MAX_DECIMALS + 1)
        for degree, zero in _SCALES
        if all(_fits(frame, degree / 10**decimals, zero) for frame in sample)
    ]
    # Temperatures straight from raw counts take few values, which deflate finds if left whole.
    choices = [*scaled, Encoding(None), Encoding(None, shuffle=False)]
    sizes = {encoding: _size(encoding, sample) for encoding in choices}
    if min(sizes.values()) > bytes_a_pixel * sum(frame.size for frame in sample):
        choices = [replace(encoding, differences=True) for encoding in scaled]
        sizes |= {encoding: _size(encoding, sample) for encoding in choices}
    return min(sizes, key=sizes.__getitem__)


def _size(encoding: Encoding, sample: list[Pixels]) -> int:
    return sum(len(chunk or b"") for frame in sample for chunk in encoding.encode(frame))


def _fits(frame: Pixels, step: float, offset: float) -> bool:
    """Whether whole numbers alone give nearly every pixel, but for float32's rounding."""
    misses = np.abs(_celsius(_whole(frame, step, offset), step, offset) - frame) > _ROUNDING_K
    return bool(np.count_nonzero(misses) <= frame.size / 1000)


def _whole(frame: Pixels, step: float, offset: float) -> NDArray[np.int32]:
    steps = np.rint((frame.astype(np.float64) - offset) / step)
    np.clip(steps, MISSING + 1, -1 - MISSING, out=steps)
    steps[np.isnan(steps)] = MISSING
    return steps.astype("<i4")


def _celsius(whole: NDArray[Any], step: float, offset: float) -> Pixels:
    pixels = (whole * step + offset if offset else whole * step).astype(np.float32)
    if whole.min() == MISSING:
        pixels[whole == MISSING] = np.nan
    return pixels
