"""A finned coil: its geometry, the air on its way through the rows, and the refrigerant on its way
along the circuits. SI, with temperatures in C.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from irpipe._common.arrays import Array
from irpipe.studies.evaporator.properties import (
    KELVIN,
    Phase,
    Refrigerant,
    humidity_ratio,
    moist_air,
)

# The air-side correlation's exponents run away outside these, so it is not taken further.
_HELD_REYNOLDS = (300.0, 10_000.0)
MOST_ROWS = 6
# The range that it is given for, in a transcription of Shah and Sekulić (2003, section 7.5.4.3).
AIR_REYNOLDS = (300.0, 8000.0)
_WAVE_SLOPES = (0.26, 0.33)
_COLLARS_MM = (8.6, 10.4)
_TUBE_PITCHES_MM = (25.4, 25.4)
# Those ends are rounded, and an inch's pitch is often written as 25 mm.
_ROUNDING = 0.02
_LEWIS = 0.9
# A fin that has only begun to wet has little latent heat. This keeps that start continuous.
_MOST_LATENT_OVER_GAIN = 4.0

# Past this quality the wall dries, and h falls in a straight line to the vapour's.
_DRYING_QUALITY = 0.8
_ROUNDED_QUALITY = 0.03
_STRATIFIED_FROUDE = 0.05
_LAMINAR_NUSSELT = 3.66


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
    tube_outer_m: float
    tube_inner_m: float
    fin_pitch_m: float
    fin_thickness_m: float
    fin_conductivity_W_mK: float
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
        return self.tube_outer_m + 2 * self.fin_thickness_m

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
        sheet_W_K = (
            self.fin_conductivity_W_mK * self.fin_thickness_m * self.length_m / self.fin_pitch_m
        )
        return self.shape_factor * sheet_W_K * (joined - np.diag(joined.sum(axis=0)))


def colburn_j(coil: Coil, reynolds: Array) -> Array:
    """Of wavy fins, by Wang, Jang and Chiou (1999).

    Outside ``_HELD_REYNOLDS`` it goes on as a boundary layer does, with 1 / sqrt(Re).
    """
    held, rows = np.clip(reynolds, *_HELD_REYNOLDS), min(coil.rows, MOST_ROWS)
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


def outside_the_correlation(coil: Coil) -> list[str]:
    """In words, each dimension that is outside the range of ``colburn_j``."""
    dimensions = (
        ("a wave slope", coil.wave_slope, _WAVE_SLOPES, ""),
        ("a collar diameter", 1e3 * coil.collar_m, _COLLARS_MM, " mm"),
        ("a tube pitch", 1e3 * coil.tube_pitch_m, _TUBE_PITCHES_MM, " mm"),
    )
    return [
        f"{name} of {value:.3g}{unit} (not {' to '.join(map(str, sorted({low, high})))}{unit})"
        for name, value, (low, high), unit in dimensions
        if not low * (1 - _ROUNDING) <= value <= high * (1 + _ROUNDING)
    ]


def fin_efficiency(coil: Coil, h: Array) -> Array:
    """Schmidt's, for the hexagon of fin around a tube, with ``h`` in W/m2 K."""
    near, far = sorted((coil.tube_pitch_m, coil.diagonal_m))
    radii = 1.27 * near / coil.collar_m * np.sqrt(far / near - 0.3)
    height_m = coil.collar_m / 2 * (radii - 1) * (1 + 0.35 * np.log(radii))
    reach = height_m * np.sqrt(2 * h / (coil.fin_conductivity_W_mK * coil.fin_thickness_m))
    return np.tanh(reach) / reach


class AirSide:
    """One test's air, whose velocity steps at mid-height by ``bottom_over_top``.

    Wall temperatures may be any number of trials, as (trials, tubes), above ``coldest_C``.
    """

    def __init__(
        self,
        coil: Coil,
        dry_kg_s: float,
        inlet: tuple[float, float],
        pressure_kPa: float,
        bottom_over_top: float,
        coldest_C: float,
    ) -> None:
        self.coil, self.dry_kg_s, (self.inlet_C, self.humidity) = coil, dry_kg_s, inlet
        viscosity, conductivity, self.cp, moist, dry = (
            moist_air(name, self.inlet_C, pressure_kPa, "W", self.humidity * share).item()
            for name, share in (("mu", 1), ("k", 1), ("cp", 1), ("Hda", 1), ("Hda", 0))
        )
        # The vapour's enthalpy at the inlet, which makes latent heat what `Air.capacity` means.
        self.vapour_J_kg = (moist - dry) / self.humidity if self.humidity > 1e-6 else 2.5e6
        table_C = np.linspace(coldest_C, self.inlet_C + 1, 60)
        saturated = humidity_ratio(table_C, np.array(pressure_kPa), "rh", np.array(100.0))
        self._table_C, self._saturated = np.array([table_C, saturated])[:, ~np.isnan(saturated)]

        above = np.array([0, 1 / (1 + bottom_over_top), 1]) * dry_kg_s
        passed = np.interp(coil.edges / coil.tubes_per_row, [0, 0.5, 1], above)
        self._kg_s, self._heights = np.diff(passed), np.diff(coil.edges)
        # The share of each tube's air that comes from each tube of the row before.
        ends = np.minimum(passed[:-1, 1:, None], passed[1:, None, 1:])
        starts = np.maximum(passed[:-1, :-1, None], passed[1:, None, :-1])
        self._mixing = np.maximum(ends - starts, 0) / self._kg_s[1:, None]

        dry_kg_s_a_tube = self._kg_s / self._heights
        flux = dry_kg_s_a_tube * (1 + self.humidity) / coil.narrowest_m2
        self.reynolds = flux * coil.collar_m / viscosity
        prandtl = viscosity * self.cp / (1 + self.humidity) / conductivity
        stanton = coil.air_factor * colburn_j(coil, self.reynolds) / prandtl ** (2 / 3)
        self._h = stanton * dry_kg_s_a_tube / coil.narrowest_m2 * self.cp
        self._dry_W_K = self._conductance(self._h) * self._heights

    def heats(self, wall_C: Array) -> tuple[Array, Array, Array, Array]:
        """Each tube's total and latent heat in W, and the mixed outlet's dry bulb and humidity."""
        walls = wall_C.reshape(len(wall_C), self.coil.rows, -1)
        total, latent = np.zeros((2, *walls.shape))
        air_C, humidity = (np.full(walls[:, 0].shape, v) for v in (self.inlet_C, self.humidity))
        for row, kg_s in enumerate(self._kg_s):
            if row:
                air_C, humidity = air_C @ self._mixing[row - 1], humidity @ self._mixing[row - 1]
            ntu = self._dry_W_K[row] / (kg_s * self.cp)
            steps = int(np.ceil(ntu.max()))
            # How far along its first slope an exponential approach has its mean.
            to_mean = (1 + np.expm1(-ntu / steps) * steps / ntu) / ntu
            per_W = 1 / (kg_s * self.cp), 1 / (kg_s * self.vapour_J_kg)
            for _ in range(steps):
                heat, wet = self._rates(row, walls[:, row], air_C, humidity)
                mean_C = air_C - to_mean * (heat - wet) * per_W[0]
                mean_humidity = humidity - to_mean * wet * per_W[1]
                heat, wet = self._rates(row, walls[:, row], mean_C, mean_humidity)
                air_C = air_C - (heat - wet) / steps * per_W[0]
                humidity = humidity - wet / steps * per_W[1]
                total[:, row] += heat / steps
                latent[:, row] += wet / steps
        shares = self._kg_s[-1] / self.dry_kg_s
        by_tube = total.reshape(wall_C.shape), latent.reshape(wall_C.shape)
        return *by_tube, air_C @ shares, humidity @ shares

    def _conductance(self, h: Array) -> Array:
        return h * (self.coil.tube_area_m2 + fin_efficiency(self.coil, h) * self.coil.fin_area_m2)

    def _rates(self, row: int, wall_C: Array, air_C: Array, humidity: Array) -> tuple[Array, Array]:
        """Total and latent W at one state of the air: of a dry fin, or a wet one if it is more."""
        h, height = self._h[row], self._heights[row]
        dry = self._dry_W_K[row] * (air_C - wall_C)
        dew_C = np.interp(humidity, self._saturated, self._table_C)
        excess = np.maximum(humidity - np.interp(wall_C, self._table_C, self._saturated), 0)
        beta = self.vapour_J_kg * excess / (_LEWIS * self.cp * np.maximum(dew_C - wall_C, 1e-6))
        # In fog, the gain would otherwise jump as the wall passes the dew point.
        clear_C = np.maximum(air_C, dew_C)
        driving_C = (clear_C + beta * dew_C) / (1 + beta)
        wet = self._conductance(h * (1 + beta)) * height * (driving_C - wall_C)
        area_m2 = (self.coil.tube_area_m2 + self.coil.fin_area_m2) * height
        latent = beta * (wet / (1 + beta) - h * area_m2 * (driving_C - dew_C))
        gain = np.maximum(wet - self._dry_W_K[row] * (clear_C - wall_C), 0)
        return dry + gain, np.clip(latent, 0, _MOST_LATENT_OVER_GAIN * gain)


def follow(
    coil: Coil, fluid: Refrigerant, inlet_J_kg: float, kg_s: Array, walls: tuple[Array, ...]
) -> tuple[Array, Array]:
    """Marches each circuit past its walls, for the enthalpy and pressure at the ends of the tubes.

    Both are (tube along the circuit, trial, circuit). A circuit that is shorter than the longest
    keeps its exit state to the end.

    ``walls`` are their temperatures, the W that reach them from outside, and 1 where there is a
    tube at all, each of that same shape. In a solution the refrigerant takes just that heat, so
    it serves for the heat flux, mean quality and friction of a tube, which then need no iteration.
    """
    (wall_C, supplied_W, present), bore_m = walls, coil.tube_inner_m
    flux = kg_s / (np.pi / 4 * bore_m**2)
    area_m2 = np.pi * bore_m * coil.length_m
    rise = supplied_W / kg_s
    pressure = _pressures(coil, fluid, flux, inlet_J_kg + _running(rise), present)
    liquid, vapour = fluid.saturated((pressure[1:] + pressure[:-1]) / 2)
    latent, glide_K = vapour.enthalpy - liquid.enthalpy, vapour.temperature_C - liquid.temperature_C
    terms = boiling_terms(flux, supplied_W / area_m2, bore_m, liquid, vapour)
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
    return enthalpy, pressure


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
        gradient = friction_Pa_m(flux, quality, coil.tube_inner_m, liquid, vapour) * swell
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
