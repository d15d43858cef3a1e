"""The columns of a log that are none of ours, as they were logged."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Indices
from irpipe._common.labels import labelled
from irpipe.errors import InputError
from irpipe.readers.logs.clock import read_dates
from irpipe.readers.logs.fields import Warn
from irpipe.readers.logs.stamps import holds_times
from irpipe.readers.logs.units import readings, unit_named
from irpipe.readers.logs.values import OVERLOAD
from irpipe.readers.tables.cells import GAP, kind_of
from irpipe.readers.tables.columns import Column, Table


def as_logged(table: Table, column: Column, rows: Indices, warn: Warn) -> xr.Variable | None:
    """A column of numbers in its own unit. One that seems to hold readings is not lost unsaid."""
    try:
        numbers = table.numbers(column)[rows]
    except InputError as doubt:
        warn(f"{doubt} That column was left out.")
        return None
    numbers = np.where(np.abs(numbers) < OVERLOAD, numbers, np.nan)
    unread = rows[column.filled[rows] & np.isnan(numbers)]
    texts = [str(cell) for cell in column.cells[unread].tolist()]
    words = [text for text in texts[:1000] if kind_of(text) != GAP]
    read = np.count_nonzero(~np.isnan(numbers))
    if read > len(words) * len(texts) / max(len(texts[:1000]), 1):
        if texts:
            warn(
                f"{table.source}: {column.name!r} has no true reading at {table.where(unread)} "
                f"({texts[0][:20]!r}), and is empty there."
            )
        return labelled("time", numbers, logged_unit(column), column.name)
    numeric = [word for word in words if word.lstrip("+-<>~±*( ")[:1].isdigit()]
    if (read or 2 * len(numeric) > len(words)) and not (holds_times(column) or read_dates(words)):
        warn(
            f"{table.source}: {column.name!r} was left out, because cells such as "
            f"{(numeric or words)[0][:20]!r} cannot be read as numbers."
        )
    return None


def logged_unit(column: Column) -> str:
    """The unit in the row of units or in the heading, as it is written there."""
    units = [unit.strip() for _, unit in readings(column.name) if unit]
    # "Sensor C" names a sensor, and "(S/N: 12)" is a remark.
    known = [u for u in units if unit_named(u) and (len(u) > 1 or column.name[-2:] != f" {u}")]
    bracketed = [u for u in units[-1:] if column.name.endswith((")", "]")) and ":" not in u]
    return column.unit or next(iter(known + bracketed), "")
