"""The draws in a session's log, each with its steady state, and the one that the summary is of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Indices
from irpipe._common.labels import labelled
from irpipe._common.signals import resolution
from irpipe._common.words import counted
from irpipe.engine.job import Job
from irpipe.stages._shared.rig import session_wall
from irpipe.thermal.exchange import ratio
from irpipe.thermal.response.draws import Draw, find_draws
from irpipe.thermal.response.sensors import STEADY_FROM_S
from irpipe.thermal.response.steady import SETTLED, UNSUPPORTED, Steady, find_steady, steady_mean

# The first two find steady state from the data, and are the same.
Method = Literal["full", "sensors", "published", "published-sensors"]


@dataclass(frozen=True)
class SteadyDraw:
    """A draw, and the steady state of its heat rate in kW."""

    draw: Draw
    # The rows that have a heat rate, and their times from the draw's start.
    rows: Indices
    elapsed_s: Array
    heat: Steady
    # Whether the steady rows were prescribed, and not found.
    is_prescribed: bool
    # Whether it is the inlets, more than the heat rate, that show what is still to come.
    supply_moves: bool = False

    @property
    def steady_rows(self) -> Indices:
        return self.rows[self.elapsed_s >= self.heat.from_s]

    @property
    def is_supported(self) -> bool:
        """Whether the draw comes near enough to steady state for its figures to be given."""
        return self.rows.size > 0 and (self.is_prescribed or self.heat.within(UNSUPPORTED))


def session_draws(data: xr.Dataset, job: Job, method: Method) -> tuple[list[SteadyDraw], int]:
    """Every draw, and the index of the one that the summary describes. Empty with no flow."""
    time_s, heat_kW = data["time"].values.astype(float), data["total_kW"].values
    # Several stages ask, and a log of a day may hold a hundred draws to fit.
    found, key = job.once(_found), (method, time_s.tobytes(), heat_kW.tobytes())
    if key not in found:
        found[key] = _steady_draws(time_s, heat_kW, data, job, method)
    each = found[key]
    return each, _summarised(each, heat_kW, job) if each and method != "published" else 0


def _found(job: Job) -> dict[tuple[str, bytes, bytes], list[SteadyDraw]]:
    return {}


def _steady_draws(
    time_s: Array, heat_kW: Array, data: xr.Dataset, job: Job, method: Method
) -> list[SteadyDraw]:
    draws = logged_draws(data, job, heat_kW, method)
    if method == "published":
        return _as_published(draws, time_s, heat_kW, job)
    if "log_time_s" in data:
        draws = _after_dead_times(draws, data, job)
    from_s = STEADY_FROM_S if method == "published-sensors" else job.settings.draws.steady_from_s
    each = [_with_steady(draw, time_s, heat_kW, from_s) for draw in draws]
    if from_s is not None or not {"cold_in_C", "cold_out_C"} <= set(data):
        return each
    inlet_C, outlet_C = data["cold_in_C"].values, data["cold_out_C"].values
    each = [_with_rounding(one, inlet_C, outlet_C) for one in each]
    if "hot_in_C" in data and session_wall(job).has_other_stream:
        each = [_with_supply(one, data["hot_in_C"].values - inlet_C) for one in each]
    return each


def draw_and_steady_rows(data: xr.Dataset, job: Job, method: Method) -> tuple[Draw | None, Indices]:
    """The draw that the summary describes, and its steady rows, which all have a heat rate."""
    each, main = session_draws(data, job, method)
    return (each[main].draw, each[main].steady_rows) if each else (None, np.arange(0))


def logged_draws(data: xr.Dataset, job: Job, heat: Array, method: Method = "full") -> list[Draw]:
    """The draws by the log's flows. ``heat`` is in any unit."""
    other = data["hot_flow_lpm"].values if "hot_flow_lpm" in data else None
    given = () if method == "published" else (job.settings.draws.flow_change_fraction,)
    return find_draws(
        data["time"].values.astype(float), data["flow_lpm"].values, heat, other, *given
    )


def draws_table(
    columns: Mapping[str, tuple[Sequence[float | str], str, str]],
) -> dict[str, xr.Variable]:
    """Columns of draws.csv, from each one's values, unit and name in words."""
    table = {}
    for name, (values, unit, words) in columns.items():
        spreads = [
            key for key in columns if key != name and key.replace("_uncertainty", "") == name
        ]
        spread = f"draws_{spreads[0]}" if spreads else None
        table[f"draws_{name}"] = labelled(
            "draw", np.array(values), unit, words, table="draws", column=name, uncertainty=spread
        )
    numbers = np.arange(1, len(values) + 1)
    return table | {"draw": labelled("draw", numbers, "1", "Draw")}


def _with_steady(draw: Draw, time_s: Array, heat_kW: Array, from_s: float | None) -> SteadyDraw:
    rows = draw.rows[np.isfinite(heat_kW[draw.rows])]
    elapsed_s, heat = time_s[rows] - draw.start_s, Steady()
    if rows.size and from_s is None:
        heat = find_steady(elapsed_s, heat_kW[rows])
    elif rows.size and from_s is not None:
        heat = steady_mean(elapsed_s, heat_kW[rows], from_s)
    return SteadyDraw(draw, rows, elapsed_s, heat, from_s is not None)


def _with_rounding(one: SteadyDraw, inlet_C: Array, outlet_C: Array) -> SteadyDraw:
    """A logger that rounds, with no noise to dither it, shows less scatter than it has error."""
    rise_K = (outlet_C - inlet_C)[one.steady_rows]
    if not rise_K.size or not rise_K.mean():
        return one
    step_K = np.hypot(resolution(inlet_C[one.rows]), resolution(outlet_C[one.rows]))
    rounding_kW = float(abs(one.heat.value / rise_K.mean()) * step_K / np.sqrt(12))
    if not rounding_kW > one.heat.scatter:
        return one
    # 95 % of a uniform error is within 1.65 of its standard deviation.
    spread_kW = float(np.hypot(one.heat.uncertainty, 1.65 * rounding_kW))
    return replace(one, heat=replace(one.heat, scatter=rounding_kW, uncertainty=spread_kW))


def _with_supply(one: SteadyDraw, span_K: Array) -> SteadyDraw:
    """Stored heat can hold a heat rate level while the inlets that drive it are still moving."""
    known = np.isfinite(span_K[one.rows])
    if not known[-(one.rows.size // 10 + 1) :].any():
        return one
    span = find_steady(one.elapsed_s[known], span_K[one.rows[known]])
    to_come = float(one.heat.value * ratio(span.to_come, span.value))
    # In a rig that stores little the two go together, and the heat rate has said it already.
    if not abs(to_come) > 1.2 * abs(one.heat.to_come):
        return one
    spread_kW = float(np.sqrt(one.heat.uncertainty**2 + to_come**2 - one.heat.to_come**2))
    heat = replace(one.heat, to_come=to_come, uncertainty=spread_kW)
    return replace(one, heat=heat, supply_moves=True)


def _as_published(draws: list[Draw], time_s: Array, heat_kW: Array, job: Job) -> list[SteadyDraw]:
    if not draws:
        return []
    if len(draws) > 1 or draws[0].started_by == "flow" or draws[0].rows[-1] < time_s.size - 1:
        job.warn(
            "Water does not flow at every instant, or not at one rate. The published method still "
            "counts from time 0 and takes the last instant as steady, so its response may mean "
            "nothing."
        )
    whole = Draw(0.0, "zero", np.arange(time_s.size))
    known_kW = heat_kW if np.isfinite(heat_kW[-1]) else heat_kW * np.nan
    return [_with_steady(whole, time_s, known_kW, time_s[-1])]


def _after_dead_times(draws: list[Draw], data: xr.Dataset, job: Job) -> list[Draw]:
    """The first draw's dead time is cut from the log. Later ones from a stop have their own."""
    if not draws:
        return draws
    time_s, flow = data["time"].values, data["flow_lpm"].values
    is_fixed = isinstance(getattr(job.settings.dead_time, "seconds", None), float)
    moved = [replace(draws[0], start_s=0.0, started_by="zero", start_uncertainty_s=0.0)]
    for draw in draws[1:]:
        slower = 1 if is_fixed else np.median(flow[draws[0].rows]) / np.median(flow[draw.rows])
        start_s = draw.start_s + float(data["dead_time_s"] * slower)
        if draw.started_by != "change" and start_s < time_s[draw.rows[-1]]:
            draw = replace(draw, start_s=start_s, rows=draw.rows[time_s[draw.rows] >= start_s])
        moved.append(draw)
    return moved


def _summarised(each: list[SteadyDraw], heat_kW: Array, job: Job) -> int:
    """The first draw that rises from rest and settles, or else the nearest to that."""
    if (given := job.settings.draws.summary) is not None:
        if given > len(each):
            raise job.refusal(
                f"draws.summary is {given}, but the log has {counted(len(each), 'draw')}."
            )
        return given - 1
    sizes = np.nan_to_num([abs(one.heat.value) for one in each])

    def merit(number: int) -> tuple[float, ...]:
        one = each[number]
        if not one.rows.size:
            return (-1,)
        settled = one.heat.within(SETTLED) and one.rows.size > 2
        rises = one.draw.started_by != "change" and abs(heat_kW[one.rows[0]]) < sizes[number] / 2
        # A flush at room temperature is a draw too, but not the test.
        has_heat = sizes[number] > sizes.max() / 20
        return has_heat, settled, one.is_supported, rises, 0 if settled else one.rows.size

    return max(range(len(each)), key=merit)
