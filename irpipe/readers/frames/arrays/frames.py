"""Which array holds the frames, which way round it lies, and its values in degrees C."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Pixels
from irpipe._common.limits import MAX_FRAME_SIDE, MAX_FRAMES
from irpipe._common.words import listed
from irpipe.errors import suggestion
from irpipe.readers.frames.arrays.stored import Load, Stored, Unusable
from irpipe.readers.frames.overrides import Overrides, axis_named, setting
from irpipe.readers.frames.shapes import likeness, shape_setting
from irpipe.readers.frames.units import Unit, named_unit

_TIME_FIRST, _TIME_LAST = ("time", "y", "x"), ("y", "x", "time")
# Few people crop frames to more than this many times their width.
_SLIVER = 8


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
