"""Random electrically heated tubes whose h is known, solved with none of irpipe's code.

The wall is a grid of rings, with conduction along it and through it. Properties are CoolProp's,
the loss to the room is Morgan's correlation from `ht`, and scipy integrates.
"""

from dataclasses import dataclass, replace
from functools import cache

import ht
import numpy as np
import pandas as pd
import yaml
from CoolProp.CoolProp import PropsSI
from scipy import sparse
from scipy.integrate import solve_ivp
from thermal_cases import carry_on, logged, new_job
from tube_scenes import SHAPES, random_scene

import irpipe
from irpipe._common.labels import labelled
from irpipe.settings.sensors import Accuracy
from irpipe.stages._shared.phases import with_phases
from irpipe.stages._shared.rig import session_fluid

KELVIN, EMISSIVITY = 273.15, 0.95
_CELLS_A_SET, _RINGS, _ROWS, _SAMPLES_A_SET = 12, 3, 80, 36
_FLUIDS = {"water": "Water", "MEG-30%": "INCOMP::MEG[0.3]", "ethanol": "Ethanol", "air": "Air"}
# Density, specific heat and conductivity, from another handbook than irpipe's.
_METALS = {
    "copper": (8960, 385, 390),
    "brass": (8500, 377, 113),
    "stainless steel": (8000, 490, 15.5),
    "titanium": (4510, 523, 21),
}


@dataclass(frozen=True)
class HeatedTube:
    """In SI."""

    seed: int
    fluid: str
    metal: str
    heater: str
    sets: int
    length: float
    bore: float
    wall: float
    reynolds: float
    inlet_C: float
    room_C: float
    # Roughly, of the wall over the fluid. It sets the power.
    lead_K: float
    # What multiplies a plain tube's h in each set.
    factors: tuple[float, ...]
    # "steady", "start" from rest, or "step" from half of the power.
    course: str
    lag_s: float
    # How far the true heat capacity and loss are from CoolProp's and Morgan's, as shares.
    capacity_error: float = 0.0
    loss_error: float = 0.0


def random_heated_tube(seed):
    """The seed counts through the regime, the wall's thickness, the fluid and the course."""
    rng = np.random.default_rng([seed, 25])
    is_laminar, is_thick, is_air = seed % 2, seed // 2 % 2, seed % 3 == 2
    sets, bore, room_C = int(rng.integers(8, 17)), rng.uniform(4e-3, 12e-3), rng.uniform(18, 25)
    factors = np.full(sets, rng.uniform(0.8, 1.25))
    first = rng.integers(1, sets - 3)
    factors[first : first + 3] *= rng.choice([1.0, 0.7, 1.8])
    return HeatedTube(
        seed,
        "air" if is_air else str(rng.choice(list(_FLUIDS)[:3])),
        str(rng.choice(list(_METALS))),
        str(rng.choice(["wall", "outside"])),
        sets,
        length=rng.uniform(70, 130) * bore,
        bore=bore,
        wall=rng.uniform(*((1e-3, 2e-3) if is_thick else (0.15e-3, 0.5e-3))),
        reynolds=rng.uniform(*((300, 1800) if is_laminar else (6000, 25_000))),
        inlet_C=room_C + rng.uniform(-3, 3),
        room_C=room_C,
        lead_K=rng.uniform(8, 20),
        factors=tuple(factors),
        course=("steady", "start", "steady", "step", "start")[seed % 5],
        lag_s=rng.uniform(0, 2),
    )


@dataclass(frozen=True)
class SolvedHeatedTube:
    tube: HeatedTube
    log: pd.DataFrame
    # (row, cell), and then (row, set).
    surface_C: np.ndarray
    heat_W: np.ndarray
    h_W_m2K: np.ndarray
    nusselt: np.ndarray

    @property
    def exchanger(self):
        tube = self.tube
        sizes = {"length_mm": tube.length, "inner_mm": tube.bore, "wall_mm": tube.wall}
        return {key: 1000 * float(size) for key, size in sizes.items()} | {
            "kind": "tube",
            "sets": tube.sets,
            "material": tube.metal,
            "exchanges_with": "heater",
            "heater": tube.heater,
        }

    def analysed(self, log=None, seen_C=None, exchanger=None, **settings):
        """With no pictures. ``seen_C`` is what the camera reads along the tube, as (row, any)."""
        tube, log = self.tube, self.log if log is None else log
        seen_C = self.surface_C if seen_C is None else seen_C
        by_set_C = seen_C.reshape(len(log), tube.sets, -1).mean(axis=2)
        position = (np.arange(seen_C.shape[1]) + 0.5) * tube.sets / seen_C.shape[1]
        surface = {"emissivity": EMISSIVITY, "reflected_C": tube.room_C}
        given = {"fluid": tube.fluid, "surface": surface} | settings
        job = new_job(self.exchanger | (exchanger or {}), **given)
        data = with_phases(logged(log), job, session_fluid(job), None).assign(
            surface_C=labelled(("time", "coil_set"), by_set_C, "degC", "Surface"),
            centreline_C=labelled(("time", "position"), seen_C, "degC", "Centreline"),
        )
        data = data.assign_coords(coil_set=np.arange(1, tube.sets + 1), position=position)
        return carry_on(data, job, "flaws")

    def filmed(self, folder):
        """The results of the default pipeline, from frames and a rough path."""
        tube, log = self.tube, self.log
        scene = random_scene(tube.seed, SHAPES[tube.seed // 3 % 3])
        folder.mkdir(parents=True, exist_ok=True)
        np.save(folder / "frames.npy", scene.film(self.surface_C, tube.room_C))
        optics = {"emissivity": EMISSIVITY, "reflected_C": float(tube.room_C)}
        frames = {"path": "frames.npy", "axes": ["time", "y", "x"], "units": "C", "rate_hz": 1}
        settings = {"frames": frames, "camera": optics, "surface": dict(optics)}
        settings |= {"exchanger": self.exchanger, "fluid": tube.fluid}
        if len(log) == 1:
            settings["log"] = {"constants": log.drop(columns="time_s").iloc[0].to_dict()}
        else:
            frames |= {"rate_hz": float(1 / log["time_s"][1]), "start_s": 0.0}
            log.to_csv(folder / "log.csv", index=False)
        settings["rois"] = {"path": scene.rough_path()}
        (folder / "session.yaml").write_text(yaml.safe_dump(settings), encoding="utf-8")
        return irpipe.run(folder)


@cache
def _property(fluid, key):
    table_C = np.linspace(5, 200 if fluid == "air" else 95, 80)
    pressure = 101_325 if fluid == "air" else 3e5
    values = PropsSI(key, "T", table_C + KELVIN, "P", pressure, _FLUIDS[fluid])
    return lambda at_C: np.interp(at_C, table_C, values)


def _loss(tube, diameter):
    """W/m2 from the surface, with the air's properties at the film's temperature."""
    table_C = np.linspace(5, 200, 80)
    film_C, hot_K, room_K = (table_C + tube.room_C) / 2, table_C + KELVIN, tube.room_C + KELVIN
    rho, mu, k, c = (_property("air", key)(film_C) for key in "DVLC")
    grashof = 9.81 * abs(hot_K - room_K) / (film_C + KELVIN) * diameter**3 * (rho / mu) ** 2
    h = list(map(ht.Nu_horizontal_cylinder_Morgan, mu * c / k, grashof)) * k / diameter
    h += EMISSIVITY * 5.67e-8 * (hot_K + room_K) * (hot_K**2 + room_K**2)
    return lambda at_C: (1 + tube.loss_error) * np.interp(at_C, table_C, h) * (at_C - tube.room_C)


@cache
def solve(tube):
    count, bore = tube.sets * _CELLS_A_SET, tube.bore
    dx = tube.length / count
    rho, book_c, mu, k = (_property(tube.fluid, key) for key in "DCVL")

    def c(at_C):
        return book_c(at_C) * (1 + tube.capacity_error)

    inlet_C, prandtl = tube.inlet_C, mu(tube.inlet_C) * c(tube.inlet_C) / k(tube.inlet_C)
    mass_flow = tube.reynolds * np.pi * bore * mu(inlet_C) / 4
    if tube.reynolds < 2300:
        graetz = tube.reynolds * prandtl * bore / ((np.arange(count) + 0.5) * dx)
        nusselt = np.cbrt(4.364**3 + 1.302**3 * graetz)
    else:
        nusselt = ht.turbulent_Dittus_Boelter(tube.reynolds, prandtl)
    h = nusselt * k(inlet_C) / bore * np.repeat(tube.factors, _CELLS_A_SET)

    # Nodes lie on both surfaces and between them, and each stands for the ring around it.
    metal_rho, metal_c, metal_k = _METALS[tube.metal]
    radii = np.linspace(bore / 2, bore / 2 + tube.wall, _RINGS + 1)
    edges = np.r_[radii[0], (radii[1:] + radii[:-1]) / 2, radii[-1]]
    rings = np.pi * np.diff(edges**2)[:, None]
    radial = 2 * np.pi * metal_k * dx * edges[1:-1, None] / np.diff(radii)[:, None]
    film, skin = h * np.pi * bore * dx, 2 * np.pi * radii[-1] * dx
    loss = _loss(tube, 2 * radii[-1])
    # The lead is less where the fluid would otherwise rise by over 35 K.
    to_fluid_W = min(tube.lead_K * film.sum(), 35 * mass_flow * c(inlet_C))
    power_W = to_fluid_W + count * skin * loss(inlet_C + tube.lead_K + 10)
    shares = rings / rings.sum() if tube.heater == "wall" else np.eye(_RINGS + 1)[:, -1:]
    wall_J_K = metal_rho * metal_c * rings * dx
    fluid_J_K = rho(inlet_C) * c(inlet_C) * np.pi / 4 * bore**2 * dx
    carried_s = count * (wall_J_K.sum() + fluid_J_K) / (mass_flow * c(inlet_C))
    to_room_s = wall_J_K.sum() / (10 * skin)
    slowest_s = min(carried_s + wall_J_K.sum() / film.min(), to_room_s)
    step_s = round(max(0.5, 10 * slowest_s / _ROWS), 1)
    before = {"steady": 1.0, "start": 0.0, "step": 0.5}[tube.course]

    def power(time_s):
        """It is switched between two rows."""
        return power_W * (before + (1 - before) * np.clip(time_s / step_s - 6.25, 0, 0.5) * 2)

    def mean_fluid(leaving_C):
        entering_C = np.concatenate([0 * leaving_C[..., :1] + inlet_C, leaving_C[..., :-1]], -1)
        return (entering_C + leaving_C) / 2

    def rates(time_s, state):
        leaving_C, wall_C = state[:count], state[count:-1].reshape(-1, count)
        fluid_C = mean_fluid(leaving_C)
        inward = film * (wall_C[0] - fluid_C)
        inwards = np.vstack([inward, radial * np.diff(wall_C, axis=0), -skin * loss(wall_C[-1])])
        along = metal_k * rings / dx * np.diff(np.pad(wall_C, ((0, 0), (1, 1)), "edge"), 2)
        gained = shares * power(time_s) / count + np.diff(inwards, axis=0) + along
        carried = 2 * mass_flow * c(fluid_C) * (leaving_C - fluid_C)
        sensor = (leaving_C[-1] - state[-1]) / max(tube.lag_s, 1e-3)
        return np.r_[(inward - carried) / fluid_J_K, (gained / wall_J_K).ravel(), sensor]

    def near(size):
        return sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], (size, size))

    links = sparse.block_diag([sparse.kron(near(_RINGS + 2), near(count)), [[1]]], "lil")
    links[-1, count - 1] = 1

    def integrated(times_s, start):
        options = {"t_eval": times_s[1:], "jac_sparsity": links, "rtol": 1e-5, "atol": 1e-3}
        return solve_ivp(rates, times_s[[0, -1]], start, "BDF", **options).y.T

    time_s = np.arange(1 if tube.course == "steady" else _ROWS) * step_s
    states = integrated(np.array([-30 * slowest_s - 30, 0]), np.full(links.shape[0], inlet_C))
    if time_s.size > 1:
        states = np.vstack([np.tile(states, (7, 1)), integrated(time_s[6:], states[0])])

    def by_set(values):
        return values.reshape(-1, tube.sets, _CELLS_A_SET).mean(axis=2)

    fluid_C = mean_fluid(states[:, :count])
    lead_K = states[:, count : 2 * count] - fluid_C
    heat_W = _CELLS_A_SET * by_set(film * lead_K)
    true_h = by_set(h * lead_K) / (by_set(lead_K) + 1e-12)
    log = {"time_s": time_s, "cold_in_C": inlet_C, "cold_out_C": states[:, -1]}
    log |= {"flow_lpm": 60_000 * mass_flow / rho(inlet_C), "power_W": power(time_s)}
    log |= {"room_C": tube.room_C} | ({"pressure_bar": 1.01325} if tube.fluid == "air" else {})
    surface_C, true_nusselt = states[:, -1 - count : -1], true_h * bore / k(by_set(fluid_C))
    return SolvedHeatedTube(tube, pd.DataFrame(log), surface_C, heat_W, true_h, true_nusselt)


def heated(seed, **changes):
    return solve(replace(random_heated_tube(seed), **changes))


def with_errors(seed):
    """A tube, and its results when every error of the default `accuracy` is drawn at random."""
    rng, stated = np.random.default_rng([seed, 26]), Accuracy()

    def error(key, size=None):
        return rng.normal(0, getattr(stated, key) / 1.96, size)

    loss_error = error("room_loss_fraction")
    truth = heated(seed, capacity_error=error("heat_capacity_fraction"), loss_error=loss_error)
    tube, log, rows = truth.tube, truth.log.copy(), len(truth.log)
    for name in ("cold_in_C", "cold_out_C"):
        log[name] += error("temperature_K") + rng.normal(0, 0.01, rows)
    log["room_C"] += error("room_K")
    log["flow_lpm"] *= 1 + error("flow_fraction")
    log["power_W"] *= 1 + error("power_fraction") + rng.normal(0, 0.001, rows)

    seen_C = np.repeat(truth.surface_C, _SAMPLES_A_SET // _CELLS_A_SET, axis=1)
    seen_C = seen_C + error("emissivity") / EMISSIVITY * (seen_C - tube.room_C)
    uneven_K = np.repeat(error("camera_scatter_K", tube.sets), _SAMPLES_A_SET)
    if tube.course == "start":
        # What calibration at rest cannot take out sets in as the tube warms.
        warmed = (seen_C - seen_C[0]).mean(axis=1, keepdims=True)
        uneven_K = (uneven_K + error("camera_drift_K")) * -np.expm1(-warmed / 2)
    seen_C += error("camera_K") + uneven_K + rng.normal(0, 0.03, seen_C.shape)
    return truth, truth.analysed(log, seen_C)


def scored(truth, found):
    """For each quantity, what was found, its limit and its true value."""
    scores = {}
    for name in ("heat_W", "h_W_m2K", "nusselt"):
        if (column := found.get(f"steady_{name}")) is not None:
            limit = found[column.attrs["ancillary_variables"]].values
            scores[f"steady {name}"] = column.values, limit, getattr(truth, name)[-1]
    if len(truth.log) > 1:
        for name, ours, scale in (("heat_W", "set_total_kW", 1000), ("h_W_m2K", "set_h_W_m2K", 1)):
            pair = found[ours], found[found[ours].attrs["ancillary_variables"]]
            # From the switch until about three time constants after it.
            parts = (*(scale * each.values for each in pair), getattr(truth, name))
            scores[f"transient {name}"] = tuple(each[7:31].ravel() for each in parts)
    return scores


def trial(seed):
    return scored(*with_errors(seed))
