"""Dates and times of day, as loggers and spreadsheets write them, to seconds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from irpipe._common.arrays import Array

DAY_S = 86400.0

_TIME = re.compile(
    r"(?<![\d:.])(?:(\d{1,3}):(?=\d\d:\d\d:\d\d[:.]\d))?(\d{1,4}):(\d\d?)(?::(\d\d?))?(?:[.,:](\d+))?"
    r"\s*(?:([ap])\.?\s?m\b\.?)?\s*(z\b|utc|gmt)?\s*(?:([-+])(\d\d?):?(\d\d)?$)?",
    re.IGNORECASE | re.ASCII,
)
_COUNTED = re.compile(r"\d:\d\d?:\d\d?:(\d+)(?![\d:.,])")
_ZONE = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z]) ?(?:([-+])(\d\d?):?(\d\d)?)?", re.IGNORECASE)
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}")
_MONTHS = ("ja", "fe|fé", "mar|mä|mrz", "ap|av|ab", "ma[iy]", "jun|juin", "jul|juil", "au|ao|ag")
_MONTHS += ("se", "o[ck]", "no", "d[eéi][cz]")  # type: ignore[assignment]
_EPOCH = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Stamps:
    """Cells split into their parts. ``seconds`` is from midnight, and NaN where there is none.

    ``utc_offset_s`` is NaN where the cell states no zone.
    """

    dates: list[str]
    seconds: Array
    utc_offset_s: Array
    has_am_pm: bool
    # Times such as 10:51, which could be hours and minutes, or minutes and seconds.
    two_parts: bool
    has_fraction: bool


def split_stamps(texts: Sequence[str]) -> Stamps:
    """Takes each cell apart. Two-part times are read as hours and minutes.

    >>> stamps = split_stamps(["12/5/2018 5:51:19 PM", "00:00:01,5"])
    >>> stamps.dates, stamps.seconds.tolist()
    (['12/5/2018', ''], [64279.0, 1.5])
    """
    dates, seconds, offsets = [], np.full(len(texts), np.nan), np.full(len(texts), np.nan)
    has_am_pm, has_seconds, has_fraction = False, False, False
    # A count of milliseconds need not be padded: 10:51:19:7 comes before 10:51:19:120.
    counts = {len(found[1]) for text in texts if (found := _COUNTED.search(text[:80]))}
    digits = 3 if len(counts) > 1 and max(counts) == 3 else 0
    for row, text in enumerate(texts):
        text = " ".join(text[:80].split())
        if not (found := _TIME.search(text)):
            dates.append(text)
            continue
        days, hour, minute, second, fraction, half, utc, sign, zone_hours, zone_minutes = (
            found.groups()
        )
        dates.append(f"{text[: found.start()].rstrip('Tt_-, ')} {text[found.end() :]}".strip())
        if int(minute) > 59 or int(second or 0) > 60 or (half and int(hour) > 12):
            continue
        hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
        part = float(f"0.{(fraction or '0').zfill(digits)}") * (1 if second else 60)
        # A stopwatch may count days too: 00:01:15:00:250.
        hours += 24 * int(days or 0)
        seconds[row] = 3600 * hours + 60 * int(minute) + int(second or 0) + part
        if sign or utc:
            offsets[row] = _offset_s(sign, zone_hours, zone_minutes)
        has_am_pm |= bool(half)
        has_seconds |= bool(second)
        has_fraction |= bool(fraction)
    return Stamps(dates, seconds, offsets, has_am_pm, not has_seconds, has_fraction)


def zone_in(heading: str) -> float | None:
    """The seconds ahead of UTC that a heading states.

    >>> zone_in("Date Time, GMT-05:00"), zone_in("time_utc"), zone_in("Time")
    (-18000.0, 0.0, None)
    """
    found = _ZONE.search(heading)
    return _offset_s(*found.groups()) if found else None


def _offset_s(sign: str | None, hours: str | None, minutes: str | None) -> float:
    return (-1.0 if sign == "-" else 1.0) * (3600 * int(hours or 0) + 60 * int(minutes or 0))


def read_moment(text: str) -> tuple[date | None, float] | None:
    """The day, unless it is absent or ambiguous, and the seconds since its midnight.

    None unless the text has hours, minutes and seconds. With points, the day is taken to be first.

    >>> read_moment("14.03.2024 9:15:01,5 pm"), read_moment("01/02/2024 00:00:07")
    ((datetime.date(2024, 3, 14), 76501.5), (None, 7.0))
    """
    stamps = split_stamps([text])
    if stamps.two_parts or not stamps.seconds[0] <= DAY_S:
        return None
    written = _DATE.search(stamps.dates[0])
    orders = read_dates([written[0] if written else stamps.dates[0]])
    days = [orders["dmy"]] if "dmy" in orders and day_first(stamps) else list(orders.values())
    day = date.fromordinal(_EPOCH + int(days[0][0])) if len(days) == 1 else None
    return day, float(stamps.seconds[0])


def day_first(stamps: Stamps) -> bool:
    """Whether the dates have points and the clock 24 hours, as where the day is written first."""
    return not stamps.has_am_pm and bool(
        re.search(r"\d\. ?\d", next(filter(None, stamps.dates), ""))
    )


def read_dates(texts: Sequence[str], order: str | None = None) -> dict[str, Array]:
    """Days since 1970 under each order of day, month and year that fits the most cells.

    Orders that give the same days count as one. NaN marks a cell that is not a date.

    >>> list(read_dates(["5/12/2018"])), list(read_dates(["5/12/2018", "5/13/2018"]))
    (['dmy', 'mdy'], ['mdy'])
    """
    distinct = set(texts)
    found: dict[str, Array] = {}
    for one in [order] if order else ["dmy", "mdy", "ymd"]:
        day_of = {text: _day(text, one) for text in distinct}
        days = np.array([day_of[text] for text in texts], dtype=float)
        if not any(np.array_equal(days, other, equal_nan=True) for other in found.values()):
            found[one] = days
    counts = {one: np.count_nonzero(~np.isnan(days)) for one, days in found.items()}
    return {one: days for one, days in found.items() if counts[one] == max(counts.values()) > 0}


def _day(text: str, order: str) -> float:
    numbers = re.findall(r"[0-9]+", text)
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    words = re.findall(r"[^\W\d_]{3,}", text.lower())
    months = [i for word in words for i, form in enumerate(_MONTHS, 1) if re.match(form, word)]
    if months and len(numbers) == 2:
        order = "ymd" if len(numbers[0]) == 4 else "dmy"
        numbers.insert(1, str(months[-1]))
    elif len(numbers) != 3:
        return np.nan
    elif len(numbers[0]) == 4:
        order = "ymd"
    year, month, day = (numbers[order.index(part)] for part in "ymd")
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return np.nan
    century = 0 if len(year) == 4 else 2000 if int(year) < 80 else 1900
    try:
        return date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return np.nan


def unwrap(times: Array, period: float) -> Array:
    """Times that carry on counting where the clock starts again. NaN passes through.

    >>> unwrap(np.array([86399.0, np.nan, 1.0]), DAY_S).tolist()
    [86399.0, nan, 86401.0]
    """
    known, carried_on = ~np.isnan(times), times.astype(float)
    carried_on[known] = np.unwrap(times[known], period=period)
    return carried_on


def iso_stamps(seconds: Array, dated: bool) -> list[str]:
    """Seconds since 1970 as 2018-12-05T17:51:19, or as the time of day alone. NaN gives ""."""
    known = np.abs(seconds) < 2.5e11
    moments = np.round(np.where(known, seconds, 0) * 1000).astype("int64")
    texts = np.datetime_as_string(
        moments.astype("datetime64[ms]"), unit="ms" if (moments % 1000).any() else "s"
    )
    return [t[0 if dated else 11 :] if ok else "" for t, ok in zip(texts, known, strict=True)]
