"""Settings of the other rigs."""

from irpipe.settings.base import Positive, Section


class ShellAndTube(Section):
    tubes: int
    tube_inner_mm: Positive
    tube_outer_mm: Positive
    length_mm: Positive
    shell_inner_mm: Positive


class Fluid(Section):
    specific_heat_kJ_kgK: Positive | None = None
