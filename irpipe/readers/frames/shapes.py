"""Judges whether a size is a camera's, and notices many frames that were read as one."""

import numpy as np

from irpipe._common.arrays import Array, Pixels
from irpipe.readers.frames.recording import setting

# Rows and columns of common detectors.
_DETECTORS = {
    *((24 * n, 32 * n) for n in (1, 5, 8, 10, 12, 20, 32, 40)),
    *((60, 80), (62, 80), (90, 120), (156, 206), (180, 240), (288, 382), (348, 464)),
    *((256, 320), (256, 336), (512, 640), (1024, 1280)),
}
# Thermopile arrays, which small loggers write a frame to a line.
_SMALL_ARRAYS = {64: (8, 8), 192: (12, 16), 768: (24, 32), 1024: (32, 32)}
_USUAL_SHAPES = {rows * columns: (rows, columns) for rows, columns in _DETECTORS} | _SMALL_ARRAYS
_LEAST_SIDE = 5
_MOST_OBLONG = 3
# How far the step between two frames stands over the steps within one.
_SEAM_CONTRAST = 3.0


def likeness(rows: int, columns: int) -> int:
    """3 for a detector's size, 2 for its proportions, 1 for a likely picture, else 0.

    >>> likeness(240, 320), likeness(12, 16), likeness(50, 90), likeness(11, 977)
    (3, 2, 1, 0)
    """
    short, long = sorted((rows, columns))
    if (short, long) in _DETECTORS:
        return 3
    if short < _LEAST_SIDE or long > _MOST_OBLONG * short:
        return 0
    return 2 if columns / rows in (1, 5 / 4, 4 / 3) else 1


def size_doubts(pixels: Pixels, name: str, is_cut: bool, is_alone: bool) -> list[str]:
    """A warning if this frame seems to be several, or one on a line.

    If it ``is_cut`` by frames.shape, the doubt is instead whether it is a picture only the other
    way round. A frame that ``is_alone`` is not one of a series, and so is the more suspect.
    """
    rows, columns = pixels.shape
    if is_cut and min(rows, columns) >= _LEAST_SIDE:
        values = np.nan_to_num(pixels.astype(np.float64))
        if _SEAM_CONTRAST * _change(values.reshape(columns, rows), 1) < _change(values, 1):
            return [
                f"{name} looks scrambled as {rows} rows of {columns}. frames.shape is rows and "
                f"then columns: try {shape_setting((columns, rows))}."
            ]
    if is_cut or likeness(rows, columns) == 3:
        return []
    if min(rows, columns) == 1 and pixels.size >= _LEAST_SIDE**2:
        layout, shape = "a frame written on one line", _USUAL_SHAPES.get(pixels.size)
    elif height := _frame_height(pixels):
        layout, shape = f"{rows // height:,} frames laid end to end", (height, columns)
    elif is_alone and (folded := _row_shape(pixels)):
        layout, shape = "a frame in each row", folded
    else:
        return []
    return [
        f"{name} was read as one frame of {rows:,} by {columns:,} pixels, but looks like {layout}. "
        f"Say which with {shape_setting(shape)}."
    ]


def shape_setting(shape: tuple[int, int] | None = None) -> str:
    return setting("shape", list(shape) if shape else "[rows, columns]")


def _frame_height(pixels: Pixels) -> int | None:
    rows, columns = pixels.shape
    if rows <= columns:
        return None
    heights = [h for h in range(2, rows // 2 + 1) if rows % h == 0 and likeness(h, columns)]
    heights.sort(key=lambda height: -likeness(height, columns))
    for height in heights:
        if likeness(height, columns) == 3 or _repeats(pixels, height):
            return height
    # However still its scene, a picture this tall that divides into a camera's proportions is many.
    is_tall = rows > 2 * _MOST_OBLONG * columns
    return heights[0] if is_tall and heights and likeness(heights[0], columns) >= 2 else None


def _row_shape(pixels: Pixels) -> tuple[int, int] | None:
    # A clock or a counter may come before the pixels.
    for lead in range(3):
        values = pixels[:, lead:]
        rows, count = values.shape
        if lead and not (np.diff(pixels[:, lead - 1]) > 0).all():
            break
        if (usual := _USUAL_SHAPES.get(count)) and likeness(rows, count) < 2:
            is_odd = lead or not likeness(rows, count)
            if is_odd or _repeats(values.T, usual[1]):
                return usual
        for width in range(_LEAST_SIDE, count // _LEAST_SIDE + 1):
            fits = count % width == 0 and likeness(count // width, width) >= 2
            if fits and _repeats(values.T, width, by_seams=True):
                return count // width, width
    return None


def _repeats(lines: Pixels, period: int, by_seams: bool = False) -> bool:
    """Whether the picture starts again after so many lines: at a seam, or as a likeness."""
    values = np.nan_to_num(lines.astype(np.float64))
    steps = np.abs(np.diff(values, axis=0)).mean(axis=1)
    seams = np.arange(len(steps)) % period == period - 1
    if np.median(steps[seams]) > _SEAM_CONTRAST * np.quantile(steps[~seams], 0.9):
        return True
    return not by_seams and _SEAM_CONTRAST * _change(values, period) < _change(values, period // 2)


def _change(values: Array, lag: int) -> float:
    """How unlike the lines so far apart are, whatever the scene has warmed by."""
    return float(np.std(values[lag:] - values[:-lag]))
