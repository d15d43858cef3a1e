"""How a packed cube holds float32 temperatures exactly, in few bytes.

A frame is one HDF5 chunk under the standard shuffle and deflate filters. They are applied here
and not by the HDF5 library, whose one lock would keep dask's threads waiting in line.
"""

import zlib
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Pixels

MISSING = np.iinfo(np.int32).min

# The reading at 0 C, and the degrees in a kelvin, of the units that exports use: C, F and K.
_UNITS = ((0.0, 1.0), (32.0, 1.8), (273.15, 1.0))
_MAX_DECIMALS = 5
_LEVEL = 4
# About one step of a float32 that holds a temperature in kelvin.
_ROUNDING_K = 4e-5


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
    scales = [Scale(1 / 10**n, *unit) for n in range(_MAX_DECIMALS + 1) for unit in _UNITS]
    scaled = [Encoding(scale) for scale in scales if all(map(scale.fits, sample))]
    # Temperatures straight from raw counts take few values, which deflate finds if left whole.
    choices = [*scaled, Encoding(None), Encoding(None, shuffle=False)]
    sizes = {encoding: _size(encoding, sample) for encoding in choices}
    if min(sizes.values()) > bytes_a_pixel * sum(frame.size for frame in sample):
        choices = [replace(encoding, differences=True) for encoding in scaled]
        sizes |= {encoding: _size(encoding, sample) for encoding in choices}
    return min(sizes, key=sizes.__getitem__)


def _size(encoding: Encoding, sample: list[Pixels]) -> int:
    return sum(len(chunk or b"") for frame in sample for chunk in encoding.encode(frame))
