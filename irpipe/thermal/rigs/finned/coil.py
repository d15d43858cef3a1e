"""A finned coil's geometry, and the heat that its fins take from the air and from one another."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irpipe._common.arrays import Array

# The air-side correlation's exponents run away outside these, so it is not taken further.
AIR_REYNOLDS = (300.0, 10_000.0)
MOST_ROWS = 6


@dataclass(frozen=True)
class Coil:
    """Tubes are counted from 0, down the row that the air meets first, then down the next.

    Every second row sits half a pitch lower. Each circuit lists its tubes from inlet to exit.
    """

    rows: int
    tubes_per_row: int
    circuits: tuple[tuple[int, ...], ...]
    length_m: float
    tube_pitch_m: float
    row_pitch_m: float
    outer_m: float
    inner_m: float
    fin_pitch_m: float
    fin_thickness_m: float
    fin_conductivity: float
    wave_slope: float
    fins_cut: bool
    air_factor: float
    shape_factor: float
    friction_factor: float

    def paths(self, arrangement: str) -> list[tuple[int, ...]]:
        """The circuits, turned to run "counter" or "parallel" to the air, or else as listed."""
        return [
            tubes[::-1]
            if arrangement == ("counter" if self.with_air(tubes) else "parallel")
            else tubes
            for tubes in self.circuits
        ]

    def with_air(self, tubes: tuple[int, ...]) -> bool:
        """Whether a circuit ends in a later row than it begins."""
        return tubes[0] // self.tubes_per_row < tubes[-1] // self.tubes_per_row

    @property
    def collar_m(self) -> float:
        return self.outer_m + 2 * self.fin_thickness_m

    @property
    def diagonal_m(self) -> float:
        return float(np.hypot(self.tube_pitch_m / 2, self.row_pitch_m))

    @property
    def fin_area_m2(self) -> float:
        """Of one tube, like the other areas."""
        flat = self.tube_pitch_m * self.row_pitch_m - np.pi / 4 * self.collar_m**2
        return float(2 * flat * np.hypot(1, self.wave_slope) * self.length_m / self.fin_pitch_m)

    @property
    def open_length_m(self) -> float:
        return self.length_m * (1 - self.fin_thickness_m / self.fin_pitch_m)

    @property
    def tube_area_m2(self) -> float:
        return np.pi * self.collar_m * self.open_length_m

    @property
    def narrowest_m2(self) -> float:
        across, slanted = self.tube_pitch_m - self.collar_m, 2 * (self.diagonal_m - self.collar_m)
        return self.open_length_m * (min(across, slanted) if self.rows > 1 else across)

    @cached_property
    def centres(self) -> Array:
        """Each tube's distance from the top in tube pitches, by row and place."""
        lower = np.arange(self.rows) % 2 / 2 + (0.25 if self.rows > 1 else 0.5)
        return lower[:, None] + np.arange(self.tubes_per_row)

    @property
    def heights_m(self) -> Array:
        """Of each tube above the bottom."""
        return self.tube_pitch_m * (self.tubes_per_row - self.centres.ravel())

    @cached_property
    def edges(self) -> Array:
        """Where each tube's share of the face begins and ends, measured as ``centres`` are."""
        between = (self.centres[:, 1:] + self.centres[:, :-1]) / 2
        return np.pad(between, ((0, 0), (1, 1)), constant_values=(0, self.tubes_per_row))

    @cached_property
    def conduction(self) -> Array:
        """The matrix that turns wall temperatures into the W that each wall gets through fins."""
        row, down = np.repeat(np.arange(self.rows), self.tubes_per_row), self.centres.ravel()
        rows_apart, apart = np.abs(row - row[:, None]), np.abs(down - down[:, None])
        joined = (rows_apart == 0) & (apart == 1)
        if not self.fins_cut:
            joined |= (rows_apart == 1) & (apart == 0.5)
        sheet_W_K = self.fin_conductivity * self.fin_thickness_m * self.length_m / self.fin_pitch_m
        return self.shape_factor * sheet_W_K * (joined - np.diag(joined.sum(axis=0)))


def air_reynolds(coil: Coil, kg_s: Array, viscosity: float) -> Array:
    """On the collar's diameter, where ``kg_s`` pass one tube."""
    return kg_s / coil.narrowest_m2 * coil.collar_m / viscosity


def colburn_j(coil: Coil, reynolds: Array) -> Array:
    """Of wavy fins, by Wang, Jang and Chiou (1999).

    Outside ``AIR_REYNOLDS`` it goes on as a boundary layer does, with 1 / sqrt(Re).
    """
    held, rows = np.clip(reynolds, *AIR_REYNOLDS), min(coil.rows, MOST_ROWS)
    fin, deep, slope = coil.fin_pitch_m, coil.row_pitch_m, coil.wave_slope
    hydraulic_m = 4 * coil.narrowest_m2 * deep / (coil.fin_area_m2 + coil.tube_area_m2)
    aspect = deep / coil.tube_pitch_m
    shape = (fin / coil.collar_m) ** 0.6 * (deep / hydraulic_m) ** 0.54 * rows**-0.284
    a = -0.229 + 0.115 * shape * np.log(slope / 2)
    b = -0.251 + 0.232 * rows**1.37 / (np.log(held) - 2.303)
    c = -0.439 * (fin / hydraulic_m) ** 0.09 * aspect**-1.75 * rows**-0.93
    d = 0.502 * (np.log(held) - 2.54)
    j = 0.324 * held**a * (fin / deep) ** b * slope**c * aspect**d * rows**0.428
    return j * np.sqrt(held / reynolds)


def fin_efficiency(coil: Coil, h: Array) -> Array:
    """Schmidt's, for the hexagon of fin around a tube, with ``h`` in W/m2 K."""
    near, far = sorted((coil.tube_pitch_m, coil.diagonal_m))
    radii = 1.27 * near / coil.collar_m * np.sqrt(far / near - 0.3)
    height_m = coil.collar_m / 2 * (radii - 1) * (1 + 0.35 * np.log(radii))
    reach = height_m * np.sqrt(2 * h / (coil.fin_conductivity * coil.fin_thickness_m))
    return np.tanh(reach) / reach
