"""One self-contained HTML page of charts and tables.

The charts are drawn as SVG here, and not by matplotlib, which would take longer than the
whole analysis. Their text stays one size at any width.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2

from irpipe._version import __version__
from irpipe.report import colours
from irpipe.report.chart import Chart, Map, Outline, Table
from irpipe.report.headlines import CheckLine, Headline
from irpipe.report.svg import raster
from irpipe.report.svg import series as marks
from irpipe.report.svg.axes import Axis
from irpipe.report.wording import cell_text

_MOST_ROWS = 500


@dataclass(frozen=True)
class Moment:
    label: str
    picture: Map
    profile: Chart


@dataclass(frozen=True)
class Viewer:
    """A picture and a chart that one slider moves together. It opens on ``moments[first]``."""

    moments: Sequence[Moment]
    first: int


@dataclass(frozen=True)
class Section:
    title: str
    items: Sequence[Chart | Map | Table | Viewer]
    text: str = ""


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str = ""
    headlines: Sequence[Headline] = ()
    checks: Sequence[CheckLine] = ()
    warnings: Sequence[str] = ()
    sections: Sequence[Section] = ()


def render_page(page: Page) -> str:
    """The page as HTML. All of its text is escaped."""
    return _template().render(page=page, version=__version__)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("irpipe.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = cell_text
    environment.globals.update(
        kind=lambda item: type(item).__name__,
        chart_axes=marks.chart_axes,
        chart_marks=marks.chart_marks,
        map_axes=raster.map_axes,
        data_uri=raster.data_uri,
        legend=_legend,
        colour_bar=_colour_bar,
        polygon=_polygon,
        most_rows=_MOST_ROWS,
    )
    return environment.get_template("page.html")


def _legend(chart: Chart) -> list[tuple[str, str, str]]:
    coloured = zip(chart.series, colours.series_colours(chart.series), strict=True)
    return [(series.label, series.style, colour) for series, colour in coloured if series.label]


def _colour_bar(field: Map | Chart) -> dict[str, Any]:
    stops = ",".join(colours.hex_colour(rgb) for rgb in colours.ramp("inferno")[::15])
    return {"stops": stops, "ticks": Axis(*colours.colour_range(field)).ticks()}


def _polygon(outline: Outline, x_axis: Axis, y_axis: Axis) -> str:
    corners = zip(x_axis.percent(outline.x), y_axis.percent(outline.y), strict=True)
    return " ".join(f"{across:.2f},{down:.2f}" for across, down in corners)
