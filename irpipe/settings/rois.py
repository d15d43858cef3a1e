"""The `rois` and `registration` sections."""

from typing import Literal

from irpipe.settings.base import Section


class Ends(Section):
    inlet: tuple[float, float]
    outlet: tuple[float, float]


class RowSpan(Section):
    row: int
    columns: tuple[int, int]


Rois = Literal["auto"] | Ends | list[RowSpan]


class Registration(Section):
    inlet: Literal["auto", "left", "right", "top", "bottom"] = "auto"
    sets: int | None = None
