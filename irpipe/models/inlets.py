"""What drives the model, from a session's log. A fit and a simulation read it alike."""

import numpy as np
import xarray as xr

from irpipe.engine.job import Job
from irpipe.stages._shared.fluid import session_fluid
from irpipe.thermal.exchange import M3_S_PER_LPM
from irpipe.thermal.models.conditions import Inlets, heat_capacities

_USUAL_ROOM_C = 20.0
# Inlets that are nearer than this have not yet been flushed, and so show the unit's temperature.
_UNFLUSHED_K = 3.0


def has(data: xr.Dataset, name: str) -> bool:
    return name in data and bool(np.isfinite(data[name].values).any())


def initial_temperature(data: xr.Dataset, job: Job) -> float | None:
    """The unit's temperature at the first row, or None for steady state."""
    if (given := job.settings.initial_C) is not None:
        return None if given == "steady" else float(given)
    first = {
        name: float(data[name][0]) if name in data else np.nan
        for name in ("cold_out_C", "room_C", "cold_in_C", "hot_in_C")
    }
    unflushed = abs(first["hot_in_C"] - first["cold_in_C"]) < _UNFLUSHED_K
    guesses = {
        "the cold outlet's first reading": first["cold_out_C"],
        "the room's temperature": first["room_C"],
        "between its two inlets": (first["hot_in_C"] + first["cold_in_C"]) / 2
        if unflushed
        else np.nan,
        "a usual room's temperature": _USUAL_ROOM_C,
    }
    words, value = next(guess for guess in guesses.items() if np.isfinite(guess[1]))
    job.assume(f"The unit starts at {value:.1f} C throughout, {words}.", "initial_C")
    return value


def read_inlets(
    data: xr.Dataset, job: Job, initial_C: float | None
) -> tuple[Inlets, tuple[float, float]]:
    """The inlets at each row, and each stream's rho c. An unlogged room is as at the start."""
    for name in ("cold_in_C", "hot_in_C", "flow_lpm"):
        if not has(data, name):
            raise job.refusal(
                f"the log has no {name}, and the model needs both inlets and the flow. Name its "
                f"column under log.columns, or give it under log.constants if it never changed."
            )
    same_stream = not has(data, "hot_flow_lpm")
    if same_stream:
        job.assume("The drain's flow equals the cold flow.", "log.columns.hot_flow_lpm")
    cold, hot = (
        np.maximum(data[name].values * M3_S_PER_LPM, 0)
        for name in ("flow_lpm", "flow_lpm" if same_stream else "hot_flow_lpm")
    )
    room_C = np.full(cold.size, _USUAL_ROOM_C if initial_C is None else initial_C)
    room_C = data["room_C"].values if has(data, "room_C") else room_C
    inlets = Inlets(data["cold_in_C"].values, data["hot_in_C"].values, cold, hot, room_C)
    fluid = session_fluid(job)
    heat_capacity = heat_capacities(fluid, inlets, same_stream)
    if np.isnan(heat_capacity).any():
        raise job.refusal(f"the inlets are outside the range in which {fluid.name} is liquid.")
    return inlets, heat_capacity
