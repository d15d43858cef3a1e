"""The two streams of a log, with the session's fluid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe.engine.job import Job
from irpipe.stages._shared.draws import Method
from irpipe.stages._shared.rig import session_fluid, session_wall
from irpipe.thermal import exchange
from irpipe.thermal.fluids import WATER
from irpipe.thermal.response.sensors import capacity_W_K

# What the tube's own stream needs of a log.
LOGGED = ("cold_in_C", "cold_out_C", "flow_lpm")
SENSOR_KEYS = ("temperature_K", "flow_fraction", "heat_capacity_fraction")


@dataclass(frozen=True)
class Stream:
    """A value for each row of the log: NaN if it is not logged, or the fluid is not liquid."""

    inlet_C: Array
    outlet_C: Array
    # In W/K.
    capacity: Array

    def heat_kW(self, job: Job) -> tuple[Array, Array]:
        """The heat that the stream gains, and its uncertainty."""
        rise_K, limits = self.outlet_C - self.inlet_C, job.settings.accuracy.of_stream
        spread_W = exchange.heat_rate_uncertainty(self.capacity, rise_K, *limits)
        return self.capacity * rise_K / 1000, spread_W / 1000


def state_accuracies(job: Job, keys: Sequence[str] = SENSOR_KEYS) -> None:
    """States those of these keys of `accuracy` that were left at their defaults."""
    stated = job.settings.accuracy
    usual = [f"{k} {getattr(stated, k):g}" for k in keys if k not in stated.model_fields_set]
    if usual:
        job.assume(f"The uncertainties take default accuracies: {', '.join(usual)}.", "accuracy")


def sensor_lags(job: Job) -> Array:
    """The time constants of the inlet's and the outlet's sensors. 0 where none is stated."""
    given = job.settings.exchanger
    return np.array([getattr(given, f"{end}_lag_s", None) or 0.0 for end in ("inlet", "outlet")])


def logged_streams(data: xr.Dataset, job: Job, method: Method) -> tuple[Stream, Stream]:
    """The tube's fluid, and what it exchanges heat with: the other stream, or the room.

    With no hot_flow_lpm the same fluid is taken to come back, so their capacities are equal.
    """
    fluid = WATER if method == "published-sensors" else session_fluid(job)

    def logged(name: str) -> Array:
        return (
            data[name].values.astype(float) if name in data else np.full(data.sizes["time"], np.nan)
        )

    def capacity(flow_lpm: Array, inlet_C: Array, outlet_C: Array) -> Array:
        flow_m3_s = flow_lpm * exchange.M3_S_PER_LPM
        if method == "published-sensors":
            return capacity_W_K(flow_lpm)
        if method == "published":
            return flow_m3_s * fluid.heat_capacity((inlet_C + outlet_C) / 2)
        return exchange.capacity_rate(flow_m3_s, inlet_C, outlet_C, fluid)

    inlet_C, outlet_C = (fluid.where_liquid(logged(f"cold_{end}_C")) for end in ("in", "out"))
    cold = Stream(inlet_C, outlet_C, capacity(logged("flow_lpm"), inlet_C, outlet_C))
    if not session_wall(job).has_other_stream:
        return cold, Stream(logged("room_C"), logged("room_C"), cold.capacity * np.nan)
    hot = Stream(logged("hot_in_C"), logged("hot_out_C"), cold.capacity)
    if "hot_flow_lpm" not in data:
        return cold, hot
    flow_lpm, left_C = logged("hot_flow_lpm"), hot.inlet_C
    if method != "published":
        # The specific heat needs an outlet. Where that is not logged, the balance gives it.
        shares = exchange.ratio(cold.capacity, capacity(flow_lpm, hot.inlet_C, hot.inlet_C))
        ends_C = np.sort([inlet_C, hot.inlet_C], axis=0)
        left_C = np.clip(hot.inlet_C - shares * (outlet_C - inlet_C), *ends_C)
    left_C = np.where(np.isnan(hot.outlet_C), left_C, hot.outlet_C)
    return cold, replace(hot, capacity=capacity(flow_lpm, hot.inlet_C, left_C))
