"""Carries the errors of the instruments and of the wall model through to the balance.

The errors are independent, and add as a root sum of squares (Moffat). Each is a 95 % limit, and
so is every result. One that lasts the whole run is nudged through the real calculation. Errors
that differ from set to set go through closed forms, and noise through the differentiator.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from irpipe._common.arrays import Array, Mask, in_blocks
from irpipe._common.signals import interpolate_gaps, nanmean
from irpipe.thermal.balance import full_balance, metal_storage, set_resistance
from irpipe.thermal.series import Differentiator
from irpipe.thermal.tube import roughness
from irpipe.thermal.walls.base import (
    COVERAGE,
    NUDGE,
    Errors,
    Fitted,
    Readings,
    Solution,
    Unmeasured,
    Wall,
)

# Of a fitted lag.
_LAG_ERROR = 0.3
# Assumed: how far the walls move from rest before most of the camera's drift and scatter is there.
_ONSET_K = 0.5
# Those of a Balance, in W.
HEAT_RATES = ("flow", "storage", "total", "exit_flow", "set_flow", "set_storage", "set_total")


def camera_errors(
    readings: Readings, noise_K: Array | float, scatter_K: float, reflected_C: float
) -> tuple[Array | float, Array, Array]:
    """``pivot_C``, ``onset`` and ``set_K`` of the Errors. ``noise_K`` is a standard deviation."""
    wall_C, onset = readings.wall_C, np.ones(readings.time_s.size)
    noise_K = np.where(np.isnan(wall_C), roughness(wall_C)[:, None], np.nan_to_num(noise_K))
    pivot_C: Array | float = reflected_C
    if readings.from_rest:
        # Calibration takes out every error at rest, and leaves that row's noise in all the others.
        first = int(readings.known.argmax())
        pivot_C = interpolate_gaps(np.arange(readings.tube.sets, dtype=float), wall_C[first])
        noise_K = np.hypot(noise_K, noise_K[first])
        # The other errors return as the tube leaves that state.
        moved_K = np.fmax.accumulate(nanmean(np.abs(wall_C - pivot_C), axis=1))
        onset = -np.expm1(-np.nan_to_num(moved_K) / _ONSET_K)
    return pivot_C, onset, np.hypot(scatter_K * onset[:, None], COVERAGE * noise_K)


def surface_limit(wall_C: Array, errors: Errors, rows: Mask) -> Array:
    """The limit of each set's mean surface temperature over these rows, in K."""
    stretched_K = errors.emissivity_fraction * (wall_C[rows] - errors.pivot_C)
    shared_K = errors.camera_K * errors.onset[rows, None]
    return nanmean(np.sqrt(stretched_K**2 + shared_K**2 + errors.set_K[rows] ** 2), axis=0)


def uncertainties(
    wall: Wall,
    readings: Readings,
    water_C: Array,
    fitted: Fitted,
    rate: Differentiator,
    errors: Errors,
) -> dict[str, Array]:
    """The limits of ``HEAT_RATES``, "metal_storage", "water_C", "resistance_K_W" and its results.

    ``water_C`` is the bridged profile that the model gave, and ``fitted`` is what it fitted.
    """
    solution = wall.solve(readings, fitted)
    nominal = dict(_results(wall, readings, solution, rate))
    knows_heat = solution.heat_W is not None
    solution = replace(solution, water_C=water_C, heat_W=None, fitted=fitted)
    variance = {name: np.zeros(values.shape) for name, values in nominal.items()}
    for name in (*HEAT_RATES, "resistance_K_W"):
        variance[name] += (errors.heat_capacity_fraction * nominal[name]) ** 2

    def add_effect(wall: Wall, readings: Readings, fitted: Fitted) -> None:
        for name, values in _results(wall, readings, wall.solve(readings, fitted), rate):
            if name not in nominal:
                continue
            effect = np.nan_to_num(values - nominal[name], copy=False)
            effect /= NUDGE
            variance[name] += np.square(effect, out=effect)

    instruments = ((wall, each, fitted) for each in _nudged(readings, errors))
    for nudged in chain(instruments, wall.nudged(readings, fitted, errors)):
        add_effect(*nudged)
        del nudged

    # The outlet sensor trails the last set, and the flow term is the sensor's as it reads.
    missed = 0.0 if isinstance(wall, Unmeasured) else np.abs(nominal["exit_flow"])
    lagging = [(name, missed**2) for name in ("flow", "storage", "total")[: 3 if knows_heat else 1]]
    stored = () if knows_heat else _of_storage(readings, water_C, rate, errors, missed)
    for name, term in chain(lagging, stored, wall.variances(readings, solution, nominal, errors)):
        variance[name] = np.add(variance.get(name, 0), term, out=variance.get(name))
    return {name: np.sqrt(values, out=values) for name, values in variance.items()}


def _results(
    wall: Wall, readings: Readings, solution: Solution, rate: Differentiator
) -> Iterator[tuple[str, Array]]:
    """One at a time, so that a long log's need not all be held at once."""
    solution = replace(solution, water_C=readings.bridged_water(solution.water_C))
    heat, water_C = full_balance(readings, solution, rate), solution.water_C
    yield from ((name, getattr(heat, name)) for name in HEAT_RATES)
    own = solution.results.items()
    yield from ((name, v.values) for name, v in own if v.measured and np.ndim(v.values))
    if solution.wall_storage_W is not None:
        yield "metal_storage", solution.wall_storage_W
    yield "water_C", water_C
    set_total = heat.set_total
    solution = Solution(
        water_C, solution.outlet_C, enthalpy=solution.enthalpy, results=solution.results
    )
    del heat, own
    yield "resistance_K_W", set_resistance(wall, readings, solution, set_total)


def _nudged(readings: Readings, errors: Errors) -> Iterator[Readings]:
    """With a little of each of the instruments' lasting errors in turn."""
    sensor_K, wall_C = NUDGE * errors.sensor_K, readings.wall_C
    yield replace(readings, inlet_C=readings.inlet_C + sensor_K)
    yield replace(readings, flow=readings.flow * (1 + NUDGE * errors.flow_fraction))
    # A camera that was calibrated against the outlet sensor takes on its error.
    datum_K = sensor_K * (readings.calibration == "rest")
    outlet_C = readings.outlet_C + NUDGE * np.hypot(errors.sensor_K, errors.outlet_K)
    yield replace(readings, outlet_C=outlet_C, wall_C=wall_C + datum_K, datum_K=datum_K)
    offset_K = NUDGE * errors.camera_K * errors.onset[:, None]
    yield readings.seen_as(lambda at_C: at_C + offset_K)
    stretch = NUDGE * errors.emissivity_fraction
    yield readings.seen_as(lambda at_C: at_C + stretch * (at_C - errors.pivot_C))
    if (phases := readings.phases) is not None:
        pressure_bar = phases.pressure_bar * (1 + NUDGE * phases.pressure_fraction)
        yield replace(readings, phases=replace(phases, pressure_bar=pressure_bar))
        for end in ("inlet_quality", "outlet_quality"):
            quality = getattr(phases, end)
            # A quality of 0 or 1 names a phase, and is exact.
            if (is_mixed := (quality > 0) & (quality < 1)).any():
                nudged = {end: quality + NUDGE * errors.quality * is_mixed}
                yield replace(readings, phases=replace(phases, **nudged))


def _of_storage(
    readings: Readings, water_C: Array, rate: Differentiator, errors: Errors, missed: Array | float
) -> Iterator[tuple[str, Array]]:
    """Variances where the stored heat is taken from how fast the fluid and the wall warm."""
    tube = readings.tube
    stored = tube.set_volume * tube.fluid.heat_content(water_C)
    for stem, content in (("set_", stored), ("", stored.sum(axis=1))):
        noise = np.multiply.outer(COVERAGE * rate.noise_gain, rate.row_noise(content)) ** 2
        yield from ((f"{stem}storage", noise), (f"{stem}total", noise))
    # A set is stored at its leaving temperature, which is half a set on from its mean.
    entering = tube.set_volume * tube.fluid.heat_content(readings.inlet_C)
    stored = np.diff(stored, prepend=entering[:, None])
    ahead = in_blocks(lambda sets: np.abs(np.nan_to_num(rate(sets))) / 2, stored, axis=1)
    # A tube's total has had the sensor's lag taken out, as far as it was fitted.
    errors_W = (0.0, missed) if tube.is_helix else (_LAG_ERROR * missed,) * 2
    for name, error in zip(("storage", "total"), errors_W, strict=True):
        yield f"set_{name}", ahead**2
        yield name, (ahead.sum(axis=1) + error) ** 2
    metal, unsteady = metal_storage(readings)
    # An error that is setting in looks like heat that is being stored.
    summed_K = np.hypot(tube.sets * errors.camera_K, np.sqrt(tube.sets) * errors.scatter_K)
    seeming = tube.set_metal_capacity * summed_K * errors.onset_rate
    parts = (errors.emissivity_fraction * metal, COVERAGE * unsteady, seeming)
    yield "metal_storage", np.sum(np.square(parts), axis=0)
