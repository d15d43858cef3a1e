"""Dates, times of day and counts from an epoch, as loggers and cameras write them, to seconds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from irpipe._common.arrays import Array
from irpipe.readers.text import TEXT, Cells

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
_1970 = date(1970, 1, 1).toordinal()
_LEAP_DAY = date(1972, 2, 29).toordinal() - _1970
# ResearchIR puts the day of the year first.
_DAY_OF_YEAR = re.compile(r"(?<![\d:])(\d{1,3}):(?=\d\d?:\d\d:\d\d(?![\d:]))")

# 09.15.00 could be a date and 091500 a count, so this alone is no proof of a clock.
_BARE = r"(?P<h>[01]\d|2[0-3])[-._]?(?P<m>[0-5]\d)[-._]?(?P<s>[0-5]\d([.,]\d+)?)"
_WITHOUT_COLONS = (
    # 09h15min00s, and 9時15分00秒, which a stopwatch begins with its days.
    r"((?P<days>\d{1,3})日 ?|(?P<date>.{6,20}[ 日]))?"
    r"(?P<h>\d\d?)[h時时] ?(?P<m>\d\d?)(min|m|分) ?(?P<s>\d\d?([.,]\d+)?)[s秒]",
    # 20240314091500, 2024-03-14_09-15-00 and 14.03.2024 09.15.00.
    r"(?P<date>20\d\d[-/.]?[01]\d[-/.]?[0-3]\d|\d\d?[-/.]\d\d?[-/.]\d{2,4}(?= ))[ _T-]?" + _BARE,
)


class Epoch(NamedTuple):
    """A way to count time: the length of one tick, and the count at the start of 1970."""

    tick_s: float
    at_1970: float = 0.0

    @property
    def in_utc(self) -> bool:
        """Counts of days are in local time."""
        return self.tick_s != DAY_S

    def seconds(self, counts: Array) -> Array:
        """Seconds since 1970. A count of days holds no more than milliseconds."""
        return np.round((counts - self.at_1970) * self.tick_s, 6 if self.in_utc else 3)


# Unix's four, LabVIEW's seconds from 1904, a spreadsheet's days and MATLAB's.
_EPOCHS = (
    *(Epoch(tick_s) for tick_s in (1.0, 1e-3, 1e-6, 1e-9)),
    Epoch(1.0, 2_082_844_800),
    Epoch(DAY_S, 25_569),
    Epoch(DAY_S, 719_529),
)
# From 1989 to 2061, in seconds since 1970. Within these years, few counts fit two epochs.
_RECENT_S = (6e8, 2.9e9)
# Under this step, in days, a count is too fine to be the seconds since midnight.
_FINE_STEP = 0.009


class Stamp(NamedTuple):
    """A time of day, on a day of the calendar or of some year where that is known."""

    seconds: float
    day: int | None = None
    in_calendar: bool = False

    def moment(self, later_s: float) -> datetime | None:
        if self.day is None or not self.in_calendar:
            return None
        try:
            return datetime.fromordinal(self.day) + timedelta(seconds=self.seconds + later_s)
        except OverflowError:
            return None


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


def with_colons(cells: Cells, is_clock: bool = False) -> Cells:
    """The cells, rewritten for ``split_stamps`` if they are times of day without colons.

    >>> with_colons(np.array(["9h15min00s", "9h15min01s"])).tolist()
    ['09:15:00', '09:15:01']
    """

    def rewritten(form: re.Pattern[str], cell: str) -> str:
        if not (found := form.fullmatch(cell)):
            return cell
        parts = found.groupdict("")
        hours = int(parts["h"]) + 24 * int(parts.get("days") or 0)
        return f"{parts.get('date', '').strip()} {hours:02}:{parts['m']}:{parts['s']}".lstrip()

    sample = list(filter(None, cells[:: len(cells) // 200 + 1].tolist()))
    for form in map(re.compile, (*_WITHOUT_COLONS, _BARE) if is_clock else _WITHOUT_COLONS):
        if sample and all(map(form.fullmatch, sample)):
            return np.array([rewritten(form, cell) for cell in cells.tolist()], dtype=TEXT)
    return cells


def zone_in(heading: str) -> float | None:
    """The seconds ahead of UTC that a heading states.

    >>> zone_in("Date Time, GMT-05:00"), zone_in("time_utc"), zone_in("Time")
    (-18000.0, 0.0, None)
    """
    found = _ZONE.search(heading)
    return _offset_s(*found.groups()) if found else None


def _offset_s(sign: str | None, hours: str | None, minutes: str | None) -> float:
    return (-1.0 if sign == "-" else 1.0) * (3600 * int(hours or 0) + 60 * int(minutes or 0))


def read_stamp(text: str) -> Stamp | None:
    """The one moment in a line of text. None unless it has hours, minutes and seconds.

    A date that could be either of two days is left out. With points, the day is taken to be first.

    >>> read_stamp("171:00:01:39.25")
    Stamp(seconds=99.25, day=171, in_calendar=False)
    >>> read_stamp("14.03.2024 9:15:01,5 pm").moment(0), read_stamp("01/02/2024 00:00:07").day
    (datetime.datetime(2024, 3, 14, 21, 15, 1, 500000), None)
    """
    if re.fullmatch(r"\d+\.?\d*", text) and (epoch := find_epoch(np.array([float(text)]))):
        # Its date is left out, since that would be in UTC and not by the instrument's clock.
        days, seconds = divmod((float(text) - epoch.at_1970) * epoch.tick_s, DAY_S)
        return Stamp(round(seconds, 6), int(days))
    day_of_year = _DAY_OF_YEAR.search(text)
    stamps = split_stamps([text[day_of_year.end() :] if day_of_year else text])
    seconds = float(stamps.seconds[0])
    if stamps.two_parts or not seconds <= DAY_S:
        return None
    if day_of_year:
        return Stamp(seconds, int(day_of_year[1]))
    written = _DATE.search(stamps.dates[0])
    orders = read_dates([written[0] if written else stamps.dates[0]])
    either = [orders["dmy"]] if "dmy" in orders and day_first(stamps) else list(orders.values())
    return Stamp(seconds, _1970 + int(either[0][0]), True) if len(either) == 1 else Stamp(seconds)


def day_first(stamps: Stamps) -> bool:
    """Whether the dates have points and the clock 24 hours, as where the day is written first."""
    return not stamps.has_am_pm and bool(
        re.search(r"\d\. ?\d", next(filter(None, stamps.dates), ""))
    )


def read_dates(
    texts: Sequence[str], order: str | None = None, *, yearless: bool = False
) -> dict[str, Array]:
    """Days since 1970 under each order of day, month and year that fits the most cells.

    Orders that give the same days count as one. NaN marks a cell that is not a date. Dates that
    are ``yearless`` begin in a nominal year, which is a leap year only if they show that it is.

    >>> list(read_dates(["5/12/2018"])), list(read_dates(["5/12/2018", "5/13/2018"]))
    (['dmy', 'mdy'], ['mdy'])
    """
    distinct = set(texts)
    found: dict[str, Array] = {}
    for one in [order] if order else ["dmy", "mdy", "ymd"]:
        day_of = {text: _day(text, one, "1972" * yearless) for text in distinct}
        days = np.array([day_of[text] for text in texts], dtype=float)
        if yearless:
            is_leap = _LEAP_DAY in day_of.values()
            days = unwrap(days if is_leap else days - (days > _LEAP_DAY), 365 + is_leap)
        if not any(np.array_equal(days, other, equal_nan=True) for other in found.values()):
            found[one] = days
    counts = {one: np.count_nonzero(~np.isnan(days)) for one, days in found.items()}
    return {one: days for one, days in found.items() if counts[one] == max(counts.values()) > 0}


def may_lack_leap_day(texts: Sequence[str], order: str) -> bool:
    """Whether dates with no year pass from February to March without a 29th."""
    days = np.array([_day(text, order, "1972") for text in set(texts)]) - _LEAP_DAY
    return bool((days < 0).any() and ((days > 0) & (days < 31)).any() and (days != 0).all())


def _day(text: str, order: str, lacking_year: str) -> float:
    numbers = re.findall(r"[0-9]+", text)
    if lacking_year:
        numbers, order = [*numbers, lacking_year], order.replace("y", "") + "y"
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
        return date(century + int(year), int(month), int(day)).toordinal() - _1970
    except ValueError:
        return np.nan


def find_epoch(counts: Array, tick_s: float | None = None) -> Epoch | None:
    """The epoch that these count from, if they can only be moments in recent years.

    ``tick_s`` is the length of their unit, where that is stated.

    >>> find_epoch(np.array([1710407700e9, 1710407710e9]))
    Epoch(tick_s=1e-09, at_1970=0.0)
    >>> find_epoch(np.array([1.7e9, 1.701e9]), tick_s=1e-6) is None
    True
    """
    known = counts[np.isfinite(counts)].astype(float)
    if not known.size:
        return None
    low, typical, high = np.percentile(known, [25, 50, 75], method="nearest")
    step = np.median(np.abs(np.diff(known))) if known.size > 1 else 0.0
    for epoch in _EPOCHS:
        is_recent = _RECENT_S[0] < (typical - epoch.at_1970) * epoch.tick_s < _RECENT_S[1]
        # A stopwatch in microseconds passes through such counts, but does not stay among them.
        if not is_recent or high - low > 0.1 * typical:
            continue
        if tick_s == epoch.tick_s or (epoch.in_utc and tick_s is None):
            return epoch
        # BenchVue heads a workbook's days "(Sec)", but no log lasts under a second.
        if not epoch.in_utc and np.ptp(known) > 0 and (tick_s is None or np.ptp(known) < 1):
            # As days, 45365.29167 is 7:00. It is unlikely to be a count of seconds.
            on_minutes = np.abs((known * DAY_S + 30) % 60 - 30).max() < 0.5
            if step < _FINE_STEP or (on_minutes and (known != np.round(known, 3)).any()):
                return epoch
    return None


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
