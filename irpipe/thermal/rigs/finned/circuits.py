"""Refrigerant on its way along a coil's circuits: boiling, dry-out, superheat and friction."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal.rigs.evaporator import KELVIN
from irpipe.thermal.rigs.finned.coil import Coil
from irpipe.thermal.rigs.finned.refrigerant import Phase, Refrigerant

# Past this quality the wall dries, and h falls in a straight line to the vapour's.
_DRYING_QUALITY = 0.8
_ROUNDED_QUALITY = 0.03
_STRATIFIED_FROUDE = 0.05
_LAMINAR_NUSSELT = 3.66


@dataclass(frozen=True)
class Flow:
    """Enthalpy and pressure at the ends of the tubes, as (tube along the circuit, trial, circuit).

    A circuit that is shorter than the longest keeps its exit state to the end.
    """

    enthalpy: Array
    pressure_Pa: Array


def follow(
    coil: Coil, fluid: Refrigerant, inlet_J_kg: float, kg_s: Array, walls: tuple[Array, ...]
) -> Flow:
    """Marches each circuit past its walls.

    ``walls`` are their temperatures, the W that reach them from outside, and 1 where there is a
    tube at all, each shaped like a Flow. In a solution the refrigerant takes just that heat, so
    it serves for the heat flux, mean quality and friction of a tube, which then need no iteration.
    """
    wall_C, supplied_W, present = walls
    flux = kg_s / (np.pi / 4 * coil.inner_m**2)
    area_m2 = np.pi * coil.inner_m * coil.length_m
    rise = supplied_W / kg_s
    pressure = _pressures(coil, fluid, flux, inlet_J_kg + _running(rise), present)
    liquid, vapour = fluid.saturated((pressure[1:] + pressure[:-1]) / 2)
    latent, glide_K = vapour.enthalpy - liquid.enthalpy, vapour.temperature_C - liquid.temperature_C
    terms = boiling_terms(flux, supplied_W / area_m2, coil.inner_m, liquid, vapour)
    vapour_ntu = terms[-1] * area_m2 / (kg_s * vapour.specific_heat)
    above_dew_K = wall_C - vapour.temperature_C
    enthalpy = np.full(pressure.shape, inlet_J_kg)
    for tube, entering in enumerate(enthalpy[:-1]):
        to_dew = vapour.enthalpy[tube] - entering
        wet = np.maximum(to_dew, 0)
        quality = np.maximum(1 - (wet - np.clip(rise[tube], 0, wet) / 2) / latent[tube], 0)
        h = boiling_h(quality, *(term[tube] for term in terms))
        boiled = h * area_m2 / kg_s * (above_dew_K[tube] + (1 - quality) * glide_K[tube])
        dry_share = np.where(to_dew > 0, 1 - wet / np.maximum(boiled, wet + 1e-9), 1)
        short_K = above_dew_K[tube] - fluid.superheat_K(wet - to_dew)
        superheat_K = above_dew_K[tube] - short_K * np.exp(-vapour_ntu[tube] * dry_share)
        dried = to_dew + fluid.above_dew_J_kg(superheat_K)
        gain = np.where((to_dew > 0) & (boiled < wet), boiled, dried)
        enthalpy[tube + 1] = entering + gain * present[tube]
    return Flow(enthalpy, pressure)


def boiling_terms(
    flux: Array, heat_flux: Array, bore_m: float, liquid: Phase, vapour: Phase
) -> tuple[Array, Array, Array]:
    """The parts of ``boiling_h`` that do not depend on quality: nucleate, convective and vapour.

    ``flux`` is in kg/m2 s, and ``heat_flux`` in W/m2.
    """
    from ht import turbulent_Dittus_Boelter

    h_liquid, h_vapour = (
        np.maximum(
            turbulent_Dittus_Boelter(flux * bore_m / phase.viscosity, phase.prandtl),  # type: ignore[arg-type]
            _LAMINAR_NUSSELT,
        )
        * (phase.conductivity / bore_m)
        for phase in (liquid, vapour)
    )
    froude = np.minimum((flux / liquid.density) ** 2 / (9.81 * bore_m), _STRATIFIED_FROUDE)
    h_liquid = h_liquid * froude ** (0.1 - 2 * froude)
    boiling_number = np.maximum(heat_flux, 0) / (flux * (vapour.enthalpy - liquid.enthalpy))
    nucleate = h_liquid * (1 + 3000 * boiling_number**0.86)
    return nucleate, h_liquid * 1.12 * (liquid.density / vapour.density) ** 0.41, h_vapour


def boiling_h(quality: Array, nucleate: Array, convective: Array, h_vapour: Array) -> Array:
    """W/m2 K in a level tube, by Gungor and Winterton (1987) until the wall begins to dry."""
    x = np.minimum(quality, _DRYING_QUALITY)
    wetted = (1 - x) ** 0.8 * (nucleate + convective * (x / (1 - x)) ** 0.75)
    return wetted + (h_vapour - wetted) * (quality - x) / (1 - _DRYING_QUALITY)


def friction_Pa_m(
    flux: Array, quality: Array, bore_m: float, liquid: Phase, vapour: Phase
) -> Array:
    """By Müller-Steinhagen and Heck (1986), as `fluids` has it, but for arrays."""
    all_liquid, all_vapour = (
        np.exp(np.interp(np.log(flux * bore_m / phase.viscosity), *_darcy_table()))
        * (flux**2 / (2 * bore_m))
        / phase.density
        for phase in (liquid, vapour)
    )
    # The cube root of 1 - x, less its infinite slope at dry-out. There a drier exit would lose
    # less pressure, boil colder upstream and so be drier still, which stalls Newton's method.
    root = (1 - quality) / np.cbrt((1 - quality) ** 2 + _ROUNDED_QUALITY**2)
    return (all_liquid + 2 * (all_vapour - all_liquid) * quality) * root + all_vapour * quality**3


@cache
def _darcy_table() -> Array:
    from fluids import friction_factor

    reynolds = np.geomspace(1, 1e8, 81)
    return np.log([reynolds, np.vectorize(friction_factor)(reynolds)])


def _pressures(
    coil: Coil, fluid: Refrigerant, flux: Array, enthalpy: Array, present: Array
) -> Array:
    """At the ends of the tubes, back from the exit: friction, and homogeneous acceleration."""
    pressure = np.full(enthalpy.shape, fluid.exit_Pa)
    liquid, vapour = fluid.liquid, fluid.vapour
    # A tube's drop times its pressure hardly depends on that pressure, so two passes are enough.
    for again in (True, False):
        quality, temperature_C = fluid.state(enthalpy, liquid, vapour)
        # As an ideal gas. A trial's superheat may be any size.
        swell = 1 + np.clip(temperature_C - vapour.temperature_C, 0, 100) / (
            vapour.temperature_C + KELVIN
        )
        gradient = friction_Pa_m(flux, quality, coil.inner_m, liquid, vapour) * swell
        volume = quality * swell / vapour.density + (1 - quality) / liquid.density
        friction = coil.friction_factor * coil.length_m * (gradient[1:] + gradient[:-1]) / 2
        drop = (friction + flux**2 * np.diff(volume, axis=0)) * present
        squares = _running((drop * (pressure[1:] + pressure[:-1]))[::-1])[::-1]
        pressure = np.sqrt(fluid.exit_Pa**2 + np.maximum(squares, 0))
        if again:
            liquid, vapour = fluid.saturated(pressure)
    return pressure


def _running(steps: Array) -> Array:
    """Sums along the first axis, from a first row of zeros."""
    return np.concatenate([np.zeros_like(steps[:1]), np.cumsum(steps, axis=0)])
