"""The three signs of a branch's flow: its decay, its rise under a heater, and a front's speed.

Each gives every branch a slowness, which is inversely proportional to its flow. The constant of
proportion need not be known, because branches that are built alike have the same one. Errors are
standard deviations here, and flows are in m3/s.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from irpipe._common.arrays import Array, Indices, Mask, runs_of
from irpipe._common.signals import median, nanmean, robust_sigma, row_noise, running_median
from irpipe.thermal.convection import h_to_room, nusselt_uniform_flux, reynolds_number
from irpipe.thermal.exchange import ratio
from irpipe.thermal.flow import is_flowing
from irpipe.thermal.series import running_total
from irpipe.thermal.tube import Tube

# The camera's error in one set is taken to be independent in this many stretches of a branch.
_PATCHES = 8
# A line needs this many stations. A header warms this share of a dead branch by conduction.
_FEWEST, _NEAR_HEADER = 3, 0.16
# Of the usual excess over the room at the inlet. Below it, the camera's offset spoils a logarithm.
_FAINT = 0.12
# A front must change the surface by this much, in K and in the noise of one row.
_LEAST_STEP_K, _LEAST_STEP_NOISES = 1.0, 10.0
# A front has passed where the surface would change by under this share in another rise time.
_UNFINISHED = 0.06
# How alike the branches' heat capacities and lengths are, and how much perspective may stretch
# the part of a branch that a front has reached.
_ALIKE, _FORESHORTENING = 0.015, 0.06
# For so many bare tubes' worth of exchange, how much of a bare tube's law applies; and its error.
_BARENESS, _LAW = ((1.2, 2.2), (0.9, 0.2)), 0.35
# How well a correlation gives the film's shape, in all the branches and in each.
_FILM = 0.2
# A camera's whole picture wanders by this much in a moment, which is no sign of stored heat.
_FLICKER_K = 0.1
# The error of a slowness that rests on only the first few stations.
_ROUGH = 0.4


class Errors(NamedTuple):
    """Standard deviations. ``offset_K`` is that of the camera against the room's sensor."""

    sensor_K: float
    flow_fraction: float
    scatter_K: float
    offset_K: float
    emissivity_fraction: float
    exposure_fraction: float


@dataclass(frozen=True)
class Harp:
    """What was measured on branches in parallel. The log's readings are of all of them together."""

    names: Sequence[str]
    tubes: Sequence[Tube]
    time_s: Array
    inlet_C: Array
    outlet_C: Array
    flow: Array
    room_C: Array
    # (row, branch, station), in equal parts of each branch. NaN where it cannot be seen.
    surface_C: Array
    errors: Errors
    emissivity: float = 0.9
    # (branch, station): how much each exchanges with the room, over what a plain stretch does.
    exposure: Array | float = 1.0
    # A heater's, shared in proportion to length.
    power_W: Array | None = None

    @cached_property
    def lengths(self) -> Array:
        return np.array([tube.sets * tube.turn_length for tube in self.tubes])

    @cached_property
    def places(self) -> Array:
        """The middle of each station, as a share of the length."""
        return (np.arange(self.surface_C.shape[2]) + 0.5) / self.surface_C.shape[2]

    @cached_property
    def known(self) -> Mask:
        """The rows that have a picture, an inlet and a flow."""
        seen = np.isfinite(self.surface_C).mean(axis=(1, 2))
        return np.isfinite(self.inlet_C + self.flow) & (seen > seen.max() / 2)

    @cached_property
    def is_constant(self) -> bool:
        """Sensors that never move are constants, which say that the rig is steady."""
        return all(np.unique(v[np.isfinite(v)]).size == 1 for v in (self.inlet_C, self.outlet_C))

    @cached_property
    def usable(self) -> Mask:
        return self.known & is_flowing(self.time_s, self.flow)

    @cached_property
    def late_rows(self) -> Indices:
        """The end of the last long stretch in which the rig is driven hard at one flow."""
        rows = np.flatnonzero(self.usable)
        if rows.size <= _FEWEST:
            return rows
        drive = np.abs(self.inlet_C - self.room_C) if self.power_W is None else self.power_W
        drive, flow = running_median(drive[rows]), running_median(self.flow[rows])
        runs = runs_of(drive >= 0.7 * drive.max())
        sizes = runs[:, 1] - runs[:, 0]
        first, stop = runs[sizes >= sizes.max() / 3][-1]
        rows, drive, flow = rows[first:stop], drive[first:stop], flow[first:stop]
        late = slice(-max(rows.size // 4, _FEWEST), None)
        alike = np.ones(rows.size, dtype=bool)
        for values in (drive, flow):
            middle = np.quantile(values[late], 0.5, method="lower")
            alike &= np.abs(values - middle) <= 0.05 * middle
        return rows[late][alike[late]] if alike[late].any() else rows[late]

    def late(self, values: Array) -> Array:
        return nanmean(values[self.late_rows], axis=0)

    def h_to_room(self, surface_C: Array, room_C: Array | float) -> Array:
        """W/m K from a unit length of the bare tube."""
        tube = self.tubes[0]
        h = h_to_room(surface_C, room_C, tube.hydraulic_diameter + 2 * tube.wall, self.emissivity)
        return h * tube.outer_area / tube.turn_length

    @cached_property
    def bare_tubes(self) -> float:
        """How many bare tubes would exchange the heat that the sensors measure. At least a half."""
        if self.power_W is not None or not self.late_rows.size:
            return 1.0
        surface_C, room_C = self.late(self.surface_C), self.late(self.room_C)
        bare_W = bridged(self.h_to_room(surface_C, room_C) * (room_C - surface_C)).mean(axis=1)
        ends_C = self.late(self.inlet_C), self.late(self.outlet_C)
        heat_W = self.tubes[0].fluid.heat_rate(self.late(self.flow), *ends_C)
        return float(np.fmax(ratio(heat_W, bare_W @ self.lengths), 0.5))

    def h_exposed(self, surface_C: Array, room_C: Array | float, barer: float = 0.0) -> Array:
        """``h_to_room``, with the law of these branches. It is the same at the inlet's temperature.

        A bare tube's h grows with its excess over the room, and a finned one's hardly does.
        """
        h = self.h_to_room(surface_C, room_C)
        if self.power_W is not None or not self.late_rows.size:
            return h
        at_inlet = self.h_to_room(self.late(self.inlet_C), self.late(self.room_C))
        return at_inlet * (h / at_inlet) ** (np.interp(self.bare_tubes, *_BARENESS) + barer)

    def along(self, values: Array) -> Array:
        """The integral over length to each station's middle, with the gaps bridged."""
        steps = bridged(values) * self.lengths[:, None] / self.places.size
        return np.cumsum(steps, axis=1) - steps / 2


@dataclass(frozen=True)
class Sign:
    """What one sign says of each branch. NaN where it says nothing."""

    name: str
    slowness: Array
    # The error of each branch's reading, and how far the branch may differ from the others.
    error: Array
    fraction: Array
    # (error, branch): how errors that all the branches share would move their slowness.
    shared: Array
    dead: Mask
    # A branch that is this slow would look dead.
    slowest: float
    # How much each branch's fluid warms, in K, given the slownesses.
    rise_K: Callable[[Array], Array] | None = None
    # The surface at the inlet end, as a share of the usual branch's, with its error.
    contact: tuple[Array, Array] | None = None


class Line(NamedTuple):
    start: Array
    slope: Array
    start_error: Array
    slope_error: Array


def bridged(values: Array) -> Array:
    """(branch, station) with each gap on a straight line, and zero for an unseen branch."""
    at = np.arange(values.shape[1])
    return np.array(
        [np.interp(at, at[k], v[k]) if (k := np.isfinite(v)).any() else 0.0 * at for v in values]
    )


def fitted_lines(x: Array, y: Array, sigma: Array, least: float = 1.0) -> Line:
    """A line through each row of ``y``, in which a flaw or a clip has little say.

    The errors follow from the scatter about the line, but are at least ``least`` of what ``sigma``
    gives. The ends of a branch are left out, since they are blurred into the headers.
    """
    found = np.full((len(y), 4), np.nan)
    inner = np.minimum(np.arange(y.shape[1]), np.arange(y.shape[1])[::-1]) >= (y.shape[1] >= 8)
    for index, known in enumerate(np.isfinite(x + y + sigma) & inner):
        at, values, spread = x[index, known], y[index, known], sigma[index, known]
        if at.size < _FEWEST or not np.ptp(at):
            continue
        # Theil and Sen's line is the start, since a flaw cannot pull it.
        slope = np.nanmedian(ratio(values - values[:, None], at - at[:, None]))
        line, design = np.array([np.median(values - slope * at), slope]), np.vander(at, 2, True)
        for _ in range(3):
            missed = (values - design @ line) / spread
            scale = max(float(robust_sigma(missed)), least, 1e-9)
            weights = 1 / (spread**2 * (1 + (missed / (3 * scale)) ** 4))
            covariance = np.linalg.pinv(design.T * weights @ design)
            line = covariance @ (design.T * weights @ values)
        found[index] = *line, *(scale * np.sqrt(np.diag(covariance)))
    return Line(*found.T)


def _film(harp: Harp, x: Array, y: Array, sigma: Array, effect: Array) -> tuple[Array, float]:
    """What the film inside each branch adds to ``y``, and the error of that as a share of it.

    A laminar film thickens along a branch, so the surface draws away from the fluid. That would
    pass for a lack of flow. Its shape comes from a correlation, and its size from how the profiles
    bend. ``effect`` is what a resistance of 1 m K/W adds, and ``y`` rises in ``x`` with slowness.
    """
    tube, count = harp.tubes[0], harp.places.size
    rows = harp.late_rows if harp.late_rows.size else np.flatnonzero(np.isfinite(harp.flow))
    flow, at_C = (float(np.nan_to_num(nanmean(v[rows]))) for v in (harp.flow, harp.inlet_C))

    def resistance(length: float, share: float) -> Array:
        fine = replace(tube, sets=count, turn_length=length / count)
        reynolds = np.full((1, count), reynolds_number(fine, flow * share, at_C))
        nusselt = nusselt_uniform_flux(fine, reynolds, tube.fluid.prandtl(at_C))[0]
        return 1 / (np.pi * nusselt * tube.fluid.conductivity(at_C))

    def bend(values: Array) -> Array:
        line = fitted_lines(x, values + 0 * y, sigma)
        return ((values - line.start[:, None] - line.slope[:, None] * x + 0 * y) / sigma)[:, 1:-1]

    seen, film, size, weight = bend(y), 0 * y, 0.0, 4.0
    known = np.isfinite(seen)
    for _ in range(2 * bool(known.any())):
        line = fitted_lines(x, y - size * film, sigma)
        flows = np.nan_to_num(1 / np.maximum(line.slope, 2 * line.slope_error))
        shares = np.maximum(flows / flows.sum(), 1e-4)
        film = effect * np.array(list(map(resistance, harp.lengths, shares)))
        expected, wanted = np.nan_to_num(bend(film)[known]), seen[known]
        # Neighbouring stations err alike. The correlation is trusted to a half to begin with.
        scale = np.clip(2.5 * robust_sigma(wanted - size * expected), 0.1, None)
        trust = 1 / (scale**2 * (1 + ((wanted - size * expected) / (3 * scale)) ** 4))
        weight = trust @ expected**2 + 4
        size = float(np.clip((trust @ (wanted * expected) + 4 * 0.7) / weight, 0, 2))
    return max(size, 0.01) * film, float(np.hypot(weight**-0.5 / max(size, 0.01), _FILM))


def _station_error(harp: Harp) -> float:
    """That of one station, if it were independent of the next."""
    return max(harp.errors.scatter_K, 0.01) * np.sqrt(max(harp.places.size / _PATCHES, 1))


def unsettled_K(harp: Harp, change_K: Array) -> Array:
    """How much of each branch's change along its length may be heat that it is still storing."""
    rows, tube = harp.late_rows, harp.tubes[0]
    if rows.size < 2 or harp.is_constant:
        return np.zeros(len(harp.tubes))
    halves, mean_C = np.array_split(rows, 2), nanmean(harp.surface_C[rows], axis=2)
    early_C, late_C = (nanmean(half, axis=0) for half in np.array_split(mean_C, 2))
    noise_K = np.nan_to_num([row_noise(series, 2, _FEWEST) for series in mean_C.T])
    moved_K = np.abs(late_C - early_C) - np.hypot(_FLICKER_K, 6 * noise_K / np.sqrt(rows.size))
    rate = moved_K.clip(0) / np.ptp([harp.time_s[half].mean() for half in halves])
    metal = tube.set_metal_capacity / tube.fluid.heat_capacity(harp.late(harp.inlet_C))
    even_s = (
        (tube.set_volume + metal) / tube.turn_length * harp.lengths.sum() / harp.late(harp.flow)
    )
    usual_K = np.fmax(median(np.abs(change_K)), _station_error(harp))
    return np.abs(np.nan_to_num(rate)) * even_s * np.fmax(np.abs(change_K) / usual_K, 1)


def _tilt_K(harp: Harp, excess_K: Array) -> Array:
    """The camera's error from one end of every branch to the other, as an oblique view gives."""
    errors = harp.errors
    return np.hypot(errors.scatter_K, errors.emissivity_fraction * excess_K) * (harp.places - 0.5)


def decay(harp: Harp) -> Sign | None:
    """At steady state, the excess over the room falls as ``exp(-G s / (m c))``.

    ``G`` is the conductance of a unit length from the fluid to the room. Poor contact lowers it in
    the same proportion as it lowers the surface's excess at the inlet end, and that is allowed for.
    """
    if not harp.late_rows.size:
        return None
    room_C, errors = float(harp.late(harp.room_C)), harp.errors
    inlet_K = float(harp.late(harp.inlet_C)) - room_C
    excess_K = np.sign(inlet_K) * (harp.late(harp.surface_C) - room_C)
    usual_K = float(np.fmax.reduce(median(excess_K[:, : harp.places.size // 4 + 1], axis=1)))
    if not min(usual_K, abs(inlet_K)) > 3 * errors.offset_K:
        return None
    # A dead branch is at the room's temperature, so there the camera shows only its own offset.
    faint_K = max(_FAINT * usual_K, 2.5 * errors.offset_K)
    bright = excess_K > faint_K
    first_K = median(excess_K[:, harp.places < 0.5], axis=1)
    bright_count = bright.sum(axis=1)
    dead = (first_K < faint_K) & (bright_count <= _NEAR_HEADER * harp.places.size)
    h_inlet = harp.h_to_room(np.array(room_C + inlet_K), room_C)

    kept = np.where(bright & ~dead[:, None], 1.0, np.nan)
    sigma = _station_error(harp) / (kept * excess_K)

    def reach(barer: float) -> Array:
        h = harp.h_exposed(room_C + np.sign(inlet_K) * excess_K, room_C, barer)
        return harp.along(harp.exposure * bridged(h / h_inlet))

    far, fallen, conductance = reach(0.0), -np.log(kept * excess_K), harp.bare_tubes * h_inlet
    film, film_error = _film(harp, far, fallen, sigma, conductance + 0 * sigma)

    def slowness(far: Array, more_K: Array | float, film: Array) -> tuple[Array, Array, Line]:
        line = fitted_lines(far, -np.log(kept * (excess_K + more_K)) - film, sigma)
        passing = line.start + nanmean(film * kept, axis=1)
        passing = np.exp(median(passing) - passing)
        return line.slope / passing, (1.5 * far[:, -1] - far[:, -2] / 2) * passing, line

    found, whole, line = slowness(far, 0.0, film)
    others = (
        (far, 0.0, film * (1 + film_error)),
        (reach(_LAW), 0.0, film),
        (far, errors.offset_K, film),
        (far, _tilt_K(harp, excess_K), film),
    )
    shared = np.array([slowness(*other)[0] - found for other in others])
    contact = np.exp(median(line.start) - line.start)
    own = np.hypot(line.slope_error / contact, _FILM * fitted_lines(far, film * kept, sigma).slope)
    drop_K = usual_K * -np.expm1(-np.nan_to_num(found * whole).clip(0))
    stored_K = unsettled_K(harp, drop_K)
    error = np.hypot(own, ratio(stored_K, (usual_K - drop_K / 2) * whole))
    # What is still storing much heat has no decay to speak of.
    storing = stored_K > np.fmax(0.3 * drop_K, _station_error(harp))
    contact_error = np.hypot(line.start_error, errors.emissivity_fraction)
    return Sign(
        "decay",
        np.where(storing, np.nan, found),
        error,
        np.hypot(errors.exposure_fraction, contact_error),
        shared,
        dead,
        np.log(usual_K / faint_K) / (harp.lengths.mean() * 1.2 * _NEAR_HEADER),
        lambda slowness: inlet_K * np.expm1(-slowness * whole),
        (np.where(storing, np.nan, contact), contact_error),
    )


def rise(harp: Harp) -> Sign | None:
    """Under a heater, the fluid rises by the heat so far over ``m c``, and the surface with it."""
    assert harp.power_W is not None
    if not harp.late_rows.size or not harp.late(harp.power_W) > 0:
        return None
    surface_C, errors = harp.late(harp.surface_C), harp.errors
    room_C, inlet_C = float(harp.late(harp.room_C)), float(harp.late(harp.inlet_C))
    power_W_m = float(harp.late(harp.power_W)) / harp.lengths.sum()
    lost_W_m = harp.exposure * harp.h_to_room(surface_C, room_C) * (surface_C - room_C)
    sigma = np.full(surface_C.shape, _station_error(harp))
    # With no flow, a branch heats until it loses all of its power to the room.
    lead_K = median(surface_C - inlet_C, axis=1)
    plain = fitted_lines(harp.places + 0 * sigma, surface_C, sigma)
    dead = (plain.start - inlet_C > 2 * np.fmin.reduce(lead_K) + 3 * errors.offset_K) & (
        plain.slope < 0.3 * lead_K
    )
    dead &= median(lost_W_m, axis=1) > 0.25 * power_W_m
    surface_C = np.where(dead[:, None], np.nan, surface_C)
    heat_W_m = power_W_m - lost_W_m
    so_far_W, whole_W = harp.along(heat_W_m), bridged(heat_W_m).mean(axis=1) * harp.lengths
    film, film_error = _film(harp, so_far_W, surface_C, sigma, heat_W_m)
    fluid_C = surface_C - film
    line = fitted_lines(so_far_W, fluid_C, sigma)
    own = np.hypot(line.slope_error, _FILM * fitted_lines(so_far_W, film, sigma).slope)
    others = (
        (so_far_W, fluid_C - film_error * film),
        (harp.along(heat_W_m - 0.3 * lost_W_m), fluid_C),
        (so_far_W, fluid_C + _tilt_K(harp, surface_C - room_C)),
    )
    stored_K = unsettled_K(harp, np.nan_to_num(line.slope * whole_W))
    storing = stored_K > np.fmax(0.3 * line.slope * whole_W, _station_error(harp))
    exposed = errors.exposure_fraction * nanmean(lost_W_m, axis=1) * harp.lengths
    return Sign(
        "rise",
        np.where(storing, np.nan, line.slope),
        np.hypot(own, ratio(stored_K, whole_W)),
        np.hypot(np.hypot(_ALIKE, errors.emissivity_fraction), np.nan_to_num(exposed / whole_W)),
        np.array([fitted_lines(x, y, sigma).slope - line.slope for x, y in others]),
        dead,
        float(5 / (harp.h_to_room(np.array(inlet_C), room_C) * harp.lengths.mean())),
        lambda slowness: slowness * whole_W,
    )


def _front_rows(harp: Harp) -> Indices | None:
    """From just before the inlet ends first change much, until they turn back or the film ends."""
    seen = np.isfinite(harp.surface_C).mean(axis=(1, 2))
    rows = np.flatnonzero((seen > seen.max() / 2) & np.isfinite(harp.flow))
    near = harp.surface_C[rows, :, : harp.places.size // 4 + 1]
    guide = nanmean(near.reshape(rows.size, -1), axis=1)
    rows, guide = rows[np.isfinite(guide)], guide[np.isfinite(guide)]
    if rows.size < 2 * _FEWEST:
        return None
    guide = running_median(guide, 3)
    away_K = guide - guide[0]
    most_K = np.abs(away_K).max()
    if not most_K > max(_LEAST_STEP_K, _LEAST_STEP_NOISES * row_noise(guide, 2)):
        return None
    half = int(np.argmax(np.abs(away_K) >= most_K / 2))
    away_K *= np.sign(away_K[half])
    peak_K = np.maximum.accumulate(away_K)
    if (back := np.flatnonzero(away_K[half:] < 0.9 * peak_K[half:])).size:
        stop = half + int(back[0])
        stop = int(np.flatnonzero(away_K[:stop] >= 0.99 * peak_K[stop])[-1]) + 1
    else:
        stop = rows.size
    begun = int(np.flatnonzero(away_K[:half] <= 0.1 * most_K)[-1])
    rows = rows[max(begun - 2 * (half - begun) - _FEWEST, 0) : stop]
    return rows if rows.size >= 2 * _FEWEST else None


def front(harp: Harp) -> Sign | None:
    """A front moves at ``m c`` over the heat capacity of a unit length, fluid and wall together.

    That holds for its mean time of arrival, however it spreads. The clock is the volume that has
    passed the meter, so the flow may start or change meanwhile. The slowness is in m3 for a metre.
    """
    if (rows := _front_rows(harp)) is None:
        return None
    if harp.power_W is not None and np.ptp(harp.power_W[rows]) > 0.05 * harp.power_W.max():
        # A heater warms the whole length at once.
        return None
    flow = harp.flow * is_flowing(harp.time_s, harp.flow)
    passed = np.nan_to_num(running_total(harp.time_s, np.nan_to_num(flow)))[rows]
    if not (flow[rows] > 0).any():
        return None
    found = [_arrivals(passed, harp.surface_C[rows, at]) for at in range(len(harp.tubes))]
    step_K, arrival, error, unfinished = np.moveaxis(np.array(found), 1, 0)
    step_K *= np.sign(nanmean(step_K))
    usual_K = float(np.fmax.reduce(median(step_K[:, : harp.places.size // 4 + 1], axis=1)))
    reached = step_K > max(_FAINT * usual_K, _LEAST_STEP_K / 2)
    # An inlet that is itself still changing leaves every station equally unfinished.
    at_inlets = np.nan_to_num(
        np.fmin.reduce(median(np.where(reached, unfinished, np.nan)[:, :3], 1))
    )
    done = reached & (unfinished < _UNFINISHED + at_inlets)
    along = harp.lengths[:, None] * harp.places
    # The wall lags behind its fluid by its heat capacity times the film's resistance.
    tube, timed = harp.tubes[0], np.where(done, arrival, np.nan)
    lag = tube.set_metal_capacity / tube.turn_length * np.median(flow[rows][flow[rows] > 0])
    film, film_error = _film(harp, along, timed, error, lag + 0 * along)
    line, by_film = (fitted_lines(along, y, error) for y in (timed - film, film + 0 * timed))
    fraction = np.hypot(_ALIKE, _FORESHORTENING * (1 - done.mean(axis=1)))
    fraction = np.hypot(fraction, at_inlets / 2 + 0.3 / np.maximum(done.sum(axis=1), 1) ** 1.5)

    seen = np.isfinite(step_K).mean(axis=1) > 0.5
    dead = seen & (median(step_K, axis=1) < _FAINT * usual_K) & (reached.sum(axis=1) <= 2)
    # Where the front has not got far, the heat that has come in is all stored behind it.
    since = passed[-1] - median(np.where(reached, arrival, np.nan)[:, 1])
    filled = np.where(reached, step_K, 0).mean(axis=1) / usual_K
    rough = np.isnan(line.slope) & seen & ~dead & (filled < 0.7)
    slowness = np.where(rough, ratio(since, filled * harp.lengths), line.slope)
    return Sign(
        "front",
        np.where(dead, np.nan, slowness),
        # The stations' errors are alike over some distance, so the scatter understates them.
        np.where(rough, 0.1 * slowness, np.hypot(1.5 * line.slope_error, _FILM * by_film.slope)),
        np.where(rough, _ROUGH, fraction),
        film_error * by_film.slope[None],
        dead,
        float(since / (harp.lengths.mean() * 2 / harp.places.size)),
    )


def _arrivals(passed: Array, surface_C: Array) -> tuple[Array, Array, Array, Array]:
    """Each station's step, the front's mean arrival and its error, and how unfinished it is.

    ``surface_C`` is (row, station). The last is the step's share that another rise time would add.
    """
    surface_C = bridged(surface_C.T).T + 0 * nanmean(surface_C, axis=0)
    change_K = surface_C - surface_C[:2].mean(axis=0)
    # A long, level tail would add only drift and noise.
    mean_K = np.abs(nanmean(change_K[:, -change_K.shape[1] // 4 :], axis=1))
    nearly = passed[np.argmax(mean_K >= 0.9 * mean_K[-1])] - passed[0]
    if mean_K[-1] > _LEAST_STEP_K:
        kept = max(np.searchsorted(passed, passed[0] + 3 * nearly), 2 * _FEWEST)
        passed, change_K = passed[:kept], change_K[:kept]
    tail = max(passed.size // 20, 2)
    step_K, before_K = change_K[-tail:].mean(axis=0), change_K[-2 * tail : -tail].mean(axis=0)
    lacking, since = 1 - ratio(change_K, step_K), passed - passed[0]
    mean = np.trapezoid(lacking, since, axis=0)
    # The width of a normal curve that is as often part of the way up. Noise hardly moves it.
    part = lacking.clip(0, 1)
    width = np.sqrt(np.pi) * np.trapezoid(part * (1 - part), since, axis=0)
    apart = passed[-tail:].mean() - passed[-2 * tail : -tail].mean()
    unfinished = ratio(ratio(step_K - before_K, step_K), apart) * width
    noise_K = max(float(np.nan_to_num(row_noise(change_K[:, change_K.shape[1] // 2], 2))), 0.005)
    spacing = np.median(np.diff(passed))
    # A front that is sharper than the frames are frequent may have come at any time between two.
    between = spacing / np.sqrt(12) * np.exp(-2 * ratio(width, spacing))
    error = np.hypot(ratio(noise_K, step_K) * since[-1] / 2, np.hypot(between, unfinished * width))
    return step_K, passed[0] + mean + unfinished * width, error + 1e-3 * spacing, np.abs(unfinished)
