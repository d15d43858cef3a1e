"""The commands and their flags. Each imports what it needs, so that --help answers at once."""

import os
import socket
import sys
import threading
import webbrowser
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from irpipe.cli.terminal import (
    complain,
    say,
    show_outcome,
    show_outcomes,
    show_table,
    show_warnings,
)
from irpipe.errors import InputError

Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only warnings and errors.")]


def run(
    sessions: Annotated[
        list[Path], Argument(metavar="SESSION", help="Folders that hold a session.yaml.")
    ],
    pipeline: Annotated[
        str | None, Option(metavar="NAME", help="Overrides the pipeline in session.yaml.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Instead of SESSION/results; DIR/<name> for several sessions."),
    ] = None,
    quiet: Quiet = False,
    workers: Annotated[
        int | None, Option(metavar="N", help="Threads. By default, the cores given to the job.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Join this dask.distributed scheduler.")
    ] = None,
    cluster: Annotated[
        Path | None, Option(metavar="FILE", help="Start the workers that this YAML file describes.")
    ] = None,
    pipelines: Annotated[
        Path | None, Option(metavar="FILE", help="A YAML file of your own pipelines.")
    ] = None,
    overrides: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="Overrides a key of session.yaml, as in fluid=MEG-30%. It may be repeated.",
        ),
    ] = None,
    force: Annotated[
        bool, Option("--force", help="Read every frame again, even if nothing has changed.")
    ] = False,
    no_report: Annotated[bool, Option("--no-report", help="Skip report.html.")] = False,
) -> None:
    """Analyse sessions and write their results."""
    from irpipe.settings.session import parse_override

    changes = [parse_override(text) for text in overrides or ()]
    if not (scheduler or cluster or pipelines) and _have_no_camera(sessions, pipeline, changes):
        _hide_dask()
    from irpipe.engine import batch
    from irpipe.engine.progress import shown_progress
    from irpipe.engine.scheduling import scheduled

    request = batch.Request(pipeline, pipelines, not no_report, force, changes)
    alone = len(sessions) == 1
    outcomes = []
    with shown_progress(quiet) as progress, scheduled(progress, workers, scheduler, cluster) as go:
        for session, folder in batch.result_folders(sessions, out).items():
            outcome = batch.attempt(session, folder, request, go, progress)
            if not alone:
                show_outcome(outcome, quiet, alone)
                outcome = outcome.without_data()
            outcomes.append(outcome)
    statuses = {outcome.status for outcome in outcomes}
    status = 1 if "failed" in statuses else 2 if "refused" in statuses else 0
    if alone:
        show_outcome(outcomes[0], quiet, alone)
    elif status or not quiet:
        show_outcomes(outcomes)
    if status:
        raise Exit(status)


def _have_no_camera(
    sessions: list[Path], pipeline: str | None, changes: list[tuple[str, Any]]
) -> bool:
    from irpipe.engine.pipeline import has_no_camera
    from irpipe.settings.session import open_session

    try:
        names = (pipeline or open_session(one, changes).settings.pipeline for one in sessions)
        return all(map(has_no_camera, names))
    except (InputError, OSError):
        return False


def _hide_dask() -> None:
    """xarray imports dask wherever it can, which would delay a command that has no use for it."""
    # A process that has either already belongs to someone else's program.
    if sys.modules.keys().isdisjoint({"xarray", "dask"}):
        # None is Python's own way to make an import fail.
        sys.modules["dask"] = None  # type: ignore[assignment]
        import xarray

        # xarray looks once, as it makes its first array, and remembers the answer.
        xarray.Variable("x", [0]).load()
        del sys.modules["dask"]


def demo(
    folder: Annotated[Path, Argument(metavar="DIR")] = Path("irpipe-demo"),
    quiet: Quiet = False,
    bare: Annotated[
        bool, Option("--bare", help="Write only frames (220 MB) and an untidy log, to practise on.")
    ] = False,
    heated: Annotated[
        bool, Option("--heated", help="Write and run a simulated heated tube (30 MB) instead.")
    ] = False,
) -> None:
    """Write the demo session to DIR (650 MB) and run it.

    Its temperatures are published measurements, and its frames are drawn from them.
    """
    from irpipe.demo.measured import beside_printed
    from irpipe.demo.session import write_bare_demo, write_demo, write_heated_demo
    from irpipe.engine import runner
    from irpipe.engine.progress import shown_progress

    if bare and heated:
        raise InputError("--bare and --heated are different demos. Give one of them.")
    with shown_progress(quiet) as progress:
        source = "a simulated heated tube" if heated else "the published temperatures"
        progress.note(f"Drawing frames from {source}, in {folder}")
        (write_heated_demo if heated else write_bare_demo if bare else write_demo)(folder)
    if bare:
        if not quiet:
            say(f"Wrote frames and scan.csv in {folder}. Next: irpipe init {folder}")
        return
    run([folder], quiet=quiet, force=True)
    if not quiet:
        if heated:
            say("\nThis tube was simulated and its frames were rendered. Nothing was measured.")
        else:
            show_table(beside_printed(runner.run(folder, pipeline="published")))
        say(f"\nOpen {folder / 'results' / 'report.html'}")


def init(folder: Annotated[Path, Argument(metavar="FOLDER")]) -> None:
    """Write a commented session.yaml for a folder of frames and logs."""
    from irpipe.cli.init import init_session

    written = init_session(folder)
    for heading, sentences in (("Found", written.found), ("Could not know", written.unknown)):
        if sentences:
            say("\n  ".join([f"{heading}:", *sentences]))
    say(f"Wrote {written.path}")


def inspect(path: Annotated[Path, Argument(metavar="FILE_OR_FOLDER")]) -> None:
    """Say how a log, a recording, or a session's files are read."""
    from irpipe.cli.inspect import accounts_of

    accounts = accounts_of(path)
    for number, account in enumerate(accounts):
        if account.lines:
            say("\n" * (number > 0) + account.name)
        width = min(max((len(label) for label, _ in account.lines), default=0), 48)
        for label, text in account.lines:
            say(f"  {label:<{width}}  {text}")
        show_warnings(dict.fromkeys(account.warnings))
        if account.refusal:
            complain(account.refusal)
    if any(account.refusal for account in accounts):
        raise Exit(2)


def view(
    session: Annotated[
        Path, Argument(metavar="SESSION", help="A session, or a folder or a file of frames.")
    ],
    port: Annotated[
        int | None, Option(metavar="N", min=0, max=65535, help="By default, any free port.")
    ] = None,
    no_browser: Annotated[
        bool, Option("--no-browser", help="Only print the address, as for an SSH tunnel.")
    ] = False,
) -> None:
    """Look through a recording in the browser, and draw paths and regions on it."""
    from irpipe.viewer.server import Server
    from irpipe.viewer.session_file import settings_path

    # A wrong name is refused here. All else that may be wrong is said on the page.
    settings_path(session)
    server = Server(session, port or 0)
    say(f"The viewer is at {server.address}")
    if "SSH_CONNECTION" in os.environ:
        tunnel = f"ssh -N -L {server.port}:127.0.0.1:{server.port} {socket.gethostname()}"
        say(f"To reach it from your own computer, first run there: {tunnel}")
    say("Press Ctrl+C to stop it.")
    if not no_browser and _has_screen():
        # Some browsers do not return until they are closed.
        threading.Thread(target=webbrowser.open, args=(server.address,), daemon=True).start()
    server.serve()


def _has_screen() -> bool:
    """Without one, a browser of text would take over the terminal."""
    ways = {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"}
    return sys.platform in ("win32", "darwin") or not ways.isdisjoint(os.environ)


def pack(session: Annotated[Path, Argument(metavar="SESSION")]) -> None:
    """Convert a session's frames to one compact HDF5 cube. Nothing is deleted."""
    from irpipe.engine.pack import pack_session
    from irpipe.settings.session import open_session

    packed = pack_session(open_session(session))
    show_warnings(packed.warnings)
    say(
        f"Wrote and verified {packed.path}. Frames: {packed.frames:,}. Size: "
        f"{packed.packed_bytes:,} bytes, {packed.packed_bytes / packed.source_bytes:.0%} of theirs."
    )


def campaign(
    results: Annotated[
        list[Path], Argument(metavar="RESULTS", help="Results folders, or tables of runs.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="Where the tables and the page go.")],
    flow: Annotated[
        float | None,
        Option(metavar="L/MIN", help="The flow at which units are rated; for a drain, 9.5."),
    ] = None,
    inlet_difference: Annotated[
        float | None,
        Option(metavar="K", help="Hot inlet less cold, for runs that give no effectiveness."),
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Compare many runs: their profiles, fits and ratings."""
    from irpipe.studies.campaign.report import run_campaign

    compared = run_campaign(results, out, rating_flow_lpm=flow, inlet_difference_K=inlet_difference)
    show_warnings(compared.warnings)
    if not quiet:
        for table in compared.tables:
            show_table(table)
        say(f"\nResults: {out}")


def fit(
    sessions: Annotated[list[Path], Argument(metavar="SESSION", help="Tests of one unit.")],
    out: Annotated[Path, Option(metavar="FILE", help="The model file, such as unit.yaml.")],
    quiet: Quiet = False,
) -> None:
    """Identify a unit's transient model, and rate it."""
    from irpipe.studies.transient.fit import fit_sessions
    from irpipe.studies.transient.rating import parameters_table, rating_table

    results = fit_sessions(sessions, out)
    show_warnings(results.attrs["warnings"])
    if not quiet:
        show_table(parameters_table(results))
        show_table(rating_table(results))
        say(f"\nModel: {out}\nThe fit, the rating and the assumptions: {results.attrs['folder']}")


def export(
    results: Annotated[
        Path, Argument(metavar="RESULTS", help="The results of a run, or a campaign's folder.")
    ],
    to: Annotated[Path, Option(metavar="FILE", help="The workbook, such as results.xlsx.")],
) -> None:
    """Write a run or a campaign as one Excel workbook."""
    _hide_dask()
    from irpipe.results.workbook import export_workbook

    show_warnings(export_workbook(results, to))
    say(f"Wrote {to}")
