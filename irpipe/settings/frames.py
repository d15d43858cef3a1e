"""The `frames` section."""

from typing import Literal

from irpipe.settings.base import Positive, Section


class Frames(Section):
    path: str | None = None
    rate_hz: Positive | None = None
    start_s: float | Literal["auto"] | None = None
    units: Literal["C", "F", "K"] | None = None
