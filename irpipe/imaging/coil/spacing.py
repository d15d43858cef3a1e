"""Measures how a coil's sets are spaced, from the phase of its pattern in each of them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Array, Indices, Mask
from irpipe.imaging.coil.pattern import Pattern
from irpipe.imaging.coil.strip import Strip, smoothed
from irpipe.imaging.coil.winding import MAX_KEYSTONE, Ruler

Phasors = NDArray[np.complex128]

# 1 where a harmonic keeps its phase from set to set. Noise gives about 0.3.
_COHERENT = 0.65
# How far out the first estimate may be at the ends, in cycles of its line.
_SLIPS = np.linspace(-0.9, 0.9, 37)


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
