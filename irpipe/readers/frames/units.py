"""The temperature scales that frames are exported in."""

import re
from typing import Literal

import numpy as np

from irpipe._common.arrays import Pixels

Unit = Literal["C", "F", "K"]

UNIT_NAMES: dict[str, str] = {"C": "Celsius", "F": "Fahrenheit", "K": "kelvin"}

EXPORT_TEMPERATURES = "Export temperatures, or give irpipe the camera's own SEQ or CSQ file."

# Each scale's reading at 0 C, and its degrees in a kelvin.
_SCALES = {"C": (0.0, 1.0), "F": (32.0, 1.8), "K": (273.15, 1.0)}

# Limits on a frame's median. 200 K is colder than any room, and 200 C hotter.
_HOTTEST_UNSTATED_C, _HOTTEST_UNSTATED_K = 200.0, 1000.0
_COLDEST_C, _HOTTEST_C = -150.0, 3000.0

_SPELLINGS: dict[str, Unit] = {
    **dict.fromkeys(("c", "℃", "с", "celsius", "centigrade"), "C"),
    **dict.fromkeys(("f", "℉", "fahrenheit"), "F"),
    **dict.fromkeys(("k", "kelvin"), "K"),
}


def named_unit(text: str) -> Unit | None:
    """The scale that a word names, if it names one.

    >>> [named_unit(text) for text in ("°F", "degC", "Kelvin", "counts")]
    ['F', 'C', 'K', None]
    """
    return _SPELLINGS.get(re.sub(r"^(deg(rees?)?|â?[°º\ufffd]+)[ _.]?", "", text.strip().lower()))


def in_celsius(value: float, unit: Unit) -> float:
    """One temperature in degrees C.

    >>> in_celsius(212, "F")
    100.0
    """
    zero, degree = _SCALES[unit]
    return (value - zero) / degree


def to_celsius(pixels: Pixels, unit: Unit) -> None:
    """Converts a frame in place."""
    zero, degree = _SCALES[unit]
    if unit != "C":
        pixels -= zero
        pixels /= degree


def from_celsius(pixels: Pixels, unit: Unit) -> None:
    """Undoes ``to_celsius``."""
    zero, degree = _SCALES[unit]
    pixels *= degree
    pixels += zero


def level_of(pixels: Pixels) -> float:
    """A frame's median, from a few thousand of its pixels. NaN if they are all NaN."""
    spread = pixels.ravel()[:: 1 + 2 * (pixels.size // 8192)]
    spread = spread[np.isfinite(spread)].astype(np.float64)
    return float(np.median(spread)) if spread.size else np.nan


def unit_problem(level: float, unit: Unit | None) -> str | None:
    """Why a frame with this median cannot be taken as temperatures in this unit, and the mend."""
    celsius = in_celsius(level, unit or "C")
    if celsius > _HOTTEST_C or (unit is None and level > _HOTTEST_UNSTATED_K):
        mend = " If they are linear in temperature, give the kelvin a count as frames.scale_K."
        mend += "" if celsius > _HOTTEST_C else " If they are temperatures, set frames.units."
        return f"look like raw counts, not temperatures. {EXPORT_TEMPERATURES}{mend}"
    if unit is None and level > _HOTTEST_UNSTATED_C:
        return (
            "look like kelvin or raw counts, and no unit is given. "
            "Set frames.units in session.yaml (`units` in open_frames) to K, C or F."
        )
    if celsius < _COLDEST_C:
        return (
            f"in {UNIT_NAMES[unit or 'C']} are colder than a thermal camera measures. "
            "Check frames.units, any frames.scale_K and frames.offset_C, and the export."
        )
    return None


def frame_problem(frame: Pixels, unit: Unit | None, expect_detail: bool = True) -> str | None:
    """What is wrong with a frame of zeros, or of kelvin or counts among frames of temperatures."""
    # The corners spare nearly every frame a median.
    corners = frame.item(0), frame.item(-1)
    if corners == (0, 0) and expect_detail and not frame.any():
        return "every pixel is 0. Export the frame again."
    if all(unit_problem(corner, unit) for corner in corners):
        level = level_of(frame)
        if problem := unit_problem(level, unit):
            return f"values near {level:.5g} {problem}"
    return None


def unit_conflict(given: Unit | None, stated: Unit | None, level: float, name: str) -> list[str]:
    """A warning where the user's unit goes against the file's, or against its values."""
    if given and stated and given != stated:
        return [
            f"units is {given}, but {name} says {UNIT_NAMES[stated]}. The frames were read "
            f"as {UNIT_NAMES[given]}; leave units out to go by the files."
        ]
    if given == "C" and not stated and 260 < level < 340:
        return [f"units is C, but the values in {name} are near {level:.0f}, like kelvin."]
    return []


def unit_source(scale_K: float | None, given: Unit | None, stated: Unit | None) -> str:
    """The unit that was read, and on whose word."""
    if scale_K is not None:
        return f"counts of {scale_K:g} K, as frames.scale_K says"
    if unit := given or stated:
        return f"{UNIT_NAMES[unit]}, as {'frames.units says' if given else 'the files say'}"
    return "not stated, so taken as Celsius (frames.units)"
