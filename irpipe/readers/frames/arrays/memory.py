"""A cube that the user already has, as a numpy, dask or xarray array."""

from contextlib import suppress
from dataclasses import fields, replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irpipe.errors import InputError
from irpipe.imaging.radiometry import Optics
from irpipe.readers.frames.arrays.frames import choose_array, find_layout, find_values, stated_unit
from irpipe.readers.frames.arrays.recording import Cube, cube_recording
from irpipe.readers.frames.arrays.stored import Stored, Unusable
from irpipe.readers.frames.arrays.times import find_times
from irpipe.readers.frames.camera_range import MARKS
from irpipe.readers.frames.overrides import Overrides, axis_named
from irpipe.readers.frames.recording import Recording
from irpipe.readers.frames.shapes import likeness
from irpipe.readers.frames.units import named_unit

_NAME = "frames="
_CAMERA = (*(one.name for one in fields(Optics)), *MARKS)


def open_cube(given: Any, overrides: Overrides) -> Recording:
    """Reads it a chunk at a time, and never changes it. Labels and attributes are used if any."""
    try:
        if hasattr(given, "data_vars"):
            arrays = [_stored(str(name), array) for name, array in given.data_vars.items()]
            given = given[choose_array(arrays, overrides).name]
        given = given if hasattr(given, "shape") else np.asarray(given)
        array = _stored("", given)
        if not array.is_numeric or not array.shape:
            raise Unusable("it is not an array of numbers. A path goes in frames.path.")
        overrides = _unless_labelled(overrides, array)
        choose_array([array], overrides)
        if len(array.shape) == 3 and not array.dims and likeness(*array.shape[:2]) < 3:
            # The order that `run` asks for, unless it is plainly a detector's size that leads.
            array = replace(array, dims=("time", "y", "x"))
        coords = [_stored(str(name), one) for name, one in getattr(given, "coords", {}).items()]
        layout, values = find_layout(array, overrides), find_values(array, overrides)
        cube = Cube("an array in memory", coords, array, layout, values)
        recording = cube_recording(cube, Path(_NAME), overrides, is_alone=True)
    except Unusable as error:
        raise InputError(f"{_NAME}: {error}") from error
    return _with_labels(replace(recording, files=(), passed_over=()), cube)


def _unless_labelled(overrides: Overrides, array: Stored) -> Overrides:
    """The keys may be for the session's files, from which the cube has been converted already."""
    if named_unit(stated_unit(array)):
        overrides = replace(overrides, units=None, scale_K=None, offset_C=None)
    if set(map(axis_named, array.dims)) == {"time", "y", "x"}:
        overrides = replace(overrides, axes=None, shape=None)
    return overrides


def _stored(name: str, array: Any) -> Stored:
    # A DataArray's own index would align the parts, and a Variable's only slices.
    source = getattr(array, "variable", array)
    return Stored(
        name,
        tuple(array.shape),
        np.dtype(array.dtype),
        lambda index: partial(_values, source[index]),
        tuple(map(str, getattr(array, "dims", ()))) if hasattr(array, "coords") else (),
        dict(getattr(array, "attrs", {})),
    )


def _values(part: Any) -> NDArray[Any]:
    part = part.data if hasattr(part, "dims") else part
    # Already inside a task, so there is nothing to gain from more threads.
    values = part.compute(scheduler="synchronous") if hasattr(part, "compute") else part
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(np.float64), np.nan)
    return np.asarray(values)


def _with_labels(recording: Recording, cube: Cube) -> Recording:
    """Adds what `open_frames` puts on a cube, so that one can be changed and handed back."""
    attrs = cube.array.attrs
    numbers = recording.numbers
    for coord in cube.arrays:
        if coord.name == "frame_number" and coord.shape == (len(recording),):
            numbers = own if (np.diff(own := coord.whole()) > 0).all() else numbers
    times = find_times(cube.arrays, len(recording), "time")
    first_s = times.first_s if times else 0.0
    started, assumptions = recording.started, dict(recording.assumptions)
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        started = datetime.fromisoformat(attrs["started"]) + timedelta(seconds=first_s)
    if first_s:
        assumptions["start_s"] = (
            f"Time counts from the cube's first frame, which it has at {first_s:g} s."
        )
    return replace(
        recording,
        numbers=numbers,
        started=started,
        utc_offset_s=attrs.get("utc_offset_s", recording.utc_offset_s),
        camera={key: float(attrs[key]) for key in _CAMERA if key in attrs},
        assumptions=assumptions,
    )
