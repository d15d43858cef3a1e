"""The `log` section."""

from typing import Literal

from pydantic import Field

from irpipe.settings.base import Positive, Section


class Log(Section):
    """Needed only for what the file leaves open. docs/guide/logs.md describes each key."""

    path: str | None = None
    sheet: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    rate_hz: Positive | None = None
    constants: dict[str, float | str] = Field(default_factory=dict)
