"""A session's frames, read on demand, and the pictures that are made from them."""

import threading
import time
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Indices, Pixels
from irpipe.engine.cubes import correction_to, frame_times, frames_per_chunk, unchanged
from irpipe.engine.job import Job
from irpipe.errors import InputError
from irpipe.imaging.pixels import fingerprints, pixel_noise, repeats
from irpipe.readers.frames.camera_range import count_faults, fault_warnings, limits_of
from irpipe.readers.frames.recording import Chunk
from irpipe.report.chart import value_range
from irpipe.settings.session import Session, checked_session
from irpipe.stages.frames import emissivity, load

# A pass over every frame goes in steps this long, so that the page can show it grow, or drop it.
_STEP_S = 0.25
_OUTLINE_FRAMES = 100
_GLIMPSES = 5
_FROZEN = "The camera was frozen: this frame repeats the one before it. A run leaves it out."


class Footage:
    """What the `load` and `emissivity` stages make of a session."""

    def __init__(self, session: Session) -> None:
        job = Job(session)
        self.recording = job.recording
        if frame_times(self.recording, session.settings.frames.rate_hz)[0] is None:
            # `load` insists on a rate. Looking does not need one, and `times_s` does not use this.
            frames = (session.given.get("frames") or {}) | {"rate_hz": 1}
            given = session.given | {"frames": frames}
            job.session = checked_session(session.file, given, layers=session.layers)
        self.data = load(xr.Dataset(), job, self.recording)
        try:
            self.data = emissivity(self.data, job)
        except InputError as error:
            job.warn(f"Temperatures are shown as exported. {error}")
        self.correction = correction_to(self.data["temperature_C"], self.recording) or unchanged
        self.warnings = [*job.warnings, *(each.assumption for each in job.assumptions)]
        self._limits = limits_of(self.recording.camera, self.correction)
        self._extremes = np.full((2, *self.recording.shape), np.nan, np.float32)
        self._extremes_done = 0
        self._extremes_lock = threading.Lock()
        # Of each frame that has been read, and could be. 0 for the others.
        self._prints = np.zeros(len(self), np.uint64)

    def __len__(self) -> int:
        return len(self.recording)

    @property
    def is_corrected(self) -> bool:
        return self.correction is not unchanged

    @property
    def has_own_times(self) -> bool:
        is_timed = self.recording.times_s is not None or len(self) == 1
        return is_timed and "rate_hz" not in self.recording.assumptions

    def times_s(self, session: Session) -> Array | None:
        """Since the first frame, or None if neither the files nor the session give a rate."""
        return frame_times(self.recording, session.settings.frames.rate_hz)[0]

    def job(self, session: Session) -> tuple[xr.Dataset, Job]:
        """The data and the job that a run of this session would hand to `register`."""
        data, start_s = self.data, session.settings.frames.start_s
        if (times_s := self.times_s(session)) is not None:
            data = data.assign_coords(time=times_s + (start_s if isinstance(start_s, float) else 0))
        job = Job(session)
        job.recording = self.recording
        return data, job

    def read(self, indices: Sequence[int]) -> Chunk:
        """As exported."""
        if not all(0 <= index < len(self) for index in indices):
            raise InputError(f"The recording has only {len(self):,} frames. Reload the page.")
        pixels, problems = self.recording.reader_for(indices)()
        self._prints[list(indices)] = fingerprints(pixels) * np.isfinite(pixels).any(axis=(1, 2))
        return pixels, problems

    def frozen(self) -> Indices:
        """The frames that are known to repeat the one before them, as a run judges that."""
        prints = self._prints.copy()
        follows_known = np.r_[False, prints[:-1] != 0]
        # A run keeps every frame if all of them are the same.
        if not (follows_known & (prints == np.roll(prints, 1))).any() or self._is_one_picture:
            return np.empty(0, int)
        return np.flatnonzero(repeats(prints, prints != 0, self._noise_K) & follows_known)

    def is_frozen(self, index: int) -> bool:
        for near in (max(index - 1, 0), index):
            if not self._prints[near]:
                self.read([near])
        return index in self.frozen()

    def picture(self, index: int, mode: str) -> tuple[Pixels, list[str]]:
        """A frame as "exported", "corrected" or its "change", and what is wrong with it.

        The "range" is each pixel's greatest less its least, over the frames seen so far.
        """
        if mode == "range":
            return self._extremes[1] - self._extremes[0], []
        pixels, problems = self.read([index])
        name = self.recording.name_of(index)
        faults = fault_warnings(count_faults(pixels, self._limits), self._limits, lambda _: name)
        picture = pixels[0] if mode == "exported" else self.correction(pixels[0])
        if mode == "change":
            with np.errstate(invalid="ignore"):
                picture = picture - self._first
        return picture, [*problems.values(), *faults, *[_FROZEN] * self.is_frozen(index)]

    def advance_range(self) -> float:
        """Takes some more frames into the "range", and returns the share that it has seen."""
        with self._extremes_lock:
            low, high = self._extremes
            for indices, pixels in self.step(self._extremes_done):
                pixels = self.correction(pixels)
                np.fmin(low, np.fmin.reduce(pixels), out=low)
                np.fmax(high, np.fmax.reduce(pixels), out=high)
                self._extremes_done += len(indices)
            return self._extremes_done / len(self)

    def step(self, done: int) -> Iterator[tuple[list[int], Pixels]]:
        """The next chunks of a pass that has had ``done`` frames, for a short while."""
        size, deadline = frames_per_chunk(self.recording.shape), time.monotonic() + _STEP_S
        for start in range(done, len(self), size):
            indices = sorted(self._order[start : start + size].tolist())
            yield indices, self.read(indices)[0]
            if time.monotonic() > deadline:
                return

    def first_look(self) -> tuple[int, dict[str, tuple[float, float]]]:
        """An early frame that shows much, and colour ranges that suit the whole recording."""
        indices = _spread(len(self), _GLIMPSES).tolist()
        exported = self.read(indices)[0]
        corrected = self.correction(exported)
        with np.errstate(invalid="ignore"):
            change = max(map(abs, value_range(corrected - self._first)))
        spans = [np.ptp(value_range(one)) * np.isfinite(one).any() for one in corrected]
        ranges = {"exported": value_range(exported), "corrected": value_range(corrected)}
        shown = int(np.argmax(np.array(spans) >= 0.7 * max(spans)))
        return indices[shown], ranges | {"change": (-change, change)}

    @cached_property
    def _noise_K(self) -> float:
        return pixel_noise(self.read(_spread(len(self), _GLIMPSES).tolist())[0])

    @cached_property
    def _is_one_picture(self) -> bool:
        return len(set(fingerprints(self.read(_spread(len(self), _GLIMPSES).tolist())[0]))) == 1

    @cached_property
    def _first(self) -> Pixels:
        """The first frame that can be read, corrected."""
        for index in range(min(len(self), _OUTLINE_FRAMES)):
            pixels, problems = self.read([index])
            if not problems:
                break
        return self.correction(pixels[0])

    @cached_property
    def _order(self) -> Indices:
        """A few frames from all over the recording, which give its outline, and then the rest."""
        outline = _spread(len(self), _OUTLINE_FRAMES)
        return np.r_[outline, np.setdiff1d(np.arange(len(self)), outline)]


def _spread(total: int, count: int) -> Indices:
    return np.unique(np.linspace(0, total - 1, count).round().astype(int))
