"""The command line: what it prints, how it exits, and how it refuses."""

import re
import shutil
import signal
import subprocess
import sys

import pytest
from command_line import contents, irpipe_command, tiny_session
from systems import not_on_windows

import irpipe


def test_help_and_version_import_nothing_heavy():
    code = "import sys, irpipe.cli; print({'numpy', 'xarray', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    assert irpipe_command("--version").out == f"irpipe {irpipe.__version__}\n"
    assert "campaign" in irpipe_command("--help").out


def test_with_no_terminal_progress_is_timestamped_lines(tmp_path):
    ran = irpipe_command("run", tiny_session(tmp_path / "s"))
    assert re.search(r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d Reading frames: 100 %$", ran.out, re.M)
    assert "\x1b" not in ran.out and "\r" not in ran.out


def test_quiet_prints_nothing_for_a_clean_run(tmp_path):
    ran = irpipe_command("run", tiny_session(tmp_path / "s"), "--quiet")
    assert (ran.status, ran.out, ran.err) == (0, "", "")


def replace_in(name, old, new):
    def change(session):
        text = (session / name).read_text()
        assert old in text
        (session / name).write_text(text.replace(old, new))

    return change


def no_frames(session):
    shutil.rmtree(session / "frames")
    (session / "frames").mkdir()


def ragged_frames(session):
    no_frames(session)
    for number in range(3):
        (session / "frames" / f"f_{number}.csv").write_text("20.1,20.2,20.3\n20.1,20.2\n20,20,20\n")


OUTSIDE = "rois: {inlet: [26, 82], outlet: [400, 86]}"
BAD_INPUT = {
    "no frames": (no_frames, "frames"),
    "ragged": (ragged_frames, r"f_\d\.csv.*line 2"),
    "missing column": (replace_in("log.csv", "cold_out_C", "other"), r"log\.csv.*cold_out_C"),
    "emissivity": (replace_in("session.yaml", "0.862", "1.3"), r"surface\.emissivity is 1\.3"),
    "roi": (replace_in("session.yaml", "rois: auto", OUTSIDE), r"session\.yaml.*outside"),
    "overlap": (replace_in("session.yaml", "start_s: 1.0", "start_s: 900"), "overlap"),
    "key": (replace_in("session.yaml", "rate_hz", "rate_Hz"), "Did you mean 'rate_hz'"),
    "pipeline": (replace_in("session.yaml", "rois: auto", "pipeline: publish"), "'published'"),
}


@pytest.mark.parametrize(("change", "message"), BAD_INPUT.values(), ids=BAD_INPUT)
def test_bad_input_gets_one_message_and_leaves_earlier_results(
    demo_session, demo_results, tmp_path, change, message
):
    session = tmp_path / "s"
    (session / "frames").mkdir(parents=True)
    for file in demo_session.rglob("*.*"):
        copy = session / file.relative_to(demo_session)
        copy.hardlink_to(file) if copy.parent.name == "frames" else shutil.copy(file, copy)
    shutil.copytree(demo_results, session / "results")
    change(session)
    ran = irpipe_command("run", session)
    assert ran.status == 2
    assert re.search(message, ran.err) and ran.err.count("irpipe: ") == 1
    assert "Traceback" not in ran.err
    assert contents(session / "results") == contents(demo_results)


def test_a_file_in_place_of_the_results_folder_is_refused(tmp_path):
    (tmp_path / "out").write_text("mine")
    ran = irpipe_command("run", tiny_session(tmp_path / "s"), "--out", tmp_path / "out")
    assert ran.status == 2 and "not a folder" in ran.err


@not_on_windows("Windows ends a process without sending it a signal")
def test_sigterm_stops_cleanly_and_leaves_earlier_results(demo_session, demo_results, tmp_path):
    out = shutil.copytree(demo_results, tmp_path / "out")
    command = [sys.executable, "-m", "irpipe", "run", demo_session, "--out", out, "--force"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as job:
        job.stdout.readline()
        job.send_signal(signal.SIGTERM)
        _, err = job.communicate(timeout=60)
    assert job.returncode == 1 and b"SIGTERM" in err and b"Traceback" not in err
    assert contents(out) == contents(demo_results)
