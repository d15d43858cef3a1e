"""How fast a draw's heat rate rises to its steady value, and what that costs a short draw.

Times are seconds since the draw began, and rise. ``fraction`` is the heat rate over its steady
value, so heat of either sign is treated alike. Callers leave out rows with a NaN.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from irpipe._common.arrays import Array
from irpipe._common.signals import row_noise, running_median, spikes
from irpipe.thermal.regression import (
    best_time_constant,
    lagged_products,
    serial_correlation,
    student_95,
)
from irpipe.thermal.response.draws import Readings
from irpipe.thermal.response.steady import SteadyDraw

# 1 - exp(-1) and 1 - exp(-2), rounded as in Dhillon (2019).
LEVELS = {"t63": 0.632, "t86": 0.865}
T99_PER_TAU = float(np.log(100))
# Laguerre functions. This many follow a delay, an S-shape or an early hump.
_SHAPE_TERMS = 5
# They follow slow noise too, but then leave more of the residuals' variance than this.
_LEFT_BY_MISFIT = 0.4
# A rise that begins above this share of its steady value does not begin from rest.
_WARM = 0.1
_BEGUN = 0.05
# A heat rate that passes its steady value by this share is no first-order rise.
_OVERSHOOT = 0.25


@dataclass(frozen=True)
class Crossing:
    """When a level was reached, and the times of the rows on either side."""

    time_s: float = np.nan
    before_s: float = np.nan
    after_s: float = np.nan
    # Of the fraction there, in 1/s.
    slope: float = np.nan
    # A 95 % limit, from the noise and from what the rows leave open between them.
    uncertainty_s: float = np.nan


def first_crossing(time_s: Array, fraction: Array, level: float, hold: int = 1) -> Crossing:
    """The first rise to ``level`` that lasts ``hold`` rows, interpolated linearly.

    NaN if there is none, or if the first row is already there, which hides when it happened.

    >>> first_crossing(np.array([1.0, 2.0, 4.0]), np.array([0.0, 0.5, 1.0]), 0.75).time_s
    3.0
    """
    above = np.concatenate([fraction >= level, np.ones(hold - 1, dtype=bool)])
    held = np.all([above[k : k + fraction.size] for k in range(hold)], axis=0)
    if not held.any() or held[0]:
        return Crossing()
    return _interpolated(time_s, fraction, level, int(held.argmax()))


def crossing(
    time_s: Array, fraction: Array, level: float, scatter: float, independent: float
) -> Crossing:
    """The first rise to ``level`` of a fraction with this ``scatter``, a standard deviation.

    Noise reaches a level early, so where it is large beside the rise from row to row, the time
    is that of a parabola through the rows around. ``independent`` is the share of rows that are.
    """
    # A later dip does not undo a rise that has clearly passed the level.
    beyond = np.flatnonzero(fraction >= level + 4 * scatter)
    end = beyond[0] + 1 if beyond.size else fraction.size
    row = _split(fraction[:end], level)
    if not 0 < row < fraction.size:
        return Crossing()
    found = _interpolated(time_s, fraction, level, row)
    lower = _split(fraction[:end], level - min(12 * scatter, 1 - level))
    since_s = time_s - found.time_s
    reach_s = -since_s[min(lower, row)]
    near = np.abs(since_s) <= reach_s
    if near.sum() < 5:
        noise_s = 2 * scatter / found.slope
        return replace(found, uncertainty_s=float(np.hypot(found.uncertainty_s, noise_s)))

    _, slope, value = np.polyfit(since_s[near], fraction[near], 2)
    # An exponential's slope, where the rows are too noisy to give their own.
    slope = max(slope, min(12 * scatter, 1 - level) / reach_s / 2)
    # The middle of a parabola through n rows is known to 1.5 / sqrt(n) of their scatter.
    noise = 2 * scatter * min(1.5 / np.sqrt(near.sum() * independent), 1)
    at_s = found.time_s + np.clip((level - value) / slope, -reach_s, reach_s)
    return Crossing(float(at_s), found.before_s, found.after_s, float(slope), float(noise / slope))


def _split(fraction: Array, level: float) -> int:
    """The row at which the best rising curve through these passes the level."""
    return int(np.argmax(np.append(0, np.cumsum(level - fraction))))


def _interpolated(time_s: Array, fraction: Array, level: float, row: int) -> Crossing:
    times, fractions = time_s[row - 1 : row + 1], fraction[row - 1 : row + 1]
    at_s = float(np.interp(level, fractions, times))
    # A first-order rise would cross earlier than the chord does, by this much.
    decay = -np.log(np.maximum(1 - np.append(fractions, level), abs(1 - level) / 20))
    curved_s = at_s - float(np.interp(decay[2], decay[:2], times))
    slope = float(np.ptp(fractions) / np.ptp(times))
    return Crossing(at_s, float(times[0]), float(times[1]), slope, 1.5 * abs(curved_s))


def _early_flow_error(flow: Array, fraction: Array) -> float:
    """By what share the flow during a rise differs from that at its end, beyond the meter's noise.

    ``fraction`` is the heat rate over its steady value.
    """
    risen = int(np.argmax(fraction >= LEVELS["t86"])) + 1
    early, late = flow[risen // 3 : risen], flow[flow.size * 3 // 4 :]
    noise = 2.5 * np.nan_to_num(row_noise(flow)) * np.sqrt(1 / early.size + 1 / late.size)
    apart = abs(np.median(early) - np.median(late))
    return float(apart / np.median(late)) if apart > noise else 0.0


@dataclass(frozen=True)
class FirstOrder:
    tau_s: float = np.nan
    # Half the width of the 95 % interval.
    tau_uncertainty_s: float = np.nan
    r2: float = np.nan


def rise(time_s: Array, tau_s: float) -> Array:
    """1 - exp(-t / tau)."""
    return -np.expm1(-time_s / tau_s)


def fit_first_order(time_s: Array, fraction: Array, steady_rows: int = 1) -> FirstOrder:
    """The tau that best fits ``fraction``, the heat rate over the mean of its last ``steady_rows``.

    Times are seconds since the draw began, and no value is NaN. The result is NaN for under
    three rows, and where the rise is too fast or too slow for the rows to show it. With no
    ``steady_rows``, the interval takes the steady value as exact.

    >>> time_s = np.arange(1.0, 300.0)
    >>> round(fit_first_order(time_s, rise(time_s, 12.5)).tau_s, 4)
    12.5
    """
    if np.count_nonzero(time_s > 0) < 3 or np.ptp(fraction) == 0:
        return FirstOrder()

    def unexplained(tau_s: float) -> float:
        return float(np.sum((fraction - rise(time_s, tau_s)) ** 2))

    low, high = time_s[time_s > 0][0] / 3, 10 * time_s[-1]
    tau_s = best_time_constant(unexplained, low, high)
    if not 1.01 * low < tau_s < high / 1.01:
        return FirstOrder()
    residual = fraction - rise(time_s, tau_s)
    r2 = 1 - float(residual @ residual / np.sum((fraction - fraction.mean()) ** 2))
    return FirstOrder(tau_s, _tau_uncertainty(time_s, residual, tau_s, steady_rows), r2)


def _tau_uncertainty(time_s: Array, residual: Array, tau_s: float, steady_rows: int) -> float:
    """The textbook interval, or that of noise which lasts from row to row if it is wider.

    An exchanger is not quite first order, but its shape is the same in every run and does not
    scatter tau. So the noise is what remains once a smooth misfit of the rise is taken out.
    """
    rows, scaled = residual.size, time_s / tau_s
    slope = -scaled / tau_s * np.exp(-scaled)
    textbook = student_95(rows - 1) * np.sqrt(residual @ residual / (rows - 1) / (slope @ slope))

    terms = min(_SHAPE_TERMS, rows // 2)
    shapes = np.polynomial.laguerre.lagvander(2 * scaled, terms - 1) * np.exp(-scaled)[:, None]
    noise = residual - shapes @ np.linalg.lstsq(shapes, residual)[0]
    if noise @ noise > _LEFT_BY_MISFIT * (residual @ residual):
        noise, terms = residual, 1
    # How tau moves with each row: directly, and through the steady value that scales them all.
    influence = slope / (slope @ slope)
    if steady_rows:
        influence[-steady_rows:] -= influence @ rise(time_s, tau_s) / steady_rows
    # The noise is taken as a first-order autoregression.
    rho, overlap = serial_correlation(noise), lagged_products(influence)
    gain = 2 * overlap @ rho ** np.arange(overlap.size) - overlap[0]
    independent = (rows - terms) * (1 - rho) / (1 + rho)
    # Each term took one of the independent readings with it.
    variance = np.mean(noise**2) * (1 + terms / independent) * gain
    return float(max(textbook, student_95(max(independent, 2)) * np.sqrt(variance)))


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

    def recovered_share(self, duration_s: float) -> float:
        """The heat that a draw of this duration recovers, over what steady state would give.

        By trapezoids from no heat at time 0. Past the last row the heat rate is taken as steady.

        >>> Rise(np.array([10.0, 20.0]), np.array([1.0, 1.0])).recovered_share(100)
        0.95
        """
        time_s, fraction = self.elapsed_s, self.fraction
        if time_s[0] > 0:
            time_s, fraction = np.append(0.0, time_s), np.append(0.0, fraction)
        end_s = min(duration_s, float(time_s[-1]))
        times = np.append(time_s[time_s < end_s], end_s)
        shortfall_s = np.trapezoid(1 - np.interp(times, time_s, fraction), times)
        return float(1 - shortfall_s / duration_s)


def measure_rise(one: SteadyDraw, log: Readings, offset_kW: float) -> Rise:
    """The response times of a draw. Their limits count the noise, the rows' spacing and:

    - the uncertainty of the steady value, and of the start;
    - ``offset_kW``, the 95 % limit of the heat rate's zero. An error in its scale, as of a flow
      meter, moves no time.
    """
    steady, start_uncertainty_s = one.heat, one.draw.start_uncertainty_s
    elapsed_s, fraction = one.elapsed_s, log.total_kW[one.rows] / steady.value
    scatter, top, zero = np.r_[steady.scatter, steady.uncertainty, offset_kW] / abs(steady.value)
    # A change of flow that is too small to begin a draw still moves the level being risen to.
    top += _early_flow_error(log.flow_lpm[one.rows], fraction)
    if scatter > 0:
        kept = ~spikes(fraction, 0.25)
        elapsed_s, fraction = elapsed_s[kept], fraction[kept]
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
    if (overshoot := running_median(fraction, 3).max() - 1) > _OVERSHOOT + 3 * scatter:
        return Rise(elapsed_s, fraction, crossings, overshoot=float(overshoot))
    fit = fit_first_order(elapsed_s, fraction, 0)
    # By the normal equation, tau moves with the start and the zero one for one, and with the
    # steady value three for one.
    effects = [fit.tau_uncertainty_s, start_uncertainty_s, fit.tau_s * zero, 3 * fit.tau_s * top]
    fit = replace(fit, tau_uncertainty_s=float(np.linalg.norm(effects)))
    return Rise(elapsed_s, fraction, crossings, fit)
