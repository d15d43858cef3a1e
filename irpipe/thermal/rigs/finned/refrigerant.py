"""A refrigerant's properties from an evaporator's exit pressure up, tabulated from CoolProp."""

from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal.rigs.evaporator import KELVIN

# CoolProp's names for the fields of Phase.
_OUTPUTS = ("T", "H", "D", "C", "V", "L")
# Over the exit pressure. They are closest where most tubes are.
_PRESSURE_RATIOS = 8 ** np.linspace(0, 1, 12) ** 2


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

    ``estimated`` says whether CoolProp lacked a viscosity or a conductivity.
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
    from chemicals import Eucken, Letsou_Stiel, Nicola, Stiel_Thodos
    from CoolProp import CoolProp

    names, fractions = CoolProp.extract_fractions(fluid)
    state = CoolProp.AbstractState("HEOS", "&".join(names))
    keys = ("molar_mass", "T_critical", "p_critical", "acentric")
    parts = [[CoolProp.PropsSI(key, name) for key in keys] for name in state.fluid_names()]
    kg_mol, kelvin, pascal, acentric = np.average(
        parts, axis=0, weights=fractions or state.get_mole_fractions()
    )
    g_mol, estimated = 1e3 * kg_mol, table.copy()
    for liquid, vapour in estimated:
        constants = liquid[0], g_mol, kelvin, pascal, acentric
        liquid[4:] = Letsou_Stiel(*constants), Nicola(*constants)
        vapour[4] = Stiel_Thodos(vapour[0], kelvin, pascal, g_mol)
        vapour[5] = Eucken(g_mol, vapour[3] * kg_mol - 8.314, vapour[4])
    return estimated
