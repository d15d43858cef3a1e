"""Recordings whose clock offset is known, for the clock's tests and its benchmark.

`simulated` solves a counter-flow exchanger on a fine grid, with a convection coefficient of its
own, and shares no code with the analysis.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from published_runs import published_run
from scipy.linalg import expm

from irpipe.engine.job import Job
from irpipe.settings import Settings
from irpipe.settings.session import Session
from irpipe.stages.log.clock import clock

THERMOCOUPLES = ["tc_in_C", *(f"tc{n}_C" for n in range(1, 9)), "tc_out_C"]
INSTANTS_S = np.array([1, 2, 3, 5, 8, 10, 15, 20, 30, 50, 100, 200.0])
# Sets, then for each set: the water and the copper in J/K, and h A in W/K at 12 L/min.
_UNITS = {"R3-36": (14, 245, 216, 215), "R3-60": (24, 233, 200, 215), "R4-36": (14, 394, 298, 240)}
_STEP_S = 0.1


@dataclass(frozen=True)
class Case:
    """``surface_C(times)`` gives (time, set) on the log's clock."""

    exchanger: str | dict
    surface_C: object
    log: pd.DataFrame
    fluid: str | dict = "water"

    def inlet_only(self):
        return replace(self, log=self.log.drop(columns=THERMOCOUPLES))


def published(name, dense=False):
    """The real camera beside the real sensors, whose clocks the thesis had aligned."""
    run = published_run(name)
    return Case(run.exchanger, run.surface_C, run.log() if dense else run.table("sensor_log"))


def simulated(seed, log_s=None, inlet_lag_s=1.8, thermocouple_lag_s=0.0):
    """A random unit, flow and front, with water flowing from time 0."""
    random = np.random.default_rng(seed)
    exchanger, flow_lpm = random.choice(list(_UNITS)), random.uniform(5.5, 14)
    time_s = np.arange(0, 260, _STEP_S)
    arrived_s = np.maximum(time_s - random.uniform(1, 6), 0)
    slow_s = random.uniform(60, 160) / flow_lpm
    gone = _lagged(1 - np.exp(-arrived_s / slow_s), random.uniform(0.3, 3))
    wall_C, outlet_C = _solve(exchanger, flow_lpm, 22 - 12 * gone, 22 + 16 * gone, random)

    sets = _UNITS[exchanger][0]
    cells = (np.arange(wall_C.shape[1]) + 0.5) / wall_C.shape[1]
    by_set = wall_C.reshape(time_s.size, sets, -1).mean(axis=2)
    columns = {"cold_in_C": _lagged(22 - 12 * gone, inlet_lag_s), "cold_out_C": outlet_C}
    for name, place in zip(THERMOCOUPLES, np.linspace(0, 1, 10), strict=True):
        weights = [np.interp(place, cells, one) for one in np.eye(cells.size)]
        columns[name] = _lagged(wall_C @ weights, thermocouple_lag_s) + random.normal(0, 0.1)
    log_s = np.arange(1.0, 201) if log_s is None else log_s
    log = {
        name: np.interp(log_s, time_s, values) + random.normal(0, 0.02, log_s.size)
        for name, values in columns.items()
    }
    log = pd.DataFrame({"time_s": log_s, "flow_lpm": flow_lpm * (log_s > 0), **log})
    bias_K, gain = random.uniform(-0.8, -0.2), random.uniform(0.9, 1.05)

    def surface_C(times_s):
        true_C = np.transpose([np.interp(times_s, time_s, one) for one in by_set.T])
        return 22 + gain * (true_C - 22) + bias_K

    return Case(str(exchanger), surface_C, log)


def piped(seed):
    """A steel tube that faces the room, and how long its front takes.

    The fluid is water or an oil, warm or cold. The front takes seconds or minutes, and half of the
    tubes are under a plate, whose lag and loss the analysis is not told.
    """
    random = np.random.default_rng([seed, 3])

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    rho, c, mu, k = [(998, 4180, 1e-3, 0.6), (850, 1900, 0.02, 0.13)][seed % 2]
    sets, bore, wall, length = 10, spread(0.003, 0.012), spread(3e-4, 1e-3), spread(1, 4)
    flow = spread(0.3, 2) * np.pi / 4 * bore**2
    reynolds, prandtl = 4 * rho * flow / (np.pi * bore * mu), mu * c / k
    # Dittus and Boelter, or Leveque in the first set: not the correlations of the analysis.
    nusselt = max(1.62 * (reynolds * prandtl * bore * sets / length) ** (1 / 3), 3.66)
    if reynolds > 2600:
        nusselt = 0.023 * reynolds**0.8 * prandtl**0.4
    n = 3 * sets
    inner, stream = nusselt * k * np.pi * length / n, rho * c * flow
    held = rho * c * np.pi / 4 * bore**2 * length / n
    metal = 7900 * 480 * np.pi * (bore + wall) * wall * length / n
    plate_s, lost = (spread(3, 100), random.uniform(0.05, 0.6)) if seed % 4 > 1 else (0.01, 0.02)
    supply_s, change_K = spread(1, 200), random.choice([-1, 1]) * spread(8, 40)

    same, up, none = np.eye(n), np.eye(n, k=-1), np.zeros((n, n))
    system = np.zeros((3 * n + 3, 3 * n + 3))
    system[: 3 * n, : 3 * n] = np.block(
        [
            [(stream * (up - same) - inner * same) / held, inner * same / held, none],
            [inner * same / metal, -inner * same / metal, none],
            [none, (1 - lost) * same / plate_s, -same / plate_s],
        ]
    )
    # Then the inlet's sensor, the inlet and the supply, all above the room.
    system[0, -2] = stream / held
    system[-3, -3:-1] = np.array([-1, 1]) / random.uniform(0.3, 3)
    system[-2, -2:] = np.array([-1, 1]) / supply_s
    rise_s = supply_s + plate_s + metal / inner + 3
    time_s = np.linspace(0, 8 * rise_s, 2001)
    step, states = expm(system * time_s[1]), np.zeros((time_s.size, 3 * n + 3))
    states[0, -1] = change_K
    for row in range(1, time_s.size):
        states[row] = step @ states[row - 1]
    by_set = states[:, 2 * n : 3 * n].reshape(-1, sets, 3).mean(axis=2)
    room_C, bias_K = 22 + 25 * (change_K < 0), random.uniform(-1, 1)

    def surface_C(times_s):
        return room_C + bias_K + np.transpose([np.interp(times_s, time_s, s) for s in by_set.T])

    log_s = np.arange(-rise_s, time_s[-1], max(rise_s / 30, 1))
    inlet_C = room_C + np.interp(log_s, time_s, states[:, -3]) + random.normal(0, 0.02, log_s.size)
    log = pd.DataFrame({"time_s": log_s, "flow_lpm": 60_000 * flow, "cold_in_C": inlet_C})
    sizes = {"length_mm": 1000 * length, "inner_mm": 1000 * bore, "wall_mm": 1000 * wall}
    tube = {"kind": "tube", "sets": sets, "material": "stainless steel", **sizes}
    keys = ("density_kg_m3", "specific_heat_kJ_kgK", "viscosity_Pa_s", "conductivity_W_mK")
    return Case(tube, surface_C, log, dict(zip(keys, (rho, c / 1000, mu, k), strict=True))), rise_s


def piped_frames(seed, rise_s):
    """The frames' times, from a little before the front."""
    start_s = -np.random.default_rng([seed, 4]).uniform(0, 2) * rise_s
    return np.arange(start_s, 7 * rise_s, max(rise_s / 60, 0.2))


def filmed(case, times_s, seed=0, lost=0.0):
    """The data as the clock stage gets them, with a set's noise and a share of frames lost."""
    random = np.random.default_rng(seed)
    surface_C = case.surface_C(times_s)
    surface_C = surface_C + random.normal(0, 0.015, surface_C.shape)
    surface_C[random.random(times_s.size) < lost] = np.nan
    log = xr.Dataset.from_dataframe(case.log.rename(columns={"time_s": "time"}).set_index("time"))
    return log.assign(frame_surface_C=(("frame", "coil_set"), surface_C)).assign_coords(
        frame_time_s=("frame", times_s - times_s[0])
    )


def timed(case, data, start_s="auto", **options):
    """The clock stage's data, and its job."""
    settings = Settings.model_validate(
        {"exchanger": case.exchanger, "fluid": case.fluid, "frames": {"start_s": start_s}}
    )
    job = Job(Session(Path("session.yaml"), settings))
    if isinstance(start_s, float):
        data = data.assign_coords(frame_time_s=data.frame_time_s + start_s)
    return clock(data, job, **options), job


def _lagged(values, lag_s):
    if lag_s == 0:
        return values
    # The exact response of a first-order lag to straight pieces between the samples.
    keep, out = np.exp(-_STEP_S / lag_s), values.copy()
    for k in range(1, values.size):
        ramp = lag_s * (values[k] - values[k - 1]) / _STEP_S
        out[k] = values[k] - ramp + (out[k - 1] - values[k - 1] + ramp) * keep
    return out


def _solve(exchanger, flow_lpm, cold_C, hot_C, random):
    """The wall (time, cell) and the cold outlet, with three cells to a set."""
    sets, *per_set = _UNITS[exchanger]
    n = 3 * sets
    water, copper, inner = np.array(per_set) / 3
    inner *= (flow_lpm / 12) ** 0.8 * random.uniform(0.8, 1.25)
    outer, stream, film = inner * random.uniform(0.12, 0.25), flow_lpm * 69.7, water / 8
    same, up, down, none = np.eye(n), np.eye(n, k=-1), np.eye(n, k=1), np.zeros((n, n))
    system = np.zeros((3 * n + 2, 3 * n + 2))
    system[: 3 * n, : 3 * n] = np.block(
        [
            [(stream * (up - same) - inner * same) / water, inner * same / water, none],
            [inner * same / copper, -(inner + outer) * same / copper, outer * same / copper],
            [none, outer * same / film, (stream * (down - same) - outer * same) / film],
        ]
    )
    system[0, -2], system[3 * n - 1, -1] = stream / water, stream / film
    step = expm(system * _STEP_S)
    states = np.full((cold_C.size, 3 * n + 2), 22.0)
    for k in range(1, cold_C.size):
        states[k - 1, -2:] = cold_C[k - 1 : k + 1].mean(), hot_C[k - 1 : k + 1].mean()
        states[k] = step @ states[k - 1]
    return states[:, n : 2 * n], states[:, n - 1]
