"""A log in text, saved in each ordinary way, and damaged in each ordinary way."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from log_files import (
    COLD_IN,
    FLOW,
    HEADINGS,
    TIME,
    as_text,
    assert_is_the_log,
    assert_reads_cleanly,
    read,
    rows,
    save,
)
from numpy.testing import assert_array_equal

from irpipe import InputError
from irpipe.readers.tables.formats import read_table
from irpipe.readers.text import TEXT, to_numbers

WITH_UNITS = ["Time (s)", "T_ci (°C)", "T_co (°C)", "Flow (L/min)"]
HEAD, *DATA = rows()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp437"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    assert_reads_cleanly(save(tmp_path, as_text(rows(WITH_UNITS), end=end).encode(encoding)))


@pytest.mark.parametrize("separator", [";", "\t", "|", "; ", " ", "   "])
@pytest.mark.parametrize("decimal", ".,")
def test_separators_and_decimal_marks(tmp_path, separator, decimal):
    assert_reads_cleanly(save(tmp_path, as_text(rows(WITH_UNITS), separator, decimal)))


def each_cell(form, decimal="."):
    return [HEAD, *([form.format(cell).replace(".", decimal) for cell in row] for row in DATA)]


LAYOUTS = {
    "title": [["Test 4, R4-36"], [], HEAD, *DATA],
    "title as wide as the table": [["Run 4", "", "", ""], ["", "", "", ""], HEAD, *DATA],
    "settings": [["Rate", 1], ["Date", "2018-12-05"], ["Operator", "lab"], HEAD, *DATA],
    "channel list": [["Channel", "Range"], [101, 10], [102, 10], [103, 5], HEAD, *DATA],
    "units row": [["Time", "Tci", "Tco", "Flow"], ["[s]", "°C", "deg C", "l/min"], *DATA],
    "units and processing": [
        ["TOA5", "Station", "CR1000", "Std.32"],
        ["Time", "Tci", "Tco", "Flow"],
        ["s", "Deg C", "Deg C", "L/min"],
        ["", "Smp", "Smp", "Avg"],
        *DATA,
    ],
    "a unit of 1": [["Time", "Tci", "Tco", "Flow", "N"], ["s", "C", "C", "lpm", "1"]]
    + [[*row, 3] for row in DATA],
    "whole lines quoted": [[f'"{line}"'] for line in as_text(rows()).splitlines()],
    "group names": [["", "Cold water", "", "Meter"], HEAD, *DATA],
    "empty rows": [HEAD, [], *DATA[:4], ["", "", "", ""], *DATA[4:], [], []],
    "empty columns": [["", *row[:2], "", *row[2:], ""] for row in rows()],
    "repeated headings": [HEAD, *DATA[:5], HEAD, *DATA[5:]],
    "a note amid the rows": [HEAD, *DATA[:2], ["valve opened"], *DATA[2:]],
    "remarks in a few rows": [[*HEAD, "Note"], [*DATA[0], '"start, slowly"'], *DATA[1:]],
    "numbered channel": [[*HEAD, "101"], *([*row, 5] for row in DATA)],
    "heading on two lines": [['"Time\n(s)"', *HEAD[1:]], *DATA],
    "commented headings": [["# time_s", *HEAD[1:]], *DATA],
    "columns reversed": [row[::-1] for row in rows()],
    "newest first": [HEAD, *DATA[::-1]],
    "quoted decimal commas": each_cell('"{}"', ","),
    "exponents": each_cell("{:+.6E}"),
    "units in cells": [["Time", "Tci", "Tco", "Flow"]]
    + [[f"{t} s", f"{a}°C", f"{b} °C", f"{q} L/min"] for t, a, b, q in DATA],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    assert_reads_cleanly(save(tmp_path, LAYOUTS[layout]))


def test_headings_of_several_words_between_spaces(tmp_path):
    table = rows(["Time (s)", "Cold in (C)", "Cold out (C)", "Flow rate (L/min)"])
    assert_reads_cleanly(save(tmp_path, as_text(table, "   ")))
    with pytest.raises(InputError, match="no headings"):
        read(save(tmp_path, as_text(rows(["Scan time_s", *HEAD[1:]]), " ")))


def test_three_decimals_after_a_comma_are_not_thousands(tmp_path):
    assert_reads_cleanly(save(tmp_path, as_text(each_cell("{:.3f}", ","), "\t")))


@pytest.mark.parametrize("group, decimal", [",.", ".,", " ,", "\u00a0,", "'."])
def test_grouped_thousands(tmp_path, group, decimal):
    seconds = [f"{300 * t:,.0f}".replace(",", group) for t in TIME]
    assert_reads_cleanly(save(tmp_path, as_text(rows(time=seconds), ";", decimal)), 300 * TIME)


def test_a_mark_that_could_be_either_is_refused(tmp_path):
    path = save(tmp_path, as_text(rows(time=[f"{t:.3f}" for t in TIME]), ";", ","))
    with pytest.raises(InputError, match=r"line 2: '1\.000'.*thousands"):
        read(path)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.booleans())
def test_numbers_agree_with_float(values, comma):
    mark = "," if comma else "."
    cells = np.array([repr(value).replace(".", mark) for value in values], dtype=TEXT)
    assert to_numbers(cells, mark).tolist() == values


@pytest.mark.parametrize(
    "cell",
    ["", "NaN", "#DIV/0!", "OPEN", "inf", "-9999", "9.9E+37", "1372", "-127", "1_5", "10²", "0"],
)
def test_a_cell_with_no_reading_is_empty_and_named(tmp_path, cell):
    table = rows()
    table[9][1] = cell
    log, [said] = read(save(tmp_path, table))
    assert_array_equal(log.cold_in_C, np.where(TIME == 9, np.nan, COLD_IN))
    assert "cold_in_C" in said and "line 10" in said


def test_a_fault_code_among_like_readings_is_a_reading(tmp_path):
    path = save(tmp_path, rows([*HEADINGS[:3], "Flow (L/h)"], flow=np.arange(990, 1002)))
    log, said = read(path)
    assert said == [] and log.flow_lpm[9] == pytest.approx(999 / 60)


def test_one_word_in_every_cell_is_not_a_new_table(tmp_path):
    assert_is_the_log(read(save(tmp_path, [HEAD, *DATA[:2], ["Err"] * 4, *DATA[2:]]))[0])


@pytest.mark.parametrize("cut, flow_rows", [(3, 11), (5, 11), (9, 11), (1, 12)])
def test_a_cut_last_row_gives_no_wrong_number(tmp_path, cut, flow_rows):
    log, said = read(save(tmp_path, as_text(rows())[:-cut]))
    assert_array_equal(log.flow_lpm.dropna("time"), FLOW[:flow_rows])
    assert any("line 13" in sentence for sentence in said) == (flow_rows == 11)


@pytest.mark.parametrize("row", [[5, 21.79, 11.9], [5, 13, 44, 21.79, 11.9]])
def test_a_row_with_a_lost_or_a_stray_separator_is_left_out(tmp_path, row):
    log, [said] = read(save(tmp_path, [HEAD, *DATA[:4], row, *DATA[5:]]))
    assert 5 not in log.time and "line 6" in said


@pytest.mark.parametrize(
    "footer",
    [[["Total", 78, 160, 259, 144]], [["Sensor", "Min", "Max", "Mean", "N"], ["a", 1, 2, 3, 4]]],
)
def test_what_stands_under_the_table_is_left_out(tmp_path, footer):
    table = [["Note", *HEAD], *(["", *row] for row in DATA), *footer]
    log, [said] = read(save(tmp_path, table))
    assert_is_the_log(log)
    assert f"line {len(table)}" in said


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "no rows of numbers"),
        ([HEAD], "no rows of numbers"),
        (DATA, "no headings.*column 2"),
        (as_text(rows(), ",", ","), "line 2: 7 cells under 4 headings.*decimal commas"),
        ([HEAD, *DATA[:3], [4, '"14.4', 21.9, 12], *DATA[4:]], "line 5: a quotation mark"),
        ("<html><table><tr><td>1", "web page"),
        (bytes(range(256)) * 2 + b"\0" * 9 + b"x", "damaged|no rows"),
        ("a," * 1001 + "\n", "more than 1,000 columns"),
        ("1\n" * 2_000_002, "more than 2,000,000 rows"),
        ("1" * 200_000, "line 1: longer than"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"log.csv.*({message})"):
        read(save(tmp_path, content))


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "log.csv").open("wb") as file:
        file.truncate(300_000_000)
    with pytest.raises(InputError, match="larger than 256 MB"):
        read(tmp_path / "log.csv")


@pytest.mark.parametrize(
    "above, separator", [("", ","), ("", " "), ("LabVIEW Measurement\n", "\t")]
)
def test_one_row_too_many_is_refused_before_any_is_parsed(tmp_path, monkeypatch, above, separator):
    monkeypatch.setattr("irpipe.readers.tables.delimited.table_from_rows", None)
    monkeypatch.setattr("irpipe.readers.tables.labview._segments", None)
    with pytest.raises(InputError, match="more than 30,000,000 cells"):
        read(save(tmp_path, above + (separator.join("1" * 30) + "\n") * 1_000_001))


def test_columns_without_headings_can_be_named_by_place(tmp_path):
    columns = {name: f"column {i}" for i, name in enumerate(HEADINGS, 1)}
    units = {"time_s": "s", "flow": "L/min"}
    assert_reads_cleanly(save(tmp_path, DATA), columns=columns, units=units)


def test_any_headed_table_can_be_read(tmp_path):
    table = read_table(
        save(tmp_path, "Campaign\nunit;Flow LPM;n\nR4-36;5,5;1\nR3-60;;1\nR2-36;14;2\n")
    )
    assert table.find("unit").texts() == ["R4-36", "R3-60", "R2-36"]
    assert_array_equal(table.numbers(table.find("flow_lpm")), [5.5, np.nan, 14])
    assert table.find("length") is None
    assert str(table.refusal("why.", 2)).endswith("log.csv, line 5: why.")


@pytest.mark.parametrize(
    "above",
    [
        ",Tci,Tco,flow_lpm\nMin,10.6,20.79,11.9\nMax,19.35,22.36,12.1\nTime (s),(°C),(°C),\n",
        "Time,Cold,,,Hot\n,in,out,flow,in\ns,°C,°C,L/min,°C\n",
    ],
    ids=["statistics", "merged cells"],
)
def test_headings_in_several_rows(tmp_path, above):
    table = [[*row, 38.5] if "Hot" in above else row for row in rows()[1:]]
    assert_reads_cleanly(save(tmp_path, above + as_text(table)))
