"""Random harps of risers whose flows are known, solved with none of irpipe's code, and filmed.

Each cell of each riser has its fluid and its surface. A steady harp is marched along its length,
and a transient is stepped in time with upwind cells. Water's properties are CoolProp's.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import yaml
from scipy.ndimage import gaussian_filter, gaussian_filter1d

CELLS, EMISSIVITY, KELVIN = 96, 0.95, 273.15
_COPPER_J_M3K, _PITCH_MM, _ROWS = 8960 * 385, 100.0, 50
COURSES = ("steady", "front", "steady", "front", "heated")


@dataclass(frozen=True)
class Harp:
    seed: int
    shares: tuple
    # Each riser's exposure to the room, and its added resistance over that to the room.
    exposure: tuple
    gap: tuple
    course: str = "steady"
    length: float = 1.0
    bore: float = 0.008
    wall: float = 0.001
    # The area that faces the room, in bare tubes.
    fins: float = 3.0
    flow_lpm: float = 0.8
    inlet_C: float = 60.0
    room_C: float = 20.0
    power_W: float = 0.0
    # The film's length, in transits of an even riser.
    transits: float = 8.0
    # How much smaller the far side and the far end look.
    slant: tuple = (0.0, 0.0)
    camera_errors: float = 1.0
    lengths: tuple = ()

    @property
    def names(self):
        return [f"riser {n + 1}" for n in range(len(self.shares))]

    @property
    def is_even(self):
        return np.ptp(self.shares) == 0


def random_harp(seed):
    """Of every three, one is even, one is graded with a starved riser, and one has a dead one."""
    rng = np.random.default_rng([26, seed])
    count, course = int(rng.choice([2, 3, 4, 5, 6, 8, 10, 12, 16, 24])), COURSES[seed % 5]
    flows, across = np.ones(count), np.linspace(-1, 1, count)
    if seed % 3:
        flows = 1 + rng.uniform(-0.3, 0.3) * across + rng.uniform(0, 0.4) * across**2
        first, second = rng.permutation(count)[:2]
        flows[first] *= rng.uniform(0.12, 0.5) if seed % 3 == 1 else 0
        if count > 5 and rng.random() < 0.5:
            flows[second] *= rng.uniform(0.2, 0.6)
    # A draught from one side, or eddies that favour risers at random.
    draught = rng.choice([-1, 1]) * across if rng.random() < 0.5 else rng.uniform(-1, 1, count)
    gap = np.zeros(count)
    if count > 3 and course == "steady" and rng.random() < 0.3:
        gap[rng.integers(count)] = rng.uniform(0.25, 0.6)
    length, bore = rng.uniform(0.6, 2.0), rng.uniform(0.006, 0.02)
    fins = rng.uniform(2, 8) if course != "heated" and rng.random() < 0.6 else 1.0
    room_C = rng.uniform(17, 25)
    inlet_C = room_C + (rng.uniform(20, 50) if rng.random() < 0.85 else -rng.uniform(12, 15))
    # The flow at which an even riser loses this share of its excess over the room.
    lost = np.exp(rng.uniform(np.log(0.04), np.log(0.5)))
    flow_lpm = count * 11 * fins * np.pi * (bore + 0.002) * length / lost / 4.17e6 * 6e4
    power_W = 0.0
    if course == "front":
        flow_lpm = count * np.pi / 4 * bore**2 * length / rng.uniform(6, 60) * 6e4
    elif course == "heated":
        inlet_C, power_W = (
            room_C + rng.uniform(-3, 5),
            count * length * bore * rng.uniform(2e3, 4e3),
        )
        flow_lpm = power_W / rng.uniform(4, 15) / 4.17e6 * 6e4
    return Harp(
        *(seed, tuple(flows / flows.sum()), tuple(1 + 0.1 * draught), tuple(gap), course),
        *(length, bore, 0.001, fins, flow_lpm, inlet_C, room_C, power_W),
        transits=rng.uniform(5, 12),
        slant=(rng.uniform(-0.25, 0.25), rng.uniform(-0.15, 0.15)),
    )


@cache
def _water(at_C):
    from CoolProp.CoolProp import PropsSI

    return [PropsSI(key, "T", at_C + KELVIN, "P", 3e5, "Water") for key in "DCLV"]


@dataclass(frozen=True)
class Solved:
    harp: Harp
    time_s: np.ndarray
    inlet_C: np.ndarray
    # (row, riser), and (row, riser, cell).
    outlets_C: np.ndarray
    surface_C: np.ndarray
    heat_W: np.ndarray
    # The whole flow times its specific heat.
    capacity_W_K: float

    @property
    def log(self):
        """As sensors within the default accuracies read it."""
        harp, rng = self.harp, np.random.default_rng([1, self.harp.seed])
        inlet_K, outlet_K, flow, room_K = harp.camera_errors * rng.normal(
            0, [0.05, 0.05, 0.005, 0.4]
        )
        return {
            "inlet_C": self.inlet_C + inlet_K,
            "outlet_C": self.outlets_C @ harp.shares + outlet_K,
            "flow_lpm": np.full(self.time_s.size, harp.flow_lpm * (1 + flow)),
            "room_C": np.full(self.time_s.size, harp.room_C + room_K),
        } | ({"power_W": np.full(self.time_s.size, harp.power_W)} if harp.power_W else {})

    def seen_C(self):
        """The surface as a camera reads it: with an offset, a gain, shading and a blotchy paint."""
        harp, rng = self.harp, np.random.default_rng([2, self.harp.seed])
        size, count = harp.camera_errors, len(harp.shares)
        across, along = np.linspace(-1, 1, count)[:, None], np.linspace(-1, 1, CELLS)
        gain = 1 + size * (rng.normal(0, 0.012) + rng.normal(0, 0.005, (count, 1)))
        gain = gain - size * 0.04 * np.abs(harp.slant[0] * across + harp.slant[1] * along + 0.2)
        shading_K = rng.normal(0, 0.7) + rng.normal(0, 0.15) * (across**2 + along**2)
        blotches = gaussian_filter1d(rng.normal(size=(count, CELLS)), 4, axis=1)
        error_K = size * (shading_K + 0.12 * blotches / blotches.std())
        return harp.room_C + gain * (self.surface_C - harp.room_C) + error_K

    def filmed(self, folder, length_px=130, pitch_px=14, **settings):
        """Writes a session, whose paths are drawn up to a pixel to one side."""
        harp, rng = self.harp, np.random.default_rng([3, self.harp.seed])
        count, (side, end) = len(harp.shares), harp.slant
        half = np.array([pitch_px * count / 2, length_px / 2])
        middle = half * 1.35 + 10

        def pictured(u, v):
            """u and v run from -1 to 1 across the harp and along it."""
            depth = 1 + (side * u + end * v) / 2
            return [float(middle[0] + half[0] * u / depth), float(middle[1] + half[1] * v / depth)]

        y, x = np.indices(np.ceil(2 * middle[::-1]).astype(int))
        u, v = (x - middle[0]) / half[0], (y - middle[1]) / half[1]
        u, v = np.array([u, v]) / (1 - (side * u + end * v) / 2)
        place = (u + 1) / 2 * count
        riser = place.astype(int).clip(0, count - 1)
        lengths = np.array(harp.lengths or [harp.length] * count)
        spans = lengths / lengths.max()
        along = (v + 1) / 2 / spans[riser]
        cell = (along * CELLS - 0.5).clip(0, CELLS - 1.001)
        off = np.abs(place - riser - 0.5) / 0.28
        # A round tube's emissivity falls towards its edges.
        cover = ((1 - off) * 0.28 * pitch_px + 0.5).clip(0, 1) * (1 - 0.25 * off.clip(0, 1) ** 8)
        cover *= (along >= 0) & (along <= 1)
        seen_C, low, part = self.seen_C(), cell.astype(int), cell % 1
        tube_C = seen_C[:, riser, low] * (1 - part) + seen_C[:, riser, low + 1] * part
        backdrop_C = harp.room_C + np.median(seen_C - self.surface_C)
        frames = gaussian_filter(backdrop_C + cover * (tube_C - backdrop_C), (0, 0.7, 0.7))
        folder.mkdir(parents=True, exist_ok=True)
        np.save(folder / "frames.npy", (frames + rng.normal(0, 0.04, frames.shape)).astype("f4"))

        paths = {}
        for at, name in enumerate(harp.names):
            centre = (2 * at + 1) / count - 1
            ends = np.array([pictured(centre, -1), pictured(centre, 2 * spans[at] - 1)])
            ends[:, 0] += rng.uniform(-1, 1, 2)
            paths[name] = ends.round(1).tolist()
            if lengths[at] != harp.length:
                paths[name] = {"path": paths[name], "length_mm": float(1000 * lengths[at])}
        optics = {"emissivity": EMISSIVITY, "reflected_C": float(harp.room_C)}
        exchanger = {"kind": "tube", "sets": 8, "material": "copper", "wall_mm": 1000 * harp.wall}
        exchanger |= {"length_mm": float(1000 * harp.length), "inner_mm": float(1000 * harp.bore)}
        session = {
            "frames": {"path": "frames.npy", "rate_hz": float(1 / self.time_s[1]), "start_s": 0},
            "camera": optics,
            "surface": dict(optics),
            "exchanger": exchanger | ({"exchanges_with": "heater"} if harp.power_W else {}),
            "rois": {"paths": paths},
        }
        if harp.course == "front":
            pd.DataFrame({"time_s": self.time_s} | self.log).to_csv(folder / "log.csv", index=False)
        else:
            session["log"] = {"constants": {key: float(v[0]) for key, v in self.log.items()}}
        if settings.pop("scale", False):
            wide, long = _PITCH_MM * count / 2, float(500 * lengths.max())
            corners = (-1, -1), (1, -1), (1, 1), (-1, 1)
            session["scale"] = {
                "points": [[*pictured(a, b), a * wide, b * long] for a, b in corners]
            }
        (folder / "session.yaml").write_text(yaml.safe_dump(session | settings, sort_keys=False))
        return folder


@cache
def solve(harp):
    shares, outer = np.array(harp.shares)[:, None], harp.bore + 2 * harp.wall
    lengths = np.array(harp.lengths or [harp.length] * len(shares))[:, None]
    density, c, conductivity, viscosity = _water(round(harp.inlet_C))
    mass_flow, step = shares * harp.flow_lpm / 6e4 * density, lengths / CELLS
    along = (np.arange(CELLS) + 0.5) * step
    reynolds, prandtl = (
        4 * mass_flow / (np.pi * harp.bore * viscosity),
        viscosity * c / conductivity,
    )
    # Churchill and Ozoe's thermal entry under a uniform flux, or Dittus and Boelter's.
    graetz = np.pi / 4 * reynolds * prandtl * harp.bore / along
    nusselt = 4.364 * (1 + (graetz / 29.6) ** 2) ** (1 / 6)
    nusselt = np.where(reynolds > 2300, 0.023 * reynolds**0.8 * prandtl**0.35, nusselt)
    if harp.seed % 2:
        nusselt = nusselt.mean(axis=1, keepdims=True) + 0 * along
    exposed = np.array(harp.exposure)[:, None] * harp.fins * np.pi * outer
    inside = 1 / (
        1 / (np.pi * nusselt * conductivity) + np.array(harp.gap)[:, None] / (11 * exposed)
    )
    power = harp.power_W / lengths.sum()

    def outside(surface_C):
        """W/m K. McAdams's law for a bare tube, and a constant for fins."""
        if harp.fins > 1:
            return 10 * exposed + 0 * surface_C
        mean = (surface_C + harp.room_C) / 2 + KELVIN
        natural = 1.32 * (np.abs(surface_C - harp.room_C) / outer) ** 0.25
        return exposed * (natural + 4 * EMISSIVITY * 5.67e-8 * mean**3)

    if harp.course == "front":
        area = np.pi / 4 * harp.bore**2
        fluid_J, wall_J = density * c * area, _COPPER_J_M3K * (np.pi / 4 * outer**2 - area)
        transit_s = (fluid_J + wall_J) * harp.length * len(shares) / (mass_flow.sum() * c)
        time_s = np.linspace(0, harp.transits * transit_s, _ROWS)
        steps = int(np.ceil(time_s[1] * (mass_flow * c / (fluid_J * step)).max()))
        dt = time_s[1] / steps

        def inlet(at_s):
            risen = -np.expm1(-np.maximum(at_s - 0.1 * time_s[-1], 0) / (0.25 * transit_s))
            return harp.room_C + (harp.inlet_C - harp.room_C) * risen

        fluid_C, wall_C = np.full((2, len(shares), CELLS), harp.room_C)
        kept, moved = [], mass_flow * c * dt / (fluid_J * step)
        for count in range((_ROWS - 1) * steps + 1):
            if count % steps == 0:
                kept.append((fluid_C[:, -1], wall_C))
            fluid_C = fluid_C - moved * np.diff(fluid_C, prepend=inlet(count * dt))
            lost = outside(wall_C) * dt
            joined = inside * dt / (1 + inside * dt / fluid_J)
            wall_C = (wall_J * wall_C + joined * fluid_C + lost * harp.room_C) / (
                wall_J + joined + lost
            )
            fluid_C = fluid_C - joined * (fluid_C - wall_C) / fluid_J
        outlets_C, surface_C = map(np.array, zip(*kept, strict=True))
        inlet_C = inlet(time_s)
    else:
        time_s, inlet_C = np.arange(3.0), np.full(3, harp.inlet_C)
        wall_C = np.full((len(shares), CELLS), harp.inlet_C)
        for _ in range(25):
            lost = outside(wall_C)
            # Along a cell, the fluid tends to where the room would take all the power.
            final_C, kept = harp.room_C + power / lost, []
            left = np.exp(-step / (1 / lost + 1 / inside) / np.maximum(mass_flow * c, 1e-12))
            fluid_C = np.full(len(shares), harp.inlet_C)
            for cell in range(CELLS):
                away_K = fluid_C - final_C[:, cell]
                kept.append(final_C[:, cell] + away_K * np.sqrt(left[:, cell]))
                fluid_C = final_C[:, cell] + away_K * left[:, cell]
            found_C = (inside * np.array(kept).T + lost * harp.room_C + power) / (inside + lost)
            wall_C = 0.3 * wall_C + 0.7 * found_C
        # The header reaches a little way into a dead riser, by conduction.
        wall_C += (shares == 0) * (harp.inlet_C - wall_C) * np.exp(-along / 0.04)
        outlets_C, surface_C = np.tile(fluid_C, (3, 1)), np.tile(wall_C, (3, 1, 1))
    heat_W = mass_flow[:, 0] * c * (outlets_C[-1] - inlet_C[-1])
    return Solved(harp, time_s, inlet_C, outlets_C, surface_C, heat_W, mass_flow.sum() * c)


def solved(seed, **changes):
    return solve(replace(random_harp(seed), **changes))


def plain_harp(shares, **changes):
    """Risers that are exactly alike, before a camera with only noise."""
    count, shares = len(shares), tuple(np.divide(shares, sum(shares)))
    return solve(
        replace(Harp(1, shares, (1.0,) * count, (0.0,) * count, camera_errors=0), **changes)
    )
