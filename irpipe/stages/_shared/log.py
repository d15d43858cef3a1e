"""Finds and reads the log of a session."""

from pathlib import Path

import xarray as xr

from irpipe._common.words import listed
from irpipe.engine.job import Job
from irpipe.errors import InputError
from irpipe.readers.logs.coil import coil_fields
from irpipe.readers.logs.dataset import LogFile, coil_log, match_log
from irpipe.readers.logs.fields import Layout, missing
from irpipe.readers.logs.hints import Hints
from irpipe.readers.logs.search import likely_logs


def session_log_file(job: Job, layout: Layout) -> LogFile:
    """The session's log, with the columns that the layout requires."""
    given = job.settings.log
    hints = Hints(given.columns, given.units, given.sheet, given.date_order, given.rate_hz)
    path = _log_path(job, layout, hints)
    job.reads([path])
    log = match_log(path, layout, hints, job.warn)
    if log.absent():
        raise log.table.refusal(missing(log.table, hints, log.absent()))
    return log


def _log_path(job: Job, layout: Layout, hints: Hints) -> Path:
    given = job.settings.log.path
    place = job.path(given) if given else job.folder
    if not place.exists():
        raise job.refusal(f"log.path is {given!r}, but there is no {place}. Correct the path.")
    if not place.is_dir():
        return place
    others = (job.settings.thermocouples.calibration, job.settings.frames.path)
    taken = [job.path(other).resolve() for other in others if isinstance(other, str)]
    found = likely_logs(place, [layout], hints, taken, or_any_table=True)
    if not found:
        raise InputError(
            f"{place}: no log here. Add the logger's file as log.csv (or .xlsx, .xls, .lvm, "
            f".tdms), or {hints.how('path', 'its path')}. "
            "For frames alone, use `pipeline: surface`."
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
    return coil_log(session_log_file(job, coil_fields), job.warn)
