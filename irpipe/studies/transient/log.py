"""What drives the model, from a log or a table of draws. A fit and a simulation read it alike."""

from dataclasses import replace

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled
from irpipe._common.signals import median
from irpipe.engine.job import Job
from irpipe.readers.logs.coil import coil_fields
from irpipe.readers.logs.dataset import coil_log, describe_log
from irpipe.readers.logs.fields import Field, Hints, Warn, candidates, named_column
from irpipe.readers.logs.values import LogFile
from irpipe.readers.tables.table import Column, Table, holds_times
from irpipe.readers.times import DAY_S, find_epoch, iso_stamps
from irpipe.readers.units import measures, unit_named
from irpipe.stages._shared.log import session_log_file
from irpipe.stages._shared.rig import session_fluid
from irpipe.studies.transient.unit import Inlets, heat_capacities
from irpipe.thermal.exchange import M3_S_PER_LPM

_USUAL_ROOM_C = 20.0
# Inlets that are nearer than this have not yet been flushed, and so show the unit's temperature.
_UNFLUSHED_K = 3.0

_DURATION = Field(
    "duration_s", "Duration", "time", "s", "(draw)?(duration|length)", True, limits=(0, 1e9)
)
_START = "(draw)?(start|begin)(time|date)?"
_ANY_START = f"{_START}|time|timestamp|date(time)?"
# Read as seconds, a spreadsheet's dates put the draws closer than this share of their length.
_CROWDED = 0.1
_STREAMS = ("cold_in_C", "hot_in_C", "flow_lpm")


def has(data: xr.Dataset, name: str) -> bool:
    return name in data and bool(np.isfinite(data[name].values).any())


def initial_temperature(data: xr.Dataset, job: Job) -> float | None:
    """The unit's temperature at the first row, or None for steady state."""
    if (given := job.settings.initial_C) is not None:
        return None if given == "steady" else float(given)
    first = {
        name: float(data[name][0]) if name in data else np.nan
        for name in ("cold_out_C", "room_C", "cold_in_C", "hot_in_C")
    }
    unflushed = abs(first["hot_in_C"] - first["cold_in_C"]) < _UNFLUSHED_K
    guesses = {
        "the cold outlet's first reading": first["cold_out_C"],
        "the room's temperature": first["room_C"],
        "between its two inlets": (first["hot_in_C"] + first["cold_in_C"]) / 2
        if unflushed
        else np.nan,
        "a usual room's temperature": _USUAL_ROOM_C,
    }
    words, value = next(guess for guess in guesses.items() if np.isfinite(guess[1]))
    job.assume(f"The unit starts at {value:.1f} C throughout, {words}.", "initial_C")
    return value


def read_inlets(
    data: xr.Dataset, job: Job, initial_C: float | None
) -> tuple[Inlets, tuple[float, float]]:
    """The inlets at each row, and each stream's rho c. An unlogged room is as at the start."""
    for name in _STREAMS:
        if not has(data, name):
            raise job.refusal(
                f"the log has no {name}, and the model needs both inlets and the flow. Name its "
                f"column under log.columns, or give it under log.constants if it never changed."
            )
    same_stream = not has(data, "hot_flow_lpm")
    if same_stream:
        job.assume("The drain's flow equals the cold flow.", "log.columns.hot_flow_lpm")
    cold, hot = (
        np.maximum(data[name].values * M3_S_PER_LPM, 0)
        for name in ("flow_lpm", "flow_lpm" if same_stream else "hot_flow_lpm")
    )
    room_C = np.full(cold.size, _USUAL_ROOM_C if initial_C is None else initial_C)
    room_C = data["room_C"].values if has(data, "room_C") else room_C
    inlets = Inlets(data["cold_in_C"].values, data["hot_in_C"].values, cold, hot, room_C)
    fluid = session_fluid(job)
    heat_capacity = heat_capacities(fluid, inlets, same_stream)
    if np.isnan(heat_capacity).any():
        raise job.refusal(f"the inlets are outside the range in which {fluid.name} is liquid.")
    return inlets, heat_capacity


def model_log(job: Job) -> xr.Dataset:
    """The session's log over ``time``, or its table of draws over ``draw``."""
    log = session_log_file(job, _fields)
    if _DURATION.name in log.matches:
        return _draws(log, job)
    data = coil_log(log, job.warn)
    if data.sizes["time"] < 2:
        raise log.table.refusal("a simulation needs two rows or more, or a table of draws.")
    return data


def _fields(table: Table, hints: Hints) -> list[Field]:
    fields = [
        replace(one, required=one.name in _STREAMS)
        for one in coil_fields(table, hints)
        if not one.name.startswith("tc")
    ]
    # A logger may call its stopwatch "Duration", but then it has no column of starts.
    timed = candidates(table, _DURATION.spellings, "time")
    starts = candidates(table, _ANY_START, "time")
    if _DURATION.name in hints.keys or (timed and (starts or "time_s" in hints.columns)):
        return [_DURATION, *(one for one in fields if "_out_" not in one.name)]
    return fields


def _draws(log: LogFile, job: Job) -> xr.Dataset:
    # A duration would otherwise pass for the time of its row.
    taken = log.matches[_DURATION.name].column
    table = replace(log.table, columns=[c for c in log.table.columns if c is not taken])
    hints, logged = log.hints, log.values(np.arange(len(table)), job.warn)
    table = _with_dates(table, hints, logged[_DURATION.name], job.warn)
    if starts := [match.column for match in candidates(table, _START, "time")]:
        # A column of dates goes with one of times, if there is one.
        first = min(starts, key=lambda column: not holds_times(column) and _is_date(column))
        hints = replace(hints, columns={"time_s": first.name, **hints.columns})
    timed = replace(log, table=table, hints=hints)
    times = timed.times(job.warn)
    source, lines = job.readings.pop()
    job.readings.append((source, list((dict(lines) | dict(describe_log(timed))).items())))
    values = {"start_s": times.seconds} | logged
    for name, column in values.items():
        if name != "room_C" and (lacking := np.flatnonzero(np.isnan(column))).size:
            raise table.refusal(f"this draw has no usable {name}. Correct it.", int(lacking[0]))

    order = np.argsort(values["start_s"], kind="stable")
    start, duration = values["start_s"][order], values[_DURATION.name][order]
    # The slack is for starts and durations that were rounded apart.
    if (overlap := np.flatnonzero((start + duration)[:-1] > start[1:] + 1e-3)).size:
        raise table.refusal(
            "this draw starts before the one before it has ended. Split the two where they meet, "
            "add their flows for the time that they share, and check the units of both times.",
            int(order[overlap[0] + 1]),
        )
    described = {one.name: (one.unit, one.long_name) for one in log.fields}
    described["start_s"] = "s", "Start of the draw"
    if times.stamps:
        values["timestamp"] = np.array(times.stamps)
        described["timestamp"] = "1", "Its clock time"
    return xr.Dataset(
        {
            name: labelled("draw", column[order], *described[name], table="draws")
            for name, column in values.items()
        },
        {"draw": labelled("draw", np.arange(1, order.size + 1), "1", "Draw")},
    )


def _is_date(column: Column) -> bool:
    return "date" in column.name.lower()


def _with_dates(table: Table, hints: Hints, duration_s: Array, warn: Warn) -> Table:
    """The table, with starts that are a spreadsheet's serial dates written out as text.

    46023 may be a date or the seconds since midnight. A log tells them apart by its short steps,
    but draws are any distance apart, so their heading or their lengths have to.
    """
    named = [named_column(table, hints, key, "time") for key in ("time_s", "timestamp", "date")]
    counts = {
        match.column: table.numbers(match.column)
        for match in [*filter(None, named), *candidates(table, _ANY_START, "time")]
        if not measures(unit_named(match.unit), "time") and "time_s" not in hints.units
    }
    texts: dict[Column, list[str]] = {}
    for column, days in counts.items():
        if not (epoch := find_epoch(days, DAY_S)):
            continue
        stamps, gaps = iso_stamps(epoch.seconds(days), dated=True), np.diff(np.sort(days))
        if not (_is_date(column) or find_epoch(days)):
            if not (gaps.size and median(gaps) < _CROWDED * median(duration_s)):
                continue
            warn(
                f"{table.source}: {column.name!r} was taken for a spreadsheet's dates, with "
                f"{next(filter(None, stamps))} in its first row, because in seconds the draws "
                f"would overlap. To confirm that, {hints.how('units', {'time_s': 'd'})}."
            )
        # Whole days may have their times of day beside them, as text or as fractions of a day.
        others = [other for other in counts if other is not column and not np.nansum(days % 1)]
        for other in others:
            if 0 <= np.fmin.reduce(counts[other]) <= np.fmax.reduce(counts[other]) < 1:
                texts[other] = iso_stamps(counts[other] * DAY_S, dated=False)
        has_times = any(other in texts or holds_times(other) for other in others)
        texts[column] = [stamp[:10] for stamp in stamps] if has_times else stamps
    columns = [replace(c, cells=np.array(texts[c])) if c in texts else c for c in table.columns]
    return replace(table, columns=columns)
