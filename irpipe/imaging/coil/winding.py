"""What repeats along a coil: the ripple of its tubes, its marks, and steps between its sets.

Nothing is assumed of the pattern's shape, slant or phase. Each row of the strip is transformed
by itself and the powers are added, so any pattern with a steady period shows as a line.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from irpipe._common.arrays import Array, Mask
from irpipe.imaging.coil.strip import Strip, sampled, smoothed

# A line's power over that of its neighbourhood. Noise alone reaches about 8.
_CLEAR_SNR = 14.0
_FAINT_SNR = 8.0
# A line must repeat this often along the coil. A period under 2 px is an alias, but still a cue.
_MIN_CYCLES, _MIN_PERIOD_PX = 4.5, 1.85
_MAX_LINES = 3
# The nearer end may look up to a quarter thicker than the farther.
MAX_KEYSTONE = 0.12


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
