"""The 95 % uncertainty of every heat rate, fluid temperature and resistance."""

from dataclasses import replace

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled, scalar
from irpipe._common.signals import interpolate_gaps, nanmean
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.stages._shared.draws import SENSOR_KEYS, state_accuracies
from irpipe.stages._shared.exchanger import boundary_conditions, coil_settings
from irpipe.stages._shared.rig import by_set, liquid, session_rig
from irpipe.stages.balance._driven import thermocouples_K
from irpipe.stages.balance._room import USUAL_ROOM_C, surface_emissivity
from irpipe.thermal.tube import roughness
from irpipe.thermal.uncertainty import Errors, Readings, uncertainties
from irpipe.thermal.walls.base import BoundaryConditions
from irpipe.thermal.walls.room import Room, RoomFit
from irpipe.thermal.walls.source import Pinned

# The variables that are not heat rates.
_NAMES = {
    "water": "water_C",
    "predicted": "cold_out_predicted_C",
    "camera": "cold_out_camera_C",
    "resistance": "resistance_K_W",
}
_STEADY = {"set_steady_kW": "set_total_kW", "set_resistance_K_W": "resistance_K_W"}
_CAMERA_KEYS = ("camera_scatter_K", "emissivity", "convection_fraction")
# Assumed: how far the walls move from rest before most of the camera's drift and scatter is there.
_ONSET_K = 0.5


@stage(
    "uncertainty",
    needs=("set_total_kW", "water_C", "surface_C"),
    gives=("total_uncertainty_kW", "flow_uncertainty_kW", "water_uncertainty_K"),
    uses=(session_rig,),
)
def uncertainty(data: xr.Dataset, job: Job) -> xr.Dataset:
    """From the `accuracy` section and the camera's own noise."""
    if "metal_storage_kW" not in data:
        raise job.refusal("the stage 'uncertainty' needs `balance: {method: full}` before it.")
    drive = boundary_conditions(data, job)
    outlet_C = liquid(data, "cold_out_C", drive.coil.fluid)
    fit = job.handed_on.get(Pinned) or job.handed_on.get(RoomFit)
    readings = Readings(drive, outlet_C, fit, job.handed_on.get(Room))
    if isinstance(fit, Pinned) and (excess_K := thermocouples_K(data, job, drive)) is not None:
        weight = coil_settings(job).thermocouple_weight
        readings = replace(readings, thermocouples_K=excess_K, weight=weight)
    found = uncertainties(readings, _errors(data, job, drive, readings.room))

    # In the order of balance.csv's columns, which scripts may read by position.
    found = {
        key: found[key] for key in ("flow", "storage", "total", "predicted") if key in found
    } | found
    spreads = {
        _NAMES.get(key, f"{key}_kW"): spread if key in _NAMES else spread / 1000
        for key, spread in found.items()
    }
    # The errors last, so a mean over the steady rows is no surer than one of them.
    for name, by_row in _STEADY.items():
        spreads[name] = nanmean(spreads[by_row][data["sets_are_steady"].values], axis=0)
    added = {}
    if fit:
        place = np.arange(1, drive.coil.sets + 1) / (drive.coil.sets + 1)
        sensor_K = job.settings.accuracy.temperature_K
        spreads["linear_water_C"] = sensor_K * np.hypot(place, 1 - place)
    if "cold_out_predicted_C" in data:
        missed_K = np.abs(data["cold_out_predicted_C"].values - outlet_C)
        rows = drive.flowing & np.isfinite(missed_K)
        inside = float(nanmean((missed_K <= found["predicted"])[rows]))
        added["outlet_coverage"] = scalar(inside, "1", "Share of outlets inside the predicted band")
    for name, spread in spreads.items():
        if name in data:
            added |= _linked(name, data.variables[name], spread)
    return data.assign(added)


def _errors(data: xr.Dataset, job: Job, drive: BoundaryConditions, room: Room | None) -> Errors:
    stated, surface = job.settings.accuracy, job.settings.surface
    camera_key = "camera_drift_K" if drive.calibrated else "camera_K"
    state_accuracies(job, [*SENSOR_KEYS, camera_key, *_CAMERA_KEYS, *(["room_K"] if room else [])])
    noise_K = np.zeros(drive.wall_C.shape)
    if "surface_uncertainty_K" in data:
        noise_K = np.nan_to_num(by_set(data, "surface_uncertainty_K"))
    noise_K = np.where(np.isnan(drive.wall_C), roughness(drive.wall_C)[:, None], noise_K)
    pivot_C: Array | float = USUAL_ROOM_C if surface.reflected_C is None else surface.reflected_C
    onset = np.ones(drive.time_s.size)
    if drive.rested:
        # Calibration takes out every error at rest, and leaves that row's noise in all the others.
        first = int(drive.known.argmax())
        pivot_C = interpolate_gaps(np.arange(drive.coil.sets, dtype=float), drive.wall_C[first])
        noise_K = np.hypot(noise_K, noise_K[first])
        # The other errors return as the coil leaves that state.
        moved_K = np.fmax.accumulate(nanmean(np.abs(drive.wall_C - pivot_C), axis=1))
        onset = -np.expm1(-np.nan_to_num(moved_K) / _ONSET_K)
    camera_K = getattr(stated, camera_key)
    if "calibration_error_K" in data:
        camera_K = float(np.hypot(camera_K, data["calibration_error_K"].item()))
    return Errors(
        sensor_K=stated.temperature_K,
        flow_fraction=stated.flow_fraction,
        heat_capacity_fraction=stated.heat_capacity_fraction,
        convection_fraction=stated.convection_fraction,
        emissivity_fraction=stated.emissivity / surface_emissivity(job),
        room_K=stated.room_K if room else 0.0,
        pivot_C=pivot_C,
        camera_K=camera_K,
        scatter_K=stated.camera_scatter_K,
        onset=onset,
        noise_K=noise_K,
    )


def _linked(name: str, variable: xr.Variable, spread: Array) -> dict[str, xr.Variable]:
    """A variable and its uncertainty, which goes in the same table and has the same gaps."""
    stem, unit = name.rsplit("_", 1) if not name.endswith("_K_W") else (name[:-4], "K_W")
    unit = "K" if unit == "C" else unit
    spread_name, words = f"{stem}_uncertainty_{unit}", variable.attrs["long_name"]
    variable = variable.copy(deep=False)
    variable.attrs["ancillary_variables"] = spread_name
    uncertain = labelled(
        tuple(map(str, variable.dims)),
        np.where(np.isnan(variable.values), np.nan, spread),
        unit.replace("_", "/"),
        f"Uncertainty of the {words[0].lower()}{words[1:]}",
        table=variable.attrs.get("csv_table"),
        column=spread_name.removeprefix("set_") if "csv_column" in variable.attrs else None,
    )
    return {name: variable, spread_name: uncertain}
