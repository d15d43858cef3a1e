"""A draw's steady heat, its response times and whether it settled, and why any is left empty."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from irpipe._common.arrays import Array
from irpipe._common.notes import Notes
from irpipe._common.signals import nanmean
from irpipe.thermal.exchange import heat_rate_uncertainty, ratio
from irpipe.thermal.response.draws import Readings, flow_variation, supply_step
from irpipe.thermal.response.rise import LEVELS, T99_PER_TAU, Crossing, Rise, measure_rise
from irpipe.thermal.response.steady import LAST_FRACTION, SETTLED, Draws, SteadyDraw, find_steady
from irpipe.thermal.series import running_total

# The length in minutes of the draw that each recovered share is of.
SHARES = {f"recovered_share_{minutes}min": minutes for minutes in (2, 5, 8)}
# An S-shaped rise is this near its end well before the t99 of its first-order fit.
_NEGLIGIBLE = 0.005
# An S-shaped rise, as of two or three equal lags, fits with about 0.9.
_POOR_R2 = 0.8
# A time that is less sure than this share of itself is left empty.
_UNSURE = 0.75
_VARYING_FLOW = 0.1
_NOTHING = "there is no steady heat rate and there are no response times"


@dataclass
class DrawResponse:
    """``figures`` are by their column in draws.csv. One that is absent is empty."""

    figures: dict[str, float] = field(default_factory=dict)
    started_by: str = ""
    # Each is a warning, if this is the draw of the summary.
    notes: list[str] = field(default_factory=list)
    settled: bool | None = None
    # The evidence for ``settled``.
    detail: str = ""

    def lacking(self, cause: str, what: str) -> "DrawResponse":
        self.notes.append(f"{cause}, so {what}.")
        self.detail = f"{cause}."
        return self

    def in_words(self) -> dict[str, str]:
        """The columns of draws.csv that are not numbers."""
        settled = {True: "yes", False: "no", None: "not checked"}[self.settled]
        return {"started_by": self.started_by, "settled": settled, "note": " ".join(self.notes)}


@dataclass(frozen=True)
class Method:
    """How a log's draws are measured."""

    # The fluid's mass flow times its specific heat at each row, in W/K.
    capacity: Array
    # The limits of a thermometer, and the shares of a flow and of a heat capacity.
    accuracy: tuple[float, float, float]
    # A tube in a room is not tested for its response, so nothing is said if it shows none.
    expects_rise: bool = True
    # Of the inlet's and the outlet's sensors, where the heat rate is as they alone show it.
    lags_s: Array | None = None
    rise: Callable[[SteadyDraw, Readings, float], Rise] = measure_rise
    # Whether to look for a step at an inlet, and for a flow that varies.
    watches_supply: bool = True
    watches_flow: bool = True
    # In words, what begins a new draw when it changes.
    driver: str = "flow"
    # A sentence to state as an assumption, where the method itself fixes the steady rows.
    steady_rule: str = ""


def respond(one: SteadyDraw, log: Readings, method: Method) -> DrawResponse:
    """What the draw can support, and why it cannot support the rest."""
    found = DrawResponse(_totals(one, log), one.draw.started_by)
    if not one.rows.size:
        return found.lacking("The run ends with no heat rate", _NOTHING)
    steady, rows = one.heat, one.steady_rows
    _note_rows(found, one, log)
    is_disturbed = method.watches_supply and _note_supply(found, one, log)
    stated_kW, offset_kW = _accuracy(one, log, method)
    spread_kW = float(np.hypot(stated_kW, steady.uncertainty))
    has_heat = abs(steady.value) > np.hypot(stated_kW, steady.uncertainty * one.is_supported)
    if one.is_supported or not has_heat:
        found.figures |= {"q_steady_kW": steady.value, "q_steady_uncertainty_kW": spread_kW}
        found.figures["steady_from_s"] = float(log.time_s[rows[0]])
    if not has_heat:
        return found.lacking(
            "The steady heat rate cannot be told from zero", "there are no response times"
        )

    rise = None
    if one.is_supported and not is_disturbed:
        rise = _add_times(found, one, log, method, offset_kW)
    _judge(found, one, log)
    if rise is not None and not rise.overshoot and {"t63_s", "t86_s"} <= set(found.figures):
        for name, minutes in SHARES.items():
            if found.settled or 60 * minutes <= one.elapsed_s[-1]:
                found.figures[name] = rise.recovered_share(60 * minutes)
    return found


def summarise(
    found: list[DrawResponse], draws: Draws, log: Readings, method: Method, notes: Notes
) -> dict[str, float]:
    """The figures of the summary's draw. Gives its warnings, its check and what it rests on."""
    chosen = (
        found[draws.main] if found else DrawResponse().lacking("Nothing flows in the log", _NOTHING)
    )
    for note in chosen.notes:
        notes.warn(note)
    notes.check("Steady state", chosen.settled, chosen.detail)
    if found and (one := draws.each[draws.main]).rows.size:
        if _is_one_reading(one, log):
            notes.assume("The rig is steady, which one reading cannot show.", "log.path")
        elif method.steady_rule:
            notes.assume(method.steady_rule, "pipeline")
        _warn_of_the_sign(one, chosen, log, notes)
    if len(found) > 1:
        notes.warn(
            f"The log holds {len(found)} draws, since the {method.driver} stops or changes. "
            f"The summary is of draw {draws.main + 1}, at {chosen.figures['flow_lpm']:.3g} L/min "
            f"from {chosen.figures['start_s']:g} s. draws.csv has each, and draws.summary chooses."
        )
    return chosen.figures


def lags_in_words(lags_s: Array) -> str:
    """How the inlet's and the outlet's sensors bear on the response times."""
    if not lags_s.any():
        return "The sensors have no lag. Any that they do have is in the response times."
    return (
        f"The inlet and outlet sensors lag by {lags_s[0]:g} and {lags_s[1]:g} s. The heat rate "
        "and the times are as they show them, with uncertainties that allow for that."
    )


def fitted_heat(found: list[DrawResponse], time_s: Array) -> Array:
    """The first-order fit in kW at each row, or NaN outside the draws that have one."""
    fitted = np.full(time_s.size, np.nan)
    for figures in (one.figures for one in found if "tau_s" in one.figures):
        elapsed_s = time_s - figures["start_s"]
        rows = (elapsed_s >= 0) & (elapsed_s <= figures["duration_s"])
        fitted[rows] = -figures["q_steady_kW"] * np.expm1(-elapsed_s[rows] / figures["tau_s"])
    return fitted


def _warn_of_the_sign(one: SteadyDraw, found: DrawResponse, log: Readings, notes: Notes) -> None:
    heat_kW, spread_kW = (found.figures.get(f"q_steady_{k}", 0) for k in ("kW", "uncertainty_kW"))
    if log.hot_in_C is None or not abs(heat_kW) > spread_kW:
        return
    if heat_kW * nanmean((log.hot_in_C - log.cold_in_C)[one.steady_rows]) < 0:
        sign, way = ("negative", "warmer") if heat_kW < 0 else ("positive", "colder")
        notes.warn(
            f"The steady heat rate is {sign}, although hot_in_C is {way} than cold_in_C. "
            "cold_in_C and cold_out_C may be swapped."
        )


def _is_one_reading(one: SteadyDraw, log: Readings) -> bool:
    """Whether the log is one row, or constants, and so cannot show that the rig is steady."""
    return one.rows.size == 1 or not any(map(np.ptp, (log.cold_in_C, log.cold_out_C, log.flow_lpm)))


def _totals(one: SteadyDraw, log: Readings) -> dict[str, float]:
    time_s, rows = log.time_s, one.draw.rows
    totals = {"start_s": one.draw.start_s, "duration_s": time_s[rows[-1]] - one.draw.start_s}
    for name, flow in (("flow_lpm", log.flow_lpm), ("hot_flow_lpm", log.hot_flow_lpm)):
        if flow is not None:
            totals[name] = nanmean(flow[one.steady_rows if one.rows.size else rows])
    if one.rows.size:
        heat_kW, elapsed_s = log.total_kW[one.rows], one.elapsed_s
        totals["q_end_kW"] = heat_kW[elapsed_s >= (1 - LAST_FRACTION) * elapsed_s[-1]].mean()
        if one.rows.size > 1:
            totals["heat_kJ"] = running_total(elapsed_s, heat_kW)[-1]
    return {name: float(value) for name, value in totals.items()}


def _note_rows(found: DrawResponse, one: SteadyDraw, log: Readings) -> None:
    last_s, end_s = one.elapsed_s[-1], found.figures["duration_s"]
    if one.asked_s not in (None, one.heat.from_s):
        found.notes.append(
            f"The draw is measured for {last_s:.0f} s, but steady state is taken from "
            f"{one.asked_s:.0f} s on. Its last tenth is used instead."
        )
    if end_s - last_s > LAST_FRACTION * end_s:
        found.notes.append(
            f"The heat rate is missing after {log.time_s[one.rows[-1]]:g} s, so the "
            "steady heat rate is taken earlier than the draw's end."
        )


def _note_supply(found: DrawResponse, one: SteadyDraw, log: Readings) -> bool:
    """Whether an inlet steps during the draw, as when a tank runs out."""
    if log.hot_in_C is None:
        return False
    span_K = log.hot_in_C[one.rows] - log.cold_in_C[one.rows]
    if np.isnan(at_s := supply_step(one.elapsed_s, span_K)):
        return False
    found.notes.append(
        f"An inlet's temperature steps {at_s:.0f} s into the draw, so there are no response "
        "times, and any steady figures are of what came after. Cut the log there to rate what "
        "came before."
    )
    return True


def _accuracy(one: SteadyDraw, log: Readings, method: Method) -> tuple[float, float]:
    """In kW: the instruments' uncertainty of the steady heat rate, and the thermometers' alone."""
    capacity = float(nanmean(method.capacity[one.steady_rows]))
    rises_K = [float(ratio(1000 * one.heat.value, capacity)), 0.0]
    stated_kW, offset_kW = heat_rate_uncertainty(capacity, rises_K, *method.accuracy) / 1000
    if np.isfinite(known_kW := nanmean(log.total_uncertainty_kW[one.steady_rows])):
        stated_kW = known_kW
    return float(np.nan_to_num(stated_kW)), float(np.nan_to_num(offset_kW))


def _judge(found: DrawResponse, one: SteadyDraw, log: Readings) -> None:
    """Whether the draw settled."""
    if _is_one_reading(one, log):
        found.detail = "The sensors give one reading, which is taken as steady."
        return
    to_come, end_s = one.heat.to_come, one.elapsed_s[-1]
    if log.metal_storage_kW is not None:
        # The fluid's heat can stand still while the metal's own gives way to the source's.
        both_kW = (log.total_kW + np.nan_to_num(log.metal_storage_kW))[one.rows]
        to_come = max(to_come, find_steady(one.elapsed_s, both_kW).to_come, key=abs)
    share, unsure = to_come / one.heat.value, abs(one.heat.uncertainty / one.heat.value)
    found.settled = False
    if abs(share) > SETTLED:
        what = "difference between the inlets" if one.supply_moves else "heat rate"
        detail = f"The {what} is still {'rising' if share > 0 else 'falling'} at {end_s:.0f} s"
        detail += f", with about {abs(share):.0%} to come" if abs(share) < 0.5 else ""
    elif found.figures.get("t99_s", 0) > end_s and abs(share) > _NEGLIGIBLE:
        detail = f"The draw ends at {end_s:.0f} s, before its t99"
    elif unsure > 2 * SETTLED:
        found.settled = None
        cause = f"The heat rate swings or scatters so much that its mean is ± {unsure:.0%}"
        found.lacking(cause, "the run may not have settled")
        return
    else:
        found.settled = True
        found.detail = (
            f"The heat rate is steady from {one.heat.from_s:.0f} s to the {end_s:.0f} s measured, "
            f"with under {max(abs(share), 0.001):.1%} to come."
        )
        return
    found.detail = f"{detail}."
    if not one.is_supported:
        result = "the steady heat rate and the response times are left empty"
    else:
        result = "the steady heat rate and the response times are estimates from an unfinished run"
    found.notes.append(f"The run never settled. {detail}, so {result}.")


def _add_times(
    found: DrawResponse, one: SteadyDraw, log: Readings, method: Method, offset_kW: float
) -> Rise | None:
    """Adds the times to ``found``, and gives the rise that they come from."""
    draw = one.draw
    if draw.started_by == "change":
        found.notes.append(
            f"The draw begins with a change of {method.driver}, and not from rest, so it has no "
            "response times."
        )
        return None
    rise = method.rise(one, log, offset_kW)
    unseen = [name for name, at in rise.crossings.items() if np.isnan(at.time_s)]
    if "t86" in unseen and (not method.expects_rise or _is_one_reading(one, log)):
        return None

    first_s = float(log.time_s[draw.rows[0]])
    if draw.started_by == "first row":
        found.notes.append(
            f"The draw's first row, at {first_s:g} s, has the fluid already flowing, so response "
            "times are counted from that row and not from time 0."
        )
    if draw.started_by == "missed" and "t86" not in unseen:
        found.notes.append(
            f"The draw's first row, at {first_s:g} s, has heat already being exchanged, so the log "
            f"missed the start of the draw. Response times are counted from {draw.start_s:g} s."
        )
    if unseen:
        found.notes.append(
            f"The log does not show the heat rate rising through {LEVELS[unseen[-1]]:.1%} of its "
            f"steady value, so {', '.join(unseen)} and the figures that need the rise are empty."
        )
    for name, at in rise.crossings.items():
        if name not in unseen:
            _add_crossing(found, name, at, rise.elapsed_s)
    if "t63_s" in found.figures:
        _add_fit(found, rise, abs(one.heat.scatter / one.heat.value))
        elapsed_s = log.time_s[draw.rows] - draw.start_s
        varied = flow_variation(elapsed_s, log.flow_lpm[draw.rows])
        if varied > _VARYING_FLOW and method.watches_flow:
            found.notes.append(
                f"The flow varies by {varied:.0%} during the draw, with no step from one level "
                "to another, so the response times are not those of any one flow."
            )
    if method.lags_s is not None and method.lags_s.any():
        _allow_for_lags(found, one, log, method.lags_s)
    return rise


def _allow_for_lags(found: DrawResponse, one: SteadyDraw, log: Readings, lags_s: Array) -> None:
    """Widens each time's limit by the mean delay that the sensors' own lags give the rise."""
    ends_C = np.array([log.cold_in_C[one.rows], log.cold_out_C[one.rows]])
    steady_C = ends_C[:, one.elapsed_s >= one.heat.from_s].mean(axis=1)
    delay_s = abs(np.diff(lags_s * (steady_C - ends_C[:, 0])) / np.diff(steady_C))[0]
    # The late part of a rise is delayed most: by half as much again, for two equal lags.
    for name, factor in (("t63", 1.2), ("t86", 1.5), ("tau", 1.2), ("t99", 1.2 * T99_PER_TAU)):
        if f"{name}_s" in found.figures:
            found.figures[f"{name}_uncertainty_s"] += factor * delay_s


def _add_crossing(found: DrawResponse, name: str, at: Crossing, elapsed_s: Array) -> None:
    gap_s, steps_s = at.after_s - at.before_s, np.diff(elapsed_s[elapsed_s <= at.before_s])
    is_gap = steps_s.size > 0 and gap_s > 3.01 * steps_s[-1]
    gap = (
        f"{name} falls in a gap in the heat rate, {at.before_s:g} to {at.after_s:g} s into the draw"
    )
    if at.uncertainty_s > _UNSURE * at.time_s:
        cause = gap if is_gap else f"The log is too sparse, noisy or short to place {name}"
        found.notes.append(f"{cause}, so it and the figures that need it are left empty.")
        return
    if is_gap:
        found.notes.append(f"{gap}. It is interpolated, and could be anywhere in that gap.")
    found.figures |= {f"{name}_s": at.time_s, f"{name}_uncertainty_s": at.uncertainty_s}


def _add_fit(found: DrawResponse, rise: Rise, scatter: float) -> None:
    fit, empty = rise.fit, "so tau and t99 are left empty."
    if rise.warm_start:
        found.notes.append(
            f"The heat rate begins at {rise.warm_start:.0%} of its steady value, and not from "
            f"rest. The response times are those of that warm start, {empty}"
        )
    elif rise.overshoot:
        found.notes.append(
            f"The heat rate overshoots its steady value by {rise.overshoot:.0%}, as when a wall "
            f"stores heat. t63 and t86 are its first crossings, and not when it settles, {empty}"
        )
    elif np.isnan(fit.tau_s):
        found.notes.append(f"The log has too few rows in the rise to fit it, {empty}")
    elif rise.delay_s > max(found.figures["t63_s"] * 0.6, 3 * rise.elapsed_s[0]):
        found.notes.append(
            f"The heat rate does not begin to rise until {rise.delay_s:.3g} s into the draw, and "
            "the response times include that delay. If it is the supply's, count the log's time "
            "from the front, or in the sensors pipeline set dead_time."
        )
    elif fit.r2 < _POOR_R2 and (1 - fit.r2) * rise.fraction.var() > 2 * scatter**2:
        found.notes.append(
            f"A first-order rise fits the heat rate poorly (R2 {fit.r2:.2f}), so tau and t99 "
            "say little. Look for an overshoot, a change at an inlet or a late start."
        )
    found.figures["fit_r2"] = fit.r2
    for name, factor in (("tau", 1.0), ("t99", T99_PER_TAU)):
        found.figures[f"{name}_s"] = factor * fit.tau_s
        found.figures[f"{name}_uncertainty_s"] = factor * fit.tau_uncertainty_s
