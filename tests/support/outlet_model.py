"""Fits the outlet model's constants to some published runs, and scores them on the others."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from published_runs import RUNS
from scipy.optimize import least_squares
from thermal_cases import analyse, measured, new_job

from irpipe.stages._shared.exchanger import boundary_conditions
from irpipe.stages.balance._driven import thermocouples_K
from irpipe.thermal.walls.base import BoundaryConditions
from irpipe.thermal.walls.source import predicted_outlet

UNITS = sorted({name[:5] for name in RUNS})
# Each fit starts from the plain correlation and a quick sensor, not from the product's values.
STARTS = {"factor": 1.0, "lag_s": 1.0, "weight": 0.1}


@dataclass(frozen=True)
class Case:
    drive: BoundaryConditions
    thermocouples_K: np.ndarray
    outlet_C: np.ndarray
    # The printed instants that have a picture.
    scored: np.ndarray


@cache
def case(name, dense=False):
    log, surface_C, unit = measured(name, dense)
    data, job = analyse(log, surface_C, unit, until="calibrate"), new_job(unit)
    drive = boundary_conditions(data, job)
    printed = np.isin(drive.time_s, measured(name)[0]["time_s"]) & drive.known
    return Case(drive, thermocouples_K(data, job, drive), data["cold_out_C"].values, printed)


def predict(run, factor=1.0, lag_s=0.0, weight=0.0):
    drive = replace(run.drive, factor=factor, outlet_lag_s=lag_s)
    return predicted_outlet(drive, weight * run.thermocouples_K)


def errors_K(names, constants, model=predict, dense=False):
    runs = [case(name, dense) for name in names]
    return np.concatenate([(model(run, **constants) - run.outlet_C)[run.scored] for run in runs])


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
