"""`irpipe inspect`: how each file is read. What a run would refuse is still described."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from irpipe._common.files import expanded
from irpipe._common.words import listed
from irpipe.cli.init import recordings_in
from irpipe.engine.job import Job
from irpipe.errors import InputError
from irpipe.readers.frames.formats import NoFramesError, open_recording
from irpipe.readers.frames.recording import Recording, describe_recording
from irpipe.readers.logs.coil import coil_fields
from irpipe.readers.logs.dataset import (
    TABLE_SUFFIXES,
    coil_log,
    describe_log,
    is_log,
    match_tables,
    read_log_tables,
)
from irpipe.readers.logs.fields import Hints, Layout, missing, recognised
from irpipe.readers.logs.values import LogFile
from irpipe.readers.tables.table import Table
from irpipe.settings.session import open_session
from irpipe.stages._shared.log import constants_alone, session_hints, session_log_paths
from irpipe.studies.layouts import LAYOUTS, find_logs

_SESSIONS = ("session.yaml", "session.yml")


@dataclass
class Account:
    """``refusal`` says why a file could not be read at all."""

    name: str
    lines: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    refusal: str = ""


def accounts_of(path: Path) -> list[Account]:
    """An account of a file, of what a session reads, or of each recording and log in a folder."""
    path = expanded(path)
    if path.is_dir():
        logs = find_logs(path)
        if any(entry.name.lower() in _SESSIONS for entry in path.iterdir()):
            return _of_session(path)
        found = [
            _of_recording(name, partial(open_recording, path / name))
            for name in recordings_in(path, logs)
        ]
        found += [_of_log([log], list(LAYOUTS.values()), Hints()) for log in logs]
        # The frames' reader says best why there is nothing, as with a format that it cannot read.
        return found or [_of_recording(path.name, partial(open_recording, path))]
    if path.suffix.lower() in (".yaml", ".yml"):
        return _of_session(path)
    if not (path.is_file() and is_log(path, list(LAYOUTS.values()))):
        frames = _of_recording(path.name, partial(open_recording, path))
        if not frames.refusal or not path.is_file():
            return [frames]
        table = _of_log([path], list(LAYOUTS.values()), Hints())
        return [table if table.lines and path.suffix.lower() in TABLE_SUFFIXES else frames]
    return [_of_log([path], list(LAYOUTS.values()), Hints())]


def _of_session(path: Path) -> list[Account]:
    job = Job(open_session(path))
    pipeline, found = job.settings.pipeline, []
    if job.session.included:
        files = [("Includes", str(file)) for file in job.session.included]
        found.append(Account(job.session.file.name, files))
    if pipeline not in LAYOUTS:
        try:
            recording = job.recording
            found.append(
                _of_recording(recording.path.name, lambda: recording, job.settings.frames.rate_hz)
            )
        except InputError as error:
            # Only the pipelines that ship with a camera are sure to need one.
            if not isinstance(error, NoFramesError) or pipeline in (
                "thermography",
                "published",
                "surface",
            ):
                found.append(Account("frames", refusal=str(error)))
    layouts = [LAYOUTS[pipeline]] if pipeline in LAYOUTS else list(LAYOUTS.values())
    layouts = [coil_fields] if pipeline in ("thermography", "published") else layouts
    try:
        hints = session_hints(job)
        alone = constants_alone(job, layouts[0], hints)
        paths = session_log_paths(job, layouts, hints, needed=not alone and pipeline != "surface")
        if paths:
            found.append(_of_log(paths, layouts, hints))
        elif alone:
            found.append(Account("the log", describe_log(alone)))
    except InputError as error:
        found.append(Account("the log", refusal=str(error)))
    return found


def _of_recording(
    name: str, opened: Callable[[], Recording], rate_hz: float | None = None
) -> Account:
    try:
        recording = opened()
        by_rate = (recording.numbers - recording.numbers[0]) / rate_hz if rate_hz else None
        lines = describe_recording(recording, by_rate if recording.times_s is None else None)
    except InputError as error:
        return Account(name, refusal=str(error))
    return Account(name, lines, list(recording.warnings))


def _of_log(paths: Sequence[Path], layouts: Sequence[Layout], hints: Hints) -> Account:
    account = Account(listed(path.name for path in paths))
    warn = account.warnings.append
    try:
        tables = read_log_tables(paths, layouts, hints, warn)
    except InputError as error:
        account.refusal = str(error)
        return account
    layout = max(layouts, key=partial(_share_found, tables[0], hints))
    log = LogFile(tables[0], [], {}, hints)
    try:
        log = match_tables(tables, layout, hints, warn)
        if log.absent():
            warn(f"{log.table.source}: {missing(log.table, log.hints, log.absent())}")
        if layout is coil_fields:
            coil_log(log, warn, keep_others=True)
        else:
            log.values(np.arange(len(log.table)), warn)
    except InputError as doubt:
        warn(str(doubt))
    account.lines = describe_log(log)
    return account


def _share_found(table: Table, hints: Hints, layout: Layout) -> float:
    needed = [one for one in layout(table, hints) if one.required]
    return len(recognised(table, needed, hints)) / len(needed)
