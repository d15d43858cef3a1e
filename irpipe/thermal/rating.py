"""An exchanger's effectiveness, NTU and UA at one steady point, with their 95 % limits."""

from dataclasses import dataclass, replace

import numpy as np

from irpipe._common.arrays import Array
from irpipe.thermal import exchange
from irpipe.thermal.exchange import Arrangement

# What an exchanger may lose to the room, as a share of its heat, before its balance is doubted.
LOSS_ALLOWED = 0.03
_STEP = 1e-3


@dataclass(frozen=True)
class Streams:
    """ "Cold" is the tube's fluid and "hot" the other, whichever is the warmer. Capacities in W/K.

    A room has an infinite capacity. With no ``hot``, it is ``hot_factor`` times the cold's, or
    with a ``hot_out_C``, times the capacity that balances the two streams' heat.
    """

    cold_in_C: float
    cold_out_C: float
    hot_in_C: float
    cold: float
    hot: float | None = None
    hot_out_C: float | None = None
    hot_factor: float = 1.0

    @property
    def hot_capacity(self) -> float:
        if self.hot is not None:
            return self.hot * self.hot_factor
        if self.hot_out_C is None:
            return self.cold * self.hot_factor
        changes = self.cold_out_C - self.cold_in_C, self.hot_in_C - self.hot_out_C
        return self.cold * self.hot_factor * float(exchange.ratio(*changes))


@dataclass(frozen=True)
class Limits:
    """95 % limits: of each thermometer, and shares of a flow and of a heat capacity."""

    sensor_K: float
    flow_fraction: float
    heat_capacity_fraction: float
    # Of the cold outlet's steady value, from its scatter.
    outlet_K: float = 0.0
    # Of a hot capacity that is not measured.
    hot_fraction: float = 0.0


@dataclass(frozen=True)
class Rating:
    """Each is a value and its 95 % limit."""

    effectiveness: tuple[float, float] = (np.nan, np.nan)
    ntu: tuple[float, float] = (np.nan, np.nan)
    ua_W_K: tuple[float, float] = (np.nan, np.nan)


def rate(streams: Streams, limits: Limits, arrangement: Arrangement) -> Rating:
    """The rating, with each error's effect added by root sum of squares (Moffat).

    It is NaN unless the effectiveness is between 0 and 1. NTU and UA are NaN too where it is
    within its uncertainty of the most that the arrangement allows, since they then have no bound.

    >>> found = rate(Streams(10, 19, 30, 800), Limits(0.1, 0.01, 0.0), "parallel")
    >>> [round(figure, 3) for figure in (*found.effectiveness, found.ntu[0])]
    [0.45, 0.006, 1.151]
    """
    values = _figures(streams, arrangement)
    if not 0 < values[0] < 1:
        return Rating()

    def effect(step: float, **changes: float) -> Array:
        moved = (
            replace(
                streams, **{k: getattr(streams, k) + sign * step * v for k, v in changes.items()}
            )
            for sign in (1, -1)
        )
        return np.max([np.abs(_figures(one, arrangement) - values) for one in moved], axis=0) / step

    sensors = ["cold_in_C", "cold_out_C", "hot_in_C"] + ["hot_out_C"] * (
        streams.hot_out_C is not None
    )
    effects = [effect(_STEP, **{name: limits.sensor_K}) for name in sensors]
    effects.append(effect(_STEP, cold_out_C=limits.outlet_K))
    # Whole steps, since the smaller stream may be either.
    effects.append(effect(1, cold=limits.flow_fraction * streams.cold))
    is_metered = streams.hot is not None
    effects.append(
        effect(1, hot_factor=limits.flow_fraction if is_metered else limits.hot_fraction)
    )
    effects.append(values * [0, 0, limits.heat_capacity_fraction])
    spreads = np.linalg.norm(effects, axis=0)

    if np.isnan(_ntu(values[0] + spreads[0], streams, arrangement) + spreads[1]):
        values[1:] = spreads[1:] = np.nan
    return Rating(*zip(values.tolist(), spreads.tolist(), strict=True))


def closes(gained: float, given: float, uncertainty: float) -> bool:
    """Whether one stream gains the heat that the other gives, but for a small loss."""
    return bool(abs(gained - given) <= uncertainty + LOSS_ALLOWED * abs(given))


def _figures(streams: Streams, arrangement: Arrangement) -> Array:
    capacities = streams.cold, streams.hot_capacity
    temperatures = streams.cold_in_C, streams.cold_out_C, streams.hot_in_C
    effectiveness = float(exchange.effectiveness(*temperatures, *capacities))
    ntu = _ntu(effectiveness, streams, arrangement)
    return np.array([effectiveness, ntu, ntu * min(capacities)])


def _ntu(effectiveness: float, streams: Streams, arrangement: Arrangement) -> float:
    relation = exchange.parallel_ntu if arrangement == "parallel" else exchange.counterflow_ntu
    return float(
        relation(effectiveness, exchange.ratio(*sorted([streams.cold, streams.hot_capacity])))
    )
