"""Tracing a pipe between distant points, a bare tube's middle, and frames in several poses."""

from dataclasses import replace

import numpy as np
import pytest
from flaw_trials import FACES
from in_memory import through_camera
from numpy.testing import assert_allclose
from real_footage import real_footage
from scipy import ndimage
from tube_scenes import random_scene

import irpipe
from irpipe.imaging.ridge import trace_ridge
from irpipe.imaging.route import find_route

Y, X = np.indices((130, 200))
# Three legs, along rows 25, 65 and 105, and the ends of that serpentine.
FROM_PIPE = np.select(
    [(X > 160) & (Y < 85), (X < 40) & (Y > 45)],
    [np.hypot(X - 160, Y - 45) - 20, np.hypot(X - 40, Y - 85) - 20],
    np.abs(Y[..., None] - [25, 65, 105]).min(axis=2),
)
ENDS, LENGTH_PX = [[15, 26], [185, 104]], 145 + 120 + 145 + 40 * np.pi


def serpentine():
    noise_K = np.random.default_rng(0).normal(0, 0.04, X.shape)
    return (21 + 12 * np.exp(-(FROM_PIPE**2) / 12) + noise_K).astype(np.float32)


def places(results):
    return results["centreline_x"].values + 1j * results["centreline_y"].values


def length_px(curve):
    return np.abs(np.diff(curve)).sum()


def traced(picture, points):
    return through_camera(picture[None], rois={"path": points, "trace": True})


@pytest.mark.parametrize("seed, surface_C", [(2, 45.0), (5, 8.0)])
def test_two_points_trace_a_serpentine_among_marks_and_dead_pixels(seed, surface_C):
    scene = replace(random_scene(seed, "serpentine"), bare=seed == 2)
    inlet, *_, outlet = scene.rough_path()
    results = traced(scene.film([surface_C] * 2)[0], [inlet, outlet])
    curve = places(results)
    # As for a path with three points to a bend.
    assert np.sqrt(np.mean(scene.distance(curve.real, curve.imag) ** 2)) < 0.2
    assert length_px(curve) == pytest.approx(scene.length_px, rel=0.01)
    assert results.checks["Registration"].passed and not results.warnings


@pytest.mark.parametrize(
    "name, points",
    [*FACES, ("stave_cold", [(82, 230), (600, 230), (608, 240), (600, 250), (82, 250)])],
)
def test_three_points_trace_a_real_stave(samples, name, points):
    if name == "stave_cold":
        picture = irpipe.open_frames(samples / name / "stave.npz", units="C").values[0]
    else:
        picture = real_footage(samples, name).frames[-1]
    results = traced(picture, points[::2])
    curve, clicked = places(results), trace_ridge(picture, points).curve
    # Up to half a pixel of this is the spacing of the points that are compared.
    assert np.sqrt(np.mean(np.abs(curve[:, None] - clicked).min(axis=1) ** 2)) < 0.5
    assert length_px(curve) == pytest.approx(length_px(clicked), abs=4)
    assert results.checks["Registration"].passed


def test_a_point_that_is_on_no_pipe_is_refused():
    with pytest.raises(irpipe.InputError, match=r"no pipe that leads from \[185, 122\]"):
        traced(serpentine(), [ENDS[0], [185, 122]])


def test_a_jump_from_one_leg_to_the_next_is_refused():
    with pytest.raises(irpipe.InputError, match="leaves it and jumps from"):
        traced(serpentine()[:, :150], [ENDS[0], [140, 105]])


def test_a_warm_bracket_between_two_legs_puts_the_route_in_doubt():
    picture = serpentine()
    picture[25:65] = np.maximum(picture, 21 + 16 * np.exp(-((X - 100) ** 2) / 12))[25:65]
    results = traced(picture, ENDS)
    assert results.checks["Registration"].passed is False
    assert "A second way leads from" in results.warnings[0]
    # A point in the bend that was cut off settles the route.
    curve = places(traced(picture, [ENDS[0], [180, 45], ENDS[1]]))
    assert length_px(curve) == pytest.approx(LENGTH_PX, rel=0.01)


def test_a_post_across_every_leg_is_passed_behind_once_it_is_declared():
    picture, post = serpentine(), np.abs(X - 100) < 14
    picture[post] = 21
    route = find_route(picture, ENDS, post)
    curve = trace_ridge(np.where(post, np.nan, picture), route.points).curve
    assert not route.doubts
    assert length_px(curve) == pytest.approx(LENGTH_PX, rel=0.01)
    assert_allclose(np.abs((curve.imag[np.abs(curve.real - 100) < 20] - 5) % 40 - 20), 0, atol=0.3)


def test_a_cover_that_was_not_declared_is_warned_of():
    picture = serpentine()
    picture[15:35, 90:110] = 21
    results = traced(picture, ENDS)
    assert "No pipe shows from" in results.warnings[0]
    assert length_px(places(results)) == pytest.approx(LENGTH_PX, rel=0.01)


def test_tracing_without_snapping_is_refused():
    with pytest.raises(ValueError, match="Remove one of them"):
        through_camera(serpentine()[None], rois={"path": ENDS, "trace": True, "snap": False})


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("width_px", [8, 14, 24])
@pytest.mark.parametrize(
    "excess_K",
    [
        pytest.param(lambda across: 12 + 6 * across, id="a slope"),
        pytest.param(lambda across: 8 + 12 * (across > 0.2), id="two layers"),
        pytest.param(lambda across: 8 + 9 * np.exp(-((across - 0.6) ** 2) / 0.08), id="a glint"),
    ],
)
def test_a_bare_tube_is_followed_between_its_edges(excess_K, width_px, sign):
    off_px = Y - 50.3 - 0.1 * X
    tube = np.clip(width_px / 2 + 0.5 - np.abs(off_px), 0, 1) * excess_K(2 * off_px / width_px)
    picture = ndimage.gaussian_filter(21 + sign * tube, 0.7)
    picture += np.random.default_rng(0).normal(0, 0.04, X.shape)
    ridge = trace_ridge(picture.astype(np.float32), [[10, 53], [190, 68]])
    # The crest lies a quarter of the width or more from the middle. A narrow tube's blur mixes a
    # flank's slope with its edge.
    assert_allclose(ridge.curve.imag, 50.3 + 0.1 * ridge.curve.real, atol=0.5)
    assert ridge.width_px == pytest.approx(width_px, abs=1.5)


def test_a_pipe_to_one_side_of_a_narrow_plate_is_kept_to():
    plate = (np.abs(Y - 60) < 19) * (15 + 3 * np.exp(-((Y - 53) ** 2) / 12))
    ridge = trace_ridge(ndimage.gaussian_filter(21 + plate, 0.7), [[10, 54], [190, 52]])
    assert_allclose(ridge.curve.imag, 53, atol=0.3)


def test_the_last_leg_of_a_serpentine_is_not_drawn_to_the_edge_of_its_plate():
    picture = (Y < 118) * (10 + 12 * np.exp(-(FROM_PIPE**2) / 6))
    curve = places(traced(np.float32(ndimage.gaussian_filter(21 + picture, 0.7)), ENDS))
    assert_allclose(curve.imag[-120:], 105, atol=0.2)


@pytest.mark.parametrize("trace", [False, True])
@pytest.mark.parametrize("count", [1, 8, 12])
def test_a_real_hose_that_is_moved_is_traced_in_its_first_pose(samples, count, trace):
    frames = irpipe.open_frames(samples / "hose_moved" / "frames.npz", rate_hz=1).values[:count]
    points = [(240, 208), (290, 204), (350, 190), (405, 177)]
    rois = {"path": points[:: 3 if trace else 1], "trace": trace}
    results = through_camera(frames, rois=rois, registration={"sets": 6})
    # As the samples' notes give it for the first frame alone. A blend of poses gave 8 C.
    assert results["frame_surface_C"][0, -1] == pytest.approx(2.6, abs=0.2)
    assert results["registration_index"] == 0
    assert ("miss the pipe" in " ".join(results.warnings)) == (count > 1)


def test_a_real_floors_pipes_are_followed_but_not_joined_to_each_other(samples):
    picture = irpipe.open_frames(samples / "floor" / "heating.jpg").values[0]
    # Read from the picture: a faint pipe among others, and a curved one in front.
    assert_allclose(places(traced(picture, [[22, 119], [120, 118]])).imag, 117.5, atol=2)
    assert np.abs(places(traced(picture, [[232, 232], [315, 169]])) - (270 + 192j)).min() < 3
    for points in ([[232, 232], [305, 153]], [[22, 128], [22, 139]]):
        with pytest.raises(irpipe.InputError, match="a point to rois"):
            traced(picture, points)


def test_a_pipe_that_moves_against_a_still_backdrop_is_not_blended():
    backdrop = ndimage.gaussian_filter(np.random.default_rng(0).normal(21, 40, X.shape), 2)
    backdrop[35:95] = 21
    rows = [60, 63, 66, 69, 72]
    frames = [backdrop + (row - 50) * np.exp(-((Y - row) ** 2) / 12) for row in rows]
    results = through_camera(np.float32(frames), rois={"path": [[10, 61], [190, 61]]})
    assert_allclose(results["centreline_y"], 60, atol=0.1)
