"""Random tubes whose heat is known, solved with none of irpipe's code, and filmed.

Each of many cells has the fluid, the tube's wall and the filmed surface, with conduction along the
wall. Properties are CoolProp's, correlations are `ht`'s, and scipy integrates.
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
from thermal_cases import analyse
from tube_scenes import SHAPES, random_scene

import irpipe

KELVIN, EMISSIVITY = 273.15, 0.95
_CELLS_A_SET, _ROWS = 16, 60
# Ours, then CoolProp's name and the coldest and hottest inlet.
_FLUIDS = {
    "water": ("Water", 2, 90),
    "MEG-50%": ("INCOMP::MEG[0.5]", -30, 80),
    "ethanol": ("Ethanol", -30, 60),
    "DowQ": ("INCOMP::DowQ", -20, 150),
}
# Density, specific heat and conductivity, from another handbook than irpipe's.
_METALS = {
    "copper": (8960, 385, 390),
    "aluminium": (2700, 897, 230),
    "stainless steel": (8000, 490, 16),
    "titanium": (4510, 523, 21),
}


@dataclass(frozen=True)
class Tube:
    """In SI. The sets' weights multiply the contact's resistance, or the heater's power."""

    seed: int
    fluid: str
    metal: str
    sets: int
    length: float
    bore: float
    wall: float
    room_C: float
    inlet_C: float
    # Roughly, of the fluid from end to end. It sets the flow, or the heater's power.
    change_K: float
    weights: tuple[float, ...]
    # "steady", "start" from rest, or "step" from one inlet temperature to another.
    course: str = "steady"
    # Under a plate: its area over the tube's, and the share of the fall to the room in the bond.
    plate: float = 1.0
    bond: float = 0.0
    # With a Reynolds number, a heater or a cooler drives a lagged wall.
    reynolds: float | None = None
    lag_s: float = 0.0


def random_tube(seed, driven=False):
    """The seed counts through shape, warm or cold, and course."""
    rng = np.random.default_rng([seed, 7])
    fluid, room_C = str(rng.choice(list(_FLUIDS))), rng.uniform(18, 26)
    _, coldest, hottest = _FLUIDS[fluid]
    is_warm, sets = seed // 3 % 2 == 0, int(rng.integers(8, 21))
    weights = np.exp(rng.normal(0, 0.15, sets))
    weights[rng.integers(1, sets - 1)] *= 0.4 if driven else 2.5
    inlet_C = rng.uniform(*((room_C + 15, hottest) if is_warm else (coldest, room_C - 14)))
    is_plate = not driven and rng.random() < 0.5
    return Tube(
        seed,
        fluid,
        str(rng.choice(list(_METALS))),
        sets,
        length=rng.uniform(1.5, 6),
        bore=rng.uniform(3e-3, 12e-3),
        wall=rng.uniform(0.3e-3, 1e-3),
        room_C=room_C,
        inlet_C=inlet_C,
        change_K=abs(inlet_C - room_C) * rng.uniform(0.08, 0.2 if driven else 0.35),
        weights=tuple(weights),
        course=("steady", "start", "steady", "step")[seed // 6 % 4],
        plate=rng.uniform(3, 8) if is_plate else 1.0,
        bond=rng.uniform(0.03, 0.15) if is_plate else 0.0,
        reynolds=np.exp(rng.uniform(np.log(7000), np.log(20_000))) if driven else None,
        lag_s=rng.uniform(0, 3),
    )


@dataclass(frozen=True)
class Solved:
    tube: Tube
    log: pd.DataFrame
    exchanger: dict
    # (row, cell), and then (row, set): the heat into the fluid, and the fluid that leaves.
    surface_C: np.ndarray
    heat_W: np.ndarray
    fluid_C: np.ndarray
    resistance_K_W: np.ndarray

    @property
    def set_surface_C(self):
        return self.surface_C.reshape(len(self.log), self.tube.sets, -1).mean(axis=2)

    def analysed(self, camera_C=None, **settings):
        """With no pictures."""
        camera_C = self.set_surface_C if camera_C is None else camera_C
        surface = {"emissivity": EMISSIVITY, "reflected_C": self.tube.room_C}
        given = {"fluid": self.tube.fluid, "surface": surface} | settings
        return analyse(self.log, camera_C, self.exchanger, **given)

    def filmed(self, folder):
        """The results of the default pipeline, from frames and a rough path."""
        tube, log = self.tube, self.log
        scene = random_scene(tube.seed, SHAPES[tube.seed % 3])
        folder.mkdir(parents=True, exist_ok=True)
        np.save(folder / "frames.npy", scene.film(self.surface_C, tube.room_C))
        optics = {"emissivity": EMISSIVITY, "reflected_C": tube.room_C}
        settings = {
            "frames": {
                "path": "frames.npy",
                "axes": ["time", "y", "x"],
                "units": "C",
                "rate_hz": 1,
            },
            "camera": optics,
            "surface": dict(optics),
            "exchanger": self.exchanger,
            "fluid": tube.fluid,
            "rois": {"path": scene.rough_path()},
        }
        if len(log) == 1:
            settings["log"] = {"constants": log.drop(columns="time_s").iloc[0].to_dict()}
        else:
            settings["frames"] |= {"rate_hz": float(1 / log["time_s"][1]), "start_s": 0.0}
            log.to_csv(folder / "log.csv", index=False)
        (folder / "session.yaml").write_text(yaml.safe_dump(settings))
        return irpipe.run(folder)


@cache
def _property(fluid, key):
    name, coldest, hottest = _FLUIDS[fluid]
    table_C = np.linspace(coldest - 1, hottest + 5, 60)
    values = PropsSI(key, "T", table_C + KELVIN, "P", 1e6, name)
    return lambda at_C: np.interp(at_C, table_C, values)


def _room_flux(tube, diameter, emissivity=EMISSIVITY):
    """W/m2 into the surface, with the air's properties at the film's temperature."""
    table_K, room_K = np.linspace(-45, 165, 106) + KELVIN, tube.room_C + KELVIN
    film = (table_K + room_K) / 2
    rho, mu, k, prandtl = (PropsSI(p, "T", film, "P", 101325, "Air") for p in (*"DVL", "Prandtl"))
    grashof = 9.81 * abs(table_K - room_K) / film * diameter**3 * (rho / mu) ** 2
    nusselt = list(map(ht.Nu_horizontal_cylinder_Morgan, prandtl, grashof))
    h = nusselt * k / diameter + emissivity * 5.67e-8 * (table_K + room_K) * (
        table_K**2 + room_K**2
    )
    return lambda at_C: np.interp(at_C + KELVIN, table_K, h) * (tube.room_C - at_C)


def _h_inside(tube, mass_flow):
    table_C = np.linspace(*_FLUIDS[tube.fluid][1:], 30)
    mu, k, c = (_property(tube.fluid, key)(table_C) for key in "VLC")
    reynolds = 4 * mass_flow / (np.pi * tube.bore * mu)
    nusselt = [
        4.36 if re < 2300 else ht.turbulent_Gnielinski(re, pr, 0.3164 * re**-0.25)
        for re, pr in zip(reynolds, mu * c / k, strict=True)
    ]
    return lambda at_C: np.interp(at_C, table_C, nusselt * k / tube.bore)


@cache
def solve(tube):
    count = tube.sets * _CELLS_A_SET
    dx, outside = tube.length / count, tube.bore + 2 * tube.wall
    rho, c, mu = (_property(tube.fluid, key) for key in "DCV")
    metal_rho, metal_c, metal_k = _METALS[tube.metal]
    section, area = np.pi / 4 * (outside**2 - tube.bore**2), tube.plate * np.pi * outside * dx
    weights, flux = np.repeat(tube.weights, _CELLS_A_SET), _room_flux(tube, outside)
    lead_K = tube.room_C - tube.inlet_C
    if tube.reynolds:
        mass_flow = tube.reynolds * np.pi * tube.bore * mu(tube.inlet_C) / 4
        heater_W = mass_flow * c(tube.inlet_C) * np.sign(lead_K) * tube.change_K * weights / count
    else:
        mass_flow = abs(flux(tube.inlet_C)) * area * count / (c(tube.inlet_C) * tube.change_K)
    h = _h_inside(tube, mass_flow)
    # The metal's capacity is at the middle of the wall. A plate is half a millimetre of aluminium.
    wall_J_K = metal_rho * metal_c * section * dx
    skin_J_K = 600 * area if tube.plate > 1 else wall_J_K / 100
    half_wall = np.log(outside / tube.bore) / (4 * np.pi * metal_k * dx)
    outer = half_wall + tube.bond * weights * lead_K / (flux(tube.inlet_C) * area)
    volume = np.pi / 4 * tube.bore**2 * dx

    def inner(fluid_C):
        return 1 / (h(fluid_C) * np.pi * tube.bore * dx) + half_wall

    fluid_J_K, flow_W_K = rho(tube.inlet_C) * volume * c(tube.inlet_C), mass_flow * c(tube.inlet_C)
    transit_s = count * (fluid_J_K + wall_J_K + skin_J_K) / flow_W_K
    soak_s = inner(tube.inlet_C) * (wall_J_K + skin_J_K) + outer.max() * skin_J_K
    span_s = max(_ROWS / 2, 6 * (transit_s + soak_s))
    before = {"steady": 1.0, "start": 0.0, "step": 0.6}[tube.course]

    def driven(time_s):
        x = np.maximum(time_s / span_s - 0.05, 0) / 0.03
        return 1 - (1 - before) * (1 + x) * np.exp(-x)

    def inlet(time_s):
        return tube.room_C - lead_K * driven(time_s)

    def rates(time_s, state):
        fluid_C, wall_C, skin_C = state[:-1].reshape(3, count)
        upstream_C = np.append(inlet(time_s), fluid_C[:-1])
        inward, through = (wall_C - fluid_C) / inner(fluid_C), (skin_C - wall_C) / outer
        along = metal_k * section / dx * np.diff(np.pad(wall_C, 1, "edge"), 2)
        given = heater_W * driven(time_s) if tube.reynolds else area * flux(skin_C)
        carried = mass_flow * c((fluid_C + upstream_C) / 2) * (upstream_C - fluid_C)
        return np.r_[
            (carried + inward) / (rho(fluid_C) * c(fluid_C) * volume),
            (through - inward + along) / wall_J_K,
            (given - through) / skin_J_K,
            (fluid_C[-1] - state[-1]) / max(tube.lag_s, 1e-3),
        ]

    near = sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], (count, count))
    links = sparse.block_diag([sparse.kron(np.ones((3, 3)), near), [[1]]], "lil")
    links[-1, count - 1] = 1

    def integrated(span, start, **options):
        return solve_ivp(
            rates, span, start, "BDF", jac_sparsity=links, rtol=1e-6, atol=1e-5, **options
        ).y.T

    time_s = np.arange(1 if tube.course == "steady" else _ROWS) * round(span_s / _ROWS, 1)
    states = integrated((-5 * span_s, 0), np.full(3 * count + 1, inlet(0)))[-1:]
    if time_s.size > 1:
        states = integrated((0, time_s[-1]), states[0], t_eval=time_s, max_step=span_s / 40)
    fluid_C, wall_C, skin_C = states[:, :-1].reshape(-1, 3, count).transpose(1, 0, 2)

    def summed(values):
        return values.reshape(-1, tube.sets, _CELLS_A_SET).sum(axis=2)

    heat_W = summed((wall_C - fluid_C) / inner(fluid_C))
    noise_K = np.random.default_rng(tube.seed).normal(0, 0.01, (2, time_s.size))
    log = {
        "time_s": time_s,
        "cold_in_C": inlet(time_s) + noise_K[0],
        "cold_out_C": states[:, -1] + noise_K[1],
        "flow_lpm": 60_000 * mass_flow / rho(inlet(time_s)),
        "room_C": tube.room_C,
    }
    exchanger = {
        "kind": "tube",
        "sets": tube.sets,
        "length_mm": 1000 * tube.length,
        "inner_mm": 1000 * tube.bore,
        "wall_mm": 1000 * tube.wall,
        "material": tube.metal,
        "exchanges_with": "source" if tube.reynolds else "room",
    }
    resistance = summed(skin_C - fluid_C)[-1] / _CELLS_A_SET / heat_W[-1]
    leaving_C = fluid_C[:, _CELLS_A_SET - 1 :: _CELLS_A_SET]
    return Solved(tube, pd.DataFrame(log), exchanger, skin_C, heat_W, leaving_C, resistance)


def solved(seed, driven=False, **changes):
    return solve(replace(random_tube(seed, driven), **changes))
