"""Finds the clock times in the names of a series of files."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from irpipe._common.arrays import Array
from irpipe.readers.times import DAY_S, read_dates

_DATE = (
    r"(?:19|20)\d\d[-_. ]?\d\d[-_. ]?\d\d|\d{4}[-_.]\d\d?[-_.]\d\d?"
    r"|\d\d?[-_.](?:\d\d?|[a-z]{3})[-_.](?:\d{4}|\d\d)|\d{6}(?=[-_t ])"
)
_TAIL = r"(?:(?P<mark>[-_.,:s]?)(?P<tail>\d{1,9}))?s?(?:[-_ ]?(?P<half>[ap])\.?m(?![a-z]))?(?!\d)"
_APART = r"(?P<h>\d\d?)(?P<sep>[-_.:h ])(?P<m>\d\d?)(?:(?P=sep)|m|min)(?P<s>\d\d?)"
_TOGETHER = r"(?P<h>\d\d)(?P<sep>)(?P<m>\d\d)(?P<s>\d\d)"
_DATED = rf"(?<!\d)(?P<date>{_DATE})(?:[-_t ]{{0,3}}| at )"
# "IR_20240131_235959_500", "31.01.2024 11-59-59 PM", "shot_10-16-53.5", "cam101653".
_FORMS = [
    re.compile(form, re.IGNORECASE | re.ASCII)
    for form in (
        _DATED + _APART + _TAIL,
        _DATED + _TOGETHER + _TAIL,
        _DATED + r"(?P<h>\d\d)(?P<m>\d\d)(?P<sep>[-_.])(?P<s>\d\d)" + _TAIL,
        _DATED + r"(?<=\D)(?P<h>\d\d)(?P<sep>[-_.:h])(?P<m>\d\d)(?![-_.:]?\d)",
        r"(?<!\d)" + _APART + rf"[-_ ]{{1,3}}(?P<date>{_DATE})(?!\d)",
        r"(?<!\d)(?<!\b20\d\d[-.])" + _APART + _TAIL + r"(?![-_.]\d)",
        r"(?<!\d)" + _TOGETHER + _TAIL + r"(?![-_.]\d)",
    )
]


class NameClock(NamedTuple):
    # What comes before and after the clock in each name.
    around: list[tuple[str, str]]
    # Since the first midnight, whose date is given if the names leave no doubt of it.
    seconds: Array
    midnight: datetime | None


def find_clock(names: Sequence[str]) -> NameClock | None:
    """The clock that every name has. None if it stands still, or could as well be a counter.

    >>> find_clock(["a_23-59-58.csv", "a_00-00-03.csv"]).seconds.tolist()
    [86398.0, 86403.0]
    >>> find_clock(["a_01_02_03.csv", "a_01_02_04.csv"]) is None
    True
    """
    for form in _FORMS:
        if len(names) > 1 and form.search(names[0]):
            matches = [match for name in names if (match := form.search(name))]
            if len(matches) == len(names) and (clock := _read(matches)):
                return clock
    return None


def _read(matches: list[re.Match[str]]) -> NameClock | None:
    parts = [match.groupdict() for match in matches]
    hours, minutes, whole = (np.array([int(p.get(key) or 0) for p in parts]) for key in "hms")
    if hours.max() > 23 or minutes.max() > 59 or whole.max() > 59:
        return None
    halves = np.array([(part.get("half") or "").lower() for part in parts])
    hours = np.where(halves == "", hours, hours % 12 + 12 * (halves == "p"))
    seconds = 3600.0 * hours + 60 * minutes + whole
    midnight = None
    if "date" in parts[0]:
        if not (
            orders := read_dates(
                [_with_marks(part["date"]) for part in parts], _order(parts[0]["date"])
            )
        ):
            return None
        # 01-02-2024 and 02-02-2024 are likelier a day apart than a month.
        days = min(orders.values(), key=np.ptp)
        # 20240131_000001 is the first frame of that day, not one taken just after midnight.
        is_count = not parts[0]["sep"] and seconds.max() < 60 and seconds.min() <= 1
        if np.isnan(days).any() or (is_count and not np.ptp(days) and not parts[0]["tail"]):
            return None
        seconds += DAY_S * (days - days.min())
        is_plain = len(orders) == 1 and re.search(r"\d{4}", _with_marks(parts[0]["date"]))
        midnight = datetime(1970, 1, 1) + timedelta(days=days.min()) if is_plain else None
    elif _is_counter(seconds, parts):
        return None
    else:
        # The recording starts after the longest wait, whether or not it crosses midnight.
        ordered = np.unique(seconds)
        first = ordered[np.diff(ordered, prepend=ordered[-1] - DAY_S).argmax()]
        seconds += DAY_S * (seconds < first)
    ends = [match.end() for match in matches]
    if (fractions := _fractions(parts, len(np.unique(seconds)))) is not None:
        seconds += fractions
    else:
        ends = [match.end("s") if match["tail"] else match.end() for match in matches]
    around = [(m.string[: m.start()], m.string[end:]) for m, end in zip(matches, ends, strict=True)]
    return NameClock(around, seconds, midnight) if np.ptp(seconds) else None


def _order(date: str) -> str | None:
    return "ymd" if len(date) == 6 and date.isdigit() else None


def _with_marks(date: str) -> str:
    return f"{date[:2]}-{date[2:4]}-{date[4:]}" if _order(date) else date


def _is_counter(seconds: Array, parts: list[dict[str, str]]) -> bool:
    """Whether three numbers with no date could be a run, a part and a frame, or one long number."""
    if parts[0]["sep"] in (":", "h") or parts[0].get("half"):
        return False
    ordered = np.unique(seconds)
    steps = np.diff(ordered)
    if parts[0]["sep"]:
        is_padded = all(len(part["m"] + part["s"]) == 4 for part in parts)
        # A clock that is read every second goes from 59 to 0.
        carries = np.isin((ordered[ordered % 60 == 59] + 1) % DAY_S, ordered).any()
        counts = len(steps) > 0 and np.median(steps) == 1 and not carries
        # run_01_02_10, run_01_02_20...
        counts |= parts[0]["sep"] == "_" and len(set(steps)) == 1 and not np.ptp(ordered // 60)
        return bool(counts or not (is_padded or (len(steps) and ordered[0] >= 6 * 3600)))
    numbers = np.unique([int(part["h"] + part["m"] + part["s"]) for part in parts])
    # Counters are padded with zeros, and rise evenly across the hundreds.
    jumps = np.diff(numbers)
    return bool(numbers[-1] < 10_000 or (jumps == steps).all() or len(set(jumps)) == 1)


def _fractions(parts: list[dict[str, str]], distinct: int) -> Array | None:
    """The digits after the seconds as a fraction, or None where they are a counter."""
    tails = [part.get("tail") or "0" for part in parts]
    if parts[0].get("tail") and parts[0]["mark"] not in (".", ","):
        # After an underscore, digits are a fraction only if they are spread like one.
        spread = max(map(int, tails)) >= 10 ** len(tails[0]) / 2
        counts = np.median(np.diff(sorted(map(int, tails)))) == 1
        lengths = {len(tail) for tail in tails}
        if (
            lengths not in ({3}, {6})
            or (counts and (distinct < 9 or len(tails) < 900))
            or not (distinct > 1 or (spread and "date" in parts[0]))
        ):
            return None
    return np.array([float(f"0.{tail}") for tail in tails])
