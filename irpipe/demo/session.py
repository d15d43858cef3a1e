"""Writes rendered sessions: the demo, and any other scene for tests and benchmarks."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from numpy.typing import ArrayLike, NDArray

from irpipe._common.arrays import Array, Pixels
from irpipe._common.files import expanded, write_safely
from irpipe._common.limits import MAX_FRAMES
from irpipe.demo import heated
from irpipe.demo.measured import MeasuredRun
from irpipe.demo.render import each_frame
from irpipe.demo.scene import Scene
from irpipe.errors import InputError

_FRAME_NAME = "Rec-000018_{}.csv"
_FIRST_NUMBER = 871

_FIRST_LINE = "# The irpipe demo. Writing the demo here again replaces this file."
_DEMO_YAML = """\
{first_line}
#
# Measured: the coil's temperatures and the log, at 12 instants of run R4-36_12lpm in Dhillon
#   (2019), MASc thesis, University of Waterloo. Between the instants both are interpolated.
# Rendered: every pixel. The camera's own frames were never published.

description: The demo. Its temperatures are from Dhillon (2019), and its frames are rendered.
exchanger: R4-36         # a preset, or a mapping of dimensions
frames:
  path: frames
  rate_hz: {rate_hz!r}
  start_s: {start_s}          # the log's time at the first frame, or auto
  units: C
camera:                  # the settings in force when the frames were exported
  emissivity: {scene.camera_emissivity}
  reflected_C: {scene.camera_reflected_C}
surface:                 # what is true of the painted coil and the room
  emissivity: {scene.emissivity}
  reflected_C: {scene.reflected_C}
log:
  path: log.csv
rois: auto
"""
# In thousandths of a degree: what fits into seven characters, and more than a scene needs.
_LOWEST, _HIGHEST = -99_999, 199_999
_CHANNELS = {
    "cold_in_C": "101 (°F)",
    "cold_out_C": "102 (°F)",
    "hot_in_C": "103 (°F)",
    "hot_out_C": "104 (°F)",
    "flow_lpm": "105 (L/min)",
}
_TITLE = "Bench logger export\r\nRig;Drain coil R4-36\r\nScan interval;1 s\r\n\r\n"


def write_demo(
    folder: str | PathLike[str], *, rate_hz: float = 6, duration_s: float = 200, seed: int = 0
) -> Path:
    """Writes the demo session, 320 x 240 frames of a measured run.

    The temperatures are those of Dhillon (2019) for unit R4-36 at 12 L/min. The pictures are
    rendered from them.

    Parameters
    ----------
    folder
        New, empty, or an earlier demo, which is replaced.
    rate_hz
        Frames a second, at 0.54 MB a frame.
    duration_s
        Seconds. Past 200 s the rig is held steady.
    seed
        Of the noise and the backdrop.

    Returns
    -------
    pathlib.Path
        The folder.

    Examples
    --------
    >>> results = irpipe.run(irpipe.write_demo("short-demo", rate_hz=1))  # doctest: +SKIP
    """
    folder = expanded(folder)
    if not (rate_hz > 0 and duration_s >= 1 and 1 <= rate_hz * duration_s <= MAX_FRAMES):
        raise InputError(
            f"{folder}: cannot write a demo of {duration_s} s at {rate_hz} Hz. "
            f"Ask for at least a second, and for 1 to {MAX_FRAMES:,} frames."
        )
    if seed < 0:
        raise InputError(f"{folder}: the demo's seed is {seed}, but should be 0 or more.")
    run, scene = MeasuredRun(), Scene(seed=seed)
    start_s = _even_start_s(rate_hz)
    times = start_s + np.arange(round(rate_hz * duration_s)) / rate_hz
    text = _DEMO_YAML.format(
        first_line=_FIRST_LINE, rate_hz=float(rate_hz), start_s=start_s, scene=scene
    )
    with _writing(folder):
        _clear_earlier_demo(folder)
        folder.mkdir(parents=True, exist_ok=True)
        # Written first, so that a demo that was interrupted is still known for one.
        write_safely(folder / "session.yaml", text)
        _write_data(folder, scene, run.surface_C, run.log(np.arange(1, int(duration_s) + 1)), times)
    return folder


def write_heated_demo(folder: Path) -> None:
    """A simulated tube that is heated electrically, from rest to steady state."""
    log, frames = heated.heated_run()
    with _writing(folder):
        _clear_earlier_demo(folder)
        (folder / "frames").mkdir(parents=True, exist_ok=True)
        write_safely(folder / "session.yaml", f"{_FIRST_LINE}\n{heated.SESSION}")
        write_safely(folder / "log.csv", log.to_csv(index=False))
        for number, frame in enumerate(frames, _FIRST_NUMBER):
            path = folder / "frames" / _FRAME_NAME.format(number)
            write_safely(path, frame_csv(frame), sync=False)


def write_bare_demo(folder: Path) -> None:
    """The demo as it would come off the bench: frames at 2 Hz and a logger's file, and no more."""
    run, times = MeasuredRun(), _even_start_s(2) + np.arange(400) / 2
    with _writing(folder):
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder}: already holds files. Give a new or empty folder.")
        folder.mkdir(parents=True, exist_ok=True)
        try:
            _write_data(folder, Scene(), run.surface_C, None, times)
            write_safely(folder / "scan.csv", logger_file(run.log(np.arange(1, 201))))
        except BaseException:
            # Nothing marks these frames as a demo's, so the next attempt would refuse the folder.
            shutil.rmtree(folder / "frames", ignore_errors=True)
            raise


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write the demo ({error.strerror}). Give another folder."
        ) from error


def write_session(
    folder: Path,
    scene: Scene,
    surface_C: Callable[[Array], Array],
    log: pd.DataFrame | None,
    times_s: ArrayLike,
    *,
    rate_hz: float = 6,
    **settings: Any,
) -> Path:
    """Writes any scene as a session, with frames at ``times_s`` on the log's clock.

    ``surface_C(times)`` gives the temperatures (time, set). The times are whole frames apart at
    ``rate_hz``, and those left out leave gaps in the numbers. ``settings`` are further sections
    of session.yaml, such as ``exchanger="R4-36"`` or ``rois=scene.ends()``.
    """
    times = np.asarray(times_s, dtype=float)
    start = "auto" if scene.mishaps.unknown_clock else float(times[0])
    described = {
        "frames": {"rate_hz": float(rate_hz), "start_s": start, "units": "C"},
        "camera": {"emissivity": scene.camera_emissivity, "reflected_C": scene.camera_reflected_C},
        "surface": {"emissivity": scene.emissivity, "reflected_C": scene.reflected_C},
    }
    folder.mkdir(parents=True, exist_ok=True)
    write_safely(folder / "session.yaml", yaml.safe_dump(described | settings))
    _write_data(folder, scene, surface_C, log, times, np.rint((times - times[0]) * rate_hz))
    return folder


def times_around(instants_s: ArrayLike, rate_hz: float = 6, start_s: float | None = None) -> Array:
    """The times of only those frames that lie within half a second of an instant.

    By default the recording starts so that they lie evenly about whole seconds.

    >>> times_around([1, 5], rate_hz=2).tolist()
    [0.75, 1.25, 4.75, 5.25]
    """
    instants = np.asarray(instants_s, dtype=float)
    start_s = _even_start_s(rate_hz) if start_s is None else start_s
    times = start_s + np.arange(np.ceil((instants.max() + 1 - start_s) * rate_hz)) / rate_hz
    return times[np.abs(times[:, None] - instants).min(axis=1) <= 0.5 + 1e-9]


def _even_start_s(rate_hz: float) -> float:
    return round(0.5 + 0.5 / max(rate_hz, 1), 2)


def _write_data(
    folder: Path,
    scene: Scene,
    surface_C: Callable[[Array], Array],
    log: pd.DataFrame | None,
    times: Array,
    numbers: Array | None = None,
) -> None:
    if log is not None:
        write_safely(folder / "log.csv", log.to_csv(index=False))
    (folder / "frames").mkdir(exist_ok=True)
    for index, frame in enumerate(each_frame(scene, times, surface_C(times))):
        number = _FIRST_NUMBER + (index if numbers is None else int(numbers[index]))
        write_safely(folder / "frames" / _FRAME_NAME.format(number), frame_csv(frame), sync=False)


def _clear_earlier_demo(folder: Path) -> None:
    if not folder.exists() or not any(folder.iterdir()):
        return
    settings = folder / "session.yaml"
    if not settings.is_file() or not settings.read_bytes().startswith(_FIRST_LINE.encode()):
        raise InputError(
            f"{folder}: holds files that are not an earlier demo. Give a new or empty folder."
        )
    for frame in (folder / "frames").glob(_FRAME_NAME.format("*")):
        frame.unlink()


def frame_csv(frame: Pixels) -> bytes:
    r"""Headerless, to three decimals. Temperatures are clipped to -99.999 and 199.999.

    >>> frame_csv(np.array([[21.5, -0.25], [np.nan, 120.0]], dtype=np.float32))
    b'21.500,-0.250\nNaN,120.000\n'
    """
    thousandths = np.clip(np.rint(frame * 1000), _LOWEST, _HIGHEST)
    thousandths[np.isnan(thousandths)] = _HIGHEST + 1
    text = _fields().take(thousandths.astype(np.intp) - _LOWEST).view(np.uint8)
    text[:, -1] = ord("\n")
    return text.tobytes().translate(None, b"\0")


@cache
def _fields() -> NDArray[np.uint64]:
    """Every field that can occur, with its comma, padded with zero bytes to one machine word."""
    fields = [b"%7.3f," % (value / 1000) for value in range(_LOWEST, _HIGHEST + 1)]
    return np.frombuffer(b"".join([*fields, b"    NaN,"]).replace(b" ", b"\0"), dtype=np.uint64)


def logger_file(log: pd.DataFrame) -> bytes:
    """With a title, numbered channels, Fahrenheit, decimal commas and a Windows code page."""
    clock = pd.Timestamp("2019-03-14 10:30") + pd.to_timedelta(log["time_s"], unit="s")
    table = pd.DataFrame({"Scan": range(1, len(log) + 1), "Time": clock})
    for name, heading in _CHANNELS.items():
        table[heading] = log[name] * 1.8 + 32 if name.endswith("_C") else log[name]
    rows = table.to_csv(
        sep=";",
        decimal=",",
        float_format="%.3f",
        date_format="%d.%m.%Y %H:%M:%S",
        lineterminator="\r\n",
        index=False,
    )
    return (_TITLE + rows).encode("cp1252")
