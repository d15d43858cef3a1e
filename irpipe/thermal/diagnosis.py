"""Points out the sets that pass heat worse than their neighbours, and names the flow regime."""

import numpy as np

from irpipe._common.arrays import Array, Indices, Mask
from irpipe._common.notes import Notes
from irpipe._common.signals import nanmean
from irpipe._common.words import named_sets
from irpipe.thermal.convection import correlation_ranges, reynolds_number, transition_reynolds
from irpipe.thermal.exchange import ratio
from irpipe.thermal.tube import Tube
from irpipe.thermal.walls.base import Wall

# A set is weak with under this share of its neighbours' heat, or this many times their resistance.
_WEAK_SHARE, _HIGH_RESISTANCE = 0.6, 1.25
# Fittings and supports draw heat from the ends, where the trend is also known from one side only.
_HIGH_AT_AN_END = 2.0
# Enough on each side that a patch of four sets is still outnumbered.
_NEIGHBOURS, _FEWEST_NEIGHBOURS = 10, 3
# A helix's turbulent h predicts measured outlets from Re = 2,450 up, which is below its range.
_LEAST_HELIX_REYNOLDS = 2000


def weak_sets(
    wall: Wall, heat_W: Array, spread_W: Array | float, resistance: Array, scatter_K: float
) -> tuple[Array, Mask, str]:
    """Each set's steady heat over its neighbours', which sets are weak, and a sentence on those."""
    # A tube that cools its fluid has weak sets too.
    heat_W = heat_W * np.sign(nanmean(heat_W))
    usual_W = usual_heat(heat_W)
    relative = ratio(heat_W, np.where(usual_W > spread_W, usual_W, np.nan))
    weak, fault = (relative < _WEAK_SHARE) & (usual_W - heat_W > spread_W), ""
    if weak.any():
        shares = ", ".join(f"{share:.0%}" for share in relative[weak][:8])
        fault = f"Much less heat passes in {named_sets(weak)} than in the neighbours ({shares})."
    sure_W = np.where(heat_W > spread_W, heat_W, np.nan)
    if wall.shows_in_resistance and (resistant := _resistant(resistance, sure_W, scatter_K)).any():
        weak |= resistant
        fault = f"The resistance is well above the neighbouring sets' in {named_sets(weak)}."
    return relative, weak, fault


def check_even_heat(
    wall: Wall, relative: Array, fault: str, doubt: str, notes: Notes, spared: int = 0
) -> None:
    """``doubt`` names the check, if any, that leaves the sets' heat in doubt.

    ``spared`` is how many sets were declared to differ, and so are not compared.
    """
    if fault:
        notes.check("Even heat", False, fault)
        notes.warn(f"{fault} Look for {wall.weak_causes} or a wrong emissivity.")
    elif np.isfinite(relative).sum() < max(0.75 * (relative.size - spared), 1):
        cause = "There are too few sets, or too little heat in them, to compare."
        notes.check("Even heat", None, cause)
    elif doubt:
        cause = f"No set stands out, but their heat is in doubt: see {doubt}."
        notes.check("Even heat", None, cause)
    else:
        least = int(np.nanargmin(relative))
        detail = (
            f"Set {least + 1} is the weakest, with {relative[least]:.0%} of the heat that the "
            "trend of its neighbours suggests."
        )
        notes.check("Even heat", True, detail)


def _resistant(resistance: Array, heat_W: Array, scatter_K: float) -> Mask:
    """Where the outside limits the heat, a bad contact shows in the resistance long before it.

    An error of the camera's that all the sets share moves every resistance alike, so only each
    set's own error can pass for a fault.
    """
    usual = usual_value(resistance)
    high = ((resistance - usual) * heat_W > scatter_K) & (resistance > _HIGH_RESISTANCE * usual)
    at_an_end = np.minimum.accumulate(high) | np.minimum.accumulate(high[::-1])[::-1]
    return high & (~at_an_end | (resistance > _HIGH_AT_AN_END * usual))


def flow_regime(
    tube: Tube, wall: Wall, flow: float, ends_C: Array, notes: Notes
) -> tuple[str, float, str]:
    """The regime, the Reynolds number, and a sentence on the correlations' ranges."""
    reynolds, transition = (
        float(reynolds_number(tube, flow, ends_C.mean())),
        transition_reynolds(tube),
    )
    if np.isnan(reynolds):
        notes.check("Flow regime", None, "No row has both a flow and the fluid's temperatures.")
        return "unknown", reynolds, "unknown"
    turbulent_ends = int((reynolds_number(tube, flow, ends_C) >= transition).sum())
    regime = ("laminar", "transitional", "turbulent")[turbulent_ends]
    applied, outside = correlation_ranges(tube, flow, ends_C)
    inside = f"The {applied} correlation applies, and is within its range."
    note = " ".join(outside.values()) if applied in outside else inside
    detail = f"The flow is {regime}: Re is {reynolds:,.0f}, and turns at {transition:,.0f}."
    harmless = not wall.rests_on_h or (tube.is_helix and reynolds >= _LEAST_HELIX_REYNOLDS)
    passed = True if applied not in outside else None if harmless else False
    notes.check("Flow regime", passed, f"{detail} {note}")
    if passed is False:
        notes.warn(
            f"{detail} That is outside the range of the {applied} correlation, so the heat of "
            "each set is in doubt."
        )
    if applied == "laminar" and not tube.is_helix and wall.rests_on_h:
        notes.assume(
            "The laminar flow meets the driven wall at the first set, so h is highest there.",
            "rois.path",
        )
    return regime, reynolds, note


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
