"""Results appear all at once, and only irpipe's own files are ever replaced."""

import errno
import itertools
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from command_line import contents

from irpipe import InputError
from irpipe.results.publish import MANIFEST, publish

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


def test_a_kill_at_any_step_leaves_the_old_files_or_the_new(tmp_path):
    seen = []
    for step in itertools.count():
        folder = tmp_path / str(step)
        publish(folder, OLD)
        status = subprocess.run([sys.executable, "-c", KILLED, folder, str(step)]).returncode
        seen.append(visible(folder))
        assert seen[-1] in (OLD, NEW), f"a mixture after step {step}"
        # The next job takes over the dead one's lock, and finishes its tidying.
        publish(folder, {"next.csv": b"next"})
        assert visible(folder) == {"next.csv": b"next"}
        assert not any(path.is_symlink() for path in folder.iterdir())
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


def test_a_file_system_with_no_links(tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(Path, "symlink_to", refuse)
    monkeypatch.setattr(Path, "hardlink_to", refuse)
    publish(tmp_path, OLD)
    publish(tmp_path, NEW)
    assert visible(tmp_path) == NEW
