"""Logs whose sensors do not share their rows, made into a table with a column for each.

There are three such layouts: a row for each reading, with a column that names its sensor; a column
of times for each channel; and sensors that fill the rows by turns. Each is taken apart into series,
and the series are interpolated onto the times of one of them.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations, pairwise

import numpy as np

from irpipe._common.arrays import Array, Indices
from irpipe._common.words import listed
from irpipe.errors import InputError
from irpipe.readers.logs.fields import Hints, Layout, Warn, candidates, columns_headed, for_times_of
from irpipe.readers.logs.rows import channels_of, in_order, onto, timed_rows
from irpipe.readers.logs.timing import CLOCK_NAME, Times, epoch_of, holds_dates, read_times
from irpipe.readers.tables.headings import TIME_WORD, untagged, with_units
from irpipe.readers.tables.table import (
    GAP,
    TAGGED,
    WORD,
    Column,
    Table,
    check_size,
    holds_times,
    kind_of,
    kinds_of,
)
from irpipe.readers.times import DAY_S
from irpipe.readers.units import bare, measures, readings, unit_named

_SENSOR = r"(sensor|probe|chan(nel)?|ch|entity|thermocouple|kanal|fühler|capteur)"
_SOURCE = (
    r"(device|node|tag|field|metric|var(iable)?|parameter|measurement|quantity|topic|series|item"
    r"|point|location|addr(ess)?|serial|source)"
)
_NAME = r"(name|id|no|nr|num(ber)?|index|key|label|type)"
_NAMES_SENSORS = re.compile(rf"({_SENSOR}|{_SOURCE}){_NAME}?|name|id|key")
_SURELY_SENSORS = re.compile(f"{_SENSOR}{_NAME}?")
# Headings that say nothing of what was measured.
_VALUE = re.compile(r"(var|tag|sensor|measured)?val(ue|eur|or)?|state|reading|(mess)?wert")
_UNSPECIFIC = re.compile(r"t|temp(eratur[ea]?)?|column\d+")
# Besides the words for time. A column that has no heading may be anything.
_MAY_BE_TIME = re.compile(r"(?i)(ts?|x|column)[ .]?\d*|t_.+|.+_t")
# Two channels' times overlap by more than this share of the longer.
_LEAST_OVERLAP = 0.05
# Time zones differ by whole quarters of an hour.
_ZONE_S = 900.0


@dataclass(frozen=True)
class _Series:
    """Columns that were read together, by their places in the new table, with their rising times.

    ``rows`` are theirs in the file's table, and ``clock`` holds the places of their own times.
    """

    columns: dict[int, Column]
    rows: Indices
    seconds: Array
    clock: list[int] = field(default_factory=list)


def with_common_rows(table: Table, layout: Layout, hints: Hints, warn: Warn) -> Table:
    """The table with every sensor in every row. An ordinary table comes back as it is.

    Every column keeps its place, and those that are made for sensors follow the last.
    """
    for take_apart in (_by_own_times, _by_label, _by_turns) if len(table) >= 4 else ():
        if found := take_apart(table, layout, hints, warn):
            table = _combined(*found, layout, hints, warn) if found[1] else found[0]
            break
    _warn_of_other_times(table, layout, hints, warn)
    return table


def _warn_of_other_times(table: Table, layout: Layout, hints: Hints, warn: Warn) -> None:
    """Columns of times that could not be paired with channels may still be those of channels."""
    clocks = [i for i, c in enumerate(table.columns) if holds_times(c) and len(set(c.cells)) > 2]
    named = _named_times(table, hints)
    counts = [
        i
        for i, column in enumerate(table.columns)
        if (column in named or _may_be_time(column)) and _runs_one_way(table, column)
    ]
    if len(counts) > 1:
        # A temperature may rise all through a test too.
        sensors = set(_wanted(table, layout, hints)) - set(named)
        counts = [i for i in counts if table.columns[i] not in sensors]
    for places in (some for some in (clocks, counts) if len(some) > 1):
        times = _own_times(table, [[i] for i in places], hints, lambda _: None)
        if times is None or any(_are_rivals(*pair) for pair in combinations(times, 2)):
            warn(
                f"{table.source}: {listed((repr(table.names[i]) for i in places), 6)} hold "
                "different times, but every reading was given the time of its row. If channels "
                "have times of their own, head each 'Time' and put it just before its channel."
            )


def _may_be_time(column: Column) -> bool:
    if unit := unit_named(column.logged_unit):
        return measures(unit, "time")
    return bool(TIME_WORD.search(column.name) or _MAY_BE_TIME.fullmatch(column.name))


def _runs_one_way(table: Table, column: Column) -> bool:
    with suppress(InputError):
        numbers = table.numbers(column)
        steps = np.diff(numbers[~np.isnan(numbers)])
        return steps.size > 1 and bool((steps > 0).all() or (steps < 0).all())
    return False


def _are_rivals(one: Times, other: Times) -> bool:
    """Whether they are different times of one test. A count in another unit barely overlaps."""
    if one.clock and other.clock:
        return not _is_same_time(one, other)
    both = np.array([one.seconds, other.seconds])
    first, last = np.fmin.reduce(both, axis=1), np.fmax.reduce(both, axis=1)
    overlap = last.min() - first.max() > _LEAST_OVERLAP * (last - first).max()
    # The same time in minutes has been rounded.
    slack_s = 1e-6 if one.columns[0].logged_unit == other.columns[0].logged_unit else 1.0
    return bool(overlap and np.fmax.reduce(np.abs(both[0] - both[1])) > slack_s)


def _named_times(table: Table, hints: Hints) -> list[Column]:
    headings = for_times_of(table, hints).columns.values()
    return [column for heading in headings for column in columns_headed(table, str(heading))]


# The table, its series, and a sentence that says how they were told apart.
_Found = tuple[Table, list[_Series], str] | None


def _combined(
    table: Table, series: list[_Series], how: str, layout: Layout, hints: Hints, warn: Warn
) -> Table:
    own = {place: column for one in series for place, column in one.columns.items()}
    every = dict(enumerate(table.columns)) | own
    named = replace(table, columns=list(every.values()))
    wanted, clocks = _wanted(named, layout, hints), _named_times(named, hints)
    chosen = [one for one in series if any(every[place] in clocks for place in one.clock)]
    chosen = chosen or [one for one in series if any(c in wanted for c in one.columns.values())]
    # The fastest gives the rows. Of those that are as fast, the earliest keeps the log's zero.
    most = max(len(one.rows) for one in chosen or series)
    fastest = [one for one in chosen or series if len(one.rows) >= 0.9 * most - 1]
    base = min(fastest, key=lambda one: one.seconds[0])
    check_size(table.source, len(base.rows), len(every))
    columns, moved = dict(enumerate(table.take(base.rows, table.columns).columns)), []
    for one in series:
        part, rows = table.take(one.rows, []), np.arange(len(one.rows))
        in_step = np.array_equal(one.seconds, base.seconds)
        for place, column in one.columns.items():
            if not in_step:
                moved += [repr(column.name)] if column.filled.any() else []
                column = onto(base.seconds, part, column, rows, one.seconds, warn)
            columns[place] = column
        for place in one.clock if one is not base else ():
            whose = listed(repr(column.name) for column in one.columns.values())
            columns[place] = _withheld(columns[place], f"it gives the times of only {whose}.")
    if moved:
        how += (
            f" {listed(moved, 6)} {'were' if moved[1:] else 'was'} interpolated onto the times of "
            f"{next(iter(base.columns.values())).name!r}."
        )
    warn(f"{table.source}: {how}")
    account = [*table.account, ("Layout", how)]
    table = replace(table.take(base.rows, []), columns=list(columns.values()), account=account)
    return replace(table, timed_by=_as_named(table, base.clock[-1]) if base.clock else {})


def _wanted(table: Table, layout: Layout, hints: Hints) -> list[Column]:
    """The columns that the user names or that a run is likely to use."""
    found = [c for heading in hints.columns.values() for c in columns_headed(table, str(heading))]
    for one in (one for one in layout(table, hints) if not one.incidental):
        pattern = "|".join(filter(None, [one.spellings, one.guesses]))
        found += [match.column for match in candidates(table, pattern, one.kind)]
    return found


def _withheld(column: Column, doubt: str) -> Column:
    return replace(column, cells=np.full(len(column.cells), np.nan), doubt=doubt)


def _times(table: Table, hints: Hints) -> Times | None:
    """None if they cannot be read, which is said when they are asked for."""
    with suppress(InputError):
        times = read_times(table, for_times_of(table, hints), lambda _: None)
        return times if np.isnan(times.seconds).mean() <= 0.5 else None
    return None


def _first(column: Column) -> str:
    return next(iter(column.take(np.flatnonzero(column.filled)[:1]).texts()), "")


def _by_label(table: Table, layout: Layout, hints: Hints, warn: Warn) -> _Found:
    """A row for each reading, with one column or more that name its sensor."""
    # A store's phase is a column of its own kind.
    texts = [one for one in layout(table, hints) if one.kind == "text"]
    states = [match.column for one in texts for match in candidates(table, one.spellings, "text")]
    states += [c for one in texts for c in columns_headed(table, str(hints.columns.get(one.name)))]
    labels = [column for column in table.columns if column not in states and _may_label(column)]
    if not labels or not (times := _times(table, hints)):
        return None
    labels = [column for column in labels if column not in times.columns]
    # Readings that never change go round as their sensors do, so of bare numbers one is enough.
    bare_numbers = [c for c in labels if _is_bare_number(c)]
    labels = [c for c in labels if c not in bare_numbers] or bare_numbers[:1]
    channels = [column for column in channels_of(table, times.columns) if column not in labels]
    # Beside a column of values, other numbers are such things as a row's id or its quality.
    values = [c for c in table.columns if _is_headed(c, _VALUE)]
    values = [c for c in values if c not in times.columns and (c in channels or not channels)]
    if not values or any(c in channels and c not in values for c in _wanted(table, layout, hints)):
        values = channels
    if not values:
        return None
    labels = [column for column in labels if _tells_apart(table, column, values, times)]
    labels.sort(
        key=lambda c: (not _NAMES_SENSORS.fullmatch(bare(c.name)), kind_of(_first(c)) != WORD)
    )
    keys: list[Column] = []
    sensor = np.zeros(len(table), int)
    for column in labels:
        finer = _numbered(sensor * len(table) + _numbered(column.cells))
        if finer.max() > sensor.max():
            keys, sensor = [*keys, column], finer
    if not keys:
        return None
    check_size(table.source, 1, (sensor.max() + 1) * len(values))
    timed, series, place = timed_rows(table, times, warn), [], len(table.columns)
    for number in np.unique(sensor[timed]):
        rows, seconds = in_order(table, times, timed[sensor[timed] == number], warn)
        label = " ".join(_first(key.take(rows)) or "unnamed" for key in keys)
        aliases = (label, *(_first(column.take(rows)) for column in labels))
        own = [_of_sensor(table, column, rows, aliases, len(values) == 1) for column in values]
        series.append(_Series(dict(enumerate(own, place)), rows, seconds))
        place += len(own)
    by = listed(repr(key.name) for key in keys)
    names = listed((repr(column.name) for one in series for column in one.columns.values()), 8)
    doubt = (
        f"it mixes the readings of several sensors, which are told apart by {by}. "
        f"Name one of {names}."
    )
    mixed = [*values, *channels]
    columns = [_withheld(column, doubt) if column in mixed else column for column in table.columns]
    how = f"The rows are of several sensors, and were separated by {by} into {names}."
    how += " rate_hz counts the readings of one sensor." * (times.how == "by rate_hz")
    return replace(table, columns=columns, withheld=[how, *table.withheld]), series, how


def _is_bare_number(column: Column) -> bool:
    return not _NAMES_SENSORS.fullmatch(bare(column.name)) and kind_of(_first(column)) != WORD


def _may_label(column: Column) -> bool:
    """Whether it has a few labels that recur. Under any other heading, numbers must go round."""
    if _is_headed(column, _VALUE) or column.filled.mean() <= 0.9:
        return False
    if not _is_bare_number(column):
        count, changes = len(set(column.texts())), np.sum(column.cells[1:] != column.cells[:-1])
        # A valve that now and then opens and shuts is neither in blocks nor taking turns.
        is_state = count <= changes < 0.1 * len(column.cells)
        is_named = _NAMES_SENSORS.fullmatch(bare(column.name))
        return 1 < count <= len(column.cells) / 2 and bool(is_named or not is_state)
    start = column.cells[:300]
    count = len(np.unique(start))
    is_whole = not re.fullmatch(r"[-+]?\d*[.,]\d*", _first(column))
    goes_round = (start[count:] == start[:-count]) & (start[count:] != start[count - 1 : -1])
    return is_whole and 1 < count <= len(start) / 3 and goes_round.mean() > 0.8


def _is_headed(column: Column, pattern: re.Pattern[str]) -> bool:
    return any(pattern.fullmatch(name) for name, _ in readings(column.name))


def _numbered(labels: np.ndarray) -> Indices:
    """A number for each label, from 0 in the order in which they first appear."""
    _, firsts, which = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[which]


def _tells_apart(table: Table, column: Column, values: list[Column], times: Times) -> bool:
    """Whether a column's labels are those of sensors, and not states of the rig or readings."""
    timed = np.flatnonzero(~np.isnan(times.seconds))
    which, seconds = _numbered(column.cells[timed]), times.seconds[timed]
    order = np.argsort(which, kind="stable")
    within, changes = np.diff(which[order]) == 0, np.diff(which) != 0
    steps, own_steps = np.diff(seconds), np.diff(seconds[order])[within]

    def saw_toothed(value: Column, least: float = -1.0) -> bool:
        numbers = np.nan_to_num(table.numbers(value)[timed])
        across, along = np.abs(np.diff(numbers)[changes]), np.abs(np.diff(numbers[order])[within])
        return bool(along.size and across.size and np.median(across) > 5 * np.mean(along) > least)

    readable = [value for value in values if not value.doubt]
    if _is_bare_number(column):
        # A count of pulses that flickers, and the flow that it gives, only mirror each other.
        return any(saw_toothed(value, least=0.0) for value in readable)
    named, alone = bool(_NAMES_SENSORS.fullmatch(bare(column.name))), len(values) == 1
    worded = kind_of(_first(column)) == WORD
    is_sure = _SURELY_SENSORS.fullmatch(bare(column.name)) or _is_headed(values[0], _VALUE)
    if named and alone and worded and is_sure:
        return True
    # Several labels share each time.
    readings_per_time = (len(which) - np.sum(own_steps == 0)) / len(np.unique(seconds))
    if readings_per_time > 1.3 and (named or alone or changes.mean() > 0.3):
        return True
    # The time starts again with each label. By a stopwatch, they could be tests of one rig.
    back, own_back = (min(np.sum(s < 0), np.sum(s > 0)) for s in (steps, own_steps))
    by_clock = times.by_clock and times.clock and not times.clock.from_zero
    if own_back < back and (named or (not own_back and (alone or by_clock))):
        return True
    # A state of the rig lasts for many rows, whereas sensors take turns.
    if changes.sum() < len(which) - np.bincount(which).max():
        return False
    if changes.mean() < (0.3 if worded else 0.8):
        return named and alone and worded
    return named or alone or any(map(saw_toothed, readable))


def _of_sensor(
    table: Table, values: Column, rows: Indices, labels: tuple[str, ...], alone: bool
) -> Column:
    """One sensor's part of a column, in the unit that its own rows state."""
    column = values.take(rows)
    if values.units_at is not None:
        column = with_units(column, table.columns[values.units_at].take(rows))
    if kind_of(_first(column)) == TAGGED:
        column = untagged(column)[0]
    if alone and (_is_headed(values, _VALUE) or _is_headed(values, _UNSPECIFIC)):
        column = replace(column, name=labels[0], unit=column.logged_unit)
    else:
        column = replace(column, name=f"{labels[0]} {values.name}")
    return replace(column, aliases=labels)


def _by_own_times(table: Table, layout: Layout, hints: Hints, warn: Warn) -> _Found:
    """A column of times before each channel or group of channels, or after each."""
    clocks = [i for i, column in enumerate(table.columns) if holds_times(column)]
    headed = [i for i in clocks if CLOCK_NAME.fullmatch(bare(table.names[i]))]
    places = headed if len(headed) > 1 else clocks
    if len(places) < 2:
        places = _elapsed_places(table, hints)
    # A time that seldom changes is that of a start or of an alarm.
    places = [i for i in places if _ticks(table.columns[i])]
    if len(places) < 2:
        return None
    dated = [i > 0 and i - 1 not in places and holds_dates(table.columns[i - 1]) for i in places]
    own = [list(range(i - has_date, i + 1)) for i, has_date in zip(places, dated, strict=True)]
    edges = [[-1], *own, [len(table.columns)]]
    groups = [list(range(one[-1] + 1, other[0])) for one, other in pairwise(edges)]
    read = channels_of(table, [])
    has_readings = [any(table.columns[i] in read for i in group) for group in groups]
    if has_readings[-1]:
        # Readings that stand before the first times go with them.
        groups[1] += [i for i in groups[0] if groups[1] and table.columns[i] in read]
    groups = groups[1:] if has_readings[-1] else groups[:-1]
    if not all(has_readings[1:-1]) or not all(groups) or _names_others(table, places, groups):
        return None
    said: list[str] = []
    times = _own_times(table, own, hints, said.append)
    if not times or all(_is_same_time(times[0], other) for other in times[1:]):
        return None
    for sentence in said:
        warn(sentence)
    series = []
    for clock, group, one in zip(own, groups, times, strict=True):
        part = replace(table, columns=[table.columns[i] for i in (*clock, *group)])
        # A channel with fewer readings than the others leaves its last rows empty.
        if (untimed := np.isnan(one.seconds) & table.columns[group[0]].filled).any():
            warn(
                f"{table.source}: left out {table.names[group[0]]!r} at {table.where(untimed)}, "
                "with no time that can be read."
            )
        if not np.isnan(one.seconds).all():
            rows, seconds = in_order(part, one, np.flatnonzero(~np.isnan(one.seconds)), warn)
            columns = {i: table.columns[i].take(rows) for i in group}
            series.append(_Series(columns, rows, seconds, clock))
    names = listed((repr(table.names[i]) for i in places), 6)
    how = f"The channels have times of their own, under {names}."
    return (table, series, how) if series else None


def _names_others(table: Table, places: list[int], groups: list[list[int]]) -> bool:
    """Whether a heading such as "Time B" stands beside other channels than B."""
    names = [TIME_WORD.sub("", readings(name)[-1][0]) for name in table.names]
    channels = {names[i] for group in groups for i in group}
    pairs = zip(places, groups, strict=True)
    return any(names[i] in channels - {"", *(names[k] for k in group)} for i, group in pairs)


def _elapsed_places(table: Table, hints: Hints) -> list[int]:
    """The columns of counted time, if they are alike but for their numbers or their channels."""
    names = [min((name for name, _ in readings(c.name)), key=len) for c in table.columns]
    stems = [re.sub(r"\d", "", name.replace(then, "")) for name, then in pairwise([*names, ""])]
    # T1 and T2 are temperatures, unless the table begins with one and has no other time.
    letter = stems[0] if stems[0] in ("t", "ts", "x") and not hints.rate_hz else None
    places = [
        i
        for i, column in enumerate(table.columns)
        if (stems[i] == letter if letter else TIME_WORD.search(column.name))
        and not (column.doubt or holds_times(column) or holds_dates(column))
    ]
    if len(places) < 2:
        return []
    in_pairs = set(np.diff(places)) == {2} and places[0] <= 1 and places[-1] >= len(names) - 2
    if not in_pairs and (letter or len({stems[i] for i in places}) > 1):
        return []
    for numbers in (table.numbers(table.columns[i]) for i in places):
        steps = np.diff(numbers[~np.isnan(numbers)])
        if (steps < 0).any() and (steps > 0).any():
            return []
    return places


def _ticks(column: Column) -> bool:
    cells = column.cells[column.filled]
    return len(cells) > 1 and bool((cells[1:] != cells[:-1]).mean() > 0.7)


def _own_times(table: Table, own: list[list[int]], hints: Hints, warn: Warn) -> list[Times] | None:
    """The times in each set of columns, from one origin. None if any cannot be read."""
    found: list[Times] = []
    for places in own:
        part = replace(table, columns=[table.columns[i] for i in places])
        try:
            named = replace(hints, columns=_as_named(part, len(places) - 1), rate_hz=None)
            times = read_times(part, for_times_of(part, named), warn)
        except InputError:
            return None
        found.append(replace(times, seconds=times.clock.seconds.copy()) if times.clock else times)
    for one in found[1:]:
        if one.clock and found[0].clock and not (one.clock.dated and found[0].clock.dated):
            later_s = np.fmin.reduce(one.seconds) - np.fmin.reduce(found[0].seconds)
            one.seconds[:] -= DAY_S * np.round(later_s / DAY_S)
    return found


def _as_named(table: Table, place: int) -> dict[str, str]:
    column = table.columns[place]
    is_clock = holds_times(column) or epoch_of(column, table.numbers(column), column.logged_unit)
    return {"timestamp" if is_clock else "time_s": f"column {place + 1}"}


def _is_same_time(one: Times, other: Times) -> bool:
    """A scanning logger reads its channels a moment apart, and may also write the time of a row
    in another zone or by a stopwatch."""
    if not one.clock or not other.clock:
        return np.array_equal(one.seconds, other.seconds, equal_nan=True)
    apart = (other.seconds - one.seconds)[~np.isnan(other.seconds)]
    if apart.size < 2 or np.isnan(apart).any():
        return False
    clocks, offset_s = (one.clock, other.clock), np.median(apart)
    stopwatches = sum(not c.dated and np.fmin.reduce(c.seconds) < 3600 for c in clocks)
    zoned = (one.clock.utc_offset_s is None) != (other.clock.utc_offset_s is None)
    if abs(offset_s) > _ZONE_S / 2 and (stopwatches == 1 or zoned):
        apart -= offset_s if stopwatches == 1 else _ZONE_S * np.round(offset_s / _ZONE_S)
    step_s = np.median(np.abs(np.diff(one.seconds[~np.isnan(one.seconds)])))
    return bool(np.abs(apart).max() <= min(1.0, step_s))


def _by_turns(table: Table, layout: Layout, hints: Hints, warn: Warn) -> _Found:
    """Sensors with a column each, whose readings are seldom in the same row."""
    table = replace(table, columns=list(map(_with_blanks, table.columns)))
    gapped = [column for column in table.columns if 0 < column.filled.mean() < 0.95]
    if len(gapped) < 2 or not (times := _times(table, hints)):
        return None
    channels = channels_of(table, times.columns)
    wanted = [column for column in _wanted(table, layout, hints) if column in channels]

    def take_turns(rows: Indices) -> bool:
        main = max((column.filled[rows] for column in wanted), key=np.count_nonzero)
        least = {c: 1 if c in wanted else main.sum() / 2 for c in channels}
        return any(
            (c.filled[rows] & ~main).sum() > max(least[c], c.filled[rows].sum() / 2)
            for c in channels
        )

    if not wanted or not take_turns(np.arange(len(table))):
        return None
    # This also folds rows of one time into one, after which they may no longer take turns.
    rows, seconds = in_order(table, times, timed_rows(table, times, warn), warn)
    if not take_turns(rows):
        return table.take(rows, table.columns), [], ""
    series = []
    for column in channels:
        if (own := column.filled[rows]).any():
            columns = {table.columns.index(column): column.take(rows[own])}
            series.append(_Series(columns, rows[own], seconds[own]))
    return table, series, "The sensors were logged in different rows."


def _with_blanks(column: Column) -> Column:
    """A logger may write NaN, NULL or a dash in every row that is another sensor's."""
    if column.cells.dtype.kind == "f" or (kinds_of(column.cells[:50]) == GAP).mean() < 0.3:
        return column
    return replace(column, cells=np.where(kinds_of(column.cells) == GAP, "", column.cells))
