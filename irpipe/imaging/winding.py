"""What repeats along a coil: the ripple of its tubes, its marks, and steps between its sets.

Nothing is assumed of the pattern's shape, slant or phase. Each row of the strip is transformed
by itself and the powers are added, so any pattern with a steady period shows as a line.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from irpipe.arrays import Array, Mask
from irpipe.imaging.steadying import middle_of
from irpipe.imaging.strip import Strip, sampled, smoothed

# A line's power over that of its neighbourhood. Noise alone reaches about 8.
_CLEAR_LINE = 14.0
_FAINT_LINE = 6.0
_FEWEST_CYCLES = 4.5
# The nearer end may look up to a quarter thicker than the farther.
_MOST_LEAN = 0.12


@dataclass(frozen=True)
class Ruler:
    """Even divisions of a straight line in perspective: u = middle at 0 cycles.

    ``frequency`` is in cycles a pixel at the middle. ``lean``, a pixel's worth of the change in
    scale, is positive where divisions grow with u.
    """

    middle: float
    frequency: float
    lean: float

    def cycles(self, u: Array | float) -> Array:
        away = np.asarray(u) - self.middle
        return self.frequency * away / np.maximum(1 + self.lean * away, 0.3)

    def u(self, cycles: Array | float) -> Array:
        away = np.asarray(cycles) / self.frequency
        return self.middle + away / np.maximum(1 - self.lean * away, 0.3)


@dataclass(frozen=True)
class Texture:
    """The strip's fine detail, (kind, row, u), summed over time in two ways.

    The first kind suits a pattern that scales with the coil's contrast, and the second one that
    does not. ``scale`` (kind, u) is how strong such a pattern should be at each place.
    """

    u: Array
    detail: Array
    scale: Array


@dataclass(frozen=True)
class Winding:
    """The strongest line. The pattern repeats in full after one of ``repeats`` cycles of it.

    ``scatter`` is the standard error, in cycles, of the ruler's reading at the ends.
    """

    ruler: Ruler
    repeats: tuple[int, ...]
    scatter: float = 0.0


def texture_of(strip: Strip, width: float) -> Texture:
    """``width`` is the band's, in pixels, and bounds the length of a set."""
    sigma = 0.2 * width / strip.step
    local = smoothed(middle_of(strip.contrast, axis=1), sigma)
    detail = strip.contrast - smoothed(strip.contrast, sigma)
    scale = np.sqrt(np.square(local).sum(axis=0)) + 1e-6
    scaled = np.einsum("tu,tru->ru", local / scale, detail)
    fixed = detail.sum(axis=0) / len(detail) ** 0.5
    return Texture(strip.u, np.stack([scaled, fixed]), np.stack([scale, np.ones_like(scale)]))


def find_winding(
    texture: Texture, span: tuple[float, float], width: float, finest: float
) -> Winding | None:
    """The clearest period within ``span``, of at least ``finest`` pixels. None if none is clear."""
    step, half = texture.u[1] - texture.u[0], (span[1] - span[0]) / 2
    rows = _evened(texture.detail, width / step)
    count = int(2 * half / step)
    size = 1 << int(np.ceil(np.log2(1.7 * count)))
    frequencies = np.fft.rfftfreq(size, step)
    allowed = (frequencies * 2 * half > _FEWEST_CYCLES) & (frequencies < 1 / finest)
    allowed &= frequencies > 0.6 / width
    if not allowed.any():
        return None
    window = np.minimum(1, 8 * (1 - np.abs(np.linspace(-1, 1, count)))).astype(np.float32)
    # A few combinations of the rows hold nearly all of any pattern, and far less of the noise.
    inner = rows[..., (texture.u > span[0]) & (texture.u < span[1])]
    mixes = np.linalg.eigh(inner @ inner.transpose(0, 2, 1))[1][..., -6:]
    rows = (mixes.transpose(0, 2, 1) @ rows).astype(np.float32)

    def power(lean: float) -> Array:
        ruler = Ruler(span[0] + half, 1.0, lean)
        u = ruler.u((np.arange(count) - count / 2) * step)
        spectrum = np.fft.rfft(sampled(rows, (u - texture.u[0]) / step) * window, size)
        return np.square(spectrum.real) + np.square(spectrum.imag)

    leans = np.linspace(-_MOST_LEAN, _MOST_LEAN, 31) / half
    powers = np.stack([power(lean) for lean in leans])
    # Steps between sets fill the low frequencies of one combination only, so each has its floor.
    floor = median_filter(powers[15], (1, 1, 16 * size // count | 1), mode="reflect")
    floor = np.maximum(floor, np.median(powers[15][..., allowed], axis=-1, keepdims=True))
    # The slant of a ripple shares it between two combinations.
    standing = np.sort(powers / (floor + 1e-12), axis=2)[:, :, -2:].mean(axis=2).max(axis=1)
    clear = (standing > _CLEAR_LINE) & allowed
    if not clear.any():
        return None
    # Of the clear lines the strongest is surest not to be an alias of some harmonic.
    strength = powers.sum(axis=2).max(axis=1) * frequencies * clear
    lean, line = np.unravel_index(strength.argmax(), strength.shape)
    ruler = Ruler(span[0] + half, float(frequencies[line]), float(leans[lean]))
    return Winding(ruler, _repeats(standing[lean], int(line)))


def sharpen(winding: Winding, texture: Texture, span: tuple[float, float], repeat: int) -> Winding:
    """Refits the ruler to the line's phase in pieces of ``span``, each some ``repeat`` cycles."""
    ruler, scatter = winding.ruler, 0.1
    inside = (texture.u > span[0]) & (texture.u < span[1])
    u, detail = texture.u[inside], texture.detail[..., inside]
    for _ in range(3):
        cycles = ruler.cycles(u)
        total = cycles[-1] - cycles[0] if len(u) else 0
        # Overlapping triangles of whole repeats let no other harmonic through.
        reach = repeat * max(int(total / repeat / 10), 1)
        if total < 4 * reach:
            break
        centres = np.linspace(cycles[0] + reach, cycles[-1] - reach, int(total / reach))
        windows = np.maximum(1 - np.abs(cycles[:, None] - centres) / reach, 0)
        pieces = detail @ (windows * np.exp(-2j * np.pi * cycles)[:, None])
        units = pieces / (np.linalg.norm(pieces, axis=1, keepdims=True) + 1e-12)
        kind = np.argmax([np.linalg.norm(each, 2) for each in units])
        shape = np.linalg.svd(units[kind], full_matrices=False)[0][:, 0]
        along = shape.conj() @ pieces[kind]
        # A pattern may change sign along the coil, so phases count only to half a cycle.
        doubled = np.square(along / (np.abs(along) + 1e-12))
        late = np.angle(doubled * doubled.sum().conj()) / (4 * np.pi)
        size = np.minimum(np.abs(along) / (np.median(np.abs(along)) + 1e-12), 1) + 1e-6
        ruler, scatter = _refitted(ruler, centres, late, size)
    return replace(winding, ruler=ruler, scatter=scatter)


def presence(texture: Texture, ruler: Ruler, repeat: int, cell: float, core: Mask) -> Array:
    """Votes along u for the pattern being there (+1 a cell) or not (-1). 0 where it cannot tell.

    The pattern, ``repeat`` cycles long, is learnt from the ``core``. ``cell`` is in cycles.
    """
    cycles = ruler.cycles(texture.u)
    samples = cell / ruler.frequency / (texture.u[1] - texture.u[0])
    angles = 2 * np.pi * np.outer(cycles / repeat, np.arange(1, 1.5 * repeat / cell + 0.5))
    waves = np.hstack([np.cos(angles), np.sin(angles)])

    def in_cell(values: Array) -> Array:
        return uniform_filter1d(values.sum(axis=0), max(round(samples), 1))

    ballots = []
    for detail, scale in zip(texture.detail, texture.scale, strict=True):
        basis = waves * scale[:, None]
        gram = basis[core].T @ basis[core]
        gram += 1e-3 * np.trace(gram) / len(gram) * np.eye(len(gram))
        model = (basis @ np.linalg.solve(gram, basis[core].T @ detail[:, core].T)).T
        # An end of the coil is a step in every row, and swamps whatever the rows have in common.
        for seen, expected in (
            (detail, model),
            (detail - detail.mean(axis=0), model - model.mean(axis=0)),
        ):
            match, full, energy = in_cell(seen * expected), in_cell(expected**2), in_cell(seen**2)
            unexplained = np.maximum(energy - match**2 / (full + 1e-12), 1e-12)
            votes = np.clip(3 * (match - 0.4 * full) / unexplained, -1, 1)
            ballots.append(votes * np.minimum(5 * full / (energy + 1e-12), 1))
    # Each way of looking counts for as much as it can be relied on where the answer is known.
    trust = np.array(
        [max(v[core].mean(), 0) ** 2 / (np.mean(v[core] ** 2) + 1e-9) for v in ballots]
    )
    return np.asarray(trust**3 @ np.array(ballots) / (np.sum(trust**3) + 1e-9) / samples)


def _evened(detail: Array, width: float) -> Array:
    """Gives every stretch about the same say, so that no edge or end drowns the rest."""
    level = np.sqrt(smoothed(np.square(detail).mean(axis=1, keepdims=True), 0.3 * width))
    return detail / np.maximum(level, np.median(level, axis=-1, keepdims=True) + 1e-9)


def _repeats(standing: Array, line: int) -> tuple[int, ...]:
    """The m for which there are further lines at multiples of 1/m of this line's frequency."""

    def shows(multiple: float) -> bool:
        at = round(line * multiple)
        return bool(standing[max(at - 1, 0) : at + 2].max(initial=0) > _FAINT_LINE)

    def lines(m: int) -> int:
        return sum(shows(k / m) for k in range(1, 2 * m) if np.gcd(k, m) == 1)

    return (1, *(m for m in range(2, 9) if lines(m) >= (1 if m <= 4 else 3)))


def _refitted(ruler: Ruler, cycles: Array, late: Array, weight: Array) -> tuple[Ruler, float]:
    away = ruler.u(cycles) - ruler.middle
    # How the reading changes with the ruler's zero, its frequency and its lean.
    slopes = np.column_stack([np.ones_like(cycles), cycles, -cycles * away])
    trust = weight
    for _ in range(4):
        change = np.linalg.lstsq(slopes * trust[:, None], late * trust)[0]
        miss = (late - slopes @ change) * weight
        trust = weight / np.sqrt(1 + (miss / (3 * np.median(np.abs(miss)) + 1e-4)) ** 2)
    spread = np.sqrt(np.sum((miss * trust / weight) ** 2) / max(len(miss) - 3, 1))
    leverage = np.linalg.norm(slopes[[0, -1]] @ np.linalg.pinv(slopes * trust[:, None]), axis=1)
    fitted = Ruler(ruler.middle, ruler.frequency * (1 + change[1]), ruler.lean + change[2])
    return fitted, float(1.5 * spread * leverage.max())
