"""`irpipe campaign`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from irpipe.cli.options import Quiet


def campaign(
    results: Annotated[
        list[Path], Argument(metavar="RESULTS", help="Results folders, or tables of runs.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="Where the tables and the page go.")],
    flow: Annotated[
        float | None,
        Option(metavar="L/MIN", help="The flow at which each unit is rated; usually 9.5."),
    ] = None,
    inlet_difference: Annotated[
        float | None,
        Option(metavar="K", help="Hot inlet less cold, for runs that give no effectiveness."),
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Compare and rate many runs."""
    from irpipe.cli.terminal import say, show_table, show_warnings
    from irpipe.studies.campaign.report import run_campaign

    compared = run_campaign(results, out, rating_flow_lpm=flow, inlet_difference_K=inlet_difference)
    show_warnings(compared.warnings)
    if not quiet:
        for table in compared.tables:
            show_table(table)
        say(f"\nResults: {out}")
