"""Splits a log into draws, at each start, stop and change of flow."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from irpipe._common.arrays import Array, Indices, Mask, runs_of
from irpipe._common.notes import Notes
from irpipe._common.signals import robust_sigma, row_noise, running_median
from irpipe._common.words import when
from irpipe.thermal.flow import TRICKLE, doubtful_zero, is_flowing

# A stop of no more seconds and rows than this is a dropout of the meter, and a flow that does
# not last as many seconds is a splash while the valves are set.
_BRIEF = 5
# A brief reading of this many times the usual flow is a spike of the meter.
_SPIKE = 3
# A heat rate under this share of what it comes to is that of a rig at rest.
_AT_REST = 0.2
# The least relative step in the inlets' difference that is a change of supply.
_SUPPLY_STEP = 0.1
# A level of flow lasts this many rows or more.
_LEAST_ROWS = 3
# Over a stretch of a ramp or of a wave, the standard deviation is 0.29 of the range or more.
_LEVEL_DEVIATION = 0.2

# How the start is known: it is the log's time 0; the flow starts or changes within the log; the
# first row is at rest, at some other time; or the log missed the start.
StartedBy = Literal["zero", "flow", "change", "first row", "missed"]


@dataclass(frozen=True)
class Draw:
    """A stretch of the log at one flow."""

    start_s: float
    started_by: StartedBy
    # Those with flow, from the start.
    rows: Indices
    # How far from ``start_s`` the rows leave room for the start to be.
    start_uncertainty_s: float = 0.0


@dataclass(frozen=True)
class Readings:
    """A log and its heat rates, named as in the results, with NaN where a row has no value.

    Those that may be None are what a rig need not have at all.
    """

    time_s: Array
    flow_lpm: Array
    total_kW: Array
    total_uncertainty_kW: Array
    storage_kW: Array
    cold_in_C: Array
    cold_out_C: Array
    room_C: Array
    hot_in_C: Array | None = None
    hot_out_C: Array | None = None
    hot_flow_lpm: Array | None = None
    metal_storage_kW: Array | None = None
    room_loss_W: Array | None = None


def find_draws(
    time_s: Array,
    flow: Array,
    heat: Array,
    other_flow: Array | None = None,
    least_change: float = 0.05,
) -> list[Draw]:
    """The draws of a log, in order. There are none if nothing flowed.

    Parameters
    ----------
    time_s
        Rising.
    flow, heat
        In any units. Rows whose flow is NaN or a spike neither start nor stop a draw.
    other_flow
        That of the exchanger's other stream, whose steps begin draws too.
    least_change
        The least relative step in a flow that begins a new draw.

    Examples
    --------
    >>> flow = np.repeat([0.0, 12.0, 6.0, 0.0, 9.0], 20)
    >>> [(d.start_s, d.started_by) for d in find_draws(np.arange(100.0), flow, flow)]
    [(19.5, 'flow'), (39.5, 'change'), (79.5, 'flow')]
    """
    flow = np.where(flow_spikes(time_s, flow), np.nan, flow)
    spells = _spells(time_s, flow, heat)
    shortest_s = min(float(np.max([0, *(np.ptp(time_s[rows]) for rows in spells)])) / 10, _BRIEF)
    draws: list[Draw] = []
    for spell in (rows for rows in spells if np.ptp(time_s[rows]) >= shortest_s):
        steps = _levels(time_s, flow, other_flow, spell, least_change, shortest_s)
        draws.append(_started(time_s, flow, heat, steps[0]))
        for before, rows in pairwise(steps):
            # A step up from a dripping valve is a start.
            is_start = np.median(flow[before]) < TRICKLE * np.median(flow[rows])
            draws.append(_between(time_s, before[-1], rows, "flow" if is_start else "change"))
    return draws


def flow_spikes(time_s: Array, flow: Array) -> Mask:
    """The rows at which a running flow leaps far above its usual level, and soon falls back."""
    found = np.zeros(flow.size, dtype=bool)
    for spell in _spells(time_s, flow, np.zeros(flow.size)):
        if spell.size <= _BRIEF:
            continue
        for first, stop in runs_of(flow[spell] > _SPIKE * np.median(flow[spell])):
            rows = spell[first:stop]
            found[rows] = rows.size < _LEAST_ROWS or np.ptp(time_s[rows]) < _BRIEF
    return found


def warn_of_the_meter(time_s: Array, flow_lpm: Array, notes: Notes) -> None:
    """Names the readings that are left out of the draws, though they may be true."""
    if (spikes := flow_spikes(time_s, flow_lpm)).any():
        notes.warn(
            f"The flow leaps to as much as {flow_lpm[spikes].max():.3g} L/min at "
            f"{when(time_s, spikes)}, and falls back. Those rows are left out of the draws and "
            "their steady figures, but not out of balance.csv and its running totals."
        )
    if np.isfinite(level := doubtful_zero(time_s, flow_lpm)):
        notes.warn(
            f"The flow reads about {level:.2g} L/min for much of the log. That is far below the "
            "other readings, so it is taken as what the meter reads at rest. If it is a true flow, "
            "analyse that part of the log on its own."
        )


def after_dead_times(draws: list[Draw], log: Readings, dead_s: float, is_fixed: bool) -> list[Draw]:
    """The first draw's dead time is cut from the log. Later ones from a stop have their own.

    Unless it ``is_fixed``, a dead time is inverse to the flow.
    """
    moved = [replace(d, start_s=0.0, started_by="zero", start_uncertainty_s=0.0) for d in draws[:1]]
    time_s, flow = log.time_s, log.flow_lpm
    for draw in draws[1:]:
        slower = 1 if is_fixed else np.median(flow[draws[0].rows]) / np.median(flow[draw.rows])
        start_s = draw.start_s + float(dead_s * slower)
        if draw.started_by != "change" and start_s < time_s[draw.rows[-1]]:
            draw = replace(draw, start_s=start_s, rows=draw.rows[time_s[draw.rows] >= start_s])
        moved.append(draw)
    return moved


def flow_variation(elapsed_s: Array, flow: Array) -> float:
    """The relative range of a draw's flow once its valve is open, beyond the meter's noise."""
    flow = flow[elapsed_s >= _opening_s(elapsed_s[-1])]
    low, usual, high = np.percentile(running_median(flow, 5), [2, 50, 98])
    return float(max(high - low - 3 * np.nan_to_num(row_noise(flow)), 0) / usual)


def supply_step(elapsed_s: Array, span_K: Array) -> float:
    """When the difference between a draw's inlets steps from one level to another, or NaN."""
    size_K = np.nan_to_num(np.abs(span_K))
    if not (most_K := running_median(size_K, 5).max()) > 0:
        return np.nan
    # Until the supply arrives, both inlets are at rest.
    rows = np.flatnonzero(np.isfinite(span_K))
    rows = rows[rows >= np.argmax(size_K > most_K / 2)]
    shortest_s = max(float(np.ptp(elapsed_s[rows])) / 20, _BRIEF)
    floored_K = np.maximum(size_K[rows], most_K / 4)
    (end, *_), _ = find_plateaus(elapsed_s[rows], floored_K, _SUPPLY_STEP, shortest_s)
    after = np.median(floored_K[end:]) / floored_K[end - 1] if end < rows.size - _BRIEF else 1.0
    return float(elapsed_s[rows[end]]) if abs(np.log(after)) > _SUPPLY_STEP else np.nan


def _opening_s(duration_s: float) -> float:
    """How long into a draw a small change of flow is only its valve being trimmed by hand."""
    return min(20.0, duration_s / 10)


def _spells(time_s: Array, flow: Array, heat: Array) -> list[Indices]:
    """The rows of each unbroken spell of flow."""
    running = is_flowing(time_s, flow)
    rows, idle = np.flatnonzero(running), np.isfinite(flow) & ~running
    if rows.size < 2:
        return [rows] if rows.size else []
    gaps_s, idle_rows = np.diff(time_s[rows]), np.diff(np.cumsum(idle)[rows])
    stopped = (idle_rows > _BRIEF) | ((idle_rows > 0) & (gaps_s > _BRIEF))
    # Some loggers write rows only while there is flow.
    unlogged = gaps_s > np.maximum(10 * running_median(gaps_s, 5), _BRIEF)
    restarted = np.abs(heat[rows[1:]]) < np.abs(heat[rows[:-1]]) / 2
    return np.split(rows, np.flatnonzero(stopped | (unlogged & restarted)) + 1)


def _levels(
    time_s: Array,
    flow: Array,
    other_flow: Array | None,
    spell: Indices,
    least_change: float,
    shortest_s: float,
) -> list[Indices]:
    """A spell's rows, split after each level of either flow. A closing valve is left out."""
    stops, tolerance = find_plateaus(time_s[spell], flow[spell], least_change, shortest_s)
    ends = [spell[end - 1] for end in stops]
    opening = spell[: stops[0]]
    if len(ends) > 1 and np.ptp(time_s[opening]) < _opening_s(float(np.ptp(time_s[spell]))):
        trim = np.median(flow[opening]) / np.median(flow[spell[stops[0] : stops[1]]])
        ends = ends[1:] if abs(np.log(trim)) < 3 * tolerance else ends
    if time_s[spell[-1]] - time_s[ends[-1]] > max(np.ptp(time_s[spell]) / 10, 2 * _BRIEF):
        ends.append(spell[-1])
    spell = spell[spell <= ends[-1]]

    if other_flow is not None and (running := is_flowing(time_s[spell], other_flow[spell])).any():
        # A drain begins to run a little after its tap, which is no change of flow.
        rows = spell[running.argmax() :]
        rows = rows[np.isfinite(other_flow[rows])]
        other = np.maximum(other_flow[rows], other_flow[spell[running]].min() / 2)
        stops, _ = find_plateaus(time_s[rows], other, least_change, shortest_s)
        for end in stops[:-1]:
            if np.abs(time_s[ends] - time_s[rows[end - 1]]).min() > 2 * shortest_s:
                ends.append(rows[end - 1])
    return np.split(spell, np.searchsorted(spell, sorted(ends)[:-1], side="right"))


def _between(time_s: Array, before: int, rows: Indices, started_by: StartedBy) -> Draw:
    before_s, first_s = float(time_s[before]), float(time_s[rows[0]])
    return Draw((before_s + first_s) / 2, started_by, rows, (first_s - before_s) / 2)


def _started(time_s: Array, flow: Array, heat: Array, rows: Indices) -> Draw:
    """The first draw of a spell."""
    size = np.abs(heat[rows])
    size = size[np.isfinite(size)]
    at_rest = not size.size or size[0] <= _AT_REST * np.median(size[size.size * 3 // 4 :])
    earlier = np.flatnonzero(np.isfinite(flow[: rows[0]]))
    first_s = float(time_s[rows[0] if earlier.size else 0])
    interval_s = float(np.ptp(time_s[rows[0] : rows[0] + 2] if earlier.size else time_s[:2]))
    if earlier.size:
        before_s = float(time_s[earlier[-1]])
        if first_s - before_s > 10 * interval_s > 0:
            return Draw(first_s, "first row" if at_rest else "missed", rows, interval_s)
        if before_s <= 0 <= first_s:
            return Draw(0.0, "zero", rows)
        return _between(time_s, earlier[-1], rows, "flow")

    # A logger that is started with the valve writes its first row or two a little after 0.
    if first_s <= 2.01 * interval_s and time_s[rows[-1]] > 0 and (first_s >= 0 or at_rest):
        return Draw(0.0, "zero", rows[time_s[rows] >= 0])
    if at_rest:
        return Draw(first_s, "first row", rows, interval_s)
    return Draw(0.0 if 0 < first_s < time_s[rows[-1]] - first_s else first_s, "missed", rows)


def find_plateaus(
    time_s: Array, flow: Array, least_change: float, shortest_s: float
) -> tuple[list[int], float]:
    """The row after each level of a positive flow that lasts ``shortest_s``, and a tolerance.

    That is the relative change which tells two levels apart. It grows from ``least_change`` until
    the flow is held for most of the time. So noise, pulsation and drift are not steps, while a
    step that stands out from them is.

    >>> find_plateaus(np.arange(60.0), np.repeat([12.0, 16.0, 12.0], 20), 0.05, 5)[0]
    [20, 40, 60]
    """
    logged = np.log(flow)
    smooth = running_median(logged, 2 * _LEAST_ROWS - 1)
    jitter = 2 * np.percentile(np.abs(np.diff(logged)), 75) if flow.size > 1 else 0.0
    tolerance = float(max(np.log1p(least_change), jitter))
    while np.ptp(smooth) > tolerance:
        held = [
            slice(first, end)
            for first, end in pairwise(_stretches(smooth, tolerance))
            if end - first >= _LEAST_ROWS
            and time_s[end - 1] - time_s[first] >= shortest_s
            and smooth[first:end].std() < _LEVEL_DEVIATION * tolerance
        ]
        if sum(np.ptp(time_s[rows]) for rows in held) >= np.ptp(time_s) / 2:
            return _ends(logged, smooth, held, tolerance), tolerance
        tolerance *= 1.5
    return [flow.size], tolerance


def _stretches(values: Array, tolerance: float) -> list[int]:
    """The bounds of successive stretches, each as long as its range stays within tolerance."""
    bounds, low, high = [0], np.inf, -np.inf
    for row, value in enumerate(values.tolist()):
        low, high = min(low, value), max(high, value)
        if high - low > tolerance:
            bounds.append(row)
            low = high = value
    return [*bounds, values.size]


def _ends(logged: Array, smooth: Array, held: list[slice], tolerance: float) -> list[int]:
    """Where each level ends, less the rows in which the valve had begun to turn."""
    levels = np.array([np.median(smooth[rows]) for rows in held])
    steps = np.append(np.abs(np.diff(levels)), np.inf)
    limits = [rows.start for rows in held[1:]] + [logged.size]
    ends = []
    for rows, level, step, limit in zip(held, levels, steps, limits, strict=True):
        if step <= tolerance:
            continue
        # Noise may have cut the last stretch of a level short.
        near = np.abs(smooth[rows.start : limit] - level) <= min(tolerance, step / 2)
        end = rows.start + 1 + int(np.flatnonzero(near)[-1])
        if end < logged.size:
            first = (rows.start + end) // 2
            astray = np.abs(logged[first:end] - np.median(logged[first:end]))
            settled = astray <= 3 * robust_sigma(astray)
            end = first + 1 + int(np.flatnonzero(settled)[-1])
        ends.append(end)
    return ends
