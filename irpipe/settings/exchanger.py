"""The `exchanger` and `fluid` sections: a coil or any other tube, its wall and its liquid."""

from math import hypot, inf, log, pi
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from irpipe._common.limits import MAX_SETS
from irpipe.errors import suggestion
from irpipe.settings.base import Positive, Section


class Fluid(Section):
    """The fluid in the tube, warm or cold: a name, or a mapping of its properties."""

    name: Annotated[str, Field(min_length=1, max_length=100)] | None = None
    """`water` (the default, from 0 to 250 C), or a liquid of CoolProp's, such as `ethanol`, `T66`
    or `MEG-30%`. The percentage of a glycol, `MEG` or `MPG`, is by mass. The name supplies each
    property that is not given. A gas or a refrigerant, such as `air`, `steam` or `R134a`, needs
    `pressure_bar` in the log."""
    # The limits catch a value in another unit: g/cm3, J/kg K, mW/m K.
    density_kg_m3: Annotated[float, Field(ge=50, le=20_000)] | None = None
    """Its density, taken as constant."""
    specific_heat_kJ_kgK: Annotated[float, Field(ge=0.1, le=10)] | None = None
    """Its specific heat, taken as constant."""
    viscosity_Pa_s: Annotated[float, Field(ge=1e-6, le=100)] | None = None
    """Its dynamic viscosity, taken as constant. Water's is 0.001."""
    conductivity_W_mK: Annotated[float, Field(ge=0.01, le=100)] | None = None
    """Its thermal conductivity, taken as constant."""

    @model_validator(mode="wrap")
    @classmethod
    def _from_name(cls, given: Any, validate: Any) -> Any:
        if not isinstance(given, str | dict | cls):
            raise ValueError("give a name, such as water, or a mapping of properties.")
        return validate({"name": given} if isinstance(given, str) else given)


_PROPERTIES = ("density_kg_m3", "specific_heat_J_kgK", "conductivity_W_mK")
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
                f"Or give {', '.join(_PROPERTIES)}."
            )
        changes = {key: value for key, value in given.items() if value is not None}
        return validate(
            {**dict(zip(_PROPERTIES, MATERIALS[name], strict=True)), **changes, "name": name}
        )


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


Millimetres = Annotated[float, Field(ge=0.05, le=100_000)]
_Areas = Annotated[
    Annotated[Positive, Tag("<one>")] | Annotated[list[Positive], Tag("<each>")],
    Discriminator(lambda given: "<each>" if isinstance(given, list | tuple) else "<one>"),
]

_KEYS = (
    "sets",
    "tube_height_mm",
    "tube_width_mm",
    "coil_diameter_mm",
    "turn_length_mm",
    "set_length_mm",
    "set_volume_m3",
    "empty_mass_kg",
)
# Fitted to the thesis's rig, its sensors and its camera's view, by benchmarks/outlet.py.
FITTED = {
    "outlet_lag_s": 3.2,
    "inlet_lag_s": 1.8,
    "convection_factor": 0.97,
    "thermocouple_weight": 0.42,
}
# Each word names a module in thermal/walls/.
WallName = Literal["room", "source", "heater", "inner_tube"]
# Dhillon (2019). The volumes and masses are of whole units, so they include headers and pipe.
PRESETS: dict[str, dict[str, Any]] = {
    name: {"tubes_per_set": 4, "wall_mm": 1.52, **FITTED, **dict(zip(_KEYS, figures, strict=True))}
    for name, figures in {
        "R3-36": (14, 7.23, 13.43, 84.01, 284.0, 57.61, 5.86e-5, 7.847),
        "R3-60": (24, 7.23, 13.43, 84.76, 284.0, 57.61, 5.57e-5, 12.435),
        "R4-36": (14, 7.94, 12.71, 112.50, 344.0, 55.80, 9.43e-5, 10.834),
    }.items()
}
TUBE_KEYS = ("tube_height_mm", "tube_width_mm", "wall_mm")


class Unit(Section):
    """An exchanger whose shape is not given, which is enough for its sensors alone."""

    arrangement: Literal["counter", "parallel"] | None = None
    """Whether the other stream flows against the tube's fluid, or with it."""
    other_fluid: Fluid | None = None
    """The other stream's liquid, written as `fluid` is. By default it is the same."""
    outlet_lag_s: Annotated[float, Field(ge=0, le=120)] | None = None
    """The time constant of the outlet sensor and its fitting. A preset has its rig's, 3.2 s."""
    inlet_lag_s: Annotated[float, Field(ge=0, le=120)] | None = None
    """The time constant of the inlet sensor and its fitting. A preset has its rig's, 1.8 s."""


class Filmed(Unit):
    """What a coil and any other tube have in common."""

    sets: Annotated[int, Field(ge=1, le=MAX_SETS)]
    """How many equal lengths the balance has. On a coil, a set is one turn of all its tubes."""
    wall_mm: Millimetres | None = None
    """The thickness of the tube's wall."""
    material: Material | None = None
    """What the tube is made of. Copper is assumed."""
    metal_conductivity_W_mK: Conductivity | None = None
    """Overrules the material's conductivity."""
    metal_specific_heat_J_kgK: SpecificHeat | None = None
    """Overrules the material's specific heat."""
    empty_mass_kg: Annotated[float, Field(gt=0, le=1e6)] | None = None
    """The mass of all that warms and cools with the wall. By default, from the dimensions."""
    thermocouple_positions: dict[str, Annotated[float, Field(ge=0, le=1)]] | None = None
    """Where each surface thermocouple is, as a share of the length from the inlet:
    `{tc1_C: 0.1, tc2_C: 0.5}`. By default they are evenly spaced."""
    thermocouple_weight: Annotated[float, Field(ge=0, le=1)] = 0.0
    """How much of the wall the thermocouples stand for in the predicted outlet, where the camera
    sees only one side. A preset has its rig's, 0.42."""
    convection_factor: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    """Multiplies the correlation's h inside the tube. A preset has its rig's, 0.97."""
    set_area_m2: _Areas | None = None
    """The area that each set exposes to the room, with its plate or fins: a list from the inlet,
    or one number for all. For a tube that exchanges with the room, only their ratios matter."""

    @model_validator(mode="after")
    def _an_area_for_each_set(self) -> Self:
        if isinstance(self.set_area_m2, list) and len(self.set_area_m2) != self.sets:
            raise ValueError(
                f"set_area_m2 lists {len(self.set_area_m2)}, but there are {self.sets} sets. "
                "Give an area for each set, from the inlet."
            )
        return self

    heater: Literal["wall", "outside"] = "wall"
    """With `exchanges_with: heater`: `wall` if a current flows in the tube's own wall, or
    `outside` if a heater is wrapped around it."""

    @property
    def metal(self) -> Material:
        """The wall's properties, from whatever was given of them."""
        heat, conductivity = self.metal_specific_heat_J_kgK, self.metal_conductivity_W_mK
        changes = {"specific_heat_J_kgK": heat, "conductivity_W_mK": conductivity}
        material = self.material or likeliest_material(heat, conductivity)
        return Material.model_validate(
            material.model_dump() | {k: v for k, v in changes.items() if v}
        )


class Tube(Filmed):
    """A round tube: straight, bent or serpentine, bare or under a plate."""

    kind: Literal["tube"]
    """`tube`. Without it, the exchanger is a coil."""
    length_mm: Annotated[float, Field(ge=1, le=1e7)] | None = None
    """Its length, from the start of the first set to the end of the last. It may be left out where
    `scale` or the distances along `rois.path` give it, and is otherwise checked against them."""
    inner_mm: Millimetres | None = None
    """Its bore."""
    inner_tube_outer_mm: Millimetres | None = None
    """With `exchanges_with: inner_tube`, the outside diameter of that tube. No steady heat or UA
    depends on it. By default it is 0.6 of the bore."""
    inner_tube_wall_mm: Millimetres | None = None
    """The thickness of the inner tube's wall, which is taken to be of the same material. By
    default it is a tenth of its diameter."""
    exchanges_with: WallName = "room"
    """`room` if the filmed surface stands between the fluid and the room, as on a bare pipe, a
    radiator or a cold plate. `heater` if it is heated with a known power, which measures h.
    `inner_tube` for a double pipe, whose annulus is filmed. `source` if anything else drives
    the wall."""

    @property
    def has_tube(self) -> bool:
        return None not in (self.inner_mm, self.wall_mm)

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        if self.length_mm and self.inner_mm and self.length_mm <= self.inner_mm:
            raise ValueError("length_mm is no more than the bore. Give both in millimetres.")
        if (self.inner_tube_outer_mm or 0) >= (self.inner_mm or inf):
            raise ValueError(
                "inner_tube_outer_mm leaves no annulus. inner_mm is the bore of the outer tube."
            )
        if 2 * (self.inner_tube_wall_mm or 0) >= (self.inner_tube_mm or inf):
            raise ValueError("inner_tube_wall_mm leaves the inner tube no bore.")
        return self

    @property
    def inner_tube_mm(self) -> float:
        """The inner tube's outside diameter, or a usual one."""
        return self.inner_tube_outer_mm or 0.6 * (self.inner_mm or 0.0)


class Coil(Filmed):
    """A coil of flattened tubes wound side by side on a pipe."""

    kind: Literal["coil"] = "coil"
    """`coil`, the default, or `tube` for one that is straight, bent or serpentine."""
    preset: str | None = None
    """R3-36, R3-60 or R4-36: a unit of Dhillon (2019). Other keys change it."""
    tubes_per_set: Annotated[int, Field(ge=1, le=100)] = 4
    """How many tubes are wound side by side, and share the flow."""
    coil_diameter_mm: Millimetres
    """The diameter of the helix, to the tubes' centres."""
    set_length_mm: Millimetres | None = None
    """The length of a set along the pipe. By default, that of its tubes with no gaps."""
    # Finding the coil in the picture does not need the tube, so the balance asks for it later.
    tube_height_mm: Millimetres | None = None
    """The outside of one tube, measured away from the pipe."""
    tube_width_mm: Millimetres | None = None
    """The outside of one tube, measured along the pipe."""
    tube_shape: Literal["flattened", "round"] = "flattened"
    """A `flattened` tube's bore is taken as a rectangle. For a `round` one, give its outside
    diameter as both its height and its width."""
    turn_length_mm: Millimetres | None = None
    """The length of one tube in one set. By default, that of the helix."""
    set_volume_m3: Annotated[float, Field(gt=0, le=10)] | None = None
    """The fluid that one set holds. By default, from the dimensions."""
    exchanges_with: WallName = "source"
    """`source` if another stream drives the wall, `heater` if a known power does, or `room` if
    only the room does."""

    @model_validator(mode="wrap")
    @classmethod
    def _from_preset(cls, given: Any, validate: Any) -> Any:
        if isinstance(given, str):
            given = {"preset": given}
        if isinstance(given, cls):
            return given
        if not isinstance(given, dict):
            raise ValueError(f"give a preset ({', '.join(PRESETS)}) or a mapping of dimensions.")
        if "inner_mm" in given or "length_mm" in given or given.get("kind") not in (None, "coil"):
            raise ValueError("write `kind: tube` for a tube that is straight, bent or serpentine.")
        if given.get("preset") is None:
            coil = validate(given)
            return coil.model_copy(update=coil._derived() if coil.has_tube else {})._checked()
        name = str(given["preset"]).strip().upper()
        if name not in PRESETS:
            raise ValueError(f"unknown preset {given['preset']!r}. {suggestion(name, PRESETS)}")
        changes = {k: v for k, v in given.items() if v is not None or k not in cls.model_fields}
        coil = validate({**PRESETS[name], **changes, "preset": name})
        return coil._rescaled(validate(PRESETS[name]), set(changes))._checked()

    @property
    def has_tube(self) -> bool:
        return all(getattr(self, key) is not None for key in TUBE_KEYS)

    @property
    def pitch_mm(self) -> float:
        """The length of a set, or failing that of its tubes wound with no gaps."""
        return self.set_length_mm or self.tubes_per_set * (self.tube_width_mm or 0.0)

    def _estimates(self) -> dict[str, float]:
        """What the tube's shape implies for the figures that are better measured."""
        height, width, wall = (getattr(self, key) for key in TUBE_KEYS)
        if 2 * wall >= min(height, width):
            raise ValueError(
                f"a wall_mm of {wall:g} leaves no bore in a tube of {height:g} by {width:g} mm. "
                "Give the tube's outside height and width, and the thickness of one wall."
            )
        if height >= self.coil_diameter_mm:
            raise ValueError(
                f"a tube {height:g} mm high cannot be wound to a coil_diameter_mm of "
                f"{self.coil_diameter_mm:g}. Give both in millimetres."
            )
        helix = hypot(pi * self.coil_diameter_mm, self.pitch_mm)
        tubing = self.tubes_per_set * (self.turn_length_mm or helix)
        if self.tube_shape == "round":
            if height != width:
                raise ValueError(
                    "a round tube has one diameter. Give it as both tube_height_mm and "
                    "tube_width_mm."
                )
            # A circle has this share of the area of the square around it.
            tubing *= pi / 4
        bore = (height - 2 * wall) * (width - 2 * wall)
        # The pipe under the coil is taken to have the same wall as the tubes.
        pipe = pi * (self.coil_diameter_mm - height) * wall * self.pitch_mm
        metal = (height * width - bore) * tubing + pipe
        return {
            "turn_length_mm": helix,
            "set_volume_m3": bore * tubing * 1e-9,
            "empty_mass_kg": self.sets * metal * 1e-9 * self.metal.density_kg_m3,
        }

    def _derived(self) -> dict[str, float]:
        return {key: v for key, v in self._estimates().items() if getattr(self, key) is None}

    def _rescaled(self, preset: "Coil", given: set[str]) -> Self:
        """The preset's measured figures, in proportion to the dimensions that were changed."""
        coil = self
        if "set_length_mm" not in given:
            tubes = [c.tubes_per_set * (c.tube_width_mm or 0.0) for c in (self, preset)]
            coil = coil.model_copy(update={"set_length_mm": self.pitch_mm * (tubes[0] / tubes[1])})
        for key, before in preset._estimates().items():
            if key not in given:
                scaled = getattr(preset, key) * (coil._estimates()[key] / before)
                coil = coil.model_copy(update={key: scaled})
        return coil

    def _checked(self) -> Self:
        if self.exchanges_with == "inner_tube":
            raise ValueError("a double pipe is a round tube, so give `kind: tube` and its bore.")
        if not self.has_tube:
            return self
        side_by_side = self.tubes_per_set * (self.tube_width_mm or 0.0)
        if self.pitch_mm < 0.9 * side_by_side:
            raise ValueError(
                f"{self.tubes_per_set} tubes side by side take {side_by_side:g} mm, more than the "
                f"set_length_mm of {self.pitch_mm:g}. tube_width_mm is measured along the pipe."
            )
        for key, estimate in self._estimates().items():
            # Wide enough for headers and a heavy pipe, and narrow enough to catch a wrong unit.
            if not estimate / 8 < getattr(self, key) < estimate * 8:
                raise ValueError(
                    f"{key} is {getattr(self, key):g}, but the other dimensions imply about "
                    f"{estimate:.3g}. Check its unit, or leave it out."
                )
        return self
