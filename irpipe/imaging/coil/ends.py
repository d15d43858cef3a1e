"""Where along a band the coil begins and ends.

Insulation may have a sharper outer edge than the coil has, so the strongest edge will not do. An
end is the first break in the band's history, going outwards, that the coil itself does not show.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.special import erfc, ndtr

from irpipe._common.arrays import Array, Indices, Mask
from irpipe.imaging.coil.bands import Strip, sampled, smoothed
from irpipe.imaging.coil.pattern import Ruler
from irpipe.imaging.pixels import subpixel_peaks

# An edge's height is a multiple of the largest break that is usual within the coil. From the first
# there is an edge at all, and the coil itself hardly ever shows the second.
SOME_EDGE, CLEAR_EDGE = 1.2, 2.5
# Scores are in the unit of the pattern's votes: one for each tube that is clearly there. These are
# the most that an end gains for its own edge, and loses for passing one.
EDGE_SCORE, _CROSSING_COST = 3.0, 5.0
# For any edge at all at the inlet, which is too far from the room's temperature to have none.
_INLET_SCORE, _INLET_EDGE_SCORE = 2.0, 1.3
# A tube's votes where the band keeps its width, and where there is no band at all.
_OUTLINED_VOTES, _EMPTY_VOTES = 0.15, -0.7
# How far a slope must stand above the ripple's for its steepest place to be the end.
_MIN_SLOPE_SNR = 6.0

# The lens's blurs, and the fade's lengths, that are tried.
_BLURS_PX = np.array([0.6, 0.8, 1.05, 1.35, 1.7, 2.2, 2.9, 3.8, 5.0])
_FADES_TUBES = np.array([0.8, 1.6, 3.2])
# A fade must explain this many times more than a plain step does, to be believed.
_BETTER = 3.0


@dataclass(frozen=True)
class End:
    """The evidence for one end lying at each u of a strip.

    ``level`` is the break in temperature there and ``shape`` that in the band's cross-section,
    each as a multiple of the largest that is usual within the coil.
    """

    strip: Strip
    core: Mask
    outwards: int
    steps: Array
    level: Array
    shape: Array
    score: Array
    # The part of the score that comes from what lies within the end, and not from its own edge.
    within: Array

    def runs_on(self, u: float, length: float) -> bool:
        """Whether the band carries on unbroken for ``length`` pixels from ``u``, in the picture."""
        ahead = self.outwards * (self.strip.u - u)
        stretch = (ahead > -0.1 * length) & (ahead < length)
        largest = np.maximum(self.level, self.shape)[stretch].max(initial=0)
        return bool(largest < SOME_EDGE and self.strip.active[stretch].all())

    def locate(self, u: float, tube: float) -> tuple[float, float, float]:
        """The place of the edge nearest to ``u``, its height, and the place's standard error."""
        step = self.strip.step
        near = np.flatnonzero(np.abs(self.strip.u - u) <= 0.6 * tube + 0.5 + step)
        if len(near) < 3:
            return u, 0.0, 2 * tube
        top = near[self.level[near].argmax()]
        history = self.steps[:, top] / (np.linalg.norm(self.steps[:, top]) + 1e-12)
        broad, found = self._peak(history @ self.steps, near)
        level = float(self.level[top]) if found else 0.0
        reshaped, shape = self._peak(self.shape, near)
        edge = max(level, shape)

        # A step between whole tubes is blind to the ripple, but is drawn aside by insulation that
        # fades. The steepest slope is not, and serves wherever it stands far above the ripple.
        slope = smoothed(np.gradient(history @ self.strip.profile), 0.5 / step)
        ripple = slope - smoothed(slope, tube / step / 2)
        sharp, steepest = self._peak(slope, near)
        clearance = steepest / (1.5 * np.median(np.abs(ripple[self.core])) + 1e-9)
        if found and clearance > _MIN_SLOPE_SNR and level > edge / 4:
            order = slice(None, None, self.outwards)
            outwards_px = self.outwards * (self.strip.u - sharp)
            back = junction(outwards_px[order], slope[order], tube)
            # A slope of the coil's own size may be one of the coil's own.
            error = 0.12 + tube * (0.02 + 0.5 / clearance + 0.15 / max(level, 0.3)) - 0.2 * back
            return sharp + self.outwards * back, edge, error
        if not edge:
            return u, 0.0, 2 * tube
        place = broad if level > edge / 2 else reshaped
        return place, edge, 0.12 + (tube + 1) * (0.08 + 0.4 / max(edge, 0.3))

    def _peak(self, values: Array, near: Indices) -> tuple[float, float]:
        place, height = subpixel_peaks(values[near, None])
        return float(self.strip.u[near[0]] + place[0] * self.strip.step), float(height[0])


@dataclass(frozen=True)
class Placing:
    """Two ends, and by how much their score beats that of any others a tube or more away."""

    first: float
    last: float
    score: float
    margin: float
    within: float = 0.0


def weigh_ends(
    strip: Strip, tube: Array, tubes_per_set: int, core: Mask, votes: Array
) -> tuple[End, End]:
    """The evidence for the end at low u, and for that at high u.

    ``tube`` is a tube's width in pixels at each u, ``core`` a part that is surely coil, and
    ``votes`` says where the coil's pattern is present.
    """
    samples, index = tube / strip.step, np.arange(len(strip.u))
    middle = int(index[core].mean())
    a_set = round(samples[middle] * tubes_per_set) + 1
    steps = strip.steps(strip.profile, samples)
    size = np.linalg.norm(steps, axis=0)
    # However smooth the middle is, real sets differ unevenly, by about their mean difference.
    unevenness = 0.15 * tubes_per_set * np.linalg.norm(steps[:, core].mean(axis=1)) + 1e-3
    shape = _reshaping(strip, samples, core, a_set)
    well_within = minimum_filter1d(strip.outlined, 4 * a_set + 1)
    votes = votes + _OUTLINED_VOTES * well_within / samples
    votes = np.where(strip.active | ~strip.seen, votes, _EMPTY_VOTES / samples)

    contrast = np.linalg.norm(strip.profile[:, core], axis=0)
    stronger = 1 if contrast[-1] > contrast[0] else -1

    ends = []
    for outwards in (-1, 1):
        # The coil's own slope looks like a step too, but is also there further in.
        further_in = sampled(steps, index - outwards * (1.2 * samples + 1.5 / strip.step))
        surprise = np.minimum(size, np.linalg.norm(steps - further_in, axis=0))
        own_half = core & (outwards * (index - middle) > -a_set)
        usual = np.quantile(maximum_filter1d(surprise, a_set)[own_half], 0.6)
        level = surprise / np.hypot(usual, unevenness)

        order = slice(None, None, outwards)
        start = middle if outwards > 0 else len(index) - 1 - middle
        edges = np.stack([level, shape])[:, order]
        own, within = _outward_scores(edges, votes[order], start, samples[middle], strip.step)
        if outwards == stronger:
            own = own + _INLET_SCORE * np.minimum(own / _INLET_EDGE_SCORE, 1)
        ends.append(
            End(strip, core, outwards, steps, level, shape, (own + within)[order], within[order])
        )
    return ends[0], ends[1]


def place_apart(ends: tuple[End, End], ruler: Ruler, sets: int, tube: float) -> Placing:
    """The best two ends that are ``sets`` apart on the ruler."""
    first = ends[0].strip.u
    last = ruler.u(ruler.cycles(first) + sets)
    score = ends[0].score + np.interp(last, first, ends[1].score)
    best, margin = _best(first, score, tube)
    within = float(ends[0].within[best] + np.interp(last[best], first, ends[1].within))
    return Placing(float(first[best]), float(last[best]), float(score[best]), margin, within)


def place_freely(ends: tuple[End, End], tube: float) -> Placing:
    """The best of each end by itself."""
    u = ends[0].strip.u
    (first, lead), (last, other_lead) = (_best(u, end.score, tube) for end in ends)
    score = float(ends[0].score[first] + ends[1].score[last])
    return Placing(float(u[first]), float(u[last]), score, min(lead, other_lead))


def _best(u: Array, score: Array, tube: float) -> tuple[int, float]:
    best = int(score.argmax())
    elsewhere = np.abs(u - u[best]) > tube + 1
    return best, float(score[best] - score[elsewhere].max(initial=-1e3))


def _reshaping(strip: Strip, samples: Array, core: Mask, a_set: int) -> Array:
    """Breaks in the cross-section: insulation is thicker than the coil, or shaded differently.

    Each place is judged by its quieter side, since a pipe may leave from the other.
    """
    profile = strip.profile
    share = np.einsum("ksru,ku->sr", strip.rims[..., core], profile[:, core])
    share /= np.square(profile[:, core]).sum() + 1e-12
    steps = strip.steps(strip.rims - share[..., None] * profile[:, None, None], samples)
    one, other = steps[:, 0].reshape(-1, len(samples)), steps[:, 1].reshape(-1, len(samples))
    sizes = np.linalg.norm([one, other], axis=1) + 1e-12
    # One edge gaining what the other loses is a tilted band moving on to the next row of pixels.
    both = np.minimum(sizes.min(axis=0), np.linalg.norm(one + other, axis=0))
    # An error in the fitted edges shows in proportion to the contrast.
    contrast = maximum_filter1d(np.linalg.norm(profile, axis=0), a_set)
    usual = np.quantile(maximum_filter1d(both, a_set)[core], 0.6)
    relative = np.quantile(maximum_filter1d(both / (contrast + 1e-9), a_set)[core], 0.6)
    return both / np.maximum(usual + 0.02, (relative + 0.02) * contrast)


def _outward_scores(
    edges: Array, votes: Array, start: int, tube: float, step: float
) -> tuple[Array, Array]:
    """With the index rising outwards: for an end's own edge, and for the votes and edges within."""
    index = np.arange(len(votes))
    # Beside short insulation's outer edge, the true end may be a peak of one kind only.
    tops = edges == maximum_filter1d(edges, 2 * max(round(0.6 * tube), 2) + 1)
    kinds, peaks = np.nonzero(tops & (edges > 0.5) & (index > start))
    reward = EDGE_SCORE * np.clip(np.log(edges[kinds, peaks] / 0.7) / np.log(6), 0, 1)
    cost = _CROSSING_COST * np.clip(np.log(edges[kinds, peaks] / CLEAR_EDGE) / np.log(3), 0, 1)
    # A pipe on one side and a mark on the other can pass for a change of shape.
    cost[kinds == 1] *= 0.5

    past = (index[:, None] - peaks) / (0.3 * tube + 0.4 / step)
    own = (reward * np.exp(-(past**2) / 2)).max(axis=1, initial=0)
    crossed = (np.clip(past - 1, 0, 1) * cost).max(axis=1, initial=0)
    return own, np.where(index > start, np.cumsum(votes * (index > start)) - crossed, -1e3)


def junction(outwards_px: Array, slope: Array, tube: float) -> float:
    """How far outwards of the slope's peak the junction lies, in pixels: 0 or less.

    ``slope`` is positive at its peak, at ``outwards_px`` 0, and ``tube`` is a tube's width.
    """
    reach = 1.5 * tube + 2
    past = slope[(outwards_px > 0) & (outwards_px < reach)]
    # The insulation's own outer edge may be near.
    top = past.max(initial=0)
    turns = (past > np.minimum.accumulate(past) + 0.05 * top) | (past < -0.1 * top)
    last = outwards_px[outwards_px > 0][turns.argmax()] - 1.5 if turns.any() else reach
    used = (outwards_px > -reach) & (outwards_px < last)
    if last < 0.6 * tube + 1 or used.sum() < 10:
        return 0.0

    places = np.linspace(-0.7 * tube - 1, 0.5, 25)
    x = outwards_px[used] - places[:, None, None, None]
    blur, fade = _BLURS_PX[:, None, None], tube * _FADES_TUBES[:, None]
    # The slopes of a step, of the coil itself, and of an exponential fade, each blurred.
    step, coil = np.exp(-((x / blur) ** 2) / 2), ndtr(-x / blur)
    fading = np.exp((blur / fade) ** 2 / 2 - x / fade) * erfc((blur / fade - x / blur) / 2**0.5)
    coil, step, fading = np.broadcast_arrays(coil, step, fading)

    plain = _misfit(slope[used], coil, step)
    with_fade = _misfit(slope[used], coil, step, fading)
    if not with_fade.min() * _BETTER < plain.min():
        return 0.0
    return min(float(places[with_fade.min(axis=(1, 2)).argmin()]), 0.0)


def _misfit(slope: Array, *parts: Array) -> Array:
    """The least squared error of a sum of parts. Infinite if the last runs backwards."""
    terms = np.stack(parts, axis=-1)
    across = terms.swapaxes(-1, -2)
    gram = across @ terms + 1e-9 * np.eye(terms.shape[-1])
    sizes = np.linalg.solve(gram, (across @ slope)[..., None])
    misfit = np.square((terms @ sizes)[..., 0] - slope).sum(axis=-1)
    return np.where(sizes[..., -1, 0] >= 0, misfit, np.inf)
