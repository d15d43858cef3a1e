"""No guess stands against what the file says, and no setting gives a traceback."""

import zipfile

import numpy as np
import openpyxl
import pytest
from log_files import COLD_IN, FLOW, HEADINGS, TIME, as_text, read, rows, save, save_xls, save_xlsx
from numpy.testing import assert_allclose

import irpipe
from irpipe import InputError
from irpipe.readers.logs.dataset import match_log
from irpipe.readers.logs.fields import Field, Hints
from irpipe.readers.tables.formats import read_table

HUMIDITY = Field("rh_pct", "Humidity", "humidity", "%", "rh", True, (0, 100))
DURATION = Field("duration_s", "Duration", "time", "s", "duration", True)


@pytest.mark.parametrize("heading", ["Q (W)", "Q [kW]", "Q (Btu/h)", "Q (W/m2)", "Q (kJ/s)"])
def test_a_heat_rate_is_no_flow(tmp_path, heading):
    path = save(tmp_path, rows([*HEADINGS[:3], heading]))
    with pytest.raises(InputError, match=r"no column for flow_lpm.*not a known unit of flow"):
        read(path)
    log, _ = read(path, columns={"cold_in_C": "cold_in_C"})
    assert "flow_lpm" not in log
    assert_allclose(log[heading], FLOW)


def test_a_bare_q_gives_way_to_columns_in_units_of_flow(tmp_path):
    table = [
        [*row, cell]
        for row, cell in zip(rows([*HEADINGS[:3], "FT1 (L/min)"]), ["Q", *TIME], strict=True)
    ]
    with pytest.raises(InputError, match=r"'Q' was not taken for a flow.*FT1"):
        read(save(tmp_path, table))
    assert_allclose(read(save(tmp_path, table), columns={"flow_lpm": "Q"})[0].flow_lpm, TIME)


def humidity(path, **hints):
    said = []
    log = match_log([path], lambda *_: [HUMIDITY], Hints(**hints), said.append)
    return log.values(np.arange(len(log.table)), said.append)["rh_pct"], said


@pytest.mark.parametrize("heading", ["RH", "RH (%)"])
@pytest.mark.parametrize("form, cell", [("0%", 0.505), ("0.0 %", 0.505), ('0.0"%"', 50.5)])
def test_a_per_cent_cell_is_read_as_it_is_shown(tmp_path, heading, form, cell):
    path = save_xlsx(
        tmp_path, Notes=[], Data=[[None, "Test", heading], *([None, n, cell] for n in (1, 2, 3))]
    )
    book = openpyxl.load_workbook(path)
    for one in book["Data"]["C"][1:]:
        one.number_format = form
    book.save(path)
    values, said = humidity(path)
    assert values.tolist() == [50.5] * 3 and said == []
    # A table of runs has no units, and there an effectiveness of 50.5 % is 0.505.
    table = read_table(path)
    assert table.numbers(table.find(heading))[0] == cell


def test_a_humidity_under_one_is_in_doubt_where_its_format_cannot_be_seen(tmp_path):
    table = [["Test", "RH (%)"], [1, 0.5], [2, 0.55]]
    with pytest.raises(InputError, match="may be a fraction"):
        humidity(save_xls(tmp_path, table))
    assert_allclose(humidity(tmp_path / "log.xls", units={"rh_pct": "fraction"})[0], [50, 55])
    assert "may be a fraction" in humidity(save(tmp_path, table))[1][0]


def with_results(path, result, calculated=False):
    """The workbook with a result saved for each formula."""
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    with zipfile.ZipFile(path, "w") as book:
        for name, part in parts.items():
            for empty in (b"<v />", b"<v/>", b"<v></v>"):
                part = part.replace(empty, f"<v>{result}</v>".encode())
            book.writestr(name, part.replace(b'fullCalcOnLoad="1"', b"") if calculated else part)
    return path


@pytest.mark.parametrize("result", ["", "0"])
@pytest.mark.parametrize("column", ["time", "cold_in", "flow"])
def test_formulas_that_were_never_calculated_are_not_zero(tmp_path, column, result):
    path = with_results(save_xlsx(tmp_path, Data=rows(**{column: ["=1+1"] * 12})), result)
    with pytest.raises(InputError, match="never calculated"):
        read(path)


@pytest.mark.parametrize("result, calculated", [(0, True), (9.5, False)])
def test_a_formula_that_was_calculated_gives_its_result(tmp_path, result, calculated):
    path = with_results(save_xlsx(tmp_path, Data=rows(flow=["=E1"] * 12)), result, calculated)
    log, said = read(path)
    assert said == [] and (log.flow_lpm == result).all()
    assert_allclose(log.cold_in_C, COLD_IN)


@pytest.mark.parametrize(
    "starts, right_s",
    [
        ([0.25, 0.5, 0.75], [0, 21600, 43200]),
        ([45000, 45600, 46800], [45000, 45600, 46800]),
    ],
)
def test_draws_may_start_at_a_spreadsheets_times_of_day(tmp_path, starts, right_s):
    path = save(tmp_path, [["Start", "Duration (s)"], *([start, 300] for start in starts)])
    hints = Hints(columns={"time_s": "Start"})
    log = match_log([path], lambda *_: [DURATION], hints, lambda _: None)
    assert_allclose(log.times(lambda _: None).seconds, right_s)


HUGE = ["1" + "0" * 20, "1" + "0" * 400, "-" + "9" * 400, "1.0e+308", ".inf", "1.0e-320"]


@pytest.mark.parametrize("number", HUGE, ids=lambda number: number[:8] + str(len(number)))
@pytest.mark.parametrize(
    "line", ["header_row: {}", "first_row: {}", "rate_hz: {}", "constants: {{room_C: -{}}}"]
)
def test_an_absurd_number_in_the_log_section_is_refused(tmp_path, line, number):
    save(tmp_path, as_text(rows()))
    number = "1.0e+30" if "room" in line and "e-" in number else number
    save(tmp_path, f"pipeline: sensors\nlog:\n  {line.format(number)}\n", "session.yaml")
    with pytest.raises(InputError, match=line.partition(":")[0]):
        irpipe.run(tmp_path)


@pytest.mark.parametrize("key", ["header_row", "first_row", "rate_hz", "constants"])
def test_an_absurd_argument_is_refused(tmp_path, key):
    given = {"room_C": 10**400} if key == "constants" else 10**400
    with pytest.raises(InputError, match=key):
        read(save(tmp_path, rows()), **{key: given})
