"""The pattern of one set, learnt from the coil itself: where it is present, and how it is spaced.

Its shape and phase are free. Its strength may be some function of time (a ripple that warms) plus
a share of the coil's contrast (a mark of low emissivity).
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from irpipe.arrays import Array, Indices, Mask
from irpipe.imaging.strip import Strip, sampled, smoothed
from irpipe.imaging.winding import Ruler

_MOST_CYCLES_A_PIXEL = 0.47
# 1 where a harmonic keeps its phase from set to set. Noise gives about 0.3.
_COHERENT = 0.65


@dataclass(frozen=True)
class Pattern:
    """A ruler that reads in sets, whose strongest harmonic is ``line``.

    ``scatter`` is the standard error of its reading at the ends of the coil.
    """

    ruler: Ruler
    line: int
    tubes_per_set: int
    scatter: float = np.inf

    def harmonics(self, highest: int) -> Indices:
        resolved = max(int(_MOST_CYCLES_A_PIXEL / self.ruler.frequency), self.line)
        return np.arange(1, min(highest, resolved) + 1)


def sharpen(pattern: Pattern, strip: Strip, inside: Mask) -> Pattern:
    """Refits the ruler to how early or late the pattern comes in each set ``inside``.

    The scatter is infinite if no harmonic keeps its phase.
    """
    slope = np.gradient(strip.profile, axis=-1)[:, None]
    slope -= smoothed(slope, 0.5 / pattern.ruler.frequency / strip.step)
    views = _uneven(strip)[..., inside], slope[..., inside]
    finest = max(pattern.tubes_per_set + 2, pattern.line)
    # Fine harmonics are added only once the coarser ones have brought them within reach.
    for highest in (pattern.line, pattern.line, min(2 * pattern.line, finest), finest):
        sets = pattern.ruler.cycles(strip.u[inside])
        count = round(sets[-1] - sets[0]) - 1 if len(sets) else 0
        if count < 4:
            break
        centres = np.linspace(sets[0] + 1, sets[-1] - 1, count)
        # Triangles two sets wide let no other harmonic through.
        windows = np.maximum(1 - np.abs(sets[:, None] - centres), 0)
        late, weight, coherence = np.zeros(count), np.zeros(count), 0.0
        for harmonic in pattern.harmonics(highest):
            waves = windows * np.exp(-2j * np.pi * harmonic * sets)[:, None]
            for view in views:
                phases, trust, steadiness = _phases(view @ waves.real + 1j * (view @ waves.imag))
                coherence = max(coherence, steadiness)
                trust *= harmonic**2 * (1 if steadiness > _COHERENT else 1e-3)
                late, weight = late + trust * phases / harmonic, weight + trust
        ruler, scatter = _refitted(pattern.ruler, centres, late / weight, weight)
        pattern = replace(
            pattern, ruler=ruler, scatter=scatter if coherence > _COHERENT else np.inf
        )
    return pattern


def _phases(pieces: NDArray[np.complex128]) -> tuple[Array, Array, float]:
    """From one harmonic's amplitudes (component, row, set): its phase in each set, in cycles.

    Also each phase's inverse variance, and how well they all follow one smooth curve.
    """
    units = pieces / (np.linalg.norm(pieces, axis=(0, 1)) + 1e-12)
    rows = np.linalg.eigh(np.einsum("krs,kqs->rq", units, units.conj()))[1][:, -1]
    # A mark changes sign where the coil crosses room temperature, and squaring hides that.
    squared = np.square(rows.conj() @ pieces).sum(axis=0) + 1e-20
    size = np.minimum(np.abs(squared) / np.median(np.abs(squared)), 1)
    phases = np.angle(squared * (size * squared / np.abs(squared)).sum().conj()) / (4 * np.pi)
    curve = np.vander(np.linspace(-1, 1, len(phases)), 3)
    miss = phases - curve @ np.linalg.solve(
        (curve.T * size) @ curve + 1e-9 * np.eye(3), (curve.T * size) @ phases
    )
    # Three fitted terms flatter a short coil.
    miss *= (len(miss) / (len(miss) - 3)) ** 0.5
    variance = np.average(miss**2, weights=size) + 0.003**2
    return phases, size / variance, float(np.average(np.cos(4 * np.pi * miss), weights=size**0.5))


def presence(pattern: Pattern, strip: Strip, core: Mask) -> Array:
    """Votes along u that add up to 1 for a tube's length that shows the pattern of the ``core``.

    They are negative where it should show and does not, and near 0 where one cannot tell.
    """
    tubes = pattern.tubes_per_set
    samples = 1 / (tubes * pattern.ruler.frequency * strip.step)
    harmonics = pattern.harmonics(tubes + 2)
    looks = [(_uneven(strip), harmonics)]
    if tubes in harmonics:
        # Steps, and the ends themselves, swamp all but the finest of what the rows have in common.
        fine = strip.profile - smoothed(strip.profile, samples / 4)
        looks.append(((fine - smoothed(fine, samples / 4))[:, None], np.array([tubes])))

    def in_tube(a: Array, b: Array) -> Array:
        return uniform_filter1d(np.einsum("kru,kru->u", a, b), max(round(samples), 1)) + 1e-12

    ballots = []
    for seen, wanted in looks:
        model = _fitted(seen, strip, pattern.ruler, wanted, core)
        match, full, energy = in_tube(seen, model), in_tube(model, model), in_tube(seen, seen)
        unexplained = np.maximum(energy - match**2 / full, 1e-12)
        there = np.clip(4 * (match - 0.25 * full) / unexplained, 0, 1) * np.minimum(
            6 * full / energy, 1
        )
        # Absence shows only where the pattern would stand out, and is expected in some strength.
        would_show = np.minimum(full / energy, 1) * np.minimum(5 * full / full[core].mean(), 1)
        absent = np.maximum(1 - np.abs(match) / (0.25 * full), 0) * would_show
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
    rise = sampled(strip.profile, index + half_a_set) - sampled(strip.profile, index - half_a_set)
    rise = smoothed(rise, half_a_set)

    phases = np.arange(48) / 48
    near = np.exp(-(((sets[:, None] - phases + 0.5) % 1 - 0.5) ** 2) / (2 * 0.03**2))
    share = ((steps * rise).sum(axis=0) @ near) / ((rise**2).sum(axis=0) @ near + 1e-12)
    top = int(share.argmax())
    centred = np.roll(share, 24 - top)
    # A slope spreads the rise over the set. A mark rises and then falls, and is lopsided.
    lopsided = np.abs(centred[1:] - centred[:0:-1]).max()
    height = centred[24] - centred[0]
    if height < 0.25 or centred[24] > 1.2 or centred.min() < -0.1 or lopsided > 0.25 * height:
        return None
    crest = np.maximum(centred - centred[24] + height / 2, 0)
    return float((top + crest @ (np.arange(48) - 24) / crest.sum()) / 48 % 1)


def _uneven(strip: Strip) -> Array:
    """The strip's detail without what all rows have in common: marks, and a slanted ripple."""
    unit = strip.shading / np.linalg.norm(strip.shading)
    return strip.detail - unit[:, None] * (unit @ strip.detail)[:, None]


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


def _refitted(ruler: Ruler, sets: Array, late: Array, weight: Array) -> tuple[Ruler, float]:
    away = ruler.u(sets) - ruler.middle
    # How the reading changes with the ruler's zero, its frequency and its lean.
    slopes = np.column_stack([np.ones_like(sets), sets, -sets * away])
    trust = size = np.sqrt(np.minimum(weight / np.quantile(weight, 0.7), 1)) + 1e-6
    for _ in range(4):
        change = np.linalg.lstsq(slopes * trust[:, None], late * trust)[0]
        miss = (late - slopes @ change) * size
        trust = size / np.sqrt(1 + (miss / (3 * np.median(np.abs(miss)) + 1e-4)) ** 2)
    spread = np.sqrt(np.sum((miss * trust / size) ** 2) / (len(miss) - 3))
    leverage = np.linalg.norm(slopes[[0, -1]] @ np.linalg.pinv(slopes * trust[:, None]), axis=1)
    stretch = 1 + np.clip(change[1], -0.1, 0.1)
    fitted = Ruler(ruler.middle, ruler.frequency * stretch, ruler.lean + change[2])
    # Neighbouring windows overlap, so they are fewer than they seem.
    return fitted, float(1.5 * spread * leverage.max())
