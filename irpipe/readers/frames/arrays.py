"""Opens a file of arrays, a series of such files, or a cube in memory as a recording."""

import json
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Pixels
from irpipe.errors import InputError
from irpipe.readers.frames import containers
from irpipe.readers.frames.recording import (
    CORRECTED_FROM,
    Chunk,
    ChunkReader,
    FailedRead,
    Overrides,
    ReadFailure,
    Recording,
    Unusable,
    axis_named,
    read_each,
    reading,
    setting,
    spread,
)
from irpipe.readers.frames.series import SEVERAL_RECORDINGS, Series, numbers_from
from irpipe.readers.frames.shapes import likeness, size_doubts
from irpipe.readers.frames.stored import (
    Layout,
    Load,
    Stored,
    channels_of,
    check_claim,
    choose_array,
    find_layout,
    find_times,
    time_vectors,
    with_numbered,
    with_units,
)
from irpipe.readers.frames.values import (
    CAMERA_KEYS,
    Values,
    check_values,
    decoded_attributes,
    find_values,
    named_unit,
    stated_problem,
    stated_unit,
    unit_source,
)

# By their first bytes. An HDF5 file may have a block of the user's own before its mark.
_FORMATS = {
    b"\x93NUMPY": ("NumPy array", containers.npy_arrays),
    b"PK": ("NumPy archive", containers.npz_arrays),
    b"MATLAB 7.3": ("MATLAB 7.3 file", containers.hdf5_arrays),
    b"MATLAB": ("MATLAB file", containers.mat_arrays),
    b"CDF": ("classic NetCDF file", containers.classic_arrays),
    b"": ("HDF5 or NetCDF-4 file", containers.hdf5_arrays),
}
_DAMAGED = "it is damaged, cut short or not what its name says ({}). Copy or save it again."
_IN_MEMORY = "frames="


@dataclass(frozen=True)
class Cube:
    """The frames among some arrays."""

    format: str
    arrays: Sequence[Stored]
    array: Stored
    layout: Layout
    values: Values
    # Opens its file anew, where that is cheap.
    again: Callable[[], "Cube"] | None = None

    def frame(self, index: int) -> NDArray[Any]:
        """One frame as it is stored, with an axis of time."""
        return self.layout.as_frames(self.layout.loader(self.array, index, index + 1)())


class _Frame(NamedTuple):
    name: str
    place: int


def open_arrays(series: Series, overrides: Overrides) -> Recording:
    """A cube in one file, or a frame in each of a series."""
    files = series.files
    file, cube, has_failed_reads = _usual_cube(files, overrides)
    with reading(file, _DAMAGED):
        recording = _cube_recording(cube, file, overrides, is_alone=len(files) == 1)
        if len(files) == 1:
            # It may be one of irpipe's own cubes, which was saved from a notebook.
            is_own = _own_clock(cube) or CORRECTED_FROM in cube.array.attrs
            return _with_labels(recording, cube) if is_own else recording
    if cube.layout.count > 1:
        raise InputError(f"{file}: {SEVERAL_RECORDINGS}")
    shape, fill = recording.shape, partial(_read_file, overrides, cube.values.unit)
    return replace(
        recording,
        path=series.folder,
        numbers=series.numbers,
        name_of=lambda index: series.names[index],
        reader_for=lambda indices: partial(read_each, [files[at] for at in indices], shape, fill),
        files=files,
        times_s=series.times_s,
        started=series.started,
        time_source="the files' names",
        warnings=(*recording.warnings, *series.gaps()),
        has_failed_reads=has_failed_reads,
    )


def dimensions_in(file: Path) -> int:
    """3 for a file with a cube, 2 for one with a picture, and less for any other."""
    with suppress(InputError), reading(file, _DAMAGED):
        _, arrays = _arrays_in(file)
        numeric = [channels_of(array, Overrides())[0] for array in arrays if array.is_numeric]
        return max((min(len(array.sides), 3) for array in numeric), default=0)
    return 0


def _arrays_in(file: Path) -> tuple[str, list[Stored]]:
    with file.open("rb") as stream:
        start = stream.read(16)
    if start.startswith((b"II", b"MM")):
        from irpipe.readers.frames.tiff import tiff_arrays

        return "TIFF", tiff_arrays(file)
    mark = next(filter(start.startswith, _FORMATS))
    if file.suffix.lower() == ".mat" and not mark and b"\0" in start[:4]:
        raise Unusable("it is damaged, or of MATLAB's version 4. Save it again with -v7 or -v7.3.")
    kind, read = _FORMATS[mark]
    return kind, with_numbered(with_units(read(file)))


def _cube_in(file: Path, overrides: Overrides) -> Cube:
    kind, arrays = _arrays_in(file)
    array = choose_array(arrays, overrides)
    layout = find_layout(array, overrides, arrays)
    check_claim(array, file)
    again = None if array.peek else partial(_cube_in, file, overrides)
    return Cube(kind, arrays, array, layout, find_values(array.attrs, overrides), again)


def _usual_cube(files: Sequence[Path], overrides: Overrides) -> tuple[Path, Cube, bool]:
    """One like most of a few files, so that a bad first frame decides nothing.

    Also whether any of those could not be read this time.
    """
    found, refusals = [], []
    for index in spread(len(files), 5):
        try:
            with reading(files[index], _DAMAGED):
                cube = _cube_in(files[index], overrides)
                if len(files) > 1 and cube.layout.count == 1:
                    # Its header may be sound and its pixels cut short.
                    cube.frame(0)
                found.append((files[index], cube))
        except InputError as error:
            refusals.append(error)
    if not found:
        raise refusals[0]
    [(usual, _)] = Counter(cube.layout.shown_shape for _, cube in found).most_common(1)
    alike = [(file, cube) for file, cube in found if cube.layout.shown_shape == usual]
    return *alike[len(alike) // 2], any(isinstance(error, ReadFailure) for error in refusals)


def _cube_recording(cube: Cube, path: Path, overrides: Overrides, is_alone: bool) -> Recording:
    """Refuses values that are not temperatures, from a sample of them."""
    array, layout, values = cube.array, cube.layout, cube.values
    peek = array.peek if layout.count > 1 else None
    raw = peek().reshape(1, 1, -1) if peek else cube.frame(layout.count // 2)
    sample = np.empty(raw.shape[1:], np.float32)
    values.fill(sample[None], raw)
    words = stated_unit(array.attrs)
    stated = named_unit(words)
    warnings = check_values(sample, words, overrides, path.name, are_counts=_are_counts(array))
    if layout.turn:
        warnings.append(
            f"The pictures in {path.name} were turned or mirrored as its orientation tag says, so "
            "pixels are counted in the picture as it is shown. To take them as they are stored, "
            f"give {setting('axes', '[time, y, x]' if layout.count > 1 else '[y, x]')}."
        )
    if layout.doubt:
        warnings.append(f"{path.name} was read as {layout.assumed}, but {layout.doubt}")
    if overrides.shape == sample.shape or (layout.count == 1 and not overrides.shape):
        warnings += size_doubts(sample, path.name, bool(overrides.shape), is_alone)

    dim = array.dims[layout.order[0]] if array.dims else ""
    clocks = [array.clock] if array.clock else cube.arrays
    times = find_times(clocks, layout.count, dim) if layout.count > 1 else None
    if not times and layout.count > 1 and (unused := time_vectors(clocks, layout.count, dim)):
        warnings.append(
            f"`{unused[0][0].name}` in {path.name} was not used, since it does not rise from frame "
            "to frame in a known unit of time. The frames are in their stored order."
        )
    assumptions = {}
    if layout.assumed:
        assumptions["axes"] = f"The axes of {path.name} are taken as {layout.assumed}."
    if times and times.is_unit_assumed:
        assumptions["rate_hz"] = f"`{times.source}` in {path.name} is taken to be in seconds."
    zone = times.started.utcoffset() if times and times.started else None
    used = (array.name, times.source if times else None)

    def name_of(index: int) -> str:
        return path.name if layout.count == 1 else f"{path.name}, frame {index + 1}"

    def reader_for(indices: Sequence[int]) -> ChunkReader:
        breaks = np.flatnonzero(np.diff(indices) != 1) + 1
        loads = [layout.loader(array, int(r[0]), int(r[-1]) + 1) for r in np.split(indices, breaks)]
        frames = [_Frame(name_of(index), index) for index in indices]
        return partial(_read, loads, layout, values, frames, cube.again)

    return Recording(
        path,
        layout.shown_shape,
        1 + (numbers_from(times.seconds) if times else np.arange(layout.count)),
        name_of,
        reader_for,
        (path,),
        times.seconds if times else None,
        times.started.replace(tzinfo=None) if times and times.started else None,
        warnings=tuple(warnings),
        read_as=values.unit or "C",
        utc_offset_s=None if zone is None else zone.total_seconds(),
        assumptions=assumptions,
        format=f"{cube.format}{':' * bool(array.name)} {array}"
        + f", as {layout.assumed}" * bool(layout.assumed),
        time_source=f"`{times.source}`" if times else "",
        unit_source=unit_source(overrides, stated),
        states_unit=stated is not None,
        passed_over=tuple(str(other) for other in cube.arrays if other.name not in used),
    )


def _are_counts(array: Stored) -> bool:
    return array.dtype.kind != "f" and not {"scale_factor", "add_offset"} & array.attrs.keys()


def _read(
    loads: Sequence[Load],
    layout: Layout,
    values: Values,
    frames: Sequence[_Frame],
    again: Callable[[], Cube] | None,
) -> Chunk:
    pixels = np.empty((len(frames), *layout.shown_shape), np.float32)
    try:
        with reading(frames[0].name, _DAMAGED):
            at = 0
            for load in loads:
                part = layout.as_frames(load())
                values.fill(pixels[at : at + len(part)], part)
                at += len(part)
    except InputError as error:
        if again and len(frames) > 1:
            # One at a time, so that damage costs the same frames whatever the size of a chunk.
            return read_each(frames, layout.shown_shape, partial(_read_alone, cache(again)))
        pixels[:] = np.nan
        problem = FailedRead(error) if isinstance(error, ReadFailure) else str(error)
        return pixels, dict.fromkeys(range(len(frames)), problem)
    problems = {}
    for place, frame in enumerate(frames):
        if fault := values.convert(pixels[place]):
            problems[place] = f"{frame.name}: {fault}"
    return pixels, problems


def _read_alone(opened: Callable[[], Cube], frame: _Frame, out: Pixels) -> None:
    with reading(frame.name, _DAMAGED):
        cube = opened()
        cube.values.fill(out[None], cube.frame(frame.place))
        if fault := cube.values.convert(out):
            raise Unusable(fault)


def _read_file(overrides: Overrides, unit: str | None, file: Path, out: Pixels) -> None:
    """Fills ``out`` with the frame in one file of a series whose frames are in that unit."""
    with reading(file.name, _DAMAGED):
        cube = _cube_in(file, overrides)
        if (cube.layout.count, cube.layout.shown_shape) != (1, out.shape):
            raise Unusable(f"it is not one frame of {len(out)} by {out.shape[1]} like the rest.")
        if problem := stated_problem(stated_unit(cube.array.attrs), overrides):
            raise Unusable(problem)
        if (unit or _are_counts(cube.array)) and not cube.values.unit:
            raise Unusable("it does not give its unit, or holds counts, unlike other frames.")
    _read_alone(lambda: cube, _Frame(file.name, 0), out)


def open_cube(given: Any, overrides: Overrides) -> Recording:
    """Reads it a chunk at a time, and never changes it. Labels and attributes are used if any."""
    name = ""
    with reading(_IN_MEMORY):
        if hasattr(given, "data_vars"):
            arrays = [_stored(str(name), array) for name, array in given.data_vars.items()]
            # That of a channel begins with its array's name.
            chosen = choose_array(arrays, overrides).name
            name = max((one.name for one in arrays if chosen.startswith(one.name)), key=len)
            given = given[name]
        given = given if hasattr(given, "shape") else np.asarray(given)
        array = _stored(name, given)
        if not array.is_numeric or not array.shape:
            raise Unusable("it is not an array of numbers. A path goes in frames.path.")
        overrides = _unless_labelled(overrides, array)
        array = choose_array([array], overrides)
        if len(array.shape) == 3 and not array.dims and likeness(*array.shape[:2]) < 3:
            # The order that `run` asks for, unless it is plainly a detector's size that leads.
            array = replace(array, dims=("time", "y", "x"))
        coords = [_stored(str(name), one) for name, one in getattr(given, "coords", {}).items()]
        layout, values = find_layout(array, overrides, coords), find_values(array.attrs, overrides)
        cube = Cube("an array in memory", coords, array, layout, values)
        recording = _cube_recording(cube, Path(_IN_MEMORY), overrides, is_alone=True)
    return _with_labels(replace(recording, files=(), passed_over=()), cube)


def _unless_labelled(overrides: Overrides, array: Stored) -> Overrides:
    """The keys may be for the session's files, from which the cube has been converted already."""
    if named_unit(stated_unit(array.attrs)):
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
        decoded_attributes(getattr(array, "attrs", {}), getattr(array, "encoding", {})),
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
    first_s, lead, in_frames = times.first_s if times else 0.0, 0.0, False
    if clock := _own_clock(cube):
        lead = float(clock.whole().ravel()[0]) - float(clock.attrs["start_s"])
        first_s, in_frames = 0.0, stated_unit(clock.attrs) == "1"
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
        camera={key: float(attrs[key]) for key in CAMERA_KEYS if key in attrs},
        assumptions=assumptions,
        corrected_from=json.loads(attrs[CORRECTED_FROM]) if CORRECTED_FROM in attrs else None,
        lead_s=0.0 if in_frames else lead,
        lead_frames=lead if in_frames else 0.0,
    )


def _own_clock(cube: Cube) -> Stored | None:
    """The times of a cube that irpipe made, which say when its recording began."""
    times = (one for one in cube.arrays if one.name in ("time", "frame_time_s"))
    return next((one for one in times if "start_s" in one.attrs and one.is_numeric), None)
