"""Compares and rates many runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from irpipe.campaign import tables
from irpipe.campaign.analysis import analyse
from irpipe.campaign.inputs import read_runs
from irpipe.campaign.page import campaign_page
from irpipe.errors import InputError
from irpipe.report.chart import Table
from irpipe.report.page import render_page
from irpipe.results.netcdf import RESULTS_FILE
from irpipe.results.publish import publish
from irpipe.results.tables import csv_text

__all__ = ["CampaignReport", "run_campaign"]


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
    """Compares many runs, and rates each unit.

    Parameters
    ----------
    inputs
        Results or session folders, folders of those, and tables with a row for each run.
    out
        The folder for runs.csv, fits.csv, ratings.csv and report.html.
    rating_flow_lpm
        The flow at which each unit is rated, L/min. By default 9.5, or the median of the flows
        tested if they are all under half of that or over twice it.
    inlet_difference_K
        The hot inlet less the cold, for runs that give no effectiveness. Without it 28 K is
        assumed, with a warning.

    Returns
    -------
    CampaignReport
        The ``files`` written, the ``warnings``, and short ``tables`` to print.

    Examples
    --------
    >>> run_campaign(["tests-of-may"], "campaign").files  # doctest: +SKIP
    """
    out = Path(out).expanduser()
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
    runs, read, warnings = read_runs(inputs)
    campaign = analyse(runs, rating_flow_lpm, inlet_difference_K)
    campaign.warnings[:0] = warnings

    texts = {name: csv_text(t.header, t.rows) for name, t in tables.csv_tables(campaign).items()}
    texts["report.html"] = render_page(campaign_page(campaign))
    for name in texts:
        if (out / name).resolve() in read:
            raise InputError(f"{out}: holds {name}, which is an input. Give another folder.")
    publish(out, {name: text.encode() for name, text in texts.items()})

    shown = [
        tables.trends_table(campaign, "flow_lpm"),
        tables.repeats_table(campaign),
        tables.ratings_table(campaign),
    ]
    shown = [table for table in shown if table.rows] or [tables.runs_table(campaign)]
    shown += [tables.assumptions_table(campaign)] if campaign.assumptions else []
    return CampaignReport([out / name for name in texts], campaign.warnings, shown)
