"""The twelve published runs, and rendered sessions of them.

run = published_run("R3-60_9lpm")
run.surface_C(times), run.log(), run.printed_C, run.table("total_balance")
irpipe.run(write_run(tmp_path, run), pipeline="published")
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

import pandas as pd

from irpipe.demo.measured import MeasuredRun
from irpipe.demo.scene import Scene
from irpipe.demo.session import times_around, write_session

TABLES = Path(__file__).parents[2] / "fixtures" / "published" / "dwhr"
RUNS = tuple(pd.read_csv(TABLES / "response.csv")["run"])

# Pixels a set and thickness that fill a 320 px picture, in each unit's own proportions.
_SIZES_PX = {"R3-36": (18.3, 26.7), "R3-60": (11.8, 17.4), "R4-36": (17.6, 35.0)}


@cache
def published_run(name):
    return MeasuredRun(name, TABLES)


def scene_for(run, **changes):
    """The demo's scene, with this run's unit in it."""
    pitch, thickness = _SIZES_PX[run.exchanger]
    return replace(Scene(sets=run.sets, px_per_set=pitch, thickness_px=thickness), **changes)


def write_run(folder, run, scene=None, times_s=None, rate_hz=6, **settings):
    """A session of the run. By default it has only the frames around the twelve instants."""
    times = times_around(run.instants_s, rate_hz) if times_s is None else times_s
    settings = {"exchanger": run.exchanger, "rate_hz": rate_hz} | settings
    return write_session(
        folder, scene or scene_for(run), run.surface_C, run.log(), times, **settings
    )
