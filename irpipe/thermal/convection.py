"""Convection between a tube's wall and the fluid in it, and between a surface and the room.

Flows are the whole unit's in m3/s, shared equally by the tubes, and temperatures are in C.
NaN passes through. The correlations are written out because `ht` and `fluids` take one number
at a time. The tests hold them to those packages.
"""

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array
from irpipe._common.notes import Notes
from irpipe.thermal.tube import Tube

LUMPED_BIOT = 0.1
# Developed laminar flow in a straight tube, whose wall has one temperature or a uniform flux.
_LEAST_NUSSELT, _LEAST_NUSSELT_OF_FLUX = 3.66, 4.364
# A straight tube stops being laminar at the first, and Gnielinski's form is sound from the second.
_STRAIGHT_TRANSITION = (2300.0, 3000.0)
_KELVIN, _STEFAN_BOLTZMANN, _GRAVITY = 273.15, 5.670374e-8, 9.80665
# Air at 300 K: conductivity, kinematic viscosity and Prandtl number.
_AIR = (0.0263, 15.89e-6, 0.707)


def reynolds_number(tube: Tube, flow: ArrayLike, water_C: ArrayLike) -> Array:
    """On the hydraulic diameter. A flow below zero is a meter's noise, and counts as none."""
    speed, fluid = np.maximum(flow, 0.0) / tube.flow_area, tube.fluid
    return fluid.density(water_C) * speed * tube.hydraulic_diameter / fluid.viscosity(water_C)


def h_laminar(
    tube: Tube, flow: ArrayLike, water_C: ArrayLike, index: ArrayLike | None = None
) -> Array:
    """W/m2 K, in the set of this ``index`` from 0, or else over the whole length."""
    numbers = reynolds_number(tube, flow, water_C), tube.fluid.prandtl(water_C)
    return _h(tube, _laminar(tube, *numbers, index), water_C)


def h_turbulent(tube: Tube, flow: ArrayLike, water_C: ArrayLike) -> Array:
    """W/m2 K. NaN in a straight tube whose flow is laminar, where the formula has no meaning."""
    reynolds = reynolds_number(tube, flow, water_C)
    if not tube.is_helix:
        reynolds = np.where(reynolds >= _STRAIGHT_TRANSITION[0], reynolds, np.nan)
    return _h(tube, _turbulent(tube, reynolds, tube.fluid.prandtl(water_C)), water_C)


def h_inside(
    tube: Tube, flow: ArrayLike, water_C: ArrayLike, index: ArrayLike | None = None
) -> Array:
    """W/m2 K at any flow, with no jump between the regimes. ``index`` is as in ``h_laminar``."""
    reynolds, prandtl = reynolds_number(tube, flow, water_C), tube.fluid.prandtl(water_C)
    laminar = np.maximum(_laminar(tube, reynolds, prandtl, index), _LEAST_NUSSELT)
    return _h(tube, _in_any_regime(tube, laminar, reynolds, prandtl), water_C)


def nusselt_uniform_flux(tube: Tube, reynolds: Array, prandtl: Array) -> Array:
    """The Nusselt number that correlations give each set of an evenly heated tube, as (row, set).

    In a straight tube with laminar flow it is Shah's local value, for a developed velocity profile
    that meets the heat at the first set. With x = distance / (d Re Pr),

        Nu = 1.302 x^(-1/3) - 1                               for x up to 5e-5
        Nu = 1.302 x^(-1/3) - 0.5                             for x up to 1.5e-3
        Nu = 4.364 + 8.68 (1000 x)^-0.506 exp(-41 x)          beyond that

    A set's value is the harmonic mean along it, since a measured h is the heat over the mean
    difference of temperature. A helix and turbulent flow have the correlations of ``h_inside``.
    Buoyancy is left out, and it raises a laminar Nu in a level tube that is heated strongly.
    """
    if tube.is_helix:
        laminar = np.maximum(_laminar(tube, reynolds, prandtl, None), _LEAST_NUSSELT_OF_FLUX)
        return _in_any_regime(tube, laminar, reynolds, prandtl)
    per_set = tube.turn_length / tube.hydraulic_diameter / np.maximum(reynolds * prandtl, 1e-9)
    inverse = np.zeros(per_set.shape)
    for node, weight in zip(*np.polynomial.legendre.leggauss(5), strict=True):
        x = per_set * (np.arange(tube.sets) + (node + 1) / 2)
        near = 1.302 / np.cbrt(x) - np.where(x <= 5e-5, 1.0, 0.5)
        far = _LEAST_NUSSELT_OF_FLUX + 8.68 * (1000 * x) ** -0.506 * np.exp(-41 * x)
        inverse += weight / 2 / np.where(x <= 1.5e-3, near, far)
    return _in_any_regime(tube, 1 / inverse, reynolds, prandtl)


def _in_any_regime(tube: Tube, laminar: Array, reynolds: Array, prandtl: Array) -> Array:
    """Nu, given its laminar value, with no jump to the turbulent one."""
    if tube.is_helix:
        # The two cross near Re = 1,500. Above that the turbulent one predicts the published
        # runs better than a blend, though most of them are laminar.
        return np.maximum(laminar, _turbulent(tube, reynolds, prandtl))
    turbulent = _turbulent(tube, np.maximum(reynolds, _STRAIGHT_TRANSITION[0]), prandtl)
    return laminar + np.interp(reynolds, _STRAIGHT_TRANSITION, (0.0, 1.0)) * (turbulent - laminar)


def _h(tube: Tube, nusselt: Array, water_C: ArrayLike) -> Array:
    return nusselt * tube.fluid.conductivity(water_C) / tube.hydraulic_diameter


def _laminar(tube: Tube, reynolds: Array, prandtl: Array, index: ArrayLike | None) -> Array:
    """Nu of a helix (Kalb and Seader), or of a straight tube's thermal entry (Hausen)."""
    if tube.is_helix:
        return 0.913 * (reynolds * np.sqrt(tube.curvature)) ** 0.476 * prandtl**0.2
    graetz = reynolds * prandtl * tube.hydraulic_diameter / tube.turn_length

    def excess(sets: ArrayLike) -> Array:
        """How far Nu is over its least, summed over this many sets from the inlet."""
        root = np.cbrt(sets) ** 2
        return 0.0668 * graetz * root / (root + 0.04 * graetz ** (2 / 3) + 1e-30)

    if index is None:
        return _LEAST_NUSSELT + excess(tube.sets) / tube.sets
    return _LEAST_NUSSELT + excess(np.add(index, 1)) - excess(index)


def _turbulent(tube: Tube, reynolds: Array, prandtl: Array) -> Array:
    """Nu of a helix (Dittus and Boelter, with a factor for curvature), or else Gnielinski's."""
    if tube.is_helix:
        return 0.023 * reynolds**0.8 * prandtl**0.4 * (1 + 3.4 * tube.curvature)
    # An eighth of Petukhov's friction factor for a smooth tube.
    friction = (0.790 * np.log(reynolds) - 1.64) ** -2 / 8
    below = 1 + 12.7 * np.sqrt(friction) * (prandtl ** (2 / 3) - 1)
    return friction * (reynolds - 1000) * prandtl / below


def biot_number(h: Array, length: float, conductivity: float) -> Array:
    """A wall's resistance to conduction over its resistance to convection.

    ``length`` is its volume over its wetted area. Below ``LUMPED_BIOT`` the wall can be treated
    as having one temperature.
    """
    return h * length / conductivity


def check_biot(largest: float, matters: bool, notes: Notes) -> None:
    """``matters`` if the heat rests on the wall's having one temperature."""
    detail = f"The largest Biot number is {largest:.3g}, against a limit of {LUMPED_BIOT:g}."
    if np.isnan(largest):
        notes.check("Biot number", None, "No row has both a flow and a fluid temperature.")
        notes.warn("No row has both a flow and a fluid temperature, so there is no Biot number.")
    elif largest < LUMPED_BIOT:
        notes.check("Biot number", True, detail)
    elif not matters:
        detail += " Steady heat does not rest on it: the wall is part of each set's resistance."
        notes.check("Biot number", None, detail)
    else:
        notes.check("Biot number", False, detail)
        notes.warn(
            f"{detail} The wall does not have one temperature, so the surface that the camera "
            "sees is not the one that the fluid touches."
        )


def transition_reynolds(tube: Tube) -> float:
    """Where the flow turns turbulent: 2300 (1 + 8.6 (dh / D)^0.45) (Schmidt)."""
    return _STRAIGHT_TRANSITION[0] * (1 + 8.6 * tube.curvature**0.45)


def correlation_ranges(tube: Tube, flow: float, ends_C: Array) -> tuple[str, dict[str, str]]:
    """The regime that ``h_inside`` leans on, and a sentence for each that is out of its range.

    The fluid goes from one of these temperatures to the other.
    """
    reynolds, transition = reynolds_number(tube, flow, ends_C), transition_reynolds(tube)
    prandtl, mean_C = tube.fluid.prandtl(ends_C), ends_C.mean()
    laminar: list[tuple[str, Array, float, float]] = [("Re", reynolds, 0, transition)]
    if tube.is_helix:
        laminar += [("De", reynolds * tube.curvature**0.5, 80, 1200), ("Pr", prandtl, 0.7, 5)]
        turbulent = [("Re", reynolds, max(transition, 1e4), 1e5), ("Pr", prandtl, 0.6, 160)]
        is_laminar = h_laminar(tube, flow, mean_C) > h_turbulent(tube, flow, mean_C)
    else:
        turbulent = [("Re", reynolds, _STRAIGHT_TRANSITION[1], 5e6), ("Pr", prandtl, 0.5, 2000)]
        is_laminar = reynolds.mean() <= transition
    passed = {
        regime: [
            f"{name} is under {low:,.7g}" if values.min() < low else f"{name} is over {high:,.0f}"
            for name, values, low, high in limits
            if values.min() < low or values.max() > high
        ]
        for regime, limits in (("laminar", laminar), ("turbulent", turbulent))
    }
    return "laminar" if is_laminar else "turbulent", {
        regime: f"The {regime} correlation is outside its range: {', '.join(limits)}."
        for regime, limits in passed.items()
        if limits
    }


def h_to_room(surface_C: Array, room_C: ArrayLike, diameter: float, emissivity: float) -> Array:
    """W/m2 K from a level tube, by radiation and natural convection (Churchill and Chu)."""
    surface, room = surface_C + _KELVIN, np.add(room_C, _KELVIN)
    conductivity, viscosity, prandtl = _AIR
    buoyancy = _GRAVITY * np.abs(surface - room) / ((surface + room) / 2)
    rayleigh = buoyancy * diameter**3 * prandtl / viscosity**2
    root = 0.6 + 0.387 * rayleigh ** (1 / 6) / (1 + (0.559 / prandtl) ** (9 / 16)) ** (8 / 27)
    radiation = emissivity * _STEFAN_BOLTZMANN * (surface**2 + room**2) * (surface + room)
    return root**2 * conductivity / diameter + radiation
