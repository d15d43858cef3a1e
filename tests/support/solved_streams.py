"""Random double pipes, condensers and evaporators, solved with none of irpipe's code.

Properties are CoolProp's and correlations are `ht`'s. A trial adds instrument errors that are drawn
from the stated accuracies, and gives irpipe the surface temperatures with no picture.
"""

from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace

import ht
import numpy as np
import pandas as pd
import yaml
from CoolProp import CoolProp as coolprop
from scipy import sparse
from scipy.sparse.linalg import splu
from solved_tubes import _METALS, EMISSIVITY, KELVIN, _room_flux
from thermal_cases import carry_on, logged, new_job
from tube_scenes import SHAPES, random_scene

import irpipe
from irpipe._common.labels import labelled
from irpipe.stages._shared.phases import with_phases
from irpipe.stages._shared.rig import session_fluid

CELLS, NOISE_K, STEPS_A_ROW = 40, 0.04, 4
# 95 % limits. All are irpipe's defaults but the camera's scatter, at which a set's heat is vague.
ACCURACY = {
    **{"temperature_K": 0.1003, "flow_fraction": 0.01, "heat_capacity_fraction": 0.008},
    **{"room_K": 1.0, "emissivity": 0.02, "camera_K": 2.0, "camera_scatter_K": 0.15},
    **{"pressure_fraction": 0.01, "quality": 0.02, "power_fraction": 0.01},
    **{"convection_fraction": 0.1, "room_loss_fraction": 0.2},
}
_LIQUIDS = {"water": "Water", "MEG-30%": "INCOMP::MEG[0.3]"}


@dataclass(frozen=True)
class Solved:
    """``surface_C`` is (row, cell). ``right`` has the true results by their names in irpipe's."""

    settings: dict
    log: pd.DataFrame
    surface_C: np.ndarray
    right: dict

    def analysed(self, log=None, camera_C=None, centreline=True, **changes):
        log = self.log if log is None else log
        camera_C = self.surface_C if camera_C is None else camera_C
        settings = self.settings | changes
        settings["exchanger"] = self.settings["exchanger"] | changes.get("exchanger", {})
        job, sets = new_job(**settings), settings["exchanger"]["sets"]
        mass_flow = log["mass_flow_kg_s"].to_numpy() if "mass_flow_kg_s" in log else None
        data = logged(log if mass_flow is None else log.assign(flow_lpm=mass_flow))
        data = with_phases(data, job, session_fluid(job), mass_flow)
        means_C = camera_C.reshape(len(log), sets, -1).mean(axis=2)
        data = data.assign(surface_C=labelled(("time", "coil_set"), means_C, "degC", "Surface"))
        data = data.assign_coords(coil_set=np.arange(1, sets + 1))
        if centreline:
            line = labelled(("time", "position"), camera_C, "degC", "Centreline")
            data = data.assign(centreline_C=line)
            data = data.assign_coords(position=(np.arange(sets * CELLS) + 0.5) / CELLS)
        return carry_on(data, job, "flaws")

    def written(self, folder, **changes):
        """A session of its last row, with frames of a straight tube. It returns the folder."""
        scene, room_C = random_scene(3, SHAPES[0]), self.settings["surface"]["reflected_C"]
        folder.mkdir(parents=True, exist_ok=True)
        np.save(folder / "frames.npy", scene.film(self.surface_C[[-1] * 4], room_C))
        constants = self.log.drop(columns="time_s").iloc[-1].to_dict()
        settings = self.settings | {
            "frames": {
                "path": "frames.npy",
                "axes": ["time", "y", "x"],
                "units": "C",
                "rate_hz": 1,
            },
            "camera": dict(self.settings["surface"]),
            "rois": {"path": scene.rough_path()},
            "log": {"constants": {k.replace("hot_", "other_"): v for k, v in constants.items()}},
        }
        (folder / "session.yaml").write_text(yaml.safe_dump(settings | changes), encoding="utf-8")
        return folder

    def filmed(self, folder):
        return irpipe.run(self.written(folder))


def _error(rng, key, size=None):
    return rng.normal(0, ACCURACY[key] / 1.96, size)


def _settings(fluid, room_C, sets, length, bore, wall, metal, **more):
    sizes = {"length_mm": length, "inner_mm": bore, "wall_mm": wall}
    exchanger = {"kind": "tube", "sets": sets, "material": metal}
    exchanger |= {key: 1000 * float(size) for key, size in sizes.items()} | more
    surface = {"emissivity": EMISSIVITY, "reflected_C": float(room_C)}
    return {"fluid": fluid, "exchanger": exchanger, "surface": surface, "accuracy": ACCURACY}


def _nusselt(reynolds, prandtl, laminar):
    turbulent = ht.turbulent_Gnielinski(max(reynolds, 2300), prandtl, 0.3164 * reynolds**-0.25)
    return laminar if reynolds < 2300 else turbulent


def _by_set(values, sets):
    return values.reshape(*values.shape[:-1], sets, -1)


@cache
def double_pipe(seed):
    """The seed counts through counter or parallel flow, steady or not, and a warm or cold annulus.

    Each cell has the outer tube, the annulus, the inner tube and its stream. A quarter of the pipe
    is fouled, from a place that need not be the end of a set.
    """
    rng = np.random.default_rng([seed, 11])
    is_counter, is_steady, is_warm = (seed // each % 2 == 0 for each in (1, 2, 4))
    sets, length, bore = int(rng.integers(6, 14)), rng.uniform(1.5, 4), rng.uniform(0.018, 0.03)
    wall, core = rng.uniform(0.7e-3, 2e-3), bore * rng.uniform(0.45, 0.72)
    metal, room_C = str(rng.choice(["copper", "stainless steel"])), rng.uniform(18, 26)
    names = [str(name) for name in rng.choice(list(_LIQUIDS), 2, p=[0.7, 0.3])]
    inlets_C = [rng.uniform(50, 80), rng.uniform(8, 18)][:: 1 if is_warm else -1]
    count, (metal_rho, metal_c, metal_k) = sets * CELLS, _METALS[metal]
    dx, outside, core_wall = length / count, bore + 2 * wall, core * rng.uniform(0.06, 0.12)

    def of(key, stream, at_C):
        table_C = np.linspace(5, 85, 9)
        values = coolprop.PropsSI(key, "T", table_C + KELVIN, "P", 3e5, _LIQUIDS[names[stream]])
        return np.interp(at_C, table_C, values)

    flows = np.exp(rng.uniform(np.log(0.015), np.log(0.15))) * np.array([1, rng.uniform(0.6, 2)])
    mu, k, c = (of(key, 0, inlets_C[0]) for key in "VLC")
    reynolds = 4 * flows[0] / (np.pi * (bore + core) * mu)
    entry = 1 + 0.5 * np.exp(-(np.arange(count) + 0.5) * dx / (15 * (bore - core)))
    h = entry * _nusselt(reynolds, mu * c / k, 6.0) * k / (bore - core)
    start = rng.uniform(0.15, 0.6) * count
    fouled = (np.arange(count) > start) & (np.arange(count) < start + count / 4)
    ua = flows.min() * c * rng.uniform(0.5, 1.5 if is_counter else 1.0) / count
    ua = ua * np.where(fouled, rng.uniform(0.25, 0.6), 1.0)
    section = np.pi / 4 * (outside**2 - bore**2)
    film = 1 / (1 / (h * np.pi * bore * dx) + np.log(outside / bore) / (2 * np.pi * metal_k * dx))
    flux = _room_flux(SimpleNamespace(room_C=room_C), outside)
    exposed = np.pi * outside * dx * (1 + _error(rng, "room_loss_fraction"))

    eye, back = sparse.identity(count), sparse.eye(count, k=-1)
    along = metal_k * section / dx * (back + back.T - sparse.diags((back + back.T).sum(1).A1))
    state = np.repeat([inlets_C[0], inlets_C[0], inlets_C[1], inlets_C[1]], count).reshape(4, -1)
    for _ in range(5):
        # Coefficients are taken at the last solution. The final ones serve the transient too.
        carried = flows[0] * of("C", 0, state[1]), flows[1] * of("C", 1, state[3])
        level_C = np.where(np.abs(state[0] - room_C) < 0.1, room_C + 0.1, state[0])
        to_room = exposed * flux(level_C) / (room_C - level_C)
        F, U, R = sparse.diags(film), sparse.diags(2 * ua), sparse.diags(to_room)
        annulus = sparse.diags(carried[0]) @ (back - eye)
        inner = sparse.diags(carried[1]) @ ((back.T if is_counter else back) - eye)
        links = sparse.bmat(
            [
                [along - F - R, F, None, None],
                [F, annulus - F - U, U, None],
                [None, U, -2 * U, U],
                [None, None, U, inner - U],
            ],
            "csc",
        )

        def driven(inlet_C, other_C, to_room=to_room, carried=carried):
            given, first = np.zeros((4, count)), -1 if is_counter else 0
            given[0], given[1, 0] = to_room * room_C, carried[0][0] * inlet_C
            given[3, first] = carried[1][first] * other_C
            return given.ravel()

        steady = splu(-links)
        state = steady.solve(driven(*inlets_C)).reshape(4, -1)

    time_s, states, entering_C = np.zeros(1), state[None], np.array([inlets_C])
    if not is_steady:
        per_m = (
            metal_rho * metal_c * section,
            of("D", 0, 40) * of("C", 0, 40) * np.pi / 4 * (bore**2 - core**2),
            metal_rho * metal_c * np.pi * (core - core_wall) * core_wall,
            of("D", 1, 40) * of("C", 1, 40) * np.pi / 4 * (core - 2 * core_wall) ** 2,
        )
        span_s = 9 * (sum(per_m) * length / (flows.min() * c) + per_m[0] * dx / film.min()) + 30
        time_s = np.linspace(0, span_s, 120 * STEPS_A_ROW + 1)
        rising = np.maximum(time_s / span_s - 0.05, 0) / 0.03
        # The warm stream's inlet rises to its final value, over about a tenth of the run.
        short_K = np.outer((1 + rising) * np.exp(-rising), [is_warm, not is_warm]) * 20
        entering_C, holds = inlets_C - short_K, np.repeat(per_m, count) * dx / time_s[1]
        stepper, states = splu(sparse.diags(holds).tocsc() - links), []
        state = steady.solve(driven(*entering_C[0]))
        for at_C in entering_C:
            states.append(state := stepper.solve(holds * state + driven(*at_C)))
        states = np.reshape(states, (-1, 4, count))
    rows = slice(None, None, STEPS_A_ROW)
    wall_C, fluid_C, core_C, other_C = states[rows].transpose(1, 0, 2)
    heat_W = _by_set(film * (wall_C - fluid_C) + 2 * ua * (core_C - fluid_C), sets).sum(axis=2)
    log = {
        **{"time_s": time_s[rows], "cold_in_C": entering_C[rows, 0], "cold_out_C": fluid_C[:, -1]},
        **{"hot_in_C": entering_C[rows, 1], "hot_out_C": other_C[:, 0 if is_counter else -1]},
        "flow_lpm": 60_000 * flows[0] / of("D", 0, entering_C[rows, 0]),
        "hot_flow_lpm": 60_000 * flows[1] / of("D", 1, entering_C[rows, 1]),
        "room_C": room_C,
    }
    more = {"exchanges_with": "inner_tube", "other_fluid": names[1]}
    more["arrangement"] = "counter" if is_counter else "parallel"
    if seed % 3:
        more |= {"inner_tube_outer_mm": 1000 * core, "inner_tube_wall_mm": 1000 * core_wall}
    right = {
        "steady_heat_W": heat_W[-1],
        "steady_ua_W_K": _by_set(ua, sets).sum(axis=1),
        "steady_other_C": _by_set(other_C[-1], sets).mean(axis=1),
        "steady_fluid_C": _by_set(fluid_C[-1], sets).mean(axis=1),
        "ua_W_K": ua.sum(),
    }
    if not is_steady:
        right |= {"set_total_kW": heat_W / 1000, "set_ua_W_K": right["steady_ua_W_K"] + 0 * heat_W}
    settings = _settings(names[0], room_C, sets, length, bore, wall, metal, **more)
    return Solved(settings, pd.DataFrame(log), wall_C, right)


KINDS = ("condenser", "evaporator", "heated evaporator", "gas")


@cache
def changing_phase(seed):
    """A steady tube of each of ``KINDS`` in turn. All but the heated one have fins in a room."""
    rng, kind = np.random.default_rng([seed, 13]), KINDS[seed % 4]
    name = str(rng.choice(["air", "CO2"] if kind == "gas" else ["R134a", "R410A", "R290", "R32"]))
    state, room_C = coolprop.AbstractState("HEOS", name), rng.uniform(18, 26)
    sets, length, bore = int(rng.integers(8, 17)), rng.uniform(1.5, 5), rng.uniform(6e-3, 12e-3)
    count, wall, stated = sets * CELLS, 0.5e-3, {}
    dx, outside, is_heated = length / count, bore + 2 * wall, kind == "heated evaporator"

    def at(inputs, first, second):
        state.update(inputs, first, second)
        return state.hmass()

    if kind == "gas":
        pressure, level_C, liquid, vapour = rng.uniform(1e5, 8e5), rng.uniform(70, 160), -2e6, -1e6
        entering = at(coolprop.PT_INPUTS, pressure, level_C + KELVIN)
        change = state.cpmass() * (level_C - room_C) * rng.uniform(0.3, 0.8)
    else:
        level_C = rng.uniform(*((38, 55) if kind == "condenser" else (-12, 4)))
        at(coolprop.QT_INPUTS, 0, level_C + KELVIN)
        pressure = state.p()
        liquid, vapour = (at(coolprop.PQ_INPUTS, pressure, x) for x in (0, 1))
        if kind == "evaporator":
            stated["inlet_quality"] = rng.uniform(0.1, 0.3)
            entering = liquid + stated["inlet_quality"] * (vapour - liquid)
            change = (vapour - entering) * rng.uniform(1.1, 1.4)
        elif is_heated:
            entering = at(coolprop.PT_INPUTS, pressure, level_C + KELVIN - rng.uniform(4, 15))
            change = (vapour - entering) * rng.choice([0.5, 0.8, 1.08])
        else:
            entering = at(coolprop.PT_INPUTS, pressure, level_C + KELVIN + rng.uniform(10, 30))
            change = (entering - liquid) * rng.uniform(1.1, 1.25)
    # A finned tube's exchange is linear in its temperature. A set's differs from the next one's.
    fins = 11 * np.pi * outside * dx * rng.uniform(4, 12)
    fins *= np.repeat(1 + _error(rng, "convection_fraction", sets), CELLS)
    flux = _room_flux(SimpleNamespace(room_C=room_C), outside)
    bare = np.pi * outside * dx * (1 + _error(rng, "room_loss_fraction"))
    power_W = rng.uniform(8e3, 2e4) * np.pi * bore * length
    flow = (power_W if is_heated else fins.sum() * abs(level_C - room_C)) / change
    boiling_h, cells, enthalpy = rng.uniform(1500, 4000), [], entering
    for cell in range(count):
        at(coolprop.HmassP_INPUTS, enthalpy, pressure)
        fluid_C, h = state.T() - KELVIN, boiling_h
        if not liquid < enthalpy < vapour:
            reynolds = 4 * flow / (np.pi * bore * state.viscosity())
            h = max(_nusselt(reynolds, state.Prandtl(), 4.36) * state.conductivity() / bore, 400)
        film = h * np.pi * bore * dx
        if is_heated:
            heat = power_W / count + bare * flux(fluid_C + power_W / count / film)
        else:
            heat = (room_C - fluid_C) / (1 / film + 1 / fins[cell])
        cells.append((fluid_C, fluid_C + heat / film, heat, enthalpy + heat / flow / 2, h))
        enthalpy += heat / flow
    at(coolprop.HmassP_INPUTS, enthalpy, pressure)
    fluid_C, surface_C, heat_W, middle, h = np.transpose(cells)
    log = {"time_s": [0.0], "cold_in_C": fluid_C[0], "cold_out_C": state.T() - KELVIN, **stated}
    log |= {"mass_flow_kg_s": flow, "pressure_bar": pressure / 1e5, "room_C": room_C}
    right = {"steady_heat_W": _by_set(heat_W, sets).sum(axis=1)}
    right["steady_fluid_C"] = _by_set(fluid_C, sets).mean(axis=1)
    if kind != "gas":
        quality = (middle - liquid) / (vapour - liquid)
        mixed = np.flatnonzero((quality > 0) & (quality < 1))
        halfway = _by_set(quality, sets)[:, CELLS // 2 - 1 : CELLS // 2 + 1].mean(axis=1)
        right["steady_quality"] = np.clip(halfway, 0, 1)
        right["two_phase_start_mm"] = 1000 * dx * mixed[0]
        right["two_phase_end_mm"] = length * 1000 * ((mixed[-1] + 1) / count)
    more = {"exchanges_with": "heater"} if is_heated else {}
    if is_heated:
        log["power_W"] = power_W
        is_boiling = _by_set(h == boiling_h, sets).all(axis=1)
        right["steady_h_W_m2K"] = np.where(is_boiling, boiling_h, np.nan)
        # A current in a thin wall leaves its outside this much the warmer.
        surface_C = surface_C + heat_W / (np.pi * bore * dx) * wall / (2 * 16)
    metal = "stainless steel" if is_heated else "copper"
    settings = _settings(name, room_C, sets, length, bore, wall, metal, **more)
    return Solved(settings, pd.DataFrame(log), surface_C[None], right)


def with_errors(solved, seed):
    """Its results from instruments that are as wrong as their accuracies allow."""
    rng, log = np.random.default_rng([seed, 17]), solved.log.copy()
    for name in log:
        if name.endswith(("in_C", "out_C")):
            log[name] += _error(rng, "temperature_K") + rng.normal(0, 0.01, len(log))
        elif "flow" in name:
            log[name] *= 1 + _error(rng, "flow_fraction") + _error(rng, "heat_capacity_fraction")
        elif name in ("pressure_bar", "power_W"):
            log[name] *= 1 + _error(rng, f"{name.split('_')[0]}_fraction")
        elif name != "time_s":
            log[name] += _error(rng, "room_K" if name == "room_C" else "quality")
    true_C, room_C = solved.surface_C, solved.settings["surface"]["reflected_C"]
    scatter_K = _error(rng, "camera_scatter_K", solved.settings["exchanger"]["sets"])
    camera_C = true_C + _error(rng, "camera_K") + np.repeat(scatter_K, CELLS)
    camera_C += _error(rng, "emissivity") / EMISSIVITY * (true_C - room_C)
    return solved.analysed(log, camera_C + rng.normal(0, NOISE_K, true_C.shape))


def _trial(solved, seed):
    results, figures = with_errors(solved, seed), {}
    for name, right in solved.right.items():
        limit = results[results[name].attrs["ancillary_variables"]]
        found = (results[name].values, limit.values, right)
        figures[name] = tuple(np.ravel(each) for each in found)
    return figures


def double_pipe_trial(seed):
    """For each result: what irpipe finds, its 95 % limit, and the true value."""
    return _trial(double_pipe(seed), seed)


def changing_phase_trial(seed):
    return _trial(changing_phase(seed), seed)
