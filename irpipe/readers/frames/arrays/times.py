"""The times that lie beside a cube in its file."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from irpipe._common.arrays import Array
from irpipe.readers.frames.arrays.frames import stated_unit
from irpipe.readers.frames.arrays.stored import Stored
from irpipe.readers.frames.clock import unix_ticks
from irpipe.readers.units import seconds_in

# With any unit after it. T, Ts and Tmin are temperatures.
_NAME = re.compile(
    r"(?:.*[./])?(?:(?i:(?:frame_?)?time(?:_?stamp)?s?)|t(?![^_])|(?=seconds$))_?([A-Za-z]*)"
)
# MATLAB's day numbers, from the year 1970 to 2100.
_DATENUMS = (719_529, 767_011)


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
        name = _NAME.fullmatch(array.name)
        is_time = array.name == dim or (name and (not name[1] or seconds_in(name[1])))
        if is_time and array.sides == (count,) and array.dtype.kind in "fiumM":
            found.append((array, name[1] if name and seconds_in(name[1]) else ""))
    return found


def find_times(arrays: Sequence[Stored], count: int, dim: str) -> Times | None:
    """The first of the time vectors that rises from frame to frame."""
    for array, suffix in time_vectors(arrays, count, dim):
        times = _read(array, suffix)
        if times and np.isfinite(times.seconds).all() and (np.diff(times.seconds) > 0).all():
            return times
    return None


def _read(array: Stored, suffix: str) -> Times | None:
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
