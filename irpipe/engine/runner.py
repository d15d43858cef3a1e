"""`irpipe.run`: one session through its pipeline, and its results into a folder."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from irpipe._common.files import expanded, write_safely
from irpipe._common.words import printable
from irpipe.engine.job import Job
from irpipe.engine.pipeline import Pipeline, load_pipeline
from irpipe.engine.progress import Progress
from irpipe.engine.provenance import described, inputs_digest, recipe_digest
from irpipe.engine.run import Run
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
    settings: Mapping[str, Any] | None = None,
    force: bool = False,
) -> xr.Dataset:
    """Runs a session and returns its results.

    The frames are read only once. A later run reuses their measurements, from memory or from the
    results folder, while the frames and the settings that shaped them are unchanged.

    Parameters
    ----------
    session
        A folder that holds session.yaml, or a YAML file of any name.
    frames
        A cube that you already have, in place of the session's files: a numpy, dask or xarray
        array of (time, y, x) in degrees C. Its `time` coordinate and `units` attribute are used if
        it has them, and the keys under `frames` in session.yaml apply as they do to a file.
        A cube from `open_frames` or from an earlier run keeps its clock, even when it is sliced,
        and is never corrected for emissivity twice.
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
    settings
        Settings to lay over session.yaml for this run, such as ``{"fluid": "MEG-30%"}``.
        Mappings are merged key by key, a key may be dotted, and None removes a key.
    force
        Reads every frame, even where earlier measurements could be reused.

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
    if not isinstance(settings, Mapping | None):
        raise InputError(f'settings is {settings!r}, but should be a mapping: {{"fluid": "T66"}}.')
    folder = None if out is None else expanded(out)
    if folder is not None:
        restore(folder)
    with scheduled(Progress(), workers, scheduler) as compute:
        extra = Path(pipelines) if pipelines else None
        job, stages = plan(session, pipeline, extra, compute, (settings or {}).items())
        job.chunk_frames, job.frames = chunk_frames, frames
        if folder is not None:
            check_writable(folder)
            results = run_to_folder(Run(stages, job, folder, force), folder, report, Progress())
        else:
            stages = stages if until is None else stages.until(until)
            data = Run(stages, job, force=force).finish()
            results = described(data if stages.cut_short else without_cubes(data), job, stages)
    for sentence in results.attrs["warnings"]:
        warnings.warn(sentence, IrpipeWarning, stacklevel=2)
    return results


def plan(
    session: str | PathLike[str],
    pipeline: str | None,
    pipelines: Path | None,
    compute: Compute,
    overrides: Iterable[tuple[str, Any]] = (),
) -> tuple[Job, Pipeline]:
    opened = open_session(session, overrides)
    asked_in = "--pipeline" if pipeline else str(opened.file_with("pipeline"))
    stages = load_pipeline(pipeline or opened.settings.pipeline, asked_in, pipelines)
    return Job(opened, compute), stages


def is_up_to_date(run: Run, out: Path, report: bool) -> bool:
    """Whether the folder holds, whole, the results of these inputs, settings and software."""
    manifest = read_manifest(out)
    if not manifest or (report and _REPORT not in manifest["files"]):
        return False
    for name, size in manifest["files"].items():
        if not (out / name).is_file() or (out / name).stat().st_size != size:
            return False
    if manifest.get("has_failed_reads") or run.job.has_failed_reads:
        return False
    same_late = manifest.get("late_digest") == inputs_digest(manifest.get("late_inputs", ()))
    return same_late and all(manifest.get(key) == value for key, value in _record(run).items())


def run_to_folder(run: Run, out: Path, report: bool, progress: Progress) -> xr.Dataset:
    job, pipeline = run.job, run.pipeline
    # Taken before the frames are read, so that a file edited meanwhile makes the run stale.
    record = _record(run)
    early = len(job.inputs)
    try:
        data = run.finish(lambda name: progress.note(f"{job.session.name}: {name}"))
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
    record |= {"folder": str(out.resolve()), "has_failed_reads": job.has_failed_reads}
    displaced = _displaced(job, out)
    publish(out, files, record)
    run.save_measurements(out)
    for picture in out.glob(f"{_EVIDENCE_PREFIX}*"):
        # One that is open in a viewer does not make the run a failure.
        with suppress(OSError):
            picture.unlink()
    # This is about the folder and not about the numbers, so the files do not keep it.
    return results.assign_attrs(warnings=results.attrs["warnings"] + displaced)


def _record(run: Run) -> dict[str, Any]:
    job = run.job
    return {
        "session": str(job.folder.resolve()),
        "recipe_digest": recipe_digest(job, run.pipeline),
        # Results made from a cube in memory never pass for those of the session's files.
        "inputs_digest": inputs_digest(job.inputs) if job.frames is None else "in memory",
        "frames_digest": run.frame_files and run.frame_files.digest,
    }


def _displaced(job: Job, out: Path) -> list[str]:
    """A warning if the results in the folder, which are about to go, are another session's."""
    manifest, home, folder = read_manifest(out), job.folder.resolve(), out.resolve()
    # A session that was moved or copied has brought its own results along.
    came_along = folder.is_relative_to(home) and manifest.get("folder") != str(folder)
    if manifest.get("session", str(home)) == str(home) or came_along:
        return []
    return [
        printable(
            f"{out} held the results of another session, {manifest['session']}, and they have "
            "been replaced. To keep both, give each session its own folder for results."
        )
    ]


def _leave_evidence(job: Job, out: Path) -> str:
    """Saves the pictures that explain a refusal, and says where."""
    saved = ""
    for name, content in job.evidence.items():
        # The refusal matters more than a picture that could not be saved.
        with suppress(OSError):
            out.mkdir(parents=True, exist_ok=True)
            write_safely(out / f"{_EVIDENCE_PREFIX}{name}", content)
            saved += f" Picture: {out / f'{_EVIDENCE_PREFIX}{name}'}"
    return saved
