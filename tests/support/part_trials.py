"""Batches of parts of one random design, solved and filmed with none of irpipe's code.

Each part is a pipe bonded under a plate, with one poorly bonded set that belongs to the design.
"""

import json
from dataclasses import replace

import numpy as np
import yaml
from solved_tubes import EMISSIVITY, _room_flux, random_tube, solve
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
        rig = {"camera": optics, "surface": dict(optics), "exchanger": solve(self.design).exchanger}
        rig["frames"] = {"axes": ["time", "y", "x"], "units": "C", "rate_hz": 1}
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "rig.yaml").write_text(yaml.safe_dump(rig), encoding="utf-8")

    def write(self, name, bonds=1.0, **settings):
        """A part whose bonds are this many times the design's, and its true resistances.

        The inlet, the room, the flow, the camera's drift and noise, and the path all vary a little.
        """
        rng, design = self.rng, self.design
        own = np.exp(rng.normal(0, self.scatter) + rng.normal(0, self.scatter, design.sets))
        inlet_C, room_C = design.inlet_C + rng.uniform(-3, 3), design.room_C + rng.uniform(-2, 2)
        lead = (inlet_C - room_C) / (design.inlet_C - design.room_C)
        tube = replace(
            design,
            seed=int(rng.integers(1e6)),
            inlet_C=inlet_C,
            room_C=room_C,
            change_K=design.change_K * lead * rng.uniform(0.98, 1.02),
            # The solver's bond is a share of the fall to the room, whose h grows with the lead.
            bond=design.bond * _outer_h(inlet_C, room_C, design),
            weights=tuple(design.weights * own * bonds),
        )
        truth, scene = solve(tube), replace(self.scene, seed=tube.seed)
        frames = scene.film(truth.surface_C, room_C) + self.offset_K + rng.normal(0, 0.03)
        (session := self.folder / name).mkdir()
        np.save(session / "frames.npy", frames)
        constants = truth.log.drop(columns="time_s").iloc[0].to_dict()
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


def _outer_h(inlet_C, room_C, design):
    def h(inlet_C, room_C):
        flux = _room_flux(replace(design, room_C=room_C), design.bore + 2 * design.wall)
        return float(flux(inlet_C) / (room_C - inlet_C))

    return h(inlet_C, room_C) / h(design.inlet_C, design.room_C)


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
    base = whole_resistance(solve(batch.design))
    doubled = whole_resistance(solve(replace(batch.design, bond=2 * batch.design.bond)))
    bad, truth = batch.run("bad", 1 + 0.3 * base / (doubled - base), reference=paths)
    error = float(bad["resistance_ratio"]) / (whole_resistance(truth) / usual) - 1
    return good, bad, error
