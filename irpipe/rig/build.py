"""Builds the rig from session.yaml: the fluid, each branch's tube, and the wall model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf, pi
from typing import Any

import numpy as np

from irpipe._common.arrays import Array
from irpipe._common.notes import Notes
from irpipe.errors import suggestion
from irpipe.settings import Settings
from irpipe.settings import exchanger as written
from irpipe.thermal.fluids import WATER, Fluid, named_fluid
from irpipe.thermal.tube import Core, Tube
from irpipe.thermal.walls.base import Wall, wall_model

# For a stage to declare. The fluid's viscosity and conductivity matter only where h does.
FLUID_KEYS = ("fluid.name", "fluid.density_kg_m3", "fluid.specific_heat_kJ_kgK")
OTHER_FLUID_KEYS = tuple(f"exchanger.other_{key}" for key in FLUID_KEYS)
WALL_KEY = "exchanger.exchanges_with"
TUBE_KEYS = tuple(
    f"exchanger.{key}"
    for keys in (
        ("kind", "preset", "sets", "wall_mm", "length_mm", "inner_mm"),
        ("tubes_per_set", "tube_height_mm", "tube_width_mm", "coil_diameter_mm"),
        ("tube_shape", "turn_length_mm", "set_volume_m3", "empty_mass_kg"),
        ("material", "metal_conductivity_W_mK", "metal_specific_heat_J_kgK"),
    )
    for key in keys
)
# Each property's key in session.yaml, and what turns that into SI.
_PROPERTIES = {
    "density": ("density_kg_m3", 1.0),
    "specific_heat": ("specific_heat_kJ_kgK", 1000.0),
    "viscosity": ("viscosity_Pa_s", 1.0),
    "conductivity": ("conductivity_W_mK", 1.0),
}
# Nothing says where a liquid with no name freezes or boils. Beyond these, a sensor has failed.
_ANY_LIQUID_C = (-200.0, 800.0)


@dataclass(frozen=True)
class Rig:
    """What was filmed: tubes in parallel, each with its fluid, and what their walls face."""

    branches: Mapping[str, Tube]
    wall: Wall
    # The keys of session.yaml that matter only while the wall is warming or cooling.
    storage_keys: tuple[str, ...] = ()

    @property
    def tube(self) -> Tube:
        """The tube of a rig that has one branch."""
        [tube] = self.branches.values()
        return tube


def described_rig(settings: Settings, notes: Notes) -> Rig:
    """The rig, with what it takes for granted stated. Refuses if there is no tube."""
    given, tube = filmed_exchanger(settings, notes), described_tube(settings, notes)
    is_coil = isinstance(given, written.Coil)
    if tube is None or (np.isnan(tube.turn_length) and not _is_measured(settings)):
        length = () if _is_measured(settings) else ("length_mm",)
        keys = written.TUBE_KEYS if is_coil else (*length, "inner_mm", "wall_mm")
        missing = " and ".join(key for key in keys if getattr(given, key) is None)
        or_preset = ", or start from a `preset`" if is_coil else ""
        raise notes.refusal(
            f"exchanger lacks {missing}, which the balance needs. Add what is missing{or_preset}."
        )
    if given.material is None and not getattr(given, "preset", None):
        notes.assume(
            f"The tube is of {given.metal.name}, in all that is not given of it.",
            "exchanger.material",
        )
    if is_coil and "tubes_per_set" not in given.model_fields_set:
        notes.assume(
            f"{tube.tubes} tubes are wound side by side, and share the flow.",
            "exchanger.tubes_per_set",
        )
    stored = ["empty_mass_kg", "material.density_kg_m3", "material.specific_heat_J_kgK"]
    # Otherwise the specific heat also tells which metal it is, and so its conductivity.
    if given.material or given.metal_conductivity_W_mK:
        stored.append("metal_specific_heat_J_kgK")
    storage_keys = tuple(f"exchanger.{key}" for key in stored)
    return Rig({"tube": tube}, described_wall(settings), storage_keys)


def _is_measured(settings: Settings) -> bool:
    """Whether the picture will give the tube's length."""
    rois = settings.rois
    by_marks = settings.scale is not None and not isinstance(rois, list)
    return by_marks or bool(getattr(rois, "distances_mm", None))


def filmed_exchanger(settings: Settings, notes: Notes) -> written.Coil | written.Tube:
    """The `exchanger` section. Refuses one that is neither a tube nor a coil."""
    given = settings.exchanger
    if isinstance(given, written.Coil | written.Tube):
        return given
    found = "is missing" if given is None else "is another kind of rig"
    raise notes.refusal(
        f"exchanger {'has no dimensions' if isinstance(given, written.Unit) else found}, and this "
        f"pipeline needs a tube or a coil. Give `kind: tube` with its dimensions, a coil's "
        f"dimensions or a preset ({', '.join(written.PRESETS)}), or choose another pipeline."
    )


def described_tube(settings: Settings, notes: Notes, measured_mm: float = np.nan) -> Tube | None:
    """One branch. None if the session does not give its cross-section.

    Its length is ``measured_mm`` unless the session gives one, so it is NaN until the tube has
    been placed in the picture.
    """
    given = settings.exchanger
    if not isinstance(given, written.Coil | written.Tube) or not given.has_tube:
        return None

    def metres(key: str) -> float:
        return getattr(given, key) / 1000

    wall, metal = metres("wall_mm"), given.metal
    if isinstance(given, written.Coil):
        tubes, volume = given.tubes_per_set, given.set_volume_m3 or 0
        bore = metres("tube_height_mm") - 2 * wall, metres("tube_width_mm") - 2 * wall
        diameter, length = metres("coil_diameter_mm"), metres("turn_length_mm")
        mass = given.empty_mass_kg or 0
    else:
        whole = (given.length_mm or measured_mm) / 1000
        inner, diameter, length = metres("inner_mm"), inf, whole / given.sets
        tubes, bore, volume = 1, (inner, inner), pi / 4 * inner**2 * length
        bare = pi * (inner + wall) * wall * whole * metal.density_kg_m3
        mass = given.empty_mass_kg or bare
    tube = Tube(
        given.sets,
        tubes,
        *bore,
        wall=wall,
        coil_diameter=diameter,
        turn_length=length,
        set_volume=volume,
        set_metal_capacity=mass * metal.specific_heat_J_kgK / given.sets,
        metal_conductivity=metal.conductivity_W_mK,
        is_round=isinstance(given, written.Tube) or given.tube_shape == "round",
        fluid=described_fluid(settings.fluid, "fluid", notes),
    )
    if not (isinstance(given, written.Tube) and wall_model(given.exchanges_with).has_core):
        return tube
    across = given.inner_tube_mm / 1000
    thickness = (given.inner_tube_wall_mm or given.inner_tube_mm / 10) / 1000
    core_kg = pi * (across - thickness) * thickness * length * metal.density_kg_m3
    other, is_given = described_other_fluid(settings, notes), bool(given.inner_tube_outer_mm)
    core = Core(across, thickness, core_kg * metal.specific_heat_J_kgK, other, is_given)
    return replace(tube, core=core, set_volume=volume - pi / 4 * across**2 * length)


def described_other_fluid(settings: Settings, notes: Notes) -> Fluid:
    """The second stream's."""
    if (given := getattr(settings.exchanger, "other_fluid", None)) is None:
        return described_fluid(settings.fluid, "fluid", notes)
    return described_fluid(given, "exchanger.other_fluid", notes)


def core_size_keys(settings: Settings) -> list[str]:
    """The key that makes the bore an annulus, if this session's wall model has an inner tube."""
    return ["exchanger.inner_tube_outer_mm"] if described_wall(settings).has_core else []


def core_keys(settings: Settings) -> list[str]:
    """The keys that describe an inner tube, if this session's wall model has one."""
    keys = ["exchanger.inner_tube_outer_mm", "exchanger.inner_tube_wall_mm", *OTHER_FLUID_KEYS]
    return keys if described_wall(settings).has_core else []


def described_wall(settings: Settings, usual: str = "source") -> Wall:
    """The wall model, with the settings that it names. ``usual`` serves where there is no tube."""
    given = settings.exchanger
    model = wall_model(getattr(given, "exchanges_with", usual))
    values = {name: _value(settings, key) for name, key in model.keys().items()}
    fitted = written.FITTED if getattr(given, "preset", None) else {}
    inherited = {f"exchanger.{k}" for k, value in fitted.items() if getattr(given, k, 0) == value}
    return model(frozenset(inherited), **{name: v for name, v in values.items() if v is not None})


def _value(section: Any, key: str) -> Any:
    """None for a key that this kind of exchanger does not have."""
    for name in key.split("."):
        section = getattr(section, name, None)
    return section


def wall_keys(settings: Settings) -> list[str]:
    """The keys that this session's wall model uses to solve the fluid."""
    return [WALL_KEY, *described_wall(settings).keys().values(), *core_keys(settings)]


def described_fluid(given: written.Fluid, place: str, notes: Notes) -> Fluid:
    """The fluid that session.yaml describes under the key ``place``.

    A property is worked out when it is first used. If it then has to be taken from water, for a
    fluid that is not water, the notes say so.
    """
    name = given.name
    base = WATER if name is None else _named(name, place, notes)
    if base is WATER and given.model_fields_set <= {"name"}:
        return WATER
    table_C = base.table_C if name else np.sort(np.append(base.table_C, _ANY_LIQUID_C))

    def tabulate(quantity: str) -> Array:
        key, scale = _PROPERTIES[quantity]
        if (value := getattr(given, key)) is not None:
            return np.full(table_C.size, value * scale)
        words, column = quantity.replace("_", " "), base.column(quantity)
        known = np.isfinite(column)
        if not known.any():
            raise notes.refusal(f"CoolProp has no {words} for {name}. Give {place}.{key} too.")
        if name is None:
            notes.assume(f"The fluid has the {words} of water.", f"{place}.{key}")
            notes.warn(
                f"{place} gives no {key}, so water's was used. Give it, unless this is water."
            )
        return np.interp(table_C, base.table_C[known], column[known])

    return Fluid(name or "the fluid", table_C, tabulate, base.pure_name if name else None)


def _named(name: str, place: str, notes: Notes) -> Fluid:
    try:
        return named_fluid(name)
    except KeyError as error:
        hint = suggestion(name, ["water", *error.args[0]])
        near = f"{hint} " if hint.startswith("Did") else ""
        raise notes.refusal(
            f"{place}: unknown fluid {name!r}. {near}Name water or a fluid of CoolProp's, such as "
            f"air, R134a, ethanol or MEG-30%, or give "
            f"{', '.join(key for key, _ in _PROPERTIES.values())}."
        ) from None
    except ValueError as error:
        raise notes.refusal(f"{place}: {error}") from None
