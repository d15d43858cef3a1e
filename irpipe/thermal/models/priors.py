"""What is expected of a unit before it is tested."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from irpipe.thermal.campaign import SAME_FLOW
from irpipe.thermal.exchange import M3_S_PER_LPM
from irpipe.thermal.models.trial import Trial
from irpipe.thermal.models.unit import Parameters, Unit


class Shared(NamedTuple):
    """Constants that carry over from one unit to another. Capacities are scaled to seconds."""

    flow_exponent: float
    cold_share: float
    # Over UA. The first two serve only where the unit's dimensions are not given.
    water_s: float
    metal_s: float
    film_s: float
    # Over the capacity rate at the reference flow.
    entry_s: float
    cold_lag: float
    hot_lag: float


# The mean of the three units of Dhillon (2019), each fitted on all of its wetted runs.
# `python benchmarks/model.py constants` prints them.
PUBLISHED = Shared(0.297, 0.347, 7.78, 7.72, 2.60, 2.57, 3.07, 4.64)
PUBLISHED_FLOWS_LPM = (5.5, 14.0)
# All three of that thesis's 4-inch drains were partly dry at 5.5 L/min, and one at 7.
WIDE_DRAIN_FLOWS_LPM = (9.0, 14.0)
# Somewhat wider than that of the thesis's eleven units, whose effectiveness is from 0.26 to 0.70.
_NTU = (0.25, 3.0)
# A helix's h goes as flow to the 0.48 when laminar and the 0.8 when turbulent.
_COLD_EXPONENT = 0.64
# 7 kJ/K of copper and water behind 0.3 m2 of bare surface at 8 W/m2 K. No test has measured it.
_STANDBY_S = 2900.0
# Standard deviations on the unbounded scale. Three units are too few to measure them, so they
# are judged, and wider than those three differ.
DEVIATIONS = Parameters(
    ua=3.0,
    flow_exponent=0.04,
    cold_share=0.5,
    cold_exponent=0.16,
    water_capacity=0.15,
    metal_capacity=0.2,
    film_capacity=0.8,
    entry_capacity=0.7,
    cold_lag=0.5,
    hot_lag=0.6,
    standby_time=0.5,
)
# For another kind of unit, whose UA may go as any power of flow from 0 (laminar) to 0.8.
UNLIKE_DEVIATIONS = DEVIATIONS._replace(flow_exponent=0.25, cold_share=1.0, cold_lag=1, hot_lag=1)
_UNKNOWN_CAPACITY = 0.8


def is_published_flow(flow_lpm: float) -> bool:
    low, high = PUBLISHED_FLOWS_LPM
    return low * (1 - SAME_FLOW) < flow_lpm < high * (1 + SAME_FLOW)


def is_like_published(trial: Trial) -> bool:
    """Whether the tube's stream is warmed, at a flow and an NTU such as the published units had."""
    flow = trial.typical(trial.inlets.cold_flow)
    ntu = trial.rough_ua() / (flow * trial.heat_capacity[0])
    is_warmed = trial.typical(trial.inlets.hot_C - trial.inlets.cold_C) > 0
    return is_warmed and is_published_flow(flow / M3_S_PER_LPM) and _NTU[0] < ntu < _NTU[1]


def expected_unit(
    trials: Sequence[Trial],
    capacities: tuple[float, float] | None,
    shared: Shared = PUBLISHED,
    deviations: Parameters = DEVIATIONS,
) -> Unit:
    """The prior, about a rough UA. ``capacities`` are the water's and the metal's, if known."""
    figures = [(trial.rough_ua(), trial.typical(trial.inlets.cold_flow)) for trial in trials]
    ua, reference_flow = np.exp(np.log(figures).mean(axis=0)).tolist()
    if capacities is None:
        capacities = shared.water_s * ua, shared.metal_s * ua
        deviations = deviations._replace(
            water_capacity=_UNKNOWN_CAPACITY, metal_capacity=_UNKNOWN_CAPACITY
        )
    parameters = Parameters(
        *(ua, shared.flow_exponent, shared.cold_share, _COLD_EXPONENT, *capacities),
        shared.film_s * ua,
        shared.entry_s * reference_flow * trials[0].heat_capacity[0],
        *(shared.cold_lag, shared.hot_lag, _STANDBY_S),
    )
    return Unit(parameters, reference_flow, np.diag(np.square(deviations)))
