"""The balance of a test with no camera, from its inlet and outlet sensors."""

import numpy as np
import xarray as xr

from irpipe._common.labels import scalar
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.stages._shared.draws import draw_and_steady_rows
from irpipe.stages._shared.rating import balance_column, drain_side, rating, stream_kW
from irpipe.thermal.response.sensors import capacity_W_K, running_total


@stage(
    "sensor_balance",
    needs=("cold_in_C", "cold_out_C", "flow_lpm"),
    gives=("flow_kW", "total_kW", "total_uncertainty_kW", "effectiveness"),
)
def sensor_balance(data: xr.Dataset, job: Job) -> xr.Dataset:
    """rho c Vdot (T_out - T_in). Sensors cannot see stored heat, so the total is that alone."""
    if job.settings.fluid.specific_heat_kJ_kgK is not None:
        job.warn("fluid.specific_heat_kJ_kgK is not used: this balance is for water.")
    cold = capacity_W_K(data["flow_lpm"].values)
    hot = capacity_W_K(data.get("hot_flow_lpm", data["flow_lpm"]).values)
    heat_kW, spread_kW = stream_kW(job, cold, data["cold_in_C"].values, data["cold_out_C"].values)
    so_far_kJ = running_total(data["time"].values, heat_kW)
    data = data.assign(
        flow_kW=balance_column(heat_kW, "kW", "Heat carried off by the cold water"),
        storage_kW=balance_column(heat_kW * np.nan, "kW", "Heat stored (not seen by sensors)"),
        total_kW=balance_column(heat_kW, "kW", "Heat rate", "total_uncertainty_kW"),
        total_uncertainty_kW=balance_column(spread_kW, "kW", "Uncertainty of the heat rate"),
        recovered_kJ=balance_column(so_far_kJ, "kJ", "Heat recovered since the first row"),
        biot_max=scalar(np.nan, "1", "Largest Biot number (needs the camera)"),
    )
    _, steady = draw_and_steady_rows(data, job, "sensors")
    return data.assign(rating(data, job, steady) | drain_side(data, job, steady, (cold, hot)))
