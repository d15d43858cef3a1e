"""The steady heat rate, and how fast it is reached."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled, scalar
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.stages._shared.draws import Method, draw_and_steady_rows
from irpipe.stages._shared.exchanger import times
from irpipe.thermal.exchange import heat_rate_uncertainty, ratio
from irpipe.thermal.response.fit import T99_PER_TAU, FirstOrder, fit_first_order, rise
from irpipe.thermal.response.sensors import capacity_W_K
from irpipe.thermal.response.times import (
    LEVELS,
    first_crossing,
    late_drift,
    mean_uncertainty,
    recovered_share,
)

_DRAW_MINUTES = (2, 5, 8)
# A first-order response drifts by this much in its last quarter while it is 1.7 % short.
_SETTLED_DRIFT = 0.03
# The published runs, which are S-shaped, fit with 0.88 or more.
_POOR_R2 = 0.8


@dataclass
class _Response:
    """Each figure stays NaN until it is measured."""

    start_s: float = np.nan
    duration_s: float = np.nan
    steady_kW: float = np.nan
    steady_uncertainty_kW: float = np.nan
    flow_lpm: float = np.nan
    hot_flow_lpm: float = np.nan
    times_s: dict[str, float] = field(default_factory=lambda: dict.fromkeys(LEVELS, np.nan))
    fit: FirstOrder = field(default_factory=FirstOrder)
    shares: dict[int, float] = field(default_factory=lambda: dict.fromkeys(_DRAW_MINUTES, np.nan))


@stage("response", needs=("total_kW", "flow_lpm"), gives=("q_steady_kW", "t63_s", "t86_s", "tau_s"))
def response(data: xr.Dataset, job: Job, *, method: Method = "full") -> xr.Dataset:
    """Steady is the draw's last tenth (full), its last row (published) or 180 s on (sensors)."""
    if job.settings.dead_time is not None and "dead_time_s" not in data:
        job.warn("dead_time is set, but this pipeline does not cut it: the response includes it.")
    found = _measure(data, job, method)
    elapsed = data["time"].values - found.start_s
    during = np.where((elapsed >= 0) & (elapsed <= found.duration_s), elapsed, np.nan)
    fitted = found.steady_kW * rise(during, found.fit.tau_s)
    figures = _figures(found) | ({} if method == "published" else _shares(found))
    figures["fit_kW"] = labelled("time", fitted, "kW", "First-order fit to the heat rate")
    if "hot_flow_lpm" in data:
        hot_flow = scalar(found.hot_flow_lpm, "L/min", "Hot flow at steady state")
        figures["steady_hot_flow_lpm"] = hot_flow
    return data.assign(figures)


def _measure(data: xr.Dataset, job: Job, method: Method) -> _Response:
    time_s, heat = times(data), data["total_kW"].values
    draw, steady = draw_and_steady_rows(data, job, method)
    if draw is None or not steady.size:
        cause = "No water flows in the log" if draw is None else "The run ends with no heat rate"
        job.warn(f"{cause}, so there is no steady heat rate and there are no response times.")
        job.check("Steady state", None, f"{cause}.")
        return _Response()

    stated_kW = _stated_uncertainty(data.isel(time=steady), job)
    scatter_kW = mean_uncertainty(heat[steady])
    found = _Response(
        start_s=draw.start_s,
        duration_s=float(time_s[draw.rows[-1]] - draw.start_s),
        steady_kW=float(heat[steady].mean()),
        steady_uncertainty_kW=float(np.hypot(stated_kW, scatter_kW)),
        flow_lpm=float(data["flow_lpm"][steady].mean()),
    )
    if "hot_flow_lpm" in data:
        found.hot_flow_lpm = float(data["hot_flow_lpm"][steady].mean())
    if abs(found.steady_kW) <= np.fmax(found.steady_uncertainty_kW, scatter_kW):
        job.warn("The steady heat rate cannot be told from zero, so there are no response times.")
        job.check("Steady state", None, "No heat was exchanged.")
        return found
    if found.steady_kW < 0:
        job.warn(
            "The steady heat rate is negative: the water leaves colder than it enters. "
            "If it should be warmed, cold_in_C and cold_out_C are swapped."
        )

    rows = draw.rows[np.isfinite(heat[draw.rows])]
    elapsed, fraction = time_s[rows] - draw.start_s, heat[rows] / found.steady_kW
    found.times_s = _crossings(elapsed, fraction, time_s - draw.start_s, job, method)
    # A rise that the log did not see cannot be fitted or integrated either.
    if np.isfinite(found.times_s["t63"]):
        found.fit = _fit(elapsed, fraction, steady.size, job)
    spell = draw.longest[np.isfinite(heat[draw.longest])]
    began_s = draw.start_s if draw.longest[0] == draw.rows[0] else time_s[draw.longest[0]]
    # The water's heat can stand still while the metal's own gives way to the drain's.
    metal = np.nan_to_num(data["metal_storage_kW"].values) if "metal_storage_kW" in data else 0
    fractions = np.array([heat, heat + metal])[:, spell] / found.steady_kW
    settled = _settled(time_s[spell] - began_s, fractions, found.fit, job)
    if np.isfinite(list(found.times_s.values())).all():
        for minutes in _DRAW_MINUTES:
            if settled or 60 * minutes <= elapsed[-1]:
                found.shares[minutes] = recovered_share(elapsed, fraction, 60 * minutes)
    return found


def _stated_uncertainty(steady: xr.Dataset, job: Job) -> float:
    """The balance's own, or else that of the sensors alone, since nothing is then being stored."""
    if "total_uncertainty_kW" in steady:
        return float(steady["total_uncertainty_kW"].mean())
    stated, capacity = job.settings.accuracy, capacity_W_K(float(steady["flow_lpm"].mean()))
    rise_K = ratio(1000 * float(steady["total_kW"].mean()), capacity)
    return float(heat_rate_uncertainty(capacity, rise_K, *stated.of_stream)) / 1000


def _crossings(
    elapsed: Array, fraction: Array, logged_s: Array, job: Job, method: Method
) -> dict[str, float]:
    times_s, unseen = {}, []
    # Where rows are dense, one noisy row must not count as the crossing.
    dense = elapsed.size > 2 and np.median(np.diff(elapsed)) < 2.5
    for name, level in LEVELS.items():
        at = first_crossing(elapsed, fraction, level, 2 if dense and method != "published" else 1)
        gap_s = at.after_s - at.before_s
        skipped = np.any((logged_s > at.before_s) & (logged_s < at.after_s))
        gap = f"{name} falls in a gap in the heat rate, {at.before_s:g} to {at.after_s:g} s"
        times_s[name] = at.time_s
        if np.isnan(at.time_s):
            unseen.append(name)
        elif gap_s > 2 * at.before_s + 5:
            times_s[name] = np.nan
            job.warn(f"{gap} into the draw, so it and the figures that need it are left empty.")
        elif gap_s > 3 and (skipped or (dense and gap_s > 5)):
            job.warn(f"{gap} into the draw. It is interpolated, and could be anywhere in that gap.")
    if unseen:
        job.warn(
            f"The log does not show the heat rate rising through {LEVELS[unseen[-1]]:.1%} of its "
            f"steady value, so {', '.join(unseen)} and the figures that need the rise are empty."
        )
    return times_s


def _fit(elapsed: Array, fraction: Array, steady_count: int, job: Job) -> FirstOrder:
    fit = fit_first_order(elapsed, fraction, min(steady_count, elapsed.size))
    if np.isnan(fit.tau_s):
        job.warn("The log has too few rows in the rise to fit it, so tau and t99 are left empty.")
    elif fit.r2 < _POOR_R2:
        job.warn(
            f"A first-order rise fits the heat rate poorly (R2 {fit.r2:.2f}), so tau and t99 "
            "say little. Look for a change of flow or a late start."
        )
    return fit


def _settled(elapsed: Array, fractions: Array, fit: FirstOrder, job: Job) -> bool:
    drift = max((late_drift(elapsed, fraction) for fraction in fractions), key=abs)
    end_s, settled = elapsed[-1], False
    if np.isnan(drift):
        detail = "There is only one heat rate"
    elif abs(drift) > _SETTLED_DRIFT:
        way = "rose" if drift > 0 else "fell"
        detail = f"The heat rate still {way} by {abs(drift):.1%} in the last quarter of the draw"
    elif fit.tau_s * T99_PER_TAU > end_s:
        detail = f"The draw ends at {end_s:.0f} s, before its t99"
    else:
        settled = True
        detail = (
            f"The heat rate changed by under {_SETTLED_DRIFT:.0%} in the last quarter of the "
            f"{end_s:.0f} s measured. Figures for longer draws assume that it then stays steady"
        )
    job.check("Steady state", settled, f"{detail}.")
    if not settled:
        job.warn(
            f"The run never settled. {detail}, so the steady heat rate and the response times "
            "are those of an unfinished run, and no figure is given for a longer draw."
        )
    return settled


def _figures(found: _Response) -> dict[str, xr.Variable]:
    tau_s, spread_s = found.fit.tau_s, found.fit.tau_uncertainty_s
    figures = {}
    for stem, unit, value, spread, words in (
        ("q_steady", "kW", found.steady_kW, found.steady_uncertainty_kW, "steady heat rate"),
        ("tau", "s", tau_s, spread_s, "first-order time constant"),
        ("t99", "s", tau_s * T99_PER_TAU, spread_s * T99_PER_TAU, "time to 99 % by the fit"),
    ):
        name = f"{stem}_uncertainty_{unit}"
        figures[f"{stem}_{unit}"] = scalar(
            value, unit, words.capitalize(), headline=unit == "kW", uncertainty=name
        )
        figures[name] = scalar(spread, unit, f"Uncertainty of the {words}")
    for name, time_s in found.times_s.items():
        words = f"Time to {name[1:]} % of steady heat"
        figures[f"{name}_s"] = scalar(time_s, "s", words, headline=True)
    return figures | {
        "fit_r2": scalar(found.fit.r2, "1", "R2 of the first-order fit"),
        "steady_flow_lpm": scalar(found.flow_lpm, "L/min", "Flow at steady state"),
        "draw_start_s": scalar(found.start_s, "s", "Time from which the response is counted"),
        "draw_duration_s": scalar(found.duration_s, "s", "Measured length of the draw"),
    }


def _shares(found: _Response) -> dict[str, xr.Variable]:
    shares = {}
    for minutes, share in found.shares.items():
        words = f"Share of steady heat in a draw of {minutes} minutes"
        if 60 * minutes > found.duration_s:
            words += f" (taken as steady past the {found.duration_s:.0f} s measured)"
        shares[f"recovered_share_{minutes}min"] = scalar(share, "1", words)
    return shares
