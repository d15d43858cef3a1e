"""Each branch's outlet and heat, given its share of the flow."""

from typing import NamedTuple

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe._common.notes import Notes
from irpipe._common.signals import interpolate_gaps
from irpipe.thermal.branches.shares import Measured, Shares, named
from irpipe.thermal.branches.signs import Harp, bridged, unsettled_K
from irpipe.thermal.exchange import ratio
from irpipe.thermal.series import first_order_lag, running_total, time_shares
from irpipe.thermal.walls.base import COVERAGE

# 95 % limits, as shares: of a branch's part of a heater's power, and of the change along a branch
# as the camera reads it.
_POWER_PART, _READ_CHANGE = 0.03, 0.05
# A branch that stores more than this share of its heat has not settled.
_STORING = 0.1


class Totals(NamedTuple):
    """Of each branch, over the harp's late rows, with 95 % limits."""

    outlet_C: Array
    outlet_limit_K: Array
    heat_W: Array
    heat_limit_W: Array


def _carried(harp: Harp, at: int, share: float, rows: Mask, steady: bool) -> Array:
    """Three parts of the enthalpy that leaves a branch at these rows, in J/kg.

    They are the inlet's, what the room or the heater gave on the way, and what the wall gave up.
    The fluid moves as a plug, and gains what each station gives while it passes through it.
    """
    tube, time_s, count = harp.tubes[at], harp.time_s[rows], harp.places.size
    fluid, step, room_C = tube.fluid, harp.lengths[at] / count, harp.room_C[rows, None]
    # The end stations are blurred into the headers, so they follow the line of the next two.
    wall_C = interpolate_gaps(time_s, harp.surface_C[rows, at]).astype(float)
    if np.isnan(wall_C[0]).any():
        wall_C = bridged(wall_C)
    if count >= 8:
        wall_C[:, [0, -1]] = 2 * wall_C[:, [1, -2]] - wall_C[:, [2, -3]]
    exposure = np.broadcast_to(harp.exposure, harp.surface_C.shape[1:])[at]
    heat_W = step * exposure * harp.h_exposed(wall_C, room_C) * (room_C - wall_C)
    if harp.power_W is not None:
        heat_W += harp.power_W[rows, None] * step / harp.lengths.sum()
    inlet, density = fluid.enthalpy(harp.inlet_C[rows]), fluid.density(harp.inlet_C[rows])
    mass_flow = share * harp.flow[rows] * density
    # Still fluid is given a creep, so that the mass that has passed can serve as a clock.
    mass_flow = np.maximum(mass_flow, 1e-6 * mass_flow.max())
    if steady:
        return np.array([inlet, heat_W.sum(axis=1) / mass_flow, 0 * inlet])

    passed, held = running_total(time_s, mass_flow), tube.sets * tube.set_volume * density.mean()
    given_J = np.cumsum(np.diff(time_s)[:, None] * (heat_W[1:] + heat_W[:-1]) / 2, axis=0)
    released_J = tube.sets * tube.set_metal_capacity / count * (wall_C[0] - wall_C)
    # Before the first row, a flowing rig was as it is then. A still one was as warm as its wall.
    was_flowing = harp.usable[rows][0]
    earlier_J = -heat_W[0] * held / mass_flow[0] * was_flowing
    if was_flowing:
        entered = np.interp(passed - held, passed, inlet)
    else:
        waiting = np.append(fluid.enthalpy(np.clip(wall_C[0, ::-1], *fluid.liquid_C)), inlet)
        entered = np.interp(passed - held, np.append(held * (harp.places - 1), passed), waiting)
    clock, parts = np.append(-held, passed), [entered]
    for energy_J in (
        np.vstack([earlier_J, 0 * earlier_J, given_J]),
        np.vstack([0 * earlier_J, released_J]),
    ):
        edges = passed - held * (1 - np.arange(count + 1) / count)[:, None]
        each = (
            np.diff(np.interp(edges[i : i + 2], clock, energy_J[:, i]), axis=0)
            for i in range(count)
        )
        parts.append(np.sum(list(each), axis=0)[0] * count / held)
    return np.array(parts)


def branch_outlets(harp: Harp, shares: Array, lag_s: float | None = None) -> Array:
    """What a sensor would read at the end of each branch, as (row, branch).

    Each branch's fluid is carried through what its surface takes from the room or the heater and
    what it stores. Two factors that all the branches share scale those heats to meet the mixed
    outlet. What is still unmet is shared out, so that the flow-weighted mean is the logged outlet,
    and so that a branch fits its readings no better than the rig does.
    """
    fluid, live = harp.tubes[0].fluid, np.flatnonzero(shares > 0)
    parts = np.full((3, harp.time_s.size, live.size), np.nan)
    steady = harp.is_constant
    if (known := harp.known).any() and harp.usable.any():
        time_s = harp.time_s[known]
        for column, at in enumerate(live.tolist()):
            found = _carried(harp, at, shares[at], known, steady or time_s.size == 1)
            if lag_s and not steady:
                found = np.array([first_order_lag(time_s, part, lag_s, part[0]) for part in found])
            parts[:, known, column] = found
    logged, (inlet, given, stored) = fluid.enthalpy(harp.outlet_C), parts @ shares[live]
    rows = harp.usable & np.isfinite(logged + inlet)
    outlets_C = np.full((harp.time_s.size, shares.size), np.nan)
    if not rows.any():
        return outlets_C
    design = (
        np.column_stack([given, stored])[rows] * np.sqrt(time_shares(harp.time_s[rows]))[:, None]
    )
    unmet = (logged - inlet - stored)[rows] * np.sqrt(time_shares(harp.time_s[rows]))
    # The wall's stated capacity stands, unless a front says otherwise.
    held = 0.1 * float(np.linalg.norm(design[:, 0])) + 1e-9
    area, more = np.linalg.lstsq(np.vstack([design, [0, held]]), np.append(unmet, 0))[0]
    leaving = parts[0] + area * parts[1] + (1 + more) * parts[2]
    # Where the camera has no picture, each branch keeps its distance from the mixed outlet.
    apart = interpolate_gaps(harp.time_s, leaving - (leaving @ shares[live])[:, None])
    left = np.nan_to_num(logged - leaving @ shares[live])[:, None]
    apart += left * (shares[live] / (shares[live] ** 2).sum() - 1)
    outlets_C[:, live] = fluid.temperature(logged[:, None] + apart)
    return outlets_C


def branch_totals(
    harp: Harp,
    shares: Shares,
    outlets_C: Array,
    measured: Measured,
    heat_capacity_fraction: float,
    notes: Notes,
) -> Totals:
    """The heat is what the branch's fluid carries off, so the heats add up to the sensors' own."""
    errors, fluid, inlet_C = harp.errors, harp.tubes[0].fluid, harp.inlet_C[:, None]
    heat_W = harp.late(fluid.heat_rate(np.outer(harp.flow, shares.guess), inlet_C, outlets_C))
    heat_W[shares.dead] = 0.0
    rise_K, mixed_K = harp.late(outlets_C - inlet_C), harp.late(harp.outlet_C - harp.inlet_C)
    sensors_K = COVERAGE * np.sqrt(2) * errors.sensor_K
    alike = COVERAGE * errors.exposure_fraction if harp.power_W is None else _POWER_PART
    stored = np.nan_to_num(ratio(unsettled_K(harp, np.nan_to_num(rise_K)), np.abs(rise_K)))
    storing = (stored > _STORING) & (stored * np.abs(rise_K) > sensors_K) & ~shares.dead
    if storing.any():
        notes.warn(
            f"The temperature of {named(harp.names, storing)} had not settled by the end, so the "
            "heat in branches.csv includes what was still being stored there. Film for longer to "
            "get the steady heat."
        )
    own = np.hypot(alike, np.minimum(stored, 1) * _STORING)
    of_share = np.nan_to_num(ratio(shares.limit, shares.share), nan=1.0)
    # Where the shares rest on the change along each branch, the outlet is as good as that reading.
    read_K = np.hypot(1.5 * COVERAGE * errors.scatter_K, _READ_CHANGE * rise_K)
    if set(shares.used) - {"decay", "rise"}:
        read_K = np.abs(rise_K) * np.hypot(of_share, own)
    is_logged = np.isfinite(harp.late(measured.outlet_C))
    outlet_limit_K = np.where(is_logged, sensors_K / np.sqrt(2), np.hypot(sensors_K, read_K))
    of_rig = (
        float(ratio(sensors_K, mixed_K)),
        COVERAGE * errors.flow_fraction,
        heat_capacity_fraction,
    )
    heat_limit_W = np.abs(heat_W) * np.hypot(np.linalg.norm(of_rig), own)
    # A dead branch might carry its unseen flow, and bring that to the room's temperature.
    most_W = fluid.heat_rate(*map(harp.late, (harp.flow, harp.inlet_C, harp.room_C)))
    heat_limit_W[shares.dead] = np.abs(shares.limit * most_W)[shares.dead]
    return Totals(harp.late(outlets_C), outlet_limit_K, heat_W, heat_limit_W)
