"""Puts the frames on the log's clock."""

from datetime import datetime, time, timedelta
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from irpipe._common.labels import scalar
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.readers.times import DAY_S
from irpipe.stages._shared.log import session_log
from irpipe.stages._shared.recording import session_recording
from irpipe.stages.log._front import Front, NoFront, find_front

# A given start is doubted only this many uncertainties from the front.
_CONTRADICTS = 2.0

Lag = Annotated[float, Field(ge=0, le=60)]


@stage(
    "clock",
    needs=("frame_surface_C", "cold_in_C", "flow_lpm"),
    gives=("start_s",),
)
def clock(data: xr.Dataset, job: Job, *, inlet_lag_s: Lag | None = None) -> xr.Dataset:
    """Finds or checks the first frame's time. ``inlet_lag_s`` overrules the exchanger's."""
    if data.sizes["time"] == 1 or (
        job.settings.log.constants and job.once(session_log).attrs["all_constants"]
    ):
        # One reading stands for every frame, so there is no second clock.
        return data.assign(_start(float(data["frame_time_s"][0]), "the frames"))
    given = job.settings.frames.start_s
    # `load` has already added a start that was given.
    added_s = given if isinstance(given, float) else 0.0
    try:
        front = find_front(data, job, data["frame_time_s"].values - added_s, inlet_lag_s)
    except NoFront as lack:
        if given == "auto":
            raise job.refusal(
                f"frames.start_s is auto, but {lack}. Give the log's time at the first frame "
                "instead, as in `start_s: 0.5`."
            ) from None
        front = None

    if given == "auto" and front:
        start_s, source, doubt = front.start_s, front.source, "start_uncertainty_s"
        data = data.assign(
            start_uncertainty_s=scalar(front.uncertainty_s, "s", "Uncertainty of the start")
        )
        _report(front, job)
    else:
        start_s, source = (added_s, "session.yaml") if given is not None else _unstated(data, job)
        doubt = None
        _compare(start_s, front, job)

    shifted = {
        name: data[name].variable.copy(data=data[name].values + (start_s - added_s))
        for name in ("frame_time_s", "reference_time_s")
        if name in data.coords
    }
    return data.assign_coords(shifted).assign(_start(start_s, source, doubt))


def _start(start_s: float, source: str, uncertainty: str | None = None) -> dict[str, xr.Variable]:
    return {
        "start_s": scalar(
            start_s, "s", "The log's time at the first frame", uncertainty=uncertainty
        ),
        "start_source": scalar(source, "1", "What gave the first frame's time"),
    }


def _found(front: Front) -> str:
    return (
        f"The front at the {front.source} puts the first frame at "
        f"{front.start_s:.1f} ± {front.uncertainty_s:.1f} s"
    )


def _report(front: Front, job: Job) -> None:
    for assumption in front.assumptions:
        job.assume(*assumption)
    job.check("Clocks", not front.doubt, f"{_found(front)}.")
    if front.doubt:
        job.warn(
            f"{_found(front)}, but that is unsure: {front.doubt}. "
            "Give frames.start_s in session.yaml if you know it."
        )


def _compare(start_s: float, front: Front | None, job: Job) -> None:
    if front is None or front.doubt:
        job.check("Clocks", None, f"No clear front confirms the first frame's time, {start_s:g} s.")
        return
    agrees = abs(front.start_s - start_s) <= _CONTRADICTS * front.uncertainty_s
    job.check("Clocks", agrees, f"{_found(front)}, and {start_s:g} s was used.")
    if not agrees:
        job.warn(
            f"{_found(front)}, but {start_s:g} s was used, so the frames and the log are probably "
            "out of step. Check frames.start_s and frames.rate_hz, or set start_s to auto."
        )


def _unstated(data: xr.Dataset, job: Job) -> tuple[float, str]:
    """The start by the files' own clocks, if that overlaps them by half, or else 0."""
    recording = job.once(session_recording)
    start_s, zones = np.nan, ""
    if recording.started is not None and "timestamp" in data:
        started = recording.started.replace(tzinfo=None)
        log_ahead_s = data["timestamp"].attrs.get("utc_offset_s")
        if log_ahead_s is not None and recording.utc_offset_s not in (None, log_ahead_s):
            started += timedelta(seconds=log_ahead_s - (recording.utc_offset_s or 0))
            zones = (
                f", in UTC{(recording.utc_offset_s or 0) / 3600:+g} and UTC{log_ahead_s / 3600:+g},"
            )
        start_s = _by_wall_clocks(data, started)
    frames_s, log_s = data["frame_time_s"].values + start_s, data["time"].values
    shared_s = min(frames_s[-1], log_s[-1]) - max(frames_s[0], log_s[0])
    mend = "Give it in session.yaml, or set it to auto to find it from the front."
    if np.isfinite(start_s) and shared_s >= min(np.ptp(frames_s), np.ptp(log_s)) / 2:
        job.warn(
            f"frames.start_s is not given, so the camera's and the logger's clocks{zones} are "
            f"taken to agree, which puts the first frame at {start_s:.1f} s. {mend}"
        )
        return start_s, "wall clocks"
    apart = f" The files' own clocks{zones} would put it at {start_s:,.0f} s."
    apart *= bool(np.isfinite(start_s))
    job.warn(
        f"frames.start_s is not given, so the first frame is taken to be at 0 s.{apart} {mend}"
    )
    return 0.0, "assumed"


def _by_wall_clocks(data: xr.Dataset, started: datetime) -> float:
    """The log's time when the camera's clock read ``started``, or NaN."""
    # Spread over the log, since a stamp in whole seconds is up to a second out.
    rows = data[["timestamp"]].isel(time=slice(None, None, data.sizes["time"] // 50 + 1))
    since = [_seconds_since(started, s) for s in rows["timestamp"].values]
    starts = rows["time"].values - np.array(since)
    return float(np.nanmedian(starts)) if np.isfinite(starts).any() else np.nan


def _seconds_since(started: datetime, stamp: str) -> float:
    """Both are in the log's zone. A stamp with no date is taken on the nearest day."""
    try:
        if "-" in stamp[:5]:
            return (datetime.fromisoformat(stamp).replace(tzinfo=None) - started).total_seconds()
        moment = datetime.combine(started, time.fromisoformat(stamp), tzinfo=None)
    except ValueError:
        return np.nan
    return ((moment - started).total_seconds() + DAY_S / 2) % DAY_S - DAY_S / 2
