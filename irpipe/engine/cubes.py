"""A recording as a lazy, labelled cube, which carries its clock and what has been done to it.

A cube's attributes are the radiometric settings under which its temperatures hold. Once irpipe has
corrected it, `corrected_from` holds the settings that were undone, as JSON. Its time coordinate has
the attribute `start_s`, the time of the recording's first frame, so that a slice keeps its place.
"""

import hashlib
import json
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Pixels
from irpipe._common.files import expanded
from irpipe._common.labels import labelled
from irpipe.errors import InputError, IrpipeWarning
from irpipe.imaging.radiometry import Optics, Resetting
from irpipe.readers.frames.camera_range import Limit, count_faults, fault_warnings, limits_of
from irpipe.readers.frames.formats import open_recording
from irpipe.readers.frames.recording import CORRECTED_FROM, ChunkReader, Overrides, Recording
from irpipe.readers.frames.values import named_unit

# Rates this close are one rate, rounded: 30 for 29.97.
_SAME_RATE = 0.01
# A chunk is small, to keep memory flat.
_CHUNK_PIXELS = 24 * 320 * 240
_NO_PIXELS = np.empty((0, 0, 0), np.float32)

# Exported temperatures to true ones, pixel by pixel, for an array of any shape. Picklable.
Correction = Callable[[Pixels], Pixels]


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
    recording = open_recording(expanded(path), overrides)
    times_s, remarks = frame_times(recording, rate_hz)
    if rate_hz is None and "rate_hz" in recording.assumptions:
        remarks.append(f"{recording.assumptions['rate_hz']} If it is not, give rate_hz.")
    for sentence in (*recording.warnings, *remarks):
        warnings.warn(sentence, IrpipeWarning, stacklevel=2)
    return lazy_cube(recording, times_s)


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


def lead_s(recording: Recording, times_s: Array, rate_hz: float | None) -> float:
    """How long after its recording's first frame a slice begins, at the rate of ``times_s``."""
    if recording.lead_frames:
        return recording.lead_frames / rate_hz if rate_hz else 0.0
    own_s = recording.times_s
    return recording.lead_s * (times_s[-1] / own_s[-1] if own_s is not None and own_s[-1] else 1)


def frames_per_chunk(shape: tuple[int, ...], scale: float = 1) -> int:
    return int(np.clip(scale * _CHUNK_PIXELS // (shape[0] * shape[1]), 1, 64))


def lazy_cube(
    recording: Recording,
    times_s: Array | None,
    chunk_frames: int | None = None,
    start_s: float = 0.0,
) -> xr.DataArray:
    """The recording's pixels, with one dask task for each chunk of frames.

    ``times_s`` count from the recording's first frame, which is at ``start_s``.
    """
    import dask.array

    size, indices = chunk_frames or frames_per_chunk(recording.shape), range(len(recording))
    chunks = [indices[start : start + size] for start in indices[::size]]
    name, limits = _dask_name(recording), limits_of(recording.camera)
    graph = {
        (name, at, 0, 0): (
            partial(_read, recording.reader_for(chunk), limits, [*map(recording.name_of, chunk)]),
        )
        for at, chunk in enumerate(chunks)
    }
    sizes = tuple(map(len, chunks)), *((side,) for side in recording.shape)
    pixels = dask.array.Array(graph, name, sizes, meta=_NO_PIXELS)
    if times_s is None:
        counted = recording.numbers - recording.numbers[0]
        time = labelled("time", counted, "1", "Frames since the first, at an unknown rate")
    else:
        time = labelled("time", times_s + start_s, "s", "Time")
    time.attrs["start_s"] = start_s
    cube = xr.DataArray(
        labelled(("time", "y", "x"), pixels, "degC", "Temperature as exported"),
        {"time": time, "frame_number": labelled("time", recording.numbers, "1", "Frame number")},
        name="temperature_C",
    )
    cube.attrs |= recording.camera
    if recording.corrected_from is not None:
        cube.attrs[CORRECTED_FROM] = json.dumps(recording.corrected_from)
    if recording.started is not None:
        cube.attrs["started"] = recording.started.isoformat()
    if recording.utc_offset_s is not None:
        cube.attrs["utc_offset_s"] = recording.utc_offset_s
    return cube


def optics_of(cube: xr.DataArray | xr.Variable) -> dict[str, float]:
    """What a cube says of the settings under which its temperatures hold, and of its camera."""
    numbers = {key: v for key, v in cube.attrs.items() if isinstance(v, float | int)}
    return {key: value for key, value in numbers.items() if key != "utc_offset_s"}


def corrected(
    cube: xr.DataArray, exported: Mapping[str, float], true: Mapping[str, float]
) -> xr.Variable:
    """The cube under the true settings, still lazy, and labelled with what was done to it."""
    kept = {key: cube.attrs[key] for key in ("started", "utc_offset_s") if key in cube.attrs}
    attrs = {"units": "degC", "long_name": "Corrected temperature", **kept, **true}
    attrs[CORRECTED_FROM] = json.dumps(exported)
    if (correction := _between(exported, true)) is unchanged:
        pixels = cube.data
        attrs[CORRECTED_FROM] = cube.attrs.get(CORRECTED_FROM, attrs[CORRECTED_FROM])
    elif cube.chunks:
        name = _corrected_name(cube.data.name, correction)
        pixels = cube.data.map_blocks(correction, name=name, meta=_NO_PIXELS)
    else:
        pixels = correction(cube.data)
    return xr.Variable(cube.dims, pixels, attrs)


def correction_to(cube: xr.DataArray, recording: Recording) -> Correction | None:
    """What turns the recording's pixels into the cube's. None once a stage has changed the cube.

    dask gives an array a new name with every change, so the name tells.
    """
    name, as_read = getattr(cube.data, "name", None), _dask_name(recording)
    if name == as_read:
        return unchanged
    if name is None or CORRECTED_FROM not in cube.attrs:
        return None
    correction = _between(json.loads(cube.attrs[CORRECTED_FROM]), optics_of(cube))
    return correction if name == _corrected_name(as_read, correction) else None


def unchanged(pixels: Pixels) -> Pixels:
    return pixels


def _between(exported: Mapping[str, float], true: Mapping[str, float]) -> Correction:
    resetting = Resetting.between(Optics.from_mapping(exported), Optics.from_mapping(true))
    return unchanged if (resetting.slope, resetting.intercept) == (1, 0) else resetting


def _dask_name(recording: Recording) -> str:
    # Not a hash of the paths: a scheduler would serve old pixels after the files had changed.
    return f"frames-{recording.token}"


def _corrected_name(name: str, correction: Correction) -> str:
    return f"corrected-{hashlib.sha256(f'{name} {correction}'.encode()).hexdigest()[:32]}"


def _read(read: ChunkReader, limits: tuple[Limit, ...], names: list[str]) -> Pixels:
    pixels, problems = read()
    for cause in problems.values():
        warnings.warn(f"{cause.rstrip('.')}. The frame is left empty.", IrpipeWarning, stacklevel=1)
    for sentence in fault_warnings(count_faults(pixels, limits), limits, names.__getitem__):
        warnings.warn(sentence, IrpipeWarning, stacklevel=1)
    return pixels
