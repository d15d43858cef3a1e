"""Series over uneven times: reading between rows, integrals, rates of change and lags.

Times rise strictly. Values run along the first axis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irpipe._common.arrays import Array, Indices
from irpipe._common.signals import interpolate_gaps, robust_sigma


def time_shares(times: Array) -> Array:
    """The share of the whole span that lies nearest to each row. They sum to 1."""
    if times.size < 2:
        return np.ones(times.size)
    steps = np.diff(times)
    return (np.append(steps, 0) + np.append(0, steps)) / (2 * steps.sum())


@dataclass(frozen=True)
class Steps:
    """The times of a log's rows, with more between those that are far apart."""

    times: Array
    # Where each row is among the times.
    rows: Indices

    @classmethod
    def between(cls, row_times: Array, step_s: float, most: int) -> "Steps":
        """Steps of about ``step_s``, but no more than ``most`` from one row to the next."""
        counts = np.clip(np.round(np.diff(row_times) / step_s), 1, most).astype(int)
        rows = np.append(0, np.cumsum(counts))
        return cls(np.interp(np.arange(rows[-1] + 1), rows, row_times), rows)

    def read(self, values: Array) -> Array:
        """The rows' values at every step, by the cubic that never overshoots. NaN beside a NaN."""
        if self.times.size == len(values):
            return values
        from scipy.interpolate import PchipInterpolator

        row_times, unknown = self.times[self.rows], ~np.isfinite(values)
        # Its harmonic mean of slopes overflows, harmlessly, where a series has all but settled.
        with np.errstate(over="ignore"):
            cubic = PchipInterpolator(row_times, np.nan_to_num(interpolate_gaps(row_times, values)))
        read = cubic(self.times)
        if unknown.any():
            place = np.interp(self.times, row_times, np.arange(row_times.size))
            before, after = np.floor(place).astype(int), np.ceil(place).astype(int)
            read[unknown[before] | unknown[after]] = np.nan
        return read


def running_total(time_s: Array, rate: Array) -> Array:
    """The integral from the first row by trapezoids, which bridge any NaN. It is NaN at those."""
    known = np.isfinite(rate)
    steps = np.diff(time_s[known]) * (rate[known][1:] + rate[known][:-1]) / 2
    total = np.full(rate.shape, np.nan)
    total[known] = np.append(0.0, np.cumsum(steps))[: known.sum()]
    return total


def first_order_lag(times: Array, target: Array, lag_s: Array | float, start: float) -> Array:
    """Solves ``lag_s dy/dt = target - y`` from ``start``.

    Exact where the lag is constant and the target is straight between the times, so that a step
    of any length is stable.

    >>> first_order_lag(np.array([0.0, 2.0]), np.array([1.0, 1.0]), 2.0, 0.0).round(3).tolist()
    [0.0, 0.632]
    """
    from scipy.linalg.lapack import dtbtrs

    lag = lag_s if np.ndim(lag_s) == 0 else (np.asarray(lag_s)[1:] + np.asarray(lag_s)[:-1]) / 2
    lags = np.diff(times) / np.maximum(lag, 1e-12)
    forgotten = -np.expm1(-lags)
    mean_kept = forgotten / lags
    gained = (1 - mean_kept) * target[1:] + (mean_kept - 1 + forgotten) * target[:-1]
    # y[k + 1] = (1 - forgotten[k]) y[k] + gained[k] is a system with one band under the diagonal.
    bands = np.ones((2, times.size), order="F")
    bands[1, :-1] = forgotten - 1
    solution, _ = dtbtrs(bands, np.append(start, gained), uplo="L", diag="U")
    return solution


# Rows farther apart than this differ by the signal, so their noise cannot be measured.
_DENSE_S = 2.5
_FEWEST_DENSE_ROWS = 20
# The smoother's widest reach, where the signal is flat.
_WIDEST_S = 3.0
# Across a span this many times its neighbour's, a chord says little of the slope at its end.
_GAP_RATIO = 5.0
# Turns the third differences of neighbouring rows into those of every fourth row.
_STRIDE_OF_FOUR = (1, 3, 6, 10, 12, 12, 10, 6, 3, 1)


class Differentiator:
    """d/dt as one linear operator, fitted to a guide series and then applied to any others.

    It smooths by penalising curvature (Whittaker), with a penalty at each row that is inverse to
    the curvature seen around it. So a front is left alone, and so is a sparse or noiseless log.
    The slope is then the chord between a row's neighbours, whose integral by trapezoids is the
    whole change exactly. Being linear, it keeps sums: the sets' rates add up to the unit's.

    Rows where the guide is NaN are passed over, and their rate is NaN. Every other rate is 0 if
    the run is known to be ``steady``, or has only one row.
    """

    def __init__(self, times: Array, guide: Array, steady: bool = False) -> None:
        self._known = np.isfinite(guide)
        self._steady = steady or times.size == 1
        self._times = times[self._known]
        self._spans = np.diff(self._times)
        self._penalty: Array | None = None
        if not steady and (noise := float(self.row_noise(guide))) > 0:
            self._fit_penalty(guide[self._known], noise)

    def __call__(self, values: Array) -> Array:
        rates = np.full(values.shape, np.nan)
        if self._steady:
            rates[self._known] = 0 * values[self._known]
        elif self._spans.size:
            rows = values[self._known].reshape(self._times.size, -1)
            chords = np.diff(self._smoothed(rows), axis=0) / self._spans[:, None]
            before, after = np.append(0, self._spans), np.append(self._spans, 0)
            gap_before = (before > _GAP_RATIO * after) & (after > 0) & (before > _DENSE_S)
            gap_after = (after > _GAP_RATIO * before) & (before > 0) & (after > _DENSE_S)
            share = np.select([gap_before, gap_after], [0.0, 1.0], before / (before + after))
            slopes = np.zeros(rows.shape)
            slopes[1:] += share[1:, None] * chords
            slopes[:-1] += (1 - share[:-1, None]) * chords
            rates[self._known] = slopes.reshape(-1, *values.shape[1:])
        return rates

    def row_noise(self, values: Array) -> Array:
        """The standard deviation of each column's noise. 0 where the rows are too sparse."""
        dense = np.maximum(self._spans[1:], self._spans[:-1]) <= _DENSE_S
        if dense.sum() < _FEWEST_DENSE_ROWS:
            return np.zeros(values.shape[1:])
        # Differencing once more takes out steady curvature, and multiplies the variance by 20/6.
        changes = np.diff(self._bends(values[self._known])[dense], axis=0)
        noise = robust_sigma(changes, axis=0) / np.sqrt(20 / 6)
        # Noise that a lag has already smoothed hides from neighbouring rows, and shows in rows
        # four apart. So does the signal, hence the cap.
        sums = sum(changes[k : k + len(changes) - 9] * w for k, w in enumerate(_STRIDE_OF_FOUR))
        slow = robust_sigma(sums, axis=0) / np.sqrt(20 / 6)
        return np.clip(slow, noise, 3 * noise)

    @cached_property
    def noise_gain(self) -> Array:
        """The rate's standard deviation at each row, in 1/s, for a unit of noise on every row.

        Measured by passing 32 fixed series of noise through, so it is good to about an eighth.
        """
        signs = np.array([-1, 1], dtype=np.int8)
        probes = np.random.default_rng(0).choice(signs, (self._known.size, 32))
        # A few at a time, since a rate takes several copies of its series.
        parts = (self(few.astype(float)) for few in np.split(probes, 8, axis=1))
        return np.sqrt(np.sum([np.sum(rates**2, axis=1) for rates in parts], axis=0) / 32)

    def _stencil(self) -> Array:
        """Weights on three rows that give 0 on a straight line, scaled to pass noise unchanged."""
        before, after = self._spans[:-1], self._spans[1:]
        weights = np.array([after, -(before + after), before])
        return weights / np.linalg.norm(weights, axis=0)

    def _bends(self, rows: Array) -> Array:
        first, middle, last = self._stencil()
        return (first * rows[:-2].T + middle * rows[1:-1].T + last * rows[2:].T).T

    def _fit_penalty(self, guide: Array, noise: float) -> None:
        spacing = (self._spans[1:] + self._spans[:-1]) / 2
        # The cap keeps the equations well within double precision at any logging rate.
        stiffest = np.minimum(6 * (_WIDEST_S / spacing) ** 4, 1e9)
        window = np.array([1, 2, 3, 2, 1]) / 9
        smooth = guide
        for _ in range(12):
            bending = np.convolve(self._bends(smooth) ** 2, window, "same") / noise**2
            self._penalty = 1 / (bending + 1 / stiffest)
            smooth = self._smoothed(guide)

    def _smoothed(self, rows: Array) -> Array:
        if self._penalty is None:
            return rows
        from scipy.linalg import solveh_banded

        stencil, count = self._stencil(), self._penalty.size
        bands = np.zeros((3, self._times.size))
        bands[0] = 1
        for j in range(3):
            for i in range(j, 3):
                bands[i - j, j : j + count] += self._penalty * stencil[i] * stencil[j]
        return rows[0] + solveh_banded(bands, rows - rows[0], lower=True, check_finite=False)
