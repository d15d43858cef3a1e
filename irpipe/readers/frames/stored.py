"""Arrays known by their headers: which holds the frames, which way round, its values and times."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Array, Pixels
from irpipe._common.limits import MAX_CHUNK_BYTES, MAX_COMPRESSION, MAX_FRAME_SIDE, MAX_FRAMES
from irpipe._common.words import listed
from irpipe.errors import suggestion
from irpipe.readers.frames.clock import unix_ticks
from irpipe.readers.frames.recording import Overrides, axis_named, setting
from irpipe.readers.frames.shapes import likeness, shape_setting
from irpipe.readers.frames.units import Unit, named_unit
from irpipe.readers.units import seconds_in

# A slice for each axis.
Index = tuple[slice, ...]
Load = Callable[[], NDArray[Any]]

_TIME_FIRST, _TIME_LAST = ("time", "y", "x"), ("y", "x", "time")
# Few people crop frames to more than this many times their width.
_SLIVER = 8

# With any unit after it. T, Ts and Tmin are temperatures.
_TIME_NAME = re.compile(
    r"(?:.*[./])?(?:(?i:(?:frame_?)?time(?:_?stamp)?s?)|t(?![^_])|(?=seconds$))_?([A-Za-z]*)"
)
# MATLAB's day numbers, from the year 1970 to 2100.
_DATENUMS = (719_529, 767_011)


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


def stated_unit(array: Stored) -> str:
    return str(array.attrs.get("units", array.attrs.get("unit", "")))


def choose_array(arrays: Sequence[Stored], overrides: Overrides) -> Stored:
    """The one that was named, or else the only cube, or else the only picture."""
    named = {array.name: array for array in arrays if array.is_numeric}
    if overrides.variable is not None and list(named) != [""]:
        # MATLAB writes a struct's field with a point, and HDF5 a group's member with a slash.
        wanted = overrides.variable.strip("/").replace("/", ".")
        for name, array in named.items():
            if name.replace("/", ".") == wanted:
                return array
        raise Unusable(f"it has no array of numbers named {wanted!r}. {suggestion(wanted, named)}")
    most = max((min(len(array.sides), 3) for array in named.values()), default=0)
    if most < (1 if overrides.shape else 2):
        held = f", only {listed(arrays, 6)}" if arrays else ""
        mend = f", or if they lie in one line, give {shape_setting()}" * most
        raise Unusable(f"it holds no frames{held}. Save them as one array of numbers{mend}.")
    found = [array for array in named.values() if len(array.sides) >= most]
    found = [array for array in found if named_unit(stated_unit(array))] or found
    if len(found) > 1:
        raise Unusable(
            f"{listed(found, 6)} could each be the frames. Choose one, as in "
            f"{setting('variable', found[0].name)}."
        )
    return found[0]


@dataclass(frozen=True)
class Layout:
    """Where the frames lie in an array."""

    count: int
    shape: tuple[int, int]
    # The array's axes, slowest first once they are put as time, y, x.
    order: tuple[int, ...]
    # Places along the first of those that a frame takes up.
    step: int = 1
    # The order in words, where it was only the custom of the format that gave it.
    assumed: str = ""
    # A warning, where its size would suit the other order as well.
    doubt: str = ""

    def loader(self, array: Stored, start: int, stop: int) -> Load:
        index = [slice(None)] * len(array.shape)
        index[self.order[0]] = slice(start * self.step, stop * self.step)
        return array.part(tuple(index))

    def as_frames(self, values: NDArray[Any]) -> NDArray[Any]:
        return values.transpose(self.order).reshape(-1, *self.shape)


def find_layout(array: Stored, overrides: Overrides) -> Layout:
    """Refuses an array that is in doubt, or past the limits."""
    axes, spare = list(range(len(array.shape))), []
    least = len(overrides.axes) if overrides.axes else 2
    while len(axes) > least and (single := [a for a in axes if array.shape[a] == 1]):
        axes.remove(single[-1])
        spare.append(single[-1])
    if len(axes) > 3 or not math.prod(array.shape):
        raise Unusable(f"{array} is not frames, which have rows, columns and time.")
    if overrides.axes and len(overrides.axes) > len(axes):
        raise Unusable(f"{array} has {len(axes)} axes, but frames.axes names 3. Leave it out.")
    sides = [array.shape[axis] for axis in axes]
    names = [axis_named(array.dims[axis]) for axis in axes] if array.dims else []
    if len(axes) == 3:
        roles, assumed, doubt = _roles(array, sides, names, overrides)
        order = [axes[roles.index(role)] for role in _TIME_FIRST]
        count, rows, columns = (array.shape[axis] for axis in order)
        layout = Layout(count, (rows, columns), (*order, *spare), 1, assumed, doubt)
    else:
        if list(overrides.axes or names) == ["x", "y"]:
            axes, sides = axes[::-1], sides[::-1]
        layout = _cut(array, sides, (*axes, *spare), overrides.shape)
    if overrides.shape not in (None, layout.shape):
        raise Unusable(f"its frames are {list(layout.shape)}, not the size that frames.shape says.")
    if layout.count > MAX_FRAMES or max(layout.shape) > MAX_FRAME_SIDE:
        mend = f" If it is many frames, give {shape_setting()}." * (len(axes) < 3)
        raise Unusable(
            f"{array} is past the limits of {MAX_FRAMES:,} frames and {MAX_FRAME_SIDE} pixels a "
            f"side.{mend}"
        )
    return layout


def _roles(
    array: Stored, sides: list[int], names: list[str | None], overrides: Overrides
) -> tuple[Sequence[str | None], str, str]:
    """What each of three axes is, that in words if it was assumed, and any doubt of it."""
    if overrides.axes and len(overrides.axes) == 3:
        return overrides.axes, "", ""
    if set(names) == set(_TIME_FIRST):
        return names, "", ""
    if names.count("time") == 1:
        others = iter("yx")
        return [name if name == "time" else next(others) for name in names], "", ""
    usual, other = (_TIME_LAST, _TIME_FIRST) if array.time_last else (_TIME_FIRST, _TIME_LAST)
    size = {roles: (sides[roles.index("y")], sides[roles.index("x")]) for roles in (usual, other)}
    for roles in size:
        if size[roles] == overrides.shape:
            return roles, "", ""
    by_custom, otherwise = likeness(*size[usual]), likeness(*size[other])
    doubt = (
        f"it is not clear which axis of {array} is time. For frames of {size[other][0]} rows "
        f"and {size[other][1]} columns give {setting('axes', _written(other))}, or else "
        f"{_written(usual)}."
    )
    # A crop along a tube is oblong too, so the custom yields only to a detector's own size, or
    # where it would leave frames narrower than both sides of the other reading.
    short, long = sorted(size[usual])
    if otherwise > max(by_custom, 1) and (otherwise == 3 or short < min(size[other])):
        raise Unusable(doubt)
    is_sliver = long > _SLIVER * short
    return usual, _written(usual), doubt * (otherwise >= max(by_custom, 1 if is_sliver else 2))


def _written(roles: Sequence[str]) -> str:
    return f"[{', '.join(roles)}]"


def _cut(
    array: Stored, sides: list[int], order: tuple[int, ...], shape: tuple[int, int] | None
) -> Layout:
    """One picture; or with a ``shape``, frames end to end or one a row."""
    lines, width = (*sides, 1)[:2]
    rows, columns = shape or (lines, width)
    if width not in (1, columns, rows * columns) or lines * width % (rows * columns):
        raise Unusable(f"{array} cannot be cut into frames of {rows} rows and {columns} columns.")
    step = rows * columns // width
    return Layout(lines // step, (rows, columns), order, step)


@dataclass(frozen=True)
class Values:
    """What an array's numbers mean."""

    # None if nothing says.
    unit: Unit | None
    scaling: Overrides
    blanks: tuple[float, ...]

    def fill(self, out: Pixels, values: NDArray[Any]) -> None:
        """Puts the values in ``out``, in ``unit``, with NaN for those that are missing."""
        with np.errstate(over="ignore", invalid="ignore"):
            out[:] = values
            self.scaling.rescale(out)
        for blank in self.blanks:
            out[values == np.array(blank).astype(values.dtype)] = np.nan
        out[np.isinf(out)] = np.nan


def find_values(array: Stored, overrides: Overrides) -> Values:
    """Refuses counts that have no scale, and anything that says it is not temperatures."""
    attrs, stated = array.attrs, stated_unit(array)
    blanks = [attrs.get(key) for key in ("_FillValue", "missing_value")]
    known = tuple(blank for blank in blanks if isinstance(blank, int | float) and blank == blank)
    scaling = Overrides(scale_K=overrides.scale_K, offset_C=overrides.offset_C)
    if overrides.scale_K is not None:
        return Values(overrides.unit, scaling, known)
    unit = overrides.unit or named_unit(stated)
    if "scale_factor" in attrs or "add_offset" in attrs:
        offset = float(attrs.get("add_offset", 0)) + (overrides.offset_C or 0)
        scaling = replace(scaling, scale_K=float(attrs.get("scale_factor", 1)), offset_C=offset)
    elif array.dtype.kind != "f" and unit is None:
        raise Unusable(
            "it holds whole numbers, which are counts or grey levels and not temperatures. If they "
            "are linear in temperature, give the kelvin a count, as in "
            f"{setting('scale_K', 0.04)}; FLIR's TLinear is 0.04 or 0.01. Otherwise export "
            "temperatures."
        )
    if stated and unit is None:
        raise Unusable(
            f"its unit is {stated[:40]!r}, which is not a temperature. If that is wrong, give "
            f"{setting('units', 'C')}."
        )
    return Values(unit, scaling, known)


class Times(NamedTuple):
    """Seconds since the first frame, and the file's own reading at that frame."""

    seconds: Array
    source: str
    first_s: float = 0.0
    started: datetime | None = None
    is_unit_assumed: bool = False


def time_vectors(arrays: Sequence[Stored], count: int, dim: str) -> list[tuple[Stored, str]]:
    """Those that are named as time, or as the axis ``dim``, each with any unit in its name."""
    found = []
    for array in sorted(arrays, key=lambda array: array.name != dim):
        name = _TIME_NAME.fullmatch(array.name)
        is_time = array.name == dim or (name and (not name[1] or seconds_in(name[1])))
        if is_time and array.sides == (count,) and array.dtype.kind in "fiumM":
            found.append((array, name[1] if name and seconds_in(name[1]) else ""))
    return found


def find_times(arrays: Sequence[Stored], count: int, dim: str) -> Times | None:
    """The first of the time vectors that rises from frame to frame."""
    for array, suffix in time_vectors(arrays, count, dim):
        times = _read_times(array, suffix)
        if times and np.isfinite(times.seconds).all() and (np.diff(times.seconds) > 0).all():
            return times
    return None


def _read_times(array: Stored, suffix: str) -> Times | None:
    values = array.whole().ravel()
    if values.dtype.kind in "mM":
        seconds = (values - values[0]) / np.timedelta64(1, "s")
        if values.dtype.kind == "m":
            return Times(seconds, array.name, float(values[0] / np.timedelta64(1, "s")))
        return Times(seconds, array.name, started=values[0].astype("datetime64[us]").item())
    # Whole nanoseconds since 1970 are subtracted before they can be rounded.
    since = (
        (values.astype(np.int64) - int(values[0]))
        if values.dtype.kind != "f"
        else values.astype(float) - values[0]
    )
    scale = float(array.attrs.get("scale_factor", 1))
    first = float(values[0]) * scale + float(array.attrs.get("add_offset", 0))
    word, _, epoch = (stated_unit(array) or suffix).partition(" since ")
    unit_s, started, is_assumed = seconds_in(word), None, False
    if word and unit_s is None:
        return None
    if unit_s is None:
        if ticks := unix_ticks(first, float(values[-1]) + 1):
            unit_s = 1 / ticks
        elif _DATENUMS[0] < first < _DATENUMS[1] and since[-1] < len(since) - 1:
            unit_s = 86400.0
        else:
            unit_s, is_assumed = 1.0, True
    with suppress(ValueError, OverflowError):
        origin = datetime.fromisoformat(epoch.removesuffix("UTC").strip())
        started = origin + timedelta(seconds=first * unit_s)
    seconds = np.round(since * scale * unit_s, 9)
    return Times(seconds, array.name, 0.0 if epoch else first * unit_s, started, is_assumed)
