"""The table of a calibration bath, and the line that it gives each thermocouple."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from irpipe._common.arrays import Array
from irpipe._common.notes import Notes
from irpipe._common.words import listed
from irpipe.readers.tables.formats import read_table
from irpipe.readers.tables.table import Column, Table
from irpipe.readers.units import bare, convert, measures, readings, unit_named
from irpipe.thermal.regression import Line, fit_line

_REFERENCES = (r"ref(erence)?", r"rtd(mean|avg|average)|meanrtd", r"(rtd|ref(erence)?)\d*")
_THERMOCOUPLE = r"(?:tc?|thermocouple)0*(\d+|in|out)(?:let)?"
_LEAST_SPAN_K = 2.0
# Several times the tolerance of any type of thermocouple, so only a mistake goes past them.
_MOST_GAIN_ERROR = 0.15
_MOST_CORRECTION_K = 10.0
_POOR_RESIDUAL_K = 0.5
_OUTSIDE_K = 1.0


@dataclass(frozen=True)
class Bath:
    table: Table
    reference_C: Array


@dataclass(frozen=True)
class Calibration:
    """True = gain x reading + offset, for one column of the bath table."""

    heading: str
    reading_C: Array
    line: Line
    # The calibrated reading less the bath's, at each row.
    residual_K: Array


def read_bath(path: Path, notes: Notes) -> Bath:
    """Refuses a table that has no reference temperature."""
    table = read_table(path)
    for sentence in table.warnings:
        notes.warn(sentence)
    columns = next(filter(None, (_headed(table, pattern) for pattern in _REFERENCES)), None)
    if columns is None:
        raise table.refusal(
            "no reference temperature. Head it reference_C, or head the RTDs rtd1_C and rtd2_C. "
            "The bath's setpoint is not accurate enough to stand in for it."
        )
    return Bath(table, np.mean([_celsius(table, column) for column in columns], axis=0))


def calibrations(
    bath: Bath, headings: Mapping[str, str], notes: Notes
) -> tuple[list[Calibration], dict[str, Calibration]]:
    """One for each of the bath's thermocouples, and those of the log's by our names for them.

    ``headings`` has each logged thermocouple's heading in the log's file, by our name for it.
    """
    used = {name: _column_for(bath.table, name, headings[name], notes) for name in headings}
    wanted = [*_headed(bath.table, _THERMOCOUPLE), *used.values()]
    columns = [column for column in bath.table.columns if column in wanted and column.filled.any()]
    if not columns:
        raise bath.table.refusal(
            "no thermocouple's readings. Head their columns as in the log, such as tc1_C."
        )
    found = {column: _calibration(bath, column) for column in columns}
    fitted = {name: found[column] for name, column in used.items() if column and column in found}
    if not headings:
        notes.warn(
            f"The log has no thermocouples, so the fits to {bath.table.source} are not used."
        )
    if lacking := [name for name in headings if name not in fitted]:
        notes.warn(
            f"{bath.table.source} has no readings for {listed(lacking, 6)}, so the log's are "
            "left as they are."
        )
    return list(found.values()), fitted


def warn_of_extrapolation(
    bath: Bath, fitted: Mapping[str, Calibration], logged_C: Mapping[str, Array], notes: Notes
) -> None:
    """Names the thermocouples that the log takes beyond what they read in the bath."""
    if outside := [n for n, c in fitted.items() if _goes_outside(logged_C[n], c.reading_C)]:
        notes.warn(
            f"The log takes {listed(outside, 6)} outside the bath's range of "
            f"{np.nanmin(bath.reference_C):.1f} to {np.nanmax(bath.reference_C):.1f} C, where "
            "the calibration is extrapolated."
        )


def check_calibrations(bath: Bath, each: list[Calibration], notes: Notes) -> None:
    """Whether straight lines fit the bath."""
    names = np.array([one.heading for one in each], dtype=str)
    worst_K = np.array([np.nanmax(np.abs(one.residual_K)) for one in each])
    if (poor := worst_K > _POOR_RESIDUAL_K).any():
        notes.warn(
            f"A straight line misses the bath by up to {worst_K.max():.2f} K for "
            f"{listed(names[poor], 6)}. Look in {bath.table.source} for a row that is wrong."
        )
    if two := [one.heading for one in each if one.line.points == 2]:
        notes.warn(
            f"With two bath readings for {listed(two, 6)}, the residuals are 0 and say nothing."
        )
    detail = f"The {names.size} fitted lines are within {worst_K.max():.2f} K of the bath."
    notes.check("Thermocouple calibration", None if two else not poor.any(), detail)


def _headed(table: Table, pattern: str) -> list[Column]:
    """The columns whose heading, without its unit, case and punctuation, fits the pattern."""
    return [
        column
        for column in table.columns
        if any(re.fullmatch(pattern, name) for name, _ in readings(column.name))
    ]


def _celsius(table: Table, column: Column) -> Array:
    stated = [column.unit, *(unit for _, unit in readings(column.name))]
    units = [unit for unit in map(unit_named, stated) if unit and measures(unit, "temperature")]
    return convert(table.numbers(column), units[0] if units else "c", "c", "temperature", 1.0)


def _channel(heading: str) -> str | None:
    """What tells one thermocouple's heading from another's: "3" of "TC 03 (C)"."""
    found = (re.fullmatch(_THERMOCOUPLE, name) for name, _ in readings(heading))
    return next((match[1] for match in found if match), None)


def _column_for(table: Table, ours: str, heading: str, notes: Notes) -> Column | None:
    """The bath's column that is headed as in the log's file, or else by our name for it."""
    found = _headed(table, re.escape(bare(heading)))
    found = found or _headed(table, re.escape(readings(heading)[-1][0]))
    if not found:
        found = _headed(table, rf"(tc|thermocouple)0*{_channel(ours)}(let)?")
        if found and _channel(heading) not in (None, _channel(ours)):
            notes.warn(
                f"{table.source} is not headed as the log is, so it is read by place on the coil "
                "(tc1_C is the one that log.columns calls tc1_C). If it is numbered by the "
                "logger's channels, give it the log's own headings."
            )
    if len(found) > 1:
        raise table.refusal(f"{listed(map(table.place_of, found))} are each {ours}. Keep one.")
    return found[0] if found else None


def _calibration(bath: Bath, column: Column) -> Calibration:
    reading_C = _celsius(bath.table, column)
    line = fit_line(reading_C, bath.reference_C)
    known = np.isfinite(reading_C + bath.reference_C)
    if line.points < 2 or np.ptp(bath.reference_C[known]) < _LEAST_SPAN_K:
        raise bath.table.refusal(
            f"{column.name!r} needs readings at two bath temperatures or more, at least "
            f"{_LEAST_SPAN_K:g} K apart. Add rows, or leave the column out."
        )
    correction_K = np.abs(reading_C - bath.reference_C)[known].max()
    if not abs(line.slope - 1) <= _MOST_GAIN_ERROR or correction_K > _MOST_CORRECTION_K:
        raise bath.table.refusal(
            f"{column.name!r} is up to {correction_K:.1f} K from the reference, which is more "
            "than a calibration can mend. Check its readings and their unit, or leave it out."
        )
    return Calibration(column.name, reading_C, line, line.at(reading_C) - bath.reference_C)


def _goes_outside(logged_C: Array, bath_C: Array) -> bool:
    low, high = np.nanmin(bath_C) - _OUTSIDE_K, np.nanmax(bath_C) + _OUTSIDE_K
    return bool(np.any((logged_C < low) | (logged_C > high)))
