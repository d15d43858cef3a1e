"""One self-contained HTML page of charts and tables, and which of them a run's page has.

The charts are drawn as SVG, and not by matplotlib, which would take longer than the whole
analysis. Their text stays one size at any width.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import jinja2
import numpy as np
import xarray as xr

from irpipe._common.branches import whole_rig
from irpipe._version import __version__
from irpipe.report import balance, branches, camera, reference, streams, svg, wording
from irpipe.report.chart import (
    Chart,
    Map,
    Outline,
    Table,
    colour_range,
    hex_colour,
    ramp,
    series_colours,
)
from irpipe.report.svg import Axis
from irpipe.report.wording import CheckLine, Headline, cell_text

_MOST_ROWS = 500
ChartMaker = Callable[[xr.Dataset], Chart | Map | Table | None]

_SECTIONS: dict[str, Sequence[ChartMaker]] = {
    "Against the reference": (reference.ratio_by_set, reference.centreline_difference),
    "Along the tube": (
        camera.close_up,
        camera.stretch_table,
        camera.flaw_profile,
        camera.flaw_table,
    ),
    "Regions": (camera.region_history, camera.region_table),
    "Temperatures": (
        camera.centreline_map,
        camera.surface_history,
        balance.sensor_history,
        balance.flow_history,
        balance.camera_against_thermocouples,
        balance.outlet_prediction,
        balance.thermocouple_calibration,
        camera.movement,
    ),
    "Heat": (
        balance.nusselt_profile,
        balance.wall_and_fluid,
        streams.stream_profiles,
        streams.ua_profile,
        streams.quality_profile,
        balance.heat_history,
        balance.heat_by_set,
        balance.resistance_by_set,
        balance.biot_numbers,
    ),
}
# Of a CSV table that is repeated on the page.
_CSV_COLUMNS, _CSV_ROWS = 8, 200
_SHOWN = {
    "draws": (
        *("start_s", "duration_s", "flow_lpm", "q_steady_kW"),
        *("t63_s", "t86_s", "effectiveness", "note"),
    )
}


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
        chart_axes=svg.chart_axes,
        chart_marks=svg.chart_marks,
        map_axes=svg.map_axes,
        data_uri=svg.data_uri,
        legend=_legend,
        colour_bar=_colour_bar,
        polygon=_polygon,
        most_rows=_MOST_ROWS,
    )
    return environment.get_template("page.html")


def _legend(chart: Chart) -> list[tuple[str, str, str]]:
    coloured = zip(chart.series, series_colours(chart.series), strict=True)
    return [(series.label, series.style, colour) for series, colour in coloured if series.label]


def _colour_bar(field: Map | Chart) -> dict[str, Any]:
    stops = ",".join(hex_colour(rgb) for rgb in ramp("inferno")[::15])
    return {"stops": stops, "ticks": Axis(*colour_range(field)).ticks()}


def _polygon(outline: Outline, x_axis: Axis, y_axis: Axis) -> str:
    corners = zip(x_axis.percent(outline.x), y_axis.percent(outline.y), strict=True)
    return " ".join(f"{across:.2f},{down:.2f}" for across, down in corners)


def results_page(
    results: xr.Dataset, more: Mapping[str, Sequence[ChartMaker]] | None = None
) -> str:
    """The page. ``more`` has a study's own charts, by the title of their section."""
    if "branch" in results.dims:
        sections, results = [Section("Branches", branches.section(results))], whole_rig(results)
    else:
        sections = [Section("In the picture", _viewer(results))]
    for title, makers in _SECTIONS.items():
        items = [
            item for make in (*(more or {}).get(title, ()), *makers) if (item := make(results))
        ]
        if results.sizes.get("time") == 1:
            items = [
                item for item in items if isinstance(item, Table) or item.x_label != camera.TIME
            ]
        sections.append(Section(title, items))
    sections.append(Section("Assumptions", _assumptions(results)))
    # A single draw is what the summary describes.
    rows = [*_rows(results, "runs", "Tests"), *_rows(results, "draws", "Draws", fewest=2)]
    sections.append(Section("Figures", [*rows, *_figures(results)]))
    sections.append(Section("What produced this", _provenance(results)))
    description = json.loads(results.attrs["settings"]).get("description") or ""
    return render_page(
        Page(
            title=results.attrs["session"],
            subtitle=f"{description} Analysed with the {results.attrs['pipeline']} pipeline.",
            headlines=wording.headlines(results),
            checks=wording.checks(results),
            warnings=results.attrs["warnings"],
            sections=sections,
        )
    )


def _viewer(results: xr.Dataset) -> Sequence[Viewer | Map | Chart]:
    if "reference_C" not in results or "surface_C" not in results:
        return [picture] if (picture := camera.thermogram(results)) else []
    rows = results["time"].values
    moments, times_s = [], results["reference_time_s"].values
    for time_s, picture in zip(times_s, camera.thermograms(results), strict=True):
        profile = camera.profiles(results, time_s)
        row_s = rows[np.abs(rows - time_s).argmin()]
        if profile is not None:
            label = f"Picture at {time_s:.1f} s, profiles at {row_s:.1f} s"
            moments.append(Moment(label, picture, profile))
    if len(moments) == 1:
        return [moments[0].picture, moments[0].profile]
    return [Viewer(moments, first=len(moments) - 1)] if moments else []


def _assumptions(results: xr.Dataset) -> list[Table]:
    stated = json.loads(results.attrs.get("assumptions", "[]"))
    rows = [(line["assumption"], line["setting"]) for line in stated]
    header = ("Assumed", "Replaced by, in session.yaml")
    return [Table("What the figures rest on", header, rows)] if rows else []


def _rows(results: xr.Dataset, table: str, title: str, fewest: int = 1) -> list[Table]:
    """As much of a CSV table as fits on the page."""
    columns = {
        variable.attrs.get("csv_column", str(name)): variable
        for name, variable in results.data_vars.variables.items()
        if variable.attrs.get("csv_table") == table and "uncertainty" not in str(name)
    }
    if not columns:
        return []
    [dim] = next(iter(columns.values())).dims
    if results.sizes[dim] < fewest:
        return []
    chosen = [name for name in _SHOWN.get(table, ()) if name in columns]
    names = list(dict.fromkeys([*chosen, *columns]))[:_CSV_COLUMNS]
    shown = {str(dim): results[dim].variable} | {name: columns[name] for name in names}
    cells = (variable.values[:_CSV_ROWS].tolist() for variable in shown.values())
    rest = "every row and column" if results.sizes[dim] > _CSV_ROWS else "every column"
    return [Table(title, list(shown), list(zip(*cells, strict=True)), f"{table}.csv has {rest}.")]


def _figures(results: xr.Dataset) -> list[Table]:
    names = wording.scalar_names(results)
    shown_with_another = {results[name].attrs.get("ancillary_variables") for name in names}
    rows = [
        (wording.figure_name(results, name), wording.figure_text(results, name), name)
        for name in names
        if name not in shown_with_another
    ]
    return [Table("Summary", ("Figure", "Value", "In summary.json"), rows)] if rows else []


def _provenance(results: xr.Dataset) -> list[Table]:
    inputs = [(line["path"], line["detail"]) for line in json.loads(results.attrs["inputs"])]
    software = {"irpipe": results.attrs["irpipe_version"]} | json.loads(results.attrs["libraries"])
    stages = (
        s if isinstance(s, str) else json.dumps(s) for s in json.loads(results.attrs["stages"])
    )
    settings = dict(_flattened(json.loads(results.attrs["settings"])))
    settings["pipeline"] = f"{results.attrs['pipeline']}: {', '.join(stages)}"
    return [
        Table(
            "Settings",
            ("Key", "Value"),
            list(settings.items()),
            "With defaults, also for keys that this pipeline does not use.",
        ),
        Table("Inputs", ("Path", "Detail"), inputs),
        *(
            Table(f"How {name} was read", ("What", "As read"), lines)
            for name, lines in json.loads(results.attrs.get("readings", "[]"))
        ),
        Table("Software", ("Package", "Version"), list(software.items())),
    ]


def _flattened(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, value if isinstance(value, str) else json.dumps(value)
