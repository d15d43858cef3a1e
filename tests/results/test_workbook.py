"""`irpipe export`. The workbooks are read back with openpyxl, which did not write them."""

import json
import shutil
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from command_line import irpipe_command, tiny_session

import irpipe
from irpipe.results import workbook

TEXTS = ["=1+1", "+A1", "@SUM(1)", "https://example.org", "{=1}", "007", "<r><t>a&</t></r>"]


def exported(results, to):
    ran = irpipe_command("export", results, "--to", to)
    assert ran.status == 0, ran.err
    return openpyxl.load_workbook(to)


def cells(book):
    return [cell for sheet in book for row in sheet.iter_rows() for cell in row]


@pytest.fixture
def results(tmp_path):
    session = tiny_session(tmp_path / "run")
    regions = {name: {"box": [0, 0, 2, 2]} for name in TEXTS}
    irpipe.run(session, out=session / "results", settings={"regions": regions}, report=False)
    return session / "results"


def test_each_table_is_a_sheet_like_its_file(tmp_path, fixtures):
    session = shutil.copytree(fixtures / "sensors", tmp_path / "run")
    irpipe.run(session, out=session / "results", report=False)
    book = exported(session, session / "book.xlsx")
    for file in (session / "results").glob("*.csv"):
        found = pd.read_excel(session / "book.xlsx", file.stem, engine="openpyxl")
        # The CSV files have seven digits.
        pd.testing.assert_frame_equal(found, pd.read_csv(file), check_dtype=False, rtol=1e-6)
    assert {sheet.freeze_panes for sheet in book} == {"A2"}
    summary = json.loads((session / "results" / "summary.json").read_text())
    row = next(row for row in book["summary"].values if row[0] == "q_steady_kW")
    wanted = summary["q_steady_kW"], summary["q_steady_uncertainty_kW"]
    assert (row[1:3], row[3]) == (pytest.approx(wanted), "kW")
    assert [row[0] for row in book["checks"].values][1:] == [c["name"] for c in summary["checks"]]
    assert ("balance", "total_kW", "kW") in [row[:3] for row in book["units"].values]
    # The workbook that now lies beside the log is not taken for another.
    assert irpipe_command("run", session).status == 0


def test_users_text_stays_text(results, tmp_path):
    found = cells(exported(results, tmp_path / "new" / "book.xlsx"))
    assert set(TEXTS) <= {cell.value for cell in found}
    assert not [cell for cell in found if cell.data_type == "f" or cell.hyperlink]


@pytest.mark.parametrize("release", ["format-1", "format-2"])
def test_an_earlier_releases_results_are_exported(fixtures, tmp_path, release):
    book, results = (
        exported(fixtures / release, tmp_path / "a.xlsx"),
        irpipe.open_results(fixtures / release),
    )
    assert book["coil_sets"].max_row == 1 + results["surface_C"].size


def test_a_campaign_is_exported(tmp_path):
    rows = [f"{name},=unit,{5 + n},{20 - n},{0.5 - n / 50}" for n, name in enumerate(TEXTS)]
    (tmp_path / "runs.csv").write_text("\n".join(["run,unit,flow_lpm,t63_s,effectiveness", *rows]))
    assert irpipe_command("campaign", tmp_path / "runs.csv", "--out", tmp_path / "all").status == 0
    book = exported(tmp_path / "all", tmp_path / "all.xlsx")
    assert {"summary", "checks", "runs", "fits", "ratings"} <= set(book.sheetnames)
    runs = list(book["runs"].values)[1:]
    assert [(row[0], row[1], row[4]) for row in runs] == [
        (name, "=unit", 5 + n) for n, name in enumerate(TEXTS)
    ]
    assert not [cell for cell in cells(book) if cell.data_type == "f" or cell.hyperlink]


def test_a_table_that_is_too_long_is_left_out_with_a_note(results, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 4 * len(TEXTS))
    book = exported(results, tmp_path / "book.xlsx")
    assert ("regions" in book, "coil_sets" in book) == (False, True)
    assert any("regions has 28 rows" in str(row) for row in book["summary"].values)


def test_a_workbook_that_is_open_in_excel_is_kept(results, tmp_path, monkeypatch):
    exported(results, to := tmp_path / "book.xlsx")
    exported(results, to)
    before = to.read_bytes()

    def locked(*_):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "replace", locked)
    ran = irpipe_command("export", results, "--to", to)
    assert (ran.status, "open in Excel" in ran.err, to.read_bytes()) == (1, True, before)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["book.xlsx", "run"]


def test_bad_input_is_refused_and_nothing_is_lost(results, tmp_path):
    openpyxl.Workbook().save(log := tmp_path / "log.xlsx")
    before = log.read_bytes()
    for source, to, words in [
        (results, log, "did not write"),
        (results, results / "results.nc", "ends in .xlsx"),
        (tmp_path / "none", tmp_path / "a.xlsx", "no results.nc"),
    ]:
        ran = irpipe_command("export", source, "--to", to)
        assert (ran.status, words in ran.err) == (2, True)
    assert log.read_bytes() == before
