"""The compiled parser against Python's `float`, on mangled bytes, and without its cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from frame_files import plain, scene, write
from frame_forms import FORMS, stack
from hypothesis import given, settings
from hypothesis import strategies as st

import irpipe
from irpipe.readers.frames.csv import dialect as csv_dialect
from irpipe.readers.frames.csv import kernel as csv_kernel
from irpipe.readers.frames.csv.dialect import Buffer, Dialect, Span
from irpipe.readers.frames.formats import open_recording

SPELLINGS = [
    "%d",
    "%.1f",
    "%.3f",
    "%.5f",
    "%f",
    "%g",
    "%+.2f",
    "%9.2f",
    "%.6e",
    "%.2E",
    "%.18e",
    "%r",
]


@pytest.fixture(scope="module", autouse=True)
def checked_kernel():
    """Every test here runs a kernel that raises IndexError at any access out of bounds."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(numba.config, "BOUNDSCHECK", 1)
        # A fresh copy of the module, since numba reuses the parts that it has compiled already.
        patch.delitem(sys.modules, csv_kernel.__name__)
        kernel = csv_dialect._load_or_compile.__wrapped__()
        patch.setattr(csv_dialect, "kernel", lambda: kernel)
        yield kernel


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("parser") / "frame.csv"


def parsed(file, content, shape, dialect):
    """The rows that the kernel accepts, from a buffer with no room to spare."""
    buffer = Buffer(len(content))
    buffer.load(Span(str(write(file, content)), 0, len(content)), dialect, len(content))
    out = np.empty(shape, np.float32)
    return out[: buffer.parse(buffer.start, dialect, out)[0]]


def assert_like_float(values, cells):
    expected = np.array([float(cell) for cell in cells])
    # One step of float32: a number of over seven digits may round the other way.
    np.testing.assert_allclose(values, expected.astype(np.float32), rtol=1.2e-7, atol=2e-45)


def test_the_bounds_checks_are_on(checked_kernel):
    unpadded = np.frombuffer(bytearray(b" " * 16 + b"1,22\n" + b" " * 40), np.uint8)
    scratch = np.empty((5, 4096), np.uint64)
    with pytest.raises(IndexError):
        checked_kernel(unpadded, 16, 20, 44, 46, 0, False, np.empty((1, 2), np.float32), scratch)


@settings(max_examples=300)
@given(
    values=st.lists(st.floats(-500, 500) | st.floats(-1e30, 1e30), min_size=1, max_size=40),
    spellings=st.lists(st.sampled_from(SPELLINGS), min_size=1, max_size=2),
    marks=st.sampled_from([",.", ";,", "\t.", " ,"]),
)
def test_numbers_agree_with_float(file, values, spellings, marks):
    cells = [spellings[at % len(spellings)] % value for at, value in enumerate(values)]
    line = marks[0].join(cell.replace(".", marks[1]) for cell in cells).encode()
    [row] = parsed(file, line, (1, len(cells)), Dialect(marks[0].encode(), marks[1].encode()))
    assert_like_float(row, cells)


@pytest.mark.parametrize("span", [(-99, 999), (10, 99), (-9, -1), (5, 15), (-0.01, 0.01)])
@pytest.mark.parametrize("spelling", [*SPELLINGS, "%.4f", "%-9.2f", "%15.6e", "%.12f", "%#.0f"])
def test_values_are_rounded_exactly_as_by_float(file, spelling, span):
    # Some spans give every cell of a row one form. No float32 lies near a tie between two others.
    exact = np.random.default_rng(0).uniform(*span, 8000).astype(np.float32).tolist()
    cells = [spelling % value for value in exact]
    content = "\n".join(",".join(cells[at : at + 400]) for at in range(0, len(cells), 400))
    values = parsed(file, content.encode(), (20, 400), Dialect())
    assert np.array_equal(values.ravel(), np.array([float(c) for c in cells], np.float32))


@pytest.mark.parametrize("neighbour", ["21.5", "2.150000e+01", "21.5000000001", " 21.5 "])
def test_a_cell_is_taken_if_and_only_if_float_takes_it(file, neighbour):
    # The neighbours send the row down each of the kernel's ways.
    random = np.random.default_rng(0)
    alphabet = [*"01234567890123456789..--+eE x/:", "e+0", "e-0", "nan", "\xb0"]
    taken = 0
    for _ in range(1000):
        cell = "".join(random.choice(alphabet, random.integers(0, 13)))
        content = ",".join([neighbour] * 9 + [cell] + [neighbour] * 9).encode()
        rows = parsed(file, content, (1, 19), Dialect())
        try:
            sound = not abs(float(cell)) > np.finfo(np.float32).max.item()
        except ValueError:
            sound = False
        # An exponent of seven digits is taken for damage, even where float makes zero of it.
        if len(cell.lower().partition("e")[2]) < 7:
            assert len(rows) == sound, cell
        if len(rows):
            assert_like_float(rows[0, 9], [cell])
            taken += 1
    assert 100 < taken < 900


@pytest.mark.parametrize("cell", ["21.537", "-2.153700e+01", "  21.5", "2.153700000000000081e+01"])
def test_no_changed_byte_hides_in_a_row_of_one_form(file, cell):
    line = ",".join([cell] * 5)
    for at in range(len(line)):
        for byte in "07.,- e+x\0/:":
            cells = (line[:at] + byte + line[at + 1 :]).rstrip(", ").split(",")
            rows = parsed(file, ",".join(cells).encode(), (1, 5), Dialect())
            try:
                sound = len(cells) == 5 and max(abs(float(cell)) for cell in cells) < 3.4e38
            except ValueError:
                sound = False
            assert len(rows) == sound or max(len(c.partition("e")[2]) for c in cells) > 6, cells
            if len(rows):
                assert_like_float(rows[0], cells)


@pytest.mark.parametrize("separator", [",", " ", "\t"])
def test_a_frame_with_more_forms_than_are_remembered_is_read_exactly(file, separator):
    random = np.random.default_rng(0)
    values = random.normal(size=6000) * 10.0 ** random.integers(-30, 30, 6000)
    pads, digits = random.integers(0, 30, 6000), random.integers(0, 7, 6000)
    cells = [f"{value:{pad}.{n}e}" for value, pad, n in zip(values, pads, digits, strict=True)]
    content = "\r\n".join(separator.join(cells[at : at + 300]) for at in range(0, 6000, 300))
    read = parsed(file, content.encode(), (20, 300), Dialect(separator.encode()))
    assert_like_float(read.ravel(), cells)


@pytest.mark.parametrize("line", [b"1,2\v3,4", b"1,2,3\f4", b"1," + b"\0" * 40 + b",3", b"1,,3"])
def test_control_bytes_and_empty_cells_are_not_numbers(file, line):
    assert not len(parsed(file, line, (1, 3), Dialect()))


def test_the_widest_row_of_nothing_but_separators_stays_in_bounds(file):
    for lead in range(1, 65):
        assert not len(parsed(file, b"1" * lead + b"," * 5000, (1, 4096), Dialect()))


def test_missing_and_infinite_pixels_are_nan(file):
    [row] = parsed(file, b"NaN,nan,-nan,NA,Inf,-infinity,5", (1, 7), Dialect())
    assert np.isnan(row).tolist() == [True] * 6 + [False]


@settings(max_examples=400)
@given(
    pieces=st.lists(
        st.binary(max_size=9) | st.sampled_from([*b"1 -2.5 , ; e+01 \n".split(b" "), b" "])
    ),
    repeats=st.sampled_from([1, 90]),
    separator=st.sampled_from([b",", b";", b" "]),
    labels=st.integers(0, 2),
    columns=st.sampled_from([1, 2, 5, 70, 4096]),
)
def test_any_bytes_stay_in_bounds(file, pieces, repeats, separator, labels, columns):
    dialect = Dialect(separator, labels=labels, labelled_rows=labels == 2)
    assert not np.isinf(parsed(file, b"".join(pieces) * repeats, (3, columns), dialect)).any()


def mangled(content, random):
    content = bytearray(content)
    for _ in range(random.integers(1, 4)):
        at = random.integers(0, min(len(content), random.choice([250, 10**6])) + 1)
        length = random.choice([1, 1, 4, 150])
        content[at : at + length] = [
            random.bytes(length),
            b"\0" * length,
            b"",
            content[at : at + length] * 3,
            bytes(random.choice(list(b'0123456789,;."\r\n e-'), length).tolist()),
        ][random.integers(5)]
    return bytes(content[: random.integers(len(content) + 1)] if random.random() < 0.2 else content)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", [*FORMS, "stack"])
def test_mangled_files_are_read_or_refused_and_never_spoil_their_neighbours(tmp_path, form):
    content = FORMS.get(form) or stack([1, 2, 3])
    content = content if isinstance(content, bytes) else content.encode()
    random = np.random.default_rng(len(content))
    for number in (2, 3):
        write(tmp_path / f"{number}.csv", content)
    for _ in range(int(os.environ.get("IRPIPE_FUZZ", 8))):
        bad = write(tmp_path / "1.csv", mangled(content, random))
        try:
            alone = open_recording(bad)
            alone.reader_for(range(len(alone)))()
        except irpipe.InputError as error:
            assert "1.csv" in str(error)
        if form != "stack":
            pixels, problems = open_recording(tmp_path).reader_for(range(3))()
            assert np.abs(pixels[1:] - scene()).max() < 1e-4
            assert np.isnan(pixels[0]).all() == ("1.csv" in problems.get(0, ""))


# Prints the first pixel, and whether the kernel came from the cache.
READING = """
from pathlib import Path
from irpipe.readers.frames.csv.dialect import kernel
from irpipe.readers.frames.formats import open_recording
print("%.3f" % open_recording(Path("a.csv")).reader_for([0])()[0][0, 0, 0])
print(any(kernel().stats.cache_hits.values()))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="numba does not go by HOME on Windows")
def test_the_cache_is_used_where_it_can_be_and_never_needed(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(irpipe.__file__).parent, tmp_path / "irpipe", ignore=ignore)
    write(tmp_path / "a.csv", plain(scene()))
    # A file in a folder's place cannot be written into, even by root.
    blocked = write(tmp_path / "irpipe/readers/frames/csv/__pycache__", "")

    def cached(**variables):
        # Unoptimised code is quicker to compile.
        environment = {"HOME": str(blocked), "NUMBA_OPT": "0", **variables}
        done = subprocess.run(
            [sys.executable, "-c", READING], cwd=tmp_path, env=environment, capture_output=True
        )
        pixel, from_cache = done.stdout.split() or pytest.fail(done.stderr.decode())
        assert (float(pixel), done.stderr) == (scene()[0, 0], b"")
        return from_cache == b"True"

    assert not cached()
    home = tmp_path / "home"
    assert not cached(HOME=str(home))
    assert cached(HOME=str(home))
    [index] = home.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    assert not cached(HOME=str(home))
    assert cached(HOME=str(home))
