"""A finned evaporator's capacity from its air and from its refrigerant (Payne and Domanski 2003).

Properties are CoolProp's. Temperatures are in C, pressures in kPa (absolute) and enthalpies in
kJ/kg. A state that CoolProp cannot reach is NaN, and NaN passes through.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array

AGREEMENT = 0.05
# A circuit with less superheat than this may be carrying liquid.
FLOODED_K = 3.0
STANDARD_KPA = 101.325

KELVIN = 273.15
_DRY_AIR_KJ_KGK = 1.006
_VAPOUR_KJ_KG = 2501.0
# How fast saturated air's humidity ratio grows near room temperature, by Clausius-Clapeyron.
_HUMIDITY_PER_K = 0.066


def refrigerant_names() -> dict[str, str]:
    """CoolProp's name for each fluid and blend, by every spelling in ``plain_name``'s form."""
    from CoolProp.CoolProp import get_fluid_param_string, get_global_param_string

    blends = get_global_param_string("predefined_mixtures").split(",")
    names = {plain_name(blend[:-4]): blend for blend in blends if blend.endswith(".mix")}
    for fluid in get_global_param_string("FluidsList").split(","):
        aliases = get_fluid_param_string(fluid, "aliases").split(",")
        names |= {plain_name(alias): fluid for alias in [*aliases, fluid] if len(alias) > 2}
    return names


def plain_name(name: str) -> str:
    """
    >>> plain_name("r-410a")
    'R410A'
    """
    return re.sub(r"[\s_-]", "", name).upper().removesuffix(".MIX")


def saturation_C(fluid: str, pressure_kPa: Array, quality: float) -> Array:
    """The bubble point at quality 0 and the dew point at 1. Only in a blend do they differ."""
    from CoolProp.CoolProp import PropsSI

    return _each(lambda p: PropsSI("T", "P", p, "Q", quality, fluid), pressure_kPa * 1e3) - KELVIN


def liquid_enthalpy(fluid: str, pressure_kPa: Array, temperature_C: Array) -> Array:
    """NaN unless it is subcooled or above the critical pressure, because it may be flashing."""
    bubble_C = saturation_C(fluid, pressure_kPa, 0)
    liquid_C = np.where(temperature_C < bubble_C, temperature_C, np.nan)
    dense_C = np.where(np.isnan(bubble_C), temperature_C, np.nan)
    liquid = _enthalpy(fluid, "P|liquid", pressure_kPa, liquid_C)
    return np.where(np.isnan(bubble_C), _enthalpy(fluid, "P", pressure_kPa, dense_C), liquid)


def vapour_enthalpy(fluid: str, pressure_kPa: Array, superheat_K: Array) -> Array:
    """NaN without superheat, because the vapour may then carry any amount of liquid."""
    above_K = np.where(superheat_K > 0, superheat_K, np.nan)
    return _enthalpy(fluid, "P|gas", pressure_kPa, saturation_C(fluid, pressure_kPa, 1) + above_K)


def _enthalpy(fluid: str, pressure_key: str, pressure_kPa: Array, temperature_C: Array) -> Array:
    from CoolProp.CoolProp import PropsSI

    def one(p: float, t: float) -> float:
        return PropsSI("H", pressure_key, p, "T", t, fluid)

    return _each(one, pressure_kPa * 1e3, temperature_C + KELVIN) / 1e3


def humidity_ratio(dry_bulb_C: Array, pressure_kPa: Array, form: str, value: Array) -> Array:
    """kg of water per kg of dry air, from a dew point or wet bulb in C, or from RH in percent."""
    key = {"dew": "D", "wet": "B", "rh": "R"}[form]
    given = value / 100 if form == "rh" else value + KELVIN
    return moist_air("W", dry_bulb_C, pressure_kPa, key, given)


@dataclass(frozen=True)
class Air:
    """The air of each test. Its states are (dry bulb, humidity ratio).

    ``flow`` is of moist air, in kg/s if ``by_mass`` and else in m3/s, and is metered at the outlet.
    """

    kPa: Array
    inlet: tuple[Array, Array]
    outlet: tuple[Array, Array]
    flow: Array
    by_mass: bool

    def dry_kg_s(self, metered: tuple[Array, Array]) -> Array:
        dry_bulb_C, humidity = metered
        if self.by_mass:
            return self.flow / (1 + humidity)
        return self.flow / moist_air("Vda", dry_bulb_C, self.kPa, "W", humidity)

    def capacity(self) -> tuple[Array, Array]:
        """Sensible and latent cooling in kW.

        The air is dried at the inlet's temperature and then cooled, so the two add up to its whole
        fall in enthalpy. The little that the condensate carries off is not taken from that.
        """
        entering, dried, leaving = (
            moist_air("Hda", dry_bulb_C, self.kPa, "W", humidity) / 1e3
            for dry_bulb_C, humidity in (self.inlet, (self.inlet[0], self.outlet[1]), self.outlet)
        )
        dry_kg_s = self.dry_kg_s(self.outlet)
        return dry_kg_s * (dried - leaving), dry_kg_s * (entering - dried)

    def uncertainty(self, sensor_K: float, flow_fraction: float) -> Array:
        """Of the whole capacity in kW, from its flow, two dry bulbs and two dew points."""
        latent = _VAPOUR_KJ_KG * _HUMIDITY_PER_K * np.hypot(self.inlet[1], self.outlet[1])
        per_K = self.dry_kg_s(self.outlet) * np.hypot(np.sqrt(2) * _DRY_AIR_KJ_KGK, latent)
        return np.hypot(sensor_K * per_K, flow_fraction * np.add(*self.capacity()))


def moist_air(
    wanted: str, dry_bulb_C: ArrayLike, kPa: ArrayLike, key: str, value: ArrayLike
) -> Array:
    """A property in SI, from a third that fixes the humidity, both by CoolProp's names."""
    from CoolProp.CoolProp import HAPropsSI

    def one(t: float, p: float, third: float) -> float:
        return HAPropsSI(wanted, "T", t, "P", p, key, third)

    return _each(one, np.add(dry_bulb_C, KELVIN), np.multiply(kPa, 1e3), value)


def _each(function: Callable[..., float], *arguments: ArrayLike) -> Array:
    def or_nan(state: Array) -> float:
        try:
            return function(*state.tolist()) if np.isfinite(state).all() else np.nan
        except ValueError:
            return np.nan

    found = np.array([or_nan(state) for state in np.column_stack(arguments)], dtype=float)
    return np.where(np.isfinite(found), found, np.nan)
