"""The balance of a test with no camera, from its inlet and outlet sensors."""

import numpy as np
import xarray as xr

from irpipe.arrays import Array
from irpipe.job import Job
from irpipe.labels import labelled, scalar
from irpipe.registry import stage
from irpipe.stages.balance_steady import check_closure, rating
from irpipe.stages.response_draw import draw_and_steady_rows
from irpipe.thermal import exchange
from irpipe.thermal.sensors import capacity_W_K, running_total
from irpipe.thermal.series import known_mean


@stage(
    "sensor_balance",
    needs=("cold_in_C", "cold_out_C", "flow_lpm"),
    gives=("flow_kW", "total_kW", "total_uncertainty_kW", "effectiveness"),
)
def sensor_balance(data: xr.Dataset, job: Job) -> xr.Dataset:
    """rho c Vdot (T_out - T_in). Sensors cannot see stored heat, so the total is that alone."""
    if job.settings.fluid.specific_heat_kJ_kgK is not None:
        job.warn("fluid.specific_heat_kJ_kgK is not used: this balance is for water.")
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
        str(name): float(known_mean(variable.values[rows]))
        for name, variable in data.data_vars.items()
        if variable.dims == ("time",) and variable.dtype.kind == "f"
    }
    return data.assign(rating(data, job, rows) | _closure(steady, job))


def _column(values: Array, long_name: str, uncertainty: str | None = None) -> xr.Variable:
    return labelled("time", values, "kW", long_name, table="balance", uncertainty=uncertainty)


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


def _closure(steady: dict[str, float], job: Job) -> dict[str, xr.Variable]:
    if "drain_kW" not in steady:
        return {}
    gained, given = steady["total_kW"], steady["drain_kW"]
    closure = float(exchange.ratio(gained, given))
    spread_kW = np.hypot(steady["total_uncertainty_kW"], steady["drain_uncertainty_kW"])
    if np.isnan(closure):
        job.check("Closure", None, "The drain water's heat is not known at steady state.")
    else:
        check_closure(job, gained, given, spread_kW, "hot_flow_lpm" in steady)
    return {"closure": scalar(closure, "1", "Cold water's heat over the drain water's")}
