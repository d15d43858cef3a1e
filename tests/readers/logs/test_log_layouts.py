"""Layouts that databases and loggers export, in which a column is not simply one sensor."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from command_line import irpipe_command
from log_files import (
    COLD_IN,
    HEADINGS,
    TIME,
    as_text,
    assert_is_the_log,
    assert_reads_cleanly,
    read,
    rows,
    save,
)
from numpy.testing import assert_allclose

from irpipe import InputError

START = datetime(2024, 3, 14, 9, 15)
SECONDS = 10.0 * np.arange(12)
FROM_ZERO = TIME - 1
# Each is a straight line in time, so that interpolating it is exact.
LINES = {"Tci": (15, -0.01), "Tco": (21, 0.02), "Flow": (9, 0.005)}
UNITS = {"Tci": "°C", "Tco": "°C", "Flow": "L/min"}


def value(name, seconds):
    return LINES[name][0] + LINES[name][1] * seconds


def stamp(seconds):
    return f"{START + timedelta(seconds=seconds):%Y-%m-%d %H:%M:%S}"


def readings(lag_s=1, blocks=False):
    """The time, the sensor and the value of each reading. Each sensor lags the one before."""
    found = [(s + i * lag_s, name) for s in SECONDS for i, name in enumerate(LINES)]
    found = sorted(found, key=lambda one: one[1]) if blocks else found
    return [(s, name, value(name, s)) for s, name in found]


def assert_is_the_lines(log, lag_s=1):
    assert_allclose(log.time, SECONDS)
    for name, ours in zip(LINES, HEADINGS[1:], strict=True):
        right = value(name, SECONDS)
        # Nothing is made up before a sensor's first reading.
        right[0] = np.nan if lag_s and name != "Tci" else right[0]
        assert_allclose(log[ours], right, err_msg=name)


@pytest.mark.parametrize("blocks", [False, True])
@pytest.mark.parametrize("lag_s", [0, 1])
@pytest.mark.parametrize("heading", ["sensor", "entity_id", "_field", "What"])
def test_a_row_for_each_reading(tmp_path, heading, lag_s, blocks):
    table = [[stamp(s), name, v] for s, name, v in readings(lag_s, blocks)]
    path = save(tmp_path, [["time", heading, "value"], *table])
    log, said = read(path)
    assert_is_the_lines(log, lag_s)
    assert f"separated by {heading!r}" in said[0]
    assert ("were interpolated onto the times of 'Tci'" in said[0]) == bool(lag_s)
    for asked in ("value", "column 3"):
        with pytest.raises(InputError, match=f"several sensors.*{heading!r}.*'Tco'"):
            read(path, columns={"hot_in_C": asked})


@pytest.mark.parametrize(
    "head, row",
    [
        ("time,name,value,unit", "{clock},{name},{v},{unit}"),
        ("time,name,unit,value", "{clock},{name},{unit},{v}"),
        ("unit,time,name,value", "{unit},{clock},{name},{v}"),
        ("time,name,value", "{clock},{name},{v} {unit}"),
        ("id,time,tag,value,unit,quality", "{n},{clock},{name},{v},{unit},192"),
        ("Time (s),channel,name,reading,unit", "{s},{code},{name},{v},{unit}"),
        ("", "{clock},{name},{v},{unit}"),
        ("", "{clock} -> {name}: {v} {unit}"),
    ],
)
def test_each_sensor_keeps_its_own_unit(tmp_path, head, row):
    lines = [head]
    for n, (s, name, v) in enumerate(readings()):
        v, unit = {"Tci": (v, "°C"), "Tco": (v * 1.8 + 32, "°F"), "Flow": (v * 60, "L/h")}[name]
        parts = {"n": n, "s": s, "code": 101 + n % 3, "v": f"{v:.6g}", "unit": unit}
        lines.append(row.format(clock=stamp(s)[11:], name=name, **parts))
    assert_is_the_lines(read(save(tmp_path, "\n".join(lines) + "\n"))[0])


@pytest.mark.parametrize("heading", ["Channel", "Box"])
def test_sensors_that_are_numbered(tmp_path, heading):
    table = [[s, 101 + list(LINES).index(name), v] for s, name, v in readings()]
    path = save(tmp_path, [["Time (s)", heading, "Value"], *table])
    names = {"cold_in_C": "101", "cold_out_C": "102", "flow_lpm": "103"}
    assert_is_the_lines(read(path, columns=names)[0])


@pytest.mark.parametrize("blocks", [False, True])
def test_two_columns_together_name_the_sensor(tmp_path, blocks):
    levels = {("a", "temp"): 15, ("a", "rh"): 50, ("b", "temp"): 21, ("b", "rh"): 60}
    table = [[stamp(s), *key, level + s / 100] for s in SECONDS for key, level in levels.items()]
    table = sorted(table, key=lambda row: row[1:3]) if blocks else table
    path = save(tmp_path, [["_time", "device", "_field", "_value"], *table])
    assert_allclose(read(path, columns={"hot_in_C": "b temp"})[0].hot_in_C, 21 + SECONDS / 100)
    with pytest.raises(InputError, match="ambiguous"):
        read(path, columns={"hot_in_C": "temp"})


@pytest.mark.parametrize("blocks", [False, True])
@pytest.mark.parametrize("heading", ["device", "Loop"])
def test_devices_that_each_log_several_quantities(tmp_path, heading, blocks):
    table = [[stamp(s), name, 1.8 * v + 32, 50] for s, name, v in readings(1, blocks)]
    path = save(tmp_path, [["time", heading, "Temp (°F)", "Humidity"], *table])
    log, _ = read(path, columns={"hot_in_C": "Tco Temp"})
    assert_allclose(log.hot_in_C[1:], value("Tco", SECONDS[1:]))
    with pytest.raises(InputError, match=f"told apart by {heading!r}"):
        read(path, columns={"hot_in_C": "Temp"})


def test_a_whole_day_in_blocks_is_not_two_days(tmp_path):
    table = [
        [name, h + i, f"2024-03-14 {h:02}:00:00"] for i, name in enumerate("ab") for h in range(24)
    ]
    path = save(tmp_path, [["entity_id", "state", "last_changed"], *table])
    log, _ = read(path, columns={"hot_in_C": "a", "hot_out_C": "b"})
    assert_allclose(log.hot_out_C - log.hot_in_C, np.ones(24))


def test_time_that_goes_back_for_one_sensor_is_refused(tmp_path):
    table = [[stamp(s), name, v] for s, name, v in readings() * 2]
    with pytest.raises(InputError, match="the time goes back"):
        read(save(tmp_path, [["time", "sensor", "value"], *table]))


@pytest.mark.parametrize(
    "heading, cells",
    [
        ("Valve", ["open"] * 4 + ["shut"] * 4 + ["open"] * 4),
        ("Heartbeat", ["tick", "tock"] * 6),
        ("Name", ["warming"] * 6 + ["test"] * 6),
        ("Sensor", ["OK"] * 5 + ["FAULT"] + ["OK"] * 6),
        ("Probe", [20, 21, 21, 20, 21, 20, 20, 21, 21, 21, 20, 20]),
        ("Pump time (s)", [0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9]),
        ("Clock", [stamp(t) for t in TIME]),
    ],
)
def test_a_state_of_the_rig_tells_no_sensors_apart(tmp_path, heading, cells):
    table = [
        [*row[:2], cell, *row[2:]] for row, cell in zip(rows(), [heading, *cells], strict=True)
    ]
    assert_reads_cleanly(save(tmp_path, table))


@pytest.mark.parametrize(
    "heads, cells",
    [
        (lambda n: [f"{n}_Time", n], lambda s, v: [stamp(s), v]),
        (lambda n: [n, f"{n} time"], lambda s, v: [v, stamp(s)]),
        (lambda n: ["Date", "Time", n], lambda s, v: [*stamp(s).split(), v]),
        (lambda n: ["Time (s)", n], lambda s, v: [s, v]),
        (lambda n: [f"Time {n} (min)", n], lambda s, v: [s / 60, v]),
        (lambda n: ["timestamp", n], lambda s, v: [f"{1710407700 + s:.0f}000", v]),
        (lambda n: [f"t_{n}", n], lambda s, v: [s, v]),
        (lambda n: [n, ""], lambda s, v: [stamp(s), v]),
    ],
    ids=["clocks", "after", "dates", "seconds", "minutes", "unix", "letters", "merged"],
)
def test_a_column_of_times_for_each_channel(tmp_path, heads, cells):
    times = {"Tci": SECONDS, "Tco": 3 + 20 * np.arange(7.0), "Flow": 5 + SECONDS}
    table = [[cell for name in LINES for cell in heads(name)]]
    for i in range(12):
        parts = (
            cells(t[i], value(n, t[i])) if i < len(t) else [""] * len(heads(n))
            for n, t in times.items()
        )
        table.append([cell for part in parts for cell in part])
    log, said = read(save(tmp_path, table))
    assert_is_the_lines(log)
    assert "'Tco' and 'Flow' were interpolated" in next(s for s in said if "of their own" in s)


def test_times_that_cannot_be_paired_with_their_channels_are_warned_of(tmp_path):
    table = [["Time A", "Time B", "A1", "B1"], *([stamp(s), stamp(2 * s), 1, 2] for s in SECONDS)]
    _, [said] = read(save(tmp_path, table), columns={"timestamp": "Time A", "hot_in_C": "B1"})
    assert "'Time B' hold different times" in said


@pytest.mark.parametrize("late", [lambda s: s + 3, lambda s: 2 * s], ids=["later", "slower"])
@pytest.mark.parametrize("written", [float, stamp])
@pytest.mark.parametrize(
    "head, order",
    [
        ("", "tauB"),
        (",A,,B", "tauB"),
        ("Time (s),A,,B", "tauB"),
        ("", "tuaB"),
        ("Time A,Time B,A,B", "tuaB"),
        ("t1,t2,A,B", "tuaB"),
        ("Time,A,B,Time B", "taBu"),
        ("A,B,t_A,t_B", "aBtu"),
        ("Time A,B,Time B,A", "tBua"),
    ],
)
def test_no_channel_takes_its_rows_time_in_silence(tmp_path, head, order, written, late):
    cells = [
        {"t": written(s), "u": written(late(s)), "a": 15 + s % 20, "B": value("Tco", late(s))}
        for s in SECONDS
    ]
    text = head + "\n" + as_text([[row[key] for key in order] for row in cells])
    place = {key: f"column {i + 1}" for i, key in enumerate(order)}
    time = "timestamp" if written is stamp else "time_s"
    log, said = read(save(tmp_path, text), columns={time: place["t"], "hot_in_C": place["B"]})
    if "interpolated onto" in " ".join(said):
        assert_allclose(log.hot_in_C[1:], value("Tco", SECONDS[1:]))
    else:
        assert "hold different times" in " ".join(said)


@pytest.mark.parametrize(
    "heading, cells",
    [("Time (min)", np.round(TIME / 60, 2)), ("Uptime", 1000 * TIME), ("", 40 + TIME)],
)
def test_one_count_of_time_written_in_two_ways_is_one_time(tmp_path, heading, cells):
    table = [[*row, cell] for row, cell in zip(rows(), [heading, *cells], strict=True)]
    assert_reads_cleanly(save(tmp_path, table))


def test_a_column_headed_state_does_not_hide_the_readings(tmp_path):
    extra = [["Name", "State"], *([name, 1] for name in ["warming"] * 6 + ["test"] * 6)]
    assert_reads_cleanly(save(tmp_path, [a + b for a, b in zip(rows(), extra, strict=True)]))


def test_tests_that_follow_one_another_are_no_sensors(tmp_path):
    table = [[phase, *row] for phase in ("charging", "discharging") for row in rows()[1:]]
    with pytest.raises(InputError, match=r"the time goes back.*'Phase' changes"):
        read(save(tmp_path, [["Phase", *HEADINGS], *table]))


@pytest.mark.parametrize(
    "heading, other", [("UTC", lambda t: stamp(t - 3600)), ("Timer", lambda t: f"00:07:{t:02.0f}")]
)
def test_one_clock_written_in_two_ways_is_one_time(tmp_path, heading, other):
    clocks = [["Timestamp", heading], *([stamp(t), other(t)] for t in TIME)]
    table = [[a, row[1], b, *row[2:]] for (a, b), row in zip(clocks, rows(), strict=True)]
    assert_reads_cleanly(save(tmp_path, table), FROM_ZERO)


@pytest.mark.parametrize("lag_s", [0, 3])
@pytest.mark.parametrize("gap", ["", "NaN"])
def test_sensors_that_take_turns(tmp_path, lag_s, gap):
    table = [
        [stamp(s), *(v if n == name else gap for n in LINES)] for s, name, v in readings(lag_s)
    ]
    log, said = read(save(tmp_path, [["Time", "Tci", "Tco", "Flow (L/min)"], *table]))
    assert_is_the_lines(log, lag_s)
    assert ("were interpolated" in " ".join(said)) == bool(lag_s)


def test_a_fault_is_not_blended_into_a_sensors_other_readings(tmp_path):
    table = [[stamp(s), n, -9999 if (n, s) == ("Tco", 51) else v] for s, n, v in readings()]
    log, _ = read(save(tmp_path, [["time", "sensor", "value"], *table]))
    assert log.time[np.isnan(log.cold_out_C)].values.tolist() == [0, 50, 60]


def test_init_and_inspect_see_the_sensors_that_a_run_does(tmp_path):
    table = [[stamp(s), name, v, UNITS[name]] for s, name, v in readings()]
    path = save(tmp_path, [["time", "sensor", "value", "unit"], *table], "export.csv")
    shown = irpipe_command("inspect", path).out
    assert "separated by 'sensor'" in shown and "'Tco'" in shown and "cold_out_C, in C" in shown
    assert "12 rows" in irpipe_command("init", tmp_path).out
    assert "pipeline: sensors" in (tmp_path / "session.yaml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "rows_by, headings_by", [*("\t" + s for s in " ,;"), ",\t", ", ", ";,", " ,", " ;"]
)
def test_headings_with_another_separator_than_the_rows(tmp_path, rows_by, headings_by):
    head = [["Time", "Tci", "Tco", "Flow"], ["s", "°C", "°C", "L/min"]]
    text = "A test\n" + as_text(head, headings_by) + as_text(rows()[1:], rows_by)
    for given in ({}, {"header_row": 2}):
        log, [said] = read(save(tmp_path, text), **given)
        assert_is_the_log(log)
        assert "headings in line 2" in said and "'Tci'" in said


def test_a_title_with_a_word_for_each_column_is_no_row_of_headings(tmp_path):
    assert_reads_cleanly(save(tmp_path, "Time of the test\n" + as_text(rows())))


@pytest.mark.parametrize("head", ["", "Time,,Tci,,Tco,,Flow,\n", "Time,Tci,Tco,Flow\n"])
def test_a_unit_after_each_value(tmp_path, head):
    table = [
        [t / 60, "min", a * 1.8 + 32, "degF", b, "degC", q * 60, "L/h"] for t, a, b, q in rows()[1:]
    ]
    places = {name: f"column {2 * i + 1}" for i, name in enumerate(HEADINGS)}
    assert_is_the_log(
        read(save(tmp_path, head + as_text(table)), columns={} if head else places)[0]
    )


@pytest.mark.parametrize("line", ["Unit:,°F", "Units: degF", "Temperature unit,F", "Unit,°F,,"])
@pytest.mark.parametrize("place", [0, 1])
def test_one_line_of_units_reaches_every_temperature(tmp_path, line, place):
    table = [[t, q, a * 1.8 + 32, b * 1.8 + 32] for t, a, b, q in rows()[1:]]
    head = ["Time (s),Flow (L/min),Tci,Tco\n"]
    head.insert(place, line + "\n")
    assert_reads_cleanly(save(tmp_path, "".join(head) + as_text(table)))


def test_one_line_with_a_unit_that_is_no_temperature(tmp_path):
    path = save(tmp_path, "Unit:,mV\n" + as_text(rows(["Time (s)", "A", "B", "C1"])))
    with pytest.raises(InputError, match="'B' is in 'mV'"):
        read(path, columns={"hot_in_C": "B"})


@pytest.mark.parametrize(
    "head, columns",
    [
        ("Time (s),Temperature (°F),,Flow (L/min)\n,Tci,Tco,\n", {}),
        (",Cold water (°F),,\nTime (s),In,Out,Flow (L/min)\n", {}),
        ("Time (s),Water (°F),,Flow (L/min)\n", {"cold_in_C": "Water", "cold_out_C": "column 3"}),
    ],
)
def test_a_merged_heading_reaches_both_of_its_columns(tmp_path, head, columns):
    table = [[t, a * 1.8 + 32, b * 1.8 + 32, q] for t, a, b, q in rows()[1:]]
    assert_reads_cleanly(save(tmp_path, head + as_text(table)), columns=columns)


def test_hot_water_in_is_not_the_cold_inlet(tmp_path):
    head = ",Hot water,\nTime (s),In,Out\n"
    log, _ = read(save(tmp_path, head + as_text([row[:3] for row in rows()[1:]])))
    assert "cold_in_C" not in log
    assert_allclose(log.hot_in_C, COLD_IN)


@pytest.mark.parametrize("heading", ["Date/Time", "Date/Time,"])
def test_one_heading_over_a_date_and_its_time(tmp_path, heading):
    table = [[*stamp(t).split(), *rest] for t, *rest in rows()[1:]]
    log, _ = read(save(tmp_path, f"{heading},Tci,Tco,flow_lpm\n" + as_text(table)))
    assert_is_the_log(log, FROM_ZERO)
    assert log.timestamp[0] == "2024-03-14T09:15:01"


@pytest.mark.parametrize(
    "start", [datetime(2023, 7, 21, 19), datetime(2023, 12, 31, 19), datetime(2023, 3, 4, 19)]
)
@pytest.mark.parametrize(
    "form", ["%m/%d %H:%M:%S", "%d.%m. %H:%M", "%b %d %H:%M:%S", "%d/%m,%H:%M:%S"]
)
def test_dates_with_no_year(tmp_path, start, form):
    stamps = [f"{start + timedelta(hours=13 * t):{form}}" for t in FROM_ZERO]
    table = rows(["Date,Time" if "," in form else "Time", *HEADINGS[1:]], time=stamps)
    log = assert_reads_cleanly(save(tmp_path, table), 13 * 3600 * FROM_ZERO)
    assert "197" not in log.timestamp.item(0)


def test_a_february_with_no_year_is_warned_of(tmp_path):
    stamps = [f"{datetime(2023, 2, 28, 19) + timedelta(hours=t):%b %d %H:%M:%S}" for t in FROM_ZERO]
    log, [said] = read(save(tmp_path, rows(["Time", *HEADINGS[1:]], time=stamps)))
    assert_is_the_log(log, 3600 * FROM_ZERO)
    assert "28 days" in said


@pytest.mark.parametrize(
    "heading, zeros",
    [("time", 9), ("_time", 6), ("ts", 9), ("time_ns", 9), ("Time (µs)", 6), ("epoch_us", 6)],
)
def test_unix_times_in_small_units(tmp_path, heading, zeros):
    counts = [f"{1710407700 + t:.0f}{'0' * zeros}" for t in FROM_ZERO]
    log = assert_reads_cleanly(
        save(tmp_path, rows([heading, *HEADINGS[1:]], time=counts)), FROM_ZERO
    )
    assert log.timestamp[0] == "2024-03-14T09:15:00"
