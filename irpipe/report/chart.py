"""What a chart shows, apart from how it is drawn: the page draws SVG, `plots` uses matplotlib."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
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
    # Numbered polygons, as (label, xs, ys).
    outlines: Sequence[tuple[str, ArrayLike, ArrayLike]] = ()
    colour_range: tuple[float, float] | None = None

    def label_places(self) -> list[tuple[float, float]]:
        """Where each outline's number goes: beside it, on alternate sides so that they fit."""
        clearance = 0.025 * float(np.ptp(np.asarray(self.x)))
        places = []
        for index, (_, xs, ys) in enumerate(self.outlines):
            corners = np.column_stack([xs, ys])
            centre = corners.mean(axis=0)
            outward = (corners[0] + corners[1]) / 2 - centre
            reach = float(np.hypot(*outward))
            direction = outward / reach if reach else np.array([0.0, -1.0])
            x, y = centre + direction * (reach + clearance) * (-1) ** index
            places.append((float(x), float(y)))
        return places


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    caption: str = ""
