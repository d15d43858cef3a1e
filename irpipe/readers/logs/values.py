"""What a log's columns hold: readings in our units, less a logger's faults, and words."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Indices, Mask
from irpipe._common.labels import labelled
from irpipe._common.words import listed
from irpipe.errors import InputError
from irpipe.readers.logs.fields import CONSTANT, Field, Hints, Match, Warn, stated_unit
from irpipe.readers.logs.timing import Times, read_times
from irpipe.readers.tables.table import (
    GAP,
    OVERLOAD,
    Column,
    Table,
    fault_codes,
    holds_times,
    kind_of,
)
from irpipe.readers.text import Cells
from irpipe.readers.times import read_dates
from irpipe.readers.units import EXAMPLES, bare, convert, measures, unit_named

# Water that is this warm all through a test is no mains water, and in Fahrenheit it cannot be less.
_FREEZING_F = 32.0
_BOILING_C = 105.0
# What a density is taken at where no temperature was read.
_ROOM_C = 20.0


@dataclass(frozen=True)
class LogFile:
    """A log's table, and the column that holds each of a rig's quantities."""

    table: Table
    fields: Sequence[Field]
    matches: dict[str, Match]
    hints: Hints

    @property
    def is_constant(self) -> bool:
        """Whether it is one row of nothing but constants."""
        names = [match.column.name for match in self.matches.values()]
        return len(self.table) == 1 and bool(names) and all(n.startswith(CONSTANT) for n in names)

    def absent(self) -> list[str]:
        return [one.name for one in self.fields if one.required and one.name not in self.matches]

    def times(self, warn: Warn) -> Times:
        """The time of each row. A clock is slow to read, so it is read once."""
        times, said = self._times
        for sentence in said:
            warn(sentence)
        return times

    @cached_property
    def _times(self) -> tuple[Times, list[str]]:
        said: list[str] = []
        return read_times(self.table, self.hints, said.append), said

    def values(self, rows: Indices, warn: Warn) -> dict[str, Array]:
        """Each quantity that is there, in these rows and our units, with NaN for no reading."""
        table, matches, hints = self.table, self.matches, self.hints
        values: dict[str, Array] = {}
        gaps: dict[str, Mask] = {}
        present = [one for one in self.fields if one.name in matches and one.kind != "text"]
        units: dict[str, str] = {}
        for one in present:
            try:
                if doubt_of_column := matches[one.name].column.doubt:
                    raise table.refusal(doubt_of_column)
                units[one.name] = unit_of(self, one, warn)
            except InputError as doubt:
                if not one.incidental or one.name in hints.columns:
                    raise
                warn(f"{doubt} That column was left out.")
        present = [one for one in present if one.name in units]
        # Temperatures come first, because a flow may need them for its density.
        for one in sorted(present, key=lambda one: one.kind != "temperature"):
            column = matches[one.name].column
            logged = table.numbers(column)[rows]
            unit, ours = units[one.name], unit_named(one.unit, one.kind) or ""
            by_mass = measures(unit, "mass flow") != measures(ours, "mass flow")
            density = _kg_per_litre(one, values, hints) if one.kind == "flow" and by_mass else 1.0
            with np.errstate(over="ignore"):
                found, *beside = (
                    convert(numbers, unit, ours, one.kind, density)
                    for numbers in (logged, *(end[rows] for end in column.between))
                )
            impossible = [
                (each < one.limits[0]) | (each > one.limits[1]) for each in (found, *beside)
            ]
            faulty = fault_codes(logged) | np.any(impossible, axis=0)
            usable = ~np.isnan(found) & ~faulty
            if not usable.any() or faulty.sum() > usable.sum():
                cause = _why_unusable(one, column, logged, faulty, hints)
                if one.required or column.name.startswith(CONSTANT):
                    raise table.refusal(cause)
                if column.filled.any():
                    warn(f"{table.source}: {cause} That column was left out.")
                continue
            if (words := column.filled[rows] & np.isnan(logged) | faulty).any():
                warn(
                    f"{table.source}: {column.name!r} has no true reading at "
                    f"{table.where(rows[words])} ({str(column.cells[rows[words][0]])[:20]!r}), "
                    f"so {one.name} is empty there."
                )
            if (empty := ~column.filled[rows]).any():
                gaps[one.name] = empty
            values[one.name] = np.where(usable, found, np.nan)
        if gaps:
            anywhere = table.where(rows[np.any(list(gaps.values()), axis=0)])
            warn(f"{table.source}: empty cells in {listed(gaps, 5)}, at {anywhere}.")
        return {one.name: values[one.name] for one in present if one.name in values}

    def logged_mass_flow(self, name: str, values: Mapping[str, Array]) -> Array | None:
        """A flow that ``values`` has in L/min of liquid, in kg/s if it was logged by mass."""
        [one] = (one for one in self.fields if one.name == name)
        if not measures(unit_of(self, one, lambda _: None), "mass flow"):
            return None
        return values[name] * _kg_per_litre(one, values, self.hints) / 60


def unit_of(log: LogFile, one: Field, warn: Warn) -> str:
    """The unit that is stated, or else the usual one where the values leave no room for doubt."""
    table, match, hints = log.table, log.matches[one.name], log.hints
    if one.kind == "humidity" and one.name not in {*hints.units, *hints.constants}:
        _check_per_cent(table, one, match, hints, warn)
    if stated := stated_unit(table, one, match, hints, warn):
        return stated
    heading, usual = match.column.name, one.unit.removeprefix("deg")
    key = one.kind if one.kind == "temperature" else one.name
    likely, doubt, sure = usual, "", one.kind in ("humidity", "quality")
    if one.kind == "temperature":
        likely, doubt, sure = _scale(log, one)
    if doubt or not one.usual_unit:
        raise table.refusal(
            f"{heading!r} states no unit{doubt}. To give one ({EXAMPLES[one.kind]}), "
            f"{hints.how('units', {key: likely})}."
        )
    if not sure:
        warn(
            f"{table.source}: {heading!r} states no unit, and was taken to be in {usual}. To "
            f"confirm or change that, {hints.how('units', {key: usual})}."
        )
    return unit_named(one.unit, one.kind) or ""


def _check_per_cent(table: Table, one: Field, match: Match, hints: Hints, warn: Warn) -> None:
    """A cell that showed 50 % holds 0.5, and may have lost its format when it was copied."""
    most = np.fmax.reduce(table.numbers(match.column))
    if 0 < most <= 1 and unit_named(match.unit) != "fraction":
        doubt = table.refusal(
            f"{match.column.name!r} is never over 1, so it may be a fraction and not per cent. To "
            f"say which it is ({EXAMPLES[one.kind]}), {hints.how('units', {one.name: 'fraction'})}."
        )
        if table.sheet:
            raise doubt
        warn(f"{doubt} It was read as per cent.")


def _scale(log: LogFile, one: Field) -> tuple[str, str, bool]:
    """The likely scale of a temperature that states none, why not C, and whether that is sure."""
    table, matches, hints = log.table, log.matches, log.hints

    def spread(name: str) -> Array:
        logged = table.numbers(matches[name].column) if name in matches else np.zeros(0)
        known = logged[~np.isnan(logged) & ~fault_codes(logged)]
        return np.percentile(known, [5, 50]) if known.size else np.full(2, np.nan)

    low, typical = spread(one.name)
    warm_inlet = one.name == "cold_in_C" and low > _FREEZING_F
    # Mains water is warmed. A stream that is cooled is as warm as it reads.
    mains = warm_inlet and hints.liquid.from_mains and not spread("cold_out_C")[1] <= typical
    boiling = typical > _BOILING_C and hints.liquid.is_water
    if 230 < typical < 400:
        return "K", f", and values near {typical:.0f} look like kelvin", False
    if ((boiling or mains) and typical <= 230) or (one.incidental and 45 < typical <= 230):
        return "F", f", and values near {typical:.0f} look like Fahrenheit", False
    if table.fahrenheit_at:
        return "F", f", and {table.fahrenheit_at} speaks of Fahrenheit", False
    for other in log.fields:
        if other.kind == "temperature" and other.name in matches and not other.incidental:
            unit = stated_unit(table, other, matches[other.name], hints, lambda _: None)
            if unit not in (None, "c"):
                scale = str(unit).upper()
                return scale, f", and other temperatures are in {scale}", False
    return "C", "", not (warm_inlet or typical > _BOILING_C)


def _kg_per_litre(one: Field, values: Mapping[str, Array], hints: Hints) -> Array:
    """The liquid's density, with which a flow is turned from one of mass to one of volume."""
    logged = [values[name] for name in one.density_at if name in values]
    known = np.array(logged) if logged else np.full(1, np.nan)
    counts = np.count_nonzero(~np.isnan(known), axis=0)
    mean_C = np.where(counts, np.nansum(known, axis=0) / np.maximum(counts, 1), _ROOM_C)
    liquid = hints.liquid_of(one)
    return liquid.density(np.clip(mean_C, *liquid.liquid_C)) / 1000


def _why_unusable(one: Field, column: Column, logged: Array, faulty: Mask, hints: Hints) -> str:
    heading = f"{column.name!r} ({one.name})"
    limits = f"{one.limits[0]:g} to {one.limits[1]:g} {one.unit.removeprefix('deg')}"
    if column.name.startswith(CONSTANT):
        given = column.texts()[0][:20]
        return f"{column.name} is {given}, but should be a plain number, from {limits}."
    if not faulty.any():
        words = [text for text in column.texts() if text]
        holds = f"holds no numbers, only text such as {words[0][:20]!r}" if words else "is empty"
        return f"{heading} {holds}. Check the sensor, and that this is the right column."
    typical = np.sort(logged[faulty])[faulty.sum() // 2]
    likely = "K" if one.kind == "temperature" and 230 < typical < 400 else "its unit"
    may_be_fluid = one.kind == "temperature" and hints.given_in == "session"
    fluid = " If the fluid is not water, set `fluid`." * (may_be_fluid and hints.liquid.is_water)
    return (
        f"{heading} mostly reads about {typical:.4g}, outside the {limits} that it can be. Check "
        f"the sensor; if the unit is wrong, {hints.how('units', {one.name: likely})}.{fluid}"
    )


def as_logged(table: Table, column: Column, rows: Indices, warn: Warn) -> xr.Variable | None:
    """A column of numbers in its own unit. One that seems to hold readings is not lost unsaid."""
    try:
        numbers = table.numbers(column)[rows]
    except InputError as doubt:
        warn(f"{doubt} That column was left out.")
        return None
    numbers = np.where(np.abs(numbers) < OVERLOAD, numbers, np.nan)
    unread = rows[column.filled[rows] & np.isnan(numbers)]
    texts = [str(cell) for cell in column.cells[unread].tolist()]
    words = [text for text in texts[:1000] if kind_of(text) != GAP]
    read = np.count_nonzero(~np.isnan(numbers))
    if read > len(words) * len(texts) / max(len(texts[:1000]), 1):
        if texts:
            warn(
                f"{table.source}: {column.name!r} has no true reading at {table.where(unread)} "
                f"({texts[0][:20]!r}), and is empty there."
            )
        unit = column.logged_unit or " or ".join(column.shared_units)
        return labelled("time", numbers, unit, column.name)
    numeric = [word for word in words if word.lstrip("+-<>~±*( ")[:1].isdigit()]
    if (read or 2 * len(numeric) > len(words)) and not (holds_times(column) or read_dates(words)):
        warn(
            f"{table.source}: {column.name!r} was left out, because cells such as "
            f"{(numeric or words)[0][:20]!r} cannot be read as numbers."
        )
    return None


def steady_tests(log: LogFile, name: str, warn: Warn) -> tuple[Indices, Cells]:
    """The rows that are tests, and the label of each. Without labels they are numbered from 1."""
    table = log.table
    labels = log.matches[name].column.texts() if name in log.matches else [""] * len(table)
    measured = [match.column.filled for key, match in log.matches.items() if key != name]
    # A row with no label and few cells is a remark or a sum under the table.
    left_out = (np.array(labels) == "") & (np.mean(measured, axis=0) < 0.5)
    if left_out.all():
        raise table.refusal("no row is a test. Give a row for each steady test.")
    if left_out.any():
        warn(f"{table.source}: left out {table.where(left_out)}, with no test.")
    rows = np.flatnonzero(~left_out)
    if not any(labels[row] for row in rows):
        return rows, np.arange(1, len(rows) + 1)
    named = [labels[row][:100] or table.where(np.array([row])) for row in rows]
    whole = all(re.fullmatch(r"0|[1-9][0-9]{0,8}", label) for label in named)
    return rows, np.array(named).astype(int if whole else str)


def read_words(log: LogFile, name: str, meanings: Mapping[str, str], rows: Indices) -> Cells:
    """For each row, the key of ``meanings`` whose pattern its cell fits, or "" if it is empty.

    A word that is written only where it changes, as in merged cells, holds for the rows below.
    """
    column = log.matches[name].column
    texts = np.array([text[:60] for text in column.texts()])[rows]
    distinct, first, places = np.unique(texts, return_index=True, return_inverse=True)
    words = []
    for text, index in zip(distinct.tolist(), first, strict=True):
        fits = [word for word, pattern in meanings.items() if re.fullmatch(pattern, bare(text))]
        if text and not fits:
            raise log.table.refusal(
                f"{column.name!r} is {text!r}. Write one of: {', '.join(meanings)}.", rows[index]
            )
        words.append(fits[0] if text else "")
    meant = np.array(words)[places]
    written = np.flatnonzero(meant != "")
    only_changes = (meant[written][1:] != meant[written][:-1]).all()
    if not written.size:
        return meant
    above = meant[np.maximum.accumulate(np.where(meant != "", np.arange(len(meant)), 0))]
    return above if only_changes else meant
