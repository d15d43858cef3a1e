"""Numbers, units, headline figures and checks, as the terminal and the page put them."""

import json
import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

MISSING = "–"
_UNITS = {"1": "", "degC": "°C", "percent": "%", "pixel": "px", "L min-1": "L/min"}


def unit_text(units: str) -> str:
    """UDUNITS spelling as it is printed.

    >>> unit_text("kW m-2 K-1"), unit_text("degC")
    ('kW/m² K', '°C')
    """
    if units in _UNITS:
        return _UNITS[units]
    above = [part for part in units.split() if "-" not in part]
    below = [part.replace("-1", "").replace("-", "") for part in units.split() if "-" in part]
    text = " ".join(above) + ("/" + " ".join(below) if below else "")
    return text.replace("2", "²").replace("3", "³")


def number_text(value: float, uncertainty: float = math.nan) -> str:
    """Four significant figures, or as many places as two figures of the uncertainty take.

    >>> number_text(8.07931, 0.1552), number_text(21688.3), number_text(0.024412)
    ('8.08 ± 0.16', '21,688', '0.02441')
    """
    if not math.isfinite(value):
        return MISSING
    if math.isfinite(uncertainty) and uncertainty > 0:
        places = min(6, max(0, 1 - math.floor(math.log10(uncertainty))))
        return f"{value:,.{places}f} ± {uncertainty:,.{places}f}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def cell_text(value: Any) -> str:
    if value is None:
        return MISSING
    if isinstance(value, bool) or type(value).__name__ == "bool":
        return "yes" if value else "no"
    if isinstance(value, Real) and not isinstance(value, Integral):
        return number_text(float(value))
    return str(value)


@dataclass(frozen=True)
class Headline:
    name: str
    text: str


@dataclass(frozen=True)
class CheckLine:
    name: str
    verdict: str
    detail: str


def headlines(results: xr.Dataset) -> list[Headline]:
    names = [n for n in scalar_names(results) if results.variables[n].attrs.get("headline")]
    if results.sizes.get("time") == 1:
        # One reading has no response to measure.
        names = [name for name in names if not name.endswith("_s")]
    # Heat rates, then times, then the rest in the order in which they were found.
    names.sort(key=lambda name: (not name.endswith("_kW"), not name.endswith("_s")))
    return [Headline(figure_name(results, name), figure_text(results, name)) for name in names]


def checks(results: xr.Dataset) -> list[CheckLine]:
    words = {True: "passed", False: "not passed", None: "not checked"}
    return [
        CheckLine(check["name"], words[check["passed"]], check["detail"])
        for check in json.loads(results.attrs["checks"])
    ]


def scalar_names(results: xr.Dataset) -> list[str]:
    return [str(name) for name, v in results.data_vars.variables.items() if v.ndim == 0]


def figure_name(results: xr.Dataset, name: str) -> str:
    words = str(results.variables[name].attrs.get("long_name", name))
    # "t63" and "h" are symbols, and keep their case.
    first = words.split(" ")[0]
    return words[0].upper() + words[1:] if first.isalpha() and len(first) > 1 else words


def figure_text(results: xr.Dataset, name: str) -> str:
    """A figure with its uncertainty and unit."""
    variable = results.variables[name]
    value, units = variable.values.item(), variable.attrs.get("units", "1")
    if isinstance(value, float):
        if not math.isfinite(value):
            return "not measured"
        spread = results.variables.get(variable.attrs.get("ancillary_variables"))
        figures = [value, math.nan if spread is None else float(spread.values)]
        scale, units = legible(figures, units)
        text = number_text(*(scale * figure for figure in figures))
    else:
        text = cell_text(value)
    return f"{text} {unit_text(units)}".rstrip()


def legible(values: ArrayLike, units: str) -> tuple[float, str]:
    """A factor and a unit for showing these values: watts or joules where all are under a kilo.

    >>> legible([-0.0456, 0.011], "kW"), legible([8.08], "kW")
    ((1000.0, 'W'), (1.0, 'kW'))
    """
    largest = np.fmax.reduce(np.abs(values), axis=None, initial=0.0)
    return (1000.0, units[1:]) if units in ("kW", "kJ") and 0 < largest < 1 else (1.0, units)
