"""The rows of a log in order of time, one for each time."""

import numpy as np

from irpipe._common.arrays import Array, Indices, Mask
from irpipe.readers.logs.fields import Warn
from irpipe.readers.logs.hints import CONSTANT
from irpipe.readers.logs.stamps import holds_times
from irpipe.readers.logs.times import Times
from irpipe.readers.tables.cells import NUMBER, kind_of
from irpipe.readers.tables.columns import Column, Table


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
    seconds = times.seconds[rows]
    steps = np.diff(seconds)
    if (steps < 0).any():
        at = int(np.argmax(steps < 0))
        column = times.columns[0].texts()
        raise table.refusal(
            f"the time goes back, from {column[rows[at]]} to {column[rows[at + 1]]}. Keep one "
            "test in a log, with its rows in order of time."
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


def without_events(table: Table, times: Times, rows: Indices) -> Indices:
    """The rows, less those in which a logger notes an event, such as "Stopped", and no reading."""
    channels = _channels(table, times)
    notes = [c for c in table.columns if c not in channels and c.filled.mean() < 0.5]
    if not notes or not channels:
        return rows
    noted, read = (np.any([c.filled[rows] for c in some], axis=0) for some in (notes, channels))
    return rows[read | ~noted] if read.any() else rows


def _channels(table: Table, times: Times) -> list[Column]:
    """The columns of readings: numbers, other than the time and a count of the rows."""
    found = []
    for place, column in enumerate(table.columns):
        cells = [str(cell) for cell in column.cells[np.flatnonzero(column.filled)[:20]].tolist()]
        counts = place == 0 and all(cell.isdigit() for cell in cells) and column.filled.all()
        numeric = any(kind_of(cell) == NUMBER for cell in cells) and not holds_times(column)
        if numeric and not counts and column not in times.columns:
            found.append(column)
    return [column for column in found if not column.name.startswith(CONSTANT)]


def _merge_rows(table: Table, times: Times, rows: Indices) -> Indices:
    """Folds rows of one time into the first, where no channel has a reading in two of them."""
    channels = _channels(table, times)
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
