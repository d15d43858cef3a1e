"""Double pipes, against rigs that are solved with none of irpipe's code."""

import json

import numpy as np
import pandas as pd
import pytest
from command_line import irpipe_command
from numpy.testing import assert_allclose
from solved_streams import double_pipe, double_pipe_trial
from thermal_cases import warned

from irpipe import InputError

# Steady, with turbulent water in the annulus: in parallel flow, and in counter flow.
PARALLEL, COUNTER, TRANSIENT = 1, 4, 6


@pytest.mark.parametrize("seed", [PARALLEL, COUNTER])
@pytest.mark.parametrize("left_out", [[], ["hot_out_C"], ["hot_flow_lpm"]])
def test_each_set_has_its_heat_and_ua(seed, left_out):
    truth = double_pipe(seed)
    results = truth.analysed(truth.log.drop(columns=left_out))
    # 10 %: conduction along the copper rounds off the profile, most of all at the two ends.
    for name in ("steady_heat_W", "steady_ua_W_K"):
        assert_allclose(results[name], truth.right[name], rtol=0.1)
    # 2 % of the difference between the inlets.
    assert_allclose(results["steady_other_C"], truth.right["steady_other_C"], atol=1.0)
    assert_allclose(results["steady_resistance_K_W"] * results["steady_ua_W_K"], 1)
    assert results.attrs["checks"]["Two streams"]
    assert results.attrs["checks"]["Closure"] is (None if left_out else True)


def test_a_fouled_stretch_is_weak():
    truth = double_pipe(PARALLEL)
    results, ua = truth.analysed(), truth.right["steady_ua_W_K"]
    assert results["set_is_weak"].values[ua < 0.5 * ua.max()].all()
    assert not results["set_is_weak"].values[ua > 0.9 * ua.max()].any()
    assert warned(results, "fouled inner tube")


def test_the_heat_that_a_transient_stores_is_allowed_for():
    truth = double_pipe(TRANSIENT)
    results, right_kW = truth.analysed(), truth.right["set_total_kW"]
    missed_kW = np.abs(results["set_total_kW"].values - right_kW)
    assert (missed_kW <= results["set_total_uncertainty_kW"].values).mean() > 0.95
    assert np.median(missed_kW / np.abs(right_kW)) < 0.02


def test_the_wrong_arrangement_does_not_pass():
    for seed, wrong in ((PARALLEL, "counter"), (0, "parallel")):
        results = double_pipe(seed).analysed(exchanger={"arrangement": wrong})
        assert not results.attrs["checks"]["Two streams"]
        assert warned(results, "exchanger.arrangement")


def test_the_inner_tubes_sensors_given_as_the_fluids_do_not_pass():
    truth = double_pipe(PARALLEL)
    swapped = {
        f"{a}_{end}_C": f"{b}_{end}_C"
        for a, b in (("cold", "hot"), ("hot", "cold"))
        for end in ("in", "out")
    }
    results = truth.analysed(truth.log.rename(columns=swapped))
    assert results.attrs["checks"]["Two streams"] is False
    assert warned(results, "those of the annulus")


def test_a_wrong_flow_fails_the_closure():
    truth = double_pipe(COUNTER)
    results = truth.analysed(truth.log.assign(hot_flow_lpm=1.2 * truth.log["hot_flow_lpm"]))
    assert results.attrs["checks"]["Closure"] is False


def test_a_double_pipe_run_as_a_bare_one_is_pointed_to_its_model():
    results = double_pipe(COUNTER).analysed(exchanger={"exchanges_with": "room"})
    assert warned(results, "`exchanges_with: inner_tube`")


def test_a_hidden_set_has_no_ua_and_leaves_the_others_theirs():
    truth = double_pipe(PARALLEL)
    camera_C = truth.surface_C.copy()
    camera_C[:, 360:400] = np.nan
    ua, seen = truth.analysed(camera_C=camera_C)["steady_ua_W_K"].values, np.arange(13) != 9
    assert np.isnan(ua[9])
    assert_allclose(ua[seen], truth.right["steady_ua_W_K"][seen], rtol=0.1)


def test_a_gas_in_the_inner_tube_is_refused_only_with_a_flow():
    truth = double_pipe(PARALLEL)
    with pytest.raises(InputError, match="give other_out_C and no flow"):
        truth.analysed(exchanger={"other_fluid": "air"})


@pytest.mark.parametrize("left_out", [["other_in_C"], ["other_out_C", "other_flow_lpm"]])
def test_an_inner_tube_with_no_second_stream_is_refused(tmp_path, left_out):
    folder = double_pipe(PARALLEL).written(tmp_path)
    removed = [word for name in left_out for word in ("--set", f"log.constants.{name}=null")]
    ran = irpipe_command("run", folder, *removed)
    assert ran.status == 2
    assert left_out[0] in ran.err


@pytest.mark.slow
def test_a_filmed_double_pipe_from_the_command_line(tmp_path):
    truth = double_pipe(PARALLEL)
    assert irpipe_command("run", truth.written(tmp_path)).status == 0
    table = pd.read_csv(tmp_path / "results" / "steady_sets.csv")
    missed = np.abs(table["ua_W_K"] - truth.right["steady_ua_W_K"])
    assert (missed <= table["ua_uncertainty_W_K"]).mean() > 0.9
    summary = json.loads((tmp_path / "results" / "summary.json").read_text(encoding="utf-8"))
    assert "UA along the pipe" in (tmp_path / "results" / "report.html").read_text(encoding="utf-8")
    assert summary["ua_W_K"] == pytest.approx(truth.right["ua_W_K"], rel=0.03)


@pytest.mark.slow
def test_the_limits_hold_the_truth():
    trials = [double_pipe_trial(seed) for seed in range(8)]
    for name in ("steady_heat_W", "steady_ua_W_K", "steady_other_C"):
        found, limit, right = np.concatenate([trial[name] for trial in trials], axis=1)
        # Eight rigs share their errors among their sets, so 95 % cannot be asked of so few.
        assert (np.abs(found - right) <= limit).mean() > 0.85, name
        assert np.median(limit / np.abs(right)) < 0.15, name
