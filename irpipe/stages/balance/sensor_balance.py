"""The balance of a test with no camera, from its inlet and outlet sensors."""

from typing import Literal

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import scalar
from irpipe._common.words import when
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.stages._shared.draws import Method
from irpipe.stages._shared.rating import balance_column, drain_side, rating
from irpipe.stages._shared.streams import (
    LOGGED,
    Stream,
    logged_streams,
    sensor_lags,
    state_accuracies,
)
from irpipe.thermal.response.sensors import DENSITY_KG_M3, SPECIFIC_HEAT_J_KGK
from irpipe.thermal.series import Differentiator, running_total


@stage(
    "sensor_balance",
    needs=LOGGED,
    gives=("flow_kW", "total_kW", "total_uncertainty_kW", "effectiveness"),
)
def sensor_balance(
    data: xr.Dataset, job: Job, *, method: Literal["full", "published"] = "full"
) -> xr.Dataset:
    """Mass flow times the rise in enthalpy. Sensors cannot see stored heat, so that is the total.

    ``published`` has the fixed density and specific heat of Dhillon (2019), and its 180 s.
    """
    how: Method = "published-sensors" if method == "published" else "sensors"
    if method == "published":
        job.no_use_for("fluid")
        job.assume(
            f"The fluid is water of {DENSITY_KG_M3} kg/m3 and {SPECIFIC_HEAT_J_KGK / 1000} "
            "kJ/(kg K) at every temperature, as in Dhillon (2019).",
            "pipeline",
        )
    cold, _ = logged_streams(data, job, how)
    heat_kW, spread_kW = cold.heat_kW(job)
    state_accuracies(job)
    if method != "published":
        # An error that is known and not corrected counts as a standard deviation.
        spread_kW = np.hypot(spread_kW, 2 * _hidden_by_lags_kW(data["time"].values, cold, job))
    logged = np.isfinite(data["cold_out_C"].values - data["cold_in_C"].values)
    if (beyond := logged & np.isnan(cold.outlet_C - cold.inlet_C)).any():
        job.warn(
            f"The heat rate is empty at {when(data['time'].values, beyond)}, where the inlet or "
            "the outlet is outside the fluid's liquid range. Check `fluid` and the sensors."
        )
    so_far_kJ = running_total(data["time"].values, heat_kW)
    data = data.assign(
        flow_kW=balance_column(heat_kW, "kW", "Heat carried off by the fluid"),
        storage_kW=balance_column(heat_kW * np.nan, "kW", "Heat stored (not seen by sensors)"),
        total_kW=balance_column(heat_kW, "kW", "Heat rate", "total_uncertainty_kW"),
        total_uncertainty_kW=balance_column(spread_kW, "kW", "Uncertainty of the heat rate"),
        recovered_kJ=balance_column(so_far_kJ, "kJ", "Heat recovered since the first row"),
        biot_max=scalar(np.nan, "1", "Largest Biot number (needs the camera)"),
    )
    return data.assign(rating(data, job, how) | drain_side(data, job, how))


def _hidden_by_lags_kW(time_s: Array, cold: Stream, job: Job) -> Array:
    """The heat rate that the sensors have yet to show. Adding it would add their noise too."""
    behind_K = np.zeros(time_s.size)
    for lag_s, read_C in zip(sensor_lags(job), (-cold.inlet_C, cold.outlet_C), strict=True):
        if lag_s:
            behind_K += lag_s * np.nan_to_num(Differentiator(time_s, read_C)(read_C))
    return cold.capacity * behind_K / 1000
