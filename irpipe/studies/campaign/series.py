"""What a campaign shows of any rig: its sets, its Nusselt fits and its branches' shares."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from irpipe.report.chart import Chart, Series, Table
from irpipe.report.page import Section
from irpipe.report.wording import number_text
from irpipe.results.tables import csv_text
from irpipe.studies.campaign.analysis import grouped
from irpipe.studies.campaign.nusselt import NusseltFit
from irpipe.studies.campaign.runs import Columns, Run

_FIT_COLUMNS = (
    "unit coefficient reynolds_exponent coefficient_uncertainty reynolds_exponent_uncertainty "
    "regime lowest_reynolds highest_reynolds runs r2 shared_uncertainty_fraction"
)
_POINT_FIGURES = (
    "branch regime reynolds prandtl nusselt nusselt_uncertainty nusselt_correlation "
    "entry_length_mm sets"
)
# The columns of steady_sets.csv that are overlaid: each chart's title and its axis.
_PROFILES = {
    "surface_C": ("Surface temperature", "Temperature (°C)"),
    "heat_W": ("Heat into each set", "Heat rate (W)"),
    "resistance_K_W": ("Resistance from the fluid to the surface", "Resistance (K/W)"),
    "nusselt": ("Nusselt number", "Nusselt number (–)"),
    "ua_W_K": ("Conductance of each set", "UA (W/K)"),
    "quality": ("Vapour quality", "Quality (–)"),
    "resistance_ratio": ("Resistance over the reference's", "Resistance ratio (–)"),
}
# A longer legend would be larger than its chart.
_MOST_NAMED = 12


def series_files(runs: Sequence[Run], fits: Sequence[NusseltFit]) -> dict[str, str]:
    """The tables that these runs have rows for, by the name of their file."""
    files = {}
    if sets := [({"run": run.name}, run.sets) for run in runs if run.sets]:
        files["steady_sets.csv"] = _gathered(sets)
    if branched := [run for run in runs if run.branches]:
        files["branches.csv"] = _gathered(
            [({"run": run.name, "total_flow_lpm": run.flow_lpm}, run.branches) for run in branched]
        )
    if any("nusselt" in run.sets for run in runs):
        rows = [_fit_row(fit) for fit in fits if fit.line.points]
        files["nusselt_fits.csv"] = csv_text(_FIT_COLUMNS.split(), rows)
        names = _POINT_FIGURES.split()
        rows = [
            [point.run.name, fit.unit, *(getattr(point, name) for name in names), fit.of(point)]
            for fit in fits
            for point in fit.points
        ]
        files["nusselt_runs.csv"] = csv_text(["run", "unit", *names, "nusselt_fitted"], rows)
    return files


def _gathered(tables: Sequence[tuple[dict[str, Any], Columns]]) -> str:
    """The rows of every table, each after its own labels, under all of their headings."""
    names = list(dict.fromkeys(name for _, columns in tables for name in columns))
    rows = [
        [
            *labels.values(),
            *(columns[name][row].item() if name in columns else None for name in names),
        ]
        for labels, columns in tables
        for row in range(len(columns["branch"]))
    ]
    return csv_text([*tables[0][0], *names], rows)


def _fit_row(fit: NusseltFit) -> list[Any]:
    line = fit.line
    return [
        *(fit.unit, float(fit.at(1)), line.slope, float(fit.uncertainty_at(1))),
        *(line.slope_uncertainty, fit.regime, fit.reynolds.min(), fit.reynolds.max()),
        *(len({point.run for point in fit.points}), line.r2, fit.shared_fraction),
    ]


def nusselt_table(fits: Sequence[NusseltFit]) -> Table:
    rows = [
        [
            fit.unit,
            fit.regime,
            number_text(float(fit.at(1)), float(fit.uncertainty_at(1))),
            number_text(fit.line.slope, fit.line.slope_uncertainty),
            f"{fit.reynolds.min():,.0f} to {fit.reynolds.max():,.0f}",
            len({point.run for point in fit.points}),
            f"{fit.shared_fraction:.0%}" if np.isfinite(fit.shared_fraction) else "",
        ]
        for fit in fits
        if fit.line.points
    ]
    return Table(
        "Nu = coefficient Re^exponent Pr^0.4",
        ["Unit", "Flow", "Coefficient", "Exponent", "Re", "Runs", "Each run's limit"],
        rows,
        "The 95 % intervals come from the scatter of the runs. Most of each run's own limit is "
        "shared by all, and so applies to the whole fit as well.",
    )


def series_sections(runs: Sequence[Run], fits: Sequence[NusseltFit]) -> list[Section]:
    """A section that has nothing to show is empty, and the page leaves it out."""
    by_unit = grouped(runs, lambda run: run.unit or "Unit not known")
    named = {unit if len(by_unit) > 1 else "": same for unit, same in by_unit.items()}
    charts = [_nusselt_chart(*each) for each in grouped(fits, lambda fit: fit.unit).items()]
    tables = [table] if (table := nusselt_table(fits)).rows else []
    return [
        Section("Nusselt number against Reynolds number", [*charts, *tables]),
        Section("Branches", [c for unit, same in named.items() for c in _shares(unit, same)]),
        Section("Profiles", [c for unit, same in named.items() for c in _profiles(unit, same)]),
    ]


def _nusselt_chart(unit: str, fits: Sequence[NusseltFit]) -> Chart:
    series: list[Series] = []
    for fit in fits:
        points = sorted(fit.points, key=lambda point: point.reynolds)
        x, label = np.sort(fit.reynolds), "" if series else "Measured"
        measured, limits, expected = (
            [point.reduced(name) for point in points]
            for name in ("nusselt", "nusselt_uncertainty", "nusselt_correlation")
        )
        series.append(Series(label, x, measured, "points", limits, colour=0))
        label = label and "Correlation for a plain tube"
        series.append(Series(label, x, expected, "dashed" if x.size > 1 else "crosses", colour=6))
        if fit.line.points:
            along = np.linspace(x[0], x[-1], 40)
            words = f"Fit, {fit.regime}: {float(fit.at(1)):.3g} Re^{fit.line.slope:.3f}"
            colour = 1 + fits.index(fit)
            series.append(
                Series(words, along, fit.at(along), "line", fit.uncertainty_at(along), colour)
            )
    caption = (
        "Each point is the median of a run's sets past the entry length, with its 95 % limit. "
        "The band is the 95 % interval of the fit. The correlation plays no part in either."
    )
    return Chart(unit, "Reynolds number (–)", "Nu / Pr^0.4 (–)", series, caption)


def _titled(title: str, unit: str) -> str:
    return f"{title}: {unit}" if unit else title


def _shares(unit: str, runs: Sequence[Run]) -> list[Chart]:
    found = [
        (name, (run.flow_lpm, share, limit))
        for run in runs
        if "flow_share" in run.branches
        for name, share, limit in zip(
            *(run.branches[key] for key in ("branch", "flow_share", "flow_share_uncertainty")),
            strict=True,
        )
    ]
    if not found:
        return []
    series, by_branch = [], grouped(found, lambda pair: str(pair[0]))
    for colour, (name, pairs) in enumerate(by_branch.items()):
        flow, share, limit = np.array(sorted(figures for _, figures in pairs)).T
        series.append(Series(name, flow, 100 * share, colour=colour))
        series.append(Series("", flow, 100 * share, "points", 100 * limit, colour))
    return [
        Chart(
            _titled("Each branch's share of the flow", unit),
            "Total flow (L/min)",
            "Share (%)",
            series,
            "The error bars are 95 % limits.",
            levels=[(100 / len(by_branch), "Even")],
        )
    ]


def _profiles(unit: str, runs: Sequence[Run]) -> list[Chart]:
    """Branches are laid end to end, with a gap between each and the next."""
    runs = [run for run in runs if run.sets]
    is_branched = any(run.branches for run in runs)
    in_mm = not is_branched and all("position_mm" in run.sets for run in runs)
    x_label = "Distance from the inlet, along the tube (mm)" if in_mm else "Set, from the inlet"
    x_label = "Sets of each branch in turn" if is_branched else x_label
    charts = []
    for name, (title, y_label) in _PROFILES.items():
        series = []
        for colour, run in enumerate(runs):
            values = run.sets.get(name, np.nan)
            # Behind a driven wall this resistance is the correlation's, and no measurement.
            if not np.isfinite(values).any() or (
                name == "resistance_K_W" and run.kind != "one stream"
            ):
                continue
            x = run.sets["position_mm"] if in_mm else np.arange(1.0, np.size(values) + 1)
            gaps = np.flatnonzero(np.diff(run.sets["set"]) < 0) + 1
            label = f"{run.name}, {run.flow_lpm:.3g} L/min" if len(runs) <= _MOST_NAMED else ""
            x, y = np.insert(x, gaps, x[gaps]), np.insert(values, gaps, np.nan)
            series.append(Series(label, x, y, colour=colour))
        if series:
            charts.append(Chart(_titled(title, unit), x_label, y_label, series))
    return charts
