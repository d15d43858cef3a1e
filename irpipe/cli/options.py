"""Flags that several commands share."""

from typing import Annotated

from typer import Option

Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only warnings and errors.")]
