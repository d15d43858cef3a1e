"""Runs one session through its pipeline, and writes its results."""

import warnings
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from irpipe.engine.job import Job
from irpipe.engine.pipeline import Pipeline, load_pipeline, prepare, run_stages
from irpipe.engine.progress import Progress
from irpipe.engine.provenance import described, inputs_digest, recipe_digest
from irpipe.engine.scheduling import Compute, scheduled
from irpipe.errors import InputError, IrpipeWarning
from irpipe.results.netcdf import without_cubes
from irpipe.results.publish import check_writable, publish, read_manifest, restore
from irpipe.results.tables import result_files
from irpipe.settings.session import open_session

_REPORT = "report.html"
_EVIDENCE_PREFIX = "irpipe-failed-"


def run(
    session: str | PathLike[str],
    *,
    frames: Any = None,
    pipeline: str | None = None,
    pipelines: str | PathLike[str] | None = None,
    out: str | PathLike[str] | None = None,
    until: str | None = None,
    report: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    chunk_frames: int | None = None,
) -> xr.Dataset:
    """Runs a session and returns its results.

    Parameters
    ----------
    session
        A folder that holds session.yaml, or a YAML file of any name.
    frames
        A cube that you already have, in place of the session's files: a numpy, dask or xarray
        array of (time, y, x) in degrees C. Its `time` coordinate and `units` attribute are used if
        it has them, and the keys under `frames` in session.yaml apply as they do to a file.
    pipeline
        Overrides the one in session.yaml.
    pipelines
        A YAML file of your own pipelines.
    out
        The folder for the result files. Without it, nothing is written.
    until
        Stops after the stage of this name, and leaves the cubes `exported_C` and
        `temperature_C` lazy.
    report
        Whether the result files include report.html.
    workers
        Threads that read the frames. By default dask's current client does, or every core.
    scheduler
        The address of a dask.distributed scheduler to read them on.
    chunk_frames
        Frames in one task. Neither this nor the workers change the results.

    Returns
    -------
    xarray.Dataset
        Each variable has `units` and `long_name`, and is NaN where it could not be measured.
        The default pipeline gives, over `time` and `coil_set`, `surface_C`, `water_C` and
        `set_total_kW`; over `time`, `flow_kW`, `storage_kW` and `total_kW`; over `time` and
        `position`, `centreline_C`; and single figures such as `q_steady_kW`, `t63_s`,
        `effectiveness` and `biot_max`. `attrs` has the list of `warnings`, and the `checks` and
        `assumptions` as JSON.

    Raises
    ------
    InputError
        For bad input, with the file and the cause.

    Warns
    -----
    IrpipeWarning
        Once for each of `attrs["warnings"]`.

    Examples
    --------
    >>> results = irpipe.run("irpipe-demo")  # doctest: +SKIP
    >>> results["surface_C"].sel(coil_set=4).plot()  # doctest: +SKIP
    """
    if until is not None and out is not None:
        raise InputError("a run that stops early has no results to write. Give until= or out=.")
    if chunk_frames is not None and chunk_frames < 1:
        raise InputError(f"chunk_frames is {chunk_frames}, but should be 1 or more.")
    if out is not None:
        restore(Path(out).expanduser())
    with scheduled(Progress(), workers, scheduler) as compute:
        job, stages = plan(session, pipeline, Path(pipelines) if pipelines else None, compute)
        job.chunk_frames, job.frames = chunk_frames, frames
        if out is not None:
            results = run_to_folder(job, stages, Path(out).expanduser(), report, Progress())
        elif until is not None:
            stages = stages.until(until)
            results = described(run_stages(stages, job), job, stages)
        else:
            results = described(without_cubes(run_stages(stages, job)), job, stages)
    for sentence in results.attrs["warnings"]:
        warnings.warn(sentence, IrpipeWarning, stacklevel=2)
    return results


def plan(
    session: str | PathLike[str], pipeline: str | None, pipelines: Path | None, compute: Compute
) -> tuple[Job, Pipeline]:
    opened = open_session(session)
    asked_in = "--pipeline" if pipeline else str(opened.file)
    stages = load_pipeline(pipeline or opened.settings.pipeline, asked_in, pipelines)
    return Job(opened, compute), stages


def is_up_to_date(job: Job, pipeline: Pipeline, out: Path, report: bool) -> bool:
    """Whether the folder holds, whole, the results of these inputs, settings and software."""
    manifest = read_manifest(out)
    if not manifest or (report and _REPORT not in manifest["files"]):
        return False
    for name, size in manifest["files"].items():
        if not (out / name).is_file() or (out / name).stat().st_size != size:
            return False
    record = _record(job, pipeline)
    same_late = manifest.get("late_digest") == inputs_digest(manifest.get("late_inputs", ()))
    return same_late and all(manifest.get(key) == value for key, value in record.items())


def run_to_folder(
    job: Job, pipeline: Pipeline, out: Path, report: bool, progress: Progress
) -> xr.Dataset:
    check_writable(out)
    # Taken before the frames are read, so that a file edited meanwhile makes the run stale.
    record = _record(job, pipeline)
    early = len(job.inputs)
    try:
        data = run_stages(pipeline, job, lambda name: progress.note(f"{job.session.name}: {name}"))
    except InputError as error:
        raise InputError(f"{error}{_leave_evidence(job, out)}") from error
    results = described(without_cubes(data), job, pipeline)

    progress.note(f"{job.session.name}: writing")
    files = result_files(results)
    if report:
        from irpipe.report.page import results_page

        files[_REPORT] = results_page(results, pipeline.charts())
    late = [str(file) for file in job.inputs[early:]]
    record |= {"late_inputs": late, "late_digest": inputs_digest(late)}
    publish(out, files, record)
    for picture in out.glob(f"{_EVIDENCE_PREFIX}*"):
        # One that is open in a viewer does not make the run a failure.
        with suppress(OSError):
            picture.unlink()
    return results


def _record(job: Job, pipeline: Pipeline) -> dict[str, Any]:
    prepare(pipeline, job)
    return {
        "session": str(job.folder.resolve()),
        "recipe_digest": recipe_digest(job, pipeline),
        # Results made from a cube in memory never pass for those of the session's files.
        "inputs_digest": inputs_digest(job.inputs) if job.frames is None else "in memory",
    }


def _leave_evidence(job: Job, out: Path) -> str:
    """Saves the pictures that explain a refusal, and says where."""
    saved = ""
    for name, content in job.evidence.items():
        # The refusal matters more than a picture that could not be saved.
        with suppress(OSError):
            out.mkdir(parents=True, exist_ok=True)
            (out / f"{_EVIDENCE_PREFIX}{name}").write_bytes(content)
            saved += f" Picture: {out / f'{_EVIDENCE_PREFIX}{name}'}"
    return saved
