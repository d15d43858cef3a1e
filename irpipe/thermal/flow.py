"""Whether a fluid flows: the one rule that tells a flow from its meter's zero, noise and spikes.

A meter at rest seldom reads 0, and nothing says how large a rig's flows should be. So the log's
own usual flow sets the scale, and what is far below it is rest. Flows are in any unit.
"""

import numpy as np

from irpipe._common.arrays import Array, Mask, runs_of
from irpipe._common.signals import resolution, row_noise

# Under this share of the usual flow, a meter is taken to read its own zero. Over the second, it
# never is.
_IDLE, TRICKLE = 0.02, 0.1
# A level is held only if it lasts this many rows on end, which noise about zero seldom does.
_HELD_ROWS = 6
# A strong flow of no more rows, or else seconds, than this is a spike or a splash.
_SPIKE_ROWS, _SPIKE_S = 2, 30.0
# A flow that lasts this long may be a test of its own, and not only a flush.
_TEST_S = 120.0
# A weak flow that passes this share of the fluid that the strong ones do is too much to ignore.
_MUCH_FLUID = 0.1


def is_flowing(time_s: Array, flow: Array) -> Mask:
    """The rows in which a flow stands clear of its meter's zero. False where it is NaN.

    A weak level that is held beside far stronger readings is a flow if those are only spikes, if
    they are brief and it passes much fluid, or if it starts or ends at a lower level still.
    Otherwise it is taken for the meter's offset: see `doubtful_zero`.

    >>> time_s = np.arange(0.0, 200, 10)
    >>> int(is_flowing(time_s, np.where(time_s == 50, 40, 0.3)).sum())
    20
    >>> int(is_flowing(time_s, np.where(time_s >= 50, 12, 0.1)).sum())
    15
    """
    known = np.isfinite(flow)
    if not (flow[known] > 0).any():
        return np.zeros(flow.shape, dtype=bool)
    return known & (flow > _least_flow(flow[known], _row_spans(time_s[known])))


def doubtful_zero(time_s: Array, flow: Array) -> float:
    """A level that is taken for the meter's offset, but would pass much fluid. NaN if none is."""
    known = np.isfinite(flow)
    flow, spans_s = flow[known], _row_spans(time_s[known])
    running = is_flowing(time_s[known], flow)
    level = _held_level(flow, spans_s, running, _TEST_S)
    return level if _passes_much(flow, spans_s, running) else np.nan


def _least_flow(flow: Array, spans_s: Array) -> float:
    kept = ~_spikes_above_a_level(flow, spans_s)
    flow, spans_s = flow[kept], spans_s[kept]
    usual, wander = _usual(flow, spans_s), _wander(flow)
    if usual < wander and usual < 4 * row_noise(flow):
        return np.inf

    least = float(np.clip(wander, _IDLE * usual, TRICKLE * usual))
    while np.isfinite(level := _held_level(flow, spans_s, flow > least, _TEST_S)):
        is_flush = _spells(flow > least, spans_s)[1].max() < _TEST_S
        is_the_test = is_flush and _passes_much(flow, spans_s, flow > least)
        if not (is_the_test or _borders_on_rest(flow, level, least)):
            break
        least = max(level / 3, wander)
    return least


def _spikes_above_a_level(flow: Array, spans_s: Array) -> Mask:
    """Spikes of any heights, tallest first. With no level beneath them, they are the draws."""
    found = peeled = np.zeros(flow.size, dtype=bool)
    while (flow[~peeled] > 0).any():
        peeled = flow > TRICKLE * _usual(flow[~peeled], spans_s[~peeled])
        rows, seconds = _spells(peeled, spans_s)
        if ((rows > _SPIKE_ROWS) & (seconds > _SPIKE_S)).any():
            break
        if np.isfinite(_held_level(flow, spans_s, peeled)):
            found = peeled
    return found


def _held_level(flow: Array, spans_s: Array, strong: Mask, least_s: float = 0.0) -> float:
    """The usual flow outside the strong rows, if it outlasts them and is no noise, or else NaN."""
    # Neither an idle meter's noise nor its last digit, which flickers, is a flow.
    floor = max(_wander(flow), 1.5 * resolution(flow))
    flow, spans_s, strong_s = flow[~strong], spans_s[~strong], spans_s[strong].sum()
    if not (flow > 0).any():
        return np.nan
    level = _usual(flow, spans_s)
    rows, seconds = _spells(flow > level / 3, spans_s)
    held_s = seconds[(rows >= _HELD_ROWS) & (seconds >= least_s)].sum()
    # A valve takes a flow quickly from rest to its level. A meter that drifts lingers between.
    between_s = spans_s[(flow > TRICKLE * level) & (flow <= level / 3)].sum()
    is_held = held_s > max(strong_s, seconds.sum() / 2, 20 * between_s)
    return level if is_held and level > floor else np.nan


def _borders_on_rest(flow: Array, level: float, most: float) -> bool:
    """Whether a weak level starts or ends at a lower one, as a meter's offset does not."""
    weak, rest = runs_of((flow > level / 3) & (flow <= most)), runs_of(flow < TRICKLE * level)
    weak, rest = weak[np.diff(weak)[:, 0] >= _HELD_ROWS], rest[np.diff(rest)[:, 0] > _SPIKE_ROWS]
    # The valve may take a row or two.
    near = weak.ravel()[:, None] + np.arange(-_SPIKE_ROWS, _SPIKE_ROWS + 1)
    return bool(np.isin(near, rest).any())


def _passes_much(flow: Array, spans_s: Array, strong: Mask) -> bool:
    passed = flow * spans_s
    return bool(passed[~strong].sum() > _MUCH_FLUID * passed[strong].sum())


def _usual(flow: Array, spans_s: Array) -> float:
    """The median of the positive flows, weighted so that an idle meter's hours do not decide."""
    order = np.argsort(flow)[np.count_nonzero(flow <= 0) :]
    weight = np.cumsum(flow[order] ** 2 * spans_s[order])
    return float(flow[order[np.searchsorted(weight, weight[-1] / 2)]])


def _wander(flow: Array) -> float:
    """How high an idle meter's noise reaches: what it reads below zero, it reads above too."""
    backwards = -flow[flow < 0]
    return 6 * float(np.median(backwards)) if backwards.size >= _HELD_ROWS else 0.0


def _row_spans(time_s: Array) -> Array:
    """The seconds that each row stands for. The row beside a gap does not stand for the gap."""
    if time_s.size < 2:
        return np.ones(time_s.size)
    steps = np.diff(time_s)
    return np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))


def _spells(chosen: Mask, spans_s: Array) -> tuple[Array, Array]:
    """The rows and the seconds in each unbroken run of the chosen."""
    first, stop = runs_of(chosen).T
    elapsed_s = np.append(0.0, np.cumsum(spans_s))
    return stop - first, elapsed_s[stop] - elapsed_s[first]
