"""The charts and sections of a campaign's report."""

from collections.abc import Sequence

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe.campaign import tables
from irpipe.campaign.analysis import Campaign, Rating, Trend, grouped
from irpipe.campaign.runs import MODELLED, Run, figures, modelled
from irpipe.report.chart import Chart, Series
from irpipe.report.page import Page, Section

_FLOW = "Flow (L/min)"
_KEY = "Dots are runs and crosses are outliers. A band is the 95 % interval of its line."
# More lines than this cannot be told apart by colour.
_MOST_LINES = 6


def campaign_page(campaign: Campaign) -> Page:
    units = len({run.unit for run in campaign.runs if run.unit})
    sections = [
        *flow_sections(campaign),
        *_trend_sections(campaign, "length_in"),
        *_overlay_sections(campaign),
        Section("Runs", items=[tables.runs_table(campaign)]),
        Section(
            "Assumptions", [tables.assumptions_table(campaign)] if campaign.assumptions else []
        ),
    ]
    return Page(
        title="Campaign",
        subtitle=f"Runs: {len(campaign.runs)}. Units: {units}. {tables.NOT_CERTIFIED}",
        warnings=campaign.warnings,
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
    for size in dict.fromkeys(sizes.values()):
        same = [rating for rating in campaign.ratings if sizes[rating.unit] == size]
        for first in range(0, len(same), _MOST_LINES):
            series = [
                part
                for colour, rating in enumerate(same[first : first + _MOST_LINES])
                for part in _rating_series(rating, colour)
            ]
            charts.append(Chart(f"Effectiveness{size}", _FLOW, "Effectiveness", series))
    return [Section("Effectiveness", [tables.ratings_table(campaign), *charts], _KEY)]


def _size(run: Run) -> str:
    return "" if np.isnan(run.diameter_in) else f", {run.diameter_in:g}-inch units"


def _rating_series(rating: Rating, colour: int) -> list[Series]:
    flow, effectiveness = figures(rating.runs, "flow_lpm"), figures(rating.runs, "effectiveness")
    x = np.linspace(flow.min(), flow.max(), 30)
    band = rating.uncertainty_at(x)
    if modelled(rating.runs).all():
        return [Series(rating.unit, x, rating.curve.at(x), "dashed", band, colour)]
    curve = Series(rating.unit, x, rating.curve.at(x), spread=band, colour=colour)
    return [curve, *_points(flow, effectiveness, rating.outlying, colour)]


def _points(x: Array, y: Array, outlying: Mask, colour: int) -> list[Series]:
    points = [Series("", x[~outlying], y[~outlying], "points", colour=colour)]
    if outlying.any():
        points.append(Series("", x[outlying], y[outlying], "crosses", colour=colour))
    return points


def _trend_sections(campaign: Campaign, against: str) -> list[Section]:
    words, unit = tables.AGAINST[against]
    x_label = f"{words.capitalize()} ({unit})"
    trends = [trend for trend in campaign.trends if trend.against == against]
    if not trends:
        return []
    charts = []
    for group in dict.fromkeys(trend.group.removesuffix(MODELLED) for trend in trends):
        same = [trend for trend in trends if trend.group.removesuffix(MODELLED) == group]
        series = [part for trend in same for part in _trend_series(trend)]
        run = same[0].runs[0]
        title = group if against == "flow_lpm" else tables.size_and_flow(run)
        charts.append(Chart(title, x_label, "Response time (s)", series))
    table = tables.trends_table(campaign, against)
    return [Section(f"Response times against {words}", [*charts, table], _KEY)]


def _trend_series(trend: Trend) -> list[Series]:
    x, y = figures(trend.runs, trend.against), figures(trend.runs, f"{trend.response}_s")
    along, colour = np.linspace(x.min(), x.max(), 20), int(trend.response != "t63")
    if trend.group.endswith(MODELLED):
        return [Series(trend.response + MODELLED, x, y, "dashed", colour=colour)]
    spread = trend.line.uncertainty_at(along)
    line = Series(trend.response, along, trend.line.at(along), spread=spread, colour=colour)
    return [line, *_points(x, y, trend.outlying, colour)]


def _overlay_sections(campaign: Campaign) -> list[Section]:
    sections = []
    if campaign.repeats:
        charts = [
            _overlay(f"{runs[0].unit} at {runs[0].nominal_flow_lpm:g} L/min", runs)
            for runs in campaign.repeats
            if any(run.curve for run in runs)
        ]
        sections.append(Section("Repeated runs", items=[tables.repeats_table(campaign), *charts]))
    by_unit = grouped([run for run in campaign.runs if run.curve], lambda run: run.unit)
    if by_unit:
        charts = [_overlay(unit or "Unit not known", runs) for unit, runs in by_unit.items()]
        sections.append(Section("Heat rates", items=charts))
    return sections


def _overlay(title: str, runs: Sequence[Run]) -> Chart:
    series = [Series(run.name, *run.curve) for run in runs if run.curve]
    return Chart(title, "Time into the draw (s)", "Heat rate (kW)", series)
