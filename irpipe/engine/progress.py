"""Progress: a bar on a terminal, timestamped lines in a log, or nothing."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_LOG_INTERVAL_S = 5.0


class Progress:
    """Shows nothing. Its subclasses show the same two things in their own ways."""

    def note(self, text: str) -> None:
        """Something has begun, such as a stage."""

    def advance(self, label: str, done: int, total: int) -> None:
        """Part of a long step is done."""


class _LogLines(Progress):
    def __init__(self) -> None:
        self._last_line = 0.0

    def note(self, text: str) -> None:
        print(time.strftime("%Y-%m-%d %H:%M:%S"), text, flush=True)
        self._last_line = time.monotonic()

    def advance(self, label: str, done: int, total: int) -> None:
        if done == total or time.monotonic() - self._last_line > _LOG_INTERVAL_S:
            self.note(f"{label}: {100 * done // total} %")


class _Bar(Progress):
    def __init__(self, display: Any) -> None:
        self._display = display
        self._task = display.add_task("", total=None)

    def note(self, text: str) -> None:
        self._display.remove_task(self._task)
        self._task = self._display.add_task(text, total=None)

    def advance(self, label: str, done: int, total: int) -> None:
        self._display.update(self._task, description=label, completed=done, total=total)


@contextmanager
def shown_progress(quiet: bool) -> Iterator[Progress]:
    """Progress on standard output, which leaves standard error to warnings and refusals."""
    if quiet:
        yield Progress()
    elif not sys.stdout.isatty():
        yield _LogLines()
    else:
        from rich import progress as bars

        words = bars.TextColumn("{task.description}", markup=False)
        with bars.Progress(
            words, bars.BarColumn(), bars.TaskProgressColumn(), transient=True
        ) as display:
            yield _Bar(display)
