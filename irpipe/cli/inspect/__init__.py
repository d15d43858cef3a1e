"""`irpipe inspect`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit


def inspect(path: Annotated[Path, Argument(metavar="FILE_OR_FOLDER")]) -> None:
    """Say how a log, a recording, or a session's files are read."""
    from irpipe.cli.inspect.accounts import accounts_of
    from irpipe.cli.terminal import complain, say, show_warnings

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
