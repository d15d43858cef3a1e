"""Runs several sessions, going on past a bad one."""

import hashlib
import os
import traceback
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from irpipe.engine.progress import Progress
from irpipe.engine.run import Run
from irpipe.engine.runner import is_up_to_date, plan, run_to_folder
from irpipe.engine.scheduling import Compute
from irpipe.errors import InputError
from irpipe.results.netcdf import open_results
from irpipe.results.publish import check_writable, read_manifest, restore


@dataclass(frozen=True)
class Request:
    """What to do with each session."""

    pipeline: str | None = None
    pipelines: Path | None = None
    report: bool = True
    force: bool = False
    # Dotted keys and their values, to lay over each session.yaml.
    overrides: Sequence[tuple[str, Any]] = ()


@dataclass(frozen=True)
class Outcome:
    session: Path
    folder: Path
    status: Literal["done", "skipped", "refused", "failed"]
    results: xr.Dataset | None = None
    message: str = ""

    def without_data(self) -> "Outcome":
        """Keeps only the attributes, so that a long batch does not fill the memory."""
        if self.results is None:
            return self
        return replace(self, results=xr.Dataset(attrs=self.results.attrs))


def attempt(
    session: Path, folder: Path, request: Request, compute: Compute, progress: Progress
) -> Outcome:
    """Runs a session unless its results are up to date. Whatever goes wrong is in the outcome."""
    restore(folder)
    try:
        job, pipeline = plan(
            session, request.pipeline, request.pipelines, compute, request.overrides
        )
        run = Run(pipeline, job, folder, request.force)
        up_to_date = not request.force and is_up_to_date(run, folder, request.report)
        if up_to_date and (earlier := _earlier_results(folder)) is not None:
            return Outcome(session, folder, "skipped", earlier)
        check_writable(folder)
        results = run_to_folder(run, folder, request.report, progress)
    except InputError as error:
        return Outcome(session, folder, "refused", message=str(error))
    except OSError as error:
        cause = f"{error.filename or session}: {error.strerror or error}"
        return Outcome(session, folder, "failed", message=cause)
    except Exception:
        # A fault of irpipe's or of a plug-in's: the traceback is what its author will ask for.
        return Outcome(session, folder, "failed", message=f"{session}: {traceback.format_exc()}")
    return Outcome(session, folder, "done", results)


def result_folders(sessions: Sequence[Path], out: Path | None) -> dict[Path, Path]:
    """Where each session's results go. A session given twice is there once."""
    homes = {_home(session).resolve(): session for session in sessions}
    if out is None:
        return {session: _home(session) / "results" for session in homes.values()}
    if len(sessions) == 1:
        return {sessions[0]: out}
    # Folded, since the results may be on a file system that ignores case.
    names = Counter(home.name.casefold() for home in homes)
    folders: dict[Path, Path] = {}
    taken: set[str] = set()
    for home, session in homes.items():
        unique = hashlib.sha256(os.fsencode(home)).hexdigest()[:8]
        choices = [home.name, f"{home.parent.name}-{home.name}", f"{home.name}-{unique}"]
        owners = {name: _owner(out / name) for name in choices}
        its_own = [name for name in choices if owners[name] == str(home)]
        free = [
            name
            for name in choices[names[home.name.casefold()] > 1 :]
            if owners[name] is None and (name == home.name or name.casefold() not in names)
        ]
        name = next(n for n in [*its_own, *free, choices[-1]] if n.casefold() not in taken)
        taken.add(name.casefold())
        folders[session] = out / name
    return folders


def _owner(folder: Path) -> str | None:
    """The session whose results the folder holds."""
    restore(folder)
    return read_manifest(folder).get("session")


def _home(session: Path) -> Path:
    is_settings = session.suffix.lower() in (".yaml", ".yml") and session.is_file()
    return session.parent if is_settings else session


def _earlier_results(folder: Path) -> xr.Dataset | None:
    try:
        return open_results(folder)
    except InputError:
        return None
