"""A wall that a heater or another stream drives, so that the room hardly matters.

The fluid is marched through the wall's temperatures with a correlation's h. That predicts the
outlet, which is the check. The profile is then pinned to the outlet sensor, which gives the heat.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array, blocks
from irpipe._common.notes import Notes
from irpipe._common.signals import interpolate_gaps, nanmean
from irpipe.thermal.exposure import Exposure
from irpipe.thermal.marching import march, set_gain, tube_gain
from irpipe.thermal.series import Differentiator, time_shares
from irpipe.thermal.tube import Tube, thermocouple_excess
from irpipe.thermal.walls import base
from irpipe.thermal.walls.base import Errors, Fitted, Readings, Result, Solution, setting
from irpipe.thermal.walls.choice import LEAST_AREA, PLATE_AREA, Ending, Evidence, Suit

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
# A calibrated camera and two sensors are together good to about the first, and a correlation to
# the second. A wrong setting lasts, whereas the model is least exact at a front, so the RMS
# error may be twice as much.
_LASTING_ERROR_K, _CONVECTION_ERROR = 0.5, 0.2
# Up to this many times a bare tube's exchange, the room gives at least half of the heat.
_MOSTLY_ROOM = 2.0
# How far a surface must be from a room whose temperature nobody gave, to tell anything.
_ANY_ROOM_K = 10.0
# The presets' rig had eight thermocouples, evenly spaced.
_PRESETS_LAST_THERMOCOUPLE = "tc8_C"


@dataclass(frozen=True)
class Source(base.Wall):
    """Fits a ``factor`` on h, the camera's ``offset_K`` and the outlet's ``lag_s``.

    It also keeps each set's ``gain``, and its ``sensitivity`` to an error at the outlet.
    """

    factor: float = setting("exchanger.convection_factor", 1.0)
    outlet_lag_s: float | None = setting("exchanger.outlet_lag_s")
    weight: float = setting("exchanger.thermocouple_weight", 0.0)
    places: Mapping[str, float] | None = setting("exchanger.thermocouple_positions")
    sensor_K: float = setting("accuracy.temperature_K")
    room_K: float = setting("accuracy.room_K")
    camera_K: float = setting("accuracy.camera_K")

    columns = (
        *("room_C", "thermocouple", "thermocouple_position"),
        *("thermocouple_C", "camera_at_thermocouple_C"),
    )
    has_other_stream = rests_on_h = needs_calibration = True
    weak_causes = "a dry patch, a detached tube"

    @classmethod
    def suits(cls, ending: Ending) -> Suit | None:
        """A driven wall stands as far from its fluid as that heat needs, on the heat's side."""
        rise_K, lead_K = abs(ending.outlet_C - ending.inlet_C), float(nanmean(ending.lead_K))
        needed_K = rise_K / tube_gain(ending.tube, ending.flow, ending.inlet_C) - rise_K / 2
        if lead_K < needed_K / _MOST_FACTOR - ending.camera_K:
            return None
        way = "warmer" if ending.heat_W > 0 else "colder"
        because = f"the surface is {lead_K:.1f} K {way} than the fluid"
        if stream := ending.other_stream:
            return Suit(Evidence.STREAM, f"{stream}, and {because}")
        if not lead_K > ending.camera_K or LEAST_AREA <= ending.bare_tubes <= PLATE_AREA:
            return Suit(Evidence.POSSIBLE)
        return Suit(Evidence.SURFACE, f"{because}, as if something drove the wall")

    def prepare(self, readings: Readings, notes: Notes) -> Readings:
        """Adds ``touched_C``, the wall as the thermocouples find it, if they have a say."""
        logged, key = readings.logged, "exchanger.thermocouple_weight"
        if "room_C" not in logged:
            notes.no_use_for("accuracy.room_K")
        if "room_C" not in logged or not readings.calibrated:
            notes.no_use_for(*readings.spare_accuracies)
        if "thermocouple" not in logged or not readings.from_rest:
            notes.no_use_for(key)
            return readings
        # A preset's weight goes with its own thermocouples. A guess at others' places does harm.
        names = logged["thermocouple"]
        guessed = self.places is None and names[-1] != _PRESETS_LAST_THERMOCOUPLE
        if not self.weight or (guessed and key in self.inherited):
            return readings
        apart_K = logged["thermocouple_C"] - logged["camera_at_thermocouple_C"]
        places, sets = logged["thermocouple_position"], readings.tube.sets
        excess_K, used = thermocouple_excess(readings.time_s, apart_K, places, sets)
        if not used.all():
            notes.warn(
                f"The outlet is predicted without {', '.join(names[~used])}, which cannot be "
                "compared with the camera through the run or strays far from the other "
                "thermocouples."
            )
        if excess_K is None:
            return readings
        touched_C = readings.filled_wall_C + readings.on_known_rows(excess_K)
        return replace(readings, logged={**logged, "touched_C": touched_C})

    def predicted_outlets(self, readings: Readings) -> Array:
        """What the sensor should read, from the camera alone and with the thermocouples.

        Neither uses the outlet's own readings. NaN on rows that are not known.
        """
        if not readings.known.any():
            return np.full((2, readings.time_s.size), np.nan)
        walls_C = [readings.filled_wall_C]
        if "touched_C" in readings.logged:
            excess_K = readings.logged["touched_C"] + readings.datum_K - walls_C[0]
            walls_C.append(walls_C[0] + self.weight * excess_K)
        leaving_C = (march(readings, wall_C, self.factor)[1] for wall_C in walls_C)
        sensed_C = [readings.at_sensor(each, self.outlet_lag_s) for each in leaving_C]
        return np.array([readings.on_all_rows(sensed_C[index]) for index in (0, -1)])

    def solve(self, readings: Readings, near: Fitted | None = None) -> Solution:
        outlets_C = self.predicted_outlets(readings)
        # In still fluid the sensor does not see what is in the tube.
        missed_K = (outlets_C - readings.outlet_C)[:, readings.flowing]
        alone_K, error_K = np.sqrt(nanmean(missed_K**2, axis=1))
        water_C, fitted = self._pinned(readings, near)
        results = {
            "fitted_convection_factor": Result(
                fitted["factor"], "1", "Factor on h that meets the outlet"
            ),
            "fitted_outlet_lag_s": Result(fitted["lag_s"], "s", "Lag that meets the outlet sensor"),
            "cold_out_predicted_C": Result(
                outlets_C[1], "degC", "Outlet predicted from the wall", "balance"
            ),
            "cold_out_camera_C": Result(outlets_C[0], "degC", "Outlet from the camera alone"),
            "outlet_error_K": Result(
                error_K, "K", "Error of the predicted outlet, RMS", headline=True
            ),
            "outlet_camera_error_K": Result(
                alone_K, "K", "Error of the outlet from the camera, RMS"
            ),
        }
        sensed_C = np.where(np.isnan(water_C[:, -1]), np.nan, readings.outlet_C)
        return Solution(water_C, sensed_C, fitted=fitted, results=results)

    def _pinned(self, readings: Readings, near: Fitted | None) -> tuple[Array, Fitted]:
        """The marched profile, made to agree with the outlet sensor.

        A factor on h holds for the whole run, and so does an offset of the camera if it was not
        calibrated. They are fitted with the sensor's lag. From ``near`` the lag is kept and one
        step is taken, so that the result is smooth in the readings.

        What remains at each row is shared equally by the sets, which disturbs their differences
        least. While the fluid stands still the sensor says nothing, so that is carried over.
        """
        known, sets = readings.known, readings.tube.sets
        time_s, measured = readings.time_s[known], readings.outlet_C[known]
        if not np.isfinite(measured).any():
            nothing = np.full(readings.wall_C.shape, np.nan)
            fitted = dict.fromkeys(("factor", "offset_K", "lag_s"), np.nan)
            return nothing, fitted | {"gain": nothing, "sensitivity": nothing}
        used = readings.usable[known]
        weights = time_shares(time_s)[used]
        weights /= weights.sum() * _PRIOR_REST_K**2
        # A front is timed less well than a level is read, and must not set h for the whole run.
        front_K = _TIMING_S * np.nan_to_num(Differentiator(time_s, measured)(measured))[used]
        quiet = weights / (1 + (front_K / _PRIOR_REST_K) ** 2)
        # The corrections are the logarithm of the factor, and the offset.
        priors = np.array([_PRIOR_FACTOR, _PRIOR_OFFSET_K])[: 1 if readings.calibrated else 2]
        by, lag_s = np.zeros(2), near["lag_s"] if near else None
        if near:
            by[:] = np.log(near["factor"] / self.factor), near["offset_K"]

        def corrected(by: Array) -> tuple[Array, Array]:
            wall_C = readings.filled_wall_C + by[1] if by[1] else readings.filled_wall_C
            return march(readings, wall_C, self.factor * np.exp(by[0]))

        water_C, last_C = corrected(by)
        moved, ends = np.empty((priors.size, *water_C.shape)), np.empty((priors.size, last_C.size))
        for _ in range(_MOST_STEPS):
            for index in range(priors.size):
                moved[index], ends[index] = corrected(by + _NUDGE * np.eye(2)[index])
            for slopes, before_C in ((moved, water_C), (ends, last_C)):
                slopes -= before_C
                slopes /= _NUDGE
            effects = np.array([readings.at_sensor(end, self.outlet_lag_s)[used] for end in ends])
            # Least squares with priors, as the weights that turn the residuals into corrections.
            weighted = effects * quiet
            solver = np.linalg.solve(weighted @ effects.T + np.diag(priors**-2), weighted)
            uncorrected = measured[used] + by[: priors.size] @ effects
            if not near:
                lag_s = self._fitted_lag(readings, last_C, uncorrected, weights, effects, solver)
            before = by.copy()
            by[: priors.size] = solver @ (uncorrected - readings.at_sensor(last_C, lag_s)[used])
            by[0] = np.clip(by[0], -np.log(_MOST_FACTOR), np.log(_MOST_FACTOR))
            if near:
                step = (by - before)[: priors.size]
                water_C += np.tensordot(step, moved, axes=1)
                last_C = last_C + step @ ends
                break
            water_C, last_C = corrected(by)
            if abs(by[0] - before[0]) < _LAST_STEP:
                break

        ramp, factor = np.arange(1, sets + 1) / sets, self.factor * float(np.exp(by[0]))
        found: dict[str, Any] = {"factor": factor, "offset_K": by[1], "lag_s": lag_s or 0.0}
        if not near:
            shares = np.tensordot(solver.sum(axis=1), moved, axes=1)
            shares = (shares + np.outer(1 - shares[:, -1], ramp)) * used[:, None]
            gain = set_gain(readings.tube, readings.flow[known], water_C, factor)
            # They only weigh errors, for which single precision is ample.
            for name, values in (("gain", gain), ("sensitivity", shares)):
                found[name] = readings.on_all_rows(values).astype(np.float32)
        remainder_K = np.where(used, measured - readings.at_sensor(last_C, lag_s), np.nan)
        remainder_K = np.nan_to_num(interpolate_gaps(time_s, remainder_K))
        water_C += np.outer(np.where(np.isnan(measured), np.nan, remainder_K), ramp)
        return readings.on_all_rows(water_C), found

    def _fitted_lag(
        self,
        readings: Readings,
        leaving_C: Array,
        measured_C: Array,
        weights: Array,
        effects: Array,
        solver: Array,
    ) -> float:
        """The outlet sensor's lag that leaves least for the corrections to explain."""
        stated_s, used = self.outlet_lag_s or 0.0, readings.usable[readings.known]
        prior_s = _PRIOR_UNKNOWN_LAG_S if self.outlet_lag_s is None else _PRIOR_LAG_S

        def misfit(lag_s: float) -> float:
            error = measured_C - readings.at_sensor(leaving_C, lag_s)[used]
            left = error - (solver @ error) @ effects
            # A camera's errors last, so a run counts as about three readings of unknown noise.
            # The lag then moves from the stated one only as far as it explains most of the misfit.
            return float(3 * np.log(weights @ left**2 + 0.04) + ((lag_s - stated_s) / prior_s) ** 2)

        # The misfit has a narrow well beside the prior's wide one, which a minimiser can miss.
        return float(min([stated_s, *np.arange(0, stated_s + 4 * prior_s, 0.2)], key=misfit))

    def check(self, readings: Readings, solution: Solution, notes: Notes) -> str | None:
        self._state_constants(readings, notes)
        from_room = self._room_accounts_for_it(readings, notes)
        missed = self._misses_outlet(readings, solution, notes)
        return "Heat from a source" if from_room else "Outlet prediction" if missed else None

    def _state_constants(self, readings: Readings, notes: Notes) -> None:
        stated = {
            "convection_factor": f"Before it is pinned to the outlet, h is {self.factor} of the "
            "correlation's",
            "outlet_lag_s": f"The predicted outlet is behind a sensor's lag of "
            f"{self.outlet_lag_s} s",
        }
        if "touched_C" in readings.logged:
            stated["thermocouple_weight"] = f"The thermocouples stand for {self.weight} of the wall"
        for key, words in stated.items():
            if f"exchanger.{key}" in self.inherited:
                notes.assume(f"{words}, as on the preset's rig.", f"exchanger.{key}")
        if self.outlet_lag_s is None and readings.time_s.size > 1:
            notes.assume(
                "The predicted outlet is that of a sensor with no lag. The sets' heat allows for "
                "the lag that fits the run.",
                "exchanger.outlet_lag_s",
            )

    def _room_accounts_for_it(self, readings: Readings, notes: Notes) -> bool:
        """The outlet cannot tell: h is the same whatever drives the wall."""
        if not (rows := np.flatnonzero(readings.usable)).size:
            return False
        # The end of the run, where the wall stores least.
        time_s, tube, logged = readings.time_s[rows], readings.tube, readings.logged
        rows = rows[time_s >= time_s[-1] - np.ptp(time_s) / 10]
        room_C = float(nanmean(logged["room_C"][rows])) if "room_C" in logged else np.nan
        near_K = self.camera_K + self.room_K
        if np.isnan(room_C):
            room_C, near_K = base.USUAL_ROOM_C, _ANY_ROOM_K
        wall_C, ends_C = readings.wall_C[rows], (readings.inlet_C[rows], readings.outlet_C[rows])
        rise_K = abs(np.mean(ends_C[1] - ends_C[0]))
        if abs(nanmean(wall_C) - room_C) <= near_K or rise_K <= 2 * np.sqrt(2) * self.sensor_K:
            return False
        flux = nanmean(
            Exposure().flux(tube, wall_C, np.full(rows.size, room_C), self.emissivity, 1.0)
        )
        heat_W = tube.fluid.heat_rate(readings.flow[rows], *ends_C).mean()
        bare = float(heat_W / (flux * tube.sets * tube.outer_area))
        if not LEAST_AREA <= bare <= PLATE_AREA:
            return False
        detail = (
            f"The wall is said to be driven, but its last {abs(heat_W):,.3g} W are only {bare:.2g} "
            f"times what the bare tube would exchange with a room at {room_C:.0f} C."
        )
        notes.check("Heat from a source", False if bare <= _MOSTLY_ROOM else None, detail)
        notes.warn(
            f"{detail} If only the room heats or cools it, the heat of each set may be far out: "
            "give `exchanges_with: room` under exchanger."
        )
        return True

    def _misses_outlet(self, readings: Readings, solution: Solution, notes: Notes) -> bool:
        found = {name: result.values for name, result in solution.results.items()}
        camera_C, predicted_C = found["cold_out_camera_C"], found["cold_out_predicted_C"]
        outlet_C, rows = readings.outlet_C, readings.usable & np.isfinite(predicted_C)
        if not rows.any():
            notes.check("Outlet prediction", None, f"{base.NO_USABLE_ROW}.")
            notes.warn(f"{base.NO_USABLE_ROW}, so the predicted outlet cannot be checked.")
            return False
        # The harder the wall is driven, the more an error in h matters.
        driving_K = np.median(np.abs(readings.filled_wall_C[:, -1] - camera_C[readings.known]))
        rise_K = np.median(np.abs(camera_C - readings.inlet_C)[rows])
        limit_K = max(_LASTING_ERROR_K, _CONVECTION_ERROR * float(min(driving_K, rise_K)))

        def meets(outlets_C: ArrayLike, limit_K: float) -> bool:
            """Whether each is within the limit for half of the time, and within twice it RMS."""
            missed_K = np.abs(np.subtract(outlets_C, outlet_C))[:, rows]
            out = np.average(missed_K > limit_K, 1, time_shares(readings.time_s[rows]))
            return bool(out.max() <= 0.5 and np.mean(missed_K**2, axis=1).max() <= 4 * limit_K**2)

        detail = f"The outlet is predicted to {found['outlet_error_K']:.2f} K RMS"
        if "touched_C" in readings.logged:
            alone_K = found["outlet_camera_error_K"]
            detail += f" with the thermocouples, and {alone_K:.2f} K from the camera alone"
        if not (met := meets([camera_C, predicted_C], limit_K)):
            # Pinning fits the sensor's lag, so a wrong one does the sets' heat no harm.
            relagged = replace(self, outlet_lag_s=solution.fitted["lag_s"])
            if met := meets(relagged.predicted_outlets(readings), limit_K):
                detail += f", and better if exchanger.outlet_lag_s is {relagged.outlet_lag_s:.1f}"
        # A rise that is hardly more than the limit would be predicted by any wall at all.
        if no_test := met and meets([readings.inlet_C], 2 * limit_K):
            detail += ", but the fluid gains or loses too little for that to be a test"
        notes.check("Outlet prediction", None if no_test else met, f"{detail}.")
        if not met:
            first = "" if readings.calibrated else "the camera's offset, "
            notes.warn(
                f"{detail}. That error is large, so the heat of each set is in doubt. Check "
                f"{first}the emissivity, the flow, the exchanger's geometry and the sensors, and "
                "whether the side that the camera sees is like the rest of the wall."
            )
        return not met

    def nudged(
        self, readings: Readings, fitted: Fitted, errors: Errors
    ) -> Iterator[tuple[base.Wall, Readings, Fitted]]:
        factor = self.factor * (1 + base.NUDGE * errors.convection_fraction)
        yield replace(self, factor=factor), readings, fitted

    def variances(
        self, readings: Readings, solution: Solution, results: Mapping[str, Array], errors: Errors
    ) -> Iterator[tuple[str, Array]]:
        """Errors of single walls, through ``T = T_before + gain (T_wall - T_before)``, pinned."""
        tube, fitted, inlet_C = readings.tube, solution.fitted, readings.inlet_C[:, None]
        per_m3 = tube.fluid.heat_capacity(inlet_C)
        water, carried = np.empty((2, *readings.wall_C.shape))
        unpinned = np.empty(len(water))
        for rows in blocks(*water.shape):
            gain, pinned = (fitted[key][rows].astype(float) for key in ("gain", "sensitivity"))
            set_K, flow = errors.set_K[rows], readings.flow[rows]
            marched, with_last = _marched_variance(gain, set_K)
            last, before = marched[:, -1:], np.pad(marched[:, :-1], ((0, 0), (1, 0)))
            more_with_last, more = (np.diff(each, prepend=0) for each in (with_last, pinned))
            rise = gain**2 * (set_K**2 + before) - more * (2 * more_with_last - more * last)
            carried[rows] = (flow[:, None] * per_m3[rows]) ** 2 * np.maximum(rise, 0)
            water[rows] = np.maximum(marched - pinned * (2 * with_last - pinned * last), 0)
            # The predictions must not depend on the outlet, as the pinned gain does.
            gain = set_gain(tube, flow, inlet_C[rows], self.factor)
            unpinned[rows] = _marched_variance(gain, set_K)[0][:, -1]
        yield from (("water_C", water), ("set_flow", carried), ("set_total", carried))
        yield from (("cold_out_camera_C", unpinned), ("cold_out_predicted_C", unpinned))

        # An error that is setting in looks like heat that is being stored.
        seeming = tube.set_volume * per_m3 * errors.scatter_K * errors.onset_rate[:, None]
        seeming = np.nan_to_num(seeming) ** 2
        for name in ("storage", "total"):
            yield name, tube.sets * seeming[:, 0]
            yield f"set_{name}", seeming * (fitted["gain"] / (2 - fitted["gain"]))

    def gain(self, tube: Tube, flow: float, inlet_C: float) -> float:
        return tube_gain(tube, flow, inlet_C)

    def flaw_causes(self, departures_K: Array, contrast_K: float, rise_K: float) -> list[str]:
        if np.isnan(rise_K):
            return super().flaw_causes(departures_K, contrast_K, rise_K)
        causes = (
            "poor contact with the fluid (a deposit, trapped gas), or a hot spot of the source",
            "poor contact with the source (a gap, a dry patch), or a different finish",
        )
        return [causes[int(departure_K * rise_K < 0)] for departure_K in departures_K]


def _marched_variance(gain: Array, set_K: Array) -> tuple[Array, Array]:
    """The variance of the fluid leaving each set, and its covariance with the last."""
    kept = 1 - gain
    marched = (gain * set_K) ** 2
    passed_on = np.ones(gain.shape)
    for index in range(1, gain.shape[1]):
        marched[:, index] += kept[:, index] ** 2 * marched[:, index - 1]
        passed_on[:, -index - 1] = passed_on[:, -index] * kept[:, -index]
    return marched, marched * passed_on


MODEL = Source
