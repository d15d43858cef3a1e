"""Columns of words in a log: the name of each test, its arrangement, a store's phase."""

import re
from collections.abc import Mapping

import numpy as np

from irpipe._common.arrays import Indices
from irpipe.readers.logs.dataset import LogFile
from irpipe.readers.logs.fields import Warn
from irpipe.readers.text import Cells
from irpipe.readers.units import bare


def steady_tests(log: LogFile, name: str, warn: Warn) -> tuple[Indices, Cells]:
    """The rows that are tests, and the label of each. Without labels they are numbered from 1."""
    table = log.table
    labels = log.matches[name].column.texts() if name in log.matches else [""] * len(table)
    measured = [match.column.filled for key, match in log.matches.items() if key != name]
    # A row with no label and few cells is a remark or a sum under the table.
    left_out = (np.array(labels) == "") & (np.mean(measured, axis=0) < 0.5)
    if left_out.all():
        raise table.refusal("no row is a test. Give a row for each steady test.")
    if left_out.any():
        warn(f"{table.source}: left out {table.where(left_out)}, with no test.")
    rows = np.flatnonzero(~left_out)
    if not any(labels[row] for row in rows):
        return rows, np.arange(1, len(rows) + 1)
    named = [labels[row][:100] or table.where(np.array([row])) for row in rows]
    whole = all(re.fullmatch(r"0|[1-9][0-9]{0,8}", label) for label in named)
    return rows, np.array(named).astype(int if whole else str)


def read_words(log: LogFile, name: str, meanings: Mapping[str, str], rows: Indices) -> Cells:
    """For each row, the key of ``meanings`` whose pattern its cell fits, or "" if it is empty.

    A word that is written only where it changes, as in merged cells, holds for the rows below.
    """
    column = log.matches[name].column
    texts = np.array([text[:60] for text in column.texts()])[rows]
    distinct, first, places = np.unique(texts, return_index=True, return_inverse=True)
    words = []
    for text, index in zip(distinct.tolist(), first, strict=True):
        fits = [word for word, pattern in meanings.items() if re.fullmatch(pattern, bare(text))]
        if text and not fits:
            raise log.table.refusal(
                f"{column.name!r} is {text!r}. Write one of: {', '.join(meanings)}.", rows[index]
            )
        words.append(fits[0] if text else "")
    meant = np.array(words)[places]
    written = np.flatnonzero(meant != "")
    only_changes = (meant[written][1:] != meant[written][:-1]).all()
    if not written.size:
        return meant
    above = meant[np.maximum.accumulate(np.where(meant != "", np.arange(len(meant)), 0))]
    return above if only_changes else meant
