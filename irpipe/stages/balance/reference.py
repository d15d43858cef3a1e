"""A part against good ones: what belongs to their design, and where the part differs from them."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from irpipe._common.arrays import Array
from irpipe._common.branches import EACH
from irpipe._common.labels import labelled, scalar, working
from irpipe._common.signals import nanmean
from irpipe._common.words import counted, listed, named_sets
from irpipe.engine.branches import Branches
from irpipe.engine.job import Job
from irpipe.engine.registry import built_in
from irpipe.rig.build import WALL_KEY
from irpipe.stages._shared.references import (
    Reference,
    by_branch,
    is_a_reference,
    part_of,
    refuse_unless_alike,
    session_references,
    steady_mean,
    steady_rows,
)
from irpipe.stages._shared.rig import session_tube, session_wall
from irpipe.stages._shared.steady import steady_column
from irpipe.thermal.comparison import ENOUGH, Difference, compare
from irpipe.thermal.diagnosis import usual_heat, usual_value
from irpipe.thermal.exchange import ratio

if TYPE_CHECKING:
    from irpipe.imaging.centreline import Centreline
    from irpipe.imaging.flaws import Stretch

# A comparison that would miss a difference of this share is no evidence that the part is good.
_LOOSEST = 0.5
# The least share of the sets that must have been compared.
_MOST_SETS = 0.5
_SAME_FLOW, _SAME_INLET_K = 0.1, 1.0
# A smaller rise of the fluid is too near the sensors' error to scale a profile by.
_LEAST_RISE_K = 0.3
_MOST_NAMED = 3
_RATIO = "Resistance over the reference's"
_SUMMARY = {
    "resistance_ratio": _RATIO,
    "resistance_ratio_uncertainty": "Uncertainty of the resistance ratio",
    "resistance_ratio_allowed": "Departure of the whole part's ratio from 1 that passes",
}


@built_in(
    "design",
    "balance",
    may_use=("centreline_C", "cold_*_C", "flow_lpm", "measured_length_mm"),
    settings=("reference",),
    opens={"references": session_references},
)
def design(data: xr.Dataset, job: Job, *, references: list[Reference]) -> xr.Dataset:
    """Notes the features that the good parts have, so that later stages do not call them flaws.

    Without the key `reference`, it does nothing.
    """
    if not references:
        return data
    branches = Branches(job)
    return branches.each(data, _with_design, by_branch(references, branches.names))


def _with_design(data: xr.Dataset, job: Job, references: list[Reference]) -> xr.Dataset:
    if not references:
        return data
    good = [one.results for one in references]
    heat, resistance = (
        np.median([one[name].values for one in good], axis=0)
        for name in ("set_steady_kW", "set_resistance_K_W")
    )
    wall, tube = session_wall(job), session_tube(job, data)
    areas = wall.areas(tube) / wall.areas(tube).mean() if tube else 1.0
    heat, resistance = heat * np.sign(nanmean(heat)) / areas, resistance * areas
    share = np.clip(np.nan_to_num(ratio(heat, usual_heat(heat)), nan=1.0), 0.01, 1)
    excess = np.fmax(resistance - usual_value(resistance), 0)
    found = {
        "design_heat_share": working("design_set", share, "1", "Heat over the neighbours'"),
        "design_excess_K_W": working(
            "design_set", excess, "K/W", "Resistance over the neighbours'"
        ),
    }
    if searched := [one for one in good if "profile_C" in one]:
        count = max(one.sizes["position"] for one in searched)
        profiles = [
            _scale(data, one) * _along(one, one["profile_C"].values, count) for one in searched
        ]
        design_C = np.median([one - nanmean(one) for one in profiles], axis=0)
        found["design_K"] = working("design_position", design_C, "K", "The good parts' profile")
    return data.assign(found)


def _along(data: xr.Dataset, values: Array, count: int) -> Array:
    """Values at a run's positions, at the middles of ``count`` equal parts of its tube."""
    wanted = (np.arange(count) + 0.5) * data.sizes["coil_set"] / count
    return np.interp(wanted, data["position"].values, values)


def _scale(data: xr.Dataset, good: xr.Dataset) -> float:
    """The part's heat over a good part's, by the sensors, with which its features grow."""

    def late(run: xr.Dataset) -> tuple[float, float]:
        rise_K, flow = (run["cold_out_C"] - run["cold_in_C"]).values, run["flow_lpm"].values
        rows = np.flatnonzero(np.isfinite(rise_K) & (flow > np.fmax.reduce(flow) / 2))
        rows = rows[rows.size // 2 :]
        return float(nanmean(rise_K[rows])), float(nanmean(flow[rows]))

    if "cold_out_C" not in data:
        return 1.0
    (rise_K, flow), (good_K, good_flow) = late(data), late(good)
    is_known = abs(rise_K) > _LEAST_RISE_K and abs(good_K) > _LEAST_RISE_K
    return float(rise_K * flow / (good_K * good_flow)) if is_known else 1.0


@built_in(
    "reference",
    "summary",
    needs=("set_steady_kW", "set_resistance_K_W", "sets_are_steady"),
    may_use=("*",),
    settings=(
        "reference",
        lambda settings: (WALL_KEY, "accuracy.camera_drift_K") if settings.references else (),
    ),
    opens={"references": session_references},
)
def reference(
    data: xr.Dataset,
    job: Job,
    *,
    references: list[Reference],
    tolerance: Annotated[float, Field(gt=0, lt=1)] = 0.05,
    min_depth_K: Annotated[float, Field(gt=0)] = 0.3,
) -> xr.Dataset:
    """Compares the part with good ones: as a whole, set by set, and along the centreline.

    A difference of the whole part within the share ``tolerance`` always passes, and so does a
    stretch of the centreline within ``min_depth_K``. Without the key `reference`, it does nothing.
    """
    if is_a_reference(job):
        job.check("Reference", None, "This part is one of the references, so it is not compared.")
    if not references:
        return data
    branches = Branches(job)
    theirs = by_branch(references, branches.names)
    shares = list(map(partial(_share_differs, tolerance), branches.split(data), theirs))
    for one, sentence in zip(branches.jobs, shares, strict=True):
        # A branch with no flow is not compared any further, so it is failed here.
        if sentence:
            one.check("Reference", False, sentence)
    compared = partial(_compared, tolerance=tolerance, min_depth_K=min_depth_K)
    data = branches.each(data, compared, theirs, shares)
    if f"{EACH}resistance_ratio" not in data:
        return data
    return data.assign(_summary(*(nanmean(data[EACH + name].values) for name in _SUMMARY)))


def _share_differs(tolerance: float, data: xr.Dataset, references: list[Reference]) -> str:
    """A sentence if a branch has another share of the flow than it has in the good parts."""
    if "flow_share" not in data or not references:
        return ""
    runs = [data, *(one.results for one in references)]
    (share, *shares), (limit, *limits) = (
        [float(run[name]) for run in runs] for name in ("flow_share", "flow_share_uncertainty")
    )
    usual = float(np.mean(shares))
    least = max(4 * tolerance * usual, np.ptp(shares), np.hypot(limit, np.mean(limits)))
    if not abs(share - usual) > least:
        return ""
    return f"The branch has {share:.1%} of the flow, and in the reference it has {usual:.1%}."


def _compared(
    data: xr.Dataset,
    job: Job,
    references: list[Reference],
    of_share: str,
    tolerance: float,
    min_depth_K: float,
) -> xr.Dataset:
    """One tube, or one branch, against its references."""
    if not references or not steady_rows(data).any():
        if of_share:
            return data
        cause = "The camera saw no steady state in which to compare this part with the reference."
        job.check("Reference", None, cause)
        job.warn(f"{cause} Film it until its outlet has settled.")
        return data
    for one in references:
        lengths = (
            run["steady_length_mm"].sum().item() if "steady_length_mm" in run else None
            for run in (data, one.results)
        )
        refuse_unless_alike(job, one, "length in mm", *lengths)

    runs = [data, *(one.results for one in references)]
    wall, is_parallel = (
        session_wall(job),
        getattr(job.settings.exchanger, "arrangement", "") == "parallel",
    )
    if wall.has_other_stream and any(np.isnan(steady_mean(run, "hot_in_C")) for run in runs):
        runs = [run.drop_vars(["hot_in_C", "steady_other_C"], errors="ignore") for run in runs]
    part, *good = (part_of(run, wall, job.settings.accuracy, is_parallel) for run in runs)
    whole, sets = compare(part, good, tolerance)
    doubt = _state_conditions(runs, references, wall.has_other_stream, job)
    data, stretches = _along_the_centreline(data, runs[1:], min_depth_K)
    _check(whole, sets, stretches, of_share, doubt, len(good), job)

    allowed = "Departure of the set's ratio from 1 that passes"
    return data.assign(
        steady_column("resistance_ratio", sets.ratio, "1", _RATIO, sets.uncertainty)
        | steady_column("resistance_ratio_allowed", sets.allowed, "1", allowed)
        | _summary(whole.ratio, whole.uncertainty + 0 * whole.ratio, whole.allowed)
    )


def _summary(*figures: Array) -> dict[str, xr.Variable]:
    found = {
        name: scalar(float(figure), "1", words)
        for (name, words), figure in zip(_SUMMARY.items(), figures, strict=True)
    }
    limit = "resistance_ratio_uncertainty"
    headline = scalar(float(figures[0]), "1", _RATIO, headline=True, uncertainty=limit)
    return found | {"resistance_ratio": headline}


def _state_conditions(
    runs: Sequence[xr.Dataset], references: Sequence[Reference], is_driven: bool, job: Job
) -> str:
    """Says what the comparison rests on. Returns a sentence if the runs cannot be compared."""
    job.assume(
        "The part and its references were measured with the same camera and sensors, so that "
        "their offsets cancel.",
        "reference",
    )
    if len(references) < ENOUGH:
        job.assume(
            "With fewer than three references the scatter of good parts is not known, so the "
            "limits come from the camera's drift and scatter.",
            "reference",
        )
    flow, *flows = (steady_mean(run, "flow_lpm") for run in runs)
    inlet_C, *inlets_C = (steady_mean(run, "cold_in_C") for run in runs)
    if abs(flow / np.mean(flows) - 1) > _SAME_FLOW:
        job.warn(
            f"The flow is {flow:.3g} L/min, and the reference's was {np.mean(flows):.3g}. The "
            "resistance inside a tube changes with the flow, so that may explain a difference "
            "from the reference."
        )
    fluid = job.settings.fluid.model_dump()["name"]
    if others := [r.name for r in references if r.settings.get("fluid", {}).get("name") != fluid]:
        job.warn(
            f"The fluid is not that of the reference {listed(others)}, which may explain a "
            "difference in the resistance."
        )
    if not is_driven or "hot_in_C" in runs[0]:
        return ""
    job.assume(
        "The wall is driven alike in the part and its references, so the ratio of their "
        "resistances is the inverse of that of their heats.",
        "log.constants.other_in_C",
    )
    if abs(inlet_C - np.mean(inlets_C)) <= _SAME_INLET_K:
        return ""
    return (
        f"The inlet is at {inlet_C:.1f} C and the reference's was at {np.mean(inlets_C):.1f}, so "
        "their heats cannot be compared. Log other_in_C in every run, or give it in log.constants."
    )


def _along_the_centreline(
    data: xr.Dataset, good: Sequence[xr.Dataset], min_depth_K: float
) -> tuple[xr.Dataset, list[str] | None]:
    """Adds the difference, and describes each stretch that stands out. None if not searched."""
    # These bring in OpenCV, which a run without a reference may never need.
    from irpipe.imaging.centreline import respaced
    from irpipe.imaging.design import differences
    from irpipe.imaging.stretches import with_blur
    from irpipe.stages.camera._placement import placed_centreline

    line, good = placed_centreline(data), [one for one in good if "profile_C" in one]
    if line is None or line.listed.size or not good:
        return data, None
    whole = data[["centreline_C", "sets_are_steady"]].reindex(position=line.positions)
    profile_C = steady_mean(whole, "centreline_C")
    if "stretch_kind" in data:
        profile_C[with_blur(line, data["stretch_start"].values, data["stretch_end"].values)] = (
            np.nan
        )
    profile_C = line.per_pixel(profile_C)
    good_C = [
        _scale(data, one) * _along(one, steady_mean(one, "centreline_C"), profile_C.size)
        for one in good
    ]
    is_coil = line.tubes_per_set > 0
    least_px = max(6.5, line.set_lengths.mean() / 2 * is_coil)
    apart_K, survey = differences(profile_C, np.array(good_C), min_depth_K, least_px, is_coil)
    if np.isnan(survey.limit_K):
        return data, None
    kept = np.searchsorted(line.positions, data["position"].values)
    apart_K = respaced(apart_K, line.positions.size)[kept]
    words = "Centreline less the reference's, about its median"
    data = data.assign(against_reference_K=labelled("position", apart_K, "K", words))
    found = sorted(survey.flaws, key=lambda one: -abs(one.departure_K))
    return data, [_described(one, line, profile_C.size) for one in found]


def _described(stretch: "Stretch", line: "Centreline", steps: int) -> str:
    along = (stretch.middle + 0.5) * line.sets / steps
    [at] = line.at([along])
    place = f"in set {int(along) + 1} (x {at.real:.0f}, y {at.imag:.0f})"
    return f"{abs(stretch.departure_K):.1f} K {stretch.sense} {place}"


def _check(
    whole: Difference,
    sets: Difference,
    stretches: list[str] | None,
    of_share: str,
    doubt: str,
    count: int,
    job: Job,
) -> None:
    theirs = "the reference's" if count == 1 else f"the mean of {counted(count, 'reference')}"
    compared = np.isfinite(sets.excess)
    if compared.mean() < _MOST_SETS:
        doubt = "Too few sets have a resistance both in this part and in its references."
    found = [doubt] if doubt else [_of_the_whole(whole, theirs)]
    if sets.differs.any() and not doubt:
        worst = int(np.nanargmax(np.abs(sets.excess)))
        where = f"The resistance is outside its limit in {named_sets(sets.differs)}."
        times = f" In set {worst + 1} it is {sets.ratio[worst]:.2f} times the reference's."
        found.append(where + times * bool(np.isfinite(sets.ratio[worst])))
    if stretches:
        found.append(f"Against the reference, the centreline is {listed(stretches, _MOST_NAMED)}.")
    found += [of_share] * bool(of_share)
    if stretches or of_share or (not doubt and (whole.differs or sets.differs.any())):
        job.check("Reference", False, " ".join(found))
        job.warn(
            f"This part differs from its reference. {' '.join(found)} If it should be good, check "
            "that its finish, its flow and the camera's view are those of the reference."
        )
    elif doubt:
        job.check("Reference", None, doubt)
    elif not whole.allowed <= _LOOSEST:
        found.append(
            "That is too loose to show that the part is good. Drive more heat through it, or give "
            "three or more references that are alike."
        )
        job.check("Reference", None, " ".join(found))
    else:
        found.append(
            f"None of the {counted(int(compared.sum()), 'set')} that were compared is outside its "
            f"own limit, which is typically {np.nanmedian(sets.allowed):.0%}."
        )
        searched = "No stretch of the centreline differs."
        found.append("The centreline was not compared." if stretches is None else searched)
        job.check("Reference", True, " ".join(found))


def _of_the_whole(whole: Difference, theirs: str) -> str:
    if np.isfinite(whole.ratio):
        return (
            f"The resistance of the whole part is {float(whole.ratio):.2f} times {theirs}, and a "
            f"good part would be within {float(whole.allowed):.0%}."
        )
    return (
        f"The resistance of the whole part is {float(whole.found - whole.usual):+.2g} K/W from "
        f"{theirs}, and a good part would be within {float(whole.limit):.2g} K/W. There is no "
        "ratio, because the camera's offset makes a resistance negative."
    )
