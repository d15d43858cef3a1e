"""Runs what is written for one tube on each of a rig's branches, and says each thing once."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from irpipe._common.branches import EACH, branch_names, joined, one_branch
from irpipe._common.labels import labelled
from irpipe._common.notes import Check, Notes
from irpipe._common.words import listed
from irpipe.engine.job import Job, Said
from irpipe.engine.pipeline import Pipeline
from irpipe.rig.build import described_wall

_FIGURE = re.compile(r"[-+]?\d[\d,]*(\.\d+)?(e[-+]?\d+)?")
_MOST_NAMED = 6
# The figures of the summary that follow from those of the branches, and how.
_OF_THE_RIG: dict[str, Callable[..., Any]] = {
    "registration_confidence": np.nanmedian,
    "flaws_found": np.nansum,
    "exposed_area_m2": np.nansum,
    "biot_max": np.nanmax,
    "camera_offset_K": np.nanmean,
    "closure": np.nanmedian,
}


class Branches:
    """A job for each branch, whose settings are those of a single tube.

    A session with one tube has its own job as the only one, and its data pass through untouched.
    """

    def __init__(self, job: Job) -> None:
        self._job, self.names = job, job.settings.branches
        self.jobs = [self.fresh_job(name) for name in self.names] or [job]

    def fresh_job(self, name: str) -> Job:
        session = replace(self._job.session, settings=self._job.settings.of_branch(name))
        return replace(self._job, session=session, branch=name, **vars(Said()))

    def split(self, data: xr.Dataset) -> list[xr.Dataset]:
        """Each branch's data, in the order of ``jobs``."""
        if not self.names:
            return [data]
        data = self._named(data)
        if branch_names(data) != self.names:
            raise self._job.refusal(
                "a stage has dropped or reordered the branches, but the later stages need all "
                "those of rois.paths. Select branches from the results instead."
            )
        return [one_branch(data, name) for name in self.names]

    def each(
        self, data: xr.Dataset, function: Callable[..., xr.Dataset], *arguments: Iterable[Any]
    ) -> xr.Dataset:
        """``function(data, job, ...)`` on every branch, with one item of each of the arguments.

        A branch that is known to have no flow has no balance, and is passed over.
        """
        before = self.split(data)
        after = [
            one if self.names and one.get("flow_share", 1) == 0 else function(one, job, *more)
            for one, job, *more in zip(before, self.jobs, *arguments, strict=True)
        ]
        if not self.names:
            return after[0]
        self.report()
        found = joined(self._named(data), before, after)
        for name, summed in _OF_THE_RIG.items():
            each = found.variables.get(f"{EACH}{name}")
            if each is not None and np.isfinite(each.values).any():
                found[name] = xr.Variable((), summed(each.values), each.attrs)
                found[name].attrs.pop("lacking_in_branches", None)
        return found

    def report(self) -> None:
        """Passes on to the session's job what the branches' have been told since last time."""
        if self.names:
            merge_notes(dict(zip(self.names, self.jobs, strict=True)), self._job)
            for job in self.jobs:
                vars(job).update(vars(Said()))

    def _named(self, data: xr.Dataset) -> xr.Dataset:
        if "branch" in data.coords:
            return data
        return data.assign_coords(branch=labelled("branch", np.array(self.names), "1", "Branch"))


def merge_notes(said: Mapping[str, Notes], notes: Notes) -> None:
    """Says once what differs only in its figures, and names the branches that it concerns."""
    for sentence in _merged({name: one.warnings for name, one in said.items()}):
        notes.warn(sentence)
    for setting in dict.fromkeys(a.setting for one in said.values() for a in one.assumptions):
        stated = {
            name: [a.assumption for a in one.assumptions if a.setting == setting]
            for name, one in said.items()
        }
        for sentence in _merged(stated, {n for n, one in said.items() if one.assumptions}):
            notes.assume(sentence, setting)
    for title in dict.fromkeys(check.name for one in said.values() for check in one.checks):
        checks = {name: c for name, one in said.items() for c in one.checks if c.name == title}
        notes.check(title, *_verdict(checks))
    # A branch that was passed over has said nothing, not even this.
    if useless := [one.of_no_use for one in said.values() if one.of_no_use or one.checks]:
        notes.no_use_for(*set.intersection(*useless))


def _merged(said: Mapping[str, Sequence[str]], everyone: Iterable[str] | None = None) -> list[str]:
    alike: dict[str, dict[str, str]] = {}
    for name, sentences in said.items():
        shapes = [_FIGURE.sub("#", sentence) for sentence in sentences]
        for at, (shape, sentence) in enumerate(zip(shapes, sentences, strict=True)):
            alike.setdefault(f"{shape}{shapes[:at].count(shape)}", {})[name] = sentence
    merged, count = [], len(set(said if everyone is None else everyone))
    for group in alike.values():
        (first, sentence), is_same = next(iter(group.items())), len(set(group.values())) == 1
        if is_same and len(group) == count > 1:
            merged.append(sentence)
        elif is_same:
            merged.append(f"In {_named(group, len(said))}: {sentence}")
        else:
            merged.append(f"In {_named(group, len(said))}, with the figures of {first}: {sentence}")
    return merged


def _named(names: Iterable[str], count: int) -> str:
    names = list(names)
    return f"each of {count} branches" if len(names) == count > 2 else listed(names, _MOST_NAMED)


def _verdict(checks: Mapping[str, Check]) -> tuple[bool | None, str]:
    """A check passes for the rig only if it passes for every branch. The worst are described."""
    worst = next(v for v in (False, None, True) if any(c.passed is v for c in checks.values()))
    details = {name: [c.detail] if c.passed is worst else [] for name, c in checks.items()}
    detail = " ".join(_merged(details)[:_MOST_NAMED])
    passed = sum(check.passed is True for check in checks.values())
    if passed and not worst:
        detail += f" It passes in {passed} of the {len(checks)} branches."
    return worst, detail


def check_pipeline(pipeline: Pipeline, job: Job) -> None:
    """Refuses a pipeline or a wall model that would give every branch the whole flow."""
    if not job.settings.branches:
        return
    has_shares = False
    for stage in (step.stage for step in pipeline.steps if step.stage.product):
        if stage.name == "branches":
            has_shares = True
            if not described_wall(job.settings, "room").allows_branches:
                raise job.refusal(
                    "rois.paths gives several branches, but their shares of the flow cannot be "
                    "found with `exchanger.exchanges_with: "
                    f"{getattr(job.settings.exchanger, 'exchanges_with', '')}`. That needs a tube "
                    "that exchanges with the `room` or has a `heater`. For the profiles alone, use "
                    "`pipeline: surface`."
                )
        elif "water_C" in (*stage.needs, *stage.gives) and not (has_shares and stage.per_branch):
            mend = "Use the thermography pipeline, or `surface` for the profiles alone."
            cause = f"its stage {stage.name!r} has a method that is for a single tube. {mend}"
            if stage.per_branch:
                cause = (
                    "it has no stage that shares the flow among them. In the pipelines file, add "
                    f"the line `- branches` before {stage.name!r}."
                )
            raise job.refusal(
                f"rois.paths gives several branches, which the {pipeline.name} pipeline cannot "
                f"analyse: {cause}"
            )
