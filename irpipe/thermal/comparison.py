"""A part's resistances against those of good parts, and how far they may differ by chance.

The test is on the difference of two resistances, and not on their ratio. An offset b of the camera
adds b / Q to every resistance, so it cancels from the difference, as far as the heats Q agree.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe._common.signals import nanmean
from irpipe.thermal.exchange import ratio
from irpipe.thermal.regression import student_95
from irpipe.thermal.walls.base import COVERAGE

# From this many references, their own scatter sets the limits.
ENOUGH = 3
# The chance that the scatter alone puts one or more of a good part's sets outside its limit.
_FALSE_ALARM = 0.01


@dataclass(frozen=True)
class Part:
    """One run at steady state, by set. Errors are 95 % limits in K/W."""

    resistance: Array
    heat_W: Array
    # All of each set's error, most of which other runs with the same instruments share.
    error: Array
    # What changes from run to run: in each set alone, and in all of them together.
    own_error: Array
    drift: Array
    # What each error that the runs share adds to the resistances, as (error, set).
    shared: Array
    # The least difference that the camera can be trusted to show.
    resolution: Array


@dataclass(frozen=True)
class Difference:
    """Of each set, or of the whole part, in K/W. ``limit`` is how far a good part may be off."""

    found: Array
    usual: Array
    limit: Array
    # The 95 % limit of the ratio.
    uncertainty: Array

    @property
    def ratio(self) -> Array:
        """NaN unless both are positive, which a camera's offset may prevent."""
        return np.where((self.found > 0) & (self.usual > 0), ratio(self.found, self.usual), np.nan)

    @property
    def allowed(self) -> Array:
        """The limit, as a share of the references' resistance."""
        return ratio(self.limit, np.abs(self.usual))

    @property
    def excess(self) -> Array:
        """The difference, in limits."""
        return ratio(self.found - self.usual, self.limit)

    @property
    def differs(self) -> Mask:
        return np.abs(self.excess) > 1


def compare(part: Part, good: Sequence[Part], tolerance: float) -> tuple[Difference, Difference]:
    """The whole part and each of its sets, against the mean of the good parts.

    With n of three or more, the limit is that of one more good part, t s sqrt(1 + 1 / n), where s
    is their standard deviation and t is Student's. Three parts say little of s, so the tolerance
    counts in it as one more degree of freedom. With fewer, the limit comes from the errors that the
    runs do not share.

    Parameters
    ----------
    part, good
        Sets that are NaN in any of them are left out.
    tolerance
        The share by which the whole part may always differ. It is doubled with too few good parts
        to show their scatter, again for a single set, and again for a set at an end of the tube,
        whose reading depends on just where the path stops.
    """
    count, parts = len(good), [part, *good]
    known = np.isfinite([one.resistance + one.heat_W for one in parts]).all(axis=0)
    theirs = np.where(known, [one.resistance for one in good], np.nan)
    usual, widened = theirs.mean(axis=0), np.sqrt(1 + 1 / count)

    def whole(values: Array, of: Part = part) -> Array:
        """Weighted by the heat, to give the mean temperature difference over the mean heat."""
        heat_W = of.heat_W[known]
        return ratio(np.nansum(values[known] * heat_W), heat_W.sum())

    levels = np.array([whole(one.resistance, one) for one in good])
    others = np.array([one.shared for one in good])
    if count >= ENOUGH:
        squares = count * levels.var() + (tolerance * levels.mean() / COVERAGE) ** 2
        of_whole = student_95(count) * np.sqrt(squares / count) * widened
        # A few parts say little of one set's scatter, so none is given less than the sets' mean.
        variance = (theirs - levels[:, None]).var(axis=0, ddof=1)
        sigma = widened * np.sqrt(np.maximum(variance, nanmean(variance)))
        freedom, false_alarm = (count - 1.0) * max(known.sum() - 1, 1), _FALSE_ALARM
        # Within the range of their conditions, a shared error is in their scatter already.
        left = part.shared - np.clip(part.shared, others.min(axis=0), others.max(axis=0))
    else:
        of_whole, tolerance = widened * whole(part.drift), 2 * tolerance
        # The stated errors are generous, so they are given the usual chance.
        sigma, freedom, false_alarm = widened * part.own_error / COVERAGE, np.inf, 0.05
        left = part.shared - others.mean(axis=0)
    uncancelled = np.linalg.norm(np.nan_to_num(left), axis=0)
    of_whole = np.hypot(of_whole, whole(uncancelled))
    error = nanmean(np.array([one.error for one in good]), axis=0)

    def uncertainty(found: Array, usual: Array, chance: Array, error: Array) -> Array:
        # A shared error leaves a ratio of 1 alone, and stretches any departure from that.
        stretched = np.nan_to_num(error * (ratio(found, usual) - 1))
        return ratio(np.hypot(chance, stretched), np.abs(usual))

    pair = whole(part.resistance), levels.mean()
    limit = max(of_whole, tolerance * np.abs(levels.mean()), whole(part.resolution))
    of_the_whole = Difference(*pair, limit, uncertainty(*pair, of_whole, whole(error)))

    least = 2 * np.maximum(tolerance * np.abs(usual), part.resolution)
    least[[0, -1]] *= 2
    # Bonferroni's correction, since every set is another chance of a false alarm.
    of_one, of_any = (
        np.hypot(sigma * _student(freedom, chance), of_whole)
        for chance in (0.05, false_alarm / max(known.sum(), 1))
    )
    pair = part.resistance, usual
    return of_the_whole, Difference(
        *pair, np.maximum(of_any, least), uncertainty(*pair, of_one, error)
    )


def _student(freedom: float, chance: float) -> float:
    """The standard deviations that are exceeded, one way or the other, with this chance."""
    from scipy.special import stdtrit

    return float(stdtrit(min(freedom, 1e6), 1 - chance / 2))
