"""Finds and reads the log of a session."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from irpipe._common.words import listed
from irpipe.engine.job import Job
from irpipe.errors import InputError
from irpipe.readers.logs.coil import coil_fields
from irpipe.readers.logs.dataset import (
    A_TABLE,
    SOME_COLUMNS,
    coil_log,
    describe_log,
    likely_logs,
    match_log,
    match_tables,
)
from irpipe.readers.logs.fields import Hints, Layout, Liquid, missing
from irpipe.readers.logs.values import LogFile
from irpipe.readers.tables.table import Column, Table
from irpipe.readers.units import measures, unit_named
from irpipe.rig.build import described_other_fluid
from irpipe.settings.log import Log
from irpipe.stages._shared.phases import with_phases
from irpipe.stages._shared.rig import session_fluid, session_wall
from irpipe.thermal.fluids import WATER, Fluid

# The rest of the section is about what is done with the rows.
_OF_READING = [key for key in Log.model_fields if key != "step_s"]
# The keys of session.yaml that reading a log uses. The fluid turns a mass flow into a volume flow,
# and with the kind of exchanger it says which temperatures are believable.
LOG_KEYS = (
    *(f"log.{key}" for key in _OF_READING),
    "fluid.name",
    "fluid.density_kg_m3",
    "exchanger.kind",
)

_DATE_IN_ANY_ORDER = re.compile(r"(?<![\d:/.-])\d\d?[-/. ]+\d\d?[-/. ]+\d\d")


def session_log_file(job: Job, layout: Layout) -> LogFile:
    """The session's log, with the columns that the layout requires.

    Where `log.constants` gives them all and there is no file, it has one row, at 0 s.
    """
    hints = session_hints(job)
    alone = constants_alone(job, layout, hints)
    paths = session_log_paths(job, [layout], hints, needed=alone is None)
    if alone and not paths:
        job.no_use_for(*(f"log.{key}" for key in _OF_READING if key != "constants"))
        job.readings.append(("the log", describe_log(alone)))
        return alone
    job.reads(paths)
    log = match_log(paths, layout, hints, job.warn)
    if log.absent():
        raise log.table.refusal(missing(log.table, hints, log.absent()))
    job.readings.append((listed(path.name for path in paths), describe_log(log)))
    _note_unused(job, log, is_joined=len(paths) > 1)
    return log


def _note_unused(job: Job, log: LogFile, is_joined: bool) -> None:
    """Has the run warn of keys that this log gave no occasion to use."""
    if not any(one.kind == "flow" for one in log.fields):
        job.no_use_for("fluid")
    for kind in {one.kind for one in log.fields} & set(log.hints.units):
        names = [one.name for one in log.fields if one.kind == kind and one.name in log.matches]
        stated = (measures(unit_named(log.matches[name].unit), kind) for name in names)
        if all(stated):
            job.warn(
                f"log.units.{kind} has no effect, because each such column states its unit. To "
                "overrule one, give log.units that column's name."
            )
    if is_joined:
        return
    if log.table.row_word == "line":
        job.no_use_for("log.sheet")
    else:
        job.no_use_for("log.separator", "log.encoding")
    firsts = (str(cell) for column in log.table.columns for cell in column.cells[:5])
    if not any(map(_DATE_IN_ANY_ORDER.search, firsts)):
        job.no_use_for("log.date_order")


def session_hints(job: Job) -> Hints:
    """The `log` section, and what the readers need to know of the fluid."""
    given = {key: getattr(job.settings.log, key) for key in _OF_READING if key != "path"}
    liquid = _liquid(job, session_fluid(job))
    other = _liquid(job, described_other_fluid(job.settings, job))
    try:
        return Hints(
            **given,
            liquid=liquid,
            other_liquid=other,
            heated="power_W" in session_wall(job).columns,
            branches=tuple(job.settings.branches),
        )
    except ValueError as error:
        raise job.refusal(f"log.{error}") from None


def constants_alone(job: Job, layout: Layout, hints: Hints) -> LogFile | None:
    """The log that the constants make, if they give all that it needs."""
    if not hints.constants or hints.columns:
        return None
    account = [("Format", "no file, only log.constants")]
    start = [Column("time_s", np.zeros(1))]
    no_file = Table(str(job.session.file), start, np.ones(1, int), "row", account=account)
    log = match_tables([no_file], layout, replace(hints, units={}, rate_hz=None), job.warn)
    return None if log.absent() else log


def _liquid(job: Job, fluid: Fluid) -> Liquid:
    is_water = fluid is WATER
    is_tube = getattr(job.settings.exchanger, "kind", None) == "tube"
    is_pure = fluid.pure_name is not None
    return Liquid(fluid.density, fluid.liquid_C, is_water, is_water and not is_tube, is_pure)


def session_log_paths(
    job: Job, layouts: Sequence[Layout], hints: Hints, needed: bool
) -> list[Path]:
    """The files that log.path names, or else the one that is found. None only if not ``needed``."""
    named = job.settings.log.paths
    for given in (given for given in named if not job.path(given).exists()):
        raise job.refusal(
            f"log.path is {given!r}, but there is no {job.path(given)}. Correct the path."
        )
    given = named[0] if named else ""
    place = job.path(given) if named else job.folder
    if len(named) > 1 or not place.is_dir():
        return [job.path(given) for given in named]
    others = (job.settings.thermocouples.calibration, job.settings.frames.path)
    taken = [job.path(other).resolve() for other in others if isinstance(other, str)]
    found = likely_logs(place, layouts, hints, taken, A_TABLE if needed else SOME_COLUMNS)
    if not found and not needed and not given:
        return []
    if not found:
        raise InputError(
            f"{place}: no log here. Add the logger's file as log.csv (or .xlsx, .xls, .lvm, "
            f".tdms), or {hints.how('path', 'its path')}. "
            "Readings that never changed can go in `log.constants`: with all of them, no file is "
            "needed. For frames alone, use `pipeline: surface`."
        )
    if len(found) > 1:
        names = [file.relative_to(place).as_posix() for file in found]
        first = (Path(given) / names[0]).as_posix()
        raise InputError(
            f"{place}: {listed(names)} could each be the log. "
            f"To choose, {hints.how('path', first)}. To join them on time, give a list there."
        )
    return found


def session_log(job: Job) -> xr.Dataset:
    """The session's log over ``time``, for a stage to open.

    Its attribute ``all_constants`` says that it is only `log.constants`, and so has no clock.
    """
    log = session_log_file(job, coil_fields)
    data = coil_log(log, job.warn)
    mass_flow = log.logged_mass_flow("flow_lpm", {str(n): v.values for n, v in data.items()})
    data = with_phases(data, job, session_fluid(job), mass_flow)
    return data.assign_attrs(all_constants=log.is_constant)
