"""Draws charts for the page, in percent of the plot's width and height.

A series becomes SVG paths, and a coloured field becomes a PNG inside the page.
"""

import base64
import io
import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import runs_of
from irpipe.report.chart import Chart, Map, Series, colour_range, disc_colours, ramp, series_colours

# More than a printed page resolves. Longer series keep the extremes of each stretch.
_MOST_POINTS = 1600
# At a byte a pixel, the slider's pictures then stay under 4.5 MB however noisy they are.
_MOST_PIXELS = 200_000
_GAP = 255


@dataclass(frozen=True)
class Axis:
    """Runs from ``start`` at the left or top to ``end`` at the right or bottom."""

    start: float
    end: float
    whole_numbers: bool = False

    def percent(self, values: ArrayLike) -> np.ndarray:
        return 100 * (np.asarray(values, dtype=float) - self.start) / (self.end - self.start)

    def flipped(self) -> "Axis":
        return Axis(self.end, self.start, self.whole_numbers)

    def ticks(self) -> list[tuple[float, str]]:
        """Up to seven round values, as (percent along the axis, label).

        >>> [label for _, label in Axis(-0.3, 8.4).ticks()]
        ['0', '2', '4', '6', '8']
        """
        low, high = sorted((self.start, self.end))
        rough = max((high - low) / 7, 1 if self.whole_numbers else 0)
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
        places = max(0, -math.floor(math.log10(step)))
        values = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
        return [(float(self.percent(value)), f"{value + 0.0:,.{places}f}") for value in values]


def axis_around(arrays: Iterable[ArrayLike], margin: float) -> Axis:
    """An axis that holds every finite value, with a share of its length to spare at each end."""
    low, high, are_whole = math.inf, -math.inf, True
    # One array at a time, since a long log's would be large together.
    for array in arrays:
        values = np.asarray(array, dtype=float)
        values = values[np.isfinite(values)]
        low, high = float(values.min(initial=low)), float(values.max(initial=high))
        are_whole = are_whole and bool((values % 1 == 0).all())
    if low > high:
        return Axis(0.0, 1.0)
    is_flat = high - low <= 1e-9 * max(abs(low), abs(high), 1e-3)
    spare = max(abs(high) * 0.05, 0.5) if is_flat else (high - low) * margin
    return Axis(low - spare, high + spare, not is_flat and are_whole)


@dataclass(frozen=True)
class Mark:
    """``kind`` is the CSS class that draws the path."""

    kind: str
    colour: str
    path: str


def chart_axes(*charts: Chart) -> tuple[Axis, Axis]:
    """Axes that hold all of these charts."""
    every = [series for chart in charts for series in chart.series]
    xs = [series.x for series in every]
    ys: list[ArrayLike] = [[height for chart in charts for height, _ in chart.levels]]
    for x, _, _ in (series_arrays(series) for series in every if series.style == "bars"):
        xs += [x - bar_pitch(x) / 2, x + bar_pitch(x) / 2]
        ys.append(0.0)
    reaches = (y + side * spread for _, y, spread in map(series_arrays, every) for side in (-1, 1))
    heights = chain(ys, (series.y for series in every), reaches)
    return axis_around(xs, 0.02), axis_around(heights, 0.06).flipped()


def chart_marks(chart: Chart, x_axis: Axis, y_axis: Axis) -> list[Mark]:
    marks = []
    for series, colour in zip(chart.series, series_colours(chart.series), strict=True):
        x, y, spread = series_arrays(series)
        if series.style == "discs":
            places = zip(x_axis.percent(x), y_axis.percent(y), strict=True)
            for place, shade in zip(places, disc_colours(chart, series), strict=True):
                dot = "M{:.2f},{:.2f}h0".format(*place)
                marks += [Mark("rim", "#39424c", dot), Mark("disc", shade, dot)]
            continue
        shift, width = bar_place(chart, series)
        keep = _thinned(y)
        x, y, spread = x[keep] + shift, y[keep], spread[keep]
        across, up = x_axis.percent(x), y_axis.percent(y)
        low, high = y_axis.percent(y - spread), y_axis.percent(y + spread)
        if series.style in ("line", "dashed"):
            paths = {"band": _band(across, low, high), series.style: _line(across, up)}
            paths["points"] = _each("M{},{}h0", across, np.where(_is_alone(up), up, np.nan))
        else:
            paths = {"whisker": _each("M{},{}V{}", across, low, high)}
        if series.style == "bars":
            left, right = x_axis.percent(x - width / 2), x_axis.percent(x + width / 2)
            floor = y_axis.percent(np.zeros_like(y))
            paths = {"bars": _each("M{},{}V{}H{}V{}z", left, floor, up, right, floor), **paths}
        elif series.style == "points":
            paths["points"] = _each("M{},{}h0", across, up)
        elif series.style == "crosses":
            paths["crosses"] = _each("M{},{}m-1.3,-2l2.6,4m0,-4l-2.6,4", across, up)
        marks += [Mark(kind, colour, path) for kind, path in paths.items() if path]
    return marks


def series_arrays(series: Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, y and spread as floats of one length. The spread is NaN where there is none."""
    y = np.asarray(series.y, dtype=float).ravel()
    spread = np.asarray(np.nan if series.spread is None else series.spread, dtype=float)
    return np.asarray(series.x, dtype=float).ravel(), y, np.broadcast_to(spread, y.shape)


def bar_pitch(x: np.ndarray) -> float:
    steps = np.diff(np.unique(x[np.isfinite(x)]))
    return float(steps.min()) if steps.size else 1.0


def bar_place(chart: Chart, series: Series) -> tuple[float, float]:
    """The shift and width that stand a series' bars beside the others at the same places."""
    if series.style != "bars":
        return 0.0, 0.0
    x, y, _ = series_arrays(series)
    bars = [other for other in chart.series if other.style == "bars"]
    drawn = [(o, series_arrays(o)[0][np.isfinite(series_arrays(o)[1])]) for o in bars]
    beside = [o for o, at in drawn if o is series or np.isin(at, x[np.isfinite(y)]).any()]
    width = 0.8 * bar_pitch(np.concatenate([series_arrays(o)[0] for o in bars])) / len(beside)
    place = next(index for index, other in enumerate(beside) if other is series)
    return (place - (len(beside) - 1) / 2) * width, width


def _thinned(y: np.ndarray) -> np.ndarray:
    """Indices that keep each stretch's lowest and highest point, and its first gap."""
    if y.size <= _MOST_POINTS:
        return np.arange(y.size)
    length = -(-2 * y.size // _MOST_POINTS)
    stretches = np.pad(y, (0, -y.size % length), mode="edge").reshape(-1, length)
    gaps = np.isnan(stretches)
    chosen = [
        np.where(gaps, np.inf, stretches).argmin(axis=1),
        np.where(gaps, -np.inf, stretches).argmax(axis=1),
        gaps.argmax(axis=1),
    ]
    return np.unique(np.minimum(np.array(chosen) + length * np.arange(len(gaps)), y.size - 1))


def _runs(*columns: np.ndarray) -> list[slice]:
    return [slice(*ends) for ends in runs_of(np.isfinite(columns).all(axis=0))]


def _is_alone(y: np.ndarray) -> np.ndarray:
    """Points between two gaps, which a line would not show."""
    present = np.r_[False, np.isfinite(y), False]
    return present[1:-1] & ~present[:-2] & ~present[2:]


def _line(x: np.ndarray, y: np.ndarray) -> str:
    return "".join("M" + _each("{},{} ", x[run], y[run]) for run in _runs(x, y))


def _band(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> str:
    return "".join(
        _line(np.r_[x[run], x[run][::-1]], np.r_[low[run], high[run][::-1]]) + "z"
        for run in _runs(x, low, high)
    )


def _each(pattern: str, *columns: np.ndarray) -> str:
    rows = np.column_stack(columns)
    rows = rows[np.isfinite(rows).all(axis=1)]
    return (pattern.replace("{}", "%.2f") * len(rows)) % tuple(rows.ravel().tolist())


def map_axes(field: Map) -> tuple[Axis, Axis]:
    x, y = (cell_edges(np.asarray(centres, dtype=float)) for centres in (field.x, field.y))
    down = Axis(y[0], y[-1], field.photograph)
    return Axis(x[0], x[-1], field.photograph), down if field.photograph else down.flipped()


def cell_edges(centres: np.ndarray) -> np.ndarray:
    if centres.size == 1:
        return centres[0] + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    # The shortest step, so that the last cell of a sparse log does not reach far past its end.
    margin = np.diff(centres).min() / 2
    return np.r_[centres[0] - margin, middles, centres[-1] + margin]


def data_uri(field: Map) -> str:
    """The field in the inferno colours, and transparent where it is NaN."""
    from PIL import Image

    values = _resampled(field)
    low, high = colour_range(field)
    scaled = np.clip((values - low) / (high - low), 0, 1) * (_GAP - 1) + 0.5
    picture = Image.fromarray(np.where(np.isnan(scaled), _GAP, scaled).astype(np.uint8))
    picture.putpalette(ramp("inferno").tobytes())
    file = io.BytesIO()
    picture.save(file, "PNG", transparency=_GAP, compress_level=1)
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def _resampled(field: Map) -> np.ndarray:
    """Even pixels from the top left, each taken from the cell that it falls in."""
    values = np.asarray(field.values)
    if field.photograph:
        shrink = min(1.0, (_MOST_PIXELS / values.size) ** 0.5)
        rows, columns = (max(1, round(side * shrink)) for side in values.shape)
    else:
        rows = columns = int(_MOST_PIXELS**0.5)
    picked = values[np.ix_(_cells(field.y, rows), _cells(field.x, columns))]
    return picked if field.photograph else picked[::-1]


def _cells(centres: object, count: int) -> np.ndarray:
    edges = cell_edges(np.asarray(centres, dtype=float))
    places = edges[0] + (np.arange(count) + 0.5) * (edges[-1] - edges[0]) / count
    return np.searchsorted(edges, places) - 1
