"""The value at which a series settles, found from the series itself, and each draw's steady heat.

Times are seconds since the draw began, and rise. Callers leave out rows with a NaN.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from irpipe._common.arrays import Array, Indices
from irpipe._common.signals import resolution, spikes
from irpipe.thermal.exchange import ratio
from irpipe.thermal.regression import best_time_constant, fit_line, serial_correlation, student_95
from irpipe.thermal.response.draws import Draw, Readings

# With under this share of its value still to come, a series has settled. With over the second,
# it does not show where it is going.
SETTLED, UNSUPPORTED = 0.03, 0.10
LAST_FRACTION = 0.1
_LEAST_ROWS = 6
_MOST_POINTS = 600
# Where a tail may start, as shares of the record. The last is for a late disturbance.
_TAIL_STARTS = (0, 1 / 128, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 3 / 16, 1 / 4, 3 / 8, 1 / 2, 3 / 4)
# A tail must last this many of its time constants to show its asymptote.
_LEAST_DECAY = 1.5
# A row that is nearer the asymptote than this share of it is steady.
_ARRIVED = 0.002


@dataclass(frozen=True)
class Steady:
    """All but ``from_s`` and ``independent`` are in the series' own unit."""

    value: float = np.nan
    # A 95 % limit, from the scatter and from what is still to come. No sensor's accuracy is in it.
    uncertainty: float = np.nan
    # The steady rows are those from here on.
    from_s: float = np.nan
    # The change that is still to come at the last row, as far as the record can tell.
    to_come: float = 0.0
    # The standard deviation of the rows about their trend, and the share that are independent.
    scatter: float = 0.0
    independent: float = 1.0

    def within(self, share: float) -> bool:
        """Whether no more than this share of the value is still to come."""
        return bool(abs(self.to_come) <= share * abs(self.value))


@dataclass(frozen=True)
class SteadyDraw:
    """A draw, and the steady state of its heat rate in kW."""

    draw: Draw
    # The rows that have a heat rate, and their times from the draw's start.
    rows: Indices
    elapsed_s: Array
    heat: Steady
    # How far into the draw the steady rows were told to begin. None if they were found.
    asked_s: float | None
    # Whether it is the inlets, more than the heat rate, that show what is still to come.
    supply_moves: bool = False

    @property
    def is_prescribed(self) -> bool:
        return self.asked_s is not None

    @property
    def steady_rows(self) -> Indices:
        return self.rows[self.elapsed_s >= self.heat.from_s]

    @property
    def is_supported(self) -> bool:
        """Whether the draw comes near enough to steady state for its figures to be given."""
        return self.rows.size > 0 and (self.is_prescribed or self.heat.within(UNSUPPORTED))


@dataclass(frozen=True)
class Draws:
    """A log's draws, and the index of the one that the summary describes."""

    each: list[SteadyDraw]
    main: int = 0

    @property
    def steady_rows(self) -> Indices:
        """Those of the summary's draw, which all have a heat rate. Empty if nothing flows."""
        return self.each[self.main].steady_rows if self.each else np.arange(0)


def steady_draw(draw: Draw, log: Readings, from_s: float | None, has_supply: bool) -> SteadyDraw:
    """The plain mean from ``from_s`` into the draw, or else the steady state that the data show.

    ``has_supply`` says that the hot inlet drives the heat rate, and so must settle too.
    """
    rows = draw.rows[np.isfinite(log.total_kW[draw.rows])]
    elapsed_s, heat_kW = log.time_s[rows] - draw.start_s, log.total_kW[rows]
    if not rows.size:
        return SteadyDraw(draw, rows, elapsed_s, Steady(), from_s)
    if from_s is not None:
        return SteadyDraw(draw, rows, elapsed_s, steady_mean(elapsed_s, heat_kW, from_s), from_s)
    one = SteadyDraw(draw, rows, elapsed_s, find_steady(elapsed_s, heat_kW), None)
    one = _with_rounding(one, log.cold_in_C, log.cold_out_C)
    if has_supply and log.hot_in_C is not None:
        return _with_supply(one, log.hot_in_C - log.cold_in_C)
    return one


def best_draw(each: list[SteadyDraw], heat_kW: Array, last: bool = False) -> int:
    """The first draw that rises from rest and settles, or else the nearest to that.

    With ``last`` it is the last that settles, as suits a heater that is turned up in steps.
    """
    sizes = np.nan_to_num([abs(one.heat.value) for one in each])

    def merit(number: int) -> tuple[float, ...]:
        one = each[number]
        if not one.rows.size:
            return (-1,)
        settled = one.heat.within(SETTLED) and one.rows.size > 2
        rises = one.draw.started_by != "change" and abs(heat_kW[one.rows[0]]) < sizes[number] / 2
        # A flush at room temperature is a draw too, but not the test.
        has_heat = sizes[number] > sizes.max() / 20
        return (
            has_heat,
            settled,
            one.is_supported,
            number if last else rises,
            0 if settled else one.rows.size,
        )

    return max(range(len(each)), key=merit, default=0)


def find_steady(time_s: Array, values: Array) -> Steady:
    """Where a series settles: the asymptote of its tail, fitted as an exponential approach.

    A tail that only scatters or oscillates gives its mean. One that drifts, with no end in sight,
    gives its last value. A sparse log gives its last tenth, which may be one row.

    >>> time_s = np.arange(1.0, 700.0)
    >>> found = find_steady(time_s, 8 * (1 - np.exp(-time_s / 200)))
    >>> round(found.value, 4), round(found.to_come, 2)
    (8.0, 0.24)
    """
    first_s, end_s = float(time_s[0]), float(time_s[-1])
    last_s = end_s - LAST_FRACTION * (end_s - first_s)
    late_rows = np.count_nonzero(time_s >= (first_s + end_s) / 2)
    if time_s.size <= _LEAST_ROWS or late_rows <= _LEAST_ROWS / 2:
        return _widened(steady_mean(time_s, values, last_s))

    size = float(np.median(np.abs(values[time_s >= last_s])))
    kept = ~spikes(values, size / 20)
    time_s, values = time_s[kept], values[kept]
    tail = _best_tail(*_binned(time_s, values), size)
    rows = time_s >= tail.time_s[0]
    transient = tail.transient(time_s[rows])
    residual = values[rows] - tail.asymptote - transient
    noise = float(residual.std()), _independent_share(residual)
    half_s = float(max((first_s + end_s) / 2, tail.time_s[0]))
    if not tail.is_significant():
        return Steady(float(tail.values.mean()), mean_uncertainty(tail.values), half_s, 0.0, *noise)

    if tail.tau_s * _LEAST_DECAY <= np.ptp(tail.time_s):
        arrived_s = time_s[rows][np.abs(transient) <= _ARRIVED * abs(tail.asymptote)]
        from_s = float(np.clip(arrived_s[0] if arrived_s.size else end_s, half_s, last_s))
        value, spread, to_come = tail.asymptote, tail.uncertainty_at(np.inf), -transient[-1]
    else:
        from_s, middle_s = last_s, (last_s + end_s) / 2
        value = tail.asymptote + float(tail.transient(np.array(middle_s)))
        spread = tail.uncertainty_at(middle_s)
        # The drift is taken to go on for half as long again as the record.
        to_come = (tail.asymptote - value) * min((end_s - first_s) / 2 / tail.tau_s, 1)
    return _widened(Steady(value, spread, from_s, float(to_come), *noise))


def steady_mean(time_s: Array, values: Array, from_s: float) -> Steady:
    """The plain mean from a given time on, or of the last tenth if the record ends before it.

    What is to come is taken as the change in the record's last quarter, and is not in the
    uncertainty.
    """
    if from_s > time_s[-1]:
        from_s = (1 - LAST_FRACTION) * float(time_s[-1])
    steady = values[time_s >= min(from_s, time_s[-1])]
    return Steady(float(steady.mean()), mean_uncertainty(steady), from_s, _drift(time_s, values))


def mean_uncertainty(values: Array) -> float:
    """Half the 95 % interval of a mean, from the scatter of its rows. 0 for under four rows."""
    if values.size < 4:
        return 0.0
    independent = max(values.size * _independent_share(values - values.mean()), 1.0)
    return float(student_95(values.size - 1) * values.std(ddof=1) / np.sqrt(independent))


def _with_rounding(one: SteadyDraw, inlet_C: Array, outlet_C: Array) -> SteadyDraw:
    """A logger that rounds, with no noise to dither it, shows less scatter than it has error."""
    rise_K = (outlet_C - inlet_C)[one.steady_rows]
    if not rise_K.size or not rise_K.mean():
        return one
    step_K = np.hypot(resolution(inlet_C[one.rows]), resolution(outlet_C[one.rows]))
    rounding_kW = float(abs(one.heat.value / rise_K.mean()) * step_K / np.sqrt(12))
    if not rounding_kW > one.heat.scatter:
        return one
    # 95 % of a uniform error is within 1.65 of its standard deviation.
    spread_kW = float(np.hypot(one.heat.uncertainty, 1.65 * rounding_kW))
    return replace(one, heat=replace(one.heat, scatter=rounding_kW, uncertainty=spread_kW))


def _with_supply(one: SteadyDraw, span_K: Array) -> SteadyDraw:
    """Stored heat can hold a heat rate level while the inlets that drive it are still moving."""
    known = np.isfinite(span_K[one.rows])
    if not known[-(one.rows.size // 10 + 1) :].any():
        return one
    span = find_steady(one.elapsed_s[known], span_K[one.rows[known]])
    to_come = float(one.heat.value * ratio(span.to_come, span.value))
    # In a rig that stores little the two go together, and the heat rate has said it already.
    if not abs(to_come) > 1.2 * abs(one.heat.to_come):
        return one
    spread_kW = float(np.sqrt(one.heat.uncertainty**2 + to_come**2 - one.heat.to_come**2))
    heat = replace(one.heat, to_come=to_come, uncertainty=spread_kW)
    return replace(one, heat=heat, supply_moves=True)


def _widened(found: Steady) -> Steady:
    return replace(found, uncertainty=float(np.hypot(found.uncertainty, found.to_come)))


def _independent_share(residual: Array) -> float:
    rho = serial_correlation(residual)
    return (1 - rho) / (1 + rho)


def _drift(time_s: Array, values: Array) -> float:
    """The change over the last quarter of the record, or 0 where noise could explain it.

    It comes from a straight line through that quarter, or through the last two rows of a sparse
    log. A first-order response that has just reached 99 % gives 2.2 %.
    """
    quarter_s = (time_s[-1] - min(time_s[0], 0)) / 4
    first = min(int(np.searchsorted(time_s, time_s[-1] - quarter_s)), max(time_s.size - 2, 0))
    line = fit_line(time_s[first:], values[first:])
    is_noise = line.points > 4 and abs(line.slope) < line.slope_uncertainty
    return 0.0 if is_noise or line.points < 2 else line.slope * float(quarter_s)


def _binned(time_s: Array, values: Array) -> tuple[Array, Array]:
    """Means of equal numbers of rows, so that a long log costs no more than a short one."""
    each = -(-time_s.size // _MOST_POINTS)
    skipped = time_s.size % each
    means = np.array([time_s, values])[:, skipped:].reshape(2, -1, each).mean(axis=2)
    return means[0], means[1]


@dataclass(frozen=True)
class _Tail:
    """asymptote + amplitude exp(-t / tau), with t from the tail's first row."""

    time_s: Array
    values: Array
    tau_s: float
    asymptote: float
    amplitude: float

    @classmethod
    def fitted(cls, time_s: Array, values: Array) -> "_Tail":
        since_s, centred = time_s - time_s[0], values - values.mean()

        def unexplained(tau_s: float) -> float:
            decay = np.exp(-since_s / tau_s)
            decay -= decay.sum() / decay.size
            left = centred - (decay @ centred) / (decay @ decay) * decay
            return float(left @ left)

        tau_s = best_time_constant(unexplained, since_s[1] / 2, 20 * since_s[-1])
        line = fit_line(np.exp(-since_s / tau_s), values)
        return cls(time_s, values, tau_s, line.intercept, line.slope)

    def transient(self, time_s: Array) -> Array:
        return self.amplitude * np.exp((self.time_s[0] - time_s) / self.tau_s)

    @cached_property
    def residual(self) -> Array:
        return self.values - self.asymptote - self.transient(self.time_s)

    @cached_property
    def variance(self) -> float:
        return float(self.residual @ self.residual) / (self.time_s.size - 3)

    @cached_property
    def _error(self) -> float:
        """The 95 % limit of one row, widened for rows that are not independent."""
        share = _independent_share(self.residual)
        return student_95(max(share * self.time_s.size - 3, 2)) * (self.variance / share) ** 0.5

    def is_significant(self) -> bool:
        """Whether it fits better than a constant, by more than its two extra terms explain."""
        return bool(np.var(self.transient(self.time_s)) * self.time_s.size > 2 * self._error**2)

    def uncertainty_at(self, time_s: float) -> float:
        # The curve's derivatives by its three parameters, each to a factor that cancels.
        scaled = np.minimum((np.append(self.time_s, time_s) - self.time_s[0]) / self.tau_s, 50)
        terms = np.column_stack([np.ones(scaled.size), np.exp(-scaled), scaled * np.exp(-scaled)])
        return self._error * float(np.linalg.norm(terms[-1] @ np.linalg.pinv(terms[:-1])))


def _best_tail(time_s: Array, values: Array, size: float) -> _Tail:
    """The tail with the least standard error, as in White's (1997) rule for a warm-up period."""
    starts = np.searchsorted(time_s, time_s[0] + np.array(_TAIL_STARTS) * np.ptp(time_s))
    starts = np.unique(np.clip(starts, 0, max(time_s.size - _LEAST_ROWS, 0)))
    tails = [_Tail.fitted(time_s[first:], values[first:]) for first in starts]

    def squared_error(tail: _Tail) -> float:
        # A short tail fits part of a slow wave as well as it does a true approach.
        is_short = np.ptp(tail.time_s) < 0.4 * np.ptp(time_s)
        return (tail.variance + (1e-5 * size) ** 2) / tail.time_s.size * (4 if is_short else 1)

    return min(tails, key=squared_error)
