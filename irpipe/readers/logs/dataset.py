"""A logger's file as labelled data, under our column names and in our units."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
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
    named_column,
    recognised,
)
from irpipe.readers.logs.hints import CONSTANT, Hints, checked_hints, for_times_of, with_constants
from irpipe.readers.logs.join import join_tables
from irpipe.readers.logs.order import in_order, timed_rows, without_events
from irpipe.readers.logs.others import as_logged
from irpipe.readers.logs.rigs import evaporator_fields, shell_and_tube_fields, storage_fields
from irpipe.readers.logs.search import TIMED, likely_logs
from irpipe.readers.logs.times import Times, read_times
from irpipe.readers.logs.values import dropouts, read_values
from irpipe.readers.tables.columns import Table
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

    @property
    def is_constant(self) -> bool:
        """Whether it is one row of nothing but constants."""
        names = [match.column.name for match in self.matches.values()]
        return len(self.table) == 1 and bool(names) and all(n.startswith(CONSTANT) for n in names)

    def absent(self) -> list[str]:
        return [one.name for one in self.fields if one.required and one.name not in self.matches]

    def times(self, warn: Warn) -> Times:
        """The time of each row. A clock is slow to read, so it is read once."""
        times, said = self._times
        for sentence in said:
            warn(sentence)
        return times

    @cached_property
    def _times(self) -> tuple[Times, list[str]]:
        said: list[str] = []
        return read_times(self.table, self.hints, said.append), said

    def values(self, rows: Indices, warn: Warn) -> dict[str, Array]:
        """The numbers in these rows for each quantity that is there, in our units."""
        return read_values(self.table, self.fields, self.matches, rows, self.hints, warn)


def open_log(
    path: str | PathLike[str] | Sequence[str | PathLike[str]],
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    sheet: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    rate_hz: float | None = None,
    constants: Mapping[str, float] | None = None,
    header_row: int | None = None,
    first_row: int | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Reads a logger's file: CSV or other text, xlsx, xls, ods, .lvm or .tdms.

    The arguments are the keys of session.yaml's `log` section. Each is needed only where the file
    leaves a doubt, or to overrule what was detected.

    Parameters
    ----------
    path
        The file, or a list of files to join on time. The first gives the rows.
    columns
        Our name, then the file's heading or its place: ``{"cold_in_C": "RTD 1"}``.
    units
        Our name or a kind of quantity, then its unit: ``{"temperature": "F"}``.
    sheet
        A workbook's sheet, or a TDMS group.
    date_order
        The order of day, month and year.
    rate_hz
        Rows a second, for a log with no sound column of elapsed time.
    constants
        Our name, then a reading that never changed: ``{"flow_lpm": 9.5}``.
    header_row, first_row
        The lines of the headings (0 for none) and of the first readings, counted from 1.
    separator, decimal, encoding
        Of a text file: such as ``"tab"``, ``","`` and ``"cp1251"``.

    Returns
    -------
    xarray.Dataset
        Over ``time`` (s; also named ``time_s``). Columns that are recognised have our names and
        units (``cold_in_C``, ``cold_out_C``, ``flow_lpm``, ``room_C``...), and other columns of
        numbers keep their own. ``timestamp`` is the logger's clock, with the attribute
        ``utc_offset_s`` if its zone is stated. A cell with no reading is NaN, with a warning.

    Raises
    ------
    InputError
        If the file is in doubt, or has only some of ``cold_in_C``, ``cold_out_C`` and ``flow_lpm``
        and ``columns`` does not name those that are wanted.

    Examples
    --------
    >>> log = open_log("run4.xlsx", columns={"cold_in_C": "RTD 1"})  # doctest: +SKIP
    >>> log.cold_in_C.sel(time=100)  # doctest: +SKIP
    """
    paths = [Path(one) for one in ([path] if isinstance(path, str | PathLike) else path)]
    if not paths:
        raise InputError("open_log: the list of files is empty.")
    try:
        hints = Hints(
            *(sheet, header_row, first_row, separator, decimal, encoding, "arguments"),
            *(columns or {}, units or {}, constants or {}, date_order, rate_hz),
        )
    except ValueError as error:
        raise InputError(f"{paths[0]}: {error}") from None
    said: list[str] = []
    log = match_log(paths, coil_fields, hints, said.append)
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
    return likely_logs(Path(folder), list(LAYOUTS.values()), Hints(), least=TIMED)


def match_log(paths: Sequence[Path], layout: Layout, hints: Hints, warn: Warn) -> LogFile:
    """Reads a log's files and finds its columns."""
    return match_tables(read_log_tables(paths, [layout], hints, warn), layout, hints, warn)


def read_log_tables(
    paths: Sequence[Path], layouts: Sequence[Layout], hints: Hints, warn: Warn
) -> list[Table]:
    """Each file's table. Of several sheets, the one that has the most columns of a layout."""

    def merit(table: Table) -> int:
        needed = ([one for one in layout(table, hints) if one.required] for layout in layouts)
        return max(len(recognised(table, fields, hints)) for fields in needed)

    tables = [read_table(paths[0], hints, merit)]
    detected = replace(hints, header_row=None, first_row=None)
    for path in paths[1:]:
        # The rows that are given are the first file's, and those of further parts of it.
        part = None
        with suppress(InputError):
            part = read_table(path, hints, merit) if hints != detected else None
        is_part = part is not None and part.names == tables[0].names
        tables.append(part if part and is_part else read_table(path, detected, merit))
    for sentence in (sentence for table in tables for sentence in table.warnings):
        warn(sentence)
    return tables


def match_tables(tables: Sequence[Table], layout: Layout, hints: Hints, warn: Warn) -> LogFile:
    """Joins the tables on time, and finds the column or the constant of each quantity."""
    table = tables[0] if len(tables) == 1 else join_tables(tables, hints, warn)
    fields = layout(table, hints)
    table = with_constants(table, hints.constants)
    checked = checked_hints(table, {one.name: one.kind for one in fields}, hints)
    matches = match_fields(table, fields, checked, warn)
    if len(tables) == 1:
        # A steady rig reads no times, but a heading that is not there is a mistake all the same.
        for name in [name for name in checked.columns if name not in matches]:
            named_column(table, checked, name, "time")
    else:
        # A column of times that is named may be another file's.
        columns = {key: name for key, name in checked.columns.items() if key in matches}
        checked = replace(checked, columns={**columns, **for_times_of(tables[0], hints).columns})
    return LogFile(table, fields, matches, checked)


def coil_log(log: LogFile, warn: Warn, *, keep_others: bool = False) -> xr.Dataset:
    """A heat exchanger's log over strictly rising times."""
    table = log.table
    times = log.times(warn)
    rows = without_events(table, times, timed_rows(table, times, warn))
    rows, seconds = in_order(table, times, rows, warn)
    values = log.values(rows, warn)
    variables = {}
    for one in (one for one in log.fields if one.name in values):
        heading = log.matches[one.name].column.name
        if (lost := dropouts(seconds, values[one.name], one.kind)).any():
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
        if times.clock and times.clock.utc_offset_s is not None:
            variables["timestamp"].attrs["utc_offset_s"] = times.clock.utc_offset_s
    if keep_others:
        variables |= _other_columns(log, times, rows, warn)
    return xr.Dataset(variables, {"time": labelled("time", seconds, "s", "Time")})


def _other_columns(log: LogFile, times: Times, rows: Indices, warn: Warn) -> dict[str, xr.Variable]:
    """The columns that are none of ours. An incidental one also keeps its own heading."""
    table, incidental = log.table, {one.name for one in log.fields if one.incidental}
    used = [m.column for k, m in log.matches.items() if k not in incidental or m.column.name == k]
    found: dict[str, xr.Variable] = {}
    for column in table.columns:
        if column in used or column in times.columns or column.name.startswith(CONSTANT):
            continue
        # One that only looks like ours, or that was passed over for another, must not pose as it.
        taken = (*found, *(one.name for one in log.fields), "time", "time_s", "timestamp")
        name = f"{column.name} ({table.place_of(column)})" if column.name in taken else column.name
        if (channel := as_logged(table, column, rows, warn)) is not None:
            found[name] = channel
    return found
