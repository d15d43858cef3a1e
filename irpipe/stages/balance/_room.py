"""A surface that faces the room: the fluid behind it, and whether the readings fit that picture."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled, scalar
from irpipe._common.signals import nanmean
from irpipe.engine.job import Job
from irpipe.stages._shared.exchanger import coil_settings, room_temperature, wall_stores_nothing
from irpipe.thermal.series import time_shares
from irpipe.thermal.walls.base import BoundaryConditions
from irpipe.thermal.walls.room import Room, RoomFit, fit_to_room, room_flux

# Matt paint, where session.yaml gives no emissivity.
_USUAL_EMISSIVITY = 0.9
# A surface whose mean wanders by less than this shows the camera's noise and drift, not storage.
_STEADY_K = 0.05
# Less than this share of a bare tube's exchange with the room is not possible. Fins give up to
# a few tens of times it.
_LEAST_AREA, _MOST_AREA = 0.4, 100.0
# As a standard deviation.
_UNSURE_AREA = 0.1
# A fitted capacity within this share of the stated one bears it out.
_SAME_CAPACITY = 0.1
# The share of the fluid's rise by which the fitted outlet may miss for half of the time.
_MISSED_SHARE = 0.15
# Up to these multiples of a bare tube's exchange, the room gives at least half of the heat, or
# could give all of it through a plate.
_MOSTLY_ROOM, _PLATE_AREA = 2.0, 10.0
# A room whose temperature nobody gave, and how far from it a surface must be to tell anything.
USUAL_ROOM_C, _ANY_ROOM_K = 20.0, 10.0


def surface_emissivity(job: Job) -> float:
    return job.settings.surface.emissivity or job.settings.camera.emissivity or _USUAL_EMISSIVITY


def session_room(data: xr.Dataset, job: Job, drive: BoundaryConditions, outlet_C: Array) -> Room:
    wander_K = float(drive.filled_wall_C.mean(axis=1).std()) if drive.known.any() else 0.0
    # Sensors that never move are constants, which say that the rig is steady.
    constant = all(np.unique(end[np.isfinite(end)]).size == 1 for end in (drive.inlet_C, outlet_C))
    if constant and wander_K > job.settings.accuracy.camera_drift_K:
        job.warn(
            f"The inlet and outlet are constant, but the surface wanders by {wander_K:.1f} K RMS. "
            "Each row is taken as a steady state, which it is not. Log the sensors over time, or "
            "keep only the frames at which those readings held."
        )
    return Room(
        room_temperature(data, job),
        surface_emissivity(job),
        weighed=coil_settings(job).empty_mass_kg is not None,
        steady=constant or wander_K < _STEADY_K,
    )


def facing_room(
    data: xr.Dataset, job: Job, drive: BoundaryConditions, outlet_C: Array
) -> tuple[RoomFit, dict[str, xr.Variable]]:
    room = job.handed_on[Room] = session_room(data, job, drive, outlet_C)
    fit = fit_to_room(drive, room, outlet_C)
    job.assume(
        "Every set has the same exposure to a still room, and nothing else heats or cools it.",
        "exchanger.exchanges_with",
    )
    _check_exchange(job, drive, room, fit, outlet_C)
    error_K = _check_outlet(job, drive, room, fit, outlet_C)
    sets = drive.coil.sets
    found = {"exposed_area_m2": scalar(sets * fit.area, "m2", "Area that would exchange this heat")}
    if room.steady:
        job.no_use_for("exchanger.outlet_lag_s")
        wall_stores_nothing(job)
        return fit, found
    _state_capacity(job, drive, room, fit)
    words = "Outlet fitted from the surface"
    return fit, found | {
        "cold_out_predicted_C": labelled("time", fit.outlet_C, "degC", words, table="balance"),
        "outlet_error_K": scalar(error_K, "K", "Error of the fitted outlet, RMS"),
        "fitted_outlet_lag_s": scalar(
            fit.delays.outlet_lag_s, "s", "Lag that meets the outlet sensor"
        ),
        "wall_capacity_J_K": scalar(sets * fit.delays.capacity, "J/K", "Heat capacity of the wall"),
    }


def check_source(data: xr.Dataset, job: Job, drive: BoundaryConditions, outlet_C: Array) -> None:
    """Speaks up if the room would account for the heat of a wall that is said to be driven.

    The outlet cannot tell: h is the same whatever drives the wall, so it may well be predicted.
    """
    rows = np.flatnonzero(drive.known & drive.flowing & np.isfinite(outlet_C))
    if not rows.size:
        return
    # The end of the run, where the wall stores least.
    time_s = drive.time_s[rows]
    rows = rows[time_s >= time_s[-1] - np.ptp(time_s) / 10]
    accuracy, coil = job.settings.accuracy, drive.coil
    room_C = float(nanmean(data["room_C"].values[rows])) if "room_C" in data else np.nan
    if np.isnan(room_C):
        room_C, near_K = USUAL_ROOM_C, _ANY_ROOM_K
    else:
        near_K = accuracy.camera_K + accuracy.room_K
    wall_C, inlet_C = drive.wall_C[rows], drive.inlet_C[rows]
    if (
        abs(nanmean(wall_C.ravel()) - room_C) <= near_K
        or abs(np.mean(outlet_C[rows] - inlet_C)) <= 2 * np.sqrt(2) * accuracy.temperature_K
    ):
        return
    room = Room(np.full(rows.size, room_C), surface_emissivity(job), weighed=False, steady=True)
    flux = nanmean(room_flux(drive, room, wall_C, room.temperature_C).ravel())
    heat_W = coil.fluid.heat_rate(drive.flow[rows], inlet_C, outlet_C[rows]).mean()
    bare = float(heat_W / (flux * coil.sets * coil.outer_area))
    if not _LEAST_AREA <= bare <= _PLATE_AREA:
        return
    detail = (
        f"The wall is said to be driven, but its last {abs(heat_W):,.3g} W are only {bare:.2g} "
        f"times what the bare tube would exchange with a room at {room_C:.0f} C."
    )
    job.check("Heat from a source", False if bare <= _MOSTLY_ROOM else None, detail)
    job.warn(
        f"{detail} If only the room heats or cools it, the heat of each set may be far out: give "
        "`exchanges_with: room` under exchanger."
    )


def _state_capacity(job: Job, drive: BoundaryConditions, room: Room, fit: RoomFit) -> None:
    stated, fitted = (
        drive.coil.sets * c for c in (drive.coil.set_metal_capacity, fit.delays.capacity)
    )
    if abs(fitted / stated - 1) > _SAME_CAPACITY:
        sentence = (
            f"The wall stores {fitted:,.4g} J/K, which fits the outlet, and not the {stated:,.4g} "
            "J/K that the exchanger's settings give."
        )
        job.assume(sentence, "exchanger.empty_mass_kg")
        if room.weighed:
            job.warn(f"{sentence} Check the mass, exchanger.outlet_lag_s and the two clocks.")
    elif not room.weighed:
        job.assume(f"The wall is the tube alone, of {stated:,.4g} J/K.", "exchanger.empty_mass_kg")


def _check_exchange(
    job: Job, drive: BoundaryConditions, room: Room, fit: RoomFit, outlet_C: Array
) -> None:
    """Whether the sensors' heat is what this surface could exchange with this room."""
    rows = drive.known & drive.flowing & np.isfinite(outlet_C)
    if not rows.any():
        cause = "No row has a flow, a picture and both of the fluid's temperatures"
        job.check("Heat from the room", None, f"{cause}.")
        job.warn(f"{cause}, so the sets have no heat.")
        return
    flux = nanmean(room_flux(drive, room, drive.wall_C, room.temperature_C), axis=1)[rows]
    # The rows that exchange most, which are those that fix the area.
    weights = time_shares(drive.time_s[rows]) * flux**2 + 1e-30

    def usual(values: Array) -> float:
        return float(np.average(values[rows], weights=weights))

    surface_C, fluid_C = usual(nanmean(drive.wall_C, axis=1)), usual(drive.inlet_C + outlet_C) / 2
    room_C, rise_K = usual(room.temperature_C), abs(usual(outlet_C - drive.inlet_C))
    accuracy, bare = job.settings.accuracy, fit.area / drive.coil.outer_area
    camera_K = accuracy.camera_drift_K if drive.calibrated else accuracy.camera_K
    state = f"The surface is at {surface_C:.1f} C, the fluid at {fluid_C:.1f}"
    state += f" and the room at {room_C:.1f}"
    beyond_K = max(surface_C - max(fluid_C, room_C), min(fluid_C, room_C) - surface_C)
    mend = "Check the sensors, the flow, room_C, the emissivity and exchanger.exchanges_with."
    passed: bool | None = False
    if rise_K <= 2 * np.sqrt(2) * accuracy.temperature_K:
        passed, fault = (
            None,
            f"the fluid changes by only {rise_K:.2f} K, close to the sensors' error",
        )
        mend = "Lower the flow, or state better sensors in accuracy.temperature_K."
    elif np.isnan(bare):
        fault = "the sensors have heat going the other way"
    elif beyond_K > camera_K + accuracy.room_K:
        fault = "a surface that only the room and the fluid touch would be between them"
    elif bare < _LEAST_AREA:
        fault = f"the sensors give only {bare:.0%} of what the bare tube would exchange"
    elif abs(surface_C - room_C) <= camera_K + accuracy.room_K:
        passed, fault = None, "it is too near the room for the camera to share out the heat"
        mend = "Drive the fluid further from the room, or calibrate the camera."
    elif fit.area_spread > _UNSURE_AREA * fit.area:
        passed, fault = None, "the run cannot tell the room's heat from the wall's stored heat"
        mend = "Record until the outlet has settled."
    elif bare > _MOST_AREA:
        passed, fault = None, f"the sensors give {bare:,.0f} times a bare tube's heat"
        mend = "Unless it has large fins, something drives the wall: see exchanger.exchanges_with."
    else:
        detail = f"{state}. It exchanges as much as {bare:.3g} bare tubes would."
        job.check("Heat from the room", True, detail)
        return
    job.check("Heat from the room", passed, f"{state}, but {fault}.")
    outcome = "left empty" if np.isnan(bare) else "in doubt"
    job.warn(f"{state}, but {fault}. The heat of each set is {outcome}. {mend}")


def _check_outlet(
    job: Job, drive: BoundaryConditions, room: Room, fit: RoomFit, outlet_C: Array
) -> float:
    """The area is fitted to the outlet, so only a change through the run can test the model."""
    rows = drive.flowing & np.isfinite(fit.outlet_C - outlet_C)
    missed_K = (fit.outlet_C - outlet_C)[rows]
    error_K = float(np.sqrt(nanmean(missed_K**2)))
    if room.steady or not rows.any():
        cause = "The sets' heat is scaled to meet the outlet, so a steady run cannot test it."
        job.check("Outlet prediction", None, cause if rows.any() else "No outlet was fitted.")
        return error_K
    rise_K, shares = (outlet_C - drive.inlet_C)[rows], time_shares(drive.time_s[rows])
    sensors_K = np.sqrt(2) * job.settings.accuracy.temperature_K
    limit_K = np.maximum(sensors_K, _MISSED_SHARE * np.abs(rise_K))
    detail = f"One area and one heat capacity meet the outlet to {error_K:.2f} K RMS"
    if shares @ (np.abs(missed_K) > limit_K) > 0.5:
        job.check("Outlet prediction", False, f"{detail}.")
        job.warn(
            f"{detail}. That error is large, so the heat of each set is in doubt. Check room_C, "
            "the sensors and the two clocks, and whether a draught or a heater came and went."
        )
    elif (changed_K := np.std(rise_K)) > max(sensors_K, 3 * error_K):
        job.check("Outlet prediction", True, f"{detail}, as the rise varies by {changed_K:.2f} K.")
    else:
        job.check("Outlet prediction", None, f"{detail}, but too little changes to test them.")
    return error_K
