"""Which rows of a log are the draw of water, when it began, and which rows are steady."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from irpipe._common.arrays import Array, Indices

# A meter at rest wanders by a few hundredths of a litre a minute.
_LEAST_FLOW_LPM = 0.05
_IDLE_FRACTION = 0.1
# A shorter stop is a dropout of the meter. A longer one lets the exchanger drift towards rest.
_PAUSE_S = 5.0
STEADY_FRACTION = 0.1

# How the start is known: it is the log's time 0; the flow starts within the log; the log's clock
# was started long before its first row, which is at rest; or the log missed the start.
StartedBy = Literal["zero", "flow", "first row", "missed"]


@dataclass(frozen=True)
class Draw:
    start_s: float
    started_by: StartedBy
    # The rows with flow, from the start to the first pause.
    rows: Indices
    # The longest spell of flow. It is ``rows`` unless the flow paused.
    longest: Indices
    pauses: int


def find_draw(time_s: Array, flow_lpm: Array, heat: Array) -> Draw | None:
    """The draw in a log whose times rise, or None if no water flowed.

    ``heat`` is in any unit. Rows whose flow is NaN neither start nor stop a draw.
    """
    spells = _spells(time_s, flow_lpm)
    if not spells:
        return None
    longest = max(spells, key=lambda rows: time_s[rows[-1]] - time_s[rows[0]])
    # A splash while the valves are set is not the start of the test.
    shortest_s = min(float(np.ptp(time_s[longest])) / 10, 10.0)
    spells = [rows for rows in spells if np.ptp(time_s[rows]) >= shortest_s]
    start_s, started_by = _start(time_s, flow_lpm, heat, spells[0])
    if time_s[spells[0][-1]] < start_s:
        start_s = float(time_s[spells[0][0]])
    rows = spells[0][time_s[spells[0]] >= start_s]
    return Draw(start_s, started_by, rows, longest[time_s[longest] >= start_s], len(spells) - 1)


def steady_rows(time_s: Array, heat: Array, draw: Draw, from_s: float | None = None) -> Indices:
    """The rows that stand for steady state, which all have a heat rate.

    They are those from ``from_s`` into the draw, or if there are none, its last tenth. In a
    sparse log that is the last row alone.
    """
    rows = draw.longest[np.isfinite(heat[draw.longest])]
    if not rows.size:
        return rows
    paused = draw.longest[0] != draw.rows[0]
    elapsed = time_s[rows] - (time_s[draw.longest[0]] if paused else draw.start_s)
    if from_s is None or elapsed[-1] < from_s:
        from_s = (1 - STEADY_FRACTION) * elapsed[-1]
    return rows[elapsed >= from_s]


def _spells(time_s: Array, flow_lpm: Array) -> list[Indices]:
    running = flow_lpm[flow_lpm > _LEAST_FLOW_LPM]
    if not running.size:
        return []
    # Weighted by flow, so that neither hours of a wandering idle meter nor one spike decides it.
    ordered = np.sort(running)
    volume = np.cumsum(np.minimum(ordered, ordered[-min(3, ordered.size)]))
    usual = ordered[np.searchsorted(volume, volume[-1] / 2)]
    threshold = max(_IDLE_FRACTION * usual, _LEAST_FLOW_LPM)
    flowing = np.flatnonzero(flow_lpm > threshold)
    idle_so_far = np.cumsum(flow_lpm <= threshold)
    stopped = np.diff(idle_so_far[flowing]) > 0
    breaks = np.flatnonzero(stopped & (np.diff(time_s[flowing]) > _PAUSE_S)) + 1
    return [
        _without_closing(rows, flow_lpm) if idle_so_far[-1] > idle_so_far[rows[-1]] else rows
        for rows in np.split(flowing, breaks)
    ]


def _without_closing(rows: Indices, flow_lpm: Array) -> Indices:
    """Leaves out the last rows, in which the valve was already closing."""
    flow = flow_lpm[rows]
    full = np.flatnonzero(flow >= 0.95 * np.median(flow[flow.size // 2 :]))
    return rows[: full[-1] + 1]


def _start(time_s: Array, flow_lpm: Array, heat: Array, rows: Indices) -> tuple[float, StartedBy]:
    first_s = float(time_s[rows[0]])
    idle = np.flatnonzero(np.isfinite(flow_lpm[: rows[0]]))
    if idle.size:
        idle_s = float(time_s[idle[-1]])
        return (0.0, "zero") if idle_s <= 0 <= first_s else ((idle_s + first_s) / 2, "flow")

    first_s = float(time_s[0])
    size = np.abs(heat[rows])
    size = size[np.isfinite(size)]
    at_rest = not size.size or size[0] <= 0.2 * np.median(size[size.size * 3 // 4 :])
    interval_s = float(time_s[1] - time_s[0]) if time_s.size > 1 else 0.0
    if first_s <= max(2.0, 1.01 * interval_s) and time_s[-1] > 0:
        return 0.0, "zero"
    if at_rest:
        return first_s, "first row"
    return (0.0 if 0 < first_s < time_s[-1] - first_s else first_s), "missed"
