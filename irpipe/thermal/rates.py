"""Rates of change from noisy rows: sharp where the signal bends, and quiet where it does not."""

from functools import cached_property

import numpy as np

from irpipe._common.arrays import Array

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
        noise = np.median(np.abs(changes), axis=0) / 0.6745 / np.sqrt(20 / 6)
        # Noise that a lag has already smoothed hides from neighbouring rows, and shows in rows
        # four apart. So does the signal, hence the cap.
        sums = sum(changes[k : k + len(changes) - 9] * w for k, w in enumerate(_STRIDE_OF_FOUR))
        slow = np.median(np.abs(sums), axis=0) / 0.6745 / np.sqrt(20 / 6)
        return np.clip(slow, noise, 3 * noise)

    @cached_property
    def noise_gain(self) -> Array:
        """The rate's standard deviation at each row, in 1/s, for a unit of noise on every row.

        Measured by passing 32 fixed series of noise through, so it is good to about an eighth.
        """
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (self._known.size, 32))
        return np.sqrt(np.mean(self(probes) ** 2, axis=1))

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
