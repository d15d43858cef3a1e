"""Following the camera. The truth is the renderer's own geometry.

Single frames are held to 0.15 K, which is what is asked of a mean of six.
"""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from in_memory import (
    RUN,
    START_UP_S,
    film,
    read_frames,
    read_scene,
    sample_indices,
    small_scene,
    true_centreline,
    worst_error,
)
from numpy.testing import assert_allclose

from irpipe.demo.render import render
from irpipe.demo.scene import Look, Move, Person, Thing
from irpipe.imaging.centreline import of_pixels
from irpipe.imaging.sampler import following_reader
from irpipe.imaging.screening import Quality

BARE = Look(
    ripple_depth=0, ripple_K=0, mark_contrast=0, insulation_sets=(0, 0), pipes=(0, 0), backdrop_K=0
)


def offset_errors(scene, results, anchor_s):
    """How far the reported place of the coil's middle is from the true one, in pixels."""
    true = [complex(*scene.to_pixels(7, 0, time)) for time in results["frame_time_s"].values]
    found = results["offset_x_px"].values + 1j * results["offset_y_px"].values
    return np.abs(found - np.array(true) + complex(*scene.to_pixels(7, 0, anchor_s)))


@pytest.mark.parametrize("look", [Look(), BARE, Look(stepped=1, backdrop_K=0.6), Look(noise_K=0)])
def test_a_still_camera_does_not_appear_to_move(look):
    results = read_scene(small_scene(look))
    assert not results["offset_x_px"].any() and not results["offset_y_px"].any()
    assert results.warnings == []
    assert worst_error(results) < 0.15


@pytest.mark.parametrize(
    ("look", "angle_deg", "bump"),
    [
        (Look(), 2, Move(12.0, 2.4, -1.7)),
        (Look(), 2, Move(12.0, -11.0, 34.0, turn_deg=1.5)),
        # Along the coil by exactly one set, so that edges, ripple and marks all still match.
        (Look(), 0, Move(12.0, 13.3, 0.0)),
        (BARE, 180, Move(12.0, 7.3, 4.6)),
        (Look(), 265, Move(9.0, -5.5, 8.2, turn_deg=-0.7)),
    ],
)
def test_a_bump_is_followed_and_reported(look, angle_deg, bump):
    scene = small_scene(look, angle_deg, moves=(bump,))
    results = read_scene(scene)
    # A quarter of a pixel costs 0.02 K. In the first seconds the coil is too faint for that.
    assert offset_errors(scene, results, START_UP_S[-1])[START_UP_S > 8].max() < 0.25
    assert_allclose(results["offset_turn_deg"][48], -bump.turn_deg, atol=0.15)
    assert worst_error(results) < 0.15
    assert np.isfinite(results["frame_surface_C"][START_UP_S > 3]).all()
    assert f"bumped between {bump.time_s - 0.1:.1f} and" in results.warnings[0]


def test_an_invisible_coil_is_not_found_in_something_else():
    bar = Thing((125.0, 100.0), (400.0, 8.0), excess_K=6)
    scene = replace(small_scene(BARE, angle_deg=0), things=(bar,))
    surface_C = np.where((START_UP_S < 8)[:, None], BARE.room_C, RUN.surface_C(START_UP_S - 8))
    results = read_scene(scene, frames=render(scene, START_UP_S, surface_C, exported=False))
    assert not results["offset_y_px"].any()
    assert results.warnings == []


def test_a_line_from_before_the_coil_shows_is_carried_across_a_bump():
    scene = small_scene(moves=(Move(15.0, 6.2, -9.1),))
    results = read_scene(scene, anchor=0)
    assert offset_errors(scene, results, 0).max() < 0.25
    assert worst_error(results) < 0.15


def test_drift_is_followed_and_is_no_bump():
    times = np.arange(1.0, 200, 2)
    scene = small_scene(moves=(Move(0, 5.0, -3.0, turn_deg=0.4, duration_s=200),))
    results = read_scene(scene, times)
    assert offset_errors(scene, results, times[-1])[times > 6].max() < 0.25
    assert worst_error(results) < 0.15
    assert results.warnings == []


def test_a_knock_that_springs_back_between_two_sampled_frames():
    scene = small_scene(moves=(Move(27.0, 9.0, 5.0), Move(28.5, -9.0, -5.0)))
    assert not np.isin(sample_indices(180), np.arange(158, 169)).any()
    results = read_scene(scene)
    assert worst_error(results) < 0.15
    assert (results["frame_quality"] == Quality.GOOD).all()
    assert "bumped 2 times" in results.warnings[0]


def test_a_bump_behind_a_passer_by():
    scene = small_scene(moves=(Move(16.5, 4.0, 3.0),), people=(Person(15.0),))
    assert worst_error(read_scene(scene)) < 0.15


def test_a_coil_knocked_out_of_view_leaves_a_gap():
    results = read_scene(small_scene(moves=(Move(22.0, 0, 120.0),)), anchor=10)
    after = START_UP_S > 22
    assert np.isnan(results["frame_surface_C"][after]).all()
    assert np.isnan(results["offset_y_px"][after]).all()
    assert (results["frame_quality"] == np.where(after, Quality.LOST, Quality.GOOD)).all()
    [warning] = results.warnings
    assert "lost in 51 frames" in warning


def test_sets_knocked_out_of_the_picture_leave_a_gap():
    results = read_scene(small_scene(moves=(Move(20.0, 45.0, 0),)), anchor=10)
    assert np.isnan(results["frame_surface_C"][-1]).values.tolist() == [False] * 13 + [True]
    assert worst_error(results) < 0.15
    assert any("set 14 have no value or lie outside" in warning for warning in results.warnings)


def test_following_can_be_turned_off():
    scene = small_scene(moves=(Move(12.0, 5.0, 0),))
    results = read_scene(scene, tracking={"follow": False})
    assert not results["offset_x_px"].any()
    # Five pixels of a slope of about 0.04 K a pixel.
    assert worst_error(results) > 0.2


def test_listed_pixels_follow_the_camera_only_when_asked():
    scene = small_scene(angle_deg=0, moves=(Move(20.0, 4.0, 21.0),))
    frames = film(scene)
    x, y = scene.to_pixels(np.arange(14) + 0.5)
    spans = [
        (round(row), round(at) - 3, round(at) + 3, False) for at, row in zip(x, y, strict=True)
    ]
    line = replace(of_pixels(spans, frame_index=sample_indices(180)[10]), is_coil=True)

    def plain_numpy(down, right):
        return [frames[-1, r + down, a + right : b + right + 1].mean() for r, a, b, _ in spans]

    literal = read_frames(frames, START_UP_S, line)
    followed = read_frames(frames, START_UP_S, line, tracking={"follow": True})
    assert_allclose(literal["surface_C"][-1], plain_numpy(0, 0), atol=1e-5)
    # A tenth of a pixel, on the ripple and the slope.
    assert_allclose(followed["surface_C"][-1], plain_numpy(21, 4), atol=0.02)


def test_results_do_not_depend_on_the_chunk_size():
    times = np.arange(1.0, 40, 0.5)
    scene = small_scene(
        moves=(Move(12.0, 6.0, -4.0), Move(0, 2.0, 1.0, duration_s=40)),
        people=(Person(20.0),),
        freezes=((30.0, 33.0),),
    )
    frames = film(scene, times)
    whole = read_scene(scene, times, frames=frames, chunk_frames=100)
    for size in (1, 7):
        xr.testing.assert_identical(
            read_scene(scene, times, frames=frames, chunk_frames=size), whole
        )


def test_the_reader_travels_small_and_reads_the_same():
    scene = small_scene()
    frames = film(scene, np.arange(2.0, 34, 2))
    reader = following_reader([true_centreline(scene)], frames, 15, 0.05)
    sent = pickle.dumps(reader)
    assert len(sent) < frames[0].nbytes
    here, there = (r(frames.copy(), np.asarray) for r in (reader, pickle.loads(sent)))
    assert np.array_equal(here.surface, there.surface)
