"""A campaign as the rows of its CSV files, and as shorter tables to read."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any

import numpy as np

from irpipe.campaign.analysis import Campaign, Rating, Trend
from irpipe.campaign.runs import Run, figures
from irpipe.report.chart import Table
from irpipe.thermal.campaign import conductance

NOT_CERTIFIED = "These are irpipe's own fits to the runs given, and not a certified rating."
# What a line is drawn against, in words and with its unit.
AGAINST = {"flow_lpm": ("flow", "L/min"), "length_in": ("length", "in")}

_RUN_FIGURES = (
    "diameter_in length_in flow_lpm q_steady_kW t63_s t86_s tau_s nominal_flow_lpm hot_flow_lpm "
    "effectiveness"
)
_RUN_COLUMNS = (
    f"run unit {_RUN_FIGURES} effectiveness_basis ua_W_K outlier_in pipeline source "
    "effectiveness_uncertainty heat_capacity_kJ_m3K arrangement"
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


def csv_tables(campaign: Campaign) -> dict[str, Table]:
    """Every figure, by the name of its file."""
    marks = _outlier_marks(campaign)
    runs = [_run_row(run, marks[run]) for run in campaign.runs]
    fits = [_fit_row(trend) for trend in campaign.trends]
    ratings = [_rating_row(rating, campaign.rating_flow_lpm) for rating in campaign.ratings]
    return {
        "runs.csv": Table("Runs", _RUN_COLUMNS.split(), runs),
        "fits.csv": Table("Lines", _FIT_COLUMNS.split(), fits),
        "ratings.csv": Table("Ratings", _RATING_COLUMNS.split(), ratings),
    }


def ratings_table(campaign: Campaign) -> Table:
    flow = campaign.rating_flow_lpm
    rows = [
        [
            rating.unit,
            _figure(rating.curve.at(flow), 3, rating.uncertainty_at(flow)),
            _figure(rating.ua_at(flow)[0], 0, rating.ua_at(flow)[1]),
            _figure(rating.curve.inverse.slope, 4),
            _figure(rating.curve.inverse.intercept, 3),
            len(rating.runs),
            _basis(rating.runs),
        ]
        for rating in campaign.ratings
    ]
    return Table(
        f"Effectiveness and UA at {flow:g} L/min",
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
            trend.group if against == "flow_lpm" else size_and_flow(trend.runs[0]),
            trend.response,
            _figure(trend.line.slope, 2, trend.line.slope_uncertainty),
            _figure(trend.line.intercept, 1, trend.line.intercept_uncertainty),
            _figure(trend.line.r2, 3),
            len(trend.runs),
            _names(compress(trend.runs, trend.outlying)),
        ]
        for trend in campaign.trends
        if trend.against == against
    ]
    header = ["Group", "Time", f"Slope (s per {per})", "Intercept (s)", "R2", "Runs", "Outliers"]
    title = f"Straight lines against {words}"
    return Table(title, header, rows, "With 95 % intervals. Outliers stay in the fit.")


def size_and_flow(run: Run) -> str:
    return f"{run.nominal_flow_lpm:g} L/min, {run.diameter_in:g}-inch units"


def assumptions_table(campaign: Campaign) -> Table:
    return Table("What the figures rest on", ["Assumed", "Replaced by"], campaign.assumptions)


def repeats_table(campaign: Campaign) -> Table:
    rows = [
        [runs[0].unit, f"{runs[0].nominal_flow_lpm:g}", len(runs)]
        + [_mean_and_deviation(runs, name) for name in ("q_steady_kW", "t63_s", "t86_s")]
        for runs in campaign.repeats
    ]
    header = ["Unit", "Flow (L/min)", "Runs", "Steady heat (kW)", "t63 (s)", "t86 (s)"]
    return Table("Repeated runs", header, rows, "The mean and the standard deviation.")


def runs_table(campaign: Campaign) -> Table:
    marks = _outlier_marks(campaign)
    digits = {"flow_lpm": 2, "q_steady_kW": 3, "t63_s": 1, "t86_s": 1, "effectiveness": 3}
    rows = [
        [run.name, run.unit]
        + [_figure(getattr(run, name), places) for name, places in digits.items()]
        + [", ".join(marks[run])]
        for run in campaign.runs
    ]
    header = ["Run", "Unit", "Flow (L/min)", "Steady heat (kW)", "t63 (s)", "t86 (s)"]
    return Table("All runs", [*header, "Effectiveness", "Outlier in"], rows)


def _run_row(run: Run, marks: list[str]) -> list[Any]:
    ua_W_K = float(conductance(run.effectiveness, run.rates_W_K, run.parallel))
    known = [getattr(run, name) for name in _RUN_FIGURES.split()]
    basis = run.basis if np.isfinite(run.effectiveness) else ""
    return [
        *(run.name, run.unit, *known, basis, ua_W_K, "; ".join(marks), run.pipeline, run.source),
        *(run.effectiveness_uncertainty, run.heat_capacity_kJ_m3K),
        "parallel" if run.parallel else "counter",
    ]


def _fit_row(trend: Trend) -> list[Any]:
    line = trend.line
    return [
        *(trend.response, trend.against, trend.group, line.slope, line.intercept, line.r2),
        *(line.slope_uncertainty, line.intercept_uncertainty, line.points),
        _names(compress(trend.runs, trend.outlying)),
        trend.runs[0].diameter_in,
    ]


def _rating_row(rating: Rating, flow: float) -> list[Any]:
    curve, line, tested = rating.curve, rating.curve.inverse, figures(rating.runs, "flow_lpm")
    return [
        *(rating.unit, flow, float(curve.at(flow)), float(rating.uncertainty_at(flow))),
        *rating.ua_at(flow),
        *(line.slope, line.slope_uncertainty, line.intercept, line.intercept_uncertainty, line.r2),
        *(len(rating.runs), float(tested.min()), float(tested.max()), _basis(rating.runs)),
        _names(compress(rating.runs, rating.outlying)),
    ]


def _outlier_marks(campaign: Campaign) -> dict[Run, list[str]]:
    marks = defaultdict(list)
    for trend in campaign.trends:
        for run in compress(trend.runs, trend.outlying):
            marks[run].append(f"{trend.response} against {AGAINST[trend.against][0]}")
    for rating in campaign.ratings:
        for run in compress(rating.runs, rating.outlying):
            marks[run].append("effectiveness")
    return marks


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
