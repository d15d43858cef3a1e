"""No guess stands against what the file says, and no setting gives a traceback."""

import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt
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


def save_ods(folder, *lines):
    """A sheet of notes, and one of these rows: each has its cells, and how often it is repeated."""
    urn = "urn:oasis:names:tc:opendocument:xmlns"
    body = "".join(
        f'<table:table-row table:number-rows-repeated="{count}">{cells}</table:table-row>'
        for cells, count in lines
    )
    with zipfile.ZipFile(folder / "log.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml",
            f'<office:document-content xmlns:office="{urn}:office:1.0" xmlns:text="{urn}:text:1.0" '
            f'xmlns:table="{urn}:table:1.0"><office:body><office:spreadsheet>'
            f'<table:table table:name="Notes"><table:table-row>{ods_cell("Rig B")}'
            f'</table:table-row></table:table><table:table table:name="Data">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return folder / "log.ods"


def ods_cell(value, kind="float", shown=""):
    if isinstance(value, str):
        return f'<table:table-cell office:value-type="string" office:string-value="{value}"/>'
    said = f'office:value-type="{kind}" office:value="{value}"'
    return f"<table:table-cell {said}><text:p>{shown}</text:p></table:table-cell>"


@pytest.mark.parametrize(
    "cell", [(0.505, "percentage"), (0.505, "float", "50,5 %"), (50.5, "float", "51%")]
)
def test_a_per_cent_cell_in_an_ods_workbook(tmp_path, cell):
    gap = '<table:table-cell table:number-columns-repeated="2"/>'
    head = gap + ods_cell("Test") + ods_cell("RH")
    row = gap + ods_cell(1) + ods_cell(*cell)
    values, said = humidity(save_ods(tmp_path, (gap, 2), (head, 1), (row, 3), (gap, 1_000_000)))
    assert values.tolist() == [50.5] * 3 and said == []


@pytest.mark.parametrize("place", [0, 1])
def test_formulas_with_no_result_in_an_ods_workbook(tmp_path, place):
    cells = [ods_cell(1)]
    cells.insert(place, '<table:table-cell table:formula="of:=1+1"/>')
    heads = ["Test"]
    heads.insert(place, "RH")
    path = save_ods(tmp_path, ("".join(map(ods_cell, heads)), 1), ("".join(cells), 3))
    with pytest.raises(InputError, match="never calculated"):
        humidity(path)


def save_humidities(folder, cell, form="General", count=3):
    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str=form)
    book.add_sheet("Notes").write(0, 0, "Rig B")
    sheet = book.add_sheet("Data")
    sheet.write(1, 1, "Test")
    sheet.write(1, 2, "RH")
    for n in range(count):
        sheet.write(2 + n, 1, n)
        sheet.write(2 + n, 2, cell, style)
    book.save(folder / "log.xls")
    return folder / "log.xls"


# xlwt packs 0.5 into one record with the cell before it, and gives 0.505 one of its own.
@pytest.mark.parametrize(
    "form, cell, shown",
    [("0%", 0.5, 50), ("0.0 %", 0.505, 50.5), ('0 %" φ"', 0.5, 50), ('0.0"%"', 50.5, 50.5)],
)
def test_a_per_cent_cell_in_an_xls_workbook(tmp_path, form, cell, shown):
    values, said = humidity(save_humidities(tmp_path, cell, form, count=300))
    assert values.tolist() == [shown] * 300 and said == []


def test_formulas_that_were_never_calculated_in_an_xls_workbook(tmp_path):
    path = save_humidities(tmp_path, xlwt.Formula("1+1"))
    # A result's eight bytes and the flags after it, of which 2 asks for a calculation on loading.
    content, empty = path.read_bytes(), b"\3\0\0\0\0\0\xff\xff\0"
    for result in (empty, bytes(8) + b"\2"):
        path.write_bytes(content.replace(empty, result))
        with pytest.raises(InputError, match="never calculated"):
            humidity(path)
    path.write_bytes(content.replace(empty, bytes(9)))
    assert humidity(path)[0].tolist() == [0, 0, 0]


def test_a_humidity_under_one_is_in_doubt_where_it_has_no_format(tmp_path):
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
