"""Readings that were never logged, the room, and fluids other than mains water."""

import shutil

import numpy as np
import pytest
from log_files import COLD_IN, FLOW, HEADINGS, assert_reads_cleanly, read, rows, save
from numpy.testing import assert_allclose

import irpipe
from irpipe import InputError

STEADY = "inlet_C: 39.8, outlet_C: 39.2, flow_lpm: 1.1, room_C: 22"


def run_log(folder, settings):
    (folder / "session.yaml").write_text(f"pipeline: sensors\n{settings}")
    return irpipe.run(folder, until="log")


def steady(headings, inlet, outlet):
    return rows(headings, cold_in=[inlet] * 12, cold_out=[outlet] * 12)


def test_a_constant_stands_for_a_column_in_any_unit(tmp_path):
    path = save(tmp_path, [row[:3] for row in rows()])
    log, said = read(path, constants={"flow_gpm": 2, "room_F": 68}, units={"temperature": "F"})
    assert said == []
    assert_allclose(log.flow_lpm, [2 * 3.785411784] * 12)
    assert_allclose(log.room_C, 20)


def test_a_constant_that_hides_a_column_says_so(tmp_path):
    log, [said] = read(save(tmp_path, rows()), constants={"flow_lpm": 5})
    assert_allclose(log.flow_lpm, 5)
    assert "'flow_lpm' was not used" in said


def test_with_every_constant_no_file_is_needed(tmp_path):
    log = run_log(tmp_path, f"log: {{constants: {{{STEADY}}}}}")
    assert [log[name].item() for name in (*HEADINGS[1:], "room_C")] == [39.8, 39.2, 1.1, 22]


def test_constants_alone_take_the_times_of_the_frames(tmp_path):
    for number in range(3):
        save(tmp_path, [[20.5 + k / 100 for k in range(32)]] * 24, f"f_{number}.csv")
    (tmp_path / "mine.yaml").write_text("mine: [load, emissivity, register, centreline, log]")
    (tmp_path / "session.yaml").write_text(
        "rois: [{row: 12, columns: [4, 28]}]\n"
        f"pipeline: mine\nframes: {{rate_hz: 0.5}}\nlog: {{constants: {{{STEADY}}}}}"
    )
    data = irpipe.run(tmp_path, pipelines=tmp_path / "mine.yaml", until="log")
    assert (data.time.values.tolist(), data.cold_in_C.values.tolist()) == ([0, 2, 4], [39.8] * 3)


@pytest.mark.parametrize(
    "constants, message",
    [
        (STEADY.replace("flow_lpm", "flow_lmp"), "unknown key 'flow_lmp'.*'flow_lpm'"),
        (STEADY.replace("1.1", "1.1 L/min"), "flow_lpm is 1.1 L/min, but should be a plain"),
        (STEADY.replace("22", "295"), "room_C is 295, but should be"),
        (STEADY + ", cold_in_C: 4", "cold_in_C is given twice"),
        ("flow_lpm: 3", "no log here"),
    ],
)
def test_wrong_constants_are_refused(tmp_path, constants, message):
    with pytest.raises(InputError, match=message):
        run_log(tmp_path, f"log: {{constants: {{{constants}}}}}")


@pytest.mark.parametrize("value", [None, np.nan, [1, 2]])
def test_a_constant_from_python_is_one_number(tmp_path, value):
    with pytest.raises(InputError, match=r"constants.room_C is .* one number"):
        read(save(tmp_path, rows()), constants={"room_C": value})


def test_finding_the_log_makes_no_use_of_other_keys(tmp_path, fixtures):
    (tmp_path / "log.csv").write_bytes(
        (fixtures / "published/other_rigs/evaporator.csv").read_bytes()
    )
    (tmp_path / "session.yaml").write_text(
        "pipeline: evaporator\nrefrigerant: R22\nfluid: water\nframes: {path: a}"
    )
    said = [s for s in irpipe.run(tmp_path).attrs["warnings"] if "no effect" in s]
    assert "fluid" in said[0] and "frames" in said[0]


@pytest.mark.parametrize(
    "day, unused", [("2024-03-04", "log.sheet and log.date_order"), ("4/3/2024", "log.sheet")]
)
def test_keys_that_the_file_has_no_use_for_are_named(tmp_path, day, unused):
    save(tmp_path, rows(["Time", *HEADINGS[1:]], time=[f"{day} 09:15:{t:02}" for t in range(12)]))
    (tmp_path / "session.yaml").write_text(
        "pipeline: sensors\nlog: {sheet: A, date_order: dmy, units: {temperature: F}}"
    )
    units, keys = (s for s in irpipe.run(tmp_path).attrs["warnings"] if "no effect" in s)
    assert units.startswith("log.units.temperature") and keys.startswith(f"{unused} in")


def test_a_tubes_kind_is_of_use_to_its_log(tmp_path):
    save(tmp_path, steady(["time_s", "Tci", "Tco", "LPM"], 40, 45))
    tube = "exchanger: {kind: tube, length_mm: 900, inner_mm: 4, wall_mm: 1, sets: 9}"
    (tmp_path / "session.yaml").write_text(f"pipeline: sensors\n{tube}")
    data = irpipe.run(tmp_path)
    assert data.cold_in_C[0] == 40 and "exchanger.kind" not in " ".join(data.attrs["warnings"])


def test_a_time_that_is_named_must_be_there(tmp_path, fixtures):
    shutil.copytree(fixtures / "cases/logs/shell-m-cold", tmp_path, dirs_exist_ok=True)
    file = tmp_path / "session.yaml"
    file.write_text(file.read_text().replace("log: {", "log: {columns: {time_s: absent}, "))
    with pytest.raises(InputError, match="no column 'absent'"):
        irpipe.run(tmp_path)


def test_a_brine_may_be_colder_than_water_can(tmp_path):
    save(tmp_path, steady(HEADINGS, -55, -50))
    with pytest.raises(InputError, match="set `fluid`"):
        run_log(tmp_path, "")
    assert_allclose(run_log(tmp_path, "fluid: ethanol").cold_in_C, -55)


def test_inlet_and_outlet_are_the_filmed_stream(tmp_path):
    assert_reads_cleanly(save(tmp_path, rows(["time_s", "inlet_C", "outlet_C", "flow_lpm"])))
    path = save(tmp_path, rows(["time_s", "A", "B", "flow_lpm"], cold_in=COLD_IN + 273.15))
    assert_reads_cleanly(path, columns={"inlet_K": "A", "outlet_C": "B"}, units={"outlet_C": "C"})


@pytest.mark.parametrize("inlet, outlet", [(40, 39), (40, 45), (140, 120), (-30, -25)])
def test_a_stated_unit_is_believed(tmp_path, inlet, outlet):
    log, said = read(save(tmp_path, steady(HEADINGS, inlet, outlet)))
    assert (said, log.cold_in_C[0], log.cold_out_C[0]) == ([], inlet, outlet)


def test_a_warm_stream_that_is_cooled_is_not_mains_water_in_fahrenheit(tmp_path):
    log, [said] = read(save(tmp_path, steady(["time_s", "Tci", "Tco", "LPM"], 40, 39)))
    assert log.cold_in_C[0] == 40
    assert "taken to be in C" in said


@pytest.mark.parametrize(
    "extra, room_C",
    [({"Ambient (F)": 68}, 20), ({"Ambient": 68}, None), ({"Room": 20, "Ambient": 21}, None)],
)
def test_a_doubt_about_the_room_stops_no_run(tmp_path, extra, room_C):
    table = [HEADINGS + list(extra), *(row + list(extra.values()) for row in rows()[1:])]
    log, said = read(save(tmp_path, table))
    assert np.array_equal(log.flow_lpm, FLOW) and set(extra) < set(log)
    assert ("room_C" in log, bool(said)) == (bool(room_C), not room_C)
    if room_C:
        assert_allclose(log.room_C, room_C)


def test_a_hot_oil_is_no_fault_and_its_mass_flow_takes_its_density(tmp_path):
    headings = [*HEADINGS[:3], "Mass flow (kg/s)"]
    save(tmp_path, rows(headings, cold_in=[290] * 12, cold_out=[280] * 12, flow=[0.2] * 12))
    log = run_log(tmp_path, "fluid: {density_kg_m3: 800, specific_heat_kJ_kgK: 2.4}")
    assert_allclose(log.cold_in_C, 290)
    assert_allclose(log.flow_lpm, 0.2 / 800 * 60_000)
