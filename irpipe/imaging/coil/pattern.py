"""What repeats along a coil: the ripple of its tubes, its marks, and steps between its sets.

Nothing is assumed of the pattern's shape, slant or phase. Each row of the strip is transformed
by itself and the powers are added, so any pattern with a steady period shows as a line. The
pattern of one set is then learnt from the coil itself, and its phase in each set gives the spacing.
Its strength may be some function of time (a ripple that warms) plus a share of the coil's contrast
(a mark of low emissivity).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, uniform_filter1d

from irpipe._common.arrays import Array, Indices, Mask
from irpipe.imaging.coil.bands import Strip, sampled, smoothed

# A line's power over that of its neighbourhood. Noise alone reaches about 8.
_CLEAR_SNR = 14.0
_FAINT_SNR = 8.0
# A line must repeat this often along the coil. A period under 2 px is an alias, but still a cue.
_MIN_CYCLES, _MIN_PERIOD_PX = 4.5, 1.85
_MAX_LINES = 3
# The nearer end may look up to a quarter thicker than the farther.
MAX_KEYSTONE = 0.12

# Just under the Nyquist limit.
_MAX_CYCLES_A_PIXEL = 0.47
# As shares of the rise from set to set: the least that must come in one step, and the most by which
# the two sides of that step may differ.
_MIN_STEP_SHARE, _MAX_LOPSIDED = 0.25, 0.25

Phasors = NDArray[np.complex128]

# 1 where a harmonic keeps its phase from set to set. Noise gives about 0.3.
_COHERENT = 0.65
# How far out the first estimate may be at the ends, in cycles of its line.
_SLIPS = np.linspace(-0.9, 0.9, 37)


@dataclass(frozen=True)
class Ruler:
    """Even divisions of a straight line in perspective: u = middle at 0 cycles.

    ``frequency`` is in cycles a pixel at the middle. ``keystone``, a pixel's worth of the change in
    scale, is positive where divisions grow with u.
    """

    middle: float
    frequency: float
    keystone: float

    def cycles(self, u: Array | float) -> Array:
        away = np.asarray(u) - self.middle
        return self.frequency * away / np.maximum(1 + self.keystone * away, 0.3)

    def u(self, cycles: Array | float) -> Array:
        away = np.asarray(cycles) / self.frequency
        return self.middle + away / np.maximum(1 - self.keystone * away, 0.3)


@dataclass(frozen=True)
class Line:
    """A steady period. ``snr`` is its power over that of the periods near it.

    Other lines suggest that the pattern repeats in full after one of ``repeats`` cycles.
    """

    ruler: Ruler
    snr: float
    repeats: tuple[int, ...]


def find_lines(strip: Strip, span: tuple[float, float], width: float) -> list[Line]:
    """The few clear periods within ``span``, strongest first. ``width`` is the band's."""
    step, half = strip.step, (span[1] - span[0]) / 2
    if 2 * half < _MIN_CYCLES * _MIN_PERIOD_PX:
        return []
    # One picture suits a pattern that scales with the coil's contrast, the other one that does not.
    level = smoothed(strip.profile, 0.2 * width / step)
    level /= np.linalg.norm(level, axis=0) + 1e-9
    pictures = np.stack([np.einsum("ku,kru->ru", level, strip.detail), strip.detail[0]])
    rows = _evened(pictures, width / step)
    count = int(2 * half / step)
    size = 1 << int(np.ceil(np.log2(1.7 * count)))
    frequencies = np.fft.rfftfreq(size, step)
    allowed = (frequencies * 2 * half > _MIN_CYCLES) & (frequencies < 1 / _MIN_PERIOD_PX)
    allowed &= frequencies > 0.85 / width
    if not allowed.any():
        return []
    window = np.minimum(1, 8 * (1 - np.abs(np.linspace(-1, 1, count)))).astype(np.float32)
    # A few combinations of the rows hold nearly all of any pattern, and far less of the noise.
    inner = rows[..., (strip.u > span[0]) & (strip.u < span[1])]
    mixes = np.linalg.eigh(inner @ inner.transpose(0, 2, 1))[1][..., -6:]
    rows = (mixes.transpose(0, 2, 1) @ rows).astype(np.float32)

    def power(keystone: float) -> Array:
        ruler = Ruler(span[0] + half, 1.0, keystone)
        u = ruler.u((np.arange(count) - count / 2) * step)
        spectrum = np.fft.rfft(sampled(rows, (u - strip.u[0]) / step) * window, size)
        return np.square(spectrum.real) + np.square(spectrum.imag)

    keystones = np.linspace(-MAX_KEYSTONE, MAX_KEYSTONE, 31) / half
    powers = np.stack([power(keystone) for keystone in keystones])
    # Steps between sets fill the low frequencies of one combination only, so each has its floor.
    # At the wrong keystone a line is smeared over its own floor, so that is taken at several.
    some = powers[::5]
    floor = _medians_along(some, 8 * size // count)
    floor = np.maximum(floor, np.median(some[..., allowed], axis=-1, keepdims=True))
    floor = floor[(np.arange(len(keystones)) + 2) // 5]
    # The slant of a ripple shares it between two combinations.
    snr = np.sort(powers / (floor + 1e-12), axis=2)[:, :, -2:].mean(axis=2).max(axis=1)
    clear = (snr > _CLEAR_SNR) & allowed
    # Of the clear lines the strongest is surest not to be an alias of some harmonic.
    strength = powers.sum(axis=2).max(axis=1) * clear
    lines: list[Line] = []
    while strength.any() and len(lines) < _MAX_LINES:
        keystone, line = np.unravel_index(strength.argmax(), strength.shape)
        ruler = Ruler(span[0] + half, float(frequencies[line]), float(keystones[keystone]))
        repeats = _repeats((snr[keystone] > _FAINT_SNR) & allowed, int(line))
        lines.append(Line(ruler, float(snr[keystone, line]), repeats))
        strength[:, np.abs(frequencies / frequencies[line] - 1) < 0.25] = 0
    return lines


def _evened(detail: Array, width: float) -> Array:
    """Gives every stretch about the same say, so that no edge or end drowns the rest."""
    level = np.sqrt(smoothed(np.square(detail).mean(axis=1, keepdims=True), 0.3 * width))
    return detail / np.maximum(level, np.median(level, axis=-1, keepdims=True) + 1e-9)


def _repeats(clear: Mask, line: int) -> tuple[int, ...]:
    """The m for which there are further lines at multiples of 1/m of this line's frequency."""

    def shows(multiple: float) -> bool:
        at = round(line * multiple)
        return bool(clear[max(at - 1, 0) : at + 2].any())

    def lines(m: int) -> int:
        return sum(shows(k / m) for k in range(1, 2 * m) if np.gcd(k, m) == 1)

    return (1, *(m for m in range(2, 9) if lines(m) >= m / 2))


def _medians_along(values: Array, reach: int) -> Array:
    """Running medians along the last axis. scipy is far quicker at one long line than at many."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(reach, reach)], "symmetric")
    medians = median_filter(padded.ravel(), 2 * reach + 1).reshape(padded.shape)
    return medians[..., reach : reach + values.shape[-1]]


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


def sharpen(pattern: Pattern, strip: Strip, inside: Mask) -> Pattern:
    """Refits the ruler to how early or late the pattern comes in each set ``inside``.

    The scatter is infinite if no harmonic keeps its phase.
    """
    slope = np.gradient(strip.profile, axis=-1)[:, None]
    slope -= smoothed(slope, 0.5 / pattern.ruler.frequency / strip.step)
    views = strip.uneven[..., inside], slope[..., inside]
    finest = max(pattern.tubes_per_set + 2, pattern.line)
    # Fine harmonics are added only once the coarser ones have brought them within reach.
    for highest in (None, pattern.line, min(2 * pattern.line, finest), finest):
        sets = pattern.ruler.cycles(strip.u[inside])
        count = round(sets[-1] - sets[0]) - 1 if len(sets) else 0
        if count < 4:
            return replace(pattern, scatter=np.inf)
        centres = np.linspace(sets[0] + 1, sets[-1] - 1, count)
        harmonics = pattern.harmonics(highest) if highest else np.array([pattern.line])
        channels = list(_channels(views, sets, centres, harmonics))
        if highest:
            late, weight, coherent = _lateness(channels)
        else:
            late, weight, coherent = _slip(channels), np.ones(count), True
        ruler, scatter = _refitted(pattern.ruler, centres, late, weight)
        if abs(ruler.keystone) * np.ptp(strip.u[inside]) / 2 > 1.5 * MAX_KEYSTONE:
            return replace(pattern, scatter=np.inf)
        scatter = max(scatter, pattern.least_scatter)
        pattern = replace(pattern, ruler=ruler, scatter=scatter if coherent else np.inf)
    return pattern


def _channels(
    views: tuple[Array, ...], sets: Array, centres: Array, harmonics: Indices
) -> Iterator[tuple[int, Phasors]]:
    """For each harmonic in each view, its squared amplitude in each set, cut to at most 1.

    A mark changes sign where the coil crosses room temperature, and squaring hides that.
    """
    # Triangles two sets wide let no other harmonic through.
    windows = np.maximum(1 - np.abs(sets[:, None] - centres), 0)
    for harmonic in harmonics.tolist():
        angles = 2 * np.pi * harmonic * sets[:, None]
        cosines, sines = windows * np.cos(angles), windows * np.sin(angles)
        for view in views:
            pieces = view @ cosines - 1j * (view @ sines)
            units = pieces / (np.linalg.norm(pieces, axis=(0, 1)) + 1e-12)
            rows = np.linalg.eigh(np.einsum("krs,kqs->rq", units, units.conj()))[1][:, -1]
            squared = np.square(rows.conj() @ pieces).sum(axis=0) + 1e-20
            yield harmonic, squared / np.maximum(np.abs(squared), np.quantile(np.abs(squared), 0.7))


def _slip(channels: list[tuple[int, Phasors]]) -> Array:
    """The smooth curve of lateness, in sets, that best lines up the phases of one harmonic.

    The search for lines takes a change of sign for half a cycle of perspective. This undoes that.
    """
    along = np.linspace(-1, 1, len(channels[0][1]))
    curves = (_SLIPS[:, None, None] * along + _SLIPS[:, None] * along**2).reshape(-1, len(along))
    turned = np.exp(-4j * np.pi * curves) @ np.array([phasors for _, phasors in channels]).T
    # Where a part of the coil shows no pattern, its noise must not be worth a slip.
    fit = (np.abs(turned) ** 4).sum(axis=1) * np.exp(-0.8 * np.ptp(curves, axis=1))
    return curves[fit.argmax()] / channels[0][0]


def _lateness(channels: list[tuple[int, Phasors]]) -> tuple[Array, Array, bool]:
    """How late each set is, in sets, its weight, and whether any harmonic keeps its phase."""
    count = len(channels[0][1])
    curve = np.vander(np.linspace(-1, 1, count), 3)
    late, weight, coherent = np.zeros(count), np.zeros(count), False
    for harmonic, phasors in channels:
        size = np.abs(phasors) + 1e-6
        phases = np.angle(phasors * phasors.sum().conj()) / (4 * np.pi)
        miss = phases - curve @ np.linalg.solve(curve.T * size @ curve, curve.T * size @ phases)
        # Three fitted terms flatter a short coil.
        miss *= (count / (count - 3)) ** 0.5
        steady = np.average(np.cos(4 * np.pi * miss), weights=size**0.5) > _COHERENT
        trust = size * harmonic**2 / (np.average(miss**2, weights=size) + 0.003**2)
        trust *= 1 if steady else 1e-3
        late, weight = late + trust * phases / harmonic, weight + trust
        coherent |= bool(steady)
    return late / weight, weight, coherent


def _refitted(ruler: Ruler, sets: Array, late: Array, weight: Array) -> tuple[Ruler, float]:
    away = ruler.u(sets) - ruler.middle
    # How the reading changes with the ruler's zero, its frequency and its keystone.
    slopes = np.column_stack([np.ones_like(sets), sets, -sets * away])
    trust = size = np.sqrt(np.minimum(weight / np.quantile(weight, 0.7), 1)) + 1e-6
    for _ in range(4):
        change = np.linalg.lstsq(slopes * trust[:, None], late * trust)[0]
        miss = (late - slopes @ change) * size
        trust = size / np.sqrt(1 + (miss / (3 * np.median(np.abs(miss)) + 1e-4)) ** 2)
    spread = np.sqrt(np.sum((miss * trust / size) ** 2) / (len(miss) - 3))
    leverage = np.linalg.norm(slopes[[0, -1]] @ np.linalg.pinv(slopes * trust[:, None]), axis=1)
    stretch = 1 + np.clip(change[1], -0.1, 0.1)
    fitted = Ruler(ruler.middle, ruler.frequency * stretch, ruler.keystone + change[2])
    # Neighbouring windows overlap, and err alike where the pattern beats with the pixels.
    return fitted, float(2.5 * spread * leverage.max())
