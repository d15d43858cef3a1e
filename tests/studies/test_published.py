"""The published pipeline against every table of Dhillon (2019).

The tolerances are those of fixtures/published/README.md, which gives their reasons.
"""

import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from published_runs import RUNS, published_run, write_run
from thermal_cases import analyse, logged, measured, new_job, warned

import irpipe
from irpipe.studies.published.sensors import instants

INSTANTS_S = [1, 2, 3, 5, 8, 10, 15, 20, 30, 50, 100, 200]

# Errors in the source, as {(run, table): instants}. They are left out, not fitted.
MISPRINTS = {
    # One water cell is off by 0.04 K.
    ("R3-60_7lpm", "coil_set_temperatures"): [30],
    # The rows for each set are garbled.
    ("R3-60_7lpm", "coil_set_balance"): [2, 3, 8],
    # Storage prints -1.7686 where its own inputs give -1.47.
    ("R3-60_7lpm", "total_balance"): [8],
    # Computed from an outlet of 22.90 C where the log has 22.88, which the next storage inherits.
    ("R3-36_5.5lpm", "coil_set_temperatures"): [10],
    ("R3-36_5.5lpm", "coil_set_balance"): [10],
    ("R3-36_5.5lpm", "total_balance"): [10, 15],
}
# It prints 65.25 s, but its own totals give this.
T86_S = {"R4-36_5.5lpm": 65.15}


def beside(results, name, table, variable, column=None):
    """(ours, printed) at each row of a printed table."""
    rows = published_run(name).table(table)
    rows = rows[~rows["time_s"].isin(MISPRINTS.get((name, table), []))]
    if "coil_set" in rows:
        rows = rows[(rows["coil_set"] == "exit") == (variable == "exit_flow_kW")]
    rows = rows.dropna(subset=column or variable)
    ours = results[variable].sel(time=rows["time_s"].to_numpy(dtype=float)).values
    if ours.ndim == 2:
        ours = ours[np.arange(len(rows)), rows["coil_set"].to_numpy(dtype=int) - 1]
    assert ours.size >= 5
    return ours, rows[column or variable].to_numpy()


def assert_matches_every_table(results, name):
    def check(table, variable, column=None, atol=0, rtol=0):
        ours, printed = beside(results, name, table, variable, column)
        assert_allclose(ours, printed, atol=atol, rtol=rtol, err_msg=f"{table}: {variable}")

    check("coil_set_temperatures", "water_C", atol=0.006)
    for regime in ("laminar", "turbulent"):
        check("convection", f"h_{regime}", rtol=0.02)
        check("convection", f"bi_{regime}", atol=0.0006)
    check("coil_set_balance", "set_flow_kW", "flow_kW", atol=0.010)
    check("coil_set_balance", "exit_flow_kW", "flow_kW", atol=0.010)
    check("coil_set_balance", "set_storage_kW", "storage_kW", atol=0.002)
    check("coil_set_balance", "set_total_kW", "total_kW", atol=0.012)
    check("total_balance", "flow_kW", atol=0.005)
    check("total_balance", "storage_kW", atol=0.003)
    check("total_balance", "total_kW", atol=0.008)
    # The printed tau and t99 are not least-squares values, so they are not compared.
    printed = published_run(name).table("response").iloc[0]
    assert float(results["q_steady_kW"]) == pytest.approx(printed["q_steady_kW"], abs=0.008)
    assert float(results["t63_s"]) == pytest.approx(printed["t63_s"], abs=0.02)
    assert float(results["t86_s"]) == pytest.approx(T86_S.get(name, printed["t86_s"]), abs=0.02)


@pytest.mark.parametrize("name", RUNS)
def test_the_printed_surfaces_give_every_table(name):
    # R3-60_14lpm has no camera values at 200 s, and must still have its balance there.
    results = analyse(*measured(name), pipeline="published")
    assert_matches_every_table(results, name)
    # Only the partly wetted run is still creeping at 200 s.
    assert len(results.attrs["warnings"]) == (name == "R4-36_5.5lpm")


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.slow
def test_rendered_frames_give_every_table_with_automatic_rois(name, tmp_path):
    session = write_run(tmp_path / name, published_run(name))
    results = irpipe.run(session, pipeline="published")
    shutil.rmtree(session)
    printed = published_run(name).printed_C.to_numpy()
    error_K = (results["surface_C"].values - printed)[np.isfinite(printed)]
    assert np.sqrt(np.mean(error_K**2)) < 0.05
    assert np.abs(error_K).max() < 0.15
    assert_matches_every_table(results, name)


def test_effectiveness_is_the_rise_over_the_inlet_difference():
    log, surface_C, unit = measured("R4-36_12lpm")
    results = analyse(log, surface_C, unit, pipeline="published")
    assert float(results["effectiveness"]) == pytest.approx((19.73 - 10.13) / (38.25 - 10.13))

    results = analyse(log.drop(columns="hot_in_C"), surface_C, unit, pipeline="published")
    assert np.isnan(results["effectiveness"])
    assert warned(results, "hot_in_C")


def test_storage_spans_an_empty_instant():
    log, surface_C, unit = measured("R4-36_12lpm")
    log.loc[log["time_s"] == 8, "cold_out_C"] = np.nan
    results = analyse(log, surface_C, unit, pipeline="published")
    assert np.isnan(results["total_kW"]).values.tolist() == [t == 8 for t in INSTANTS_S]
    assert warned(results, "empty at 8 s")
    # The mean water temperature falls from 20.765 C at 5 s to 19.265 C at 10 s.
    expected_kW = 14 * 9.43e-5 * 4177 * (19.265 - 20.765) / 5
    assert float(results["storage_kW"].sel(time=10)) == pytest.approx(expected_kW, rel=1e-3)


def at_instants(times_s):
    times_s, job = np.asarray(times_s, dtype=float), new_job()
    data = logged(pd.DataFrame({"time_s": times_s, "cold_in_C": 20 - times_s / 20}))
    data["timestamp"] = ("time", times_s.astype(str))
    return instants(data, job, times_s=INSTANTS_S), job.warnings


@pytest.mark.parametrize("times_s", [INSTANTS_S, np.arange(250), np.arange(0.02, 201, 0.1)])
def test_instants_take_the_rows_that_are_there(times_s):
    kept, warnings = at_instants(times_s)
    assert kept["time"].values.tolist() == INSTANTS_S
    assert_allclose(kept["cold_in_C"], 20 - np.array(INSTANTS_S) / 20, atol=0.0011)
    assert warnings == []


def test_instants_between_close_rows_are_interpolated_and_say_so():
    kept, [warning] = at_instants(np.arange(0.4, 202))
    assert_allclose(kept["cold_in_C"], 20 - np.array(INSTANTS_S) / 20)
    assert "interpolated" in warning
    assert set(kept["timestamp"].values) == {""}


def test_an_instant_in_a_gap_is_empty():
    kept, [warning] = at_instants([t for t in INSTANTS_S if t != 8])
    assert np.isnan(kept["cold_in_C"]).values.tolist() == [t == 8 for t in INSTANTS_S]
    assert "8 s" in warning


def test_a_short_log_keeps_the_instants_that_it_reaches():
    kept, [warning] = at_instants(np.arange(61))
    assert kept["time"].values.tolist() == INSTANTS_S[:10]
    assert "100 to 200 s" in warning


def test_a_log_with_none_of_the_instants_is_refused():
    with pytest.raises(irpipe.InputError, match="runs from 1000 to 1199 s"):
        at_instants(np.arange(1000, 1200))


@pytest.mark.parametrize("times_s", [[], [1, np.nan]])
def test_instants_must_be_numbers(times_s):
    with pytest.raises(irpipe.InputError, match="one or more numbers"):
        instants(logged({"time_s": [1, 2]}), new_job(), times_s=times_s)
