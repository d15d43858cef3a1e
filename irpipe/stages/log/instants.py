"""Keeps the log at a few chosen times."""

import numpy as np
import xarray as xr

from irpipe._common.words import when
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.stages._shared.rig import times

# A logger's jitter. The fastest published front moves 0.05 K in this time.
_SAME_S = 0.05
# Rows this close hide nothing between them: it allows a 1 Hz log to drop one.
_WIDEST_GAP_S = 2.1


@stage("instants", needs=("cold_in_C",))
def instants(data: xr.Dataset, job: Job, *, times_s: list[float]) -> xr.Dataset:
    """The rows at these times. Those outside the log are dropped, and those in a gap are empty."""
    if not times_s or not np.isfinite(times_s).all():
        raise job.refusal("the stage 'instants' needs one or more numbers in its times_s.")
    logged, asked = times(data), np.unique(np.array(times_s, dtype=float))
    inside = (asked >= logged[0] - _SAME_S) & (asked <= logged[-1] + _SAME_S)
    span = f"the log runs from {logged[0]:g} to {logged[-1]:g} s"
    if not inside.any():
        raise job.refusal(
            f"{span}, which holds none of the pipeline's instants ({when(asked, ~inside)}). "
            "Count time_s from the start of the draw, or use the thermography pipeline."
        )
    if not inside.all():
        end = "" if inside[-1] else f" The last instant is {asked[inside][-1]:g} s."
        job.warn(f"The instants at {when(asked, ~inside)} are left out, because {span}.{end}")

    wanted = asked[inside]
    after = np.minimum(np.searchsorted(logged, wanted), logged.size - 1)
    before = np.maximum(after - 1, 0)
    nearest = np.where(wanted - logged[before] < logged[after] - wanted, before, after)
    missed = np.abs(logged[nearest] - wanted) > _SAME_S + 1e-9
    empty = missed & (logged[after] - logged[before] > _WIDEST_GAP_S)
    if (missed & ~empty).any():
        job.warn(
            f"The log has no row at the instants of {when(wanted, missed & ~empty)}, so its "
            "readings there are interpolated between the rows on either side."
        )
    if empty.any():
        job.warn(
            f"The log has no row near the instants of {when(wanted, empty)}, so the water and "
            "its balance are left empty there."
        )

    kept = data.isel(time=nearest).assign_coords(time=("time", wanted, data["time"].attrs))
    for name, variable in data.data_vars.items():
        if variable.dims == ("time",) and variable.dtype.kind == "f":
            between = np.where(empty, np.nan, np.interp(wanted, logged, variable.values))
            kept[name] = kept[name].copy(data=np.where(missed, between, kept[name].values))
        elif variable.dims == ("time",) and variable.dtype.kind in "UO":
            kept[name] = kept[name].copy(data=np.where(missed, "", kept[name].values))
    return kept
