"""Flaws: in profiles whose truth is written down, in drawn tubes, and planted on real staves."""

import numpy as np
import pandas as pd
import pytest
from flaw_trials import FORMS, coil_flaws, stave_trial, trial
from in_memory import through_camera
from numpy.testing import assert_allclose
from scipy.special import expit
from tube_scenes import write_session

import irpipe
from irpipe.imaging.flaws import find_flaws, narrow_peaks

X = np.arange(700.0)
NOISE_K = np.random.default_rng(0).normal(0, 0.04, len(X))
SOUND_C = 20 + 25 * np.exp(-X / 900) + NOISE_K
PATH = {"path": [[10, 22], [290, 18]]}


def dip(at, length, depth_K, form="square"):
    return -depth_K * FORMS[form]((X - at) / length)


def straight_tube(inlet_K=15.0, fade=0.1):
    """A picture of a pipe along row 20, with less contrast from column 140 to 160."""
    y, x = np.indices((41, 300))
    pipe = inlet_K * np.exp(-((y - 20) ** 2) / 18) * (1 - fade * (np.abs(x - 150) <= 10))
    return (21 + pipe + np.random.default_rng(0).normal(0, 0.04, x.shape)).astype(np.float32)


@pytest.mark.parametrize("form", ["square", "bell"])
@pytest.mark.parametrize("length, depth_K", [(9, 1.0), (21, 0.5), (21, -0.5), (61, 1), (121, 4)])
def test_a_flaw_is_found_with_its_place_length_and_depth(length, depth_K, form):
    [flaw] = find_flaws(SOUND_C + dip(330, length, depth_K, form)).flaws
    assert flaw.middle == pytest.approx(330, abs=0.1 * length)
    # A bell's skirts lower the trend beside it, and the noise is a twelfth of the least depth.
    assert_allclose([flaw.length, -flaw.departure_K], [length, depth_K], rtol=0.25)


@pytest.mark.parametrize(
    "change_K",
    [
        pytest.param(-2.0 * (X > 300), id="a step"),
        pytest.param(-20 * expit((X - 400) / 15), id="a front"),
        pytest.param(-20 * (expit((4 - X) / 2) + expit((X - 693) / 2)), id="falling ends"),
        pytest.param(dip(200, 5, 8), id="a mark"),
        pytest.param(dip(200, 4, 5) + dip(208, 4, 6), id="two marks together"),
        pytest.param(np.where(np.abs(X - 200) < 30, np.nan, 0), id="a gap"),
    ],
)
def test_what_is_not_a_flaw(change_K):
    assert not find_flaws(SOUND_C + change_K).flaws


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("start, end", [(1, 350), (1, 600), (60, 640), (150, 420), (250, 300)])
@pytest.mark.parametrize("decay_px", [60, 250, 5000])
def test_a_condensers_knees_are_no_flaws(start, end, decay_px, sign):
    vapour_K = 20 * np.maximum(1 - X / start, 0) ** 1.2 * (start > 1)
    liquid_K = 22 * np.expm1(-np.maximum(X - end, 0) / decay_px) / -np.expm1((end - 700) / decay_px)
    assert not find_flaws(44 + sign * (vapour_K + liquid_K) + NOISE_K).flaws


@pytest.mark.parametrize("rise_K", [15 * (X / 700) ** (1 / 3), -12 * np.expm1(-X / 40)])
def test_a_heated_tubes_entry_length_is_no_flaw(rise_K):
    assert not find_flaws(20 + X / 70 + rise_K + NOISE_K).flaws


@pytest.mark.parametrize("at", [200, 370, 520])
def test_a_flaw_is_found_before_a_knee_beside_it_and_on_the_fall(at):
    [flaw] = find_flaws(44 - np.maximum(X - 400, 0) / 15 + dip(at, 21, 1) + NOISE_K).flaws
    assert flaw.middle == pytest.approx(at, abs=3)


@pytest.mark.parametrize("left_px", [78, 82, 88])
def test_the_warm_end_of_a_real_cold_plate_is_no_flaw(samples, left_px):
    frames = irpipe.open_frames(samples / "stave_cold" / "stave.npz", units="C").values
    path = [[left_px, 230], [600, 230], [608, 240], [600, 250], [left_px, 250]]
    results = through_camera(frames, rois={"path": path})
    assert not (results["flaw_x_px"] < 180).any()
    assert "clear" not in results["flaw_grade"]


def test_a_flaw_that_comes_and_goes_between_frames_is_marginal_and_one_that_stays_is_clear():
    profile_C = 40 + dip(200, 21, 0.21) + dip(480, 21, 0.6)
    noises_K = np.random.default_rng(1).normal(0, 0.04, (20, len(X)))
    flaws = [flaw for noise_K in noises_K for flaw in find_flaws(profile_C + noise_K).flaws]
    faint = [flaw.grade for flaw in flaws if flaw.middle < 300]
    assert 0 < len(faint) < 20 and set(faint) == {"marginal"}
    assert [flaw.grade for flaw in flaws if flaw.middle > 300] == ["clear"] * 20


def test_the_check_says_that_a_flaw_is_marginal():
    results = through_camera(straight_tube(fade=0.017)[None], rois=PATH)
    assert results["flaw_grade"].values.tolist() == ["marginal"]
    assert "1 flaw, of which 1 is marginal" in results.checks["Flaws"].detail


def test_a_mark_near_an_end_is_not_taken_for_its_fall():
    assert find_flaws(SOUND_C + dip(691, 4, 8)).marked[691]


def test_a_flaw_shows_from_under_a_mark():
    survey = find_flaws(SOUND_C + dip(330, 25, 0.5) + dip(332, 3, 6))
    assert [round(stretch.middle) for stretch in survey.flaws + survey.marks] == [330, 332]


def test_many_flaws_do_not_pass_for_noise_nor_their_gaps_for_flaws():
    places = np.arange(60, 660, 45)
    flaws = find_flaws(SOUND_C + sum(dip(at, 15, 1, "bell") for at in places)).flaws
    assert_allclose([flaw.middle for flaw in flaws], places, atol=1.5)


def test_a_profile_too_short_to_search_is_not_passed():
    rois = {"path": [[10, 20], [35, 20]]}
    results = through_camera(straight_tube()[None], rois=rois)
    assert results.checks["Flaws"].passed is None
    assert "flaws_found" not in results


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_drawn_tubes_with_a_flaw_and_without(seed):
    flawed = trial(seed, True)
    assert flawed.found
    assert flawed.false_flaws == trial(seed, False).false_flaws == 0


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("count, length_px, depth_K", [(0, 20, 0), (2, 20, 0.5), (10, 12, 2)])
def test_flaws_planted_on_real_staves(samples, seed, count, length_px, depth_K):
    found, false = stave_trial(samples, seed, count, length_px, depth_K)
    assert (found.sum(), false) == (count, 0)


def test_the_corners_of_a_path_taken_as_given_are_no_flaws():
    y, x = np.indices((80, 200))
    distance = np.abs(np.hypot(np.maximum(x - 150, 0), y - 40) - 15)
    picture = (21 + 15 * np.exp(-(distance**2) / 18)).astype(np.float32)
    rois = {"path": [[10, 25], [150, 25], [165, 40], [150, 55], [10, 55]], "snap": False}
    assert through_camera(picture[None], rois=rois)["flaws_found"] == 0


@pytest.mark.parametrize(
    "inlet_K, fade, sense, may_be",
    [
        (15, 0.1, "colder", "a void"),
        (-15, 0.1, "warmer", "a void"),
        (15, -0.1, "warmer", "a thin wall"),
    ],
)
def test_a_flaw_is_listed_and_drawn(tmp_path, inlet_K, fade, sense, may_be):
    exchanger = {"kind": "tube", "sets": 7, "length_mm": 560}
    write_session(tmp_path, [straight_tube(inlet_K, fade)], rois=PATH, exchanger=exchanger)
    results = irpipe.run(tmp_path, pipeline="surface", out=tmp_path / "results")
    [row] = pd.read_csv(tmp_path / "results" / "flaws.csv").to_dict("records")
    # 280 px are 560 mm. The strip reads 4 % under the crest, and so sees as much less depth.
    assert_allclose(list(row.values())[:5], [150, 20, 280, 42, 1.44], rtol=0.05)
    assert (row["sense"], row["grade"]) == (sense, "clear")
    assert may_be in row["may_be"]
    page = (tmp_path / "results" / "report.html").read_text(encoding="utf-8")
    assert page.count(">F1<") == 3, "on both pictures, and in the table"
    assert ">clear<" in page
    [drawn] = [p.get_xy() for p in irpipe.plots.close_up(results).axes[0].patches[7:]]
    assert_allclose([drawn[:, 0].min(), drawn[:, 0].max()], [140, 160], atol=1)


def test_a_sound_tube_passes_and_its_table_has_a_heading(tmp_path):
    write_session(tmp_path, [straight_tube(fade=0)], rois=PATH)
    results = irpipe.run(tmp_path, pipeline="surface", out=tmp_path / "results", report=False)
    [heading] = (tmp_path / "results" / "flaws.csv").read_text().splitlines()
    assert heading.startswith("x_px,y_px,position_mm,length_mm,depth_K")
    assert results["flaws_found"] == 0


def test_a_mark_stays_out_of_its_sets_mean_and_a_flaw_does_not():
    picture = straight_tube()
    picture[18:23, 48:52] = 21
    results = through_camera(picture[None], rois=PATH, registration={"sets": 7})
    surface = results["surface_C"].values[0]
    # The flaw takes 1.44 K from 21 of its set's 40 px.
    assert_allclose(surface - surface[-1], [0, 0, 0, -1.44 * 21 / 40, 0, 0, 0], atol=0.04)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("column", [13, 133, 148])
def test_a_mark_by_an_end_by_a_step_or_in_a_flaw_stays_out_of_the_mean(column, sign):
    y, x = np.indices((41, 300))
    ridge_K = np.exp(-((y - 20) ** 2) / 30) * (15 + 3 * ((x >= 130) & (x < 170)))
    spot = 0.17 * np.exp(-((x - column) ** 2) / 5)
    rois, pictures = {"path": [[10, 20], [290, 20]]}, 21 + sign * ridge_K * [1 + 0 * x, 1 - spot]
    clean, marked = (
        through_camera(picture[None], rois=rois, registration={"sets": 7})["surface_C"]
        for picture in pictures
    )
    # Left in, the mark would take 0.25 K or more from its set. What is left out was not all level.
    assert_allclose(marked, clean, atol=0.08)


@pytest.mark.parametrize("form", FORMS)
def test_neither_noise_nor_a_step_nor_the_tip_of_a_flaw_is_a_narrow_peak(form):
    flaws = sum(dip(100 * n, length, -3, form) for n, length in enumerate([16, 20, 30, 50], 1))
    assert not narrow_peaks(SOUND_C + flaws + 4 * (X > 600)).any()


def test_a_coils_own_marks_are_no_flaws_however_large_they_are_filmed():
    assert coil_flaws(2014) == ("R4-36_10lpm", [])
