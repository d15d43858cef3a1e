"""The energy balance of each set and of the whole unit."""

from typing import Literal

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Indices, Mask
from irpipe._common.labels import labelled
from irpipe._common.words import when
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.stages._shared.draws import draw_and_steady_rows
from irpipe.stages._shared.exchanger import (
    BY_SET,
    by_set,
    flow_m3_s,
    geometry,
    liquid,
    session_geometry,
    times,
)
from irpipe.stages._shared.rating import balance_column, capacity_rates, drain_side, rating
from irpipe.thermal.exchange import ratio
from irpipe.thermal.response.draws import find_draw, steady_rows
from irpipe.thermal.response.sensors import running_total
from irpipe.thermal.series import nanmean
from irpipe.thermal.tube.balance import (
    Balance,
    full_balance,
    metal_storage,
    published_balance,
    water_differentiator,
)
from irpipe.thermal.tube.geometry import Geometry
from irpipe.thermal.tube.wall import bridged_wall

_TERMS = {"flow": "Heat carried off by", "storage": "Heat stored in", "total": "Heat into"}


@stage(
    "balance",
    needs=("water_C", "surface_C", "cold_in_C", "cold_out_C", "flow_lpm"),
    gives=("flow_kW", "storage_kW", "total_kW", "set_total_kW", "effectiveness"),
    uses=(session_geometry,),
)
def balance(
    data: xr.Dataset, job: Job, *, method: Literal["full", "published"] = "full"
) -> xr.Dataset:
    """Total is flow plus the water's storage. ``full`` adds the metal, the drain and shares."""
    coil, time_s, water_C = geometry(data, job), times(data), by_set(data, "water_C")
    filled_C = water_C
    if "bridged_water_C" in data:
        filled_C = np.where(np.isnan(water_C), by_set(data, "bridged_water_C"), water_C)
    readings = (flow_m3_s(data), liquid(data, "cold_in_C"), filled_C, liquid(data, "cold_out_C"))
    if method == "published":
        heat = published_balance(coil, time_s, *readings)
    else:
        heat = full_balance(coil, water_differentiator(time_s, filled_C), *readings)
    _describe_gaps(data, job, heat, method)

    data = data.assign(_heat_rates(heat, np.isnan(water_C)))
    _, steady = draw_and_steady_rows(data, job, method)
    data = data.assign(rating(data, job, steady))
    if method == "published":
        return data

    wall_C = bridged_wall(time_s, by_set(data, "surface_C"))
    metal_W, _ = metal_storage(coil, time_s, wall_C)
    data = data.assign(
        metal_storage_kW=balance_column(metal_W / 1000, "kW", "Heat stored in the metal"),
        recovered_kJ=balance_column(_so_far(time_s, heat.total), "kJ", "Heat recovered so far"),
        delivered_kJ=balance_column(_so_far(time_s, heat.flow), "kJ", "Heat carried off so far"),
    )
    drain = drain_side(data, job, steady, capacity_rates(data))
    return data.assign(drain | _steady_sets(data, job, coil, heat, steady))


def _heat_rates(heat: Balance, unseen: Mask) -> dict[str, xr.Variable]:
    rates = {}
    for term, words in _TERMS.items():
        set_kW = np.where(unseen, np.nan, getattr(heat, f"set_{term}") / 1000)
        rates[f"set_{term}_kW"] = labelled(
            BY_SET, set_kW, "kW", f"{words} the set's water", table="coil_sets", column=f"{term}_kW"
        )
        rates[f"{term}_kW"] = balance_column(getattr(heat, term) / 1000, "kW", f"{words} the water")
    exit_kW = labelled("time", heat.exit_flow / 1000, "kW", "Heat of the exit segment")
    return rates | {"exit_flow_kW": exit_kW}


def _so_far(time_s: Array, heat_W: Array) -> Array:
    return running_total(time_s, heat_W / 1000) if np.isfinite(heat_W).any() else heat_W


def _describe_gaps(data: xr.Dataset, job: Job, heat: Balance, method: str) -> None:
    time_s, empty = times(data), np.isnan(heat.flow)
    if empty.any():
        across = "Storage is taken" if method == "published" else "The energy so far is bridged"
        job.warn(
            f"The balance is empty at {when(time_s, empty)}, where the log lacks a flow, or an "
            f"inlet or outlet between 0 and 100 C. {across} across the gap."
        )
    unstored = np.isnan(heat.total) & ~empty
    if unstored.any():
        job.warn(
            f"Storage and the total are empty at {when(time_s, unstored)}, because a rate of "
            "change needs two rows that have the water in every set."
        )


def filmed_steady_rows(data: xr.Dataset) -> Indices:
    """The last tenth of as much of the draw as the camera saw."""
    total_kW = data["total_kW"].values
    draw = find_draw(times(data), data["flow_lpm"].values, total_kW)
    if draw is None:
        return np.arange(0)
    filmed = np.isfinite(by_set(data, "set_total_kW")).any(axis=1)
    return steady_rows(times(data), np.where(filmed, total_kW, np.nan), draw)


def _steady_sets(
    data: xr.Dataset, job: Job, coil: Geometry, heat: Balance, steady: Indices
) -> dict[str, xr.Variable]:
    set_kW, rows = by_set(data, "set_total_kW"), filmed_steady_rows(data)
    whole_kW = nanmean(heat.set_total[rows].sum(axis=1)) / 1000
    if steady.size and not np.isin(rows, steady).any():
        # The film ended early. It still shows steady state if the heat had already got there.
        reached = ratio(nanmean(heat.total[rows]), heat.total[steady].mean())
        if not abs(reached - 1) <= 0.03:
            rows = rows[:0]
            job.warn("The camera did not see steady state, so the sets have no steady heat.")
    steady_kW = nanmean(set_kW[rows], axis=0)
    return {
        "set_flux_kW_m2": labelled(
            BY_SET, set_kW / coil.wetted_area, "kW/m2", "Flux on the wetted wall", table="coil_sets"
        ),
        "set_steady_kW": labelled("coil_set", steady_kW, "kW", "Steady heat of the set"),
        "set_share": labelled("coil_set", ratio(steady_kW, whole_kW), "1", "Share of steady heat"),
    }
