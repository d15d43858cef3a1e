"""A finned evaporator's capacity from its air and from its refrigerant (Payne and Domanski 2003).

Properties are CoolProp's. Temperatures are in C, pressures in kPa (absolute) and enthalpies in
kJ/kg. A state that CoolProp cannot reach is NaN, and NaN passes through.
"""

import re
from contextlib import suppress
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

# CoolProp's names for the fields of Phase.
_OUTPUTS = ("T", "H", "D", "C", "V", "L")
# Over the exit pressure. They are closest where most tubes are.
_PRESSURE_RATIOS = 8 ** np.linspace(0, 1, 12) ** 2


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


def is_mixture(fluid: str) -> bool:
    """Whether CoolProp mixes it from its components. R410A and a few more have fits of their own.

    >>> [is_mixture(fluid) for fluid in ("R410A", "R454B.mix", "R32[0.7]&R125[0.3]")]
    [False, True, True]
    """
    return "&" in fluid or fluid.endswith(".mix")


def saturation_C(fluid: str, pressure_kPa: Array, quality: float) -> Array:
    """The bubble point at quality 0 and the dew point at 1. Only in a blend do they differ."""
    return _coolprop("PropsSI", "T", "P", pressure_kPa * 1e3, "Q", quality, fluid) - KELVIN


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


def _enthalpy(fluid: str, key: str, kPa: Array, temperature_C: Array) -> Array:
    return _coolprop("PropsSI", "H", key, kPa * 1e3, "T", temperature_C + KELVIN, fluid) / 1e3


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
    kelvin, pascal = np.add(dry_bulb_C, KELVIN), np.multiply(kPa, 1e3)
    return _coolprop("HAPropsSI", wanted, "T", kelvin, "P", pascal, key, value)


def _coolprop(function: str, *arguments: ArrayLike) -> Array:
    """CoolProp's function at each state in turn, since one that it cannot reach stops it."""
    from CoolProp import CoolProp

    states = np.broadcast(*arguments)
    found = np.full(states.size, np.nan)
    for i, state in enumerate(states):
        if all(isinstance(one, str) or np.isfinite(one) for one in state):
            with suppress(ValueError):
                found[i] = getattr(CoolProp, function)(*(one.item() for one in state))
    return np.where(np.isfinite(found), found, np.nan)


@dataclass(frozen=True)
class Phase:
    """Saturated liquid or vapour. In a blend the two are at different temperatures."""

    temperature_C: Array
    enthalpy: Array
    density: Array
    specific_heat: Array
    viscosity: Array
    conductivity: Array

    @property
    def prandtl(self) -> Array:
        return self.viscosity * self.specific_heat / self.conductivity


class Refrigerant:
    """Good up to ``warmest_C``. Raises ValueError if the fluid does not boil at ``exit_Pa``.

    ``estimated`` says whether a viscosity or a conductivity is from ``_estimates``.
    """

    def __init__(self, fluid: str, exit_Pa: float, warmest_C: float) -> None:
        self.exit_Pa, self.estimated = exit_Pa, False
        rows = []
        for pressure in exit_Pa * _PRESSURE_RATIOS:
            both = np.array([_state(fluid, "P", pressure, "Q", quality) for quality in (0, 1)])
            # Near the critical point a blend's two phases may come out as one.
            if np.isnan(both[:, :4]).any() or both[0, 2] < 1.5 * both[1, 2]:
                break
            rows.append(both)
            if both[0, 0] > warmest_C + KELVIN:
                break
        if not rows:
            raise ValueError(f"{fluid} does not boil at {exit_Pa / 1e3:.0f} kPa")
        table = np.array(rows)
        if is_mixture(fluid):
            # CoolProp's maintainers say not to trust these: R410A's viscosity is up to 3 times out.
            table[..., 4:] = np.nan
        if np.isnan(table).any():
            self.estimated = True
            table[..., 4:] = np.where(np.isnan(table), _estimates(fluid, table), table)[..., 4:]
        table[..., 0] -= KELVIN
        self._log_ratios, self._table = np.log(_PRESSURE_RATIOS[: len(rows)]), table
        self.liquid, self.vapour = (Phase(*phase) for phase in table[0])

        dew_C, dew_J_kg, _, dew_cp = table[0, 1, :4]
        above_K = np.linspace(0, max(warmest_C - dew_C, 1), 12)[1:]
        rises = [_state(fluid, "P|gas", exit_Pa, "T", dew_C + KELVIN + K)[1] for K in above_K]
        rises_J_kg = np.array(rises) - dew_J_kg
        # Straight on at both ends, where only a solver's trials go.
        self._above_K = np.r_[-1e4, 0, above_K, 1e3 * above_K[-1]]
        self._rises = np.r_[-1e4 * dew_cp, 0, rises_J_kg, 1e3 * rises_J_kg[-1]]

    def saturated(self, pressure_Pa: Array) -> tuple[Phase, Phase]:
        """The liquid and the vapour."""
        at = np.log(pressure_Pa / self.exit_Pa)
        liquid, vapour = (
            Phase(*(np.interp(at, self._log_ratios, column) for column in self._table[:, phase].T))
            for phase in (0, 1)
        )
        return liquid, vapour

    def superheat_K(self, above_dew_J_kg: Array) -> Array:
        """Of vapour with this much more enthalpy than at its dew point. Negative if it is wet."""
        return np.interp(above_dew_J_kg, self._rises, self._above_K)

    def above_dew_J_kg(self, superheat_K: Array) -> Array:
        return np.interp(superheat_K, self._above_K, self._rises)

    def state(self, enthalpy: Array, liquid: Phase, vapour: Phase) -> tuple[Array, Array]:
        """Quality, from 0 to 1, and temperature. A blend's glide is linear in its quality."""
        quality = np.clip((enthalpy - liquid.enthalpy) / (vapour.enthalpy - liquid.enthalpy), 0, 1)
        boiling_C = liquid.temperature_C + quality * (vapour.temperature_C - liquid.temperature_C)
        return quality, boiling_C + np.maximum(self.superheat_K(enthalpy - vapour.enthalpy), 0)


def _state(fluid: str, key: str, value: float, other_key: str, other: float) -> Array:
    from CoolProp.CoolProp import PropsSI

    try:
        found = np.ravel(PropsSI(list(_OUTPUTS), key, value, other_key, other, fluid))
    except ValueError:
        return np.full(len(_OUTPUTS), np.nan)
    return np.where(np.isfinite(found), found, np.nan)


def _estimates(fluid: str, table: Array) -> Array:
    """The table with viscosity and conductivity by corresponding states, good to some 20 %."""
    from chemicals import Eucken_modified, Letsou_Stiel, Nicola, Stiel_Thodos
    from CoolProp import CoolProp

    names, fractions = CoolProp.extract_fractions(fluid)
    state = CoolProp.AbstractState("HEOS", "&".join(names))
    keys = ("molar_mass", "T_critical", "p_critical", "acentric")
    names, shares = state.fluid_names(), fractions or state.get_mole_fractions()
    parts = [[CoolProp.PropsSI(key, name) for key in keys] for name in names]
    kg_mol, kelvin, pascal, acentric = np.average(parts, axis=0, weights=shares)
    g_mol, estimated = 1e3 * kg_mol, table.copy()
    for liquid, vapour in estimated:
        constants = liquid[0], g_mol, kelvin, pascal, acentric
        liquid[4:] = Letsou_Stiel(*constants), Nicola(*constants)
        vapour[4] = Stiel_Thodos(vapour[0], kelvin, pascal, g_mol)
        # Eucken's relation is for a dilute gas, whose heat capacity is under a saturated one's.
        dilute = [CoolProp.PropsSI("Cp0molar", "T", vapour[0], "Dmolar", 1e-3, n) for n in names]
        vapour[5] = Eucken_modified(g_mol, np.average(dilute, weights=shares) - 8.314, vapour[4])
    return estimated
