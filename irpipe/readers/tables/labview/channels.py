"""LabVIEW keeps times for each channel. This puts channels side by side in one table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array, Indices
from irpipe.readers.tables.columns import Column, check_size

# A column of times that the file has of its own is preferred to the one made here.
WAVEFORM_TIME = "X_Value"
PLACEHOLDER = (
    "LabVIEW logged single values, for which it writes a step of 1 s whatever the true one was."
)


@dataclass(frozen=True)
class Channel:
    column: Column
    seconds: Array


def side_by_side(source: str, channels: Sequence[Channel]) -> tuple[list[Column], Indices]:
    """The time and every channel, and for each row a sample's index in the first that has one.

    Channels that were sampled at different times get rows of their own, empty in the others.
    """
    first = channels[0].seconds
    if all(_in_step(first, channel.seconds) for channel in channels[1:]):
        columns = [Column(WAVEFORM_TIME, first, "s"), *(channel.column for channel in channels)]
        return columns, np.arange(len(first))
    # To the microsecond, so that 3 x 0.1 s and 0.3 s are one row.
    times = [np.round(channel.seconds, 6) for channel in channels]
    seconds, origins = np.unique(np.concatenate(times), return_index=True)
    check_size(source, len(seconds), len(channels))
    columns = [Column(WAVEFORM_TIME, seconds, "s")]
    for channel, own in zip(channels, times, strict=True):
        logged = channel.column.cells
        cells = np.full(len(seconds), np.nan if logged.dtype.kind == "f" else "", logged.dtype)
        kept = channel.column.filled & ~np.isnan(own)
        cells[np.searchsorted(seconds, own[kept])] = logged[kept]
        columns.append(Column(channel.column.name, cells, channel.column.unit))
    return columns, np.concatenate([np.arange(len(own)) for own in times])[origins]


def _in_step(one: Array, other: Array) -> bool:
    """A scanning logger reads its channels a moment apart: under half a step is the same row."""
    if len(one) != len(other):
        return False
    steps = np.abs(np.diff(one[~np.isnan(one)]))
    slack = 0.45 * np.median(steps) if steps.size else 0.0
    return not (np.abs(one - other) > slack).any()
