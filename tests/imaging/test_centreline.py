"""A set's mean from its pixels, and around the bad ones."""

from dataclasses import replace

import numpy as np
import pytest
from in_memory import RUN, film, read_frames, read_scene, small_scene, true_centreline, worst_error
from numpy.testing import assert_allclose

from irpipe.demo.scene import BadPixel, Look, Move
from irpipe.imaging.centreline import Marks, as_places, as_points, between, of_pixels
from irpipe.imaging.pixels import find_bad_pixels
from irpipe.imaging.screening import Quality

TIMES_S = np.arange(1.0, 60, 1.5)
ROWS, COLUMNS = np.indices((90, 200), dtype=np.float32)
LITERALLY = {"tracking": {"follow": False}}


def straight(inlet, outlet, sets=10, **fields):
    fields = {"marks_known": True} | fields
    return between(
        as_places(np.linspace(inlet, outlet, sets + 1)), np.full(sets + 1, 14.0), **fields
    )


@pytest.mark.parametrize("marks", [None, Marks((0.0, 0.35), (-0.2, 0.2)), Marks((0, 0.3), (-1, 1))])
def test_a_plane_reads_as_at_each_sets_centre(marks):
    line = straight([170.3, 20.6], [21.7, 68.2], marks=marks)
    plane = 10 + 0.08 * COLUMNS - 0.03 * ROWS
    results = read_frames(plane[None], [0], line, **LITERALLY)
    for name, along in (("surface_C", np.arange(10) + 0.5), ("centreline_C", results["position"])):
        x, y = as_points(line.at(along)).T
        # Bilinear interpolation is exact on a plane, which leaves float32's rounding.
        assert_allclose(results[name][0], 10 + 0.08 * x - 0.03 * y, atol=1e-4)


@pytest.mark.parametrize("phase", [0.0, 1.0, 2.5])
@pytest.mark.parametrize("pitch", [12.4, 17.0])
def test_ripple_cancels(pitch, phase):
    line = straight([10.2, 45.0], [10.2 + 10 * pitch, 45.0])
    ripple = 15 + 0.5 * np.sin(2 * np.pi * 4 * (COLUMNS + 0.2 * ROWS) / pitch + phase)
    # A twentieth of the amplitude is left, from sampling a wave of three pixels.
    assert_allclose(read_frames(ripple[None], [0], line, **LITERALLY)["surface_C"], 15, atol=0.025)


@pytest.mark.parametrize("stepped", [0.0, 1.0])
@pytest.mark.parametrize("known", [True, False])
def test_strong_marks_on_the_centreline_stay_out_of_the_mean(known, stepped):
    look = Look(mark_across=0, mark_contrast=0.9, mark_size_sets=0.25, stepped=stepped, noise_K=0)
    scene = small_scene(look)
    line = true_centreline(scene)
    line = line if known else replace(line, marks=None, marks_known=False)
    # A mark is 8 K strong. What is left is the bend of the profile, which a window cannot know.
    assert worst_error(read_frames(film(scene, TIMES_S), TIMES_S, line)) < 0.1


def test_listed_pixels_are_plain_numpy_whatever_they_hold():
    frames = np.random.default_rng(0).normal(25, 3, (5, 6, 9)).astype(np.float32)
    frames[:, 2, 3], frames[:, 3], frames[4, 5, 8] = 500, np.nan, np.nan
    spans = [(2, 0, 4, False), (0, 8, 8, False), (5, 3, 8, False)]
    results = read_frames(frames, np.arange(5), of_pixels(spans))
    expected = [frames[:, row, first : last + 1].mean(axis=1) for row, first, last, _ in spans]
    assert_allclose(results["surface_C"].T, expected, atol=1e-4)
    assert results["frame_quality"].values.tolist() == [0, 0, 0, 0, Quality.INCOMPLETE]
    [warning] = results.warnings
    assert "set 3 have no value" in warning


def on_centreline(scene, side, value_C, kind):
    x, y = scene.to_pixels(np.array([0.5, 2.45, 5.6, 9.5, 13.5]))
    return tuple(
        BadPixel(int(row) + down, int(column) + right, value_C, kind)
        for column, row in zip(x, y, strict=True)
        for down, right in np.ndindex(side, side)
    )


@pytest.mark.parametrize(
    ("side", "value_C", "kind", "angle_deg"),
    [
        (1, 120.0, "stuck", 2),
        (1, 21.8, "stuck", 2),
        (2, np.nan, "stuck", 90),
        (3, -20.0, "stuck", 50),
        (1, np.inf, "flickering", 2),
        (2, 35.0, "flickering", 2),
        (2, np.nan, "flickering", 50),
    ],
)
def test_bad_pixels_on_the_centreline_change_nothing(side, value_C, kind, angle_deg):
    clean = small_scene(angle_deg=angle_deg)
    scene = small_scene(angle_deg=angle_deg, bad_pixels=on_centreline(clean, side, value_C, kind))
    results = read_scene(scene, TIMES_S)
    assert results.warnings == []
    # Their stand-ins bring other noise, and ripple from a pixel or two across the coil.
    assert_allclose(results["surface_C"], read_scene(clean, TIMES_S)["surface_C"], atol=0.08)


def test_a_worn_sensor_on_a_camera_that_moves():
    scene = small_scene(moves=(Move(20.0, 3.4, -2.2),))
    frames = film(scene, TIMES_S)
    frames[:, np.random.default_rng(1).random(frames.shape[1:]) < 0.01] = 0
    frames[:, :, 65], frames[:, 61] = 60, np.nan
    results = read_scene(scene, TIMES_S, frames=frames)
    assert worst_error(results) < 0.15
    assert np.isfinite(results["surface_C"]).all()
    assert_allclose(results["offset_x_px"][8], -3.4, atol=0.25)


def test_marks_pipes_and_ripple_are_not_bad_pixels():
    scene = small_scene(Look(blur_px=0.6, mark_contrast=0.8, ripple_depth=0.05))
    assert not find_bad_pixels(film(scene, TIMES_S), 0.05).any()


@pytest.mark.parametrize("noise_K", [0.02, 0.1])
def test_the_cameras_noise_is_measured_and_carried_to_the_means(noise_K):
    times = 150.58 + np.arange(240) / 6
    scene = small_scene(Look(noise_K=noise_K, stepped=1, ripple_K=0))
    results = read_scene(scene, times, log_times_s=np.arange(151.0, 191))
    assert_allclose(results["camera_noise_K"], noise_K, rtol=0.1)
    errors = results["surface_C"].values - RUN.surface_C(results["time"].values)
    # 560 means give their own scatter to about 3 %, and the estimate is as rough again.
    assert_allclose(results["surface_uncertainty_K"].mean(), errors.std(axis=0).mean(), rtol=0.15)


@pytest.mark.parametrize("shape", [(1, 2), (3, 40), (40, 40)])
def test_following_a_picture_with_nothing_to_follow(shape):
    frames = np.full((4, *shape), 40, dtype=np.float32)
    line = of_pixels([(0, 0, 1, False)])
    results = read_frames(frames, np.arange(4), line, tracking={"follow": True})
    assert (results["surface_C"] == 40).all()
    assert results.warnings == []
