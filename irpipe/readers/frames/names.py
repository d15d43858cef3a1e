"""Sorts files into recordings, and into order, by their names alone."""

import glob
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np

from irpipe._common.arrays import Array, Indices
from irpipe.errors import InputError
from irpipe.readers.frames.clock import numbers_from

_DIGITS = re.compile(r"([0-9]+)")
# "0.167.csv", "t=12.5.csv", "coil_10s.csv"; but not "run1.0001.csv".
_SECONDS = re.compile(r"(|t|.*[-_= ]t?)([0-9]{1,10}(?:[.,][0-9]{1,9})?)((?:[ _]?s|sec)?\.\w+)")
# "IR_20240131_235959_500.csv", "2024-01-31 23-59-59.5.csv".
_MOMENT = re.compile(
    r"(|.*\D)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)[-_T ]?(\d\d)[-_.:h]?(\d\d)[-_.:m]?(\d\d)"
    r"(?:([-_.,:]?)(\d{1,9}))?(\D*)",
    re.ASCII,
)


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

    @cached_property
    def files(self) -> list[Path]:
        return [self.folder / name for name in self.names]

    def check_order(self) -> None:
        """Refuses two files that claim one place, such as 1.csv and 01.csv."""
        places = self.numbers if self.times_s is None else self.times_s
        for at in np.flatnonzero(np.diff(places) == 0)[:1]:
            raise InputError(
                f"{self.folder}: {self.names[at]} and {self.names[at + 1]} have the same frame "
                "number. Move one away, or choose with a pattern in frames.path."
            )


def lone_file(folder: Path, name: str) -> Series:
    """A file that is a recording by itself."""
    digits = _DIGITS.findall(name)
    return Series(folder, name, [name], np.array([int(digits[-1][-15:]) if digits else 0]))


def group_names(folder: Path, names: Iterable[str]) -> list[Series]:
    """The series among files of one frame each. A name like no other is a series of one."""
    alike = defaultdict(list)
    for name in names:
        parts = _DIGITS.split(name)
        alike["/".join(parts[::2]).lower()].append((name, parts))
    found: list[Series] = []
    timed: dict[tuple[str, str], list[tuple[str, str]]] = defaultdict(list)
    for group in alike.values():
        if (dated := _dated(folder, [name for name, _ in group])) is not None:
            found.append(dated)
        elif _are_seconds([name for name, _ in group]):
            for name, _ in group:
                before, seconds, after = _SECONDS.fullmatch(name).groups()  # type: ignore[union-attr]
                timed[before, after].append((name, seconds))
        else:
            found += _numbered(folder, group)
    for (before, after), members in timed.items():
        # Whole seconds are written without their decimals: 0.5.csv, 1.csv, 1.5.csv.
        selector = f"{glob.escape(before)}*{glob.escape(after)}"
        for series in [series for series in found if _fits(series, before, after)]:
            if len(series.names) > 2 * len(members):
                continue  # Frame numbers, and a stray such as frame_0.95.csv.
            found.remove(series)
            members += [(name, name[len(before) : -len(after)]) for name in series.names]
        times = {name: float(seconds.replace(",", ".")) for name, seconds in members}
        found.append(_in_time(folder, selector, times))
    return found


def _numbered(folder: Path, group: list[tuple[str, list[str]]]) -> Iterator[Series]:
    """Splits names that differ only in their numbers: Rec-18_0, Rec-18_1, Rec-19_0."""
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
        counter = min(varying, key=lambda field: (-variety[field], _spread(group, field)))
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
        elif per_second := _unix_ticks(low, members[-1][0]):
            yield _in_time(
                folder, selector, {name: (n - low) / per_second for n, name, _ in members}
            )
        elif members[-1][0] < 2**53:
            yield Series(folder, selector, names, np.array([number for number, *_ in members]))


def _spread(group: list[tuple[str, list[str]]], field: int) -> int:
    values = [int(parts[field]) for _, parts in group]
    return max(values) - min(values)


def _unix_ticks(low: int, high: int) -> int | None:
    """Ticks a second, if these numbers are Unix times between 2001 and 2033."""
    return next(
        (10**n for n in (0, 3, 6, 9) if 10 ** (9 + n) < low <= high < 2 * 10 ** (9 + n)), None
    )


def _are_seconds(names: list[str]) -> bool:
    first = _SECONDS.fullmatch(names[0])
    if first is None or (first[2].isdigit() and first[3].startswith(".")):
        return False
    matches = [match for name in names if (match := _SECONDS.fullmatch(name))]
    whole = {int(re.split("[.,]", match[2])[0]) for match in matches}
    # In "Rec_7.1" to "Rec_7.12" the 7 is the recording's number.
    is_counter = len(whole) == 1 and whole != {0} and first[1] and first[3].startswith(".")
    return len(matches) == len(names) and not (is_counter and len(names) > 1)


def _fits(series: Series, before: str, after: str) -> bool:
    whole = re.compile(re.escape(before) + "[0-9]{1,10}" + re.escape(after))
    return all(map(whole.fullmatch, series.names))


def _dated(folder: Path, names: list[str]) -> Series | None:
    """A series whose names are dates and times. One date with a counter after it is not."""
    if len(names) < 2 or not _MOMENT.fullmatch(names[0]):
        return None
    matches = [match for name in names if (match := _MOMENT.fullmatch(name))]
    if len(matches) < len(names) or len({(m[1], m[10]) for m in matches}) > 1:
        return None
    try:
        moments = [datetime(*map(int, match.groups()[1:7])) for match in matches]  # type: ignore[arg-type]
    except ValueError:
        return None
    tails = [match[9] or "0" for match in matches]
    if matches[0][9] and matches[0][8] not in (".", ","):
        # After an underscore, digits are a fraction only if they are spread like one.
        spread = max(map(int, tails)) >= 10 ** len(tails[0]) / 2
        counts = np.median(np.diff(sorted(map(int, tails)))) == 1 and len(set(moments)) < 9
        if {len(tail) for tail in tails} not in ({3}, {6}) or not spread or counts:
            return None
    start = min(moments)
    times = [
        (m - start).total_seconds() + float(f"0.{t}") for m, t in zip(moments, tails, strict=True)
    ]
    selector = f"{glob.escape(matches[0][1])}*{glob.escape(matches[0][10])}"
    return _in_time(folder, selector, dict(zip(names, times, strict=True)), start)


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
