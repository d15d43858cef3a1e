"""The balance of a test with no camera, from its inlet and outlet sensors."""

import numpy as np
import xarray as xr

from irpipe.arrays import Array
from irpipe.job import Job
from irpipe.labels import labelled, scalar
from irpipe.registry import stage
from irpipe.stages.response_draw import draw_and_steady_rows
from irpipe.thermal import exchange
from irpipe.thermal.campaign import conductance
from irpipe.thermal.sensors import capacity_W_K, effectiveness_uncertainty, running_total

# Below this, a tenth of a kelvin on each sensor leaves the effectiveness a tenth out.
_LEAST_INLET_DIFFERENCE_K = 1.0
# The published runs lose up to 2 % to the room.
_CLOSURE_LOSS = 0.03


@stage(
    "sensor_balance",
    needs=("cold_in_C", "cold_out_C", "flow_lpm"),
    gives=("flow_kW", "total_kW", "total_uncertainty_kW", "effectiveness"),
)
def sensor_balance(data: xr.Dataset, job: Job) -> xr.Dataset:
    """rho c Vdot (T_out - T_in). Sensors cannot see stored heat, so the total is that alone."""
    flow_lpm = data["flow_lpm"].values
    heat_kW, spread_kW = _stream(job, flow_lpm, data["cold_in_C"].values, data["cold_out_C"].values)
    data = data.assign(
        flow_kW=_column(heat_kW, "Heat carried off by the cold water"),
        storage_kW=_column(np.full(heat_kW.shape, np.nan), "Heat stored (not seen by sensors)"),
        total_kW=_column(heat_kW, "Heat rate", "total_uncertainty_kW"),
        total_uncertainty_kW=_column(spread_kW, "Uncertainty of the heat rate"),
        recovered_kJ=labelled(
            "time",
            running_total(data["time"].values, heat_kW),
            "kJ",
            "Heat recovered since the first row",
            table="balance",
        ),
        biot_max=scalar(np.nan, "1", "Largest Biot number (needs the camera)"),
    )
    if "hot_in_C" in data and "hot_out_C" in data:
        hot_lpm = data.get("hot_flow_lpm", data["flow_lpm"]).values
        drain_kW, spread_kW = _stream(
            job, hot_lpm, data["hot_out_C"].values, data["hot_in_C"].values
        )
        data = data.assign(
            drain_kW=_column(drain_kW, "Heat given up by the drain water", "drain_uncertainty_kW"),
            drain_uncertainty_kW=_column(spread_kW, "Uncertainty of the drain water's heat"),
        )
    _, rows = draw_and_steady_rows(data, job, "sensors")
    steady = {
        str(name): _mean(variable.values[rows])
        for name, variable in data.data_vars.items()
        if variable.dims == ("time",) and variable.dtype.kind == "f"
    }
    return data.assign(_effectiveness(steady, job) | _closure(steady, job))


def _column(values: Array, long_name: str, uncertainty: str | None = None) -> xr.Variable:
    return labelled("time", values, "kW", long_name, table="balance", uncertainty=uncertainty)


def _mean(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else np.nan


def _stream(job: Job, flow_lpm: Array, low_C: Array, high_C: Array) -> tuple[Array, Array]:
    """A stream's heat rate and its uncertainty, in kW."""
    stated, capacity = job.settings.accuracy, capacity_W_K(flow_lpm)
    spread_W = exchange.heat_rate_uncertainty(
        capacity,
        high_C - low_C,
        stated.temperature_K,
        stated.flow_fraction,
        stated.heat_capacity_fraction,
    )
    return exchange.heat_rate(capacity, low_C, high_C) / 1000, spread_W / 1000


def _effectiveness(steady: dict[str, float], job: Job) -> dict[str, xr.Variable]:
    cold_in, cold_out, flow = (steady[name] for name in ("cold_in_C", "cold_out_C", "flow_lpm"))
    hot_in, hot_flow = steady.get("hot_in_C", np.nan), steady.get("hot_flow_lpm", flow)
    value = spread = np.nan
    cause = ""
    if np.isnan(hot_in + hot_flow):
        cause = f"the log has no {'hot_in_C' if np.isnan(hot_in) else 'hot_flow_lpm'} there"
    elif abs(hot_in - cold_in) < _LEAST_INLET_DIFFERENCE_K:
        cause = "the two inlets are at the same temperature"
    else:
        found = float(exchange.effectiveness(cold_in, cold_out, hot_in, flow, hot_flow))
        if 0 < found < 1:
            stated = job.settings.accuracy
            relative = effectiveness_uncertainty(
                cold_out - cold_in, hot_in - cold_in, stated.temperature_K
            )
            # The flows cancel unless the hot one is the smaller.
            meters = np.sqrt(2) * stated.flow_fraction if hot_flow < flow else 0.0
            value, spread = found, found * float(np.hypot(relative, meters))
        else:
            cause = "it would not lie between 0 and 1. Check that each column is the right sensor"
    if cause and np.isfinite(flow):
        job.warn(f"There is no effectiveness at steady state, because {cause}.")
    return {
        "effectiveness": scalar(
            value, "1", "Effectiveness", headline=True, uncertainty="effectiveness_uncertainty"
        ),
        "effectiveness_uncertainty": scalar(spread, "1", "Uncertainty of the effectiveness"),
        "ntu": scalar(
            float(conductance(value, flow, hot_flow) / capacity_W_K(min(flow, hot_flow)))
            if np.isfinite(value)
            else np.nan,
            "1",
            "Number of transfer units",
        ),
        "ua_W_K": scalar(float(conductance(value, flow, hot_flow)), "W/K", "Conductance UA"),
    }


def _closure(steady: dict[str, float], job: Job) -> dict[str, xr.Variable]:
    if "drain_kW" not in steady:
        return {}
    gained, given = steady["total_kW"], steady["drain_kW"]
    closure = float(exchange.ratio(gained, given))
    spread_kW = np.hypot(steady["total_uncertainty_kW"], steady["drain_uncertainty_kW"])
    if np.isnan(closure):
        job.check("Closure", None, "The drain water's heat is not known at steady state.")
    else:
        closes = abs(gained - given) <= spread_kW + _CLOSURE_LOSS * abs(given)
        detail = f"The cold water gains {gained:.2f} kW and the drain water gives {given:.2f} kW."
        job.check("Closure", closes, detail)
        if not closes:
            assumed = "" if "hot_flow_lpm" in steady else " The two flows are taken as equal."
            job.warn(f"The balance does not close at steady state. {detail}{assumed}")
    return {"closure": scalar(closure, "1", "Cold water's heat over the drain water's")}
