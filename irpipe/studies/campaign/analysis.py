"""The straight lines and the effectiveness curves through a campaign's runs."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array, Mask
from irpipe._common.notes import Notes
from irpipe._common.words import listed
from irpipe.studies.campaign.runs import Run, conductance, figures, modelled
from irpipe.thermal.exchange import M3_S_PER_LPM, ratio
from irpipe.thermal.regression import Line, fit_line, outliers

T = TypeVar("T")

# What a line is drawn against, in words and with its unit.
AGAINST = {"flow_lpm": ("flow", "L/min"), "length_in": ("length", "in")}
# A valve holds its flow to about 2 %, and the closest standard flows, 9 and 10, are 11 % apart.
SAME_FLOW = 0.05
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
    outliers: Sequence[Run]


@dataclass(frozen=True)
class Rating:
    """A unit's effectiveness = 1 / (a flow + b), where ``line`` has slope a and intercept b."""

    unit: str
    runs: Sequence[Run]
    line: Line
    outliers: Sequence[Run]
    # The flow at which it is quoted.
    flow_lpm: float

    def at(self, flow_lpm: ArrayLike) -> Array:
        """The effectiveness. NaN where the curve leaves 0 to 1."""
        inverse = self.line.at(flow_lpm)
        return ratio(1, np.where(inverse > 1, inverse, np.nan))

    def covers(self, flow_lpm: float) -> bool:
        tested = figures(self.runs, "nominal_flow_lpm")
        return bool(tested.min() <= flow_lpm <= tested.max())

    def uncertainty_at(self, flow_lpm: ArrayLike) -> Array:
        """Half its 95 % interval. A model's runs have no scatter, so they carry their own."""
        scatter = self.line.uncertainty_at(flow_lpm) * self.at(flow_lpm) ** 2
        if not modelled(self.runs).all():
            return scatter
        flows, own = (figures(self.runs, key) for key in ("flow_lpm", "effectiveness_uncertainty"))
        return np.hypot(scatter, np.interp(np.asarray(flow_lpm, dtype=float), flows, own))

    def ua_at(self, flow_lpm: float) -> tuple[float, float]:
        """UA at equal flows in W/K, and half its 95 % interval."""
        heat_capacity = 1000 * figures(self.runs, "heat_capacity_kJ_m3K").mean()
        rate, step = heat_capacity * flow_lpm * M3_S_PER_LPM, 1e-7
        effectiveness = self.at(flow_lpm) + np.array([0, step])
        ua, above = conductance(effectiveness, (rate, rate), self.runs[0].parallel)
        return float(ua), float((above - ua) / step * self.uncertainty_at(flow_lpm))


@dataclass(frozen=True)
class Campaign:
    runs: Sequence[Run]
    trends: Sequence[Trend]
    ratings: Sequence[Rating]
    # The runs of each unit and nominal flow that was tested more than once.
    repeats: Sequence[Sequence[Run]]
    notes: Notes

    def outlier_in(self, run: Run) -> list[str]:
        """The lines and the curve from which the run stands out."""
        lines = [one for one in self.trends if run in one.outliers]
        names = [f"{one.response} against {AGAINST[one.against][0]}" for one in lines]
        return names + ["effectiveness" for one in self.ratings if run in one.outliers]


def analyse(
    runs: list[Run],
    notes: Notes,
    flow_lpm: float | None = None,
    inlet_difference_K: float | None = None,
) -> Campaign:
    """Fills in each run's nominal flow and any missing effectiveness, sorts them, and fits them."""
    flowing = [run for run in runs if run.flow_lpm > 0]
    for run, nominal in zip(flowing, nominal_flows(figures(flowing, "flow_lpm")), strict=True):
        run.nominal_flow_lpm = float(nominal)
    drains = [run for run in flowing if run.kind == "drain" or _is_rated_as_a_drain(run)]
    drain_lpm = flow_lpm or (_usual_flow(drains, notes) if drains else None)
    _assume_water([run for run in flowing if run.kind != "one stream"], notes)
    _assume_effectiveness(flowing, notes, inlet_difference_K)
    if by_name := listed(run.name for run in runs if run.known_by_name):
        notes.assume(
            f"The folder's name gives the unit of {by_name}.", "exchanger, in session.yaml"
        )
    if not any(run.unit for run in runs):
        notes.warn(f"No run names its unit, so all are taken to be of one. {_NAME_THE_UNIT}")
        for run in runs:
            run.unit = "unnamed"
    runs.sort(key=_order)

    usable = [run for run in runs if run.unit and run.flow_lpm > 0]
    rated = [run for run in usable if 0 < run.effectiveness < 1 and not _is_unbalanced(run)]
    ratings = [
        _rating(
            unit, same, flow_lpm or (same[0].may_be_drain and drain_lpm) or _own_flow(same, notes)
        )
        for unit, same in grouped(rated, lambda run: run.unit).items()
    ]
    tests = grouped(usable, lambda run: (run.unit, run.nominal_flow_lpm)).values()
    for words, names in (_about_runs(runs, usable) | _about_ratings(ratings)).items():
        if names:
            notes.warn(words.format(listed(dict.fromkeys(names), 5)))
    repeats = [same for same in tests if len(same) > 1]
    return Campaign(runs, _trends(usable), ratings, repeats, notes)


def nominal_flows(flow_lpm: Array) -> Array:
    """One figure for each group of flows within 5 % of one another, which are all positive.

    It is the nearest half litre a minute if that is within 2.5 % of the group's mean, and
    otherwise the mean.

    >>> nominal_flows(np.array([11.98, 5.58, 12.03, 9.0, 3.2])).tolist()
    [12.0, 5.5, 12.0, 9.0, 3.2]
    """
    nominal = np.empty(flow_lpm.shape)
    groups = [np.argsort(flow_lpm)] if flow_lpm.size else []
    while groups:
        group = groups.pop()
        flows = flow_lpm[group]
        if flows[-1] > (1 + SAME_FLOW) * flows[0]:
            groups += np.split(group, [np.diff(np.log(flows)).argmax() + 1])
            continue
        mean, half = flows.mean(), np.round(2 * flows.mean()) / 2
        nominal[group] = half if abs(half - mean) <= mean * SAME_FLOW / 2 else float(f"{mean:.3g}")
    return nominal


def below_a_faster_run(flow_lpm: Array, effectiveness: Array) -> Mask:
    """Runs that are less effective than the typical run at some higher flow.

    Slower water has longer to warm, so a wetted exchanger cannot do this. 2 % allows for the
    sensors. Flows are nominal, and NaN is never marked.

    >>> below_a_faster_run(np.array([5.5, 9, 14]), np.array([0.36, 0.40, 0.34])).tolist()
    [True, False, False]
    """
    marked = np.zeros(flow_lpm.shape, dtype=bool)
    known = np.isfinite(effectiveness)
    for flow in np.unique(flow_lpm[known]):
        typical = np.median(effectiveness[known & (flow_lpm == flow)])
        marked |= (flow_lpm < flow) & (effectiveness < 0.98 * typical)
    return marked


def grouped(items: Sequence[T], key: Callable[[T], Any]) -> dict[Any, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def _order(run: Run) -> tuple[Any, ...]:
    sizes = np.nan_to_num([run.diameter_in, run.length_in, run.nominal_flow_lpm], nan=np.inf)
    return not run.unit, sizes[0], sizes[1], run.unit, sizes[2]


def _is_rated_as_a_drain(run: Run) -> bool:
    """A unit that is not described, but has two streams, is quoted where drains are."""
    return run.kind == "unknown" and bool(np.isfinite(run.effectiveness))


def _own_flow(runs: Sequence[Run], notes: Notes) -> float:
    flow = float(f"{np.median(figures(runs, 'nominal_flow_lpm')):.3g}")
    notes.assume(f"{runs[0].unit} is rated at {flow:g} L/min, the median of its flows.", "--flow")
    return flow


def _usual_flow(runs: Sequence[Run], notes: Notes) -> float:
    tested = figures(runs, "nominal_flow_lpm")
    flow, why = SHOWER_FLOW_LPM, "a shower's flow"
    if tested.size and not tested.min() / 2 <= flow <= 2 * tested.max():
        flow, why = float(f"{np.median(tested):.3g}"), "the median of the flows tested"
    notes.assume(f"Units are rated at {flow:g} L/min, {why}.", "--flow")
    return flow


def _assume_water(runs: Sequence[Run], notes: Notes) -> None:
    lacking = [run for run in runs if np.isnan(run.heat_capacity_kJ_m3K)]
    for run in lacking:
        run.heat_capacity_kJ_m3K = _WATER_KJ_M3K
    if lacking:
        words = f"The fluid is water at room temperature in {listed(run.name for run in lacking)}."
        notes.assume(words, "cold_in_C and hot_in_C, or heat_capacity_kJ_m3K")


def _assume_effectiveness(runs: Sequence[Run], notes: Notes, given_K: float | None) -> None:
    lacking = [run for run in runs if np.isnan(run.effectiveness) and np.isfinite(run.q_steady_kW)]
    # Whoever gives the difference says that there is a second stream.
    lacking = [
        run for run in lacking if run.kind == "drain" or (given_K and run.kind != "one stream")
    ]
    apart_K = given_K or STANDARD_INLET_DIFFERENCE_K
    for run in lacking:
        run.infer_effectiveness(abs(run.q_steady_kW), apart_K)
        run.basis = "assumed"
    if lacking and not given_K:
        names = listed(run.name for run in lacking)
        notes.assume(f"The inlets are {apart_K:g} K apart in {names}.", "--inlet-difference")
        notes.warn(
            f"{len(lacking)} of the {len(runs)} runs give neither an effectiveness nor both inlet "
            f"temperatures. Their effectiveness and UA ASSUME inlets {apart_K:g} K apart (38 and "
            "10 C). Each kelvin that this is wrong moves the effectiveness by 4 %, and UA by more. "
            "Give the true difference with --inlet-difference, or add cold_in_C and hot_in_C."
        )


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
    return Trend(response, against, group, runs, fit_line(x, y), list(compress(runs, stray)))


def _is_unbalanced(run: Run) -> bool:
    return run.has_two_fluids or abs(run.hot_flow_lpm - run.flow_lpm) > 2 * SAME_FLOW * run.flow_lpm


def _too_low(runs: Sequence[Run]) -> Mask:
    low = below_a_faster_run(figures(runs, "nominal_flow_lpm"), figures(runs, "effectiveness"))
    # In a pipe, the flow's turning turbulent can raise the effectiveness.
    return low & runs[0].may_be_drain


def _rating(unit: str, runs: Sequence[Run], flow_lpm: float) -> Rating:
    flow, effectiveness = figures(runs, "flow_lpm"), figures(runs, "effectiveness")
    if not _varies(runs, "nominal_flow_lpm"):
        return Rating(unit, runs, Line(), [], flow_lpm)
    stray = outliers(flow, 1 / effectiveness, _LEAST_OUTLIER_FRACTION / effectiveness)
    stray = (stray & ~modelled(runs)) | _too_low(runs)
    line = fit_line(flow, ratio(1, effectiveness))
    return Rating(unit, runs, line, list(compress(runs, stray)), flow_lpm)


def _about_runs(runs: Sequence[Run], usable: Sequence[Run]) -> dict[str, list[str]]:
    """Each warning, and the names that fill its gap. With no names it does not apply."""
    measured = [run for run in usable if run.basis != "modelled" and run.may_be_drain]
    several = len({run.unit for run in measured}) > 1
    unsized = [run.unit for run in measured if np.isnan(run.length_in + run.diameter_in)]
    timed = {run.unit for run in usable if run.may_be_drain or np.isfinite(run.t63_s)}
    unrated = [run for run in usable if run.kind != "one stream" and not 0 < run.effectiveness < 1]
    lone = [run for run in unrated if run.kind != "drain" and np.isnan(run.effectiveness)]
    pipelines = sorted({run.pipeline for run in usable if run.pipeline})
    return {
        "The unit is not known for {}, so they are in no fit. " + _NAME_THE_UNIT: [
            run.name for run in runs if not run.unit
        ],
        "There is no flow for {}, so they are in no fit.": [
            run.name for run in runs if not run.flow_lpm > 0
        ],
        "A response time is missing for {}, so they are not in every line.": [
            run.name for run in usable if np.isnan(run.t63_s + run.t86_s) and run.unit in timed
        ],
        "The diameter or length of {} is not known, so they are in no line against length.": (
            unsized if several else []
        ),
        "There is no effectiveness between 0 and 1 for {}, so they are in no curve.": [
            run.name for run in unrated if run not in lone
        ],
        "No second stream was measured in {}, so they have no effectiveness. If there was one, log "
        "other_in_C, or give the difference between the inlets with --inlet-difference.": [
            run.name for run in lone
        ],
        "The two streams are different fluids in {}. The curves are for one fluid, and leave them "
        "out. Their effectiveness and UA are in runs.csv.": [
            run.name for run in usable if run.has_two_fluids
        ],
        "The two flows differ by over 10 % in {}. The curves are for equal flows, and leave "
        "them out.": [run.name for run in usable if _is_unbalanced(run) and not run.has_two_fluids],
        "These runs did not pass one of their own checks, and are included all the same: {}.": [
            f"{run.name} ({', '.join(run.failed_checks)})"
            for run in runs
            if run.failed_checks and not run.may_be_drain
        ],
        "These runs never settled, and are fitted all the same: {}.": [
            run.name for run in usable if not run.settled
        ],
        "The runs come from different pipelines ({}), whose heat rates differ during the "
        "rise. Their response times are not strictly comparable.": (
            pipelines if len(pipelines) > 1 else []
        ),
    }


def _about_ratings(ratings: Sequence[Rating]) -> dict[str, list[str]]:
    fitted = [rating for rating in ratings if rating.line.points]
    by_flow = grouped(fitted, lambda rating: rating.flow_lpm)
    return {
        "An effectiveness curve takes runs at two flows or more, so there is none for {}.": [
            rating.unit for rating in ratings if not rating.line.points
        ],
        "The curves of {} pass through only two runs, so they have no intervals.": [
            rating.unit for rating in fitted if rating.line.points == 2
        ],
        **{
            f"{flow:g} L/min is outside the flows tested on {{}}, so those figures are "
            "extrapolated.": [rating.unit for rating in same if not rating.covers(flow)]
            for flow, same in by_flow.items()
        },
        **{
            f"At {flow:g} L/min the curves of {{}} give no effectiveness between 0 and 1, so "
            "it is left empty.": [rating.unit for rating in same if np.isnan(rating.at(flow))]
            for flow, same in by_flow.items()
        },
        "These runs are less effective than their unit is at a higher flow, as when the drain "
        "film does not wet the whole pipe: {}. They pull the curve down, so consider leaving "
        "them out.": [run.name for one in fitted for run in compress(one.runs, _too_low(one.runs))],
    }
