"""An array in a file, known by its header alone, and the limits that it has to keep."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irpipe._common.limits import MAX_CHUNK_BYTES, MAX_COMPRESSION

# A slice for each axis.
Index = tuple[slice, ...]
Load = Callable[[], NDArray[Any]]


class Unusable(Exception):
    """Why a file's frames cannot be used, as sentences that can follow its name."""


@dataclass(frozen=True)
class Stored:
    name: str
    shape: tuple[int, ...]
    # Of kind "O" for anything that is not numbers, which is listed but never read.
    dtype: np.dtype[Any]
    # A picklable call that loads one part, and holds nothing of the rest.
    part: Callable[[Index], Load]
    # The axes' names, where the file has them, and attributes under their CF names.
    dims: tuple[str, ...] = ()
    attrs: Mapping[str, Any] = field(default_factory=dict)
    # Whether time is last by the custom of its format.
    time_last: bool = False
    # The first few values, where reading any part would inflate the whole.
    peek: Load | None = None

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "fiu"

    @property
    def sides(self) -> tuple[int, ...]:
        """Its shape without the axes of length one."""
        return tuple(side for side in self.shape if side != 1)

    def whole(self) -> NDArray[Any]:
        return self.part((slice(None),) * len(self.shape))()

    def __str__(self) -> str:
        return f"{self.name} ({' x '.join(map(str, self.shape)) or 1})".strip()


def parts_of(read: Callable[..., NDArray[Any]], *where: Any) -> Callable[[Index], Load]:
    """``Stored.part`` for an array that ``read(*where, index)`` reads."""
    return lambda index: partial(read, *where, index)


def not_numbers(name: str) -> Stored:
    return Stored(name, (), np.dtype(object), parts_of(np.empty))


def with_numbered(arrays: list[Stored]) -> list[Stored]:
    """The same, with three or more pictures that are named Frame1, Frame2... joined as a cube."""
    alike: dict[object, dict[int, Stored]] = defaultdict(dict)
    for array in arrays:
        name = re.fullmatch(r"(.*?)(\d{1,9})(\D*)", array.name)
        if name and array.is_numeric and len(array.sides) == len(array.shape) == 2:
            alike[f"{name[1]}*{name[3]}"][int(name[2])] = array
    for pattern, members in alike.items():
        frames = [members[number] for number in sorted(members)]
        forms = {(one.shape, one.dtype, repr(one.attrs)) for one in frames}
        # With a number missing, the later frames would be given the wrong times.
        if len(forms) == 1 and max(members) - min(members) + 1 == len(frames) > 2:
            first, names = frames[0], {one.name for one in frames}
            shape, part = (len(frames), *first.shape), partial(_joined_part, frames)
            cube = Stored(str(pattern), shape, first.dtype, part, ("time", "y", "x"), first.attrs)
            arrays = [array for array in arrays if array.name not in names] + [cube]
    return arrays


def _joined_part(frames: Sequence[Stored], index: Index) -> Load:
    return partial(_stacked, [frame.part(index[1:]) for frame in frames[index[0]]])


def _stacked(loads: Sequence[Load]) -> NDArray[Any]:
    return np.stack([load() for load in loads])


def check_claim(array: Stored, file: Path) -> None:
    """Refuses an array far larger than its file could truly hold, before any of it is read."""
    claimed, size = math.prod(array.shape) * array.dtype.itemsize, file.stat().st_size
    if claimed > max(MAX_CHUNK_BYTES, MAX_COMPRESSION * size):
        raise Unusable(
            f"{array} claims {claimed / 1e6:,.0f} MB in a file of {size / 1e6:.3g} MB, past the "
            f"limit of {MAX_COMPRESSION} times. If the frames are real, save them uncompressed."
        )
