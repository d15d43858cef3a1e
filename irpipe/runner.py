"""Runs one session through its pipeline."""

from os import PathLike
from pathlib import Path

import xarray as xr

from irpipe.job import Job
from irpipe.pipeline import load_pipeline, run_stages
from irpipe.session import open_session


def run(
    session: str | PathLike[str],
    *,
    pipeline: str | None = None,
    pipelines: str | PathLike[str] | None = None,
    until: str | None = None,
    chunk_frames: int | None = None,
) -> xr.Dataset:
    opened = open_session(session)
    extra = Path(pipelines) if pipelines else None
    steps = load_pipeline(pipeline or opened.settings.pipeline, str(opened.file), extra)
    job = Job(opened, chunk_frames=chunk_frames)
    data = run_stages(steps.until(until) if until else steps, job)
    return data.assign_attrs(warnings=job.warnings, checks=[vars(c) for c in job.checks])
