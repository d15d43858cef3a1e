"""The drain's side of a coil's balance, and the unit's rating at steady state."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Indices
from irpipe._common.labels import labelled, scalar
from irpipe.engine.job import Job
from irpipe.stages._shared.exchanger import flow_m3_s, liquid
from irpipe.thermal import exchange
from irpipe.thermal.response.sensors import effectiveness_uncertainty
from irpipe.thermal.series import nanmean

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


def stream_kW(job: Job, capacity: Array, low_C: Array, high_C: Array) -> tuple[Array, Array]:
    """A stream's heat rate and its uncertainty, from its capacity rate in W/K."""
    limits = job.settings.accuracy.of_stream
    spread_W = exchange.heat_rate_uncertainty(capacity, high_C - low_C, *limits)
    return exchange.heat_rate(capacity, low_C, high_C) / 1000, spread_W / 1000


def rating(data: xr.Dataset, job: Job, steady: Indices) -> dict[str, xr.Variable]:
    """Effectiveness, NTU and UA, as of a counter-flow exchanger."""
    readings = [liquid(data, name) for name in ("cold_in_C", "cold_out_C", "hot_in_C")]
    means = nanmean(np.column_stack([*readings, *capacity_rates(data)])[steady], axis=0)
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


def drain_side(
    data: xr.Dataset, job: Job, steady: Indices, capacities: tuple[Array, Array]
) -> dict[str, xr.Variable]:
    """The drain's heat, and the cold water's over it. Nothing without both of its sensors."""
    if "hot_in_C" not in data or "hot_out_C" not in data:
        job.check("Closure", None, "It needs hot_in_C and hot_out_C.")
        return {}
    cold, hot = capacities
    _, cold_spread = stream_kW(job, cold, liquid(data, "cold_in_C"), liquid(data, "cold_out_C"))
    drain_kW, spread = stream_kW(job, hot, liquid(data, "hot_out_C"), liquid(data, "hot_in_C"))
    rows = steady[np.isfinite(drain_kW[steady])]
    gained, given = (float(nanmean(kW[rows])) for kW in (data["flow_kW"].values, drain_kW))
    closure = float(exchange.ratio(gained, given))
    if np.isnan(closure):
        cause = "The drain water's heat is not known at steady state"
        job.check("Closure", None, f"{cause}.")
        job.warn(f"{cause}, so the closure is left empty.")
    else:
        # A run that has not settled is still drawing on its stored heat, which is no fault.
        stores = [data[name].values for name in ("storage_kW", "metal_storage_kW") if name in data]
        stored_kW = np.nansum(stores, axis=0)[rows].mean()
        allowed_kW = nanmean(np.hypot(cold_spread, spread)[rows]) + abs(stored_kW)
        closes = bool(abs(gained - given) <= allowed_kW + _CLOSURE_LOSS * abs(given))
        detail = f"The water gains {gained:.2f} kW of the {given:.2f} kW that the drain gives up"
        if "hot_flow_lpm" not in data:
            detail += ", taking the two flows as equal"
        job.check("Closure", closes, f"{detail}.")
        if not closes:
            job.warn(f"The balance does not close. {detail}. Check the flows and the four sensors.")
    words, doubt = "given up by the drain water", "drain_uncertainty_kW"
    return {
        "drain_kW": balance_column(drain_kW, "kW", f"Heat {words}", doubt),
        doubt: balance_column(spread, "kW", f"Uncertainty of the heat {words}"),
        "closure": scalar(closure, "1", "Heat gained over the drain water's, when steady"),
    }


def balance_column(
    values: Array, units: str, long_name: str, uncertainty: str | None = None
) -> xr.Variable:
    return labelled("time", values, units, long_name, table="balance", uncertainty=uncertainty)
