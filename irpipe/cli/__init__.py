"""The command line. Each command imports what it needs, so that --help answers at once."""

import gc
import io
import os
import signal
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from irpipe._version import __version__
from irpipe.errors import InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only warnings and errors.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"irpipe {__version__}")
        raise typer.Exit


@app.callback()
def _irpipe(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Thermal-camera frames and a sensor log in, a coil-by-coil energy balance out.

    Exit status: 0 done, 2 bad input, 1 anything else.
    """


@app.command()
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
    force: Annotated[bool, Option("--force", help="Run sessions that are unchanged too.")] = False,
    no_report: Annotated[bool, Option("--no-report", help="Skip report.html.")] = False,
) -> None:
    """Analyse sessions and write their results."""
    from irpipe.cli import terminal
    from irpipe.engine import batch
    from irpipe.engine.progress import shown_progress
    from irpipe.engine.scheduling import scheduled

    request = batch.Request(pipeline, pipelines, report=not no_report, force=force)
    alone = len(sessions) == 1
    outcomes = []
    with shown_progress(quiet) as progress, scheduled(progress, workers, scheduler, cluster) as go:
        for session, folder in batch.result_folders(sessions, out).items():
            outcome = batch.attempt(session, folder, request, go, progress)
            if not alone:
                terminal.show_outcome(outcome, quiet, alone)
                outcome = outcome.without_data()
            outcomes.append(outcome)
    statuses = {outcome.status for outcome in outcomes}
    status = 1 if "failed" in statuses else 2 if "refused" in statuses else 0
    if alone:
        terminal.show_outcome(outcomes[0], quiet, alone)
    elif status or not quiet:
        terminal.show_outcomes(outcomes)
    if status:
        raise typer.Exit(status)


@app.command()
def demo(
    folder: Annotated[Path, Argument(metavar="DIR")] = Path("irpipe-demo"),
    quiet: Quiet = False,
) -> None:
    """Write the demo session to DIR (650 MB) and run it.

    Its temperatures are published measurements, and its frames are drawn from them.
    """
    from irpipe.cli import terminal
    from irpipe.demo.compare import beside_printed
    from irpipe.demo.session import write_demo
    from irpipe.engine import runner
    from irpipe.engine.progress import shown_progress

    with shown_progress(quiet) as progress:
        progress.note(f"Drawing frames from the published temperatures, in {folder}")
        write_demo(folder)
    run([folder], quiet=quiet, force=True)
    if not quiet:
        terminal.show_table(beside_printed(runner.run(folder, pipeline="published")))
        terminal.say(f"\nOpen {folder / 'results' / 'report.html'}")


@app.command()
def init(folder: Annotated[Path, Argument(metavar="FOLDER")]) -> None:
    """Write a commented session.yaml for a folder of frames and logs."""
    from irpipe.cli.init.template import init_session
    from irpipe.cli.terminal import say

    written = init_session(folder)
    for heading, sentences in (("Found", written.found), ("Could not know", written.unknown)):
        if sentences:
            say("\n  ".join([f"{heading}:", *sentences]))
    say(f"Wrote {written.path}")


@app.command()
def pack(session: Annotated[Path, Argument(metavar="SESSION")]) -> None:
    """Convert a session's frames to one compact HDF5 cube. Nothing is deleted."""
    from irpipe.cli.terminal import say, show_warnings
    from irpipe.engine.pack import pack_session
    from irpipe.settings.session import open_session

    packed = pack_session(open_session(session))
    show_warnings(packed.warnings)
    say(
        f"Wrote and verified {packed.path}. Frames: {packed.frames:,}. Size: "
        f"{packed.packed_bytes:,} bytes, {packed.packed_bytes / packed.source_bytes:.0%} of theirs."
    )


@app.command()
def campaign(
    results: Annotated[
        list[Path], Argument(metavar="RESULTS", help="Results folders, or tables of runs.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="Where the tables and the page go.")],
    flow: Annotated[
        float, Option(metavar="L/MIN", help="The flow at which each unit is rated.")
    ] = 9.5,
    inlet_difference: Annotated[
        float | None,
        Option(metavar="K", help="Hot inlet less cold, for runs that give no effectiveness."),
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Compare and rate many runs."""
    from irpipe.campaign import run_campaign
    from irpipe.cli.terminal import say, show_table, show_warnings

    compared = run_campaign(results, out, rating_flow_lpm=flow, inlet_difference_K=inlet_difference)
    show_warnings(compared.warnings)
    if not quiet:
        for table in compared.tables:
            show_table(table)
        say(f"\nResults: {out}")


def main() -> None:
    _configure_process()
    try:
        app(prog_name="irpipe")
    except (InputError, OSError) as error:
        from irpipe.cli.terminal import complain

        complain(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        # Spares the interpreter a last collection over every object of every library.
        gc.freeze()


def _configure_process() -> None:
    # dask's threads fill the cores, so the libraries under them must not start their own.
    for library in ("OMP", "OPENBLAS", "MKL", "NUMEXPR"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")
    # Imports make a million objects and no garbage; at the default rate, collecting them is slow.
    gc.set_threshold(200_000, 10, 10)
    # Under cron the locale is often ASCII.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    signal.signal(signal.SIGTERM, _stop)


def _stop(number: int, frame: Any) -> None:
    """Unwinds at the wall-time limit, so that workers are shut down and locks let go."""
    signal.signal(number, signal.SIG_IGN)
    raise SystemExit("irpipe: stopped by SIGTERM.")
