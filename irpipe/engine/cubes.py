"""A recording as a lazy, labelled cube."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled
from irpipe.engine.reduction import frames_per_chunk
from irpipe.errors import InputError, IrpipeWarning
from irpipe.readers.frames.formats import open_recording
from irpipe.readers.frames.recording import Overrides, Recording
from irpipe.readers.frames.units import named_unit

# Rates this close are one rate, rounded: 30 for 29.97.
_SAME_RATE = 0.01


def open_frames(
    path: str | PathLike[str],
    *,
    units: str | None = None,
    rate_hz: float | None = None,
    shape: Sequence[int] | None = None,
    scale_K: float | None = None,
    offset_C: float | None = None,
    variable: str | None = None,
    axes: Sequence[str] | str | None = None,
) -> xr.DataArray:
    """A recording as a lazy cube. Pixels are read only when they are used.

    Parameters
    ----------
    path
        A file, a folder, or a pattern such as ``"frames/Rec-18_*.csv"``.
    units
        ``"C"``, ``"F"`` or ``"K"``, in place of what the files say.
    rate_hz
        Frames a second, in place of the files' own times.
    shape
        Rows and columns of a frame, to cut a file that holds frames end to end or one a row.
    scale_K, offset_C
        Kelvin a count, and the temperature of a count of 0 if that is not absolute zero.
    variable
        The array of a MAT, NPZ, HDF5 or NetCDF file, or the sheet of a workbook.
    axes
        The order of that array's axes, such as ``["y", "x", "time"]``.

    Returns
    -------
    xarray.DataArray
        (time, y, x) of float32, in degrees C. ``time`` is in seconds from the first frame, or
        counts frames where nothing gives their times. ``attrs`` has the camera's settings, and
        ``started`` and ``utc_offset_s``, where the files hold them.

    Raises
    ------
    InputError
        If the files cannot be read, or are in doubt. It shows the argument that settles it.

    Warns
    -----
    IrpipeWarning
        On opening, of anything odd. On reading, of a damaged frame, which is all NaN, and of
        pixels outside the camera's range.

    Examples
    --------
    >>> cube = open_frames("my-run/frames", rate_hz=6)  # doctest: +SKIP
    >>> cube.sel(time=30, method="nearest").plot()  # doctest: +SKIP
    """
    unit = None if units is None else named_unit(str(units))
    if units is not None and unit is None:
        raise InputError(f"{path}: units is {units!r}. Choose from: C, F, K.")
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise InputError(f"{path}: rate_hz is {rate_hz}, but should be greater than 0.")
    given = {
        "shape": shape,
        "scale_K": scale_K,
        "offset_C": offset_C,
        "variable": variable,
        "axes": axes,
    }
    overrides = replace(_checked(given, path), units=unit)
    recording = open_recording(Path(path).expanduser(), overrides)
    times_s, remarks = frame_times(recording, rate_hz)
    if rate_hz is None and "rate_hz" in recording.assumptions:
        remarks.append(f"{recording.assumptions['rate_hz']} If it is not, give rate_hz.")
    for sentence in (*recording.warnings, *remarks):
        warnings.warn(sentence, IrpipeWarning, stacklevel=2)
    cube = lazy_cube(recording, times_s).assign_attrs(recording.camera)
    if recording.started is not None:
        cube.attrs["started"] = recording.started.isoformat()
    if recording.utc_offset_s is not None:
        cube.attrs["utc_offset_s"] = recording.utc_offset_s
    return cube


def _checked(given: dict[str, Any], path: str | PathLike[str]) -> Overrides:
    """Arguments, held to the rules of session.yaml."""
    if all(value is None for value in given.values()):
        return Overrides()
    from pydantic import ValidationError

    from irpipe.settings.camera import Frames

    try:
        return Frames.model_validate(given).overrides()
    except ValidationError as error:
        fault = error.errors()[0]
        key, cause = str(next(iter(fault["loc"]), "")), fault["msg"].removeprefix("Value error, ")
        said = f"{key} is {given[key]!r}. " if key else ""
        raise InputError(f"{path}: {said}{cause.rstrip('.')}.") from None


def frame_times(recording: Recording, rate_hz: float | None) -> tuple[Array | None, list[str]]:
    """Seconds since the first frame, or None where nothing says; and any warning.

    A rate that agrees with the files' own times leaves those in use, since they also show pauses.
    """
    carried = recording.times_s
    if len(recording) == 1:
        return np.zeros(1), []
    if rate_hz is None:
        return carried, []
    counted = (recording.numbers - recording.numbers[0]) / rate_hz
    if carried is None:
        return counted, []
    intervals = np.diff(carried) / np.diff(recording.numbers)
    usual = np.quantile(intervals, 0.5, method="lower")
    interval = float(intervals[np.abs(intervals - usual) <= abs(usual) / 2].mean())
    apart_s = np.abs(counted - carried).max()
    agree = apart_s < 0.5 / rate_hz
    # Perfectly even times were themselves counted at some rate, as a packed cube's may be.
    is_clocked = np.ptp(intervals) > 1e-9
    if is_clocked and abs(interval * rate_hz - 1) <= _SAME_RATE:
        uneven = (
            f"The times in {recording.path.name} are up to {apart_s:.2g} s from those that "
            f"rate_hz gives, though the rates agree. The files' times were used; leave rate_hz out."
        )
        return carried, [] if agree else [uneven]
    if interval <= 0 or agree:
        return counted, []
    return counted, [
        f"rate_hz is {rate_hz:g}, but the times in {recording.path.name} give "
        f"{1 / interval:.4g} Hz. {rate_hz:g} Hz was used; leave rate_hz out to go by the files."
    ]


def lazy_cube(
    recording: Recording, times_s: Array | None, chunk_frames: int | None = None
) -> xr.DataArray:
    """The recording's pixels, one dask task a chunk of frames."""
    from irpipe.engine.cube_array import frames_array

    pixels = frames_array(recording, chunk_frames or frames_per_chunk(recording.shape))
    if times_s is None:
        counted = recording.numbers - recording.numbers[0]
        time = labelled("time", counted, "1", "Frames since the first, at an unknown rate")
    else:
        time = labelled("time", times_s, "s", "Time")
    return xr.DataArray(
        labelled(("time", "y", "x"), pixels, "degC", "Temperature as exported"),
        {"time": time, "frame_number": labelled("time", recording.numbers, "1", "Frame number")},
        name="temperature_C",
    )
