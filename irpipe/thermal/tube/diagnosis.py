"""Finds the sets that carry much less heat than their neighbours."""

import numpy as np

from irpipe._common.arrays import Array, Indices

# Enough on each side that a patch of four sets is still outnumbered.
_NEIGHBOURS = 10
_FEWEST_NEIGHBOURS = 3


def usual_heat(heat: Array) -> Array:
    """What each set's neighbours suggest that it should carry. NaN if there are too few.

    That is their median, once the trend along the coil has been divided out: with unequal flows
    the heat falls off exponentially, and an end set is not at fault for being the lowest.

    >>> usual_heat(np.array([8.0, 4.0, 0.2, 1.0, 0.5, 0.25])).round(2).tolist()
    [8.0, 4.0, 2.0, 1.0, 0.5, 0.25]
    """
    place = np.arange(heat.size)
    known = np.flatnonzero(np.isfinite(heat))
    usual = np.full(heat.size, np.nan)
    if known.size <= _FEWEST_NEIGHBOURS:
        return usual
    trend = np.exp(_growth(place[heat > 0], heat[heat > 0]) * place)
    level = heat / trend
    for index in known:
        others = known[known != index]
        nearest = others[np.argsort(np.abs(others - index), kind="stable")[:_NEIGHBOURS]]
        usual[index] = np.median(level[nearest]) * trend[index]
    return usual


def _growth(place: Indices, heat: Array) -> float:
    """The slope of log heat by Siegel's repeated median, which a minority cannot move."""
    if place.size < 2:
        return 0.0
    apart = np.subtract.outer(place, place).astype(float)
    np.fill_diagonal(apart, np.nan)
    slopes = np.subtract.outer(np.log(heat), np.log(heat)) / apart
    return float(np.median(np.nanmedian(slopes, axis=1)))
