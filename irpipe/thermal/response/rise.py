"""How a draw's heat rate rises to its steady value, as far as its rows can tell."""

from dataclasses import dataclass, field, replace

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal.response.filters import running_median, spikes
from irpipe.thermal.response.fit import FirstOrder, fit_first_order, rise
from irpipe.thermal.response.steady import Steady
from irpipe.thermal.response.times import LEVELS, Crossing, crossing, first_crossing

# A rise that begins above this share of its steady value does not begin from rest.
_WARM = 0.1
_BEGUN = 0.05
# A heat rate that passes its steady value by this share is no first-order rise.
_OVERSHOOT = 0.25


@dataclass(frozen=True)
class Rise:
    # The rows that were used: seconds into the draw, and the heat rate over its steady value.
    elapsed_s: Array
    fraction: Array
    crossings: dict[str, Crossing] = field(
        default_factory=lambda: dict.fromkeys(LEVELS, Crossing())
    )
    fit: FirstOrder = field(default_factory=FirstOrder)
    # The fraction at which it began, if that was not from rest. There is then no fit.
    warm_start: float = 0.0
    # The share by which it passes its steady value, if that is by much. There is then no fit.
    overshoot: float = 0.0

    @property
    def delay_s(self) -> float:
        """How long it is before the heat rate begins to rise."""
        return float(np.nan_to_num(first_crossing(self.elapsed_s, self.fraction, _BEGUN, 3).time_s))


def published_rise(elapsed_s: Array, fraction: Array, steady_rows: int) -> Rise:
    """As in Dhillon (2019): the first crossings, and the steady value taken as exact."""
    crossings = {name: first_crossing(elapsed_s, fraction, at) for name, at in LEVELS.items()}
    if np.isnan(crossings["t63"].time_s):
        return Rise(elapsed_s, fraction, crossings)
    return Rise(elapsed_s, fraction, crossings, fit_first_order(elapsed_s, fraction, steady_rows))


def measure_rise(
    elapsed_s: Array, heat: Array, steady: Steady, start_uncertainty_s: float, offset: float
) -> Rise:
    """The response times of a draw. Their limits count the noise, the rows' spacing and:

    - the uncertainty of the steady value, and of the start;
    - ``offset``, the 95 % limit of the heat rate's zero, in its own unit. An error in its scale,
      as of a flow meter, moves no time.

    >>> time_s = np.arange(1.0, 300.0)
    >>> found = measure_rise(time_s, 8 * rise(time_s, 15), Steady(8.0), 0.0, 0.0)
    >>> round(found.crossings["t86"].time_s, 1), round(found.fit.tau_s, 1)
    (30.0, 15.0)
    """
    fraction = heat / steady.value
    if steady.scatter > 0:
        kept = ~spikes(fraction, 0.25)
        elapsed_s, fraction = elapsed_s[kept], fraction[kept]
    scatter, top, zero = np.abs(
        np.array([steady.scatter, steady.uncertainty, offset]) / steady.value
    )
    if fraction[0] >= max(LEVELS["t86"] - 3 * scatter, 0.5):
        return Rise(elapsed_s, fraction)

    crossings = {}
    for name, level in LEVELS.items():
        at = crossing(elapsed_s, fraction, level, scatter, steady.independent)
        height = np.hypot(level * top, (1 - level) * zero)
        spread_s = np.linalg.norm([at.uncertainty_s, height / at.slope, start_uncertainty_s])
        crossings[name] = replace(at, uncertainty_s=float(spread_s))
    if np.isnan(crossings["t63"].time_s):
        return Rise(elapsed_s, fraction, crossings)

    # The first row may have been drawn for as long as the start is uncertain.
    reached = rise(elapsed_s[0] + start_uncertainty_s, max(crossings["t63"].time_s, 1e-9))
    if fraction[0] - reached > _WARM + 3 * scatter + zero:
        return Rise(elapsed_s, fraction, crossings, warm_start=float(fraction[0]))
    if (overshoot := running_median(fraction).max() - 1) > _OVERSHOOT + 3 * scatter:
        return Rise(elapsed_s, fraction, crossings, overshoot=float(overshoot))
    fit = fit_first_order(elapsed_s, fraction, 0)
    # By the normal equation, tau moves with the start and the zero one for one, and with the
    # steady value three for one.
    effects = [fit.tau_uncertainty_s, start_uncertainty_s, fit.tau_s * zero, 3 * fit.tau_s * top]
    fit = replace(fit, tau_uncertainty_s=float(np.linalg.norm(effects)))
    return Rise(elapsed_s, fraction, crossings, fit)
