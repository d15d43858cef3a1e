"""A wall that a source drives: the fluid behind it, and the check against the outlet."""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array, Mask
from irpipe._common.labels import labelled, scalar
from irpipe._common.signals import nanmean
from irpipe.engine.job import Job
from irpipe.settings.exchanger import FITTED, PRESET_LAST_THERMOCOUPLE
from irpipe.stages._shared.exchanger import coil_settings
from irpipe.stages._shared.rig import times
from irpipe.stages.balance._room import check_source
from irpipe.thermal.series import time_shares
from irpipe.thermal.tube import thermocouple_excess
from irpipe.thermal.walls.base import BoundaryConditions
from irpipe.thermal.walls.source import Pinned, pinned_water, predicted_outlets

# A calibrated camera and two sensors are together good to about the first, and a correlation to
# the second. A wrong setting lasts, whereas the model is least exact at a front, so the RMS
# error may be twice as much.
_LASTING_ERROR_K, _CONVECTION_ERROR = 0.5, 0.2


def driven_wall(
    data: xr.Dataset, job: Job, drive: BoundaryConditions, outlet_C: Array
) -> tuple[Pinned, dict[str, xr.Variable]]:
    pinned, excess_K = pinned_water(drive, outlet_C), thermocouples_K(data, job, drive)
    unseen_K = None if excess_K is None else coil_settings(job).thermocouple_weight * excess_K
    _state_constants(job, drive, pinned, unseen_K is not None)
    check_source(data, job, drive, outlet_C)
    predictions = predicted_outlets(drive, unseen_K)
    # In still fluid the sensor does not see what is in the tube.
    rows = drive.flowing & np.isfinite(predictions[1] - outlet_C)
    alone_K, rms_K = np.sqrt(nanmean((predictions - outlet_C)[:, rows] ** 2, axis=1))
    if rows.any():
        detail = f"The outlet is predicted to {rms_K:.2f} K RMS"
        if unseen_K is not None:
            detail += f" with the thermocouples, and {alone_K:.2f} K from the camera alone"
        limit_K = _limit_K(drive, predictions[0], rows)
        met = _meets(drive.time_s[rows], (predictions - outlet_C)[:, rows], limit_K)
        if not met:
            # Pinning fits the sensor's lag, so a wrong one does the sets' heat no harm.
            relagged = predicted_outlets(replace(drive, outlet_lag_s=pinned.outlet_lag_s), unseen_K)
            if met := _meets(drive.time_s[rows], (relagged - outlet_C)[:, rows], limit_K):
                detail += f", and better if exchanger.outlet_lag_s is {pinned.outlet_lag_s:.1f}"
        # A rise that is hardly more than the limit would be predicted by any wall at all.
        telling = not _meets(drive.time_s[rows], [(outlet_C - drive.inlet_C)[rows]], 2 * limit_K)
        _report(job, drive, met, telling, detail)
    else:
        cause = "No row has a flow, a picture and both of the fluid's temperatures"
        job.check("Outlet prediction", None, f"{cause}.")
        job.warn(f"{cause}, so the predicted outlet cannot be checked.")
    return pinned, {
        "fitted_convection_factor": scalar(pinned.factor, "1", "Factor on h that meets the outlet"),
        "fitted_outlet_lag_s": scalar(pinned.outlet_lag_s, "s", "Lag that meets the outlet sensor"),
        "cold_out_predicted_C": labelled(
            "time", predictions[1], "degC", "Outlet predicted from the wall", table="balance"
        ),
        "cold_out_camera_C": labelled(
            "time", predictions[0], "degC", "Outlet from the camera alone"
        ),
        "outlet_error_K": scalar(
            float(rms_K), "K", "Error of the predicted outlet, RMS", headline=True
        ),
        "outlet_camera_error_K": scalar(
            float(alone_K), "K", "Error of the outlet from the camera, RMS"
        ),
    }


def thermocouples_K(data: xr.Dataset, job: Job, drive: BoundaryConditions) -> Array | None:
    """How much warmer than the camera the thermocouples find each set, if they have a say."""
    given = coil_settings(job)
    if "thermocouple_C" not in data or not drive.rested or not given.thermocouple_weight:
        return None
    names = data["thermocouple"].values
    # A preset's weight goes with its own thermocouples. A guess at others' places would do harm.
    guessed = given.thermocouple_positions is None and names[-1] != PRESET_LAST_THERMOCOUPLE
    if guessed and _is_presets(job, "thermocouple_weight"):
        return None
    excess_K, used = thermocouple_excess(
        times(data),
        (data["thermocouple_C"] - data["camera_at_thermocouple_C"]).values,
        data["thermocouple_position"].values,
        data.sizes["coil_set"],
    )
    if not used.all():
        job.warn(
            f"The outlet is predicted without {', '.join(names[~used])}, which cannot be "
            "compared with the camera through the run or strays far from the other thermocouples."
        )
    return excess_K


def _is_presets(job: Job, key: str) -> bool:
    given = coil_settings(job)
    return bool(getattr(given, "preset", None)) and getattr(given, key) == FITTED[key]


def _state_constants(job: Job, drive: BoundaryConditions, pinned: Pinned, weighted: bool) -> None:
    stated = {
        "convection_factor": "Before it is pinned to the outlet, h is {} of the correlation's",
        "outlet_lag_s": "The predicted outlet is behind a sensor's lag of {} s",
    }
    if weighted:
        stated["thermocouple_weight"] = "The thermocouples stand for {} of the wall"
    for key, words in stated.items():
        if _is_presets(job, key):
            job.assume(f"{words.format(FITTED[key])}, as on the preset's rig.", f"exchanger.{key}")
    if drive.outlet_lag_s is None and drive.time_s.size > 1:
        job.assume(
            "The predicted outlet is that of a sensor with no lag. The sets' heat allows for the "
            "lag that fits the run.",
            "exchanger.outlet_lag_s",
        )


def _limit_K(drive: BoundaryConditions, camera_C: Array, rows: Mask) -> float:
    """How far out the prediction may stay. The harder the wall is driven, the more h matters."""
    driving_K = np.median(np.abs(drive.filled_wall_C[:, -1] - camera_C[drive.known]))
    rise_K = np.median(np.abs(camera_C - drive.inlet_C)[rows])
    return max(_LASTING_ERROR_K, _CONVECTION_ERROR * float(min(driving_K, rise_K)))


def _meets(time_s: Array, missed_K: ArrayLike, limit_K: float) -> bool:
    """Whether each series is within the limit for half of the time, and within twice it RMS."""
    out = np.average(np.abs(missed_K) > limit_K, axis=1, weights=time_shares(time_s))
    return bool(out.max() <= 0.5 and np.mean(np.square(missed_K), axis=1).max() <= 4 * limit_K**2)


def _report(job: Job, drive: BoundaryConditions, met: bool, telling: bool, detail: str) -> None:
    if met and not telling:
        detail += ", but the fluid gains or loses too little for that to be a test"
    job.check("Outlet prediction", None if met and not telling else met, f"{detail}.")
    if not met:
        first = "" if drive.calibrated else "the camera's offset, "
        job.warn(
            f"{detail}. That error is large, so the heat of each set is in doubt. Check {first}the "
            "emissivity, the flow, the exchanger's geometry and the sensors, and whether the side "
            "that the camera sees is like the rest of the wall."
        )
