"""A stage reads only the variables and the settings that it declares."""

from dataclasses import replace
from fnmatch import fnmatch

import pytest
import xarray as xr
from setting_changes import ENDS, PIPELINES, TUBE, session_for

from irpipe.engine.job import Job
from irpipe.engine.pipeline import load_pipeline
from irpipe.engine.run import Run
from irpipe.settings.base import Section
from irpipe.settings.session import checked_session

PATH = {"path": [ENDS["inlet"], ENDS["outlet"]]}
REGIONS = {"a": {"box": [20, 15, 40, 25], "emissivity": 0.5}}
IN_A_ROOM = {"exchanger": TUBE, "rois": PATH, "regions": REGIONS}


def run_with(wrapped, folder, name, changes):
    """Runs a pipeline with ``wrapped(stage)`` in place of each stage's function."""
    given = session_for(name, folder) | changes
    job = Job(checked_session(folder / "session.yaml", given))
    pipeline = load_pipeline(name, "the test")
    steps = [replace(s, stage=replace(s.stage, function=wrapped(s.stage))) for s in pipeline.steps]
    Run(replace(pipeline, steps=tuple(steps)), job).finish()


@pytest.mark.parametrize(
    ("name", "changes"), [*((name, {}) for name in PIPELINES), ("thermography", IN_A_ROOM)]
)
def test_a_stage_gives_the_same_from_its_declared_variables_alone(tmp_path, name, changes):
    def twice(stage):
        def function(data, job, **options):
            patterns = (*stage.needs, *stage.may_use)
            hidden = [n for n in data.data_vars if not any(fnmatch(n, p) for p in patterns)]
            with job.recorded() as said_of_all:
                whole = stage.function(data, job, **options)
            with job.recorded() as said_of_part:
                part = stage.function(data.drop_vars(hidden), job, **options)
            # Those that it only passed on, perhaps with fewer rows.
            passed_on = [n for n in hidden if n not in part and n in whole]
            assert set(stage.gives) <= set(whole.variables), stage.name
            xr.testing.assert_identical(whole.drop_vars(passed_on), part)
            assert said_of_part == said_of_all, stage.name
            return whole

        return function

    run_with(twice, tmp_path / "session", name, changes)


def places(value, place=""):
    """The dotted place of each section in the settings, by its id."""
    inner = vars(value) if isinstance(value, Section) else value
    found = {id(value): place} if isinstance(value, Section) else {}
    for key, each in inner.items() if isinstance(inner, dict) else ():
        found |= places(each, f"{place}{key}.")
    return found


@pytest.mark.parametrize(
    "changes", [{}, IN_A_ROOM, {"rois": "auto"}, {"rois": PATH | {"snap": False}}]
)
def test_the_stages_whose_work_is_saved_read_only_their_declared_settings(
    tmp_path, monkeypatch, changes
):
    seen = set()

    def watched(stage):
        def function(data, job, **options):
            where, read = places(job.settings), set()

            def noting(section, name):
                if name in type(section).model_fields and id(section) in where:
                    read.add(where[id(section)] + name)
                return object.__getattribute__(section, name)

            with monkeypatch.context() as patch:
                patch.setattr(Section, "__getattribute__", noting, raising=False)
                data = stage.function(data, job, **options)
            if stage.product in ("placement", "measurements"):
                seen.update(read)
                declared = [f"{key}." for key in stage.keys(job.settings)]
                assert not [
                    key
                    for key in read
                    if not any(f"{key}.".startswith(d) or d.startswith(f"{key}.") for d in declared)
                ], stage.name
            return data

        return function

    run_with(watched, tmp_path / "session", "surface", changes)
    assert {"frames.rate_hz", "scale", "tracking.follow"} <= seen
