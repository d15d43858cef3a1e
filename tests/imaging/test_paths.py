"""From rough points to a pipe's centreline: against drawn tubes, and the authors' real profile."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from flaw_trials import ROOM_C, surface_of
from in_memory import through_camera
from numpy.testing import assert_allclose
from tube_scenes import SHAPES, random_scene, write_session

import irpipe
from irpipe.imaging.ridge import trace_ridge

TUBE = {"kind": "tube", "sets": 8}


def off_px(scene, results):
    return scene.distance(results["centreline_x"].values, results["centreline_y"].values).max()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed, surface_C", [(1, 45.0), (2, 8.0)])
def test_rough_points_become_the_centreline_among_marks_and_dead_pixels(shape, seed, surface_C):
    scene = random_scene(seed, shape, marks=6, dead_pixels=30)
    ridge = trace_ridge(scene.film([surface_C] * 2)[0], scene.rough_path())
    off = scene.distance(ridge.curve.real, ridge.curve.imag)
    # A fraction of a pixel, from points that were up to 4 px off.
    assert np.sqrt(np.mean(off**2)) < 0.2
    assert off.max() < 0.8
    assert np.sign(ridge.contrast_K) == np.sign(surface_C - ROOM_C)


def test_a_faint_leg_is_not_left_for_the_hot_one_beside_it():
    y = np.indices((50, 200))[0]
    legs = 30 * np.exp(-((y - 20) ** 2) / 6) + 2 * np.exp(-((y - 31) ** 2) / 6)
    ridge = trace_ridge((20 + legs).astype(np.float32), [[10, 28], [190, 28]])
    assert_allclose(ridge.curve.imag, 31, atol=0.3)


@pytest.mark.parametrize("way", [1, -1])
def test_sets_are_equal_lengths_in_the_order_of_flow(way):
    scene = replace(random_scene(4, "u", marks=0), bare=True, width_px=9.0)
    middles = (np.arange(8) + 0.5) / 8
    results = through_camera(
        scene.film(50 - 8 * (np.arange(400) + 0.5) / 400),
        rois={"path": scene.rough_path()[::way]},
        exchanger=TUBE | {"length_mm": 1600},
    )
    # The mean of a ramp is its value in the middle. A pixel along it is 0.015 K.
    assert_allclose(results["surface_C"][0], (50 - 8 * middles)[::way], atol=0.05)
    steps = np.hypot(np.diff(results["centreline_x"]), np.diff(results["centreline_y"]))
    assert steps.max() <= 1
    assert_allclose(steps, steps.mean(), rtol=0.01)
    assert_allclose(results["position_mm"].values.reshape(8, -1).mean(axis=1), 1600 * middles)


def test_without_snapping_the_strip_is_plain_numpy_and_is_what_is_drawn():
    frames = np.random.default_rng(0).uniform(20, 30, (2, 20, 50)).astype(np.float32)
    rois = {"path": [[3.5, 9], [35.5, 9]], "snap": False, "width_px": 3}
    results = through_camera(frames, rois=rois, exchanger=TUBE | {"sets": 2})
    assert_allclose(results["centreline_C"], frames[:, 8:11, 4:36].mean(axis=1), atol=1e-4)
    assert_allclose([results["roi_y"].min(), results["roi_y"].max()], [7.5, 10.5])
    assert_allclose([results["roi_x"].min(), results["roi_x"].max()], [3.5, 35.5])


@pytest.mark.parametrize("seed", [37, 77])
def test_a_front_that_looks_like_movement_does_not_leave_only_blank_frames(seed):
    scene = random_scene(seed)
    frames = scene.film(ROOM_C + surface_of(seed))
    results = through_camera(frames, rois={"path": scene.rough_path()}, exchanger=TUBE)
    assert off_px(scene, results) < 0.8


def test_a_path_with_no_pipe_near_it_fails_its_check():
    frames = np.random.default_rng(0).normal(20, 0.05, (1, 60, 200)).astype(np.float32)
    results = through_camera(frames, rois={"path": [[10, 30], [190, 30]]}, exchanger=TUBE)
    assert results.checks["Registration"].passed is False
    assert results.checks["Flaws"].passed is None
    assert "A pipe shows along only 0 %" in results.warnings[0]


@pytest.mark.parametrize(
    "rois, said",
    [
        ({"path": [[2, 5], [30, 5]]}, r"point 2 \[30, 5\] is outside the picture.*0 to 29"),
        ({"path": [[2, -1], [20, 5]]}, "point 1 .* is outside the picture"),
        ({"path": [[2, 5], [5, 5]]}, "too short for 8 sets"),
        ({"path": [[2, 5], [2, 5]]}, "all the same"),
        ({"path": [[2, 5]]}, "from 2 to"),
        ([{"column": 3, "rows": [0, 10]}], r"column 3, rows \[0, 10\]\) is outside"),
        ("auto", "only a coil can be found by itself"),
    ],
)
def test_a_path_that_cannot_be_right_is_refused(tmp_path, rois, said):
    write_session(tmp_path, np.full((1, 10, 30), 20.0), rois=rois, exchanger=TUBE)
    with pytest.raises(irpipe.InputError, match=f"session.yaml.*{said}"):
        irpipe.run(tmp_path, pipeline="surface")


def test_listed_rois_may_be_columns_and_run_backwards():
    frames = np.random.default_rng(0).uniform(20, 30, (2, 12, 12)).astype(np.float32)
    rois = [{"column": 2, "rows": [9, 2]}, {"row": 1, "columns": [10, 3]}]
    results = through_camera(frames, rois=rois)
    pixels = np.stack([frames[:, 9:1:-1, 2], frames[:, 1, 10:2:-1]], axis=1)
    assert_allclose(results["surface_C"], pixels.mean(axis=2), atol=1e-4)
    assert_allclose(results["centreline_C"], pixels.reshape(2, -1), atol=1e-4)


@pytest.mark.parametrize(
    "path, follow",
    [
        ([[95, 232], [608, 233], [617, 243], [608, 253], [95, 253]], False),
        ([[90, 228], [605, 237], [620, 245], [606, 250], [92, 256]], True),
        ([[98, 235], [619, 231], [619, 256], [98, 249]], True),
        ([[88, 234], [350, 229], [611, 231], [614, 242], [610, 257], [350, 250], [88, 255]], False),
    ],
)
def test_both_legs_of_a_real_stave_read_as_its_authors_measured(samples, tmp_path, path, follow):
    folder = samples / "stave_warming"
    write_session(
        tmp_path,
        [],
        surface={"emissivity": 0.92, "reflected_C": 22, "distance_m": 0},
        exchanger=TUBE | {"sets": 26},
        rois={"path": path},
        tracking={"follow": follow},
    )
    file = tmp_path / "session.yaml"
    file.write_text(file.read_text().replace("path: frames", f"path: {folder / 'frames'}"))
    results = irpipe.run(tmp_path, pipeline="surface")
    assert not results["frame_quality"].any()
    x, mean_C = results["centreline_x"].values, results["centreline_C"].values.mean(axis=0)
    authors, bend = pd.read_csv(folder / "authors_profile.csv"), x.argmax()
    for column, leg in (("inlet_leg_C", slice(bend)), ("return_leg_C", slice(None, bend, -1))):
        errors = np.interp(authors["x_px"], x[leg], mean_C[leg]) - authors[column]
        # Theirs is the height of a fitted curve, about 0.2 K under the ridge's peak.
        assert np.sqrt(np.mean(errors**2)) < 0.2


def test_a_tube_that_crosses_the_rooms_temperature_is_followed_to_its_end():
    scene = random_scene(1, "u")
    frames = scene.film(ROOM_C + np.linspace(12, -8, 100))
    results = through_camera(frames, rois={"path": scene.rough_path()}, exchanger=TUBE)
    assert off_px(scene, results) < 1
    assert results.checks["Registration"].passed


def test_a_narrow_pipe_is_kept_to_where_a_wide_bend_starts():
    y, x = np.indices((170, 240))
    distance = np.abs(np.hypot(np.maximum(x - 150, 0), y - 85) - 60)
    picture = (21 + 15 * np.exp(-(distance**2) / 8)).astype(np.float32)
    path = [[10, 27], [148, 22], [212, 86], [152, 142], [10, 147]]
    results = through_camera(picture[None], rois={"path": path}, exchanger=TUBE)
    # Half a pixel off its crest, this pipe would read 0.4 K low.
    assert np.ptp(results["centreline_C"].values) < 0.2


@pytest.mark.parametrize("chunk_frames", [1, 4])
def test_a_path_follows_a_camera_that_is_knocked(tmp_path, chunk_frames):
    scene = replace(random_scene(4, "u", dead_pixels=0), noise_K=0.03)
    frames = scene.film(np.tile([50.0, 40.0], (8, 1)))
    frames[5:] = np.roll(frames[5:], (6, -5), axis=(1, 2))
    rois = {"path": scene.rough_path()}
    write_session(tmp_path, frames, rois=rois, exchanger=TUBE, tracking={"follow": True})
    with pytest.warns(irpipe.IrpipeWarning, match="bumped|moved"):
        surface = irpipe.run(tmp_path, pipeline="surface", chunk_frames=chunk_frames)["surface_C"]
    assert_allclose(surface[-1], surface[0], atol=0.05)


@pytest.mark.parametrize("count, logged_s", [(1, [0]), (3, [0, 15, 60, 90, 120])])
def test_one_frame_and_slow_footage_reach_the_logs_times(tmp_path, count, logged_s):
    ramp = np.full((count, 10, 30), 30.0) + 6 * np.arange(count)[:, None, None]
    rois = {"path": [[2, 5], [27, 5]], "snap": False}
    write_session(tmp_path, ramp, 1 / 60, rois=rois, regions={"all": {"box": [0, 0, 29, 9]}})
    rows = "".join(f"{time_s},10,12,5\n" for time_s in logged_s)
    (tmp_path / "log.csv").write_text("time_s,cold_in_C,cold_out_C,flow_lpm\n" + rows)
    stages = "mine: [load, register, centreline: {follow: false}, log, average, flaws]"
    (tmp_path / "mine.yaml").write_text(stages)
    results = irpipe.run(tmp_path, pipeline="mine", pipelines=tmp_path / "mine.yaml")
    for name in ("surface_C", "region_mean_C"):
        assert_allclose(results[name][:, 0], 30 + np.array(logged_s) / 10, atol=1e-4)


@pytest.mark.parametrize("value_C", [np.nan, -20.0, 120.0])
@pytest.mark.parametrize("sets", [3, 5, 13])
def test_bad_pixels_on_a_slanting_pipe_and_at_its_end_are_read_around(value_C, sets):
    y, x = np.indices((100, 100))
    picture = (21 + 20 * np.clip(6 - np.abs(x - y) / 2**0.5, 0, 1)).astype(np.float32)
    picture[[30, 51, 70], [30, 50, 70]], picture[89, 89] = value_C, np.nan
    rois = {"path": [[10, 12], [90, 89]]}
    results = through_camera(picture[None], rois=rois, exchanger=TUBE | {"sets": sets})
    assert_allclose(results["surface_C"], 41, atol=0.02)
    assert_allclose(results["centreline_C"], 41, atol=0.2)
