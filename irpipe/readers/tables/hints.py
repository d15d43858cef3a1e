"""What the user has said of a table's layout, and how a message asks for more."""

import re
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class TableHints:
    """Rows are numbered as in the file, from 1. None leaves a thing to be detected."""

    sheet: str | None = None
    header_row: int | None = None
    first_row: int | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    # Where the user can give these. A table that is no log has no such settings.
    given_in: Literal["session", "arguments", None] = None

    def how(self, key: str, value: object) -> str:
        """How to give a setting, for the end of a message."""
        if self.given_in == "arguments":
            return f"pass {key}={value!r}"
        if isinstance(value, dict):
            value = "{" + ", ".join(f"{k}: {_as_yaml(v)}" for k, v in value.items()) + "}"
            return f"put `{key}: {value}` under `log:` in session.yaml"
        return f"put `{key}: {_as_yaml(value)}` under `log:` in session.yaml"

    def offer(self, condition: str, key: str, value: object) -> str:
        """A further sentence that shows a setting, where there is one to give."""
        return f" {condition}, {self.how(key, value)}." if self.given_in else ""


def _as_yaml(value: object) -> str:
    plain = not isinstance(value, str) or re.fullmatch(r"\w[\w./ ]*", value)
    return str(value) if plain else "'" + str(value).replace("'", "''") + "'"
