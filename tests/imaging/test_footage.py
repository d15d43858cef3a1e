"""The checks on real recordings, none of a coil, and on rendered tubes that bend.

What really happens in each recording was read from its frames, and the rest is planted.
benchmarks/footage.py does the same for hundreds of variations.
"""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from real_footage import alarms, not_checked, real_footage, rendered_tube, said
from scene_trials import job_with, registered

import irpipe
from irpipe.imaging.screening import Quality


@pytest.fixture
def stave(samples):
    return real_footage(samples, "stave_warming").cropped(40)


def offsets(results):
    return results["offset_x_px"].values + 1j * results["offset_y_px"].values


def auto_verdict(footage, **settings):
    """The refusal, or the warnings if the check failed."""
    job = job_with(**settings)
    try:
        registered(np.ascontiguousarray(footage.frames, np.float32), footage.times_s, job)
    except irpipe.InputError as error:
        return str(error)
    assert job.checks[0].passed is False
    return " ".join(job.warnings)


class TestAutoFindsNoCoil:
    @pytest.fixture(autouse=True)
    def no_picture(self, monkeypatch):
        monkeypatch.setattr("irpipe.report.figure.registration_picture", lambda *given: b"")

    @pytest.mark.parametrize("name", ["stave_warming", "stave_steady"])
    @pytest.mark.parametrize(
        "settings", [{}, {"exchanger": "R4-36"}, {"registration": {"sets": 13}}]
    )
    def test_in_a_plate_with_a_row_of_modules(self, samples, name, settings):
        verdict = auto_verdict(real_footage(samples, name), **settings)
        assert "rois.path" in verdict and "irpipe view" in verdict

    @pytest.mark.parametrize("name", ["bird_feeder", "battery", "leaves", "wires"])
    def test_in_other_things(self, samples, name):
        assert "rois.path" in auto_verdict(real_footage(samples, name), exchanger="R4-36")

    @pytest.mark.parametrize("seed", [0, 1, 2])
    @pytest.mark.parametrize("settings", [{"exchanger": "R4-36"}, {"registration": {"sets": 14}}])
    def test_in_a_plain_tube(self, seed, settings):
        assert "rois.path" in auto_verdict(rendered_tube(seed, 2.0), **settings)


@pytest.mark.parametrize("form", ["path", "ends"])
def test_a_real_pipe_filmed_once_a_minute_is_still_and_clear(stave, form):
    results, job = stave.run(form)
    assert not results["frame_quality"].any() and not offsets(results).any()
    assert "The camera was still" in said(job)
    assert not job.warnings and not_checked(job) <= {"Registration"}


@pytest.mark.parametrize(
    ("name", "history", "interval_s", "shrunk"),
    [
        ("stave_steady", "warming", 0.1, 1),
        ("stave_warming", "switched on late", 60.0, 1),
        ("stave_warming", "cooling", 1.0, 3),
        ("stave_steady", "a pulse", 60.0, 2),
        ("disc", "warming", 1.0, 1),
        ("sunflower", "steady", 60.0, 2),
    ],
)
def test_steep_slow_and_small_scenes_raise_no_alarm(samples, name, history, interval_s, shrunk):
    footage = real_footage(samples, name).cropped(30).shrunk(shrunk).filmed(history, interval_s)
    results, job = footage.with_noise(np.random.default_rng(0)).run()
    assert not alarms(job) and not results["frame_quality"].any()


@pytest.mark.parametrize("name", ["battery", "bird_feeder"])
def test_what_cannot_be_told_is_not_checked(samples, name):
    # A cell of 11 x 11 pixels, and two frames of a faint feeder with a bird moving beside it.
    results, job = real_footage(samples, name).run()
    assert not_checked(job) >= {"Camera movement", "Obstruction"}
    assert not alarms(job) and not results["frame_quality"].any()
    assert "was still" not in said(job)


@pytest.mark.parametrize("move", [9, 9j, -6.4 + 6.3j])
def test_a_real_pipe_is_followed_through_a_move_of_9_px(stave, move):
    results, job = stave.shifted(4, move.real, move.imag).run()
    # The planted shift is interpolated linearly, which blurs it.
    assert_allclose(offsets(results), move * (np.arange(8) >= 4), atol=0.25)
    assert_allclose(results["frame_surface_C"], stave.run()[0]["frame_surface_C"], atol=0.1)
    assert "moved by 9.0 px, and was followed" in said(job)


def test_a_camera_that_really_moved_is_noticed(samples):
    room = real_footage(samples, "frozen_room")
    _, job = room.run()
    assert "was still" not in said(job)
    assert {"bumped", "picture moves"} & set(alarms(job))


def test_a_move_that_cannot_be_followed_fails_its_check(samples):
    # The path lies on the blank backdrop, and the feeder is too far off for the tracker's tiles.
    beside = replace(real_footage(samples, "bird_feeder"), points=np.array([[350, 40], [350, 150]]))
    footage = beside.cropped(90).filmed("steady", 1.0).shifted(4, 9, 0)
    _, job = footage.with_noise(np.random.default_rng(0)).run()
    [check] = [check for check in job.checks if check.name == "Camera movement"]
    assert check.passed is False
    assert "moves by about 9 px" in job.warnings[0]


def assert_only_the_cover_is_left_out(footage, temperature_C, during=(4, 5)):
    results, _ = footage.obstructed(list(during), 0.4, 30, temperature_C).run()
    surface_C, clear_C = results["frame_surface_C"], footage.run()[0]["frame_surface_C"]
    assert np.flatnonzero(results["frame_quality"] == Quality.OBSTRUCTED).tolist() == list(during)
    # The covered frames are in the sample too, and move the traced path a little.
    assert np.abs(surface_C - clear_C).max() < 0.15
    assert np.isfinite(surface_C[list(during)]).mean() > 0.45


@pytest.mark.parametrize("temperature_C", [21, 33])
def test_something_in_front_of_a_real_pipe(stave, temperature_C):
    assert_only_the_cover_is_left_out(stave, temperature_C)


@pytest.mark.parametrize(("seed", "cover_C", "during"), [(1, 10, (14, 15)), (29202, 33, (3, 4))])
def test_something_in_front_of_a_tube_with_a_front_in_it(seed, cover_C, during):
    # In the second, it is within 2 K of the tube.
    assert_only_the_cover_is_left_out(rendered_tube(seed, 60.0), cover_C, during)


@pytest.mark.parametrize(("seed", "interval_s"), [(580783, 2.0), (131802, 0.2), (533429, 60.0)])
def test_a_steep_front_that_passes_a_mark_or_the_end_is_no_obstruction(seed, interval_s):
    assert not alarms(rendered_tube(seed, interval_s).run()[1])


def test_a_cover_that_only_grazes_the_next_leg():
    tube = rendered_tube(689531, 2.0)
    gap_px = np.linalg.norm(tube.points[1] - tube.points[3])
    results, _ = tube.obstructed([12, 13], 0.5, gap_px + 2, 10).run()
    assert np.abs(results["frame_surface_C"] - tube.run()[0]["frame_surface_C"]).max() < 0.15


def test_a_fading_leg_that_matches_the_other_is_no_move():
    assert "picture moves" not in said(rendered_tube(98506, 0.2).run()[1])


def test_a_serpentine_is_followed():
    results, _ = rendered_tube(2, 2.0).shifted(12, 5.4, -7.2).run()
    assert_allclose(offsets(results)[-1], 5.4 - 7.2j, atol=0.25)


def test_the_settings_overrule_what_counts_as_an_obstruction():
    covered = rendered_tube(1, 60.0).obstructed([14, 15], 0.4, 30, 10)
    results, job = covered.run(tracking={"follow": True, "obstruction": False})
    assert not results["frame_quality"].any() and "Obstruction" in not_checked(job)
    results, _ = covered.run(tracking={"follow": True, "min_edge_K": 80})
    assert not results["frame_quality"].any()
