"""`irpipe fit`, on the published runs and on rigs solved another way."""

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose
from published_runs import TABLES, published_run
from sensor_sessions import said, write_sensors
from unit_trials import PARTLY_DRY, Rig, supply, write_published

import irpipe
from irpipe.errors import InputError, IrpipeWarning
from irpipe.studies.campaign.report import run_campaign

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::irpipe.errors.IrpipeWarning"),
]

TIME = np.arange(150.0)
SUPPLIES = supply(10, 8), supply(38, 8)


def fit(folder, *sessions):
    results = irpipe.fit(list(sessions), folder / "unit.yaml")
    return results, yaml.safe_load((folder / "unit.yaml").read_text())


@pytest.mark.parametrize(
    ("source", "targets"),
    [
        ("R3-36_9lpm", (5.5, 12, 14)),
        ("R3-60_10lpm", (7, 9, 14)),
        ("R4-36_10lpm", (12, 14)),
    ],
)
def test_one_run_predicts_the_others(tmp_path, source, targets):
    # The shipped constants have seen these runs. benchmarks/model.py leaves each unit out.
    results, _ = fit(tmp_path, write_published(tmp_path, source))
    assert not said(results.attrs["warnings"], "does not fit")
    for flow in targets:
        log = published_run(f"{source[:5]}_{flow}lpm").table("sensor_log")
        found = irpipe.simulate(tmp_path / "unit.yaml", log)
        error_K = found.cold_out_predicted_C.values - log.cold_out_C.values
        assert np.sqrt(np.mean(error_K**2)) == pytest.approx(float(found.cold_out_error_K))
        assert found.cold_out_error_K < 0.2
        last = log.iloc[-1]
        measured = (last.cold_out_C - last.cold_in_C) / (last.hot_in_C - last.cold_in_C)
        rated = results.sel(flow_lpm=flow)
        assert abs(rated.effectiveness - measured) < rated.effectiveness_uncertainty < 0.02


def test_the_rating_lies_over_the_published_campaign(tmp_path):
    results, model = fit(tmp_path, write_published(tmp_path, "R3-60_10lpm"))
    assert model["known_flow_lpm"] == [5.5, 14]
    printed = pd.read_csv(TABLES / "campaign.csv").query("unit == 'R3-60'").sort_values("flow_lpm")
    # The table's runs had other supplies, which move the heat by 2 % and the times by seconds.
    assert_allclose(results.q_steady_kW, printed.q_steady_kW, rtol=0.03)
    assert_allclose(results.t63_s, printed.t63_s, atol=2)
    assert_allclose(results.t86_s, printed.t86_s, atol=3)

    printed.to_csv(tmp_path / "measured.csv", index=False)
    both = [tmp_path / "measured.csv", tmp_path / "unit-fit" / "runs.csv"]
    report = run_campaign(both, tmp_path / "both", inlet_difference_K=28)
    ratings = pd.read_csv(tmp_path / "both" / "ratings.csv")
    assert ratings.unit.tolist() == ["R3-60", "R3-60 (model)"]
    assert ratings.effectiveness_basis[1] == "modelled"
    assert abs(np.diff(ratings.effectiveness)) < ratings.effectiveness_uncertainty.sum()
    assert not report.warnings
    assert pd.read_csv(both[1]).outlier_in.isna().all()


def test_a_partly_dry_run_is_said_not_to_fit(tmp_path):
    dry = write_published(tmp_path, PARTLY_DRY)
    with pytest.warns(IrpipeWarning, match="does not fit the model"):
        fit(tmp_path, dry)
    found = irpipe.simulate(tmp_path / "unit.yaml", published_run(PARTLY_DRY).log())
    assert said(found.attrs["warnings"], "cannot be trusted")

    results, model = fit(tmp_path, dry, write_published(tmp_path, "R4-36_12lpm"))
    assert said(results.attrs["warnings"], "left out of the fit")
    assert [(test["fits"], test["used"]) for test in model["tests"]] == [(False,) * 2, (True,) * 2]
    assert model["known_flow_lpm"][0] >= 9


def test_a_run_that_is_evenly_dry_is_told_by_a_faster_one(tmp_path):
    logs = {"dry": Rig(conductances=(1500, 300)).log(TIME, *SUPPLIES, 7)}
    logs["wet"] = Rig().log(TIME, *SUPPLIES, 10)
    results, model = fit(tmp_path, *(write_sensors(tmp_path / k, log) for k, log in logs.items()))
    assert said(results.attrs["warnings"], "dry does not fit")
    assert [test["used"] for test in model["tests"]] == [False, True]
    assert model["known_flow_lpm"] == [10, 14]


def test_a_wide_drain_is_not_known_at_low_flows(tmp_path):
    results, model = fit(tmp_path, write_published(tmp_path, "R4-36_10lpm"))
    assert model["known_flow_lpm"] == [9, 14]
    assert said(results.attrs["warnings"], "rating at 5.5 and 7 L/min is extrapolated")


def test_the_camera_narrows_how_the_resistance_divides(tmp_path, demo_session):
    log = irpipe.open_log(next(demo_session.glob("*.csv"))).to_dataframe()
    log = log[["time_s", "cold_in_C", "cold_out_C", "hot_in_C", "hot_out_C", "flow_lpm"]]
    _, blind = fit(tmp_path, write_sensors(tmp_path / "blind", log, exchanger="R4-36"))
    _, seen = fit(tmp_path, demo_session)
    assert (blind["tests"][0].get("surface"), seen["tests"][0]["surface"]) == (None, "camera")
    shares = [model["parameters"]["cold_share"] for model in (blind, seen)]
    assert [share["basis"] for share in shares] == ["assumed", "fitted"]
    assert np.diff(shares[1]["interval"]) < np.diff(shares[0]["interval"])


def test_two_flows_find_another_law_of_flow(tmp_path):
    rig = Rig(exponents=(0.7, 0.7))
    tests = [write_sensors(tmp_path / f"{f}", rig.log(TIME, *SUPPLIES, f)) for f in (7, 12)]
    results, _ = fit(tmp_path, *tests)
    low, high = results.flow_exponent.attrs["interval"]
    assert low < 0.7 < high
    assert results.flow_exponent.attrs["basis"] == "fitted"
    # The rig's upwind cells cost it 0.5 % of its UA.
    assert_allclose(results.ua_W_K.sel(flow_lpm=10), 1 / (1 / 1500 + 1 / 800), rtol=0.01)


def test_another_kind_of_unit_borrows_no_law_of_flow(tmp_path):
    rig = Rig(0.3, (40, 30), (0.7, 0.7), (200, 500, 60), (8, 8))
    log = rig.log(4 * TIME, *SUPPLIES, 0.3)
    results, model = fit(
        tmp_path, write_sensors(tmp_path / "a", log, exchanger={"outlet_lag_s": 8})
    )
    assert model["known_flow_lpm"] == [0.3, 0.3]
    assert_allclose(results.cold_lag, 8, rtol=0.25)
    found = irpipe.simulate(tmp_path / "unit.yaml", rig.log(4 * TIME, *SUPPLIES, 0.2))
    assert said(found.attrs["warnings"], "outside the 0.3 L/min")
    assert found.cold_out_in_band > 0.95


def test_a_log_that_starts_at_steady_state_gives_ua_and_no_times(tmp_path):
    log = {"time_s": TIME, "cold_in_C": 10, "cold_out_C": 24, "hot_in_C": 38, "flow_lpm": 10}
    results, _ = fit(tmp_path, write_sensors(tmp_path / "steady", pd.DataFrame(log)))
    # An effectiveness of a half is an NTU of 1, and 10 L/min carries 697 W/K.
    assert_allclose(results.ua, 697, rtol=0.002)
    assert results.metal_capacity.attrs["basis"] == "assumed"
    assert results.t63_s.isnull().all()
    assert said(results.attrs["warnings"], "no response times")


def test_sessions_that_cannot_be_fitted_are_refused(tmp_path):
    log = published_run("R3-36_9lpm").table("sensor_log")
    good = write_published(tmp_path, "R3-36_9lpm")
    swapped = log.rename(columns={"cold_in_C": "cold_out_C", "cold_out_C": "cold_in_C"})
    parallel = {"preset": "R3-36", "arrangement": "parallel"}
    cases = {
        "are of different units": [good, write_published(tmp_path, "R3-60_9lpm")],
        "look like tests of different units": [
            write_sensors(tmp_path / f"test {i}", published_run(name).table("sensor_log"))
            for i, name in enumerate(("R3-60_9lpm", "R3-36_12lpm"))
        ],
        "no hot_in_C": [write_sensors(tmp_path / "a", log.drop(columns=["hot_in_C", "hot_out_C"]))],
        "not between the two inlets": [write_sensors(tmp_path / "b", swapped)],
        "parallel flow": [write_sensors(tmp_path / "c", log, exchanger=parallel)],
        "no sessions": [],
    }
    for words, sessions in cases.items():
        with pytest.raises(InputError, match=words):
            fit(tmp_path, *sessions)
    assert not list(tmp_path.glob("unit*"))

    before = (good / "session.yaml").read_text()
    with pytest.raises(InputError, match="will not be replaced"):
        irpipe.fit(good, good / "session.yaml")
    assert (good / "session.yaml").read_text() == before


def test_noise_is_no_misfit_and_a_burst_of_flow_sets_no_scale(tmp_path):
    log = Rig(cells=60).log(TIME, *SUPPLIES, 10)
    log["cold_out_C"] += np.random.default_rng(0).normal(0, 0.3, TIME.size)
    _, model = fit(tmp_path, write_sensors(tmp_path / "noisy", log))
    assert model["tests"][0]["fits"]
    assert not irpipe.simulate(tmp_path / "unit.yaml", log, initial_C=22).attrs["warnings"]

    flush = pd.concat([log[:2].assign(flow_lpm=60, time_s=[-2, -1]), log])
    _, model = fit(tmp_path, write_sensors(tmp_path / "flushed", flush))
    assert model["tests"][0]["flow_lpm"] == [10, 10]


def test_an_unlogged_drain_flow_is_named(tmp_path):
    log = Rig(cells=60).log(TIME, *SUPPLIES, 10, 5).drop(columns="hot_flow_lpm")
    results, _ = fit(tmp_path, write_sensors(tmp_path / "half", log))
    assert said(results.attrs["warnings"], "log.constants.hot_flow_lpm")


@pytest.mark.parametrize(
    ("conductances", "supplies"), [((15000, 12000), SUPPLIES), ((1500, 800), SUPPLIES[::-1])]
)
def test_another_kind_of_unit_is_known_only_at_its_own_flow(tmp_path, conductances, supplies):
    log = Rig(conductances=conductances, cells=60).log(TIME * 2, *supplies, 10)
    _, model = fit(tmp_path, write_sensors(tmp_path / "other", log))
    assert model["known_flow_lpm"] == [10, 10]


def test_a_log_too_sparse_for_response_times_says_so(tmp_path):
    log = Rig(cells=60).log(np.arange(0, 900.0, 30), supply(10, 15), supply(38, 15), 10)
    results, _ = fit(tmp_path, write_sensors(tmp_path / "sparse", log))
    assert said(results.attrs["warnings"], "Log more often")


def give(folder, **entries):
    """Edits the model file as the guide says to."""
    model = yaml.safe_load((folder / "unit.yaml").read_text())
    for name, entry in entries.items():
        unit = model["parameters"][name]["unit"]
        model["parameters"][name] = {"unit": unit, "basis": "given"} | entry
    (folder / "unit.yaml").write_text(yaml.safe_dump(model))
    return model


def test_given_values_are_kept_and_the_rest_is_fitted_around_them(tmp_path):
    rig = Rig(exponents=(0.7, 0.7))
    slow, fast = (write_sensors(tmp_path / f"{f}", rig.log(TIME, *SUPPLIES, f)) for f in (7, 12))
    fit(tmp_path, slow)
    true_ua = 0.7**0.7 / (1 / 1500 + 1 / 800)
    standby = {"value": 1234.5678, "interval": [1000, 1500]}
    edited = give(tmp_path, ua={"value": true_ua}, standby_time=standby)
    for _ in range(2):
        results, model = fit(tmp_path, slow, fast)
        for name in ("ua", "standby_time"):
            assert model["parameters"][name] == edited["parameters"][name]
            assert results[name].attrs["basis"] == "given"
        # The UA that was given is that at 7 L/min.
        assert model["reference_flow_lpm"] == 7
    # The rig's upwind cells cost it 0.5 % of its UA, and the prior pulls the exponent a little.
    assert_allclose(results.ua_W_K.sel(flow_lpm=12), (12 / 7) ** 0.7 * true_ua, rtol=0.02)
    assert "gave ua and standby_time" in results.attrs["assumptions"]


def test_the_doubt_of_a_given_value_widens_those_fitted_around_it(tmp_path):
    rig = Rig(exponents=(0.3, 0.3), cells=60)
    slow, fast = (write_sensors(tmp_path / f"{f}", rig.log(TIME, *SUPPLIES, f)) for f in (7, 12))
    ua = fit(tmp_path, slow)[1]["parameters"]["ua"]["value"]
    give(tmp_path, ua={"value": ua, "interval": [ua / 1.2, ua * 1.2]})
    exponent = fit(tmp_path, fast)[1]["parameters"]["flow_exponent"]
    # Only the exponent joins the UA given at 7 L/min to that measured at 12. Its prior holds it
    # back a little.
    assert_allclose(np.ptp(exponent["interval"]) / 2, np.log(1.2) / np.log(12 / 7), rtol=0.15)


def test_a_wrong_given_value_is_named_and_a_broken_one_is_not_lost(tmp_path):
    test = write_published(tmp_path, "R3-36_9lpm")
    _, model = fit(tmp_path, test)
    values = {name: {"value": one["value"]} for name, one in model["parameters"].items()}
    give(tmp_path, **values | {"ua": {"value": 100}})
    assert said(fit(tmp_path, test)[0].attrs["warnings"], "Check the given ua")
    other = write_published(tmp_path, "R3-60_9lpm")
    assert said(fit(tmp_path, other)[0].attrs["warnings"], "was the model of another unit")

    give(tmp_path, ua={"value": 100, "interval": [400, 500]})
    before = (tmp_path / "unit.yaml").read_text()
    with pytest.raises(InputError, match=r"inside its interval.*was not replaced"):
        fit(tmp_path, test)
    assert (tmp_path / "unit.yaml").read_text() == before
