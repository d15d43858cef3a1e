"""A double pipe: the filmed fluid runs in the annulus, and another stream in the inner tube.

The outer tube is close to its fluid, so its profile, scaled to meet the two sensors, is the
fluid's. A set's heat is the fluid's change across it. What the room and the outer tube do not
account for came from the other stream, which is marched through those heats. Then
``UA = heat / (logarithmic mean of the difference between the streams)``.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import pi
from typing import Any

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe._common.notes import Notes
from irpipe._common.signals import interpolate_gaps, nanmean
from irpipe._common.words import named_sets
from irpipe.thermal import annulus
from irpipe.thermal.conduction import axial_conductance
from irpipe.thermal.convection import h_inside
from irpipe.thermal.diagnosis import usual_value
from irpipe.thermal.exchange import M3_S_PER_LPM, ratio
from irpipe.thermal.marching import fluid_from_heat
from irpipe.thermal.series import Differentiator
from irpipe.thermal.walls import base
from irpipe.thermal.walls.base import (
    NUDGE,
    REAL,
    Errors,
    Fitted,
    Readings,
    Result,
    Solution,
    setting,
)
from irpipe.thermal.walls.choice import Ending, Evidence, Suit, last_rows

CHECK = "Two streams"
# The 95 % limit of a sensor's lag that is not stated.
_ANY_LAG_S = 3.0
# 95 % limits, as shares: of a lag that is stated or fitted, and of the heat that the tubes and the
# streams hold, where the inner tube's size is given and where it is not.
_LAG_ERROR, _HELD_ERROR = 0.4, (0.1, 0.5)
# In sets: how far a bend of the profile is smeared by the fit, with a centreline and without.
_SMEAR = (0.05, 0.5)
# The surface may fall this share of the way from its fluid to the room, and change along the pipe
# by this factor more or less than the fluid does.
_MOST_DROP, _MOST_GAIN = 0.3, 1.6
# How much nearer its fluid the surface may be at the inlet than further on, as a share.
_ENTRY_SHARE = 0.6
# UA that trends by a factor of over 1.5 along the pipe may be that of the wrong arrangement.
_MOST_TILT = 0.4
# Sets this many apart are nudged together, since one's error hardly reaches the other.
_APART = 12


@dataclass(frozen=True)
class InnerTube(base.Wall):
    """Fits ``lag_s``, by which the outer tube trails its fluid. It keeps the ``resolved`` sets."""

    arrangement: str | None = setting("exchanger.arrangement")
    inlet_lag_s: float | None = setting("exchanger.inlet_lag_s")
    outlet_lag_s: float | None = setting("exchanger.outlet_lag_s")
    reflected_C: float | None = setting("surface.reflected_C")
    accuracy: Any = setting("accuracy")  # noqa: RUF009
    exposed_m2: float | list[float] | None = setting("exchanger.set_area_m2")  # noqa: RUF009
    # Factors on the loss to the room and on the heat that is held. Only a nudge moves them.
    loss: float = 1.0
    held: float = 1.0

    columns = ("hot_in_C", "hot_out_C", "hot_flow_lpm", "room_C", "centreline_C", "position")
    accuracies = ("room_loss_fraction", "room_K")
    has_other_stream = has_core = True
    conductance = "set_ua_W_K"
    weak_causes = "a fouled inner tube, trapped air"

    @classmethod
    def suits(cls, ending: Ending) -> Suit | None:
        allowed_K = ending.set_K + _MOST_DROP * np.abs(ending.fluid_C - ending.room_C)
        # The outer tube is drawn towards the room, and nothing takes it further from that.
        outward_K = np.sign(ending.fluid_C - ending.room_C) * (ending.wall_C - ending.fluid_C)
        is_far = (outward_K < -allowed_K) | (outward_K > ending.set_K)
        if ending.tube.is_helix or is_far.mean() > 0.25:
            return None
        if stream := ending.other_stream:
            return Suit(Evidence.STREAM, f"{stream}, and the surface stays close to the fluid")
        return Suit(Evidence.POSSIBLE)

    def require(self, logged: Mapping[str, Any], notes: Notes) -> None:
        has = {name for name, values in logged.items() if np.isfinite(values).any()}
        if "hot_in_C" in has and has & {"hot_out_C", "hot_flow_lpm"}:
            if "hot_flow_lpm" in has and not nanmean(logged["hot_flow_lpm"]) > 0:
                raise notes.refusal(
                    "other_flow_lpm is not greater than zero, so nothing flows in the inner tube. "
                    "Check it, or leave it out and give other_out_C."
                )
            return
        lacking = "other_out_C or other_flow_lpm" if "hot_in_C" in has else "other_in_C"
        raise notes.refusal(
            f"exchanger.exchanges_with is inner_tube, but the log has no {lacking} for the second "
            "stream, which runs in that tube. Give other_in_C, with other_out_C or other_flow_lpm "
            "or both, as columns or under log.constants."
        )

    def prepare(self, readings: Readings, notes: Notes) -> Readings:
        """Leaves the other stream and the room at every row, and what the centreline adds."""
        self.require(readings.logged, notes)
        time_s, logged, core = readings.time_s, readings.logged, readings.tube.core
        assert core is not None
        ready: dict[str, Any] = {
            name: np.asarray(logged.get(name, np.nan * time_s), dtype=float)
            for name in self.columns[:3]
        }
        is_metered = np.isfinite(ready["hot_flow_lpm"]).any()
        if is_metered and np.isnan(core.fluid.where_liquid(ready["hot_in_C"])).all():
            raise notes.refusal(
                f"other_in_C is about {nanmean(ready['hot_in_C']):.0f} C, and {core.fluid.name} is "
                f"known as a liquid only from {core.fluid.liquid_range}. Say what it is in "
                "exchanger.other_fluid. For a gas, give other_out_C and no flow."
            )
        steady = readings.is_steady(self.accuracy.camera_drift_K, notes, ready["hot_in_C"])
        ready |= self.room_of(readings, self.reflected_C, self.accuracy.room_K, notes)
        return replace(readings, logged=ready | _from_centreline(readings), steady=steady)

    def solve(self, readings: Readings, near: Fitted | None = None) -> Solution:
        tube, known = readings.tube, readings.known
        if not readings.usable.any():
            nothing = np.full(readings.wall_C.shape, np.nan)
            return Solution(nothing, nothing[:, 0], nothing, nothing[:, 0])
        rate = readings.wall_rate
        fluid_C, lag_s = self._fluid(readings, rate, near)
        mean_C = np.clip((fluid_C[:, 1:] + fluid_C[:, :-1]) / 2, *tube.fluid.liquid_C)
        enthalpy = readings.enthalpy(np.clip(readings.on_all_rows(fluid_C), *tube.fluid.liquid_C))
        heat_W = readings.on_known_rows(readings.mass_flow[:, None] * np.diff(enthalpy))
        heat_W += self.held * tube.set_volume * tube.fluid.heat_capacity(mean_C) * rate(mean_C)
        stored_W = tube.set_metal_capacity * rate(readings.filled_wall_C)
        flux = self.room_flux(readings, readings.logged["room_C"])
        lost_W = -self.loss * tube.outer_area * readings.on_known_rows(flux)
        passed_W = heat_W + stored_W + lost_W

        other_C = self._other(readings, passed_W)
        driving_K = annulus.driving_difference(fluid_C, other_C)
        driving_K, other_C, passed_W = map(readings.on_all_rows, (driving_K, other_C, passed_W))
        if near:
            resolved = near["resolved"]
        else:
            resolved = (np.abs(driving_K) > self._least_K) & readings.usable[:, None]
            # A profile that was bridged in a straight line shows no stretch's own UA.
            resolved &= readings.exposure.share(tube.sets, "hidden", "insulated") < 0.5
            resolved &= np.isfinite(readings.wall_C)
        ua = np.where(resolved, ratio(passed_W, driving_K), np.nan)
        lost_W, stored_W = (readings.on_all_rows(each.sum(axis=1)) for each in (lost_W, stored_W))
        mean_C, words = (other_C[:, 1:] + other_C[:, :-1]) / 2, "UA between the two streams"
        results = {
            "set_other_C": Result(mean_C, "degC", "Mean other stream", "coil_sets", steady=True),
            "set_ua_W_K": Result(ua, "W/K", words, "coil_sets", steady=True),
            "room_loss_W": Result(lost_W, "W", "Heat lost to the room", "balance"),
        }
        water_C, heat_W = readings.on_all_rows(fluid_C[:, 1:]), readings.on_all_rows(heat_W)
        sensed_C = np.where(known & readings.usable, readings.outlet_C, np.nan)
        fitted = {"resolved": resolved, "lag_s": lag_s}
        return Solution(water_C, sensed_C, heat_W, stored_W, fitted=fitted, results=results)

    @property
    def _least_K(self) -> float:
        """The least difference between the streams that the instruments can show."""
        stated = self.accuracy
        return REAL * float(np.hypot(np.sqrt(2) * stated.temperature_K, stated.camera_scatter_K))

    def _fluid(
        self, readings: Readings, rate: Differentiator, near: Fitted | None
    ) -> tuple[Array, float]:
        """The fluid at the sets' ends at the known rows, and the outer tube's lag."""
        time_s, surface_C = readings.time_s[readings.known], _surface(readings)
        sensed_C = readings.on_known_rows(np.column_stack([readings.inlet_C, readings.outlet_C]))
        # While nothing flows, the sensors do not see the fluid that is in the pipe.
        sensed_C = np.where(readings.usable[readings.known, None], sensed_C, np.nan)
        lag_s = 0.0
        if not readings.steady:
            lags_s = [self.inlet_lag_s or 0.0, self.outlet_lag_s or 0.0]
            sensed_C += lags_s * np.nan_to_num(rate(interpolate_gaps(time_s, sensed_C)))
            warming = np.nan_to_num(rate(surface_C))
            ends = surface_C[:, [0, -1]], warming[:, [0, -1]], sensed_C
            lag_s = near["lag_s"] if near else annulus.wall_lag(*ends)
            surface_C = surface_C + lag_s * warming
        ends_C = surface_C[:, [0, -1]] + interpolate_gaps(time_s, sensed_C - surface_C[:, [0, -1]])
        return annulus.meeting_sensors(surface_C, *ends_C.T), lag_s

    def _other(self, readings: Readings, passed_W: Array) -> Array:
        """The other stream at the sets' ends, at the known rows.

        It is marched from its inlet if its flow is known, and made to meet its outlet sensor if it
        has one. Then neither flow's error adds up along the pipe.
        """
        way = slice(None, None, 1 if self.arrangement == "parallel" else -1)
        inlet_C, outlet_C, flow_lpm = (
            readings.on_known_rows(readings.logged[name]) for name in self.columns[:3]
        )
        other_C = np.repeat(inlet_C[:, None], readings.tube.sets + 1, axis=1)
        if np.isfinite(flow_lpm).any():
            inside = self._inside(readings, inlet_C, flow_lpm * M3_S_PER_LPM)
            if inside.known.any() and inside.flowing.any():
                heat_W = inside.on_known_rows(-passed_W[:, way])
                other_C[:, 1:] = fluid_from_heat(inside, heat_W, None).water_C
            other_C[~inside.flowing] = np.nan
        if np.isfinite(outlet_C).any():
            missed_K = interpolate_gaps(readings.time_s[readings.known], outlet_C - other_C[:, -1])
            other_C += np.outer(missed_K, annulus.heat_shares(passed_W[:, way]))
        return other_C[:, way]

    def _inside(self, readings: Readings, inlet_C: Array, flow: Array) -> Readings:
        """The inner tube as a tube of its own. Its metal counts as so much more of its stream."""
        tube, core = readings.tube, readings.tube.core
        assert core is not None
        inlet_C = core.fluid.where_liquid(inlet_C)
        volume = pi / 4 * (core.diameter - 2 * core.wall) ** 2 * tube.turn_length
        volume += core.set_metal_capacity / float(nanmean(core.fluid.heat_capacity(inlet_C)))
        inner = replace(tube, fluid=core.fluid, set_volume=self.held * volume, core=None)
        logged = readings.time_s[readings.known], inlet_C, np.nan * inlet_C, flow
        states = {"from_rest": readings.from_rest, "steady": readings.steady}
        return Readings(inner, *logged, readings.filled_wall_C, **states)  # type: ignore[arg-type]

    def check(self, readings: Readings, solution: Solution, notes: Notes) -> str | None:
        if not solution.results:
            notes.check(CHECK, None, f"{base.NO_USABLE_ROW}.")
            notes.warn(f"{base.NO_USABLE_ROW}, so the sets have no heat.")
            return CHECK
        self._state_assumptions(readings, notes)
        if not (rows := last_rows(readings)).any():
            notes.check(CHECK, None, "The run does not end settled, so the sets cannot be judged.")
            return CHECK
        verdict = self._judge_surface(readings, rows) or self._judge_sets(readings, solution, rows)
        passed, detail, mend = verdict
        notes.check(CHECK, passed, detail)
        if not passed:
            notes.warn(f"{detail} {mend}")
        return None if passed else CHECK

    def _judge_surface(self, readings: Readings, rows: Mask) -> tuple[bool | None, str, str] | None:
        """What speaks against the surface's following the fluid, if anything does."""
        stated, room_C = self.accuracy, nanmean(readings.logged["room_C"][rows])
        ends_C = np.array([nanmean(end[rows]) for end in (readings.inlet_C, readings.outlet_C)])
        seen_C = nanmean(_surface(readings)[rows[readings.known]], axis=0)[[0, -1]]
        (rise_K,), (seen_K,) = np.diff(ends_C), np.diff(seen_C)
        state = "The sensors go from {:.1f} to {:.1f} C, and the surface".format(*ends_C)
        state += " from {:.1f} to {:.1f} C".format(*seen_C)
        if abs(rise_K) <= 2 * np.sqrt(2) * max(stated.temperature_K, stated.camera_scatter_K):
            detail = f"{state}, which is too small a change to share among the sets."
            return None, detail, "Each set's heat and UA are in doubt. Lower the annulus's flow."
        camera_K = stated.camera_drift_K if readings.calibrated else stated.camera_K
        is_far = np.abs(seen_C - ends_C) > REAL * camera_K + _MOST_DROP * np.abs(ends_C - room_C)
        if is_far.any() or not 1 / _MOST_GAIN < seen_K / rise_K < _MOST_GAIN:
            return (
                False,
                f"{state}, so the surface does not follow this fluid.",
                "Each set's heat and UA are in doubt. Check that inlet_C and outlet_C are those of "
                "the annulus, that the path starts at its inlet, and that the outer tube is bare.",
            )
        return None

    def _judge_sets(
        self, readings: Readings, solution: Solution, rows: Mask
    ) -> tuple[bool | None, str, str]:
        """Whether heat runs from the warmer stream to the colder in every set."""
        way = self.arrangement or "counter"
        opposite = "counter" if way == "parallel" else "parallel"
        ua, other_ua = (
            nanmean(each.results["set_ua_W_K"].values[rows], axis=0)
            for each in (solution, replace(self, arrangement=opposite).solve(readings))
        )
        other_C = solution.results["set_other_C"].values
        apart_K = nanmean((other_C - readings.mean_fluid_C(solution))[rows], axis=0)
        gained = nanmean((readings.outlet_C - readings.inlet_C)[rows])
        mend = f"Check the four sensors and the flows, and whether it is in {opposite} flow"
        mend += " (exchanger.arrangement)."
        # Streams that cross within a set leave it no UA, though their means are well apart.
        is_seen = np.isfinite(nanmean(readings.wall_C[rows], axis=0))
        is_seen &= readings.exposure.share(readings.tube.sets, "hidden", "insulated") < 0.5
        crossed = np.isnan(ua) & is_seen & (np.abs(apart_K) > 2 * self._least_K)
        if (crossed := crossed | (np.sign(gained) * apart_K < -self._least_K)).any():
            detail = f"In {way} flow, heat would have to pass from the colder stream to the warmer"
            return False, f"{detail} in {named_sets(crossed)}.", f"UA has no meaning there. {mend}"
        if np.isnan(apart_K).all():
            detail = "The other stream's temperature is not known at the end of the run."
            return None, detail, "UA is left empty. Check that it flows, and check both flows."
        if (close := np.isnan(ua) & is_seen).any():
            detail = f"The streams are too close to tell apart in {named_sets(close)}."
            return None, detail, "UA is left empty there. Raise the flows, to part them."
        if _tilt(ua) > _MOST_TILT + 2 * _tilt(other_ua):
            detail = f"UA would be far more even along the pipe in {opposite} flow than in {way}."
            return None, detail, mend
        detail = (
            "The surface follows the fluid, and heat passes from the warmer stream to the colder "
            f"in every set. They are never closer than {np.nanmin(np.abs(apart_K)):.1f} K."
        )
        return True, detail, ""

    def _state_assumptions(self, readings: Readings, notes: Notes) -> None:
        core = readings.tube.core
        assert core is not None
        if self.arrangement is None:
            notes.assume("The two streams flow in opposite directions.", "exchanger.arrangement")
        notes.assume(
            "The fluid in the annulus is mixed across it, so that the outer tube shows its mean "
            "temperature. That tube loses heat as a level one in still air does.",
            "exchanger.exchanges_with",
        )
        if not core.is_given:
            notes.assume(
                f"The inner tube is {1000 * core.diameter:.3g} mm across. Only the stored heat, "
                "the Reynolds number and the correlations' h rest on that.",
                "exchanger.inner_tube_outer_mm",
            )
        notes.no_use_for("accuracy.convection_fraction")
        if readings.steady:
            notes.no_use_for(*(f"exchanger.{k}" for k in ("inlet_lag_s", "outlet_lag_s")))
        # The inner tube's storage counts only where its stream is marched from a logged flow.
        if readings.steady or not np.isfinite(readings.logged[self.columns[2]]).any():
            notes.no_use_for("exchanger.inner_tube_wall_mm")

    def nudged(
        self, readings: Readings, fitted: Fitted, errors: Errors
    ) -> Iterator[tuple[base.Wall, Readings, Fitted]]:
        logged, sets, core = readings.logged, readings.tube.sets, readings.tube.core
        if not fitted or core is None:
            return
        for name, change in (
            ("hot_in_C", errors.sensor_K),
            ("hot_out_C", errors.sensor_K),
            ("hot_flow_lpm", logged["hot_flow_lpm"] * errors.flow_fraction),
            ("hot_flow_lpm", logged["hot_flow_lpm"] * errors.heat_capacity_fraction),
            ("room_C", logged["room_K"]),
        ):
            moved = {**logged, name: logged[name] + NUDGE * change}
            yield self, replace(readings, logged=moved), fitted
        flow = readings.flow * (1 + NUDGE * errors.heat_capacity_fraction)
        yield self, replace(readings, flow=flow), fitted
        yield replace(self, loss=1 + NUDGE * self.accuracy.room_loss_fraction), readings, fitted
        # The fluid takes its shape from the surface, so one set's error moves several results.
        for first in range(min(sets, _APART)):
            own_K = np.nan_to_num(errors.set_K) * (np.arange(sets) % _APART == first)
            yield self, replace(readings, wall_C=readings.wall_C + NUDGE * own_K), fitted
        for off_K in self._off_fluid(readings):
            moved = {**logged, "finer_K": logged["finer_K"] + NUDGE * np.nan_to_num(off_K)}
            yield self, replace(readings, logged=moved), fitted
        if readings.steady:
            return
        yield replace(self, held=1 + NUDGE * _HELD_ERROR[not core.is_given]), readings, fitted
        lag_s = fitted["lag_s"] + NUDGE * np.hypot(_LAG_ERROR * fitted["lag_s"], _ANY_LAG_S / 2)
        yield self, readings, {**fitted, "lag_s": lag_s}
        for name in ("inlet_lag_s", "outlet_lag_s"):
            stated = getattr(self, name)
            slower = NUDGE * _ANY_LAG_S if stated is None else stated * (1 + NUDGE * _LAG_ERROR)
            yield replace(self, **{name: slower}), readings, fitted  # type: ignore[arg-type]

    def _off_fluid(self, readings: Readings) -> Iterator[Array]:
        """The limits of the ways in which the surface's shape is not the fluid's, in K."""
        tube, surface_C = readings.tube, _surface(readings)
        film, reach = (readings.on_known_rows(each) for each in _film_and_reach(readings))
        # The room draws the surface from its fluid, and less so near the inlet, where h is higher.
        flux = readings.on_known_rows(self.room_flux(readings, readings.logged["room_C"]))
        drop_K = tube.outer_area * flux[:, :1] / film
        yield _ENTRY_SHARE * drop_K / np.arange(1, tube.sets + 2)
        # Conduction along the outer tube flattens it at both of its ends.
        for end, slope_K in zip((0, tube.sets), np.diff(surface_C)[:, [0, -1]].T, strict=True):
            yield reach * slope_K[:, None] * (np.arange(tube.sets + 1) == end)

    def variances(
        self, readings: Readings, solution: Solution, results: Mapping[str, Array], errors: Errors
    ) -> Iterator[tuple[str, Array]]:
        """The camera's noise, and the rounding of bends in the surface's profile."""
        if "set_ua_W_K" not in results:
            return
        tube, rate, heat_W = readings.tube, readings.wall_rate, results["set_total"]
        per_K = (readings.mass_flow * tube.fluid.specific_heat(readings.inlet_C))[:, None]
        noise_K = base.COVERAGE * readings.logged["noise_K"]
        own = per_K**2 * (noise_K[1:] ** 2 + noise_K[:-1] ** 2)
        held_J_K = tube.set_volume * nanmean(tube.fluid.heat_capacity(readings.inlet_C))
        noise_K_s = base.COVERAGE * np.outer(
            rate.noise_gain, rate.row_noise(readings.filled_wall_C)
        )
        noise_K_s = readings.on_all_rows(noise_K_s)
        own = own + ((held_J_K + per_K * solution.fitted["lag_s"]) * noise_K_s) ** 2
        smear = _film_and_reach(readings)[1] / 2 + _SMEAR[not readings.logged["has_line"]]
        bends = np.nan_to_num(smear * np.diff(np.pad(heat_W, ((0, 0), (1, 1)), "edge"))) ** 2
        own += bends[:, 1:] + bends[:, :-1]
        yield from ((name, own) for name in ("set_flow", "set_total"))
        in_K = np.nan_to_num(ratio(own, per_K**2)) / 2
        yield "water_C", in_K * (np.arange(tube.sets, 0, -1) > 1)

        stored = (tube.set_metal_capacity * noise_K_s) ** 2
        yield "metal_storage", np.nan_to_num(stored.sum(axis=1))
        apart_K = results["set_other_C"] - readings.mean_fluid_C(solution)
        lost = (tube.outer_area * self.room_doubt(readings, readings.logged["room_C"])) ** 2
        # The other stream's sensors trail it too, and its fronts are not quite plugs.
        other_C = readings.on_known_rows(results["set_other_C"])
        other_C = interpolate_gaps(readings.time_s[readings.known], other_C)
        late_K = np.nan_to_num(readings.on_all_rows(rate(np.nan_to_num(other_C))))
        late_K *= _ANY_LAG_S + solution.fitted["lag_s"]
        changes_K = (np.ptp(results[n], axis=1, keepdims=True) for n in ("set_other_C", "water_C"))
        yield "set_other_C", late_K**2 + in_K * np.nan_to_num(ratio(*changes_K)) ** 2
        ua = results["set_ua_W_K"]
        of_ua = ratio(own + stored + lost + (ua * late_K) ** 2, apart_K**2)
        yield "set_ua_W_K", of_ua
        yield "resistance_K_W", ratio(of_ua, ua**4)

    def flaw_causes(self, departures_K: Array, contrast_K: float, rise_K: float) -> list[str]:
        cause = "trapped air, a spacer or a clamp, or a patch of another finish"
        return [cause] * len(departures_K)


def _from_centreline(readings: Readings) -> dict[str, Any]:
    """What the centreline adds to the surface between the sets' means, and its noise.

    From the means alone, a fouled set would pass a quarter of its fault to each neighbour.
    """
    logged, sets, found = readings.logged, readings.tube.sets, None
    if "centreline_C" in logged and readings.known.any():
        line_C, position = readings.on_known_rows(logged["centreline_C"]), logged["position"]
        for kind, start, end, *_ in readings.exposure.stretches:
            if kind != "finish":
                line_C = np.where((position > start) & (position < end), np.nan, line_C)
        found = annulus.fitted_ends(line_C, position, sets)
    if found is None:
        plain = {"response": annulus.between_means(sets), "noise_K": np.zeros(sets + 1)}
        return plain | {"finer_K": 0.0, "has_line": False}
    finer_K, noise_K = found.surface_C - readings.filled_wall_C @ found.response, found.noise_K
    if readings.from_rest:
        # Calibration leaves the centreline as it was read. At rest it has no true shape.
        finer_K, noise_K = finer_K - finer_K[0], np.sqrt(2) * noise_K
    finer = {"response": found.response, "noise_K": noise_K}
    return finer | {"finer_K": np.nan_to_num(finer_K), "has_line": True}


def _tilt(ua: Array) -> float:
    """The logarithm of the factor by which UA trends along the pipe, whatever a few sets do."""
    return float(np.ptp(usual_value(np.log(np.where(ua > 0, ua, np.nan)))))


def _film_and_reach(readings: Readings) -> tuple[Array, Array]:
    """W/K from a set's fluid to the outer tube, and how many sets that tube smooths over."""
    tube = readings.tube
    film = tube.wetted_area * h_inside(tube, readings.flow, readings.inlet_C)[:, None]
    return film, np.minimum(np.sqrt(axial_conductance(tube) / film), 1.0)


def _surface(readings: Readings) -> Array:
    """At the sets' ends, at the known rows."""
    return readings.filled_wall_C @ readings.logged["response"] + readings.logged["finer_K"]


MODEL = InnerTube
