"""`irpipe inspect`, and the same account in a run's results."""

import json
import shutil

import pytest
from flir_files import sequence
from typer.testing import CliRunner

import irpipe
from irpipe.cli import app


def inspected(path):
    """The exit status, what was printed with single spaces, and the warnings."""
    result = CliRunner().invoke(app, ["inspect", str(path)], catch_exceptions=False)
    return result.exit_code, " ".join(result.stdout.split()), result.stderr


@pytest.fixture
def cases(fixtures):
    return fixtures / "cases/logs"


def test_a_log_with_unnamed_channels(cases):
    status, said, warned = inspected(cases / "ms-column-1s/gl.csv")
    for part in (
        "Encoding utf-8",
        "Headings line 8",
        "Row of units line 9",
        "Passed over lines 1 to 7",
        "0 to 11 s, 1 s apart, by the clock in 'Date&Time' and 'ms'",
        "Column 4, 'CH1' not used, in degC: +15.00 | +14.75",
    ):
        assert part in said
    assert status == 0 and "no column for cold_in_C" in warned


def test_a_log_that_a_run_would_refuse_is_still_described(tmp_path):
    (tmp_path / "a.csv").write_text("time_s,Tci,Tco,lpm\n0,283,293,9\n1,284,294,9\n")
    status, said, warned = inspected(tmp_path / "a.csv")
    assert status == 0 and "cold_in_C, in a unit that is in doubt: 283" in said
    assert "look like kelvin" in warned


def test_a_folder_and_then_its_session(tmp_path, cases):
    (tmp_path / "rec.seq").write_bytes(b"".join(sequence(4)))
    shutil.copy(cases / "hobo-gmt-minus/hobo.csv", tmp_path)
    for given in (tmp_path / "rec.seq", tmp_path):
        assert "24 rows of 32 pixels" in inspected(given)[1]
    assert "UTC-5" in inspected(tmp_path)[1]
    (tmp_path / "session.yaml").write_text(
        "log: {columns: {inlet_C: Temp}, constants: {outlet_C: 30, flow_gpm: 2}}"
    )
    status, said, warned = inspected(tmp_path)
    assert (status, warned) == (0, "")
    assert "cold_in_C, from °F" in said and "Constant flow_lpm, from gpm: 2" in said


def test_a_frame_with_a_table_of_statistics_is_no_log(samples):
    assert "3 rows of 4 pixels" in inspected(samples / "irbis")[1]


def test_the_results_carry_the_same_account(cases):
    session = cases / "flow-in-second-file"
    [(name, lines)] = json.loads(irpipe.run(session).attrs["readings"])
    assert inspected(session)[1] == " ".join([name, *(" ".join(line) for line in lines)])


@pytest.mark.parametrize("name", ["absent.csv", "notes.txt", "."])
def test_what_cannot_be_read_exits_2(tmp_path, name):
    (tmp_path / "notes.txt").write_text("Ran it twice.")
    status, said, warned = inspected(tmp_path / name)
    assert (status, said) == (2, "") and str(tmp_path) in warned
