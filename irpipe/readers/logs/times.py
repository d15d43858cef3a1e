"""The time of each row of a log, in seconds."""

from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array
from irpipe._common.words import listed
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
from irpipe.readers.logs.stamps import (
    Clock,
    clock_in,
    clock_parts,
    counted_seconds,
    holds_times,
    read_clock,
)
from irpipe.readers.logs.units import bare, convert, measures, unit_named
from irpipe.readers.logs.values import fault_codes, stated_unit
from irpipe.readers.tables.columns import Column, Table
from irpipe.readers.tables.labview.channels import WAVEFORM_TIME

_STOPWATCH = r"(time)?(elapsed|rel(ative)?|run|test|scan(sweep)?)(time)|(time)?elapsed|duration"
ELAPSED = Field("time_s", "Time", "time", "s", rf"{_STOPWATCH}|t|time|timestamp|zeit|s|tiempo|")
# About thirty years: anything longer is a fault, and would overflow later sums.
_LONGEST_S = 1e9


@dataclass(frozen=True)
class Times:
    """``seconds`` is NaN for a row without a time. ``columns`` are those that gave it."""

    seconds: Array
    columns: list[Column]
    # Where the seconds came from, in words.
    how: str
    clock: Clock | None = None
    by_clock: bool = False

    @property
    def stamps(self) -> list[str] | None:
        return self.clock.stamps if self.clock else None


def read_times(table: Table, hints: Hints, warn: Warn) -> Times:
    """From a column of elapsed time, or else from the clock, counted from the first row."""
    elapsed = _elapsed_column(table, hints, warn)
    clock = read_clock(table, hints, warn, elapsed.column if elapsed else None)
    if clock and elapsed and elapsed.column in clock.parts and "time_s" not in hints.columns:
        elapsed = None
    used = [
        *([elapsed.column] if elapsed else []),
        *([clock.column, *clock.parts] if clock else []),
    ]
    if elapsed and holds_times(elapsed.column):
        watch = clock_in(table, elapsed.column, hints, warn)
        is_stopwatch = watch.from_zero or bool(np.fmin.reduce(watch.seconds) < 3600)
        clock = clock or (None if is_stopwatch else watch)
        how = f"by the clock in {watch.column.name!r}"
        return Times(_from_clock(watch, is_stopwatch), [*used, *watch.parts], how, clock, True)
    waveform = next((c for c in table.columns if c.name == WAVEFORM_TIME), None)
    if waveform and not (elapsed or clock or hints.rate_hz):
        elapsed, used = Match(waveform, waveform.unit or "s"), [waveform]
    if elapsed:
        seconds = _elapsed_seconds(table, elapsed, clock, hints, warn)
        is_sound = "time_s" in hints.columns or np.mean(np.diff(seconds, prepend=-np.inf) > 0) > 0.7
        if is_sound or not hints.rate_hz:
            if hints.rate_hz:
                warn(
                    f"{table.source}: rate_hz was not used, as {elapsed.column.name!r} gives times."
                )
            return Times(seconds, used, f"from {elapsed.column.name!r}", clock)
    if hints.rate_hz:
        # By line, so that a damaged row that was left out does not shift the later ones.
        spacing = np.median(np.diff(table.lines)) if len(table) > 1 else 1
        seconds = (table.lines - table.lines[0]) / spacing / hints.rate_hz
        return Times(seconds, used, "by rate_hz", clock)
    if clock:
        how = f"by the clock in {listed(repr(column.name) for column in used)}"
        return Times(_from_clock(clock, clock.from_zero), used, how, clock, by_clock=True)
    for match in candidates(table, "time|timestamp|datetime", "time"):
        return Times(np.full(len(table), np.nan), [match.column], "")
    raise table.refusal(
        f"{missing(table, hints, ['time_s'])} For evenly spaced rows with no times, "
        f"{hints.how('rate_hz', 1)}."
    )


def _elapsed_column(table: Table, hints: Hints, warn: Warn) -> Match | None:
    if named := named_column(table, hints, "time_s", "time"):
        return named
    as_clock = named_column(table, hints, "timestamp", "time")
    stopwatches = [match.column for match in candidates(table, _STOPWATCH, "time")]
    parts = clock_parts(table)
    found = [
        match
        for match in candidates(table, ELAPSED.spellings, "time")
        if not (as_clock and match.column is as_clock.column)
        and match.column not in parts.values()
        and not measures(unit_named(match.unit), "temperature")
        and (match.column in stopwatches or _counts_time(table, match))
    ]
    clear = [match for match in found if _is_clearly_time(table, match)]
    if clear or parts or WAVEFORM_TIME in table.names or any(map(holds_times, table.columns)):
        found = clear
    in_seconds = [match for match in found if unit_named(match.unit) == "s"]
    stated = [match for match in found if measures(unit_named(match.unit), "time")]
    return only_match(table, hints, "time_s", in_seconds or stated or found, warn)


def _is_clearly_time(table: Table, match: Match) -> bool:
    """A bare "T" is as likely a temperature, and "Second" or "ms" a sensor or part of a clock."""
    name = bare(match.column.name)
    if not measures(unit_named(match.column.name), "time"):
        return bool(match.unit) or name != "t"
    numbers = table.numbers(match.column)
    rises = (np.diff(numbers[~np.isnan(numbers)]) > 0).sum() >= 0.9 * (len(numbers) - 1)
    return bool(rises) and name not in ("second", "minute", "hour", "day", "min")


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
    unit = stated_unit(table, ELAPSED, match, hints, warn)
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
