"""Runs the command line in this process, and writes the smallest session that it takes."""

import contextlib
import io
import sys
from dataclasses import dataclass
from unittest import mock

import numpy as np

from irpipe import cli


@dataclass
class Ran:
    status: int
    out: str
    err: str


def irpipe_command(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["irpipe", *map(str, arguments)]),
        mock.patch.object(cli, "_configure_process"),
        mock.patch.object(cli.gc, "freeze"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            cli.main()
        except SystemExit as stop:
            return Ran(stop.code, out.getvalue(), err.getvalue())
    raise AssertionError("the command did not exit")


def tiny_session(folder, level_C=20.0, frames=4):
    """Frames for the surface pipeline, in which the one ROI reads level_C + the frame's number."""
    (folder / "frames").mkdir(parents=True, exist_ok=True)
    for number in range(frames):
        picture = np.full((6, 8), level_C + number)
        np.savetxt(folder / "frames" / f"f_{number}.csv", picture, "%.2f", ",")
    (folder / "session.yaml").write_text(
        "pipeline: surface\n"
        "frames: {rate_hz: 1, units: C}\n"
        "camera: {emissivity: 0.95, reflected_C: 20}\n"
        "surface: {emissivity: 0.95, reflected_C: 20}\n"
        "rois: [{row: 2, columns: [1, 4]}]\n"
    )
    return folder


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}
