"""What the logs of steady tests have in common."""

import numpy as np

from irpipe._common.arrays import Indices, Mask
from irpipe.engine.job import Job
from irpipe.readers.logs.dataset import LogFile
from irpipe.readers.logs.text_columns import read_words
from irpipe.readers.tables.table import numbered
from irpipe.readers.text import Cells

_ARRANGEMENTS = {
    "counter": r"(cross)?counter.*",
    "parallel": r"(cross)?parallel.*|co(n?current|flow).*",
}


def arrangements(job: Job, log: LogFile, rows: Indices, in_session: str | None) -> Cells:
    """Counter or parallel for each row, from the log or else the session. Empty from neither."""
    if "arrangement" not in log.matches:
        return np.full(len(rows), in_session or "")
    words = read_words(log, "arrangement", _ARRANGEMENTS, rows)
    if in_session and not set(words) <= {in_session, ""}:
        job.warn("exchanger.arrangement disagrees with the log's own column, which was used.")
    return np.where(words == "", in_session or "", words)


def warn_in(job: Job, labels: Cells, which: Mask, what: str, noun: str = "test") -> None:
    """Warns that ``what`` is so in these tests, if there are any."""
    if np.any(which):
        job.warn(f"In {numbered(noun, labels[which])} {what}")
