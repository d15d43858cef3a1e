"""Numbers and units as people read them."""

import math
from numbers import Integral, Real
from typing import Any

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
