"""Series over uneven times: filling gaps, reading between rows, and first-order lags.

Times rise strictly. Values run along the first axis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irpipe._common.arrays import Array, Indices


def interpolate_gaps(times: Array, values: Array) -> Array:
    """Each column with its NaNs on a straight line across the gap, and level past the ends.

    A column with no value at all stays NaN.

    >>> interpolate_gaps(np.array([0.0, 1, 4, 5]), np.array([0, np.nan, 8, np.nan])).tolist()
    [0.0, 2.0, 8.0, 8.0]
    """
    if values.ndim > 1:
        return np.column_stack([interpolate_gaps(times, column) for column in values.T])
    known = np.isfinite(values)
    if known.all() or not known.any():
        return values
    return np.interp(times, times[known], values[known])


def nanmean(values: Array, axis: int | None = None) -> Array:
    """The mean of the values that are not NaN, or NaN where there are none."""
    known = np.isfinite(values)
    count = known.sum(axis)
    return np.where(count > 0, np.where(known, values, 0).sum(axis) / np.maximum(count, 1), np.nan)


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
        """The rows' values at every step, by the cubic that never overshoots."""
        if self.times.size == len(values):
            return values
        row, weights = self._cubics
        columns = values.T
        slopes = _monotone_slopes(self.times[self.rows], columns)
        terms = columns[..., :-1], np.diff(columns), slopes[..., :-1], slopes[..., 1:]
        parts = [term.take(row, -1) * by for term, by in zip(terms, weights, strict=True)]
        return sum(parts[1:], parts[0]).T

    @cached_property
    def _cubics(self) -> tuple[Indices, Array]:
        """Each step's row, and its weights for that row's value, its rise, and both slopes."""
        row = np.append(np.repeat(np.arange(self.rows.size - 1), np.diff(self.rows)), -1)
        row_times = self.times[self.rows]
        span = np.diff(row_times)[row]
        x = (self.times - row_times[:-1][row]) / span
        hermite = x * x * (3 - 2 * x), span * x * (1 - x) ** 2, span * x * x * (x - 1)
        return row, np.array([np.ones(x.size), *hermite])


def _monotone_slopes(times: Array, values: Array) -> Array:
    """Along the last axis, as in scipy's PchipInterpolator, whose import is a tenth of a job."""
    spans = np.diff(times)
    chords = np.diff(values) / spans
    if spans.size == 1:
        return chords.repeat(2, -1)
    slopes = np.zeros(values.shape)
    # Fritsch and Butland's harmonic mean, and level at a turning point.
    before, after = chords[..., :-1], chords[..., 1:]
    left, right = 2 * spans[1:] + spans[:-1], spans[1:] + 2 * spans[:-1]
    product = before * after
    below = left * after + right * before
    np.divide((left + right) * product, below, out=slopes[..., 1:-1], where=product > 0)
    # At each end a parabola's slope, kept from overshooting.
    own, inner = chords[..., [0, -1]], chords[..., [1, -2]]
    parabola = own + (own - inner) * spans[[0, -1]] / (spans[[0, -1]] + spans[[1, -2]])
    slopes[..., [0, -1]] = np.clip(parabola, np.minimum(3 * own, 0), np.maximum(3 * own, 0))
    return slopes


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
