"""Moist air on its way through a finned coil's rows."""

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal.rigs.evaporator import humidity_ratio, moist_air
from irpipe.thermal.rigs.finned.coil import Coil, air_reynolds, colburn_j, fin_efficiency

_LEWIS = 0.9
# A fin that has only begun to wet has little latent heat. This keeps that start continuous.
_MOST_LATENT_OVER_GAIN = 4.0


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
        saturated = humidity_ratio(table_C, np.full(60, pressure_kPa), "rh", np.full(60, 100.0))
        self._table_C, self._saturated = np.array([table_C, saturated])[:, ~np.isnan(saturated)]

        above = np.array([0, 1 / (1 + bottom_over_top), 1]) * dry_kg_s
        passed = np.interp(coil.edges / coil.tubes_per_row, [0, 0.5, 1], above)
        self._kg_s, self._heights = np.diff(passed), np.diff(coil.edges)
        # The share of each tube's air that comes from each tube of the row before.
        ends = np.minimum(passed[:-1, 1:, None], passed[1:, None, 1:])
        starts = np.maximum(passed[:-1, :-1, None], passed[1:, None, :-1])
        self._mixing = np.maximum(ends - starts, 0) / self._kg_s[1:, None]

        dry_kg_s_a_tube = self._kg_s / self._heights
        self.reynolds = air_reynolds(coil, dry_kg_s_a_tube * (1 + self.humidity), viscosity)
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
