"""Properties of liquid water, from the IAPWS formulations.

Every function takes degrees C, as a number or an array, and gives NaN outside 0 to 100 C.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array

LIQUID_C = (0.0, 100.0)
# Just high enough to keep water liquid at 100 C. Mains pressure changes nothing by over 0.05 %.
_PRESSURE_PA = 102_000.0


def density(temperature_C: ArrayLike) -> Array:
    """kg/m3.

    >>> round(float(density(20)), 1)
    998.2
    """
    return _interpolated("density", temperature_C)


def specific_heat(temperature_C: ArrayLike) -> Array:
    """At constant pressure, J/kg K."""
    return _interpolated("specific_heat", temperature_C)


def heat_capacity(temperature_C: ArrayLike) -> Array:
    """Density times specific heat, J/m3 K."""
    return _interpolated("heat_capacity", temperature_C)


def heat_content(temperature_C: ArrayLike) -> Array:
    """The heat that takes a cubic metre from 0 C to this temperature, J/m3.

    Differences of it add up exactly along a coil and over time, which rho c dT does not.
    """
    return _interpolated("heat_content", temperature_C)


def viscosity(temperature_C: ArrayLike) -> Array:
    """Dynamic viscosity, Pa s."""
    return _interpolated("viscosity", temperature_C)


def conductivity(temperature_C: ArrayLike) -> Array:
    """W/m K."""
    return _interpolated("conductivity", temperature_C)


def prandtl(temperature_C: ArrayLike) -> Array:
    """Viscosity times specific heat over conductivity."""
    return _interpolated("prandtl", temperature_C)


def _interpolated(name: str, temperature_C: ArrayLike) -> Array:
    table = _table()
    given = np.asarray(temperature_C, dtype=float)
    return np.interp(given, table["temperature"], table[name], left=np.nan, right=np.nan)


@cache
def _table() -> dict[str, Array]:
    from chemicals import iapws95_properties, k_IAPWS, mu_IAPWS

    # At 1 K steps the worst interpolation error is 0.03 %, in the viscosity near freezing.
    temperature = np.linspace(*LIQUID_C, 101)
    rows = []
    for kelvin in (temperature + 273.15).tolist():
        state = iapws95_properties(kelvin, _PRESSURE_PA)
        rows.append((state[0], state[5], mu_IAPWS(kelvin, state[0]), k_IAPWS(kelvin, state[0])))
    rho, c, mu, k = np.array(rows).T.copy()
    capacity = rho * c
    return {
        "temperature": temperature,
        "density": rho,
        "specific_heat": c,
        "heat_capacity": capacity,
        "heat_content": np.append(0.0, np.cumsum(capacity[1:] + capacity[:-1]) / 2),
        "viscosity": mu,
        "conductivity": k,
        "prandtl": mu * c / k,
    }
