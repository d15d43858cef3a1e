"""Any tube and any fluid, against tubes that are solved independently, and against real footage."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from command_line import irpipe_command
from numpy.testing import assert_allclose
from solved_tubes import solved
from thermal_cases import analyse, warned

import irpipe

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::irpipe.IrpipeWarning"),
]

STAVE = """\
frames: {path: stave.img}
surface: {emissivity: 0.92}
exchanger:
  kind: tube
  sets: 28
  length_mm: 2750
  inner_mm: 2.3
  wall_mm: 0.16
  material: titanium
rois: {path: [[22, 192], [632, 188], [634, 213], [22, 210]]}
log:
  constants: {cold_in_C: 39.8, cold_out_C: 39.2, flow_lpm: 1.1, room_C: 20.2}
"""
PIPE = {"kind": "tube", "sets": 10, "length_mm": 4000, "inner_mm": 8, "wall_mm": 1}
STEADY = {"time_s": [0], "cold_in_C": [60], "cold_out_C": [57], "flow_lpm": [0.4], "room_C": [20]}


def within_band(results, name, expected):
    spread = results[results[name].attrs["ancillary_variables"]].values
    return np.mean(np.abs(results[name].values - expected) <= spread)


@pytest.fixture
def stave(samples, tmp_path):
    shutil.copy(samples / "stave_steady" / "stave.img", tmp_path)
    (tmp_path / "session.yaml").write_text(STAVE)
    return tmp_path


def test_a_real_stave_from_a_dozen_lines(stave, samples):
    ran = irpipe_command("run", stave)
    assert ran.status == 0
    assert "warning" not in ran.err
    assert "not passed" not in ran.out
    assert re.search(r"-46 ± \d+ W", ran.out)
    sets = pd.read_csv(stave / "results" / "coil_sets.csv", index_col="coil_set")
    assert_allclose(sets["surface_C"], sets["uncalibrated_surface_C"])
    assert np.ptp(sets["surface_C"]) > 1
    # 1.1 L/min of 992.3 kg/m3 and 4.179 kJ/kg K, through 0.6 K.
    summary = json.loads((stave / "results" / "summary.json").read_text())
    assert_allclose([summary["q_steady_kW"], sets["total_kW"].sum()], -0.0456, atol=5e-5)
    # Theirs is for one face's half of the heat, and from fixed boxes beside the pipe's ridge.
    theirs = pd.read_csv(samples / "stave_steady" / "authors_resistance.csv", index_col="set")
    assert_allclose(2 * sets["resistance_K_W"][theirs.index], theirs["one_face_K_W"], rtol=0.2)
    page = (stave / "results" / "report.html").read_text(encoding="utf-8")
    for words in ("-45.6 W", "Heat rate (W)", "Resistance (K/W)"):
        assert words in page


def test_a_real_staves_wide_end_gets_its_heat_once_its_area_is_given(stave, samples):
    theirs = pd.read_csv(samples / "stave_steady" / "authors_heat_share.csv")["share"].values
    # From the picture: a set's half of the plate is 27 px wide and 45 px long. An ear 22 px wide
    # runs along all of the first set, and 23 px of the second.
    widths_px = 27 + 22 * np.r_[1, 23 / 45, np.zeros(26)]
    areas_m2 = (2 * 45 * widths_px * 2.19e-3**2).tolist()
    alike = irpipe.run(stave)["set_share"].values / theirs
    given = irpipe.run(stave, settings={"exchanger.set_area_m2": areas_m2})
    assert (alike[:2] < 0.8).all()
    # The default limit of each set's exposure is 10 %.
    assert_allclose(given["set_share"], theirs, rtol=0.1)
    assert not given.attrs["warnings"]


def test_a_cold_patch_on_a_real_stave_is_reported_at_its_place(stave):
    picture = irpipe.open_frames(stave / "stave.img").values.copy()
    picture[0, 183:198, 288:318] -= 1.5
    np.save(stave / "patched.npy", picture)
    given = STAVE.replace("stave.img", "patched.npy, rate_hz: 1, units: C")
    (stave / "session.yaml").write_text(given + "camera: {emissivity: 0.95, reflected_C: 20}\n")
    ran = irpipe_command("run", stave)
    [flaw] = pd.read_csv(stave / "results" / "flaws.csv").itertuples()
    assert_allclose([flaw.x_px, flaw.y_px], [302.5, 190], atol=4)
    assert abs(flaw.depth_K) == pytest.approx(1.5, abs=0.3)
    # It is 280 px along a path of 1,228.
    assert "neighbouring sets' in set 7." in ran.err


# Steady and from rest, warm and cold, bare and under a plate. benchmarks/tubes.py runs many more.
@pytest.mark.parametrize("seed", [1, 3, 9, 20])
def test_each_sets_heat_comes_back_from_frames(seed, tmp_path):
    truth = solved(seed)
    results = truth.filmed(tmp_path)
    assert_allclose(1000 * results["set_steady_kW"], truth.heat_W[-1], rtol=0.06)
    assert within_band(results, "set_resistance_K_W", truth.resistance_K_W) == 1
    assert (results["calibration"] == "rest") == (truth.tube.course == "start")


@pytest.mark.parametrize("seed", [6, 9, 10, 20])
def test_a_transient_is_inside_its_bands(seed):
    truth = solved(seed)
    results = truth.analysed()
    assert within_band(results, "set_total_kW", truth.heat_W / 1000) > 0.95
    assert within_band(results, "water_C", truth.fluid_C) > 0.95
    assert results.attrs["checks"]["Outlet prediction"] is True
    if truth.tube.plate == 1:
        # At the front most of the heat is the wall's, from a derivative of 60 rows.
        missed_W = np.abs(1000 * results["set_total_kW"].values - truth.heat_W)
        assert (missed_W < 0.06 * np.abs(truth.heat_W).max(axis=0)).all()


def test_a_run_may_begin_in_the_front_but_is_in_doubt_if_it_ends_there():
    truth = solved(9)
    late, early = (
        analyse(truth.log[rows], truth.set_surface_C[rows], truth.exchanger, fluid="ethanol")
        for rows in (slice(8, None), slice(12))
    )
    assert_allclose(1000 * late["set_steady_kW"], truth.heat_W[-1], rtol=0.06)
    assert within_band(early, "set_total_kW", truth.heat_W[:12] / 1000) > 0.95
    assert early.attrs["checks"]["Heat from the room"] is None
    assert early.attrs["checks"]["Even heat"] is None


def test_a_loose_stretch_shows_in_the_resistance_and_not_in_the_heat():
    truth = solved(1, weights=(1.0,) * 4 + (2.5,) + (1.0,) * 7, sets=12)
    results = truth.analysed()
    # The camera is exact here, and the set's fluid is the mean of its two ends.
    assert_allclose(results["set_resistance_K_W"], truth.resistance_K_W, rtol=0.02)
    assert results["weak_sets"] == "set 5"
    assert results["set_relative_heat"][4] > 0.6


@pytest.mark.parametrize("seed", [0, 2, 3, 9, 19])
def test_a_heated_or_cooled_wall_gives_each_sets_heat(seed):
    truth = solved(seed, driven=True)
    results = truth.analysed()
    assert_allclose(1000 * results["set_steady_kW"], truth.heat_W[-1], rtol=0.06)
    assert results["set_is_weak"][np.argmin(truth.tube.weights)]
    assert not warned(results, "swapped")
    assert results.attrs["checks"].get("Heat from a source") is not False


def test_a_mark_in_a_driven_walls_weak_set_is_not_taken_for_heat(tmp_path):
    truth = solved(103, driven=True)
    assert_allclose(1000 * truth.filmed(tmp_path)["set_steady_kW"], truth.heat_W[-1], rtol=0.06)


@pytest.mark.parametrize("room", [{"room_C": [20]}, {}])
@pytest.mark.parametrize(
    ("flow_lpm", "outlet_C", "verdict"),
    [(0.4, 57, False), (2, 57, None), (12, 57, "silent"), (0.4, 63, "silent")],
)
def test_a_wall_is_not_driven_if_the_room_accounts_for_its_heat(flow_lpm, outlet_C, verdict, room):
    # 0.126 m2 at 38 K over the room, with about 15 W/m2 K, loses 72 W. 0.4 L/min gives up 82 W.
    log = {"time_s": [0], "cold_in_C": [60], "cold_out_C": [outlet_C], "flow_lpm": [flow_lpm]}
    results = analyse(log | room, np.full((1, 10), 58), PIPE | {"exchanges_with": "source"})
    assert results.attrs["checks"].get("Heat from a source", "silent") == verdict
    assert warned(results, "exchanges_with: room") == (verdict != "silent")


def test_a_tubes_total_does_not_take_a_slow_sensor_for_heat():
    truth = solved(10, driven=True)
    true_kW = truth.heat_W.sum(axis=1) / 1000
    results = truth.analysed()
    assert results["flow_kW"].max() > 2 * true_kW.max()
    # The front passes in a few rows, and the lag is fitted to the nearest 0.2 s.
    assert_allclose(results["total_kW"], true_kW, atol=0.2 * true_kW.max())
    assert_allclose(results["flow_kW"] + results["storage_kW"], results["total_kW"])


@pytest.mark.parametrize(
    ("change", "surface_C", "verdict", "words"),
    [
        ({}, 58, True, ""),
        ({"cold_out_C": [63]}, 58, False, "the other way"),
        ({}, 70, False, "would be between them"),
        ({"flow_lpm": [0.04]}, 58, False, "of what the bare tube would exchange"),
        ({"cold_out_C": [59.9], "flow_lpm": [12]}, 58, None, "close to the sensors' error"),
        ({"flow_lpm": [40]}, 58, None, "something drives the wall"),
        ({}, 21, None, "too near the room"),
    ],
)
def test_the_rooms_heat_passes_only_on_evidence(change, surface_C, verdict, words):
    results = analyse(STEADY | change, np.full((1, 10), surface_C), PIPE)
    checks = results.attrs["checks"]
    assert checks["Heat from the room"] is verdict
    assert warned(results, words) == bool(words)
    assert checks["Calibration"] is checks["Outlet prediction"] is None
    assert checks["Even heat"] is (True if verdict else None)


@pytest.mark.parametrize(
    ("bore_mm", "wall_mm", "material", "conductivity", "thick"),
    [(4, 4, "brass", 110, 2.0), (20, 0.5, "steel", 60.5, 1.025)],
)
def test_the_biot_number_is_on_the_wall(bore_mm, wall_mm, material, conductivity, thick):
    pipe = PIPE | {"inner_mm": bore_mm, "wall_mm": wall_mm, "material": material}
    results = analyse(STEADY | {"flow_lpm": [5]}, np.full((1, 10), 58), pipe)
    # An annulus's area over its inner perimeter is t (1 + t / d).
    length = thick * wall_mm / 1000
    assert_allclose(results["bi_turbulent"], results["h_turbulent"] * length / conductivity)


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ("material: titanum", "unknown material 'titanum'. Did you mean 'titanium'?"),
        ("material: titanium\nfluid: ethanl", "unknown fluid 'ethanl'. Did you mean"),
        ("material: titanium\nfluid: MEG", "concentration"),
    ],
)
def test_an_unknown_fluid_or_material_exits_2(written, words, tmp_path):
    np.save(tmp_path / "stave.npy", np.full((1, 240, 640), 30.0))
    given = STAVE.replace("stave.img", "stave.npy, rate_hz: 1")
    (tmp_path / "session.yaml").write_text(given.replace("material: titanium", written))
    ran = irpipe_command("run", tmp_path)
    assert ran.status == 2
    [message] = [line for line in ran.err.splitlines() if line.startswith("irpipe:")]
    assert "session.yaml" in message
    assert words in message


def test_a_surface_that_faces_the_room_needs_the_room():
    log = {name: value for name, value in STEADY.items() if name != "room_C"}
    with pytest.raises(irpipe.InputError, match="no room_C"):
        analyse(log, np.full((1, 10), 58), PIPE)
