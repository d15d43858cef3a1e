"""A surface that stands between the fluid and the room.

The room gives each set ``area h (T_room - T_surface)``, the wall keeps ``capacity dT_surface/dt``
of that, and the fluid takes the rest. One area serves all the sets and the whole run: the one
with which the fluid, marched through those heats, meets the outlet sensor.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from irpipe._common.arrays import Array, Mask, in_blocks
from irpipe._common.notes import Notes
from irpipe._common.signals import interpolate_gaps, nanmean
from irpipe._common.words import named_sets
from irpipe.thermal.exchange import ratio
from irpipe.thermal.marching import Stream, fluid_variances, marched_solution
from irpipe.thermal.series import Differentiator, time_shares
from irpipe.thermal.tube import Tube, bridged_wall
from irpipe.thermal.walls import base
from irpipe.thermal.walls.base import COVERAGE, Errors, Fitted, Readings, Result, Solution, setting
from irpipe.thermal.walls.choice import (
    LEAST_AREA,
    MOST_AREA,
    PLATE_AREA,
    Ending,
    Evidence,
    Suit,
    last_rows,
)

# Standard deviations. The outlet is modelled to this where nothing changes, and a front is timed
# to some seconds and a share of the fluid's transit, since it spreads on its way.
_QUIET_K, _TIMING_S, _TIMING_SHARE = 0.03, 0.2, 0.03
# In transits of the fluid.
_FLUSH = 1.5
# Errors last, so a run counts as this many independent readings.
_READINGS = 20
_PRIOR_LAG_S, _PRIOR_LEAD_S = 3.0, 10.0
# A wall's capacity is known to this share. Where the area shows a plate or fins that were not
# weighed, each m2 may add about a millimetre of steel or two of aluminium, cooled on both faces.
_PRIOR_CAPACITY, _PLATE_J_M2K = 0.03, 2000.0
# The most that a bare tube exchanges in a draught, in multiples of what it does in still air.
_BARE_AREA = 2.0
# The 95 % limit of the fluid's profile between its sensors, as a share of its rise.
_PROFILE_SHARE = 0.05
# The linearity of a finned condenser's or evaporator's exchange, and its limit. Fins radiate little
# and often have a fan, so their h is more nearly constant than a bare tube's.
_FINNED = 0.7
# Shares: a standard deviation that leaves the area unsure, a fitted capacity that bears out the
# stated one, and how much of the fluid's rise the fitted outlet may miss for half of the time.
_UNSURE_AREA, _SAME_CAPACITY, _MISSED_SHARE = 0.1, 0.1, 0.15


class Delays(NamedTuple):
    """What holds back the outlet in a transient."""

    # Of one set, J/K.
    capacity: float
    # How much sooner than the surface the metal warms. The tube under a plate does.
    lead_s: float
    lag_s: float


@dataclass(frozen=True)
class Room(base.Wall):
    """Fits one set's ``area`` and the ``Delays``. ``timing_s`` and each ``_spread`` are sigmas."""

    outlet_lag_s: float | None = setting("exchanger.outlet_lag_s")
    weighed_kg: float | None = setting("exchanger.empty_mass_kg")
    exposed_m2: float | list[float] | None = setting("exchanger.set_area_m2")  # noqa: RUF009
    reflected_C: float | None = setting("surface.reflected_C")
    sensor_K: float = setting("accuracy.temperature_K")
    room_K: float = setting("accuracy.room_K")
    camera_K: float = setting("accuracy.camera_K")
    drift_K: float = setting("accuracy.camera_drift_K")
    scatter_K: float = setting("accuracy.camera_scatter_K")
    emissivity_error: float = setting("accuracy.emissivity")

    columns, accuracies = ("room_C",), ("room_K",)
    may_be_covered = shows_in_resistance = follows_boiling = allows_branches = True
    weak_causes = "a void, a loose pipe"

    def areas(self, tube: Tube) -> Array:
        """Only their ratios, since their mean is fitted."""
        areas = super().areas(tube)
        return areas / areas.mean()

    @classmethod
    def suits(cls, ending: Ending) -> Suit | None:
        if (_beyond(ending.wall_C, ending.fluid_C, ending.room_C) > ending.set_K).mean() > 0.5:
            return None
        if LEAST_AREA <= (bare := ending.bare_tubes) <= PLATE_AREA:
            because = "the surface lies between the fluid and the room, and the fluid's heat is "
            return Suit(
                Evidence.SURFACE,
                f"{because}{bare:.2g} times what the bare tube would exchange with that room",
            )
        is_near = abs(nanmean(ending.wall_C) - ending.room_C) <= ending.camera_K
        return Suit(Evidence.POSSIBLE) if is_near or 0 < bare <= MOST_AREA else None

    def resting_C(self, time_s: Array, logged: Mapping[str, Any], notes: Notes) -> Array:
        if np.isfinite(logged.get("room_C", np.nan)).any():
            return interpolate_gaps(time_s, logged["room_C"].astype(float))
        if self.reflected_C is None:
            raise notes.refusal(
                "the tube's surface faces the room, and the log has no room_C. Add it, as in "
                "`log: {constants: {room_C: 21}}`. If a heater or another stream drives the "
                "wall, give `exchanges_with: source` or `heater` under exchanger."
            )
        notes.assume("The room is at the reflected temperature.", "log.constants.room_C")
        return np.full(time_s.size, self.reflected_C)

    def prepare(self, readings: Readings, notes: Notes) -> Readings:
        steady = readings.is_steady(self.drift_K, notes)
        logged = {"room_C": self.resting_C(readings.time_s, readings.logged, notes)}
        return self._with_fins(replace(readings, logged=logged, steady=steady))

    def _with_fins(self, readings: Readings) -> Readings:
        """Allows for the plate or fins that its area shows, which a sleeve does not share."""
        tube, exposure = readings.tube, readings.exposure
        insulated = exposure.share(tube.sets, "insulated")
        if not (0 < insulated.mean() < 1 or readings.phases) or not (
            found := self._fit(readings, None)
        ):
            return readings
        if found.fitted["area"] <= _BARE_AREA * tube.outer_area:
            return readings
        weight = tube.outer_area / found.fitted["area"]
        weight, linearity = weight if insulated.mean() < 1 else 1.0, _FINNED * bool(readings.phases)
        exposure = replace(exposure, sleeve_weight=weight, linearity=linearity)
        return replace(readings, exposure=exposure)

    def solve(self, readings: Readings, near: Fitted | None = None) -> Solution:
        """From ``near``, only the area is fitted again."""
        if not (found := self._fit(readings, near)):
            nothing = np.full(readings.wall_C.shape, np.nan)
            fitted = dict.fromkeys(("area", "capacity_spread", *Delays._fields), np.nan)
            found = Solution(nothing, nothing[:, 0], nothing, nothing[:, 0], fitted=fitted)
        sets, fit, outlet_C = readings.tube.sets, found.fitted, found.outlet_C
        words = "Area that would exchange this heat"
        results = {**found.results, "exposed_area_m2": Result(sets * fit["area"], "m2", words)}
        if not readings.steady:
            error_K = np.sqrt(nanmean((outlet_C - readings.outlet_C)[readings.flowing] ** 2))
            words = "Outlet fitted from the surface"
            results |= {
                "cold_out_predicted_C": Result(outlet_C, "degC", words, "balance"),
                "outlet_error_K": Result(error_K, "K", "Error of the fitted outlet, RMS"),
                "fitted_outlet_lag_s": Result(
                    fit["lag_s"], "s", "Lag that meets the outlet sensor"
                ),
                "wall_capacity_J_K": Result(
                    sets * fit["capacity"], "J/K", "Heat capacity of the wall"
                ),
            }
        return replace(found, results=results)

    def _fit(self, readings: Readings, near: Fitted | None) -> Solution | None:
        known, fluid = readings.known, readings.tube.fluid
        if not (used := readings.usable[known]).any():
            return None
        wall_C, time_s, stream = readings.filled_wall_C, readings.time_s[known], Stream(readings)
        # Unless it began at rest, what was in the tube is a guess until that has been flushed out.
        flushed = used & (time_s >= time_s[0] + _FLUSH * stream.transit_s)
        if not readings.from_rest and flushed.sum() > used.sum() / 4:
            used = flushed
        # The enthalpy is linear in these three heats, so it is marched once for each.
        rate = readings.wall_rate
        heats = [readings.on_known_rows(self.room_flux(readings, readings.logged["room_C"]))]
        heats.append(-in_blocks(rate, wall_C, axis=1))
        heats.append(in_blocks(rate, heats[-1], axis=1))
        by_set, leaving = zip(stream.delayed_inlet(), *map(stream.gained, heats), strict=True)
        outlet_C = readings.outlet_C[known][used]
        per_K = float(fluid.specific_heat(outlet_C).mean())
        measured = readings.outlet_enthalpy[known][used] / per_K

        def sensed(lag_s: float) -> Array:
            lag_s = 0.0 if readings.steady else lag_s
            return np.array([readings.at_sensor(part, lag_s) for part in leaving]) / per_K

        timing_s = _TIMING_S + _TIMING_SHARE * stream.transit_s
        root_weights = _root_weights(readings, sensed(0.0)[0], timing_s, used)

        def solved(delays: Delays) -> tuple[float, Array]:
            """The best area, and the residuals in standard deviations."""
            inlet, per_area, stored, sooner = sensed(delays.lag_s)[:, used]
            unmet = measured - inlet - delays.capacity * (stored + delays.lead_s * sooner)
            wanted, effect = root_weights * unmet, root_weights * per_area
            area = float(effect @ wanted / (effect @ effect + 1e-30))
            return area, wanted - area * effect

        if near:
            delays, spread = Delays(*(near[key] for key in Delays._fields)), near["capacity_spread"]
        else:
            delays, spread = self._delays(readings, solved)
        if not (area := solved(delays)[0]) > 0:
            return None
        heavier = solved(delays._replace(capacity=delays.capacity + spread))[0]
        fitted = {"area": area, "area_spread": abs(heavier - area), "capacity_spread": spread}
        amounts = np.array([1.0, area, delays.capacity, delays.capacity * delays.lead_s])
        # Summed in place, since each is as large as the log times the sets.
        gained_W = area * heats[0].sum(axis=1)
        enthalpy, heat_W = _summed(amounts, by_set), _summed(amounts[1:], heats)
        del by_set, heats
        stored_W = readings.on_all_rows(gained_W - heat_W.sum(axis=1))
        found = marched_solution(readings, enthalpy, amounts @ sensed(delays.lag_s) * per_K, heat_W)
        fitted |= delays._asdict() | {"timing_s": timing_s}
        return replace(found, wall_storage_W=stored_W, fitted=fitted)

    def _delays(
        self, readings: Readings, solved: Callable[[Delays], tuple[float, Array]]
    ) -> tuple[Delays, float]:
        """With the standard deviation of the capacity.

        A heavier wall and a slower sensor both delay the outlet, and a run can seldom tell which
        it has. So the stated capacity stands unless the run speaks against it.
        """
        stated = Delays(readings.tube.set_metal_capacity, 0.0, self.outlet_lag_s or 0.0)
        plate = max(solved(stated)[0] - _BARE_AREA * readings.tube.outer_area, 0.0)
        unweighed = 0 if self.weighed_kg else _PLATE_J_M2K * plate
        prior = np.hypot(_PRIOR_CAPACITY * stated.capacity, unweighed)
        if readings.steady:
            return stated, float(prior)
        from scipy.optimize import least_squares

        lag_s = _PRIOR_LAG_S if self.outlet_lag_s is None else 0.1 * self.outlet_lag_s + 1e-3
        priors = np.array([prior, _PRIOR_LEAD_S if plate else 1e-3, lag_s])

        def fitted(priors: Array) -> tuple[Delays, float, Array]:
            """The best, half its sum of squares, and its covariance, in units of the priors."""

            def residuals(away: Array) -> Array:
                return np.append(solved(Delays(*(stated + priors * away)))[1], away)

            least = (np.array([0.5 * stated.capacity, 0, 0]) - stated) / priors
            best = least_squares(residuals, [0, 0.1, 0.1], bounds=(least, np.inf))
            covariance = np.linalg.inv(best.jac.T @ best.jac)
            return Delays(*(stated + priors * best.x)), best.cost, covariance

        free, free_cost, covariance = fitted(priors)
        held, held_cost, _ = fitted(priors * [1e-6, 1, 1])
        spread = float(prior * np.sqrt(covariance[0, 0]))
        # Akaike's criterion for one more parameter.
        if held_cost - free_cost > 1:
            return free, spread
        moved = free.capacity - stated.capacity
        return held._replace(capacity=stated.capacity), float(np.hypot(spread, moved))

    def check(self, readings: Readings, solution: Solution, notes: Notes) -> str | None:
        exposure = "has the same exposure to a still room"
        if isinstance(self.exposed_m2, list):
            exposure = "meets a still room in proportion to its given area"
        elif self.exposed_m2:
            notes.no_use_for("exchanger.set_area_m2")
        notes.assume(
            f"Every set {exposure}, and nothing else heats or cools it.",
            "exchanger.exchanges_with",
        )
        exchanged = self._check_exchange(readings, solution, notes)
        # A steady surface has no outlet to predict, so only a failure counts.
        missed = self._misses_outlet(readings, solution, notes)
        if readings.steady:
            notes.no_use_for("exchanger.outlet_lag_s")
        else:
            self._state_capacity(readings, solution.fitted, notes)
        return "Heat from the room" if not exchanged else "Outlet prediction" if missed else None

    def _check_exchange(self, readings: Readings, solution: Solution, notes: Notes) -> bool:
        """Whether the sensors' heat is what this surface could exchange with this room."""
        rows, tube, logged_C = readings.usable, readings.tube, readings.logged["room_C"]
        fitted = solution.fitted
        if not rows.any() and (readings.known & readings.flowing).any() and readings.phases:
            cause = "A sensor is at saturation, so the heat to be shared among the sets is unknown."
            notes.check("Heat from the room", None, cause)
            return False
        if not rows.any():
            notes.check("Heat from the room", None, f"{base.NO_USABLE_ROW}.")
            notes.warn(f"{base.NO_USABLE_ROW}, so the sets have no heat.")
            return False
        flux = nanmean(self.room_flux(readings, logged_C, readings.wall_C), axis=1)[rows]
        # The rows that exchange most, which are those that fix the area.
        weights = time_shares(readings.time_s[rows]) * flux**2 + 1e-30
        surface_C, inlet_C, outlet_C, room_C = (
            float(np.average(values[rows], weights=weights))
            for values in (
                nanmean(readings.wall_C, 1),
                readings.inlet_C,
                readings.outlet_C,
                logged_C,
            )
        )
        fluid_C, rise_K = (inlet_C + outlet_C) / 2, abs(outlet_C - inlet_C)
        if solution.enthalpy is not None:
            # While it boils, the fluid takes heat with no rise, and is not midway between its ends.
            mean_C = np.nan_to_num(nanmean(readings.mean_fluid_C(solution), 1), nan=fluid_C)
            rise = (readings.outlet_enthalpy - readings.inlet_enthalpy)[rows]
            fluid_C, gained = (float(np.average(v, weights=weights)) for v in (mean_C[rows], rise))
            rise_K = max(rise_K, abs(gained) / float(tube.fluid.specific_heat(outlet_C)))
        # While a front is inside the tube, its fluid is not midway between its two ends either.
        held_C = np.nan_to_num(nanmean(readings.mean_fluid_C(solution), 1), nan=fluid_C)[rows]
        bounds_C = fluid_C, room_C, float(np.average(held_C, weights=weights))
        bare = fitted["area"] / tube.outer_area
        near_K = self.room_K + (self.drift_K if readings.calibrated else self.camera_K)
        state = f"The surface is at {surface_C:.1f} C, the fluid at {fluid_C:.1f}"
        state += f" and the room at {room_C:.1f}"
        mend = "Check the sensors, the flow, room_C, the emissivity and exchanger.exchanges_with."
        mend += " Check that pressure_bar is absolute." * bool(readings.phases)
        passed: bool | None = None
        if rise_K <= 2 * np.sqrt(2) * self.sensor_K:
            fault = f"the fluid changes by only {rise_K:.2f} K, close to the sensors' error"
            mend = "Lower the flow, or state better sensors in accuracy.temperature_K."
        elif np.isnan(bare):
            passed, fault = False, "the sensors have heat going the other way"
        elif max(surface_C - max(bounds_C), min(bounds_C) - surface_C) > near_K:
            passed = False
            fault = "a surface that only the room and the fluid touch would be between them"
        elif readings.other_source:
            passed, fault = False, readings.other_source
        elif outside := self._sets_outside(readings, solution):
            passed, fault = False, outside
        elif bare < LEAST_AREA:
            passed = False
            fault = f"the sensors give only {bare:.0%} of what the bare tube would exchange"
        elif abs(surface_C - room_C) <= near_K:
            fault = "it is too near the room for the camera to share out the heat"
            mend = "Drive the fluid further from the room, or calibrate the camera."
        elif fitted["area_spread"] > _UNSURE_AREA * fitted["area"]:
            fault = "the run cannot tell the room's heat from the wall's stored heat"
            mend = "Record until the outlet has settled."
        elif bare > MOST_AREA:
            fault = f"the sensors give {bare:,.0f} times a bare tube's heat"
            mend = (
                "Unless it has large fins, something drives the wall: see exchanger.exchanges_with."
            )
        else:
            detail = f"{state}. It exchanges as much as {bare:.3g} bare tubes would."
            notes.check("Heat from the room", True, detail)
            return True
        notes.check("Heat from the room", passed, f"{state}, but {fault}.")
        outcome = "left empty" if np.isnan(bare) else "in doubt"
        notes.warn(f"{state}, but {fault}. The heat of each set is {outcome}. {mend}")
        return False

    def _sets_outside(self, readings: Readings, solution: Solution) -> str:
        """A clause on the sets whose surface is not between their own fluid and the room."""
        rows = last_rows(readings)
        along_C = readings.wall_C, readings.mean_fluid_C(solution)
        wall_C, fluid_C = (nanmean(each[rows], axis=0) for each in along_C)
        room_C = nanmean(readings.logged["room_C"][rows])
        beyond_K = _beyond(wall_C, fluid_C, room_C)
        past_room = np.abs(wall_C - room_C) < np.abs(wall_C - fluid_C)
        camera_K = self.drift_K if readings.calibrated else self.camera_K
        fluid_K = np.hypot(self.sensor_K, _PROFILE_SHARE * (fluid_C[-1] - fluid_C[0]))
        stretched_K = self.emissivity_error / self.emissivity * (wall_C - room_C)
        errors_K = camera_K, self.scatter_K, stretched_K, np.where(past_room, self.room_K, fluid_K)
        limit_K = base.REAL * np.sqrt(sum(each**2 for each in errors_K))
        if not (outside := beyond_K > limit_K).any():
            return ""
        worst = int(np.nanargmax(beyond_K - limit_K))
        way = "warmer" if wall_C[worst] > fluid_C[worst] else "colder"
        return (
            f"the surface is not between the fluid and the room in {named_sets(outside)}. In set "
            f"{worst + 1} it is {beyond_K[worst]:.1f} K {way} than both"
        )

    def _misses_outlet(self, readings: Readings, solution: Solution, notes: Notes) -> bool:
        """The area is fitted to the outlet, so only a change through the run can test the model."""
        name, missed_K = "Outlet prediction", np.abs(solution.outlet_C - readings.outlet_C)
        rows = readings.flowing & np.isfinite(missed_K)
        if readings.steady or not rows.any():
            cause = "The sets' heat is scaled to meet the outlet, so a steady run cannot test it."
            notes.check(name, None, cause if rows.any() else "No outlet was fitted.")
            return False
        rise_K, sensors_K = (readings.outlet_C - readings.inlet_C)[rows], np.sqrt(2) * self.sensor_K
        limit_K = np.maximum(sensors_K, _MISSED_SHARE * np.abs(rise_K))
        error_K = solution.results["outlet_error_K"].values
        detail = f"One area and one heat capacity meet the outlet to {error_K:.2f} K RMS"
        if missed := time_shares(readings.time_s[rows]) @ (missed_K[rows] > limit_K) > 0.5:
            notes.check(name, False, f"{detail}.")
            notes.warn(
                f"{detail}. That error is large, so the heat of each set is in doubt. Check "
                "room_C, the sensors and the two clocks, and whether a draught or a heater came "
                "and went."
            )
        elif (changed_K := np.std(rise_K)) > max(sensors_K, 3 * error_K):
            notes.check(name, True, f"{detail}, as the rise varies by {changed_K:.2f} K.")
        else:
            notes.check(name, None, f"{detail}, but too little changes to test them.")
        return bool(missed)

    def _state_capacity(self, readings: Readings, fit: Fitted, notes: Notes) -> None:
        tube, key = readings.tube, "exchanger.empty_mass_kg"
        stated, fitted = tube.sets * tube.set_metal_capacity, tube.sets * fit["capacity"]
        if abs(fitted / stated - 1) > _SAME_CAPACITY:
            sentence = (
                f"The wall stores {fitted:,.4g} J/K, which fits the outlet, and not the "
                f"{stated:,.4g} J/K that the exchanger's settings give."
            )
            notes.assume(sentence, key)
            if self.weighed_kg:
                notes.warn(f"{sentence} Check the mass, exchanger.outlet_lag_s and the two clocks.")
        elif not self.weighed_kg:
            notes.assume(f"The wall is the tube alone, of {stated:,.4g} J/K.", key)

    def nudged(
        self, readings: Readings, fitted: Fitted, errors: Errors
    ) -> Iterator[tuple[base.Wall, Readings, Fitted]]:
        room_C = readings.logged["room_C"] + base.NUDGE * self.room_K
        yield self, replace(readings, logged={"room_C": room_C}), fitted
        if readings.exposure.linearity:
            exposure = replace(readings.exposure, linearity=_FINNED + base.NUDGE * _FINNED)
            yield self, replace(readings, exposure=exposure), fitted
        capacity = fitted["capacity"] + base.NUDGE * COVERAGE * fitted["capacity_spread"]
        yield self, readings, {**fitted, "capacity": capacity}

    def variances(
        self, readings: Readings, solution: Solution, results: Mapping[str, Array], errors: Errors
    ) -> Iterator[tuple[str, Array]]:
        """The sensors fix the sum, so the errors of single sets only move heat between sets."""
        tube, fit, sets = readings.tube, solution.fitted, readings.tube.sets
        if np.isnan(fit["area"]):
            return
        rate, wall_C = readings.wall_rate, readings.filled_wall_C
        water_C = readings.on_known_rows(results["water_C"])
        noise_K_s = np.multiply.outer(rate.noise_gain, rate.row_noise(wall_C))
        own = (COVERAGE * fit["capacity"] * noise_K_s) ** 2
        del noise_K_s
        if fit["area"] > _BARE_AREA * tube.outer_area:
            # The tube under a plate follows its fluid more closely than the surface does.
            tube_J_K = min(fit["capacity"], tube.set_metal_capacity)
            own += (tube_J_K * np.nan_to_num(in_blocks(rate, water_C - wall_C, axis=1))) ** 2
        own = readings.on_all_rows(own)
        for name in ("metal_storage", "storage", "total"):
            yield name, np.nan_to_num(own.sum(axis=1))

        room_C, wall_C = readings.logged["room_C"], bridged_wall(readings.time_s, readings.wall_C)
        sharing = self.room_flux(readings, room_C, wall_C + errors.set_K)
        gained = self.room_flux(readings, room_C, wall_C)
        sharing -= gained
        gained *= errors.convection_fraction
        for part in (gained, self.room_doubt(readings, room_C)):
            np.hypot(sharing, part, out=sharing)
        del gained
        sharing *= fit["area"]
        sharing **= 2
        own += sharing * (1 - 1 / sets)
        # Upstream errors add up in the fluid, and have cancelled again by the outlet.
        flow_W_K = (readings.flow * tube.fluid.heat_capacity(readings.inlet_C))[:, None]
        share = np.arange(1, sets + 1) / sets
        water = np.cumsum(sharing, axis=1, out=sharing)
        water *= 1 - share
        water = np.nan_to_num(in_blocks(ratio, water, flow_W_K**2), copy=False)
        del sharing
        # A front is not quite where the plug puts it.
        mistimed = np.nan_to_num(readings.on_all_rows(in_blocks(rate, water_C, axis=1)), copy=False)
        mistimed = (COVERAGE * fit["timing_s"] * mistimed) ** 2
        if not readings.steady:
            yield "cold_out_predicted_C", mistimed[:, -1]
        # What the fit leaves at the outlet, it may have left anywhere on the way.
        left_K = np.nan_to_num(solution.outlet_C - readings.outlet_C) * readings.flowing
        mistimed += (COVERAGE * left_K[:, None] * share) ** 2
        water += mistimed
        if readings.phases is None:
            yield "water_C", water
        else:
            water = yield from fluid_variances(readings, results, water)
        yield "set_total", own + (COVERAGE * flow_W_K * left_K[:, None] / sets) ** 2
        mistimed *= (flow_W_K / sets) ** 2
        yield from (("set_flow", own), ("set_flow", mistimed), ("set_storage", mistimed))
        own *= results["resistance_K_W"] ** 2
        own += errors.set_K**2 + water
        yield "resistance_K_W", in_blocks(lambda a, b: ratio(a, b**2), own, results["set_total"])

    def across_K(self, entering_K: Array, leaving_K: Array) -> Array:
        """The surface follows the fluid along a set."""
        return (entering_K + leaving_K) / 2

    def flaw_causes(self, departures_K: Array, contrast_K: float, rise_K: float) -> list[str]:
        causes = (
            "poor contact with the fluid (a void, a loose pipe, a deposit), or a shinier patch",
            "closer contact with the fluid (a thin wall or cover, a leak), or a duller patch",
        )
        return [causes[int(departure_K * contrast_K > 0)] for departure_K in departures_K]


def _beyond(wall_C: Array, fluid_C: Array, room_C: Array | float) -> Array:
    """How far each set's surface lies outside the span from its fluid to the room, in K."""
    return np.maximum(wall_C - np.maximum(fluid_C, room_C), np.minimum(fluid_C, room_C) - wall_C)


def _root_weights(readings: Readings, inlet_K: Array, timing_s: float, used: Mask) -> Array:
    """One over each used row's standard deviation, scaled to the rows' share of the run."""
    time_s = readings.time_s[readings.known]
    shares, slope = time_shares(time_s), np.zeros(time_s.size)
    if not readings.steady and time_s.size > 1:
        slope = np.abs(Differentiator(time_s, inlet_K)(inlet_K))
        # A front is a small share of a long run, and all that it says of the wall's capacity.
        shares = shares + shares * slope / (shares @ slope + 1e-12)
    deviation = np.hypot(_QUIET_K, timing_s * slope)
    return np.sqrt(_READINGS * shares[used] / shares[used].sum()) / deviation[used]


def _summed(amounts: Array, parts: Sequence[Array]) -> Array:
    """The weighted sum, which is written over the first part."""
    total = parts[0]
    for amount, part in zip(amounts, parts, strict=True):
        part *= amount
    for part in parts[1:]:
        total += part
    return total


MODEL = Room
