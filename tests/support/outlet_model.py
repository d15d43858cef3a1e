"""Fits the outlet model's constants to some published runs, and scores them on the others."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from published_runs import RUNS
from scipy.optimize import least_squares
from thermal_cases import analyse, measured, new_job

from irpipe.stages._shared.rig import readings_of, session_rig
from irpipe.thermal.walls.base import Readings
from irpipe.thermal.walls.source import Source

UNITS = sorted({name[:5] for name in RUNS})
# Each fit starts from the plain correlation and a quick sensor, not from the product's values.
STARTS = {"factor": 1.0, "lag_s": 1.0, "weight": 0.1}


@dataclass(frozen=True)
class Case:
    readings: Readings
    # The printed instants that have a picture.
    scored: np.ndarray


@cache
def case(name, dense=False):
    log, surface_C, unit = measured(name, dense)
    data, job = analyse(log, surface_C, unit, until="calibrate"), new_job(unit)
    rig = session_rig(job)
    readings = rig.wall.prepare(readings_of(data, job, rig), job)
    return Case(readings, np.isin(readings.time_s, measured(name)[0]["time_s"]) & readings.known)


def predict(run, factor=1.0, lag_s=0.0, weight=0.0):
    wall = Source(factor=factor, outlet_lag_s=lag_s, weight=weight)
    return wall.predicted_outlets(run.readings)[1]


def errors_K(names, constants, model=predict, dense=False):
    runs = [case(name, dense) for name in names]
    return np.concatenate(
        [(model(run, **constants) - run.readings.outlet_C)[run.scored] for run in runs]
    )


def fit(names, starts, model=predict):
    if not starts:
        return {}

    def named(values):
        return dict(zip(starts, values, strict=True))

    def residuals(values):
        return errors_K(names, named(values), model)

    return named(least_squares(residuals, list(starts.values()), ftol=1e-3, xtol=1e-3).x)


def left_out(starts, model=predict):
    """For each unit, its runs and the constants that were fitted to the other two."""
    folds = []
    for unit in UNITS:
        others = [name for name in RUNS if not name.startswith(unit)]
        folds.append(([name for name in RUNS if name not in others], fit(others, starts, model)))
    return folds


def rms(*errors):
    return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))
