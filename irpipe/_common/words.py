"""Lists, counts, times and sets, as they are put in messages."""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array, runs_of

_MOST_SPANS = 4


def listed(items: Iterable[object], most: int = 3) -> str:
    """A list in words, cut short.

    >>> listed([7]), listed([7, 8]), listed(range(7, 14))
    ('7', '7 and 8', '7, 8, 9 and 4 more')
    """
    words = [str(item)[:120] for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "frame"), counted(1200, "frame")
    ('1 frame', '1,200 frames')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def spans(values: Array, chosen: ArrayLike, unit: str = "") -> str:
    """The runs of chosen values, of which only the first few are spelt out.

    >>> spans(np.arange(10) / 2, np.isin(np.arange(10), [1, 2, 3, 8]), " s")
    '0.5 to 1.5 s and 4 s'
    """
    words = []
    for first, stop in runs_of(chosen):
        ends = dict.fromkeys(f"{round(float(values[i]), 1):.10g}" for i in (first, stop - 1))
        words.append(" to ".join(ends) + unit)
    return listed(words, _MOST_SPANS)


def when(time_s: Array, rows: ArrayLike) -> str:
    return spans(time_s, rows, " s")


def named_sets(chosen: ArrayLike) -> str:
    """
    >>> named_sets(np.array([False, True, True])), named_sets(np.array([True, False]))
    ('sets 2 to 3', 'set 1')
    """
    numbers = np.arange(1.0, np.size(chosen) + 1)
    return f"set{'' if np.count_nonzero(chosen) == 1 else 's'} {spans(numbers, chosen)}"


def plain_name(name: str) -> str:
    """A user's name for something, as part of a variable's.

    >>> plain_name(" Riser #1 ")
    'riser_1'
    """
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def printable(text: str) -> str:
    """Text that can be written as UTF-8, though it holds a file name in another encoding."""
    return text.encode("utf-8", "replace").decode().replace("\0", "?")
