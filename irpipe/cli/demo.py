"""`irpipe demo`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from irpipe.cli.options import Quiet
from irpipe.cli.run import run


def demo(
    folder: Annotated[Path, Argument(metavar="DIR")] = Path("irpipe-demo"),
    quiet: Quiet = False,
    bare: Annotated[
        bool, Option("--bare", help="Write only frames (220 MB) and an untidy log, to practise on.")
    ] = False,
) -> None:
    """Write the demo session to DIR (650 MB) and run it.

    Its temperatures are published measurements, and its frames are drawn from them.
    """
    from irpipe.cli import terminal
    from irpipe.demo.compare import beside_printed
    from irpipe.demo.session import write_bare_demo, write_demo
    from irpipe.engine import runner
    from irpipe.engine.progress import shown_progress

    with shown_progress(quiet) as progress:
        progress.note(f"Drawing frames from the published temperatures, in {folder}")
        (write_bare_demo if bare else write_demo)(folder)
    if bare:
        if not quiet:
            terminal.say(f"Wrote frames and scan.csv in {folder}. Next: irpipe init {folder}")
        return
    run([folder], quiet=quiet, force=True)
    if not quiet:
        terminal.show_table(beside_printed(runner.run(folder, pipeline="published")))
        terminal.say(f"\nOpen {folder / 'results' / 'report.html'}")
