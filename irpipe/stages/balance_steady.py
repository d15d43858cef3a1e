"""The drain's side of a coil's balance, and the unit's rating at steady state."""

import numpy as np
import xarray as xr

from irpipe.arrays import Array, Indices
from irpipe.job import Job
from irpipe.labels import scalar
from irpipe.stages.coil import flow_m3_s, liquid
from irpipe.thermal import exchange
from irpipe.thermal.sensors import effectiveness_uncertainty
from irpipe.thermal.series import known_mean

# The published runs lose up to 2 % to the room.
_CLOSURE_LOSS = 0.03


def capacity_rates(data: xr.Dataset) -> tuple[Array, Array]:
    """Of the cold stream and the hot, in W/K.

    With no hot_flow_lpm the same water is taken to come back down the drain, so they are equal.
    """
    inlet_C, hot_C = liquid(data, "cold_in_C"), liquid(data, "hot_in_C")
    cold = exchange.capacity_rate(flow_m3_s(data), inlet_C, liquid(data, "cold_out_C"))
    if "hot_flow_lpm" not in data:
        return cold, cold
    left_C = liquid(data, "hot_out_C")
    left_C = np.where(np.isnan(left_C), hot_C, left_C)
    return cold, exchange.capacity_rate(flow_m3_s(data, "hot_flow_lpm"), hot_C, left_C)


def drain_heat(data: xr.Dataset) -> Array:
    """W. NaN without both of the drain's sensors."""
    _, hot = capacity_rates(data)
    return exchange.heat_rate(hot, liquid(data, "hot_out_C"), liquid(data, "hot_in_C"))


def drain_uncertainty(data: xr.Dataset, job: Job) -> Array:
    """W."""
    return _stream_uncertainty(
        job, capacity_rates(data)[1], liquid(data, "hot_in_C") - liquid(data, "hot_out_C")
    )


def _stream_uncertainty(job: Job, capacity: Array, change_K: Array) -> Array:
    stated = job.settings.accuracy
    fractions = (stated.flow_fraction, stated.heat_capacity_fraction)
    return exchange.heat_rate_uncertainty(capacity, change_K, stated.temperature_K, *fractions)


def rating(data: xr.Dataset, job: Job, steady: Indices) -> dict[str, xr.Variable]:
    """Effectiveness, NTU and UA, as of a counter-flow exchanger."""
    readings = [liquid(data, name) for name in ("cold_in_C", "cold_out_C", "hot_in_C")]
    means = known_mean(np.column_stack([*readings, *capacity_rates(data)])[steady], axis=0)
    cold_in, cold_out, hot_in, cold, hot = means.tolist()
    value = float(exchange.effectiveness(cold_in, cold_out, hot_in, cold, hot))
    stated, spread, cause = job.settings.accuracy, np.nan, None
    if not steady.size:
        cause = "the run has no steady state"
    elif np.isnan(hot_in + hot):
        cause = f"the log has no {'hot_in_C' if np.isnan(hot_in) else 'hot_flow_lpm'} at the end"
    elif abs(hot_in - cold_in) < 1 or not 0 < value < 1:
        cause = "the outlet is not between two distinct inlets, or the flows do not fit it"
    if cause:
        value = np.nan
        job.warn(f"The effectiveness, NTU and UA are left empty, because {cause}.")
    else:
        sensors = effectiveness_uncertainty(
            cold_out - cold_in, hot_in - cold_in, stated.temperature_K
        )
        # The meters matter only where the drain is the smaller stream.
        spread = value * float(np.hypot(sensors, np.sqrt(2) * stated.flow_fraction * (hot < cold)))
    ua = float(exchange.counterflow_ua(value, cold, hot))
    return {
        "effectiveness": scalar(
            value, "1", "Effectiveness", headline=True, uncertainty="effectiveness_uncertainty"
        ),
        "effectiveness_uncertainty": scalar(spread, "1", "Uncertainty of the effectiveness"),
        "ntu": scalar(float(exchange.ratio(ua, min(cold, hot))), "1", "Number of transfer units"),
        "ua_W_K": scalar(ua, "W/K", "Conductance UA"),
    }


def closure(data: xr.Dataset, job: Job, steady: Indices) -> dict[str, xr.Variable]:
    """The heat that the cold water carries off, over what the drain gives up."""
    rows = steady[np.isfinite(data["drain_kW"].values[steady])]
    gained, given = (float(known_mean(data[name].values[rows])) for name in ("flow_kW", "drain_kW"))
    value = float(exchange.ratio(gained, given))
    if np.isnan(value):
        cause = "It needs hot_in_C, hot_out_C and a flow in the drain at steady state"
        job.check("Closure", None, f"{cause}.")
        job.warn(f"The closure against the drain water's heat is left empty. {cause}.")
    else:
        rise_K = liquid(data, "cold_out_C") - liquid(data, "cold_in_C")
        cold_W = _stream_uncertainty(job, capacity_rates(data)[0], rise_K)
        allowed_kW = np.hypot(cold_W, drain_uncertainty(data, job))[rows].mean() / 1000
        # A run that has not settled is still drawing on its stored heat, which is no fault.
        stored_kW = data["storage_kW"].values + np.nan_to_num(data["metal_storage_kW"].values)
        allowed_kW += abs(stored_kW[rows].mean())
        check_closure(job, gained, given, allowed_kW, "hot_flow_lpm" in data)
    return {"closure": scalar(value, "1", "Heat gained over the drain water's, when steady")}


def check_closure(
    job: Job, gained_kW: float, given_kW: float, allowed_kW: float, has_hot_flow: bool
) -> None:
    """Passes if the two streams differ by no more than is allowed and is lost to the room."""
    closes = abs(gained_kW - given_kW) <= allowed_kW + _CLOSURE_LOSS * abs(given_kW)
    detail = f"The water gains {gained_kW:.2f} kW of the {given_kW:.2f} kW that the drain gives up"
    if not has_hot_flow:
        detail += ", taking the two flows as equal"
    job.check("Closure", closes, f"{detail}.")
    if not closes:
        job.warn(f"The balance does not close. {detail}. Check the flows and the four sensors.")
