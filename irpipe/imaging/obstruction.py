"""Finds the sets that something hides, from the centreline and the flanks beside it.

Heat spreads smoothly and leaves a picture's edges where they were. Something in front of a tube
brings an edge of its own, and takes away the tube's contrast. That holds for any scene and any
frame rate. More is known of a coil before a plain backdrop, and `hidden_on_coil` uses that.

The flanks are what lies just beside the tube. They are (frame, side, place), with a place for every
two of the centreline's positions. Other arrays are (frame, place).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from irpipe._common.arrays import Array, Indices, Mask, Pixels, nearest_chosen, runs_of
from irpipe._common.signals import running_median
from irpipe.imaging.centreline import Centreline, Places, middles
from irpipe.imaging.pixels import read_places

# With fewer frames, there is no telling which of them shows the scene as it usually is.
MIN_FRAMES = 3
# A lens blurs an edge over this many places, which are 2 to 10 px apart.
_EDGE_PLACES = 3
# An edge has this share of the change over three times its length. A slope has a third.
_MIN_SHARPNESS = 0.55
# Shares of its contrast under which a tube has faded, and has vanished.
_FADED, _VANISHED = 0.75, 0.25
# A cover is looked for only if this share of the tube usually stands out from its flanks.
_MIN_VISIBLE_SHARE = 0.75
# A change that is too sudden for a coil and is never undone is reported from this size.
_REPORTED_JUMP_K = 2.5
_BLOCK_FRAMES = 512

# The tube is in plain view where it differs by this much from both flanks.
VISIBLE_K = 1.5
# Rooms and cameras drift by about the first, and not by the second.
NEAR_K, FAR_K = 0.4, 2.0
# The least step of the whole picture that is reported, and the longest pause it may hide in.
_SHIFT_K, _SHIFT_S = 0.25, 10.0
# Where flanks are sought, in pixels beyond the nearest that the tube's blur leaves clear.
_BEYOND_PX = np.arange(0, 60, 2)

# A surface takes about this long to reach its fastest rate.
_ONSET_S = 2.0
# A jump must clear this, and six times the noise. At one place alone it must clear the second.
_MIN_JUMP_K, _LONE_JUMP_K = 0.15, 4.5
# A jump is undone by one the other way of at least this share of its size.
_UNDOING_SHARE = 0.3
# Jumps under this size are too common to be paired across a long time.
_SMALL_K, _BRIEF_S = 1.5, 15.0

ALONG = np.ones((1, 3), dtype=bool)
_PLACES_A_SET = 4
# Of the flanks beside a visible coil, this share are at one temperature if the backdrop is plain.
_PLAIN_SHARE = 0.7
# The fastest that a flank changes by itself. It has no start-up, unless a hose lies there.
_FLANK_RATE_K_S = 0.6
# Contrasts that no coil goes between within a set's length. The published step is 1.6 K at most.
_FAINT_K, _STRONG_K = 0.7, 3.5


@dataclass(frozen=True)
class Cover:
    covered: Mask  # (frame, set)
    # (frame,): the largest lasting jump since the frame before, that no cover explains.
    steps_K: Array
    # (frame,): the step that the whole picture took, as when the camera recalibrates.
    shifts_K: Array
    # (frame,): the contrast that a quarter of the tube exceeds.
    contrast_K: Array
    # Whether it is a coil before a plain backdrop, and whether a cover would have been noticed.
    plain_coil: bool
    checked: bool

    @classmethod
    def of_all(cls, each: Sequence["Cover"]) -> "Cover":
        """That of several tubes, with their sets end to end. A dead one among them never shows."""
        return cls(
            covered=np.hstack([one.covered for one in each]),
            steps_K=np.max([one.steps_K for one in each], axis=0),
            shifts_K=np.median([one.shifts_K for one in each], axis=0),
            contrast_K=np.median([one.contrast_K for one in each], axis=0),
            plain_coil=all(one.plain_coil for one in each),
            checked=2 * sum(one.checked for one in each) >= len(each),
        )


def find_cover(
    times_s: Array,
    centreline: Array,
    flanks: Array,
    sets: int,
    noise_K: float,
    *,
    coil: bool,
    min_edge_K: float,
    max_rate_K_s: float,
) -> Cover:
    """From usable frames only: ``centreline`` (frame, position), ``flanks`` (frame, 2, place)."""
    count, _, places = flanks.shape
    line = centreline.reshape(count, places, -1).mean(axis=2)
    contrast = _in_blocks(lambda *block: np.nan_to_num(tube_contrast(*block)), line, flanks)
    strength = np.abs(contrast)
    shifts = picture_shifts(times_s, flanks, strength)
    if shifts.any():
        offset = np.cumsum(shifts)[:, None]
        line, flanks = line - offset, flanks - offset[..., None]

    away, lasting = excursions(times_s, line_jumps(times_s, line, noise_K, max_rate_K_s), strength)
    a_set_jumps = (lasting > _REPORTED_JUMP_K).sum(axis=1) >= places // sets
    lasting = lasting.max(axis=1)
    min_edge_K += 6 * noise_K
    usual, usual_K = _usual(contrast), _usual(strength)
    visible, vanished = usual_K > VISIBLE_K, _has_fallen(strength, usual_K, _VANISHED)
    near_K = NEAR_K + 6 * noise_K
    flat = _in_blocks(lambda a, b: (np.abs(a - b[:, None]) < near_K).all(axis=1), flanks, line)
    shown = strength, np.maximum(usual_K, VISIBLE_K)

    coil = coil and is_plain(flanks, strength)
    at_edge, changed, clear = _new_edges(line, *shown, min_edge_K, steep=not coil)
    # Heat that is switched on brings edges too, but it adds contrast.
    faded = _has_fallen(contrast, usual, _FADED) | _has_fallen(contrast, contrast[clear], _FADED)
    del contrast
    # Where a tube does not show, a cover's far edge does not either. A coil has other signs of it.
    within = changed if coil else changed | vanished
    hidden = _spread(at_edge & changed & (faded | (away & flat)), within)
    hidden |= _wholly_hidden(vanished, visible, away, flanks, min_edge_K)
    if coil:
        hidden = hidden_on_coil(times_s, line, flanks, strength, hidden | away, noise_K)
    else:
        # What only grazes the tube, or is at its temperature, has a sharp edge on a flank alone.
        for flank in flanks.swapaxes(0, 1):
            at_edge, changed, _ = _new_edges(flank, *shown, min_edge_K, steep=True)
            hidden |= _spread(at_edge, changed) & _has_fallen(strength, usual_K, _FADED)
        hidden = ndimage.binary_dilation(hidden, ALONG, _EDGE_PLACES)

    covered = np.asarray(hidden.reshape(count, sets, -1).any(axis=2))
    unexplained = ~ndimage.binary_dilation(covered.any(axis=1), iterations=2)
    return Cover(
        covered=covered,
        steps_K=lasting * (coil & unexplained & a_set_jumps),
        shifts_K=shifts,
        contrast_K=_in_blocks(lambda block: np.sort(block)[:, places * 3 // 4], strength),
        plain_coil=coil,
        checked=count >= MIN_FRAMES and (coil or visible.mean() > _MIN_VISIBLE_SHARE),
    )


def _new_edges(
    line: Array, strength: Array, usual_K: Array, min_edge_K: float, *, steep: bool
) -> tuple[Mask, Mask, Indices]:
    """The places beside a sharp edge that the line usually lacks, and those that have changed.

    The change is since the nearest frame with no such edge, whose index is returned too.
    ``steep`` allows for steep fronts, which a coil never has.
    """
    edges = _in_blocks(lambda block: _range_along(block, _EDGE_PLACES), line)
    roughness = _in_blocks(lambda block: np.median(block, axis=1, keepdims=True), edges)
    usual_edges = _widened(_usual(edges))

    def is_new(line: Array, edges: Array, strength: Array, rougher: Array) -> Mask:
        # The scene's own edges grow with the tube's contrast.
        usual = np.maximum(strength / usual_K, rougher).clip(min=1) * usual_edges
        wide = _range_along(line, 3 * _EDGE_PLACES)
        return (edges > min_edge_K + 2 * usual) & (edges > _MIN_SHARPNESS * wide)

    new = _in_blocks(is_new, line, edges, strength, roughness / (np.median(roughness) + 1e-3))
    if steep:
        # The foot of a front that is leaving the path looks as sharp.
        new[:, :_EDGE_PLACES] = new[:, -_EDGE_PLACES:] = False
    clear = ~np.asarray(new.any(axis=1))
    if clear.all() or not clear.any():
        return np.zeros_like(new), np.zeros_like(new), np.arange(len(line))
    nearest = nearest_chosen(clear)
    # A mark that shows for only a part of the recording is not usual, but is in that frame too.
    new &= _in_blocks(lambda own, at: own > 2 * _widened(edges[at]), edges, nearest)
    third = edges.max(axis=1, where=new, initial=0, keepdims=True) / 3
    changed = _in_blocks(lambda own, at, K: np.abs(own - line[at]) > K, line, nearest, third)
    return _widened(new) > 0, changed, nearest


def _wholly_hidden(
    vanished: Mask, visible: Mask, away: Mask, flanks: Array, min_edge_K: float
) -> Mask:
    """What hides most of the tube may show no edge, but it comes suddenly and goes again."""
    if not vanished.any():
        return vanished
    blips = [(blip_sizes(place) > min_edge_K).all(axis=1) for place in np.moveaxis(flanks, 2, 0)]
    hidden = vanished & (away | np.column_stack(blips))
    # A tube that cools or warms fast changes as suddenly, but only one way.
    for order in (np.s_[:], np.s_[::-1]):
        hidden &= np.logical_or.accumulate(~vanished[order])[order]
    return hidden & (hidden.sum(axis=1, keepdims=True) > visible.sum() / 2)


def _widened(values: Array | Mask) -> Array:
    """The greatest value within an edge's blur of each place, as the camera jitters by as much."""
    return ndimage.maximum_filter1d(values, 2 * _EDGE_PLACES + 1)


def _spread(seeds: Mask, within: Mask) -> Mask:
    """The stretches of ``within`` that hold a seed."""
    seeds = seeds & within
    frames = seeds.any(axis=1)
    if frames.any():
        seeds[frames] = ndimage.binary_propagation(seeds[frames], ALONG, within[frames])
    return seeds


def _has_fallen(contrast: Array, before: Array, share: float) -> Mask:
    return _in_blocks(
        lambda now, then: (np.abs(then) > VISIBLE_K) & (now * then < share * then**2),
        contrast,
        np.broadcast_to(before, contrast.shape),
    )


def _in_blocks(of_frames: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """A function of each frame alone, so taken that its temporaries stay small on a long run."""
    first = of_frames(*(array[:_BLOCK_FRAMES] for array in arrays))
    whole = np.empty((len(arrays[0]), *first.shape[1:]), first.dtype)
    whole[:_BLOCK_FRAMES] = first
    for start in range(_BLOCK_FRAMES, len(whole), _BLOCK_FRAMES):
        block = slice(start, start + _BLOCK_FRAMES)
        whole[block] = of_frames(*(array[block] for array in arrays))
    return whole


def _usual(values: Array) -> Array:
    """Each place's median over the frames, without a copy of them all."""
    return np.array([np.median(series) for series in values.T])


def _range_along(line: Array, steps: int) -> Array:
    """The range of the values over that many steps, centred on each place."""
    places = np.arange(line.shape[1]) - steps // 2
    low = high = line
    for step in range(steps + 1):
        other = line.take(places + step, axis=1, mode="clip")
        low, high = np.fmin(low, other), np.fmax(high, other)
    return np.nan_to_num(high - low)


def flank_places(tube: Centreline, picture: Pixels) -> Places:
    """(side, place): on each side, where the tube's contrast stops growing with distance.

    That is the backdrop, even if the tube is wider than was thought, or the gap between two legs.
    """
    along = middles(tube.sets, tube.positions_per_set // 2)
    sides = np.array([-1, 1])[:, None, None]
    outwards = sides * (tube.blur_px + _BEYOND_PX[:, None]) * tube.normals(along)
    tried = tube.at(along, sides) + outwards
    line = read_places(picture[None], tube.at(along)[None])
    beside = read_places(picture[None], tried.reshape(1, -1)).reshape(tried.shape)
    contrast = np.median(np.nan_to_num(np.abs(beside - line)), axis=2)
    shows = contrast > np.minimum(VISIBLE_K, contrast.max(axis=1, keepdims=True) / 2)
    levels_off = shows[:, :-1] & (contrast[:, 1:] < 1.05 * contrast[:, :-1])
    return tried[[0, 1], levels_off.argmax(axis=1)]


def without_pipes(flanks: Array) -> Array:
    """A running median along each flank. One that is out of view copies the other."""
    flanks = np.where(np.isnan(flanks), flanks[:, ::-1], flanks)
    smooth = running_median(flanks, axis=2, mode="reflect")
    # At the ends a pipe is reflected and outvotes the rest. Unlike a person, it is on one side, so
    # there only as much of a difference is kept as both sides show.
    for end, inner in ((np.s_[:2], [2]), (np.s_[-2:], [-3])):
        excess = smooth[..., end] - smooth[..., inner]
        shared = np.clip(0, excess.min(axis=1, keepdims=True), excess.max(axis=1, keepdims=True))
        smooth[..., end] = smooth[..., inner] + shared
    return smooth


def tube_contrast(line: Array, flanks: Array) -> Array:
    """How far a line (frame, place) lies above the range of its two flanks.

    >>> tube_contrast(np.array([[12, 23, 30]]), np.array([[[22, 22, 22], [21, 24, 30]]])).tolist()
    [[-9, 0, 0]]
    """
    sides = flanks[:, 0], flanks[:, 1]
    return line - np.clip(line, np.fmin(*sides), np.fmax(*sides))


def picture_shifts(times_s: Array, flanks: Array, contrast: Array) -> Array:
    """Each frame's step, in K, where the whole backdrop takes a small one and the tube stays."""
    shifts = np.zeros(len(flanks), dtype=flanks.dtype)
    seen = contrast.mean(axis=1)
    sampled = np.nan_to_num(np.diff(flanks[:, :, ::4], axis=0)).mean(axis=(1, 2))
    for frame in 1 + np.flatnonzero((np.abs(sampled) > _SHIFT_K) & (np.diff(times_s) < _SHIFT_S)):
        change = np.nan_to_num(flanks[frame] - flanks[frame - 1])
        low, step, high = np.quantile(change, [0.1, 0.5, 0.9])
        stays = np.ptp(seen[frame - 1 : frame + 1]) < 0.1 + seen[frame - 1 : frame + 1].max() / 2
        shifts[frame] = step * (stays and high - low < abs(step) < FAR_K)
    return shifts


def blip_sizes(series: Array) -> Array:
    """How far each value is from the median of five. A steady rise or fall gives 0, gaps and all.

    >>> blip_sizes(np.array([1, 2, 30, 8, 9, 10])).tolist()
    [0, 0, 22, 1, 1, 0]
    """
    return np.abs(series - running_median(series))


def sudden_changes(times_s: Array, series: Array, noise_K: float, max_rate_K_s: float) -> Array:
    """The change since the frame before where that is a jump, and 0 elsewhere.

    A jump is faster than ``max_rate_K_s``, or breaks with the slope of the frames around it.
    """
    if len(series) < 2:
        return np.zeros_like(series)
    intervals = np.maximum(np.diff(times_s), 1e-3)
    least = _MIN_JUMP_K + 6 * noise_K
    change = np.nan_to_num(np.diff(series))
    slope = running_median(change / intervals, mode="reflect")
    sudden = np.abs(change - slope * intervals) > least + max_rate_K_s / _ONSET_S * intervals**2
    sudden |= np.abs(change) > least + max_rate_K_s * intervals
    return np.insert(change * sudden, 0, 0)


def line_jumps(times_s: Array, line: Array, noise_K: float, max_rate_K_s: float) -> Array:
    """The sudden changes of a line (frame, place) that something in front of it could make."""
    jumps = np.zeros_like(line)
    for place, series in enumerate(line.T):
        jumps[:, place] = sudden_changes(times_s, series, noise_K, max_rate_K_s)
    # One place alone is a bad pixel, or a mark or an end that the camera's jitter moved.
    beside = np.pad(jumps != 0, ((0, 0), (1, 1)))
    # In place and without np.abs, since each copy counts towards a long run's peak memory.
    jumps *= beside[:, :-2] | beside[:, 2:] | (jumps > _LONE_JUMP_K) | (jumps < -_LONE_JUMP_K)
    return jumps


def excursions(times_s: Array, jumps: Array, contrast: Array) -> tuple[Mask, Array]:
    """What lies between a jump and the one that undoes it, and the size of those never undone.

    All are (frame, place). ``contrast`` is the tube's, which a long cover must take away.

    >>> jumps = np.array([[0, 9, 0, -8, 0, 0, 3, 0]]).T
    >>> away, lasting = excursions(np.arange(8.0), jumps, 0 * jumps)
    >>> np.flatnonzero(away).tolist(), lasting.ravel().tolist()
    ([1, 2], [0, 0, 0, 0, 0, 0, 3, 0])
    """
    away, lasting = np.zeros(jumps.shape, dtype=bool), np.zeros_like(jumps)
    for place in np.flatnonzero(jumps.any(axis=0)):
        away[:, place], lasting[:, place] = _paired(times_s, jumps[:, place], contrast[:, place])
    return away, np.abs(lasting, out=lasting)


def _paired(times_s: Array, jumps: Array, contrast: Array) -> tuple[Mask, Array]:
    away, lasting = np.zeros(len(jumps), dtype=bool), np.zeros_like(jumps)
    # An edge takes a few frames to pass, so jumps in a row are one event.
    starts, stops = runs_of(jumps != 0).T
    sizes = np.add.reduceat(jumps, starts)
    event = 0
    while event < len(starts):
        start, size = starts[event], sizes[event]
        reach = np.abs(np.cumsum(jumps[start : stops[event]])).max()
        last = event
        if abs(size) > _UNDOING_SHARE * reach:
            undoing = np.flatnonzero(
                sizes[event + 1 :] * np.sign(size) < -_UNDOING_SHARE * abs(size)
            )
            last = event + 1 + undoing[0] if undoing.size else event
            span = slice(start, stops[last] - 1)
            brief = times_s[stops[last] - 1] - times_s[start] < _BRIEF_S
            if last == event or not (brief or abs(size) > _SMALL_K > np.median(contrast[span])):
                lasting[start], last = size, event
        away[start : stops[last] - 1] = True
        event = last + 1
    return away, lasting


def is_plain(flanks: Array, contrast: Array) -> bool:
    """Whether the tube shows, and both its flanks are then mostly at one temperature."""
    beside = flanks.swapaxes(1, 2)[contrast > VISIBLE_K]
    return bool(beside.size and np.mean(np.abs(beside - np.median(beside)) < FAR_K) > _PLAIN_SHARE)


def hidden_on_coil(
    times_s: Array,
    line: Array,
    flanks: Array,
    contrast: Array,
    known: Mask,
    noise_K: float,
) -> Mask:
    """The places ``known`` to be hidden, with those that the flanks or a gap betray, and a rim."""
    hidden, departure = _flanks_hidden(times_s, line, flanks, contrast > VISIBLE_K, noise_K)
    hidden |= known | _cut_out(contrast, flanks)
    # The outermost places are half insulation, and are left out only with their neighbours.
    hidden[:, [0, -1]] = False
    if not hidden.any():
        return hidden
    # Something at the room's temperature has no visible edge where the coil is near that too.
    blank = (contrast < NEAR_K) & (departure < NEAR_K)
    hidden |= ndimage.binary_propagation(hidden & blank, ALONG, blank)
    return _with_rim(hidden, line, departure, noise_K)


def _flanks_hidden(
    times_s: Array, line: Array, flanks: Array, visible: Mask, noise_K: float
) -> tuple[Mask, Array]:
    """Where a flank has changed and the line looks like it, and the larger change of the two."""
    samples = flanks[:, 0][visible], flanks[:, 1][visible], flanks[0][np.isfinite(flanks[0])]
    room = float(np.median([np.median(sample) for sample in samples if sample.size] or np.nan))
    hidden, departure = np.zeros_like(visible), np.zeros_like(line)
    for place in np.flatnonzero(np.isfinite(flanks[:, 0]).any(axis=0)):
        sides = flanks[:, :, place].T
        both = np.array([_departures(times_s, s, visible[:, place], room, noise_K) for s in sides])
        far, sudden = both[:, 0], both[:, 1]
        # Across a gap between frames nothing is sudden, and only the size is left to go by. At
        # the ends, pipes and insulation could give that size.
        gone = (far.min(axis=0) > FAR_K) & (2 <= place < flanks.shape[2] - 2)
        change = np.where(gone, far, sudden)
        alike = np.abs(sides - line[:, place]) < 2 * NEAR_K + 4 * noise_K + 0.3 * change
        hidden[:, place] = (alike & (change > max(NEAR_K, 5 * noise_K))).any(axis=0)
        departure[:, place] = np.where(hidden[:, place], far, change).max(axis=0)
    return hidden, departure


def _departures(
    times_s: Array, flank: Array, visible: Mask, room_C: float, noise_K: float
) -> tuple[Array, Array]:
    """How far a flank is from its usual temperature, and how much of that came suddenly."""
    known = flank[np.isfinite(flank)]
    often_seen = visible.mean() > 0.2
    # Someone may stand there for most of the run, but will hardly be at the room's temperature.
    candidates = np.array([np.median(flank[visible] if often_seen else known), known[0], known[-1]])
    usual = candidates[np.argmin(np.abs(candidates - room_C) - [NEAR_K, 0, 0])]
    if not often_seen and abs(usual - room_C) > FAR_K:
        usual = room_C
    far = np.nan_to_num(np.abs(flank - usual))
    if far.max() < NEAR_K:
        return far, np.zeros_like(far)
    # A backdrop that drifts, or a hose that warms with the coil, makes no jumps and no blips.
    level = np.cumsum(sudden_changes(times_s, flank, noise_K, _FLANK_RATE_K_S))
    jumped = np.abs(level - np.median(level[far < far.min() + NEAR_K / 2]))
    return far, np.where(blip_sizes(flank) > FAR_K / 2, far, np.minimum(far, jumped))


def _cut_out(contrast: Array, flanks: Array) -> Mask:
    """A stretch of a set or more with no contrast, beside coil that has plenty.

    Nothing else betrays something at the room's temperature that is there throughout.
    """
    faint, strong = contrast < _FAINT_K, contrast > _STRONG_K
    # Beside something warm or cold, the coil may lie between its flanks and still be in view.
    faint &= np.abs(flanks[:, 0] - flanks[:, 1]) < VISIBLE_K
    edges = faint[:, 3:] & strong[:, :-3], faint[:, :-3] & strong[:, 3:]
    frames = np.flatnonzero((edges[0] | edges[1]).any(axis=1))
    cut = np.zeros_like(faint)
    if frames.size:
        stretches = ndimage.binary_opening(faint[frames], np.ones((1, _PLACES_A_SET + 1), bool))
        beside = ndimage.binary_dilation(strong[frames], np.ones((1, 7), dtype=bool))
        cut[frames] = ndimage.binary_propagation(stretches & beside, ALONG, stretches)
    return cut


def _with_rim(hidden: Mask, line: Array, departure: Array, noise_K: float) -> Mask:
    """Adds the rim of whatever hides the coil, which is blurred and may lie at a slant."""
    busy = ndimage.binary_dilation(hidden.any(axis=1), iterations=2)
    least = 0.1 + 4 * noise_K
    rim = hidden | np.column_stack([blip_sizes(series) > least for series in line.T])
    # Just before and after, a frame must be in line with the two on its clear side.
    bent = np.abs(np.diff(line, 2, axis=0)) > least
    rim[1:-2] |= hidden[:-3] & bent[1:]
    rim[2:-1] |= hidden[3:] & bent[:-1]
    rim, departure = rim[busy], departure[busy]
    disturbed = departure > max(3 * noise_K, 0.15)
    rim = ndimage.binary_dilation(rim, ALONG, _PLACES_A_SET, mask=disturbed)
    hidden[busy] = ndimage.binary_dilation(rim, ALONG)
    return hidden
