"""The stage of a shell-and-tube exchanger's steady runs, and its charts."""

from functools import partial

import numpy as np
import xarray as xr

from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.readers.logs.values import LogFile
from irpipe.report.chart import Chart, Series
from irpipe.settings.rigs import ShellAndTube
from irpipe.stages._shared.log import LOG_KEYS, session_log_file
from irpipe.studies._rigs import ACCURACY_KEYS, groups
from irpipe.studies.shell_and_tube.exchanger import (
    COLUMNS,
    SIEDER_TATE_CONSTANT,
    rated_runs,
    session_exchanger,
    shell_and_tube_fields,
)

_TUBE_FLUX = "Mass flux in the tubes (kg/m² s)"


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
    gives=tuple(COLUMNS),
    settings=(*LOG_KEYS, *ACCURACY_KEYS, "fluid", "exchanger"),
    opens={
        "size": session_exchanger,
        "log": partial(session_log_file, layout=shell_and_tube_fields),
    },
    charts={"Heat": CHARTS},
)
def shell_and_tube(
    data: xr.Dataset,
    job: Job,
    *,
    size: ShellAndTube,
    log: LogFile,
    sieder_tate_constant: float = SIEDER_TATE_CONSTANT,
) -> xr.Dataset:
    """Heat rates, closure, U and effectiveness for each run, and a Wilson fit for each
    arrangement. Some books, and Bui's memo, have 0.023 for ``sieder_tate_constant``."""
    return data.merge(rated_runs(size, log, job, sieder_tate_constant))
