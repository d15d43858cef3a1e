"""The time of each row of a log, in seconds."""

from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array, Indices, Mask
from irpipe.errors import InputError
from irpipe.readers.logs.clock import DAY_S
from irpipe.readers.logs.fields import (
    Field,
    Match,
    Warn,
    candidates,
    missing,
    named_column,
    only_match,
)
from irpipe.readers.logs.hints import Hints
from irpipe.readers.logs.stamps import Clock, clock_in, counted_seconds, holds_times, read_clock
from irpipe.readers.logs.units import bare, convert, measures, unit_named
from irpipe.readers.logs.values import fault_codes, stated_unit
from irpipe.readers.tables.columns import Column, Table
from irpipe.readers.tables.labview.channels import WAVEFORM_TIME

_STOPWATCH = r"(time)?(elapsed|rel(ative)?|run|test|scan)(time)|(time)?elapsed|duration"
_ELAPSED = Field("time_s", "Time", "time", "s", rf"{_STOPWATCH}|t|time|timestamp|zeit|s|tiempo|")
# About thirty years: anything longer is a fault, and would overflow later sums.
_LONGEST_S = 1e9


@dataclass(frozen=True)
class Times:
    """``seconds`` is NaN for a row without a time. ``columns`` are those that gave it."""

    seconds: Array
    stamps: list[str] | None
    columns: list[Column]
    by_clock: bool = False


def read_times(table: Table, hints: Hints, warn: Warn) -> Times:
    """From a column of elapsed time, or else from the clock, counted from the first row."""
    elapsed = _elapsed_column(table, hints, warn)
    clock = read_clock(table, hints, warn, elapsed.column if elapsed else None)
    stamps = clock.stamps if clock else None
    used = [one.column for one in (elapsed, clock) if one]
    if elapsed and holds_times(elapsed.column):
        stopwatch = clock_in(table, elapsed.column, hints, warn)
        is_stopwatch = stopwatch.from_zero or bool(np.fmin.reduce(stopwatch.seconds) < 3600)
        return Times(_from_clock(stopwatch, is_stopwatch), stamps, used, by_clock=True)
    waveform = next((c for c in table.columns if c.name == WAVEFORM_TIME), None)
    if waveform and not (elapsed or clock or hints.rate_hz):
        elapsed, used = Match(waveform, waveform.unit or "s"), [waveform]
    if elapsed:
        return Times(_elapsed_seconds(table, elapsed, clock, hints, warn), stamps, used)
    if hints.rate_hz:
        # By line, so that a damaged row that was left out does not shift the later ones.
        spacing = np.median(np.diff(table.lines)) if len(table) > 1 else 1
        return Times((table.lines - table.lines[0]) / spacing / hints.rate_hz, stamps, used)
    if clock:
        return Times(_from_clock(clock, clock.from_zero), stamps, used, by_clock=True)
    for match in candidates(table, "time|timestamp|datetime", "time"):
        return Times(np.full(len(table), np.nan), None, [match.column])
    raise table.refusal(
        f"{missing(table, hints, ['time_s'])} For evenly spaced rows with no times, "
        f"{hints.how('rate_hz', 1)}."
    )


def _elapsed_column(table: Table, hints: Hints, warn: Warn) -> Match | None:
    if named := named_column(table, hints, "time_s", "time"):
        return named
    as_clock = named_column(table, hints, "timestamp", "time")
    stopwatches = [match.column for match in candidates(table, _STOPWATCH, "time")]
    found = [
        match
        for match in candidates(table, _ELAPSED.spellings, "time")
        if not (as_clock and match.column is as_clock.column)
        and not measures(unit_named(match.unit), "temperature")
        and (match.column in stopwatches or _counts_time(table, match))
    ]
    # A bare "T" is as likely to be a temperature.
    clearer = [match for match in found if match.unit or bare(match.column.name) != "t"]
    if clearer or WAVEFORM_TIME in table.names or any(map(holds_times, table.columns)):
        found = clearer
    in_seconds = [match for match in found if unit_named(match.unit) == "s"]
    stated = [match for match in found if measures(unit_named(match.unit), "time")]
    return only_match(table, hints, "time_s", in_seconds or stated or found, warn)


def _counts_time(table: Table, match: Match) -> bool:
    if holds_times(match.column):
        return False
    numbers = table.numbers(match.column)
    known = numbers[~np.isnan(numbers)]
    if bare(match.column.name) == "t" and not match.unit and (np.diff(known) <= 0).mean() > 0.1:
        return False
    return known.size > 0 and counted_seconds(numbers, days_too=not match.unit) is None


def _elapsed_seconds(
    table: Table, match: Match, clock: Clock | None, hints: Hints, warn: Warn
) -> Array:
    numbers = table.numbers(match.column)
    unit = stated_unit(table, _ELAPSED, match, hints, warn)
    if (moments := counted_seconds(numbers, days_too=not unit)) is not None:
        return np.round(moments - np.nanmin(moments), 6)
    faulty = (np.abs(numbers) > 1000 * _LONGEST_S) | (fault_codes(numbers) & (numbers < -100))
    numbers = np.where(faulty, np.nan, numbers)
    heading = match.column.name
    by_clock_s, counted = _durations(clock, numbers)

    def agrees(unit: str) -> bool:
        # A clock that shows only minutes can be one out.
        slack_s = 60 if clock and not np.nansum(clock.seconds % 60) else 2
        taken_s = convert(np.array(counted), unit, "s", "time", 1.0)
        return bool(abs(taken_s - by_clock_s) <= slack_s + 0.02 * by_clock_s)

    if unit is None and by_clock_s > 0:
        unit = next(filter(agrees, ("s", "min", "ms", "h")), None)
    first, last = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
    if unit is None and 0 < 5 * (last - first) < first < 1:
        warn(
            f"{table.source}: {heading!r} was taken for a spreadsheet's fractions of a day, and "
            f"counted from its first row. To change that, {hints.how('units', {'time_s': 's'})}."
        )
        return np.round((numbers - first) * DAY_S, 3)
    if unit is None:
        unit = "s"
        warn(
            f"{table.source}: {heading!r} states no unit, and was taken to be in seconds. To "
            f"confirm or change that, {hints.how('units', {'time_s': 's'})}."
        )
    seconds = convert(numbers, unit, "s", "time", 1.0)
    if clock and by_clock_s > 0 and not agrees(unit):
        warn(
            f"{table.source}: {heading!r} and the clock in {clock.column.name!r} disagree: the "
            f"clock covers {by_clock_s:g} s, and {heading!r}, which was used, {counted:g} {unit}."
        )
    return np.where(np.abs(seconds) < _LONGEST_S, seconds, np.nan)


def _durations(clock: Clock | None, numbers: Array) -> tuple[float, float]:
    """How long the log is by its clock and by its count, or zeros if they cannot be compared."""
    if clock and not clock.doubt:
        both = ~np.isnan(clock.seconds + numbers)
        steps = np.diff(numbers[both])
        if steps.size and ((steps >= 0).all() or (steps <= 0).all()):
            return float(np.ptp(clock.seconds[both])), float(np.ptp(numbers[both]))
    return 0.0, 0.0


def _from_clock(clock: Clock, keep_zero: bool) -> Array:
    if clock.doubt:
        raise InputError(clock.doubt)
    origin = 0.0 if keep_zero else np.fmin.reduce(clock.seconds)
    return np.round(clock.seconds - origin, 6)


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
            "test in a log, with its rows in order of time.",
            rows[at + 1],
        )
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
            "out. Save the times with their seconds, or give `rate_hz` for a log with no column "
            "of elapsed time.",
            int(np.argmax(repeats)),
        )
    step_s = tick_s.sum() / counts.sum()
    warn(
        f"{table.source}: its times change only every {tick_s[0]:g} s, so the rows were taken "
        f"to be evenly spaced, {step_s:.4g} s apart, from the first row's time."
    )
    return seconds[0] + step_s * np.arange(len(seconds))
