"""Carries the errors of the instruments and of the model through to the balance.

The errors are independent, and add as a root sum of squares (Moffat). Each is a 95 % limit, and
so is every result. One that lasts the whole run is nudged through the real calculation. Errors
that differ from set to set go through a closed form of the march, and noise through the
differentiator.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal import fluids as water
from irpipe.thermal.rates import Differentiator
from irpipe.thermal.tube.balance import full_balance, metal_storage, water_differentiator
from irpipe.thermal.tube.marching import set_gain
from irpipe.thermal.tube.profile import (
    BoundaryConditions,
    Pinned,
    bridged_water,
    linear_water,
    pinned_water,
    predicted_outlets,
)
from irpipe.thermal.tube.wall import bridged_wall

# Standard deviations in a 95 % limit.
COVERAGE = 1.96
_NUDGE = 0.1
_HEAT_RATES = ("set_flow", "set_storage", "set_total", "exit_flow", "flow", "storage", "total")


@dataclass(frozen=True)
class Errors:
    sensor_K: float
    flow_fraction: float
    heat_capacity_fraction: float
    convection_fraction: float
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


@dataclass(frozen=True)
class Readings:
    drive: BoundaryConditions
    outlet_C: Array
    thermocouples_K: Array | None = None

    def with_camera_error(self, error_K: Array | float) -> "Readings":
        """The thermocouples do not share it, so they then differ from the camera by as much."""
        drive = replace(self.drive, wall_C=self.drive.wall_C + error_K)
        excess_K = None if self.thermocouples_K is None else self.thermocouples_K - error_K
        return Readings(drive, self.outlet_C, excess_K)


def uncertainties(readings: Readings, errors: Errors, marching: bool = True) -> dict[str, Array]:
    """By name: "water", "predicted", "camera" (K), "metal_storage" and those of a Balance (W).

    Without ``marching`` the water is linear, and there are no predictions.
    """
    drive = readings.drive
    pinned = pinned_water(drive, readings.outlet_C) if marching else None
    water_C = _water(readings, pinned)
    rate = water_differentiator(drive.time_s, water_C)
    nominal = _results(readings, pinned, rate)

    variance: dict[str, Array] = {name: np.zeros(values.shape) for name, values in nominal.items()}
    for nudged in _nudged(readings, errors):
        repinned = pinned and pinned_water(nudged.drive, nudged.outlet_C, pinned.outlet_lag_s)
        for name, values in _results(nudged, repinned, rate).items():
            variance[name] += ((values - nominal[name]) / _NUDGE) ** 2
    for name in _HEAT_RATES:
        variance[name] += (errors.heat_capacity_fraction * nominal[name]) ** 2

    stored = drive.coil.set_volume * water.heat_content(water_C)
    for names, content in (
        (("set_storage", "set_total"), stored),
        (("storage", "total"), stored.sum(axis=1)),
    ):
        noise = COVERAGE * np.multiply.outer(rate.noise_gain, rate.row_noise(content))
        for name in names:
            variance[name] += noise**2
    # An error that is setting in looks like heat that is being stored.
    setting_in, sets = np.nan_to_num(rate(errors.onset)), drive.coil.sets
    if pinned:
        set_K = np.hypot(errors.scatter_K * errors.onset[:, None], COVERAGE * errors.noise_K)
        _add_scatter(variance, drive, pinned, set_K)
        capacity = drive.coil.set_volume * water.heat_capacity(drive.inlet_C)
        each = np.nan_to_num(capacity * errors.scatter_K * setting_in) ** 2
        for name in ("storage", "total"):
            variance[name] += sets * each
        for name in ("set_storage", "set_total"):
            variance[name] += each[:, None] * pinned.gain / (2 - pinned.gain)

    metal, unsteady = metal_storage(
        drive.coil, drive.time_s, bridged_wall(drive.time_s, drive.wall_C)
    )
    summed_K = np.hypot(sets * errors.camera_K, np.sqrt(sets) * errors.scatter_K)
    seeming = drive.coil.set_metal_capacity * summed_K * setting_in
    parts = (errors.emissivity_fraction * metal, COVERAGE * unsteady, seeming)
    variance["metal_storage"] = np.sum(np.square(parts), axis=0)
    return {name: np.sqrt(values) for name, values in variance.items()}


def _water(readings: Readings, pinned: Pinned | None) -> Array:
    drive = readings.drive
    linear_C = linear_water(drive.inlet_C, readings.outlet_C, drive.coil.sets)
    return bridged_water(drive.time_s, pinned.water_C, linear_C) if pinned else linear_C


def _results(readings: Readings, pinned: Pinned | None, rate: Differentiator) -> dict[str, Array]:
    drive, water_C = readings.drive, _water(readings, pinned)
    heat = full_balance(drive.coil, rate, drive.flow, drive.inlet_C, water_C, readings.outlet_C)
    results = {"water": water_C} | {name: getattr(heat, name) for name in _HEAT_RATES}
    if pinned:
        results["camera"], results["predicted"] = predicted_outlets(drive, readings.thermocouples_K)
    return results


def _nudged(readings: Readings, errors: Errors) -> Iterator[Readings]:
    drive, sensor_K = readings.drive, _NUDGE * errors.sensor_K
    for changed in (
        replace(drive, inlet_C=drive.inlet_C + sensor_K),
        replace(drive, flow=drive.flow * (1 + _NUDGE * errors.flow_fraction)),
        replace(drive, factor=drive.factor * (1 + _NUDGE * errors.convection_fraction)),
    ):
        yield replace(readings, drive=changed)
    # The camera was calibrated against the outlet sensor, and takes on its error.
    calibrated = replace(drive, wall_C=drive.wall_C + (sensor_K if drive.rested else 0.0))
    yield replace(readings, drive=calibrated, outlet_C=readings.outlet_C + sensor_K)
    yield readings.with_camera_error(_NUDGE * errors.camera_K * errors.onset[:, None])
    departure_K = bridged_wall(drive.time_s, drive.wall_C) - errors.pivot_C
    yield readings.with_camera_error(_NUDGE * errors.emissivity_fraction * departure_K)


def _add_scatter(
    variance: dict[str, Array], drive: BoundaryConditions, pinned: Pinned, set_K: Array
) -> None:
    """Errors of single walls, through ``T = T_before + gain (T_wall - T_before)`` and pinning."""
    marched, with_last = _marched_variance(pinned.gain, set_K)
    last = marched[:, -1:]
    before = np.pad(marched[:, :-1], ((0, 0), (1, 0)))
    more_with_last = np.diff(with_last, axis=1, prepend=0)
    more_pull = np.diff(pinned.pull, axis=1, prepend=0)
    rise = pinned.gain**2 * (set_K**2 + before) - more_pull * (
        2 * more_with_last - more_pull * last
    )
    carried = (drive.flow * water.heat_capacity(drive.inlet_C))[:, None] ** 2 * np.maximum(rise, 0)
    variance["water"] += np.maximum(marched - pinned.pull * (2 * with_last - pinned.pull * last), 0)
    variance["set_flow"] += carried
    variance["set_total"] += carried

    # The predictions must not depend on the outlet, as the pinned gain does.
    gain = set_gain(drive.coil, drive.flow[:, None], drive.inlet_C[:, None], drive.factor)
    unpinned = _marched_variance(np.broadcast_to(gain, set_K.shape), set_K)[0][:, -1]
    variance["camera"] += unpinned
    variance["predicted"] += unpinned


def _marched_variance(gain: Array, set_K: Array) -> tuple[Array, Array]:
    """The variance of the water leaving each set, and its covariance with the last."""
    kept = 1 - gain
    marched = (gain * set_K) ** 2
    passed_on = np.ones(gain.shape)
    for index in range(1, gain.shape[1]):
        marched[:, index] += kept[:, index] ** 2 * marched[:, index - 1]
        passed_on[:, -index - 1] = passed_on[:, -index] * kept[:, -index]
    return marched, marched * passed_on
