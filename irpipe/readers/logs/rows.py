"""The rows of a log in order of time, one for each time, from one file or from several."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from irpipe._common.arrays import Array, Indices, Mask
from irpipe.readers.logs.fields import CONSTANT, Hints, Warn, for_times_of
from irpipe.readers.logs.timing import Times, read_times
from irpipe.readers.tables.table import NUMBER, Column, Table, fault_codes, holds_times, kind_of
from irpipe.readers.times import DAY_S
from irpipe.readers.units import measures, readings, unit_named

# A file's readings are not interpolated across a pause of more than this many of its own steps.
_LONGEST_STEPS = 3.5
# No water in a rig goes this far and back again in so short a time.
_DROPOUT_K, _DROPOUT_S = 8.0, 5.0
# Nor does a flow rise by this factor and fall back, in under this share of the rows.
_BURST, _RARE = 2.5, 0.01
# What a DS18B20 gives before its first conversion.
_POWER_ON_C = 85.0


def timed_rows(table: Table, times: Times, warn: Warn) -> Indices:
    """The rows that have a time."""
    untimed = np.isnan(times.seconds)
    if untimed.mean() > 0.5:
        row, column = int(np.argmax(untimed)), times.columns[0]
        raise table.refusal(
            f"most rows have no time that can be read, such as {column.texts()[row][:40]!r} under "
            f"{column.name!r}. Give seconds, or times such as 2018-12-05 17:51:19.",
            row,
        )
    if untimed.any():
        warn(f"{table.source}: left out {table.where(untimed)}, with no time that can be read.")
    return np.flatnonzero(~untimed)


def in_order(table: Table, times: Times, rows: Indices, warn: Warn) -> tuple[Indices, Array]:
    """Those of the rows to use, earliest first, and their strictly rising times."""
    steps = np.diff(times.seconds[rows])
    if (steps <= 0).all() and (steps < 0).any():
        rows = rows[::-1]
    steps = np.diff(times.seconds[rows])
    if (steps < 0).any():
        at = int(np.argmax(steps < 0))
        column = times.columns[0].texts()
        raise table.refusal(
            f"the time goes back, from {column[rows[at]]} to {column[rows[at + 1]]}. Keep one "
            "test in a log, with its rows in order of time."
            + _what_else_changes(table, rows[: at + 2])
            + table.hints.offer("To read from here on", "first_row", int(table.lines[rows[at + 1]]))
            + table.hints.offer("If that is not the time", "columns", {"time_s": "its heading"}),
            rows[at + 1],
        )
    rows = _merge_rows(table, times, rows) if (steps == 0).any() else rows
    seconds = times.seconds[rows]
    steps = np.diff(seconds)
    repeats = np.append(False, steps == 0)
    if repeats.sum() > max(1, 0.3 * len(rows)) and not _copies(table, rows, repeats):
        return rows, _spread(table, seconds, repeats, warn)
    if repeats.any():
        warn(
            f"{table.source}: left out {table.where(rows[repeats])}, which "
            f"repeat{'s' * (int(repeats.sum()) == 1)} the time of the row before."
        )
    # Summer time, or a second test, shows as one long step among short ones.
    if times.by_clock and steps.size > 2 and steps.max() > max(1800, 20 * np.median(steps)):
        warn(
            f"{table.source}: the clock jumps by {steps.max() / 3600:.1f} h at "
            f"{table.where(rows[[np.argmax(steps) + 1]])}. If it was reset, later times are wrong."
        )
    return rows[~repeats], seconds[~repeats]


def _what_else_changes(table: Table, rows: Indices) -> str:
    """A sentence about a column that is the same in all these rows but the last."""
    for column in table.take(rows, table.columns).columns if len(rows) > 2 else ():
        *before, last = column.texts()
        if len(set(before)) == 1 and last and last != before[0]:
            return f" {column.name!r} changes there too. If it names sensors, head it 'sensor'."
    return ""


def without_events(table: Table, times: Times, rows: Indices) -> Indices:
    """The rows, less those in which a logger notes an event, such as "Stopped", and no reading."""
    channels = channels_of(table, times.columns)
    notes = [c for c in table.columns if c not in channels and c.filled.mean() < 0.5]
    if not notes or not channels:
        return rows
    noted, read = (np.any([c.filled[rows] for c in some], axis=0) for some in (notes, channels))
    return rows[read | ~noted] if read.any() else rows


def channels_of(table: Table, times: list[Column]) -> list[Column]:
    """The columns of readings: numbers, other than the time and a count of the rows."""
    found = []
    for place, column in enumerate(table.columns):
        cells = [str(cell) for cell in column.cells[np.flatnonzero(column.filled)[:20]].tolist()]
        counts = place == 0 and all(cell.isdigit() for cell in cells) and column.filled.all()
        numeric = any(kind_of(cell) == NUMBER for cell in cells) and not holds_times(column)
        if numeric and not counts and column not in times:
            found.append(column)
    return [column for column in found if not column.name.startswith(CONSTANT)]


def _merge_rows(table: Table, times: Times, rows: Indices) -> Indices:
    """Folds rows of one time into the first, where no channel has a reading in two of them."""
    channels = channels_of(table, times.columns)
    is_first = np.append(True, np.diff(times.seconds[rows]) != 0)
    starts, groups = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    clash = np.zeros(len(starts), bool)
    for column in channels:
        clash |= np.add.reduceat(column.filled[rows].astype(int), starts) > 1
    # Where they clash the first is kept, unless it has no reading at all.
    read = np.any([column.filled[rows] for column in channels] or [is_first], axis=0)
    folded = ~clash[groups] & ~is_first
    for column in channels:
        moved = folded & column.filled[rows]
        column.cells[rows[starts[groups[moved]]]] = column.cells[rows[moved]]
        column.cells[rows[moved]] = np.nan if column.cells.dtype.kind == "f" else ""
    return rows[~folded & (read | ~clash[groups])]


def _copies(table: Table, rows: Indices, repeats: Mask) -> bool:
    """Whether the rows that repeat a time are plain copies, one each, of the row before."""
    same = np.all([c.cells[rows[1:]] == c.cells[rows[:-1]] for c in table.columns], axis=0)
    return bool(same[repeats[1:]].all() and np.diff(np.flatnonzero(~repeats)).max(initial=0) <= 2)


def _spread(table: Table, seconds: Array, repeats: Mask, warn: Warn) -> Array:
    """Times for rows that were logged faster than their clock ticks, as with stamps in minutes."""
    ticks = np.flatnonzero(~repeats)[1:]
    counts, tick_s = np.diff(ticks), np.diff(seconds[ticks])
    at_ends = max(ticks[0], len(seconds) - ticks[-1]) if ticks.size else 0
    regular = counts.size and np.ptp(counts) <= 1 and np.ptp(tick_s) <= 0.01 * tick_s.min()
    if not regular or at_ends > counts.max() + 1:
        raise table.refusal(
            "many rows share one time, and not so evenly that their own times can be worked "
            "out. Save the times with their seconds."
            + table.hints.offer("For evenly spaced rows", "rate_hz", 1)
            + table.hints.offer(
                "If another column has the time", "columns", {"time_s": "its heading"}
            ),
            int(np.argmax(repeats)),
        )
    step_s = tick_s.sum() / counts.sum()
    warn(
        f"{table.source}: its times change only every {tick_s[0]:g} s, so the rows were taken "
        f"to be evenly spaced, {step_s:.4g} s apart, from the first row's time."
    )
    return seconds[0] + step_s * np.arange(len(seconds))


def dropouts(seconds: Array, values: Array, kind: str = "temperature") -> Mask:
    """Single readings far from two close neighbours that agree: the 0 or 85 of a loose wire, or
    the burst of a flow meter's bouncing contact. A flow may really stop, and so only counts up.

    >>> dropouts(np.arange(4.0), np.array([22.0, 0.0, 21.5, 10.0])).tolist()
    [False, True, False, False]
    """
    before, here, after = values[:-2], values[1:-1], values[2:]
    between, apart = (before + after) / 2, np.abs(after - before)
    found = np.zeros(len(seconds), dtype=bool)
    if kind == "flow":
        found[1:-1] = (here > _BURST * between) & (apart < between / 4)
        # A meter that counts a few pulses a row has such steps all the time.
        found &= found.sum() <= max(_RARE * found.size, 1)
    elif kind == "temperature" and here.size:
        found[1:-1] = (np.abs(here - between) > _DROPOUT_K + apart) & (apart < _DROPOUT_K / 4)
        found[0] = before[0] == _POWER_ON_C and abs(here[0] - _POWER_ON_C) > 4 * _DROPOUT_K
    found[1:-1] &= seconds[2:] - seconds[:-2] <= _DROPOUT_S
    return found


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
        zoned = [part for part in (first, other) if part.times.utc_offset_s is not None]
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
                moved = onto(first.times.seconds, other.table, column, other.rows, seconds, warn)
                headless = column.name == other.table.place_of(column)
                name = f"column {len(columns) + 1}" if headless else column.name
                columns.append(replace(moved, name=name))
        how = "elapsed time"
        if shift_s is not None:
            how = f"the clocks, which add {shift_s:g} s to its own"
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


def onto(
    wanted_s: Array, table: Table, column: Column, rows: Indices, seconds: Array, warn: Warn
) -> Column:
    """A column at other times: numbers on the line between two readings, and words as last seen.

    ``seconds`` are the rising times of its ``rows``.
    """
    filled = column.filled[rows]
    rows, seconds = rows[filled], seconds[filled]
    if len(rows) < 2:
        return replace(column, cells=np.full(len(wanted_s), np.nan))
    before = np.clip(np.searchsorted(seconds, wanted_s + 1e-6) - 1, 0, len(rows) - 1)
    exact = np.abs(wanted_s - seconds[before]) <= 1e-6
    after = np.minimum(before + ~exact, len(rows) - 1)
    numbers = np.full(len(rows), np.nan) if column.doubt else table.numbers(column)[rows]
    if np.isnan(numbers).all():
        last_seen = np.where(wanted_s >= seconds[0], column.cells[rows[before]], "")
        return replace(column, cells=last_seen)
    # A fault must not be blended with its neighbour into something that looks like a reading.
    lost = np.isnan(numbers) | fault_codes(numbers)
    units = [unit_named(u) for u in (column.unit, *dict(readings(column.name)).values())]
    if any(measures(unit, "temperature") for unit in units) or not any(units):
        lost |= dropouts(seconds, numbers)
    if lost.any():
        warn(f"{table.source}: {column.name!r} has no true reading at {table.where(rows[lost])}.")
    # A column that is interpolated a second time still shows what it was first made from.
    least, most = np.sort([end[rows] for end in column.between] or [numbers] * 2, axis=0)
    numbers = np.where(lost, np.nan, numbers)
    step_s = seconds[after] - seconds[before]
    inside = (wanted_s > seconds[before]) & (wanted_s < seconds[after])
    known = exact | (inside & (step_s <= _LONGEST_STEPS * np.median(np.diff(seconds))))
    share = (wanted_s - seconds[before]) / np.where(step_s > 0, step_s, np.inf)
    low, high = (np.where(known, numbers[at], np.nan) for at in (before, after))
    ends = np.fmin(least[before], least[after]), np.fmax(most[before], most[after])
    between = tuple(np.where(np.isnan(low + high), np.nan, end) for end in ends)
    return replace(column, cells=low + share * (high - low), between=between)
