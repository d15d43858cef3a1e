"""Steps a row of counter-flow cells through time.

Each cell has three temperatures: its cold water, its metal, and its hot film. Steps are by
Alexander's two-stage implicit method, which is of second order, is stable at any length, and
conserves energy to rounding. Flows change at every row of a real log, so no matrix can be reused,
and a fit takes about a hundred passes over the log: hence a compiled loop.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np

from irpipe._common.arrays import Array, Indices

_GAMMA = 1 - 0.5**0.5


def march(
    state: Array, capacity: Array, steps: Array, slots: Indices, kept: Array, ends: Array
) -> None:
    """Advances ``state``, which is (3, cell + 1). Its last column is the drain's entry.

    ``capacity`` is that of a cell's three parts, and of the entry. A row of ``steps`` holds its
    length, the two capacity rates, a cell's two conductances, the rate of relaxation to the room,
    the room, and each inlet at the step's start and end. Its row of ``ends`` gets both outlets at
    its end, both over it on average, and the mean of each part and the entry at its end. The
    state after it goes to ``kept[slots[step]]``, unless that slot is negative.
    """
    cells = state.shape[1] - 1
    known, slope, level = np.empty((3, cells + 1)), np.empty(cells), np.empty(cells)
    for step in range(steps.shape[0]):
        row, end = steps[step], ends[step]
        span, cold_rate, hot_rate, g_cold, g_hot = _GAMMA * row[0], row[1], row[2], row[3], row[4]
        inertia, drawn = 1 + span * row[5], span * row[5] * row[6]
        cold_rate, hot_rate = cold_rate * span, hot_rate * span
        g_cold, g_hot = g_cold * span, g_hot * span
        water, metal, film = capacity[0] * inertia, capacity[1] * inertia, capacity[2] * inertia
        entry = capacity[3] * inertia
        # With the metal eliminated, each stream is tied to its upstream cell and to the other.
        per_metal = 1 / (metal + g_cold + g_hot)
        across = g_cold * g_hot * per_metal
        metal_cold, metal_hot = g_cold * metal * per_metal, g_hot * metal * per_metal
        per_cold = 1 / (water + cold_rate + across + metal_cold)
        hot_sum = film + hot_rate + across + metal_hot
        end[2] = end[3] = 0.0
        for stage in range(2):
            at = 1.0 if stage else _GAMMA
            for part in range(3):
                for cell in range(cells + 1):
                    start = state[part, cell]
                    if stage:
                        before = known[part, cell] * inertia - drawn
                        start = before + (start - before) * ((1 - _GAMMA) / _GAMMA)
                    known[part, cell] = (start + drawn) / inertia
            # Along the coil, cold[cell] = slope[cell] * hot[cell] + level[cell], which is also
            # tied * hot[cell + 1] + free. Meanwhile state holds hot[cell] in the latter form.
            tied, free = 0.0, row[7] + at * (row[8] - row[7])
            for cell in range(cells):
                own = water * known[0, cell] + metal_cold * known[1, cell]
                slope[cell] = (across + cold_rate * tied) * per_cold
                level[cell] = (own + cold_rate * free) * per_cold
                gain = 1 / (hot_sum - across * slope[cell])
                own = film * known[2, cell] + metal_hot * known[1, cell]
                state[1, cell] = gain * hot_rate
                state[2, cell] = gain * (own + across * level[cell])
                tied = slope[cell] * state[1, cell]
                free = slope[cell] * state[2, cell] + level[cell]
            hot = row[9] + at * (row[10] - row[9])
            hot = (entry * known[2, cells] + hot_rate * hot) / (entry + hot_rate)
            state[2, cells] = end[7] = hot
            end[4] = end[5] = end[6] = 0.0
            for cell in range(cells - 1, -1, -1):
                hot = state[1, cell] * hot + state[2, cell]
                cold = slope[cell] * hot + level[cell]
                wall = (metal * known[1, cell] + g_cold * cold + g_hot * hot) * per_metal
                state[0, cell], state[1, cell], state[2, cell] = cold, wall, hot
                end[4] += cold / cells
                end[5] += wall / cells
                end[6] += hot / cells
            end[0], end[1] = state[0, cells - 1], state[2, 0]
            weight = _GAMMA if stage else 1 - _GAMMA
            end[2] += weight * end[0]
            end[3] += weight * end[1]
        if slots[step] >= 0:
            for part in range(3):
                for cell in range(cells + 1):
                    kept[slots[step], part, cell] = state[part, cell]


@cache
def compiled() -> Callable[..., None]:
    """``march`` as machine code, kept on disk for the next run where that is possible."""
    import numba

    signature = "void(f8[:, ::1], f8[::1], f8[:, ::1], i8[::1], f8[:, :, ::1], f8[:, ::1])"
    # A cache can be unwritable or half written, and numba raises something different for each.
    with suppress(Exception):
        return numba.njit(signature, cache=True, error_model="numpy")(march)
    return numba.njit(signature, error_model="numpy")(march)
