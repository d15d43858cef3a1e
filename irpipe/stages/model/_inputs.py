"""What `simulate` reads: a model file, and a log or a table of draws."""

from dataclasses import replace

import numpy as np
import xarray as xr

from irpipe._common.labels import labelled
from irpipe.engine.job import Job
from irpipe.models.file import ModelFile, read_model
from irpipe.readers.logs.coil import coil_fields
from irpipe.readers.logs.dataset import LogFile, coil_log, describe_log
from irpipe.readers.logs.fields import Field, Hints, candidates
from irpipe.readers.tables.table import Table
from irpipe.stages._shared.log import session_log_file
from irpipe.thermal.fluids import WATER

_DURATION = Field(
    "duration_s", "Duration", "time", "s", "(draw)?(duration|length)", True, limits=(0, 1e9)
)
_START = "(draw)?(start|begin)(time|date)?"
_STREAMS = ("cold_in_C", "hot_in_C", "flow_lpm")


def session_model(job: Job) -> ModelFile:
    if (given := job.settings.model) is None:
        raise job.refusal("model is missing. Give the file that `irpipe fit` wrote.")
    path = job.path(given)
    if not path.is_file():
        raise job.refusal(f"model is {given!r}, but there is no file {path}. Correct the path.")
    job.reads([path])
    model = read_model(path)
    ours, theirs = (
        {key: str(value).lower() for key in vars(fluid) if (value := getattr(fluid, key))}
        for fluid in (job.settings.fluid, model.fluid)
    )
    if {"name": WATER.name} | ours != {"name": WATER.name} | theirs:
        raise job.refusal(
            f"fluid is not that of {path.name}, and a unit's conductance depends on its fluid. "
            "Copy the `fluid` line of that file."
        )
    return model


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
    starts = candidates(table, f"{_START}|time|timestamp|date(time)?", "time")
    if _DURATION.name in hints.keys or (timed and (starts or "time_s" in hints.columns)):
        return [_DURATION, *(one for one in fields if "_out_" not in one.name)]
    return fields


def _draws(log: LogFile, job: Job) -> xr.Dataset:
    # A duration would otherwise pass for the time of its row.
    taken = log.matches[_DURATION.name].column
    table = replace(log.table, columns=[c for c in log.table.columns if c is not taken])
    hints = log.hints
    if starts := candidates(table, _START, "time"):
        hints = replace(hints, columns={"time_s": starts[0].column.name, **hints.columns})
    timed = replace(log, table=table, hints=hints)
    times = timed.times(job.warn)
    source, lines = job.readings.pop()
    job.readings.append((source, list((dict(lines) | dict(describe_log(timed))).items())))
    values = {"start_s": times.seconds}
    values |= log.values(np.arange(len(table)), job.warn)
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
        values["timestamp"], described["timestamp"] = (
            np.array(times.stamps),
            ("1", "Its clock time"),
        )
    return xr.Dataset(
        {
            name: labelled("draw", column[order], *described[name], table="draws")
            for name, column in values.items()
        },
        {"draw": labelled("draw", np.arange(1, order.size + 1), "1", "Draw")},
    )
