"""A fluid whose pressure is known, so that it may be a gas, or may boil or condense.

While it boils, its temperature says nothing of its heat, so its state is its enthalpy. Properties
are CoolProp's. Pressures are absolute and in bar, enthalpies in J/kg, and temperatures in C. The
pressure may change from row to row, but is the same all along the tube.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from irpipe._common.arrays import Array, Indices, Mask, runs_of
from irpipe.thermal.exchange import ratio
from irpipe.thermal.fluids import HOTTEST_C, Fluid

_KELVIN = 273.15
# The points of an isobar on each side of saturation, and the ratio of neighbouring isobars.
# Between them, an enthalpy is within 0.05 % of the latent heat, short of the critical point.
_POINTS, _PRESSURE_RATIO = 120, 1.02
_BUBBLE, _DEW = _POINTS - 1, _POINTS
_COLUMNS = ("temperature", "enthalpy", "density", "specific_heat", "viscosity", "conductivity")
# In 95 % limits. A boiling fluid that is taken for a liquid loses its whole latent heat, so this
# must happen far less often than one time in twenty.
_NEAR_SATURATION = 1.5
# A stated quality is believed this far from saturation, since the pressure falls along a tube.
_PRESSURE_DROP_K = 3.0
_OF_A_SET = 0.1


class End(NamedTuple):
    """What is known of the fluid at the inlet or the outlet, by row."""

    # NaN where it is not fixed.
    enthalpy: Array
    # Rows that read as saturated and have no quality, and rows whose quality denies the reading.
    is_open: Mask
    is_contradicted: Mask


@dataclass(frozen=True, eq=False)
class Phases:
    """A pure fluid or a refrigerant blend, at each row's pressure. Values are (row) or (row, set).

    ``name`` is CoolProp's. A quality is the vapour's share of the mass, and is NaN where it was
    not stated. ``sensor_K`` and ``pressure_fraction`` are the instruments' 95 % limits.

    >>> steam = Phases("Water", np.array([1.01325]), np.array([np.nan]), np.array([np.nan]))
    >>> round(float(steam.dew_C[0]), 1), round(float(steam.latent_heat[0]), -3)
    (100.0, 2256000.0)
    """

    name: str
    pressure_bar: Array
    inlet_quality: Array
    outlet_quality: Array
    sensor_K: float = 0.0
    pressure_fraction: float = 0.0

    @cached_property
    def bubble_C(self) -> Array:
        """Where it starts to boil. NaN above its critical pressure or below its triple point's."""
        return self._saturated("temperature", _BUBBLE)

    @cached_property
    def dew_C(self) -> Array:
        """Where it starts to condense. Only a blend's differs from ``bubble_C``."""
        return self._saturated("temperature", _DEW)

    @cached_property
    def latent_heat(self) -> Array:
        return self._saturated("enthalpy", _DEW) - self._saturated("enthalpy", _BUBBLE)

    @cached_property
    def margin_K(self) -> Array:
        """How near to saturation a reading must be for the instruments not to tell them apart."""
        # The slope of the saturation curve, by Clapeyron's equation.
        expansion = 1 / self._saturated("density", _DEW) - 1 / self._saturated("density", _BUBBLE)
        per_bar = (self.dew_C + _KELVIN) * expansion * 1e5 / self.latent_heat
        by_pressure_K = per_bar * self.pressure_bar * self.pressure_fraction
        return _NEAR_SATURATION * np.hypot(self.sensor_K, by_pressure_K)

    def enthalpy(self, temperature_C: Array) -> Array:
        return self._looked_up("enthalpy", "temperature", temperature_C)

    def temperature(self, enthalpy: Array) -> Array:
        return self._looked_up("temperature", "enthalpy", enthalpy)

    def density(self, enthalpy: Array) -> Array:
        """kg/m3. That of a mixture is for phases that move at one speed."""
        return 1 / self._looked_up("volume", "enthalpy", enthalpy)

    def quality(self, enthalpy: Array) -> Array:
        """(h - h_liquid) / latent heat: under 0 when subcooled, and over 1 when superheated."""
        return ((enthalpy.T - self._saturated("enthalpy", _BUBBLE)) / self.latent_heat).T

    def at_quality(self, quality: Array | float) -> Array:
        """The enthalpy at each row."""
        return self._saturated("enthalpy", _BUBBLE) + quality * self.latent_heat

    def quality_error(self, limit: float) -> Array:
        """What this limit on each stated quality does to the rise in enthalpy, at each row."""
        stated = np.array([self.inlet_quality, self.outlet_quality])
        mixed = ((stated > 0) & (stated < 1)).sum(axis=0)
        return np.nan_to_num(limit * self.latent_heat * np.sqrt(mixed))

    def end(self, reading_C: Array, quality: Array) -> End:
        """The state at a sensor. A quality of 0 or 1 allows for subcooling or superheat too."""
        under_K, over_K = self.bubble_C - reading_C, reading_C - self.dew_C
        away_K = np.maximum(under_K, over_K)
        is_liquid, is_vapour = under_K > self.margin_K, over_K > self.margin_K
        is_stated = np.isfinite(quality + away_K)
        is_stated &= ~((quality == 0) & is_liquid) & ~((quality == 1) & is_vapour)
        is_open = ~is_stated & (away_K <= self.margin_K)
        is_contradicted = is_stated & (away_K > self.margin_K + _PRESSURE_DROP_K)
        enthalpy = np.where(is_stated, self.at_quality(quality), self.enthalpy(reading_C))
        return End(np.where(is_open | is_contradicted, np.nan, enthalpy), is_open, is_contradicted)

    def _saturated(self, name: str, point: int) -> Array:
        values = self._between(name, np.full((self.pressure_bar.size, 1), point))[:, 0]
        which, _, _ = self._isobars
        boils = np.array([_isobar(self.name, step)["boils"] for step in self._steps], bool)
        return np.where(boils[which] & boils[which + 1], values, np.nan)

    @cached_property
    def _place(self) -> Array:
        """Each row's pressure, counted in isobars from 1 bar."""
        return np.log(self.pressure_bar) / np.log(_PRESSURE_RATIO)

    @cached_property
    def _steps(self) -> list[int]:
        below = np.floor(np.nan_to_num(self._place, nan=float(np.nanmin(self._place)))).astype(int)
        return np.union1d(below, below + 1).tolist()

    @cached_property
    def _isobars(self) -> tuple[Indices, Array, dict[str, Array]]:
        """The isobar under each row's pressure, how far it is to the next, and their tables."""
        below = np.floor(np.nan_to_num(self._place, nan=self._steps[0]))
        tables = [_isobar(self.name, step) for step in self._steps]
        stacked = {name: np.array([table[name] for table in tables]) for name in _COLUMNS}
        stacked["volume"] = 1 / stacked["density"]
        return np.searchsorted(self._steps, below), self._place - below, stacked

    def _between(self, name: str, points: Indices) -> Array:
        """A property at these (row, any) points of each row's own isobar."""
        which, share, tables = self._isobars
        lower, upper = (tables[name][which[:, None] + step, points] for step in (0, 1))
        return lower + share[:, None] * (upper - lower)

    def _looked_up(self, wanted: str, given: str, values: Array) -> Array:
        """By bisection of all the rows at once, since each has its own isobar."""
        at = values.reshape(len(values), -1)
        low, high = np.zeros(at.shape, int), np.full(at.shape, 2 * _POINTS - 1)
        while (high - low > 1).any():
            middle = (low + high) // 2
            is_below = (self._between(given, middle) <= at) | (middle == low)
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        start = self._between(given, low)
        share = ratio(at - start, self._between(given, high) - start)
        share[(share < 0) | (share > 1)] = np.nan
        start = self._between(wanted, low)
        return (start + share * (self._between(wanted, high) - start)).reshape(values.shape)


def fluid_at(liquid: Fluid, pressure_bar: float) -> Fluid:
    """A named fluid at one pressure, in all its phases. For its properties, and not for its heat.

    Its viscosity and conductivity are NaN while it boils, as is all that follows from them.
    """
    unstated = np.array([np.nan])
    phases = Phases(str(liquid.pure_name), np.array([pressure_bar]), unstated, unstated)
    points = np.arange(2 * _POINTS)[None]
    table_C = phases._between("temperature", points)[0]
    # A boiling fluid's temperature moves with the pressure, so the points beside it are left out.
    near = np.abs(np.clip(table_C, phases.bubble_C, phases.dew_C) - table_C) < 0.01

    def tabulate(name: str) -> Array:
        column = phases._between(name, points)[0]
        return np.where(near, np.nan, column) if name in _COLUMNS[-2:] else column

    return Fluid(liquid.name, table_C, tabulate, liquid.pure_name)


@lru_cache(maxsize=1024)
def _isobar(name: str, step: int) -> dict[str, Array]:
    """Each of ``_COLUMNS`` from the coldest liquid to saturation, and on to the hottest gas.

    Where the fluid cannot boil, the two halves meet at its critical or its lowest temperature.
    """
    from CoolProp import CoolProp as coolprop

    state, pressure = coolprop.AbstractState("HEOS", name), 1e5 * _PRESSURE_RATIO**step
    table = np.full((2 * _POINTS, len(_COLUMNS)), np.nan)

    def fill(point: int, inputs: Any, second: float) -> None:
        try:
            state.update(inputs, pressure, second)
            getters = (state.T, state.hmass, state.rhomass, state.cpmass)
            for column, getter in enumerate((*getters, state.viscosity, state.conductivity)):
                table[point, column] = getter()
        except ValueError:
            # A state that is solid or past the equation's range, or a property that it lacks.
            return

    lowest, highest = state.Tmin() + 0.01, min(1.5 * state.Tmax(), HOTTEST_C + _KELVIN)
    is_thin = pressure <= 1.001 * state.trivial_keyed_output(coolprop.iP_triple)
    if not is_thin and pressure < state.p_critical():
        fill(_BUBBLE, coolprop.PQ_INPUTS, 0.0)
        fill(_DEW, coolprop.PQ_INPUTS, 1.0)
    boils = bool(table[_DEW, 1] > table[_BUBBLE, 1] and table[_BUBBLE, 0] > lowest)
    meeting = lowest + 1 if is_thin else state.T_critical()
    bubble, dew = table[[_BUBBLE, _DEW], 0] if boils else (meeting, meeting)
    # Closest beside saturation, where the properties change fastest.
    away = np.linspace(0, 1, _POINTS) ** 2.5
    kelvin = np.append(bubble + (lowest - bubble) * away[::-1], dew + (highest - dew) * away)
    for point in range(2 * _POINTS):
        if boils:
            state.specify_phase(coolprop.iphase_liquid if point < _DEW else coolprop.iphase_gas)
        if not boils or point not in (_BUBBLE, _DEW):
            fill(point, coolprop.PT_INPUTS, kelvin[point])
    for column in table.T:
        if (known := np.isfinite(column)).any():
            column[~known] = np.interp(kelvin[~known], kelvin[known], column[known])
    table[:, 0] = kelvin - _KELVIN
    return dict(zip(_COLUMNS, table.T, strict=True)) | {"boils": np.array(boils)}


def mixed_sets(entering: Array, leaving: Array) -> tuple[Mask, Mask]:
    """Whether some of each set is two-phase, and whether all of it is, from unclipped qualities.

    A quality is unknown where both sensors are at saturation, so it then counts as two-phase.
    """
    lower, upper = np.minimum(entering, leaving), np.maximum(entering, leaving)
    return ~((upper <= 0) | (lower >= 1)), ~((lower <= 0) | (upper >= 1))


def two_phase_ends(quality: Array, limit: Array) -> tuple[tuple[float, float], ...]:
    """Where the fluid begins and ceases to be two-phase, in sets from the inlet, with limits.

    ``quality`` is unclipped, at the inlet and after each set. In the set where it crosses 0 or 1,
    it is carried on at the slope of the two-phase set beside it, because the heat may change
    sharply at that place. An end of the tube is given where the stretch reaches it.

    >>> two_phase_ends(np.array([0.625, 0.375, 0.125, -0.05]), np.zeros(4))
    ((0.0, 0.0), (2.5, 0.1))
    """
    lower, upper = np.sort([quality[:-1], quality[1:]], axis=0)
    if not (runs := runs_of((upper > 0) & (lower < 1))).size:
        return ((np.nan, np.nan),) * 2
    first, stop, is_inside = runs[0, 0], runs[-1, 1], (quality >= 0) & (quality <= 1)

    def crossing(outer: int, inward: int) -> tuple[float, float]:
        if is_inside[outer]:
            return float(outer), 0.0
        inner, further = outer + inward, outer + 2 * inward
        slope = quality[outer] - quality[inner]
        if 0 <= further < quality.size and is_inside[inner] and is_inside[further]:
            slope = quality[inner] - quality[further]
        share = np.clip(ratio(np.clip(quality[outer], 0, 1) - quality[inner], slope), 0, 1)
        spread = ratio(limit[inner] + share * (limit[outer] - limit[inner]), abs(slope))
        # How the heat varies within the set is not known.
        return float(inner - inward * share), float(np.hypot(spread, _OF_A_SET))

    return crossing(first, 1), crossing(stop, -1)
