"""The draw in a session's log, for the stages that need its start or its steady state."""

from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Indices
from irpipe.engine.job import Job
from irpipe.stages._shared.exchanger import times
from irpipe.thermal.response.draws import Draw, find_draw, steady_rows
from irpipe.thermal.response.sensors import STEADY_FROM_S

Method = Literal["full", "published", "sensors"]


def draw_and_steady_rows(data: xr.Dataset, job: Job, method: Method) -> tuple[Draw | None, Indices]:
    """The draw, and the rows of it that the method takes as steady. Warns of any assumption."""
    time_s, heat = times(data), data["total_kW"].values
    every = np.arange(time_s.size)
    draw = find_draw(time_s, data["flow_lpm"].values, heat)
    if draw is None:
        return None, every[:0]
    if method == "published":
        last = every[-1:]
        if draw.started_by == "flow" or draw.pauses or draw.rows[-1] != last[0]:
            job.warn(
                "Water does not flow at every instant. The published method still counts from "
                "time 0 and takes the last instant as steady, so its response may mean nothing."
            )
        return Draw(0.0, "zero", every, every, 0), last[np.isfinite(heat[last])]

    if "log_time_s" in data:
        # The dead time has been cut, so the draw begins at 0 however late the next row comes.
        draw = replace(draw, start_s=0.0, started_by="zero")
    steady = steady_rows(time_s, heat, draw, STEADY_FROM_S if method == "sensors" else None)
    _describe(draw, time_s, job)
    if not steady.size:
        return draw, steady
    first_s, last_s, end_s = time_s[[steady[0], steady[-1], draw.longest[-1]]]
    if method == "sensors" and last_s - draw.start_s < STEADY_FROM_S:
        job.warn(
            f"The draw is measured for {last_s - draw.start_s:.0f} s, but steady state is taken "
            f"from {STEADY_FROM_S:.0f} s on. Its last tenth is used instead."
        )
    if end_s - last_s > (end_s - draw.start_s) / 10:
        job.warn(
            f"The heat rate is missing after {last_s:g} s, so the steady heat rate is taken "
            f"earlier than usual, from {first_s:g} s."
        )
    return draw, steady


def _describe(draw: Draw, time_s: Array, job: Job) -> None:
    if draw.started_by == "first row":
        job.warn(
            f"The log begins at {time_s[0]:g} s with the water already flowing, so response "
            "times are counted from that row and not from time 0."
        )
    if draw.started_by == "missed":
        job.warn(
            f"The log begins at {time_s[0]:g} s with heat already being exchanged, so it missed "
            f"the start of the draw. Response times are counted from {draw.start_s:g} s."
        )
    if draw.pauses:
        job.warn(
            f"The flow stops at {time_s[draw.rows[-1]]:g} s and starts again. The response is "
            "that of the first spell of flow, and steady state is the end of the longest, at "
            f"{time_s[draw.longest[-1]]:g} s."
        )
