"""A frame as a finished picture, with a colour bar, a clock and the ROIs; and a film of them."""

import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from irpipe._common.arrays import Array, Pixels
from irpipe.errors import InputError
from irpipe.report.colours import ramp
from irpipe.report.svg.axes import Axis

PALETTES = ("inferno", "viridis", "grey", "blue-red")
NO_VALUE = (110, 140, 130)
_BAR_PX, _CAPTION_PX = 96, 34
_PAPER, _INK, _SETS, _REGIONS = (20, 23, 28), (235, 238, 242), (85, 255, 255), (255, 255, 255)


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


@cache
def palette(name: str) -> np.ndarray:
    """256 RGB colours."""
    if name not in PALETTES:
        raise InputError(f"There is no palette {name!r}. Choose from: {', '.join(PALETTES)}.")
    anchors = {
        "grey": [(0, 0, 0), (255, 255, 255)],
        "blue-red": [(10, 50, 110), (70, 150, 200), (245, 245, 245), (220, 95, 70), (110, 0, 30)],
    }.get(name)
    if anchors is None:
        return ramp(name)
    places = np.linspace(0, 255, len(anchors))
    channels = [np.interp(np.arange(256), places, values) for values in np.transpose(anchors)]
    return np.stack(channels, axis=1).round().astype(np.uint8)


def paint(
    values: Pixels,
    scale: Scale,
    caption: str,
    outlines: Outlines | None = None,
    least_px: int = 800,
) -> Array:
    """RGB (y, x, 3). Each pixel is a whole square, and the sides are even, as films need."""
    if not scale.low < scale.high:
        raise InputError(f"The colour range, {scale.low:g} to {scale.high:g}, must rise.")
    colours, zoom = palette(scale.palette), -(-least_px // max(values.shape))
    levels = np.nan_to_num(255 * (values - scale.low) / (scale.high - scale.low))
    picture = colours[levels.clip(0, 255).round().astype(np.uint8)]
    picture[np.isnan(values)] = NO_VALUE
    picture = cv2.resize(picture, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_NEAREST_EXACT)
    labels = _draw_outlines(picture, outlines or Outlines(), zoom)

    rows, columns = max(picture.shape[0], 200), max(picture.shape[1], 500)
    size = columns + _BAR_PX + columns % 2, rows + _CAPTION_PX + rows % 2
    sheet = Image.new("RGB", size, _PAPER)
    sheet.paste(Image.fromarray(picture))
    top, length = 34, rows - 44
    bar = Image.fromarray(np.ascontiguousarray(colours[::-1, None])).resize((16, length))
    sheet.paste(bar, (columns + 12, top))
    pen = ImageDraw.Draw(sheet)
    for (x, y), text, anchor in labels:
        pen.text((x, y), text, "white", _font(13), anchor, stroke_width=2, stroke_fill="black")
    pen.text((columns + 12, 16), scale.unit, _INK, _font(15), "lm")
    for percent, label in Axis(scale.high, scale.low).ticks():
        y = top + percent * (length - 1) / 100
        pen.line([(columns + 28, y), (columns + 32, y)], _INK)
        pen.text((columns + 36, y), label, _INK, _font(14), "lm")
    pen.text((10, rows + _CAPTION_PX / 2), caption, _INK, _font(15), "lm")
    return np.asarray(sheet)


def png_bytes(picture: Array) -> bytes:
    stream = io.BytesIO()
    Image.fromarray(picture).save(stream, "png", compress_level=3)
    return stream.getvalue()


def write_film(file: Path, pictures: Iterable[Array], rate_hz: float) -> None:
    """An MP4 file, in MPEG-4 part 2: the one codec that OpenCV's wheels have on every system."""
    writer, count = None, 0
    try:
        for picture in pictures:
            if writer is None:
                codec = cv2.VideoWriter.fourcc(*"mp4v")
                writer = cv2.VideoWriter(str(file), codec, rate_hz, picture.shape[1::-1])
                if not writer.isOpened():
                    break
            writer.write(cv2.cvtColor(picture, cv2.COLOR_RGB2BGR))
            count += 1
    finally:
        if writer is not None:
            writer.release()
    # OpenCV reports neither a missing codec nor a full disk.
    reader = cv2.VideoCapture(str(file))
    written = reader.get(cv2.CAP_PROP_FRAME_COUNT)
    reader.release()
    if not count or written != count:
        raise InputError(f"{file}: the film could not be written. Check that the disk has room.")


def _draw_outlines(
    picture: np.ndarray, outlines: Outlines, zoom: int
) -> list[tuple[Array, str, str]]:
    """Draws them in place, and returns their labels: where, what, and Pillow's anchor."""
    sets = [(corners + 0.5) * zoom for corners in outlines.sets]
    regions = {name: (corners + 0.5) * zoom for name, corners in outlines.regions.items()}
    for polygons, colour in ((sets, _SETS), (list(regions.values()), _REGIONS)):
        # In sixteenths of a pixel, whose centres OpenCV has at whole numbers.
        points = [np.round(16 * (p - 0.5)).clip(-1e8, 1e8).astype(np.int32) for p in polygons]
        # A dark rim keeps a line in sight on any colour.
        rimmed = cv2.polylines(picture.copy(), points, True, (0, 0, 0), 2, cv2.LINE_AA, 4)
        cv2.addWeighted(picture, 0.6, rimmed, 0.4, 0, picture)
        cv2.polylines(picture, points, True, colour, 1, cv2.LINE_AA, 4)
    every = len(sets) // 40 + 1
    named = [(str(number), corners) for number, corners in enumerate(sets, 1)][::every]
    limit = np.array(picture.shape[1::-1])
    return [
        (np.clip([corners[:, 0].mean(), corners[:, 1].min() - 3], 15, limit), name, "md")
        for name, corners in [*named * (len(sets) > 1), *regions.items()]
    ]


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    # matplotlib's, which has most alphabets. Finding it does not import matplotlib.
    home = Path(str(getattr(find_spec("matplotlib"), "origin", ""))).parent
    try:
        return ImageFont.truetype(home / "mpl-data" / "fonts" / "ttf" / "DejaVuSans.ttf", size)
    except OSError:
        return ImageFont.load_default(size)  # type: ignore[return-value]
