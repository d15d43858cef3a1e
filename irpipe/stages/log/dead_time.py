"""Cuts the time that the supply water spends in the hose from the start of the log."""

import numpy as np
import xarray as xr

from irpipe._common.labels import labelled, scalar
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.settings.sensors import DeadTime
from irpipe.stages._shared.draws import logged_draws
from irpipe.stages._shared.rig import times
from irpipe.thermal.exchange import M3_S_PER_LPM
from irpipe.thermal.response.draws import Draw
from irpipe.thermal.response.front import front_arrival, hose_dead_time

_WORDS = "Dead time cut from the start"


@stage("dead_time", needs=("cold_in_C", "cold_out_C", "flow_lpm"), gives=("dead_time_s",))
def dead_time(data: xr.Dataset, job: Job) -> xr.Dataset:
    """After a cut, `time` counts from the end of the dead time and `log_time_s` is the logger's."""
    given = job.settings.dead_time
    if given is None or given.seconds == 0:
        return data.assign(dead_time_s=scalar(0.0, "s", _WORDS))
    time_s, flow_lpm = times(data), data["flow_lpm"].values
    rise_K = data["cold_out_C"].values - data["cold_in_C"].values
    draws = logged_draws(data, job, flow_lpm * rise_K)
    if not draws:
        raise job.refusal("dead_time is set, but nothing flows in the log. Check flow_lpm.")
    draw = draws[0]
    if draw.started_by in ("first row", "missed"):
        job.warn(
            f"The log begins at {time_s[0]:g} s with the fluid already flowing. "
            f"The dead time is counted from {draw.start_s:g} s."
        )

    seconds = _seconds(given, data, draw, job)
    zero_s = draw.start_s + seconds
    if np.count_nonzero(time_s[draw.rows] >= zero_s) < 2:
        raise job.refusal(
            f"dead_time comes to {seconds:.1f} s, which leaves nothing of a draw of "
            f"{time_s[draw.rows[-1]] - draw.start_s:g} s. Check its values and their units."
        )
    kept = time_s >= zero_s
    cut = data.isel(time=kept)
    # Rounded so that 10 - 7.6 is written as 2.4.
    since = labelled("time", np.round(time_s[kept] - zero_s, 9), "s", "Time after the dead time")
    return cut.assign_coords(time=since).assign(
        log_time_s=labelled("time", time_s[kept], "s", "Time in the log", table="balance"),
        dead_time_s=scalar(seconds, "s", _WORDS, headline=True),
    )


def _seconds(given: DeadTime, data: xr.Dataset, draw: Draw, job: Job) -> float:
    if given.hose_length_m is not None and given.hose_bore_mm is not None:
        flow_m3_s = float(np.median(data["flow_lpm"].values[draw.rows])) * M3_S_PER_LPM
        return hose_dead_time(given.hose_length_m, given.hose_bore_mm / 1000, flow_m3_s)
    if isinstance(given.seconds, float):
        return given.seconds
    during = data.isel(time=slice(max(draw.rows[0] - 1, 0), draw.rows[-1] + 1))
    for inlet in ("cold_in_C", "hot_in_C"):
        if inlet in data and np.isfinite(
            at_s := front_arrival(times(during), during[inlet].values)
        ):
            return max(at_s - draw.start_s, 0.0)
    raise job.refusal(
        "dead_time is auto, but the log shows no front: no inlet changes by 1 K. "
        "Give the dead time in seconds, or hose_length_m and hose_bore_mm."
    )
