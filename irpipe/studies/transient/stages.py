"""Runs a unit's transient model: as a stage, or from Python on a table in memory."""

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
from irpipe.stages._shared.log import LOG_KEYS
from irpipe.stages.log.read import averaged_if_long
from irpipe.studies.transient import charts
from irpipe.studies.transient.file import ModelFile, read_model
from irpipe.studies.transient.log import model_log
from irpipe.studies.transient.simulation import over_draws, over_time
from irpipe.thermal.fluids import WATER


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
        "Temperatures": (charts.simulated_outlets, charts.simulated_sets),
        "Heat": (charts.draw_recovery,),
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
