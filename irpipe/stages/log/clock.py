"""The log's clock: putting the frames on it, and cutting the supply's dead time from its start."""

from datetime import datetime, time, timedelta
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from irpipe._common.labels import labelled, scalar, working
from irpipe._common.signals import median
from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.readers.times import DAY_S
from irpipe.rig.build import TUBE_KEYS, WALL_KEY
from irpipe.settings.sensors import DeadTime
from irpipe.stages._shared.draws import LOGGED, readings
from irpipe.stages._shared.rig import (
    WALL_COLUMNS,
    session_tube,
    session_wall,
    single,
    times,
    wall_columns,
)
from irpipe.thermal.exchange import M3_S_PER_LPM
from irpipe.thermal.response.draws import Draw, Readings, find_draws
from irpipe.thermal.response.front import (
    Film,
    Front,
    NoFront,
    check_start,
    front_arrival,
    front_by_inlet,
    front_by_power,
    front_by_thermocouples,
    report_front,
)
from irpipe.thermal.tube import thermocouple_places

Lag = Annotated[float, Field(ge=0, le=60)]
_INLET_LAG = "exchanger.inlet_lag_s"
_DEAD_TIME = "Dead time cut from the start"


@built_in(
    "clock",
    "balance",
    needs=("frame_surface_C", "cold_in_C", "flow_lpm"),
    may_use=(
        "measured_length_mm",
        "tc*_C",
        *WALL_COLUMNS,
        "timestamp",
        "log_is_constant",
        "camera_started",
        "camera_utc_offset_s",
    ),
    gives=("start_s",),
    settings=(
        *("frames.start_s", "exchanger.thermocouple_positions", _INLET_LAG),
        *(*TUBE_KEYS, WALL_KEY, "fluid"),
    ),
)
def clock(data: xr.Dataset, job: Job, *, inlet_lag_s: Lag | None = None) -> xr.Dataset:
    """Finds or checks the first frame's time. ``inlet_lag_s`` overrules the exchanger's."""
    given = job.settings.frames.start_s
    # `load` has already added a start that was given.
    added_s = given if isinstance(given, float) else 0.0
    if data.sizes["time"] == 1 or single(data, "log_is_constant"):
        # One reading stands for every frame, so there is no second clock.
        job.no_use_for(_INLET_LAG)
        return data.assign(_start(added_s, "the frames"))
    tube = _as_one_tube(data)
    film = Film(data["frame_time_s"].values - added_s, tube["frame_surface_C"].values)
    try:
        front = _find_front(tube, job, film, inlet_lag_s)
    except NoFront as lack:
        if given == "auto":
            raise job.refusal(
                f"frames.start_s is auto, but {lack}. Give the log's time at the first frame "
                "instead, as in `start_s: 0.5`."
            ) from None
        front = None
    if not front or front.source != "inlet sensor" or inlet_lag_s is not None:
        job.no_use_for(_INLET_LAG)

    if given == "auto" and front:
        start_s, source, doubt = front.start_s, front.source, "start_uncertainty_s"
        data = data.assign(
            start_uncertainty_s=scalar(front.uncertainty_s, "s", "Uncertainty of the start")
        )
        report_front(front, job)
    else:
        start_s, source = (added_s, "session.yaml") if given is not None else _unstated(data, job)
        doubt = None
        check_start(start_s, front, job)

    shifted = {
        name: data[name].variable.copy(data=data[name].values + (start_s - added_s))
        for name in ("frame_time_s", "reference_time_s")
        if name in data.coords
    }
    # A cube that is handed back must not have this shift added a second time.
    shifted["frame_time_s"].attrs["start_s"] = float(start_s)
    return data.assign_coords(shifted).assign(_start(start_s, source, doubt))


@built_in(
    "dead_time",
    "balance",
    needs=LOGGED,
    may_use=("hot_in_C", "hot_flow_lpm"),
    gives=("dead_time_s",),
    settings=("dead_time", "draws.flow_change_fraction"),
)
def dead_time(data: xr.Dataset, job: Job) -> xr.Dataset:
    """After a cut, `time` counts from the end of the dead time and `log_time_s` is the logger's."""
    given = job.settings.dead_time
    if given is None or given.seconds == 0:
        basis = _basis("not given" if given is None else "zero")
        return data.assign(dead_time_s=scalar(0.0, "s", _DEAD_TIME), dead_time_basis=basis)
    log, least_change = readings(data), job.settings.draws.flow_change_fraction
    time_s, heat = log.time_s, log.flow_lpm * (log.cold_out_C - log.cold_in_C)
    draws = find_draws(time_s, log.flow_lpm, heat, log.hot_flow_lpm, least_change)
    if not draws:
        raise job.refusal("dead_time is set, but nothing flows in the log. Check flow_lpm.")
    draw = draws[0]
    if draw.started_by in ("first row", "missed"):
        job.warn(
            f"The log begins at {time_s[0]:g} s with the fluid already flowing. "
            f"The dead time is counted from {draw.start_s:g} s."
        )

    seconds = _dead_seconds(given, log, draw, job)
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
        dead_time_s=scalar(seconds, "s", _DEAD_TIME, headline=True),
        dead_time_basis=_basis("fixed" if isinstance(given.seconds, float) else "flow"),
    )


def _basis(word: str) -> xr.Variable:
    """The word is "fixed", "flow", "zero" or "not given"."""
    return working((), word, "1", "How the dead time was cut")


def _dead_seconds(given: DeadTime, log: Readings, draw: Draw, job: Job) -> float:
    if given.hose_length_m is not None and given.hose_bore_mm is not None:
        flow_m3_s = float(np.median(log.flow_lpm[draw.rows])) * M3_S_PER_LPM
        return np.pi / 4 * (given.hose_bore_mm / 1000) ** 2 * given.hose_length_m / flow_m3_s
    if isinstance(given.seconds, float):
        return given.seconds
    during = slice(max(draw.rows[0] - 1, 0), draw.rows[-1] + 1)
    for inlet_C in (one for one in (log.cold_in_C, log.hot_in_C) if one is not None):
        if np.isfinite(at_s := front_arrival(log.time_s[during], inlet_C[during])):
            return max(at_s - draw.start_s, 0.0)
    raise job.refusal(
        "dead_time is auto, but the log shows no front: no inlet changes by 1 K. "
        "Give the dead time in seconds, or hose_length_m and hose_bore_mm."
    )


def _as_one_tube(data: xr.Dataset) -> xr.Dataset:
    """Branches in parallel are timed as their median branch, with an even share of the flow."""
    if "branch" not in data.dims:
        return data
    surface = data["frame_surface_C"].variable.transpose("branch", ...)
    return data.assign(
        frame_surface_C=(surface.dims[1:], median(surface.values)),
        flow_lpm=data["flow_lpm"] / data.sizes["branch"],
    )


def _find_front(data: xr.Dataset, job: Job, film: Film, inlet_lag_s: float | None) -> Front:
    """By a heater's switching on, or by the surface thermocouples, or else by the inlet sensor."""
    wall = session_wall(job)
    power_W = wall.power(wall_columns(data, wall))
    if power_W is not None and (front := front_by_power(film, times(data), power_W)):
        return front
    given = job.settings.exchanger
    stated = getattr(given, "thermocouple_positions", None)
    places = thermocouple_places(data.data_vars, stated)
    at_inlet_C = data["tc_in_C"].values if "tc_in_C" in data else None
    along = [(place, data[name].values) for name, place in places.items()]
    if front := front_by_thermocouples(film, times(data), along, at_inlet_C, stated is not None):
        return front
    lag_s = getattr(given, "inlet_lag_s", None) if inlet_lag_s is None else inlet_lag_s
    is_own = inlet_lag_s is not None or not (lag_s is None or getattr(given, "preset", None))
    tube, may_be_covered = session_tube(job, data), wall.may_be_covered
    return front_by_inlet(film, readings(data), tube, lag_s, is_own, may_be_covered)


def _start(start_s: float, source: str, uncertainty: str | None = None) -> dict[str, xr.Variable]:
    return {
        "start_s": scalar(
            start_s, "s", "The log's time at the first frame", uncertainty=uncertainty
        ),
        "start_source": scalar(source, "1", "What gave the first frame's time"),
    }


def _unstated(data: xr.Dataset, job: Job) -> tuple[float, str]:
    """The start by the files' own clocks, if that overlaps them by half, or else 0."""
    start_s, zones = np.nan, ""
    if (stamp := single(data, "camera_started")) and "timestamp" in data:
        started = datetime.fromisoformat(stamp).replace(tzinfo=None)
        camera_ahead_s = single(data, "camera_utc_offset_s")
        log_ahead_s = data["timestamp"].attrs.get("utc_offset_s", np.nan)
        # NaN unless both zones are known.
        if abs(log_ahead_s - camera_ahead_s) > 0:
            started += timedelta(seconds=log_ahead_s - camera_ahead_s)
            zones = f", in UTC{camera_ahead_s / 3600:+g} and UTC{log_ahead_s / 3600:+g},"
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
    since = [_seconds_since(started, str(s)) for s in rows["timestamp"].values]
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
