"""An exchanger with a known heat input to each set, solved with none of irpipe's code.

Heat enters the copper, which passes it to water in a chain of stirred cells. The linear system is
advanced by its matrix exponential. The water's properties are textbook fits, not IAPWS.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.linalg import expm

# sets, bore height and width (m), coil diameter (m), turn (m), water a set (m3), mass (kg)
UNITS = {
    "R3-36": (14, 4.19e-3, 10.39e-3, 0.08401, 0.284, 5.86e-5, 7.847),
    "R3-60": (24, 4.19e-3, 10.39e-3, 0.08476, 0.284, 5.57e-5, 12.435),
    "R4-36": (14, 4.90e-3, 9.67e-3, 0.11250, 0.344, 9.43e-5, 10.834),
}
RHO_C, REST_C, MAINS_C, DRAIN_C = 4.183e6, 22.0, 10.0, 38.0
_STEP_S = 0.1


@dataclass(frozen=True)
class Simulated:
    """A row every tenth of a second. The heat rates are the true ones, in kW."""

    unit: str
    log: pd.DataFrame
    surface_C: np.ndarray
    water_C: np.ndarray
    steady_kW: np.ndarray
    input_kW: np.ndarray
    storage_kW: np.ndarray
    metal_kW: np.ndarray

    def rows(self, times_s=None):
        times_s = np.arange(201) if times_s is None else times_s
        return np.round(np.asarray(times_s) / _STEP_S).astype(int)

    def recorded(self, times_s=None):
        """(log, surface, exchanger) at those times, by default every second."""
        rows = self.rows(times_s)
        return self.log.iloc[rows].reset_index(drop=True), self.surface_C[rows], self.unit


def uneven(unit, dry=(5, 6), left=0.3):
    """Shares that rise along the coil with a ripple, and a dry patch at these sets (from 1)."""
    place = np.arange(UNITS[unit][0])
    shares = (0.8 + 0.4 * place / place[-1]) * (1 + 0.15 * np.sin(1.7 * place))
    shares[[number - 1 for number in dry]] *= left
    return tuple(shares / shares.sum())


def _h(unit, flow, water_C):
    _, a, b, coil = UNITS[unit][:4]
    mu = 2.414e-5 * 10 ** (247.8 / (water_C + 133.15))
    k = 0.5610 + 1.93e-3 * water_C - 5e-6 * water_C**2
    dh = 2 * a * b / (a + b)
    reynolds = 998.5 * flow / (4 * a * b) * dh / mu
    return 0.023 * k / dh * reynolds**0.8 * (mu * 4188 / k) ** 0.4 * (1 + 3.4 * dh / coil)


@cache
def simulate(unit="R4-36", flow_lpm=12.0, shares=None, cells=10, h_factor=1.0, lag_s=0.0):
    """200 s from rest. With one cell a set, the water in a set is at one temperature."""
    sets, a, b, _, turn, volume, mass = UNITS[unit]
    shares = np.array(shares or uneven(unit))
    flow, count = flow_lpm / 60_000, sets * cells
    steady_W = 10 * RHO_C * flow * shares
    cell_W = np.repeat(steady_W / cells, cells)
    h = h_factor * _h(unit, flow, MAINS_C + np.cumsum(cell_W) / (RHO_C * flow))
    link = np.diag(h * 8 * (a + b) * turn / cells)
    water_J_K, metal_J_K = RHO_C * volume / cells, mass * 385 / count

    # The state is the water, the copper, the outlet sensor, and then the inlet and the input.
    w, m, sensor = slice(0, count), slice(count, 2 * count), 2 * count
    system = np.zeros((sensor + 3, sensor + 3))
    system[w, w] = (RHO_C * flow * (np.eye(count, k=-1) - np.eye(count)) - link) / water_J_K
    system[w, m], system[m, w], system[m, m] = link / water_J_K, link / metal_J_K, -link / metal_J_K
    system[0, -2], system[m, -1] = RHO_C * flow / water_J_K, cell_W / metal_J_K
    system[sensor, [count - 1, sensor]] = np.array([1, -1]) / max(lag_s, 1e-3)
    advance = expm(system * _STEP_S)

    def driven(time_s):
        x = np.maximum(time_s - 2, 0) / 5
        risen = 1 - (1 + x) * np.exp(-x)
        return REST_C + (MAINS_C - REST_C) * risen, risen

    times = np.arange(2001) * _STEP_S
    states = np.full((times.size, sensor + 3), REST_C)
    for row in range(1, times.size):
        states[row] = advance @ np.r_[states[row - 1, :-2], driven(times[row] - _STEP_S / 2)]
    inlet_C, risen = driven(times)
    hot_C = REST_C + (DRAIN_C - REST_C) * risen
    log = {
        "time_s": times.round(1),
        "cold_in_C": inlet_C,
        "cold_out_C": states[:, sensor],
        "flow_lpm": flow_lpm,
        "hot_in_C": hot_C,
        "hot_out_C": hot_C - 10 * risen,
    }
    return Simulated(
        unit,
        pd.DataFrame(log),
        states[:, m].reshape(-1, sets, cells).mean(axis=2),
        states[:, cells - 1 : count : cells],
        steady_W / 1000,
        risen * steady_W.sum() / 1000,
        water_J_K * np.gradient(states[:, w].sum(axis=1), times) / 1000,
        metal_J_K * np.gradient(states[:, m].sum(axis=1), times) / 1000,
    )
