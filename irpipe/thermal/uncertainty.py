"""Carries the errors of the instruments and of the model through to the balance.

The errors are independent, and add as a root sum of squares (Moffat). Each is a 95 % limit, and
so is every result. One that lasts the whole run is nudged through the real calculation. Errors
that differ from set to set go through closed forms, and noise through the differentiator.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal.balance import (
    full_balance,
    metal_storage,
    set_resistance,
    water_differentiator,
)
from irpipe.thermal.exchange import ratio
from irpipe.thermal.marching import set_gain
from irpipe.thermal.series import Differentiator
from irpipe.thermal.tube import bridged_wall
from irpipe.thermal.walls.base import BoundaryConditions
from irpipe.thermal.walls.room import Room, RoomFit, fit_to_room, room_flux, wall_rate
from irpipe.thermal.walls.source import (
    Pinned,
    bridged_water,
    linear_water,
    pinned_water,
    predicted_outlets,
)

# Standard deviations in a 95 % limit.
COVERAGE = 1.96
_NUDGE = 0.1
# Of a fitted lag.
_LAG_ERROR = 0.3
_HEAT_RATES = ("set_flow", "set_storage", "set_total", "exit_flow", "flow", "storage", "total")

Variances = dict[str, Array]


@dataclass(frozen=True)
class Errors:
    sensor_K: float
    flow_fraction: float
    heat_capacity_fraction: float
    convection_fraction: float
    room_K: float
    # A wrong emissivity stretches the wall's departure from ``pivot_C`` by this fraction.
    emissivity_fraction: float
    pivot_C: Array | float
    # The camera's error that all the sets share, and that of each alone. ``onset`` is how much
    # of them has set in at each row.
    camera_K: float
    scatter_K: float
    onset: Array
    # The standard deviation of the camera's noise, as (row, set).
    noise_K: Array

    @property
    def set_K(self) -> Array:
        """All of the error that is one set's alone, as (row, set)."""
        return np.hypot(self.scatter_K * self.onset[:, None], COVERAGE * self.noise_K)


@dataclass(frozen=True)
class Readings:
    """With the model that was fitted to them. With none, the fluid is linear."""

    drive: BoundaryConditions
    outlet_C: Array
    fit: Pinned | RoomFit | None = None
    room: Room | None = None
    # How much warmer than the camera the thermocouples find each set, and their weight.
    thermocouples_K: Array | None = None
    weight: float = 0.0

    def with_camera_error(self, error_K: Array | float) -> "Readings":
        """The thermocouples do not share it, so they then differ from the camera by as much."""
        drive = replace(self.drive, wall_C=self.drive.wall_C + error_K)
        excess_K = None if self.thermocouples_K is None else self.thermocouples_K - error_K
        return replace(self, drive=drive, thermocouples_K=excess_K)


def uncertainties(readings: Readings, errors: Errors) -> dict[str, Array]:
    """By name: "water", "predicted", "camera" (K), "resistance" (K/W), "metal_storage" and those
    of a Balance (W). Only what the readings' model gives."""
    drive, fit, room = readings.drive, readings.fit, readings.room
    water_C = _water(readings, fit)
    rate = water_differentiator(drive.coil, drive.time_s, water_C, bool(room and room.steady))
    nominal = _results(readings, rate)
    variance: Variances = {name: np.zeros(values.shape) for name, values in nominal.items()}
    for nudged in _nudged(readings, errors):
        for name, values in _results(nudged, rate).items():
            variance[name] += np.nan_to_num((values - nominal[name]) / _NUDGE) ** 2
    for name in {*_HEAT_RATES, "resistance"} & variance.keys():
        variance[name] += (errors.heat_capacity_fraction * nominal[name]) ** 2

    # The outlet sensor trails the last set, and the flow term is the sensor's as it reads.
    missed = np.abs(nominal["exit_flow"]) if fit else 0.0
    variance["flow"] += missed**2
    if room and isinstance(fit, RoomFit):
        _add_room(variance, nominal, drive, room, fit, readings.outlet_C, errors)
        variance["storage"] += missed**2
        variance["total"] += missed**2
    else:
        stored = drive.coil.set_volume * drive.coil.fluid.heat_content(water_C)
        _add_storage(variance, drive, rate, stored, errors)
        # A set is stored at its leaving temperature, which is half a set on from its mean.
        entering = drive.coil.set_volume * drive.coil.fluid.heat_content(drive.inlet_C)
        ahead = np.abs(np.nan_to_num(rate(np.diff(stored, axis=1, prepend=entering[:, None])))) / 2
        # A tube's total has had that lag taken out, as far as it was fitted.
        errors_W = (0.0, missed) if drive.coil.is_helix else (_LAG_ERROR * missed,) * 2
        for name, error in zip(("storage", "total"), errors_W, strict=True):
            variance[f"set_{name}"] += ahead**2
            variance[name] += (ahead.sum(axis=1) + error) ** 2
    if isinstance(fit, Pinned):
        _add_scatter(variance, drive, fit, errors, np.nan_to_num(rate(errors.onset)))
    return {name: np.sqrt(values) for name, values in variance.items()}


def _water(readings: Readings, fit: Pinned | RoomFit | None) -> Array:
    drive = readings.drive
    linear_C = linear_water(drive.inlet_C, readings.outlet_C, drive.coil.sets)
    return bridged_water(drive, fit.water_C, linear_C) if fit else linear_C


def _results(readings: Readings, rate: Differentiator) -> dict[str, Array]:
    drive, outlet_C, fit = readings.drive, readings.outlet_C, readings.fit
    results = {}
    if readings.room and isinstance(fit, RoomFit):
        fit = fit_to_room(drive, readings.room, outlet_C, fit)
        results["metal_storage"] = fit.wall_storage.sum(axis=1)
        results["predicted"] = fit.outlet_C
    elif isinstance(fit, Pinned):
        fit, excess_K = pinned_water(drive, outlet_C, fit), readings.thermocouples_K
        unseen_K = None if excess_K is None else readings.weight * excess_K
        results["camera"], results["predicted"] = predicted_outlets(drive, unseen_K)
    results["water"] = water_C = _water(readings, fit)
    heat = full_balance(drive.coil, rate, drive.flow, drive.inlet_C, water_C, outlet_C, fit)
    results["resistance"] = set_resistance(
        drive.inlet_C, water_C, drive.wall_C, heat.set_total, driven=not readings.room
    )
    return results | {name: getattr(heat, name) for name in _HEAT_RATES}


def _nudged(readings: Readings, errors: Errors) -> Iterator[Readings]:
    drive, sensor_K = readings.drive, _NUDGE * errors.sensor_K
    yield replace(readings, drive=replace(drive, inlet_C=drive.inlet_C + sensor_K))
    flow = drive.flow * (1 + _NUDGE * errors.flow_fraction)
    yield replace(readings, drive=replace(drive, flow=flow))
    # A camera that was calibrated against the outlet sensor takes on its error.
    calibrated = replace(drive, wall_C=drive.wall_C + (sensor_K if drive.rested else 0.0))
    yield replace(readings, drive=calibrated, outlet_C=readings.outlet_C + sensor_K)
    yield readings.with_camera_error(_NUDGE * errors.camera_K * errors.onset[:, None])
    departure_K = bridged_wall(drive.time_s, drive.wall_C) - errors.pivot_C
    yield readings.with_camera_error(_NUDGE * errors.emissivity_fraction * departure_K)
    if (room := readings.room) and isinstance(fit := readings.fit, RoomFit):
        room_C = room.temperature_C + _NUDGE * errors.room_K
        yield replace(readings, room=replace(room, temperature_C=room_C))
        capacity = fit.delays.capacity + _NUDGE * COVERAGE * fit.capacity_spread
        yield replace(readings, fit=replace(fit, delays=fit.delays._replace(capacity=capacity)))
    else:
        factor = drive.factor * (1 + _NUDGE * errors.convection_fraction)
        yield replace(readings, drive=replace(drive, factor=factor))


def _add_storage(
    variance: Variances,
    drive: BoundaryConditions,
    rate: Differentiator,
    stored: Array,
    errors: Errors,
) -> None:
    """The noise in the fluid's storage, and all the error of a driven wall's."""
    for names, content in (
        (("set_storage", "set_total"), stored),
        (("storage", "total"), stored.sum(axis=1)),
    ):
        noise = COVERAGE * np.multiply.outer(rate.noise_gain, rate.row_noise(content))
        for name in names:
            variance[name] += noise**2
    wall_C, sets = bridged_wall(drive.time_s, drive.wall_C), drive.coil.sets
    metal, unsteady = metal_storage(drive.coil, drive.time_s, wall_C)
    # An error that is setting in looks like heat that is being stored.
    summed_K = np.hypot(sets * errors.camera_K, np.sqrt(sets) * errors.scatter_K)
    seeming = drive.coil.set_metal_capacity * summed_K * np.nan_to_num(rate(errors.onset))
    parts = (errors.emissivity_fraction * metal, COVERAGE * unsteady, seeming)
    variance["metal_storage"] = np.sum(np.square(parts), axis=0)


def _add_room(
    variance: Variances,
    nominal: dict[str, Array],
    drive: BoundaryConditions,
    room: Room,
    fit: RoomFit,
    outlet_C: Array,
    errors: Errors,
) -> None:
    """Errors of single sets. The sensors fix the sum, so these only move heat between sets."""
    if np.isnan(fit.area):
        return
    wall_C, rate = bridged_wall(drive.time_s, drive.wall_C), wall_rate(drive, room)
    gained, moved = (
        fit.area * room_flux(drive, room, wall_C + error_K, room.temperature_C)
        for error_K in (0.0, errors.set_K)
    )
    noise = np.multiply.outer(rate.noise_gain, rate.row_noise(drive.filled_wall_C))
    unsteady = drive.on_all_rows(COVERAGE * fit.delays.capacity * noise) ** 2
    sharing = (moved - gained) ** 2 + (errors.convection_fraction * gained) ** 2
    if fit.has_plate(drive.coil):
        # The tube under a plate follows its fluid more closely than the surface does.
        lead_K = nominal["water"][drive.known] - drive.filled_wall_C
        tube_J_K = min(fit.delays.capacity, drive.coil.set_metal_capacity)
        unsteady += drive.on_all_rows(tube_J_K * np.nan_to_num(rate(lead_K))) ** 2
    own = sharing * (1 - 1 / drive.coil.sets) + unsteady
    variance["set_flow"] += own
    variance["set_total"] += own
    for name in ("metal_storage", "storage", "total"):
        variance[name] += np.nan_to_num(unsteady.sum(axis=1))

    # Upstream errors add up in the fluid, and have cancelled again by the outlet.
    flow_W_K = (drive.flow * drive.coil.fluid.heat_capacity(drive.inlet_C))[:, None]
    share = np.arange(1, drive.coil.sets + 1) / drive.coil.sets
    drifted = np.nan_to_num(ratio(np.cumsum(sharing, axis=1) * (1 - share), flow_W_K**2))
    # A front is not quite where the plug puts it.
    speed = drive.on_all_rows(rate(nominal["water"][drive.known]))
    mistimed = np.nan_to_num(COVERAGE * fit.timing_s * speed)
    variance["predicted"] += mistimed[:, -1] ** 2
    # What the fit leaves at the outlet, it may have left anywhere on the way.
    left_K = np.nan_to_num(fit.outlet_C - outlet_C)[:, None] * drive.flowing[:, None]
    mistimed = np.hypot(mistimed, COVERAGE * left_K * share)
    variance["water"] += drifted + mistimed**2
    variance["set_total"] += (COVERAGE * flow_W_K * left_K / drive.coil.sets) ** 2
    for name in ("set_flow", "set_storage"):
        variance[name] += (flow_W_K * mistimed / drive.coil.sets) ** 2
    across = errors.set_K**2 + drifted + mistimed**2 + nominal["resistance"] ** 2 * own
    variance["resistance"] += ratio(across, nominal["set_total"] ** 2)


def _add_scatter(
    variance: Variances, drive: BoundaryConditions, pinned: Pinned, errors: Errors, onset_s: Array
) -> None:
    """Errors of single walls, through ``T = T_before + gain (T_wall - T_before)`` and pinning.

    ``onset_s`` is how fast they are setting in, per second.
    """
    set_K, per_m3 = errors.set_K, drive.coil.fluid.heat_capacity(drive.inlet_C)
    marched, with_last = _marched_variance(pinned.gain, set_K)
    last = marched[:, -1:]
    before = np.pad(marched[:, :-1], ((0, 0), (1, 0)))
    more_with_last = np.diff(with_last, axis=1, prepend=0)
    more_pull = np.diff(pinned.pull, axis=1, prepend=0)
    rise = pinned.gain**2 * (set_K**2 + before) - more_pull * (
        2 * more_with_last - more_pull * last
    )
    carried = (drive.flow * per_m3)[:, None] ** 2 * np.maximum(rise, 0)
    variance["water"] += np.maximum(marched - pinned.pull * (2 * with_last - pinned.pull * last), 0)
    variance["set_flow"] += carried
    variance["set_total"] += carried

    seeming = np.nan_to_num(drive.coil.set_volume * per_m3 * errors.scatter_K * onset_s) ** 2
    for name in ("storage", "total"):
        variance[name] += drive.coil.sets * seeming
        variance[f"set_{name}"] += seeming[:, None] * pinned.gain / (2 - pinned.gain)

    # The predictions must not depend on the outlet, as the pinned gain does.
    gain = set_gain(drive.coil, drive.flow[:, None], drive.inlet_C[:, None], drive.factor)
    unpinned = _marched_variance(gain, set_K)[0][:, -1]
    variance["camera"] += unpinned
    variance["predicted"] += unpinned


def _marched_variance(gain: Array, set_K: Array) -> tuple[Array, Array]:
    """The variance of the fluid leaving each set, and its covariance with the last."""
    kept = 1 - gain
    marched = (gain * set_K) ** 2
    passed_on = np.ones(gain.shape)
    for index in range(1, gain.shape[1]):
        marched[:, index] += kept[:, index] ** 2 * marched[:, index - 1]
        passed_on[:, -index - 1] = passed_on[:, -index] * kept[:, -index]
    return marched, marched * passed_on
