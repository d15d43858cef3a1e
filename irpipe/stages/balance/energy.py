"""The energy balance of each set and of the whole unit."""

from typing import Literal

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Indices, Mask
from irpipe._common.labels import labelled
from irpipe._common.signals import nanmean
from irpipe._common.words import when
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.stages._shared.draws import (
    balance_column,
    drain_side,
    rating,
    session_draws,
    session_exchanger,
)
from irpipe.stages._shared.exchanger import geometry, wall_stores_nothing
from irpipe.stages._shared.rig import BY_SET, by_set, flow_m3_s, liquid, session_rig, times
from irpipe.thermal.balance import (
    Balance,
    full_balance,
    metal_storage,
    published_balance,
    set_resistance,
    water_differentiator,
)
from irpipe.thermal.exchange import ratio
from irpipe.thermal.series import running_total
from irpipe.thermal.tube import Tube, bridged_wall
from irpipe.thermal.walls.room import Room, RoomFit
from irpipe.thermal.walls.source import Pinned

_TERMS = {"flow": "Heat carried off by", "storage": "Heat stored in", "total": "Heat into"}
# A film that ends early still shows steady state if the heat is within this share of it by then.
_REACHED = 0.03
# A wall that stores more than this share of the heat is not steady, whatever the sensors show.
_MOST_STORED = 0.25


@stage(
    "balance",
    needs=("water_C", "surface_C", "cold_in_C", "cold_out_C", "flow_lpm"),
    gives=("flow_kW", "storage_kW", "total_kW", "set_total_kW", "effectiveness"),
    uses=(session_rig,),
)
def balance(
    data: xr.Dataset, job: Job, *, method: Literal["full", "published"] = "full"
) -> xr.Dataset:
    """Total is flow plus the fluid's storage. ``full`` adds the metal, the drain and shares."""
    coil, time_s, water_C = geometry(data, job), times(data), by_set(data, "water_C")
    filled_C = water_C
    if "bridged_water_C" in data:
        filled_C = np.where(np.isnan(water_C), by_set(data, "bridged_water_C"), water_C)
    inlet_C, outlet_C = (liquid(data, end, coil.fluid) for end in ("cold_in_C", "cold_out_C"))
    readings = (flow_m3_s(data), inlet_C, filled_C, outlet_C)
    room, fit = job.handed_on.get(Room), job.handed_on.get(RoomFit)
    if method == "published" or time_s.size == 1:
        wall_stores_nothing(job)
    if method == "published":
        if coil.is_round and "bridged_water_C" not in data:
            job.no_use_for("exchanger.wall_mm")
        heat = published_balance(coil, time_s, *readings)
    else:
        rate = water_differentiator(coil, time_s, filled_C, bool(room and room.steady))
        heat = full_balance(coil, rate, *readings, fit or job.handed_on.get(Pinned))
    _describe_gaps(data, job, coil, heat, method)

    data = data.assign(_heat_rates(heat, np.isnan(water_C)))
    if method == "published":
        from irpipe.studies.published.sensors import published_rating

        return data.assign(published_rating(data, job))
    draws = session_draws(data, job)
    data = data.assign(rating(session_exchanger(data, job), draws, job))

    surface_C = by_set(data, "surface_C")
    if fit:
        metal_W = fit.wall_storage.sum(axis=1)
    else:
        metal_W, _ = metal_storage(coil, time_s, bridged_wall(time_s, surface_C))
    resistance = set_resistance(inlet_C, filled_C, surface_C, heat.set_total, driven=not fit)
    resistance[np.isnan(water_C)] = np.nan
    data = data.assign(
        metal_storage_kW=balance_column(metal_W / 1000, "kW", "Heat stored in the metal"),
        recovered_kJ=balance_column(_so_far(time_s, heat.total), "kJ", "Heat recovered so far"),
        delivered_kJ=balance_column(_so_far(time_s, heat.flow), "kJ", "Heat carried off so far"),
        resistance_K_W=labelled(
            BY_SET, resistance, "K/W", "Resistance from the fluid to the surface", table="coil_sets"
        ),
    )
    drain = drain_side(session_exchanger(data, job), draws, job)
    return data.assign(drain | _steady_sets(data, job, coil, heat, draws.steady_rows))


def _heat_rates(heat: Balance, unseen: Mask) -> dict[str, xr.Variable]:
    rates = {}
    for term, words in _TERMS.items():
        set_kW = np.where(unseen, np.nan, getattr(heat, f"set_{term}") / 1000)
        rates[f"set_{term}_kW"] = labelled(
            BY_SET, set_kW, "kW", f"{words} the set's fluid", table="coil_sets", column=f"{term}_kW"
        )
        rates[f"{term}_kW"] = balance_column(getattr(heat, term) / 1000, "kW", f"{words} the fluid")
    exit_kW = labelled("time", heat.exit_flow / 1000, "kW", "Heat of the exit segment")
    return rates | {"exit_flow_kW": exit_kW}


def _so_far(time_s: Array, heat_W: Array) -> Array:
    return running_total(time_s, heat_W / 1000) if np.isfinite(heat_W).any() else heat_W


def _describe_gaps(data: xr.Dataset, job: Job, coil: Tube, heat: Balance, method: str) -> None:
    time_s, empty = times(data), np.isnan(heat.flow)
    if empty.any():
        low_C, high_C = coil.fluid.liquid_C
        across = "Storage is taken" if method == "published" else "The energy so far is bridged"
        job.warn(
            f"The balance is empty at {when(time_s, empty)}, where the log lacks a flow, or an "
            f"inlet or outlet between {low_C:.0f} and {high_C:.0f} C. {across} across the gap."
        )
    unstored = np.isnan(heat.total) & ~empty
    if unstored.any():
        job.warn(
            f"Storage and the total are empty at {when(time_s, unstored)}, because a rate of "
            "change needs two rows that have the fluid in every set."
        )


def _filmed_rows(data: xr.Dataset, job: Job, heat: Balance, steady: Indices) -> Indices:
    """The steady rows that the camera saw, or else the film's last tenth if that is as good."""
    filmed = np.flatnonzero(np.isfinite(by_set(data, "set_total_kW")).any(axis=1))
    rows = np.intersect1d(steady, filmed)
    if rows.size or not steady.size or not filmed.size:
        return rows
    time_s = times(data)[filmed := filmed[filmed < steady[0]]]
    rows = filmed[time_s >= time_s[-1] - np.ptp(time_s) / 10] if filmed.size else filmed
    if abs(ratio(nanmean(heat.total[rows]), heat.total[steady].mean()) - 1) <= _REACHED:
        return rows
    job.warn("The camera did not see steady state, so the sets have no steady heat.")
    return rows[:0]


def _steady_sets(
    data: xr.Dataset, job: Job, coil: Tube, heat: Balance, steady: Indices
) -> dict[str, xr.Variable]:
    set_kW, rows = by_set(data, "set_total_kW"), _filmed_rows(data, job, heat, steady)
    stored = ratio(*(nanmean(data[name].values[rows]) for name in ("metal_storage_kW", "total_kW")))
    if abs(stored) > _MOST_STORED:
        job.warn(
            "The wall is still warming or cooling at the end, so the sets have no steady heat."
        )
        rows = rows[:0]
    steady_kW = nanmean(set_kW[rows], axis=0)
    whole_kW = nanmean(heat.set_total[rows].sum(axis=1)) / 1000
    # Weighted by the heat, so that it is the mean temperature difference over the mean heat.
    across = (by_set(data, "resistance_K_W") * set_kW)[rows]
    resistance = ratio(nanmean(across, axis=0), nanmean(set_kW[rows] + 0 * across, axis=0))
    is_steady = np.isin(np.arange(len(set_kW)), rows)
    return {
        "set_flux_kW_m2": labelled(
            BY_SET, set_kW / coil.wetted_area, "kW/m2", "Flux on the wetted wall", table="coil_sets"
        ),
        "set_steady_kW": labelled("coil_set", steady_kW, "kW", "Steady heat of the set"),
        "set_share": labelled("coil_set", ratio(steady_kW, whole_kW), "1", "Share of steady heat"),
        "set_resistance_K_W": labelled("coil_set", resistance, "K/W", "Steady resistance"),
        "sets_are_steady": labelled("time", is_steady, "1", "Row of the sets' steady figures"),
    }
