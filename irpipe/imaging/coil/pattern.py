"""The pattern of one set, learnt from the coil itself: and where else it is present.

Its shape and phase are free. Its strength may be some function of time (a ripple that warms) plus
a share of the coil's contrast (a mark of low emissivity).
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from irpipe._common.arrays import Array, Indices, Mask
from irpipe.imaging.coil.strip import Strip, sampled, smoothed
from irpipe.imaging.coil.winding import Ruler

# Just under the Nyquist limit.
_MAX_CYCLES_A_PIXEL = 0.47
# As shares of the rise from set to set: the least that must come in one step, and the most by which
# the two sides of that step may differ.
_MIN_STEP_SHARE, _MAX_LOPSIDED = 0.25, 0.25


@dataclass(frozen=True)
class Pattern:
    """A ruler that reads in sets, whose strongest harmonic is ``line``.

    ``scatter`` is the standard error of its reading at the ends of the coil. It is never taken
    for less than ``least_scatter``.
    """

    ruler: Ruler
    line: int
    tubes_per_set: int
    least_scatter: float = 0.0
    scatter: float = np.inf

    def harmonics(self, highest: int) -> Indices:
        resolved = max(int(_MAX_CYCLES_A_PIXEL / self.ruler.frequency), self.line)
        return np.arange(1, min(highest, resolved) + 1)


def presence(pattern: Pattern, strip: Strip, core: Mask) -> Array:
    """Votes along u that add up to 1 for a tube's length that shows the pattern of the ``core``.

    They are negative where it should show and does not, and near 0 where one cannot tell.
    """
    tubes = pattern.tubes_per_set
    samples = 1 / (tubes * pattern.ruler.frequency * strip.step)
    harmonics = pattern.harmonics(tubes + 2)
    # Marks may be missing or out of line where the ripple is not, so each has its own say.
    looks = [harmonics[harmonics != tubes]] if tubes > 1 else []
    looks += [np.array([tubes])] if tubes in harmonics else []
    seen = strip.uneven

    def in_tube(a: Array, b: Array) -> Array:
        return uniform_filter1d(np.einsum("kru,kru->u", a, b), max(round(samples), 1)) + 1e-12

    common = strip.detail - strip.uneven
    ballots, swing = [], in_tube(common, common)
    for wanted in looks:
        model = _fitted(seen, strip, pattern.ruler, wanted, core)
        match, full, energy = in_tube(seen, model), in_tube(model, model), in_tube(seen, seen)
        unexplained = np.maximum(energy - match**2 / full, 1e-12)
        there = np.clip(4 * (match - 0.25 * full) / unexplained, 0, 1) * np.minimum(
            6 * full / energy, 1
        )
        # Absence shows only where the pattern would stand out, and is expected in some strength.
        would_show = np.clip(full / energy - 0.7, 0, 1) * np.minimum(
            5 * full / full[core].mean(), 1
        )
        absent = np.maximum(1 - np.abs(match) / (0.25 * full), 0) * would_show
        if len(wanted) > 1:
            # An end of the coil can pass for a mark, and marks that wander seem to be absent.
            there *= np.minimum(10 * full / swing, 1)
            absent *= np.clip(4 * full[core].sum() / energy[core].sum() - 2.4, 0, 1)
        ballots.append(there - absent)
    # Each way of looking counts for as much as it can be relied on where the answer is known.
    trust = (
        np.array([max(v[core].mean(), 0) / (np.abs(v[core]).mean() + 0.02) for v in ballots]) ** 4
    )
    return np.asarray(np.clip(trust @ np.array(ballots), -1, 1) * strip.seen / samples)


def step_phase(pattern: Pattern, strip: Strip, core: Mask) -> float | None:
    """The ruler's reading, from 0 to 1, at which the temperature steps. None if it does not."""
    sets = pattern.ruler.cycles(strip.u[core])
    tube = 1 / (pattern.tubes_per_set * pattern.ruler.frequency * strip.step)
    index = np.flatnonzero(core).astype(float)
    steps = strip.steps(strip.profile, np.full(len(strip.u), tube))[:, core]
    half_a_set = tube * pattern.tubes_per_set / 2
    ahead, behind = (sampled(strip.profile, index + way * half_a_set) for way in (1, -1))
    rise = smoothed(ahead - behind, half_a_set)

    phases = np.arange(48) / 48
    near = np.exp(-(((sets[:, None] - phases + 0.5) % 1 - 0.5) ** 2) / (2 * 0.03**2))
    share = ((steps * rise).sum(axis=0) @ near) / ((rise**2).sum(axis=0) @ near + 1e-12)
    top = int(share.argmax())
    centred = np.roll(share, 24 - top)
    # A slope spreads the rise over the set. A mark rises and then falls, and is lopsided.
    lopsided = np.abs(centred[1:] - centred[:0:-1]).max()
    height = centred[24] - centred[0]
    overshoots = centred[24] > 1.2 or centred.min() < -0.1
    if height < _MIN_STEP_SHARE or overshoots or lopsided > _MAX_LOPSIDED * height:
        return None
    crest = np.maximum(centred - centred[24] + height / 2, 0)
    return float((top + crest @ (np.arange(48) - 24) / crest.sum()) / 48 % 1)


def _fitted(seen: Array, strip: Strip, ruler: Ruler, harmonics: Indices, core: Mask) -> Array:
    """The pattern that fits the ``core`` best, carried on along the whole strip."""
    count = len(seen)
    angles = 2 * np.pi * np.outer(ruler.cycles(strip.u), harmonics)
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    level = smoothed(strip.profile, 0.5 / ruler.frequency / strip.step)
    alone = np.broadcast_to(np.eye(count)[:, None], (count, len(waves), count))
    causes = np.concatenate([alone, level[..., None]], axis=-1)

    terms = (causes[..., None] * waves[:, None]).reshape(count, len(waves), -1)
    known = terms[:, core].reshape(-1, terms.shape[-1])
    gram = known.T @ known
    gram += np.diag(0.01 * gram.diagonal() + 1e-9)
    values = seen[..., core].transpose(0, 2, 1).reshape(len(known), -1)
    return (terms @ np.linalg.solve(gram, known.T @ values)).transpose(0, 2, 1)
