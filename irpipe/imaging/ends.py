"""Where along a band the coil begins and ends.

Lagging may have a sharper outer edge than the coil has, so the strongest edge will not do. An end
is the first break in the band's history, going outwards, that the coil itself does not show.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from irpipe.arrays import Array, Mask
from irpipe.imaging.bands import peaks_along
from irpipe.imaging.strip import ACROSS, Strip, sampled, smoothed
from irpipe.imaging.winding import Ruler

# Scores are in the unit of the pattern's votes: one for each tube that is clearly there.
EDGE_SCORE = 3.0
_CROSSING_COST = 5.0


@dataclass(frozen=True)
class End:
    """The evidence for one end lying at each ``u``.

    ``edge`` is the break there, as a multiple of the largest that is usual within the coil.
    """

    u: Array
    edge: Array
    score: Array

    def score_at(self, u: Array) -> Array:
        return np.interp(u, self.u, self.score)

    def nearest_edge(self, u: float, reach: float) -> tuple[float, float]:
        """The place and height of the highest peak within ``reach``. With none, the height is 0."""
        near = np.flatnonzero(np.abs(self.u - u) <= max(reach, 1.6 * (self.u[1] - self.u[0])))
        if len(near) < 3:
            return u, 0.0
        place, height = peaks_along(self.edge[near, None])
        if not height[0]:
            return u, 0.0
        return float(np.interp(place[0], np.arange(len(near)), self.u[near])), float(height[0])


@dataclass(frozen=True)
class Placing:
    """Two ends, and by how much their score beats that of any others a tube or more away."""

    first: float
    last: float
    score: float
    margin: float


def weigh_ends(
    strip: Strip, tube: Array, tubes_per_set: int, core: Mask, votes: Array
) -> tuple[End, End]:
    """The evidence for the end at low u, and for that at high u.

    ``tube`` is a tube's width in pixels at each u, ``core`` a part that is surely coil, and
    ``votes`` says where the coil's pattern is present.
    """
    samples = tube / strip.step
    steps = _steps(strip, samples, core)
    middle = int(np.flatnonzero(core).mean())
    a_tube = float(samples[middle])
    ends = []
    for outwards in (-1, 1):
        # The coil's own slope looks like a step too, but is also there further in.
        index = np.arange(len(strip.u))
        further_in = sampled(steps, index - outwards * (1.2 * samples + 1.5 / strip.step))
        size = np.linalg.norm(steps, axis=0)
        surprise = np.minimum(size, np.linalg.norm(steps - further_in, axis=0))
        own_half = core & (outwards * (index - middle) > -2 * a_tube)
        usual = maximum_filter1d(surprise, round(a_tube * tubes_per_set) + 1)[own_half]
        edge = surprise / (np.quantile(usual, 0.6) + 2e-3 * size.max() + 1e-9)

        order = slice(None, None, outwards)
        start = middle if outwards > 0 else len(index) - 1 - middle
        score = _outward_score(edge[order], votes[order], start, a_tube, strip.step)[order]
        ends.append(End(strip.u, edge, score))
    return ends[0], ends[1]


def place_apart(ends: tuple[End, End], ruler: Ruler, cycles: float, tube: float) -> Placing:
    """The best two ends that are ``cycles`` apart on the ruler."""
    first = ends[0].u
    last = ruler.u(ruler.cycles(first) + cycles)
    score = ends[0].score + ends[1].score_at(last)
    best, margin = _best(first, score, tube)
    return Placing(float(first[best]), float(last[best]), float(score[best]), margin)


def place_freely(ends: tuple[End, End], tube: float) -> Placing:
    """The best of each end by itself."""
    (first, lead), (last, other_lead) = (_best(end.u, end.score, tube) for end in ends)
    score = float(ends[0].score[first] + ends[1].score[last])
    return Placing(float(ends[0].u[first]), float(ends[1].u[last]), score, min(lead, other_lead))


def _best(u: Array, score: Array, tube: float) -> tuple[int, float]:
    best = int(score.argmax())
    elsewhere = np.abs(u - u[best]) > tube + 1
    return best, float(score[best] - score[elsewhere].max(initial=-1e3))


def _steps(strip: Strip, samples: Array, core: Mask) -> Array:
    """(component of the history, u): the mean over the next tube, less that over the last.

    A mean over one tube has no ripple. Rows that hold marks are given little weight.
    """
    flat = strip.contrast.reshape(len(strip.contrast), -1).astype(float)
    histories = np.linalg.eigh(flat @ flat.T)[1][:, -4:]
    parts = (histories.T @ flat).reshape(-1, *strip.contrast.shape[1:])

    running = np.cumsum(parts, axis=-1) - parts / 2
    index = np.arange(len(strip.u))
    ahead, behind = (sampled(running, index + way * samples) for way in (1, -1))
    steps = (ahead + behind - 2 * running) / samples
    steps[..., (index < samples) | (index > len(index) - 1 - samples)] = 0

    unlike = steps[..., core] - np.median(steps[..., core], axis=1, keepdims=True)
    busy = np.square(unlike).sum(axis=0).mean(axis=-1) + 1e-9
    # Weights that were not symmetric would move a slanted end.
    weight = np.exp(-2 * ACROSS**2) / np.maximum(busy, busy[::-1])
    return smoothed(np.einsum("r,kru->ku", weight / weight.sum(), steps), 0.7)


def _outward_score(edge: Array, votes: Array, start: int, tube: float, step: float) -> Array:
    """With the index rising outwards: an end's own edge, plus the pattern and less the edges within."""
    index = np.arange(len(edge))
    reach = max(round(0.75 * tube), 2)
    peaks = np.flatnonzero((edge == maximum_filter1d(edge, 2 * reach + 1)) & (edge > 0.5))
    peaks = peaks[peaks > start]
    reward = EDGE_SCORE * np.clip(np.log(edge[peaks] / 0.7) / np.log(8), 0, 1)
    cost = _CROSSING_COST * np.clip(np.log(edge[peaks] / 2.5) / np.log(3), 0, 1)

    slack = 0.3 * tube + 0.4 / step
    past = (index[:, None] - peaks) / slack
    score = (reward * np.exp(-(past**2) / 2)).max(axis=1, initial=0)
    score -= np.clip(past - 1, 0, 1) @ cost
    score += np.cumsum(votes * (index > start))
    return np.where(index > start, score, -1e3)
