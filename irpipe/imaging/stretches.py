"""Stretches of a tube that differ from the rest: hidden, insulated, or of another finish.

A region says roughly where one is, and the step in the picture says exactly. The lens blurs that
step, so the readings on both sides of it are replaced too. The tube's width in the picture gives a
sleeve's diameter, and shows a tube that is not square to the camera.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from irpipe._common.arrays import Array, Indices, Mask, Pixels, nearest_chosen, runs_of
from irpipe._common.notes import Notes
from irpipe._common.signals import nanmean, running_median
from irpipe.imaging.centreline import Centreline, Places, arc_lengths, as_points
from irpipe.imaging.pixels import read_places
from irpipe.imaging.radiometry import Resetting
from irpipe.imaging.ridge import backdrop_of

Kind = Literal["hidden", "insulated", "finish"]

# How far a lens spreads a step, and how much of the tube beside a gap stands for that side.
_BLUR_PX, _SIDE_PX = 3.5, 6.0
# A stretch's own edge is looked for this far outside its region, and this far inside it.
_OUTSIDE_PX, _INSIDE_PX = 4.0, 15.0
# A smaller step is no edge, and a tube that stands out by less has no width that can be measured.
_LEAST_STEP_K = 0.5
# Something covers the tube where it steps by this much, and by this share of its contrast.
_COVER_K, _COVER_SHARE, _DRIVEN_COVER_SHARE = 2.0, 0.35, 0.7
# Anything shorter is a mark. At an end, a path may also run a little past its tube.
_LEAST_COVER_PX, _LEAST_END_PX = 7.0, 15.0
_ACROSS_STEP_PX = 0.25
# A tube's width is compared among this many parts of it. It recedes if it changes by this ratio,
# and by this many times the parts' scatter about that trend.
_PARTS, _RECEDING, _TREND_SIGMAS = 12, 1.1, 8.0
# A ridge in a plate is over this many times as wide near its foot as near its top, and a bare tube
# is not. Its width changes with its heat too: by a fifth on a real stave that is square on.
_SLOPING, _RECEDING_RIDGE = 1.7, 1.35


@dataclass(frozen=True, eq=False)
class Stretch:
    """What one region says of the centreline's positions."""

    name: str
    kind: Kind
    inside: Mask
    # Its blurred edges, within it and beyond it.
    blurred: Mask
    # Its own, and the change to that from the rest of the picture's. NaN and None if it has none.
    emissivity: float = np.nan
    resetting: Resetting | None = None


def positions_px(line: Centreline) -> Array:
    """The distance in the picture from the first position to each."""
    return arc_lengths(line.at(line.positions))


def clearest_profile(line: Centreline, pictures: Pixels) -> tuple[Pixels, Array]:
    """The picture in which the centreline differs most from the rest, and that centreline."""
    profiles = _read(pictures, line.strip).mean(axis=1)
    backdrops = nanmean(pictures[:, ::4, ::4].reshape(len(pictures), -1), axis=1)
    best = int(np.nan_to_num(np.abs(profiles - backdrops[:, None])).sum(axis=1).argmax())
    return pictures[best], profiles[best]


def located(within: Mask, profile_C: Array, along_px: Array) -> tuple[Mask, Mask]:
    """The positions of a stretch that is roughly ``within``, and those that its edges blur."""
    slopes = np.abs(np.nan_to_num(np.diff(running_median(profile_C))))
    middles = (along_px[1:] + along_px[:-1]) / 2
    least_K = max(_LEAST_STEP_K, 10 * np.median(slopes))
    inside, blurred = np.zeros_like(within), np.zeros_like(within)
    for first, stop in runs_of(within):
        reach = min(_INSIDE_PX, (along_px[stop - 1] - along_px[first]) / 3)
        ends = [-np.inf, np.inf]
        for end, (index, inwards) in enumerate(((first, 1), (stop, -1))):
            if index in (0, len(within)):
                continue
            ends[end] = middles[index - 1]
            depth = inwards * (middles - ends[end])
            steepest = np.where((depth >= -_OUTSIDE_PX) & (depth <= reach), slopes, -1).argmax()
            step = np.abs(middles - middles[steepest]) <= _BLUR_PX / 2
            if slopes[step].sum() > least_K:
                ends[end] = np.average(middles[step], weights=slopes[step])
            blurred |= np.abs(along_px - ends[end]) <= _BLUR_PX
        found = (along_px >= ends[0]) & (along_px <= ends[1])
        inside[found if found.any() else slice(first, stop)] = True
    return inside, blurred


def covering(stretches: Sequence[Stretch], *kinds: Kind) -> Mask:
    """The positions inside stretches of these kinds. There must be a stretch of some kind."""
    return np.logical_or.reduce([each.inside & (each.kind in kinds) for each in stretches])


def spoilt(stretches: Sequence[Stretch]) -> Mask:
    """The positions at which the camera reads neither the tube nor a sleeve."""
    return np.any([each.blurred for each in stretches], axis=0) | covering(stretches, "hidden")


def unseen(stretches: Sequence[Stretch]) -> Mask:
    """The positions at which the camera does not read the tube's own surface."""
    return spoilt(stretches) | covering(stretches, "insulated")


def with_blur(line: Centreline, starts: Array, ends: Array) -> Mask:
    """The positions in or just beside some stretches, whose ends are given in sets."""
    along_px = positions_px(line)
    first, last = (np.interp(at, line.positions, along_px)[:, None] for at in (starts, ends))
    is_near = (along_px >= first - _BLUR_PX) & (along_px <= last + _BLUR_PX)
    return np.asarray(is_near.any(axis=0))


def changed_sets(sets_C: Array, line_C: Array, stretches: Sequence[Stretch]) -> None:
    """Makes each set (frame, set) that a stretch touches the mean of its part of ``line_C``."""
    touched = np.any([each.inside | each.blurred for each in stretches], axis=0)
    touched = touched.reshape(sets_C.shape[1], -1).any(axis=1)
    sets_C[:, touched] = line_C.reshape(*sets_C.shape, -1)[:, touched].mean(axis=2)


def tube_and_sleeves(
    line_C: Array, stretches: Sequence[Stretch], along_px: Array
) -> tuple[Array, Array]:
    """From the centreline as it was read (frame, position), the tube's surface and the outer one.

    They differ only where the tube is insulated. A tube with no bare part is taken for its sleeve.
    """
    read_C, gaps = line_C.copy(), unseen(stretches)
    for each in stretches:
        if each.resetting:
            read_C[:, each.inside] = each.resetting(line_C[:, each.inside])
    sleeved, mixed = covering(stretches, "insulated"), spoilt(stretches)
    tube_C = bridged(read_C, mixed if gaps.all() else gaps, along_px)
    outer_C = tube_C.copy()
    for first, stop in runs_of(sleeved):
        clear = ~mixed[first:stop]
        clear[len(clear) // 2] |= not clear.any()
        outer_C[:, first:stop] = read_C[:, first + nearest_chosen(clear)]
    return tube_C, outer_C


def bridged(line_C: Array, gaps: Mask, along_px: Array) -> Array:
    """(frame, position) with a straight line across each gap, from what is seen on its two sides.

    A gap at an end carries on the slope of as much of the tube as it is long.

    >>> bridged(np.array([[9.0, 8, 0, 6, 5]]), np.arange(5) == 2, 10.0 * np.arange(5)).tolist()
    [[9.0, 8.0, 7.0, 6.0, 5.0]]
    """
    filled, seen = line_C.copy(), np.flatnonzero(~gaps)

    def side(indices: Indices, length_px: float) -> Indices:
        return indices[np.abs(along_px[indices] - along_px[indices[:1]]) <= length_px]

    for first, stop in runs_of(gaps):
        before, after = seen[seen < first][::-1], seen[seen >= stop]
        sides = [side(before, _SIDE_PX), side(after, _SIDE_PX)]
        if not (before.size and after.size):
            length_px = max(along_px[stop - 1] - along_px[first], 4 * _SIDE_PX)
            beside = side(before if before.size else after, length_px)
            sides = [beside[: (len(beside) + 1) // 2], beside[len(beside) // 2 :]]
        one_C, other_C = (nanmean(line_C[:, each], axis=1)[:, None] for each in sides)
        one, other = (each.mean() for each in sides)
        share = (np.arange(first, stop) - one) / (other - one or np.inf)
        filled[:, first:stop] = one_C + share * (other_C - one_C)
    return filled


def widths_across(
    picture: Pixels, line: Centreline, chosen: Mask, reach_px: float, down: float = 0.5
) -> Array:
    """At the chosen positions, the width of what lies on the centreline, part way ``down``, px.

    NaN where it does not stand out, the same way, from both of its sides within ``reach_px``.
    """
    offsets = np.arange(0, reach_px, _ACROSS_STEP_PX)
    along, widths = line.positions[chosen], np.zeros(chosen.sum())
    centres, normals = line.at(along)[:, None], line.normals(along)[:, None]
    sides = _read(picture[None], centres + np.array([-1, 1])[:, None, None] * normals * offsets)[0]
    away = np.nan_to_num(sides[..., :1] - sides)
    away *= np.where(sides[..., :1] < backdrop_of(picture), -1, 1)
    # What lies farther out may be the next leg, so each side counts as far as its lowest point.
    for side in np.maximum.accumulate(away, axis=2):
        height = side[:, -1:]
        step = np.maximum(np.diff(side, axis=1), 1e-9)
        within = np.clip((down * height - side[:, :-1]) / step, 0, 1).sum(axis=1)
        widths += np.where(height[:, 0] > _LEAST_STEP_K, within * _ACROSS_STEP_PX, np.nan)
    return widths


def sleeve_widths(picture: Pixels, line: Centreline, sleeve: Stretch, bare: Mask) -> float:
    """A sleeve's diameter over that of the ``bare`` tube beside it. NaN if either does not show.

    Both are round, so their ratio in the picture is the same from any side.
    """
    clear, tube_px = sleeve.inside & ~sleeve.blurred, 2 * line.half_widths.mean()
    if not (clear.any() and bare.any()):
        return np.nan
    along_px = positions_px(line)
    apart_px = np.abs(along_px - along_px[nearest_chosen(sleeve.inside)])
    beside = bare & (apart_px <= apart_px[bare].min() + 5 * _SIDE_PX)
    outer = _usual(widths_across(picture, line, clear, 3 * tube_px + _BLUR_PX))
    inner = _usual(widths_across(picture, line, beside, tube_px + _BLUR_PX))
    return float(np.maximum(outer / inner, 1.0))


def warn_if_receding(picture: Pixels, line: Centreline, bare: Mask, notes: Notes) -> None:
    """Warns if the tube's width changes steadily across the picture, as it does with distance."""
    if bare.sum() < _PARTS * _SIDE_PX:
        return
    reach_px = 2.5 * line.half_widths.mean() + _BLUR_PX
    top, widths, foot = (widths_across(picture, line, bare, reach_px, d) for d in (0.25, 0.5, 0.75))
    least = _RECEDING_RIDGE if _usual(foot) > _SLOPING * _usual(top) else _RECEDING
    parts = np.array([_usual(part) for part in np.array_split(widths, _PARTS)])
    places = np.array([p.mean() for p in np.array_split(line.at(line.positions[bare]), _PARTS)])
    if (known := np.isfinite(parts)).sum() < 0.75 * _PARTS:
        return
    spread = (places - places.mean()) / places.std()
    design = np.column_stack([as_points(spread), np.ones(_PARTS)])[known]
    # A straight tube says nothing of the direction across it, which the cut-off leaves out.
    trend = design @ np.linalg.lstsq(design, parts[known], rcond=0.05)[0]
    scatter = np.std(parts[known] - trend)
    if trend.max() > least * trend.min() and np.ptp(trend) > _TREND_SIGMAS * scatter:
        notes.warn(
            f"The tube's width in the picture changes steadily from {trend.max():.1f} to "
            f"{trend.min():.1f} px, so it does not seem to lie square to the camera. If it does "
            "not, its sets are unequal, and their heats and positions are wrong. Give four or "
            "more marks in scale.points, or distances along rois.path."
        )


def _covers(level_K: Array, along_px: Array, share: float) -> Iterator[tuple[int, int, float]]:
    """The first and last position of what looks covered, and its step. The backdrop is at 0 K."""
    before, after = (np.interp(along_px + way * _BLUR_PX, along_px, level_K) for way in (-1, 1))
    step, contrast = after - before, np.maximum(np.abs(before), np.abs(after))
    size, fades = np.abs(step), np.abs(after) < np.abs(before)
    runs = [run for way in (-1, 1) for run in runs_of(way * step > _COVER_K / 2)]
    slopes = np.nan_to_num(np.gradient(level_K) * np.sign(step))
    edges = sorted(first + int(slopes[first:stop].argmax()) for first, stop in runs)
    # Nearer an end, a step is where the tube itself begins or ends.
    inner = np.minimum(along_px, along_px[-1] - along_px) > _LEAST_END_PX
    done = 0
    for edge in edges:
        if edge <= done or size[edge] < max(_COVER_K, share * contrast[edge]):
            continue
        returns = [other for other in edges if step[other] / step[edge] < -0.5 and other > done]
        earlier, later = ([e for e in returns if (e > edge) == way] for way in (False, True))
        # What is warmer than a warm tube may be in front of it too, if it is the lesser part.
        if later and (fades[edge] or (inner[later[0]] and later[0] - edge < len(step) / 2)):
            first, done = edge, later[0]
        elif not inner[edge]:
            continue
        elif fades[edge]:
            first, done = edge, len(step) - 1
        else:
            first, done = earlier[-1] if earlier else done, edge
        yield first, done, float(size[edge])


def warn_if_covered(
    level_K: Array, line: Centreline, least_px: float, notes: Notes, *, driven: bool
) -> None:
    """Warns of each stretch that begins and ends in a large, sharp step.

    ``level_K`` is the centreline less its backdrop. A ``driven`` wall may step by itself, where
    its heat or its h does, so there it takes more.
    """
    along_px, places = positions_px(line), line.at(line.positions)
    share = _DRIVEN_COVER_SHARE if driven else _COVER_SHARE
    for first, final, step_K in _covers(running_median(level_K), along_px, share):
        # A coil's ends are lagged, and it may fade towards the room's temperature.
        at_an_end = line.is_coil and (first == 0 or final == len(places) - 1)
        if at_an_end or along_px[final] - along_px[first] < max(least_px, _LEAST_COVER_PX):
            continue
        part = slice(first, final + 1)
        beside = line.at(line.positions[part], np.array([[-1.5], [1.5]])).ravel()
        low, high = np.floor(as_points(beside).min(axis=0)), np.ceil(as_points(beside).max(axis=0))
        box = [int(max(corner, 0)) for corner in (*low, *high)]
        start, end = (f"x {at.real:.0f}, y {at.imag:.0f}" for at in places[[first, final]])
        notes.warn(
            f"The tube looks covered from {start} to {end}, where its temperature steps by "
            f"{step_K:.0f} K. It was read as if it were bare, so "
            "its sets may be wrong. If something stands in front of it, write "
            f"`regions: {{cover: {{box: {box}, tube_is: hidden}}}}`. For a sleeve write "
            "`tube_is: insulated`, and for another finish give the region's `emissivity`."
        )


def _usual(values: Array) -> float:
    """The median, or NaN if most are."""
    known = np.isfinite(values)
    return float(np.median(values[known])) if 2 * known.sum() > len(values) else np.nan


def _read(pictures: Pixels, places: Places) -> Pixels:
    with np.errstate(invalid="ignore", over="ignore"):
        values = read_places(pictures, places.reshape(1, -1)).reshape(-1, *places.shape)
    return np.where(np.isinf(values), np.float32(np.nan), values)
