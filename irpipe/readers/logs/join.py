"""Several files as one log: parts that follow one another, and loggers that ran side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from irpipe._common.arrays import Array, Indices
from irpipe.readers.logs.clock import DAY_S
from irpipe.readers.logs.fields import Warn
from irpipe.readers.logs.hints import Hints, for_times_of
from irpipe.readers.logs.order import in_order, timed_rows
from irpipe.readers.logs.stamps import holds_times
from irpipe.readers.logs.times import Times, read_times
from irpipe.readers.logs.units import measures, readings, unit_named
from irpipe.readers.logs.values import dropouts, fault_codes
from irpipe.readers.tables.columns import Column, Table

# A file's readings are not interpolated across a pause of more than this many of its own steps.
_LONGEST_STEPS = 3.5


@dataclass(frozen=True)
class _Part:
    table: Table
    times: Times
    rows: Indices
    seconds: Array


def join_tables(tables: Sequence[Table], hints: Hints, warn: Warn) -> Table:
    """The first table, with the others' columns interpolated onto its rows.

    Tables with the same headings and times that do not overlap are first put end to end.
    """
    parts: list[_Part] = []
    for table in tables:
        part = _timed(table, hints, warn)
        for i, other in enumerate(parts):
            if both := _end_to_end(other, part):
                parts[i] = _timed(both, hints, warn)
                break
        else:
            parts.append(part)
    first, *others = parts
    columns, account = list(first.table.columns), list(first.table.account)
    for other in others:
        if len(other.rows) < 2:
            raise other.table.refusal(
                "one row cannot be joined on time. Give a reading that never changed in "
                "`constants`."
            )
        shift_s = _shift_by_clocks(first, other)
        zoned = [
            p for p in (first, other) if p.times.clock and p.times.clock.utc_offset_s is not None
        ]
        if shift_s is not None and len(zoned) == 1:
            warn(
                f"Of {first.table.source} and {other.table.source}, only "
                f"{Path(zoned[0].table.source).name} has a known time zone, and both clocks were "
                "taken to be in it. If not, add the other's to its heading: 'Time (UTC+02:00)'."
            )
        if shift_s is None and (first.times.by_clock or other.times.by_clock):
            warn(
                f"Only one of {first.table.source} and {other.table.source} has a clock, so they "
                "were taken to start together. Give both the same kind of time to be sure."
            )
        seconds = other.seconds + (shift_s or 0.0)
        if seconds[0] > first.seconds[-1] or seconds[-1] < first.seconds[0]:
            raise other.table.refusal(
                f"it covers {seconds[0]:g} to {seconds[-1]:g} s and the first log "
                f"{first.seconds[0]:g} to {first.seconds[-1]:g} s, so they cannot be joined. "
                "Check that the two clocks agree."
            )
        for column in other.table.columns:
            if column not in other.times.columns and not holds_times(column):
                moved = _onto(first.times.seconds, other, seconds, column, warn)
                headless = column.name == other.table.place_of(column)
                name = f"column {len(columns) + 1}" if headless else column.name
                columns.append(replace(moved, name=name))
        how = (
            "elapsed time" if shift_s is None else f"the clocks, which add {shift_s:g} s to its own"
        )
        account.append(("Joined", f"{Path(other.table.source).name}, interpolated, by {how}"))
        layout = (f"{label.lower()} {text}" for label, text in other.table.account)
        account.append(("Read as", "; ".join([*layout, f"time {other.times.how}"])))
    withheld = [sentence for table in tables for sentence in table.withheld]
    spoken = (f"{Path(t.source).name}, {t.fahrenheit_at}" for t in tables if t.fahrenheit_at)
    return replace(
        first.table,
        columns=columns,
        account=account,
        withheld=withheld,
        fahrenheit_at=next(spoken, ""),
    )


def _timed(table: Table, hints: Hints, warn: Warn) -> _Part:
    times = read_times(table, for_times_of(table, hints), warn)
    return _Part(table, times, *in_order(table, times, timed_rows(table, times, warn), warn))


def _shift_by_clocks(first: _Part, other: _Part) -> float | None:
    """What to add to the other's seconds to count them as the first does. None without clocks."""
    one, two = first.times.clock, other.times.clock
    if not one or not two or one.doubt or two.doubt or one.from_zero or two.from_zero:
        return None
    starts = [np.nanmedian(c.seconds - p.times.seconds) for c, p in ((one, first), (two, other))]
    shift_s = starts[1] - starts[0]
    # A clock whose zone is known is in UTC. With only one known, both are taken to be in it.
    if (one.utc_offset_s is None) != (two.utc_offset_s is None):
        shift_s += (two.utc_offset_s or 0) - (one.utc_offset_s or 0)
    if not (one.dated and two.dated):
        shift_s = (shift_s + DAY_S / 2) % DAY_S - DAY_S / 2
    return round(float(shift_s), 6)


def _end_to_end(one: _Part, other: _Part) -> Table | None:
    shapes = [[(c.name, c.unit, c.cells.dtype) for c in p.table.columns] for p in (one, other)]
    if shapes[0] != shapes[1]:
        return None
    seconds = other.seconds + (_shift_by_clocks(one, other) or 0.0)
    if seconds[0] < one.seconds[-1] and seconds[-1] > one.seconds[0]:
        return None
    early, late = (one, other) if seconds[0] >= one.seconds[-1] else (other, one)
    # A stopwatch that starts again in each part gives way to their clocks.
    restarts = not early.times.by_clock and late.seconds[0] < early.seconds[-1]
    columns = [
        replace(a, cells=np.concatenate([a.cells[early.rows], b.cells[late.rows]]))
        for a, b in zip(early.table.columns, late.table.columns, strict=True)
        if not (restarts and a is early.times.columns[0])
    ]
    name = Path(late.table.source).name
    return replace(
        early.table,
        source=f"{early.table.source} and {name}",
        columns=columns,
        lines=np.concatenate([early.table.lines[early.rows], late.table.lines[late.rows]]),
        account=[*early.table.account, ("Joined", f"{name}, which follows it")],
    )


def _onto(wanted_s: Array, part: _Part, seconds: Array, column: Column, warn: Warn) -> Column:
    """A column at other times: numbers on the line between two readings, and words as last seen."""
    filled = column.filled[part.rows]
    rows, seconds = part.rows[filled], seconds[filled]
    if len(rows) < 2:
        return replace(column, cells=np.full(len(wanted_s), np.nan))
    before = np.clip(np.searchsorted(seconds, wanted_s + 1e-6) - 1, 0, len(rows) - 1)
    exact = np.abs(wanted_s - seconds[before]) <= 1e-6
    after = np.minimum(before + ~exact, len(rows) - 1)
    numbers = part.table.numbers(column)[rows]
    if np.isnan(numbers).all():
        return replace(
            column, cells=np.where(wanted_s >= seconds[0], column.cells[rows[before]], "")
        )
    # A fault must not be blended with its neighbour into something that looks like a reading.
    lost = np.isnan(numbers) | fault_codes(numbers)
    units = [unit_named(u) for u in (column.unit, *dict(readings(column.name)).values())]
    if any(measures(unit, "temperature") for unit in units) or not any(units):
        lost |= dropouts(seconds, numbers)
    if lost.any():
        where = part.table.where(rows[lost])
        warn(f"{part.table.source}: {column.name!r} has no true reading at {where}.")
    numbers = np.where(lost, np.nan, numbers)
    step_s = seconds[after] - seconds[before]
    inside = (wanted_s > seconds[before]) & (wanted_s < seconds[after])
    known = exact | (inside & (step_s <= _LONGEST_STEPS * np.median(np.diff(seconds))))
    share = (wanted_s - seconds[before]) / np.where(step_s > 0, step_s, np.inf)
    low, high = (np.where(known, numbers[at], np.nan) for at in (before, after))
    return replace(column, cells=low + share * (high - low), between=(low, high))
