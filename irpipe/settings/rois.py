"""The `rois` and `registration` sections."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    field_validator,
    model_validator,
)

from irpipe._common.limits import MAX_SETS
from irpipe.settings.base import Section

Side = Literal["auto", "left", "right", "top", "bottom"]


def _pair(given: Any, meaning: str) -> Any:
    is_pair = isinstance(given, list | tuple) and len(given) == 2
    if not is_pair or any(isinstance(number, bool) for number in given):
        raise ValueError(f"write two numbers, {meaning}.")
    return given


class Ends(Section):
    """The two ends of the coil on its centreline, as x and y in pixels."""

    inlet: tuple[float, float]
    outlet: tuple[float, float]

    @field_validator("inlet", "outlet", mode="before")
    @classmethod
    def _x_and_y(cls, given: Any) -> Any:
        return _pair(given, "x and y in pixels, as in [26.0, 82.5]")

    @model_validator(mode="after")
    def _apart(self) -> Self:
        if self.inlet == self.outlet:
            raise ValueError("inlet and outlet are the same point. Give the coil's two ends.")
        return self


class RowSpan(Section):
    """One set's pixels: a row, and its first and last column. From 0, and inclusive."""

    row: int
    columns: tuple[int, int]

    @field_validator("columns", mode="before")
    @classmethod
    def _first_and_last(cls, given: Any) -> Any:
        return _pair(given, "the first and the last column, as in [24, 39]")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        first, last = self.columns
        if first > last:
            raise ValueError(f"columns [{first}, {last}] are reversed. Write [{last}, {first}].")
        return self


def _form(given: Any) -> str:
    if isinstance(given, str):
        return "<auto>"
    return "<rows>" if isinstance(given, list | tuple) else "<ends>"


def _known_form(given: Any) -> Any:
    if isinstance(given, str) and given.lower() == "auto":
        return "auto"
    if isinstance(given, list | tuple) and len(given) > MAX_SETS:
        raise ValueError(f"{len(given):,} are listed. List at most {MAX_SETS:,}.")
    one_span = isinstance(given, dict) and not RowSpan.model_fields.keys().isdisjoint(given)
    if one_span or not given or not isinstance(given, list | tuple | dict | Ends):
        raise ValueError(
            "write `auto`, or `{inlet: [x, y], outlet: [x, y]}`, or a list with an entry for "
            "each set, like `[{row: 69, columns: [24, 39]}]`."
        )
    return given


Rois = Annotated[
    Annotated[Literal["auto"], Tag("<auto>")]
    | Annotated[Ends, Tag("<ends>")]
    | Annotated[list[RowSpan], Tag("<rows>")],
    Discriminator(_form),
    BeforeValidator(_known_form),
]


class Registration(Section):
    """What automatic registration is told, where it would otherwise go by the pictures."""

    inlet: Side = "auto"
    sets: Annotated[int, Field(ge=1, le=MAX_SETS)] | None = None
