"""Sessions with `rois.paths`, from rendered frames to the files."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from command_line import irpipe_command
from harp_trials import checks_of, run
from numpy.testing import assert_allclose
from solved_harps import plain_harp

import irpipe
from irpipe import InputError
from irpipe._common.notes import Notes
from irpipe.engine import reduction, saved
from irpipe.engine.branches import merge_notes
from irpipe.viewer.actions import Viewer

ROOT = Path(__file__).parents[3]
FLOWS = (5, 4, 1, 0, 4)


def steady(**changes):
    return plain_harp(FLOWS, **{"flow_lpm": 0.35} | changes)


def given_in(folder):
    return yaml.safe_load((folder / "session.yaml").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    folder = steady().filmed(tmp_path_factory.mktemp("harp"))
    return folder, run(folder, out=folder / "results")


def test_the_table_has_each_branch_in_the_order_given(analysed):
    truth, table = steady(), pd.read_csv(analysed[0] / "results" / "branches.csv")
    assert table.branch.tolist() == truth.harp.names
    # The branches are exactly alike, so only the camera's noise and blur are left.
    assert_allclose(table.flow_share, truth.harp.shares, atol=0.005)
    assert_allclose(table.flow_lpm, 0.35 * table.flow_share, rtol=1e-5)
    assert_allclose(table.heat_W, truth.heat_W, rtol=0.03)
    live = table.flow_share > 0
    assert_allclose(table.outlet_C[live], truth.outlets_C[-1, live], atol=0.4)
    assert live.tolist() == [True, True, True, False, True]
    assert table.heat_W.sum() == pytest.approx(1000 * analysed[1]["q_steady_kW"].item(), rel=0.002)


def test_the_sets_of_each_branch_add_up_to_its_heat(analysed):
    sets = pd.read_csv(analysed[0] / "results" / "steady_sets.csv")
    assert sets["set"].tolist() == [*range(1, 9)] * 5
    assert_allclose(sets.groupby("branch").heat_W.sum(), steady().heat_W, rtol=0.03)
    assert (sets.heat_uncertainty_W.dropna() > 0).sum() == 32


def test_each_check_is_made_once_and_a_dead_branch_fails_only_even_flow(analysed):
    checks = json.loads(analysed[1].attrs["checks"])
    assert len({check["name"] for check in checks}) == len(checks)
    [failed] = [check for check in checks if check["passed"] is False]
    assert failed["name"] == "Even flow"
    assert [f"riser {n}" in failed["detail"] for n in (3, 4, 5)] == [True, True, False]
    assert "built alike" in analysed[1].attrs["assumptions"]
    drawn = given_in(analysed[0])["rois"]["paths"]["riser 4"]
    assert_allclose(analysed[1]["centreline_x"][3, [0, -1]], [drawn[0][0], drawn[1][0]], atol=0.05)


def test_the_results_open_again_and_are_drawn(analysed, tmp_path):
    folder, results = analysed
    xr.testing.assert_equal(irpipe.open_results(folder), results)
    page = (folder / "results" / "report.html").read_text(encoding="utf-8")
    assert "Profiles along the branches" in page
    assert "Share of the flow (%)" in page
    names = {file.stem for file in irpipe.plots.save_all(results, tmp_path, "svg")}
    assert {"thermogram", "branch_map", "branch_shares", "branch_profiles"} <= names
    for figure in (
        irpipe.plots.profiles(results, branch="riser 3"),
        irpipe.plots.profiles(results.sel(branch="riser 3")),
    ):
        assert figure.axes[0].lines[0].get_ydata()[-3] == results["centreline_C"][2, -1, -3]
    with pytest.raises(InputError, match="give branch="):
        irpipe.plots.heat_by_set(results)


def test_saved_measurements_serve_again_and_chunks_change_nothing(analysed, monkeypatch):
    folder, results = analysed
    xr.testing.assert_equal(run(folder, chunk_frames=1, force=True), results)
    saved.forget()
    monkeypatch.setattr(reduction, "_one_pass", None)
    xr.testing.assert_equal(run(folder), results)


def test_under_surface_the_paths_give_profiles(analysed, tmp_path):
    results = run(analysed[0], pipeline="surface", out=tmp_path)
    assert "flow_share" not in results
    truth_C = steady().surface_C[-1].reshape(5, 8, -1).mean(axis=2)
    # The end sets are blurred into the backdrop.
    assert_allclose(results["surface_C"][:, -1, 1:-1], truth_C[:, 1:-1], atol=0.3)
    assert "Profiles along the branches" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("changes", "settings"),
    [
        ({"lengths": (1.0, 0.7, 1.0, 1.0, 0.85)}, {}),
        ({"slant": (0.25, 0.25)}, {"scale": True}),
        ({"course": "heated", "fins": 1.0, "power_W": 150.0, "inlet_C": 22.0}, {}),
        ({"course": "front", "fins": 1.0, "bore": 0.02, "flow_lpm": 3.0}, {}),
    ],
)
def test_other_harps(tmp_path, changes, settings):
    truth = steady(**changes)
    results = run(truth.filmed(tmp_path, **settings), out=tmp_path / "results")
    assert_allclose(results["flow_share"], truth.harp.shares, atol=0.01)
    missed_W = np.abs(results["branch_heat_W"] - truth.heat_W)
    assert (missed_W <= results["branch_heat_uncertainty_W"]).all()
    if truth.harp.power_W:
        assert checks_of(results)["Closure"]["passed"]


def test_a_traced_dead_branch_does_not_stray_onto_its_neighbour(analysed):
    results = run(analysed[0], settings={"rois.trace": True})
    assert_allclose(results["flow_share"], steady().harp.shares, atol=0.005)


def test_a_post_in_front_of_some_branches_is_bridged(analysed):
    frames = np.load(analysed[0] / "frames.npy")
    frames[:, 90:104, 10:52] = 20.0
    post = {"box": [10, 90, 51, 103], "tube_is": "hidden"}
    results = run(analysed[0], frames=frames, settings={"regions.post": post})
    assert results["stretch_branch"].values.tolist() == ["riser 1", "riser 2"]
    assert_allclose(results["flow_share"], steady().harp.shares, atol=0.005)
    assert not [each for each in results.attrs["warnings"] if "post" in each]


def test_a_branch_may_have_its_own_meter_and_sensor_in_the_log(tmp_path):
    truth = plain_harp((3, 1), flow_lpm=20.0)
    given = given_in(folder := truth.filmed(tmp_path))
    log = pd.DataFrame({"time_s": truth.time_s} | truth.log)
    log["Riser 1 flow (L/min)"], log["riser_2_outlet_C"] = 15.0, truth.outlets_C[:, 1]
    log.to_csv(folder / "log.csv", index=False)
    del given["log"]
    (folder / "session.yaml").write_text(yaml.safe_dump(given), encoding="utf-8")
    results = run(folder)
    assert_allclose(results["flow_share"], [0.75, 0.25], atol=0.002)
    assert results["branch_outlet_C"][1] == pytest.approx(truth.outlets_C[-1, 1])


def test_a_bumped_camera_is_followed_for_all_the_branches(tmp_path):
    folder = plain_harp((2, 1, 2), flow_lpm=0.25).filmed(tmp_path)
    still = np.load(folder / "frames.npy")[0] + np.random.default_rng(0).normal(0, 0.04, (12, 1, 1))
    frames = np.concatenate([still[:6], np.roll(still[6:], (2, 3), axis=(1, 2))])
    results = run(folder, frames=frames + np.random.default_rng(1).normal(0, 0.04, frames.shape))
    assert_allclose(results["offset_x_px"][-1] - results["offset_x_px"][0], 3, atol=0.2)
    assert_allclose(results["flow_share"], [0.4, 0.2, 0.4], atol=0.005)


TWO = "rois:\n  paths:\n    {}: [[20, 20], [20, 90]]\n    {}: [[40, 20], [40, 90]]\n"
TUBE = "exchanger: {{kind: tube, sets: 4, length_mm: 900, inner_mm: 8, wall_mm: 1, {}}}\n"


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (TWO.format("left", "left"), [], "left"),
        (TWO.format("Riser 1", "riser_1"), [], "two branches have the same name"),
        (TWO.format("a", "b") + "  path: [[9, 9], [9, 50]]\n", [], "both `path` and `paths`"),
        (
            TWO.format("a", "b") + TUBE.format("exchanges_with: source"),
            [],
            "exchanges_with: source",
        ),
        (TWO.format("a", "b") + TUBE.format("exchanges_with: inner_tube"), [], "inner_tube`"),
        (TWO.format("a", "b") + TUBE.format(""), ["--pipeline", "published"], "for a single tube"),
        (
            TWO.format("a", "b") + TUBE.format(""),
            ["--pipelines", str(ROOT / "fixtures" / "release-0.2" / "pipelines.yaml")],
            "add the line `- branches` before 'water'",
        ),
    ],
)
def test_what_cannot_work_is_refused_before_any_frame_is_needed(tmp_path, text, options, words):
    (tmp_path / "session.yaml").write_text(text, encoding="utf-8")
    ran = irpipe_command("run", tmp_path, *options)
    assert ran.status == 2
    [message] = ran.err.splitlines()
    assert words in message


def test_the_viewer_shows_the_branches_and_saving_keeps_them(analysed, tmp_path):
    folder = Path(shutil.copytree(analysed[0], tmp_path / "harp"))
    viewer, before = Viewer(folder), given_in(folder)["rois"]
    opened = viewer.open()
    tube = viewer.reading(opened["drawing"], 0)["tube"]
    assert [branch["name"] for branch in tube["branches"]] == list(before["paths"])
    assert len(tube["outlines"]) == 40
    drawing = opened["drawing"] | {"regions": [["spot", {"circle": [5, 5, 2]}, None]]}
    viewer.save(drawing, opened["version"])
    assert given_in(folder)["rois"] == before
    assert "spot" in given_in(folder)["regions"]


def test_notes_that_differ_only_in_their_figures_are_merged():
    said, notes = {name: Notes() for name in "abc"}, Notes()
    for (name, one), kelvin in zip(said.items(), (1, 2, 30), strict=True):
        one.warn("The log is short.")
        one.check("Drift", kelvin < 10, f"It drifts by {kelvin} K.")
        if name != "a":
            one.warn(f"The wall is {kelvin} K out.")
    merge_notes(said, notes)
    assert notes.warnings == [
        "The log is short.",
        "In b and c, with the figures of b: The wall is 2 K out.",
    ]
    [check] = notes.checks
    assert (check.passed, check.detail) == (
        False,
        "In c: It drifts by 30 K. It passes in 2 of the 3 branches.",
    )
