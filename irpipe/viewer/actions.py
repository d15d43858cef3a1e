"""What the page can ask for. The session is fixed at the start, and no request leaves it."""

import json
import os
import secrets
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from irpipe._common.files import expanded
from irpipe.engine.job import compute_in_place
from irpipe.engine.progress import Progress
from irpipe.errors import InputError
from irpipe.settings.exchanger import Filmed
from irpipe.settings.session import Session
from irpipe.viewer import merging, session_file
from irpipe.viewer.footage import Footage
from irpipe.viewer.painting import (
    NO_VALUE,
    PALETTES,
    Scale,
    Scene,
    colour_range,
    palette,
    png_bytes,
    save_film,
)
from irpipe.viewer.session_file import Edits, SessionFile, check_inside

# These bring in scipy, which the first picture need not wait for.
if TYPE_CHECKING:
    from irpipe.engine.run import Run
    from irpipe.viewer.validation import Checked, Validator

Mode = Literal["exported", "corrected", "change", "range"]
# Plain data and arrays. Under "bytes" there may be a file or a picture's values.
Answer = dict[str, Any]

ACTIONS: dict[str, Callable[..., Answer]] = {}
# The sections that have no bearing on the pictures, so that a change to them reads nothing anew.
_NOT_OF_FOOTAGE = {"rois", "regions", "scale", "registration", "calibration", "description"}
# The sections that fix the two clocks, and so the start that a run finds.
_OF_THE_CLOCKS = "frames", "log"


class _Stopped(BaseException):
    """Not an Exception, so that nothing on the way takes it for a fault."""


class Task(Progress):
    def __init__(self, kind: str, work: Callable[[Progress], dict[str, Any]]) -> None:
        self.kind = kind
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


def action(method: Callable[..., Answer]) -> Callable[..., Answer]:
    ACTIONS[method.__name__] = method
    return method


class _Frames:
    """The footage, and what has been placed in it."""

    def __init__(self, session: Session) -> None:
        self.footage, self.identity = Footage(session), secrets.token_hex(8)
        self.given, self.first_look = _of_footage(session), self.footage.first_look()

    @cached_property
    def validator(self) -> "Validator":
        from irpipe.viewer.validation import Validator

        return Validator(self.footage)


@dataclass(frozen=True)
class _Opened:
    file: SessionFile
    frames: _Frames


class Viewer:
    def __init__(self, given: Path) -> None:
        self._given = expanded(given).absolute()
        self._settings_path = session_file.settings_path(given)
        self._folder = self._settings_path.parent
        self._opened: _Opened | None = None
        self._task: Task | None = None
        self._film: TemporaryDirectory[str] | None = None
        # For all but the reading of frames, which must never wait for a registration.
        self._lock = threading.RLock()

    @action
    def open(self, anew: bool = True) -> Answer:
        """Reads session.yaml. The frames are indexed ``anew``, or if their settings changed."""
        with self._lock:
            file, before = session_file.read_session_file(self._source), self._opened
            session = file.session({})
            if before and not anew and before.frames.given == _of_footage(session):
                frames = before.frames
            else:
                frames = _Frames(session)
            self._opened = _Opened(file, frames)
        footage, (index, ranges) = frames.footage, frames.first_look
        return self.times(file.drawing()) | {
            "footage": frames.identity,
            "task": self._unfinished(),
            "name": session.name,
            "file": file.path.name,
            "folder": f"{self._folder}{os.sep}",
            "version": file.version,
            "drawing": file.drawing(),
            "count": len(footage),
            "shape": footage.recording.shape,
            "has_own_times": footage.has_own_times,
            "has_own_sets": isinstance(session.settings.exchanger, Filmed),
            "is_corrected": footage.is_corrected,
            "index": index,
            "ranges": ranges,
            "palettes": {name: palette(name) for name in PALETTES},
            "no_value": NO_VALUE,
            "warnings": footage.warnings,
        }

    @action
    def version(self) -> Answer:
        return {"version": self._now.file.version_now()}

    @action
    def merge(self, base: Edits, page: Edits, file: Edits, choices: dict[str, str]) -> Answer:
        return merging.merge(base, page, file, choices)

    @action
    def times(self, drawing: Edits) -> Answer:
        session = self._session({"frames.rate_hz": drawing.get("frames.rate_hz")})
        times_s = self._footage.times_s(session)
        return {"times_s": None if times_s is None else times_s.tolist()}

    @action
    def picture(self, index: int, mode: Mode) -> Answer:
        footage = self._footage
        seen = footage.advance_range() if mode == "range" else 1.0
        values, problems = footage.picture(index, mode)
        return {
            "bytes": values.astype("<f4").tobytes(),
            "name": footage.recording.name_of(index),
            "problems": problems,
            "range": colour_range(values, mode),
            "seen": seen,
        }

    @action
    def reading(self, drawing: Edits, index: int) -> Answer:
        """The tube and the regions in one frame, and what Run would refuse."""
        with self._lock:
            from irpipe.viewer import readings

            footage, checked = self._footage, self._checked(drawing)
            pixels = footage.read([index])[0]
            return {
                "regions": readings.regions_in_frame(footage, checked.regions, pixels),
                "tube": readings.tube_in_frame(footage, checked.tube, pixels),
                "problems": checked.problems,
            }

    @action
    def history(self, shapes: list[dict[str, Any]], done: int, as_exported: bool = False) -> Answer:
        with self._lock:
            from irpipe.viewer import readings

            frames = self._now.frames
            regions = frames.validator.regions(self._now.file, shapes)
        return readings.history_step(frames.footage, regions, done, as_exported)

    @action
    def log(self) -> Answer:
        with self._lock:
            from irpipe.viewer import readings

            return readings.logged(self._session({}))

    @action
    def results(self) -> Answer:
        """Whether there is a report, and the start that its run found, if that still holds."""
        answer: Answer = {"has_report": False, "is_current": False}
        with self._lock, suppress(InputError, OSError, ValueError):
            from irpipe.engine.run import Run
            from irpipe.engine.runner import is_up_to_date, plan

            answer["has_report"] = self.report_file().is_file()
            job, pipeline = plan(self._settings_path, None, None, compute_in_place)
            if answer["has_report"]:
                run = Run(pipeline, job)
                answer["is_current"] = is_up_to_date(run, self._result(), True)
                if self._has_same_clocks(run):
                    summary = json.loads(self._result("summary.json").read_bytes())
                    answer["start_s"] = summary.get("start_s")
        return answer

    @action
    def save(self, edits: Edits, version: str) -> Answer:
        """Writes any dotted keys into session.yaml, unless Run would refuse them.

        After a change that bears on the pictures, `open` makes them anew.
        """
        with self._lock:
            # Read again, since another tab may have opened another version.
            opened, file = self._now, session_file.read_session_file(self._source)
            file = session_file.save(file, opened.frames.validator.to_save(file, edits), version)
            self._opened = replace(opened, file=file)
            return {"version": file.version, "rois": file.value("rois")}

    @action
    def run(self) -> Answer:
        """Starts what `irpipe run SESSION` does."""
        with self._lock:
            from irpipe.engine import batch
            from irpipe.engine.scheduling import scheduled

        folder = self._result()

        def work(progress: Progress) -> Answer:
            with scheduled(progress) as go:
                outcome = batch.attempt(self._settings_path, folder, batch.Request(), go, progress)
            return {"refusal": outcome.message} if outcome.results is None else {}

        return self._start("run", work)

    @action
    def progress(self, stop: bool = False) -> Answer:
        if self._task and stop:
            self._task.stop()
        return self._task.state if self._task else {"finished": True, "stopped": True}

    @action
    def png(self, drawing: Edits, index: int, look: dict[str, Any]) -> Answer:
        return {"bytes": png_bytes(self._scene(drawing, **look).picture(index))}

    @action
    def film(self, drawing: Edits, look: dict[str, Any], speed: float, rate_hz: float) -> Answer:
        """Starts a film, which waits in a hidden folder of the session until it is fetched."""
        scene = self._scene(drawing, **look)

        def work(progress: Progress) -> Answer:
            self.drop_film()
            self._film = TemporaryDirectory("", ".irpipe-film-", self._folder, True)
            try:
                save_film(scene, self.film_file(), speed, rate_hz, progress)
            except BaseException:
                self.drop_film()
                raise
            return {}

        return self._start("film", work)

    def report_file(self) -> Path:
        return self._result("report.html")

    def film_file(self) -> Path:
        if self._film is None:
            raise InputError("There is no film. Export one first.")
        return Path(self._film.name, "film.webm")

    def drop_film(self) -> None:
        film, self._film = self._film, None
        if film:
            film.cleanup()

    def close(self) -> None:
        if self._task:
            self._task.stop(wait_s=5)
        self.drop_film()

    @property
    def _source(self) -> Path:
        return self._settings_path if self._settings_path.exists() else self._given

    @property
    def _now(self) -> _Opened:
        if self._opened is None:
            raise InputError("The session is not open. Reload the page.")
        return self._opened

    @property
    def _footage(self) -> Footage:
        return self._now.frames.footage

    def _session(self, drawing: Edits) -> Session:
        return self._now.file.session(drawing)

    def _result(self, name: str = "") -> Path:
        check_inside(self._folder / "results" / name, self._folder)
        return self._folder / "results" / name

    def _checked(self, drawing: Edits) -> "Checked":
        return self._now.frames.validator.check(self._now.file, drawing)

    def _has_same_clocks(self, run: "Run") -> bool:
        """Whether the results are of these frames and this log, read in this way."""
        import h5netcdf

        from irpipe.engine.provenance import inputs_digest
        from irpipe.results.publish import read_manifest

        with h5netcdf.File(self._result("results.nc")) as results:
            then = json.loads(results.attrs.get("settings", "{}"))
        now, manifest = run.job.settings.model_dump(mode="json"), read_manifest(self._result())
        return (
            all(then.get(key) == now[key] for key in _OF_THE_CLOCKS)
            and manifest.get("inputs_digest") == inputs_digest(run.job.inputs)
            and manifest.get("frames_digest") == (run.frame_files and run.frame_files.digest)
        )

    def _unfinished(self) -> str | None:
        """The kind of task that a page must take up: it is running, or its film is waiting."""
        if self._task and self._task.is_running:
            return self._task.kind
        return "film" if self._film else None

    def _scene(
        self,
        drawing: Edits,
        mode: Mode,
        scale: tuple[float, float, str],
        start_s: float,
        outlines: bool,
        **view: Any,
    ) -> Scene:
        with self._lock:
            from irpipe.viewer.readings import Tube

            footage, checked = self._footage, self._checked(drawing)
        session, tube = checked.session, checked.tube if outlines else Tube()
        regions = {name: one.outline for name, (one, _) in checked.regions.items() if outlines}
        times_s = footage.times_s(session)
        times_s = None if times_s is None else times_s + np.float64(start_s)
        unit = "K" if mode in ("change", "range") else "°C"
        return Scene(footage, mode, Scale(*scale, unit), times_s, tube, regions, **view)

    def _start(self, kind: str, work: Callable[[Progress], Answer]) -> Answer:
        with self._lock:
            if self._task and self._task.is_running:
                raise InputError("A run or a film is still being made. Wait for it, or stop it.")
            self._task = Task(kind, work)
            return {}


def _of_footage(session: Session) -> dict[str, Any]:
    return {key: value for key, value in session.given.items() if key not in _NOT_OF_FOOTAGE}
