"""Covered sets are left out, the rest are kept, and a start-up covers nothing.

Single frames are held to 0.15 K, which is what is asked of a mean of six.
"""

from dataclasses import replace

import numpy as np
import pytest
from in_memory import RUN, START_UP_S, film, read_scene, small_scene, worst_error

from irpipe.demo.render import render
from irpipe.demo.scene import Person, Thing
from irpipe.demo.session import times_around
from irpipe.imaging.screening import Quality


def clear_of(scene, person, times_s):
    """(frame, set): the sets whose middles are well away from the person."""
    x, _ = scene.to_pixels(np.arange(14) + 0.5)
    middles = np.array([person.x_px(time, scene.width) or np.inf for time in times_s])
    return np.abs(x - middles[:, None]) > person.width_px / 2 + 2.5 * scene.px_per_set


@pytest.mark.parametrize(
    "person",
    [
        Person(15.0),
        Person(0.8, temperature_C=25),
        Person(15.0, temperature_C=21.8),
        Person(15.0, temperature_C=17, leftwards=True),
        Person(20.0, crossing_s=10, temperature_C=20.5),
        # For most of the recording, and so in most of the sampled frames.
        Person(6.0, pause_s=20, pause_at=0.35),
        Person(10.0, pause_s=15, pause_at=0.3, temperature_C=21.8),
        Person(-5.0, pause_s=12, pause_at=0.6),
        Person(22.0, pause_s=60, pause_at=0.3),
        Person(-5.0, pause_s=60, pause_at=0.5),
    ],
)
def test_only_the_covered_sets_are_left_out(person):
    scene = small_scene(people=(person,))
    results = read_scene(scene)
    assert worst_error(results) < 0.15
    kept = np.isfinite(results["frame_surface_C"].values)
    assert kept[clear_of(scene, person, START_UP_S)].mean() > 0.99
    assert (results["frame_quality"] == np.where(kept.all(axis=1), 0, Quality.OBSTRUCTED)).all()
    [warning] = results.warnings
    assert "obstructed" in warning
    assert np.abs(results["offset_x_px"]).max() < 0.25


@pytest.mark.parametrize("temperature_C", [31.0, 21.8])
def test_someone_who_hides_all_of_an_upright_coil(temperature_C):
    person = Person(14.0, temperature_C=temperature_C, width_px=80, pause_s=4)
    results = read_scene(small_scene(angle_deg=88, people=(person,)))
    assert worst_error(results) < 0.15
    assert np.isnan(results["frame_surface_C"][(START_UP_S > 16) & (START_UP_S < 19)]).all()
    assert np.isfinite(results["frame_surface_C"][np.abs(START_UP_S - 17.5) > 3.5]).all()
    [warning] = results.warnings
    assert "obstructed" in warning


@pytest.mark.parametrize("temperature_C", [30.0, 21.8])
def test_someone_who_is_there_for_the_whole_of_a_short_burst_of_frames(temperature_C):
    person = Person(45.0, temperature_C=temperature_C, pause_s=10, pause_at=0.35)
    times = times_around(RUN.instants_s)
    results = read_scene(small_scene(people=(person,)), times, log_times_s=RUN.instants_s)
    assert worst_error(results) < 0.15
    assert np.isnan(results["surface_C"]).any(axis=1).values.tolist() == [
        t == 50 for t in RUN.instants_s
    ]
    assert "at 1 log time (50 s)" in results.warnings[1]


def test_something_at_the_rooms_temperature_that_is_there_throughout():
    person = Person(-5.0, pause_s=60, pause_at=0.35, temperature_C=21.8)
    results = read_scene(small_scene(people=(person,)), np.arange(15.0, 45))
    assert worst_error(results) < 0.15
    assert np.isfinite(results["frame_surface_C"][:, -4:]).all()


def test_a_hand_smaller_than_the_coil():
    scene = small_scene()
    frames = film(scene)
    x, y = (round(float(at)) for at in scene.to_pixels(4.5))
    frames[100:130, y - 6 : y + 7, x - 6 : x + 7] = 32
    results = read_scene(scene, frames=frames)
    assert worst_error(results) < 0.15
    assert np.isfinite(results["frame_surface_C"][:, [0, 1, 2, 7, 8, 13]]).all()


def test_something_that_cools_right_beside_the_coil_is_no_obstruction():
    scene = replace(small_scene(), things=(Thing((105.0, 88.0), (14.0, 11.0), -13, grows=True),))
    assert read_scene(scene, np.arange(1.0, 120)).warnings == []


def test_someone_who_passes_beside_the_coil_costs_nothing():
    scene = small_scene()
    frames = film(scene)
    frames[100:130, :25, 60:140] = 32
    assert read_scene(scene, frames=frames).warnings == []


@pytest.mark.parametrize(
    "times",
    [
        np.arange(1.0, 60),
        np.arange(1.0, 200, 5),
        RUN.instants_s,
        np.array([1.0, 200.0]),
        np.array([200.0]),
        0.5 + np.arange(240) / 30,
        np.arange(-40.0, 30),
    ],
)
def test_a_start_up_is_no_obstruction_at_any_frame_rate(times):
    results = read_scene(small_scene(), times)
    assert results.warnings == []
    assert worst_error(results) < 0.15


def test_a_start_up_twice_as_fast_and_back_again_is_no_obstruction():
    scene = small_scene()
    surface_C = RUN.surface_C(30 - 2 * np.abs(START_UP_S - 15))
    frames = render(scene, START_UP_S, surface_C, exported=False)
    results = read_scene(scene, frames=frames)
    assert results.warnings == []
    assert np.abs(results["frame_surface_C"] - surface_C).max() < 0.15


def test_the_camera_recalibrating_is_reported_and_is_no_obstruction():
    scene = small_scene()
    frames = film(scene)
    frames[60:120] += 0.6
    [warning] = read_scene(scene, frames=frames).warnings
    assert "whole picture steps by up to 0.6 K at 10.6 s and 20.6 s" in warning


def test_a_jump_that_nothing_explains_is_reported():
    scene = small_scene()
    surface_C = RUN.surface_C(START_UP_S) - 5 * (START_UP_S > 20)[:, None]
    frames = render(scene, START_UP_S, surface_C, exported=False)
    [warning] = read_scene(scene, frames=frames).warnings
    assert "jumps by up to 5." in warning and "at 20.1 s" in warning
    assert read_scene(scene, frames=frames, tracking={"max_rate_K_s": 500}).warnings == []
