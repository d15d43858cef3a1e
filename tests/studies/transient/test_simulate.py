"""`pipeline: simulate`, on a log and on a table of draws."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from numpy.testing import assert_allclose
from published_runs import published_run
from sensor_sessions import said, write_sensors
from unit_trials import write_published

import irpipe
from irpipe.errors import InputError
from irpipe.stages.log import read
from irpipe.studies.transient import solver
from irpipe.studies.transient.file import read_model
from irpipe.studies.transient.unit import Inlets, from_log

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::irpipe.errors.IrpipeWarning"),
]

STREAMS = {"cold_in_C": 10, "hot_in_C": 38, "flow_lpm": 10}
TIME = np.arange(0, 600.0, 2)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    irpipe.fit(write_published(folder, "R3-60_10lpm"), folder / "unit.yaml")
    return folder / "unit.yaml"


def run(folder, model, table, /, **settings):
    settings = {"pipeline": "simulate", "model": str(model)} | settings
    return irpipe.run(write_sensors(folder, pd.DataFrame(table), **settings), out=folder / "out")


def checks(results):
    return {check["name"]: check["passed"] for check in json.loads(results.attrs["checks"])}


def test_a_log_of_inlets_gives_outlets_sets_and_bands(tmp_path, model):
    found = run(tmp_path, model, {"time_s": TIME} | STREAMS, initial_C=15)
    table = pd.read_csv(tmp_path / "out" / "balance.csv")
    outlets = table[["cold_out_predicted_C", "hot_out_predicted_C"]]
    assert_allclose(outlets.iloc[0], 15)
    # The published run ended at an effectiveness of 0.507.
    assert_allclose(outlets.iloc[-1], [10 + 28 * 0.507, 38 - 28 * 0.507], atol=0.1)
    assert table.cold_out_predicted_uncertainty_K.between(0.1, 1).all()
    last = found.isel(time=-1)
    assert last.sizes["coil_set"] == 24
    assert ((last.water_C < last.metal_C) & (last.metal_C < last.film_C)).all()
    assert checks(found) == {"Known range": True, "Cold outlet": None, "Drain outlet": None}
    assert "Predicted outlets" in (tmp_path / "out" / "report.html").read_text()


def test_a_run_of_another_unit_is_said_not_to_fit(model):
    found = irpipe.simulate(model, published_run("R3-36_9lpm").log())
    assert checks(found)["Cold outlet"] is False


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"flow_lpm": 25}, "outside the 5.5 to 14 L/min"),
        ({"flow_lpm": 2}, "outside the 5.5 to 14 L/min"),
        ({"hot_flow_lpm": 6}, "0.6 times the cold flow"),
        ({"hot_in_C": 75}, "hot_in_C is 75 C"),
    ],
)
def test_it_warns_outside_what_the_model_is_known_for(model, changes, words):
    found = irpipe.simulate(model, {"time_s": TIME} | STREAMS | changes)
    assert said(found.attrs["warnings"], words)
    assert checks(found)["Known range"] is False


def test_a_flow_may_stop_and_start(model):
    stopped = (TIME > 200) & (TIME < 400)
    found = irpipe.simulate(model, {"time_s": TIME} | STREAMS | {"flow_lpm": 10.0 * ~stopped})
    assert not found.attrs["warnings"]
    assert not found.flow_kW[stopped].any()
    assert ((found.cold_out_predicted_C > 10) & (found.cold_out_predicted_C < 38)).all()
    assert "at an assumed rate" in found.attrs["assumptions"]


def test_draws_by_the_clock_and_out_of_order(tmp_path, model):
    starts = ["2026-01-02 07:00", "2026-01-01 07:00", "2026-01-01 19:00"]
    found = run(tmp_path, model, {"start": starts, "duration_min": [60, 0.25, 0.25]} | STREAMS)
    table = pd.read_csv(tmp_path / "out" / "draws.csv")
    assert table.start_s.tolist() == [0, 43_200, 86_400]
    assert table.timestamp.str[:13].tolist() == [s[:13].replace(" ", "T") for s in sorted(starts)]
    # 10 L/min carries 0.697 kW/K, at the published effectiveness.
    assert_allclose(table.steady_kJ, 0.507 * 0.697 * 28 * table.duration_s, rtol=0.01)
    # Twelve hours leave the unit as it began, and an hour's draw is all but steady.
    assert_allclose(table.recovered_kJ[1], table.recovered_kJ[0], rtol=1e-3)
    assert table.recovered_kJ[0] < 0.9 * table.steady_kJ[0]
    assert_allclose(table.recovered_kJ[2], table.steady_kJ[2], rtol=1e-3)
    assert_allclose(found.recovered_kWh, table.recovered_kJ.sum() / 3600, rtol=1e-6)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "at an assumed rate" in page
    assert "0 to 86400 s" in page


@pytest.mark.parametrize(
    ("table", "settings", "words"),
    [
        ({"start_s": [0, 100], "duration_s": 300}, {}, "line 3.*before the one before it"),
        ({"start_s": [0, 900], "duration_s": [300, None]}, {}, "line 3.*no usable duration_s"),
        ({"time_s": TIME}, {"model": None}, "model is missing"),
        ({"time_s": TIME}, {"model": "other.yaml"}, "there is no file"),
        ({"time_s": TIME}, {"model": "session.yaml"}, "not a model file"),
        ({"time_s": TIME}, {"fluid": "ethanol"}, "fluid is not that of"),
    ],
)
def test_bad_input_is_refused(tmp_path, model, table, settings, words):
    with pytest.raises(InputError, match=words):
        run(tmp_path, model, table | STREAMS, **settings)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"value": -5}, "inside its interval"),
        ({"unit": "kW/K"}, "should be in W/K"),
        ({"value": "much"}, "parameters.ua.value"),
    ],
)
def test_a_model_file_that_was_edited_wrongly_is_refused(tmp_path, model, changes, words):
    given = yaml.safe_load(model.read_text())
    given["parameters"]["ua"] |= changes
    (tmp_path / "unit.yaml").write_text(yaml.safe_dump(given))
    with pytest.raises(InputError, match=words):
        irpipe.simulate(tmp_path / "unit.yaml", {"time_s": TIME} | STREAMS)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "unit.yaml").write_text("format_version: 99")
    with pytest.raises(InputError, match="Upgrade irpipe"):
        irpipe.simulate(tmp_path / "unit.yaml", {"time_s": TIME} | STREAMS)


def test_messages_about_a_table_in_memory_name_no_file(model):
    table = pd.DataFrame({"time_s": TIME} | STREAMS).set_index("time_s")
    with pytest.raises(InputError, match=r"^inputs \(as CSV\): no column for hot_in_C"):
        irpipe.simulate(model, table.drop(columns="hot_in_C"))
    found = irpipe.simulate(model, table.assign(hot_in_C=table.hot_in_C.where(TIME != 10)))
    assert found.attrs["warnings"][0].startswith("inputs (as CSV): empty cells in hot_in_C")
    assert_allclose(found.time, TIME)


def test_one_draw_may_be_given_as_plain_numbers(model):
    one = {"start_s": 0, "duration_s": 300} | STREAMS
    as_columns = irpipe.simulate(model, one | {"start_s": [0]})
    assert irpipe.simulate(model, one).recovered_kWh == as_columns.recovered_kWh > 0


# A spreadsheet's day 46023 is 1 January 2026.
@pytest.mark.parametrize(
    ("starts", "hours", "is_guessed"),
    [
        ({"start": [46023.25, 46023.75, 46025.5]}, [6, 18, 60], True),
        ({"start": [46023 + 7 / 24, 46023 + 19 / 24, 46024.25]}, [7, 19, 30], False),
        ({"Time": [46023, 46024, 46026]}, [0, 24, 72], True),
        ({"Start date": [46023.25, 46023.75, 46025.5]}, [6, 18, 60], False),
        (
            {"Start date": [46023, 46023, 46025], "Start time": [0.25, 0.75, 0.5]},
            [6, 18, 60],
            False,
        ),
        ({"Date": [46023, 46023, 46025], "Start": ["6:00", "18:00", "12:00"]}, [6, 18, 60], False),
    ],
)
def test_draws_may_start_at_a_spreadsheets_serial_dates(model, starts, hours, is_guessed):
    found = irpipe.simulate(model, starts | {"duration_min": 8} | STREAMS)
    assert_allclose(found.start_s, 3600 * np.subtract(hours, hours[0]))
    assert found.timestamp[0] == f"2026-01-01T{hours[0]:02}:00:00"
    assert bool(said(found.attrs["warnings"], "taken for a spreadsheet's dates")) == is_guessed


def test_seconds_since_midnight_are_not_taken_for_dates(model):
    found = irpipe.simulate(model, {"start": [46000, 47000], "duration_min": 8} | STREAMS)
    assert found.start_s.values.tolist() == [46000, 47000]
    with pytest.raises(InputError, match="before the one before it"):
        irpipe.simulate(model, {"start": [46000, 46200], "duration_min": 8} | STREAMS)


@pytest.mark.parametrize("initial_C", [15, "steady"])
@pytest.mark.parametrize(
    "table",
    [
        {"time_s": TIME} | STREAMS | {"flow_lpm": 10.0 * (TIME % 200 < 120)},
        {"start_s": [0, 300, 900], "duration_s": 300} | STREAMS,
    ],
)
def test_results_do_not_depend_on_how_a_long_log_is_divided(model, monkeypatch, table, initial_C):
    whole = irpipe.simulate(model, table, initial_C=initial_C)
    monkeypatch.setattr(solver, "_STEPS_A_CALL", 12)
    # Only rounding differs.
    xr.testing.assert_allclose(irpipe.simulate(model, table, initial_C=initial_C), whole, atol=1e-6)


@pytest.mark.slow
def test_a_long_log_is_averaged_and_keeps_its_heat(model, monkeypatch):
    log = {"time_s": np.arange(3000.0)} | STREAMS
    log["flow_lpm"] = 10.0 * (abs(log["time_s"] % 1000 - 500) < 302)
    monkeypatch.setattr(read, "MOST_CELLS", 24 * 1000)
    averaged, whole = irpipe.simulate(model, log), irpipe.simulate(model, log, step_s=0)
    assert (averaged.sizes["time"], whole.sizes["time"]) == (1000, 3000)
    assert said(averaged.attrs["warnings"], "set step_s") and not whole.attrs["warnings"]
    # Only the 6 steps in which a valve moves differ, of the 600 in which water runs.
    assert_allclose(averaged.recovered_kWh, whole.recovered_kWh, rtol=0.005)
    with pytest.raises(InputError, match="step_s is as long as the log"):
        irpipe.simulate(model, log, step_s=5000)


@pytest.mark.slow
def test_the_steps_between_rows_take_little_memory(model):
    unit, time = read_model(model).as_unit(), np.arange(2000.0)
    inlets = Inlets(*np.outer([10, 38, 1.6e-4, 1.6e-4, 20], np.ones(time.size)))
    conditions = from_log(time, inlets, (4.18e6, 4.18e6), 0.01)
    solver.respond(unit, conditions, 20)
    tracemalloc.start()
    solver.respond(unit, conditions, 20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # The kernel's table for all of the steps at once would be 11 numbers of 8 bytes for each.
    assert peak < 88 * conditions.time.size
