"""Frames as other programs save them: TIFF, NumPy, MATLAB, HDF5, NetCDF and workbooks."""

import io
import pickle
import struct
import tracemalloc
import zipfile
import zlib

import cv2
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import tifffile
import xarray as xr
from frame_files import assert_frames, opened, plain, scene, write
from scipy.io import savemat

import irpipe
from irpipe import InputError
from irpipe.readers.frames import containers as plain_arrays
from irpipe.readers.frames.formats import open_recording
from irpipe.readers.frames.recording import describe_recording

CUBE = np.array([scene(number) for number in range(6)])
TIME_LAST = CUBE.transpose(1, 2, 0)
SECONDS = [0, 0.5, 1, 1.5, 2, 2.5]
LABELLED = xr.DataArray(
    CUBE + 273.15,
    {"time": pd.Timestamp("2024-01-31 23:59:59") + pd.to_timedelta(SECONDS, "s")},
    ("time", "y", "x"),
    "ir",
    {"units": "K"},
)
PACKING = {"dtype": "i2", "scale_factor": 0.001, "add_offset": 295.15, "_FillValue": -32768}


def hdf5(file, arrays, matlab=False, **options):
    with h5py.File(file, "w", userblock_size=512 * matlab) as root:
        for name, values in arrays.items():
            root.create_dataset(name, data=np.transpose(values) if matlab else values, **options)
    if matlab:
        with file.open("r+b") as stream:
            stream.write(b"MATLAB 7.3 MAT-file")


def appended(file):
    for frame in CUBE.astype("f4"):
        tifffile.imwrite(file, frame, append=True)


def workbook(file, sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(file)


CUBES = {
    "plain.npy": lambda f: np.save(f, CUBE),
    "fortran.npy": lambda f: np.save(f, np.asfortranarray(CUBE.astype(">f4"))),
    "channel.npy": lambda f: np.save(f, CUBE[..., None]),
    "plain.npz": lambda f: np.savez(f, CUBE, mask=CUBE[0] > 22, note="a"),
    "timed.npz": lambda f: np.savez_compressed(f, frames=CUBE, time_s=SECONDS),
    "numbered.npz": lambda f: np.savez_compressed(f, *CUBE),
    "numbered.h5": lambda f: hdf5(f, {f"frame_{n + 8}/T": CUBE[n] for n in range(6)}),
    "plain.mat": lambda f: savemat(f, {"T": TIME_LAST, "note": "a", "fs": 2}),
    "timed.mat": lambda f: savemat(
        f, {"run": {"name": "a", "T": TIME_LAST, "time_s": SECONDS}}, do_compression=True
    ),
    "timed-7.3.mat": lambda f: hdf5(f, {"T": TIME_LAST, "time_s": [SECONDS]}, matlab=True),
    "timed.h5": lambda f: hdf5(
        f, {"cam/T": CUBE, "cam/time_ms": np.multiply(SECONDS, 1000)}, compression="gzip"
    ),
    "timed.nc": lambda f: LABELLED.transpose("x", "time", "y").to_netcdf(f),
    "timed-packed.nc": lambda f: LABELLED.to_netcdf(f, encoding={"ir": PACKING}),
    "timed-classic.nc": lambda f: LABELLED.to_netcdf(f, engine="scipy"),
    "plain.tif": lambda f: tifffile.imwrite(f, CUBE),
    "deflated.tif": lambda f: tifffile.imwrite(f, CUBE, compression="zlib", bigtiff=True),
    "tiled.tif": lambda f: tifffile.imwrite(f, CUBE, tile=(16, 16), byteorder=">"),
    "imagej.tif": lambda f: tifffile.imwrite(
        f, CUBE.astype("f4"), imagej=True, metadata={"axes": "ZYX"}
    ),
    "opencv.tiff": lambda f: cv2.imwritemulti(str(f), list(CUBE.astype("f4"))),
    "appended.tif": appended,
}


@pytest.mark.parametrize("name", CUBES)
def test_every_container_gives_the_same_frames(tmp_path, name):
    CUBES[name](tmp_path / name)
    for path in (tmp_path / name, tmp_path):
        cube, said = opened(path)
        assert_frames(cube, range(6))
        assert said == []
        assert cube.time.values.tolist() == (SECONDS if "timed" in name else [*range(6)])
    assert cube.attrs.get("started") == ("2024-01-31T23:59:59" if ".nc" in name else None)
    # A worker gets its reader by pickle, and a sample asks for frames that are not neighbours.
    read = pickle.loads(pickle.dumps(open_recording(tmp_path).reader_for([0, 1, 4])))
    assert_frames(read()[0], [0, 1, 4])


@pytest.mark.parametrize("name", CUBES)
def test_a_damaged_container_is_refused_by_name_or_leaves_gaps(tmp_path, name):
    CUBES[name](file := tmp_path / name)
    content = file.read_bytes()
    for share in (0, 0.005, 0.3, 0.8):
        write(file, content[: int(share * len(content))])
        try:
            cube, said = opened(file)
        except InputError as error:
            assert name in str(error)
        else:
            sound = np.flatnonzero(~np.isnan(cube).all(axis=(1, 2)))
            assert name in said[0] and len(cube) == 6
            np.testing.assert_allclose(cube[sound], CUBE[sound], atol=1e-4)


FRAMES = {
    "f_{}.tif": lambda f, values: cv2.imwrite(str(f), values.astype("f4")),
    "f_{}.npy": np.save,
    "f_{}.mat": lambda f, values: savemat(f, {"Frame": values}),
    # ResearchIR names the array after the file.
    "Rec_{}.mat": lambda f, values: savemat(f, {f.stem: values, "Epsilon": 0.95}),
    "f_{}.xlsx": lambda f, values: workbook(f, {"Info": [["Camera", "a"]], "Image": values}),
}


@pytest.mark.parametrize("name", FRAMES)
def test_a_series_keeps_its_order_and_loses_only_its_bad_frames(tmp_path, name):
    for number in (8, 9, 10, 12):
        FRAMES[name](tmp_path / name.format(number), scene(number))
    write(tmp_path / name.format(9), b"")
    cube, said = opened(tmp_path, rate_hz=2)
    assert_frames(cube[[0, 2, 3]], [8, 10, 12])
    assert cube.time.values.tolist() == [0, 0.5, 1, 2]
    assert "numbered 11" in said[0] and name.format(9) in said[1]


@pytest.mark.parametrize(
    ("name", "unit_s"),
    [("time", 1), ("Timestamps", 1), ("t_ms", 1e-3), ("timeMin", 60), ("Ts", 0), ("Tmin", 0)],
)
def test_only_a_vector_that_is_named_as_time_gives_the_times(tmp_path, name, unit_s):
    np.savez(tmp_path / "a.npz", frames=CUBE, **{name: np.add(SECONDS, 20)})
    cube, said = opened(tmp_path)
    np.testing.assert_allclose(cube.time, np.multiply(SECONDS, unit_s) if unit_s else range(6))
    assert any("taken to be in seconds" in sentence for sentence in said) == (unit_s == 1)


def two_cubes(file):
    np.savez(file, raw=CUBE + 1, corrected=CUBE)


# How it is saved, and the argument that its refusal has to show.
IN_DOUBT = {
    "two.npz": (two_cubes, "variable", "corrected"),
    "time-last.npy": (lambda f: np.save(f, TIME_LAST), "axes", "y, x, time"),
    "time-first.mat": (lambda f: savemat(f, {"T": CUBE}), "axes", ["time", "y", "x"]),
    "kelvin.tif": (lambda f: tifffile.imwrite(f, CUBE + 273.15), "units", "K"),
    "counts.npy": (lambda f: np.save(f, np.rint(LABELLED * 1000).astype("u4")), "scale_K", 0.001),
    "counts.mat": (lambda f: savemat(f, {"T": (TIME_LAST + 273.15) * 100}), "scale_K", 0.01),
    "rows.npy": (lambda f: np.save(f, CUBE.reshape(6, -1)), "shape", (12, 16)),
    "line.npy": (lambda f: np.save(f, CUBE.ravel()), "shape", (12, 16)),
}


@pytest.mark.parametrize("name", IN_DOUBT)
def test_a_doubt_shows_the_key_that_settles_it(tmp_path, monkeypatch, name):
    monkeypatch.setattr(plain_arrays, "_SLAB_BYTES", 4000)
    save, key, value = IN_DOUBT[name]
    save(tmp_path / name)
    try:
        [said] = opened(tmp_path / name)[1]
    except InputError as error:
        said = str(error)
    assert name in said and f"frames.{key}" in said
    cube, said = opened(tmp_path / name, **{key: value})
    assert_frames(cube, range(6))
    assert said == []


def test_axes_that_would_do_either_way_are_warned_of(tmp_path):
    np.save(tmp_path / "a.npy", np.full((30, 40, 50), 20.0))
    [warning] = opened(tmp_path)[1]
    assert "read as [time, y, x]" in warning and "frames.axes: [y, x, time]" in warning


def test_counts_can_start_from_another_zero(tmp_path):
    # Optris's are tenths of a kelvin from -100 C.
    tifffile.imwrite(tmp_path / "a.tif", np.array([[1215, 1000, 955]] * 2, "u2"))
    cube, _ = opened(tmp_path, scale_K=0.1, offset_C=-100)
    np.testing.assert_allclose(cube[0, 0], [21.5, 0, -4.5], atol=1e-4)


@pytest.mark.parametrize("mark", [-9999, -3.4e38, -273.15, 65535])
@pytest.mark.parametrize("name", ["a.tif", "a.csv"])
def test_a_mark_for_a_missing_pixel_is_no_temperature(tmp_path, name, mark):
    frame = scene()
    frame[0, :3] = mark
    file = tmp_path / name
    tifffile.imwrite(file, frame) if "tif" in name else np.savetxt(file, frame, "%.7g")
    cube, [warning] = opened(file)
    assert "3 pixels" in warning
    np.testing.assert_allclose(cube[0], np.where(frame == mark, np.nan, frame), atol=1e-4)


NO_FRAMES = {
    "colours.tif": (lambda f: cv2.imwrite(str(f), np.zeros((9, 9, 3), "u1")), "in colours"),
    "objects.npy": (lambda f: np.save(f, np.array([{}, 1])), "never loads"),
    "cells.mat": (lambda f: savemat(f, {"c": np.array([CUBE[0], 1], object)}), "cell array"),
    "old.mat": (lambda f: savemat(f, {"T": CUBE[0]}, format="4"), "-v7"),
    "radiance.nc": (lambda f: LABELLED.assign_attrs(units="W m-2").to_netcdf(f), "W m-2"),
    "four.npy": (lambda f: np.save(f, np.stack([CUBE, CUBE])), "2 x 6 x 12 x 16"),
    "a.is2": (lambda f: write(f, b"PK\3\4"), "Fluke.*SmartView"),
    "a.irg": (lambda f: write(f, b"\xca\xac"), "InfiRay.*Export"),
    "a.bmp": (lambda f: cv2.imwrite(str(f), np.zeros((9, 9, 3), "u1")), "a picture"),
    "a.ravi": (lambda f: write(f, b"RIFF"), "Optris"),
    "a.jpeg": (lambda f: write(f, b"\xff\xd8\xff\xe0\0\2\xff\xd9HDRI"), "Hikmicro"),
    "a.jpg": (lambda f: cv2.imwrite(str(f), np.zeros((9, 9), "u1")), "ordinary JPEG"),
}


@pytest.mark.parametrize("name", NO_FRAMES)
def test_what_is_not_read_is_named_as_what_it_is(tmp_path, name):
    save, words = NO_FRAMES[name]
    save(tmp_path / name)
    for path in (tmp_path / name, tmp_path):
        with pytest.raises(InputError, match=f"{name}.*{words}"):
            irpipe.open_frames(path)


def claiming_npz(file, shape):
    header = io.BytesIO()
    claim = {"descr": "<f4", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("T.npy", header.getvalue() + bytes(100_000))


def claiming_mat(file, shape):
    size = 4 * int(np.prod(shape)) % 2**32
    # A matrix's tag, then its class, shape and name, and the tag of its values.
    tags = struct.pack("<8I3i4x", 14, 2**32 - 8, 6, 8, 7, 0, 5, 12, *shape[::-1])
    tags += struct.pack("<HH4sII", 1, 1, b"T", 7, size)
    packed = zlib.compress(tags + bytes(100_000))
    write(file, b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed)


def claiming_hdf5(file, shape):
    with h5py.File(file, "w") as root:
        root.create_dataset("T", shape, "f4", chunks=(1, 64, 64), compression="gzip")


def claiming_tiff(file, shape):
    tifffile.imwrite(file, CUBE[0].astype("f4"), compression="zlib", metadata=None)
    with tifffile.TiffFile(file, mode="r+") as tiff:
        tiff.pages[0].tags["ImageLength"].overwrite(shape[0] * shape[1])
        tiff.pages[0].tags["RowsPerStrip"].overwrite(shape[0] * shape[1])
        tiff.pages[0].tags["ImageWidth"].overwrite(shape[2])


CLAIMS = {
    "a.npz": claiming_npz,
    "a.mat": claiming_mat,
    "a.h5": claiming_hdf5,
    "a.tif": claiming_tiff,
}


@pytest.mark.parametrize("shape", [(3000, 512, 512), (2, 20_000, 20_000)])
@pytest.mark.parametrize("name", CLAIMS)
def test_a_small_file_that_claims_a_huge_size_is_refused_unread(tmp_path, name, shape):
    CLAIMS[name](tmp_path / name, shape)
    tracemalloc.start()
    with pytest.raises(InputError, match=f"{name}.*limit"):
        irpipe.open_frames(tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # Each claims over 3 GB.
    assert peak < 10e6


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "a.h5", "a.tif"])
def test_one_frame_is_read_without_the_rest(tmp_path, name):
    cube = np.resize(CUBE.astype("f4"), (1000, 60, 80))
    {
        "a.npy": np.save,
        "a.npz": np.savez,
        "a.mat": lambda file, cube: savemat(file, {"T": cube.transpose(1, 2, 0)}),
        "a.h5": lambda file, cube: hdf5(file, {"T": cube}),
        "a.tif": tifffile.imwrite,
    }[name](tmp_path / name, cube)
    tracemalloc.start()
    frame, _ = open_recording(tmp_path).reader_for([777])()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(frame[0], cube[777])
    assert peak < cube.nbytes / 5


def test_one_of_several_sheets_is_chosen_by_name(tmp_path):
    workbook(tmp_path / "a.xlsx", {"before": scene(0), "after": scene(1)})
    with pytest.raises(InputError, match=r"frames\.variable: before"):
        irpipe.open_frames(tmp_path)
    assert_frames(opened(tmp_path, variable="after")[0], [1])


def test_a_key_that_means_nothing_for_the_file_is_warned_of(tmp_path):
    [warning] = opened(write(tmp_path / "a.csv", plain(scene())), axes="yxt")[1]
    assert "frames.axes has no meaning" in warning


def test_the_description_says_what_was_chosen_and_passed_over(tmp_path):
    savemat(tmp_path / "a.mat", {"T": TIME_LAST, "t": SECONDS, "mask": CUBE[0]})
    said = dict(describe_recording(open_recording(tmp_path)))
    assert said["Format"] == "MATLAB file: T (12 x 16 x 6), as [y, x, time]"
    assert said["Size"] == "12 rows of 16 pixels"
    assert said["Times"] == "0 to 2.5 s, usually 0.5 s apart, from `t`"
    assert "taken as Celsius" in said["Unit"] and "mask (12 x 16)" in said["Passed over"]


def test_times_that_do_not_rise_are_said_to_be_unused(tmp_path):
    np.savez(tmp_path / "a.npz", T=CUBE, time=[0, 1, 3, 2, 4, 5.0])
    cube, said = opened(tmp_path / "a.npz")
    assert_frames(cube, range(6))
    assert "`time` in a.npz was not used" in " ".join(said)


@pytest.mark.parametrize("suffix", ["npy", "csv"])
def test_a_shape_given_the_wrong_way_round_is_warned_of(tmp_path, suffix):
    y, x = np.mgrid[:24, :32]
    spot = 20 + 8 * np.exp(-((y - 8) ** 2 / 30 + (x - 20) ** 2 / 60))
    lines, file = np.array([spot.ravel() + number for number in range(4)]), tmp_path / f"a.{suffix}"
    np.save(file, lines) if suffix == "npy" else np.savetxt(file, lines, "%.2f", ",")
    assert not opened(file, shape=(24, 32), rate_hz=1)[1]
    assert "frames.shape: [24, 32]" in opened(file, shape=(32, 24), rate_hz=1)[1][0]


@pytest.mark.parametrize(
    ("shape", "warnings"), [((60, 75, 262), 1), ((60, 70, 262), 0), ((1, 412, 68), 0)]
)
def test_a_crop_along_a_tube_is_read_in_the_usual_order(tmp_path, shape, warnings):
    frames = scene(0, shape)
    np.save(tmp_path / "a.npy", frames)
    cube, said = opened(tmp_path / "a.npy", rate_hz=1)
    np.testing.assert_allclose(cube, frames, atol=1e-4)
    assert len([one for one in said if "taken as" not in one]) == warnings


def test_a_corrupt_part_of_a_cube_costs_only_its_own_frame(tmp_path):
    hdf5(file := tmp_path / "a.h5", {"T": CUBE}, compression="gzip", chunks=(1, 12, 16))
    with h5py.File(file, "r+") as root:
        root["T"].id.write_direct_chunk((1, 0, 0), b"not deflated")
    cube, [warning] = opened(file)
    assert_frames(cube[[0, 2, 3, 4, 5]], [0, 2, 3, 4, 5])
    assert "a.h5, frame 2: it is damaged" in warning


def test_a_series_opens_though_its_middle_frame_is_cut_short(tmp_path):
    for number in range(5):
        np.save(tmp_path / f"f_{number}.npy", CUBE[number])
    write(tmp_path / "f_2.npy", (tmp_path / "f_2.npy").read_bytes()[:300])
    cube, [warning] = opened(tmp_path)
    assert_frames(cube[[0, 1, 3, 4]], [0, 1, 3, 4])
    assert "f_2.npy: it is cut short" in warning
