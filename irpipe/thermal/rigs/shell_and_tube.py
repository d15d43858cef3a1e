"""A one-pass shell-and-tube exchanger with the cold water in its tubes. SI, with heat in kW."""

from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe.thermal import fluids as water
from irpipe.thermal.exchange import lmtd

WATER_KJ_KGK = 4.182
# The uncertainty of each stream's change in temperature, unless the session gives its own.
DIFFERENCE_K = 0.5
SIEDER_TATE_LEAST_REYNOLDS = 10_000


@dataclass(frozen=True)
class Bundle:
    tubes: int
    inner_m: float
    outer_m: float
    length_m: float
    shell_m: float

    @property
    def inner_area_m2(self) -> float:
        return self.tubes * np.pi * self.inner_m * self.length_m

    @property
    def tube_section_m2(self) -> float:
        return self.tubes * np.pi / 4 * self.inner_m**2

    @property
    def shell_section_m2(self) -> float:
        return np.pi / 4 * (self.shell_m**2 - self.tubes * self.outer_m**2)


def mean_difference(
    hot_in_C: Array, hot_out_C: Array, cold_in_C: Array, cold_out_C: Array, counter: Mask
) -> Array:
    """The LMTD in K. NaN unless the hot stream is the warmer at both ends."""
    at_hot_inlet = hot_in_C - np.where(counter, cold_out_C, cold_in_C)
    at_hot_outlet = hot_out_C - np.where(counter, cold_in_C, cold_out_C)
    possible = (at_hot_inlet > 0) & (at_hot_outlet > 0)
    return np.where(possible, lmtd(at_hot_inlet, at_hot_outlet), np.nan)


def reynolds(mass_flux: Array, diameter_m: float, bulk_C: Array) -> Array:
    """Of water in a tube, from its mass flux in kg/m2 s."""
    return mass_flux * diameter_m / water.viscosity(bulk_C)


def sieder_tate(mass_flux: Array, diameter_m: float, bulk_C: Array, wall_C: Array) -> Array:
    """h of water in a tube, in kW/m2 K: Nu = 0.023 Re^0.8 Pr^(1/3) (mu / mu_wall)^0.14.

    It holds from ``SIEDER_TATE_LEAST_REYNOLDS`` up. NaN outside 0 to 100 C.
    """
    nusselt = (
        0.023
        * reynolds(mass_flux, diameter_m, bulk_C) ** 0.8
        * water.prandtl(bulk_C) ** (1 / 3)
        * (water.viscosity(bulk_C) / water.viscosity(wall_C)) ** 0.14
    )
    return nusselt * water.conductivity(bulk_C) / diameter_m / 1000


def wall_temperature(cold_C: Array, hot_C: Array, u: Array, h_tube: Array) -> Array:
    """The tube side takes the share U / h of the fall between the streams; half, if h is NaN."""
    return cold_C + (hot_C - cold_C) * np.clip(np.nan_to_num(u / h_tube, nan=0.5), 0, 1)
