"""What the page shows, as a PNG file or a film."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from irpipe._common.arrays import Array
from irpipe.engine.progress import Progress
from irpipe.viewer.footage import Footage
from irpipe.viewer.painting import Outlines, Scale, paint, write_film
from irpipe.viewer.readings import Tube

_FILM_RATE_HZ = 25.0
_MOST_FILM_FRAMES = 100_000
_MODES = {
    "exported": "as exported",
    "corrected": "corrected",
    "change": "change since the first frame",
    "range": "range over time",
}


@dataclass(frozen=True)
class Scene:
    """All that goes into a picture, but for the choice of frame."""

    footage: Footage
    mode: str
    scale: Scale
    # On the log's clock, where the start is known. None if the frames have no times.
    times_s: Array | None
    tube: Tube
    regions: dict[str, Array]

    def picture(self, index: int) -> Array:
        footage = self.footage
        while self.mode == "range" and footage.advance_range() < 1:
            pass
        values, _ = footage.picture(index, self.mode)
        pose = self.tube.first_pose
        if self.tube.reader.tracker is not None and self.mode != "range":
            pose = self.tube.read(footage, footage.read([index])[0]).poses[0]
        words = [f"frame {index + 1:,} of {len(footage):,}"] * (self.mode != "range")
        if words and self.times_s is not None:
            words.insert(0, f"{self.times_s[index]:,.{self._decimals}f} s")
        words += [_MODES[self.mode], *["no values"] * bool(np.isnan(values).all())]
        outlines = Outlines(self.tube.outlines(pose), self.regions)
        return paint(values, self.scale, "   ·   ".join(words), outlines)

    @property
    def _decimals(self) -> int:
        """Enough to tell one frame from the next."""
        span_s = 0 if self.times_s is None else self.times_s[-1] - self.times_s[0]
        return int(np.clip(np.ceil(np.log10(len(self.footage) / (span_s or 1))) + 1, 1, 6))


def save_film(scene: Scene, file: Path, speed: float, rate_hz: float, progress: Progress) -> None:
    """At ``speed`` times real time; or if that is 0, every frame, at ``rate_hz``."""
    indices = np.arange(len(scene.footage))
    if speed and scene.times_s is not None:
        elapsed_s, rate_hz = scene.times_s - scene.times_s[0], _FILM_RATE_HZ
        count = int(elapsed_s[-1] / speed * rate_hz) + 1
        if count > _MOST_FILM_FRAMES:
            count, rate_hz = _MOST_FILM_FRAMES, rate_hz * _MOST_FILM_FRAMES / count
        moments_s = np.arange(count + 1) * speed / rate_hz
        indices = np.searchsorted(elapsed_s, moments_s + 1e-9, "right") - 1

    def pictures() -> Iterator[Array]:
        shown = None
        for done, index in enumerate(indices.tolist()):
            progress.advance("Making the film", done, len(indices))
            if index != shown:
                shown, picture = index, scene.picture(index)
            yield picture

    write_film(file, pictures(), rate_hz)
