"""What a tube is made of: `exchanger.material`."""

from math import log
from typing import Annotated, Any

from pydantic import Field, model_validator

from irpipe.errors import suggestion
from irpipe.settings.base import Section

_KEYS = ("density_kg_m3", "specific_heat_J_kgK", "conductivity_W_mK")
# Near 300 K. Metals and glass: Incropera and DeWitt, tables A.1 and A.3, with the density of
# copper tube (C12200). Plastics: EN ISO 10456, table 3.
MATERIALS = {
    "copper": (8940.0, 385.0, 401.0),
    "aluminium": (2702.0, 903.0, 237.0),
    "brass": (8530.0, 380.0, 110.0),
    "steel": (7854.0, 434.0, 60.5),
    "stainless steel": (7900.0, 477.0, 14.9),
    "titanium": (4500.0, 522.0, 21.9),
    "nickel": (8900.0, 444.0, 90.7),
    "glass": (2225.0, 835.0, 1.4),
    "pvc": (1390.0, 900.0, 0.17),
    "polyethylene": (980.0, 1800.0, 0.5),
    "polypropylene": (910.0, 1800.0, 0.22),
    "ptfe": (2200.0, 1000.0, 0.25),
    "nylon": (1150.0, 1600.0, 0.25),
    "silicone": (1200.0, 1000.0, 0.35),
}
_SPELLINGS = {
    "aluminum": "aluminium",
    "carbon steel": "steel",
    "mild steel": "steel",
    "stainless": "stainless steel",
    "hdpe": "polyethylene",
}

SpecificHeat = Annotated[float, Field(ge=50, le=5000)]
Conductivity = Annotated[float, Field(ge=0.1, le=2500)]


class Material(Section):
    """The tube's wall: a name, or a mapping of its properties."""

    name: str | None = None
    """copper, aluminium, brass, steel, stainless steel, titanium, nickel, glass, pvc,
    polyethylene, polypropylene, ptfe, nylon or silicone. It supplies what is not given."""
    density_kg_m3: Annotated[float, Field(ge=100, le=25_000)]
    """Its density."""
    specific_heat_J_kgK: SpecificHeat
    """Its specific heat. `specific_heat_kJ_kgK` is accepted too."""
    conductivity_W_mK: Conductivity
    """Its thermal conductivity."""

    @model_validator(mode="wrap")
    @classmethod
    def _from_name(cls, given: Any, validate: Any) -> Any:
        if isinstance(given, cls):
            return given
        if not isinstance(given, str | dict):
            raise ValueError("give a name, such as copper, or a mapping of properties.")
        given = {"name": given} if isinstance(given, str) else dict(given)
        if isinstance(given.get("specific_heat_kJ_kgK"), int | float):
            given.setdefault("specific_heat_J_kgK", 1000 * given.pop("specific_heat_kJ_kgK"))
        if given.get("name") is None:
            return validate(given)
        name = " ".join(str(given["name"]).lower().replace("_", " ").replace("-", " ").split())
        name = _SPELLINGS.get(name, name)
        if name not in MATERIALS:
            raise ValueError(
                f"unknown material {given['name']!r}. {suggestion(name, MATERIALS)} "
                f"Or give {', '.join(_KEYS)}."
            )
        changes = {key: value for key, value in given.items() if value is not None}
        return validate({**dict(zip(_KEYS, MATERIALS[name], strict=True)), **changes, "name": name})


def likeliest_material(specific_heat: float | None, conductivity: float | None) -> Material:
    """The named material nearest to whichever of these are known. With neither, copper.

    >>> likeliest_material(900, 205).name, likeliest_material(None, None).name
    ('aluminium', 'copper')
    """

    def distance(name: str) -> float:
        # Alloying changes a metal's conductivity severalfold, and its specific heat hardly at all.
        pairs = zip((specific_heat, conductivity), MATERIALS[name][1:], (5, 1), strict=True)
        return sum(weight * abs(log(given / usual)) for given, usual, weight in pairs if given)

    return Material.model_validate(min(MATERIALS, key=distance))
