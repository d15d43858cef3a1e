"""Where a coil meets its insulation, to a fraction of a pixel.

The temperature may step there, or fade into the insulation, or both. A fade is steepest some way
past the junction, so the steepest place is not enough.
"""

import numpy as np
from scipy.special import erfc, ndtr

from irpipe._common.arrays import Array

# The lens's blurs, and the fade's lengths, that are tried.
_BLURS_PX = np.array([0.6, 0.8, 1.05, 1.35, 1.7, 2.2, 2.9, 3.8, 5.0])
_FADES_TUBES = np.array([0.8, 1.6, 3.2])
# A fade must explain this many times more than a plain step does, to be believed.
_BETTER = 3.0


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
