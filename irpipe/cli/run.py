"""`irpipe run`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from irpipe.cli.options import Quiet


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
