"""Frames as finished pictures, with a colour bar, a clock and the ROIs.

They go into a PNG file, a film, or a notebook's slider.
"""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cv2
import numpy as np
import xarray as xr
from PIL import Image, ImageDraw, ImageFont

from irpipe._common.arrays import Array, Pixels
from irpipe.errors import InputError
from irpipe.report.chart import blended, ramp, value_range
from irpipe.report.svg import Axis
from irpipe.viewer.webm import write_webm

# These bring in the stages, which a slider and the first picture need not wait for.
if TYPE_CHECKING:
    from irpipe.engine.progress import Progress
    from irpipe.viewer.footage import Footage
    from irpipe.viewer.readings import Tube

PALETTES = ("inferno", "viridis", "grey", "blue-red")
NO_VALUE = (110, 140, 130)
# Lettering is this share of the picture's longer side: about 20 points when it fills a slide.
_LETTERING = 1 / 36
_PAPER, _INK, _SETS, _REGIONS = (20, 23, 28), (235, 238, 242), (85, 255, 255), (255, 255, 255)
_FILM_RATE_HZ = 25.0
_MOST_FILM_FRAMES = 100_000
_MODES = {
    "exported": "as exported",
    "corrected": "corrected",
    "change": "change since the first frame",
    "range": "range over time",
}
_UNITS = {"degC": "°C", "1": ""}


@dataclass(frozen=True)
class Scale:
    """The values at the two ends of the colour bar."""

    low: float
    high: float
    palette: str = "inferno"
    unit: str = "°C"


@dataclass(frozen=True)
class Outlines:
    """Polygons of x and y, in the recording's pixels."""

    sets: Sequence[Array] | Array = ()
    regions: dict[str, Array] = field(default_factory=dict)
    # The names of the branches among which the sets are shared out, if there are any.
    branches: Sequence[str] = ()


@cache
def palette(name: str) -> np.ndarray:
    """256 RGB colours."""
    if name not in PALETTES:
        raise InputError(f"There is no palette {name!r}. Choose from: {', '.join(PALETTES)}.")
    anchors = {
        "grey": [(0, 0, 0), (255, 255, 255)],
        "blue-red": [(10, 50, 110), (70, 150, 200), (245, 245, 245), (220, 95, 70), (110, 0, 30)],
    }.get(name)
    return ramp(name) if anchors is None else blended(anchors)


def colour_range(values: Pixels, mode: str) -> tuple[float, float]:
    """The ends of a colour bar that is fitted to one picture. A change has 0 in the middle."""
    low, high = value_range(values)
    return (-max(-low, high), max(-low, high)) if mode == "change" else (low, high)


def paint(
    values: Pixels,
    scale: Scale,
    caption: str,
    outlines: Outlines | None = None,
    least_px: int = 960,
) -> Array:
    """RGB (y, x, 3). Each pixel is a whole square, and the sides are even, as films need."""
    if not scale.low < scale.high:
        raise InputError(f"The colour range, {scale.low:g} to {scale.high:g}, must rise.")
    colours, zoom = palette(scale.palette), -(-least_px // max(values.shape))
    levels = np.nan_to_num(255 * (values - scale.low) / (scale.high - scale.low))
    picture = colours[levels.clip(0, 255).round().astype(np.uint8)]
    picture[np.isnan(values)] = NO_VALUE
    picture = cv2.resize(picture, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_NEAREST_EXACT)
    em = round(_LETTERING * max(picture.shape))
    labels = _draw_outlines(picture, outlines or Outlines(), zoom, em)

    rows, columns = max(picture.shape[0], 12 * em), max(picture.shape[1], 30 * em)
    sheet = Image.new("RGB", (columns + 6 * em + columns % 2, rows + 2 * em + rows % 2), _PAPER)
    sheet.paste(Image.fromarray(picture))
    left, top, length = columns + em // 2, 2 * em, rows - 3 * em
    bar = Image.fromarray(np.ascontiguousarray(colours[::-1, None])).resize((em, length))
    sheet.paste(bar, (left, top))
    pen, small = ImageDraw.Draw(sheet), _font(round(0.8 * em))
    for (x, y), text in labels:
        pen.text((x, y), text, "white", small, "md", stroke_width=em // 8, stroke_fill="black")
    pen.text((left, 0.8 * em), scale.unit, _INK, _font(em), "lm")
    for percent, label in Axis(scale.high, scale.low).ticks():
        y = top + percent * (length - 1) / 100
        # Across the bar, since a tick beside a number would be read as its minus sign.
        pen.line([(left, y), (left + em, y)], _PAPER, em // 12)
        pen.text((left + 1.5 * em, y), label, _INK, _font(em), "lm")
    fitting = int(em * (sheet.width - em) / max(_font(em).getlength(caption), 1))
    pen.text((em // 2, rows + em), caption, _INK, _font(min(em, fitting)), "lm")
    return np.asarray(sheet)


def png_bytes(picture: Array) -> bytes:
    stream = io.BytesIO()
    Image.fromarray(picture).save(stream, "png", compress_level=3)
    return stream.getvalue()


def _draw_outlines(
    picture: np.ndarray, outlines: Outlines, zoom: int, em: int
) -> list[tuple[Array, str]]:
    """Draws them in place, and returns the labels of those in view: where, and what."""
    sets = [(corners + 0.5) * zoom for corners in outlines.sets]
    regions = {name: (corners + 0.5) * zoom for name, corners in outlines.regions.items()}
    # The sets have thin lines, which leave a narrow pipe in sight.
    kinds = (sets, _SETS, 1), (list(regions.values()), _REGIONS, round(em / 14))
    for polygons, colour, thickness in kinds:
        # In sixteenths of a pixel, whose centres OpenCV has at whole numbers.
        points = [np.round(16 * (p - 0.5)).clip(-1e8, 1e8).astype(np.int32) for p in polygons]
        # A dark rim keeps a line in sight on any colour.
        rimmed = cv2.polylines(
            picture.copy(), points, True, (0, 0, 0), thickness + 1, cv2.LINE_AA, 4
        )
        cv2.addWeighted(picture, 0.6, rimmed, 0.4, 0, picture)
        cv2.polylines(picture, points, True, colour, thickness, cv2.LINE_AA, 4)
    named = [(str(number), corners) for number, corners in enumerate(sets, 1) if len(sets) > 1]
    if outlines.branches and sets:
        # At three heights in turn, so that close branches do not hide each other's names.
        each = len(sets) // len(outlines.branches)
        named = [
            (name, sets[number * each + number % 3 * each // 6])
            for number, name in enumerate(outlines.branches)
        ]
    limit = np.array(picture.shape[1::-1])
    labels: list[tuple[Array, str]] = []
    for name, corners in [*regions.items(), *named]:
        if (corners.max(axis=0) < 0).any() or (corners.min(axis=0) > limit).any():
            continue
        place = np.clip([corners[:, 0].mean(), corners[:, 1].min() - 3], em, limit)
        # A set's number gives way to a label that is there already.
        is_clear = all(np.abs(place - other).max() > 1.2 * em for other, _ in labels)
        if is_clear or len(labels) < len(regions):
            labels.append((place, name))
    return labels


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    # matplotlib's, which has most alphabets. Finding it does not import matplotlib.
    home = Path(str(getattr(find_spec("matplotlib"), "origin", ""))).parent
    try:
        return ImageFont.truetype(home / "mpl-data" / "fonts" / "ttf" / "DejaVuSans.ttf", size)
    except OSError:
        return ImageFont.load_default(size)  # type: ignore[return-value]


@dataclass(frozen=True)
class Scene:
    """All that goes into a picture, but for the choice of frame."""

    footage: "Footage"
    mode: str
    scale: Scale
    # On the log's clock, where the start is known. None if the frames have no times.
    times_s: Array | None
    tube: "Tube"
    regions: dict[str, Array]
    # Whether the colours are fitted to each frame.
    is_auto: bool = False
    # The first column and row in view, and those just past the last.
    window: Sequence[int] = (0, 0, 2**31, 2**31)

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
        words += ["frozen"] * (self.mode != "range" and footage.is_frozen(index))
        scale = self.scale
        if self.is_auto:
            low, high = colour_range(values, self.mode)
            scale = replace(scale, low=low, high=high)
        left, top, right, bottom = self.window
        if not (values := values[top:bottom, left:right]).size:
            raise InputError("None of the picture is in view. Press Fit, and export it again.")
        corner = np.array([left, top])
        regions = {name: outline - corner for name, outline in self.regions.items()}
        outlines = Outlines(self.tube.outlines(pose) - corner, regions, list(self.tube.branches))
        return paint(values, scale, "  ·  ".join(words), outlines)

    @property
    def _decimals(self) -> int:
        """Enough to tell one frame from the next."""
        span_s = 0 if self.times_s is None else self.times_s[-1] - self.times_s[0]
        return int(np.clip(np.ceil(np.log10(len(self.footage) / (span_s or 1))) + 1, 1, 6))


def save_film(scene: Scene, file: Path, speed: float, rate_hz: float, progress: "Progress") -> None:
    """At ``speed`` times real time; or if that is 0, every frame, at ``rate_hz``."""
    indices = np.arange(len(scene.footage))
    if speed and scene.times_s is not None:
        elapsed_s, rate_hz = scene.times_s - scene.times_s[0], _FILM_RATE_HZ
        count = int(elapsed_s[-1] / speed * rate_hz) + 1
        if count > _MOST_FILM_FRAMES:
            count, rate_hz = _MOST_FILM_FRAMES, rate_hz * _MOST_FILM_FRAMES / count
        moments_s = np.arange(count + 1) * speed / rate_hz
        indices = np.searchsorted(elapsed_s, moments_s + 1e-9, "right") - 1

    # A frame that stays on show is stored once. The last is repeated, so that players wait for it.
    starts = np.unique(np.r_[np.flatnonzero(np.diff(indices, prepend=-1)), len(indices) - 1])

    def pictures() -> Iterator[tuple[float, Array]]:
        for done, start in enumerate(starts.tolist()):
            progress.advance("Making the film", done, len(starts))
            yield start / rate_hz, scene.picture(int(indices[start]))

    write_webm(file, pictures(), len(indices) / rate_hz)


def slider(
    cube: xr.DataArray, *, limits: tuple[float, float] | None = None, palette: str = "inferno"
) -> Any:
    """A cube's picture in a notebook, with a slider and a play button. Frames are read on demand.

    Parameters
    ----------
    cube
        (time, y, x), lazy or not: from `irpipe.open_frames`, or worked out from one.
    limits
        The ends of the colour bar, in the cube's unit. By default they span the first, the
        middle and the last frame.
    palette
        "inferno", "viridis", "grey" or "blue-red".

    Returns
    -------
    ipywidgets.VBox
        It shows itself as the last line of a cell, while the kernel runs.

    Raises
    ------
    InputError
        If the cube is not a stack of pictures.
    ImportError
        Without ipywidgets, which comes with ``irpipe[notebooks]``.

    Examples
    --------
    >>> irpipe.slider(irpipe.open_frames("irpipe-demo/frames", rate_hz=6))  # doctest: +SKIP
    """
    try:
        import ipywidgets as widgets
    except ImportError as error:
        raise ImportError("irpipe.slider needs ipywidgets: pip install ipywidgets") from error
    if not isinstance(cube, xr.DataArray) or cube.ndim != 3 or not cube.size:
        raise InputError("slider needs a DataArray (time, y, x), such as irpipe.open_frames gives.")
    if {"y", "x"} <= set(cube.dims):
        cube = cube.transpose(..., "y", "x")
    count, steps = len(cube), cube[cube.dims[0]]
    low, high = limits or value_range(cube[sorted({0, count // 2, count - 1})].values)
    unit = cube.attrs.get("units", "")
    scale = Scale(low, high, palette, _UNITS.get(unit, unit))
    image = widgets.Image(format="png", layout={"max_width": "740px"})

    def show(index: int) -> None:
        caption = f"index {index}"
        if steps.attrs.get("units") == "s":
            caption = f"{steps.values[index]:,.2f} s   ·   {caption}"
        values = np.asarray(cube[index], np.float32)
        image.value = png_bytes(paint(values, scale, caption, least_px=560))

    show(0)
    place = widgets.IntSlider(max=count - 1, layout={"width": "560px"})
    place.observe(lambda change: show(change["new"]), "value")
    play = widgets.Play(max=count - 1, interval=200)
    widgets.jslink((play, "value"), (place, "value"))
    return widgets.VBox([image, widgets.HBox([play, place])])
