"""`irpipe pack`."""

from pathlib import Path
from typing import Annotated

from typer import Argument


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
