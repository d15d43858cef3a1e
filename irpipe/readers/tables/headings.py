"""The name and unit of each column: from the rows above the data, or from the cells."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from irpipe._common.arrays import Indices
from irpipe._common.words import listed
from irpipe.readers.tables.table import (
    BLANK,
    CLOCK,
    NUMBER,
    TAGGED,
    WORD,
    Column,
    Kinds,
    kind_of,
    tagged,
)
from irpipe.readers.text import TEXT, Cells, split_cells
from irpipe.readers.times import with_colons
from irpipe.readers.units import DEGREES, bare, is_unit, measures, readings, unit_in, unit_named

# How much a cell is like a heading, where a word that no other column has counts 1.
_REPEATED, _NUMBERED = 0.35, 0.45
# A row's fit is multiplied by these: it names the time; it is units; it has a date, as a title
# does; it is wider than the data.
_NAMES_TIME, _IS_UNITS, _IS_DATED, _OVERHANGS = 1.8, 0.4, 0.5, 0.9
# Headings stand over at least this share of the columns.
_LEAST_COVER = 0.6

TIME_WORD = re.compile(
    r"(?i)time|date|stamp|elapsed|zeit|datum|heure|temps|hora|tiempo|fecha|時|时"
)
STATISTIC = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|avg|median|st(an)?d[\w. ]*dev\w*|std"
    r"|(min|max)(imum)?)[.:]?",
    re.IGNORECASE,
)
_FRACTION = re.compile(r"[-+]?\d+[.,]\d+")
_DATED = re.compile(r"^(\d+([-/.])\d+\2\d|\d+:\d\d)")
_COUNT = re.compile(r"t|scans?|samples?|record|index|number|no?|nr|run|test|trial|point|millis")
_UNIT_LABEL = re.compile(r"\W*(\w+_)?(units?|einheit|unité|unidad|単位|单位)\W*", re.IGNORECASE)
_UNIT_LINE = re.compile(r"(?i)\W*(\w+[ _])?(units?|einheit|unité|unidad)\b[\s:=]*(?P<unit>.+)")
_NO_UNIT = re.compile(r"[^\w%℃℉]*(n/?a|none|1)?[^\w%℃℉]*", re.IGNORECASE)

# These say nothing without the heading that is merged above them.
_SIDE = re.compile(r"(in|out)(let)?|cold|hot")
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}|\d\d?/\d\d?")
_VALUE_COLUMN = re.compile(r"value|reading|temp(?![os])|wert", re.IGNORECASE)
_UNIT_COLUMN = re.compile(r"(.*[\W_])?(units?|einheit|unité|unidad)([\W_].*|\d+)?", re.IGNORECASE)

# Under these headings, 091500 is a time of day.
_DATE_AND_TIME = re.compile(r"(?i)dat(e|um) (time|(uhr)?zeit) ?(.?hh.?mm.?ss.?)?")


@dataclass(frozen=True)
class Headings:
    """``row`` and ``unit_row`` are keys of the rows that were offered, or None without one."""

    names: list[str]
    units: list[str]
    row: int | None = None
    unit_row: int | None = None
    names_time: bool = False
    # The other rows that would fit as headings, such as a channel's number and its tag.
    aliases: tuple[list[str], ...] = ()
    # For each column, the heading that is merged over it and others, if there is one.
    groups: Sequence[str] = ()


def choose_headings(
    above: Mapping[int, list[str]], data: Kinds, width: int, given: int | None = None
) -> Headings | None:
    """The headings among the rows above some data, or None if no row fits it.

    ``data`` holds the kinds of its first rows, and ``width`` the most cells that they have.
    """
    usual = usual_kinds(data)
    rows = {i: _unlabelled(row, usual, width) for i, row in above.items()}
    fits = {i: _fit(row, usual, width) for i, row in rows.items()}
    shares = {i: _share_of_units(row, usual) for i, row in rows.items()}
    # Units usually stand just under their names, which counts for as much as naming the time.
    for i, fit in fits.items():
        below = max((other for k, other in fits.items() if k > i), default=0.0)
        if shares[i] <= 0.5 < shares.get(i + 1, 0) and fit > below:
            fits[i] *= _NAMES_TIME
    # Of rows that fit as well, the one nearest to the data: those above it are titles.
    chosen = max(reversed(fits), key=fits.__getitem__, default=None) if given is None else given
    if chosen is None or (given is None and not fits[chosen]):
        return None
    del shares[chosen]
    unit_rows = [i for i, share in shares.items() if share > (0 if i > chosen else 0.5)]
    unit_row = max(unit_rows, key=shares.__getitem__, default=None)
    units = [""] * len(usual) if unit_row is None else rows[unit_row]
    groups = _spread(rows[chosen])
    for upper in (chosen - 1, chosen):
        if unit_row not in (upper, upper + 1) and (joined := _joined(rows, upper, usual)):
            rows[chosen], groups = joined, _spread(rows[upper])
            break
    else:
        groups = ["" if name else group for name, group in zip(rows[chosen], groups, strict=True)]
    # A serial monitor stamps the headings too.
    names = [
        "" if kind == CLOCK == kind_of(name) else " ".join(name.split())
        for name, kind in zip(rows[chosen], usual, strict=True)
    ]
    # The time may be named only in the row of units.
    for i, unit in enumerate(units):
        if not names[i] and TIME_WORD.search(unit):
            names[i], units = unit, [*units[:i], "", *units[i + 1 :]]
    units = ["" if _NO_UNIT.fullmatch(u) or _UNIT_LABEL.fullmatch(u) else u for u in units]
    aliases = tuple(row for i, row in rows.items() if fits[i] and i not in (chosen, unit_row))
    names_time = _names_time(rows[chosen], usual)
    return Headings(names, units, chosen, unit_row, names_time, aliases, groups)


def _joined(rows: Mapping[int, list[str]], upper: int, usual: Kinds) -> list[str] | None:
    """Two rows as one, where the upper has merged cells: Cold and Hot, each over "in" and "out"."""
    if upper not in rows or upper + 1 not in rows:
        return None
    groups, parts = rows[upper], rows[upper + 1]
    words = [p for p, kind in zip(parts, usual, strict=True) if p and kind == NUMBER]
    if not words or any(is_unit(w) or kind_of(w) != WORD for w in words):
        return None
    spread = _spread(groups)
    merged = [i for i in range(1, len(parts)) if parts[i] and spread[i] and not groups[i]]
    repeats = len(set(words)) < len(words)
    is_part = [bool(part and (repeats or _SIDE.fullmatch(bare(part)))) for part in parts]
    if not repeats:
        # Any title has empty cells after it, but it begins over the time and states no unit.
        merged = [i for i in merged if spread[i] != groups[0] and usual[i] == NUMBER]
        merged = [i for i in merged if is_part[i] or unit_named(unit_in(spread[i]))]
    names = [
        f"{spread[i]} {part}".strip() if is_part[i] else part or groups[i]
        for i, part in enumerate(parts)
    ]
    named = list(filter(None, names))
    return names if merged and len(set(named)) == len(named) else None


def _spread(row: list[str]) -> list[str]:
    """Each cell, or the last one before it that is filled."""
    return [next(filter(None, row[i::-1]), "") for i in range(len(row))]


def refitted(row: list[str], data: list[str]) -> list[str] | None:
    """Headings that have fewer cells than a row of data, or another separator, put over its cells.

    One heading may stand for a date and its time, or for a number and its unit.

    >>> refitted(["When Tci", "", "", ""], ["2024-03-14", "09:15:00", "15.0", "degC"])
    ['', 'When', 'Tci', '']
    """
    filled = [i for i, cell in enumerate(data) if cell]
    kinds = [*map(kind_of, data), BLANK]
    # Each channel's name may be merged over its times and its readings.
    channels = row[: len(filled) : 2]
    is_timed = set(kinds[: len(filled) : 2]) == {CLOCK}
    if is_timed and len(channels) > 1 and all(channels) and not any(row[1::2]):
        spread = [cell for name in channels for cell in (f"Time of {readings(name)[-1][0]}", name)]
        return (spread + row[len(spread) :])[: len(row)]
    paired = [
        i
        for i in filled
        if not (kinds[i + 1] == CLOCK and _DATE.fullmatch(data[i]))
        and not (kinds[i - 1] == NUMBER and is_unit(data[i]))
    ]
    cells = list(filter(None, row))
    line = " ".join(cells)
    ways = [split_cells(line, separator) for separator in "\t;|" if separator in line]
    if len(cells) == 1:
        ways += [split_cells(line, ","), re.split(r"\s{2,}", line), split_cells(line, " ")]
    ways = [[cell.strip() for cell in way if cell.strip()] for way in ways if len(way) > 1]
    for way in ways + [cells] * (1 < len(cells) < len(filled) and all(row[: len(cells)])):
        for places in (filled, paired):
            if len(way) == len(places) and 2 * list(map(kind_of, way)).count(WORD) > len(way):
                placed = dict(zip(places, way, strict=True))
                return [placed.get(i, "") for i in range(len(row))]
    return None


def usual_kinds(kinds: Kinds) -> Kinds:
    """The commonest kind of each column's filled cells."""
    counts = np.array([(kinds == kind).sum(axis=0) for kind in range(6)])
    counts[BLANK] = 0
    return (5 - counts[::-1].argmax(axis=0)).astype(np.int8) * counts.any(axis=0)


def _fit(row: list[str], usual: Kinds, width: int) -> float:
    """How well a row would head columns of these kinds. 0 is not at all."""
    filled = np.flatnonzero(usual).tolist()
    # The time, or the count of rows, often has no heading.
    cells = [row[i] for i in filled if row[i] or (i != filled[0] and usual[i] != CLOCK)]
    named = [cell for cell in cells if cell]
    if not named or (len(named) < _LEAST_COVER * len(cells) and len(named) < 3):
        return 0.0
    # "Min, 11.75, 21.0" is no column of minutes beside two channels.
    if STATISTIC.fullmatch(named[0]) and any(map(_FRACTION.fullmatch, named)):
        return 0.0
    counts = Counter(named)

    def likeness(cell: str) -> float:
        kind = kind_of(cell)
        numbered = _NUMBERED if kind == NUMBER or kind > CLOCK else float(kind != CLOCK)
        with_unit = any(name and unit_named(unit) for name, unit in readings(cell))
        return numbered * (_REPEATED if counts[cell] > 1 else 1) * (1.2 if with_unit else 1)

    fit = sum(map(likeness, named)) * len(named) / len(cells) ** 2
    fit *= _NAMES_TIME if _names_time(row, usual) else 1
    fit *= _IS_UNITS if _share_of_units(row, usual) > 0.5 else 1
    fit *= _IS_DATED if any(_DATED.search(row[i]) for i in filled if usual[i] != CLOCK) else 1
    return round(fit * (_OVERHANGS if any(row[width:]) else 1), 6)


def _names_time(row: list[str], usual: Kinds) -> bool:
    """Whether a word for time stands over the clock or, with no clock, over a number."""
    clocks = np.flatnonzero(usual == CLOCK)
    if clocks.size:
        return any(TIME_WORD.search(row[i]) for i in clocks)
    return any(
        TIME_WORD.search(name)
        or (place == 0 and (_COUNT.fullmatch(name) or measures(unit_named(unit), "time")))
        for place, i in enumerate(np.flatnonzero(usual >= NUMBER))
        for name, unit in readings(row[i])
    )


def _share_of_units(row: list[str], usual: Kinds) -> float:
    """Of the cells over numbers. A row labelled as units, or with a bare °C, is one of units."""
    over = [c for c, kind in zip(row, usual, strict=True) if c and kind >= NUMBER and kind != CLOCK]
    degrees = any(cell not in "CFcf" and unit_named(cell) in ("c", "f") for cell in over)
    share = sum(map(is_unit, over)) / max(len(over), 1)
    names_time = any(TIME_WORD.search(cell) for cell in over)
    if over and _UNIT_LABEL.fullmatch(row[0]) and usual[0] != WORD:
        return 0.51 + 0.49 * len(over) / len(row)
    if degrees and not names_time:
        return max(share, 0.51)
    # "Min, 63.1, 70.2" and "Count, 12" only begin with a word that could be a unit.
    figures = [cell for cell in row if kind_of(cell) == NUMBER and not _NO_UNIT.fullmatch(cell)]
    return share if len(figures) < sum(map(is_unit, over)) else 0.0


def _unlabelled(row: list[str], usual: Kinds, width: int) -> list[str]:
    """A row without a label that has pushed it one cell along: SIGNAL,Time,CH1 over two columns."""
    if width < 2 or not any(row[width : width + 1]) or any(row[width + 1 :]):
        return row
    first, second = (cell.lower() for cell in row[:2])
    labelled = first in ("#", "signal") or _UNIT_LABEL.fullmatch(first)
    timed = TIME_WORD.search(second) or measures(unit_named(second), "time")
    off_the_clock = usual[0] == CLOCK and not TIME_WORD.search(first)
    return [*row[1:], ""] if timed and usual[1] != CLOCK and (labelled or off_the_clock) else row


def named_columns(headings: Headings, cells: Cells, kinds: Kinds, rows: Indices) -> list[Column]:
    """A column for each heading, of plain numbers wherever their tags can be taken off."""
    usual = usual_kinds(kinds[rows])
    columns, further = [], []
    for i, (name, unit) in enumerate(zip(headings.names, headings.units, strict=True)):
        column = Column(name, cells[rows, i], unit)
        column, *others = untagged(column) if usual[i] == TAGGED else [column]
        further += others
        is_clock = i > 0 and _DATE_AND_TIME.fullmatch(f"{headings.names[i - 1]} {name}{unit}")
        shared = [unit_in(group) for group in headings.groups[i : i + 1]]
        columns.append(
            replace(
                column,
                name=column.name or f"column {i + 1}",
                cells=with_colons(column.cells, bool(is_clock)),
                aliases=tuple(row[i] for row in headings.aliases),
                shared_units=tuple(filter(unit_named, shared)),
            )
        )
    numeric = [i for i, kind in enumerate(usual) if kind == NUMBER]
    for i, column in enumerate(columns):
        if usual[i] >= NUMBER or (headings.names[i] and not _UNIT_COLUMN.fullmatch(column.name)):
            continue
        if not (units := units_under(column)):
            continue
        # A unit follows its number, unless what it follows is the time or a count of the rows.
        is_time = measures(unit_named(units[0]), "time")
        values = [k for k in numeric if _VALUE_COLUMN.search(columns[k].name)]
        beside = [k for k in (i - 1, i + 1) if k in numeric and (k or is_time or k in values)]
        beside = values if len(values) == 1 and (len(units) > 1 or not beside) else beside
        for k in [k for k in beside if not columns[k].unit and not columns[k].doubt][:1]:
            columns[k] = with_units(replace(columns[k], units_at=i), column)
    return columns + further


def units_under(column: Column) -> list[str]:
    """The units in a column of units, each perhaps after the sensor's type: "K Temp C"."""
    texts = set(column.cells.tolist()) - {""}
    words = {text if is_unit(text) else text.split()[-1] for text in texts}
    return sorted({unit_named(word) or word: word for word in words if is_unit(word)}.values())


def with_units(column: Column, of_rows: Column) -> Column:
    """A column in the unit that another states for each of its rows."""
    units = units_under(of_rows)
    doubt = (
        f"the unit under {of_rows.name!r} changes, between {listed(units)}. "
        "Give each quantity a column of its own, in one unit."
    )
    return replace(column, unit=units[0] if len(units) == 1 else "", doubt=doubt * (len(units) > 1))


def unit_lines(settings: Mapping[str, list[str]]) -> dict[str, str]:
    """The unit in each row that states one for the whole table, such as "Unit: °F"."""
    found = {k: _UNIT_LINE.fullmatch(" ".join(row).strip()[:80]) for k, row in settings.items()}
    return {key: line["unit"] for key, line in found.items() if line and is_unit(line["unit"])}


def with_fahrenheit_above(
    columns: list[Column], settings: Mapping[str, list[str]]
) -> tuple[list[Column], str]:
    """Gives °F to each channel with no unit whose row of settings has it.

    Also returns the key of a row that has it for no one channel, or "".
    """
    names = {c.name for c in columns} | {name for c in columns for name, _ in readings(c.name)}
    in_fahrenheit, place = set(), ""
    for key, row in settings.items():
        written = {unit_named(unit[0]) for cell in row for unit in DEGREES.finditer(cell[:500])}
        channels = (names - {""}).intersection(row[:2])
        if channels and (written | set(map(unit_named, row[1:]))) & {"c", "f"} == {"f"}:
            in_fahrenheit |= channels
        elif "f" in written and "c" not in written and not channels:
            place = place or key

    def lacks_it(column: Column) -> bool:
        stated = column.unit or any(unit for _, unit in readings(column.name))
        return column.name in in_fahrenheit and not stated

    return [replace(c, unit="°F") if lacks_it(c) else c for c in columns], place


def untagged(column: Column) -> list[Column]:
    """A column for each name that is often in the cells, as in "Tci: 15" and "Tco: 21" by turns.

    Cells with any other tag than the usual ones stay in the first, and so are no readings.
    """
    parts = [tagged(text) for text in column.cells.tolist()]
    counts = Counter(part[::2] for part in parts if part).most_common()
    usual = {name: unit for (name, unit), n in counts[::-1] if name and n > 1 + len(parts) / 50}
    tags = [tag for tag, _ in counts if tag in usual.items()] if len(usual) > 1 else [counts[0][0]]
    found: list[Column] = []
    for tag in tags:
        rest = [""] * len(parts) if found else column.cells.tolist()
        plain = [
            text if not part or part[::2] not in tags else part[1] * (part[::2] == tag)
            for part, text in zip(parts, rest, strict=True)
        ]
        name = tag[0] if len(tags) > 1 else column.name or tag[0]
        found.append(Column(name, np.array(plain, dtype=TEXT), tag[1] or column.unit))
    return found
