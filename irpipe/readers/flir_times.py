"""Decides which time stamps of a FLIR recording can be believed."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_low

_DAY_MS = 86_400_000


def believable(clocks_ms: Sequence[int | None]) -> list[int]:
    """The places of the most stamps that rise, less any that is far from all the others.

    >>> believable([0, 100, 9_000_000, 300, None, 500, 10**12])
    [0, 1, 3, 5]
    """
    stamps = {place: clock for place, clock in enumerate(clocks_ms) if clock is not None}
    rising = _longest_rising(stamps)
    if len(rising) < 4:
        return rising
    # A garbled first or last stamp can be years out and still be in order.
    steps = [stamps[b] - stamps[a] for a, b in pairwise(rising)]
    far = max(_DAY_MS, 1000 * median_low(steps))
    return rising[steps[0] > far : len(rising) - (steps[-1] > far)]


def _longest_rising(stamps: dict[int, int]) -> list[int]:
    # Patience sorting: ends[n] is the place that ends the lowest rising run of n + 1 stamps.
    ends: list[int] = []
    before: dict[int, int] = {}
    for place, stamp in stamps.items():
        length = bisect_left(ends, stamp, key=stamps.__getitem__)
        if length < len(ends) and stamps[ends[length]] == stamp:
            continue
        if length:
            before[place] = ends[length - 1]
        ends[length : length + 1] = [place]
    run = ends[-1:]
    while run and run[-1] in before:
        run.append(before[run[-1]])
    return run[::-1]
