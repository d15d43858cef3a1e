"""A command that meets a full disk says so, leaves no part of a file, and can be tried again."""

import errno
import os
import subprocess
import sys
from contextlib import contextmanager
from unittest import mock

import pytest
from command_line import contents, irpipe_command, tiny_session
from systems import not_on_windows

import irpipe
from irpipe._common.files import write_safely


@contextmanager
def full_disk():
    with mock.patch.object(os, "fsync", side_effect=OSError(errno.ENOSPC, "No space left")):
        yield


def test_init_can_be_tried_again(tmp_path):
    (tiny_session(tmp_path) / "session.yaml").unlink()
    with full_disk():
        ran = irpipe_command("init", tmp_path)
    assert ran.status == 1 and "No space left" in ran.err and "session.yaml'" in ran.err
    assert contents(tmp_path) == {}
    assert irpipe_command("init", tmp_path).status == 0


def test_the_demo_can_be_tried_again(tmp_path):
    with full_disk(), pytest.raises(irpipe.InputError, match="No space left"):
        irpipe.write_demo(tmp_path, rate_hz=1, duration_s=2)
    irpipe.write_demo(tmp_path, rate_hz=1, duration_s=2)
    assert sorted(contents(tmp_path)) == ["log.csv", "session.yaml"]


def test_the_bare_demo_leaves_its_folder_empty(tmp_path):
    with full_disk(), mock.patch("irpipe.demo.session.frame_csv", return_value=b"20"):
        ran = irpipe_command("demo", tmp_path, "--bare")
    assert ran.status == 2 and "No space left" in ran.err
    assert list(tmp_path.iterdir()) == []


def test_a_saved_figure_is_kept(demo_results, tmp_path):
    (tmp_path / "thermogram.png").write_bytes(b"old")
    with full_disk(), pytest.raises(OSError, match=r"No space left.*thermogram\.png"):
        irpipe.plots.save_all(irpipe.open_results(demo_results), tmp_path, "png")
    assert contents(tmp_path) == {"thermogram.png": b"old"}


def test_the_next_write_removes_the_draft_of_one_that_was_killed(tmp_path):
    code = (
        "import os, pathlib, sys; from irpipe._common.files import write_safely;"
        "write_safely(pathlib.Path(sys.argv[1]), lambda file: os._exit(9))"
    )
    assert subprocess.run([sys.executable, "-c", code, tmp_path / "a"]).returncode == 9
    assert "a" not in contents(tmp_path)
    write_safely(tmp_path / "a", "é")
    assert contents(tmp_path) == {"a": b"\xc3\xa9"}


@pytest.mark.slow
@not_on_windows("Windows cannot limit the size of a file")
@pytest.mark.parametrize("share", [0.002, 0.5, 0.99])
def test_a_disk_that_fills_within_results_nc_keeps_the_old_results(tmp_path, share):
    irpipe_command("run", tiny_session(tmp_path))
    before = contents(tmp_path / "results")
    limit = int(share * len(before["results.nc"]))
    code = (
        "import resource; from irpipe.cli import main;"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit})); main()"
    )
    command = [sys.executable, "-B", "-c", code, "run", tmp_path, "--force", "--quiet"]
    ran = subprocess.run(command, capture_output=True, text=True)
    assert ran.returncode == 1 and len(ran.stderr.splitlines()) == 1, ran.stderr
    assert "File too large" in ran.stderr
    assert contents(tmp_path / "results") == before
