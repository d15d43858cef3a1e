"""`irpipe fit`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from irpipe.cli.options import Quiet


def fit(
    sessions: Annotated[list[Path], Argument(metavar="SESSION", help="Tests of one unit.")],
    out: Annotated[Path, Option(metavar="FILE", help="The model file, such as unit.yaml.")],
    quiet: Quiet = False,
) -> None:
    """Identify a unit's transient model, and rate it."""
    from irpipe.cli.terminal import say, show_table, show_warnings
    from irpipe.studies.transient.fit import fit_sessions
    from irpipe.studies.transient.rating import parameters_table, rating_table

    results = fit_sessions(sessions, out)
    show_warnings(results.attrs["warnings"])
    if not quiet:
        show_table(parameters_table(results))
        show_table(rating_table(results))
        say(f"\nModel: {out}\nThe fit, the rating and the assumptions: {results.attrs['folder']}")
