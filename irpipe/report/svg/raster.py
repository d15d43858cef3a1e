"""A coloured field as a PNG inside the page."""

import base64
import io

import numpy as np

from irpipe.report.chart import Map
from irpipe.report.colours import colour_range, ramp
from irpipe.report.svg.axes import Axis

# At a byte a pixel, the slider's pictures then stay under 4.5 MB however noisy they are.
_MOST_PIXELS = 200_000
_GAP = 255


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
