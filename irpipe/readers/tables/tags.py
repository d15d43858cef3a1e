"""Names and units that are written among the data ("22.5 °C", "Tci:15") or in settings above it."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from irpipe._common.arrays import Indices
from irpipe._common.words import listed
from irpipe.errors import InputError
from irpipe.readers.logs.units import DEGREES, readings, unit_named
from irpipe.readers.tables.cells import NUMBER, TAGGED, Kinds, is_unit, tagged
from irpipe.readers.tables.clock_forms import with_colons
from irpipe.readers.tables.columns import Column
from irpipe.readers.tables.headings import Headings, usual_kinds
from irpipe.readers.tables.numbers import TEXT, Cells

_VALUE_COLUMN = re.compile(r"value|reading|temp(?![os])|wert", re.IGNORECASE)
_UNIT_COLUMN = re.compile(r"(.*[\W_])?(units?|einheit|unité|unidad)([\W_].*|\d+)?", re.IGNORECASE)


def named_columns(
    source: str, headings: Headings, cells: Cells, kinds: Kinds, rows: Indices
) -> list[Column]:
    """A column for each heading, of plain numbers wherever their tags can be taken off."""
    usual = usual_kinds(kinds[rows])
    columns = []
    for i, (name, unit) in enumerate(zip(headings.names, headings.units, strict=True)):
        column = Column(name, cells[rows, i], unit)
        column = _untagged(column) if usual[i] == TAGGED else column
        column = with_colons(column, beside=headings.names[i - 1] if i else "")
        aliases = tuple(row[i] for row in headings.aliases)
        columns.append(replace(column, name=column.name or f"column {i + 1}", aliases=aliases))
    for i, column in enumerate(columns):
        if usual[i] >= NUMBER or (headings.names[i] and not _UNIT_COLUMN.fullmatch(column.name)):
            continue
        # A unit follows its number, unless what it follows is the time or a count of the rows.
        least = 0 if _VALUE_COLUMN.search(columns[0].name) else 1
        beside = [k for k in (i - 1, i + 1) if least <= k < len(columns) and usual[k] == NUMBER]
        beside = [k for k in beside if not columns[k].unit]
        if beside and (unit := _one_unit(source, column)):
            columns[beside[0]] = replace(columns[beside[0]], unit=unit)
    return columns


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


def _untagged(column: Column) -> Column:
    """Cells with another tag than the usual one stay as they are, and so are no readings."""
    texts = column.cells.tolist()
    parts = [tagged(text) for text in texts]
    [(tag, _)] = Counter(part[::2] for part in parts if part).most_common(1)
    plain = [p[1] if p and p[::2] == tag else text for p, text in zip(parts, texts, strict=True)]
    return Column(column.name or tag[0], np.array(plain, dtype=TEXT), tag[1] or column.unit)


def _one_unit(source: str, column: Column) -> str:
    """The unit that a column of units states, perhaps after the sensor's type: "K Temp C"."""
    texts = set(column.cells.tolist()) - {""}
    words = {text if is_unit(text) else text.split()[-1] for text in texts}
    units = sorted({unit_named(word) or word: word for word in words if is_unit(word)}.values())
    if len(units) > 1:
        raise InputError(
            f"{source}: the unit under {column.name!r} changes, between {listed(units)}. "
            "Give each quantity a column of its own, in one unit."
        )
    return units[0] if units else ""
