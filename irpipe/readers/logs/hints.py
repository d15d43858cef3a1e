"""What the user has said about a log, and how a message asks for more."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from irpipe.errors import suggestion
from irpipe.readers.logs.units import measures, readings, unit_named
from irpipe.readers.tables.columns import Table

_TIMES = {"time_s": "time", "timestamp": "text", "date": "text"}


@dataclass(frozen=True)
class Hints:
    """What the user has said of a log: the `log` section, or the arguments of ``open_log``."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    date_order: str | None = None
    rate_hz: float | None = None
    in_session: bool = True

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
    """
    kinds = {**_TIMES, **kinds}
    columns, units = {}, dict(hints.units)
    for key, heading in hints.columns.items():
        name, unit = (key, "") if key in kinds else _in_other_unit(str(key), kinds)
        if name not in kinds:
            swapped = f"Write it the other way round: `{heading}: {key}`."
            mend = swapped if heading in kinds else suggestion(key, kinds)
            raise table.refusal(f"`columns` has the unknown key {key!r}. {mend}")
        columns[name] = heading
        if unit:
            units.setdefault(name, unit)
    known = [*kinds, *sorted({"temperature", "flow", "pressure"} & set(kinds.values()))]
    for key in units:
        if key not in known:
            raise table.refusal(f"`units` has the unknown key {key!r}. {suggestion(key, known)}")
    return replace(hints, columns=columns, units=units)


def _in_other_unit(key: str, kinds: Mapping[str, str]) -> tuple[str, str]:
    for stem, unit in readings(key):
        for name, kind in kinds.items():
            if measures(unit_named(unit), kind) and stem in dict(readings(name)):
                return name, unit
    return key, ""
