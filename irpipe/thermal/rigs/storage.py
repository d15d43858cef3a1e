"""A thermal store: the energy that a stream leaves in it and takes back (Kilumbu 2020)."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal.exchange import ratio
from irpipe.thermal.response.sensors import running_total

# Of water, as the source has it.
PUBLISHED_KJ_KGK = 4.186
# The share of a phase's time whose missing readings may be bridged.
MOST_BRIDGED = 0.2

Rule = Literal["trapezoid", "rectangle"]


def running_integral(seconds: Array, rate: Array, rule: Rule) -> Array:
    """The integral of a rate up to each of two or more rising times.

    By rectangles each row counts for the whole interval that it begins, and the last for as long
    as the one before. NaN is bridged by a straight line; past ``MOST_BRIDGED``, all is NaN.

    >>> times, kW = np.array([0.0, 10.0, 20.0]), np.array([2.0, 1.0, 0.0])
    >>> [running_integral(times, kW, rule).tolist() for rule in ("trapezoid", "rectangle")]
    [[0.0, 15.0, 20.0], [20.0, 30.0, 30.0]]
    """
    known = ~np.isnan(rate)
    if known.sum() < 2 or np.average(~known, weights=np.gradient(seconds)) > MOST_BRIDGED:
        return np.full(len(rate), np.nan)
    rate = np.interp(seconds, seconds[known], rate[known])
    if rule == "trapezoid":
        return running_total(seconds, rate)
    steps = np.diff(seconds)
    return np.cumsum(rate * np.append(steps, steps[-1]))


def state_of_charge(energies: Sequence[Array], charging: Sequence[bool]) -> Array:
    """Energy put in less energy taken out, from 0 at its lowest to 1 at its highest.

    ``energies`` are the running totals of successive stretches. Losses are not measured, so a
    store that gives back 75 % ends at 0.25. A stretch that is NaN is passed over.

    >>> state_of_charge([np.array([0.0, 8.0]), np.array([0.0, 6.0])], [True, False]).tolist()
    [0.0, 1.0, 1.0, 0.25]
    """
    held, level = [], 0.0
    for energy, goes_in in zip(energies, charging, strict=True):
        held.append(level + (energy if goes_in else -energy))
        level = level if np.isnan(held[-1][-1]) else held[-1][-1]
    stored = np.concatenate(held)
    lowest, highest = np.fmin.reduce(stored, initial=0.0), np.fmax.reduce(stored, initial=0.0)
    return ratio(stored - lowest, highest - lowest)


def efficiency_uncertainty(
    charged_kJ: float, discharged_kJ: float, charged_kJ_K: float, discharged_kJ_K: float, K: float
) -> float:
    """The uncertainty of discharged over charged energy, from two thermometers good to ``K``.

    ``*_kJ_K`` is the heat capacity of all the fluid that passed. Errors of scale in the flow and
    the specific heat cancel. Their offset does not: it adds to one phase and takes from the other.
    """
    relative = ratio(charged_kJ_K, charged_kJ) + ratio(discharged_kJ_K, discharged_kJ)
    return float(ratio(discharged_kJ, charged_kJ) * relative * np.sqrt(2) * K)
