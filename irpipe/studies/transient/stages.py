"""A unit's transient model as a stage, or from Python on a table in memory, and its charts."""

import tempfile
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
import yaml

from irpipe._common.files import expanded
from irpipe.engine.job import Job, compute_in_place
from irpipe.engine.provenance import described
from irpipe.engine.registry import built_in
from irpipe.engine.run import run_stages
from irpipe.engine.runner import plan
from irpipe.errors import InputError, IrpipeWarning
from irpipe.report.camera import TEMPERATURE, TIME
from irpipe.report.chart import Chart, Series
from irpipe.stages._shared.log import LOG_KEYS
from irpipe.stages.log.read import averaged_if_long
from irpipe.studies.transient.file import ModelFile, read_model
from irpipe.studies.transient.log import model_log
from irpipe.studies.transient.simulation import over_draws, over_time
from irpipe.thermal.fluids import WATER

_OUTLETS = {"cold": ("Cold outlet", 0), "hot": ("Drain outlet", 1)}
# With more rows than this, dots would hide the line beneath them.
_MOST_DOTS = 60


def simulated_outlets(results: xr.Dataset) -> Chart | None:
    """Both outlets as the model predicts them, and as measured where the log has them.

    Parameters
    ----------
    results
        Of a simulation of a log.

    Examples
    --------
    >>> irpipe.plots.simulated_outlets(irpipe.simulate("unit.yaml", "log.csv"))  # doctest: +SKIP
    """
    if "hot_out_predicted_C" not in results or "time" not in results.dims:
        return None
    series = _outlets(results, results["time"].values)
    return Chart("Predicted outlets", TIME, TEMPERATURE, series, "Bands are 95 % limits.")


def simulated_sets(results: xr.Dataset, time_s: float | None = None) -> Chart | None:
    """The predicted water, metal and film along the unit.

    Parameters
    ----------
    results
        Of a simulation of a log.
    time_s
        The nearest row is drawn. By default, the last at which the drain gives much heat.

    Examples
    --------
    >>> irpipe.plots.simulated_sets(results, time_s=20)  # doctest: +SKIP
    """
    if "film_C" not in results:
        return None
    drain = np.abs(results["drain_kW"].values)
    last_s = results["time"].values[drain >= drain.max() / 4][-1]
    row = results.sel(time=last_s if time_s is None else time_s, method="nearest")
    parts = {"film": ("Drain film", 1), "metal": ("Metal", 4), "water": ("Cold water", 0)}
    series = [
        Series(
            *(label, row["coil_set"].values, row[f"{name}_C"].values),
            spread=row[f"{name}_uncertainty_K"].values,
            colour=colour,
        )
        for name, (label, colour) in parts.items()
    ]
    return Chart(f"Along the unit at {float(row['time']):g} s", "Set", TEMPERATURE, series)


def draw_recovery(results: xr.Dataset) -> Chart | None:
    """Each draw's heat over what a steady model claims for it, against its length.

    Parameters
    ----------
    results
        Of a simulation of a table of draws.

    Examples
    --------
    >>> irpipe.plots.draw_recovery(irpipe.simulate("unit.yaml", "showers.csv"))  # doctest: +SKIP
    """
    if "draw_steady_kJ" not in results:
        return None
    claim = results["draw_steady_kJ"].where(results["draw_steady_kJ"] != 0)
    minutes = results["duration_s"].values / 60
    series = [
        Series(label, minutes, (results[f"draw_{name}_kJ"] / claim).values, "points", colour=colour)
        for name, label, colour in (("recovered", "Recovered", 0), ("drain", "From the drain", 1))
    ]
    return Chart(
        "Each draw against a steady model",
        "Length of the draw (min)",
        "Heat over the steady claim (–)",
        series,
        "The two differ by the heat that the unit stores, and trades with the room between draws.",
        levels=[(1, "")],
    )


def fit_outlets(results: xr.Dataset, test: int = 1) -> Chart | None:
    """A test's measured outlets, and the fitted model's.

    Parameters
    ----------
    results
        From `irpipe.fit`.
    test
        Which of its sessions, counted from 1.

    Examples
    --------
    >>> irpipe.plots.fit_outlets(irpipe.fit("my-run", "unit.yaml"))  # doctest: +SKIP
    """
    if (rows := _test(results, test)) is None:
        return None
    series = _outlets(rows, rows["time_s"].values)
    return Chart(f"{rows['session'].values[0]}: outlets", TIME, TEMPERATURE, series)


def fit_residuals(results: xr.Dataset, test: int = 1) -> Chart | None:
    """What the fitted model leaves unexplained in a test.

    Parameters
    ----------
    results
        From `irpipe.fit`.
    test
        Which of its sessions, counted from 1.

    Examples
    --------
    >>> irpipe.plots.fit_residuals(irpipe.fit(["slow", "fast"], "unit.yaml"), 2)  # doctest: +SKIP
    """
    if (rows := _test(results, test)) is None:
        return None
    series = [
        Series(label, rows["time_s"].values, values, colour=colour)
        for name, (label, colour) in (_OUTLETS | {"surface": ("Surface, RMS", 2)}).items()
        if np.isfinite(values := rows[f"{name}_residual_K"].values).any()
    ]
    title = f"{rows['session'].values[0]}: residuals"
    return Chart(title, TIME, "Measured less fitted (K)", series, levels=[(0, "")])


def _test(results: xr.Dataset, test: int) -> xr.Dataset | None:
    if "cold_residual_K" not in results or test not in results["test"].values:
        return None
    return results.isel(reading=results["test"].values == test)


def _outlets(results: xr.Dataset, time: np.ndarray) -> list[Series]:
    series = []
    for side, (label, colour) in _OUTLETS.items():
        band = results.get(f"{side}_out_predicted_uncertainty_K")
        predicted = results[f"{side}_out_predicted_C"].values
        series.append(Series(label, time, predicted, "line", band, colour))
        measured = results.get(f"{side}_out_C")
        if measured is not None and np.isfinite(measured.values).any():
            few = time.size <= _MOST_DOTS
            style: Literal["points", "dashed"] = "points" if few else "dashed"
            series.append(Series(f"{label}, measured", time, measured.values, style, None, colour))
    return series


def session_model(job: Job) -> ModelFile:
    if (given := job.settings.model) is None:
        raise job.refusal("model is missing. Give the file that `irpipe fit` wrote.")
    path = job.path(given)
    if not path.is_file():
        raise job.refusal(f"model is {given!r}, but there is no file {path}. Correct the path.")
    job.reads([path])
    model = read_model(path)
    ours, theirs = (
        {key: str(value).lower() for key in vars(fluid) if (value := getattr(fluid, key))}
        for fluid in (job.settings.fluid, model.fluid)
    )
    if {"name": WATER.name} | ours != {"name": WATER.name} | theirs:
        raise job.refusal(
            f"fluid is not that of {path.name}, and a unit's conductance depends on its fluid. "
            "Copy the `fluid` line of that file."
        )
    return model


@built_in(
    "simulate",
    "summary",
    settings=(
        *LOG_KEYS,
        "log.step_s",
        "model",
        "fluid",
        "initial_C",
        "accuracy.temperature_K",
        "exchanger.sets",
        "exchanger.preset",
    ),
    opens={"model": session_model, "log": model_log},
    charts={
        "Temperatures": (simulated_outlets, simulated_sets),
        "Heat": (draw_recovery,),
    },
)
def simulate_stage(data: xr.Dataset, job: Job, *, model: ModelFile, log: xr.Dataset) -> xr.Dataset:
    """Predicts the outlets, heats and temperatures for a log, or the heat of a table's draws."""
    if "draw" in log.dims:
        job.no_use_for("log.step_s")
        return data.merge(over_draws(log, job, model))
    log = averaged_if_long(log, model.sets, job)
    if log.sizes["time"] < 2:
        raise job.refusal("log.step_s is as long as the log, and a simulation needs two rows.")
    return data.merge(over_time(log, job, model))


def simulate(
    model: str | PathLike[str],
    inputs: str | PathLike[str] | pd.DataFrame | Mapping[str, Any],
    *,
    initial_C: float | Literal["steady"] | None = None,
    step_s: float | None = None,
) -> xr.Dataset:
    """Runs a unit's transient model, as `pipeline: simulate` does.

    Parameters
    ----------
    model
        The file that `irpipe.fit` wrote.
    inputs
        A file, a DataFrame, or a mapping of columns in which a number stands for every row.
        A log has ``time_s``, ``cold_in_C``, ``hot_in_C`` and ``flow_lpm``. A table of draws has
        ``start_s`` and ``duration_s`` in place of ``time_s``. Either may have ``hot_flow_lpm`` and
        ``room_C``, and a log may have measured outlets to compare with.
    initial_C
        The unit's temperature at the start, in degrees C, or ``"steady"``. By default it is the
        first cold outlet, or else the room's.
    step_s
        Averages a log over steps of this many seconds, and 0 keeps every row. By default a log is
        averaged, with a warning, only if its rows times the model's sets pass two million.

    Returns
    -------
    xarray.Dataset
        For a log, over ``time``: ``cold_out_predicted_C``, ``hot_out_predicted_C``, ``flow_kW``,
        ``drain_kW``, ``recovered_kJ``, and each set's ``water_C``, ``metal_C`` and ``film_C``.
        For draws: ``draw_recovered_kJ`` and ``draw_steady_kJ`` over ``draw``, and the totals
        ``recovered_kWh`` and ``steady_kWh``. Each has a 95 % ``_uncertainty``.

    Examples
    --------
    >>> showers = {"start_s": [0, 900], "duration_s": 300, "flow_lpm": 9.5}
    >>> showers |= {"cold_in_C": 10, "hot_in_C": 38, "room_C": 20}
    >>> irpipe.simulate("unit.yaml", showers).recovered_kWh  # doctest: +SKIP
    """
    model = expanded(model).absolute()
    fluid = read_model(model).fluid.model_dump(exclude_none=True)
    # By way of a session, so that a table in memory is checked just as a file is.
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, model.stem)
        folder.mkdir()
        if isinstance(inputs, str | PathLike):
            log = expanded(inputs).absolute()
        else:
            _table(inputs).to_csv(log := folder / "inputs.csv", index=False)
        source = {"path": str(log), "step_s": None if step_s is None else float(step_s)}
        settings = {"pipeline": "simulate", "model": str(model), "log": source}
        start = initial_C if isinstance(initial_C, str | None) else float(initial_C)
        text = yaml.safe_dump({**settings, "fluid": fluid or None, "initial_C": start})
        (session := folder / "session.yaml").write_text(text, encoding="utf-8")

        def as_given(message: str) -> str:
            message = message.replace(str(folder / "inputs.csv"), "inputs (as CSV)")
            return message.replace(str(session), "simulate").replace("log.step_s", "step_s")

        try:
            job, stages = plan(session, None, None, compute_in_place)
            data = run_stages(stages, job)
        except InputError as error:
            raise InputError(as_given(str(error))) from None
        job.warnings = list(map(as_given, job.warnings))
        for sentence in job.warnings:
            warnings.warn(sentence, IrpipeWarning, stacklevel=2)
        return described(data, job, stages)


def _table(inputs: pd.DataFrame | Mapping[str, Any]) -> pd.DataFrame:
    if isinstance(inputs, pd.DataFrame):
        index = inputs.index
        is_time = index.name is not None or isinstance(index, pd.DatetimeIndex)
        name = index.name or "timestamp"
        return inputs.reset_index(names=name) if is_time and name not in inputs else inputs
    try:
        columns = {name: inputs[name] for name in [*getattr(inputs, "coords", ()), *inputs]}
        return pd.DataFrame(columns, index=None if any(map(np.ndim, columns.values())) else [0])
    except (ValueError, TypeError) as error:
        raise InputError(f"simulate: inputs should be columns of one length ({error}).") from error
