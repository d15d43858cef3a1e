"""What a chart shows and in which colours, apart from how it is drawn.

The page draws charts as SVG, and `irpipe.plots` draws them with matplotlib. The colours are ones
that colour-blind readers can tell apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

# Okabe and Ito's palette, less its yellow, which is faint on white.
_DISTINCT = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222")
# Every fifth colour of Smith, van der Walt and Firing's ramps, which are in the public domain.
# matplotlib and OpenCV have them too, but take longer to import than the page takes to draw.
_RAMPS = {
    "inferno": (
        "000004 02020c 050417 0a0722 10092d 160b39 1e0c45 260c51 2f0a5b 380962 400a67 "
        "490b6a 510e6c 59106e 61136e 69166e 71196e 781c6d 801f6c 88226a 902568 982766 "
        "a02a63 a82e5f b0315b b73557 bf3952 c63d4d cc4248 d34743 d94d3d df5337 e45a31 "
        "e9612b ed6925 f1711f f47918 f78212 f98b0b fa9407 fb9d07 fca60c fcb014 fbba1f "
        "fac42a f8cd37 f6d746 f4e156 f2ea69 f2f27d f5f992 fcffa4 "
    ),
    "viridis": (
        "440154 46085c 471063 481769 481d6f 482475 472a7a 46307e 453781 433d84 414287 "
        "3f4889 3d4e8a 3a538b 38598c 355e8d 33638d 31688e 2e6d8e 2c718e 2a768e 297b8e "
        "27808e 25848e 23898e 218e8d 20928c 1f978b 1e9c89 1fa188 21a585 24aa83 28ae80 "
        "2eb37c 35b779 3dbc74 46c06f 50c46a 5ac864 65cb5e 70cf57 7cd250 89d548 95d840 "
        "a2da37 b0dd2f bddf26 cae11f d8e219 e5e419 f1e51d fde725 "
    ),
}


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


def ramp(name: str) -> np.ndarray:
    """The 256 RGB colours of "inferno" or "viridis", which are perceptually uniform."""
    return blended(np.frombuffer(bytes.fromhex(_RAMPS[name]), np.uint8).reshape(-1, 3))


def blended(anchors: ArrayLike) -> np.ndarray:
    """256 RGB colours that pass through these at even steps."""
    channels = np.transpose(anchors)
    places = np.linspace(0, 255, channels.shape[1])
    levels = [np.interp(np.arange(256), places, channel) for channel in channels]
    return np.stack(levels, axis=1).round().astype(np.uint8)


def hex_colour(rgb: np.ndarray) -> str:
    return "#" + bytes(rgb.tolist()).hex()


def series_colours(series: Sequence[Series]) -> list[str]:
    """A colour for each series: distinct ones for a few, steps along a ramp for many."""
    numbers = [place if one.colour is None else one.colour for place, one in enumerate(series)]
    highest = max(numbers, default=0)
    if highest < len(_DISTINCT):
        return [_DISTINCT[number] for number in numbers]
    viridis = ramp("viridis")
    return [hex_colour(viridis[round(230 * number / highest)]) for number in numbers]


def disc_colours(chart: Chart, series: Series) -> list[str]:
    levels = np.interp(np.asarray(series.values), colour_range(chart), (0, 255))
    return [hex_colour(rgb) for rgb in ramp("inferno")[levels.round().astype(int)]]


def colour_range(field: Map | Chart) -> tuple[float, float]:
    if isinstance(field, Chart):
        return value_range(np.hstack([s.values for s in field.series if s.values is not None]), 0)
    return field.colour_range or value_range(np.asarray(field.values))


def value_range(values: np.ndarray, tail_percent: float = 0.2) -> tuple[float, float]:
    """Limits that a few dead pixels do not stretch."""
    some = values.ravel()[:: max(1, values.size // 100_000) | 1]
    finite = some[np.isfinite(some)]
    if not finite.size:
        return 0.0, 1.0
    low, high = (
        float(limit) for limit in np.percentile(finite, [tail_percent, 100 - tail_percent])
    )
    return (low, high) if high > low else (low - 0.5, high + 0.5)
