"""What each set's neighbours suggest of it, to find those that stand out."""

import numpy as np

from irpipe._common.arrays import Array, Indices

# Enough on each side that a patch of four sets is still outnumbered.
_NEIGHBOURS = 10
_FEWEST_NEIGHBOURS = 3


def usual_value(values: Array) -> Array:
    """The median of each set's neighbours, once the trend along the tube has been taken out.

    NaN if there are too few. An end set is not at fault for being the lowest.

    >>> usual_value(np.array([6.0, 5.0, 0.0, 3.0, 2.0, 1.0])).tolist()
    [6.0, 5.0, 4.0, 3.0, 2.0, 1.0]
    """
    known = np.flatnonzero(np.isfinite(values))
    trend = _slope(known, values[known]) * np.arange(values.size)
    return _neighbours_median(values - trend) + trend


def usual_heat(heat: Array) -> Array:
    """As ``usual_value``, but with unequal flows the heat falls off exponentially.

    >>> usual_heat(np.array([8.0, 4.0, 0.2, 1.0, 0.5, 0.25])).round(2).tolist()
    [8.0, 4.0, 2.0, 1.0, 0.5, 0.25]
    """
    place = np.arange(heat.size)
    trend = np.exp(_slope(place[heat > 0], np.log(heat[heat > 0])) * place)
    return _neighbours_median(heat / trend) * trend


def _neighbours_median(level: Array) -> Array:
    known = np.flatnonzero(np.isfinite(level))
    usual = np.full(level.size, np.nan)
    for index in known if known.size > _FEWEST_NEIGHBOURS else ():
        others = known[known != index]
        nearest = others[np.argsort(np.abs(others - index), kind="stable")[:_NEIGHBOURS]]
        usual[index] = np.median(level[nearest])
    return usual


def _slope(place: Indices, values: Array) -> float:
    """Siegel's repeated median, which a minority cannot move.

    scipy.stats has it as siegelslopes, but importing that adds 0.4 s to every job.
    """
    if place.size < 2:
        return 0.0
    apart = np.subtract.outer(place, place).astype(float)
    np.fill_diagonal(apart, np.nan)
    return float(np.median(np.nanmedian(np.subtract.outer(values, values) / apart, axis=1)))
