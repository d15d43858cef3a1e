"""A column's readings, in our units or in its own, with a logger's faults left out."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Indices, Mask
from irpipe._common.labels import labelled
from irpipe._common.words import listed
from irpipe.errors import InputError
from irpipe.readers.logs.fields import CONSTANT, Field, Hints, Match, Warn
from irpipe.readers.tables.table import GAP, Column, Table, holds_times, kind_of
from irpipe.readers.times import read_dates
from irpipe.readers.units import EXAMPLES, convert, measures, unit_named

# What loggers write for a channel that is open or over its range, with either sign.
_FAULT_CODES = (99, 99.9, 99.99, 999, 999.9, 999.99, 6999, 7999, 8888, 9999, 9999.9, 32767, 32768)
OVERLOAD = 1e30
# No water in a rig goes this far and back again in so short a time.
_DROPOUT_K, _DROPOUT_S = 8.0, 5.0
# Nor does a flow rise by this factor and fall back, in under this share of the rows.
_BURST, _RARE = 2.5, 0.01
# What a DS18B20 gives before its first conversion.
_POWER_ON_C = 85.0
# Water that is this warm all through a test is no mains water, and in Fahrenheit it cannot be less.
_FREEZING_F = 32.0
_BOILING_C = 105.0
# What a density is taken at where no temperature was read.
_ROOM_C = 20.0


def read_values(
    table: Table,
    fields: Sequence[Field],
    matches: Mapping[str, Match],
    rows: Indices,
    hints: Hints,
    warn: Warn,
) -> dict[str, Array]:
    """The numbers in these rows for each matched field, with NaN where there is no reading."""
    values: dict[str, Array] = {}
    gaps: dict[str, Mask] = {}
    present = [one for one in fields if one.name in matches and one.kind != "text"]
    units: dict[str, str] = {}
    for one in present:
        try:
            if doubt_of_column := matches[one.name].column.doubt:
                raise table.refusal(doubt_of_column)
            units[one.name] = unit_of(table, one, fields, matches, hints, warn)
        except InputError as doubt:
            if not one.incidental or one.name in hints.columns:
                raise
            warn(f"{doubt} That column was left out.")
    present = [one for one in present if one.name in units]
    # Temperatures come first, because a flow may need them for its density.
    for one in sorted(present, key=lambda one: one.kind != "temperature"):
        column = matches[one.name].column
        logged = table.numbers(column)[rows]
        unit, ours = units[one.name], unit_named(one.unit) or ""
        density = _kg_per_litre(one, unit, ours, values, hints)
        with np.errstate(over="ignore"):
            found, *beside = (
                convert(numbers, unit, ours, one.kind, density)
                for numbers in (logged, *(end[rows] for end in column.between))
            )
        impossible = [(each < one.limits[0]) | (each > one.limits[1]) for each in (found, *beside)]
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
        anywhere = np.any(list(gaps.values()), axis=0)
        warn(f"{table.source}: empty cells in {listed(gaps, 5)}, at {table.where(rows[anywhere])}.")
    return {one.name: values[one.name] for one in present if one.name in values}


def stated_unit(table: Table, one: Field, match: Match, hints: Hints, warn: Warn) -> str | None:
    """The unit that the user or else the file states, in our spelling."""
    in_file = unit_named(match.unit)
    # A unit for all temperatures is for those that state none.
    for_kind = None if measures(in_file, one.kind) else hints.units.get(one.kind)
    given = hints.units.get(one.name, for_kind)
    if given is None and not match.unit:
        return None
    unit = in_file if given is None else unit_named(str(given))
    if not measures(unit, one.kind):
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


def unit_of(
    table: Table,
    one: Field,
    fields: Sequence[Field],
    matches: Mapping[str, Match],
    hints: Hints,
    warn: Warn,
) -> str:
    """The unit that is stated, or else the usual one where the values leave no room for doubt."""
    if one.kind == "humidity" and one.name not in {*hints.units, *hints.constants}:
        _check_per_cent(table, one, matches[one.name], hints, warn)
    if stated := stated_unit(table, one, matches[one.name], hints, warn):
        return stated
    heading, usual = matches[one.name].column.name, one.unit.removeprefix("deg")
    key = one.kind if one.kind == "temperature" else one.name
    likely, doubt, sure = usual, "", one.kind == "humidity"
    if one.kind == "temperature":
        likely, doubt, sure = _scale(table, one, fields, matches, hints)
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
    return unit_named(one.unit) or ""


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


def _scale(
    table: Table, one: Field, fields: Sequence[Field], matches: Mapping[str, Match], hints: Hints
) -> tuple[str, str, bool]:
    """The likely scale of a temperature that states none, why not C, and whether that is sure."""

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
    for other in fields:
        if other.kind == "temperature" and other.name in matches and not other.incidental:
            unit = stated_unit(table, other, matches[other.name], hints, lambda _: None)
            if unit not in (None, "c"):
                scale = str(unit).upper()
                return scale, f", and other temperatures are in {scale}", False
    return "C", "", not (warm_inlet or typical > _BOILING_C)


def _kg_per_litre(
    one: Field, unit: str, ours: str, values: Mapping[str, Array], hints: Hints
) -> Array | float:
    if one.kind != "flow" or measures(unit, "mass flow") == measures(ours, "mass flow"):
        return 1.0
    logged = [values[name] for name in one.density_at if name in values]
    known = np.array(logged) if logged else np.full(1, np.nan)
    counts = np.count_nonzero(~np.isnan(known), axis=0)
    mean_C = np.where(counts, np.nansum(known, axis=0) / np.maximum(counts, 1), _ROOM_C)
    return hints.liquid.density(np.clip(mean_C, *hints.liquid.liquid_C)) / 1000


def fault_codes(logged: Array) -> Mask:
    """Codes such as -9999. One that lies among the other readings is a reading: 999 L/h."""
    size = np.abs(logged)
    coded = np.isin(size, _FAULT_CODES)
    others = size[~coded & (size < OVERLOAD)]
    far = size > (1.5 * others.max() if others.size else 1000)
    return (size >= OVERLOAD) | (coded & (far | (logged < 0)))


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


def dropouts(seconds: Array, values: Array, kind: str = "temperature") -> Mask:
    """Single readings far from two close neighbours that agree: the 0 or 85 of a loose wire, or
    the burst of a flow meter's bouncing contact. A flow may really stop, and so only counts up.

    >>> dropouts(np.arange(4.0), np.array([22.0, 0.0, 21.5, 10.0])).tolist()
    [False, True, False, False]
    """
    before, here, after = values[:-2], values[1:-1], values[2:]
    between, apart = (before + after) / 2, np.abs(after - before)
    found = np.zeros(len(seconds), dtype=bool)
    if kind == "flow":
        found[1:-1] = (here > _BURST * between) & (apart < between / 4)
        # A meter that counts a few pulses a row has such steps all the time.
        found &= found.sum() <= max(_RARE * found.size, 1)
    elif kind == "temperature" and here.size:
        found[1:-1] = (np.abs(here - between) > _DROPOUT_K + apart) & (apart < _DROPOUT_K / 4)
        found[0] = before[0] == _POWER_ON_C and abs(here[0] - _POWER_ON_C) > 4 * _DROPOUT_K
    found[1:-1] &= seconds[2:] - seconds[:-2] <= _DROPOUT_S
    return found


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
