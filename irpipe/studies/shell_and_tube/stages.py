"""The stage of a shell-and-tube exchanger's steady runs, and its charts."""

import numpy as np
import xarray as xr

from irpipe._common.labels import labelled
from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.readers.logs.text_columns import steady_tests
from irpipe.report.chart import Chart, Series
from irpipe.settings.rigs import ShellAndTube
from irpipe.stages._shared.log import LOG_KEYS, session_log_file
from irpipe.studies._rigs import ACCURACY_KEYS, accuracy, arrangements, groups, warn_in
from irpipe.studies.shell_and_tube.exchanger import (
    PUBLISHED_DIFFERENCE_K,
    SIEDER_TATE_CONSTANT,
    Bundle,
    _closure_figures,
    balance,
    checked_sieder_tate,
    flow_figures,
    wall_temperature,
)
from irpipe.studies.shell_and_tube.log import _streams, shell_and_tube_fields
from irpipe.studies.shell_and_tube.wilson import fit_groups, wilson_figures

_TUBE_FLUX = "Mass flux in the tubes (kg/m² s)"

_COLUMNS = {
    "q_cold_kW": ("kW", "Heat taken by the cold stream"),
    "q_hot_kW": ("kW", "Heat given by the hot stream"),
    "closure": ("1", "Hot less cold heat rate, over their mean"),
    "lmtd_K": ("K", "Log mean temperature difference"),
    "u_kW_m2K": ("kW/(m2 K)", "Overall coefficient, on the inner area"),
    "arrangement": ("1", "Arrangement"),
    "q_kW": ("kW", "Mean of the two heat rates"),
    "q_cold_uncertainty_kW": ("kW", "Uncertainty of the cold stream's heat"),
    "q_hot_uncertainty_kW": ("kW", "Uncertainty of the hot stream's heat"),
    "closure_uncertainty": ("1", "Uncertainty of the closure"),
    "effectiveness": ("1", "Effectiveness"),
    "g_tube_kg_m2s": ("kg/(m2 s)", "Mass flux in the tubes"),
    "g_shell_kg_m2s": ("kg/(m2 s)", "Mass flux in the shell"),
    "reynolds_tube": ("1", "Reynolds number in the tubes"),
    "u_fit_kW_m2K": ("kW/(m2 K)", "Overall coefficient by the Wilson fit"),
    "h_wilson_kW_m2K": ("kW/(m2 K)", "Tube-side coefficient by the Wilson fit"),
    "h_sieder_tate_kW_m2K": ("kW/(m2 K)", "Tube-side coefficient by Sieder-Tate"),
    "h_wilson_uncertainty_kW_m2K": ("kW/(m2 K)", "Uncertainty of the Wilson fit's coefficient"),
}
_UNCERTAINTIES = {
    "q_cold_kW": "q_cold_uncertainty_kW",
    "q_hot_kW": "q_hot_uncertainty_kW",
    "closure": "closure_uncertainty",
    "h_wilson_kW_m2K": "h_wilson_uncertainty_kW_m2K",
}
_FAULTS = {
    "crossed": "the temperatures meet or cross at one end, so LMTD and U are",
    "backward": "the hot stream does not cool or the cold one does not warm, so U is",
    "too effective": "the effectiveness is outside 0 to 1, so it is",
}


def run_closure(results: xr.Dataset) -> Chart | None:
    """How well the two heat rates of each shell-and-tube run agree."""
    if "lmtd_K" not in results:
        return None
    series = [
        Series(
            f"{name.capitalize()} flow",
            runs["q_kW"].values,
            100 * runs["closure"].values,
            "points",
            100 * runs["closure_uncertainty"].values,
        )
        for name, runs in groups(results, "arrangement")
    ]
    caption = "Hot less cold heat rate, over their mean. A run closes if its bar crosses zero."
    return Chart("Closure", "Heat rate (kW)", "Closure (%)", series, caption, [(0.0, "")])


def wilson_plot(results: xr.Dataset) -> Chart | None:
    """The overall resistance of a shell-and-tube exchanger, measured and fitted."""
    if "lmtd_K" not in results:
        return None
    series = []
    for colour, (name, runs) in enumerate(groups(results, "arrangement")):
        runs = runs.sortby("g_tube_kg_m2s")
        flux = runs["g_tube_kg_m2s"].values
        measured, fitted = (1 / runs[u].values for u in ("u_kW_m2K", "u_fit_kW_m2K"))
        series.append(Series(f"{name.capitalize()} flow", flux, measured, "points", colour=colour))
        if not np.isnan(fitted).all():
            # With a shell-side term the fit is no single curve against the tube's flux.
            has_shell = not np.isnan(results[f"wilson_{name}_d"].item())
            label = results[f"wilson_{name}_model"].item()
            series.append(
                Series(label, flux, fitted, "crosses" if has_shell else "line", colour=colour)
            )
    return Chart("Wilson fit", _TUBE_FLUX, "1/U (m² K/kW)", series)


def tube_side_coefficient(results: xr.Dataset) -> Chart | None:
    """The Wilson fit's tube-side coefficient beside Sieder-Tate's."""
    if "lmtd_K" not in results:
        return None
    series = [
        Series(f"Wilson fit, {name} flow", runs["reynolds_tube"].values, h, "points", colour=colour)
        for colour, (name, runs) in enumerate(groups(results, "arrangement"))
        if not np.isnan(h := runs["h_wilson_kW_m2K"].values).all()
    ]
    known = results[["reynolds_tube", "h_sieder_tate_kW_m2K"]].dropna("run")
    reynolds, predicted = (v.values for v in known.sortby("reynolds_tube").data_vars.values())
    series.append(Series("Sieder-Tate", reynolds, predicted, "dashed", colour=2))
    return Chart(
        "Tube-side coefficient",
        "Reynolds number in the tubes",
        "h (kW/m² K)",
        series,
        "Sieder-Tate is for developed turbulent flow, from a Reynolds number of 10,000.",
    )


def run_effectiveness(results: xr.Dataset) -> Chart | None:
    """The effectiveness of each shell-and-tube run."""
    if "lmtd_K" not in results:
        return None
    series = [
        Series(
            f"{name.capitalize()} flow",
            runs["g_tube_kg_m2s"].values,
            runs["effectiveness"].values,
            "points",
        )
        for name, runs in groups(results, "arrangement")
    ]
    return Chart("Effectiveness", _TUBE_FLUX, "Effectiveness", series)


CHARTS = (run_closure, wilson_plot, tube_side_coefficient, run_effectiveness)


@built_in(
    "shell_and_tube",
    "summary",
    gives=tuple(_COLUMNS),
    settings=(*LOG_KEYS, *ACCURACY_KEYS, "fluid", "exchanger"),
    charts={"Heat": CHARTS},
)
def shell_and_tube(
    data: xr.Dataset, job: Job, *, sieder_tate_constant: float = SIEDER_TATE_CONSTANT
) -> xr.Dataset:
    """Heat rates, closure, U and effectiveness for each run, and a Wilson fit for each
    arrangement. Some books, and Bui's memo, have 0.023 for ``sieder_tate_constant``."""
    size = job.settings.exchanger
    if not isinstance(size, ShellAndTube):
        raise job.refusal(
            "this pipeline needs `exchanger` with tubes, tube_inner_mm, tube_outer_mm, length_mm "
            "and shell_inner_mm. Add them."
        )
    sizes_mm = (size.tube_inner_mm, size.tube_outer_mm, size.length_mm, size.shell_inner_mm)
    bundle = Bundle(size.tubes, *(mm / 1000 for mm in sizes_mm))
    log = session_log_file(job, shell_and_tube_fields)
    rows, labels = steady_tests(log, "run", job.warn)
    tube, shell = _streams(job, size, log, rows)
    arrangement = arrangements(job, log, rows, size.arrangement)
    for row in rows[arrangement == ""]:
        raise log.table.refusal(
            f"{'an empty' if 'arrangement' in log.matches else 'no column for'} arrangement. Write "
            "counter or parallel there, or put `arrangement: counter` under `exchanger:` in "
            "session.yaml.",
            row,
        )
    # The defaults of `accuracy` describe RTDs and a flow meter, which Bui's rig does not have.
    limits = (
        accuracy(job, "temperature_K", PUBLISHED_DIFFERENCE_K / np.sqrt(2)),
        accuracy(job, "flow_fraction", 0.0),
        accuracy(job, "heat_capacity_fraction", 0.0),
    )
    hot, cold = (tube, shell) if size.tube_side == "hot" else (shell, tube)
    runs, faults = balance(bundle, hot, cold, arrangement == "counter", limits)
    for fault, which in faults.items():
        warn_in(job, labels, which, f"{_FAULTS[fault]} empty. Check the readings.", "run")
    runs |= {"arrangement": arrangement} | flow_figures(bundle, tube, shell)
    fluxes = runs["g_tube_kg_m2s"], runs["g_shell_kg_m2s"]
    fits, fitted = fit_groups(arrangement, *fluxes, runs["u_kW_m2K"])
    runs["u_fit_kW_m2K"], runs["h_wilson_kW_m2K"], runs["h_wilson_uncertainty_kW_m2K"] = fitted
    figures = _closure_figures(job, runs, labels, limits[0]) | wilson_figures(job, fits, fluxes[0])
    wall_C = wall_temperature(tube.mean_C, shell.mean_C, runs["u_kW_m2K"], fitted[1])
    runs["h_sieder_tate_kW_m2K"] = checked_sieder_tate(
        job, bundle, tube, wall_C, sieder_tate_constant
    )
    columns = {
        name: labelled(
            "run", runs[name], *about, table="runs", uncertainty=_UNCERTAINTIES.get(name)
        )
        for name, about in _COLUMNS.items()
    }
    return data.assign_coords(run=labelled("run", labels, "1", "Run")).assign(columns | figures)
