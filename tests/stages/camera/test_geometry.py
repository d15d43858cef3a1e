"""True lengths and stretches that differ, on rigs that are solved and rendered independently."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from command_line import irpipe_command
from numpy.testing import assert_allclose
from real_footage import real_footage
from slanted_rigs import KINDS, slanted_rig
from thermal_cases import warned

import irpipe
from irpipe.stages.camera import centreline

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::irpipe.IrpipeWarning"),
]


@cache
def pipe(*kinds, seed=0, degrees=40):
    return slanted_rig(seed, kinds, shape="straight", degrees=degrees)


def check(results, name):
    return {each["name"]: each["passed"] for each in json.loads(results.attrs["checks"])}[name]


def assumed(results, words):
    return any(words in each["assumption"] for each in json.loads(results.attrs["assumptions"]))


# The first has marks and the second distances.
@pytest.mark.parametrize("seed", [0, 3])
def test_sets_are_of_equal_true_length(seed, tmp_path):
    rig = pipe(seed=seed)
    results = rig.run(tmp_path)
    # Each end is clicked to 0.5 px, on a tube of about 350 px.
    assert_allclose(results["steady_length_mm"].sum(), rig.length_mm, rtol=0.01)
    # The lens blurs the narrow far end towards its backdrop, which is 30 K colder.
    assert_allclose(results["steady_surface_C"], rig.surface_C, atol=0.2)
    assert_allclose(results["steady_heat_W"], rig.heat_W, rtol=0.02)
    assert not assumed(results, "square to the camera")
    assert not results.attrs["warnings"]


def test_a_flaw_and_a_region_are_in_true_units(tmp_path):
    rig = pipe()
    corners = np.array(rig.settings["scale"]["points"])[[0, 2, 8, 6]]
    folder = rig.written(tmp_path, regions={"all": {"polygon": corners[:, :2].tolist()}})
    # The path's third point is a third of the way along the tube.
    x, y = rig.settings["rois"]["path"][2]
    rows, columns = np.indices(rig.frames.shape[1:])
    np.save(folder / "frames.npy", rig.frames - 2 * (np.hypot(columns - x, rows - y) < 10))
    results = irpipe.run(folder, out=folder / "out", report=False)
    assert_allclose(results["flaw_position_mm"], [rig.length_mm / 3], atol=15)
    regions = pd.read_csv(folder / "out" / "regions.csv")
    assert regions.columns[-1] == "area_mm2"
    # The lens bows the rectangle's sides outside the polygon, by a few per cent of its area.
    assert_allclose(regions["area_mm2"], np.ptp(corners[:, 2:], axis=0).prod(), rtol=0.06)


@pytest.mark.parametrize(("degrees", "recedes"), [(0, False), (40, True)])
def test_with_no_scale_a_square_view_is_assumed_and_tested(degrees, recedes, tmp_path):
    rig = pipe(degrees=degrees)
    results = rig.run(tmp_path, scale=None, pipeline="surface", log=None, fluid=None)
    assert assumed(results, "square to the camera")
    assert bool(warned(results, "does not seem to lie square")) == recedes


def test_a_real_stave_that_is_square_on_does_not_seem_to_recede(samples):
    _, job = real_footage(samples, "stave_warming").run()
    assert not [sentence for sentence in job.warnings if "square" in sentence]


def test_a_stated_length_is_checked_and_reads_no_frame_again(tmp_path, monkeypatch):
    rig = pipe()
    folder = rig.written(tmp_path)
    right = irpipe.run(folder, settings={"exchanger.length_mm": rig.length_mm})
    monkeypatch.delattr(centreline, "reduce_frames")
    wrong = irpipe.run(folder, settings={"exchanger.length_mm": 1.1 * rig.length_mm})
    assert (check(right, "Length"), check(wrong, "Length")) == (True, False)
    assert warned(wrong, "The given length was used")
    assert_allclose(wrong["position_mm"], 1.1 * right["position_mm"])


@pytest.mark.parametrize("kind", KINDS)
def test_a_declared_stretch_gets_its_own_heat_and_is_no_flaw(kind, tmp_path):
    rig = pipe(kind)
    results = irpipe.run(rig.written(tmp_path), out=tmp_path / "out")
    # A pixel at a sleeve's edge is 3 % of a set, and the set is mostly sleeve.
    assert_allclose(results["steady_heat_W"], rig.heat_W, rtol=0.05)
    if kind != "insulated":
        assert_allclose(results["steady_surface_C"], rig.surface_C, atol=0.3)
    limits = np.abs(results["steady_heat_uncertainty_W"] / results["steady_heat_W"]).values
    assert limits[rig.shares[kind].argmax()] > limits[rig.shares[kind] == 0].max()
    assert (results.sizes["flaw"], check(results, "Even heat")) == (0, True)
    assert not results.attrs["warnings"]
    assert "Declared stretches" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_a_sleeve_between_two_warmer_legs_is_not_taken_for_the_gap_between_them(tmp_path):
    rig = slanted_rig(200)
    assert_allclose(rig.run(tmp_path)["steady_heat_W"], rig.heat_W, rtol=0.1)


def test_a_sleeves_given_diameter_overrules_the_picture(tmp_path):
    folder = (rig := pipe("insulated")).written(tmp_path)
    seen, index = irpipe.run(folder), rig.shares["insulated"].argmax()
    outer_mm = seen["stretch_widths"].item() * (rig.settings["exchanger"]["inner_mm"] + 2)
    same, wider = (
        irpipe.run(folder, settings={"regions.insulated.outer_mm": times * outer_mm})
        for times in (1, 2)
    )
    assert_allclose(same["steady_heat_W"], seen["steady_heat_W"], rtol=1e-6)
    assert wider["steady_heat_W"][index] / seen["steady_heat_W"][index] > 1.2


@pytest.mark.parametrize("kind", ["hidden", "insulated"])
def test_every_wall_model_gets_the_tube_under_a_cover(kind, tmp_path):
    heated = {"exchanger.exchanges_with": "heater", "log.constants.power_W": 1}
    whole, covered = (
        irpipe.run(rig.written(tmp_path / name), settings=heated)["steady_inner_surface_C"]
        for name, rig in (("whole", pipe()), ("covered", pipe(kind)))
    )
    # Under its sleeve the tube loses less, which leaves it up to a kelvin warmer downstream.
    assert_allclose(covered, whole, atol=2 if kind == "insulated" else 0.3)


def test_the_key_that_a_warning_shows_mends_an_undeclared_post(tmp_path):
    rig = pipe("hidden")
    [warning] = [w for w in rig.run(tmp_path, regions=None).attrs["warnings"] if "covered" in w]
    ran = irpipe_command("run", tmp_path, "--set", warning.split("`")[1].replace(": ", "=", 1))
    assert "warning" not in ran.err
    sets = pd.read_csv(tmp_path / "results" / "steady_sets.csv")
    assert_allclose(sets["heat_W"], rig.heat_W, rtol=0.02)


def test_a_region_that_misses_the_tube_is_pointed_out(tmp_path):
    results = pipe().run(tmp_path, regions={"post": {"box": [0, 0, 3, 3], "tube_is": "hidden"}})
    assert warned(results, "does not pass through it")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scale": {"points": [[9, 9, 0, 0], [19, 19, 5, 5], [29, 29, 10, 10]]}}, "on one line"),
        ({"scale": {"points": [[9, 9, 0, 0], [19, 19, 0, 0]]}}, "contradict each other"),
        ({"scale": {"points": [[9, 9, 0, 0], [-300, 19, 20, 0]]}}, "outside the picture"),
        ({"rois": {"path": [[9, 9, 0], [30, 9, 500], [60, 9, 400]]}}, "go backwards"),
        ({"regions": {"all": {"box": [0, 0, 999, 999], "tube_is": "hidden"}}}, "the whole tube"),
        ({"scale": None}, "lacks length_mm"),
    ],
)
def test_what_cannot_be_measured_is_refused(changes, words, tmp_path):
    ran = irpipe_command("run", pipe().written(tmp_path, **changes))
    assert ran.status == 2
    assert words in ran.err


@pytest.mark.slow
def test_most_sets_are_inside_their_limits(tmp_path):
    """The first of the rigs of benchmarks/geometry.py."""
    inside = []
    for seed in range(8):
        results = (rig := slanted_rig(seed, faulty=True)).run(tmp_path / str(seed))
        missed_W = np.abs(results["steady_heat_W"] - rig.heat_W)
        inside += list(missed_W.values <= results["steady_heat_uncertainty_W"].values)
    # Of about 95 sets, 95 % +- 2.2 % should be, and this is three of those under it.
    assert np.mean(inside) > 0.88
