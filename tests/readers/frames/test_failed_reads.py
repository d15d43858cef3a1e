"""A sound file that cannot be read just now is told from one that is damaged."""

import errno
import os
import pickle
import subprocess
import sys

import h5py
import numpy as np
import openpyxl
import pytest
import tifffile
import xarray as xr
from flir_files import sequence
from frame_files import failing, plain, research_ir, scene, write
from scipy.io import savemat

from irpipe.engine.pack import pack_session
from irpipe.readers.frames.formats import open_recording
from irpipe.readers.frames.recording import FailedRead, ReadFailure
from irpipe.readers.tables import workbook_child
from irpipe.settings.session import open_session

CUBE = np.array([scene(number) for number in range(6)], "f4")
FAILURES = {
    "permission": (PermissionError(errno.EACCES, "Permission denied"), None),
    "share": (OSError(errno.EIO, "Input/output error"), 100),
    "map": (OSError(errno.ENOMEM, "Cannot allocate memory"), 100),
    "memory": (MemoryError(), 100),
}


def hdf5(file):
    with h5py.File(file, "w") as root:
        root.create_dataset("T", data=CUBE, compression="gzip")


def packed(file):
    np.save(file.parent / "source.npy", CUBE)
    write(file.parent / "session.yaml", "frames: {path: source.npy}")
    pack_session(open_session(file.parent))


WHOLE = {
    "a.npy": lambda f: np.save(f, CUBE),
    "a.npz": lambda f: np.savez_compressed(f, CUBE),
    "a.mat": lambda f: savemat(f, {"T": CUBE.transpose(1, 2, 0)}),
    "a.h5": hdf5,
    "a.nc": lambda f: xr.DataArray(CUBE, dims=["time", "y", "x"]).to_netcdf(f, engine="scipy"),
    "a.tif": lambda f: tifffile.imwrite(f, CUBE, compression="zlib"),
    "a.seq": lambda f: write(f, b"".join(sequence(6))),
    "a.csv": lambda f: write(f, "".join(f"Frame {n}\n{plain(CUBE[n])}" for n in range(6))),
    "frames.h5": packed,
}
SERIES = {
    "f_{}.csv": lambda f, n: write(f, research_ir(CUBE[n], f"171:13:18:3{n}.0")),
    "f_{}.npy": lambda f, n: np.save(f, CUBE[n]),
    "f_{}.tif": lambda f, n: tifffile.imwrite(f, CUBE[n]),
    "f_{}.fff": lambda f, n: write(f, sequence(6)[n]),
    # Known as FLIR's only by their first bytes.
    "f_{}.img": lambda f, n: write(f, sequence(6)[n]),
}


def problems_of(recording):
    """As they come back from a worker."""
    _, problems = recording.reader_for(range(len(recording)))()
    return pickle.loads(pickle.dumps(problems))


@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.parametrize("name", WHOLE)
def test_a_file_that_fails_is_not_called_damaged(tmp_path, name, failure):
    WHOLE[name](tmp_path / name)
    recording = open_recording(tmp_path / name)
    with failing(name, *FAILURES[failure]):
        problems = problems_of(recording)
        with pytest.raises(ReadFailure, match=f"{name}.*cannot be read"):
            open_recording(tmp_path / name)
    assert [type(problem) for problem in problems.values()] == [FailedRead] * 6
    assert not problems_of(recording)


@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.parametrize("name", SERIES)
def test_one_file_of_a_series_is_told_as_failed_or_as_damaged(tmp_path, name, failure):
    for number in range(6):
        SERIES[name](tmp_path / name.format(number), number)
    assert not open_recording(tmp_path).has_failed_reads
    with failing(first := name.format(0), *FAILURES[failure]):
        recording = open_recording(tmp_path)
        [(place, problem)] = problems_of(recording).items()
    assert (len(recording), recording.has_failed_reads, place) == (6, True, 0)
    assert isinstance(problem, FailedRead) and first in problem

    write(tmp_path / first, (tmp_path / first).read_bytes()[:300])
    recording = open_recording(tmp_path)
    assert not recording.has_failed_reads
    assert [type(problem) for problem in problems_of(recording).values()] == [str]


def test_a_picture_does_not_stand_in_for_a_cube_that_cannot_be_read(tmp_path):
    np.save(tmp_path / "cube.npy", CUBE)
    np.save(tmp_path / "mean.npy", CUBE.mean(axis=0))
    with failing("cube.npy"), pytest.raises(ReadFailure, match=r"cube\.npy"):
        open_recording(tmp_path)


# What befalls the process that reads a workbook, in place of calamine's work.
ENDINGS = {
    "killed": "os.kill(os.getpid(), signal.SIGTERM)",
    "no memory": "raise MemoryError",
    "aborted": "os.write(2, b'memory allocation of 4096 bytes failed'); os._exit(134)",
}
DOOMED = """
import os, runpy, signal, python_calamine
class Workbook:
    def from_filelike(stream):
        {}
python_calamine.CalamineWorkbook = Workbook
runpy.run_path({!r}, run_name="__main__")
"""


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_workbook_whose_reader_dies_is_not_called_damaged(tmp_path, monkeypatch, ending):
    book = openpyxl.Workbook()
    for row in CUBE[0].tolist():
        book.active.append(row)
    (folder := tmp_path / "frames").mkdir()
    book.save(file := folder / "a.xlsx")
    recording = open_recording(file)
    # Another date, since the sheets of an unchanged file are remembered.
    os.utime(file, (1e9, 1e9))
    script = write(tmp_path / "doomed.py", DOOMED.format(ENDINGS[ending], workbook_child.__file__))
    with monkeypatch.context() as patch:
        patch.setattr(workbook_child, "__file__", str(script))
        assert [type(problem) for problem in problems_of(recording).values()] == [FailedRead]
        for path in (file, folder):
            with pytest.raises(ReadFailure, match=r"a\.xlsx.*cannot be read"):
                open_recording(path)
    assert not problems_of(recording)

    write(file, b"not a workbook")
    [problem] = problems_of(recording).values()
    assert type(problem) is str and "damaged" in problem


# Leaves 500 MB of address space, and prints the last pixel and the number of frames lost.
LIMITED = """
import resource, sys
from pathlib import Path
import psutil
import irpipe.readers.frames.arrays
from irpipe.readers.frames.formats import open_recording
from irpipe.readers.frames.recording import Overrides
limit = psutil.Process().memory_info().vms + 500_000_000
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
recording = open_recording(Path(sys.argv[1]), Overrides(axes=tuple(sys.argv[2:])))
pixels, problems = recording.reader_for([len(recording) - 1])()
print(pixels[0, -1, -1], len(problems))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs sparse files and RLIMIT_AS")
@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((6600, 240, 320), "time y x"),
        ((1, 6600, 240, 320), "time y x"),
        ((24, 3200, 6600), "y x time"),
    ],
)
@pytest.mark.slow
def test_a_file_larger_than_the_address_space_is_read(tmp_path, shape, axes):
    cube = np.lib.format.open_memmap(tmp_path / "a.npy", "w+", "f4", shape)
    cube.flat[-1] = 21.5
    cube.flush()
    command = [sys.executable, "-c", LIMITED, tmp_path / "a.npy", *axes.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.split() == ["21.5", "0"], done.stderr
