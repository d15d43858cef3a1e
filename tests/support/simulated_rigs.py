"""Seeded two-stream rigs whose figures are known, solved with none of irpipe's code.

Each is a chain of cells (fluid, wall, other stream), advanced by its matrix exponential. The cells'
conductance is scaled so that the steady state is the closed form's for the rig's NTU. Properties
come straight from CoolProp. Each instrument has an error within the default `accuracy`.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.linalg import expm
from scipy.optimize import brentq, minimize_scalar
from scipy.signal import lfilter

KINDS = ("one draw", "cut short", "change of flow", "stop and restart", "oscillating")
CELLS = 10
# What session.yaml says, CoolProp's name or else (kg/m3, J/kg K), and the range in C.
FLUIDS = [
    ("water", "Water", (2, 95)),
    ("water", "Water", (60, 150)),
    ("MEG-50%", "INCOMP::MEG[0.5]", (-30, 60)),
    ("ethanol", "Ethanol", (-30, 70)),
    ("T66", "INCOMP::T66", (20, 150)),
    ({"density_kg_m3": 850, "specific_heat_kJ_kgK": 1.9}, (850, 1900), (-30, 150)),
]
# kg/m3 and J/kg K.
METALS = {
    "copper": (8940, 385),
    "aluminium": (2700, 900),
    "brass": (8530, 380),
    "titanium": (4500, 522),
}
_STEPS_PER_TAU = 100


@dataclass(frozen=True)
class Rig:
    kind: str
    log: pd.DataFrame
    settings: dict
    # For each draw: its true figures, by their columns in draws.csv, and `to_come` and `peak`.
    draws: list


def closed_form(ntu, ratio, arrangement):
    """The effectiveness, from Incropera's table 11.3."""
    if arrangement == "parallel":
        return -np.expm1(-ntu * (1 + ratio)) / (1 + ratio)
    if abs(ratio - 1) < 1e-9:
        return ntu / (1 + ntu)
    decay = np.exp(-ntu * (1 - ratio))
    return (1 - decay) / (1 - ratio * decay)


@cache
def _properties(name, low_C, high_C):
    """Functions of degrees C: the density, and the enthalpy in J/kg."""
    from scipy.interpolate import CubicSpline

    grid = np.linspace(low_C - 1.5, high_C + 3, 30)
    if isinstance(name, tuple):
        return CubicSpline(grid, name[0] + 0 * grid), CubicSpline(grid, name[1] * grid)
    from CoolProp.CoolProp import PropsSI

    state = ("P", 1e5 + 4e5 * (high_C > 100)) if "INCOMP" in name else ("Q", 0)
    return tuple(CubicSpline(grid, PropsSI(k, "T", grid + 273.15, *state, name)) for k in "DH")


def _system(cold, hot, conductance, stores, arrangement):
    """d/dt of the three chains and the two inlets. Capacities in W/K, and stores in J/K."""
    n = CELLS
    inner, outer = conductance / n / 0.4, conductance / n / 0.6
    same, up, none = np.eye(n), np.eye(n, k=-1), np.zeros((n, n))
    along = up if arrangement == "parallel" else up.T
    system = np.zeros((3 * n + 2, 3 * n + 2))
    system[: 3 * n, : 3 * n] = np.block(
        [
            [cold * (up - same) - inner * same, inner * same, none],
            [inner * same, -(inner + outer) * same, outer * same],
            [none, outer * same, hot * (along - same) - outer * same],
        ]
    )
    system[0, -2], system[2 * n if arrangement == "parallel" else 3 * n - 1, -1] = cold, hot
    system[: 3 * n] /= np.repeat(stores, n)[:, None] / n
    return system


@dataclass(frozen=True)
class _Point:
    """One pair of mass flows, and the steady state that they come to."""

    mass_kg_s: np.ndarray
    system: np.ndarray
    figures: dict


def _point(mass_kg_s, ua, inlets_C, enthalpy, stores, arrangement):
    outlets_C, span_K = inlets_C[::-1], inlets_C[1] - inlets_C[0]
    for _ in range(8):
        capacity = mass_kg_s * (enthalpy(outlets_C) - enthalpy(inlets_C)) / (outlets_C - inlets_C)
        ntu = ua / capacity.min()
        effectiveness = closed_form(ntu, capacity.min() / capacity.max(), arrangement)
        heat_W = effectiveness * capacity.min() * span_K
        outlets_C = inlets_C + heat_W / capacity * [1, -1]

    def missed_K(scale):
        system = _system(*capacity, scale * ua, stores, arrangement)
        return (
            np.linalg.solve(system[:-2, :-2], -system[:-2, -2:] @ inlets_C)[CELLS - 1]
            - outlets_C[0]
        )

    system = _system(*capacity, brentq(missed_K, 0.9, 30) * ua, stores, arrangement)
    figures = {
        "q_steady_kW": heat_W / 1000,
        "effectiveness": effectiveness,
        "ntu": ntu,
        "ua_W_K": ua,
    }
    return _Point(mass_kg_s, system, figures)


def _advance(state, system, inlets_C, step_s):
    """The state after each step, with the inlets given at the middle of each."""
    step, states = expm(system * step_s), np.empty((len(inlets_C), state.size))
    for row, inlets in enumerate(inlets_C):
        state = states[row] = step @ np.append(state[:-2], inlets)
    return states


def _times(elapsed_s, fraction, until_s):
    """The first crossings, and the least-squares tau over the draw's length."""
    found = {}
    for name, level in (("t63_s", 0.632), ("t86_s", 0.865)):
        row = np.argmax(fraction >= level)
        found[name] = np.interp(level, fraction[row - 1 : row + 1], elapsed_s[row - 1 : row + 1])
    t, f = elapsed_s[elapsed_s <= until_s], fraction[elapsed_s <= until_s]
    bounds = found["t63_s"] / 5, found["t63_s"] * 5
    best = minimize_scalar(lambda tau: np.sum((f + np.expm1(-t / tau)) ** 2), bounds=bounds)
    return found | {"tau_s": best.x}


def simulate_rig(seed):
    random = np.random.default_rng([seed, 12])
    kind = KINDS[seed % len(KINDS)]

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    stated, name, limits_C = FLUIDS[random.integers(len(FLUIDS))]
    density, enthalpy = _properties(name, *limits_C)
    span_K = spread(12, 80)
    low_C = random.uniform(limits_C[0], limits_C[1] - span_K)
    inlets_C = random.permutation([low_C, low_C + span_K])
    rest_C = inlets_C[0] + random.choice([0, 0.4]) * np.diff(inlets_C)[0]
    arrangement = str(random.choice(["counter", "parallel"]))
    hot_logged = random.choice(["flow", "flow and outlet", "outlet"])
    mass_kg_s = spread(0.1, 100) / 60_000 * density(inlets_C[0]) * np.array([1, spread(0.4, 2.5)])
    capacity = mass_kg_s * enthalpy(inlets_C.mean(), 1)
    ua, tau_s = (
        capacity.min() * spread(0.25, 1.2 if arrangement == "parallel" else 2.5),
        spread(2, 2000),
    )
    metal = str(random.choice(list(METALS)))
    # A wall of a tenth to a half of the fluid's volume, and a little of the other stream.
    walls = (
        random.uniform(0.1, 0.5) * np.prod(METALS[metal]) / (density(rest_C) * enthalpy(rest_C, 1))
    )
    stores = (
        capacity[0] * tau_s * random.uniform(0.2, 0.8) * np.array([1, walls, 0.1]) / (1 + walls)
    )
    supply_s, step_s = tau_s * random.uniform(0.5, 1), tau_s / _STEPS_PER_TAU

    lengths = [spread(1.2, 4) if kind == "cut short" else spread(8, 40)]
    scales = [np.ones(2)]
    if kind in ("change of flow", "stop and restart"):
        lengths = [spread(6, 15), spread(3, 15)]
        scales.append(spread(1.25, 2) ** random.choice([-1, 1]) * np.ones(2))
    wave_K, period_s = span_K * random.uniform(0.02, 0.08), tau_s * lengths[0] / spread(4, 30)
    pause = int(_STEPS_PER_TAU * max(spread(2, 8), 6 / tau_s))
    before = pause * random.integers(2)

    resting = np.full(3 * CELLS + 2, rest_C)
    states, flows, draws = [np.tile(resting, (before, 1))], [np.zeros((before, 2))], []
    state, phase = resting, random.uniform(0, 2 * np.pi)
    for number, (length, scale) in enumerate(zip(lengths, scales, strict=True)):
        from_rest = number == 0 or kind == "stop and restart"
        if number and from_rest:
            state = resting
            states.append(np.tile(resting, (pause, 1)))
            flows.append(np.zeros((pause, 2)))
        point = _point(
            mass_kg_s * scale, ua * scale[0] ** 0.4, inlets_C, enthalpy, stores, arrangement
        )
        steps = int(length * _STEPS_PER_TAU)
        elapsed_s = step_s * np.arange(1, max(steps, 8 * _STEPS_PER_TAU) + 1)

        def supplied(time_s, from_rest=from_rest):
            return inlets_C + np.outer(np.exp(-time_s / supply_s) * from_rest, rest_C - inlets_C)

        run = _advance(state, point.system, supplied(elapsed_s - step_s / 2), step_s)
        run[:, -2:] = supplied(elapsed_s)
        heat_kW = point.mass_kg_s[0] * (enthalpy(run[:, CELLS - 1]) - enthalpy(run[:, -2])) / 1000
        fraction = heat_kW / point.figures["q_steady_kW"]
        truth = {
            "start_s": (sum(map(len, flows)) - before) * step_s,
            "to_come": 1 - fraction[steps - 1],
            "peak": fraction[:steps].max(),
        }
        draws.append(
            point.figures
            | truth
            | (_times(elapsed_s, fraction, steps * step_s) if from_rest else {})
        )
        if kind == "oscillating":
            wave = np.outer(wave_K * np.sin(2 * np.pi * elapsed_s / period_s + phase), [0, 1])
            run += _advance(0 * state, point.system, wave, step_s)
        state = run[steps - 1]
        states.append(run[:steps])
        flows.append(np.tile(point.mass_kg_s, (steps, 1)))

    states, flows = np.vstack(states), np.vstack(flows)
    hot_out = 3 * CELLS - 1 if arrangement == "parallel" else 2 * CELLS
    names = {"cold_in_C": -2, "cold_out_C": CELLS - 1, "hot_in_C": -1, "hot_out_C": hot_out}
    true = pd.DataFrame({name: states[:, column] for name, column in names.items()})
    true["flow_lpm"], true["hot_flow_lpm"] = (60_000 * flows / density(states[:, -2:])).T
    true.insert(0, "time_s", step_s * (np.arange(len(true)) + 1 - before))
    dropped = {"flow": ["hot_out_C"], "outlet": ["hot_flow_lpm"]}.get(hot_logged, [])
    log = _logged(true.drop(columns=dropped), random, spread)
    if before:
        # The logger's clock was not started with the valve.
        shift_s = spread(10, 1000) * tau_s
        log["time_s"] += shift_s
        draws = [draw | {"start_s": draw["start_s"] + shift_s} for draw in draws]
    settings = {"fluid": stated, "exchanger": {"arrangement": arrangement}}
    return Rig(kind, log, settings, draws)


def _logged(true, random, spread):
    """As a logger has it: 4 to 100 rows in a time constant, with errors, spikes and lost rows."""
    every = int(spread(1, 25))
    log = true.iloc[random.integers(every) :: every].reset_index(drop=True)
    memory, noise_K, noise = random.choice([0, 0.7]), spread(0.005, 0.15), spread(0.001, 0.03)
    # An error in the fluid's heat capacity acts as one that both meters share.
    shared = random.normal(0, 0.008 / 1.96)
    for name in log.columns[1:]:
        wander = lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=len(log)))
        if name.endswith("_C"):
            log[name] = (log[name] + random.normal(0, 0.1003 / 1.96) + noise_K * wander).round(2)
        else:
            scale = 1 + shared + random.normal(0, 0.01 / 1.96) + noise * wander
            log[name] = log[name] * scale + log[name].max() * random.normal(0, 0.001, len(log))
    if len(log) > 100 and random.random() < 0.3:
        log.loc[random.integers(5, len(log)), "cold_out_C"] += random.choice([-1, 1]) * 1.2
        log.loc[random.integers(5, len(log), 3), "cold_in_C"] = np.nan
        log = log[random.random(len(log)) > 0.03]
    return log
