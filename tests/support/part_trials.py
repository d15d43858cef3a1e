"""Batches of parts of one random design, solved and filmed with none of irpipe's code.

Each part is a pipe bonded under a plate, with one poorly bonded set that belongs to the design.
"""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import yaml
from solved_tubes import EMISSIVITY, Solved, _h_inside, _property, _room_flux, random_tube
from tube_scenes import SHAPES, random_scene

import irpipe


class Batch:
    """One rig, whose camera has one offset. ``scatter`` is that of the good parts' bonds."""

    def __init__(self, seed, folder, offset_K=0.0, scatter=0.02):
        self.rng = rng = np.random.default_rng([seed, 27])
        self.folder, self.offset_K, self.scatter = folder, offset_K, scatter
        drawn = random_tube(seed)
        self.design = replace(
            drawn,
            fluid="water",
            inlet_C=rng.uniform(45, 70),
            change_K=rng.uniform(3, 8),
            course="steady",
            plate=rng.uniform(3, 8),
            bond=rng.uniform(0.08, 0.15),
        )
        self.scene = random_scene(seed, SHAPES[seed % 3], marks=0, dead_pixels=0)
        optics = {"emissivity": EMISSIVITY, "reflected_C": 21}
        rig = {"camera": optics, "surface": dict(optics), "exchanger": self.solve().exchanger}
        rig["frames"] = {"axes": ["time", "y", "x"], "units": "C", "rate_hz": 1}
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "rig.yaml").write_text(yaml.safe_dump(rig), encoding="utf-8")

    def solve(self, bonds=1.0, inlet_C=None, room_C=None, flow=1.0):
        """At steady state, cell by cell: the film, the bond and the room are in series."""
        tube, cells = self.design, 16
        inlet_C, room_C = inlet_C or tube.inlet_C, room_C or tube.room_C
        count, outside = cells * tube.sets, tube.bore + 2 * tube.wall
        area = tube.plate * np.pi * outside * tube.length / count
        rho, c = (_property("water", key) for key in "DC")
        usual_W = -area * _room_flux(tube, outside)(tube.inlet_C)
        mass_flow = flow * count * usual_W / (c(tube.inlet_C) * tube.change_K)
        bond = tube.bond * (tube.inlet_C - tube.room_C) / usual_W
        bond = bond * np.repeat(np.multiply(tube.weights, bonds), cells)
        flux, h = _room_flux(replace(tube, room_C=room_C), outside), _h_inside(tube, mass_flow)
        fluid_C = skin_C = np.full(count, inlet_C)
        for _ in range(200):
            heat_W = area * flux(skin_C)
            change_K = heat_W / (mass_flow * c(fluid_C))
            fluid_C = inlet_C + np.cumsum(change_K) - change_K / 2
            resistance = bond + count / (h(fluid_C) * np.pi * tube.bore * tube.length)
            skin_C = skin_C + 0.3 * (fluid_C + heat_W * resistance - skin_C)
        ends_C = np.array([0, change_K.sum()]) + inlet_C + self.rng.normal(0, 0.01, 2)
        log = {"inlet_C": ends_C[0], "outlet_C": ends_C[1], "room_C": room_C}
        log = pd.DataFrame([log | {"flow_lpm": 60_000 * mass_flow / rho(inlet_C)}])
        sizes = {"length_mm": tube.length, "inner_mm": tube.bore, "wall_mm": tube.wall}
        exchanger = {key: 1000 * size for key, size in sizes.items()}
        exchanger |= {"kind": "tube", "sets": tube.sets, "material": tube.metal}
        across_K, set_W = (np.reshape(v, (-1, cells)).sum(1) for v in (skin_C - fluid_C, heat_W))
        return Solved(tube, log, exchanger, skin_C, set_W[None], None, across_K / cells / set_W)

    def write(self, name, bonds=1.0, **settings):
        """A part whose bonds are this many times the design's, and its true resistances.

        The inlet, the room, the flow, the camera's drift and noise, and the path all vary a little.
        """
        rng, design = self.rng, self.design
        own = np.exp(rng.normal(0, self.scatter) + rng.normal(0, self.scatter, design.sets))
        inlet_C, room_C = design.inlet_C + rng.uniform(-3, 3), design.room_C + rng.uniform(-2, 2)
        truth = self.solve(own * bonds, inlet_C, room_C, rng.uniform(0.98, 1.02))
        scene = replace(self.scene, seed=int(rng.integers(1e6)))
        frames = scene.film(truth.surface_C, room_C) + self.offset_K + rng.normal(0, 0.03)
        (session := self.folder / name).mkdir()
        np.save(session / "frames.npy", frames)
        constants = truth.log.iloc[0].to_dict()
        given = {"include": "../rig.yaml", "log": {"constants": constants}}
        given |= {"rois": {"path": scene.rough_path(2.0, ends_px=1.0)}} | settings
        (session / "session.yaml").write_text(yaml.safe_dump(given), encoding="utf-8")
        return session, truth

    def run(self, name, bonds=1.0, **settings):
        session, truth = self.write(name, bonds, **settings)
        return irpipe.run(session, out=session / "results", report=False), truth

    def good(self, count):
        """The paths of new good parts' results, and their mean true resistance."""
        truths = [self.run(f"good-{number}")[1] for number in range(count)]
        paths = [f"../good-{number}/results" for number in range(count)]
        return paths, np.mean([whole_resistance(truth) for truth in truths])


def whole_resistance(truth):
    return np.average(truth.resistance_K_W, weights=truth.heat_W[-1])


def check_named(results, name):
    return next(one for one in json.loads(results.attrs["checks"]) if one["name"] == name)


def trial(seed, folder, offset_K=0.0, references=3):
    """The results of a good part and one of 1.3 times the resistance, and that ratio's error."""
    batch = Batch(seed, folder, offset_K)
    paths, usual = batch.good(references)
    good, _ = batch.run("fourth", reference=paths)
    # The bond is not all of the resistance, so it is raised by more.
    base, doubled = (whole_resistance(batch.solve(bonds)) for bonds in (1, 2))
    bad, truth = batch.run("bad", 1 + 0.3 * base / (doubled - base), reference=paths)
    error = float(bad["resistance_ratio"]) / (whole_resistance(truth) / usual) - 1
    return good, bad, error
