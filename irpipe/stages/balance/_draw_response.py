"""One draw's steady heat, and whether it settled, with a sentence for each thing that it lacks."""

import numpy as np
import xarray as xr

from irpipe._common.signals import nanmean
from irpipe.engine.job import Job
from irpipe.stages._shared.draws import Method, SteadyDraw
from irpipe.stages._shared.streams import LOGGED, logged_streams
from irpipe.stages.balance._draw_times import DrawResponse, add_times, is_one_reading
from irpipe.thermal.exchange import heat_rate_uncertainty, ratio
from irpipe.thermal.response.draws import supply_step
from irpipe.thermal.response.rise import recovered_share
from irpipe.thermal.response.sensors import STEADY_FROM_S, capacity_W_K
from irpipe.thermal.response.steady import LAST_FRACTION, SETTLED, find_steady
from irpipe.thermal.series import running_total

DRAW_MINUTES = (2, 5, 8)
# An S-shaped rise is this near its end well before the t99 of its first-order fit.
_NEGLIGIBLE = 0.005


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
        rise = add_times(found, one, data, job, method, offset_kW)
    _judge(found, one, data)
    if rise is not None and not rise.overshoot and {"t63_s", "t86_s"} <= set(found.figures):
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
        f"An inlet's temperature steps {at_s:.0f} s into the draw, so there are no response "
        "times, and any steady figures are of what came after. Cut the log there to rate what "
        "came before."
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
