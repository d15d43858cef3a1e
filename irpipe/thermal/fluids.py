"""The properties of the liquid in a tube: water by IAPWS, and others from CoolProp."""

import re
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.metadata import version
from importlib.util import find_spec, module_from_spec
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array

_KELVIN = 273.15
# No gas is tabulated above this.
HOTTEST_C = 800.0
# Just high enough to keep water liquid at 100 C. Mains pressure changes nothing by over 0.05 %.
_PRESSURE_PA = 102_000.0
# Nearer its critical point than this, a liquid's properties depend on the pressure.
_OF_CRITICAL = 0.95
_COOLPROP_KEYS = {"density": "D", "specific_heat": "C", "viscosity": "V", "conductivity": "L"}
_PLAIN_NAMES = {"ETHYLENEGLYCOL": "MEG", "PROPYLENEGLYCOL": "MPG", "SEAWATER": "MITSW"}
_SOLUTION = re.compile(r"(?P<name>.+?)(?:-?(?P<percent>\d+\.?\d*)%|\[(?P<share>\d*\.?\d+)\])")


@dataclass(frozen=True, eq=False)
class Fluid:
    """A liquid. Each method takes degrees C and gives SI units, or NaN outside ``liquid_C``.

    ``tabulate`` gives "density", "specific_heat", "viscosity" or "conductivity" at each
    temperature of ``table_C``. It is called when a property is first needed.

    >>> round(float(WATER.density(20)), 1), round(float(WATER.density(150)))
    (998.2, 917)
    """

    name: str
    table_C: Array = field(repr=False)
    tabulate: Callable[[str], Array] = field(repr=False)
    # CoolProp's name, if it has an equation of state, so that a pressure gives its other phases.
    pure_name: str | None = None
    _columns: dict[str, Array] = field(default_factory=dict, init=False, repr=False)

    @property
    def liquid_C(self) -> tuple[float, float]:
        """The lowest and highest temperatures at which its properties are known."""
        return float(self.table_C[0]), float(self.table_C[-1])

    @property
    def liquid_range(self) -> str:
        """``liquid_C`` in words."""
        return "{:.0f} to {:.0f} C".format(*self.liquid_C)

    def density(self, temperature_C: ArrayLike) -> Array:
        """kg/m3."""
        return self._at(temperature_C, self.column("density"))

    def specific_heat(self, temperature_C: ArrayLike) -> Array:
        """At constant pressure, J/kg K."""
        return self._at(temperature_C, self.column("specific_heat"))

    def viscosity(self, temperature_C: ArrayLike) -> Array:
        """Dynamic viscosity, Pa s."""
        return self._at(temperature_C, self.column("viscosity"))

    def conductivity(self, temperature_C: ArrayLike) -> Array:
        """W/m K."""
        return self._at(temperature_C, self.column("conductivity"))

    def heat_capacity(self, temperature_C: ArrayLike) -> Array:
        """Density times specific heat, J/m3 K."""
        return self._at(temperature_C, self.column("density") * self.column("specific_heat"))

    def prandtl(self, temperature_C: ArrayLike) -> Array:
        """Viscosity times specific heat over conductivity."""
        viscosity, conductivity = self.column("viscosity"), self.column("conductivity")
        return self._at(temperature_C, viscosity * self.column("specific_heat") / conductivity)

    def enthalpy(self, temperature_C: ArrayLike) -> Array:
        """J/kg, from the lowest temperature of ``liquid_C``."""
        return self._at(temperature_C, self._integral(self.column("specific_heat")))

    def temperature(self, enthalpy: ArrayLike) -> Array:
        """The inverse of ``enthalpy``, in C."""
        given = np.asarray(enthalpy, dtype=float)
        return np.interp(given, self.enthalpy(self.table_C), self.table_C, np.nan, np.nan)

    def heat_content(self, temperature_C: ArrayLike) -> Array:
        """The heat that a cubic metre of tube, kept full, has taken up since the lowest, J/m3."""
        return self._at(temperature_C, self._integral(self.heat_capacity(self.table_C)))

    def heat_rate(self, flow: ArrayLike, inlet_C: ArrayLike, outlet_C: ArrayLike) -> Array:
        """The heat into a stream, W, whose ``flow`` in m3/s is measured at its inlet.

        >>> round(float(WATER.heat_rate(0.2 / WATER.density(65), 65, 85)), -1)
        16770.0
        """
        rise = self.enthalpy(outlet_C) - self.enthalpy(inlet_C)
        return np.asarray(flow, dtype=float) * self.density(inlet_C) * rise

    def where_liquid(self, temperature_C: ArrayLike) -> Array:
        """The temperatures, with NaN for those outside ``liquid_C``."""
        given, (low, high) = np.asarray(temperature_C, dtype=float), self.liquid_C
        return np.where((given >= low) & (given <= high), given, np.nan)

    def column(self, name: str) -> Array:
        """One of the four properties at each temperature of ``table_C``."""
        if name not in self._columns:
            self._columns[name] = self.tabulate(name)
        return self._columns[name]

    def _integral(self, column: Array) -> Array:
        return np.append(0.0, np.cumsum((column[1:] + column[:-1]) / 2 * np.diff(self.table_C)))

    def _at(self, temperature_C: ArrayLike, column: Array) -> Array:
        given = np.asarray(temperature_C, dtype=float)
        return np.interp(given, self.table_C, column, left=np.nan, right=np.nan)


# At these steps the worst interpolation error is 0.03 %, in the viscosity near freezing.
_WATER_C = np.append(np.arange(0.0, 100.0), np.arange(100.0, 251.0, 2.5))


@cache
def _water_table() -> dict[str, Array]:
    from chemicals import iapws95_properties, iapws95_Psat, k_IAPWS, mu_IAPWS

    rows = []
    for kelvin in (_WATER_C + _KELVIN).tolist():
        state = iapws95_properties(kelvin, max(_PRESSURE_PA, 1.005 * iapws95_Psat(kelvin)))
        rows.append((state[0], state[5], mu_IAPWS(kelvin, state[0]), k_IAPWS(kelvin, state[0])))
    return dict(zip(_COOLPROP_KEYS, np.array(rows).T.copy(), strict=True))


def _water_column(name: str) -> Array:
    return _water_table()[name]


# Over 100 C, it is under just enough pressure not to boil.
WATER = Fluid("water", _WATER_C, _water_column, "Water")


@cache
def named_fluid(name: str) -> Fluid:
    """Water, or a liquid of CoolProp's: pure (``ethanol``), an oil (``T66``) or a solution.

    A solution is written ``MEG-30%``, ``INCOMP::MEG[0.3]`` or ``ethylene glycol 30%``. Raises
    KeyError, holding the known names, or ValueError. A property that CoolProp lacks is NaN.
    """
    plain = re.sub(r"\s", "", name).upper()
    if plain in ("WATER", "H2O"):
        return WATER
    if plain == "STEAM":
        return replace(WATER, name=name)
    known = _coolprop_name(plain)
    PropsSI = _coolprop().PropsSI
    low, high = (PropsSI(limit, "", 0, "", 0, known) for limit in ("Tmin", "Tmax"))
    if not known.startswith("INCOMP::"):
        high = _OF_CRITICAL * PropsSI("Tcrit", known)
    kelvin = np.linspace(low, high, 401)
    # A solution freezes somewhere above the lowest temperature of its fit.
    kelvin = kelvin[np.isfinite(_coolprop_column(known, kelvin, "density"))]
    if kelvin.size < 2:
        raise ValueError(f"CoolProp has no liquid {name!r}. Check its concentration.")
    pure_name = None if known.startswith("INCOMP::") else known
    return Fluid(name, kelvin - _KELVIN, partial(_coolprop_column, known, kelvin), pure_name)


def boiling_point(fluid: Fluid, pressure_bar: float) -> float:
    """Where a pure fluid starts to boil, in C.

    It is the lowest of ``liquid_C`` if the pressure is too low for any liquid, and the highest if
    it does not boil in that range.
    """
    from CoolProp.CoolProp import PropsSI

    kelvin = (fluid.table_C + _KELVIN).tolist()
    bubble_Pa = np.asarray(PropsSI("P", "T", kelvin, "Q", 0, str(fluid.pure_name)))
    known = np.isfinite(bubble_Pa)
    return float(np.interp(1e5 * pressure_bar, bubble_Pa[known], fluid.table_C[known]))


@cache
def _coolprop() -> Any:
    """CoolProp's compiled module.

    Its package takes two seconds to import, since it lists every pure fluid, and a glycol needs
    none of them. From version 8 the module can be loaded by itself, and the package then adopts it.
    """
    name, package = "CoolProp.CoolProp", find_spec("CoolProp")
    if package and name not in sys.modules and int(version("CoolProp").partition(".")[0]) >= 8:
        spec = PathFinder.find_spec(name, package.submodule_search_locations)
        if spec and spec.loader:
            # If it cannot stand alone on some system, the usual import below serves.
            with suppress(ImportError):
                module = module_from_spec(spec)
                spec.loader.exec_module(module)
                sys.modules[name] = module
    return sys.modules.get(name) or import_module(name)


def _coolprop_name(plain: str) -> str:
    def listed(key: str) -> dict[str, str]:
        return {name.upper(): name for name in _coolprop().get_global_param_string(key).split(",")}

    oils, solutions = listed("incompressible_list_pure"), listed("incompressible_list_solution")
    bare = plain.removeprefix("INCOMP::").removeprefix("HEOS::")
    parts = _SOLUTION.fullmatch(bare)
    solute = parts["name"] if parts else bare
    if solute := solutions.get(_PLAIN_NAMES.get(solute, solute), ""):
        if not parts:
            raise ValueError(f"give the solution's concentration, as in {solute}-30%.")
        return f"INCOMP::{solute}[{float(parts['share'] or float(parts['percent']) / 100)}]"
    pure = listed("FluidsList")
    if not plain.startswith("INCOMP::"):
        for fluid in pure.values():
            aliases = [fluid, *_coolprop().get_fluid_param_string(fluid, "aliases").split(",")]
            # An alias may itself hold commas, which leaves fragments such as "1".
            if bare.replace("-", "") in (a.upper().replace("-", "") for a in aliases if a[2:]):
                return fluid
    if bare in oils:
        return f"INCOMP::{oils[bare]}"
    raise KeyError([*pure.values(), *oils.values(), *(f"{s}-30%" for s in solutions.values())])


def _coolprop_column(known: str, kelvin: Array, name: str) -> Array:
    PropsSI = _coolprop().PropsSI
    # An incompressible liquid's pressure only has to keep it from boiling.
    state = ("P", 2e6) if known.startswith("INCOMP::") else ("Q", 0.0)
    try:
        column = np.asarray(PropsSI(_COOLPROP_KEYS[name], "T", kelvin.tolist(), *state, known))
    except ValueError:
        return np.full(kelvin.size, np.nan)
    return np.where(np.isfinite(column) & (column > 0), column, np.nan)
