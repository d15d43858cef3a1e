"""What the user has said about a log, and how a message asks for more."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from irpipe._common.arrays import Array
from irpipe.errors import suggestion
from irpipe.readers.logs.units import measures, readings, unit_named, water_kg_m3
from irpipe.readers.tables.columns import Column, Table
from irpipe.readers.tables.numbers import TEXT

# Begins the heading of a column that stands for a constant.
CONSTANT = "constants."
_TIMES = {"time_s": "time", "timestamp": "text", "date": "text"}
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
class Hints:
    """What the user has said of a log: the `log` section, or the arguments of ``open_log``."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    date_order: str | None = None
    rate_hz: float | None = None
    constants: Mapping[str, float | str] = field(default_factory=dict)
    liquid: Liquid = Liquid()
    in_session: bool = True

    @property
    def keys(self) -> list[str]:
        """The quantities that the user has given a column or a value for, as written."""
        return [str(key) for key in (*self.columns, *self.constants)]

    def how(self, key: str, value: object) -> str:
        """How to give a setting, for the end of a message."""
        if not self.in_session:
            return f"pass {key}={value!r}"
        if isinstance(value, dict):
            value = "{" + ", ".join(f"{k}: {_as_yaml(v)}" for k, v in value.items()) + "}"
            return f"put `{key}: {value}` under `log:` in session.yaml"
        return f"put `{key}: {_as_yaml(value)}` under `log:` in session.yaml"


def _as_yaml(value: object) -> str:
    plain = not isinstance(value, str) or re.fullmatch(r"[\w./ ]+", value)
    return str(value) if plain else "'" + str(value).replace("'", "''") + "'"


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
