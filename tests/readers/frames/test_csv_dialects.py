"""One frame, saved in every way that we know of, reads the same or is refused with the cause."""

import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from frame_files import (
    SHAPE,
    assert_frames,
    fluke,
    irbis,
    labelled_rows,
    opened,
    plain,
    research_ir,
    rows,
    scene,
    text,
    write,
)
from frame_forms import FORMS, C, F, K, stack

from irpipe import InputError, open_frames
from irpipe.readers.frames.csv import stacks as csv_stack


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_frames_and_no_warning(tmp_path, form):
    for number in (1, 2):
        write(tmp_path / f"frame{number}.csv", FORMS[form])
    for path, count in ((tmp_path / "frame1.csv", 1), (tmp_path, 2)):
        cube, said = opened(path)
        assert_frames(cube, [0] * count)
        assert said == []


@pytest.mark.parametrize("form", ["FLIR Tools", "FLIR Tools in German", "FLIR Tools in GBK"])
def test_the_cameras_settings_are_read_in_any_language(tmp_path, form):
    attrs = open_frames(write(tmp_path / "a.csv", FORMS[form])).attrs
    expected = {"emissivity": 0.97, "reflected_C": 20, "distance_m": 3.048, "humidity_percent": 50}
    assert {key: attrs[key] for key in expected} == pytest.approx(expected)


def with_row(at, line):
    return text([*rows(C)[:at], line, *rows(C)[at + 1 :]])


REFUSED = {
    "it is empty": "",
    "no rows of numbers": "nothing,to,see\n",
    "it is not text": bytes(range(256)) * 9,
    "line 4: it has 15 values, but other rows have 16": with_row(3, rows(C[:, 1:])[0]),
    "line 1: it has 15 values": with_row(0, rows(C[:, 1:])[0]),
    "line 12: it has 17 values": with_row(11, rows(C)[0] + ",20.5"),
    "line 12: it has 1 values": with_row(11, "22"),
    "line 1: column 1 is 'x'": with_row(0, "x," + rows(C[:, 1:])[0]),
    "line 1: it is not text": with_row(0, "\0" * 112),
    "line 6: column 2 is '2.1.1'": with_row(5, "21.0,2.1.1," + rows(C[:, 2:])[0]),
    "line 6: column 2 is empty": with_row(5, "21.0,," + rows(C[:, 2:])[0]),
    "line 6: a value is too large": with_row(5, "1e60," + rows(C[:, 1:])[0]),
    "line 12: it ends in the middle of a number": plain(C)[:-3],
    "ends in the middle of a number": research_ir(C)[:-2],
    "both its separator and its decimal mark": text(rows(C, decimal=",")),
    "commas seem to be both": text(rows(C.round(1), form="%g", decimal=",")),
    "it is a table": "time_s,Tci,Tco,LPM\n0,8.1,9.2,12\n1,8.1,9.5,12\n",
    "look like kelvin or raw counts": plain(K),
    "look like raw counts": text(rows(C * 600, form="%d")),
    "holds counts, not temperatures": research_ir(C, unit="Counts"),
    "colder than a thermal camera": research_ir(C, unit="Temperature (K)"),
    "empty line follows every 12 rows": "\n".join([plain(C)] * 3),
    "it begins with 'Total'": text([*labelled_rows(C), "Total," + rows(C)[0]]),
    "row numbers do not count": re.sub("\n11,.*", "", fluke(C)),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_frame_that_cannot_be_trusted_is_refused_with_the_cause(tmp_path, cause):
    with pytest.raises(InputError, match=f"bad.csv.*{cause}"):
        open_frames(write(tmp_path / "bad.csv", REFUSED[cause]))


def test_given_units_are_used_and_a_disagreement_is_told(tmp_path):
    cube, said = opened(write(tmp_path / "a.csv", plain(K)), units="kelvin")
    assert_frames(cube, [0])
    assert said == []
    cube, [warning] = opened(write(tmp_path / "b.csv", research_ir(F)), units="F")
    assert_frames(cube, [0])
    assert "b.csv says Celsius" in warning
    assert "like kelvin" in opened(tmp_path / "a.csv", units="C")[1][0]
    with pytest.raises(InputError, match="raw counts"):
        open_frames(write(tmp_path / "c.csv", plain(C * 600)), units="C")


@pytest.mark.parametrize("own_line", [False, True])
@pytest.mark.parametrize(
    ("word", "encoding"), [("Frame", "utf-8-sig"), ("Image", "utf-16"), ("Кадр", "cp1251")]
)
def test_a_stack_is_split_at_its_labels(tmp_path, monkeypatch, own_line, word, encoding):
    # Small blocks put labels across their edges.
    monkeypatch.setattr(csv_stack, "_BLOCK_BYTES", 302)
    numbers = [1, 2, 3, 9, 10, 11]
    write(tmp_path / "all.csv", stack(numbers, own_line, word).encode(encoding))
    cube, [warning] = opened(tmp_path, rate_hz=2)
    assert_frames(cube, numbers)
    assert cube.time.values.tolist() == [0, 0.5, 1, 4, 4.5, 5]
    assert "4 to 8" in warning


def test_damage_in_a_stack_costs_only_those_frames(tmp_path):
    content = stack(range(1, 8)).replace("Frame 1,", "Fr\0me 1,").replace("Frame 4", "Frame 94")
    cube, said = opened(write(tmp_path / "all.csv", content[:-200]), rate_hz=1)
    assert cube.frame_number.values.tolist() == [1, 2, 3, 5, 6, 7]
    assert_frames(cube[1:-1], [2, 3, 5, 6])
    assert np.isnan(cube[-1]).all()
    assert "Frame 94" in " ".join(said)
    assert "all.csv, Frame 7, line 11" in " ".join(said)


def test_two_stacks_in_one_file_are_refused(tmp_path):
    with pytest.raises(InputError, match="two recordings"):
        open_frames(write(tmp_path / "all.csv", stack([1, 2, 3, 1, 2, 3])))


OVERSIZED = {
    "wide": lambda: text([",".join(["20.5"] * 4097)] * 3),
    "tall": lambda: "20.5,21.5\n" * 4097,
    "endless": lambda: "20.5,21.5\n" * 5_000_000,
    "one line": lambda: "20.5," * 10_000_000,
    "claimed": lambda: irbis(C, 10**12, 10**12),
}


@pytest.mark.parametrize("kind", OVERSIZED)
def test_oversized_frames_are_refused_in_little_memory(tmp_path, kind):
    open_frames(write(tmp_path / "warm-up.csv", plain(C)))
    file = write(tmp_path / "big.csv", OVERSIZED[kind]())
    tracemalloc.start()
    with pytest.raises(InputError, match="4096 x 4096"):
        open_frames(file)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # The two largest files are 50 MB.
    assert peak < 25e6


@pytest.mark.parametrize("shape", [(4096, 3), (3, 4096), (2, 2), (1, SHAPE[1])])
def test_frames_up_to_the_limit_are_read(tmp_path, shape):
    cube, _ = opened(write(tmp_path / "a.csv", plain(scene(1, shape))))
    assert np.array_equal(cube[0], scene(1, shape).astype(np.float32))


@pytest.mark.parametrize(
    ("name", "shape", "first", "last", "mean"),
    [
        ("research_studio/frame_84.csv", (288, 384), 25.2226, 23.3204, 25.2053),
        ("frozen_sequence/frame_0083.csv", (288, 384), 25.1516, 23.3111, 25.1355),
        ("flir_tools/1.csv", (240, 320), 18.334, 38.238, 20.4634),
        ("flir_tools/2.csv", (240, 320), 28.352, 12.478, 21.3522),
        ("flir_tools/flir2599.csv", (240, 320), 33.6739, 31.4178, 47.0192),
        ("flir_tools/flir2601.csv", (240, 320), 46.0378, 33.4256, 49.5431),
        ("flir_tools/e40.csv", (120, 160), 5.598, 17.803, 18.4755),
        ("fluke/sample1.csv", (240, 320), 25.2, 25.9, 29.1409),
    ],
)
def test_real_exports_give_their_listed_values(samples, name, shape, first, last, mean):
    cube, said = opened(samples / name)
    [frame] = cube.values
    assert (frame.shape, said) == (shape, [])
    # The listed values have four decimals.
    found = [frame[0, 0], frame[-1, -1], frame.mean(dtype=float)]
    assert found == pytest.approx([first, last, mean], abs=1e-4)


def test_a_real_irbis_file_is_read_and_its_wrong_header_reported(samples):
    cube, [warning] = opened(samples / "irbis/cut_down.csv")
    assert cube.shape == (1, 3, 4)
    assert cube.values[0, [0, -1], [0, -1]] == pytest.approx([24.37, 24.67])
    assert "1024 x 768" in warning


@pytest.mark.parametrize(
    "slope",
    [np.arange(200).reshape(10, 20), np.add.outer(np.arange(9), np.arange(5) / 4)],
    ids=["across", "down"],
)
def test_pixels_that_count_from_zero_are_not_row_or_column_numbers(tmp_path, slope):
    cube, _ = opened(write(tmp_path / "a.csv", text(rows(slope, form="%g"))))
    np.testing.assert_array_equal(cube, [slope])
    cube, _ = opened(write(tmp_path / "a.csv", pd.DataFrame(slope + 20.0).to_csv(index=False)))
    np.testing.assert_array_equal(cube, [slope + 20])


def test_a_narrow_frame_with_a_label_and_tabs(tmp_path):
    cube, _ = opened(write(tmp_path / "a.csv", text(labelled_rows(C[:, :4], separator="\t"))))
    np.testing.assert_array_equal(cube, [C[:, :4].astype("f4")])


@pytest.mark.parametrize("encoding", ["utf-8", "cp1251"])
def test_part_of_a_foreign_parameters_block_shows_fahrenheit(tmp_path, encoding):
    header = ["Параметры:,Коэффициент излучения:,0.97", ",Отраж. темп.:,68.0 °F", ""]
    cube, _ = opened(write(tmp_path / "a.csv", text(header + labelled_rows(F)).encode(encoding)))
    assert_frames(cube, [0])
