"""`irpipe view`."""

import os
import socket
import sys
import threading
import webbrowser
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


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
    from irpipe.cli.terminal import say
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
