"""Calibrates the surface thermocouples against the table of a water bath."""

import re
from dataclasses import dataclass

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled, scalar
from irpipe._common.words import listed
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.readers.tables.formats import Column, Table, read_table
from irpipe.readers.units import bare, convert, measures, readings, unit_named
from irpipe.thermal.regression import Line, fit_line
from irpipe.thermal.tube import thermocouples_among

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


def session_bath(job: Job) -> Bath | None:
    """The bath table that session.yaml names, if any. Use it through ``job.once``."""
    given = job.settings.thermocouples.calibration
    if given is None:
        return None
    path = job.path(given)
    if not path.is_file():
        raise job.refusal(
            f"thermocouples.calibration is {given!r}, but there is no {path}. Correct the path."
        )
    job.reads([path])
    table = read_table(path)
    for sentence in table.warnings:
        job.warn(sentence)
    columns = next(filter(None, (_headed(table, pattern) for pattern in _REFERENCES)), None)
    if columns is None:
        raise table.refusal(
            "no reference temperature. Head it reference_C, or head the RTDs rtd1_C and rtd2_C. "
            "The bath's setpoint is not accurate enough to stand in for it."
        )
    return Bath(table, np.mean([_celsius(table, column) for column in columns], axis=0))


@stage("thermocouples", needs=("cold_in_C",), uses=(session_bath,))
def thermocouples(data: xr.Dataset, job: Job) -> xr.Dataset:
    """Fits true = gain x reading + offset for each column of the bath, and corrects the log's."""
    bath = job.once(session_bath)
    if bath is None:
        return data
    logged = {name: data[name] for name in thermocouples_among(data.data_vars)}
    used = {name: _column_for(bath.table, variable, job) for name, variable in logged.items()}
    wanted = [*_headed(bath.table, _THERMOCOUPLE), *used.values()]
    columns = [column for column in bath.table.columns if column in wanted and column.filled.any()]
    if not columns:
        raise bath.table.refusal(
            "no thermocouple's readings. Head their columns as in the log, such as tc1_C."
        )
    in_bath = {column: _celsius(bath.table, column) for column in columns}
    lines = {column: _calibration(bath, column, in_bath[column]) for column in columns}

    fitted = {name: column for name, column in used.items() if column in lines and column}
    if not logged:
        job.warn(f"The log has no thermocouples, so the fits to {bath.table.source} are not used.")
    if lacking := [name for name in logged if name not in fitted]:
        job.warn(
            f"{bath.table.source} has no readings for {listed(lacking, 6)}, so the log's are "
            "left as they are."
        )
    if outside := [n for n, c in fitted.items() if _goes_outside(logged[n].values, in_bath[c])]:
        job.warn(
            f"The log takes {listed(outside, 6)} outside the bath's range of "
            f"{np.nanmin(bath.reference_C):.1f} to {np.nanmax(bath.reference_C):.1f} C, where "
            "the calibration is extrapolated."
        )
    corrected = {
        name: logged[name]
        .copy(data=lines[column].at(logged[name].values))
        .assign_attrs(calibrated_by=column.name)
        for name, column in fitted.items()
    }
    return _with_fits(data.assign(corrected), bath, in_bath, lines, job)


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


def _column_for(table: Table, logged: xr.DataArray, job: Job) -> Column | None:
    """The bath's column that is headed as in the log's file, or else by our name for it."""
    ours, heading = str(logged.name), logged.attrs.get("logged_as", str(logged.name))
    found = _headed(table, re.escape(bare(heading)))
    found = found or _headed(table, re.escape(readings(heading)[-1][0]))
    if not found:
        found = _headed(table, rf"(tc|thermocouple)0*{_channel(ours)}(let)?")
        if found and _channel(heading) not in (None, _channel(ours)):
            job.warn(
                f"{table.source} is not headed as the log is, so it is read by place on the coil "
                "(tc1_C is the one that log.columns calls tc1_C). If it is numbered by the "
                "logger's channels, give it the log's own headings."
            )
    if len(found) > 1:
        raise table.refusal(f"{listed(map(table.place_of, found))} are each {ours}. Keep one.")
    return found[0] if found else None


def _calibration(bath: Bath, column: Column, reading_C: Array) -> Line:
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
    return line


def _goes_outside(logged_C: Array, bath_C: Array) -> bool:
    low, high = np.nanmin(bath_C) - _OUTSIDE_K, np.nanmax(bath_C) + _OUTSIDE_K
    return bool(np.any((logged_C < low) | (logged_C > high)))


def _with_fits(
    data: xr.Dataset, bath: Bath, in_bath: dict[Column, Array], lines: dict[Column, Line], job: Job
) -> xr.Dataset:
    names = np.array([column.name for column in lines], dtype=str)
    residual_K = np.transpose([lines[c].at(in_bath[c]) - bath.reference_C for c in lines])
    worst_K = np.nanmax(np.abs(residual_K), axis=0)
    if (poor := worst_K > _POOR_RESIDUAL_K).any():
        job.warn(
            f"A straight line misses the bath by up to {worst_K.max():.2f} K for "
            f"{listed(names[poor], 6)}. Look in {bath.table.source} for a row that is wrong."
        )
    if two := [column.name for column, line in lines.items() if line.points == 2]:
        job.warn(
            f"With two bath readings for {listed(two, 6)}, the residuals are 0 and say nothing."
        )
    detail = f"The {names.size} fitted lines are within {worst_K.max():.2f} K of the bath."
    job.check("Thermocouple calibration", None if two else not poor.any(), detail)

    each = "bath_thermocouple"
    gains, offsets = np.transpose([(line.slope, line.intercept) for line in lines.values()])
    rms_K = np.sqrt(np.nanmean(residual_K**2, axis=0))
    points = np.arange(1, len(bath.table) + 1)
    return data.assign_coords(
        bath_thermocouple=labelled(each, names, "1", "Thermocouple, as headed in the bath table"),
        bath_point=labelled("bath_point", points, "1", "Row of the bath table"),
        bath_reference_C=labelled("bath_point", bath.reference_C, "degC", "Bath temperature"),
    ).assign(
        thermocouple_gain=labelled(each, gains, "1", "Gain of the calibration"),
        thermocouple_offset_K=labelled(each, offsets, "K", "Offset of the calibration, at 0 C"),
        thermocouple_rms_K=labelled(each, rms_K, "K", "RMS residual of the calibration"),
        thermocouple_residual_K=labelled(
            ("bath_point", each), residual_K, "K", "Calibrated reading less the bath's"
        ),
        thermocouple_residual_max_K=scalar(worst_K.max(), "K", "Largest calibration residual"),
    )
