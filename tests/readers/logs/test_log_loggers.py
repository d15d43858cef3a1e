"""Files that we write in the layouts of loggers' exports, and the keys that overrule a guess."""

import numpy as np
import pytest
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
    save_xlsx,
)
from numpy.testing import assert_allclose

from irpipe import InputError

HEAD, *DATA = rows()
# In Fahrenheit, so that a unit that is lost shows. The rows are half a second apart.
FAHRENHEIT = COLD_IN * 1.8 + 32
SECONDS = np.arange(12) / 2

# What stands above the data, the form of a row, and how a user would name the channel.
LOGGERS = {
    "Hioki LR8431": (
        '"File name","WAVE0001.CSV","V 1.00"\n"Title comment",""\n'
        '"Trigger Time","\'24-03-14 09:15:00"\n'
        '"Ch","Mode","Range","Comment","Scaling","Ratio","Offset"\n'
        + "".join(f'"CH-{n}","Tc","2000 C","","Off","-","-"\n' for n in range(1, 31))
        + '"ALM","Alarm","","",\n"Time","CH-1[F]","CH-2[V]","ALM-CH1","Event",',
        "{t:.9E}, {f:.5E},-1.30000E-04,0,0,",
        "CH-1",
    ),
    "Hioki LR8450": (
        '"File name","AUTO0001.CSV","V 1.00"\n"Trigger Time","24-03-14 09:15:00"\n'
        '"CH","U1-1","U1-2",\n"Mode","Tc","Voltage",\n"Range","100 C","1V",\n'
        '"Comment","inlet","meter",\n"Scaling","OFF","OFF",\n'
        '"Ratio","1.00000E+00","1.00000E+00",\n"Offset","0.00000E+00","0.00000E+00",\n'
        '"Time","U1-1[°F]","U1-2[V]","Event",',
        "{t:.9E}, {f:.5E}, 2.00000E-01,0,",
        "U1-1",
    ),
    "Hioki 8807": (
        '"COMMENT","8807 MEM DATA"\n"DATE","03-14-2024"\n"TIME","09:15:00"\n"NUM_SIGS",3\n'
        '"INTERVAL",5.000E-01\n"HORZ_UNITS","S"\n"VERT_UNITS","S","F","V"\n'
        '"SIGNAL","TIME","ACH1","ACH2"\n"DATA"',
        "{t:+.4E}, {f:+.5E}, -7.0000E-01",
        "ACH1",
    ),
    "Yokogawa, with tags": (
        "YREC\nMeasure Data\tVersion 1.00.00\nModel\tGX20\nFile ID\t7\t1\n"
        "Sampling Interval\t0.5\ts\nTrigger Point\t0\nCh\t0001\t0002\tMessage\nCh Id\t \t \n"
        "Tag\tSupply  \tMeter  \nUnit\t°F  \tV  \nType\tMeas\tMeas\tMessage\n"
        "Kind\tInst\tInst\tCount\nSampling Data",
        "2024/03/14 09:15:{t:06.3f}\t{f:.3f}\t0.200\t0",
        "Supply",
    ),
    "Yokogawa, without": (
        "YREC\nModel\tDX2000\nCh\t001\t002\nTag\t \t \n"
        "Unit\t°F\tV\nType\tMeas\tMeas\nKind\tInst\tInst",
        "2024/03/14 09:15:{t:06.3f}\t{f:.3f}\t0.200",
        "001",
    ),
    "MCC DAQami": (
        '"Device: USB-TC"\n"Serial Number: 1A2B3C"\n"Channel Count: 2"\n"Sample Count: 12"\n'
        '"Start Time: 3/14/2024 2:26:00.0 PM"\n"Scan Rate: 2"\n'
        '"Sample","Date/Time","AI0 (°F)","AI1 (V)"',
        '"{n}","3/14/2024 2:26:{t:04.1f} PM","{f:.3f}","0.2"',
        "AI0",
    ),
    "dataTaker": (
        '"Timestamp","TZ","TC 1B (degF)","Meter (mV)"',
        "2024/03/14 09:15:{t:06.3f},n,{f:.6f},12.5",
        "TC 1B",
    ),
    "Campbell TOA5": (
        '"TOA5","Rig","CR1000X","12345","CR1000X.Std.05.01","CPU:rig.CR1X","4321","Fast"\n'
        '"TIMESTAMP","RECORD","Supply_Avg","Batt_Min"\n"TS","RN","Deg F","Volts"\n'
        '"","","Avg","Min"',
        '"2024-03-14 09:15:{t:04.1f}",{n},{f:.3f},12.6',
        "Supply_Avg",
    ),
    "Lascar EasyLog": (
        "4,Time,Fahrenheit(°F),Humidity(%rh),Serial Number",
        "{n},14/03/2024 09:15:{t:04.1f},{f:.3f},50.5",
        "Fahrenheit",
    ),
    "iButton": (
        "1-Wire/iButton Part Number: DS1922L\nHigh Alarm:  80 °C\n\nDate/Time,Unit,Value",
        "3/14/24 9:15:{t:04.1f} AM,F,{f:.3f}",
        "Value",
    ),
    "PicoLog": (',"Channel 1 Ave. (F)"', '"00:00:{t:04.1f}","{f:.3f}"', "Channel 1 Ave."),
    "Keyence NR": (
        "#BeginHeader,4\nModel,Recorder\nUnit,,°F,V\n#EndHeader,日時(μs),(1)TH01,(1)HA02",
        "2024/03/14 09:15:{whole:02},{ms}000,{f:.3f},0.2",
        "(1)TH01",
    ),
    "Keyence NR, elapsed": (
        "#BeginHeader,3\n単位,,°F,V\n#EndHeader,日時(μs),T01,V02",
        "0日 00時00分{whole:02}秒,{ms:03}000,{f:.3f},0.2",
        "T01",
    ),
    "Keysight BenchVue": (
        "Model,DAQ970A\nChannels,Name,Function\n101,Supply,Temperature\n102,,DC Voltage\n"
        "Scan Sweep Time (Sec),Scan Number,101 (°F)- Supply,102 (Vdc)",
        "2024-03-14 09:15:{t:06.3f},{n},{f:.8E},1.2E-01",
        "Supply",
    ),
    "Keysight BenchVue, days": (
        "Scan Sweep Time (Sec),Scan Number,101 (°F)",
        "{days:.10f},{n},{f:.3f}",
        "101",
    ),
    "MCC TracerDAQ": (
        "Header Size: 3\nSampling Rate: 2\nSample Number,Date/Time,CHANNEL0 (F),CHANNEL1,Events",
        "{n},03/14/2024 10:28:{t:06.3f} AM, {f:.4f}, 20.1",
        "CHANNEL0",
    ),
    "a unit beside the first column": (
        "Count,12\nReading,Unit,Relative Time",
        "{f:.3f},Fahrenheit,{t}",
        "Reading",
    ),
    "a unit only in the settings": (
        "CH,Input,Range,Unit\nCH1,TEMP,K,degF\nCH2,TEMP,K,degC\nTime (s),CH1,CH2",
        "{t},{f:.3f},20",
        "CH1",
    ),
    "a unit before a run": ("Time (s) Run #1,Probe (°F) Run #1", "{t},{f:.3f}", "Probe"),
    "a unit first": ("Time (s),°F probe", "{t},{f:.3f}", "probe"),
    "a unit in the middle": ("Time (s),probe_degF_1", "{t},{f:.3f}", "probe 1"),
    "a clock in letters": ("Zeit;P (F)", "14.03.2024 09h15min{t:04.1f}s;{f:.3f}", "P"),
    "a clock in points": ("Date;Time;P (F)", "14.03.2024;09.15.{t:04.1f};{f:.3f}", "P"),
    "a clock in digits": ("Timestamp,P (F)", "20240314_0915{t:04.1f},{f:.3f}", "P"),
    "a calendar in parts": ("Day,Hour,Minute,Second,P (F)", "14,9,15,{t},{f:.3f}", "P"),
    "milliseconds last": ("Time,P (F),A,B,ms", "09:15:{whole:02},{f:.3f},1,2,{ms}", "P"),
    "a terminal with dates": (
        "[Thu Mar 14 09:14:59.000 2024] p_F,b",
        "[Thu Mar 14 09:15:{t:06.3f} 2024] {f:.3f},70",
        "p",
    ),
    "a terminal with bare stamps": ("09:14:59.000\tp_F,b", "09:15:{t:06.3f}\t{f:.3f},70", "p"),
    "a sentence a row": ("", "09:15:{t:06.3f} -> p = {f:.3f} F  level = 3", "p"),
    "Graphtec GL": (
        "Number,Date&Time,ms,CH1,CH2\nNO.,Time,ms,degF,rpm",
        "{n},2024/03/14 09:15:{whole:02},{ms:03},+ {f:.3f},-  3",
        "CH1",
    ),
    "a stopwatch with days": (
        "Scan,Elapsed,101 (F)",
        "{n},00:00:00:{whole:02}:{ms:03},{f:.3f}",
        "101",
    ),
    "a clock in parts": ("Hour,Minute,Second,Probe (F)", "9,15,{t},{f:.3f}", "Probe"),
    "a serial plotter": ("", "09:15:{t:06.3f} -> probe:{f:.3f}F,level:3", "probe"),
    "a terminal": ("[09:14:59.100] level;probe_F", "[09:15:{t:06.3f}] 3;{f:.3f}", "probe"),
}


@pytest.mark.parametrize("logger", LOGGERS)
def test_a_loggers_layout(tmp_path, logger):
    above, form, channel = LOGGERS[logger]
    lines = [
        form.format(n=n, t=t, f=f, whole=int(t), ms=int(t % 1 * 1000), days=45365 + t / 86400)
        for n, (t, f) in enumerate(zip(SECONDS, FAHRENHEIT, strict=True))
    ]
    path = save(tmp_path, "\n".join([above, *lines, ""]))
    log, said = read(path, columns={"hot_in_C": channel}, units={"time_s": "s"})
    assert said == []
    assert_allclose(log.time, SECONDS)
    assert_allclose(log.hot_in_C, COLD_IN, atol=1e-9)


@pytest.mark.parametrize(
    "headings",
    [
        ["Run 1: Time (s)", "Run 1: Tci (°C)", "Run 1: Tco (°C)", "Run 1: Flow (L/min)"],
        ["Time (s) Run #1", "Tci (°C) Run #1", "Tco (°C) Run #1", "Flow (L/min) Run #1"],
        ["Time (s)", "101 (°C)- Tci", "102 (°C)- Tco", "103 (lpm)- Flow"],
        ["Time (s)", "101 <Tci> (C)", "102 <Tco> (C)", "103 <Flow> (lpm)"],
        ["Time (s)", "CH1: Tci (C)", "Tco_Avg (C)", "AI2 Flow (lpm)"],
    ],
)
def test_names_are_recognised_after_a_prefix(tmp_path, headings):
    assert_reads_cleanly(save(tmp_path, rows(headings)))


def test_fahrenheit_in_a_title_is_not_passed_over(tmp_path):
    table = [["All in deg F"], ["time_s", "A"], *zip(SECONDS, FAHRENHEIT, strict=True)]
    path, columns = save(tmp_path, table), {"hot_in_C": "A"}
    with pytest.raises(InputError, match=r"line 1 speaks of Fahrenheit.*'temperature': 'F'"):
        read(path, columns=columns)
    assert_allclose(read(path, columns=columns, units={"temperature": "F"})[0].hot_in_C, COLD_IN)


def test_statistics_under_the_headings_are_no_units(tmp_path):
    log, [said] = read(save(tmp_path, [HEAD, ["Min", 10.6, 20.8, 11.9], *DATA]))
    assert_is_the_log(log)
    assert "line 2" in said


def test_a_unit_that_changes_is_refused(tmp_path):
    table = [["time_s", "Value", "Unit"], [0, 20, "C"], [1, 68, "F"]]
    with pytest.raises(InputError, match="the unit under 'Unit' changes"):
        read(save(tmp_path, table))


def test_a_japanese_logger_is_known_by_its_degree_sign(tmp_path):
    table = [["time_s", "入口"], ["s", "℃"], *([t, 20] for t in TIME)]
    log, said = read(save(tmp_path, as_text(table).encode("cp932")))
    assert (said, log["入口"].units) == ([], "℃")


@pytest.mark.parametrize("cell", ["12.5 furlongs", "<0.5", "1.2.3.4"])
def test_a_column_of_readings_is_never_lost_unsaid(tmp_path, cell):
    log, [said] = read(save(tmp_path, [[*HEAD, "Level"], *([*row, cell] for row in DATA)]))
    assert "Level" not in log and "'Level' was left out" in said


def test_a_column_that_is_mostly_open_keeps_its_readings(tmp_path):
    cells = ["BURNOUT"] * 9 + [21, 9.9e37, 23]
    table = [[*HEAD, "CH4"], *([*row, cell] for row, cell in zip(DATA, cells, strict=True))]
    log, [said] = read(save(tmp_path, table))
    assert log.CH4.dropna("time").values.tolist() == [21, 23] and "'CH4'" in said


def test_rows_of_one_time_are_merged_and_events_passed_over(tmp_path):
    table = [[*HEAD, "Event"]]
    for t, inlet, outlet, flow in DATA:
        table += [[t, "", "", flow, ""], [t, inlet, outlet, "", ""]]
    assert_reads_cleanly(save(tmp_path, [*table, [12.5, "", "", "", "Stopped"]]))


def test_a_wide_remark_amid_the_rows_does_not_head_them(tmp_path):
    remark = ["valve opened", "slowly", "by hand", "twice"]
    log, [said] = read(save(tmp_path, [HEAD, *DATA[:3], remark, *DATA[3:]]))
    assert_is_the_log(log)
    assert "line 5" in said


@pytest.mark.parametrize("word", ["fault", "OPEN"])
def test_first_rows_with_no_readings_are_not_headings(tmp_path, word):
    log, _ = read(save(tmp_path, [HEAD, [0, word, word, word], *DATA]))
    assert np.isnan(log.cold_in_C[0])
    assert_is_the_log(log.isel(time=slice(1, None)))


@pytest.mark.parametrize(
    "heading, form, offset_s",
    [
        ("Time", "2024-03-14T09:15:{:02.0f}Z", 0),
        ("Time", "2024-03-14 09:15:{:02.0f} +05:30", 19800),
        ('"Date Time, GMT-05:00"', "2024-03-14 09:15:{:02.0f}", -18000),
        ("time_utc", "09:15:{:02.0f}", 0),
        ("timestamp", "17104077{:02.0f}", 0),
        ("Time", "2024-03-14 09:15:{:02.0f}", None),
    ],
)
def test_the_clocks_zone_is_kept(tmp_path, heading, form, offset_s):
    path = save(tmp_path, rows([heading, *HEAD[1:]], time=[form.format(t) for t in TIME]))
    stamps = assert_reads_cleanly(path, TIME - 1).timestamp
    assert stamps.attrs.get("utc_offset_s") == offset_s
    assert stamps.item(0).endswith("09:15:01")


def test_a_dotted_date_is_doubted_like_any_other(tmp_path):
    def dated(day):
        return save(
            tmp_path, rows(["Zeit", *HEAD[1:]], time=[f"{day} 9:15:{t:02.0f}" for t in TIME])
        )

    log, [said] = read(dated("03.04.2024"))
    assert "ambiguous" in said and log.timestamp[0] == "2024-04-03T09:15:01"
    assert assert_reads_cleanly(dated("03.14.2024"), TIME - 1).timestamp[0] == "2024-03-14T09:15:01"


def test_header_row_chooses_the_smaller_of_two_tables(tmp_path):
    table = [
        ["A title"],
        *rows(),
        [],
        ["time_s", "a", "b", "c"],
        *([t, t, t, t] for t in range(40)),
    ]
    for path in (save(tmp_path, table), save_xlsx(tmp_path, Notes=[[1]], Data=table)):
        log, [said] = read(path, sheet="Data")
        assert "a" in log and "header_row=2" in said
        assert_is_the_log(read(path, header_row=2)[0])


def test_header_row_may_be_all_numbers_or_none(tmp_path):
    places = {name: f"column {i}" for i, name in enumerate(HEADINGS, 1)}
    units = {"time_s": "s", "flow": "L/min"}
    numbered = dict(zip(HEADINGS, "0123", strict=True))
    assert_reads_cleanly(save(tmp_path, rows("0123")), header_row=1, columns=numbered, units=units)
    path = save(tmp_path, [["Rig", "B"], ["Run", "4"], ["a", "b", "c"], *DATA])
    with pytest.raises(InputError, match=r"4 cells under 3 headings.*header_row=0"):
        read(path)
    assert_reads_cleanly(path, header_row=0, columns=places, units=units)


def test_first_row_passes_over_a_false_start(tmp_path):
    path = save(tmp_path, [HEAD, *([t, 0, 0, 0] for t in range(30)), *DATA])
    with pytest.raises(InputError, match=r"goes back.*first_row=32"):
        read(path)
    assert_reads_cleanly(path, first_row=32)
    assert_reads_cleanly(path, header_row=1, first_row=32)


def test_separator_decimal_and_encoding_are_taken_as_given(tmp_path):
    assert_reads_cleanly(save(tmp_path, as_text(rows(), "~")), separator="~")
    path = save(tmp_path, as_text(rows(time=[f"{t:.3f}" for t in TIME]), "\t", ","))
    with pytest.raises(InputError, match=r"thousands.*decimal="):
        read(path)
    assert_reads_cleanly(path, 1000 * TIME, decimal=",", separator="tab")
    path = save(tmp_path, as_text([["time_s", "Вход"], *([t, 20] for t in TIME)]).encode("cp1251"))
    assert "encoding=" in read(path)[1][0]
    log, said = read(path, encoding="cp1251")
    assert said == [] and "Вход" in log


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-32", "idna", "cp037"])
def test_a_wrong_encoding_is_named(tmp_path, encoding):
    with pytest.raises(InputError, match=encoding):
        read(save(tmp_path, rows()), encoding=encoding)


@pytest.mark.parametrize(
    "given",
    [
        {"header_row": 99},
        {"header_row": 1.5},
        {"first_row": 2, "header_row": 2},
        {"separator": "ab"},
        {"decimal": ";"},
        {"encoding": "klingon"},
        {"encoding": "base64"},
    ],
)
def test_a_key_that_cannot_be_meant_is_refused(tmp_path, given):
    with pytest.raises(InputError, match=f"log.csv: {next(iter(given))} is"):
        read(save(tmp_path, rows()), **given)
