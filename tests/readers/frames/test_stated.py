"""What a file says of its own values, channels, orientation and times is believed."""

import json
import re

import h5py
import netCDF4
import numpy as np
import pytest
import tifffile
import xarray as xr
from frame_files import assert_frames, opened, plain, rows, scene, text, write
from PIL import Image, ImageOps
from scipy.io import savemat

from irpipe import InputError, open_frames
from irpipe.readers.frames.arrays import open_cube
from irpipe.readers.frames.recording import Overrides

CUBE = np.array([scene(number) for number in range(6)], "f4")
COUNTS = np.rint(CUBE * 1000).astype("u2")
GREY = {"photometric": "minisblack"}
NETCDF = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]


def netcdf(file, values, attrs, kind="NETCDF4", time=None, dims=("time", "y", "x")):
    """Written by the reference library, with its first axis unlimited."""
    with netCDF4.Dataset(file, "w", format=kind) as root:
        for at, dim in enumerate(dims):
            root.createDimension(dim, values.shape[at] if at else None)
        if time:
            root.createVariable(dims[0], "f8", dims[:1]).setncatts(time[1])
            root[dims[0]][:] = time[0]
        root.createVariable("T", values.dtype, dims)[:] = values
        root["T"].setncatts(attrs)
    return file


def gdal(*items):
    xml = "".join(f'<Item name="X" sample="{at}" role="{role}">{v}</Item>' for at, role, v in items)
    return {"extratags": [(42112, "s", 0, f"<GDALMetadata>{xml}</GDALMetadata>")], "metadata": None}


SIGNED = (COUNTS + 11_000).view("i2")
# The reference library alone takes any pixel of this value for unwritten.
SIGNED[SIGNED == -32767] += 1
UNSIGNED = {"_Unsigned": "true", "scale_factor": 0.001, "add_offset": -11.0, "units": "degC"}
PACKINGS = {
    "unsigned": (SIGNED, UNSIGNED),
    "unsigned range": (
        SIGNED,
        UNSIGNED | {"valid_range": np.array([32_000, 34_000], "u2").view("i2")},
    ),
    "least": (COUNTS.view("i2"), {"scale_factor": 0.001, "valid_min": np.int16(21_000)}),
    "greatest": (CUBE, {"valid_max": np.float32(24)}),
    "two marks": (CUBE, {"missing_value": CUBE[0, 0, :2]}),
    "odd size": (COUNTS[:, :11, :15].view("i2"), {"scale_factor": np.float32(0.001)}),
}


@pytest.mark.parametrize("is_timed", [False, True])
@pytest.mark.parametrize("kind", NETCDF)
@pytest.mark.parametrize("packing", PACKINGS)
def test_netcdf_values_are_those_of_the_reference_library(tmp_path, packing, kind, is_timed):
    time = (np.arange(6) / 2, {"units": "s"}) if is_timed else None
    file = netcdf(tmp_path / "a.nc", *PACKINGS[packing], kind, time)
    with netCDF4.Dataset(file) as root:
        expected = root["T"][:].filled(np.nan)
    cube, said = opened(file)
    # Room for float32.
    np.testing.assert_allclose(cube, expected, atol=1e-5)
    assert (said, float(cube.time[-1])) == ([], 2.5 if is_timed else 5)


def test_a_valid_range_still_holds_once_xarray_has_unpacked_the_values(tmp_path):
    file = netcdf(tmp_path / "a.nc", *PACKINGS["unsigned range"])
    pixels, _ = open_cube(xr.load_dataset(file), Overrides()).reader_for(range(6))()
    # One pixel was moved by a count.
    np.testing.assert_allclose(
        pixels, np.where(abs(COUNTS - 22e3) > 1e3, np.nan, CUBE), atol=0.0011
    )


def test_a_frame_that_was_never_written_is_a_gap(tmp_path):
    packing = {"scale_factor": 0.001, "add_offset": 22.0}
    file = netcdf(tmp_path / "a.nc", np.rint(1000 * CUBE - 22e3).astype("i2"), packing)
    with netCDF4.Dataset(file, "a") as root:
        root["T"][7] = CUBE[0]
    cube, [warning] = opened(file)
    assert np.isnan(cube[6]).all() and "frame 7" in warning


@pytest.mark.parametrize(
    ("units", "calendar", "first", "step_s", "started", "utc_offset_s"),
    [
        ("seconds since 2024-1-5 9:5:0", "standard", 3, 1, "2024-01-05T09:05:03", None),
        (
            "minutes since 1992-10-8 15:15:42.5 -6:00",
            "gregorian",
            0,
            60,
            "1992-10-08T15:15:42.500000",
            -21600,
        ),
        ("ms since 1970-01-01T00:00:00Z", "standard", 1.7e12, 1e-3, "2023-11-14T22:13:20", 0),
        ("days since 2024-01-01", "noleap", 59, 86400, "2024-03-01T00:00:00", None),
        ("days since 2024-01-01", "360_day", 60, 86400, "2024-03-01T00:00:00", None),
        ("days since 2024-01-01", "julian", 0, 86400, "2024-01-14T00:00:00", None),
        # As NCEP's reanalysis counts, from a day in the Julian calendar.
        ("hours since 1-1-1 00:00:0.0", "standard", 17_067_072, 3600, "1948-01-01T00:00:00", None),
    ],
)
def test_times_count_from_their_epoch(
    tmp_path, units, calendar, first, step_s, started, utc_offset_s
):
    time = first + np.arange(6), {"units": units, "calendar": calendar}
    cube, said = opened(netcdf(tmp_path / "a.nc", CUBE, {}, time=time, dims=("obs", "j", "i")))
    np.testing.assert_allclose(cube.time, step_s * np.arange(6))
    assert (cube.attrs["started"], cube.attrs.get("utc_offset_s"), said) == (
        started,
        utc_offset_s,
        [],
    )


def hdf5(file, values, unit, on):
    with h5py.File(file, "w") as root:
        root["T"] = values
        root[on].attrs["Unit"] = unit


def imagej(file, values, **notes):
    tifffile.imwrite(file, values, imagej=True, metadata={"axes": "TYX", **notes})


def ascii_xml(unit):
    return unit.encode("ascii", "xmlcharrefreplace").decode().replace("&", "&amp;")


# Each writes frames with the unit that it is given.
STATING = {
    "a.nc": lambda f, v, unit: netcdf(f, v, {"units": unit}, "NETCDF3_CLASSIC"),
    "a.h5": lambda f, v, unit: hdf5(f, v, unit, "T"),
    "root.h5": lambda f, v, unit: hdf5(f, v, unit, "/"),
    "a.npz": lambda f, v, unit: np.savez(f, T=v, units=unit),
    "a.mat": lambda f, v, unit: savemat(f, {"T": v.transpose(1, 2, 0), "unit": unit}),
    "imagej.tif": lambda f, v, unit: imagej(f, v, vunit=unit.replace("°", "\\u00B0")),
    "gdal.tif": lambda f, v, unit: tifffile.imwrite(f, v, **gdal((0, "unittype", ascii_xml(unit)))),
    "shaped.tif": lambda f, v, unit: tifffile.imwrite(f, v, metadata={"units": unit}),
    "key.csv": lambda f, v, unit: write(f, f"TempUnit={unit}\n{text(rows(v[0], form='%.5f'))}"),
    "title.csv": lambda f, v, unit: write(
        f, f"Temperature [{unit}]\n{text(rows(v[0], form='%.5f'))}"
    ),
}


@pytest.mark.parametrize("name", STATING)
def test_a_stated_scale_is_used(tmp_path, name):
    STATING[name](tmp_path / name, CUBE * 1.8 + 32, "°F")
    cube, said = opened(tmp_path / name)
    assert_frames(cube, range(len(cube)))
    assert said == []


@pytest.mark.parametrize("unit", ["mK", "°", "deg", "rad", "K/s", "W/m2", "%", "0.1 °C", "DL"])
@pytest.mark.parametrize("name", STATING)
def test_a_unit_that_is_no_temperature_is_refused_whatever_the_session_says(tmp_path, name, unit):
    STATING[name](tmp_path / name, CUBE, unit)
    for units in (None, "C"):
        with pytest.raises(InputError, match=f"(?i){name}.*{re.escape(unit)}, not temperatures"):
            open_frames(tmp_path / name, units=units)


QUANTITIES = {
    "a.txt": lambda f: write(f, f"Content=Amplitude\nTempUnit=°C\n{plain(CUBE[0])}"),
    "a.csv": lambda f: write(f, f"Temperature difference (°C)\n{plain(CUBE[0])}"),
    "a.npz": lambda f: np.savez(f, phase=CUBE),
    "a.nc": lambda f: netcdf(
        f, CUBE, {"units": "degC", "units_metadata": "temperature: difference"}
    ),
}


@pytest.mark.parametrize("name", QUANTITIES)
def test_a_swing_or_a_phase_is_read_only_on_the_users_word(tmp_path, name):
    QUANTITIES[name](tmp_path / name)
    with pytest.raises(InputError, match=r"(amplitude|difference|phase).*frames\.units"):
        open_frames(tmp_path / name)
    assert "read as Celsius" in opened(tmp_path / name, units="C")[1][0]


@pytest.mark.parametrize(
    "line",
    [
        "NETD (mK)",
        "NETD = 30 mK",
        "Phase change test",
        "Phase: 2",
        "Phase (2)",
        "Emissivity:",
        "Units: metric",
        "Type: IR",
    ],
)
def test_other_words_in_a_header_are_no_unit(tmp_path, line):
    cube, said = opened(write(tmp_path / "a.csv", f"{line}\n{plain(CUBE[0])}"))
    assert_frames(cube, [0])
    assert said == []


def test_an_unknown_unit_in_a_header_is_warned_of(tmp_path):
    assert (
        "'furlongs'" in opened(write(tmp_path / "a.csv", f"Unit: furlongs\n{plain(CUBE[0])}"))[1][0]
    )


def test_a_frame_in_another_unit_is_a_gap_in_its_series(tmp_path):
    for number in range(6):
        attrs = {"units": "mK"} if number == 1 else {}
        netcdf(tmp_path / f"f_{number}.nc", CUBE[[number]], attrs)
    cube, [warning] = opened(tmp_path, units="C")
    assert np.isnan(cube[1]).all() and "f_1.nc: it holds mK" in warning


CALIBRATED = {
    "imagej": lambda f: imagej(f, COUNTS + 5000, cf=0, c0=-5, c1=0.001, vunit="C"),
    "gdal": lambda f: tifffile.imwrite(
        f, COUNTS + 5000, **gdal((0, "scale", 0.001), (0, "offset", -5))
    ),
    "flir": lambda f: tifffile.imwrite(
        f,
        np.rint((CUBE + 273.15) * 100).astype("u2"),
        extratags=[(700, "B", None, b"<Camera:TlinearGain>0.01</Camera:TlinearGain>")],
    ),
}


@pytest.mark.parametrize("kind", CALIBRATED)
def test_a_tiffs_own_scale_is_applied(tmp_path, kind):
    CALIBRATED[kind](tmp_path / "a.tif")
    cube, said = opened(tmp_path)
    # Half of the coarsest count.
    np.testing.assert_allclose(cube, CUBE, atol=0.0051)
    assert said == []


@pytest.mark.parametrize(
    ("notes", "words"),
    [({"cf": 1, "vunit": "C"}, "a curve"), ({"cf": 0, "vunit": "Gray Value"}, "whole numbers")],
)
def test_an_imagej_calibration_that_gives_no_temperature_is_refused(tmp_path, notes, words):
    imagej(tmp_path / "a.tif", COUNTS, c0=-32768, c1=1, **notes)
    with pytest.raises(InputError, match=words):
        open_frames(tmp_path)


PAIRS = np.stack([CUBE + 9, CUBE], axis=1)
CHANNELS = {
    "ome": lambda f, **o: tifffile.imwrite(f, PAIRS, ome=True, metadata={"axes": "TCYX"}, **o),
    "ome by channel": lambda f, **o: tifffile.imwrite(
        f, PAIRS.swapaxes(0, 1), ome=True, metadata={"axes": "CTYX"}, **o
    ),
    "imagej": lambda f, **o: tifffile.imwrite(
        f, PAIRS, imagej=True, metadata={"axes": "TCYX"}, **o
    ),
    "one moment": lambda f, **o: tifffile.imwrite(f, PAIRS[0], imagej=True, **o),
    "planes": lambda f, **o: tifffile.imwrite(
        f, PAIRS, planarconfig="separate", metadata=None, **GREY, **o
    ),
    "samples": lambda f, **o: tifffile.imwrite(
        f, np.moveaxis(PAIRS, 1, 3), planarconfig="contig", metadata=None, **GREY, **o
    ),
    "netcdf": lambda f, **_: netcdf(f, PAIRS, {}, dims=("time", "band", "y", "x")),
}


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("kind", CHANNELS)
def test_channels_are_never_frames_and_one_can_be_chosen(tmp_path, kind, compression):
    CHANNELS[kind](
        file := tmp_path / ("a.nc" if kind == "netcdf" else "a.tif"), compression=compression
    )
    with pytest.raises(InputError, match=r"its channels .*channel 2.*frames\.variable"):
        open_frames(file)
    cube, said = opened(file, variable="T channel 2" if kind == "netcdf" else "channel 2")
    assert_frames(cube, [0] if kind == "one moment" else range(6))
    assert said == []


def test_a_few_frames_that_were_saved_as_channels_are_read_on_the_users_word(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", CUBE[:3], imagej=True)
    with pytest.raises(InputError, match=r"frames\.axes: \[time, y, x\]"):
        open_frames(tmp_path)
    assert_frames(opened(tmp_path, axes="tyx")[0], range(3))


MANY_CHANNELS = {
    "imagej.tif": lambda f: tifffile.imwrite(f, CUBE, imagej=True),
    "ome.tif": lambda f: tifffile.imwrite(f, CUBE, ome=True, metadata={"axes": "CYX"}),
    "planes.tif": lambda f: tifffile.imwrite(
        f, CUBE, planarconfig="separate", metadata=None, **GREY
    ),
    "bands.nc": lambda f: netcdf(f, CUBE, {}, dims=("band", "y", "x")),
}


@pytest.mark.parametrize("name", MANY_CHANNELS)
def test_many_channels_are_not_read_as_frames_in_silence(tmp_path, name):
    MANY_CHANNELS[name](file := tmp_path / name)
    cube, [warning] = opened(file)
    assert_frames(cube, range(6))
    assert "6 pictures are channels" in warning and "frames.axes: [time, y, x]" in warning
    assert opened(file, axes="tyx")[1] == []
    cube, said = opened(file, variable=re.search("variable: (.*)1`", warning)[1] + "3")
    assert_frames(cube, [2])
    assert said == []


def test_the_one_band_that_is_in_degrees_is_the_frame(tmp_path):
    bands = gdal((0, "unittype", "%"), (1, "unittype", "K"), (1, "offset", 273.15))
    tifffile.imwrite(tmp_path / "a.tif", PAIRS[0], planarconfig="separate", **GREY, **bands)
    assert_frames(opened(tmp_path)[0], [0])


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_two_stacks_in_one_tiff_are_not_joined(tmp_path, compression):
    tifffile.imwrite(tmp_path / "four.tif", PAIRS, compression=compression, **GREY)
    with pytest.raises(InputError, match="6 x 2 x 12 x 16"):
        open_frames(tmp_path / "four.tif")
    with tifffile.TiffWriter(tmp_path / "a.tif", ome=True) as tiff:
        for stack in (CUBE + 9, CUBE):
            tiff.write(stack, metadata={"axes": "TYX"}, compression=compression)
    with pytest.raises(InputError, match=r"frames\.variable"):
        open_frames(tmp_path / "a.tif")
    assert_frames(opened(tmp_path / "a.tif", variable="2")[0], range(6))


@pytest.mark.parametrize("orientation", range(2, 9))
def test_a_tiff_is_turned_as_pillow_turns_it(tmp_path, orientation):
    tifffile.imwrite(tmp_path / "a.tif", CUBE, extratags=[(274, "H", 1, orientation)])
    picture = Image.fromarray(CUBE[5])
    picture.getexif()[274] = orientation
    cube, [warning] = opened(tmp_path)
    np.testing.assert_array_equal(cube[5], ImageOps.exif_transpose(picture))
    assert "frames.axes: [time, y, x]" in warning
    cube, said = opened(tmp_path, axes="tyx")
    assert_frames(cube, range(6))
    assert said == []


UNEVEN = [0, 0.5, 1.1, 1.5, 2.2, 2.5]


@pytest.mark.parametrize(
    ("kind", "notes", "times_s"),
    [
        ("imagej", {"finterval": 250, "tunit": "ms"}, np.arange(6) / 4),
        ("imagej", {"finterval": 2, "tunit": "min", "axes": "ZYX"}, np.arange(6) * 120),
        ("imagej", {"fps": 7}, None),
        ("ome", {"TimeIncrement": 40, "TimeIncrementUnit": "ms"}, np.arange(6) * 0.04),
        ("ome", {"TimeIncrement": 1, "Plane": {"DeltaT": [t + 3 for t in UNEVEN]}}, UNEVEN),
    ],
)
def test_a_stack_gives_its_own_times(tmp_path, kind, notes, times_s):
    notes = {"axes": "TYX", "AcquisitionDate": "2024-03-14T09:15:00", **notes}
    tifffile.imwrite(tmp_path / "a.tif", CUBE, metadata=notes, **{kind: True})
    cube, said = opened(tmp_path)
    np.testing.assert_allclose(cube.time, range(6) if times_s is None else times_s)
    assert (cube.time.units, said) == ("1" if times_s is None else "s", [])
    if kind == "ome":
        assert cube.attrs["started"] == f"2024-03-14T09:15:0{3 * ('Plane' in notes)}"


@pytest.mark.parametrize("suffix", ["tif", "csv"])
@pytest.mark.parametrize(
    ("median", "scales"), [(29_000, ["0.01"]), (7400, ["0.04"]), (1220, ["0.1"]), (14_000, [])]
)
def test_only_a_scale_that_fits_the_counts_is_offered(tmp_path, suffix, median, scales):
    counts, file = np.rint(median + CUBE[0] - 22).astype("u2"), tmp_path / f"a.{suffix}"
    tifffile.imwrite(file, counts) if suffix == "tif" else np.savetxt(file, counts, "%d", ";")
    with pytest.raises(InputError, match=r"frames\.scale_K") as refusal:
        open_frames(file)
    assert re.findall(r"scale_K: ([\d.]+)", str(refusal.value))[:1] == scales


@pytest.mark.parametrize("suffix", ["tif", "csv"])
def test_a_scale_that_gives_an_unlikely_scene_is_warned_of(tmp_path, suffix):
    counts, file = np.rint(100 * CUBE[0] + 27_315).astype("u2"), tmp_path / f"a.{suffix}"
    tifffile.imwrite(file, counts) if suffix == "tif" else np.savetxt(file, counts, "%d", ";")
    [warning] = opened(file, scale_K=0.04)[1]
    assert re.search(r"near 90\d C.*scale_K: 0\.01", warning)
    assert opened(file, scale_K=0.01)[1] == []


FRAME = scene()
PRINTED = {
    "lists": text([str(row) for row in FRAME.tolist()]),
    "tuples": text([f"{tuple(row)}," for row in FRAME.tolist()], "\r\n"),
    "scalars": text([str(list(row)) for row in FRAME]),
    "one line": str(FRAME.tolist()),
    "json": json.dumps(FRAME.tolist(), indent=2),
    "numpy": f"Temperature (C)\n{FRAME}\n",
    "repr": repr(FRAME.astype("f4")),
    "c": text([f"{{{line}}}," for line in rows(FRAME)]),
}


@pytest.mark.parametrize("form", PRINTED)
def test_rows_may_be_printed_as_lists(tmp_path, form):
    for number in (1, 2):
        write(tmp_path / f"f_{number}.txt", PRINTED[form])
    cube, said = opened(tmp_path)
    assert_frames(cube, [0, 0])
    assert said == []


@pytest.mark.parametrize(
    "printed", [str(CUBE[:3]), str(CUBE[:3].tolist()), str(scene(0, (60, 80)))]
)
def test_a_printed_cube_or_an_abridged_frame_does_not_pass_for_a_frame(tmp_path, printed):
    with pytest.raises(InputError, match=r"a\.txt"):
        open_frames(write(tmp_path / "a.txt", printed))


SUMMARIES = {
    "numbers": ["Min,Max,Mean,Emissivity", "65.1,80.2,71.5,0.92", "Unit: F"],
    "scale": ["Scale,Min,Max,Mean,A,B,C,D,E,Emissivity", "F,65,80,71,1,2,3,4,5,0.92", "Pixels"],
    "spots": ["Unit: F", "Spot,X,Y,Emissivity", *(f"{n},4,5,0.92" for n in range(12)), ""],
}


@pytest.mark.parametrize("columns", [8, 16])
@pytest.mark.parametrize("kind", SUMMARIES)
def test_a_summary_above_the_pixels_is_part_of_the_header(tmp_path, kind, columns):
    for number in (1, 2):
        pixels = rows(scene(number)[:, :columns] * 1.8 + 32, form="%.4f")
        write(tmp_path / f"f_{number}.csv", text([*SUMMARIES[kind], *pixels]))
    cube, said = opened(tmp_path)
    np.testing.assert_allclose(cube, CUBE[1:3, :, :columns], atol=1e-4)
    assert (cube.attrs["emissivity"], said) == (0.92, [])


def test_a_log_with_a_short_row_is_no_summary(tmp_path):
    log = ["time_s,Tci,Tco,LPM", "0,8.1,9.2,12", "1,8.1", *(f"{n},8.1,9.5,12" for n in range(2, 9))]
    with pytest.raises(InputError, match="it is a table"):
        open_frames(write(tmp_path / "a.csv", text(log)))


@pytest.mark.parametrize("scale_K", [None, 10])
def test_no_scale_is_offered_or_taken_for_an_amplitude(tmp_path, scale_K):
    file = write(tmp_path / "a.txt", f"Content=Amplitude\nTempUnit=mK\n{plain(CUBE[0])}")
    with pytest.raises(InputError, match="amplitude in mK, not temperatures") as refusal:
        open_frames(file, scale_K=scale_K)
    assert "scale_K" not in str(refusal.value)
