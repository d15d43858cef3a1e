"""`surface_C` with automatic ROIs. benchmarks/scenes.py does the same for hundreds of scenes."""

import pytest
from other_camera import Rig
from published_runs import RUNS, published_run
from scene_trials import random_trial, trial

from irpipe.demo.session import times_around


@pytest.mark.parametrize("name", RUNS)
def test_every_published_run_through_the_other_camera(name):
    run = published_run(name)
    rig = Rig(
        sets=run.sets,
        shape=(90, 320),
        middle=158.2 + 44.6j,
        pitch_px=12.0 if run.sets == 24 else 18.3,
        thickness_px=20.0 if run.sets == 24 else 30.0,
        stepped=RUNS.index(name) % 2 == 1,
    )
    outcome = trial(rig, run, times_around(run.instants_s, 2, 0.75))
    assert outcome.within_tolerance, outcome
    assert not outcome.warnings


@pytest.mark.parametrize(
    ("renderer", "seed"),
    [("demo", 11), ("demo", 27), ("demo", 49), ("demo", 30051), ("other", 6), ("other", 26)],
)
@pytest.mark.slow
def test_random_scenes_that_went_wrong(renderer, seed):
    outcome = random_trial(renderer, seed)
    assert outcome.within_tolerance, outcome


@pytest.mark.parametrize(("renderer", "seed"), [("other", 30053), ("demo", 30081)])
@pytest.mark.slow
def test_a_pattern_that_aliases_or_slips_is_still_counted_right(renderer, seed):
    assert random_trial(renderer, seed).misplaced_sets < 0.1


@pytest.mark.parametrize(("renderer", "seed"), [("demo", 30159), ("other", 30147)])
def test_an_end_that_only_a_lesser_cue_places(renderer, seed):
    assert random_trial(renderer, seed, mishaps=False).misplaced_sets < 0.1


@pytest.mark.slow
def test_a_coil_that_hardly_shows_yet_is_not_lost():
    assert not random_trial("other", 30133, mishaps=False).warnings
