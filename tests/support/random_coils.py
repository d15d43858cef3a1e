"""Finned coils and tests drawn at random, to try the model's solver away from NIST's coils."""

import numpy as np

from irpipe.studies.evaporator import properties as rig
from irpipe.studies.evaporator.coil import Coil
from irpipe.studies.evaporator.solver import Conditions

FLUIDS = ("R22", "R134a", "R410A", "R32", "R407C", "R290", "R1234yf", "R600a", "R717", "CO2")


def random_case(seed):
    """A coil, and a test whose circuits are given by any mix of superheats and flows."""
    from CoolProp.CoolProp import PropsSI

    rng = np.random.default_rng(seed)
    rows, count, deep = rng.integers(1, 7), rng.integers(1, 6), rng.integers(2, 7)
    grid = np.arange(rows * count * deep).reshape(rows, -1)[::-1]
    # Serpentines of unequal size, side by side or dealt out in turn.
    cuts = deep * np.arange(1, count) + rng.integers(0, 2, count - 1)
    blocks = np.split(grid, cuts, axis=1)
    blocks = [grid[:, i::count] for i in range(count)] if rng.random() < 0.25 else blocks
    circuits = tuple(
        tuple(int(tube) for i, row in enumerate(block) for tube in row[:: (-1) ** i])
        for block in blocks
    )
    outer = rng.uniform(0.005, 0.016)
    pitch = outer * rng.uniform(2.2, 3.2)
    coil = Coil(
        *(int(rows), grid.shape[1], circuits, rng.uniform(0.3, 1.5)),
        *(pitch, pitch * rng.uniform(0.6, 1), outer, 0.9 * outer),
        *(rng.uniform(0.0012, 0.005), rng.uniform(1e-4, 2e-4), 221.5, 0.28, rng.random() < 0.2),
        *(rng.uniform(0.6, 1.2), rng.choice([0, 0.125, 0.82]), rng.uniform(1, 2)),
    )
    fluid, air_C = rng.choice(FLUIDS).item(), rng.uniform(-15, 32)
    span_K = rng.uniform(8, 25)
    dew_K = air_C - span_K + 273.15
    humidity = rig.humidity_ratio(np.array([air_C]), np.array([100]), "rh", rng.uniform(10, 95, 1))
    air_kg_s = rng.uniform(0.5, 4) * grid.shape[1] * pitch * coil.length_m
    inlet = PropsSI("H", "T", dew_K, "Q", 0, fluid), PropsSI("H", "T", dew_K, "Q", 1, fluid)
    boiled_kg_s = 1000 * air_kg_s * span_K * (1 - 0.7**rows) / count / (inlet[1] - inlet[0])
    kinds = rng.choice(3, count if rng.random() < 0.5 else 1) * np.ones(count)
    return coil, Conditions(
        *(fluid, air_C, humidity[0], 100.0, air_kg_s, rng.choice([1, 0.4, 2, 3])),
        rng.choice(["counter", "counter", "parallel"]),
        np.interp(rng.uniform(0.05, 0.35), [0, 1], inlet),
        PropsSI("P", "T", dew_K, "Q", 1, fluid),
        np.where(kinds == 0, span_K * rng.uniform(0.1, 0.8) * rng.uniform(0.9, 1.1, count), np.nan),
        np.where(kinds == 1, boiled_kg_s * rng.uniform(0.1, 1.5, count), np.nan),
        span_K * rng.uniform(0.1, 0.6),
    )
