"""The fluid along a tube: from the sensors alone, or measured through a wall that is driven."""

from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe._common.signals import interpolate_gaps
from irpipe.thermal.marching import march, set_gain
from irpipe.thermal.series import Differentiator, time_shares
from irpipe.thermal.walls.base import BoundaryConditions, Wall

# What pinning expects before it sees the outlet: h good to 30 %, a stated lag of the outlet to
# 2 s and an unknown one to 10, and 0.1 K of error that is neither. A camera that was not
# calibrated may be off by 2 K.
_PRIOR_FACTOR, _PRIOR_REST_K, _PRIOR_OFFSET_K = 0.3, 0.1, 2.0
_PRIOR_LAG_S, _PRIOR_UNKNOWN_LAG_S = 2.0, 10.0
_TIMING_S = 1.0
# An h that has to move by more than this factor is not what is wrong.
_MOST_FACTOR = 3.0
# In the logarithm of h, and in kelvin: what measures a slope, and how small a step is the last.
_NUDGE, _LAST_STEP = 0.02, 0.1
_MOST_STEPS = 5


def linear_water(inlet_C: Array, outlet_C: Array, sets: int) -> Array:
    """Set i of n at i / (n + 1) of the way from inlet to outlet, as (row, set).

    >>> linear_water(np.array([10.0]), np.array([18.0]), 3).tolist()
    [[12.0, 14.0, 16.0]]
    """
    return inlet_C[:, None] + np.outer(outlet_C - inlet_C, np.arange(1, sets + 1) / (sets + 1))


def _march(drive: BoundaryConditions, factor: float, extra_K: Array | float) -> tuple[Array, Array]:
    """``march`` over the known rows, with ``extra_K`` added to the wall."""
    inlet, flow = drive.inlet_C[drive.known], drive.flow[drive.known]
    wall = drive.filled_wall_C + extra_K
    return march(drive.coil, drive.steps, inlet, flow, wall, factor, drive.rested)


def predicted_outlet(drive: BoundaryConditions, unseen_K: Array | None = None) -> Array:
    """What the outlet sensor should read. NaN on rows that are not known.

    The camera sees one side. ``unseen_K`` (row, set) is how much warmer the whole wall is.
    """
    if not drive.known.any():
        return np.full(drive.time_s.size, np.nan)
    _, last_C = _march(drive, drive.factor, 0.0 if unseen_K is None else unseen_K[drive.known])
    return drive.on_all_rows(drive.at_sensor(last_C, drive.outlet_lag_s))


def predicted_outlets(drive: BoundaryConditions, unseen_K: Array | None) -> Array:
    """Two series: from the camera alone, and with the thermocouples if there are any."""
    camera_C = predicted_outlet(drive)
    return np.array([camera_C, camera_C if unseen_K is None else predicted_outlet(drive, unseen_K)])


@dataclass(frozen=True)
class Pinned:
    """A profile that agrees with both sensors. The arrays are (row, set)."""

    # The fluid leaving each set. NaN on rows that are not known or have no outlet.
    water_C: Array
    # How much of an error at the outlet pinning passes to each set, and each set's gain.
    pull: Array
    gain: Array
    factor: float
    offset_K: float
    outlet_lag_s: float


def pinned_water(drive: BoundaryConditions, outlet_C: Array, near: Pinned | None = None) -> Pinned:
    """The marched profile, made to agree with the outlet sensor.

    A factor on h holds for the whole run, and so does an offset of the camera if it was not
    calibrated. They are fitted with the sensor's lag. From ``near``, which pinned nearly the same
    readings, the lag is kept and one step is taken, so that the result is smooth in the readings.

    What remains at each row is shared equally by the sets, which disturbs their differences
    least. While the fluid stands still the sensor says nothing, so that remainder is carried over.
    """
    time_s, measured = drive.time_s[drive.known], outlet_C[drive.known]
    if not np.isfinite(measured).any():
        nothing = np.full(drive.wall_C.shape, np.nan)
        return Pinned(nothing, nothing, nothing, np.nan, np.nan, np.nan)
    used = np.isfinite(measured) & drive.flowing[drive.known]
    weights = time_shares(time_s)[used]
    weights /= weights.sum() * _PRIOR_REST_K**2
    # A front is timed less well than a level is read, and must not set h for the whole run.
    front_K = _TIMING_S * np.nan_to_num(Differentiator(time_s, measured)(measured))[used]
    quiet = weights / (1 + (front_K / _PRIOR_REST_K) ** 2)
    # The corrections are the logarithm of the factor, and the offset.
    priors = np.array([_PRIOR_FACTOR, _PRIOR_OFFSET_K])[: 1 if drive.calibrated else 2]
    by, lag_s = np.zeros(2), near.outlet_lag_s if near else None
    if near:
        by[:] = np.log(near.factor / drive.factor), near.offset_K

    def corrected(by: Array) -> tuple[Array, Array]:
        return _march(drive, drive.factor * np.exp(by[0]), by[1])

    water_C, last_C = corrected(by)
    for _ in range(_MOST_STEPS):
        nudged = [corrected(by + _NUDGE * unit) for unit in np.eye(2)[: priors.size]]
        moved = np.array([sets_C - water_C for sets_C, _ in nudged]) / _NUDGE
        ends = np.array([end_C - last_C for _, end_C in nudged]) / _NUDGE
        effects = np.array([drive.at_sensor(end, drive.outlet_lag_s)[used] for end in ends])
        # Least squares with priors, as the weights that turn the residuals into the corrections.
        weighted = effects * quiet
        solver = np.linalg.solve(weighted @ effects.T + np.diag(priors**-2), weighted)
        uncorrected = measured[used] + by[: priors.size] @ effects
        if not near:
            lag_s = _fitted_lag(drive, last_C, uncorrected, used, weights, effects, solver)
        before = by.copy()
        by[: priors.size] = solver @ (uncorrected - drive.at_sensor(last_C, lag_s)[used])
        by[0] = np.clip(by[0], -np.log(_MOST_FACTOR), np.log(_MOST_FACTOR))
        if near:
            step = (by - before)[: priors.size]
            water_C, last_C = water_C + np.tensordot(step, moved, axes=1), last_C + step @ ends
            break
        water_C, last_C = corrected(by)
        if abs(by[0] - before[0]) < _LAST_STEP:
            break

    factor = drive.factor * float(np.exp(by[0]))
    gain = set_gain(drive.coil, drive.flow[drive.known, None], water_C, factor)
    remainder_K = np.where(used, measured - drive.at_sensor(last_C, lag_s), np.nan)
    remainder_K = np.where(
        np.isnan(measured), np.nan, np.nan_to_num(interpolate_gaps(time_s, remainder_K))
    )
    ramp = np.arange(1, drive.coil.sets + 1) / drive.coil.sets
    water_C += np.outer(remainder_K, ramp)
    fitted = np.tensordot(solver.sum(axis=1), moved, axes=1)
    pull = (fitted + np.outer(1 - fitted[:, -1], ramp)) * used[:, None]
    spread = drive.on_all_rows
    return Pinned(spread(water_C), spread(pull), spread(gain), factor, by[1], lag_s or 0.0)


def _fitted_lag(
    drive: BoundaryConditions,
    leaving_C: Array,
    measured_C: Array,
    used: Mask,
    weights: Array,
    effects: Array,
    solver: Array,
) -> float:
    """The outlet sensor's lag that leaves least for the corrections to explain."""
    stated_s = drive.outlet_lag_s or 0.0
    prior_s = _PRIOR_UNKNOWN_LAG_S if drive.outlet_lag_s is None else _PRIOR_LAG_S

    def misfit(lag_s: float) -> float:
        error = measured_C - drive.at_sensor(leaving_C, lag_s)[used]
        left = error - (solver @ error) @ effects
        # A camera's errors last, so a run counts as about three readings of unknown noise. The
        # lag then moves from the stated one only as far as it explains most of the misfit.
        return float(3 * np.log(weights @ left**2 + 0.04) + ((lag_s - stated_s) / prior_s) ** 2)

    # The misfit has a narrow well beside the prior's wide one, which a minimiser can miss.
    tried = np.arange(0, stated_s + 4 * prior_s, 0.2)
    return float(min([stated_s, *tried], key=misfit))


def bridged_water(drive: BoundaryConditions, water_C: Array, linear_C: Array) -> Array:
    """The profile where the camera has none: the sensors' line, bent as it was on either side.

    It is kept liquid, so that a camera that is far out cannot take the unit's totals with it.
    """
    bend_K = np.nan_to_num(interpolate_gaps(drive.time_s, water_C - linear_C))
    return np.clip(linear_C + bend_K, *drive.coil.fluid.liquid_C)


class MODEL(Wall):
    has_other_stream = True

    def flaw_causes(self, departures_K: Array, contrast_K: float, rise_K: float) -> list[str]:
        causes = (
            "poor contact with the fluid (a deposit, trapped gas), or a hot spot of the source",
            "poor contact with the source (a gap, a dry patch), or a different finish",
        )
        if np.isnan(rise_K):
            causes = ("a change in contact with the fluid or the source, or of finish",) * 2
        return [causes[int(departure_K * rise_K < 0)] for departure_K in departures_K]
