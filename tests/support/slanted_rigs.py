"""Steady bare tubes that are filmed aslant, with posts, sleeves and unpainted stretches.

They are solved cell by cell with none of irpipe's code, and drawn by `tube_scenes`.
"""

from dataclasses import dataclass, replace

import numpy as np
import yaml
from scipy.optimize import brentq
from solved_tubes import EMISSIVITY, KELVIN, _h_inside, _property, _room_flux, random_tube
from tube_scenes import random_scene, seen_aslant

import irpipe

KINDS = ("hidden", "insulated", "finish")
_CELLS_A_SET, _FOAM_W_MK, _PLANCK_K = 60, 0.04, 1420.1
# The default 95 % limits of `accuracy`, which the instruments' errors are drawn from.
_LIMITS = {"inlet": 0.1, "outlet": 0.1, "flow": 0.0128, "room": 1, "camera": 2, "emissivity": 0.02}
_CONVECTION, _SCATTER_K = 0.1, 0.4


@dataclass(frozen=True)
class SlantedRig:
    frames: np.ndarray
    settings: dict
    degrees: float
    length_mm: float
    # Of each set: the heat into the fluid, the filmed surface, and the share that each kind takes.
    heat_W: np.ndarray
    surface_C: np.ndarray
    shares: dict

    def written(self, folder, **changes):
        """The session's folder. A change of None leaves that key out."""
        folder.mkdir(parents=True, exist_ok=True)
        np.save(folder / "frames.npy", self.frames)
        given = {key: v for key, v in (self.settings | changes).items() if v is not None}
        (folder / "session.yaml").write_text(yaml.safe_dump(given))
        return folder

    def run(self, folder, **changes):
        return irpipe.run(self.written(folder, **changes))


def slanted_rig(seed, kinds=None, *, shape=None, degrees=None, faulty=False):
    """Every fourth has distances along its path, and the rest have marks. None gives its length.

    If ``faulty``, the instruments and each set's exposure are as far out as `accuracy` allows.
    """
    rng = np.random.default_rng([seed, 11])
    flat = replace(random_scene(seed, shape, marks=0, dead_pixels=0), bare=True)
    degrees = rng.uniform(0, 45) if degrees is None else degrees
    scene, (marks_px, marks) = seen_aslant(flat, seed, degrees, rng.uniform(0, 0.08))
    length, tube = rng.uniform(1.2, 2.5), random_tube(seed)
    mm_per_px = 1000 * length / flat.length_px
    outside = flat.width_px * mm_per_px / 1000
    tube = replace(tube, length=length, bore=outside - 2e-3, wall=1e-3, sets=min(tube.sets, 14))
    kinds = [kind for kind in KINDS if rng.random() < 0.7] if kinds is None else kinds
    spans = _spans(scene, kinds, rng)
    sleeve, shiny = rng.uniform(1.6, 2.3), round(rng.uniform(0.25, 0.6), 2)
    error = {key: faulty * rng.normal(0, limit / 1.96) for key, limit in _LIMITS.items()}
    exposure, scatter_K = (
        np.repeat(faulty * rng.normal(0, limit / 1.96, tube.sets), _CELLS_A_SET)
        for limit in (_CONVECTION, _SCATTER_K)
    )

    def within(kind, count):
        start, end = spans.get(kind, (0, 0))
        return np.abs((np.arange(count) + 0.5) / count - (start + end) / 2) < (end - start) / 2

    cells = {kind: within(kind, exposure.size) for kind in KINDS}
    emissivity = np.where(cells["finish"], shiny, EMISSIVITY) + error["emissivity"]
    widths = np.where(cells["insulated"], sleeve, 1.0)
    surface_C, heat_W, outlet_C, flow_lpm = _solved(tube, widths, emissivity, 1 + exposure)

    regions = {}
    if "hidden" in spans:
        scene = replace(scene, posts=(_band(scene, spans["hidden"], 0),))
        regions["post"] = {"polygon": _band(scene, spans["hidden"], 2), "tube_is": "hidden"}
    for kind, said in (("insulated", {"tube_is": "insulated"}), ("finish", {"emissivity": shiny})):
        if kind in spans:
            regions[kind] = {"polygon": _around(scene, spans[kind], rng), **said}
    for region in regions.values():
        region["polygon"] = _listed(region["polygon"])
    widths = scene.widths * np.where(within("insulated", len(scene.line)), sleeve, 1)
    seen_C = _apparent(surface_C, emissivity, tube.room_C) + scatter_K
    frames = replace(scene, widths=widths).film([seen_C] * 2, tube.room_C) + error["camera"]

    optics = {"emissivity": EMISSIVITY, "reflected_C": tube.room_C}
    constants = {
        "inlet_C": tube.inlet_C + error["inlet"],
        "outlet_C": outlet_C + error["outlet"],
        "flow_lpm": flow_lpm * (1 + error["flow"]),
        "room_C": tube.room_C + error["room"],
    }
    settings = {
        "frames": {"path": "frames.npy", "axes": ["time", "y", "x"], "units": "C", "rate_hz": 1},
        "camera": optics,
        "surface": dict(optics),
        "exchanger": {"kind": "tube", "sets": tube.sets, "inner_mm": 1000 * tube.bore}
        | {"wall_mm": 1, "material": "copper"},
        "fluid": tube.fluid,
        "log": {"constants": {key: float(value) for key, value in constants.items()}},
        "regions": regions or None,
    }
    # A lens bends a straight leg, so it is clicked on more often.
    clicked = np.abs(scene.line - scene.clicks[:, None]).argmin(axis=1) / (len(scene.line) - 1)
    between = np.linspace(0, 1, 7)
    clicked = np.sort(np.r_[clicked, between[np.abs(between - clicked[:, None]).min(0) > 0.05]])
    path = np.column_stack([_listed(_clicks(scene.at(clicked), 0.5, rng)), 1000 * length * clicked])
    settings["rois"] = {"path": path[:, : 3 if seed % 4 == 3 else 2].tolist()}
    if seed % 4 != 3:
        places = _listed(_clicks(marks_px, 0.4, rng)), _listed(marks * mm_per_px)
        settings["scale"] = {"points": np.hstack(places).tolist()}

    def by_set(values):
        return values.reshape(tube.sets, -1).mean(axis=1)

    shares = {kind: by_set(inside) for kind, inside in cells.items()}
    truth = _CELLS_A_SET * by_set(heat_W), by_set(surface_C), shares
    return SlantedRig(frames, settings, degrees, 1000 * length, *truth)


def _solved(tube, widths, emissivity, exposure):
    """Each cell's outer surface and heat, and then the outlet and the flow in L/min."""
    outside, dx = tube.bore + 2 * tube.wall, tube.length / len(widths)
    cases = set(zip(widths, emissivity, strict=True))
    fluxes = {(width, own): _room_flux(tube, width * outside, own) for width, own in cases}
    rho, c = (_property(tube.fluid, key) for key in "DC")
    about_W = abs(_room_flux(tube, outside)(tube.inlet_C)) * np.pi * outside * tube.length
    mass_flow = about_W / (c(tube.inlet_C) * tube.change_K)
    h, fluid_C, found = _h_inside(tube, mass_flow), tube.inlet_C, []

    def gained(at_C, width, own, share):
        return share * np.pi * width * outside * fluxes[width, own](at_C)

    def unmet(at_C, fluid_C, *cell):
        foam = np.log(cell[0]) / (2 * np.pi * _FOAM_W_MK)
        return gained(at_C, *cell) * (1 / (h(fluid_C) * np.pi * tube.bore) + foam) - at_C + fluid_C

    for cell in zip(widths, emissivity, exposure, strict=True):
        surface_C = brentq(unmet, fluid_C, tube.room_C, (fluid_C, *cell), xtol=1e-4)
        found.append((surface_C, dx * gained(surface_C, *cell)))
        fluid_C += found[-1][1] / (mass_flow * c(fluid_C))
    return *np.transpose(found), fluid_C, 60_000 * mass_flow / rho(tube.inlet_C)


def _apparent(surface_C, emissivity, room_C):
    """What a camera that is set for the paint reads, by Planck's law."""
    own, room = (1 / np.expm1(_PLANCK_K / (at_C + KELVIN)) for at_C in (surface_C, room_C))
    return _PLANCK_K / np.log1p(1 / (room + (own - room) * emissivity / EMISSIVITY)) - KELVIN


def _spans(scene, kinds, rng):
    """Where each stretch starts and ends, as shares of the length. They keep apart."""
    spans = {}
    for kind in kinds:
        for _ in range(50):
            length = rng.uniform(0.02, 0.06) if kind == "hidden" else rng.uniform(0.06, 0.2)
            start = rng.uniform(0.03, 0.97 - length)
            here = scene.at(np.linspace(start, start + length, 20))[:, None]
            others = [scene.at(np.linspace(*span, 20)) for span in spans.values()]
            if all(np.abs(here - other).min() > 4 * scene.width_px for other in others):
                spans[kind] = start, start + length
                break
    return spans


def _band(scene, span, spare_px):
    """The corners of a post across the tube, clockwise in the picture."""
    start, end = scene.at(np.array(span))
    along = np.exp(1j * np.angle(end - start))
    half = abs(end - start) / 2 + spare_px, 2.5 * scene.width_px + spare_px
    corners = half[0] * np.array([-1, 1, 1, -1]) + 1j * half[1] * np.array([-1, -1, 1, 1])
    return (start + end) / 2 + along * corners


def _around(scene, span, rng):
    """A polygon as a user would draw it, from 1 px short of the stretch to 4 px past it."""
    spare = rng.uniform(-1, 4, 2) * [-1, 1] / scene.length_px
    line = scene.at(np.linspace(*(span + spare), 24))
    side = 0.7j * scene.width_px * np.exp(1j * np.angle(np.gradient(line)))
    return np.append(line - side, (line + side)[::-1])


def _clicks(places, off_px, rng):
    return places + rng.normal(0, off_px, (len(places), 2)) @ [1, 1j]


def _listed(places):
    return np.column_stack([places.real, places.imag]).tolist()
