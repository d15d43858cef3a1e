"""The published runs as tests of a unit, and a unit's equations solved another way."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from published_runs import published_run
from scipy import sparse
from scipy.integrate import solve_ivp
from sensor_sessions import write_sensors

from irpipe.settings.exchanger import PRESETS
from irpipe.studies.transient.identify import Trial, expected_unit, identify
from irpipe.studies.transient.solver import usual_step
from irpipe.studies.transient.unit import Inlets, from_log, heat_capacities
from irpipe.thermal.exchange import M3_S_PER_LPM
from irpipe.thermal.fluids import WATER

PARTLY_DRY = "R4-36_5.5lpm"
SENSOR_K = 0.1003


def published_trial(name, surface=None, every_second=False):
    """``surface`` is "camera", for the printed set temperatures, or "thermocouples"."""
    run = published_run(name)
    log = run.log() if every_second else run.table("sensor_log")
    time, flow = log.time_s.to_numpy(float), log.flow_lpm.to_numpy() * M3_S_PER_LPM
    start_C = log.cold_out_C[0]
    room_C = np.full(time.size, start_C)
    inlets = Inlets(log.cold_in_C.values, log.hot_in_C.values, flow, flow, room_C)
    numbers = np.arange(1, 9 if surface else 1)
    seen = log[[f"tc{n}_C" for n in numbers]].to_numpy(float), numbers / 9
    if surface == "camera":
        surface_C = run.surface_C(time) if every_second else run.printed_C.to_numpy()
        seen = surface_C, (np.arange(run.sets) + 0.5) / run.sets
    outlets = log.cold_out_C.values, log.hot_out_C.values
    return Trial(time, inlets, heat_capacities(WATER, inlets, True), *outlets, *seen, start_C)


def fit_trials(trials, preset=None, **prior):
    """``prior`` may give ``shared`` and ``deviations``."""
    first, capacities = trials[0], None
    if preset:
        unit = PRESETS[preset]
        water = unit["sets"] * unit["set_volume_m3"] * first.heat_capacity[0]
        capacities = water, unit["empty_mass_kg"] * 385
    return identify(trials, expected_unit(trials, capacities, **prior), SENSOR_K, 0.0128)


def conditions_of(trial, unit):
    step_s = usual_step(unit, trial.heat_capacity[0])
    return from_log(trial.time, trial.inlets, trial.heat_capacity, step_s)


@dataclass(frozen=True)
class Rig:
    """The three equations on plain upwind cells, by scipy. It shares no code with irpipe.

    Each side's conductance is a power of its own flow, and there is nothing before the film.
    """

    flow_lpm: float = 10.0
    conductances: tuple = (1500.0, 800.0)
    exponents: tuple = (0.7, 0.1)
    capacities: tuple = (4500.0, 5000.0, 1200.0)
    lags_s: tuple = (2.0, 2.0)
    # J/K for each L/min and second.
    rho_c: float = 69.75
    cells: int = 150

    def log(self, time_s, cold_in, hot_in, flow_lpm, hot_flow_lpm=None, start_C=22.0):
        """The inlets are functions of time, and the flows are constant."""
        n, flows = self.cells, np.array([flow_lpm, hot_flow_lpm or flow_lpm])
        m_c, m_h = flows * self.rho_c
        g_c, g_h = np.array(self.conductances) * (flows / self.flow_lpm) ** self.exponents / n
        one, before, after = (sparse.eye(n, k=k) for k in (0, -1, 1))
        water, metal, film = np.array(self.capacities) / n
        lag_c, lag_h = self.lags_s
        blocks = [
            [(m_c * (before - one) - g_c * one) / water, g_c * one / water, None, None, None],
            [g_c * one / metal, -(g_c + g_h) * one / metal, g_h * one / metal, None, None],
            [None, g_h * one / film, (m_h * (after - one) - g_h * one) / film, None, None],
            [one.tocsr()[-1] / lag_c, None, None, [[-1 / lag_c]], None],
            [None, None, one.tocsr()[0] / lag_h, None, [[-1 / lag_h]]],
        ]
        matrix = sparse.bmat(blocks, format="csc")

        def slope(t, state):
            change = matrix @ state
            change[0] += m_c * cold_in(t) / water
            change[3 * n - 1] += m_h * hot_in(t) / film
            return change

        span, start = (time_s[0], time_s[-1]), np.full(3 * n + 2, start_C)
        found = solve_ivp(slope, span, start, "BDF", time_s, jac=matrix, rtol=1e-6).y
        columns = {"time_s": time_s, "cold_in_C": cold_in(time_s), "hot_in_C": hot_in(time_s)}
        columns |= {"flow_lpm": flow_lpm} | ({"hot_flow_lpm": flows[1]} if hot_flow_lpm else {})
        return pd.DataFrame(columns | {"cold_out_C": found[-2], "hot_out_C": found[-1]})


def supply(final_C, tau_s, start_C=22.0):
    return lambda t: final_C + (start_C - final_C) * np.exp(-np.maximum(t, 0) / tau_s)


def write_published(folder, name, **settings):
    """A session of a published run's twelve rows, with no camera."""
    run = published_run(name)
    settings = {"exchanger": run.exchanger} | settings
    return write_sensors(folder / name, run.table("sensor_log"), **settings)
