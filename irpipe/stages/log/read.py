"""The `log` stage: the logger's readings, averaged over a longer step if there are very many."""

import math

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Indices
from irpipe._common.labels import working
from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.rig.build import WALL_KEY
from irpipe.stages._shared.log import LOG_KEYS, session_log
from irpipe.stages._shared.phases import PHASE_KEYS
from irpipe.stages._shared.rig import session_wall, wall_columns

# Rows times sets. A run needs about 300 bytes for each, and 650 more for each row.
MOST_CELLS = 2_000_000
# The flows that carry each stream's temperatures, the likeliest first.
_CARRIED_BY = {"cold_": ("flow_lpm",), "hot_": ("hot_flow_lpm", "flow_lpm")}


def _sufficient_log(job: Job) -> xr.Dataset:
    """The session's log. Refuses one that lacks what the wall model needs."""
    logged, wall = session_log(job), session_wall(job)
    wall.require(wall_columns(logged, wall), job)
    return logged


@built_in(
    "log",
    "balance",
    may_use=("frame_time_s", "coil_set"),
    gives=("cold_in_C", "cold_out_C", "flow_lpm"),
    settings=(*LOG_KEYS, "log.step_s", WALL_KEY, *PHASE_KEYS),
    opens={"logged": _sufficient_log},
)
def log(data: xr.Dataset, job: Job, logged: xr.Dataset) -> xr.Dataset:
    """Adds the log's columns, over its own times. Constants alone take the frames' times."""
    if "time" in data.dims:
        raise job.refusal(
            "the stage 'log' cannot follow one that has times of its own. In the pipeline, put "
            "it after 'centreline' and before 'average'."
        )
    if logged.attrs["all_constants"] and "frame_time_s" in data.coords:
        seconds = data["frame_time_s"].values.astype(float)
        logged = logged.isel(time=np.zeros(len(seconds), int))
        logged = logged.assign_coords(time=("time", seconds, logged["time"].attrs))
    logged = averaged_if_long(
        logged, data.sizes.get("coil_set", 1) * data.sizes.get("branch", 1), job
    )
    is_constant = working((), logged.attrs["all_constants"], "1", "Whether it is only constants")
    return data.assign_coords(logged.coords).assign({**logged, "log_is_constant": is_constant})


def averaged_if_long(logged: xr.Dataset, sets: int, job: Job) -> xr.Dataset:
    """The log, averaged over `log.step_s`, or over the shortest step that fits in memory.

    A stage that calls this declares the key `log.step_s`.
    """
    seconds, asked_s = logged["time"].values, job.settings.log.step_s
    is_long = len(seconds) > 1 and len(seconds) * sets > MOST_CELLS
    step_s = _shortest_step(seconds, sets) if is_long and asked_s is None else asked_s
    starts = _first_rows(seconds, step_s) if step_s else np.arange(len(seconds))
    if len(starts) == len(seconds):
        if not is_long:
            job.no_use_for("log.step_s")
        return logged
    if asked_s is None:
        job.warn(
            f"The log has {len(seconds):,} rows, which with {sets:,} sets would need too much "
            f"memory, so it was averaged over steps of {step_s:g} s. Changes that are quicker than "
            "that are smoothed. To choose the step, set log.step_s, where 0 keeps every row."
        )
    variables = {}
    for name, one in logged.variables.items():
        if one.dims != ("time",):
            variables[name] = one
        elif one.dtype.kind in "fiu":
            means = _means(one.values, starts, _weights(logged, str(name)))
            variables[name] = xr.Variable("time", means, one.attrs)
        else:
            # Text, such as the logger's clock, is that of the middle row.
            variables[name] = one[(starts + np.r_[starts[1:], len(seconds)] - 1) // 2]
    return xr.Dataset(variables, attrs=logged.attrs).set_coords(list(logged.coords))


def _shortest_step(seconds: Array, sets: int) -> float:
    """The least multiple of the rows' usual spacing that leaves few enough of them."""
    spacing_s = float(f"{np.median(np.diff(seconds)):.3g}")
    rows = math.ceil(len(seconds) * sets / MOST_CELLS)
    while len(_first_rows(seconds, rows * spacing_s)) * sets > MOST_CELLS:
        rows = math.ceil(rows * 1.1)
    return rows * spacing_s


def _first_rows(seconds: Array, step_s: float) -> Indices:
    """Where each step begins. Steps with no rows are left out, so that gaps stay gaps."""
    # Rows that lie on a boundary must not fall either side of it by rounding or jitter.
    margin_s = min(float(np.median(np.diff(seconds))), step_s) / 2 if len(seconds) > 1 else 0.0
    steps = np.floor((seconds - seconds[0] + margin_s) / step_s)
    return np.flatnonzero(np.r_[True, np.diff(steps) > 0])


def _weights(logged: xr.Dataset, name: str) -> Array | None:
    """A stream's temperatures are weighted by its flow, so that a step keeps the heat it had."""
    stream = next((s for s in _CARRIED_BY if name in (f"{s}in_C", f"{s}out_C")), "")
    flows = [logged[flow].values for flow in _CARRIED_BY.get(stream, ()) if flow in logged]
    return np.nan_to_num(flows[0]).clip(0) if flows else None


def _means(values: Array, starts: Indices, weights: Array | None) -> Array:
    """Each step's mean over its known values. Where they have no weight, it is their plain mean."""
    known = np.isfinite(values)
    share = known * (1.0 if weights is None else weights)
    with np.errstate(invalid="ignore"):
        total = np.add.reduceat(np.where(known, values, 0) * share, starts)
        means = total / np.add.reduceat(share, starts)
    if weights is None:
        return means
    return np.where(np.isnan(means), _means(values, starts, None), means)
