"""A logger's file as labelled data, under our column names and in our units."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Indices
from irpipe._common.labels import labelled
from irpipe.errors import InputError, IrpipeWarning
from irpipe.readers.logs.coil import coil_fields
from irpipe.readers.logs.fields import (
    Field,
    Layout,
    Match,
    Warn,
    match_fields,
    missing,
    recognised,
)
from irpipe.readers.logs.hints import CONSTANT, Hints, checked_hints, with_constants
from irpipe.readers.logs.rigs import evaporator_fields, shell_and_tube_fields, storage_fields
from irpipe.readers.logs.search import likely_logs
from irpipe.readers.logs.times import in_order, read_times, timed_rows
from irpipe.readers.logs.units import readings
from irpipe.readers.logs.values import dropouts, read_values
from irpipe.readers.tables.columns import Column, Table
from irpipe.readers.tables.formats import read_table

# By the pipeline that each rig has with no camera.
# In a tie the first wins, and a coil's log is the likeliest.
LAYOUTS: dict[str, Layout] = {
    "sensors": coil_fields,
    "storage": storage_fields,
    "shell-and-tube": shell_and_tube_fields,
    "evaporator": evaporator_fields,
}


@dataclass(frozen=True)
class LogFile:
    """A log's table, and the column that holds each of a rig's quantities."""

    table: Table
    fields: Sequence[Field]
    matches: dict[str, Match]
    hints: Hints

    def absent(self) -> list[str]:
        return [one.name for one in self.fields if one.required and one.name not in self.matches]

    def values(self, rows: Indices, warn: Warn) -> dict[str, Array]:
        """The numbers in these rows for each quantity that is there, in our units."""
        return read_values(self.table, self.fields, self.matches, rows, self.hints, warn)


def open_log(
    path: str | PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    sheet: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    rate_hz: float | None = None,
    constants: Mapping[str, float] | None = None,
) -> xr.Dataset:
    """A log in CSV or other text, xlsx, xls, .lvm or .tdms, as a Dataset over ``time`` (s).

    Columns that are recognised get our names and units (``cold_in_C``, ``cold_out_C``,
    ``flow_lpm``...), and other columns of numbers keep their own. A cell with no reading is NaN,
    with an ``IrpipeWarning``. The arguments are the keys of session.yaml's `log` section, such
    as ``columns={"cold_in_C": "RTD 1"}`` and ``units={"temperature": "F"}``. A log with only some
    of those three columns is refused, unless ``columns`` names those that are wanted.
    """
    if date_order not in (None, "dmy", "mdy", "ymd"):
        raise InputError(f"{path}: date_order is {date_order!r}, but should be dmy, mdy or ymd.")
    if rate_hz is not None and not 0 < rate_hz < np.inf:
        raise InputError(f"{path}: rate_hz is {rate_hz!r}, but should be greater than 0.")
    hints = Hints(
        columns or {}, units or {}, sheet, date_order, rate_hz, constants or {}, in_session=False
    )
    said: list[str] = []
    log = match_log(Path(path), coil_fields, hints, said.append)
    # A file with none of the columns is no exchanger's log, and is given as it is.
    if 0 < len(log.absent()) < sum(one.required for one in log.fields):
        lack = log.table.refusal(missing(log.table, hints, log.absent()))
        if not columns:
            raise lack
        said.append(str(lack))
    data = coil_log(log, said.append, keep_others=True)
    for sentence in dict.fromkeys(said):
        warnings.warn(sentence, IrpipeWarning, stacklevel=2)
    return data.assign_coords(time_s=data["time"].variable.to_base_variable())


def find_logs(folder: str | PathLike[str]) -> list[Path]:
    """The files in a folder that look like logs. Frames and notes do not."""
    return likely_logs(Path(folder), list(LAYOUTS.values()), Hints())


def match_log(path: Path, layout: Layout, hints: Hints, warn: Warn) -> LogFile:
    """Reads a log's table and finds its columns. Of several sheets, the one that has them."""

    def merit(table: Table) -> int:
        needed = [one for one in layout(table, hints) if one.required]
        return len(recognised(table, needed, hints))

    choose = f"To choose, {hints.how('sheet', 'its name')}"
    table = read_table(path, sheet=hints.sheet, merit=merit, choose_with=choose)
    for sentence in table.warnings:
        warn(sentence)
    return match_table(table, layout, hints, warn)


def match_table(table: Table, layout: Layout, hints: Hints, warn: Warn) -> LogFile:
    """Finds the column, or the constant, of each of a rig's quantities."""
    fields = layout(table, hints)
    table = with_constants(table, hints.constants)
    hints = checked_hints(table, {one.name: one.kind for one in fields}, hints)
    return LogFile(table, fields, match_fields(table, fields, hints, warn), hints)


def coil_log(log: LogFile, warn: Warn, *, keep_others: bool = False) -> xr.Dataset:
    """A heat exchanger's log over strictly rising times."""
    table = log.table
    times = read_times(table, log.hints, warn)
    rows, seconds = in_order(table, times, timed_rows(table, times, warn), warn)
    values = log.values(rows, warn)
    variables = {}
    for one in (one for one in log.fields if one.name in values):
        heading = log.matches[one.name].column.name
        if one.kind == "temperature" and (lost := dropouts(seconds, values[one.name])).any():
            values[one.name][lost] = np.nan
            warn(
                f"{table.source}: {heading!r} jumps and comes straight back at "
                f"{table.where(rows[lost])}, so {one.name} is empty there."
            )
        variables[one.name] = labelled("time", values[one.name], one.unit, one.long_name)
        variables[one.name].attrs["logged_as"] = heading
    if times.stamps:
        stamps = np.array([stamp[:60] for stamp in times.stamps], dtype=str)[rows]
        variables["timestamp"] = labelled("time", stamps, "1", "Time on the logger's clock")
    # An incidental column also keeps its own heading.
    ours = [
        log.matches[one.name]
        for one in log.fields
        if one.name in log.matches and not one.incidental
    ]
    used = [*times.columns, *(match.column for match in ours)]
    others = [c for c in table.columns if c not in used and not c.name.startswith(CONSTANT)]
    others = [
        c
        for c in others
        if variables.get(c.name) is None or variables[c.name].attrs.get("logged_as") != c.name
    ]
    for column in others if keep_others else ():
        # One that only looks like ours, or that was passed over for another, must not pose as it.
        taken = (*variables, *(one.name for one in log.fields), "time", "time_s", "timestamp")
        name = f"{column.name} ({table.place_of(column)})" if column.name in taken else column.name
        if (channel := _as_logged(table, column, rows)) is not None:
            variables[name] = channel
    return xr.Dataset(variables, {"time": labelled("time", seconds, "s", "Time")})


def _as_logged(table: Table, column: Column, rows: Indices) -> xr.Variable | None:
    """A column of numbers that is none of ours, in its own unit."""
    try:
        numbers = table.numbers(column)[rows]
    except InputError:
        return None
    if np.count_nonzero(~np.isnan(numbers)) <= column.filled[rows].sum() / 2:
        return None
    unit = column.unit or (readings(column.name)[-1][1] if column.name[-1] in ")]" else "")
    return labelled("time", numbers, unit, column.name)
