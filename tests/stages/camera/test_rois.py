"""ROIs given by hand, the `registration` settings, and the sample of frames."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from published_runs import published_run
from scene_trials import film, job_with, misplacement, registered

import irpipe
from irpipe.demo.scene import Mishaps, Move, Scene
from irpipe.imaging import sample
from irpipe.imaging.centreline import Marks, as_points, between
from irpipe.imaging.placing import turned_round
from irpipe.settings.session import open_session
from irpipe.stages.camera import register
from irpipe.stages.camera._placement import placed_centreline

RUN = published_run("R4-36_12lpm")
TIMES_S = np.linspace(0, 200**0.5, 12) ** 2
TINY = np.full((2, 4, 10), 20, np.float32)


@pytest.fixture(scope="module")
def frames():
    return film(Scene(), RUN, TIMES_S)[0]


def placed(frames, times_s=None, **settings):
    job = job_with(**settings)
    data = registered(frames, np.arange(len(frames)) if times_s is None else times_s, job)
    return placed_centreline(data), data, job.warnings


def test_rows_and_columns_are_taken_exactly_even_from_two_tiny_frames():
    rois = [{"row": 1, "columns": [0, 3]}, {"row": 3, "columns": [9, 9]}]
    line, data, warnings = placed(TINY, rois=rois)
    assert [run[np.isfinite(run)].tolist() for run in line.listed] == [
        [1j, 1 + 1j, 2 + 1j, 3 + 1j],
        [9 + 3j],
    ]
    assert_array_equal(data.roi_x, [[-0.5, 3.5, 3.5, -0.5], [8.5, 9.5, 9.5, 8.5]])
    assert_array_equal(data.roi_y, [[0.5, 0.5, 1.5, 1.5], [2.5, 2.5, 3.5, 3.5]])
    assert_array_equal(data.coil_set, [1, 2])
    assert not warnings


def test_ends_are_split_evenly_even_in_one_tiny_frame():
    ends = {"inlet": [9, 2], "outlet": [0, 2]}
    line, _, warnings = placed(TINY[:1], rois=ends, registration={"sets": 3})
    assert_allclose(as_points(line.boundaries), [[9, 2], [6, 2], [3, 2], [0, 2]])
    assert not line.marks_known
    assert not warnings


def test_ends_stay_as_given_while_width_and_marks_are_measured(frames):
    scene = Scene()
    ends = {key: [x + 1.5, y] for key, (x, y) in scene.ends().items()}
    line, _, _ = placed(frames, TIMES_S, rois=ends, exchanger="R3-36")
    assert_allclose(as_points(line.boundaries[[0, -1]]), [ends["inlet"], ends["outlet"]])
    # The preset's proportions would give 14 px.
    assert_allclose(line.half_widths, scene.thickness_px / 2, atol=0.5)
    assert line.marks.across[0] < scene.look.mark_across < line.marks.across[1]


def test_ends_with_no_number_of_sets_are_counted_from_the_picture(frames):
    assert placed(frames, TIMES_S, rois=Scene().ends())[0].sets == 14


def test_ends_refer_to_the_pose_before_a_bump():
    scene = Scene(mishaps=Mishaps(moves=(Move(30.0, 4.0, -7.0),)))
    frames = film(scene, RUN, TIMES_S)[0]
    line, data, _ = placed(frames, TIMES_S, rois=scene.ends(), exchanger="R4-36")
    assert 5 < TIMES_S[line.frame_index] < 30
    assert line.frame_index in data.reference_index


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"rois": [{"row": 4, "columns": [0, 3]}]}, r"entry 1 \(row 4.*rows \(y\) 0 to 3"),
        ({"rois": [{"row": 0, "columns": [-1, 3]}]}, "outside the picture"),
        ({"rois": [{"row": 0, "columns": [2, 10]}]}, r"columns \(x\) 0 to 9"),
        ({"rois": {"inlet": [0, 1], "outlet": [9.6, 1]}}, r"rois.outlet \[9.6, 1\] is outside"),
        ({"rois": {"inlet": [0, 1], "outlet": [9, 1]}}, "registration: {sets: 14}"),
        ({"rois": {"inlet": [0, 1], "outlet": [9, 1]}, "exchanger": "R3-36"}, "too near for 14"),
        ({"rois": [{"row": 0, "columns": [0, 3]}], "registration": {"sets": 3}}, "lists 1.*is 3"),
        ({"registration": {"sets": 12}, "exchanger": "R3-36"}, "sets is 12.*R3-36 has 14"),
    ],
)
def test_rois_that_cannot_be_right_are_refused(settings, said):
    with pytest.raises(irpipe.InputError, match=f"session.yaml: .*{said}"):
        placed(TINY, **settings)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("rois: [{column: 1, rows: 24}]", "the first and the last row"),
        ("rois: [[1, 2], [30, 2]]", "path: "),
        ("rois: {path: [[1, 2]]}", "rois.path: write from 2 to"),
        ("rois: {path: [[1, 2], [3]]}", "rois.path, entry 2: write two numbers"),
        ("rois: {path: [[1, 2], [1, 2]]}", "all the same"),
        ("rois: {snap: false}", "rois.path is missing"),
        ("rois: [{row: 1, columns: 24}]", "the first and the last column"),
        ("rois: [{row: 1.5, columns: [2, 4]}]", "entry 1.row"),
        ("rois: {row: 1, columns: [2, 4]}", "a list with an entry for each set"),
        ("rois: []", "write `auto`"),
        ("rois: manual", "write `auto`"),
        ("rois: {inlet: [1, 2]}", "rois.outlet is missing"),
        ("rois: {inlet: [1, 2, 3], outlet: [5, 2]}", "rois.inlet: write two numbers"),
        ("rois: {inlet: [1, 2], outlet: [1, 2]}", "the same point"),
        ("rois: {inlet: [1, 2], outlte: [5, 2]}", "Did you mean 'outlet'"),
        ("registration: {inlet: up}", "'top'"),
        ("registration: {sets: 0}", "registration.sets"),
    ],
)
def test_badly_written_rois_are_explained(tmp_path, line, said):
    (tmp_path / "session.yaml").write_text(line)
    with pytest.raises(irpipe.InputError, match=said):
        open_session(tmp_path)


def test_the_inlet_can_be_named_and_is_obeyed_with_a_warning_against_the_data(frames):
    left, _, agreed = placed(frames, TIMES_S, exchanger="R4-36", registration={"inlet": "left"})
    right, _, warned = placed(frames, TIMES_S, exchanger="R4-36", registration={"inlet": "right"})
    assert left.boundaries[0].real < left.boundaries[-1].real
    assert_allclose(right.boundaries, left.boundaries[::-1])
    assert not agreed
    assert "inlet is at the other end" in warned[0]


def test_an_inlet_at_the_top_of_a_level_coil_is_refused(frames):
    with pytest.raises(irpipe.InputError, match=r"level.*left or right"):
        placed(frames, TIMES_S, exchanger="R4-36", registration={"inlet": "top"})


def test_a_centreline_turned_round_has_its_marks_on_the_same_pixels():
    boundaries = np.array([10 + 5j, 20 + 7j, 30 + 9j])
    line = between(boundaries, np.full(3, 4.0), marks=Marks((0.0, 0.25), (0.2, 0.6)))
    turned = turned_round(line)
    before = line.at(line.marks.along, line.marks.across)
    after = turned.at(np.add(turned.marks.along, 1), turned.marks.across)
    assert_allclose(after[::-1], before)


@pytest.mark.parametrize(("total", "most"), [(28, 13), (72, 24), (5000, 24)])
def test_the_sample_is_small_whatever_the_length(monkeypatch, total, most):
    asked, read = [], register.sample_frames
    monkeypatch.setattr(
        register, "sample_frames", lambda *given: asked.extend(given[2]) or read(*given)
    )
    _, data, _ = placed(np.repeat(TINY[:1], total, 0), rois=[{"row": 0, "columns": [0, 1]}])
    assert len(asked) == len(set(asked)) <= most
    assert data.sizes["reference"] <= 16
    assert data.reference_index.values[[0, -1]].tolist() == [0, total - 1]


def test_unreadable_frames_are_made_up_for():
    frames = np.repeat(TINY[:1], 100, 0)
    frames[:40] = np.nan
    _, data, _ = placed(frames, rois=[{"row": 0, "columns": [0, 1]}])
    assert data.sizes["reference"] >= 12
    assert np.isfinite(data.reference_C).all()
    with pytest.raises(irpipe.InputError, match="none of the frames"):
        placed(frames[:40], rois=[{"row": 0, "columns": [0, 1]}])


def test_large_frames_are_binned_without_moving_the_coil(monkeypatch, frames):
    monkeypatch.setattr(sample, "_MAX_PIXELS_A_FRAME", 160 * 120)
    line, _, _ = placed(frames, TIMES_S, exchanger="R4-36")
    # Forgetting that binning moves the pixels' centres would cost 0.04 sets by itself.
    assert misplacement(Scene(), line, TIMES_S) < 0.035
