"""What the page can ask for. No request names a file: the session is fixed at the start."""

import json
import os
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from irpipe._common.files import expanded
from irpipe.engine.job import compute_in_place
from irpipe.engine.progress import Progress
from irpipe.errors import InputError
from irpipe.report.chart import value_range
from irpipe.settings.exchanger import Filmed
from irpipe.settings.session import Session
from irpipe.viewer import session_file
from irpipe.viewer.footage import Footage
from irpipe.viewer.painting import NO_VALUE, PALETTES, Scale, Scene, palette, png_bytes, save_film
from irpipe.viewer.session_file import Drawing, SessionFile, check_inside

# This brings in scipy, which the first picture need not wait for.
if TYPE_CHECKING:
    from irpipe.viewer.readings import Tube

Mode = Literal["exported", "corrected", "change", "range"]
# Plain data and arrays. Under "bytes" there may be a file or a picture's values.
Answer = dict[str, Any]

ACTIONS: dict[str, Callable[..., Answer]] = {}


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


def action(method: Callable[..., Answer]) -> Callable[..., Answer]:
    ACTIONS[method.__name__] = method
    return method


@dataclass(frozen=True)
class _Opened:
    file: SessionFile
    footage: Footage


class Viewer:
    def __init__(self, given: Path) -> None:
        self._given = expanded(given).absolute()
        self._settings_path = session_file.settings_path(given)
        self._folder = self._settings_path.parent
        self._opened: _Opened | None = None
        self._tube: tuple[Any, Tube] | None = None
        self._task: Task | None = None
        self._film: TemporaryDirectory[str] | None = None
        # For all but the reading of frames, which must never wait for a registration.
        self._lock = threading.RLock()

    @action
    def open(self) -> Answer:
        """Reads session.yaml and indexes the frames, anew."""
        with self._lock:
            file = session_file.read_session_file(self._source)
            session = file.session({})
            footage = Footage(session)
            self._opened = _Opened(file, footage)
        index, ranges = footage.first_look()
        return self.times(file.drawing()) | {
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
        return {"version": session_file.version_of(self._settings_path)}

    @action
    def times(self, drawing: Drawing) -> Answer:
        times_s = self._footage.times_s(self._session({"rate_hz": drawing.get("rate_hz")}))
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
            "range": value_range(values),
            "seen": seen,
        }

    @action
    def reading(self, drawing: Drawing, index: int) -> Answer:
        """The tube and the regions in one frame."""
        with self._lock:
            from irpipe.viewer import readings

            footage, session = self._footage, self._session(drawing)
            pixels = footage.read([index])[0]
            return {
                "regions": readings.regions_in_frame(footage, session, pixels),
                "tube": readings.tube_in_frame(footage, self._placed(session), pixels),
            }

    @action
    def history(self, shapes: list[dict[str, Any]], done: int) -> Answer:
        with self._lock:
            from irpipe.viewer import readings

            footage = self._footage
            session = self._session({"regions": [[str(n), s] for n, s in enumerate(shapes)]})
            regions = [region for region, _ in readings.place_regions(footage, session)]
        return readings.history_step(footage, regions, done)

    @action
    def log(self) -> Answer:
        with self._lock:
            from irpipe.viewer import readings

            return readings.logged(self._session({}))

    @action
    def results(self) -> Answer:
        """Whether there is a report, and the start that its run used if nothing has changed."""
        answer: Answer = {"has_report": False, "is_current": False}
        with self._lock, suppress(InputError, OSError, ValueError):
            from irpipe.engine.run import Run
            from irpipe.engine.runner import is_up_to_date, plan

            answer["has_report"] = self.report_file().is_file()
            job, pipeline = plan(self._settings_path, None, None, compute_in_place)
            if answer["has_report"] and is_up_to_date(Run(pipeline, job), self._result(), True):
                summary = json.loads(self._result("summary.json").read_bytes())
                answer |= {"is_current": True, "start_s": summary.get("start_s")}
        return answer

    @action
    def save(self, drawing: Drawing, version: str) -> Answer:
        with self._lock:
            opened = self._now
            file = session_file.save(opened.file, drawing, version)
            self._opened = _Opened(file, opened.footage)
            return {"version": file.version}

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

        return self._start(work)

    @action
    def progress(self, stop: bool = False) -> Answer:
        if self._task and stop:
            self._task.stop()
        return self._task.state if self._task else {"finished": True, "stopped": True}

    @action
    def png(self, drawing: Drawing, index: int, look: dict[str, Any]) -> Answer:
        return {"bytes": png_bytes(self._scene(drawing, **look).picture(index))}

    @action
    def film(self, drawing: Drawing, look: dict[str, Any], speed: float, rate_hz: float) -> Answer:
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

        return self._start(work)

    def report_file(self) -> Path:
        return self._result("report.html")

    def film_file(self) -> Path:
        if self._film is None:
            raise InputError("There is no film. Export one first.")
        return Path(self._film.name, "film.mp4")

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
        return self._now.footage

    def _session(self, drawing: Drawing) -> Session:
        return self._now.file.session(drawing)

    def _result(self, name: str = "") -> Path:
        check_inside(self._folder / "results" / name, self._folder)
        return self._folder / "results" / name

    def _placed(self, session: Session) -> "Tube":
        """Registers again only if something has changed that bears on it."""
        from irpipe.viewer.readings import place_tube

        key = self._footage, session.given | {"regions": bool(session.settings.regions)}
        if self._tube is None or self._tube[0] != key:
            self._tube = key, place_tube(self._footage, session)
        return self._tube[1]

    def _scene(
        self,
        drawing: Drawing,
        mode: Mode,
        scale: tuple[float, float, str],
        start_s: float,
        outlines: bool,
    ) -> Scene:
        with self._lock:
            from irpipe.viewer.readings import Tube, place_regions

            footage, session = self._footage, self._session(drawing)
            placed = zip(session.settings.regions, place_regions(footage, session), strict=True)
            regions = {name: region.outline for name, (region, _) in placed if region and outlines}
            tube = self._placed(session) if outlines else Tube()
        times_s = footage.times_s(session)
        times_s = None if times_s is None else times_s + np.float64(start_s)
        unit = "K" if mode in ("change", "range") else "°C"
        return Scene(footage, mode, Scale(*scale, unit), times_s, tube, regions)

    def _start(self, work: Callable[[Progress], Answer]) -> Answer:
        with self._lock:
            if self._task and self._task.is_running:
                raise InputError("A run or a film is still being made. Wait for it, or stop it.")
            self._task = Task(work)
            return {}
