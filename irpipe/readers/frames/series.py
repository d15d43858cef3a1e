"""Sorts files into recordings, and frames into order and time, by their names and their stamps."""

import glob
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from irpipe._common.arrays import Array, Indices, Mask
from irpipe._common.limits import MAX_FRAMES
from irpipe._common.words import listed
from irpipe.errors import InputError
from irpipe.readers.times import DAY_S, Stamp, find_epoch, read_dates, unwrap

_DIGITS = re.compile(r"([0-9]+)")
_AFTERNOON = re.compile(r"(?<![a-z])pm(?![a-z])")
# "0.167.csv", "t=12.5.csv", "coil_10s.csv"; but not "run1.0001.csv".
_SECONDS = re.compile(r"(|t|.*[-_= ]t?)([0-9]{1,10}(?:[.,][0-9]{1,9})?)((?:[ _]?s|sec)?\.\w+)")
SEVERAL_RECORDINGS = (
    "it holds many frames, so each of these files is a recording. Choose one with frames.path."
)

_DATE = (
    r"(?:19|20)\d\d[-_. ]?\d\d[-_. ]?\d\d|\d{4}[-_.]\d\d?[-_.]\d\d?"
    r"|\d\d?[-_.](?:\d\d?|[a-z]{3})[-_.](?:\d{4}|\d\d)|\d{6}(?=[-_t ])"
)
_TAIL = r"(?:(?P<mark>[-_.,:s]?)(?P<tail>\d{1,9}))?s?(?:[-_ ]?(?P<half>[ap])\.?m(?![a-z]))?(?!\d)"
_APART = r"(?P<h>\d\d?)(?P<sep>[-_.:h ])(?P<m>\d\d?)(?:(?P=sep)|m|min)(?P<s>\d\d?)"
_TOGETHER = r"(?P<h>\d\d)(?P<sep>)(?P<m>\d\d)(?P<s>\d\d)"
_DATED = rf"(?<!\d)(?P<date>{_DATE})(?:[-_t ]{{0,3}}| at )"
# "IR_20240131_235959_500", "31.01.2024 11-59-59 PM", "shot_10-16-53.5", "cam101653".
_CLOCK_FORMS = [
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

# In usual intervals.
_LONGEST_END_INTERVAL = 100
_BEAT_JITTER = 0.2
_LONG_PAUSE = 10


class NameClock(NamedTuple):
    # What comes before and after the clock in each name.
    around: list[tuple[str, str]]
    # Since the first midnight, whose date is given if the names leave no doubt of it.
    seconds: Array
    midnight: datetime | None


@dataclass(frozen=True, eq=False)
class Series:
    """The files of one recording, in order."""

    folder: Path
    # A name or a pattern that picks these files out of the folder.
    selector: str
    names: Sequence[str]
    numbers: Indices
    # Where the names are times.
    times_s: Array | None = None
    started: datetime | None = None
    # Whether its one file is known to hold many frames.
    is_stack: bool = False
    warnings: tuple[str, ...] = ()

    @property
    def is_film(self) -> bool:
        return self.is_stack or len(self.names) > 1

    @cached_property
    def files(self) -> list[Path]:
        return [self.folder / name for name in self.names]

    def gaps(self) -> list[str]:
        """A warning where a counter in the names skips."""
        return gaps(self.selector, self.numbers) if self.times_s is None else []

    def check(self) -> None:
        """Refuses too many files, or two that claim one place, such as 1.csv and 01.csv."""
        if len(self.names) > MAX_FRAMES:
            raise too_many(self.folder)
        places = self.numbers if self.times_s is None else self.times_s
        for at in np.flatnonzero(np.diff(places) == 0)[:1]:
            raise InputError(
                f"{self.folder}: {self.names[at]} and {self.names[at + 1]} have the same frame "
                "number. Move one away, or choose with a pattern in frames.path."
            )


def too_many(folder: Path) -> InputError:
    return InputError(f"{folder}: holds over {MAX_FRAMES:,} frames. Split the recording.")


def gaps(name: str, numbers: Indices) -> list[str]:
    """A warning where frame numbers skip."""
    steps = np.diff(numbers)
    if not (steps > 1).any():
        return []
    if len(steps) > 1 and (steps == steps[0]).all():
        return [
            f"The frame numbers in {name} rise by {steps[0]}, so a rate is taken to count "
            "the frames between them too."
        ]
    lost = [(numbers[at] + 1, numbers[at + 1] - 1) for at in np.flatnonzero(steps > 1)]
    runs = [f"{low}" if low == high else f"{low} to {high}" for low, high in lost]
    return [f"{name} has no frame numbered {listed(runs)}. Later frames keep their times."]


def lone_file(folder: Path, name: str, is_film: bool = False) -> Series:
    """A file that is a recording by itself."""
    digits = _DIGITS.findall(name)
    number = int(digits[-1][-15:]) if digits else 0
    return Series(folder, name, [name], np.array([number]), is_stack=is_film)


def group_names(folder: Path, names: Iterable[str]) -> list[Series]:
    """The series among files of one frame each. A name like no other is a series of one."""
    alike = defaultdict(list)
    for name in names:
        alike[_AFTERNOON.sub("am", _DIGITS.sub("/", name).lower())].append(name)
    found: list[Series] = []
    timed: dict[tuple[str, str], list[tuple[str, str]]] = defaultdict(list)
    for group in alike.values():
        if clock := find_clock(group):
            found += _clocked(folder, group, clock)
        elif _are_seconds(group):
            for name in group:
                before, seconds, after = _SECONDS.fullmatch(name).groups()  # type: ignore[union-attr]
                timed[before, after].append((name, seconds))
        else:
            found += _numbered(folder, group)
    for (before, after), members in timed.items():
        # Whole seconds are written without their decimals: 0.5.csv, 1.csv, 1.5.csv.
        selector = f"{glob.escape(before)}*{glob.escape(after)}"
        fits = re.compile(re.escape(before) + "[0-9]{1,10}" + re.escape(after)).fullmatch
        for series in [series for series in found if all(map(fits, series.names))]:
            if len(series.names) > 2 * len(members):
                continue  # Frame numbers, and a stray such as frame_0.95.csv.
            found.remove(series)
            members += [(name, name[len(before) : -len(after)]) for name in series.names]
        times = {name: float(seconds.replace(",", ".")) for name, seconds in members}
        found.append(_in_time(folder, selector, times))
    return found


def _numbered(folder: Path, alike: list[str]) -> Iterator[Series]:
    """Splits names that differ only in their numbers: Rec-18_0, Rec-18_1, Rec-19_0."""
    group = [(name, _DIGITS.split(name)) for name in alike]
    fields = range(1, len(group[0][1]), 2)
    variety = {field: len({parts[field] for _, parts in group}) for field in fields}
    varying = [field for field in fields if variety[field] > 1]
    if not varying:
        yield from (lone_file(folder, name) for name, _ in group)
        return
    counter = max(reversed(varying), key=variety.__getitem__)
    # A time or a reading is not another recording: it changes with most frames, or trails a
    # counter that already tells all the frames apart.
    few = max(len(group) // 2, min(3, len(group) - 1))
    last_key = counter if variety[counter] == len(group) else len(group[0][1])
    keys = [f for f in varying if f != counter and f < last_key and variety[f] <= few]
    if not keys and len(varying) > 1:
        values = {field: [int(parts[field]) for _, parts in group] for field in varying}
        counter = min(varying, key=lambda f: (-variety[f], max(values[f]) - min(values[f])))
    recordings = defaultdict(list)
    for name, parts in group:
        recordings[tuple(parts[key] for key in keys)].append((int(parts[counter]), name, parts))
    for members in recordings.values():
        members.sort()
        low, names = members[0][0], [name for _, name, _ in members]
        wild = set(varying) - set(keys)
        selector = "".join(
            "*" if at in wild else glob.escape(p) for at, p in enumerate(members[0][2])
        )
        if len(members) == 1:
            yield lone_file(folder, names[0])
        # Unix times begin with 1 until 2033. Other long numbers in names are dates or counters.
        elif str(low)[0] == "1" and (epoch := find_epoch(np.array([low, members[-1][0]], float))):
            yield _in_time(
                folder, selector, {name: (n - low) * epoch.tick_s for n, name, _ in members}
            )
        elif members[-1][0] < 2**53:
            series = Series(folder, selector, names, np.array([number for number, *_ in members]))
            yield _unscrambled(series) if min(wild) < counter else series


def _unscrambled(series: Series) -> Series:
    """Where an earlier number varies too, only one that counts by ones may overrule it."""
    in_order = sorted(series.names, key=_numbers_in)
    if in_order == series.names or np.median(np.diff(series.numbers)) == 1:
        return series
    doubt = (
        f"No one number in {series.selector} counts the frames, so they were put in the order of "
        f"all their numbers, from {in_order[0]} to {in_order[-1]}. If that is wrong, rename them."
    )
    return replace(series, names=in_order, numbers=np.arange(len(in_order)), warnings=(doubt,))


def _are_seconds(names: list[str]) -> bool:
    first = _SECONDS.fullmatch(names[0])
    if first is None or (first[2].isdigit() and first[3].startswith(".")):
        return False
    matches = [match for name in names if (match := _SECONDS.fullmatch(name))]
    whole = {int(re.split("[.,]", match[2])[0]) for match in matches}
    # In "Rec_7.1" to "Rec_7.12" the 7 is the recording's number.
    is_counter = len(whole) == 1 and whole != {0} and first[1] and first[3].startswith(".")
    return len(matches) == len(names) and not (is_counter and len(names) > 1)


def _clocked(folder: Path, names: list[str], clock: NameClock) -> Iterator[Series]:
    """Splits names that hold a clock by what else they hold: nothing, a run's number, a counter."""

    def timed(selector: str, places: list[int]) -> Series:
        times = {names[at]: float(clock.seconds[at]) for at in places}
        return _in_time(folder, selector, times, clock.midnight)

    runs = defaultdict(list)
    for at, around in enumerate(clock.around):
        runs[around].append(at)
    if 2 * len(runs) <= len(names) or len(runs) == 1:
        # A counter that starts again with each second makes a run of every count.
        is_count = len({before for before, _ in runs}) == 1 < len(runs)
        if not is_count or len(np.unique(clock.seconds)) == len(names):
            for (before, after), places in runs.items():
                yield timed(f"{glob.escape(before)}*{glob.escape(after)}", places)
            return
    # With the clock masked, only the other numbers are left to order the names.
    masked = {f"{before}\0{after}": at for at, (before, after) in enumerate(clock.around)}
    if len(masked) < len(names):
        order = sorted(
            range(len(names)), key=lambda at: (clock.seconds[at], _numbers_in(names[at]))
        )
        selector = _DIGITS.sub("*", glob.escape(names[0]))
        yield Series(folder, selector, [names[at] for at in order], np.arange(len(names)))
        return
    for series in _numbered(folder, list(masked)):
        places = [masked[name] for name in series.names]
        own = [names[at] for at in places]
        selector = series.selector.replace("\0", "*") if len(own) > 1 else own[0]
        is_timed = len(own) > 1 and (np.diff(clock.seconds[places]) > 0).all()
        yield timed(selector, places) if is_timed else replace(series, selector=selector, names=own)


def _numbers_in(name: str) -> list[int]:
    return list(map(int, _DIGITS.findall(name)))


def _in_time(
    folder: Path, selector: str, times: dict[str, float], start: datetime | None = None
) -> Series:
    names = sorted(times, key=times.__getitem__)
    if len(names) == 1:
        return lone_file(folder, names[0])
    times_s = np.round([times[name] - times[names[0]] for name in names], 9)
    started = start and start + timedelta(seconds=times[names[0]])
    numbers = numbers_from(times_s) if (np.diff(times_s) > 0).all() else np.arange(len(names))
    return Series(folder, selector, names, numbers, times_s, started)


def find_clock(names: Sequence[str]) -> NameClock | None:
    """The clock that every name has. None if it stands still, or could as well be a counter.

    >>> find_clock(["a_23-59-58.csv", "a_00-00-03.csv"]).seconds.tolist()
    [86398.0, 86403.0]
    >>> find_clock(["a_01_02_03.csv", "a_01_02_04.csv"]) is None
    True
    """
    for form in _CLOCK_FORMS:
        if len(names) > 1 and form.search(names[0]):
            matches = [match for name in names if (match := form.search(name))]
            if len(matches) == len(names) and (clock := _read_clock(matches)):
                return clock
    return None


def _read_clock(matches: list[re.Match[str]]) -> NameClock | None:
    parts = [match.groupdict() for match in matches]
    hours, minutes, whole = (np.array([int(p.get(key) or 0) for p in parts]) for key in "hms")
    if hours.max() > 23 or minutes.max() > 59 or whole.max() > 59:
        return None
    halves = np.array([(part.get("half") or "").lower() for part in parts])
    hours = np.where(halves == "", hours, hours % 12 + 12 * (halves == "p"))
    seconds = 3600.0 * hours + 60 * minutes + whole
    midnight = None
    if "date" in parts[0]:
        # Six digits with no marks have the year first.
        dates = [re.sub(r"^(\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", part["date"]) for part in parts]
        if not (orders := read_dates(dates, None if dates[0] == parts[0]["date"] else "ymd")):
            return None
        # 01-02-2024 and 02-02-2024 are likelier a day apart than a month.
        days = min(orders.values(), key=np.ptp)
        # 20240131_000001 is the first frame of that day, not one taken just after midnight.
        is_count = not parts[0]["sep"] and seconds.max() < 60 and seconds.min() <= 1
        if np.isnan(days).any() or (is_count and not np.ptp(days) and not parts[0]["tail"]):
            return None
        seconds += DAY_S * (days - days.min())
        is_plain = len(orders) == 1 and re.search(r"\d{4}", dates[0])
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


def _with_milliseconds(seconds: Array, milliseconds: Array) -> Array:
    """Joins a clock in whole seconds to a count of milliseconds, as IRBIS writes them.

    The count runs on from the start of the recording, or else starts again with each second.
    """
    counted = milliseconds / 1000
    known = np.isfinite(seconds + counted)
    if not known.any():
        return counted if np.isfinite(counted).any() else seconds
    stands_still = np.median(np.abs(seconds[known] - np.median(seconds[known]))) == 0
    runs_on = (np.diff(counted[known]) > 0).all() and (
        np.ptp(seconds[known]) == 0 or np.ptp((seconds - counted)[known]) < 1
    )
    if runs_on or (stands_still and np.nanmax(counted) >= 1):
        return counted
    return seconds + counted if np.nanmax(counted) < 1 else seconds


def _stamped_seconds(stamps: Sequence[Stamp | None]) -> Array:
    """Seconds on one clock, across midnight and the new year. NaN where there is no stamp."""
    seconds = np.array([np.nan if stamp is None else stamp.seconds for stamp in stamps], float)
    days = np.array([np.nan if s is None or s.day is None else s.day for s in stamps], float)
    known = np.isfinite(days)
    if 2 * known.sum() <= np.isfinite(seconds).sum():
        return unwrap(seconds, DAY_S)
    if not any(stamp.in_calendar for stamp in stamps if stamp):
        # The year is not written. It was a leap year if a frame was taken on day 366.
        year = 366 if (days == 366).any() or {0, 365} <= set(days[known]) else 365
        days = unwrap(days, year)
    return seconds + DAY_S * (days - np.median(days[known]).round())


def rising(values: Array | Indices) -> Mask:
    """The most values that rise in order. One wrong value then costs only itself."""
    if np.isfinite(values).all() and (np.diff(values) > 0).all():
        return np.ones(len(values), bool)
    lows: list[float] = []
    runs = np.full(len(values), -1)
    for index, value in enumerate(values.tolist()):
        if value == value:
            runs[index] = length = bisect_left(lows, value)
            lows[length : length + 1] = [value]
    kept = np.zeros(len(values), bool)
    length = len(lows) - 1
    for index in range(len(values) - 1, -1, -1):
        if runs[index] == length >= 0:
            kept[index] = True
            length -= 1
    return kept


def stamped_times(
    stamps: Sequence[Stamp | None], milliseconds: Array, numbers: Indices
) -> tuple[Array, datetime | None, Indices] | None:
    """Seconds since the first frame, its date, and the frames that their numbers had to place.

    None if the stamps do not time the frames.
    """
    seconds = _with_milliseconds(_stamped_seconds(stamps), milliseconds)
    if len(stamps) == 1:
        return np.zeros(1), stamps[0] and stamps[0].moment(0), np.zeros(0, np.int64)
    sound = np.flatnonzero(rising(seconds))
    if len(sound) > 3:
        # Order alone cannot show a first time that is too early, and all others count from it.
        intervals = np.diff(seconds[sound]) / np.diff(numbers[sound])
        far = intervals >= _LONGEST_END_INTERVAL * np.median(intervals)
        sound = sound[int(far[0]) : len(sound) - int(far[-1])]
    steps = np.diff(seconds[np.isfinite(seconds)])
    # Times in whole seconds, or the recording's start on every frame, do not time the frames.
    if len(sound) < 2 or np.sum(steps == 0) > max(1, len(steps) / 5):
        return None
    at, known, first = numbers[sound], seconds[sound] - seconds[sound[0]], stamps[sound[0]]
    beyond = numbers - np.clip(numbers, at[0], at[-1])
    times_s = np.interp(numbers, at, known) + beyond * np.median(np.diff(known) / np.diff(at))
    times_s = np.round(times_s - times_s[0], 9)
    started = first and first.moment(-float(times_s[sound[0]]))
    return times_s, started, np.setdiff1d(np.arange(len(stamps)), sound)


def numbers_from(times_s: Array) -> Indices:
    """Frame numbers for frames that have only rising times.

    A long interval is a gap only in a recording that otherwise keeps a steady beat. Pictures
    taken by hand, or by a busy computer, have lost nothing.

    >>> numbers_from(np.array([0, 1, 2, 4, 5.0])), numbers_from(np.array([0, 5, 48, 139, 214.0]))
    (array([0, 1, 2, 4, 5]), array([0, 1, 2, 3, 4]))
    """
    intervals = np.diff(times_s)
    beats = intervals / np.quantile(intervals, 0.5, method="lower")
    steps = np.clip(np.rint(beats), 1, 1e9)
    # Rounding in the usual interval adds up over a long pause.
    on_beat = (np.abs(beats - steps) <= _BEAT_JITTER) | (steps > _LONG_PAUSE)
    is_steady = on_beat.mean() >= 0.9 and np.mean(steps == 1) > 0.5
    steps = np.where(on_beat & is_steady, steps, 1)
    return np.concatenate([[0], np.cumsum(steps)]).astype(np.int64)
