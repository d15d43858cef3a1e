"""LabVIEW's binary measurement files (.tdms), through npTDMS."""

import io
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from irpipe._common.arrays import Array
from irpipe.errors import InputError
from irpipe.readers.tables.columns import Column, Table, check_size
from irpipe.readers.tables.hints import TableHints
from irpipe.readers.tables.labview.channels import PLACEHOLDER, Channel, side_by_side
from irpipe.readers.tables.numbers import TEXT, Cells

SIGNATURE = b"TDSm"
_MOST_SCALES = 100
# npTDMS also remarks on versions, and on labels in an old code page, which harm no reading.
_DAMAGE = re.compile("Cropping data|Last segment|not a multiple")

_Channels = list[tuple[Column, dict[str, Any]]]
# LabVIEW's clock starts in 1904, and a waveform with no start time is given that moment.
_REAL_START = np.datetime64("1971-01-01")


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


def _unknown_scale(*properties: dict[str, Any]) -> str:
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
    starts = [_start(properties) for _, properties in channels]
    origin = min((start for start in starts if start is not None), default=None)
    times = [
        _seconds(properties, len(column.cells), origin if start is not None else None)
        for (column, properties), start in zip(channels, starts, strict=True)
    ]
    longest = max(len(column.cells) for column, _ in channels)
    known = [seconds for seconds in times if seconds is not None]
    if len(known) == len(channels):
        paired = [Channel(c, seconds) for (c, _), seconds in zip(channels, known, strict=True)]
        columns, _ = side_by_side(source, paired)
    else:
        # Plain arrays, of which one should be the time: their rows go together by position.
        index = [Channel(c, np.arange(len(c.cells), dtype=float)) for c, _ in channels]
        columns = side_by_side(source, index)[0][1:]
        for seconds in [seconds for seconds in known if len(seconds) == longest][:1]:
            columns.insert(0, side_by_side(source, [Channel(columns[0], seconds)])[0][0])
    withheld = [PLACEHOLDER] * any(_has_placeholder(properties) for _, properties in channels)
    samples = np.arange(1, len(columns[0].cells) + 1)
    return Table(source, columns, samples, "sample", group, withheld=withheld)


def _has_placeholder(properties: dict[str, Any]) -> bool:
    return properties.get("wf_samples") == 1 and properties.get("wf_increment") == 1


def _start(properties: dict[str, Any]) -> np.datetime64 | None:
    start = properties.get("wf_start_time")
    return start if isinstance(start, np.datetime64) and start > _REAL_START else None


def _seconds(properties: dict[str, Any], count: int, origin: np.datetime64 | None) -> Array | None:
    """A waveform's times, counted from the start of the earliest one."""
    step, offset = properties.get("wf_increment"), properties.get("wf_start_offset", 0.0)
    if not isinstance(step, int | float) or not isinstance(offset, int | float):
        return None
    if not (0 < step < 1e6 and abs(offset) < 1e12) or (count > 1 and _has_placeholder(properties)):
        return None
    if origin is not None:
        offset += (properties["wf_start_time"] - origin) / np.timedelta64(1, "s")
    return offset + np.arange(count, dtype=float) * step
