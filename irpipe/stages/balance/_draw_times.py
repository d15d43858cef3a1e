"""One draw's response times, with a sentence for each that it lacks."""

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe.engine.job import Job
from irpipe.stages._shared.draws import Method, SteadyDraw
from irpipe.stages._shared.rig import session_wall
from irpipe.stages._shared.streams import LOGGED, sensor_lags
from irpipe.thermal.response.draws import early_flow_error, flow_variation
from irpipe.thermal.response.rise import (
    LEVELS,
    T99_PER_TAU,
    Crossing,
    Rise,
    measure_rise,
    published_rise,
)

# An S-shaped rise, as of two or three equal lags, fits with about 0.9.
_POOR_R2 = 0.8
# A time that is less sure than this share of itself is left empty.
_UNSURE = 0.75
_VARYING_FLOW = 0.1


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


def add_times(
    found: DrawResponse,
    one: SteadyDraw,
    data: xr.Dataset,
    job: Job,
    method: Method,
    offset_kW: float,
) -> Rise | None:
    """Adds the times to ``found``. ``offset_kW`` is the 95 % limit of the heat rate's zero."""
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
    if "t86" in unseen and (not session_wall(job).has_other_stream or is_one_reading(one, data)):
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


def is_one_reading(one: SteadyDraw, data: xr.Dataset) -> bool:
    """Whether the log is one row, or constants, and so cannot show that the rig is steady."""
    names = [name for name in LOGGED if name in data]
    return one.rows.size == 1 or (
        len(names) == 3 and not any(np.ptp(data[n].values) for n in names)
    )
