"""Which column is which, in what unit, and how a session finds its log."""

import numpy as np
import pytest
from log_files import (
    COLD_IN,
    COLD_OUT,
    FLOW,
    HEADINGS,
    TIME,
    assert_is_the_log,
    assert_reads_cleanly,
    read,
    rows,
    save,
    save_xlsx,
)
from numpy.testing import assert_allclose

import irpipe
from irpipe import InputError
from irpipe.studies.layouts import find_logs

BARE = ["time_s", "Tci", "Tco", "LPM"]
FRAME = [[20.5 + k / 100 for k in range(320)]] * 8


def with_columns(table, **columns):
    return [table[0] + list(columns), *(row + list(columns.values()) for row in table[1:])]


def run_log(folder, settings=""):
    (folder / "session.yaml").write_text(f"pipeline: sensors\n{settings}")
    return irpipe.run(folder, until="log")


@pytest.mark.parametrize(
    "headings",
    [
        "Time (s);Tci;Tco;LPM",
        "TIME_S;COLD_IN_C;COLD_OUT_C;FLOW_LPM",
        "t [sec];T_ci (°C);T_co (°C);Flow rate (l/min)",
        "Elapsed time, s;Cold water inlet temperature;Cold water outlet temperature;Flow in LPM",
        "Seconds;T cold in / °C;T cold out / °C;Q (L min-1)",
        "time_s;MainsInC;mains_out_degC;cold flow [litres per minute]",
        "Time （s）;Tci (℃);Tco (Â°C);Vdot (dm³/min)",
    ],
)
def test_usual_names(tmp_path, headings):
    assert_reads_cleanly(save(tmp_path, rows([f'"{name}"' for name in headings.split(";")])))


@pytest.mark.parametrize(
    "heading, changed",
    [
        ("Tci (°F)", {"cold_in": COLD_IN * 9 / 5 + 32}),
        ("cold_in_K", {"cold_in": COLD_IN + 273.15}),
        ("GPM", {"flow": FLOW / 3.785411784}),
        ("Flow (UK gal/min)", {"flow": FLOW / 4.54609}),
        ("flow_lph", {"flow": FLOW * 60}),
        ("Flow [m³/h]", {"flow": FLOW * 0.06}),
        ("Time (min)", {"time": TIME / 60}),
        ("time_ms", {"time": TIME * 1000}),
    ],
)
def test_stated_units_are_converted(tmp_path, heading, changed):
    headings = list(HEADINGS)
    headings[["time", "cold_in", "cold_out", "flow"].index(*changed)] = heading
    assert_reads_cleanly(save(tmp_path, rows(headings, **changed)))


def test_mass_flow_takes_the_density_at_the_inlet(tmp_path):
    steady = {"cold_in": [40] * 12, "cold_out": [50] * 12, "flow": [0.2] * 12}
    log, _ = read(save(tmp_path, rows([*HEADINGS[:3], "Mass flow (kg/s)"], **steady)))
    # Steam tables give 992.2 kg/m3 at 40 C, to four figures.
    assert_allclose(log.flow_lpm, 0.2 / 992.2 * 60_000, rtol=1e-4)


@pytest.mark.parametrize(
    "unit, word, convert",
    [("F", "Fahrenheit", lambda c: c * 1.8 + 32), ("K", "kelvin", lambda c: c + 273.15)],
)
def test_other_scales_with_no_unit_are_never_taken_as_celsius(tmp_path, unit, word, convert):
    path = save(tmp_path, rows(BARE, cold_in=convert(COLD_IN), cold_out=convert(COLD_OUT)))
    with pytest.raises(InputError, match=f"'Tci' states no unit.*{word}.*'temperature': '{unit}'"):
        read(path)
    assert_reads_cleanly(path, units={"temperature": unit})


def test_a_wrong_heading_can_be_overridden(tmp_path):
    path = save(tmp_path, rows(cold_in=COLD_IN * 1.8 + 32))
    log, [said] = read(path, units={"cold_in_C": "F"})
    assert_is_the_log(log)
    assert "though the file says C" in said


def test_a_flow_with_no_unit_is_warned_of(tmp_path):
    path = save(tmp_path, rows([*HEADINGS[:3], "Flow"], flow=FLOW * 60))
    assert "'Flow' states no unit" in read(path)[1][0]
    assert_reads_cleanly(path, columns={"flow_lph": "flow"})


@pytest.mark.parametrize(
    "table, options, message",
    [
        (
            with_columns(rows(BARE), cold_inlet=9),
            {},
            "cold_in_C is ambiguous.*'Tci' or 'cold_inlet'",
        ),
        (with_columns(rows(), cold_in_C=9), {}, r"\(column 2\) or 'cold_in_C' \(column 5\)"),
        (rows(["time_s", "Tci (mV)", *BARE[2:]]), {}, "'mV', which is not a known unit"),
        (rows(["time_s", "Tci (F)", *BARE[2:]]), {}, "'Tco' states no unit, and other"),
        (rows(cold_in=COLD_IN + 273.15), {}, "mostly reads about 28.*'K'"),
        (rows(flow=-FLOW), {}, "mostly reads about -1"),
        (rows(cold_out=["OPEN"] * 12), {}, "holds no numbers.*'OPEN'"),
        (rows(BARE), {"columns": {"cold_in_C": "Tcin"}}, "no column 'Tcin'.*Did you mean 'Tci'"),
        (rows(BARE), {"columns": {"cold_inn_C": "Tci"}}, "Did you mean 'cold_in_C'"),
        (rows(BARE), {"columns": {"Tci": "cold_in_C"}}, "other way round"),
        (rows(BARE), {"columns": {"cold_in_C": "Tci", "cold_out_C": "Tci"}}, "for both"),
        (rows(BARE), {"units": {"flow_lpm": "buckets"}}, "not a known unit of flow"),
        ([HEADINGS, ["s", "F", "C", "L/min"], *rows()[1:]], {}, "'C or F'"),
    ],
)
def test_doubts_are_refused(tmp_path, table, options, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, table), **options)


def test_our_own_name_wins_and_the_other_is_mentioned(tmp_path):
    log, [said] = read(save(tmp_path, with_columns(rows(), Tci=9)))
    assert_is_the_log(log)
    assert "'Tci' was not" in said


def test_tc_in_is_a_thermocouple_unless_nothing_else_is_the_cold_inlet(tmp_path):
    log = assert_reads_cleanly(save(tmp_path, with_columns(rows(), TC_in=9, TC01=8)))
    assert (log.tc_in_C[0], log.tc1_C[0]) == (9, 8)
    log, said = read(save(tmp_path, rows(["time_s", "Tc_in", "Tc_out", "LPM"])))
    assert_is_the_log(log)
    assert "took 'Tc_in' for cold_in_C" in said[0]


def test_the_waterloo_sheet(tmp_path):
    surface = {f"T{n}": 10 + n for n in range(1, 13)}
    table = with_columns(rows(["Time (s)", "Tci", "Tco", "LPM"]), Thi=38, Tho=28, **surface)
    clock = [["Date", "Time"], *(["12/13/2018", f"5:51:{18 + t:.0f} PM"] for t in TIME)]
    path = save_xlsx(tmp_path, Sheet1=[a + b for a, b in zip(clock, table, strict=True)])
    log = assert_reads_cleanly(path)
    assert (log.hot_in_C[0], log.hot_out_C[0], log.timestamp[0]) == (38, 28, "2018-12-13T17:51:19")
    assert "tc1_C" not in log and log.T3[0] == 13
    log = assert_reads_cleanly(path, columns={"tc_in_C": "T2", "tc1_C": "T3"})
    assert (log.tc_in_C[0], log.tc1_C[0]) == (12, 13)


def test_open_log_keeps_other_columns_and_the_stage_ignores_them(tmp_path):
    log = assert_reads_cleanly(save(tmp_path, with_columns(rows(), **{"Supply (V)": 24})))
    assert log["Supply (V)"].units == "V"
    assert [name for name in run_log(tmp_path) if name != "log_is_constant"] == HEADINGS[1:]


def test_the_stage_demands_its_columns_before_any_frame_is_read(tmp_path):
    path = save(tmp_path, [row[:3] for row in rows()])
    with pytest.raises(InputError, match="no column for flow_lpm"):
        read(path)
    assert "no column for flow_lpm" in read(path, columns={"cold_in_C": "cold_in_C"})[1][0]
    (tmp_path / "session.yaml").write_text("pipeline: mine")
    (tmp_path / "mine.yaml").write_text("mine: [must_not_run, log]")
    irpipe.stage("must_not_run")(lambda data, job: pytest.fail("the log was read too late"))
    with pytest.raises(InputError, match=r"log.csv: no column for flow_lpm.*under `log:`"):
        irpipe.run(tmp_path, pipelines=tmp_path / "mine.yaml")


def test_the_log_is_found_among_other_files(tmp_path):
    for number in range(20):
        save(tmp_path, FRAME, f"Rec-000018_{number}.csv")
    save(tmp_path, "Valve opened at 10:50\n", "notes.txt")
    save(tmp_path, [["reference_C", "Tci", "Tco"], [5, 5.1, 5.2], [9, 9.1, 9.2]], "bath.csv")
    save(tmp_path, b"\0\5\26\7", "._Run 4.TXT")
    path = save(tmp_path, rows(BARE), "Run 4.TXT")
    assert find_logs(tmp_path) == [path]
    assert_allclose(run_log(tmp_path).cold_in_C, COLD_IN)


def test_two_logs_are_an_error_until_one_is_chosen(tmp_path):
    save(tmp_path, rows())
    save_xlsx(tmp_path, Sheet1=rows(flow=2 * FLOW))
    with pytest.raises(InputError, match=r"log.csv and log.xlsx could each be.*`path: log.csv`"):
        run_log(tmp_path)
    assert_allclose(run_log(tmp_path, "log: {path: log.xlsx}").flow_lpm, 2 * FLOW)


@pytest.mark.parametrize(
    "settings, message", [("", "no log here"), ("log: {path: lg.csv}", "log.path is 'lg.csv'")]
)
def test_no_log(tmp_path, settings, message):
    save(tmp_path, FRAME, "frame.csv")
    with pytest.raises(InputError, match=message):
        run_log(tmp_path, settings)


def test_the_published_logs_read_as_pandas_reads_them(tmp_path, fixtures):
    import pandas as pd

    for _, run in pd.read_csv(fixtures / "published/dwhr/sensor_log.csv").groupby("run"):
        run.to_csv(tmp_path / "log.csv", index=False)
        log, said = read(tmp_path / "log.csv")
        assert said == []
        for name in run.columns.drop("run"):
            assert np.array_equal(log[name], run[name]), name


@pytest.mark.parametrize("unit", ["0.1°C", "°C x10", "1/100 degC", "°F*10"])
def test_a_scaled_unit_is_not_taken_for_the_plain_one(tmp_path, unit):
    path = save(tmp_path, rows(["time_s", f"Tci ({unit})", *HEADINGS[2:]], cold_in=COLD_IN * 10))
    with pytest.raises(InputError, match="not a known unit"):
        read(path)


def test_the_fahrenheit_sign_after_a_space_is_a_unit(tmp_path):
    path = save(tmp_path, rows(["time_s", "Probe A ℉", *HEADINGS[2:]], cold_in=COLD_IN * 1.8 + 32))
    assert_reads_cleanly(path, columns={"cold_in_C": "column 2"})


def test_a_burst_of_flow_and_a_power_on_reading_are_left_out(tmp_path):
    flow, cold_in = np.where(np.arange(12) == 5, 60, FLOW), np.append(85, COLD_IN[1:])
    log, said = read(save(tmp_path, rows(flow=flow, cold_in=cold_in)))
    assert_allclose(log.flow_lpm, np.where(flow == 60, np.nan, flow))
    assert_allclose(log.cold_in_C, [np.nan, *COLD_IN[1:]])
    assert len(said) == 2
