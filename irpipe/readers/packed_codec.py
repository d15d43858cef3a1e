"""How a packed cube holds float32 temperatures exactly, in few bytes.

A frame is one HDF5 chunk under the standard shuffle and deflate filters. They are applied here
and not by the HDF5 library, whose one lock would keep dask's threads waiting in line.
"""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irpipe.arrays import Pixels

MISSING = np.iinfo(np.int32).min

# Degrees C for one degree, and at zero, of the scales that exports use: C, F and K.
_SCALES = ((1.0, 0.0), (5 / 9, -32 * 5 / 9), (1.0, -273.15))
_MAX_DECIMALS = 5
# About one step of a float32 that holds a temperature in kelvin.
_ROUNDING_K = 4e-5


@dataclass(frozen=True)
class Encoding:
    """Whole numbers of ``step`` from ``offset``, in degrees C; plain float32 if there is no step.

    The bits in which a pixel differs from its rounded value are kept apart, as its residue. That
    makes any encoding exact, and costs nothing where the step is the files' own.
    """

    step: float | None
    offset: float = 0.0
    shuffle: bool = True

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
        return self._deflate(whole), self._deflate(residue.astype("<u4")) if residue.any() else None

    def decode(self, chunk: bytes, residue: bytes | None, shape: tuple[int, int]) -> Pixels:
        """A frame's pixels. Raises ValueError if a chunk is damaged."""
        size = shape[0] * shape[1]
        values = self._inflate(chunk, size).view(self.dtype)
        if self.step is None:
            return values.reshape(shape)
        pixels = _celsius(values, self.step, self.offset)
        if residue is not None:
            pixels.view(np.uint32)[:] ^= self._inflate(residue, size).view("<u4")
        return pixels.reshape(shape)

    def _deflate(self, values: NDArray[Any]) -> bytes:
        if not self.shuffle:
            return zlib.compress(values.tobytes(), 4)
        # Noise has no repeats to find, and short false ones cost both time and bytes. Each plane
        # is its own block, because the low bytes and the high bytes want different codes.
        packer = zlib.compressobj(strategy=zlib.Z_RLE)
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


def best_encoding(sample: list[Pixels]) -> Encoding:
    """The encoding that makes these frames, or parts of frames, smallest."""
    choices = [
        Encoding(degree / 10**decimals, zero)
        for decimals in range(_MAX_DECIMALS + 1)
        for degree, zero in _SCALES
        if all(_fits(frame, degree / 10**decimals, zero) for frame in sample)
    ]
    # Temperatures straight from raw counts take few values, which deflate finds if left whole.
    choices += [Encoding(None), Encoding(None, shuffle=False)]
    return min(choices, key=lambda encoding: sum(_size(encoding, frame) for frame in sample))


def _size(encoding: Encoding, frame: Pixels) -> int:
    chunk, residue = encoding.encode(frame)
    return len(chunk) + len(residue or b"")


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
