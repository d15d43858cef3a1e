"""What a chart shows, apart from how it is drawn: the page draws SVG, `plots` uses matplotlib."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Series:
    """NaN in ``y`` is drawn as a gap. An empty label keeps the series out of the legend."""

    label: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "dashed", "points", "crosses", "bars", "discs"] = "line"
    # Half the height of a band around a line, or of the error bars on points and bars.
    spread: ArrayLike | None = None
    # Series with the same number share a colour. By default each takes the next one.
    colour: int | None = None
    # What colours each of the discs, on the scale that the chart's ``colour_label`` names.
    values: ArrayLike | None = None


@dataclass(frozen=True)
class Chart:
    """Axis labels carry their unit in brackets: "Heat rate (kW)"."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    caption: str = ""
    # Horizontal lines, as (height, label).
    levels: Sequence[tuple[float, str]] = ()
    colour_label: str = ""


@dataclass(frozen=True)
class Outline:
    """A polygon on a map, with its label centred at ``label_at``."""

    label: str
    x: ArrayLike
    y: ArrayLike
    label_at: tuple[float, float]
    colour: str


@dataclass(frozen=True)
class Map:
    """A coloured field, with ``values[i, j]`` at ``y[i]`` and ``x[j]``."""

    title: str
    x_label: str
    y_label: str
    colour_label: str
    x: ArrayLike
    y: ArrayLike
    values: ArrayLike
    caption: str = ""
    # A photograph has square pixels and its first row at the top.
    photograph: bool = False
    outlines: Sequence[Outline] = ()
    colour_range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    caption: str = ""
