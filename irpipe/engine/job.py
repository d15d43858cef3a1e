"""One run of one session: what its stages share besides the data."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from irpipe._common.notes import Assumption, Check, Notes
from irpipe.engine.recording import session_recording
from irpipe.errors import InputError
from irpipe.readers.frames.recording import Recording
from irpipe.settings import Settings
from irpipe.settings.session import Session

Tasks = Sequence[Callable[[], Any]]
# Takes a task's index and its result, in any order and on any thread of this process.
Keep = Callable[[int, Any], None]
# Runs picklable tasks on a dask scheduler. The string labels their progress.
Compute = Callable[[Tasks, str, Keep], None]


def compute_in_place(tasks: Tasks, label: str, keep: Keep) -> None:
    """Runs tasks one after another, for a job that was given no scheduler."""
    for index, task in enumerate(tasks):
        keep(index, task())


@dataclass(kw_only=True)
class Said(Notes):
    """All that stages tell the user, which is saved with their measurements."""

    # How each input was read, as `irpipe inspect` says it: its name, and (label, text) lines.
    readings: list[tuple[str, list[tuple[str, str]]]] = field(default_factory=list)

    @classmethod
    def from_mapping(cls, said: dict[str, Any]) -> "Said":
        """The inverse of ``dataclasses.asdict``."""
        return cls(
            warnings=said["warnings"],
            checks=[Check(**check) for check in said["checks"]],
            assumptions=[Assumption(**assumption) for assumption in said["assumptions"]],
            of_no_use=set(said["of_no_use"]),
            readings=[(name, list(map(tuple, lines))) for name, lines in said["readings"]],
        )

    def repeat(self, other: "Said") -> None:
        """Adds all that the other holds."""
        for sentence in other.warnings:
            self.warn(sentence)
        for assumption in other.assumptions:
            self.assume(assumption.assumption, assumption.setting)
        self.checks += other.checks
        self.readings += other.readings
        self.of_no_use |= other.of_no_use

    @contextmanager
    def recorded(self) -> Iterator["Said"]:
        """Gives a copy of what is said within the block."""
        within = Said()
        earlier = {name: getattr(self, name) for name in vars(within)}
        vars(self).update(vars(within))
        try:
            yield within
        finally:
            vars(self).update(earlier)
            self.repeat(within)


@dataclass
class Job(Said):
    """Stages of your own may rely on ``folder``, ``warn`` and ``check``."""

    session: Session
    compute: Compute = compute_in_place
    chunk_frames: int | None = None
    # The user's own cube, which stands in for the session's frames.
    frames: Any = None
    # The files that were read besides the frames, and the report's lines about the frames' own.
    inputs: list[Path] = field(default_factory=list)
    frame_inputs: list[dict[str, str]] = field(default_factory=list)
    # Whether a frame was lost for a reason that may pass. Such results are never reused.
    has_failed_reads: bool = False
    # Files to leave in the results folder if the job is refused, by name.
    evidence: dict[str, bytes] = field(default_factory=dict)
    # The name of the one branch that this job is for, in a session that has several.
    branch: str | None = None

    @property
    def settings(self) -> Settings:
        return self.session.settings

    @property
    def folder(self) -> Path:
        return self.session.folder

    @cached_property
    def recording(self) -> Recording:
        """The session's frames, indexed. A run from saved measurements never asks for it."""
        recording = session_recording(self.session, self.frames)
        self.has_failed_reads |= recording.has_failed_reads
        return recording

    @property
    def recording_if_open(self) -> Recording | None:
        """None where the pipeline does not load the session's frames."""
        return vars(self).get("recording")

    def path(self, given: str) -> Path:
        return self.session.path(given)

    def reads(self, files: Iterable[Path]) -> None:
        """Notes input files: the report lists them, and a change to one makes the run stale."""
        self.inputs.extend(files)

    def refusal(self, cause: str) -> InputError:
        """An error about session.yaml, for the caller to raise."""
        return self.session.refusal(f"in {self.branch}, {cause}" if self.branch else cause)


def recording_of(job: Job) -> Recording:
    """For a stage's ``opens``."""
    return job.recording
