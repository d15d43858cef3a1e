"""Runs a unit's transient model."""

import xarray as xr

from irpipe.engine.job import Job
from irpipe.engine.registry import stage


def _inputs(job: Job) -> None:
    from irpipe.stages.model._inputs import model_log, session_model

    job.once(session_model)
    job.once(model_log)


@stage("simulate", uses=(_inputs,))
def simulate(data: xr.Dataset, job: Job) -> xr.Dataset:
    """Predicts the outlets, heats and temperatures for a log, or the heat of a table's draws."""
    from irpipe.stages.model._inputs import model_log, session_model
    from irpipe.stages.model._results import over_draws, over_time

    logged = job.once(model_log)
    run = over_draws if "draw" in logged.dims else over_time
    return data.merge(run(logged, job, job.once(session_model)))
