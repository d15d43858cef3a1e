"""Convection between the water and the wall of a helical tube.

Flows are the whole unit's in m3/s, shared equally by the tubes, and temperatures are the
water's in C. The correlations are in the forms that Dhillon (2019) uses. NaN passes through.
"""

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array
from irpipe.thermal import fluids as water
from irpipe.thermal.tube.geometry import Geometry

LUMPED_BIOT = 0.1


def reynolds_number(coil: Geometry, flow: ArrayLike, water_C: ArrayLike) -> Array:
    """On the hydraulic diameter. A flow below zero is a meter's noise, and counts as none."""
    speed = np.maximum(flow, 0.0) / coil.flow_area
    return water.density(water_C) * speed * coil.hydraulic_diameter / water.viscosity(water_C)


def h_laminar(coil: Geometry, flow: ArrayLike, water_C: ArrayLike) -> Array:
    """W/m2 K, from Nu = 0.913 De^0.476 Pr^0.2 (Manlapaz and Churchill)."""
    dean = reynolds_number(coil, flow, water_C) * np.sqrt(coil.curvature)
    return h_from_nusselt(coil, 0.913 * dean**0.476 * water.prandtl(water_C) ** 0.2, water_C)


def h_turbulent(coil: Geometry, flow: ArrayLike, water_C: ArrayLike) -> Array:
    """W/m2 K, from Nu = 0.023 Re^0.8 Pr^0.4 (1 + 3.4 dh / D) (Rogers and Mayhew)."""
    straight = 0.023 * reynolds_number(coil, flow, water_C) ** 0.8 * water.prandtl(water_C) ** 0.4
    return h_from_nusselt(coil, straight * (1 + 3.4 * coil.curvature), water_C)


def h_from_nusselt(coil: Geometry, nusselt: ArrayLike, water_C: ArrayLike) -> Array:
    return np.multiply(nusselt, water.conductivity(water_C)) / coil.hydraulic_diameter


def biot_number(coil: Geometry, h: Array) -> Array:
    """The wall's resistance to conduction over its resistance to convection.

    The length is the bore's area over its perimeter. Below ``LUMPED_BIOT`` the wall can be
    treated as having one temperature.
    """
    return h * (coil.hydraulic_diameter / 4) / coil.metal_conductivity


def transition_reynolds(coil: Geometry) -> float:
    """Where the flow in a helix turns turbulent: 2300 (1 + 8.6 (dh / D)^0.45) (Schmidt)."""
    return 2300 * (1 + 8.6 * coil.curvature**0.45)


def out_of_range(coil: Geometry, flow: float, water_C: float) -> list[str]:
    """A sentence for each correlation that this flow lies outside the range of."""
    reynolds, transition = float(reynolds_number(coil, flow, water_C)), transition_reynolds(coil)
    dean, prandtl = reynolds * np.sqrt(coil.curvature), float(water.prandtl(water_C))
    ranges: dict[str, list[tuple[str, float, float, float]]] = {
        "laminar": [
            ("Re", reynolds, 0, transition),
            ("De", dean, 80, 1200),
            ("Pr", prandtl, 0.7, 5),
        ],
        "turbulent": [("Re", reynolds, max(transition, 10_000), 100_000)],
    }
    sentences = []
    for regime, limits in ranges.items():
        passed = [
            f"{name} is {'under' if value < low else 'over'} {low if value < low else high:,.0f}"
            for name, value, low, high in limits
            if not low <= value <= high
        ]
        if passed:
            sentences.append(f"The {regime} correlation is outside its range: {', '.join(passed)}.")
    return sentences
