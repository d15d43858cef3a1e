"""Takes a job through a pipeline's stages, reusing saved measurements where they still hold."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import xarray as xr

from irpipe._common.words import listed
from irpipe.engine import saved
from irpipe.engine.branches import Branches, check_pipeline
from irpipe.engine.job import Job, recording_of
from irpipe.engine.pipeline import Pipeline, Step
from irpipe.engine.provenance import describe_inputs, measuring_digest
from irpipe.engine.recording import FrameFiles
from irpipe.readers.yaml_file import encoding_warnings
from irpipe.results.netcdf import cubes_in
from irpipe.settings.usage import unused_keys

Announce = Callable[[str], None]
# The runner and the report use these keys, whatever the stages are.
_ABOUT_THE_RUN = ("pipeline", "description", "include")


def run_stages(pipeline: Pipeline, job: Job) -> xr.Dataset:
    """The data after the pipeline's last stage."""
    return Run(pipeline, job).finish()


class Run:
    """A job whose inputs are open, so that bad ones have been refused before the long part.

    Saved measurements are looked for in memory, and in ``folder``, which is by default the
    session's own results. With ``force``, none are used.
    """

    def __init__(
        self, pipeline: Pipeline, job: Job, folder: Path | None = None, force: bool = False
    ) -> None:
        self.pipeline, self.job = pipeline, job
        self.frame_files: FrameFiles | None = None
        self._lazy, self._measuring, self._rest = pipeline.parts()
        self._recipe = measuring_digest(job, self._lazy + self._measuring)
        # What each function gave, for the session or for the branch of that name.
        self._opened: dict[tuple[Callable[..., Any], str | None], Any] = {}
        check_pipeline(pipeline, job)
        self._branches = Branches(job)
        self._content: bytes | None = None
        job.reads(job.session.included)
        for file in (job.session.file, *job.session.included):
            for sentence in encoding_warnings(file):
                job.warn(sentence)

        can_reuse = bool(self._measuring) and job.frames is None and not force
        self._saved = self._still_true(folder or job.folder / "results") if can_reuse else None
        if self._saved:
            self.frame_files, job.frame_inputs = self._saved.files, self._saved.inputs
        self._open(self._rest if self._saved else pipeline.steps)
        if (recording_of, None) in self._opened:
            self.frame_files = FrameFiles.now(job.recording.files, job.session)
            job.frame_inputs = describe_inputs(self.frame_files.names, job.folder)

    def finish(self, announce: Announce = lambda name: None) -> xr.Dataset:
        """Runs the stages, and returns the data after the last."""
        data = self._reused(self._saved, announce) if self._saved else self._measured(announce)
        data = self._through(self._rest, data, announce)
        if not self.pipeline.cut_short:
            self._warn_of_unused_keys()
        return data

    def save_measurements(self, folder: Path) -> None:
        if self._content is not None:
            saved.write(self._content, folder)

    def _still_true(self, folder: Path) -> saved.Measurements | None:
        """Measurements of the files that the session has now."""
        session = self.job.session
        for one in saved.candidates(self._recipe, folder):
            now = FrameFiles.now(one.files.names, session)
            if now == one.files:
                return one
            # A file has come or gone beside the frames. Only an index tells whether it is one.
            if now.digest == one.files.digest:
                is_same = list(map(str, self.job.recording.files)) == now.names
                if is_same and not self.job.has_failed_reads:
                    return replace(one, files=now, said=(None, one.said[1]))
        return None

    def _measured(self, announce: Announce) -> xr.Dataset:
        job = self.job
        with job.recorded() as of_cubes:
            data = self._through(self._lazy, xr.Dataset(), announce)
        with job.recorded() as of_measuring:
            data = self._through(self._measuring, data, announce)
        if self._measuring and self.frame_files and job.frames is None and not job.has_failed_reads:
            said, kept = (of_cubes, of_measuring), data.drop_vars(cubes_in(data))
            self._content = saved.remember(
                saved.Measurements(self._recipe, self.frame_files, job.frame_inputs, said, kept)
            )
        return data

    def _reused(self, one: saved.Measurements, announce: Announce) -> xr.Dataset:
        job, data, (of_cubes, of_measuring) = self.job, one.data, one.said
        announce("reusing the saved measurements")
        # The user, or a stage of theirs, may want the cubes, which are never saved.
        is_all_ours = all(step.stage.product for step in self._rest)
        if of_cubes is None or self.pipeline.cut_short or not is_all_ours:
            with job.recorded() as of_cubes:
                self._open(self._lazy)
                lazy = self._through(self._lazy, xr.Dataset(), announce)
            for name in cubes_in(lazy):
                data = data.assign({name: (("frame", "y", "x"), lazy[name].data, lazy[name].attrs)})
        else:
            job.repeat(of_cubes)
        job.repeat(of_measuring)
        self._content = saved.remember(replace(one, said=(of_cubes, of_measuring)))
        return data

    def _open(self, steps: Iterable[Step]) -> None:
        for stage in (step.stage for step in steps):
            for job in self._branches.jobs if stage.per_branch else [self.job]:
                for opener in (*stage.uses, *stage.opens.values()):
                    if (opener, job.branch) not in self._opened:
                        self._opened[opener, job.branch] = opener(job)
            self._branches.report()

    def _through(self, steps: Iterable[Step], data: xr.Dataset, announce: Announce) -> xr.Dataset:
        # Splitting and joining take time, so a branch goes through all the stages that it can.
        is_split = bool(self._branches.names)
        for per_branch, group in groupby(steps, lambda step: is_split and step.stage.per_branch):
            if per_branch:
                data = self._branches.each(data, partial(self._applied, list(group), announce))
            else:
                for step in group:
                    data = self._applied([step], announce, data, self.job)
        return data

    def _applied(
        self, steps: Sequence[Step], announce: Announce, data: xr.Dataset, job: Job
    ) -> xr.Dataset:
        announce(job.branch or steps[0].stage.name)
        for stage, options in ((step.stage, step.options) for step in steps):
            opened = {name: self._opened[each, job.branch] for name, each in stage.opens.items()}
            data = stage.function(data, job, **opened, **options)
            if not isinstance(data, xr.Dataset):
                raise TypeError(f"stage {stage.name!r} must return the xarray Dataset")
        return data

    def _warn_of_unused_keys(self) -> None:
        job, session = self.job, self.job.session
        steps = self._lazy + self._measuring + self._rest
        declared = {key for step in steps for key in step.stage.keys(job.settings)}
        unused = unused_keys(
            job.settings, session.given, {*declared, *_ABOUT_THE_RUN}, job.of_no_use
        )
        sections = {key.partition(".")[0] for key in session.overridden}
        is_set = any(key.partition(".")[0] in sections for key in unused)
        by_place: dict[str, list[str]] = {}
        for key in unused:
            place = "this run's settings" if is_set else session.file_with(key).name
            by_place.setdefault(place, []).append(key)
        for place, keys in by_place.items():
            job.warn(
                f"{listed(keys, len(keys))} in {place} {'has' if len(keys) == 1 else 'have'} "
                f"no effect on this run of the {self.pipeline.name} pipeline."
            )
