"""The water's temperature along a coil: from the sensors alone, or measured through the wall."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe.thermal.fluids import LIQUID_C
from irpipe.thermal.series import Steps, first_order_lag, interpolate_gaps, time_shares
from irpipe.thermal.tube.geometry import Geometry
from irpipe.thermal.tube.marching import march, set_gain, steps_for
from irpipe.thermal.tube.wall import bridged_wall, seen_rows

# Fitted to the outlet of the published runs by benchmarks/outlet.py, which also scores them.
CONVECTION_FACTOR = 0.97
THERMOCOUPLE_WEIGHT = 0.42

# What pinning expects before it sees the outlet: h good to 20 %, the outlet's lag to 2 s, and
# 0.1 K of error that is neither. An uncalibrated camera may be off by 2 K.
_PRIOR_FACTOR, _PRIOR_LAG_S, _PRIOR_REST_K, _PRIOR_OFFSET_K = 0.2, 2.0, 0.1, 2.0
_CORRECTION_RANGE = (-0.7, 0.4)


def linear_water(inlet_C: Array, outlet_C: Array, sets: int) -> Array:
    """Set i of n at i / (n + 1) of the way from inlet to outlet, as (row, set).

    >>> linear_water(np.array([10.0]), np.array([18.0]), 3).tolist()
    [[12.0, 14.0, 16.0]]
    """
    return inlet_C[:, None] + np.outer(outlet_C - inlet_C, np.arange(1, sets + 1) / (sets + 1))


@dataclass(frozen=True)
class BoundaryConditions:
    """All that the model is given. The outlet is left out, so that it can be predicted.

    NaN may stand anywhere. ``flow`` is in m3/s and ``wall_C`` is (row, set). ``flowing``
    marks the rows at which the outlet sensor sees the coil's water. ``rested`` says that the run
    began at rest, and the camera was calibrated there. ``factor`` multiplies h.
    """

    coil: Geometry
    time_s: Array
    inlet_C: Array
    flow: Array
    flowing: Mask
    wall_C: Array
    rested: bool
    outlet_lag_s: float
    factor: float = CONVECTION_FACTOR

    @cached_property
    def known(self) -> Mask:
        """The rows that have a picture, an inlet and a flow. The model runs through these."""
        return seen_rows(self.wall_C) & np.isfinite(self.inlet_C + self.flow)

    @cached_property
    def steps(self) -> Steps:
        return steps_for(self.time_s[self.known])

    @cached_property
    def filled_wall_C(self) -> Array:
        return bridged_wall(self.time_s, self.wall_C)[self.known]

    def march(self, factor: float, extra_K: Array | float = 0.0) -> tuple[Array, Array]:
        """``marching.march`` over the known rows, with ``extra_K`` added to the wall."""
        inlet, flow = self.inlet_C[self.known], self.flow[self.known]
        wall = self.filled_wall_C + extra_K
        return march(self.coil, self.steps, inlet, flow, wall, factor, self.rested)

    def at_sensor(self, leaving_C: Array, lag_s: float) -> Array:
        """What the outlet sensor reads at the known rows, of water that leaves the last set."""
        return first_order_lag(self.steps.times, leaving_C, lag_s, leaving_C[0])[self.steps.rows]

    def on_all_rows(self, values: Array) -> Array:
        spread = np.full((self.time_s.size, *values.shape[1:]), np.nan)
        spread[self.known] = values
        return spread


def predicted_outlet(
    drive: BoundaryConditions,
    thermocouples_K: Array | None = None,
    weight: float = THERMOCOUPLE_WEIGHT,
) -> Array:
    """What the outlet sensor should read. NaN on rows that are not known.

    The camera sees one side of the coil. ``thermocouples_K`` (row, set) is how much warmer the
    thermocouples find it, and ``weight`` is how much of the wall they stand for.
    """
    if not drive.known.any():
        return np.full(drive.time_s.size, np.nan)
    extra_K = 0.0 if thermocouples_K is None else weight * thermocouples_K[drive.known]
    _, last_C = drive.march(drive.factor, extra_K)
    return drive.on_all_rows(drive.at_sensor(last_C, drive.outlet_lag_s))


def predicted_outlets(drive: BoundaryConditions, thermocouples_K: Array | None) -> Array:
    """Two series: from the camera alone, and with the thermocouples if there are any."""
    camera_C = predicted_outlet(drive)
    both_C = camera_C if thermocouples_K is None else predicted_outlet(drive, thermocouples_K)
    return np.array([camera_C, both_C])


@dataclass(frozen=True)
class Pinned:
    """A profile that agrees with both sensors. The arrays are (row, set)."""

    # The water leaving each set. NaN on rows that are not known or have no outlet.
    water_C: Array
    # How much of an error at the outlet pinning passes to each set, and each set's gain.
    pull: Array
    gain: Array
    factor: float
    outlet_lag_s: float


def pinned_water(drive: BoundaryConditions, outlet_C: Array, lag_s: float | None = None) -> Pinned:
    """The marched profile, made to agree with the outlet sensor.

    One correction holds for the whole run: to h, or to the camera's offset if it was not
    calibrated. The sensor's lag is fitted with it, unless ``lag_s`` is given. What remains at
    each row is shared equally by the sets, which disturbs their differences least. While the
    water stands still the sensor says nothing of the coil, so that remainder is carried over.
    """
    time_s, measured = drive.time_s[drive.known], outlet_C[drive.known]
    if not np.isfinite(measured).any():
        nothing = np.full(drive.wall_C.shape, np.nan)
        return Pinned(nothing, nothing, nothing, np.nan, np.nan)
    used = np.isfinite(measured) & drive.flowing[drive.known]

    def factor(by: float) -> float:
        # The water falls short of the wall in proportion to 1 / h, so one linear step suffices.
        return drive.factor / (1 - by) if drive.rested else drive.factor

    def corrected(by: float) -> tuple[Array, Array]:
        return drive.march(factor(by), 0.0 if drive.rested else by)

    nudge, prior = 0.02, _PRIOR_FACTOR if drive.rested else _PRIOR_OFFSET_K
    (sets_C, last_C), (nudged_sets_C, nudged_last_C) = corrected(0.0), corrected(nudge)
    weights = time_shares(time_s)[used]
    weights /= weights.sum() * _PRIOR_REST_K**2
    effect = drive.at_sensor((nudged_last_C - last_C) / nudge, drive.outlet_lag_s)[used]
    # Least squares with a prior, as the weights that turn the residuals into the correction.
    solver = weights * effect / (weights @ effect**2 + 1 / prior**2)

    def residual(lag: float) -> Array:
        return (measured - drive.at_sensor(last_C, lag))[used]

    def misfit(lag: float) -> float:
        error = residual(lag)
        left = error - (solver @ error) * effect
        # A camera's errors last, so a run counts as about three readings of unknown noise. The
        # lag then moves from the stated one only as far as it explains most of the misfit.
        evidence = 3 * np.log(weights @ left**2 + 0.04)
        return float(evidence + ((lag - drive.outlet_lag_s) / _PRIOR_LAG_S) ** 2)

    if lag_s is None:
        lag_s = float(min(np.linspace(0, 2 * max(drive.outlet_lag_s, 4), 33), key=misfit))
    correction = float(solver @ residual(lag_s))
    if drive.rested:
        correction = float(np.clip(correction, *_CORRECTION_RANGE))

    water_C, last_C = corrected(correction)
    gain = set_gain(drive.coil, drive.flow[drive.known, None], water_C, factor(correction))
    remainder_K = np.where(used, measured - drive.at_sensor(last_C, lag_s), np.nan)
    remainder_K = np.where(
        np.isnan(measured), np.nan, np.nan_to_num(interpolate_gaps(time_s, remainder_K))
    )
    ramp = np.arange(1, drive.coil.sets + 1) / drive.coil.sets
    water_C += np.outer(remainder_K, ramp)
    fitted = (nudged_sets_C - sets_C) * (solver.sum() / nudge)
    pull = (fitted + np.outer(1 - fitted[:, -1], ramp)) * used[:, None]
    spread = drive.on_all_rows
    return Pinned(spread(water_C), spread(pull), spread(gain), factor(correction), lag_s)


def bridged_water(time_s: Array, water_C: Array, linear_C: Array) -> Array:
    """The profile where the camera has none: the sensors' line, bent as it was on either side.

    It is kept liquid, so that a camera that is far out cannot take the unit's totals with it.
    """
    return np.clip(
        linear_C + np.nan_to_num(interpolate_gaps(time_s, water_C - linear_C)), *LIQUID_C
    )
