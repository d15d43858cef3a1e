"""Undoes the camera's settings and applies the true ones, in radiance."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from irpipe._common.labels import labelled, scalar
from irpipe.engine.job import Job
from irpipe.engine.reduction import Source, unchanged
from irpipe.engine.registry import stage
from irpipe.imaging.radiometry import Optics, Resetting, overridden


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


@stage("emissivity", needs=("temperature_C",), gives=("temperature_C",))
def emissivity(data: xr.Dataset, job: Job) -> xr.Dataset:
    """Corrects ``temperature_C``, lazily, and records the settings on both sides."""
    source = job.handed_on.get(Source)
    exported, true = _settings(dict(source.recording.camera) if source else {}, job)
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
        _recorded("camera", "Camera's", assumed | exported)
        | _recorded("applied", "Applied", assumed | true)
    )
    if (correction.slope, correction.intercept) == (1, 0):
        return data
    if correction.empties_pixels():
        job.warn(
            f"With these `surface` settings, reflection and the path alone read "
            f"{correction.coldest_C():.1f} C. Any pixel exported colder is left empty, and those "
            "near it are very uncertain."
        )

    cube = data["temperature_C"]
    if cube.chunks:
        pixels = cube.data.map_blocks(correction, meta=np.empty((0, 0, 0), np.float32))
    else:
        pixels = correction(cube.data)
    if source and source.describes(cube) and source.correction is unchanged:
        job.handed_on[Source] = replace(source, correction=correction, cube_name=pixels.name)
    dims = tuple(map(str, cube.dims))
    return data.assign(temperature_C=labelled(dims, pixels, "degC", "Corrected temperature"))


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
    differing = [
        f"{key} {value:g} (the files say {in_files[key]:g})"
        for key, value in camera.items()
        if key in in_files and abs(value - in_files[key]) > _SETTINGS[key].rounding
    ]
    if differing:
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
