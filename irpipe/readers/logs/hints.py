"""What the user has said about a log, and how a message asks for more."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Real
from operator import index
from typing import Literal

import numpy as np

from irpipe._common.arrays import Array
from irpipe.errors import suggestion
from irpipe.readers.logs.units import bare, measures, readings, unit_named, water_kg_m3
from irpipe.readers.tables.columns import Column, Table
from irpipe.readers.tables.hints import TableHints
from irpipe.readers.tables.numbers import TEXT

# Begins the heading of a column that stands for a constant.
CONSTANT = "constants."
_TIMES = {"time_s": "time", "timestamp": "text", "date": "text"}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SEPARATOR = re.compile(r'[^\w"\r\n\0.+-]')
_ALIASES = {"inlet_C": "cold_in_C", "outlet_C": "cold_out_C"}


@dataclass(frozen=True)
class Liquid:
    """What reading a log needs to know of the fluid. ``density`` is kg/m3, of degrees C."""

    density: Callable[[Array], Array] = water_kg_m3
    liquid_C: tuple[float, float] = (0.0, 250.0)
    is_water: bool = True
    # Whether the inlet is likely to be mains water, which is never hot.
    from_mains: bool = True


@dataclass(frozen=True)
class Hints(TableHints):
    """What the user has said of a log: the `log` section, or the arguments of ``open_log``."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, float | str] = field(default_factory=dict)
    date_order: str | None = None
    rate_hz: float | None = None
    liquid: Liquid = Liquid()
    given_in: Literal["session", "arguments", None] = "session"

    def __post_init__(self) -> None:
        """Raises ValueError for a value that cannot be meant."""
        separator = _SEPARATORS.get(str(self.separator).lower(), self.separator)
        object.__setattr__(self, "separator", separator)
        for key, constant in self.constants.items():
            if not isinstance(constant, str | Real) or constant != constant:
                raise ValueError(f"constants.{key} is {constant!r}, but should be one number.")
        header = self.header_row if isinstance(self.header_row, int) else 0
        for key, sound, should in (
            ("date_order", lambda order: order in ("dmy", "mdy", "ymd"), "dmy, mdy or ymd"),
            ("rate_hz", lambda rate: 0 < rate < np.inf, "greater than 0"),
            ("header_row", lambda row: index(row) >= 0, "a line's number from 1, or 0 for none"),
            (
                "first_row",
                lambda row: index(row) > header,
                "a line's number from 1, after header_row",
            ),
            ("separator", _SEPARATOR.fullmatch, "tab, space, or one character such as ';'"),
            ("decimal", lambda mark: mark in (".", ","), "'.' or ','"),
            ("encoding", lambda name: "1".encode(name), "one such as utf-8, cp1251 or shift_jis"),
        ):
            value, is_sound = getattr(self, key), False
            with suppress(TypeError, LookupError, ValueError):
                is_sound = value is None or bool(sound(value))
            if not is_sound:
                raise ValueError(f"{key} is {value!r}, but should be {should}.")

    @property
    def keys(self) -> list[str]:
        """The quantities that the user has given a column or a value for, as written."""
        return [str(key) for key in (*self.columns, *self.constants)]


def checked_hints(table: Table, kinds: Mapping[str, str], hints: Hints) -> Hints:
    """Hints whose keys are all names in ``kinds``, which gives each name's kind of quantity.

    A key in another unit, as in ``flow_gpm: Meter 1``, names the column and gives its unit.
    Each constant becomes the name of the column that ``with_constants`` made for it.
    """
    timed = {**_TIMES, **kinds}
    columns = {}
    units = {k if k in kinds else _ALIASES.get(k, k): unit for k, unit in hints.units.items()}
    for key, heading in hints.columns.items():
        name, unit = quantity_named(str(key), timed)
        if name not in timed:
            swapped = f"Write it the other way round: `{heading}: {key}`."
            mend = swapped if heading in timed else suggestion(key, timed)
            raise table.refusal(f"`columns` has the unknown key {key!r}. {mend}")
        columns[name] = heading
        if unit:
            units.setdefault(name, unit)
    for key in hints.constants:
        name, _ = quantity_named(str(key), kinds)
        if name not in kinds:
            raise table.refusal(
                f"`constants` has the unknown key {key!r}. {suggestion(key, kinds)}"
            )
        if name in columns:
            raise table.refusal(f"{name} is given twice in `columns` and `constants`. Keep one.")
        columns[name] = CONSTANT + str(key)
        # Its key states its unit.
        units.pop(name, None)
    known = [*timed, *sorted({"temperature", "flow", "pressure"} & set(kinds.values()))]
    for key in units:
        if key not in known:
            raise table.refusal(f"`units` has the unknown key {key!r}. {suggestion(key, known)}")
    return replace(hints, columns=columns, units=units)


def for_times_of(table: Table, hints: Hints) -> Hints:
    """The hints for the time of one of several files: a heading that it lacks is another's."""
    places = {bare(name) for c in table.columns for name in (c.name, table.place_of(c))}
    places |= {name for c in table.columns for name, _ in readings(c.name)}
    columns = {k: v for k, v in hints.columns.items() if quantity_named(k, _TIMES)[0] in _TIMES}
    own = {key: heading for key, heading in columns.items() if bare(str(heading)) in places}
    units = {key: unit for key, unit in hints.units.items() if key in _TIMES}
    return checked_hints(table, {}, replace(hints, columns=own, units=units, constants={}))


def with_constants(table: Table, constants: Mapping[str, float | str]) -> Table:
    """The table with one more column for each constant, so that it is read like any other."""
    added = [
        Column(
            CONSTANT + str(key),
            np.full(len(table), value, TEXT if isinstance(value, str) else float),
        )
        for key, value in constants.items()
    ]
    return replace(table, columns=[*table.columns, *added]) if added else table


def quantity_named(key: str, kinds: Mapping[str, str]) -> tuple[str, str]:
    """The name in ``kinds`` that a user's key stands for, and the key's unit if it is another."""
    if key in kinds:
        return key, ""
    aliases = {alias: name for alias, name in _ALIASES.items() if name in kinds}
    name, unit = _in_other_unit(key, {**kinds, **{a: kinds[name] for a, name in aliases.items()}})
    return aliases.get(name, name), "" if name == key else unit


def _in_other_unit(key: str, kinds: Mapping[str, str]) -> tuple[str, str]:
    for stem, unit in readings(key):
        for name, kind in kinds.items():
            if measures(unit_named(unit), kind) and stem in dict(readings(name)):
                return name, unit
    return key, ""
