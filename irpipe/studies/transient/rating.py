"""A fitted unit's rating at other flows, and the fit as labelled data, tables and files."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import labelled, scalar
from irpipe._common.notes import Assumption
from irpipe._common.signals import nanmean
from irpipe.report.chart import Table
from irpipe.report.page import Page, Section
from irpipe.report.wording import CheckLine
from irpipe.studies.campaign.analysis import Campaign
from irpipe.studies.campaign.report import assumptions_tables, flow_sections
from irpipe.studies.campaign.runs import MODELLED, Run, figures
from irpipe.studies.transient.file import PARAMETERS, ModelFile
from irpipe.studies.transient.identify import Agreement, Trial, is_published_flow
from irpipe.studies.transient.sessions import SessionTest
from irpipe.studies.transient.solver import (
    respond,
    steady_effectiveness,
    usual_step,
    with_uncertainty,
)
from irpipe.studies.transient.stages import fit_outlets, fit_residuals
from irpipe.studies.transient.unit import Inlets, Unit, from_log
from irpipe.thermal.exchange import M3_S_PER_LPM
from irpipe.thermal.response.rise import LEVELS, first_crossing

# Those at which drain water heat recovery units are tested.
_STANDARD_FLOWS_LPM = np.array([5.5, 7, 9, 10, 12, 14])
# A response time with a wider uncertainty than this share of it is little more than a guess.
_ROUGH_TIME = 0.4
# Supplies settle sooner at a higher flow, but not in proportion, since sensors and pipe walls take
# their own time. The published inlets' t63 and t86 go as flow to the -0.69 and the -0.84.
_SUPPLY_EXPONENT = 0.75

SUPPLY_ASSUMED = (
    f"In the rating, the time that the inlets take to settle goes as flow to the power "
    f"-{_SUPPLY_EXPONENT}, as on the published rig. t63 and t86 depend on that."
)

# A replay holds its last inlets for this many steps, in which any unit settles.
_STEPS_TO_SETTLE = 100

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


def modelled_runs(unit: Unit, name: str, tests: Sequence[SessionTest], source: str) -> list[Run]:
    """At equal flows, with the inlets of the test that is nearest to the reference flow."""
    timed = [test for test in tests if _draw_times(test)] or tests
    tested = np.array([test.trial.typical(test.trial.inlets.cold_flow) for test in timed])
    test = timed[np.abs(np.log(tested / unit.reference_flow)).argmin()]
    found = test.by_sensors
    if found is not None and found["t63_uncertainty_s"] > _ROUGH_TIME * found["t63_s"]:
        test.job.warn(
            f"Its t63 is known only to {float(found['t63_uncertainty_s']):.2g} s, and the rating's "
            "response times, which replay its inlets, no better. Log more often."
        )
    flows_lpm, runs = _STANDARD_FLOWS_LPM.tolist(), []
    if not is_published_flow(own_lpm := unit.reference_flow / M3_S_PER_LPM):
        # Another kind of unit gets as wide a range about its own flow.
        flows_lpm = [float(f"{flow * own_lpm / 10:.3g}") for flow in flows_lpm]
    for flow_lpm in flows_lpm:
        run = Run(f"{name}_{flow_lpm:g}lpm{MODELLED}", source, name + MODELLED)
        run.flow_lpm, run.basis, run.pipeline = flow_lpm, "modelled", "sensors"
        _predict(run, unit, test)
        runs.append(run)
    return runs


def _predict(run: Run, unit: Unit, test: SessionTest) -> None:
    trial, flow = test.trial, run.flow_lpm * M3_S_PER_LPM
    heat_capacity = (trial.heat_capacity[0],) * 2
    values, limits = with_uncertainty(
        unit, lambda u: {"effectiveness": steady_effectiveness(u, flow, flow, heat_capacity)}
    )
    run.effectiveness = float(values["effectiveness"])
    run.effectiveness_uncertainty = float(limits["effectiveness"])
    run.heat_capacity_kJ_m3K = heat_capacity[0] / 1000
    if draw_s := _draw_times(test):
        elapsed, heat_W = replayed_rise(unit, trial, draw_s, flow)
        elapsed, heat_W = elapsed[elapsed >= 0], heat_W[elapsed >= 0]
        run.t63_s, run.t86_s = (
            first_crossing(elapsed, heat_W / heat_W[-1], level).time_s for level in LEVELS.values()
        )
    difference_K = (trial.inlets.hot_C - trial.inlets.cold_C)[trial.exchanging]
    settled_K = np.median(difference_K[-max(difference_K.size // 10, 1) :])
    run.q_steady_kW = float(run.effectiveness * run.rates_W_K[0] * settled_K / 1000)


def _draw_times(test: SessionTest) -> tuple[float, float, float] | None:
    """When the test's draw began, is counted from and ended, on the log's clock, if it was seen."""
    found = test.by_sensors
    if found is None or np.isnan(found["t63_s"]):
        return None
    shift_s = float(found["log_time_s"][0] - found["time"][0]) if "log_time_s" in found else 0.0
    counted_s = float(found["draw_start_s"]) + shift_s
    ended_s = counted_s + float(found["draw_duration_s"])
    return counted_s - float(found["dead_time_s"]), counted_s, ended_s


def replayed_rise(
    unit: Unit, trial: Trial, draw_s: tuple[float, float, float], flow: float
) -> tuple[Array, Array]:
    """The times, and the heat rate in W that sensors would show, had a test had another flow.

    ``draw_s`` is when its water began to flow, when its response is counted from, and when it
    ended. Response times belong as much to the supply pipes as to the unit, so the test's own
    inlets are kept, stretched in time.
    """
    began_s, counted_s, ended_s = draw_s
    # With the row before the start, where there is one.
    rows = slice(
        max(np.searchsorted(trial.time, began_s, "right") - 1, 0),
        np.searchsorted(trial.time, ended_s, "right"),
    )
    time, inlets = trial.time[rows], Inlets(*(values[rows] for values in trial.inlets))
    slower = float(np.nanmedian(inlets.cold_flow[time > np.median(time)])) / flow
    inlets = inlets._replace(
        cold_flow=inlets.cold_flow / slower, hot_flow=inlets.cold_flow / slower
    )
    heat_capacity = (trial.heat_capacity[0],) * 2
    step_s = usual_step(unit, heat_capacity[0]) * unit.reference_flow / flow
    time = (time - counted_s) * slower**_SUPPLY_EXPONENT
    time = np.append(time, time[-1] + _STEPS_TO_SETTLE * step_s)
    held = Inlets(*(np.append(values, values[-1]) for values in inlets))
    conditions = from_log(time, held, heat_capacity, step_s)
    conditions = replace(conditions, rows=np.arange(conditions.time.size))
    outlet_C = respond(unit, conditions, trial.initial_C).cold_out_C
    return conditions.time, conditions.rates[0] * (outlet_C - conditions.inlets.cold_C)


def fit_results(
    model: ModelFile,
    tests: Sequence[SessionTest],
    agreements: Sequence[Agreement],
    runs: Sequence[Run],
) -> xr.Dataset:
    variables = {}
    for name, one in model.parameters.items():
        variables[name] = scalar(one.value, one.unit, PARAMETERS[name][1])
        variables[name].attrs |= {"interval": one.interval or (one.value,) * 2, "basis": one.basis}
    for name, (unit, words, _) in _RATING.items():
        variables[name] = labelled("flow_lpm", figures(runs, name), unit, words)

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
    rows = []
    for name, one in results[list(PARAMETERS)].items():
        interval = " to ".join(f"{float(f'{end:.3g}'):g}" for end in one.attrs["interval"])
        unit = "" if one.attrs["units"] == "1" else one.attrs["units"]
        rows.append([name, f"{float(one):.4g}", interval, unit, one.attrs["basis"]])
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


def fit_page(
    results: xr.Dataset, model: ModelFile, campaign: Campaign, assumed: Sequence[Assumption]
) -> Page:
    """``campaign`` is the model's runs with the measured ones laid over them."""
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
            Section("Assumptions", assumptions_tables(assumed)),
        ],
    )
