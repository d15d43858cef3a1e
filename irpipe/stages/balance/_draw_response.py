"""One draw's steady heat and response times, with a sentence for each thing that it lacks."""

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe.engine.job import Job
from irpipe.stages._shared.draws import Method, SteadyDraw, faces_room
from irpipe.stages._shared.streams import LOGGED, logged_streams, sensor_lags
from irpipe.thermal.exchange import heat_rate_uncertainty, ratio
from irpipe.thermal.response.draws import early_flow_error, flow_variation, supply_step
from irpipe.thermal.response.fit import T99_PER_TAU
from irpipe.thermal.response.rise import Rise, measure_rise, published_rise
from irpipe.thermal.response.sensors import STEADY_FROM_S, capacity_W_K, running_total
from irpipe.thermal.response.steady import LAST_FRACTION, SETTLED, find_steady
from irpipe.thermal.response.times import LEVELS, Crossing, recovered_share
from irpipe.thermal.series import nanmean

DRAW_MINUTES = (2, 5, 8)
# An S-shaped rise, as of two or three equal lags, fits with about 0.9.
_POOR_R2 = 0.8
# A time that is less sure than this share of itself is left empty.
_UNSURE = 0.75
_VARYING_FLOW = 0.1
# An S-shaped rise is this near its end well before the t99 of its first-order fit.
_NEGLIGIBLE = 0.005


@dataclass
class DrawResponse:
    """``figures`` are by their column in draws.csv. One that is absent is empty."""

    figures: dict[str, float] = field(default_factory=dict)
    # Each is a warning, if this is the draw of the summary.
    notes: list[str] = field(default_factory=list)
    settled: bool | None = None
    # The evidence for ``settled``.
    detail: str = ""

    def lacking(self, cause: str, what: str) -> "DrawResponse":
        self.notes.append(f"{cause}, so {what}.")
        self.detail = f"{cause}."
        return self


def respond(one: SteadyDraw, data: xr.Dataset, job: Job, method: Method) -> DrawResponse:
    """What the draw can support, and why it cannot support the rest."""
    found = DrawResponse(_totals(one, data))
    if not one.rows.size:
        what = "there is no steady heat rate and there are no response times"
        return found.lacking("The run ends with no heat rate", what)
    steady, rows = one.heat, one.steady_rows
    _note_rows(found, one, data, job, method)
    is_disturbed = method in ("full", "sensors") and _note_supply(found, one, data)
    stated_kW, offset_kW = _accuracy(one, data, job, method)
    spread_kW = float(np.hypot(stated_kW, steady.uncertainty))
    has_heat = abs(steady.value) > np.hypot(stated_kW, steady.uncertainty * one.is_supported)
    if one.is_supported or not has_heat:
        found.figures |= {"q_steady_kW": steady.value, "q_steady_uncertainty_kW": spread_kW}
        found.figures["steady_from_s"] = float(data["time"][rows[0]])
    if not has_heat:
        return found.lacking(
            "The steady heat rate cannot be told from zero", "there are no response times"
        )

    rise = None
    if one.is_supported and not is_disturbed:
        rise = _rise(found, one, data, job, method, offset_kW)
    _judge(found, one, data)
    if rise is not None and {"t63_s", "t86_s"} <= set(found.figures):
        for minutes in DRAW_MINUTES:
            if found.settled or 60 * minutes <= one.elapsed_s[-1]:
                share = recovered_share(rise.elapsed_s, rise.fraction, 60 * minutes)
                found.figures[f"recovered_share_{minutes}min"] = share
    return found


def _totals(one: SteadyDraw, data: xr.Dataset) -> dict[str, float]:
    time_s, rows = data["time"].values, one.draw.rows
    totals = {"start_s": one.draw.start_s, "duration_s": time_s[rows[-1]] - one.draw.start_s}
    for name in ("flow_lpm", "hot_flow_lpm"):
        if name in data:
            totals[name] = nanmean(data[name].values[one.steady_rows if one.rows.size else rows])
    if one.rows.size:
        heat_kW, elapsed_s = data["total_kW"].values[one.rows], one.elapsed_s
        totals["q_end_kW"] = heat_kW[elapsed_s >= (1 - LAST_FRACTION) * elapsed_s[-1]].mean()
        if one.rows.size > 1:
            totals["heat_kJ"] = running_total(elapsed_s, heat_kW)[-1]
    return {name: float(value) for name, value in totals.items()}


def _note_rows(
    found: DrawResponse, one: SteadyDraw, data: xr.Dataset, job: Job, method: Method
) -> None:
    last_s, end_s = one.elapsed_s[-1], found.figures["duration_s"]
    if one.is_prescribed and method != "published" and one.heat.from_s != _asked_s(job, method):
        found.notes.append(
            f"The draw is measured for {last_s:.0f} s, but steady state is taken from "
            f"{_asked_s(job, method):.0f} s on. Its last tenth is used instead."
        )
    if end_s - last_s > LAST_FRACTION * end_s:
        found.notes.append(
            f"The heat rate is missing after {float(data['time'][one.rows[-1]]):g} s, so the "
            "steady heat rate is taken earlier than the draw's end."
        )


def _note_supply(found: DrawResponse, one: SteadyDraw, data: xr.Dataset) -> bool:
    """Whether an inlet steps during the draw, as when a tank runs out."""
    if "hot_in_C" not in data or "cold_in_C" not in data:
        return False
    span_K = data["hot_in_C"].values[one.rows] - data["cold_in_C"].values[one.rows]
    if np.isnan(at_s := supply_step(one.elapsed_s, span_K)):
        return False
    found.notes.append(
        f"An inlet's temperature steps {at_s:.0f} s into the draw, so the draw has no one steady "
        "state, and no response times. Cut the log there to rate what came before."
    )
    return True


def _accuracy(one: SteadyDraw, data: xr.Dataset, job: Job, method: Method) -> tuple[float, float]:
    """In kW: the instruments' uncertainty of the steady heat rate, and the thermometers' alone."""
    rows, limits = one.steady_rows, job.settings.accuracy.of_stream
    if method == "published" or "cold_in_C" not in data:
        capacity = float(capacity_W_K(nanmean(data["flow_lpm"].values[rows])))
    else:
        logged = data[[name for name in LOGGED if name in data]].isel(time=rows)
        capacity = float(nanmean(logged_streams(logged, job, method)[0].capacity))
    rises_K = [float(ratio(1000 * one.heat.value, capacity)), 0.0]
    stated_kW, offset_kW = heat_rate_uncertainty(capacity, rises_K, *limits) / 1000
    if "total_uncertainty_kW" in data:
        stated_kW = nanmean(data["total_uncertainty_kW"].values[rows])
    return float(np.nan_to_num(stated_kW)), float(np.nan_to_num(offset_kW))


def _rise(
    found: DrawResponse,
    one: SteadyDraw,
    data: xr.Dataset,
    job: Job,
    method: Method,
    offset_kW: float,
) -> Rise | None:
    draw, heat_kW = one.draw, data["total_kW"].values[one.rows]
    if draw.started_by == "change":
        found.notes.append(
            "The draw begins with a change of flow, and not from rest, so it has no response times."
        )
        return None
    if method in ("published", "published-sensors"):
        rise = published_rise(one.elapsed_s, heat_kW / one.heat.value, one.steady_rows.size)
    else:
        # A change of flow that is too small to begin a draw still moves the level being risen to.
        moved = early_flow_error(data["flow_lpm"].values[one.rows], heat_kW / one.heat.value)
        level = replace(one.heat, uncertainty=one.heat.uncertainty + abs(moved * one.heat.value))
        rise = measure_rise(one.elapsed_s, heat_kW, level, draw.start_uncertainty_s, offset_kW)
    unseen = [name for name, at in rise.crossings.items() if np.isnan(at.time_s)]
    if "t86" in unseen and (faces_room(job) or is_one_reading(one, data)):
        # Such a rig is not tested for its response.
        return None

    first_s = float(data["time"][draw.rows[0]])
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
        elapsed_s = data["time"].values[draw.rows] - draw.start_s
        varied = flow_variation(elapsed_s, data["flow_lpm"].values[draw.rows])
        if varied > _VARYING_FLOW and method != "published":
            found.notes.append(
                f"The flow varies by {varied:.0%} during the draw, with no step from one level "
                "to another, so the response times are not those of any one flow."
            )
    if method == "sensors":
        _allow_for_lags(found, one, data, job)
    return rise


def _allow_for_lags(found: DrawResponse, one: SteadyDraw, data: xr.Dataset, job: Job) -> None:
    """Widens each time's limit by the mean delay that the sensors' own lags give the rise."""
    if (lags_s := sensor_lags(job)).any():
        ends_C = np.array([data[f"cold_{end}_C"].values for end in ("in", "out")])
        steady_C = ends_C[:, one.steady_rows].mean(axis=1)
        delay_s = abs(np.diff(lags_s * (steady_C - ends_C[:, one.rows[0]])) / np.diff(steady_C))[0]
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
    elif np.isnan(fit.tau_s):
        found.notes.append(f"The log has too few rows in the rise to fit it, {empty}")
    elif rise.delay_s > max(found.figures["t63_s"] * 0.6, 3 * rise.elapsed_s[0]):
        found.notes.append(
            f"The heat rate does not begin to rise until {rise.delay_s:.3g} s into the draw, and "
            "the response times include that delay. If it is not the exchanger's, set dead_time."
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


def is_one_reading(one: SteadyDraw, data: xr.Dataset) -> bool:
    """Whether the log is one row, or constants, and so cannot show that the rig is steady."""
    names = [name for name in LOGGED if name in data]
    return one.rows.size == 1 or (
        len(names) == 3 and not any(np.ptp(data[n].values) for n in names)
    )


def _judge(found: DrawResponse, one: SteadyDraw, data: xr.Dataset) -> None:
    """Whether the draw settled."""
    if is_one_reading(one, data):
        found.detail = "The sensors give one reading, which is taken as steady."
        return
    to_come, end_s = one.heat.to_come, one.elapsed_s[-1]
    if "metal_storage_kW" in data:
        # The fluid's heat can stand still while the metal's own gives way to the source's.
        both_kW = (data["total_kW"].values + np.nan_to_num(data["metal_storage_kW"].values))[
            one.rows
        ]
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


def _asked_s(job: Job, method: Method) -> float:
    return STEADY_FROM_S if method == "published-sensors" else job.settings.draws.steady_from_s or 0
