import struct
import tracemalloc

import numpy as np
import pytest
from flir_files import START_MS, celsius, jpeg, noisy_counts, record, sequence
from numpy.testing import assert_allclose

from irpipe import InputError
from irpipe.readers.frames.flir import open_flir

pytestmark = pytest.mark.filterwarnings("error")

PICTURE_AT = 160 + 2476


def outcome(folder, records, name="rec.seq"):
    """The recording, its usable frames by number, and all that was said about it."""
    (folder / name).write_bytes(b"".join(records))
    recording = open_flir([folder / name])
    pixels, problems = recording.reader_for(range(len(recording)))()
    assert np.isnan(pixels[list(problems)]).all()
    frames = {int(n): pixels[i] for i, n in enumerate(recording.numbers) if i not in problems}
    return recording, frames, " ".join([*recording.warnings, *problems.values()])


def overwritten(content, at, new):
    return content[:at] + new + content[at + len(new) :]


DAMAGE = {
    "cut short": lambda content: content[:-300],
    "cut in its header": lambda content: content[:40],
    "no magic": lambda content: overwritten(content, 0, b"\1\2\3\4"),
    "zeroed": lambda content: bytes(len(content)),
    "a hole in the picture": lambda content: overwritten(content, PICTURE_AT + 200, bytes(300)),
    "endless directory": lambda content: overwritten(content, 28, b"\xff" * 4),
    "endless picture": lambda content: overwritten(content, 64 + 64 + 16, b"\x7f\xff\xff\xff"),
    "another width": lambda content: overwritten(content, PICTURE_AT + 2, struct.pack("<H", 31)),
    "no emissivity": lambda content: overwritten(content, 160 + 0x20, bytes(4)),
    "NaN constant": lambda content: overwritten(content, 160 + 0x58, struct.pack("<f", np.nan)),
    "wild clock": lambda content: overwritten(content, 160 + 0x384, struct.pack("<I", 2**31)),
}


@pytest.mark.parametrize("form", ["plain", "jpeg-ls", "swapped png"])
@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("place", [1, 3, 6])
def test_a_damaged_record_costs_only_itself(tmp_path, form, damage, place):
    records = sequence(6, form=form)
    records[place - 1] = DAMAGE[damage](records[place - 1])
    recording, frames, said = outcome(tmp_path, records)
    assert list(frames) == [number for number in range(1, 7) if number != place]
    assert f"rec.seq, record {place}" in said
    assert_allclose(recording.times_s, (recording.numbers - 1) / 10)
    for number, frame in frames.items():
        # The files hold their constants as float32.
        assert_allclose(frame, celsius(noisy_counts(number - 1)), atol=2e-4)


def test_a_long_hole_counts_as_the_records_that_it_swallowed(tmp_path):
    records = sequence(12)
    records[2:9] = [bytes(len(content)) for content in records[2:9]]
    _, frames, said = outcome(tmp_path, records)
    assert list(frames) == [1, 2, 10, 11, 12]
    assert "7 damaged frames" in said and "2 more" in said


def test_too_little_left_is_refused(tmp_path):
    records = sequence(12)
    records[1:11] = [bytes(len(content)) for content in records[1:11]]
    with pytest.raises(InputError, match=r"only 2 of 12 frames.*record 2"):
        outcome(tmp_path, records)


def test_a_frame_of_another_size_is_left_out(tmp_path):
    records = [record(noisy_counts(shape=(8, 8)), START_MS - 100), *sequence(3)]
    recording, frames, said = outcome(tmp_path, records)
    assert (recording.shape, list(frames)) == ((24, 32), [2, 3, 4])
    assert "32 x 24" in said


def test_stamps_that_are_all_alike_are_no_times(tmp_path):
    recording, frames, said = outcome(tmp_path, sequence(5, step_ms=0))
    assert (recording.times_s, len(frames), said) == (None, 5, "")


def test_a_clock_that_is_set_back_is_not_believed(tmp_path):
    recording, frames, said = outcome(tmp_path, sequence(4) + sequence(4))
    assert (recording.times_s, len(frames)) == (None, 8)
    assert "time stamps" in said


def test_a_file_that_shrinks_or_goes_after_indexing(tmp_path):
    records = sequence(3)
    recording, _, _ = outcome(tmp_path, records)
    recording.path.write_bytes(b"".join(records)[:-10])
    assert list(recording.reader_for([0, 1, 2])()[1]) == [2]
    recording.path.unlink()
    assert list(recording.reader_for([0, 1, 2])()[1]) == [0, 1, 2]


ONE = record(noisy_counts())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"time,flow\n" * 50, "no FFF header"),
        (b"AFF\0" + ONE[4:], "AFF"),
        (overwritten(ONE, PICTURE_AT + 2, b"\xff" * 4), "65535 x 65535"),
        (overwritten(ONE, 28, b"\x7f\xff\xff\xff"), "2,147,483,647 parts"),
        (ONE[:24] * 20_000, "records are damaged"),
        (jpeg(ONE)[:1500], "piece of its thermal data is missing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_with_no_frame_is_refused_in_little_memory(tmp_path, content, cause):
    tracemalloc.start()
    with pytest.raises(InputError, match=f"rec.seq.*{cause}"):
        outcome(tmp_path, [content])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


@pytest.mark.parametrize(("form", "size_at"), [("png", b"IHDR"), ("jpeg-ls", b"\xf7\0\x0b\x10")])
def test_a_decoder_never_sees_a_size_that_its_stream_made_up(tmp_path, form, size_at):
    content = record(noisy_counts(), form=form)
    content = overwritten(content, content.index(size_at) + 4, b"\x7f\xff\xff\xff")
    _, frames, said = outcome(tmp_path, [content])
    assert not frames and "stated size" in said


def test_the_decoder_never_sees_a_scan_with_no_end(tmp_path, monkeypatch):
    content = record(noisy_counts(), form="jpeg-ls").replace(b"\xff\xd9\0\0\0\0", bytes(6))
    monkeypatch.setattr("imagecodecs.jpegls_decode", pytest.fail)
    _, frames, said = outcome(tmp_path, [content])
    assert not frames and "cut short" in said


def mangled(content, random):
    content = bytearray(content)
    for _ in range(random.integers(1, 4)):
        # Headers are a small part of a file, so they get more than their share.
        near = random.choice([0, 64, 128, 192, PICTURE_AT, PICTURE_AT + 32, -1])
        at = random.integers(len(content) + 1) if near < 0 else near + random.integers(64)
        length = random.choice([1, 1, 2, 4, 50, 600])
        filler = [random.bytes(length), bytes(length), b"\xff" * length][random.integers(3)]
        replaced = [length, length, length, 0, 2 * length, len(content)][random.integers(6)]
        content[at : at + replaced] = filler
    return bytes(content)


@pytest.mark.parametrize("form", ["plain", "jpeg-ls", "swapped png"])
def test_mangled_bytes_are_refused_or_spare_the_other_records(tmp_path, form, capfd):
    random = np.random.default_rng(7)
    records = sequence(5, form=form)
    spared = [celsius(noisy_counts(i)) for i in (0, 4)]
    noticed = 0
    for _ in range(150):
        _, frames, said = outcome(
            tmp_path, [*records[:2], mangled(records[2], random), *records[3:]]
        )
        assert_allclose([frames[min(frames)], frames[max(frames)]], spared, atol=2e-4)
        noticed += bool(said)
        try:
            outcome(tmp_path, [mangled(jpeg(records[0]), random)], "one.jpg")
        except InputError as error:
            assert "one.jpg" in str(error)
    assert noticed > 75
    assert capfd.readouterr().err == ""
