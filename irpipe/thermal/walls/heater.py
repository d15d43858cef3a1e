"""A wall that is heated with a known power, so that h is measured and not assumed.

Each set gives its fluid an equal share of the power, less what it loses to the room and what it
stores, plus what it gains along the wall from its neighbours. The fluid is marched from the inlet
through those heats, so the outlet sensor is an independent check. Then
``h = heat / (area (T_inner - T_fluid))``, where the inner surface follows from the filmed one.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irpipe._common.arrays import Array, Mask, in_blocks
from irpipe._common.notes import Notes
from irpipe._common.signals import interpolate_gaps, nanmean
from irpipe._common.words import named_sets
from irpipe.thermal import conduction
from irpipe.thermal.convection import nusselt_uniform_flux
from irpipe.thermal.exchange import ratio
from irpipe.thermal.marching import fluid_from_heat, tube_gain
from irpipe.thermal.phases import mixed_sets
from irpipe.thermal.series import Differentiator, running_total, time_shares
from irpipe.thermal.tube import Tube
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
from irpipe.thermal.walls.choice import Ending, Evidence, Suit

# Under this share of the run's highest power, the heater is off and its meter shows noise.
_OFF = 0.02
# 95 % limits: of the wall's heat capacity, of the drop through it, which rests on a handbook's
# conductivity, and of a fluid's viscosity and conductivity.
_CAPACITY_ERROR, _DROP_ERROR, _PROPERTY_ERROR = 0.05, 0.1, 0.02
# Of the loss in perfectly still air, on which published correlations disagree.
_STILL_AIR_ERROR = 0.15
# How far behind the fluid an outlet sensor may be, if its lag is not stated.
_ANY_LAG_S = 5.0
# A closure that could miss by more than this share of the heat and still pass is no test.
_LOOSEST_CLOSURE = 0.3
# This share of the sets may read wrongly, as under a clamp, without ruling a heater out.
_FEW_SETS = 0.25
# h is judged while the wall stores under this share of the power, and for this share of the time.
_SETTLED, _OFTEN = 0.05, 0.2
# With more than this share of the power lost to the room, no better camera would give h.
_LARGE_LOSS = 0.5


@dataclass(frozen=True)
class Heater(base.Wall):
    """Nothing is fitted. It keeps which sets are ``resolved``, so that a nudge leaves them so."""

    place: str = setting("exchanger.heater", "wall")
    outlet_lag_s: float | None = setting("exchanger.outlet_lag_s")
    reflected_C: float | None = setting("surface.reflected_C")
    accuracy: Any = setting("accuracy")  # noqa: RUF009
    exposed_m2: float | list[float] | None = setting("exchanger.set_area_m2")  # noqa: RUF009
    # Factors on the terms that are not known exactly. Only a nudge moves them.
    loss: float = 1.0
    capacity: float = 1.0
    drop: float = 1.0
    doubt: float = 0.0

    columns = ("power_W", "voltage_V", "current_A", "room_C", "centreline_C", "position")
    accuracies = ("power_fraction", "room_loss_fraction", "room_K")
    imposes_heat = follows_boiling = allows_branches = True
    totals = ("power_W", "current_A")

    def require(self, logged: Mapping[str, Any], notes: Notes) -> None:
        power_W = _power(logged)
        if not np.isfinite(power_W).any():
            lacking = {"voltage_V", "current_A"} - set(logged)
            half = f", and no {lacking.pop()} to work it out from" if len(lacking) == 1 else ""
            raise notes.refusal(
                f"exchanger.exchanges_with is heater, but the log has no power_W{half}. Give the "
                "heater's power, as in `log: {constants: {power_W: 900}}`, or name its column "
                "under log.columns. voltage_V and current_A together may stand for it."
            )
        if not nanmean(power_W) > 0:
            given = "power_W" if "power_W" in logged else "voltage_V times current_A"
            raise notes.refusal(
                f"the heater's power ({given}) is {nanmean(power_W):.4g} W, but it must be greater "
                "than zero. Give the power that heats the filmed length, and check its sign."
            )

    def power(self, logged: Mapping[str, Any]) -> Array:
        power_W = _power(logged)
        return np.where(power_W <= _OFF * np.nanmax(power_W, initial=0), 0.0, power_W)

    @classmethod
    def suits(cls, ending: Ending) -> Suit | None:
        if ending.heat_W < 0 or (ending.lead_K < -ending.set_K).mean() > _FEW_SETS:
            return None
        power_W = float(_power(ending.logged))
        if not abs(ratio(ending.heat_W, power_W + ending.bare_W) - 1) <= _LOOSEST_CLOSURE:
            return Suit(Evidence.POSSIBLE)
        because = (
            f"the log has a power of {power_W:,.4g} W, and the fluid gains {ending.heat_W:,.4g} W"
        )
        return Suit(Evidence.POWER, because)

    def prepare(self, readings: Readings, notes: Notes) -> Readings:
        """Leaves ``power_W`` and ``room_C`` at every row, and what the centreline adds."""
        self.require(readings.logged, notes)
        time_s, logged = readings.time_s, readings.logged
        power_W = _power(logged)
        if np.isnan(power_W).any():
            notes.assume("Where the log lacks the power, it is interpolated.", "log.columns")
        if {"power_W", "voltage_V", "current_A"} <= set(logged):
            product_W = nanmean(logged["voltage_V"] * logged["current_A"])
            if abs(product_W / nanmean(power_W) - 1) > 2 * self.accuracy.power_fraction:
                notes.warn(
                    f"power_W is {nanmean(power_W):.4g} W on average, but voltage_V times "
                    f"current_A is {product_W:.4g} W. power_W was used."
                )
        ready: dict[str, Any] = {"power_W": interpolate_gaps(time_s, power_W)}
        ready |= self.room_of(readings, self.reflected_C, self.accuracy.room_K, notes)
        steady = readings.is_steady(self.accuracy.camera_drift_K, notes, power_W)
        readings = replace(readings, logged=ready, steady=steady)
        ready |= {"jump_W": _jumps(readings), "finer": 0.0, "span": 1.0}
        if "centreline_C" in logged and (heated := _heated(readings) & readings.known).any():
            lead_K = abs(nanmean(readings.wall_C[heated] - readings.linear_water()[heated]))
            set_W_K = ready["power_W"][heated].mean() / readings.tube.sets / np.fmax(lead_K, 0.1)
            line = logged["centreline_C"], logged["position"]
            ready["finer"], ready["span"] = conduction.finer_slopes(readings, *line, set_W_K)
        return replace(readings, logged=ready)

    def solve(self, readings: Readings, near: Fitted | None = None) -> Solution:
        tube, known = readings.tube, readings.known
        if not (known & readings.flowing).any():
            nothing = np.full(readings.wall_C.shape, np.nan)
            return Solution(nothing, nothing[:, 0], nothing, nothing[:, 0])
        share_W = (readings.logged["power_W"][known] - readings.logged["jump_W"])[:, None]
        share_W = share_W / tube.sets
        lost_W, stored_W = self._lost(readings), self._stored(readings)
        heat_W = share_W - lost_W - stored_W + conduction.gained_along_wall(tube, _slopes(readings))
        entering_W = share_W * (self.place == "outside") - lost_W
        drop_K = self.drop * conduction.drop_through_wall(tube, heat_W, entering_W)
        inner_C = readings.wall_C - readings.on_all_rows(drop_K)
        stored_W, lost_W = (readings.on_all_rows(each.sum(axis=1)) for each in (stored_W, lost_W))
        del drop_K, entering_W

        solution = fluid_from_heat(readings, heat_W, self.outlet_lag_s)
        heat_W, sensed_C = readings.on_all_rows(heat_W), solution.outlet_C
        fluid_C = readings.mean_fluid_C(solution)

        lead_K = inner_C - fluid_C
        if near:
            resolved = near["resolved"]
        else:
            resolved = lead_K > REAL * self._lead_limit(readings, fluid_C)
            along = _slopes(readings), readings.logged["span"], self.accuracy.camera_scatter_K
            unsure_W = conduction.along_wall_limit(tube, *along)[0], self._loss_limit(readings)
            resolved &= heat_W > REAL * readings.on_all_rows(np.hypot(*unsure_W))
            resolved &= _heated(readings)[:, None]
        h = np.where(resolved, ratio(heat_W / tube.wetted_area, lead_K), np.nan)
        seen_C = np.where(np.isnan(readings.wall_C), np.nan, fluid_C)
        if (quality := solution.results.get("equilibrium_quality")) is not None:
            # A mixture has no one viscosity or conductivity, and so no Nusselt or Reynolds number.
            entering = np.column_stack([quality.values[:, 0], quality.values[:, :-1]])
            seen_C[mixed_sets(entering, quality.values)[0]] = np.nan
        results = _convection(tube, h, readings.mass_flow, seen_C) | {
            **solution.results,
            "set_inner_surface_C": Result(inner_C, "degC", "Inner surface", steady=True),
            "room_loss_W": Result(lost_W, "W", "Heat lost to the room", "balance"),
            "cold_out_predicted_C": Result(sensed_C, "degC", "Outlet from the power", "balance"),
        }
        solution = replace(solution, wall_storage_W=stored_W, fitted={"resolved": resolved})
        if not near:
            gained_W, given_W, _ = self._closure(readings, solution)
            words = "Heat that the sensors measure, over the power less the losses"
            results["closure"] = Result(float(ratio(gained_W, given_W)), "1", words, headline=True)
        return replace(solution, results=results)

    def _lost(self, readings: Readings) -> Array:
        """Each set's loss to the room at the known rows, in W."""
        tube, room_C = readings.tube, readings.logged["room_C"]
        flux = self.room_flux(readings, room_C)
        if self.doubt:
            flux += self.doubt * self.room_doubt(readings, room_C)
        return -self.loss * tube.outer_area * readings.on_known_rows(flux)

    @property
    def _loss_share(self) -> float:
        return float(np.hypot(self.accuracy.room_loss_fraction, _STILL_AIR_ERROR))

    def _loss_limit(self, readings: Readings) -> Array:
        """The 95 % limit of that, from the correlation, the room's temperature and the camera."""
        stated, room_C = self.accuracy, readings.logged["room_C"]
        camera_K = stated.camera_drift_K if readings.calibrated else stated.camera_K
        cooler = {
            **readings.logged,
            "room_C": room_C - np.hypot(readings.logged["room_K"], camera_K),
        }
        lost_W, more_W = self._lost(readings), self._lost(replace(readings, logged=cooler))
        return np.hypot(self._loss_share * lost_W, more_W - lost_W)

    def _stored(self, readings: Readings) -> Array:
        """What each set's wall stores at the known rows, in W."""
        rates = in_blocks(readings.wall_rate, readings.filled_wall_C, axis=1)
        return self.capacity * readings.tube.set_metal_capacity * rates

    def _lead_limit(self, readings: Readings, fluid_C: Array) -> Array:
        """The 95 % limit of each set's wall less its fluid, in K."""
        stated = self.accuracy
        camera_K = stated.camera_drift_K if readings.calibrated else stated.camera_K
        pivot_C = readings.logged["room_C"][:, None]
        stretched_K = stated.emissivity / self.emissivity * (readings.wall_C - pivot_C)
        shares = stated.power_fraction, stated.flow_fraction, stated.heat_capacity_fraction
        marched_K = np.linalg.norm(shares) * (fluid_C - readings.inlet_C[:, None])
        if (phases := readings.phases) is not None:
            # Superheat follows from all the heat so far, most of which may have been latent.
            gained = readings.enthalpy(fluid_C) - readings.inlet_enthalpy[:, None]
            in_K = np.linalg.norm(shares) * gained / readings.tube.fluid.specific_heat(fluid_C)
            is_vapour = fluid_C > (phases.dew_C + phases.margin_K)[:, None]
            marched_K = np.where(is_vapour & np.isfinite(in_K), in_K, marched_K)
            marched_K = np.hypot(marched_K, np.nan_to_num(phases.margin_K)[:, None] / REAL)
        # The loss of all the sets upstream is in the fluid too. A boiling one does not show it.
        upstream_W = readings.on_all_rows(np.cumsum(self._loss_limit(readings), axis=1))
        flow_W_K = readings.mass_flow[:, None] * readings.tube.fluid.specific_heat(fluid_C)
        marched_K = np.hypot(marched_K, np.nan_to_num(ratio(upstream_W, flow_W_K)))
        fixed_K = np.linalg.norm([camera_K, stated.camera_scatter_K, stated.temperature_K])
        return np.sqrt(fixed_K**2 + stretched_K**2 + marched_K**2)

    def _closure(self, readings: Readings, solution: Solution) -> tuple[float, float, float]:
        """The sensors' heat, what the power less the losses makes it, and the limit between them.

        They are means over the later half of the time that the heater is on, in W.
        """
        stated, fluid = self.accuracy, readings.tube.fluid
        ends = readings.outlet_enthalpy, readings.enthalpy(solution.outlet_C)
        if solution.enthalpy is not None:
            ends = readings.outlet_enthalpy, solution.enthalpy[:, -1]
        gained_W, given_W = (readings.mass_flow * (end - readings.inlet_enthalpy) for end in ends)
        rows = _later(readings, readings.usable & np.isfinite(gained_W + given_W))
        if not rows.any():
            return np.nan, np.nan, np.nan
        per_K = readings.flow * fluid.heat_capacity(readings.inlet_C)
        lag_s = _ANY_LAG_S if self.outlet_lag_s is None else self.outlet_lag_s / 3
        warming = Differentiator(readings.time_s, solution.outlet_C, readings.steady)
        parts = (
            stated.power_fraction * readings.logged["power_W"],
            np.hypot(stated.flow_fraction, stated.heat_capacity_fraction) * gained_W,
            np.sqrt(2) * stated.temperature_K * per_K,
            readings.on_all_rows(self._loss_limit(readings).sum(axis=1)),
            readings.mass_flow
            * (readings.phases.quality_error(stated.quality) if readings.phases else 0),
            _CAPACITY_ERROR * np.asarray(solution.wall_storage_W),
            lag_s * per_K * warming(solution.outlet_C),
        )
        means = np.nan_to_num([gained_W, given_W, *parts])[:, rows]
        gained, given, *limits = means @ time_shares(readings.time_s[rows])
        return gained, given, float(np.linalg.norm(limits))

    def check(self, readings: Readings, solution: Solution, notes: Notes) -> str | None:
        if not solution.results:
            notes.check("Closure", None, f"{base.NO_USABLE_ROW}.")
            notes.warn(f"{base.NO_USABLE_ROW}, so the sets have no heat.")
            return "Closure"
        self._state_assumptions(readings, notes)
        closed = self._check_closure(readings, solution, notes)
        is_warmer = self._check_lead(readings, solution, notes)
        return "Closure" if closed is False else "Wall above the fluid" if not is_warmer else None

    def _state_assumptions(self, readings: Readings, notes: Notes) -> None:
        source = "a current in the wall" if self.place == "wall" else "a heater around the wall"
        notes.assume(
            f"The heat comes from {source}, and is spread evenly over the filmed length.",
            "exchanger.heater",
        )
        notes.assume(
            "The surface loses heat as a level tube in still air does, and no heat leaves through "
            "the two ends of the wall.",
            "accuracy.room_loss_fraction",
        )
        if not readings.tube.is_round:
            notes.assume("h is on the area of a rectangular bore.", "exchanger.tube_shape")
        notes.no_use_for("accuracy.convection_fraction")
        if readings.steady:
            notes.no_use_for("exchanger.outlet_lag_s")
        else:
            capacity = readings.tube.sets * readings.tube.set_metal_capacity
            notes.assume(f"The wall stores {capacity:,.4g} J/K.", "exchanger.empty_mass_kg")

    def _check_closure(self, readings: Readings, solution: Solution, notes: Notes) -> bool | None:
        gained_W, given_W, limit_W = self._closure(readings, solution)
        if np.isnan(limit_W):
            marched = np.isfinite(solution.water_C[:, -1][_later(readings, readings.known)]).any()
            if marched:
                notes.check("Closure", None, "No heated row has the heat at the outlet.")
                return None
            detail = "The power would take the fluid beyond the range of its known properties."
        else:
            detail = (
                f"The inlet and outlet sensors show {gained_W:,.4g} W going into the fluid, and "
                f"the power less the losses gives {given_W:,.4g} W. The instruments' errors can "
                f"explain a difference of {REAL * limit_W:,.3g} W."
            )
        if not abs(gained_W - given_W) <= REAL * limit_W:
            notes.check("Closure", False, detail)
            notes.warn(
                f"The balance does not close, so each set's heat and h are in doubt. {detail} "
                "Check the power, which should not count the leads or any heated length outside "
                "the filmed one. Then check the flow, and that the fluid is mixed at the outlet."
            )
            return False
        if REAL * limit_W > _LOOSEST_CLOSURE * abs(given_W):
            detail += " That is too large a share of the heat for this to test the power."
            notes.check("Closure", None, detail)
            return None
        notes.check("Closure", True, detail)
        return True

    def _check_lead(self, readings: Readings, solution: Solution, notes: Notes) -> bool:
        """Whether the wall is the warmer. h needs it to be so by more than the camera's error."""
        name, stored_W = "Wall above the fluid", np.asarray(solution.wall_storage_W)
        rows = _heated(readings) & (np.abs(stored_W) <= _SETTLED * readings.logged["power_W"])
        rows = rows if rows.any() else _later(readings, readings.known)
        fluid_C = readings.mean_fluid_C(solution)
        lead_K = nanmean((solution.results["set_inner_surface_C"].values - fluid_C)[rows], axis=0)
        if np.isnan(lead_K).all():
            notes.check(name, None, "No row with the heater on has both the wall and the fluid.")
            return True
        needed_K = REAL * nanmean(self._lead_limit(readings, fluid_C)[rows], axis=0)
        if (colder := lead_K < -needed_K).any():
            detail = (
                f"The wall is up to {-np.nanmin(lead_K):.1f} K colder than the fluid in "
                f"{named_sets(colder)}, but a wall that heats its fluid must be the warmer."
            )
            notes.check(name, False, detail)
            notes.warn(
                f"{detail} h is left empty there. Check the power, the flow, the emissivity, and "
                "that the path starts at the inlet."
            )
            return False
        unresolved = ~solution.fitted["resolved"] & np.isfinite(readings.wall_C)
        if (close := (unresolved[rows].mean(axis=0) > _OFTEN) & np.isfinite(lead_K)).any():
            detail = (
                f"The wall comes within {np.nanmax(needed_K[close]):.1f} K of the fluid in "
                f"{named_sets(close)}, which is too close for the camera's accuracy."
            )
            mend = (
                "Raise the power, or state a better camera in accuracy.camera_drift_K and "
                "accuracy.camera_scatter_K."
                if readings.calibrated
                else "Raise the power, or calibrate the camera: start recording while the fluid "
                "flows with the heater off, or give references under `calibration`. If the camera "
                "is known to be better, state that in accuracy.camera_K."
            )
            lost_W = nanmean(solution.results["room_loss_W"].values[rows])
            lost = lost_W / readings.logged["power_W"][rows].mean()
            if lost > _LARGE_LOSS or (lead_K > needed_K)[close].all():
                detail = (
                    f"The room takes {lost:.0%} of the power. With conduction along the wall, that "
                    f"leaves the fluid's heat or temperature too uncertain in {named_sets(close)}."
                )
                mend = "Raise the flow, or use a thinner wall or fewer sets."
            notes.check(name, None, detail)
            notes.warn(f"{detail} h and the Nusselt number are left empty there. {mend}")
            return True
        least = int(np.nanargmin(lead_K / needed_K))
        detail = (
            f"The wall is far enough above the fluid to measure h in every set. It is closest in "
            f"set {least + 1}, at {lead_K[least]:.1f} K, where {needed_K[least]:.1f} K is needed."
        )
        notes.check(name, True, detail)
        return True

    def nudged(
        self, readings: Readings, fitted: Fitted, errors: Errors
    ) -> Iterator[tuple[base.Wall, Readings, Fitted]]:
        logged, stated = readings.logged, self.accuracy
        for change in (
            {"power_W": logged["power_W"] * (1 + NUDGE * stated.power_fraction)},
            {"room_C": logged["room_C"] + NUDGE * logged["room_K"]},
        ):
            yield self, replace(readings, logged={**logged, **change}), fitted
        # The fluid's rise depends on its heat capacity just as it does on its flow.
        flow = readings.flow * (1 + NUDGE * errors.heat_capacity_fraction)
        yield self, replace(readings, flow=flow), fitted
        yield replace(self, loss=1 + NUDGE * self._loss_share), readings, fitted
        if readings.exposure.stretches:
            yield replace(self, doubt=NUDGE), readings, fitted
        yield replace(self, drop=1 + NUDGE * _DROP_ERROR), readings, fitted
        if not readings.steady:
            yield replace(self, capacity=1 + NUDGE * _CAPACITY_ERROR), readings, fitted

    def variances(
        self, readings: Readings, solution: Solution, results: Mapping[str, Array], errors: Errors
    ) -> Iterator[tuple[str, Array]]:
        """One set's own error is in its h directly, and in the conduction at both of its ends."""
        if "set_h_W_m2K" not in results:
            return
        tube, rate, wall_C = readings.tube, readings.wall_rate, readings.filled_wall_C
        set_K, span = readings.on_known_rows(errors.set_K), readings.logged["span"]
        moved_W, per_set_K = conduction.along_wall_limit(tube, _slopes(readings), span, set_K)
        noise = np.multiply.outer(rate.noise_gain, rate.row_noise(wall_C))
        seeming = errors.scatter_K * readings.on_known_rows(errors.onset_rate)[:, None]
        stored = tube.set_metal_capacity**2 * ((base.COVERAGE * noise) ** 2 + seeming**2)
        # The rows do not show when between them the power changed.
        stored += (2 * readings.logged["jump_W"][:, None] / tube.sets) ** 2
        own = readings.on_all_rows(moved_W**2 + stored)
        stored = np.nan_to_num(readings.on_all_rows(stored.sum(axis=1)))
        yield from ((name, stored) for name in ("metal_storage", "storage", "total"))
        yield from ((name, np.nan_to_num(own)) for name in ("set_flow", "set_total"))
        yield "set_inner_surface_C", errors.set_K**2

        heat_W, h = results["set_total"], results["set_h_W_m2K"]
        of_heat = ratio(own, heat_W**2)
        # A surface that reads too warm seems to lose heat to its neighbours too, so both lower h.
        both = 2 * per_set_K * errors.set_K**2
        per_K = ratio(h * tube.wetted_area, heat_W)
        of_h = of_heat + (errors.set_K * per_K) ** 2 + ratio(both * per_K, heat_W)
        yield "set_h_W_m2K", h**2 * of_h
        yield "set_nusselt", results["set_nusselt"] ** 2 * (of_h + _PROPERTY_ERROR**2)
        yield "set_reynolds", (_PROPERTY_ERROR * results["set_reynolds"]) ** 2
        yield "set_prandtl", 2 * (_PROPERTY_ERROR * results["set_prandtl"]) ** 2
        of_surface = ratio(errors.set_K, heat_W) ** 2
        yield "resistance_K_W", results["resistance_K_W"] ** 2 * of_heat + of_surface

    def across_K(self, entering_K: Array, leaving_K: Array) -> Array:
        """Under a uniform flux, the wall rises along a set as its fluid does."""
        return (entering_K + leaving_K) / 2

    def gain(self, tube: Tube, flow: float, inlet_C: float) -> float:
        return tube_gain(tube, flow, inlet_C)

    def flaw_causes(self, departures_K: Array, contrast_K: float, rise_K: float) -> list[str]:
        causes = (
            "a higher h (an insert, a bend, boiling), a support or clamp, or a shinier patch",
            "a lower h (a deposit, trapped gas, a dry wall), or a thin place in the wall",
        )
        return [causes[int(departure_K > 0)] for departure_K in departures_K]


def _power(logged: Mapping[str, Any]) -> Array:
    """In W at each row. NaN if the log has neither the power nor both of its factors."""
    if "power_W" in logged:
        return np.asarray(logged["power_W"], dtype=float)
    return np.multiply(logged.get("voltage_V", np.nan), logged.get("current_A", np.nan))


def _heated(readings: Readings) -> Mask:
    """The rows at which the heater is on and the fluid flows."""
    power_W = readings.logged["power_W"]
    return (power_W > _OFF * power_W.max()) & readings.flowing


def _later(readings: Readings, rows: Mask) -> Mask:
    """The later half of those of these rows that are heated, where the wall stores least."""
    rows = rows & _heated(readings)
    return rows & (2 * np.cumsum(rows) > rows.sum())


def _jumps(readings: Readings) -> Array:
    """The power at each known row, less its mean over the rows that give the wall's storage.

    The two must cover the same time, or a switch would put heat into the fluid that the wall took.
    """
    time_s, power_W = map(readings.on_known_rows, (readings.time_s, readings.logged["power_W"]))
    if readings.steady or time_s.size < 2:
        return np.zeros(time_s.size)
    return power_W - readings.wall_rate(running_total(time_s, power_W))


def _slopes(readings: Readings) -> Array:
    """The wall's slope at both ends of every set, at the known rows, in K for each set."""
    return conduction.set_slopes(readings.filled_wall_C) + readings.logged["finer"]


def _convection(tube: Tube, h: Array, mass_flow: Array, fluid_C: Array) -> dict[str, Result]:
    """h and the numbers that go with it, with the properties at each set's mean temperature."""
    fluid, diameter = tube.fluid, tube.hydraulic_diameter
    flux = np.maximum(mass_flow, 0.0)[:, None] / tube.flow_area
    reynolds, prandtl = flux * diameter / fluid.viscosity(fluid_C), fluid.prandtl(fluid_C)
    expected = in_blocks(lambda *both: nusselt_uniform_flux(tube, *both), reynolds, prandtl)
    found = {
        "h_W_m2K": (h, "W/(m2 K)", "Measured heat transfer coefficient"),
        "nusselt": (h * diameter / fluid.conductivity(fluid_C), "1", "Measured Nusselt number"),
        "reynolds": (reynolds, "1", "Reynolds number"),
        "prandtl": (prandtl, "1", "Prandtl number"),
    }
    results = {f"set_{n}": Result(*each, "coil_sets", steady=True) for n, each in found.items()}
    words = "Nusselt number from the correlation for a uniform flux"
    correlated = Result(expected, "1", words, "coil_sets", steady=True, measured=False)
    return results | {"set_nusselt_correlation": correlated}


MODEL = Heater
