"""Small CSV frames, written as each camera program writes them."""

import errno
import io
import warnings
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np

import irpipe

SHAPE = (12, 16)


def scene(number=0, shape=SHAPE):
    """A frame in degrees C, to a thousandth, different for each number."""
    return np.random.default_rng(number).normal(22, 1.5, shape).round(3)


def rows(values, separator=",", form="%.3f", decimal="."):
    return [separator.join((form % v).replace(".", decimal) for v in row) for row in values]


def text(lines, end="\n"):
    return end.join(lines) + end


def plain(values):
    return text(rows(values))


def research_ir(values, time="171:13:18:39.264000", unit="Temperature (C)", marks=()):
    header = ["Filename = C:\\Data\\Rec at 60°F.seq", f"Units = {unit}", f"Time = {time}", *marks]
    return text([*header, "FrameNumber = 84", "Preset = 0", "", *rows(values, form="%.6e")])


def labelled_rows(values, label="Frame 1", separator=",", decimal="."):
    lines = rows(values, separator, "%.7g", decimal)
    return [label * (at == 0) + separator + line for at, line in enumerate(lines)]


def flir_tools(values, emissivity="0.97", room="68 °F"):
    header = [
        "File: ,~/FLIR2599.jpg",
        "",
        f"Parameters:,Emissivity:,{emissivity}",
        f",Refl. temp.:,{room}",
        ",Distance:,10 ft",
        f",Atmospheric temp.:,{room}",
        f",Ext. optics temp.:,{room}",
        ",Ext. optics trans.:,1",
        ",Relative humidity:,50%",
        "",
    ]
    padded = [line + "," * (values.shape[1] - line.count(",")) for line in header]
    return text([*padded, *labelled_rows(values)])


def fluke(values, unit="°C"):
    numbers = ",".join(str(column + 1) for column in range(values.shape[1]))
    lines = [f"{at},{line}," for at, line in enumerate(rows(values, form="%.4f"), 1)]
    return text([f"All temperatures in {unit}.", "", "C:\\a.IS2", "", f",{numbers},", *lines])


def irbis(values, width=None, height=None):
    header = [
        "[Settings]",
        f"ImageWidth={width or values.shape[1]}",
        f"ImageHeight={height or values.shape[0]}",
        "ShotRange=20.22;25.34",
        "TempUnit=°C",
        "",
        "[MeasDefs]",
        "ID=M-Wert;Min;Max;Bereich;St.Abw.",
        "L1=24,09;23,61;24,67;1,06;0,19",
        "",
        "[Data]",
    ]
    return text(header + [line + ";" for line in rows(values, ";", decimal=",")], "\r\n")


def write(file, content):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return file


def write_series(folder, numbers=range(6), name="Rec-000018_{}.csv", form=plain):
    return [write(folder / name.format(number), form(scene(number))) for number in numbers]


def opened(path, **options):
    """The loaded cube, and every warning that opening and reading it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cube = irpipe.open_frames(path, **options)
        cube = cube.copy(data=cube.values)
    assert all(warning.category is irpipe.IrpipeWarning for warning in caught), caught[0]
    return cube, [str(warning.message) for warning in caught]


def assert_frames(cube, numbers):
    # float32 holds 300 K to 3e-5, and ResearchIR writes it to 1e-4.
    np.testing.assert_allclose(cube, [scene(number) for number in numbers], rtol=0, atol=1e-4)


@contextmanager
def failing(name, error=None, after_bytes=None):
    """While it lasts, the file of that name cannot be opened, or read past so many bytes.

    Permissions would not do for this, since they stop neither root nor a Windows user.
    """
    error = error or PermissionError(errno.EACCES, "Permission denied")
    honest = io.open

    class Failing(io.FileIO):
        def readinto(self, buffer):
            if self.tell() + len(buffer) > after_bytes:
                raise error
            return super().readinto(buffer)

        def read(self, size=-1):
            buffer = bytearray(size if size >= 0 else Path(self.name).stat().st_size)
            return bytes(buffer[: self.readinto(buffer)])

    def opening(file, *args, **options):
        if not str(file).endswith(name):
            return honest(file, *args, **options)
        if after_bytes is None:
            raise error
        return Failing(file)

    with mock.patch("io.open", opening), mock.patch("builtins.open", opening):
        yield
