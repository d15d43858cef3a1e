"""The quantities that a rig logs, what the user has said of them, and which column holds each."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from math import inf
from numbers import Real
from operator import index
from typing import Literal

import numpy as np

from irpipe._common.arrays import Array
from irpipe._common.limits import MAX_LOG_BYTES
from irpipe._common.words import listed
from irpipe.errors import InputError, suggestion
from irpipe.readers.tables.headings import TIME_WORD
from irpipe.readers.tables.labview import WAVEFORM_TIME
from irpipe.readers.tables.table import Column, Table, TableHints
from irpipe.readers.text import TEXT
from irpipe.readers.units import (
    EXAMPLES,
    bare,
    is_gauge,
    is_of_another_kind,
    measures,
    readings,
    unit_in,
    unit_last,
    unit_named,
    water_kg_m3,
)

# Begins the heading of a column that stands for a constant.
CONSTANT = "constants."
_TIMES = {"time_s": "time", "timestamp": "text", "date": "text"}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SEPARATOR = re.compile(r'[^\w"\r\n\0.+-]')
_ALIASES = {"inlet_C": "cold_in_C", "outlet_C": "cold_out_C"}
_ALIASES |= {f"other_{end}": f"hot_{end}" for end in ("in_C", "out_C", "flow_lpm")}
_ALIASES |= {f"other_{end}let_C": f"hot_{end}_C" for end in ("in", "out")}
_BY_MASS = {"mass_flow_kg_s": "flow_lpm"}
_BY_MASS |= {f"{stream}_mass_flow_kg_s": "hot_flow_lpm" for stream in ("other", "hot")}
_ALIASES |= _BY_MASS

Warn = Callable[[str], None]

_FILLER = re.compile(r"temperature|temp|water|side|rate|(?<!sta)rtd(?!\d)")
_BEFORE_TIME = re.compile(r"(.+[:/.|] *)(time|zeit|elapsed)(?![a-z])", re.IGNORECASE)
_AFTER_TIME = re.compile(r"(time|zeit)( ?[(\[]\w+[)\]])?( \D+\d+)", re.IGNORECASE)
_PARTS = re.compile(r" *(?:[<>,]|\([^()]*\)-?) *")
_ADORNMENT = re.compile(
    r"^((ch|channel|ai)[ _-]?[\d-]+|\d{3,4})[ :_<]+(?=[^\W\d])|>|[ _](avg|ave\.?|smp)(?![a-z])",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Liquid:
    """What reading a log needs to know of the fluid. ``density`` is kg/m3, of degrees C."""

    density: Callable[[Array], Array] = water_kg_m3
    liquid_C: tuple[float, float] = (0.0, 250.0)
    is_water: bool = True
    # Whether the inlet is likely to be mains water, which is never hot.
    from_mains: bool = True
    # Whether it has an equation of state, so that it may be a gas or may boil.
    is_pure: bool = True


@dataclass(frozen=True)
class Hints(TableHints):
    """What the user has said of a log: the `log` section, or the arguments of ``open_log``."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, float | str] = field(default_factory=dict)
    date_order: str | None = None
    rate_hz: float | None = None
    liquid: Liquid = Liquid()
    # That of the other stream, if it is another.
    other_liquid: Liquid | None = None
    given_in: Literal["session", "arguments", None] = "session"
    # Whether the rig is said to have a heater, so that a column for its power is expected.
    heated: bool = False
    # The names of the rig's branches in parallel, each of which may have columns of its own.
    branches: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        """Raises ValueError for a value that cannot be meant."""
        separator = _SEPARATORS.get(str(self.separator).lower(), self.separator)
        object.__setattr__(self, "separator", separator)
        for key, constant in self.constants.items():
            if not isinstance(constant, str | Real) or constant != constant:
                raise ValueError(f"constants.{key} is {constant!r}, but should be one number.")
            if not isinstance(constant, str) and inf > abs(constant) > 1e300:
                raise ValueError(f"constants.{key} is too large to be a reading.")
        for key in ("header_row", "first_row"):
            # A line takes at least a byte.
            if isinstance(row := getattr(self, key), int | np.integer) and row > MAX_LOG_BYTES:
                raise ValueError(
                    f"{key} is past the end of any log. Count from 1, as an editor does."
                )
        header = self.header_row if isinstance(self.header_row, int) else 0
        for key, sound, should in (
            ("date_order", lambda order: order in ("dmy", "mdy", "ymd"), "dmy, mdy or ymd"),
            ("rate_hz", lambda rate: 1e-9 <= rate <= 1e9, "greater than 0, from 1e-9 to 1e9"),
            ("header_row", lambda n: index(n) >= 0, "a line's number from 1, or 0 for none"),
            ("first_row", lambda n: index(n) > header, "a line's number from 1, after header_row"),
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

    def liquid_of(self, one: "Field") -> Liquid:
        return (one.name.startswith("hot_") and self.other_liquid) or self.liquid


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
    columns = {k: v for k, v in hints.columns.items() if quantity_named(k, _TIMES)[0] in _TIMES}
    own = {key: heading for key, heading in columns.items() if columns_headed(table, str(heading))}
    units = {key: unit for key, unit in hints.units.items() if key in _TIMES}
    return checked_hints(table, {}, replace(hints, columns=own, units=units, constants={}))


def with_constants(table: Table, constants: Mapping[str, float | str]) -> Table:
    """The table with one more column for each constant, so that it is read like any other."""
    columns = list(table.columns)
    for key, value in constants.items():
        cells = np.full(len(table), value, TEXT if isinstance(value, str) else float)
        columns.append(Column(CONSTANT + str(key), cells))
    return replace(table, columns=columns)


def quantity_named(key: str, kinds: Mapping[str, str]) -> tuple[str, str]:
    """The name in ``kinds`` that a user's key stands for, and the key's unit if it is another."""
    if key in kinds:
        return key, ""
    names = {name: name for name in kinds} | {a: n for a, n in _ALIASES.items() if n in kinds}
    for stem, unit in readings(key):
        for spelling, name in names.items():
            kind = kinds[name]
            if measures(unit_named(unit, kind), kind) and stem in dict(readings(spelling)):
                return name, "" if spelling == key and key not in _BY_MASS else unit
    return key, ""


@dataclass(frozen=True)
class Field:
    """A quantity in a log.

    ``spellings`` is a pattern for its headings, in bare lower-case letters and without the unit
    or the words "temperature", "water", "side" and "rate". ``guesses`` are headings that probably
    mean it, taken with a warning. Readings outside ``limits`` are a logger's faults.
    """

    name: str
    long_name: str
    kind: str
    unit: str
    spellings: str
    required: bool = False
    limits: tuple[float, float] = (-inf, inf)
    guesses: str | None = None
    # Whether a column that states no unit may be taken to be in ``unit``.
    usual_unit: bool = True
    # For a flow of liquid, the temperatures whose mean gives its density.
    density_at: tuple[str, ...] = ()
    # Logged in passing by many rigs that have no use for it, so a doubt about it stops no run.
    incidental: bool = False
    # Whether a gauge pressure may be made absolute with a standard atmosphere.
    may_be_gauge: bool = False


@dataclass(frozen=True)
class Match:
    """A column, and the unit that the file states for it, as written."""

    column: Column
    unit: str


# The fields to look for. They depend on the table where there is one for each sensor or circuit.
Layout = Callable[[Table, Hints], Sequence[Field]]


def candidates(table: Table, pattern: str, kind: str) -> list[Match]:
    """The columns whose headings fit. Those in a unit of the right kind hide the others.

    One in a unit of another kind is never among them: "Q (W)" is no flow.
    """
    found = _headed_like(table, pattern, kind)
    fitting = [m for m in found if not m.unit or measures(unit_named(m.unit, kind), kind)]
    return fitting or [match for match in found if not is_of_another_kind(match.unit, kind)]


def _headed_like(table: Table, pattern: str, kind: str) -> list[Match]:
    logged = [c for c in table.columns if not c.name.startswith(CONSTANT) and not c.is_withheld]
    found: list[Match] = []
    for spell in (str, partial(_unadorned, affixes=_shared_affixes(tuple(table.names)))):
        for column in logged:
            fits = [u for name, u in readings(spell(column.name)) if _fits(pattern, name, u, kind)]
            if fits:
                stated = next((u for u in fits if measures(unit_named(u, kind), kind)), fits[0])
                found.append(Match(column, _stated_unit(column, stated, kind)))
        if found:
            break
    return [match for match in found if match.column.filled.any()] or found


@lru_cache(maxsize=16)
def _shared_affixes(headings: tuple[str, ...]) -> tuple[str, str]:
    """What the time's heading has before it or after, as in "Latest: Time (s)" and
    "Time (s) Run #1", names no quantity."""
    before = (found[1] for name in headings if (found := _BEFORE_TIME.match(name[:200])))
    after = (found[3] for name in headings if (found := _AFTER_TIME.fullmatch(name[:200])))
    return next(before, ""), next(after, "")


@lru_cache(maxsize=4096)
def _unadorned(heading: str, affixes: tuple[str, str] = ("", "")) -> str:
    """A heading without its data set, its channel's number, or how it was sampled.

    >>> [_unadorned(name) for name in ("101 <Tci> (C)", "CH2: Tco", "Flow_Avg")]
    ['Tci (C)', 'Tco', 'Flow']
    """
    own = heading[:200].removeprefix(affixes[0]).removesuffix(affixes[1])
    return _ADORNMENT.sub("", unit_last(own)) or heading


def _fits(pattern: str, name: str, unit: str, kind: str) -> bool:
    # A heading that is only a unit, such as "LPM", says what it is by that unit.
    if not name and not measures(unit_named(unit, kind), kind):
        return False
    return re.fullmatch(pattern, without_filler(name)) is not None


def without_filler(name: str) -> str:
    return _FILLER.sub("", name) or name


def _stated_unit(column: Column, in_heading: str, kind: str) -> str:
    """The unit in the heading or in the row of units. Both, if they contradict each other."""
    ours = [unit_named(in_heading, kind), unit_named(column.unit, kind)]
    if all(measures(unit, kind) for unit in ours) and ours[0] != ours[1]:
        return f"{in_heading} or {column.unit}"
    # A shared unit that we do not know may be of this kind, and so is not passed over.
    shared = {
        unit
        for unit in column.shared_units
        if measures(unit_named(unit, kind), kind) or not (unit_named(unit) or kind == "time")
    }
    own = in_heading if measures(ours[0], kind) else column.unit or in_heading
    return own or " or ".join(sorted(shared))


def stated_unit(table: Table, one: Field, match: Match, hints: Hints, warn: Warn) -> str | None:
    """The unit that the user or else the file states, in our spelling."""
    in_file = unit_named(match.unit, one.kind)
    # A unit for all temperatures is for those that state none.
    for_kind = None if measures(in_file, one.kind) else hints.units.get(one.kind)
    given = hints.units.get(one.name, for_kind)
    if given is None and not match.unit:
        return None
    unit = in_file if given is None else unit_named(str(given), one.kind)
    if is_gauge(unit) and one.may_be_gauge:
        warn(
            f"{table.source}: {match.column.name!r} is a gauge pressure, so a standard atmosphere "
            "of 1.013 bar was added to it. Far above sea level, give the absolute pressure."
        )
    elif is_gauge(unit) or not measures(unit, one.kind):
        whose = f"{match.column.name!r} is in" if given is None else f"`units` gives {one.name} in"
        raise table.refusal(
            f"{whose} {given or match.unit!r}, which is not a known unit of {one.kind} "
            f"({EXAMPLES[one.kind]}). To say which it is, "
            f"{hints.how('units', {one.name: one.unit.removeprefix('deg')})}."
        )
    if measures(in_file, one.kind) and unit != in_file:
        warn(
            f"{table.source}: {match.column.name!r} was read in {given}, as `units` says, "
            f"though the file says {match.unit}."
        )
    return unit


def columns_headed(table: Table, heading: str) -> list[Column]:
    """The columns that a user may mean by a heading, with or without its unit, or by a place."""
    same = [c for c in table.columns if c.name == heading]
    same = same or [c for c in table.columns if bare(c.name) == bare(heading) != ""]
    same = same or [c for c in table.columns if bare(table.place_of(c)) == bare(heading)]
    same = same or [c for c in table.columns if bare(heading) in dict(readings(c.name))]
    # "101 <probe> (C)" and "101 (C)- probe" are known by their channel or by their name.
    same = same or [c for c in table.columns if heading in _PARTS.split(c.name)]
    return same or [c for c in table.columns if heading in c.aliases]


def named_column(table: Table, hints: Hints, name: str, kind: str) -> Match | None:
    """The column that the user has named for a quantity, with or without its unit."""
    if name not in hints.columns:
        return None
    heading = str(hints.columns[name])
    same = columns_headed(table, heading)
    if len(same) > 1:
        raise ambiguity(table, hints, name, same)
    if not same:
        there = [c.name[:40] for c in table.columns[:40] if c.filled.any()]
        raise table.refusal(
            f"no column {heading!r}, which `columns` names for {name}. "
            f"{suggestion(heading, there)}{_withheld(table)}"
        )
    [column] = same
    if column.is_withheld:
        raise table.refusal(f"`columns` names {heading!r} for {name}, but {column.doubt}")
    return Match(column, _stated_unit(column, unit_in(column.name, kind), kind))


def ambiguity(table: Table, hints: Hints, name: str, columns: Sequence[Column]) -> InputError:
    same = len({bare(column.name) for column in columns}) < len(columns)
    shown = [f"{c.name!r} ({table.place_of(c)})" if same else repr(c.name) for c in columns]
    first = table.place_of(columns[0]) if same else columns[0].name
    return table.refusal(
        f"{name} is ambiguous: it could be {listed(shown).replace(' and ', ' or ')}. "
        f"To choose, {hints.how('columns', {name: first})}."
    )


def only_match(
    table: Table, hints: Hints, name: str, found: list[Match], warn: Warn
) -> Match | None:
    """The one column for a quantity. Our own name for it wins over other spellings."""
    if not found:
        return None
    ours = [match for match in found if bare(match.column.name) == bare(name)]
    first = (ours or found)[0]
    rivals = [
        other.column
        for other in found
        if other.column is not first.column
        and (other.unit, other.column.texts()) != (first.unit, first.column.texts())
    ]
    if rivals and len(ours) != 1:
        raise ambiguity(table, hints, name, [match.column for match in found])
    if rivals:
        warn(
            f"{table.source}: {first.column.name!r} was used, and {rivals[0].name!r} was not. To "
            f"confirm or change that, {hints.how('columns', {name: first.column.name})}."
        )
    return first


def match_fields(
    table: Table, fields: Sequence[Field], hints: Hints, warn: Warn
) -> dict[str, Match]:
    """The column of each field that is there: named by the user, recognised, or else guessed."""
    matches: dict[str, Match] = {}
    for one in fields:
        if match := named_column(table, hints, one.name, one.kind):
            for other in (name for name, m in matches.items() if m.column is match.column):
                raise table.refusal(
                    f"`columns` names {match.column.name!r} for both {other} and {one.name}. "
                    "Give each its own column."
                )
            matches[one.name] = match
            if match.column.name.startswith(CONSTANT):
                for logged in candidates(table, one.spellings, one.kind)[:1]:
                    warn(
                        f"{table.source}: {logged.column.name!r} was not used, because "
                        f"`constants` gives {one.name}."
                    )
    for guessing in (False, True):
        for one in fields:
            pattern = one.guesses if guessing else one.spellings
            if one.name in matches or pattern is None:
                continue
            taken = [match.column for match in matches.values()]
            free = [m for m in candidates(table, pattern, one.kind) if m.column not in taken]
            try:
                match = only_match(table, hints, one.name, free, warn)
            except InputError as doubt:
                if not one.incidental:
                    raise
                warn(str(doubt))
                continue
            if match:
                matches[one.name] = match
                own_name = quantity_named(match.column.name, {one.name: one.kind})[0] == one.name
                if guessing and not own_name:
                    warn(
                        f"{table.source}: took {match.column.name!r} for {one.name}. To confirm or "
                        f"change that, {hints.how('columns', {one.name: match.column.name})}."
                    )
    for one in (one for one in fields if one.name not in hints.columns and one.kind in EXAMPLES):
        if cause := _why_not_taken(table, one, matches):
            matches.pop(one.name, None)
            if one.required:
                # A message about what is missing shows what was withheld.
                table.withheld.append(cause)
            else:
                warn(f"{table.source}: {cause}")
    return {one.name: matches[one.name] for one in fields if one.name in matches}


def _why_not_taken(table: Table, one: Field, matches: Mapping[str, Match]) -> str:
    """What speaks against a column whose heading fits a field, if anything does."""
    taken = [match.column for match in matches.values()]
    if not (match := matches.get(one.name)):
        # "liquid_F" is plainly no pressure, but "Tci (mV)" is worth a message about its unit.
        for other in _headed_like(table, one.spellings, one.kind):
            if other.column not in taken and other.unit and not unit_named(other.unit, one.kind):
                return (
                    f"{other.column.name!r} is in {other.unit!r}, which is not a known unit of "
                    f"{one.kind} ({EXAMPLES[one.kind]}), so it was not used."
                )
    elif one.kind == "flow" and not match.unit and len(bare(match.column.name)) <= 2:
        # Q is as often a heat rate.
        free = [c for c in table.columns if c not in taken and not c.name.startswith(CONSTANT)]
        if flows := [repr(c.name) for c in free if measures(unit_named(c.logged_unit), "flow")]:
            return (
                f"{match.column.name!r} was not taken for a flow, because it states no unit, "
                f"unlike {listed(flows)}."
            )
    return ""


def recognised(table: Table, fields: Sequence[Field], hints: Hints) -> set[str]:
    """The fields for which the table seems to have a column. It refuses nothing."""
    headings = {name for c in table.columns for name in (bare(c.name), *dict(readings(c.name)))}
    return {
        one.name
        for one in fields
        if bare(str(hints.columns.get(one.name, ""))) in headings - {""}
        or candidates(table, "|".join(filter(None, [one.spellings, one.guesses])), one.kind)
    }


def not_constant(fields: Sequence[Field], hints: Hints) -> list[Field]:
    """The fields that `constants` gives no value for."""
    kinds = {one.name: one.kind for one in fields}
    given = {quantity_named(str(key), kinds)[0] for key in hints.constants}
    return [one for one in fields if one.name not in given]


def missing(table: Table, hints: Hints, names: Sequence[str]) -> str:
    """Says that columns are missing, and how to name them."""
    logged = [c for c in table.columns if not c.name.startswith(CONSTANT)]
    headed = [c.name for c in logged if c.name != table.place_of(c) and not c.is_withheld]
    has = f"The headings are {listed(map(repr, headed), 12)}"
    has = has if headed else "It has no headings, so its columns are column 1, column 2 and so on"
    example = {names[0]: "its heading" if headed else f"column {1 if names[0] == 'time_s' else 2}"}
    never = hints.offer("If it never changed", "constants", {names[0]: "its value"})
    moved = hints.offer("If the headings are on another line", "header_row", "its number")
    # Headings that name a time, or other quantities, are the right ones.
    timed = WAVEFORM_TIME in headed or any(map(TIME_WORD.search, headed))
    is_doubtful = len(names) > 2 and not timed
    mend = "" if names[0] == "time_s" else moved if is_doubtful else never * (len(names) < 3)
    return (
        f"no column for {listed(names, 6)}. {has}. To name {'them' if names[1:] else 'it'}, "
        f"{hints.how('columns', example)}.{mend}{_withheld(table)}"
    )


def _withheld(table: Table) -> str:
    return "".join(f" {sentence}" for sentence in list(dict.fromkeys(table.withheld))[:3])
