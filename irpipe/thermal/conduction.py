"""Conduction in a tube's wall: through its thickness, and along its length.

Values along the tube are (row, set), in SI with temperatures in C. NaN passes through.
"""

from math import log, pi

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal.tube import Tube
from irpipe.thermal.walls.base import Readings

# The camera mixes this many samples at each end of the centreline with what lies beyond it.
_MIXED_SAMPLES = 4
# A slope needs this many samples on each side of its place.
_FEWEST_SAMPLES = 3
# The 95 % limit of a slope that smoothing has rounded off, as a share of it.
_SLOPE_ERROR = 0.15


def drop_through_wall(tube: Tube, heat_W: Array, from_outside_W: Array) -> Array:
    """How much warmer a set's outer surface is than its inner one, in K.

    The fluid takes ``heat_W``. Of that, ``from_outside_W`` enters through the outer surface, and
    the rest arises evenly inside the wall, as the heat of a current does. With radii ri and ro,
    steady conduction gives these resistances for a unit length:

        through the wall:    ln(ro / ri) / (2 pi k)
        from inside it:      (2 ro^2 / (ro^2 - ri^2) ln(ro / ri) - 1) / (4 pi k)

    A tube that is not round is taken as a round one of the same hydraulic diameter.
    """
    inner = tube.hydraulic_diameter / 2
    outer = inner + tube.wall
    length = tube.wetted_area / (2 * pi * inner)
    through = log(outer / inner) / (2 * pi * tube.metal_conductivity * length)
    within = through / (1 - (inner / outer) ** 2) - 1 / (4 * pi * tube.metal_conductivity * length)
    return through * from_outside_W + within * (heat_W - from_outside_W)


def axial_conductance(tube: Tube) -> float:
    """The wall's conductivity times its cross-section, over the length of a set, in W/K."""
    return tube.metal_conductivity * tube.wetted_area * tube.wall_length / tube.turn_length**2


def set_slopes(wall_C: Array) -> Array:
    """The slope at both ends of every set, in K for each set, from the sets' means alone.

    At the two ends of the tube it is that of the nearest boundary between sets.
    """
    if wall_C.shape[1] < 2:
        return np.zeros((len(wall_C), 2))
    return np.pad(np.diff(wall_C, axis=1), ((0, 0), (1, 1)), "edge")


def profile_slopes(line_C: Array, position: Array, sets: int, reach: float) -> Array:
    """As ``set_slopes``, from straight lines through the samples within ``reach`` of each place.

    ``line_C`` is (row, sample), and ``position`` and ``reach`` are counted in sets. At the two
    ends of the tube the samples are those just inside. NaN where any of them is missing.

    >>> place = (np.arange(40) + 0.5) / 20
    >>> profile_slopes(3 * place[None], place, 2, 0.2).round(6).tolist()
    [[3.0, 3.0, 3.0]]
    """
    slopes = np.full((len(line_C), sets + 1), np.nan)
    if position.size <= 2 * _MIXED_SAMPLES:
        return slopes
    first, last = position[_MIXED_SAMPLES], position[-_MIXED_SAMPLES - 1]
    for index in range(sets + 1):
        middle = min(max(index, first + reach), last - reach)
        near = np.flatnonzero(np.abs(position - middle) <= reach)
        if near.size >= 2 * _FEWEST_SAMPLES:
            away = position[near] - position[near].mean()
            slopes[:, index] = line_C[:, near] @ away / (away @ away)
    return slopes


def slope_reach(tube: Tube, conductance_W_K: float, samples: int) -> float:
    """How far to each side a slope should be smoothed, in sets.

    ``conductance_W_K`` joins a set's wall to its surroundings. As in a fin, the wall's temperature
    cannot bend over much less than sqrt(k A / (h P)), so half of that loses little of a slope.
    """
    bend = np.sqrt(axial_conductance(tube) / conductance_W_K)
    return float(np.clip(bend / 2, min((_FEWEST_SAMPLES + 0.5) * tube.sets / samples, 0.75), 0.75))


def finer_slopes(
    readings: Readings, line_C: Array, position: Array, conductance_W_K: float
) -> tuple[Array, Array]:
    """What the centreline adds to ``set_slopes`` at the known rows, where it shows the wall.

    With it is the distance, in sets, across which each slope is in effect a difference.
    """
    for kind, start, end, *_ in readings.exposure.stretches:
        if kind == "insulated":
            # There the centreline is the sleeve's, and says nothing of the wall's slope.
            line_C = np.where((position > start) & (position < end), np.nan, line_C)
    reach = slope_reach(readings.tube, conductance_W_K, position.size)
    slopes = profile_slopes(line_C, position, readings.tube.sets, reach)
    finer = readings.on_known_rows(slopes) - set_slopes(readings.filled_wall_C)
    if readings.from_rest:
        # Calibration leaves the centreline as it was read. At rest it has no true slope.
        finer -= finer[0]
    # A step amid a fitted line's samples tilts it by 3/4 of the step over the reach.
    return np.nan_to_num(finer), np.where(np.isfinite(finer).any(axis=0), reach / 0.75, 1.0)


def gained_along_wall(tube: Tube, slopes: Array) -> Array:
    """The heat that each set gains from its neighbours, in W. None passes the tube's two ends."""
    passed = np.pad(slopes[:, 1:-1], ((0, 0), (1, 1)))
    return axial_conductance(tube) * np.diff(passed, axis=1)


def along_wall_limit(
    tube: Tube, slopes: Array, span: Array | float, set_K: Array | float
) -> tuple[Array, Array]:
    """The 95 % limit of ``gained_along_wall`` in W, where each set's surface is good to ``set_K``.

    With it is what a set seems to lose for each kelvin that it alone reads too warm, in W/K.
    """
    between = np.pad(1 / np.broadcast_to(span, tube.sets + 1)[1:-1], 1)
    before, after = between[:-1], between[1:]
    squared = np.square(set_K) * ((before + after) ** 2 + before**2 + after**2)
    # Whatever slope the wall has near an end of the tube may go on through that end.
    unsure = slopes * np.where(between > 0, _SLOPE_ERROR, 1.0)
    squared = squared + unsure[:, :-1] ** 2 + unsure[:, 1:] ** 2
    return axial_conductance(tube) * np.sqrt(squared), axial_conductance(tube) * (before + after)
