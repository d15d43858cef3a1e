"""LabVIEW's text measurement files (.lvm): a header, then segments with headers of their own."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from irpipe._common.arrays import Array
from irpipe._common.words import counted
from irpipe.errors import InputError
from irpipe.readers.logs.clock import DAY_S, read_dates, split_stamps
from irpipe.readers.tables.columns import Column, Table, check_size, numbered
from irpipe.readers.tables.delimited import drop_cut_cell, note_text, text_lines
from irpipe.readers.tables.hints import TableHints
from irpipe.readers.tables.labview.channels import PLACEHOLDER, WAVEFORM_TIME, Channel, side_by_side
from irpipe.readers.tables.numbers import TEXT, Cells, is_value, to_numbers

SIGNATURE = "LabVIEW Measurement"
_TAGS = ("Samples", "Date", "Time", "Y_Unit_Label", "X0", "Delta_X")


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
    header = "".join(
        line for _, line in zip(range(30), text_lines(path, content, hints), strict=False)
    )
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
    channels = []
    x_column = None
    for i, name in enumerate(names):
        if name == WAVEFORM_TIME:
            x_column = i
        elif name and name != "Comment":
            x = to_numbers(cells[:, x_column], ".") if x_column is not None else None
            column = Column(
                _unescaped(" ".join(name.split())), cells[:, i].copy(), _unit(path, segments, i)
            )
            channels.append(Channel(column, _seconds(segments, i, x)))
    if not channels:
        return None
    # The decimal mark is a point by now.
    hints = replace(hints, decimal=None)
    if all(np.isnan(channel.seconds).all() for channel in channels):
        columns = [channel.column for channel in channels]
        withheld = [PLACEHOLDER] * any(_has_placeholder(segments[0], i) for i in range(len(names)))
        table = Table(str(path), columns, lines, hints=hints, withheld=withheld)
    else:
        timed = next(c.seconds for c in channels if not np.isnan(c.seconds).all())
        # A channel with no times of its own was read in step with the others.
        channels = [replace(c, seconds=timed) if np.isnan(c.seconds).all() else c for c in channels]
        columns, origins = side_by_side(str(path), channels)
        table = Table(str(path), columns, lines[origins], hints=hints)
    note_text(table, content, f"LabVIEW text, in {counted(len(segments), 'segment')}", separator)
    usual = np.median(np.minimum(widths, len(names) - (names[-1] == "Comment")))
    if widths[-1] < usual and not content.endswith((b"\n", b"\r")):
        for column in (c for c in columns if c.name != WAVEFORM_TIME):
            column.cells[table.lines == lines[-1]] = ""
        table.warnings.append(
            f"{path}: the file stops in the middle of {numbered('line', lines[-1:])}, which was "
            "left out."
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


def _seconds(segments: list[_Segment], column: int, written: Array | None) -> Array:
    """A channel's times: from its X column, or else from each segment's start and step."""
    counts = [len(segment.rows) for segment in segments]
    if written is None or np.isnan(written).all():
        x0, step = (_tag_numbers(segments, tag, column) for tag in ("X0", "Delta_X"))
        x0[[_has_placeholder(segment, column) for segment in segments]] = np.inf
        within = np.concatenate([np.arange(count) for count in counts])
        with np.errstate(over="ignore", invalid="ignore"):
            written = np.repeat(np.where(np.isnan(x0), 0, x0), counts) + within * np.repeat(
                step, counts
            )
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


def _has_placeholder(segment: _Segment, column: int) -> bool:
    """Whether rows were added one at a time under a header that was written for the first."""
    single = segment.tag("Samples", column) == "1" and len(segment.rows) > 1
    return single and _tag_numbers([segment], "Delta_X", column)[0] == 1


def _tag_numbers(segments: list[_Segment], tag: str, column: int) -> Array:
    texts = [segment.tag(tag, column).replace(",", ".") for segment in segments]
    return to_numbers(np.array(texts, dtype=TEXT), ".")
