"""How a log was read, in the words that `irpipe inspect` prints and the report shows."""

from contextlib import suppress

import numpy as np

from irpipe._common.words import counted
from irpipe.errors import InputError
from irpipe.readers.logs.dataset import LogFile
from irpipe.readers.logs.hints import CONSTANT
from irpipe.readers.logs.others import logged_unit
from irpipe.readers.logs.units import unit_named
from irpipe.readers.logs.values import unit_of
from irpipe.readers.tables.columns import Column

_MOST_COLUMNS = 100
_SHOWN = 3


def describe_log(log: LogFile) -> list[tuple[str, str]]:
    """The file's layout, its time, and each column's use, unit and first cells, with labels."""
    table = log.table
    if log.is_constant:
        return [*table.account, *(_constant(log, name) for name in log.matches)]
    rows = f"{len(table):,}, from {table.row_word} {table.lines[0]} to {table.lines[-1]}"
    lines = [*table.account, ("Rows", rows)]
    uses: dict[Column, str] = {}
    # A table of steady tests has no time, and a run that needs one says what is wrong with it.
    with suppress(InputError):
        times = log.times(lambda _: None)
        uses = dict.fromkeys(times.columns, "time")
        known = times.seconds[~np.isnan(times.seconds)]
        if known.size:
            step = f", {np.median(np.abs(np.diff(known))):.6g} s apart" if known.size > 1 else ""
            lines.append(("Time", f"{known.min():.7g} to {known.max():.7g} s{step}, {times.how}"))
        if times.stamps:
            offset_s = times.clock.utc_offset_s if times.clock else None
            zone = "zone not stated" if offset_s is None else f"UTC{offset_s / 3600:+g}"
            lines.append(("Clock", f"{next(filter(None, times.stamps), '')[:60]} at first, {zone}"))
    uses |= {match.column: _use(log, name) for name, match in log.matches.items()}
    there = [c for c in table.columns if c.filled.any() or not c.name.startswith("column ")]
    shown = [c for i, c in enumerate(there) if i < _MOST_COLUMNS or c in uses]
    for column in shown:
        if column.name.startswith(CONSTANT):
            lines += [
                _constant(log, k) for k, match in log.matches.items() if match.column is column
            ]
            continue
        place, unit = table.place_of(column), logged_unit(column)
        use = uses.get(column, f"not used{f', in {unit}' if unit else ''}")
        label = place if column.name == place else f"{place}, {column.name[:60]!r}"
        lines.append(("C" + label[1:], f"{use}: {first_cells(column)}"))
    if more := len(there) - len(shown):
        lines.append(("Not used", counted(more, "more column")))
    return lines


def _constant(log: LogFile, name: str) -> tuple[str, str]:
    return "Constant", f"{_use(log, name)}: {log.matches[name].column.texts()[0][:20]}"


def _use(log: LogFile, name: str) -> str:
    [one] = (one for one in log.fields if one.name == name)
    if one.kind == "text":
        return name
    try:
        unit = unit_of(log.table, one, log.fields, log.matches, log.hints, lambda _: None)
    except InputError:
        return f"{name}, in a unit that is in doubt"
    stated = log.hints.units.get(name) or log.matches[name].unit or log.hints.units.get(one.kind)
    ours = one.unit.removeprefix("deg")
    if not stated:
        return f"{name}, taken to be in {ours}"
    return f"{name}, in {ours}" if unit == unit_named(one.unit) else f"{name}, from {stated}"


def first_cells(column: Column) -> str:
    """The first few cells that are not empty, as they are written."""
    cells = column.cells[np.flatnonzero(column.filled)[: _SHOWN + 1]].tolist()
    texts = [f"{cell:.7g}" if isinstance(cell, float) else cell[:30] for cell in cells]
    return " | ".join(texts[:_SHOWN] + ["..."] * (len(texts) > _SHOWN)) or "empty"
