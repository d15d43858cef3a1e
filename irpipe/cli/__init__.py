"""The command line. Each command imports what it needs, so that --help answers at once."""

import gc
import io
import os
import signal
import sys
from typing import Annotated, Any

import typer
from typer import Option

from irpipe._version import __version__
from irpipe.cli import commands
from irpipe.cli.terminal import complain
from irpipe.errors import InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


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
    """Thermal-camera frames and a sensor log in, a tube's heat balance out, set by set.

    Exit status: 0 done, 2 bad input, 1 anything else.
    """


for _name in ("run", "demo", "init", "inspect", "view", "pack", "campaign", "fit", "export"):
    app.command()(getattr(commands, _name))


def main() -> None:
    _configure_process()
    try:
        app(prog_name="irpipe")
    except (InputError, OSError) as error:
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
    gc.callbacks.append(_spare_imports)
    # Under cron the locale is often ASCII.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    signal.signal(signal.SIGTERM, _stop)


def _spare_imports(phase: str, counts: dict[str, int]) -> None:
    """Takes what the first collection would search, nearly all of it modules, out of its way."""
    gc.freeze()
    gc.callbacks.remove(_spare_imports)


def _stop(number: int, frame: Any) -> None:
    """Unwinds at the wall-time limit, so that workers are shut down and locks let go."""
    signal.signal(number, signal.SIG_IGN)
    raise SystemExit("irpipe: stopped by SIGTERM.")
