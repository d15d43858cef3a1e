import json
import pickle
import shutil
import subprocess
import tracemalloc
from datetime import datetime

import numpy as np
import pytest
from flir_files import START_MS, celsius, jpeg, noisy_counts, record, sequence
from numpy.testing import assert_allclose

from irpipe import InputError
from irpipe.readers.frames.fff import index_file, is_radiometric
from irpipe.readers.frames.flir import open_flir
from irpipe.readers.frames.formats import open_recording

# The files hold their constants as float32, and the closed form uses float64.
ROUNDING_K = 2e-4


def opened(folder, content, name="rec.seq"):
    (folder / name).write_bytes(content)
    return open_flir([folder / name])


def read(recording):
    return recording.reader_for(range(len(recording)))()


@pytest.mark.parametrize("form", ["plain", "png", "swapped png", "jpeg-ls"])
@pytest.mark.parametrize(("header", "parts"), ["<<", "><", ">>"])
def test_every_picture_form_and_byte_order(tmp_path, form, header, parts):
    recording = opened(tmp_path, b"".join(sequence(3, form=form, header=header, parts=parts)))
    pixels, problems = read(recording)
    assert pixels.dtype == np.float32
    assert_allclose(pixels, [celsius(noisy_counts(i)) for i in range(3)], atol=ROUNDING_K)
    assert not problems and not recording.warnings


def test_a_jpeg_is_put_together_from_its_pieces(tmp_path):
    recording = opened(tmp_path, jpeg(record(noisy_counts())), "one.jpg")
    assert_allclose(read(recording)[0][0], celsius(noisy_counts()), atol=ROUNDING_K)


def test_times_cross_the_new_year_and_start_on_the_cameras_clock(tmp_path):
    recording = opened(tmp_path, b"".join(sequence(4, step_ms=333)))
    assert_allclose(recording.times_s, [0, 0.333, 0.666, 0.999])
    assert recording.started == datetime(2019, 12, 31, 18, 59, 59, 500_000)


def test_each_record_is_converted_with_its_own_calibration(tmp_path):
    other = {"r1": 16125.788, "r2": 0.010903412, "b": 1420.1, "f": 1.35, "o": -5588}
    content = record(noisy_counts()) + record(noisy_counts(), START_MS + 100, **other)
    recording = opened(tmp_path, content)
    expected = [celsius(noisy_counts()), celsius(noisy_counts(), **other)]
    assert_allclose(read(recording)[0], expected, atol=ROUNDING_K)
    assert not recording.warnings


def test_a_setting_changed_while_recording_makes_no_step(tmp_path):
    records = [
        record(noisy_counts(), START_MS + i, emissivity=e) for i, e in enumerate([0.7, 1, 1])
    ]
    recording = opened(tmp_path, b"".join(records))
    assert_allclose(
        read(recording)[0], [celsius(noisy_counts(), emissivity=1)] * 3, atol=ROUNDING_K
    )
    assert recording.camera["emissivity"] == 1
    assert "emissivity 1" in recording.warnings[0]


@pytest.mark.parametrize("humidity", [0.3, 30])
def test_humidity_as_a_fraction_or_a_percentage(tmp_path, humidity):
    recording = opened(tmp_path, record(noisy_counts(), humidity=humidity), "one.fff")
    assert recording.camera["humidity_percent"] == 30


def test_a_series_keeps_the_gaps_in_its_names(tmp_path):
    files = [tmp_path / f"IR_{number}.jpg" for number in (9, 10, 13)]
    for file, content in zip(files, sequence(3), strict=True):
        file.write_bytes(jpeg(content))
    recording = open_recording(tmp_path)
    assert recording.numbers.tolist() == [9, 10, 13]
    assert recording.name_of(2) == "IR_13.jpg"
    assert_allclose(read(recording)[0][2], celsius(noisy_counts(2)), atol=ROUNDING_K)


def test_a_header_among_the_pixels_does_not_split_a_record(tmp_path):
    counts = noisy_counts()
    counts[3, :12] = np.frombuffer(b"FFF\0" + b"F" * 16 + b"d\0\0\0", "<u2")
    assert len(opened(tmp_path, record(counts) + record(counts, START_MS + 100))) == 2


def test_padding_between_records_is_no_damage(tmp_path):
    recording = opened(tmp_path, b"".join(content + bytes(12) for content in sequence(3)))
    assert (len(recording), recording.warnings) == (3, ())


def test_only_the_wanted_records_are_read_and_sent_to_a_worker(tmp_path):
    one = noisy_counts(shape=(240, 320))
    path = tmp_path / "long.seq"
    path.write_bytes(b"".join(record(one, START_MS + i) for i in range(100)))
    tracemalloc.start()
    reader = pickle.dumps(open_flir([path]).reader_for([57]))
    pixels, _ = pickle.loads(reader)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(pixels[0], celsius(one), atol=ROUNDING_K)
    assert len(reader) < 2000
    assert peak < path.stat().st_size / 3


def test_which_files_are_radiometric(tmp_path):
    content = record(noisy_counts())
    files = {"a.JPG": jpeg(content), "b.dat": content, "c.SEQ": b"", "d.jpg": jpeg(), "e.csv": b"1"}
    for name, written in files.items():
        (tmp_path / name).write_bytes(written)
    assert [name for name in files if is_radiometric(tmp_path / name)] == list(files)[:3]
    with pytest.raises(InputError, match="ordinary JPEG"):
        open_flir([tmp_path / "d.jpg"])


@pytest.mark.skipif(not shutil.which("exiftool"), reason="needs exiftool")
def test_exiftool_reads_the_same_constants(tmp_path):
    settings = {"distance_m": 2.5, "reflected_C": 7, "air_C": 24, "window_C": 31, "humidity": 0.4}
    content = record(noisy_counts(), emissivity=0.9, window_transmission=0.8, f=1.2, **settings)
    camera = opened(tmp_path, jpeg(content), "one.jpg").camera
    command = ["exiftool", "-json", "-n", tmp_path / "one.jpg"]
    [tags] = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    names = {
        "emissivity": "Emissivity",
        "reflected_C": "ReflectedApparentTemperature",
        "distance_m": "ObjectDistance",
        "humidity_percent": "RelativeHumidity",
        "air_C": "AtmosphericTemperature",
        "window_C": "IRWindowTemperature",
        "window_transmission": "IRWindowTransmission",
        "planck_b_K": "PlanckB",
        "air_x": "AtmosphericTransX",
        **{f"planck_{n}": f"Planck{n.upper()}" for n in ("r1", "r2", "f", "o")},
        **{
            f"air_{n}": f"AtmosphericTrans{n.title()}"
            for n in ("alpha1", "alpha2", "beta1", "beta2")
        },
    }
    expected = {key: float(tags[name]) for key, name in names.items()}
    expected["humidity_percent"] *= 100
    assert camera == pytest.approx(expected, rel=1e-5)


def test_a_real_jpeg_equals_the_vendors_export(samples):
    pixels, _ = read(open_flir([samples / "flir_binary/e40.jpg"]))
    exported = np.loadtxt(samples / "flir_tools/e40.csv", delimiter=",", encoding="utf-8-sig")
    # The export is cut to three decimals.
    assert_allclose(pixels[0], exported, atol=0.0015)


@pytest.mark.parametrize(
    ("name", "shape", "flirpy_mean", "tolerance"),
    [
        ("t420.fff", (1, 240, 320), 23.58, 0.02),
        ("sc660.seq", (2, 480, 640), 22.46, 0.02),
    ],
)
def test_real_files_agree_with_flirpy(samples, name, shape, flirpy_mean, tolerance):
    recording = open_flir([samples / "flir_binary" / name])
    pixels, problems = read(recording)
    assert pixels.shape == shape
    assert pixels[0].mean() == pytest.approx(flirpy_mean, abs=tolerance)
    assert not problems and not recording.warnings


def test_a_real_csq_has_all_its_frames_at_its_stated_rate(samples):
    recording = open_flir([samples / "flir_binary/t1030.csq"])
    pixels, problems = read(recording)
    assert pixels.shape == (8, 768, 1024)
    assert np.isfinite(pixels).all() and not problems and not recording.warnings
    # exiftool gives 30 Hz, and the stamps are in milliseconds.
    assert_allclose(recording.times_s, np.arange(8) / 30, atol=0.001)


def test_a_stored_air_transmission_stands_in_for_the_distance(samples):
    file = samples / "flir_binary/duo_pro.fff"
    recording = open_flir([file])
    camera = recording.camera
    assert (camera["distance_m"], camera["air_transmission"]) == (50, 1)
    picture = index_file(file)[0].record.picture
    counts = np.frombuffer(file.read_bytes(), "<u2", 512 * 640, picture.offset).reshape(512, 640)
    # With clear air, the closed form holds at any distance. The air would make 0.3 K.
    constants = {key: camera[f"planck_{key}"] for key in ("r1", "r2", "f", "o")}
    constants |= {key: camera[key] for key in ("emissivity", "reflected_C")}
    expected = celsius(counts, b=camera["planck_b_K"], **constants)
    assert_allclose(read(recording)[0][0], expected, atol=ROUNDING_K)
    assert recording.utc_offset_s == 3600
