"""Settings of the other rigs."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from irpipe.settings.base import Section

# From a fifth of a millimetre, to catch a size that was given in metres.
Millimetres = Annotated[float, Field(ge=0.2, le=100_000)]


class ShellAndTube(Section):
    """One pass of straight tubes, which carry the cold water."""

    tubes: Annotated[int, Field(ge=1, le=100_000)]
    tube_inner_mm: Millimetres
    tube_outer_mm: Millimetres
    length_mm: Millimetres
    shell_inner_mm: Millimetres
    # For a log that has no such column.
    arrangement: Literal["counter", "parallel"] | None = None

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        if self.tube_outer_mm <= self.tube_inner_mm:
            raise ValueError("tube_outer_mm should be more than tube_inner_mm.")
        if self.tubes * self.tube_outer_mm**2 >= self.shell_inner_mm**2:
            raise ValueError(
                f"{self.tubes} tubes of {self.tube_outer_mm:g} mm do not fit in a shell of "
                f"{self.shell_inner_mm:g} mm. Give diameters, in millimetres."
            )
        if self.length_mm <= self.tube_outer_mm:
            raise ValueError("length_mm is less than a tube's diameter. Give it in millimetres.")
        return self


class Fluid(Section):
    """The liquid that carries the heat. By default it is water."""

    # Up to 10, to catch a value in J/kg K.
    specific_heat_kJ_kgK: Annotated[float, Field(ge=0.1, le=10)] | None = None
