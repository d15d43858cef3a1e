import os
import pickle
import shutil
import subprocess
import sys
import tracemalloc

import h5py
import numpy as np
import psutil
import pytest
from flir_files import sequence
from frame_files import failing
from numpy.testing import assert_allclose, assert_array_equal

import irpipe
from irpipe import InputError
from irpipe.engine.pack import pack_session
from irpipe.readers.frames.formats import open_recording
from irpipe.readers.frames.packed import Encoding, Scale, open_packed
from irpipe.readers.frames.recording import Overrides
from irpipe.settings.session import open_session

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SETTINGS = """
pipeline: surface
camera: {emissivity: 0.95, reflected_C: 20}
surface: {emissivity: 0.862}
rois: [{row: 3, columns: [2, 9]}, {row: 3, columns: [10, 17]}]
"""
FROM_CELSIUS = {"C": (1, 0), "F": (1.8, 32), "K": (1, 273.15)}


def write_session(folder, numbers=range(6), shape=(8, 20), form="%.3f", units="C", noise_K=0.05):
    (folder / "frames").mkdir(exist_ok=True)
    random = np.random.default_rng(1)
    scale, zero = FROM_CELSIUS[units]
    for number in numbers:
        celsius = np.linspace(-3, 38, shape[1]) + random.normal(0, noise_K, shape)
        np.savetxt(folder / f"frames/Rec_{number}.csv", celsius * scale + zero, form, ",")
    (folder / "session.yaml").write_text(f"{SETTINGS}frames: {{rate_hz: 4, units: {units}}}\n")
    return folder


def pack(folder):
    return pack_session(open_session(folder))


def read(recording):
    return pickle.loads(pickle.dumps(recording.reader_for(range(len(recording)))))()


def assert_same_bits(packed, source):
    assert_array_equal(np.isnan(packed), np.isnan(source))
    assert_array_equal(*(np.nan_to_num(pixels).view("u4") for pixels in (packed, source)))


@pytest.mark.parametrize(
    ("form", "units", "noise_K"),
    [
        ("%.1f", "C", 0.3),
        ("%.2f", "C", 0.05),
        ("%.2f", "C", 0.5),
        ("%.3f", "C", 0.05),
        ("%.3f", "C", 0.5),
        ("%.2f", "F", 0.05),
        ("%.3f", "F", 0.2),
        ("%.2f", "K", 0.05),
        ("%.3f", "K", 0.2),
        ("%.6e", "C", 0.05),
    ],
)
def test_exact_and_at_most_a_quarter_of_the_size(tmp_path, form, units, noise_K):
    report = pack(write_session(tmp_path, range(3), (240, 320), form, units, noise_K))
    source, _ = read(open_recording(tmp_path / "frames", Overrides(units)))
    assert_same_bits(read(open_packed(report.path))[0], source)
    assert report.source_bytes == sum(f.stat().st_size for f in (tmp_path / "frames").iterdir())
    assert report.packed_bytes == (tmp_path / "frames.h5").stat().st_size
    assert report.packed_bytes <= report.source_bytes / 4
    assert (report.frames, report.warnings) == (3, ())


@pytest.mark.parametrize("name", ["frozen_sequence", "flir_tools/1.csv", "flir_tools/flir2599.csv"])
def test_real_exports_too(tmp_path, samples, name):
    (tmp_path / "session.yaml").write_text(f"frames: {{path: '{samples / name}'}}")
    report = pack(tmp_path)
    assert_same_bits(read(open_packed(report.path))[0], read(open_recording(samples / name))[0])
    assert report.packed_bytes <= report.source_bytes / 4


@pytest.mark.parametrize(
    "encoding",
    [
        Encoding(Scale(0.01)),
        Encoding(Scale(1, 32, 1.8), differences=True),
        Encoding(None),
        Encoding(None, shuffle=False),
    ],
)
def test_every_encoding_keeps_any_float32(encoding):
    frame = np.random.default_rng(2).integers(0, 2**32, (30, 40), np.uint32).view(np.float32)
    frame[np.isnan(frame)] = np.nan
    frame[0, :5] = -0.0, np.inf, -np.inf, np.nan, 1e-45
    assert_same_bits(encoding.decode(*encoding.encode(frame), frame.shape), frame)


@pytest.mark.parametrize(("form", "name"), [("%.2f", "temperature_C"), ("%.3f", "differences")])
def test_plain_h5py_reads_it_as_the_docs_say(tmp_path, form, name):
    pack(write_session(tmp_path, [3, 4, 7], (120, 160), form, noise_K=0.2))
    with h5py.File(tmp_path / "frames.h5") as file:
        cube = file[name]
        frame = cube[2]
        if name == "differences":
            frame = (frame.view("u4") >> 1).view("i4") ^ -(frame & 1)
            frame = frame.cumsum(axis=1, dtype="i4")
        celsius = frame * cube.attrs.get("scale_factor", 1) + cube.attrs.get("add_offset", 0)
        assert file["time_s"][:].tolist() == [0, 0.25, 1]
        assert file.attrs["format_version"] == 1
    assert_allclose(celsius, np.loadtxt(tmp_path / "frames/Rec_7.csv", delimiter=","), atol=1e-9)


@pytest.mark.parametrize("units", ["C", "F"])
def test_run_gives_the_same_results_once_the_frames_are_gone(tmp_path, units):
    write_session(tmp_path, [*range(8), *range(10, 16)], units=units)
    (tmp_path / "frames/Rec_5.csv").write_text("21.5,2")
    before = irpipe.run(tmp_path)
    files = {file: file.read_bytes() for file in tmp_path.rglob("*.*")}
    assert "Rec_5.csv" in " ".join(pack(tmp_path).warnings)
    assert {file: file.read_bytes() for file in files} == files
    assert set(tmp_path.rglob("*.*")) == {*files, tmp_path / "frames.h5"}
    shutil.rmtree(tmp_path / "frames")
    after = irpipe.run(tmp_path, chunk_frames=3)
    assert after.equals(before)
    assert after.attrs["warnings"] == before.attrs["warnings"]
    with pytest.raises(InputError, match="packed already"):
        pack(tmp_path)


def test_a_sequence_keeps_its_times_constants_and_damage(tmp_path):
    records = sequence(5, distance_m=3)
    records[2] = records[2][:-99]
    (tmp_path / "rec.seq").write_bytes(b"".join(records))
    (tmp_path / "session.yaml").write_text("frames: {path: rec.seq}")
    source, packed = open_recording(tmp_path / "rec.seq"), open_packed(pack(tmp_path).path)
    assert_same_bits(read(packed)[0], read(source)[0])
    assert_array_equal([packed.numbers, packed.times_s], [source.numbers, source.times_s])
    for name in ("camera", "started", "warnings"):
        assert getattr(packed, name) == getattr(source, name)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_frames(tmp_path):
    peaks = []
    for count in (3, 140, 560):
        (folder := tmp_path / str(count)).mkdir()
        write_session(folder, [0], (60, 80))
        for number in range(1, count):
            os.link(folder / "frames/Rec_0.csv", folder / f"frames/Rec_{number}.csv")
        tracemalloc.start()
        pack(folder)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # The first run pays for imports. The extra 420 frames hold 8 MB of pixels.
    assert peaks[2] - peaks[1] < 1e6


def test_it_opens_while_another_program_holds_a_lock(tmp_path):
    fcntl = pytest.importorskip("fcntl")
    with pack(write_session(tmp_path)).path.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert not read(open_packed(tmp_path / "frames.h5"))[1]


def test_packing_again_is_allowed_unless_frames_would_be_lost(tmp_path):
    pack(write_session(tmp_path, range(4)))
    assert pack(write_session(tmp_path, range(6))).frames == 6
    kept = (tmp_path / "frames.h5").read_bytes()
    (tmp_path / "frames/Rec_2.csv").unlink()
    with pytest.raises(InputError, match="from number 2"):
        pack(tmp_path)
    assert (tmp_path / "frames.h5").read_bytes() == kept


def test_somebody_elses_file_is_kept(tmp_path):
    with h5py.File(write_session(tmp_path) / "frames.h5", "w") as file:
        file["mine"] = [1, 2, 3]
    kept = (tmp_path / "frames.h5").read_bytes()
    with pytest.raises(InputError, match="in the way"):
        pack(tmp_path)
    with pytest.raises(InputError, match="did not write"):
        open_packed(tmp_path / "frames.h5")
    assert (tmp_path / "frames.h5").read_bytes() == kept


def test_a_cube_that_does_not_read_back_is_not_left_behind(tmp_path, monkeypatch):
    honest = Encoding.encode
    monkeypatch.setattr(Encoding, "encode", lambda self, frame: honest(self, frame + 0.001))
    with pytest.raises(OSError, match="did not read back"):
        pack(write_session(tmp_path))
    assert {file.name for file in tmp_path.iterdir()} == {"frames", "session.yaml"}


def test_a_full_disk_leaves_the_earlier_cube_and_one_message(tmp_path):
    pytest.importorskip("resource")
    kept = pack(write_session(tmp_path, shape=(60, 80))).path.read_bytes()
    code = (
        "import resource; from irpipe.cli import main;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)); main()"
    )
    done = subprocess.run([sys.executable, "-c", code, "pack", tmp_path], capture_output=True)
    assert done.returncode == 1
    assert done.stderr.count(b"\n") == 1 and b"frames.h5" in done.stderr
    assert (tmp_path / "frames.h5").read_bytes() == kept
    assert {file.name for file in tmp_path.iterdir()} == {"frames", "frames.h5", "session.yaml"}


def test_a_newer_format_is_refused(tmp_path):
    with h5py.File(pack(write_session(tmp_path)).path, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        open_packed(tmp_path / "frames.h5")


def test_an_absurd_size_is_refused(tmp_path):
    with h5py.File(pack(write_session(tmp_path)).path, "r+") as file:
        name = "differences" if "differences" in file else "temperature_C"
        del file[name]
        file.create_dataset(name, (10**9, 10**4, 10**4), "i4", chunks=(1, 9, 9))
    with pytest.raises(InputError, match="limits"):
        open_packed(tmp_path / "frames.h5")


def test_mangled_bytes_never_give_a_wrong_number(tmp_path):
    path = pack(write_session(tmp_path)).path
    content, clean = path.read_bytes(), open_packed(path)
    expected, _ = read(clean)
    random = np.random.default_rng(3)
    outcomes = set()
    for _ in range(150):
        at, length = random.integers(len(content)), random.choice([1, 4, 100])
        rest = content[at + length :] if random.random() < 0.9 else b""
        path.write_bytes(content[:at] + random.bytes(length) + rest)
        try:
            recording = open_packed(path)
        except InputError:
            outcomes.add("refused")
            continue
        pixels, problems = read(recording)
        outcomes.add("frame lost" if problems else "unharmed")
        assert np.isnan(pixels[list(problems)]).all()
        assert_array_equal(*(np.delete(p, list(problems), 0) for p in (pixels, expected)))
        assert_array_equal(recording.times_s, clean.times_s)
        assert recording.camera == clean.camera
    assert outcomes >= {"refused", "frame lost"}


def test_a_cube_of_format_1_still_opens(fixtures):
    recording = open_packed(fixtures / "format-1/frames.h5")
    pixels, problems = read(recording)
    # It was packed from CSVs that held these figures, in Fahrenheit, with frame 3 cut short.
    number, row, column = np.ix_([1, 2, 3, 5], range(32), range(64))
    noise = (row * 64 + column) ** 3 % 97 / 1000
    fahrenheit = np.round(60 + number + 0.61 * row + 0.37 * column + noise, 3).astype(np.float32)
    fahrenheit[0, 0, :2] = np.nan, 61.01234
    fahrenheit[2] = np.nan
    assert_array_equal(pixels, (fahrenheit - 32) / 1.8)
    assert list(problems) == [2] and "Rec_3.csv" in problems[2]
    assert recording.numbers.tolist() == [1, 2, 3, 5]
    assert_allclose(recording.times_s, [0, 0.5, 1, 2])
    assert recording.camera == {"emissivity": 0.95, "reflected_C": 20}
    assert recording.name_of(3) == "Rec_5.csv"


def test_a_unit_that_is_mended_after_packing_still_applies(tmp_path):
    settings = write_session(tmp_path, units="F") / "session.yaml"
    right, expected = settings.read_text(), irpipe.run(tmp_path).surface_C
    settings.write_text(right.replace("units: F", "units: C"))
    pack(tmp_path)
    shutil.rmtree(tmp_path / "frames")
    settings.write_text(right)
    with pytest.warns(irpipe.IrpipeWarning, match="packed as Celsius"):
        assert_array_equal(irpipe.run(tmp_path).surface_C, expected)


def test_frames_left_over_after_packing_do_not_pass_for_the_whole_recording(tmp_path):
    pack(write_session(tmp_path))
    assert not irpipe.run(tmp_path).attrs["warnings"]
    (tmp_path / "frames/Rec_0.csv").unlink()
    with pytest.warns(irpipe.IrpipeWarning, match=r"frames\.h5 holds 6 frames.*Rec_1\.csv"):
        irpipe.run(tmp_path)


@pytest.mark.parametrize(
    "other", [{"noise_K": 0.06}, {"shape": (9, 20)}, {"numbers": range(9, 15)}]
)
def test_the_only_copy_of_another_recording_is_kept(tmp_path, other):
    kept = pack(write_session(tmp_path)).path.read_bytes()
    shutil.rmtree(tmp_path / "frames")
    with pytest.raises(InputError, match="so it was kept"):
        pack(write_session(tmp_path, **other))
    assert (tmp_path / "frames.h5").read_bytes() == kept
    assert {file.name for file in tmp_path.iterdir()} == {"frames", "frames.h5", "session.yaml"}


def test_the_same_frames_can_be_packed_again_in_a_mended_unit(tmp_path):
    settings = write_session(tmp_path, units="F") / "session.yaml"
    right = settings.read_text()
    settings.write_text(right.replace("units: F", "units: C"))
    pack(tmp_path)
    settings.write_text(right)
    assert open_packed(pack(tmp_path).path).read_as == "F"


@pytest.mark.parametrize("name", ["Rec_0.csv", "Rec_4.csv"])
def test_a_read_that_failed_is_not_packed_as_a_gap(tmp_path, name):
    write_session(tmp_path)
    with (
        failing(name),
        pytest.raises(InputError, match=f"{name}.*Permission denied.*Nothing was packed"),
    ):
        pack(tmp_path)
    assert {file.name for file in tmp_path.iterdir()} == {"frames", "session.yaml"}
    assert pack(tmp_path).warnings == ()


# Stops with its draft written, and says so.
STALLING = """
import sys
from pathlib import Path
from irpipe.engine import pack
from irpipe.settings.session import open_session
pack._verify = lambda *_: (print(flush=True), sys.stdin.read())
pack.pack_session(open_session(Path(sys.argv[1])))
"""


def test_a_draft_is_removed_once_its_pack_is_dead_and_no_sooner(tmp_path):
    np.save(tmp_path / "cube.npy", np.random.default_rng(4).normal(20, 1, (3, 12, 16)))
    (tmp_path / "session.yaml").write_text("frames: {rate_hz: 4}")
    command = [sys.executable, "-c", STALLING, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        [draft] = tmp_path.glob(".*.tmp")
        os.utime(draft, (1e9, 1e9))
        pack(tmp_path)
        assert draft.exists()
        # On Windows, the interpreter is a child of the environment's launcher.
        processes = [psutil.Process(other.pid), *psutil.Process(other.pid).children()]
        for process in processes[::-1]:
            process.kill()
        psutil.wait_procs(processes)
    pack(tmp_path)
    assert not draft.exists()


def test_a_draft_from_another_machine_is_removed_once_it_has_lain_idle(tmp_path):
    idle, busy = (tmp_path / f".frames.h5.00000000-7-{token}.tmp" for token in "ab")
    idle.touch()
    busy.touch()
    os.utime(idle, (1e9, 1e9))
    pack(write_session(tmp_path))
    assert list(tmp_path.glob(".*.tmp")) == [busy]


def test_a_gap_from_a_failed_read_is_filled_by_the_next_run(tmp_path):
    out = write_session(tmp_path, range(16)) / "results"
    with failing("Rec_5.csv"), pytest.warns(irpipe.IrpipeWarning, match="Permission denied"):
        irpipe.run(tmp_path, out=out)
    results = irpipe.run(tmp_path, out=out)
    assert not results.attrs["warnings"] and results.surface_C.notnull().all()
