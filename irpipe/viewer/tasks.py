"""A long piece of work, such as a run, in a thread of its own. The page asks how far it is."""

import threading
import traceback
from collections.abc import Callable
from typing import Any

from irpipe.engine.progress import Progress
from irpipe.errors import InputError


class _Stopped(BaseException):
    """Not an Exception, so that nothing on the way takes it for a fault."""


class Task(Progress):
    def __init__(self, work: Callable[[Progress], dict[str, Any]]) -> None:
        self.state: dict[str, Any] = {"label": "Starting"}
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._do, args=(work,), daemon=True)
        self._thread.start()

    @property
    def is_running(self) -> bool:
        return "finished" not in self.state

    def note(self, text: str) -> None:
        self._report({"label": text})

    def advance(self, label: str, done: int, total: int) -> None:
        self._report({"label": label, "share": done / total})

    def stop(self, wait_s: float = 0.0) -> None:
        """It ends when it next reports its progress."""
        self._stop.set()
        self._thread.join(wait_s)

    def _report(self, state: dict[str, Any]) -> None:
        if self._stop.is_set():
            raise _Stopped
        self.state = state

    def _do(self, work: Callable[[Progress], dict[str, Any]]) -> None:
        try:
            outcome = work(self)
        except _Stopped:
            outcome = {"stopped": True}
        except (InputError, OSError) as error:
            outcome = {"refusal": str(error)}
        except Exception:
            outcome = {"refusal": traceback.format_exc()}
        self.state = outcome | {"finished": True}
