"""`irpipe campaign`: its CSV files, its shorter tables to read, and its page."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from irpipe._common.arrays import Array
from irpipe._common.files import expanded
from irpipe._common.notes import Assumption, Notes
from irpipe._version import __version__
from irpipe.errors import InputError
from irpipe.report.chart import Chart, Series, Table
from irpipe.report.page import Page, Section, render_page
from irpipe.report.wording import legible
from irpipe.results.netcdf import RESULTS_FILE
from irpipe.results.publish import publish
from irpipe.results.tables import csv_text
from irpipe.studies.campaign.analysis import AGAINST, Campaign, Rating, Trend, analyse, grouped
from irpipe.studies.campaign.nusselt import NusseltFit, nusselt_fits
from irpipe.studies.campaign.runs import MODELLED, Run, figures, modelled, read_runs
from irpipe.studies.campaign.series import nusselt_table, series_files, series_sections

NOT_CERTIFIED = "These are irpipe's own fits to the runs given, and not a certified rating."

_RUN_FIGURES = (
    "diameter_in length_in flow_lpm q_steady_kW t63_s t86_s tau_s nominal_flow_lpm hot_flow_lpm "
    "effectiveness"
)
_RUN_COLUMNS = (
    f"run unit {_RUN_FIGURES} effectiveness_basis ua_W_K outlier_in pipeline source "
    "effectiveness_uncertainty heat_capacity_kJ_m3K arrangement kind resistance_ratio "
    "checks_not_passed"
)
_FIT_COLUMNS = (
    "response against group slope intercept r2 slope_uncertainty intercept_uncertainty runs "
    "outliers diameter_in"
)
_RATING_COLUMNS = (
    "unit flow_lpm effectiveness effectiveness_uncertainty ua_W_K ua_uncertainty_W_K a_per_lpm "
    "a_uncertainty_per_lpm b b_uncertainty r2 runs lowest_flow_lpm highest_flow_lpm "
    "effectiveness_basis outliers"
)

_FLOW = "Flow (L/min)"
_KEY = "Dots are runs and crosses are outliers. A band is the 95 % interval of its line."
# More lines than this cannot be told apart by colour.
_MOST_LINES = 6


@dataclass(frozen=True)
class CampaignReport:
    files: list[Path]
    warnings: list[str]
    # Short enough for a terminal. The files hold every figure.
    tables: list[Table]


def run_campaign(
    inputs: Sequence[Path],
    out: Path,
    *,
    rating_flow_lpm: float | None = None,
    inlet_difference_K: float | None = None,
) -> CampaignReport:
    """Compares many runs of any rig, and rates each unit that has two streams.

    Parameters
    ----------
    inputs
        Results or session folders, folders of those, and tables with a row for each run.
    out
        The folder for runs.csv, fits.csv, ratings.csv and report.html, and where the runs have
        them steady_sets.csv, branches.csv, nusselt_fits.csv and nusselt_runs.csv.
    rating_flow_lpm
        The flow at which each unit is rated, L/min. By default a drain unit is rated at 9.5,
        unless its flows are all under half of that or over twice it, and any other unit at the
        median of its flows.
    inlet_difference_K
        The hot inlet less the cold, for runs that give no effectiveness. Without it 28 K is
        assumed for a drain unit, with a warning, and other units are given no effectiveness.

    Returns
    -------
    CampaignReport
        The ``files`` written, the ``warnings``, and short ``tables`` to print.

    Examples
    --------
    >>> run_campaign(["tests-of-may"], "campaign").files  # doctest: +SKIP
    """
    out = expanded(out)
    if rating_flow_lpm is not None and not 0 < rating_flow_lpm < math.inf:
        raise InputError(f"campaign: the flow is {rating_flow_lpm:g} L/min, but should be over 0.")
    if inlet_difference_K is not None and not 0 < inlet_difference_K <= 1000:
        raise InputError(
            f"campaign: the inlet difference is {inlet_difference_K:g} K, but should be over 0 "
            "and at most 1000. Give the hot inlet less the cold."
        )
    if (out / RESULTS_FILE).exists():
        raise InputError(
            f"{out}: holds a run's results, which this would replace. Give a new folder."
        )
    notes = Notes()
    runs, read = read_runs(inputs, notes)
    campaign = analyse(runs, notes, rating_flow_lpm, inlet_difference_K)
    fits = nusselt_fits(campaign.runs, notes)

    texts = csv_files(campaign) | series_files(campaign.runs, fits)
    texts["report.html"] = render_page(campaign_page(campaign, fits))
    for name in texts:
        if (out / name).resolve() in read:
            raise InputError(f"{out}: holds {name}, which is an input. Give another folder.")
    publish(out, texts, {"summary": _summary(campaign)})

    shown = [trends_table(campaign, "flow_lpm"), repeats_table(campaign), ratings_table(campaign)]
    shown = [table for table in [*shown, nusselt_table(fits)] if table.rows]
    if not shown or not any(run.may_be_drain for run in runs):
        shown.insert(0, runs_table(campaign))
    shown += assumptions_tables(notes.assumptions)
    return CampaignReport([out / name for name in texts], notes.warnings, shown)


def _summary(campaign: Campaign) -> dict[str, Any]:
    """What the page says in words, for `irpipe export`."""
    return {
        "irpipe_version": __version__,
        "checks": [{"run": run.name, **check} for run in campaign.runs for check in run.checks],
        "assumptions": [asdict(one) for one in campaign.notes.assumptions],
        "warnings": campaign.notes.warnings,
    }


def csv_files(campaign: Campaign) -> dict[str, str]:
    """Every figure, by the name of its file."""
    runs = [_run_row(run, campaign.outlier_in(run)) for run in campaign.runs]
    fits = [_fit_row(trend) for trend in campaign.trends]
    ratings = [_rating_row(rating) for rating in campaign.ratings]
    return {
        "runs.csv": csv_text(_RUN_COLUMNS.split(), runs),
        "fits.csv": csv_text(_FIT_COLUMNS.split(), fits),
        "ratings.csv": csv_text(_RATING_COLUMNS.split(), ratings),
    }


def ratings_table(campaign: Campaign) -> Table:
    flows = {rating.flow_lpm for rating in campaign.ratings}
    rows = [
        [
            rating.unit if len(flows) == 1 else f"{rating.unit}, at {rating.flow_lpm:g} L/min",
            _figure(rating.at(rating.flow_lpm), 3, rating.uncertainty_at(rating.flow_lpm)),
            _figure(rating.ua_at(rating.flow_lpm)[0], 0, rating.ua_at(rating.flow_lpm)[1]),
            _figure(rating.line.slope, 4),
            _figure(rating.line.intercept, 3),
            len(rating.runs),
            _basis(rating.runs),
        ]
        for rating in campaign.ratings
    ]
    return Table(
        "Effectiveness and UA" + (f" at {min(flows):g} L/min" if len(flows) == 1 else ""),
        ["Unit", "Effectiveness", "UA (W/K)", "a (min/L)", "b", "Runs", "Basis"],
        rows,
        f"Effectiveness is 1 / (a flow + b), at equal flows. {NOT_CERTIFIED} "
        "The 95 % intervals come from the scatter of the runs alone, or for a model from its "
        "parameters.",
    )


def trends_table(campaign: Campaign, against: str) -> Table:
    words, per = AGAINST[against]
    rows = [
        [
            _group(trend),
            trend.response,
            _figure(trend.line.slope, 2, trend.line.slope_uncertainty),
            _figure(trend.line.intercept, 1, trend.line.intercept_uncertainty),
            _figure(trend.line.r2, 3),
            len(trend.runs),
            _names(trend.outliers),
        ]
        for trend in campaign.trends
        if trend.against == against
    ]
    header = ["Group", "Time", f"Slope (s per {per})", "Intercept (s)", "R2", "Runs", "Outliers"]
    title = f"Straight lines against {words}"
    return Table(title, header, rows, "With 95 % intervals. Outliers stay in the fit.")


def _group(trend: Trend) -> str:
    run = trend.runs[0]
    return (
        trend.group
        if trend.against == "flow_lpm"
        else f"{run.nominal_flow_lpm:g} L/min{_size(run)}"
    )


def assumptions_tables(assumptions: Sequence[Assumption]) -> list[Table]:
    """A table of each assumption and what would replace it, if there are any."""
    rows = [astuple(one) for one in assumptions]
    return [Table("What the figures rest on", ["Assumed", "Replaced by"], rows)] if rows else []


def repeats_table(campaign: Campaign) -> Table:
    rows = [
        [runs[0].unit, f"{runs[0].nominal_flow_lpm:g}", len(runs)]
        + [_mean_and_deviation(runs, name) for name in ("q_steady_kW", "t63_s", "t86_s")]
        for runs in campaign.repeats
    ]
    header = ["Unit", "Flow (L/min)", "Runs", "Steady heat (kW)", "t63 (s)", "t86 (s)"]
    return Table("Repeated runs", header, rows, "The mean and the standard deviation.")


def runs_table(campaign: Campaign) -> Table:
    """A column that no run has is left out."""
    runs = campaign.runs
    scale, unit = legible(figures(runs, "q_steady_kW"), "kW")
    columns = {
        "Run": [run.name for run in runs],
        "Unit": [run.unit for run in runs],
        "Flow (L/min)": [_figure(run.flow_lpm, 2 + (run.flow_lpm < 1)) for run in runs],
        f"Steady heat ({unit})": [
            _figure(scale * run.q_steady_kW, 3 if scale == 1 else 1) for run in runs
        ],
        "t63 (s)": [_figure(run.t63_s, 1) for run in runs],
        "t86 (s)": [_figure(run.t86_s, 1) for run in runs],
        "Effectiveness": [_figure(run.effectiveness, 3) for run in runs],
        "Resistance ratio": [_figure(run.resistance_ratio, 2) for run in runs],
        "Outlier in": [", ".join(campaign.outlier_in(run)) for run in runs],
        "Checks not passed": [", ".join(run.failed_checks) for run in runs],
    }
    shown = {heading: cells for heading, cells in columns.items() if any(cells)}
    return Table("All runs", list(shown), list(zip(*shown.values(), strict=True)))


def _run_row(run: Run, marks: list[str]) -> list[Any]:
    known = [getattr(run, name) for name in _RUN_FIGURES.split()]
    basis = run.basis if np.isfinite(run.effectiveness) else ""
    return [
        *(run.name, run.unit, *known, basis, run.ua_W_K, "; ".join(marks), run.pipeline),
        *(run.source, run.effectiveness_uncertainty, run.heat_capacity_kJ_m3K),
        "parallel" if run.parallel else "counter",
        *(run.kind, run.resistance_ratio, "; ".join(run.failed_checks)),
    ]


def _fit_row(trend: Trend) -> list[Any]:
    line = trend.line
    return [
        *(trend.response, trend.against, trend.group, line.slope, line.intercept, line.r2),
        *(line.slope_uncertainty, line.intercept_uncertainty, line.points),
        _names(trend.outliers),
        trend.runs[0].diameter_in,
    ]


def _rating_row(rating: Rating) -> list[Any]:
    line, flow, tested = rating.line, rating.flow_lpm, figures(rating.runs, "flow_lpm")
    return [
        *(rating.unit, flow, float(rating.at(flow)), float(rating.uncertainty_at(flow))),
        *rating.ua_at(flow),
        *(line.slope, line.slope_uncertainty, line.intercept, line.intercept_uncertainty, line.r2),
        *(len(rating.runs), float(tested.min()), float(tested.max()), _basis(rating.runs)),
        _names(rating.outliers),
    ]


def _basis(runs: Sequence[Run]) -> str:
    bases = {run.basis for run in runs}
    return next(basis for basis in ("assumed", "modelled", "measured") if basis in bases)


def _names(runs: Iterable[Run]) -> str:
    return "; ".join(run.name for run in runs)


def _mean_and_deviation(runs: Sequence[Run], name: str) -> str:
    values = figures(runs, name)
    values = values[np.isfinite(values)]
    return _figure(values.mean(), 2, values.std(ddof=1)) if values.size > 1 else ""


def _figure(value: Any, places: int, spread: Any = np.nan) -> str:
    if np.isnan(value):
        return ""
    return f"{value:.{places}f}" + ("" if np.isnan(spread) else f" ± {spread:.{places}f}")


def campaign_page(campaign: Campaign, fits: Sequence[NusseltFit]) -> Page:
    units = len({run.unit for run in campaign.runs if run.unit})
    sections = [
        *flow_sections(campaign),
        *_trend_sections(campaign, "length_in"),
        *series_sections(campaign.runs, fits),
        *_overlay_sections(campaign),
        Section("Runs", items=[runs_table(campaign)]),
        Section("Assumptions", assumptions_tables(campaign.notes.assumptions)),
    ]
    return Page(
        title="Campaign",
        subtitle=f"Runs: {len(campaign.runs)}. Units: {units}. {NOT_CERTIFIED}",
        warnings=campaign.notes.warnings,
        sections=sections,
    )


def flow_sections(campaign: Campaign) -> list[Section]:
    """Effectiveness and the response times, against flow."""
    return [*_rating_sections(campaign), *_trend_sections(campaign, "flow_lpm")]


def _rating_sections(campaign: Campaign) -> list[Section]:
    if not campaign.ratings:
        return []
    own = {rating.unit: _size(rating.runs[0]) for rating in campaign.ratings}
    # A model is drawn with its unit.
    sizes = {unit: own.get(unit.removesuffix(MODELLED), size) for unit, size in own.items()}
    charts = []
    for size, same in grouped(campaign.ratings, lambda rating: sizes[rating.unit]).items():
        for first in range(0, len(same), _MOST_LINES):
            series = [
                part
                for colour, rating in enumerate(same[first : first + _MOST_LINES])
                for part in _rating_series(rating, colour)
            ]
            charts.append(Chart(f"Effectiveness{size}", _FLOW, "Effectiveness", series))
    return [Section("Effectiveness", [ratings_table(campaign), *charts], _KEY)]


def _size(run: Run) -> str:
    return "" if np.isnan(run.diameter_in) else f", {run.diameter_in:g}-inch units"


def _rating_series(rating: Rating, colour: int) -> list[Series]:
    flow = figures(rating.runs, "flow_lpm")
    x = np.linspace(flow.min(), flow.max(), 30)
    band = rating.uncertainty_at(x)
    if modelled(rating.runs).all():
        return [Series(rating.unit, x, rating.at(x), "dashed", band, colour)]
    curve = Series(rating.unit, x, rating.at(x), spread=band, colour=colour)
    return [curve, *_points(rating, flow, figures(rating.runs, "effectiveness"), colour)]


def _points(fit: Rating | Trend, x: Array, y: Array, colour: int) -> list[Series]:
    outlying = np.array([run in fit.outliers for run in fit.runs])
    points = [Series("", x[~outlying], y[~outlying], "points", colour=colour)]
    if outlying.any():
        points.append(Series("", x[outlying], y[outlying], "crosses", colour=colour))
    return points


def _trend_sections(campaign: Campaign, against: str) -> list[Section]:
    words, unit = AGAINST[against]
    x_label = f"{words.capitalize()} ({unit})"
    trends = [trend for trend in campaign.trends if trend.against == against]
    if not trends:
        return []
    charts = []
    for same in grouped(trends, lambda trend: trend.group.removesuffix(MODELLED)).values():
        series = [part for trend in same for part in _trend_series(trend)]
        charts.append(
            Chart(_group(same[0]).removesuffix(MODELLED), x_label, "Response time (s)", series)
        )
    table = trends_table(campaign, against)
    return [Section(f"Response times against {words}", [*charts, table], _KEY)]


def _trend_series(trend: Trend) -> list[Series]:
    x, y = figures(trend.runs, trend.against), figures(trend.runs, f"{trend.response}_s")
    along, colour = np.linspace(x.min(), x.max(), 20), int(trend.response != "t63")
    if trend.group.endswith(MODELLED):
        return [Series(trend.response + MODELLED, x, y, "dashed", colour=colour)]
    spread = trend.line.uncertainty_at(along)
    line = Series(trend.response, along, trend.line.at(along), spread=spread, colour=colour)
    return [line, *_points(trend, x, y, colour)]


def _overlay_sections(campaign: Campaign) -> list[Section]:
    sections = []
    if campaign.repeats:
        charts = [
            _overlay(f"{runs[0].unit} at {runs[0].nominal_flow_lpm:g} L/min", runs)
            for runs in campaign.repeats
            if any(run.curve for run in runs)
        ]
        sections.append(Section("Repeated runs", items=[repeats_table(campaign), *charts]))
    by_unit = grouped([run for run in campaign.runs if run.curve], lambda run: run.unit)
    if by_unit:
        charts = [_overlay(unit or "Unit not known", runs) for unit, runs in by_unit.items()]
        sections.append(Section("Heat rates", items=charts))
    return sections


def _overlay(title: str, runs: Sequence[Run]) -> Chart:
    series = [Series(run.name, *run.curve) for run in runs if run.curve]
    return Chart(title, "Time into the draw (s)", "Heat rate (kW)", series)
