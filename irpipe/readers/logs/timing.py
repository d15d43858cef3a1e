"""The time of each row of a log, from a column of elapsed time or from the logger's clock."""

import re
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from irpipe._common.arrays import Array
from irpipe._common.words import listed
from irpipe.errors import InputError
from irpipe.readers.logs.fields import (
    Field,
    Hints,
    Match,
    Warn,
    ambiguity,
    candidates,
    missing,
    named_column,
    only_match,
    stated_unit,
)
from irpipe.readers.tables.labview import WAVEFORM_TIME
from irpipe.readers.tables.table import Column, Table, fault_codes, holds_times
from irpipe.readers.times import (
    DAY_S,
    Epoch,
    Stamps,
    day_first,
    find_epoch,
    iso_stamps,
    may_lack_leap_day,
    read_dates,
    split_stamps,
    unwrap,
    zone_in,
)
from irpipe.readers.units import bare, convert, measures, readings, seconds_in, unit_named

_STOPWATCH = r"(time)?(elapsed|rel(ative)?|run|test|scan(sweep)?)(time)|(time)?elapsed|duration"
ELAPSED = Field("time_s", "Time", "time", "s", rf"{_STOPWATCH}|t|time|timestamp|zeit|s|tiempo|")
# About thirty years: anything longer is a fault, and would overflow later sums.
_LONGEST_S = 1e9

CLOCK_NAME = re.compile(
    r".*(time|date|stamp|clock|zeit|datum|heure|hora|fecha|utc|[日時时]).*|t|day"
)
_NUMERIC_CLOCK = re.compile(r"(date|unix|epoch|posix)?(time)?(stamp)?|ts")
# The seconds in each part of a time of day, and the count that it never reaches.
_PART_S = {"h": (3600.0, 24), "min": (60.0, 60), "s": (1.0, 61), "ms": (1e-3, 1000)}


@dataclass(frozen=True)
class Clock:
    """``seconds`` has any origin. ``doubt`` says why it cannot serve as the log's time."""

    column: Column
    seconds: Array
    stamps: list[str]
    # A stopwatch that was started with the test, whose zero is worth keeping.
    from_zero: bool = False
    doubt: str = ""
    # Whether ``seconds`` count from 1970, and how far ``stamps`` are ahead of UTC if that is known.
    dated: bool = False
    utc_offset_s: float | None = None
    # The columns of its dates and of its fractions of a second.
    parts: tuple[Column, ...] = ()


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

    @property
    def utc_offset_s(self) -> float | None:
        return self.clock.utc_offset_s if self.clock else None


def read_times(table: Table, hints: Hints, warn: Warn) -> Times:
    """From a column of elapsed time, or else from the clock, counted from the first row."""
    if not {"time_s", "timestamp"} & set(hints.columns):
        hints = replace(hints, columns={**hints.columns, **table.timed_by})
    elapsed = _elapsed_column(table, hints, warn)
    clock = read_clock(table, hints, warn, elapsed.column if elapsed else None)
    if clock and elapsed and elapsed.column in clock.parts and "time_s" not in hints.columns:
        elapsed = None
    used = [elapsed.column] if elapsed else []
    used += [clock.column, *clock.parts] if clock else []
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
    return known.size > 0 and not epoch_of(match.column, numbers, match.unit)


def _elapsed_seconds(
    table: Table, match: Match, clock: Clock | None, hints: Hints, warn: Warn
) -> Array:
    numbers = table.numbers(match.column)
    unit = stated_unit(table, ELAPSED, match, hints, warn)
    if epoch := epoch_of(match.column, numbers, unit):
        moments = epoch.seconds(numbers)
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
    if unit is None and (0 < 5 * (last - first) < first < 1 or (table.of_events and 0 < last < 1)):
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


def read_clock(table: Table, hints: Hints, warn: Warn, other_than: Column | None) -> Clock | None:
    """The log's clock, from a column of date and time, from one of each, or from times alone."""
    named = named_column(table, hints, "timestamp", "time")
    free = [column for column in table.columns if column is not other_than]
    timed = [named.column] if named else _preferred([c for c in free if holds_times(c)])
    if not timed or not holds_times(timed[0]):
        return _counted_clock(table, timed or free) or _assembled_clock(table)
    clock = clock_in(table, timed[0], hints, warn)
    for other in timed[1:]:
        apart = clock_in(table, other, hints, lambda _: None).seconds - clock.seconds
        if np.fmax.reduce(apart) - np.fmin.reduce(apart) > 1 and not clock.doubt:
            doubt = str(ambiguity(table, hints, "timestamp", timed))
            return replace(clock, doubt=doubt)
    return clock


def _preferred(columns: list[Column]) -> list[Column]:
    """Columns named like a clock hide others, and ones that tick hide ones that stand still."""
    columns = [c for c in columns if (c.cells[c.filled] != c.cells[c.filled][0]).any()] or columns
    columns = [c for c in columns if CLOCK_NAME.fullmatch(bare(c.name))] or columns
    return [c for c in columns if bare(c.name) == "timestamp"] or columns


def clock_in(table: Table, column: Column, hints: Hints, warn: Warn) -> Clock:
    """The clock whose times of day are in this column."""
    stamps = split_stamps(column.texts())
    dates, seconds = stamps.dates, stamps.seconds
    if any(dates):
        # A spreadsheet shows midnight as the date alone.
        alone = np.array([":" not in text for text in column.texts()])
        near = (np.roll(seconds, 1) > DAY_S - 3600) | (np.roll(seconds, -1) < 3600)
        seconds = np.where(alone & column.filled & near, 0, seconds)
    parts = []
    if (not any(dates) or "date" in hints.columns) and (day := _date_column(table, hints, column)):
        dates = split_stamps(day.texts()).dates
        parts.append(day)
    if not stamps.has_fraction and (fraction := _fraction(table, column)):
        seconds = seconds + fraction[1]
        parts.append(fraction[0])
    offsets = stamps.utc_offset_s
    if np.isnan(offsets).all() and (zone := zone_in(f"{column.name} {column.unit}")) is not None:
        offsets = np.full(len(offsets), zone)
    offset_s = next(iter(offsets[~np.isnan(offsets)].tolist()), None)
    offsets = np.nan_to_num(offsets, nan=offset_s or 0.0)
    orders = read_dates(dates, hints.date_order)
    changes = len({text for text in dates if re.search(r"\d", text)}) > 1
    if yearless := changes and not orders:
        orders = read_dates(dates, hints.date_order, yearless=True)
    seconds, period_s, doubt = _times_of_day(table, column, stamps, seconds, bool(orders), hints)
    if not orders:
        if changes:
            doubt = (
                f"{table.source}: cannot read the date {next(filter(None, dates))!r}"
                f"{f' in the order {hints.date_order}' if hints.date_order else ''}. "
                "Write dates as 2018-12-05, or add a column of elapsed seconds."
                + hints.offer("For evenly spaced rows", "rate_hz", 1)
            )
        seconds = unwrap(seconds, period_s) if np.fmax.reduce(seconds) < period_s else seconds
        from_zero = not stamps.has_am_pm and seconds[np.argmax(~np.isnan(seconds))] < 60
        texts = column.texts() if doubt or any(dates) else iso_stamps(seconds, dated=False)
        return Clock(
            column, seconds - offsets, texts, bool(from_zero), doubt, False, offset_s, tuple(parts)
        )
    moments = {order: _moments(days, dates, seconds, bool(parts)) for order, days in orders.items()}
    # Across midnight the wrong order jumps by a month, and the right one carries on.
    spans = {order: np.fmax.reduce(m) - np.fmin.reduce(m) for order, m in moments.items()}
    steady = {order: m for order, m in moments.items() if spans[order] < 20 * DAY_S}
    (order, local), *rivals = (steady or moments).items()
    days = [""] * len(dates) if dates is stamps.dates else dates
    as_written = (f"{d} {time}".strip() for d, time in zip(days, column.texts(), strict=True))
    texts = list(as_written) if yearless else iso_stamps(local, dated=True)
    if yearless and may_lack_leap_day(dates, order):
        warn(
            f"{table.source}: the dates under {(parts or [column])[0].name!r} have no year, and "
            "February was taken to have 28 days. If it had 29, write the dates with their year."
        )
    if rivals:
        either = orders[order], orders[rivals[0][0]]
        row = int(np.argmax(np.abs(either[0] - either[1]) > 0))
        question = (
            f"{table.source}: the date {dates[row]!r} is ambiguous: it could be "
            f"{' or '.join(_in_words(days[row], yearless) for days in either)}. "
            f"To choose (dmy, mdy or ymd), {hints.how('date_order', order)}."
        )
        likely = order == "dmy" and day_first(replace(stamps, dates=dates))
        texts = texts if likely or yearless else list(as_written)
        if any(spans[other] != spans[order] for other, _ in rivals):
            doubt = question
        kept = "The day was taken to be first" if likely else "The timestamps are kept as written"
        warn(f"{question} {kept}.")
    dated = not rivals and not yearless
    return Clock(column, local - offsets, texts, False, doubt, dated, offset_s, tuple(parts))


def _fraction(table: Table, clock: Column) -> tuple[Column, Array] | None:
    """A column such as "ms" that never reaches a second, and its seconds.

    One that has a name as well as a unit must stand just after the clock.
    """
    place = table.columns.index(clock)
    elsewhere = [column for column in table.columns if unit_named(column.name) in ("ms", "us")]
    for column in table.columns[place + 1 : place + 3] + elsewhere:
        for name, unit in readings(column.name):
            unit_s = unit_named(unit or column.unit)
            if measures(unit_s, "time") and (not name or CLOCK_NAME.fullmatch(name)):
                part = convert(table.numbers(column), str(unit_s), "s", "time", 1.0)
                is_small = unit_s in ("ms", "us") or (unit_s == "s" and not name)
                if is_small and 0 <= np.fmin.reduce(part) <= np.fmax.reduce(part) < 1:
                    return column, np.nan_to_num(part)
    return None


def _date_column(table: Table, hints: Hints, times: Column) -> Column | None:
    named = named_column(table, hints, "date", "time")
    likely = [c for c in table.columns if re.search("dat[eua]|day|fecha", bare(c.name))]
    # A date with no heading of its own stands just before the time.
    before = table.columns[: table.columns.index(times)][-1:]
    for column in [named.column] if named else likely + before:
        # 14.03 is a date only under a heading that says so.
        may_lack_year = bool(named) or (column in likely and not holds_times(column))
        if column is not times and holds_dates(column, may_lack_year):
            return column
    return None


def holds_dates(column: Column, may_lack_year: bool = False) -> bool:
    dates = split_stamps(replace(column, cells=column.cells[:20]).texts()).dates
    return bool(read_dates(dates) or (may_lack_year and read_dates(dates, yearless=True)))


def _times_of_day(
    table: Table, column: Column, stamps: Stamps, seconds: Array, dated: bool, hints: Hints
) -> tuple[Array, float, str]:
    """Seconds from midnight, how often the clock starts again, and any doubt about them."""
    hours = seconds[~np.isnan(seconds)] // 3600
    if stamps.two_parts and not stamps.has_am_pm:
        form = f"{hints.units.get('timestamp', '')} {column.name} {column.unit}".lower()
        said = re.search(r"(h|m|min):(m|s)", form)
        if said[2] == "s" if said else stamps.has_fraction or (hours > 24).any():
            return seconds / 60, 3600.0, ""
        if not said and not dated:
            doubt = (
                f"{table.source}: times such as {next(filter(None, column.texts()))!r} under "
                f"{column.name!r} are ambiguous: they could be hh:mm or mm:ss. To say which, "
                f"{hints.how('units', {'timestamp': 'mm:ss'})}."
            )
            return seconds, DAY_S, doubt
    # A twelve-hour clock without its AM and PM goes from 12:59 to 1:00.
    if hours.size and hours.max() == 12 and ((hours[:-1] == 12) & (hours[1:] == 1)).any():
        return unwrap(seconds, DAY_S / 2), DAY_S, ""
    return seconds, DAY_S, ""


def _moments(days: Array, dates: list[str], seconds: Array, apart: bool) -> Array:
    """Seconds since 1970. A date may be written only where it changes, or only once.

    One that stands ``apart`` from its time may be that of the start, in every row.
    """
    written = np.array([bool(text) for text in dates])
    latest = np.maximum.accumulate(np.where(written, np.arange(len(days)), np.argmax(written)))
    if np.fmin.reduce(days) == np.fmax.reduce(days) and (apart or not written.all()):
        seconds = unwrap(seconds, DAY_S)
    return days[latest] * DAY_S + seconds


def _in_words(day: float, yearless: bool) -> str:
    when = date(1970, 1, 1) + timedelta(np.nan_to_num(day))
    return f"{when.day} {when:%B}" + ("" if yearless else f" {when.year}")


def clock_parts(table: Table) -> dict[str, Column]:
    """The columns of a clock whose hours, minutes and seconds each have one, by their units."""
    found = {}
    for column in table.columns:
        unit = unit_named(column.name)
        if unit in _PART_S and column.filled.any():
            numbers = table.numbers(column)
            whole = unit == "s" or not np.nansum(numbers % 1)
            if whole and np.fmax.reduce(numbers) < _PART_S[unit][1]:
                found[unit] = column
    return found if "min" in found and len(found) > 1 else {}


def _assembled_clock(table: Table) -> Clock | None:
    if not (parts := clock_parts(table)):
        return None
    seconds = np.sum([table.numbers(c) * _PART_S[unit][0] for unit, c in parts.items()], axis=0)
    seconds = unwrap(seconds, DAY_S if "h" in parts else 3600.0)
    first, *others = parts.values()
    stamps = iso_stamps(seconds, dated=False)
    return Clock(first, seconds, stamps, from_zero="h" not in parts, parts=tuple(others))


def _counted_clock(table: Table, columns: list[Column]) -> Clock | None:
    """A clock kept as a number, such as a spreadsheet's days or Unix's seconds."""
    for column in columns:
        names = [name for name, _ in readings(column.name) if name]
        if len(columns) == 1 or any(map(_NUMERIC_CLOCK.fullmatch, names)):
            counts = table.numbers(column)
            if epoch := epoch_of(column, counts, column.logged_unit):
                seconds, offset_s = epoch.seconds(counts), 0.0 if epoch.in_utc else None
                stamps = iso_stamps(seconds, dated=True)
                return Clock(column, seconds, stamps, dated=True, utc_offset_s=offset_s)
    return None


def epoch_of(column: Column, counts: Array, unit: str | None) -> Epoch | None:
    """Under a heading that speaks of a date, a spreadsheet's days may be any distance apart."""
    if np.count_nonzero(~np.isnan(counts)) < 2:
        return None
    epoch = find_epoch(counts, seconds_in(unit or ""))
    is_date = not unit and re.search("dat(e|um)|fecha", bare(column.name))
    return find_epoch(counts, DAY_S) if is_date and not epoch else epoch
