"""`irpipe run` on several sessions, and on sessions that it has run before."""

import os

import pandas as pd
import pytest
from command_line import contents, irpipe_command, tiny_session


def first_reading(folder):
    return pd.read_csv(folder / "coil_sets.csv")["surface_C"][0]


def test_a_bad_session_does_not_stop_the_others(tmp_path):
    a, bad, c = (tiny_session(tmp_path / name) for name in ("a", "bad", "c"))
    (bad / "session.yaml").write_text("pipelin: surface\n")
    ran = irpipe_command("run", a, bad, c)
    assert ran.status == 2
    assert "Did you mean 'pipeline'?" in ran.err
    table = ran.out.split("Outcomes")[1].splitlines()[2:]
    assert [line.split()[1] for line in table] == ["done", "failed:", "done"]
    assert first_reading(c / "results") == 20


def test_sessions_of_one_name_keep_their_own_results(tmp_path):
    levels = {"monday": 10, "tuesday": 20, "friday": 30}
    runs = {day: tiny_session(tmp_path / day / "run", level) for day, level in levels.items()}
    other = tiny_session(tmp_path / "other", 40)
    out = tmp_path / "out"
    assert irpipe_command("run", runs["friday"], other, "--out", out).status == 0
    # A later command must not take the folder that Friday's run has.
    assert irpipe_command("run", runs["monday"], other, "--out", out).status == 0
    assert irpipe_command("run", *runs.values(), "--out", out).status == 0
    readings = {folder.name: first_reading(folder) for folder in out.iterdir()}
    assert readings == {"run": 30, "monday-run": 10, "tuesday-run": 20, "other": 40}


def test_an_unchanged_session_is_skipped_unless_forced(tmp_path):
    session = tiny_session(tmp_path / "s")
    irpipe_command("run", session)
    written = (session / "results" / "results.nc").stat().st_ino
    (session / "notes.txt").write_text("not an input")
    again = irpipe_command("run", session)
    assert again.status == 0 and "Skipped" in again.out
    assert (session / "results" / "results.nc").stat().st_ino == written
    assert "Skipped" not in irpipe_command("run", session, "--force").out
    assert (session / "results" / "results.nc").stat().st_ino != written


def edit_frame(session):
    frame = session / "frames" / "f_1.csv"
    frame.write_text(frame.read_text().replace("21.00", "21.50"))
    os.utime(frame, ns=(0, frame.stat().st_mtime_ns + 10**9))


def edit_settings(session):
    file = session / "session.yaml"
    file.write_text(file.read_text().replace("row: 2", "row: 3"))


@pytest.mark.parametrize(
    "change",
    [
        edit_frame,
        edit_settings,
        lambda session: (session / "frames" / "f_7.csv").unlink(),
        lambda session: (session / "frames" / "f_8.csv").write_text(("1," * 7 + "1\n") * 6),
        lambda session: (session / "results" / "coil_sets.csv").unlink(),
        lambda session: (session / "results" / "summary.json").write_text(""),
    ],
    ids=["frame", "settings", "fewer frames", "more frames", "lost result", "damaged result"],
)
def test_a_change_makes_a_session_run_again(tmp_path, change):
    session = tiny_session(tmp_path / "s", frames=8)
    irpipe_command("run", session)
    change(session)
    again = irpipe_command("run", session)
    assert again.status == 0 and "Skipped" not in again.out


def test_new_software_makes_a_session_run_again(tmp_path, monkeypatch):
    session = tiny_session(tmp_path / "s")
    irpipe_command("run", session)
    monkeypatch.setattr("irpipe.engine.provenance.library_versions", lambda: {"numpy": "99"})
    assert "Skipped" not in irpipe_command("run", session).out


def test_a_report_is_made_when_it_is_first_wanted_and_never_left_stale(tmp_path):
    session = tiny_session(tmp_path / "s")
    irpipe_command("run", session, "--no-report")
    assert "report.html" not in contents(session / "results")
    irpipe_command("run", session)
    assert "report.html" in contents(session / "results")
    edit_settings(session)
    irpipe_command("run", session, "--no-report")
    assert "report.html" not in contents(session / "results")


def test_with_out_nothing_is_written_to_the_session(tmp_path):
    session = tiny_session(tmp_path / "s")
    before = {path: path.stat().st_mtime_ns for path in [session, *session.rglob("*")]}
    assert irpipe_command("run", session, "--out", tmp_path / "out").status == 0
    assert {path: path.stat().st_mtime_ns for path in [session, *session.rglob("*")]} == before
