"""The straight lines and the effectiveness curves through a campaign's runs."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array, Mask
from irpipe._common.words import listed
from irpipe.studies.campaign.effectiveness import (
    SAME_FLOW,
    EffectivenessCurve,
    below_a_faster_run,
    conductance,
    fit_effectiveness,
    nominal_flows,
)
from irpipe.studies.campaign.runs import Run, figures, modelled
from irpipe.thermal.exchange import M3_S_PER_LPM, ratio
from irpipe.thermal.regression import Line, fit_line, outliers

RESPONSES = ("t63", "t86")
# Drain water at 38 C against mains at 10 C, as in Dhillon (2019).
STANDARD_INLET_DIFFERENCE_K = 28.0
# A shower's flow, at which drain water heat recovery units are compared.
SHOWER_FLOW_LPM = 9.5
# Water at 23 C, as in that thesis: 997.6 kg/m3 and 4.18 kJ/kg K.
_WATER_KJ_M3K = 997.6 * 4.18
# Only a matter of names: the thesis calls its lines against length by their flow alone.
_PUBLISHED_DIAMETER_IN = 3
# A run that is within a logger's half second, or its sensors' 2 %, is no outlier.
_LEAST_OUTLIER_S = 0.5
_LEAST_OUTLIER_FRACTION = 0.02
_NAME_THE_UNIT = (
    "Set exchanger in session.yaml, put a name like R3-36 in the folder's name, or fill in "
    "runs.csv and give that."
)


@dataclass(frozen=True)
class Trend:
    """A response time against `flow_lpm` for one unit, or against `length_in` at one flow."""

    response: str
    against: str
    group: str
    runs: Sequence[Run]
    line: Line
    outlying: Mask


@dataclass(frozen=True)
class Rating:
    unit: str
    runs: Sequence[Run]
    curve: EffectivenessCurve
    outlying: Mask

    def covers(self, flow_lpm: float) -> bool:
        tested = figures(self.runs, "nominal_flow_lpm")
        return bool(tested.min() <= flow_lpm <= tested.max())

    def uncertainty_at(self, flow_lpm: ArrayLike) -> Array:
        """Of the effectiveness. A model's runs have no scatter, so they carry their own."""
        scatter = self.curve.uncertainty_at(flow_lpm)
        if not modelled(self.runs).all():
            return scatter
        flows, own = (figures(self.runs, key) for key in ("flow_lpm", "effectiveness_uncertainty"))
        return np.hypot(scatter, np.interp(np.asarray(flow_lpm, dtype=float), flows, own))

    def ua_at(self, flow_lpm: float) -> tuple[float, float]:
        """UA at equal flows in W/K, and half its 95 % interval."""
        heat_capacity = 1000 * figures(self.runs, "heat_capacity_kJ_m3K").mean()
        rate, step = heat_capacity * flow_lpm * M3_S_PER_LPM, 1e-7
        effectiveness = self.curve.at(flow_lpm) + np.array([0, step])
        ua, above = conductance(effectiveness, (rate, rate), self.runs[0].parallel)
        return float(ua), float((above - ua) / step * self.uncertainty_at(flow_lpm))


@dataclass(frozen=True)
class Campaign:
    runs: Sequence[Run]
    trends: Sequence[Trend]
    ratings: Sequence[Rating]
    # The runs of each unit and nominal flow that was tested more than once.
    repeats: Sequence[Sequence[Run]]
    rating_flow_lpm: float
    warnings: list[str]
    # What the figures rest on, and what would replace it.
    assumptions: list[tuple[str, str]]


def analyse(
    runs: list[Run], given_flow_lpm: float | None, inlet_difference_K: float | None
) -> Campaign:
    """Fills in each run's nominal flow and any missing effectiveness, sorts them, and fits them."""
    flowing = [run for run in runs if run.flow_lpm > 0]
    for run, nominal in zip(flowing, nominal_flows(figures(flowing, "flow_lpm")), strict=True):
        run.nominal_flow_lpm = float(nominal)
    rating_flow_lpm, assumptions = _rating_flow(flowing, given_flow_lpm)
    assumptions += _assume_water(flowing)
    warnings = _assume_effectiveness(flowing, inlet_difference_K)
    assumptions += _other_assumptions(runs, inlet_difference_K)
    if not any(run.unit for run in runs):
        warnings.append(f"No run names its unit, so all are taken to be of one. {_NAME_THE_UNIT}")
        for run in runs:
            run.unit = "unnamed"
    runs.sort(key=_order)

    usable = [run for run in runs if run.unit and run.flow_lpm > 0]
    trends = _trends(usable)
    by_unit = grouped([run for run in usable if _can_be_rated(run)], lambda run: run.unit)
    ratings = [_rating(unit, same) for unit, same in by_unit.items()]
    tests = grouped(usable, lambda run: (run.unit, run.nominal_flow_lpm)).values()
    warnings += _about_runs(runs, usable) + _about_ratings(ratings, rating_flow_lpm)
    repeats = [same for same in tests if len(same) > 1]
    return Campaign(runs, trends, ratings, repeats, rating_flow_lpm, warnings, assumptions)


def grouped(runs: Sequence[Run], key: Callable[[Run], Any]) -> dict[Any, list[Run]]:
    groups = defaultdict(list)
    for run in runs:
        groups[key(run)].append(run)
    return groups


def _order(run: Run) -> tuple[Any, ...]:
    sizes = np.nan_to_num([run.diameter_in, run.length_in, run.nominal_flow_lpm], nan=np.inf)
    return not run.unit, sizes[0], sizes[1], run.unit, sizes[2]


def _rating_flow(runs: Sequence[Run], given: float | None) -> tuple[float, list[tuple[str, str]]]:
    if given is not None:
        return given, []
    tested = figures(runs, "nominal_flow_lpm")
    flow, why = SHOWER_FLOW_LPM, "a shower's flow"
    if tested.size and not tested.min() / 2 <= flow <= 2 * tested.max():
        flow, why = float(f"{np.median(tested):.3g}"), "the median of the flows tested"
    return flow, [(f"Units are rated at {flow:g} L/min, {why}.", "--flow")]


def _assume_water(runs: Sequence[Run]) -> list[tuple[str, str]]:
    lacking = [run for run in runs if np.isnan(run.heat_capacity_kJ_m3K)]
    for run in lacking:
        run.heat_capacity_kJ_m3K = _WATER_KJ_M3K
    words = f"The fluid is water at room temperature in {listed(run.name for run in lacking)}."
    return [(words, "cold_in_C and hot_in_C, or heat_capacity_kJ_m3K")] if lacking else []


def _other_assumptions(runs: Sequence[Run], given_K: float | None) -> list[tuple[str, str]]:
    assumed = [run.name for run in runs if run.basis == "assumed" and not given_K]
    by_name = [run.name for run in runs if run.known_by_name]
    cases = (
        (
            f"The inlets are {STANDARD_INLET_DIFFERENCE_K:g} K apart in",
            assumed,
            "--inlet-difference",
        ),
        ("The folder's name gives the unit of", by_name, "exchanger, in session.yaml"),
    )
    return [(f"{words} {listed(names)}.", mend) for words, names, mend in cases if names]


def _assume_effectiveness(runs: Sequence[Run], given_K: float | None) -> list[str]:
    lacking = [run for run in runs if np.isnan(run.effectiveness) and np.isfinite(run.q_steady_kW)]
    difference_K = given_K or STANDARD_INLET_DIFFERENCE_K
    for run in lacking:
        most_W = min(run.rates_W_K) * difference_K
        run.effectiveness = float(ratio(1000 * abs(run.q_steady_kW), most_W))
        run.basis = "assumed"
    if not lacking or given_K:
        return []
    return [
        f"{len(lacking)} of the {len(runs)} runs give neither an effectiveness nor both inlet "
        f"temperatures. Their effectiveness and UA ASSUME inlets {difference_K:g} K apart (38 and "
        "10 C). Each kelvin that this is wrong moves the effectiveness by 4 %, and UA by more. "
        "Give the true difference with --inlet-difference, or add cold_in_C and hot_in_C."
    ]


def _varies(runs: Sequence[Run], name: str) -> bool:
    return np.unique(figures(runs, name)).size > 1


def _trends(runs: Sequence[Run]) -> list[Trend]:
    by_flow: list[Trend] = []
    by_length: list[Trend] = []
    for response in RESPONSES:
        timed = [run for run in runs if np.isfinite(getattr(run, f"{response}_s"))]
        for unit, same in grouped(timed, lambda run: run.unit).items():
            if _varies(same, "nominal_flow_lpm"):
                by_flow.append(_trend(response, "flow_lpm", unit, same))
        sized = [run for run in timed if np.isfinite(run.length_in + run.diameter_in)]
        groups = grouped(sized, lambda run: (run.diameter_in, -run.nominal_flow_lpm))
        for diameter, flow in sorted(groups):
            if _varies(same := groups[diameter, flow], "length_in"):
                size = "" if diameter == _PUBLISHED_DIAMETER_IN else f"_{diameter:g}in"
                by_length.append(_trend(response, "length_in", f"{-flow:g}lpm{size}", same))
    by_length.sort(key=lambda trend: trend.runs[0].diameter_in != _PUBLISHED_DIAMETER_IN)
    return by_flow + by_length


def _trend(response: str, against: str, group: str, runs: Sequence[Run]) -> Trend:
    x, y = figures(runs, against), figures(runs, f"{response}_s")
    stray = outliers(x, y, _LEAST_OUTLIER_S) & ~modelled(runs)
    return Trend(response, against, group, runs, fit_line(x, y), stray)


def _is_unbalanced(run: Run) -> bool:
    return abs(run.hot_flow_lpm - run.flow_lpm) > 2 * SAME_FLOW * run.flow_lpm


def _can_be_rated(run: Run) -> bool:
    return 0 < run.effectiveness < 1 and not _is_unbalanced(run)


def _too_low(runs: Sequence[Run]) -> Mask:
    return below_a_faster_run(figures(runs, "nominal_flow_lpm"), figures(runs, "effectiveness"))


def _rating(unit: str, runs: Sequence[Run]) -> Rating:
    flow, effectiveness = figures(runs, "flow_lpm"), figures(runs, "effectiveness")
    if not _varies(runs, "nominal_flow_lpm"):
        return Rating(unit, runs, EffectivenessCurve(Line()), np.zeros(len(runs), dtype=bool))
    stray = outliers(flow, 1 / effectiveness, _LEAST_OUTLIER_FRACTION / effectiveness)
    stray = (stray & ~modelled(runs)) | _too_low(runs)
    return Rating(unit, runs, fit_effectiveness(flow, effectiveness), stray)


def _sentences(cases: dict[str, list[str]]) -> list[str]:
    return [
        words.format(listed(dict.fromkeys(names), 5)) for words, names in cases.items() if names
    ]


def _about_runs(runs: Sequence[Run], usable: Sequence[Run]) -> list[str]:
    measured = [run for run in usable if run.basis != "modelled"]
    several = len({run.unit for run in measured}) > 1
    pipelines = sorted({run.pipeline for run in usable if run.pipeline})
    return _sentences(
        {
            "The unit is not known for {}, so they are in no fit. " + _NAME_THE_UNIT: [
                run.name for run in runs if not run.unit
            ],
            "There is no flow for {}, so they are in no fit.": [
                run.name for run in runs if not run.flow_lpm > 0
            ],
            "A response time is missing for {}, so they are not in every line.": [
                run.name for run in usable if np.isnan(run.t63_s + run.t86_s)
            ],
            "The diameter or length of {} is not known, so they are in no line against length.": [
                one.unit
                for one in measured
                if several and np.isnan(one.length_in + one.diameter_in)
            ],
            "There is no effectiveness between 0 and 1 for {}, so they are in no curve.": [
                run.name for run in usable if not 0 < run.effectiveness < 1
            ],
            "The two flows differ by over 10 % in {}. The curves are for equal flows, and leave "
            "them out.": [run.name for run in usable if _is_unbalanced(run)],
            "These runs never settled, and are fitted all the same: {}.": [
                run.name for run in usable if not run.settled
            ],
            "The runs come from different pipelines ({}), whose heat rates differ during the "
            "rise. Their response times are not strictly comparable.": (
                pipelines if len(pipelines) > 1 else []
            ),
        }
    )


def _about_ratings(ratings: Sequence[Rating], flow_lpm: float) -> list[str]:
    fitted = [rating for rating in ratings if rating.curve.inverse.points]
    return _sentences(
        {
            "An effectiveness curve takes runs at two flows or more, so there is none for {}.": [
                rating.unit for rating in ratings if not rating.curve.inverse.points
            ],
            "The curves of {} pass through only two runs, so they have no intervals.": [
                rating.unit for rating in fitted if rating.curve.inverse.points == 2
            ],
            f"{flow_lpm:g} L/min is outside the flows tested on {{}}, so those figures are "
            "extrapolated.": [rating.unit for rating in fitted if not rating.covers(flow_lpm)],
            f"At {flow_lpm:g} L/min the curves of {{}} give no effectiveness between 0 and 1, so "
            "it is left empty.": [r.unit for r in fitted if np.isnan(r.curve.at(flow_lpm))],
            "These runs are less effective than their unit is at a higher flow, as when the drain "
            "film does not wet the whole pipe: {}. They pull the curve down, so consider leaving "
            "them out.": [
                run.name
                for rating in fitted
                for run, low in zip(rating.runs, _too_low(rating.runs), strict=True)
                if low
            ],
        }
    )
