"""A surface that stands between the fluid and the room.

The room gives each set ``area h (T_room - T_surface)``, the wall keeps ``capacity dT_surface/dt``
of that, and the fluid takes the rest. One area serves all the sets and the whole run: the one
with which the fluid, marched through those heats, meets the outlet sensor.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe.thermal.convection import h_to_room
from irpipe.thermal.series import Differentiator, first_order_lag, time_shares
from irpipe.thermal.tube import Tube
from irpipe.thermal.walls.base import BoundaryConditions, Wall

# Standard deviations. The outlet is modelled to this where nothing changes, and a front is timed
# to some seconds and a share of the fluid's transit, since it spreads on its way.
_QUIET_K, _TIMING_S, _TIMING_SHARE = 0.03, 0.2, 0.03
# In transits of the fluid.
_FLUSH = 1.5
# Errors last, so a run counts as this many independent readings.
_READINGS = 20
_PRIOR_LAG_S, _PRIOR_LEAD_S = 3.0, 10.0
# A wall's capacity is known to this share. Where the area shows a plate or fins that were not
# weighed, each m2 may add about a millimetre of steel or two of aluminium, cooled on both faces.
_PRIOR_CAPACITY, _PLATE_J_M2K = 0.03, 2000.0
# A bare tube in a draught can seem to have this many times its own area.
_BARE_AREA = 2.0


@dataclass(frozen=True)
class Room:
    """What a surface faces."""

    temperature_C: Array
    emissivity: float
    # Whether the wall's capacity comes from weighing it, and not from the tube's dimensions.
    weighed: bool = False
    # Each row is a steady state of its own, in which nothing is stored.
    steady: bool = False


class Delays(NamedTuple):
    """What holds back the outlet in a transient."""

    # Of one set, J/K.
    capacity: float
    # How much sooner than the surface the metal warms. The tube under a plate does.
    lead_s: float
    outlet_lag_s: float


@dataclass(frozen=True)
class RoomFit:
    """NaN throughout if no area fits. The arrays are NaN on rows that are not known."""

    # (row, set): the fluid leaving each set, and the heat in W into it and into its wall.
    water_C: Array
    heat: Array
    wall_storage: Array
    # What the outlet sensor should read.
    outlet_C: Array
    # Of one set, m2.
    area: float
    delays: Delays
    # The standard deviations of the capacity, of the area through it, and of when a front arrives.
    capacity_spread: float
    area_spread: float
    timing_s: float

    def has_plate(self, coil: Tube) -> bool:
        """Whether the surface exchanges more than a bare tube could."""
        return self.area > _BARE_AREA * coil.outer_area


def room_flux(drive: BoundaryConditions, room: Room, wall_C: Array, room_C: Array) -> Array:
    """W/m2 from the room into a surface at ``wall_C`` (row, set)."""
    diameter = drive.coil.hydraulic_diameter + 2 * drive.coil.wall
    return h_to_room(wall_C, room_C[:, None], diameter, room.emissivity) * (
        room_C[:, None] - wall_C
    )


def wall_rate(drive: BoundaryConditions, room: Room) -> Differentiator:
    """d/dt over the known rows, fitted to the wall."""
    guide = drive.filled_wall_C.mean(axis=1)
    return Differentiator(drive.time_s[drive.known], guide, room.steady)


def fit_to_room(
    drive: BoundaryConditions, room: Room, outlet_C: Array, near: RoomFit | None = None
) -> RoomFit:
    """The heat of each set. From ``near``, only the area is fitted again."""
    known, fluid = drive.known, drive.coil.fluid
    used = (np.isfinite(outlet_C) & drive.flowing)[known]
    if not used.any():
        return _no_fit(drive)
    flux = room_flux(drive, room, drive.filled_wall_C, room.temperature_C[known])
    rate, stream = wall_rate(drive, room), _Stream(drive, room.steady)
    warming, time_s = rate(drive.filled_wall_C), drive.time_s[known]
    # Unless it began at rest, what was in the tube is a guess until that has been flushed out.
    flushed = used & (time_s >= time_s[0] + _FLUSH * stream.transit_s)
    if not drive.rested and flushed.sum() > used.sum() / 4:
        used = flushed
    # The enthalpy is linear in these heats, so it is marched once for each.
    heats = np.array([flux, -warming, -rate(warming)])
    parts = (stream.delayed_inlet(), *map(stream.gained, heats))
    by_set, leaving = (np.array(part) for part in zip(*parts, strict=True))
    per_K = float(fluid.specific_heat(outlet_C[known][used]).mean())
    measured = fluid.enthalpy(outlet_C[known][used]) / per_K

    def sensed(lag_s: float) -> Array:
        lagged = [drive.at_sensor(part, 0.0 if room.steady else lag_s) for part in leaving]
        return np.array(lagged) / per_K

    timing_s = _TIMING_S + _TIMING_SHARE * stream.transit_s
    root_weights = _root_weights(drive, room, sensed(0.0)[0], timing_s, used)

    def solved(delays: Delays) -> tuple[float, Array]:
        """The best area, and the residuals in standard deviations."""
        inlet, per_area, stored, sooner = sensed(delays.outlet_lag_s)[:, used]
        unmet = measured - inlet - delays.capacity * (stored + delays.lead_s * sooner)
        wanted, effect = root_weights * unmet, root_weights * per_area
        area = float(effect @ wanted / (effect @ effect + 1e-30))
        return area, wanted - area * effect

    delays, spread = (near.delays, near.capacity_spread) if near else _delays(drive, room, solved)
    area, _ = solved(delays)
    if not area > 0:
        return _no_fit(drive)
    amounts = np.array([1.0, area, delays.capacity, delays.capacity * delays.lead_s])
    table = fluid.enthalpy(fluid.table_C)

    def celsius(enthalpy: Array) -> Array:
        return drive.on_all_rows(np.interp(enthalpy, table, fluid.table_C, np.nan, np.nan))

    heat = np.tensordot(amounts[1:], heats, axes=1)
    return RoomFit(
        celsius(np.tensordot(amounts, by_set, axes=1)),
        drive.on_all_rows(heat),
        drive.on_all_rows(area * flux - heat),
        celsius(amounts @ sensed(delays.outlet_lag_s) * per_K),
        area,
        delays,
        spread,
        abs(solved(delays._replace(capacity=delays.capacity + spread))[0] - area),
        timing_s,
    )


def _no_fit(drive: BoundaryConditions) -> RoomFit:
    nothing = np.full(drive.wall_C.shape, np.nan)
    return RoomFit(
        nothing, nothing, nothing, nothing[:, 0], np.nan, Delays(*[np.nan] * 3), *[np.nan] * 3
    )


def _root_weights(
    drive: BoundaryConditions, room: Room, inlet_K: Array, timing_s: float, used: Mask
) -> Array:
    """One over each used row's standard deviation, scaled to the rows' share of the run."""
    time_s = drive.time_s[drive.known]
    shares, slope = time_shares(time_s), np.zeros(time_s.size)
    if not room.steady and time_s.size > 1:
        slope = np.abs(Differentiator(time_s, inlet_K)(inlet_K))
        # A front is a small share of a long run, and all that it says of the wall's capacity.
        shares = shares + shares * slope / (shares @ slope + 1e-12)
    deviation = np.hypot(_QUIET_K, timing_s * slope)
    return np.sqrt(_READINGS * shares[used] / shares[used].sum()) / deviation[used]


def _delays(
    drive: BoundaryConditions, room: Room, solved: Callable[[Delays], tuple[float, Array]]
) -> tuple[Delays, float]:
    """With the standard deviation of the capacity.

    A heavier wall and a slower sensor both delay the outlet, and a run can seldom tell which it
    has. So the stated capacity stands unless the run speaks against it.
    """
    stated = Delays(drive.coil.set_metal_capacity, 0.0, drive.outlet_lag_s or 0.0)
    area, _ = solved(stated)
    plate = max(area - _BARE_AREA * drive.coil.outer_area, 0.0)
    prior = np.hypot(_PRIOR_CAPACITY * stated.capacity, 0 if room.weighed else _PLATE_J_M2K * plate)
    if room.steady:
        return stated, float(prior)
    from scipy.optimize import least_squares

    lag_s = _PRIOR_LAG_S if drive.outlet_lag_s is None else 0.1 * drive.outlet_lag_s + 1e-3
    priors = np.array([prior, _PRIOR_LEAD_S if plate else 1e-3, lag_s])

    def fitted(priors: Array) -> tuple[Delays, float, Array]:
        """The best, half its sum of squares, and its covariance, in units of the priors."""

        def residuals(away: Array) -> Array:
            return np.append(solved(Delays(*(stated + priors * away)))[1], away)

        least = (np.array([0.5 * stated.capacity, 0, 0]) - stated) / priors
        best = least_squares(residuals, [0, 0.1, 0.1], bounds=(least, np.inf))
        covariance = np.linalg.inv(best.jac.T @ best.jac)
        return Delays(*(stated + priors * best.x)), best.cost, covariance

    free, free_cost, covariance = fitted(priors)
    held, held_cost, _ = fitted(priors * [1e-6, 1, 1])
    spread = float(prior * np.sqrt(covariance[0, 0]))
    # Akaike's criterion for one more parameter.
    if held_cost - free_cost > 1:
        return free, spread
    moved = free.capacity - stated.capacity
    return held._replace(capacity=stated.capacity), float(np.hypot(spread, moved))


class _Stream:
    """Carries enthalpy, in J/kg, along the tube.

    Each method gives what leaves each set at the rows, and what leaves the last at every step.
    Before the first row, things are taken to have been as they are at it.
    """

    def __init__(self, drive: BoundaryConditions, steady: bool) -> None:
        coil, steps, inlet_C = drive.coil, drive.steps, drive.inlet_C[drive.known]
        density = coil.fluid.density(inlet_C)
        self._drive, self._inlet = drive, steps.read(coil.fluid.enthalpy(inlet_C))
        mass_flow = steps.read(np.maximum(drive.flow[drive.known], 0.0) * density)
        # Still fluid is given a creep, which keeps its heat over its flow finite.
        self._mass_flow = np.maximum(mass_flow, 1e-6 * mass_flow.max())
        self._moving = steps.read(drive.flowing[drive.known].astype(float)) > 0.5
        self._set_mass = 0.0 if steady else coil.set_volume * float(density.mean())
        usual = np.average(mass_flow, weights=mass_flow)
        self.transit_s = float(coil.sets * self._set_mass / usual)

    def delayed_inlet(self) -> tuple[Array, Array]:
        """The inlet's enthalpy, moving as a plug."""
        drive, flow = self._drive, self._mass_flow
        passed = np.append(0, np.cumsum(np.diff(drive.steps.times) * (flow[1:] + flow[:-1]) / 2))
        ahead = self._set_mass * np.arange(1, drive.coil.sets + 1)
        entered, inlet = passed, self._inlet
        if drive.rested or not self._moving[0]:
            # The tube begins full of fluid that is as warm as its wall, whatever the inlet reads.
            fluid = drive.coil.fluid
            held = fluid.enthalpy(np.clip(drive.filled_wall_C[0], *fluid.liquid_C))
            entered = np.append(self._set_mass / 2 - ahead[::-1], passed)
            inlet = np.append(held[::-1], inlet)
        at_rows = np.interp(passed[drive.steps.rows, None] - ahead, entered, inlet)
        return at_rows, np.interp(passed - ahead[-1], entered, inlet)

    def gained(self, heat: Array) -> tuple[Array, Array]:
        """What ``heat`` (row, set) in W adds, each set being stirred."""
        steps, flow = self._drive.steps, self._mass_flow
        gained, by_set = np.zeros(flow.size), np.empty(heat.shape)
        lag_s, settled = self._set_mass / flow, self._moving[0] and not self._drive.rested
        for index, watts in enumerate(steps.read(heat).T):
            target = gained + watts / flow
            gained = first_order_lag(steps.times, target, lag_s, target[0] if settled else 0.0)
            by_set[:, index] = gained[steps.rows]
        return by_set, gained


class MODEL(Wall):
    may_be_covered = True

    def flaw_causes(self, departures_K: Array, contrast_K: float, rise_K: float) -> list[str]:
        causes = (
            "poor contact with the fluid (a void, a loose pipe, a deposit), or a shinier patch",
            "closer contact with the fluid (a thin wall or cover, a leak), or a duller patch",
        )
        return [causes[int(departure_K * contrast_K > 0)] for departure_K in departures_K]
