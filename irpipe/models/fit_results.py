"""A fit as labelled data, as tables, and as the files of its folder."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from irpipe._common.labels import labelled, scalar
from irpipe.campaign import tables
from irpipe.campaign.analysis import Campaign
from irpipe.campaign.page import flow_sections
from irpipe.campaign.runs import Run, figures
from irpipe.models.file import PARAMETERS, ModelFile
from irpipe.models.sessions import SessionTest
from irpipe.report.chart import Table
from irpipe.report.charts.model import fit_outlets, fit_residuals
from irpipe.report.headlines import CheckLine
from irpipe.report.page import Page, Section, render_page
from irpipe.results.cf import printable
from irpipe.results.tables import csv_text, result_tables
from irpipe.thermal.campaign import conductance
from irpipe.thermal.models.identify import Agreement
from irpipe.thermal.series import nanmean

_READINGS = {
    "time_s": ("s", "Time in the log"),
    "cold_out_C": ("degC", "Cold outlet"),
    "cold_out_predicted_C": ("degC", "Fitted cold outlet"),
    "cold_residual_K": ("K", "Cold outlet less fitted"),
    "hot_out_C": ("degC", "Drain outlet"),
    "hot_out_predicted_C": ("degC", "Fitted drain outlet"),
    "hot_residual_K": ("K", "Drain outlet less fitted"),
    "surface_residual_K": ("K", "Surface less fitted, RMS along the coil"),
}
# Each figure of the rating, with its unit, its heading and its decimals.
_RATING = {
    "effectiveness": ("1", "Effectiveness", 3),
    "effectiveness_uncertainty": ("1", "Its uncertainty", 3),
    "ua_W_K": ("W/K", "UA", 0),
    "q_steady_kW": ("kW", "Steady heat", 2),
    "t63_s": ("s", "t63", 1),
    "t86_s": ("s", "t86", 1),
}


def fit_results(
    model: ModelFile,
    tests: Sequence[SessionTest],
    agreements: Sequence[Agreement],
    runs: Sequence[Run],
) -> xr.Dataset:
    variables = {}
    for name, one in model.parameters.items():
        variables[name] = scalar(one.value, one.unit, PARAMETERS[name][1])
        variables[name].attrs |= {"interval": one.interval, "basis": one.basis}
    ua_W_K = np.array([conductance(run.effectiveness, run.rates_W_K, False) for run in runs])
    for name, (unit, words, _) in _RATING.items():
        values = ua_W_K if name == "ua_W_K" else figures(runs, name)
        variables[name] = labelled("flow_lpm", values, unit, words)

    sizes = [test.trial.time.size for test in tests]
    for name, each in (("test", range(1, len(tests) + 1)), ("session", [t.name for t in tests])):
        repeated = np.repeat(each, sizes)
        variables[name] = labelled("reading", repeated, "1", name.capitalize(), table="residuals")
    columns = np.hstack([_readings(*each) for each in zip(tests, agreements, strict=True)])
    for (name, described), values in zip(_READINGS.items(), columns, strict=True):
        variables[name] = labelled("reading", values, *described, table="residuals")
    flows = labelled("flow_lpm", figures(runs, "flow_lpm"), "L/min", "Flow")
    return xr.Dataset(variables, {"flow_lpm": flows}, {"unit": model.unit})


def _readings(test: SessionTest, found: Agreement) -> np.ndarray:
    trial, response = test.trial, found.response
    return np.array(
        [
            *(trial.time, trial.cold_out_C, response.cold_out_C, found.cold_K),
            *(trial.hot_out_C, response.hot_out_C, found.hot_K),
            np.sqrt(nanmean(found.surface_K**2, axis=1)),
        ]
    )


def parameters_table(results: xr.Dataset) -> Table:
    rows = [
        [
            *(
                name,
                f"{float(one):.4g}",
                " to ".join(f"{float(f'{end:.3g}'):g}" for end in one.attrs["interval"]),
            ),
            *("" if one.attrs["units"] == "1" else one.attrs["units"], one.attrs["basis"]),
        ]
        for name, one in results[list(PARAMETERS)].items()
    ]
    return Table("Parameters", ["Parameter", "Value", "95 % interval", "Unit", "Basis"], rows)


def rating_table(results: xr.Dataset) -> Table:
    header = [words + ("" if unit == "1" else f" ({unit})") for unit, words, _ in _RATING.values()]
    rows = [
        [f"{float(row['flow_lpm']):g}"]
        + [f"{float(row[name]):.{p}f}".replace("nan", "") for name, (_, _, p) in _RATING.items()]
        for row in (results.isel(flow_lpm=i) for i in range(results.sizes["flow_lpm"]))
    ]
    caption = (
        "Predicted at equal flows, with the tests' own supplies. Response times are as the "
        "sensors pipeline counts them. This is not a certified rating."
    )
    return Table("Rating", ["Flow (L/min)", *header], rows, caption)


def assumptions_table(results: xr.Dataset) -> Table:
    rows = [list(line.values()) for line in json.loads(results.attrs["assumptions"])]
    return Table("What the figures rest on", ["Assumed", "Replaced by"], rows)


def fit_files(
    results: xr.Dataset, model: ModelFile, alone: Campaign, with_tests: Campaign
) -> dict[str, bytes]:
    """The campaigns are the model's runs alone, and with the measured ones laid over them."""
    texts = {name: csv_text(t.header, t.rows) for name, t in tables.csv_tables(alone).items()}
    texts |= result_tables(results)
    texts["report.html"] = render_page(_page(results, model, with_tests))
    return {name: printable(text).encode() for name, text in texts.items()}


def _page(results: xr.Dataset, model: ModelFile, campaign: Campaign) -> Page:
    checks = [
        CheckLine(
            f"Fit to {test.session}",
            "passed" if test.fits else "not passed",
            f"The cold outlet is followed to {test.cold_residual_K:.2f} K RMS. "
            + (f"The {test.surface} gave the surface." if test.surface else "No surface was seen."),
        )
        for test in model.tests
    ]
    charts = [
        chart
        for test in range(1, len(model.tests) + 1)
        for make in (fit_outlets, fit_residuals)
        if (chart := make(results, test))
    ]
    return Page(
        title=f"Transient model of {model.unit}",
        subtitle=f"Its parameters hold at {model.reference_flow_lpm:.3g} L/min.",
        checks=checks,
        warnings=results.attrs["warnings"],
        sections=[
            Section("The fit", charts),
            Section("The model", [parameters_table(results), rating_table(results)]),
            *flow_sections(campaign),
            Section("Assumptions", [assumptions_table(results)]),
        ],
    )
