"""LabVIEW's measurement files, as text (.lvm) and as binary (.tdms).

Both keep times for each channel, so their channels are put side by side in one table.
"""

import io
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from irpipe._common.arrays import Array, Indices
from irpipe._common.words import counted
from irpipe.errors import InputError
from irpipe.readers.tables.delimited import drop_cut_cell, note_text, text_lines
from irpipe.readers.tables.table import Column, Table, TableHints, check_size
from irpipe.readers.text import TEXT, Cells, is_value, to_numbers
from irpipe.readers.times import DAY_S, read_dates, split_stamps

# A column of times that the file has of its own is preferred to the one made here.
WAVEFORM_TIME = "X_Value"
PLACEHOLDER = (
    "LabVIEW logged single values, for which it writes a step of 1 s whatever the true one was."
)

LVM_SIGNATURE = "LabVIEW Measurement"
_TAGS = ("Samples", "Date", "Time", "Y_Unit_Label", "X0", "Delta_X")

TDMS_SIGNATURE = b"TDSm"
_MOST_SCALES = 100
# npTDMS also remarks on versions, and on labels in an old code page, which harm no reading.
_DAMAGE = re.compile("Cropping data|Last segment|not a multiple")

_Properties = dict[str, Any]
_Channels = list[tuple[Column, _Properties]]
# LabVIEW's clock starts in 1904, and a waveform with no start time is given that moment.
_REAL_START = np.datetime64("1971-01-01")


def _side_by_side(
    source: str, channels: Sequence[Column], times: Sequence[Array]
) -> tuple[list[Column], Indices]:
    """The time and every channel, and for each row a sample's index in the first that has one.

    Channels that were sampled at different times get rows of their own, empty in the others.
    """
    if all(_in_step(times[0], other) for other in times[1:]):
        return [Column(WAVEFORM_TIME, times[0], "s"), *channels], np.arange(len(times[0]))
    # To the microsecond, so that 3 x 0.1 s and 0.3 s are one row.
    times = [np.round(own, 6) for own in times]
    seconds, origins = np.unique(np.concatenate(times), return_index=True)
    check_size(source, len(seconds), len(channels))
    columns = [Column(WAVEFORM_TIME, seconds, "s")]
    for channel, own in zip(channels, times, strict=True):
        blank = np.nan if channel.cells.dtype.kind == "f" else ""
        cells = np.full(len(seconds), blank, channel.cells.dtype)
        kept = channel.filled & ~np.isnan(own)
        cells[np.searchsorted(seconds, own[kept])] = channel.cells[kept]
        columns.append(replace(channel, cells=cells))
    return columns, np.concatenate([np.arange(len(own)) for own in times])[origins]


def _in_step(one: Array, other: Array) -> bool:
    """A scanning logger reads its channels a moment apart: under half a step is the same row."""
    if len(one) != len(other):
        return False
    steps = np.abs(np.diff(one[~np.isnan(one)]))
    slack = 0.45 * np.median(steps) if steps.size else 0.0
    return not (np.abs(one - other) > slack).any()


@dataclass
class _Segment:
    """``tags`` hold a cell for each column, and ``rows`` the lines of data, not yet split."""

    names: list[str]
    tags: dict[str, list[str]]
    rows: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def tag(self, name: str, column: int) -> str:
        cells = self.tags.get(name, [])
        return cells[column].strip() if column < len(cells) else ""


def read_lvm(path: Path, content: bytes, hints: TableHints) -> Table | None:
    """All the segments as one table, or None without any data."""
    header = "".join(islice(text_lines(path, content, hints), 30))
    separator = "," if re.search(r"^Separator,", header, re.MULTILINE) else "\t"
    separator = hints.separator or separator
    segments = _segments(path, text_lines(path, content, hints), separator, hints.first_row or 1)
    if not segments:
        return None
    names = segments[0].names
    for other in (segment for segment in segments if segment.names != names):
        raise InputError(
            f"{path}, line {other.lines[0]}: the channels change here. Keep one test in a log."
        )
    lines = np.concatenate([segment.lines for segment in segments])
    check_size(path, len(lines), len(names))
    cells, widths = _cells(segments, separator)
    said = re.search(r"^Decimal_Separator.(.)", header, re.MULTILINE)
    # Version 1 does not name its decimal mark. Thousands are never grouped.
    if separator != "," and (not said or said[1] == ","):
        numeric = [i for i, name in enumerate(names) if name != "Comment"]
        cells[:, numeric] = np.strings.replace(cells[:, numeric], ",", ".")
    columns, times, x = [], [], np.full(len(lines), np.nan)
    for i, name in enumerate(names):
        if name == WAVEFORM_TIME:
            x = to_numbers(cells[:, i], ".")
        elif name and name != "Comment":
            heading = _unescaped(" ".join(name.split()))
            columns.append(Column(heading, cells[:, i].copy(), _unit(path, segments, i)))
            times.append(_segment_seconds(segments, i, x))
    if not columns:
        return None
    origins: Indices = np.arange(len(lines))
    withheld = []
    if timed := [seconds for seconds in times if not np.isnan(seconds).all()]:
        # A channel with no times of its own was read in step with the others.
        times = [timed[0] if np.isnan(seconds).all() else seconds for seconds in times]
        columns, origins = _side_by_side(str(path), columns, times)
    elif any(_adds_single_values(segments[0], i) for i in range(len(names))):
        withheld = [PLACEHOLDER]
    # The decimal mark is a point by now.
    hints = replace(hints, decimal=None)
    table = Table(str(path), columns, lines[origins], hints=hints, withheld=withheld)
    note_text(table, content, f"LabVIEW text, in {counted(len(segments), 'segment')}", separator)
    usual = np.median(np.minimum(widths, len(names) - (names[-1] == "Comment")))
    if widths[-1] < usual and not content.endswith((b"\n", b"\r")):
        for column in (c for c in columns if c.name != WAVEFORM_TIME):
            column.cells[table.lines == lines[-1]] = ""
        table.warnings.append(
            f"{path}: the file stops in the middle of line {lines[-1]}, which was left out."
        )
    else:
        drop_cut_cell(table, content)
    return table


def _segments(path: Path, lines: Iterator[str], separator: str, start: int) -> list[_Segment]:
    segments: list[_Segment] = []
    tags: dict[str, list[str]] = {}
    special = False
    for number, line in enumerate(lines, 1):
        first = line.partition(separator)[0].strip()
        if first.startswith("***") and "Special" in first:
            special = first.startswith("***Start")
        elif special or not line.strip(f"{separator} \n"):
            continue
        elif first == WAVEFORM_TIME:
            names = [name.strip() for name in line.strip().rstrip(separator).split(separator)]
            check_size(path, 1, len(names))
            segments.append(_Segment(names, dict(tags)))
        elif first in _TAGS:
            tags[first] = line.split(separator)
        elif segments and number >= start and (not first or is_value(first)):
            segments[-1].rows.append(line)
            segments[-1].lines.append(number)
    return [segment for segment in segments if segment.rows]


def _cells(segments: list[_Segment], separator: str) -> tuple[Cells, list[int]]:
    width = len(segments[0].names)
    rows = [row for segment in segments for row in segment.rows]
    cells = np.empty((len(rows), width), dtype=TEXT)
    widths = []
    for i, row in enumerate(rows):
        parts = [part.strip() for part in row.split(separator, width)[:width]]
        cells[i, : len(parts)] = parts
        widths.append(len(parts))
    return cells, widths


def _unescaped(text: str) -> str:
    """A separator inside text is written as a backslash and its code: \\2C for a comma."""
    return re.sub(r"\\(2C|09|0A|0D)", lambda m: "," if m[1] == "2C" else " ", text)


def _unit(path: Path, segments: list[_Segment], column: int) -> str:
    units = {segment.tag("Y_Unit_Label", column) for segment in segments} - {""}
    if len(units) > 1:
        raise InputError(
            f"{path}: the unit of {segments[0].names[column]!r} changes from one segment to "
            "another. Keep one test in a log."
        )
    return _unescaped(units.pop()) if units else ""


def _segment_seconds(segments: list[_Segment], column: int, written: Array) -> Array:
    """A channel's times: from its X column, or else from each segment's start and step."""
    counts = [len(segment.rows) for segment in segments]
    if np.isnan(written).all():
        x0, step = (_tag_numbers(segments, tag, column) for tag in ("X0", "Delta_X"))
        x0[np.isnan(x0)] = 0
        x0[[_adds_single_values(segment, column) for segment in segments]] = np.inf
        within = np.concatenate([np.arange(count) for count in counts])
        with np.errstate(over="ignore", invalid="ignore"):
            written = np.repeat(x0, counts) + within * np.repeat(step, counts)
    written = np.where(np.abs(written) < 1e12, written, np.nan)
    starts = written[np.cumsum([0, *counts[:-1]])]
    if len(segments) == 1 or (np.diff(starts) > 0).all():
        return written
    # X starts again in each segment, whose header has the date and time of its first sample.
    days = read_dates([segment.tag("Date", column) for segment in segments], "ymd")
    clock = split_stamps([segment.tag("Time", column) for segment in segments]).seconds
    moments = (days["ymd"] - days["ymd"][0]) * DAY_S + clock if days else np.full(1, np.nan)
    if np.isnan(moments).any():
        return written
    return np.round(written + np.repeat(moments - moments[0] - starts + starts[0], counts), 6)


def _adds_single_values(segment: _Segment, column: int) -> bool:
    """Whether rows were added one at a time under a header that was written for the first."""
    single = segment.tag("Samples", column) == "1" and len(segment.rows) > 1
    return single and _tag_numbers([segment], "Delta_X", column)[0] == 1


def _tag_numbers(segments: list[_Segment], tag: str, column: int) -> Array:
    texts = [segment.tag(tag, column).replace(",", ".") for segment in segments]
    return to_numbers(np.array(texts, dtype=TEXT), ".")


def read_tdms(path: Path, content: bytes, hints: TableHints) -> list[Table]:
    """A table for each group. Groups of waveforms with no name in common make one table."""
    with _library_complaints() as complaints, np.errstate(all="ignore"):
        try:
            groups, unscaled = _groups(path, content)
        except (InputError, ImportError):
            raise
        # npTDMS reports a damaged file with whatever exception the wrong bytes lead to.
        except Exception as error:
            raise InputError(
                f"{path}: a damaged TDMS file. Copy it again from the logger, or export it as CSV."
            ) from error
        everything = [channel for channels in groups.values() for channel in channels]
        names = {column.name for column, _ in everything}
        timed = all("wf_increment" in properties for _, properties in everything)
        if len(groups) > 1 and timed and len(names) == len(everything):
            groups = {"": everything}
        tables = [_table(path, name, channels) for name, channels in groups.items()]
    if unscaled and not tables:
        raise InputError(f"{path}: {unscaled[0]}")
    damaged = any(_DAMAGE.search(record.getMessage()) for record in complaints)
    for table in tables:
        table.withheld.extend(unscaled)
        table.warnings.extend(f"{path}: {sentence}" for sentence in unscaled)
        table.account.append(("Format", f"LabVIEW TDMS, group {table.sheet or 'all'!r}"))
        if damaged:
            table.warnings.append(
                f"{path}: this TDMS file is cut short or damaged, so its last readings may be "
                "missing."
            )
    return [replace(table, hints=replace(hints, decimal=None)) for table in tables]


@contextmanager
def _library_complaints() -> Iterator[list[logging.LogRecord]]:
    """Collects what npTDMS would print about a file."""
    from nptdms.log import log_manager

    records: list[logging.LogRecord] = []
    # A filter that returns None also keeps the record from being printed.
    keep: Any = records.append
    for logger in log_manager.loggers.values():
        logger.filters.insert(0, keep)
    try:
        yield records
    finally:
        for logger in log_manager.loggers.values():
            logger.removeFilter(keep)


def _groups(path: Path, content: bytes) -> tuple[dict[str, _Channels], list[str]]:
    """Each group's channels, and a sentence for each channel whose scale is unknown."""
    from nptdms import TdmsFile

    # npTDMS makes room for what the headers claim, so the claims are checked first.
    claimed = TdmsFile.read_metadata(io.BytesIO(content))
    channels = [channel for group in claimed.groups() for channel in group.channels()]
    check_size(path, max(map(len, channels), default=0), len(channels))
    for holder in (claimed, *claimed.groups(), *channels):
        if int(holder.properties.get("NI_Number_Of_Scales", 0)) > _MOST_SCALES:
            raise ValueError("too many scales")
    groups: dict[str, _Channels] = {}
    unscaled = []
    file = TdmsFile.read(io.BytesIO(content))
    for group in file.groups():
        for channel in filter(len, group.channels()):
            if scale := _unknown_scale(channel.properties, group.properties, file.properties):
                unscaled.append(
                    f"The channel {channel.name!r} holds raw values with a scale of the type "
                    f"{scale!r}, which cannot be applied, and was left out. Export it scaled."
                )
            else:
                groups.setdefault(group.name, []).append((_column(channel), channel.properties))
    return groups, unscaled


def _unknown_scale(*properties: _Properties) -> str:
    """The type of a scale that npTDMS would pass over, leaving volts or counts as they are."""
    from nptdms.scaling import get_scaling

    with _library_complaints() as complaints:
        get_scaling(*properties)
    return next((record.getMessage().rpartition(": ")[2][:40] for record in complaints), "")


def _column(channel: Any) -> Column:
    data = channel[:]
    cells: Cells
    if data.dtype.kind in "fiub":
        cells = data.astype(float)
    elif data.dtype.kind == "M":
        cells = np.datetime_as_string(data, unit="us", timezone="UTC").astype(TEXT)
    else:
        cells = np.array([str(cell).strip() for cell in data], dtype=TEXT)
    properties = channel.properties
    unit = properties.get("unit_string") or properties.get("NI_UnitDescription") or ""
    return Column(channel.name.strip() or "unnamed", cells, str(unit).strip())


def _table(path: Path, group: str, channels: _Channels) -> Table:
    source = f"{path}, group {group!r}" if group else str(path)
    columns = [column for column, _ in channels]
    starts = [start for _, properties in channels if (start := _start(properties)) is not None]
    times = [_waveform_seconds(properties, len(c.cells), starts) for c, properties in channels]
    known = [seconds for seconds in times if seconds is not None]
    if len(known) == len(channels):
        columns, _ = _side_by_side(source, columns, known)
    else:
        # Plain arrays, of which one should be the time: their rows go together by position.
        places = [np.arange(len(column.cells), dtype=float) for column in columns]
        (_, *columns), rows = _side_by_side(source, columns, places)
        columns[:0] = [Column(WAVEFORM_TIME, s, "s") for s in known if len(s) == len(rows)][:1]
    withheld = [PLACEHOLDER] * any(_has_placeholder(properties) for _, properties in channels)
    samples = np.arange(1, len(columns[0].cells) + 1)
    return Table(source, columns, samples, "sample", group, withheld=withheld)


def _has_placeholder(properties: _Properties) -> bool:
    return properties.get("wf_samples") == 1 and properties.get("wf_increment") == 1


def _start(properties: _Properties) -> np.datetime64 | None:
    start = properties.get("wf_start_time")
    return start if isinstance(start, np.datetime64) and start > _REAL_START else None


def _waveform_seconds(properties: _Properties, count: int, starts: list[Any]) -> Array | None:
    """A waveform's times, counted from the earliest of the waveforms' ``starts``."""
    step, offset = properties.get("wf_increment"), properties.get("wf_start_offset", 0.0)
    if not isinstance(step, int | float) or not isinstance(offset, int | float):
        return None
    if not (0 < step < 1e6 and abs(offset) < 1e12) or (count > 1 and _has_placeholder(properties)):
        return None
    if (start := _start(properties)) is not None:
        offset += (start - min(starts)) / np.timedelta64(1, "s")
    return offset + np.arange(count, dtype=float) * step
