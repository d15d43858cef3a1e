"""One run of one session: what its stages share besides the data."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from irpipe._common.notes import Notes
from irpipe._common.words import listed
from irpipe.errors import InputError
from irpipe.settings import Settings
from irpipe.settings.session import Session
from irpipe.settings.usage import Read, as_read, unread_keys

T = TypeVar("T")
Tasks = Sequence[Callable[[], Any]]
# Takes a task's index and its result, in any order and on any thread of this process.
Keep = Callable[[int, Any], None]
# Runs picklable tasks on a dask scheduler. The string labels their progress.
Compute = Callable[[Tasks, str, Keep], None]
# The runner and the report use these, whatever the stages are.
_ABOUT_THE_RUN = ("pipeline", "description")


def compute_in_place(tasks: Tasks, label: str, keep: Keep) -> None:
    """Runs tasks one after another, for a job that was given no scheduler."""
    for index, task in enumerate(tasks):
        keep(index, task())


@dataclass
class Job(Notes):
    """Stages of your own may rely on ``folder``, ``warn`` and ``check``."""

    session: Session
    compute: Compute = compute_in_place
    chunk_frames: int | None = None
    # The user's own cube, which stands in for the session's frames.
    frames: Any = None
    inputs: list[Path] = field(default_factory=list)
    # How each input was read, as `irpipe inspect` says it: its name, and (label, text) lines.
    readings: list[tuple[str, list[tuple[str, str]]]] = field(default_factory=list)
    # Files to leave in the results folder if the job is refused, by name.
    evidence: dict[str, bytes] = field(default_factory=dict)
    # The unlabelled things that one stage leaves for a later one, by type.
    handed_on: dict[type, Any] = field(default_factory=dict)
    settings_read: Read = field(default_factory=set)
    _made: dict[Callable[..., Any], Any] = field(default_factory=dict)

    @property
    def settings(self) -> Settings:
        return self.session.settings

    @property
    def folder(self) -> Path:
        return self.session.folder

    def path(self, given: str) -> Path:
        """A path from session.yaml, which may have been written on Windows."""
        path = self.folder / Path(given).expanduser()
        return path if path.exists() else self.folder / Path(given.replace("\\", "/")).expanduser()

    def once(self, make: Callable[["Job"], T]) -> T:
        """``make(job)``, worked out on the first call only."""
        if make not in self._made:
            self._made[make] = make(self)
        return self._made[make]

    def reads(self, files: Iterable[Path]) -> None:
        """Notes input files: the report lists them, and a change to one makes the run stale."""
        self.inputs.extend(files)

    def warn_of_unread_settings(self, pipeline: str) -> None:
        """Names the keys of session.yaml that the finished run had no use for."""
        given = {k: v for k, v in self.session.given.items() if k not in _ABOUT_THE_RUN}
        useless = {
            as_read(self.settings, key)[len(key.split(".")) - 1 :][:1] for key in self.of_no_use
        }
        read = self.settings_read - {one for found in useless for one in found}
        if unread := unread_keys(self.settings, given, read):
            verb = "has" if len(unread) == 1 else "have"
            self.warn(
                f"{listed(unread, len(unread))} in {self.session.file.name} {verb} no effect on "
                f"this run of the {pipeline} pipeline."
            )

    def refusal(self, cause: str) -> InputError:
        """An error about session.yaml, for the caller to raise."""
        return InputError(f"{self.session.file}: {cause}")
