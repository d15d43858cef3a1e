"""Arrays known by their headers: which holds the frames, which way round, its values and times."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, timezone
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Array
from irpipe._common.limits import MAX_CHUNK_BYTES, MAX_COMPRESSION, MAX_FRAME_SIDE, MAX_FRAMES
from irpipe._common.words import listed
from irpipe.errors import suggestion
from irpipe.readers.frames.recording import Overrides, Unusable, axis_named, setting
from irpipe.readers.frames.shapes import likeness, shape_setting
from irpipe.readers.frames.values import (
    OWN_LABELS,
    is_other_quantity,
    missing,
    named_unit,
    says_unit,
    stated_unit,
    unpacked,
)
from irpipe.readers.times import DAY_S, find_epoch, split_stamps
from irpipe.readers.units import seconds_in

# A slice for each axis.
Index = tuple[slice, ...]
Load = Callable[[], NDArray[Any]]

_TIME_FIRST, _TIME_LAST = ("time", "y", "x"), ("y", "x", "time")
# Few people crop frames to more than this many times their width.
_SLIVER = 8
# More channels than this, with no names and no axis of time, may be mislabelled frames.
MOST_CHANNELS = 4
_CHANNEL_AXIS = re.compile(r"c|ch|(channel|band|component|colou?r|wavelength)s?", re.IGNORECASE)
# TIFF's orientations: whether to swap rows and columns, and then the step down and across.
_TURNS = {2: (0, 1, -1), 3: (0, -1, -1), 4: (0, -1, 1)}
_TURNS |= {5: (1, 1, 1), 6: (1, 1, -1), 7: (1, -1, -1), 8: (1, -1, 1)}
_ZONE = re.compile(r"(:\d[\d.]*) ?(z|utc|gmt)? ?([-+][\d:]+)?$", re.IGNORECASE)

# With any unit after it. T, Ts and Tmin are temperatures.
_TIME_NAME = re.compile(
    r"(?:.*[./])?(?:(?i:(?:frame_?)?time(?:_?stamp)?s?)|t(?![^_])|(?=seconds$))_?([A-Za-z]*)"
)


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
    # Each channel's own attributes, where they differ.
    channels: tuple[Mapping[str, Any], ...] = ()
    # Its times, where those are not an array of their own in the file.
    clock: "Stored | None" = None
    # Which corner its first pixel is shown in, by TIFF's numbers.
    orientation: int = 1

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


def not_numbers(name: str, text: str = "") -> Stored:
    return Stored(name, (), np.dtype(object), parts_of(np.empty), attrs={"text": text})


def held(name: str, times: Array, unit: str) -> Stored:
    """Times that a header gives."""
    attrs = {"units": unit, "axis": "T"}
    return Stored(name, times.shape, times.dtype, parts_of(times.__getitem__), attrs=attrs)


def is_named_units(name: str) -> bool:
    return re.fullmatch(r"(.*[./])?units?", name, re.IGNORECASE) is not None


def with_units(arrays: list[Stored]) -> list[Stored]:
    """The same, where a picture with no unit takes that of a text named ``units``, or its name."""
    texts = [a.attrs.get("text", "") for a in arrays if is_named_units(a.name)]
    units = {text for text in texts if says_unit(text)}
    noted = {"units": units.pop()} if len(units) == 1 else {}
    described = []
    for array in arrays:
        name = re.split("[./]", array.name)[-1]
        own = noted | ({"long_name": name} if is_other_quantity(name) else {})
        is_picture = len(array.sides) > 1
        described.append(replace(array, attrs={**own, **array.attrs}) if is_picture else array)
    return described


def channels_of(array: Stored, overrides: Overrides) -> list[Stored]:
    """An array for each of its channels, so that they are never taken for frames."""
    axes = [at for at, dim in enumerate(array.dims) if _CHANNEL_AXIS.fullmatch(dim)]
    axis = next((at for at in axes if array.shape[at] > 1), None)
    # In a picture, `c` is the column.
    if axis is None or len(array.sides) < 3:
        return [replace(array, attrs={**array.attrs, **next(iter(array.channels), {})})]
    count = array.shape[axis]
    named = array.channels if len(array.channels) == count else ({},) * count
    # Channels that differ in more than their names cannot be frames, whatever the user says.
    unnamed = [{key: own[key] for key in own if key != "long_name"} for own in named]
    is_chosen = re.search(r"channel \d+$", overrides.variable or "")
    are_many = count > MOST_CHANNELS and not any(named) and not is_chosen
    are_frames = len(overrides.axes or ()) == 3 or are_many
    if are_frames and len(array.sides) == 3 and len(set(map(repr, unnamed))) == 1:
        return [replace(array, attrs={**array.attrs, **unnamed[0]})]
    labels = [own.get("long_name") or f"channel {at}" for at, own in enumerate(named, 1)]
    labels = labels if len(set(labels)) == count else [f"channel {n + 1}" for n in range(count)]
    return [
        replace(
            array,
            name=f"{array.name} {labels[at]}".strip(),
            shape=(*array.shape[:axis], 1, *array.shape[axis + 1 :]),
            part=partial(_channel_part, array, axis, at),
            attrs={**array.attrs, **named[at]},
            channels=({},),
        )
        for at in range(count)
    ]


def _channel_part(array: Stored, axis: int, at: int, index: Index) -> Load:
    return array.part((*index[:axis], slice(at, at + 1), *index[axis + 1 :]))


def with_numbered(arrays: list[Stored]) -> list[Stored]:
    """The same, with three or more pictures that are named Frame1, Frame2... joined as a cube."""
    alike: dict[object, dict[int, Stored]] = defaultdict(dict)
    for array in arrays:
        name = re.fullmatch(r"(.*?)(\d{1,9})(\D*)", array.name)
        if name and array.is_numeric and len(array.sides) == len(array.shape) == 2:
            alike[f"{name[1]}*{name[3]}"][int(name[2])] = array
    for pattern, members in alike.items():
        frames = [members[number] for number in sorted(members)]
        said = [
            {k: v for k, v in one.attrs.items() if k not in (*OWN_LABELS, "long_name")}
            for one in frames
        ]
        forms = {(one.shape, one.dtype, repr(own)) for one, own in zip(frames, said, strict=True)}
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


def choose_array(arrays: Sequence[Stored], overrides: Overrides) -> Stored:
    """The one that was named, or else the only cube, or else the only picture."""
    numeric = [array for array in arrays if array.is_numeric]
    named = {one.name: one for array in numeric for one in channels_of(array, overrides)}
    if overrides.variable is not None and list(named) != [""]:
        # MATLAB writes a struct's field with a point, and HDF5 a group's member with a slash.
        wanted = overrides.variable.strip("/").replace("/", ".")
        own = [array for array in numeric if array.name.replace("/", ".") == wanted]
        if found := [one for name, one in named.items() if name.replace("/", ".") == wanted]:
            return found[0]
        if own:
            return choose_array(own, replace(overrides, variable=None))
        raise Unusable(f"it has no array of numbers named {wanted!r}. {suggestion(wanted, named)}")
    most = max((min(len(array.sides), 3) for array in named.values()), default=0)
    if most < (1 if overrides.shape else 2):
        held = f", only {listed(arrays, 6)}" if arrays else ""
        mend = f", or if they lie in one line, give {shape_setting()}" * most
        raise Unusable(f"it holds no frames{held}. Save them as one array of numbers{mend}.")
    found = [array for array in named.values() if len(array.sides) >= most]
    found = [array for array in found if named_unit(stated_unit(array.attrs))] or found
    if len(found) > 1:
        are_channels = all(array.channels for array in found)
        in_turn = f" If they are frames in turn, give {setting('axes', _written(_TIME_FIRST))}."
        mend = in_turn if are_channels and most < 3 else ""
        raise Unusable(
            f"{'its channels ' * are_channels}{listed(found, 6)} could each be the frames. Choose "
            f"one, as in {setting('variable', found[0].name)}.{mend}"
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
    # How the stored pictures, which have ``shape``, are to be turned: one of ``_TURNS``.
    turn: tuple[int, int, int] | None = None

    @property
    def shown_shape(self) -> tuple[int, int]:
        return (self.shape[1], self.shape[0]) if self.turn and self.turn[0] else self.shape

    def loader(self, array: Stored, start: int, stop: int) -> Load:
        index = [slice(None)] * len(array.shape)
        index[self.order[0]] = slice(start * self.step, stop * self.step)
        return array.part(tuple(index))

    def as_frames(self, values: NDArray[Any]) -> NDArray[Any]:
        frames = values.transpose(self.order).reshape(-1, *self.shape)
        swap, down, across = self.turn or (0, 1, 1)
        return (frames.swapaxes(1, 2) if swap else frames)[:, ::down, ::across]


def find_layout(array: Stored, overrides: Overrides, others: Sequence[Stored]) -> Layout:
    """Refuses an array that is in doubt, or past the limits. ``others`` may describe its axes."""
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
    clocks = {other.name.rpartition("/")[2] for other in others if says_time(other)}
    dims = [array.dims[axis] for axis in axes] if array.dims else []
    names = ["time" if dim in clocks else axis_named(dim) for dim in dims]
    if len(axes) == 3:
        roles, assumed, doubt = _roles(array, sides, names, overrides)
        order = [axes[roles.index(role)] for role in _TIME_FIRST]
        count, rows, columns = (array.shape[axis] for axis in order)
        is_unsaid = "time" not in names and len(overrides.axes or ()) < 3
        if dims and is_unsaid and _CHANNEL_AXIS.fullmatch(array.dims[order[0]]):
            assumed, channel = _written(roles), f"{array.name} channel 1".strip()
            doubt = (
                f"it says that its {count} pictures are channels. If they are frames in turn, give "
                f"{setting('axes', assumed)}. If not, choose one, as in `variable: {channel}`."
            )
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
    # Either key describes the array as it is stored.
    is_as_stored = overrides.axes or overrides.shape
    return layout if is_as_stored else replace(layout, turn=_TURNS.get(array.orientation))


def _roles(
    array: Stored, sides: list[int], names: list[str | None], overrides: Overrides
) -> tuple[Sequence[str], str, str]:
    """What each of three axes is, that in words if it was assumed, and any doubt of it."""
    if overrides.axes and len(overrides.axes) == 3:
        return overrides.axes, "", ""
    lacking = [role for role in _TIME_FIRST if role not in names]
    # Those with no known name are the rest, in their usual order.
    if ("time" in names or len(lacking) == 1) and names.count(None) == len(lacking):
        others = iter(lacking)
        roles = [name or next(others) for name in names]
        return roles, "" if "time" in names else _written(roles), ""
    usual, other = (_TIME_LAST, _TIME_FIRST) if array.time_last else (_TIME_FIRST, _TIME_LAST)
    size = {roles: (sides[roles.index("y")], sides[roles.index("x")]) for roles in (usual, other)}
    for order, shape in size.items():
        if shape == overrides.shape:
            return order, "", ""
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
        is_time = is_time or says_time(array)
        if is_time and array.sides == (count,) and array.dtype.kind in "fiumM":
            found.append((array, name[1] if name and seconds_in(name[1]) else ""))
    return found


def says_time(array: Stored) -> bool:
    """Whether it has any of CF's marks of a time."""
    attrs = array.attrs
    is_named = attrs.get("axis") == "T" or attrs.get("standard_name") == "time"
    return is_named or " since " in attrs.get("units", "") or array.dtype.kind in "mM"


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
    if missing(values, array.attrs).any():
        return None
    values = unpacked(values, array.attrs)
    # Whole nanoseconds since 1970 are subtracted before they can be rounded.
    values = values.astype(float if values.dtype.kind == "f" else np.int64)
    since, first = values - values[0], float(values[0])
    word, _, epoch = (array.attrs.get("units") or suffix).partition(" since ")
    unit_s, is_assumed = seconds_in(word), False
    if word and unit_s is None:
        return None
    if unit_s is None:
        # A spreadsheet's days are not looked for, since they are like the seconds of a day.
        counted = find_epoch(values)
        counted = counted if counted and (counted.in_utc or first > DAY_S) else None
        unit_s, is_assumed = (counted.tick_s, False) if counted else (1.0, True)
    seconds = np.round(since * unit_s, 9)
    if not epoch:
        return Times(seconds, array.name, first * unit_s, None, is_assumed)
    return Times(seconds, array.name, started=_moment(first * unit_s, epoch, array.attrs))


def _moment(later_s: float, epoch: str, attrs: Mapping[str, Any]) -> datetime | None:
    """So long after a CF epoch, in the epoch's own time zone. None if it is no day that we have."""
    import xarray as xr

    # xarray would turn the moment into UTC, and the frames go by the camera's clock.
    units = "seconds since " + _ZONE.sub(r"\1", epoch.strip())
    calendar = attrs.get("calendar", "standard")
    count = xr.Variable((), later_s, {"units": units, "calendar": calendar})
    [offset_s] = split_stamps([epoch]).utc_offset_s
    with suppress(ValueError, OverflowError):
        moment = xr.coders.CFDatetimeCoder(use_cftime=True).decode(count).to_numpy().item()
        moment = moment.change_calendar("standard") if moment.calendar == "julian" else moment
        zone = None if np.isnan(offset_s) else timezone(timedelta(seconds=offset_s))
        return datetime.fromisoformat(moment.isoformat()).replace(tzinfo=zone)
    return None
