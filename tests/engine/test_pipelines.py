"""Pipelines and stages of the user's own."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import dask
import numpy as np
import pytest
from command_line import tiny_session
from numpy.testing import assert_allclose

import irpipe
from irpipe.engine.pipeline import load_pipeline
from irpipe.engine.progress import Progress
from irpipe.engine.reduction import sample_frames
from irpipe.engine.runner import plan
from irpipe.engine.scheduling import scheduled


@irpipe.stage("warm_up", needs=["temperature_C"])
def warm_up(data, job, *, by_K: float):
    job.warn("Warmed up.")
    return data.assign(temperature_C=data["temperature_C"] + by_K)


def run_with(folder, stages, **options):
    (folder / "mine.yaml").write_text(f"mine: {stages}")
    session = tiny_session(folder / "s")
    return irpipe.run(session, pipeline="mine", pipelines=folder / "mine.yaml", **options)


def test_later_stages_see_the_cube_that_a_users_stage_made(tmp_path):
    stages = "[load, warm_up: {by_K: 2}, emissivity, register, centreline, average]"
    with pytest.warns(irpipe.IrpipeWarning, match="Warmed up"):
        results = run_with(tmp_path, stages)
    assert_allclose(results["surface_C"].values.ravel(), [22, 23, 24, 25])
    assert results.attrs["warnings"] == ["Warmed up."]


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ("[load, emisivity]", "unknown stage 'emisivity'. Did you mean 'emissivity'"),
        ("[os.system]", "unknown stage"),
        ("[warm_up: {by_K: 2}]", "needs temperature_C.*Put .*'load'"),
        ("[load, warm_up: {by_K: 2, bye: 1}]", "unknown option 'bye'"),
        ("[load, warm_up: {by_K: much}]", "by_K is 'much'"),
        ("[load, warm_up]", "'by_K' is missing"),
        ("load", "list of stages"),
    ],
)
def test_a_wrong_pipeline_is_refused(tmp_path, stages, message):
    with pytest.raises(irpipe.InputError, match=rf"mine\.yaml.*{message}"):
        run_with(tmp_path, stages)


def test_a_built_in_stage_cannot_be_replaced():
    with pytest.raises(ValueError, match="has a stage named 'load'"):
        irpipe.stage("load")(lambda data, job: data)


def test_until_leaves_the_cubes_lazy_and_writes_nothing(tmp_path):
    def refuse(*arguments, **options):
        raise AssertionError("computed")

    session = tiny_session(tmp_path)
    with dask.config.set(scheduler=refuse):
        partial = irpipe.run(session, until="emissivity")
    assert partial["temperature_C"].dims == ("time", "y", "x")
    assert np.array_equal(partial["temperature_C"][:, 0, 0], [20, 21, 22, 23])
    irpipe.run(session)
    assert not (session / "results").exists()


def backwards(tasks, label, keep):
    for index in reversed(range(len(tasks))):
        keep(index, tasks[index]())


@pytest.mark.parametrize("scheduler", ["threads", "synchronous", backwards])
def test_chunks_keep_their_places_in_whatever_order_they_finish(tmp_path, scheduler):
    session = tiny_session(tmp_path)
    data = irpipe.run(session, until="emissivity")
    named = isinstance(scheduler, str)
    with dask.config.set(scheduler=scheduler if named else None), scheduled(Progress()) as compute:
        job, _ = plan(session, None, None, compute if named else scheduler)
        job.chunk_frames = 3
        frames = sample_frames(data, job, [3, 0, 1, 2])
    assert frames[:, 0, 0].tolist() == [23, 20, 21, 22]


def test_a_users_own_pool_may_be_of_processes(tmp_path):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool, dask.config.set(pool=pool):
        results = irpipe.run(tiny_session(tmp_path))
    assert_allclose(results["surface_C"].values.ravel(), [20, 21, 22, 23])


def test_only_a_balance_needs_an_roi_for_every_set(tmp_path):
    session = tiny_session(tmp_path)
    with (session / "session.yaml").open("a") as file:
        file.write("exchanger: R4-36\n")
    (session / "log.csv").write_text("time_s,Tci,Tco,LPM\n1,20,20,9\n2,19,20,9\n3,18,20,9\n")
    assert irpipe.run(session).sizes["coil_set"] == 1
    with pytest.raises(irpipe.InputError, match="rois lists 1, but the exchanger has 14"):
        irpipe.run(session, pipeline="thermography")


def test_the_method_that_gives_a_missing_variable_is_named(tmp_path):
    stages = "load, register, centreline, log, average, water, balance: {method: published}"
    (tmp_path / "own.yaml").write_text(f"own: [{stages}, diagnosis]")
    with pytest.raises(irpipe.InputError, match=r"Put `balance: \{method: full\}` before"):
        load_pipeline("own", "the test", tmp_path / "own.yaml")
