"""The `load` and `emissivity` stages: a session's frames as a lazy cube of true temperatures."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from irpipe._common.labels import scalar, working
from irpipe._common.words import listed
from irpipe.engine.cubes import corrected, frame_times, lazy_cube, lead_s, optics_of
from irpipe.engine.job import Job, recording_of
from irpipe.engine.registry import built_in
from irpipe.errors import InputError
from irpipe.imaging.radiometry import Optics, Resetting, overridden
from irpipe.readers.frames.packed import PACKED_NAME, open_packed
from irpipe.readers.frames.recording import CORRECTED_FROM, Recording, describe_recording


@dataclass(frozen=True)
class _Setting:
    units: str
    words: str
    # Files round what they print, so a smaller difference is not a disagreement.
    rounding: float
    # How far an ordinary lab might have moved it from the factory's value.
    doubt: float = 0.0


_SETTINGS = {
    "emissivity": _Setting("1", "emissivity", 0.0051),
    "reflected_C": _Setting("degC", "reflected temperature", 0.11, 5),
    "distance_m": _Setting("m", "distance", 0.051, 2),
    "humidity_percent": _Setting("percent", "relative humidity", 0.51, 25),
    "air_C": _Setting("degC", "air temperature", 0.11, 5),
    "window_C": _Setting("degC", "window temperature", 0.11, 5),
    "window_transmission": _Setting("1", "window transmission", 0.0051, -0.1),
    "air_transmission": _Setting("1", "stored air transmission", 0.0051),
    "planck_b_K": _Setting("K", "Planck constant B", 0.51),
    "planck_f": _Setting("1", "Planck constant F", 0.0051),
}
_PLANCK = ("planck_b_K", "planck_f")

_USUAL_C = np.array([5, 25, 50], np.float32)
_NEGLIGIBLE_K = 0.01


@built_in(
    "load",
    "measurements",
    gives=("exported_C", "temperature_C"),
    # The last two decide how raw counts are turned into temperatures.
    settings=("frames", "camera", "surface"),
    opens={"recording": recording_of},
)
def load(data: xr.Dataset, job: Job, recording: Recording) -> xr.Dataset:
    """Every frame, unread, with its time on the log's clock where ``start_s`` gives that."""
    frames = job.settings.frames
    times_s, remarks = frame_times(recording, frames.rate_hz)
    if times_s is None:
        raise job.refusal(
            f"frames.rate_hz is missing, and the frames in {recording.path.name} carry no usable "
            "times. Add the frames a second, as in `frames: {rate_hz: 6}`."
        )
    for sentence in (*recording.warnings, *remarks, *_only_packed(job, recording)):
        job.warn(sentence)
    for key, sentence in recording.assumptions.items():
        if getattr(frames, key) is None:
            job.assume(sentence, f"frames.{key}")
    job.readings.append((recording.path.name, describe_recording(recording, times_s)))
    if lead := lead_s(recording, times_s, frames.rate_hz):
        job.assume(
            f"The cube keeps its clock. It begins {lead:g} s after the first frame of the "
            "recording that it was cut from, and frames.start_s is the time of that first frame.",
            "frames.start_s",
        )
    start_s = frames.start_s if isinstance(frames.start_s, float) else 0.0
    cube = lazy_cube(recording, times_s + lead, job.chunk_frames, start_s)
    started = recording.started.isoformat() if recording.started else ""
    ahead_s = np.nan if recording.utc_offset_s is None else float(recording.utc_offset_s)
    return data.assign(
        exported_C=cube,
        temperature_C=cube.assign_attrs(long_name="Temperature"),
        camera_started=working((), started, "1", "The first frame's time by the camera's clock"),
        camera_utc_offset_s=working((), ahead_s, "s", "How far that clock is ahead of UTC"),
    )


@built_in(
    "emissivity",
    "measurements",
    needs=("temperature_C",),
    may_use=("exported_C",),
    gives=("temperature_C",),
    settings=("camera", "surface"),
)
def emissivity(data: xr.Dataset, job: Job) -> xr.Dataset:
    """Undoes the camera's settings and applies the true ones, lazily, and records both."""
    cube = data["temperature_C"]
    # A stage of the user's may have dropped the labels that `load` gave the cube.
    labels = cube if CORRECTED_FROM in cube.attrs else data.get("exported_C", xr.DataArray())
    if CORRECTED_FROM in labels.attrs:
        camera, exported = json.loads(labels.attrs[CORRECTED_FROM]), optics_of(labels)
        true = overridden(exported, job.settings.surface.model_dump(exclude_none=True))
        if differing := list(_differing(camera, job, "the cube was corrected from")):
            job.warn(
                "The cube has been corrected already, so these settings under `camera` were not "
                f"applied: {listed(differing, len(differing))}. To apply them, give exported_C."
            )
    else:
        exported, true = _settings(optics_of(labels), job)
        camera = exported
    if "emissivity" not in exported:
        if true != exported:
            raise job.refusal(
                "the frames do not say what emissivity they were exported with, so they cannot "
                "be corrected to `surface`. Give it as camera.emissivity (often 0.95)."
            )
        job.check("Emissivity", None, "None is given, so temperatures are taken as exported.")

    correction = _resetting(exported, true, job)
    assumed = _assumed(exported, true, correction, job)
    data = data.assign(
        _recorded("camera", "Camera's", assumed | camera)
        | _recorded("applied", "Applied", assumed | true)
    )
    if "emissivity" not in exported:
        return data
    if correction.empties_pixels():
        job.warn(
            f"With these `surface` settings, reflection and the path alone read "
            f"{correction.coldest_C():.1f} C. Any pixel exported colder is left empty, and those "
            "near it are very uncertain."
        )
    if job.frames is not None and CORRECTED_FROM not in labels.attrs and true != exported:
        job.assume(
            "The cube that was given is taken to be as the camera exported it, and is corrected "
            "to `surface`. If it is corrected already, give `camera` the same values as `surface`.",
            "camera.emissivity",
        )
    return data.assign(temperature_C=corrected(cube, exported, true))


def _only_packed(job: Job, recording: Recording) -> list[str]:
    """A warning where some frames were deleted after packing, and the rest would pass for all."""
    cube = job.folder / PACKED_NAME
    if cube in recording.files or not cube.is_file():
        return []
    try:
        packed = open_packed(cube)
    except InputError:
        return []
    at = int(np.searchsorted(packed.numbers, recording.numbers[0]))
    is_same = at < len(packed) and packed.name_of(at) == recording.name_of(0)
    if not is_same or len(packed) <= len(recording):
        return []
    return [
        f"{PACKED_NAME} holds {len(packed):,} frames, but the {len(recording):,} left in "
        f"{recording.path.name} were used, with times counted from {recording.name_of(0)}. "
        f"To use them all, set frames.path to {PACKED_NAME}."
    ]


def _differing(known: dict[str, float], job: Job, source: str) -> Iterator[str]:
    """In words, each setting under `camera` that disagrees with what is known."""
    for key, value in job.settings.camera.model_dump(exclude_none=True).items():
        if key in known and abs(value - known[key]) > _SETTINGS[key].rounding:
            yield f"{key} {value:g} ({source} {known[key]:g})"


def _settings(in_files: dict[str, float], job: Job) -> tuple[dict[str, float], dict[str, float]]:
    """What is known of the settings behind the exported temperatures, and of the true ones."""
    camera = job.settings.camera.model_dump(exclude_none=True)
    surface = job.settings.surface.model_dump(exclude_none=True)
    # We converted raw counts ourselves, so there the file's settings are the ones to undo.
    from_counts = "planck_r1" in in_files
    if from_counts and (constants := [key for key in _PLANCK if key in camera]):
        raise job.refusal(
            f"camera.{constants[0]} is only for exported frames. These files carry the camera's "
            "own calibration, so remove it."
        )
    if differing := list(_differing(in_files, job, "the files say")):
        job.warn(f"session.yaml overrides the camera's settings with {', '.join(differing)}.")
    stated = overridden(in_files, camera)
    return in_files if from_counts else stated, overridden(stated, surface)


def _resetting(exported: dict[str, float], true: dict[str, float], job: Job) -> Resetting:
    try:
        return Resetting.between(Optics.from_mapping(exported), Optics.from_mapping(true))
    except ValueError as error:
        raise job.refusal(
            f"{error}. Check distance_m, humidity_percent and air_C under `camera` and `surface`."
        ) from error


def _assumed(
    exported: dict[str, float], true: dict[str, float], correction: Resetting, job: Job
) -> dict[str, float]:
    """The factory settings that stood in for unknown ones and bear on the result.

    Most cancel: an unknown distance does not matter unless the path is being corrected.
    """
    camera = {}
    for key, setting in _SETTINGS.items():
        if key not in exported:
            factory = getattr(Optics, key)
            other = {key: factory + setting.doubt}
            changed = _resetting(other | exported, other | true, job)
            if (np.abs(changed(_USUAL_C) - correction(_USUAL_C)) > _NEGLIGIBLE_K).any():
                camera[key] = factory
    if camera:
        values = ", ".join(f"{key} {value:g}" for key, value in camera.items())
        job.warn(
            f"The correction depends on camera settings that are not known, so it assumed FLIR's "
            f"factory values: {values}. Give the real ones under `camera` in session.yaml."
        )
    return camera


def _recorded(prefix: str, adjective: str, known: dict[str, float]) -> dict[str, xr.Variable]:
    return {
        f"{prefix}_{key}": scalar(float(known[key]), setting.units, f"{adjective} {setting.words}")
        for key, setting in _SETTINGS.items()
        if key in known and (prefix == "camera" or key not in _PLANCK)
    }
