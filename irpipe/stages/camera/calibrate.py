"""Calibrates the camera at the resting start, and compares it with the thermocouples."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled, scalar
from irpipe._common.words import named_sets
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.errors import suggestion
from irpipe.stages._shared.exchanger import BY_SET, by_set, coil_settings, liquid, times
from irpipe.thermal.series import nanmean
from irpipe.thermal.tube.thermocouples import thermocouple_places
from irpipe.thermal.tube.wall import (
    REST_INLET_K,
    REST_SPREAD_K,
    Rest,
    judge_rest,
    seen_rows,
    wall_at,
)

# What makers state for an uncooled camera.
_USUAL_OFFSET_K = 2.0
# While the published runs count as at rest, the coil shows all but 0.83 K of the inlet's fall.
_SENSORS_APART_K = 0.9
_NOT_APPLIED = "The camera is not calibrated, so its temperatures may be a kelvin or two out."


@stage(
    "calibrate",
    needs=("surface_C", "cold_in_C", "cold_out_C"),
    gives=("uncalibrated_surface_C", "camera_offset_K"),
    uses=(coil_settings,),
)
def calibrate(data: xr.Dataset, job: Job) -> xr.Dataset:
    """Offsets each set to the outlet sensor's first reading, if the run starts at rest."""
    camera_C = by_set(data, "surface_C")
    offsets_K = _offsets(data, job, camera_C)
    surface_C = camera_C + np.nan_to_num(offsets_K)
    data = data.assign(
        surface_C=data["surface_C"].transpose(*BY_SET).copy(data=surface_C),
        uncalibrated_surface_C=labelled(
            BY_SET, camera_C, "degC", "Surface before calibration", table="coil_sets"
        ),
        set_offset_K=labelled("coil_set", offsets_K, "K", "Offset added to the camera"),
        camera_offset_K=scalar(offsets_K.mean(), "K", "Mean offset added to the camera"),
    )
    return _with_thermocouples(data, job, camera_C, surface_C)


def _offsets(data: xr.Dataset, job: Job, camera_C: Array) -> Array:
    time_s, inlet_C = times(data), liquid(data, "cold_in_C")
    usable = np.flatnonzero(seen_rows(camera_C) & np.isfinite(inlet_C))
    # Only the first row's outlet may be used, or its prediction would be no check.
    resting_C, sensor = liquid(data, "cold_out_C")[0], "outlet"
    if np.isnan(resting_C):
        resting_C, sensor = inlet_C[0], "inlet"
    if not usable.size or np.isnan(resting_C):
        cause = "The start has no picture of the coil with water temperatures beside it"
    else:
        row = usable[0]
        rest = judge_rest(camera_C[row], inlet_C[row], resting_C)
        if rest.at_rest:
            _accept(job, rest, camera_C[row], sensor, resting_C)
            _compare_sensors(job, rest, inlet_C[row : row + 2][-1] - inlet_C[row])
            return rest.offsets_K
        late = ", the first row with a picture" if row else ""
        cause = f"The start was not at rest: at {time_s[row]:g} s{late}, {_unrest(rest, sensor)}"
    job.check("Calibration", False, f"{cause}.")
    job.warn(f"{cause}. {_NOT_APPLIED} Start the camera and the log before the water.")
    return np.full(camera_C.shape[1], np.nan)


def _unrest(rest: Rest, sensor: str) -> str:
    if abs(rest.inlet_K) > REST_INLET_K:
        return f"the inlet is {abs(rest.inlet_K):.1f} K from the {sensor}'s first reading"
    if rest.spread_K > REST_SPREAD_K:
        return f"the coil's temperature varies by {rest.spread_K:.1f} K along it"
    return f"the camera reads {abs(rest.offsets_K.mean()):.1f} K from the water"


def _accept(job: Job, rest: Rest, camera_C: Array, sensor: str, resting_C: float) -> None:
    offset_K = float(rest.offsets_K.mean())
    way = "low" if offset_K > 0 else "high"
    reference = f"{sensor} sensor's {resting_C:.2f} C"
    found = f"At rest the camera read {abs(offset_K):.2f} K {way} against the {reference}"
    job.check("Calibration", abs(offset_K) <= _USUAL_OFFSET_K, f"{found}, and is offset to it.")
    if abs(offset_K) > _USUAL_OFFSET_K:
        job.warn(
            f"{found}, which is more than a camera should. It is offset to agree, but check the "
            "emissivity, the reflected temperature and that sensor."
        )
    if sensor == "inlet":
        job.warn(
            "The log's first row has no outlet temperature, so the camera is calibrated against "
            "the inlet sensor, which may already have begun to fall."
        )
    if np.isnan(camera_C).any():
        job.warn(
            f"The camera did not see {named_sets(np.isnan(camera_C))} at the resting start, so "
            "the calibration there is that of the neighbouring sets."
        )


def _compare_sensors(job: Job, rest: Rest, inlet_step_K: float) -> None:
    """Calibration copies a faulty outlet sensor into the camera, so only the inlet can show it."""
    apart_K, leaving_K = abs(rest.inlet_K), np.sign(rest.inlet_K) * inlet_step_K
    # An inlet that is fast moving further away, or a coil that is uneven, explains a difference.
    if rest.spread_K + _SENSORS_APART_K < apart_K <= REST_INLET_K and leaving_K < apart_K / 2:
        job.warn(
            f"At rest the inlet and outlet sensors differ by {apart_K:.1f} K, though the coil "
            "between them is even. If one of them is wrong, so is every heat rate, and the "
            "predicted outlet will not show it. Compare the two in the same water."
        )


def _positions(data: xr.Dataset, job: Job) -> dict[str, float]:
    """Where each thermocouple is. Those at the ends are under the lagging, out of sight."""
    numbers = thermocouple_places(data.data_vars)
    given = coil_settings(job).thermocouple_positions
    for name in given or ():
        if name not in numbers:
            mend = suggestion(name, numbers) if numbers else "Leave the key out."
            raise job.refusal(
                f"exchanger.thermocouple_positions: {name!r} is not one of the log's numbered "
                f"thermocouples. {mend}"
            )
    return thermocouple_places(data.data_vars, given)


def _with_thermocouples(
    data: xr.Dataset, job: Job, camera_C: Array, surface_C: Array
) -> xr.Dataset:
    positions = _positions(data, job)
    if not positions:
        return data
    places, dims = np.array(list(positions.values())), ("time", "thermocouple")
    touched_C = np.column_stack([data[name].values for name in positions]).astype(float)
    seen_C = wall_at(surface_C, places)
    error_K = seen_C - touched_C
    bias_K = float(nanmean(error_K))
    if np.isnan(bias_K):
        job.warn("The thermocouples and the camera share no row, so they cannot be compared.")
    scatter_K = float(np.sqrt(nanmean((error_K - bias_K) ** 2)))
    before_K = float(nanmean(wall_at(camera_C, places) - touched_C))
    return data.assign_coords(
        thermocouple=labelled("thermocouple", np.array(list(positions)), "1", "Thermocouple")
    ).assign(
        thermocouple_position=labelled("thermocouple", places, "1", "Share of the coil's length"),
        thermocouple_C=labelled(dims, touched_C, "degC", "Surface by thermocouple"),
        camera_at_thermocouple_C=labelled(dims, seen_C, "degC", "Camera at each thermocouple"),
        camera_bias_K=scalar(bias_K, "K", "Camera minus thermocouples, mean"),
        camera_scatter_K=scalar(scatter_K, "K", "Camera minus thermocouples, standard deviation"),
        uncalibrated_camera_bias_K=scalar(
            before_K, "K", "Camera minus thermocouples before calibration, mean"
        ),
    )
