"""Runs the heat transfer stages on given surface temperatures, with no frames to render."""

from pathlib import Path

import numpy as np
import xarray as xr
from published_runs import published_run

from irpipe._common.labels import labelled
from irpipe.engine.job import Job
from irpipe.engine.pipeline import load_pipeline
from irpipe.settings import Settings
from irpipe.settings.session import Session


def logged(log):
    """A table with a time_s column, as the log stage would give it."""
    columns = {
        name: labelled("time", np.array(log[name], dtype=float), "1", name)
        for name in log
        if name != "timestamp"
    }
    time = columns.pop("time_s")
    return xr.Dataset(columns, coords={"time": time})


def new_job(exchanger="R4-36", **settings):
    given = Settings.model_validate({"exchanger": exchanger, **settings})
    return Job(Session(Path("session.yaml"), given))


def analyse(log, surface_C, exchanger, pipeline="thermography", until=None, noise_K=0, **settings):
    """The results of the stages after `average`, with the warnings and checks as attributes."""
    job, by_set = new_job(exchanger, **settings), ("time", "coil_set")
    surface_C = np.array(surface_C, dtype=float)
    data = logged(log).assign(
        surface_C=labelled(by_set, surface_C, "degC", "Surface"),
        surface_uncertainty_K=labelled(by_set, np.full(surface_C.shape, noise_K), "K", "Noise"),
    )
    data = data.assign_coords(coil_set=np.arange(1, surface_C.shape[1] + 1))
    return carry_on(data, job, "average", until, pipeline)


def carry_on(data, job, after, until=None, pipeline="thermography"):
    listed = _PIPELINES[pipeline]
    steps = (listed.until(until) if until else listed).steps
    for step in steps[[step.stage.name for step in steps].index(after) + 1 :]:
        opened = {name: opener(job) for name, opener in step.stage.opens.items()}
        data = step.stage.function(data, job, **opened, **step.options)
    return data.assign_attrs(warnings=job.warnings, checks={c.name: c.passed for c in job.checks})


def measured(name, dense=False):
    """(log, surface, exchanger) of a published run: its 12 rows, or a row a second between them."""
    run = published_run(name)
    if not dense:
        return run.table("sensor_log"), run.printed_C.to_numpy().copy(), run.exchanger
    log = run.log()
    surface_C = run.surface_C(log["time_s"].to_numpy())
    surface_C[log["time_s"] > run.printed_C.dropna().index[-1]] = np.nan
    return log, surface_C, run.exchanger


def warned(results, words):
    return any(words in sentence for sentence in results.attrs["warnings"])


_PIPELINES = {name: load_pipeline(name, "a test") for name in ("thermography", "published")}
