"""The `log` section."""

from pydantic import Field

from irpipe.settings.base import Section


class Log(Section):
    path: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)
