"""The heated demo: laminar flow of water in a steel tube, simulated and then drawn.

Nothing in it was measured. It uses none of the analysis code.
"""

from math import pi

import cv2
import numpy as np
import pandas as pd

from irpipe._common.arrays import Array, Pixels

SESSION = """\
#
# Rendered: everything. The tube was simulated with a known h, and then drawn. Nothing was measured.

description: The heated demo. Its tube is simulated, and its frames are rendered.
exchanger:
  kind: tube
  exchanges_with: heater
  heater: wall           # the current flows in the tube's own wall
  sets: 15               # equal lengths between the two electrodes
  length_mm: 600
  inner_mm: 6
  wall_mm: 0.3
  material: stainless steel
frames: {path: frames, rate_hz: 1, start_s: 0, units: C}
camera: {emissivity: 0.95, reflected_C: 21}
surface: {emissivity: 0.95, reflected_C: 21}
rois:
  path: [[19.5, 31.5], [619.5, 31.5]]    # x and y in pixels, from the inlet's electrode
log: {path: log.csv}
"""
_LENGTH, _BORE, _WALL, _CELLS = 0.6, 6e-3, 0.3e-3, 150
_ROOM_C, _INLET_C, _FLOW_LPM, _VOLTS, _OHMS = 21.0, 20.5, 0.15, 2.7, 0.073
_ON_S, _END_S, _STEP_S = 10.5, 90, 0.01
# Water near 25 C, and the steel: J/m3 K and W/m K. Then the loss to the room, W/m2 K.
_WATER, _STEEL, _H_TO_ROOM = (4.175e6, 0.607), (7900 * 477, 14.9), 14.0
# The camera reads too warm, as an uncalibrated one may.
_CAMERA_OFFSET_K, _NOISE_K = 1.2, 0.05


def true_nusselt(distance: Array) -> Array:
    """What the simulation is given: a blend of the entry's and the developed value."""
    graetz = 4 * _FLOW_LPM / 60_000 * _WATER[0] / (pi * _WATER[1] * distance)
    return np.cbrt(4.364**3 + 1 + (1.302 * np.cbrt(graetz) - 1) ** 3)


def heated_run() -> tuple[pd.DataFrame, list[Pixels]]:
    """The log, and a frame for each of its rows. The heater is switched on after ten seconds."""
    wall_C, outlet_C = _simulated()
    time_s, rng = np.arange(len(wall_C)), np.random.default_rng(0)

    def read(values: Array | float, noise: float) -> Array:
        return np.round(values + rng.normal(0, noise, time_s.size), 4)

    volts = _VOLTS * (time_s > _ON_S)
    log = {
        "time_s": time_s,
        "inlet_C": read(_INLET_C, 0.01),
        "outlet_C": read(outlet_C, 0.01),
        "flow_lpm": read(_FLOW_LPM, 0.0003),
        "voltage_V": read(volts, 0.001),
        "current_A": read(volts / _OHMS, 0.01),
        "room_C": read(_ROOM_C, 0.02),
    }
    return pd.DataFrame(log), [_drawn(each, rng) for each in wall_C]


def _simulated() -> tuple[Array, Array]:
    """The wall as (second, cell), and the outlet at each second, by small explicit steps."""
    dx, section = _LENGTH / _CELLS, pi * (_BORE + _WALL) * _WALL
    film = true_nusselt((np.arange(_CELLS) + 0.5) * dx) * _WATER[1] * pi * dx
    wall_C, water_C = np.full((2, _CELLS), _INLET_C)
    walls_C, outlets_C = [], []
    for step in range(round(_END_S / _STEP_S) + 1):
        if step % round(1 / _STEP_S) == 0:
            walls_C.append(wall_C)
            outlets_C.append(water_C[-1])
        rise_K = np.diff(water_C, prepend=_INLET_C)
        inward_W = film * (wall_C - water_C + rise_K / 2)
        gained_W = _VOLTS**2 / _OHMS / _CELLS * (step * _STEP_S > _ON_S) - inward_W
        gained_W += _H_TO_ROOM * pi * (_BORE + 2 * _WALL) * dx * (_ROOM_C - wall_C)
        gained_W += _STEEL[1] * section / dx * np.diff(np.r_[wall_C[0], wall_C, wall_C[-1]], 2)
        wall_C = wall_C + _STEP_S * gained_W / (_STEEL[0] * section * dx)
        kept = inward_W / _WATER[0] - _FLOW_LPM / 60_000 * rise_K
        water_C = water_C + _STEP_S * kept / (pi / 4 * _BORE**2 * dx)
    return np.array(walls_C), np.array(outlets_C)


def _drawn(wall_C: Array, rng: np.random.Generator) -> Pixels:
    """640 by 64 pixels, each a millimetre across."""
    frame = np.full((64, 640), _ROOM_C, np.float32)
    frame[28:36, 20:620] = np.interp(np.arange(600) + 0.5, (np.arange(_CELLS) + 0.5) * 4, wall_C)
    blurred = cv2.GaussianBlur(frame, (0, 0), 0.8)
    return (blurred + rng.normal(_CAMERA_OFFSET_K, _NOISE_K, frame.shape)).astype(np.float32)
