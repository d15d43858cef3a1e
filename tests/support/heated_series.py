"""One random heated tube at five flows, in sessions that share a rig file."""

import numpy as np
import pandas as pd
import yaml
from heated_tubes import EMISSIVITY, heated, random_heated_tube
from tube_scenes import SHAPES, random_scene


def write_series(seed, folder, flows=(6000, 9000, 13_000, 19_000, 28_000), **changes):
    """Each session's folder, and its true Nusselt number in the later half of the tube."""
    drawn = random_heated_tube(seed)
    factors = np.full(drawn.sets, drawn.factors[0])
    # h is higher where the flow develops.
    factors[0] *= 1.3
    given = {"course": "steady", "factors": tuple(factors), "lead_K": 20.0} | changes
    scene, sessions = random_scene(seed, SHAPES[seed % 3]), {}
    for reynolds in flows:
        truth = heated(seed, reynolds=reynolds, **given)
        (session := folder / f"re-{reynolds}").mkdir(parents=True)
        np.save(session / "frames.npy", scene.film(truth.surface_C, drawn.room_C))
        constants = truth.log.drop(columns="time_s").iloc[0].to_dict()
        own = {"include": "../rig.yaml", "log": {"constants": constants}}
        (session / "session.yaml").write_text(yaml.safe_dump(own), encoding="utf-8")
        sessions[session] = np.median(truth.nusselt[-1, drawn.sets // 2 :])
    optics = {"emissivity": EMISSIVITY, "reflected_C": float(drawn.room_C)}
    rig = {"camera": optics, "surface": dict(optics), "exchanger": truth.exchanger}
    rig |= {"fluid": truth.tube.fluid, "rois": {"path": scene.rough_path()}}
    rig["frames"] = {"axes": ["time", "y", "x"], "units": "C", "rate_hz": 1}
    (folder / "rig.yaml").write_text(yaml.safe_dump(rig), encoding="utf-8")
    return sessions


def fit_errors(sessions, campaign):
    """The fitted Nusselt number over the true one, less 1, in each session."""
    [fit] = pd.read_csv(campaign / "nusselt_fits.csv").itertuples()
    sets = pd.read_csv(campaign / "steady_sets.csv")
    later = sets[sets["set"] > sets["set"].max() // 2]
    fitted = fit.coefficient * later["reynolds"] ** fit.reynolds_exponent * later["prandtl"] ** 0.4
    by_run = fitted.groupby(later["run"]).median()
    return np.array([by_run[session.name] / true - 1 for session, true in sessions.items()])
