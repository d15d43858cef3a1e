"""Results appear all at once, and only irpipe's own files are ever replaced."""

import errno
import itertools
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from unittest import mock

import pytest
from command_line import contents, irpipe_command, tiny_session

import irpipe
from irpipe import InputError
from irpipe.results.publish import MANIFEST, publish, restore

OLD = {"a.csv": b"old a", "b.csv": b"old b", "gone.csv": b"old only"}
NEW = {"a.csv": b"new a", "b.csv": b"new b", "added.csv": b"new only"}

# Dies with no clean-up, as under SIGKILL, just before its n-th change to the file system.
KILLED = f"""
import os, sys
from pathlib import Path
from irpipe.results.publish import publish
left = int(sys.argv[2])
def count(event, arguments):
    global left
    if event in ("open", "os.rename", "os.symlink", "os.link", "os.remove", "os.mkdir", "os.rmdir"):
        left -= 1
        if left < 0:
            os._exit(9)
sys.addaudithook(count)
publish(Path(sys.argv[1]), {NEW!r})
"""


def visible(folder):
    return {name: data for name, data in contents(folder).items() if name != MANIFEST}


@pytest.mark.slow
def test_a_kill_at_any_step_leaves_the_old_files_or_the_new(tmp_path):
    seen = []
    for step in itertools.count():
        folder = tmp_path / str(step)
        publish(folder, OLD)
        status = subprocess.run([sys.executable, "-c", KILLED, folder, str(step)]).returncode
        left = visible(folder).items()
        assert left <= OLD.items() or left <= NEW.items(), f"a mixture after step {step}"
        # The next command takes over the dead one's lock.
        restore(folder)
        seen.append(visible(folder))
        assert seen[-1] in (OLD, NEW), f"files are missing after step {step}"
        publish(folder, {"next.csv": b"next"})
        assert visible(folder) == {"next.csv": b"next"}
        assert not list(folder.glob(".irpipe-staging*"))
        if status == 0:
            break
        assert status == 9
    assert OLD in seen and NEW in seen[:-1]


def test_a_full_disk_leaves_the_old_files(tmp_path, monkeypatch):
    publish(tmp_path, OLD)
    before = contents(tmp_path)

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space left"):
        publish(tmp_path, NEW)
    assert contents(tmp_path) == before
    assert len(list(tmp_path.iterdir())) == len(before)


def test_jobs_that_write_at_once_do_not_mix(tmp_path):
    def write(job):
        publish(tmp_path, {name: bytes([job]) * 50_000 for name in ("a", "b", "c")})

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(write, range(16)))
    assert sorted(visible(tmp_path)) == ["a", "b", "c"]
    assert len(set(visible(tmp_path).values())) == 1


def test_other_files_are_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "report.html").write_text("mine too")
    publish(tmp_path, OLD)
    publish(tmp_path, NEW)
    assert visible(tmp_path) == NEW | {"notes.txt": b"mine", "report.html": b"mine too"}
    with pytest.raises(InputError, match=r"report\.html: irpipe did not write"):
        publish(tmp_path, {"report.html": b"ours"})
    assert visible(tmp_path) == NEW | {"notes.txt": b"mine", "report.html": b"mine too"}


def test_an_edited_manifest_cannot_remove_files_elsewhere(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    publish(tmp_path / "out", OLD)
    (tmp_path / "out" / MANIFEST).write_text(json.dumps({"files": {"../thesis.tex": 4}}))
    publish(tmp_path / "out", {"c.csv": b"c"})
    assert (tmp_path / "thesis.tex").read_text() == "mine"


@pytest.fixture(params=["links", "no links"])
def windows(request, monkeypatch):
    """Windows's documented rules for files. Add a path to the set to hold it open, as Excel does.

    MoveFileExW replaces no directory, nor a link to one; an open file cannot be renamed, replaced
    or deleted; and without Developer Mode there are no symbolic links.
    """
    held = set()

    def guarded(call, refuses):
        def guard(*paths, **options):
            if held & set(map(Path, paths)) or refuses(Path(paths[-1])):
                raise PermissionError(errno.EACCES, "Access is denied", str(paths[0]))
            return call(*paths, **options)

        return guard

    monkeypatch.setattr(os, "replace", guarded(os.replace, Path.is_dir))
    monkeypatch.setattr(os, "rename", guarded(os.rename, Path.exists))
    monkeypatch.setattr(os, "unlink", guarded(os.unlink, lambda path: False))
    if request.param == "no links":
        for name in ("symlink", "link"):
            monkeypatch.setattr(os, name, guarded(None, lambda path: True))
    monkeypatch.setattr("irpipe._common.files._RETRY_PAUSES_S", (0,))
    return held


@pytest.mark.parametrize("name", ["results.nc", "coil_sets.csv", "report.html"])
def test_an_open_file_is_named_and_every_old_file_is_kept(tmp_path, windows, name):
    assert irpipe_command("run", tiny_session(tmp_path)).status == 0
    before = contents(tmp_path / "results")
    windows.add(tmp_path / "results" / name)
    ran = irpipe_command("run", tiny_session(tmp_path, level_C=30), "--force")
    assert ran.status == 1 and f"{name}: cannot be replaced" in ran.err and "open in" in ran.err
    assert contents(tmp_path / "results") == before
    assert len(list((tmp_path / "results").iterdir())) == len(before)
    windows.clear()
    assert irpipe_command("run", tmp_path).status == 0
    assert irpipe.open_results(tmp_path)["surface_C"][0] == 30


@pytest.mark.parametrize("failures", [1, 1000], ids=["once", "from then on"])
def test_each_file_operation_may_fail(tmp_path, windows, failures):
    def failing(call, calls, step):
        def fail(*arguments, **options):
            if step <= next(calls) < step + failures:
                raise OSError(errno.EIO, "Input/output error")
            return call(*arguments, **options)

        return fail

    for step in itertools.count():
        folder, calls = tmp_path / str(step), itertools.count()
        publish(folder, OLD)
        with pytest.MonkeyPatch.context() as patch:
            for name in ("mkdir", "open", "fsync", "rename", "replace", "unlink", "rmdir"):
                patch.setattr(os, name, failing(getattr(os, name), calls, step))
            patch.setattr(Path, "open", failing(Path.open, calls, step))
            try:
                publish(folder, NEW)
                expected = NEW
            except (OSError, InputError):
                expected = OLD
        if failures > 1:
            restore(folder)
        assert visible(folder) == expected, f"after step {step}"
        publish(folder, {"next.csv": b"next"})
        assert visible(folder) == {"next.csv": b"next"}
        if next(calls) <= step:
            break
    assert step > 20


@pytest.mark.parametrize("command", ["open_results", "a refused run"])
def test_the_next_command_restores_the_old_results(tmp_path, command):
    irpipe_command("run", tiny_session(tmp_path))
    before = contents(tmp_path / "results")
    replace = os.replace

    def dies(source, target):
        if Path(target) == tmp_path / "results" / MANIFEST:
            raise KeyboardInterrupt
        replace(source, target)

    with mock.patch("os.replace", dies), pytest.raises(KeyboardInterrupt):
        publish(tmp_path / "results", NEW)
    assert contents(tmp_path / "results") != before
    if command == "open_results":
        irpipe.open_results(tmp_path)
    else:
        (tmp_path / "session.yaml").write_text("colour: red")
        assert irpipe_command("run", tmp_path).status == 2
    assert contents(tmp_path / "results") == before


@pytest.mark.parametrize("lost", [[], ["results.nc"], ["summary.json", "report.html"]])
def test_results_copied_without_the_hidden_file_are_replaced(tmp_path, lost):
    irpipe_command("run", tiny_session(tmp_path))
    for name in [MANIFEST, *lost]:
        (tmp_path / "results" / name).unlink()
    (tmp_path / "results" / "mine.csv").write_text("time_s,coil_set,surface_C")
    assert irpipe_command("run", tiny_session(tmp_path, level_C=30)).status == 0
    assert irpipe.open_results(tmp_path)["surface_C"][0] == 30
    assert (tmp_path / "results" / "mine.csv").exists()


def test_a_slow_job_keeps_its_lock(tmp_path, monkeypatch):
    monkeypatch.setattr("irpipe.results.publish._PATIENCE_S", 1.0)
    with ThreadPoolExecutor(1) as pool:
        others = []

        def slowly(file):
            others.append(pool.submit(publish, tmp_path, NEW))
            assert not wait(others, timeout=2).done

        publish(tmp_path, {"slow.csv": slowly})
        others[0].result()
    assert visible(tmp_path) == NEW
