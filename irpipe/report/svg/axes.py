"""Axis limits and round tick values for the page's charts."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Axis:
    """Runs from ``start`` at the left or top to ``end`` at the right or bottom."""

    start: float
    end: float
    whole_numbers: bool = False

    def percent(self, values: ArrayLike) -> np.ndarray:
        return 100 * (np.asarray(values, dtype=float) - self.start) / (self.end - self.start)

    def flipped(self) -> "Axis":
        return Axis(self.end, self.start, self.whole_numbers)

    def ticks(self) -> list[tuple[float, str]]:
        """Up to seven round values, as (percent along the axis, label).

        >>> [label for _, label in Axis(-0.3, 8.4).ticks()]
        ['0', '2', '4', '6', '8']
        """
        low, high = sorted((self.start, self.end))
        rough = max((high - low) / 7, 1 if self.whole_numbers else 0)
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
        places = max(0, -math.floor(math.log10(step)))
        values = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
        return [(float(self.percent(value)), f"{value + 0.0:,.{places}f}") for value in values]


def axis_around(arrays: Iterable[ArrayLike], margin: float) -> Axis:
    """An axis that holds every finite value, with a share of its length to spare at each end."""
    values = np.concatenate([[], *(np.asarray(array, dtype=float).ravel() for array in arrays)])
    values = values[np.isfinite(values)]
    if not values.size:
        return Axis(0.0, 1.0)
    low, high = float(values.min()), float(values.max())
    is_flat = high - low <= 1e-9 * max(abs(low), abs(high), 1e-3)
    spare = max(abs(high) * 0.05, 0.5) if is_flat else (high - low) * margin
    return Axis(low - spare, high + spare, not is_flat and bool((values % 1 == 0).all()))
