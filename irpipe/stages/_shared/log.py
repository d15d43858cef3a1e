"""Finds and reads the log of a session."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from irpipe._common.words import listed
from irpipe.engine.job import Job
from irpipe.errors import InputError
from irpipe.readers.logs.coil import coil_fields
from irpipe.readers.logs.dataset import LogFile, coil_log, match_log, match_table
from irpipe.readers.logs.fields import Layout, missing
from irpipe.readers.logs.hints import Hints, Liquid
from irpipe.readers.logs.search import likely_logs
from irpipe.readers.tables.columns import Column, Table
from irpipe.stages._shared.fluid import session_fluid
from irpipe.thermal.fluids import WATER


def session_log_file(job: Job, layout: Layout) -> LogFile:
    """The session's log, with the columns that the layout requires.

    Where `log.constants` gives them all and there is no file, it has one row, at 0 s.
    """
    given = job.settings.log
    hints = Hints(
        given.columns,
        given.units,
        given.sheet,
        given.date_order,
        given.rate_hz,
        given.constants,
        _liquid(job),
    )
    start = Column("time_s", np.zeros(1))
    no_file = Table(str(job.session.file), [start], np.ones(1, int), "row")
    # A mistyped constant is reported as that, and not as a log that is missing.
    alone = (
        match_table(no_file, layout, replace(hints, columns={}, units={}), job.warn)
        if given.constants and not given.columns
        else None
    )
    path = _log_path(job, layout, hints, needed=alone is None or bool(alone.absent()))
    if path is None:
        assert alone is not None
        return alone
    job.reads([path])
    log = match_log(path, layout, hints, job.warn)
    if log.absent():
        raise log.table.refusal(missing(log.table, hints, log.absent()))
    return log


def _liquid(job: Job) -> Liquid:
    fluid = session_fluid(job)
    is_water = fluid is WATER
    is_tube = getattr(job.settings.exchanger, "kind", None) == "tube"
    return Liquid(fluid.density, fluid.liquid_C, is_water, from_mains=is_water and not is_tube)


def _log_path(job: Job, layout: Layout, hints: Hints, needed: bool) -> Path | None:
    given = job.settings.log.path
    place = job.path(given) if given else job.folder
    if not place.exists():
        raise job.refusal(f"log.path is {given!r}, but there is no {place}. Correct the path.")
    if not place.is_dir():
        return place
    others = (job.settings.thermocouples.calibration, job.settings.frames.path)
    taken = [job.path(other).resolve() for other in others if isinstance(other, str)]
    found = likely_logs(place, [layout], hints, taken, or_any_table=needed and not hints.constants)
    if not found and not needed and not given:
        return None
    if not found:
        raise InputError(
            f"{place}: no log here. Add the logger's file as log.csv (or .xlsx, .xls, .lvm, "
            f".tdms), or {hints.how('path', 'its path')}. "
            "Readings that never changed can go in `log.constants`: with all of them, no file is "
            "needed. For frames alone, use `pipeline: surface`."
        )
    if len(found) > 1:
        names = [file.relative_to(place).as_posix() for file in found]
        first = (Path(given or "") / names[0]).as_posix()
        raise InputError(
            f"{place}: {listed(names)} could each be the log. "
            f"To choose, {hints.how('path', first)}."
        )
    return found[0]


def session_log(job: Job) -> xr.Dataset:
    """The session's log over ``time``. Use it through ``job.once``."""
    log = session_log_file(job, coil_fields)
    data = coil_log(log, job.warn)
    return data.assign_attrs(all_constants=log.table.source == str(job.session.file))


def log_is_constant(job: Job) -> bool:
    """Whether the log is only `log.constants`, and so has no clock of its own."""
    return bool(job.once(session_log).attrs["all_constants"])
