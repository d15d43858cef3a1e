"""The water's temperature in each set, and the check of the model against the outlet."""

from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Mask
from irpipe._common.labels import labelled, scalar
from irpipe._common.words import named_sets, when
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.stages._shared.exchanger import (
    BY_SET,
    boundary_conditions,
    coil_settings,
    geometry,
    is_calibrated,
    liquid,
    session_geometry,
    times,
)
from irpipe.thermal.fluids import LIQUID_C
from irpipe.thermal.series import nanmean, time_shares
from irpipe.thermal.tube.profile import (
    BoundaryConditions,
    bridged_water,
    linear_water,
    pinned_water,
    predicted_outlets,
)
from irpipe.thermal.tube.wall import seen_rows, thermocouple_excess

# The evenly wetted published runs stay under 0.4 K for half of the time. A wrong setting lasts,
# whereas the model is least exact at the front, so the RMS error may be twice as much.
_LASTING_ERROR_K, _CONVECTION_ERROR = 0.5, 0.2
_PUBLISHED_THERMOCOUPLES = "tc8_C"


@stage(
    "water",
    needs=("surface_C", "cold_in_C", "cold_out_C", "flow_lpm"),
    gives=("water_C",),
    uses=(session_geometry,),
)
def water(
    data: xr.Dataset, job: Job, *, method: Literal["marching", "linear"] = "marching"
) -> xr.Dataset:
    """Marched through the measured walls and pinned to both sensors, or linear between them."""
    outlet_C = liquid(data, "cold_out_C")
    linear_C = linear_water(liquid(data, "cold_in_C"), outlet_C, geometry(data, job).sets)
    if method == "linear":
        return data.assign(water_C=labelled(BY_SET, linear_C, "degC", "Water", table="coil_sets"))

    drive = boundary_conditions(data, job)
    _describe_gaps(drive, job)
    pinned = pinned_water(drive, outlet_C)
    impossible = (pinned.water_C < LIQUID_C[0]) | (pinned.water_C > LIQUID_C[1])
    if impossible.any():
        job.warn(
            f"The camera puts the water of {named_sets(impossible.sum(axis=0) > 0)} outside 0 to "
            "100 C at times, so it is left empty there. Check the emissivity and the frames' units."
        )
    water_C = np.where(np.isnan(drive.wall_C) | impossible, np.nan, pinned.water_C)
    filled_C = bridged_water(drive.time_s, pinned.water_C, linear_C)
    data = data.assign(
        water_C=labelled(BY_SET, water_C, "degC", "Water leaving the set", table="coil_sets"),
        linear_water_C=labelled(
            BY_SET, linear_C, "degC", "Water, linear between the sensors", table="coil_sets"
        ),
        bridged_water_C=labelled(BY_SET, filled_C, "degC", "Water, with the camera's gaps bridged"),
        fitted_convection_factor=scalar(
            pinned.factor, "1", "Factor on the turbulent h that meets the outlet"
        ),
        fitted_outlet_lag_s=scalar(pinned.outlet_lag_s, "s", "Lag that meets the outlet sensor"),
    )
    return _with_prediction(data, job, drive, outlet_C, pinned.outlet_lag_s)


def _describe_gaps(drive: BoundaryConditions, job: Job) -> None:
    seen = seen_rows(drive.wall_C)
    hidden = np.isnan(drive.wall_C) & seen[:, None]
    if not seen.all():
        job.warn(
            f"The camera shows under half of the coil at {when(drive.time_s, ~seen)}, so the "
            "sets' water and heat, the metal's storage and the predicted outlet are empty there. "
            "The unit's storage is bridged with the two water sensors."
        )
    if hidden.any():
        sets, rows = hidden.sum(axis=0) > 0, hidden.sum(axis=1) > 0
        job.warn(
            f"The camera misses {named_sets(sets)} at {when(drive.time_s, rows)}. The water and "
            "heat there are left empty, and the rest of the balance bridges the gap from the "
            "neighbouring sets."
        )


def thermocouples_K(data: xr.Dataset, job: Job) -> Array | None:
    """How much warmer than the camera the thermocouples find each set, where that can be told."""
    if "thermocouple_C" not in data or not is_calibrated(data):
        return None
    names = data["thermocouple"].values
    # Even spacing is known only of the published rig. A guess would spoil the prediction.
    if coil_settings(job).thermocouple_positions is None and names[-1] != _PUBLISHED_THERMOCOUPLES:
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


def _with_prediction(
    data: xr.Dataset, job: Job, drive: BoundaryConditions, outlet_C: Array, fitted_lag_s: float
) -> xr.Dataset:
    excess_K = thermocouples_K(data, job)
    camera_C, predicted_C = predictions = predicted_outlets(drive, excess_K)
    # In still water the sensor does not see what is in the coil.
    rows = drive.flowing & np.isfinite(predicted_C - outlet_C)
    missed_K = (predictions - outlet_C)[:, rows]
    alone_K, rms_K = np.sqrt(nanmean(missed_K**2, axis=1))

    if rows.any():
        detail = f"The outlet is predicted to {rms_K:.2f} K RMS"
        if excess_K is not None:
            detail += f" with the thermocouples, and {alone_K:.2f} K from the camera alone"
        # The harder the coil is driven, the more the correlation's own error shows.
        driving_K = np.median(np.abs(drive.filled_wall_C[:, -1] - camera_C[drive.known]))
        limit_K = max(_LASTING_ERROR_K, _CONVECTION_ERROR * driving_K)
        time_s = drive.time_s[rows]
        lasting = _lasts(time_s, np.abs(missed_K) > limit_K)
        if lasting:
            # Pinning fits the sensor's lag, so a wrong one does the sets' heat no harm.
            relagged = predicted_outlets(replace(drive, outlet_lag_s=fitted_lag_s), excess_K)
            lasting = _lasts(time_s, np.abs(relagged - outlet_C)[:, rows] > limit_K)
            if not lasting:
                detail += f", and better if exchanger.outlet_lag_s is {fitted_lag_s:.1f}"
        passed = not lasting and bool(max(rms_K, alone_K) <= 2 * limit_K)
        job.check("Outlet prediction", passed, f"{detail}.")
        if not passed:
            first = "" if drive.rested else "the camera's offset, "
            job.warn(
                f"{detail}. That error is large, so the heat of each set is in doubt. Check "
                f"{first}the emissivity, the flow, the exchanger's geometry and the sensors, and "
                "whether the drain wets the pipe all round."
            )
    else:
        cause = "No row has flowing water, a picture and both water temperatures"
        job.check("Outlet prediction", None, f"{cause}.")
        job.warn(f"{cause}, so the predicted outlet cannot be checked.")
    return data.assign(
        cold_out_predicted_C=labelled(
            "time", predicted_C, "degC", "Outlet predicted from the wall", table="balance"
        ),
        cold_out_camera_C=labelled("time", camera_C, "degC", "Outlet from the camera alone"),
        outlet_error_K=scalar(
            float(rms_K), "K", "Error of the predicted outlet, RMS", headline=True
        ),
        outlet_camera_error_K=scalar(
            float(alone_K), "K", "Error of the outlet from the camera, RMS"
        ),
    )


def _lasts(time_s: Array, out: Mask) -> bool:
    """Whether either prediction is out for over half of the time."""
    return bool(np.average(out, axis=1, weights=time_shares(time_s)).max() > 0.5)
