"""What takes many solutions of a finned evaporator: tuning it, and the cost of uneven air."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal.rigs.finned.coil import Coil
from irpipe.thermal.rigs.finned.solver import MET_K, Conditions, NoSolution, simulate

_FACTOR_RANGES = {"air_factor": (0.1, 5.0), "shape_factor": (0.005, 5.0)}
_MATCHED = 0.002
# With less, capacity moves by under 1 % as a factor doubles, which no measurement can tell.
_LEAST_SENSITIVITY = 0.015


def tune(coil: Coil, tests: dict[str, tuple[Conditions, float]]) -> Coil:
    """The coil whose named factors each give their own test its measured capacity in W.

    Raises NoSolution if no factors do, or if the tests do not determine them.
    """
    from scipy.optimize import approx_fprime, least_squares

    def tuned(logs: Array) -> Coil:
        return replace(coil, **dict(zip(tests, np.exp(logs).tolist(), strict=True)))

    def errors(logs: Array) -> Array:
        return np.log([simulate(tuned(logs), test).total_W / W for test, W in tests.values()])

    def slopes(logs: Array) -> Array:
        # A step well above the solver's own tolerance.
        return approx_fprime(logs, errors, 0.01).reshape(len(logs), -1)

    limits = np.log([_FACTOR_RANGES[name] for name in tests]).T
    start = np.log(np.clip([getattr(coil, name) for name in tests], 0.1, 2))
    fit = least_squares(errors, start, slopes, limits, xtol=1e-3, gtol=1e-7, max_nfev=15)
    if np.abs(fit.fun).max() > _MATCHED:
        off = 100 * np.expm1(fit.fun[np.abs(fit.fun).argmax()])
        raise NoSolution(f"the nearest that any factor comes to its capacity is {off:+.1f} %")
    if np.linalg.svd(fit.jac, compute_uv=False).min() < _LEAST_SENSITIVITY:
        raise NoSolution("the capacities hardly depend on a factor, so they cannot determine it")
    return tuned(fit.x)


def uneven_air(coil: Coil, test: Conditions, superheat_K: float, ratios: Array) -> Array:
    """Capacity in W at each ratio of velocities, with the same air flow and mixed superheat.

    The first row has equal refrigerant flows, and the second every circuit at that superheat.
    NaN where that cannot be reached.
    """
    unset = np.full(len(coil.circuits), np.nan)
    capacity_W = np.full((2, len(ratios)), np.nan)
    for row, each_K in zip(capacity_W, (unset, np.full(len(unset), superheat_K)), strict=True):
        held = replace(test, superheat_K=each_K, kg_s=unset, mixed_superheat_K=superheat_K)
        for i, ratio in enumerate(ratios):
            with suppress(NoSolution):
                found = simulate(coil, replace(held, bottom_over_top=ratio))
                row[i] = found.total_W if found.missed_K < MET_K else np.nan
    return capacity_W
