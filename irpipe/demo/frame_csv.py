"""Writes a frame as CSV text, some twenty times as fast as numpy.savetxt."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Pixels

# In thousandths of a degree: what fits into seven characters, and more than a scene needs.
_LOWEST, _HIGHEST = -99_999, 199_999


def frame_csv(frame: Pixels) -> bytes:
    r"""Headerless, to three decimals. Temperatures are clipped to -99.999 and 199.999.

    >>> frame_csv(np.array([[21.5, -0.25], [np.nan, 120.0]], dtype=np.float32))
    b'21.500,-0.250\nNaN,120.000\n'
    """
    thousandths = np.clip(np.rint(frame * 1000), _LOWEST, _HIGHEST)
    thousandths[np.isnan(thousandths)] = _HIGHEST + 1
    text = _fields().take(thousandths.astype(np.intp) - _LOWEST).view(np.uint8)
    text[:, -1] = ord("\n")
    return text.tobytes().translate(None, b"\0")


@cache
def _fields() -> NDArray[np.uint64]:
    """Every field that can occur, with its comma, padded with zero bytes to one machine word."""
    fields = [b"%7.3f," % (value / 1000) for value in range(_LOWEST, _HIGHEST + 1)]
    return np.frombuffer(b"".join([*fields, b"    NaN,"]).replace(b" ", b"\0"), dtype=np.uint64)
