"""report.html: which charts and tables a run's page has, and in what order."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from irpipe.report import headlines as verdict
from irpipe.report.chart import Chart, Map, Table
from irpipe.report.charts import balance, camera, pictures
from irpipe.report.page import Moment, Page, Section, Viewer, render_page

ChartMaker = Callable[[xr.Dataset], Chart | Map | None]

_SECTIONS: dict[str, Sequence[ChartMaker]] = {
    "Along the tube": (pictures.close_up, camera.flaw_profile),
    "Regions": (camera.region_history,),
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
        balance.heat_history,
        balance.heat_by_set,
        balance.resistance_by_set,
        balance.biot_numbers,
    ),
}
_TABLES = {"Along the tube": camera.flaw_table, "Regions": camera.region_table}
CHARTS: tuple[ChartMaker, ...] = (
    pictures.thermogram,
    camera.profiles,
    *(make for makers in _SECTIONS.values() for make in makers),
)
_MOST_COLUMNS, _MOST_ROWS = 8, 200
_SHOWN = {
    "draws": (
        *("start_s", "duration_s", "flow_lpm", "q_steady_kW"),
        *("t63_s", "t86_s", "effectiveness", "note"),
    )
}


def results_page(
    results: xr.Dataset, more: Mapping[str, Sequence[ChartMaker]] | None = None
) -> str:
    """The page. ``more`` has a study's own charts, by the title of their section."""
    sections = [Section("In the picture", _viewer(results))]
    for title, makers in _SECTIONS.items():
        charts = [
            chart for make in (*(more or {}).get(title, ()), *makers) if (chart := make(results))
        ]
        if results.sizes.get("time") == 1:
            charts = [chart for chart in charts if chart.x_label != camera.TIME]
        tables = _TABLES[title](results) if title in _TABLES else []
        sections.append(Section(title, [*charts, *tables]))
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
            headlines=verdict.headlines(results),
            checks=verdict.checks(results),
            warnings=results.attrs["warnings"],
            sections=sections,
        )
    )


def _viewer(results: xr.Dataset) -> Sequence[Viewer | Map | Chart]:
    if "reference_C" not in results or "surface_C" not in results:
        return [picture] if (picture := pictures.thermogram(results)) else []
    rows = results["time"].values
    moments, times_s = [], results["reference_time_s"].values
    for time_s, picture in zip(times_s, pictures.thermograms(results), strict=True):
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
    names = list(dict.fromkeys([*chosen, *columns]))[:_MOST_COLUMNS]
    shown = {str(dim): results[dim].variable} | {name: columns[name] for name in names}
    cells = (variable.values[:_MOST_ROWS].tolist() for variable in shown.values())
    rest = "every row and column" if results.sizes[dim] > _MOST_ROWS else "every column"
    return [Table(title, list(shown), list(zip(*cells, strict=True)), f"{table}.csv has {rest}.")]


def _figures(results: xr.Dataset) -> list[Table]:
    names = verdict.scalar_names(results)
    shown_with_another = {results[name].attrs.get("ancillary_variables") for name in names}
    rows = [
        (verdict.figure_name(results, name), verdict.figure_text(results, name), name)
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
