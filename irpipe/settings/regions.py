"""The `regions` section: named parts of the picture."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from irpipe.settings.base import Fraction, Positive, Section
from irpipe.settings.rois import Point, numbers, points_of

_MOST_REGIONS = 500
_Box = Annotated[
    tuple[float, float, float, float], numbers(4, "x0, y0, x1 and y1, as in [82, 198, 118, 212]")
]
_Circle = Annotated[
    tuple[float, float, Positive], numbers(3, "x, y and the radius, as in [300, 243, 6.5]")
]


class Region(Section):
    """A box, a circle or a polygon. A pixel counts if its centre is inside it or on its edge."""

    box: _Box | None = None
    """x0, y0, x1, y1: two opposite corners, in pixels, inclusive."""
    circle: _Circle | None = None
    """x, y and the radius, in pixels."""
    polygon: Annotated[list[Point], BeforeValidator(points_of(3))] | None = None
    """Its corners in order, each as x and y in pixels."""
    emissivity: Fraction | None = None
    """Of this region, where it differs from `surface.emissivity`."""

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if sum(shape is not None for shape in (self.box, self.circle, self.polygon)) != 1:
            raise ValueError("give one of box, circle and polygon.")
        return self


def _named(given: Any) -> Any:
    if not isinstance(given, dict) or any(isinstance(name, bool | None) for name in given):
        raise ValueError(
            "give each a name and a shape, as in `ear: {box: [82, 198, 118, 212]}`. "
            "Put a name such as `on` or `no` in quotes."
        )
    if len(given) > _MOST_REGIONS:
        raise ValueError(f"{len(given):,} are listed. List at most {_MOST_REGIONS}.")
    return {str(name): region for name, region in given.items()}


Regions = Annotated[dict[str, Region], BeforeValidator(_named)]
