"""`irpipe init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument


def init(folder: Annotated[Path, Argument(metavar="FOLDER")]) -> None:
    """Write a commented session.yaml for a folder of frames and logs."""
    from irpipe.cli.init.template import init_session
    from irpipe.cli.terminal import say

    written = init_session(folder)
    for heading, sentences in (("Found", written.found), ("Could not know", written.unknown)):
        if sentences:
            say("\n  ".join([f"{heading}:", *sentences]))
    say(f"Wrote {written.path}")
