"""The offset between two clocks, from a temperature front that both of them timed.

The camera and a sensor never read alike, so each pair of histories is compared after a gain and
a bias of its own. The offset is the log's time at the camera's time 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe._common.signals import running_median
from irpipe.thermal.series import first_order_lag

LEAST_FRONT_K = 1.0

_BIN_S = 0.5
_BEYOND_S = 2.0
_MOST_POINTS = 120
_LEAST_POINTS = 4
# No two instruments agree better than this, so a closer fit is no better evidence.
_NOISE_K = 0.02
# Misfits run in waves, so a front gives about this many independent readings however dense.
_INDEPENDENT = 8
# At the resting temperature a camera is about this near a sensor, whatever the emissivity. That
# still places a recording that missed the start of the front.
_BIAS_SPREAD_K = 0.7
# Offsets are searched in steps of this share of the front's rise, or of a second if that is more,
# and then finely over a dozen steps to either side of the best.
_STEP_OF_RISE = 1 / 30
_FINE = np.linspace(-12, 12, 121)
# A rise of this much in the negative log-likelihood bounds a 95 % interval.
_WITHIN_95 = 1.92


@dataclass(frozen=True)
class History:
    """Temperatures at rising times, with no NaN."""

    time_s: Array
    value_C: Array

    @cached_property
    def steps_K(self) -> Array:
        """The change from each row to the next, less what noise accounts for."""
        steps = np.abs(np.diff(self.value_C))
        return np.maximum(steps - min(4 * np.median(steps), steps.max() / 4), 0)

    @cached_property
    def swing_K(self) -> float:
        """The range of the temperatures, to which a single stray row adds nothing."""
        if self.value_C.size < _LEAST_POINTS:
            return 0.0
        return float(np.ptp(running_median(self.value_C, 3)))

    @cached_property
    def spacing_s(self) -> float:
        """The time between rows where the temperature changes."""
        return float(np.average(np.diff(self.time_s), weights=np.abs(np.diff(self.value_C))))

    def rise_s(self) -> float:
        """How long the front takes to go from 10 to 63 % of its swing."""
        smooth = running_median(self.value_C, 3)
        gone = np.maximum.accumulate(np.abs(smooth - smooth[0]))
        return float(np.ptp(np.interp(np.array([0.1, 0.63]) * gone[-1], gone, self.time_s)))

    def continued(self) -> "History":
        """Carried on a little at each end along its slope there.

        A history that starts in mid-front would otherwise have a corner, and a fit would shy away
        from the offsets that reach it.
        """
        ends_s = self.time_s[[0, -1]]
        inner_C = np.interp(ends_s + _BEYOND_S * np.array([1, -1]), self.time_s, self.value_C)
        before_C, after_C = 2 * self.value_C[[0, -1]] - inner_C
        return History(
            np.r_[ends_s[0] - _BEYOND_S, self.time_s, ends_s[1] + _BEYOND_S],
            np.r_[before_C, self.value_C, after_C],
        )

    def thinned(self) -> "History":
        """A bounded number of rows, half of them spread over time and half over the change."""
        if self.time_s.size <= _MOST_POINTS:
            return self
        change = np.append(0, np.cumsum(self.steps_K))
        progress = change / change[-1] + (self.time_s - self.time_s[0]) / np.ptp(self.time_s)
        rows = np.unique(np.searchsorted(progress[:-1], np.linspace(0, 2, _MOST_POINTS)))
        return History(self.time_s[rows], self.value_C[rows])


def history(time_s: Array, value_C: Array) -> History:
    """Leaves out NaN and spikes, and averages rows that come faster than two a second."""
    known = np.isfinite(value_C)
    time_s, value_C = time_s[known], value_C[known].astype(float)
    if time_s.size < _LEAST_POINTS:
        return History(time_s, value_C)
    smooth = running_median(value_C, 3)
    kept = np.abs(value_C - smooth) <= max(np.ptp(smooth) / 10, LEAST_FRONT_K / 2)
    time_s, value_C = time_s[kept], value_C[kept]
    _, bins, counts = np.unique(time_s // _BIN_S, return_inverse=True, return_counts=True)
    return History(np.bincount(bins, time_s) / counts, np.bincount(bins, value_C) / counts)


def lagged(seen: History, lag_s: float) -> History:
    """The history as it shows through a first-order lag."""
    if lag_s <= 0:
        return seen
    return History(seen.time_s, first_order_lag(seen.time_s, seen.value_C, lag_s, seen.value_C[0]))


@dataclass(frozen=True)
class Pair:
    """One place on the tube, as the camera saw it and as the log has it."""

    camera: History
    log: History
    # The log's swing over the camera's, as far as it is known beforehand, and the standard
    # deviation of its logarithm. Without that, an exponential's tail would match at any offset.
    usual_gain: float = 1.0
    gain_spread: float = 0.15

    def gain_cost(self, gain: Array) -> Array:
        return (np.log(gain) / self.gain_spread) ** 2 / 2

    @cached_property
    def _points(self) -> History:
        return (self.log if self._camera_is_denser else self.camera).thinned()

    @property
    def _camera_is_denser(self) -> bool:
        return self.camera.spacing_s <= self.log.spacing_s

    def at(self, offsets_s: Array) -> tuple[Array, Array, Mask]:
        """Camera, log and where both were recording, each (offset, point).

        The denser history is the one that is interpolated, so that a log of a dozen rows costs
        no accuracy.
        """
        curve, sign = (self.camera, -1) if self._camera_is_denser else (self.log, 1)
        times = self._points.time_s + sign * offsets_s[:, None]
        longer = curve.continued()
        read = np.interp(times, longer.time_s, longer.value_C)
        fixed = np.broadcast_to(self._points.value_C, read.shape)
        inside = (times >= curve.time_s[0] - _BIN_S) & (times <= curve.time_s[-1] + _BIN_S)
        camera, log = (read, fixed) if self._camera_is_denser else (fixed, read)
        return self.usual_gain * camera, log, inside


@dataclass(frozen=True)
class Match:
    offset_s: float
    # How far the offset can move before the fit is clearly worse. A sensor's lag is not in it.
    spread_s: float
    # The share of the log's variance that the camera explains.
    r2: float
    # The share of the log's front that happened while the camera was recording.
    seen: float
    # A distant offset that fits about as well, or NaN.
    rival_s: float
    # The negative log-likelihood, which compares matches of the same histories.
    cost: float


def match_fronts(pairs: Sequence[Pair]) -> Match | None:
    """The offset at which the pairs agree best, or None if they agree at none.

    Every history swings by ``LEAST_FRONT_K`` or more. Any offset that overlaps them is tried.
    """
    first = pairs[0]
    earliest = first.log.time_s[0] - first.camera.time_s[-1]
    latest = first.log.time_s[-1] - first.camera.time_s[0]
    step_s = max(_STEP_OF_RISE * first.log.rise_s(), 1)
    offsets = np.linspace(earliest, latest, int(np.clip((latest - earliest) / step_s, 50, 100_000)))
    parts = np.array_split(offsets, offsets.size // 2000 + 1)
    evidence = np.concatenate([sum(_evidence(p, part) for p in pairs[:2]) for part in parts])
    if evidence.max() <= 0:
        return None
    offset_s = float(offsets[evidence.argmax()])
    for _ in range(3):
        around_s = offset_s
        offset_s, spread_s, r2, cost = _refined(pairs, around_s + step_s * _FINE)
        if abs(offset_s - around_s) < step_s:
            break

    peak = (evidence >= np.roll(evidence, 1)) & (evidence >= np.roll(evidence, -1))
    rivals = np.where(peak & (np.abs(offsets - offset_s) > step_s * _FINE[-1]), evidence, 0)
    rival_s = offsets[rivals.argmax()] if rivals.max() > 0.8 * evidence.max() else np.nan
    during = np.interp(first.camera.time_s + offset_s, first.log.time_s, first.log.value_C)
    return Match(offset_s, spread_s, r2, np.ptp(during) / first.log.swing_K, float(rival_s), cost)


def match_through_lag(
    pair: Pair, lag_s: float, or_longer: bool
) -> tuple[Match, Pair, float] | None:
    """The match of a surface to the fluid behind it, the pair with its log lagged, and that lag.

    With ``or_longer``, as under a plate or insulation, the lag is fitted from the front's shape,
    and the spread takes in every lag that fits about as well.
    """
    tried: dict[float, tuple[Match, Pair]] = {}
    lags_s = np.linspace(lag_s, lag_s + 1.2 * pair.camera.rise_s(), 9 if or_longer else 1)
    for _ in range(3):
        for one_s in sorted(set(lags_s.tolist()) - set(tried)):
            through = replace(pair, log=lagged(pair.log, one_s))
            if match := match_fronts([through]):
                tried[one_s] = match, through
        if not tried:
            return None
        best_s = min(tried, key=lambda one_s: tried[one_s][0].cost)
        lags_s = np.maximum(
            best_s + np.ptp(lags_s) / (lags_s.size + 1) * np.linspace(-1, 1, 5), lag_s
        )
    best, through = tried[best_s]
    near = [match for match, _ in tried.values() if match.cost <= best.cost + _WITHIN_95]
    spread_s = max(abs(match.offset_s - best.offset_s) + match.spread_s for match in near)
    return replace(best, spread_s=spread_s), through, best_s


def _fit(camera: Array, log: Array, used: Mask) -> tuple[Array, Array, Array]:
    """For each offset: the log's variance, what a line in the camera leaves of it, and its gain."""
    weight = used / np.maximum(used.sum(axis=-1, keepdims=True), 1)
    x = camera - np.sum(weight * camera, axis=-1, keepdims=True)
    y = log - np.sum(weight * log, axis=-1, keepdims=True)
    xx, xy, yy = (np.sum(weight * product, axis=-1) for product in (x * x, x * y, y * y))
    gain = np.clip(xy / (xx + 1e-12), 0.5, 2)
    return yy + _NOISE_K**2, yy - 2 * gain * xy + gain**2 * xx + _NOISE_K**2, gain


def _evidence(pair: Pair, offsets_s: Array) -> Array:
    """The log-likelihood ratio of a match to none. A short or flat overlap earns little."""
    camera, log, inside = pair.at(offsets_s)
    whole, left, gain = _fit(camera, log, inside)
    points = inside.sum(axis=1)
    # Misfit under a hundredth of the front is not told apart: the grid is too coarse for it.
    blur = (pair.log.swing_K / 100) ** 2
    ratio = np.log((whole + blur) / (left + blur)) - pair.gain_cost(gain) * 2 / _INDEPENDENT
    return np.where(points >= _LEAST_POINTS, np.sqrt(points) * ratio, 0)


def _bias_cost(bias_K: Array) -> Array:
    """Student's t, whose long tails let a camera that is far out still be timed."""
    return 2.5 * np.log1p((bias_K / _BIAS_SPREAD_K) ** 2 / 4)


def _refined(pairs: Sequence[Pair], offsets: Array) -> tuple[float, float, float, float]:
    """The offset, its spread, R2 and cost. Each offset has the same points, so costs compare."""
    costs, explained = [], []
    for pair in pairs:
        camera, log, inside = pair.at(offsets)
        used = inside[offsets.size // 2]
        whole, left, gain = _fit(camera, log, used)
        misfit = np.clip(used.sum() - 3, 0, _INDEPENDENT) / 2 * np.log(left)
        rest_C, weight = pair.log.value_C[0], used / max(used.sum(), 1)
        bias_K = (log - gain[:, None] * (camera - pair.usual_gain * rest_C)) @ weight - rest_C
        costs.append(misfit + pair.gain_cost(gain) + _bias_cost(bias_K))
        explained.append(1 - left / whole)
    # The mean and not the sum: neighbouring places share most of their misfit.
    cost = np.mean(costs, axis=0)
    best = int(cost.argmin())
    offset_s = float(offsets[best])
    if 0 < best < cost.size - 1:
        before, at, after = cost[best - 1 : best + 2]
        offset_s += (offsets[1] - offsets[0]) * (before - after) / (2 * (before - 2 * at + after))
    spread_s = np.abs(offsets[cost <= cost[best] + _WITHIN_95] - offset_s).max()
    return offset_s, float(spread_s), float(np.median(np.array(explained)[:, best])), cost[best]
