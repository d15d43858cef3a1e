"""Finds a logger's file, gives it as labelled data under our names, and says how it was read."""

import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr

from irpipe._common.arrays import Indices
from irpipe._common.labels import labelled
from irpipe._common.words import counted
from irpipe.errors import InputError, IrpipeWarning
from irpipe.readers.logs.coil import coil_fields
from irpipe.readers.logs.fields import (
    CONSTANT,
    Hints,
    Layout,
    Warn,
    candidates,
    checked_hints,
    for_times_of,
    match_fields,
    missing,
    named_column,
    not_constant,
    recognised,
    with_constants,
)
from irpipe.readers.logs.rows import dropouts, in_order, join_tables, timed_rows, without_events
from irpipe.readers.logs.sensors import with_common_rows
from irpipe.readers.logs.timing import CLOCK_NAME, ELAPSED, Times
from irpipe.readers.logs.values import LogFile, as_logged, unit_of
from irpipe.readers.tables.formats import read_table, read_tables
from irpipe.readers.tables.table import Column, Table, holds_times
from irpipe.readers.units import bare, unit_named

_LABVIEW = (".lvm", ".tdms")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods", *_LABVIEW)
_RESULTS = ("balance.csv", "coil_sets.csv", "steady_sets.csv", "runs.csv")
_FOLDERS = ("log", "logs")
# More files than this that differ only in their numbers are judged by the first: they are frames.
_SERIES = 8
# Wider than these, a table with times is more likely a frame a row, or a frame with numbered rows.
_MOST_HEADED, _MOST_UNHEADED = 250, 15

# How like a log a file is. TIMED has times, but no column that is recognised.
NOT_A_LOG, A_TABLE, TIMED, SOME_COLUMNS, A_LOG = range(5)

_MOST_COLUMNS = 100
_SHOWN = 3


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
    # A rig with a label for each test, or a duration for each draw, has no series of readings.
    if any(one.kind == "time" or one.name in ("run", "test") for one in layout(tables[0], hints)):
        tables = [replace(table, of_events=True) for table in tables]
    else:
        tables = [with_common_rows(table, layout, hints, warn) for table in tables]
    table = tables[0] if len(tables) == 1 else join_tables(tables, hints, warn)
    for column in (c for c in table.columns if c.units_at is not None and not c.is_withheld):
        if column.doubt:
            raise table.refusal(column.doubt)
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
        if times.utc_offset_s is not None:
            variables["timestamp"].attrs["utc_offset_s"] = times.utc_offset_s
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


def likely_logs(
    folder: Path,
    layouts: Sequence[Layout],
    hints: Hints,
    other_than: Collection[Path] = (),
    least: int = SOME_COLUMNS,
) -> list[Path]:
    """The files that are named `log` or have all the columns; without any, the next best, down
    to the rank ``least``."""
    files = [file for file in table_files(folder) if file.resolve() not in other_than]
    series = defaultdict(list)
    for file in files:
        series[re.sub(r"[\d.]+", "#", file.name)].append(file)
    ranks: dict[Path, int] = {}
    for group in series.values():
        if len(group) <= _SERIES or _rank(group[0], layouts, hints) > A_TABLE:
            ranks |= {file: _rank(file, layouts, hints) for file in group}
    best = max([*ranks.values(), least])
    found = [file for file in files if ranks.get(file) == best]
    # One stray file is worth reading for the sake of a precise message. Several are not.
    return found if best > A_TABLE or len(found) == 1 else []


def is_log(file: Path, layouts: Sequence[Layout]) -> bool:
    """Whether a file is more like a log than like a frame."""
    is_table = file.suffix.lower() in (*TABLE_SUFFIXES, ".log")
    return is_table and _rank(file, layouts, Hints()) >= TIMED


def table_files(folder: Path) -> list[Path]:
    """Files of the kinds that logs are, in the folder or in its `log` or `logs` folder."""
    try:
        entries = sorted(folder.iterdir())
        for inner in [e for e in entries if e.name.lower() in _FOLDERS and e.is_dir()]:
            entries += sorted(inner.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}).") from error
    # "._" files come from macOS, and "~$" ones from a workbook that is open in Excel.
    return [
        entry
        for entry in entries
        if entry.suffix.lower() in TABLE_SUFFIXES
        and not entry.name.startswith((".", "~"))
        and not (entry.name in _RESULTS and entry.with_name("results.nc").exists())
        and entry.is_file()
    ]


def _rank(file: Path, layouts: Sequence[Layout], hints: Hints) -> int:
    if file.stem.lower() == "log" and file.suffix.lower() != ".txt":
        return A_LOG
    rank = SOME_COLUMNS if file.suffix.lower() in _LABVIEW else NOT_A_LOG
    try:
        tables = read_tables(file, hints, glance=True)
    except InputError:
        return max(rank, A_TABLE)
    for table in tables:
        headed = any(column.name != table.place_of(column) for column in table.columns[1:])
        rank = max(rank, TIMED if _is_timed(table, headed) else rank)
        if not headed and not hints.columns:
            continue
        rank = max(rank, SOME_COLUMNS if "log" in file.stem.lower() else A_TABLE)
        for layout in layouts if len(table.columns) < 100 or len(table) > 100 else ():
            fields = not_constant(layout(table, hints), hints)
            # Where constants give all that is required, a log may still add to them.
            needed = [one for one in fields if one.required] or fields
            if found := recognised(table, needed, hints):
                rank = max(rank, A_LOG if len(found) == len(needed) else SOME_COLUMNS)
    return rank


def _is_timed(table: Table, headed: bool) -> bool:
    """Whether it has a clock, a heading for time, or a first column that counts as no pixels do."""
    if not 1 < len(table.columns) <= (_MOST_HEADED if headed else _MOST_UNHEADED) or len(table) < 2:
        return False
    if any(holds_times(c) and c.filled.mean() > 0.5 for c in table.columns):
        return True
    if headed:
        # The "Min" of a frame's statistics is no count of minutes.
        found = candidates(table, ELAPSED.spellings, "time")
        if any(bare(match.column.name) != "min" for match in found):
            return True
        # A frame's columns are at most numbered, after a heading for the numbers of its rows.
        stems = {re.sub(r"\d", "", bare(name)) for name in table.names}
        if len(stems) < 3 and not CLOCK_NAME.fullmatch(bare(table.names[0])):
            return False
    try:
        first, *others = (table.numbers(column)[:-1] for column in table.columns)
    except InputError:
        return False
    level = np.nan_to_num(np.fmax.reduce(np.abs(others[0])))
    unlike_pixels = first[0] == 0 or abs(first[-1] - others[0][-1]) > 0.5 * level
    is_long = len(table) > 2 * len(table.columns)
    return bool((headed or is_long) and (np.diff(first) > 0).all() and unlike_pixels)


def describe_log(log: LogFile) -> list[tuple[str, str]]:
    """The file's layout, its time, and each column's use, unit and first cells, with labels."""
    table = log.table
    if log.is_constant:
        return [*table.account, *(_constant(log, name) for name in log.matches)]
    rows = f"{len(table):,}, from {table.row_word} {table.lines[0]} to {table.lines[-1]}"
    lines = [*table.account, ("Rows", rows)]
    uses: dict[Column, str] = {}
    # A table of steady tests has no time, and a run that needs one says what is wrong with it.
    with suppress(InputError):
        times = log.times(lambda _: None)
        uses = dict.fromkeys(times.columns, "time")
        known = times.seconds[~np.isnan(times.seconds)]
        if known.size:
            step = f", {np.median(np.abs(np.diff(known))):.6g} s apart" if known.size > 1 else ""
            lines.append(("Time", f"{known.min():.7g} to {known.max():.7g} s{step}, {times.how}"))
        if times.stamps:
            offset_s = times.utc_offset_s
            zone = "zone not stated" if offset_s is None else f"UTC{offset_s / 3600:+g}"
            lines.append(("Clock", f"{next(filter(None, times.stamps), '')[:60]} at first, {zone}"))
    uses |= {match.column: _use(log, name) for name, match in log.matches.items()}
    there = [c for c in table.columns if c.filled.any() or not c.name.startswith("column ")]
    shown = [c for i, c in enumerate(there) if i < _MOST_COLUMNS or c in uses]
    for column in shown:
        if column.name.startswith(CONSTANT):
            lines += [_constant(log, k) for k, m in log.matches.items() if m.column is column]
            continue
        place, unit = table.place_of(column), column.logged_unit
        use = uses.get(column, f"not used{f', in {unit}' if unit else ''}")
        use = column.doubt if column.is_withheld else f"{use}: {first_cells(column)}"
        label = place if column.name == place else f"{place}, {column.name[:60]!r}"
        lines.append(("C" + label[1:], use))
    if more := len(there) - len(shown):
        lines.append(("Not used", counted(more, "more column")))
    return lines


def _constant(log: LogFile, name: str) -> tuple[str, str]:
    return "Constant", f"{_use(log, name)}: {log.matches[name].column.texts()[0][:20]}"


def _use(log: LogFile, name: str) -> str:
    [one] = (one for one in log.fields if one.name == name)
    if one.kind == "text":
        return name
    try:
        unit = unit_of(log, one, lambda _: None)
    except InputError:
        return f"{name}, in a unit that is in doubt"
    stated = log.hints.units.get(name) or log.matches[name].unit or log.hints.units.get(one.kind)
    ours = one.unit.removeprefix("deg")
    if not stated:
        return f"{name}, taken to be in {ours}"
    return (
        f"{name}, in {ours}" if unit == unit_named(one.unit, one.kind) else f"{name}, from {stated}"
    )


def first_cells(column: Column) -> str:
    """The first few cells that are not empty, as they are written."""
    cells = column.cells[np.flatnonzero(column.filled)[: _SHOWN + 1]].tolist()
    texts = [f"{cell:.7g}" if isinstance(cell, float) else cell[:30] for cell in cells]
    return " | ".join(texts[:_SHOWN] + ["..."] * (len(texts) > _SHOWN)) or "empty"
