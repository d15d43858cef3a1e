"""The temperature scales that frames are exported in."""

import re
from typing import Literal

import numpy as np

from irpipe._common.arrays import Pixels
from irpipe.readers.units import unit_named

Unit = Literal["C", "F", "K"]

UNIT_NAMES: dict[str, str] = {"C": "Celsius", "F": "Fahrenheit", "K": "kelvin"}

EXPORT_TEMPERATURES = "Export temperatures, or give irpipe the camera's own SEQ or CSQ file."

# Each scale's reading at 0 C, and its degrees in a kelvin.
_SCALES = {"C": (0.0, 1.0), "F": (32.0, 1.8), "K": (273.15, 1.0)}

# Limits on a frame's median. 200 K is colder than any room, and 200 C hotter.
_HOTTEST_UNSTATED_C, _HOTTEST_UNSTATED_K = 200.0, 1000.0
_COLDEST_C, _HOTTEST_C = -150.0, 3000.0

_SHARED_NAMES: dict[str | None, Unit] = {"c": "C", "f": "F", "k": "K"}

# Units that a scale could make temperatures of: counts, and fractions of a degree.
_COUNTS = re.compile(
    r"count|\braw|signal|digital|gr[ae]y|\b(adu|dl|dn|[mcdµμ]k|m°c)\b|(milli|deci|centi(?!grade))"
    r"[-_ ]?(k|deg|cel)|\b(0[.,]0*\d+|1/\d\d+) ?[°ckd]|[x*\u00d7] ?10+\b|[ck] ?/ ?10+\b"
)
# Units of radiation, of rates, of differences and of angles, and others that cameras export.
_OTHER_UNITS = re.compile(
    r"radian|\bm?w\b|watt|(°|\b(deg)?[mk]?[jkcfv]|photons?)/[a-z(]|\b([cµμu]?m|sr?)\^?-[12]\b|%"
    r"|percent|δ|delta|rankine|°r\b|(^|of )phase"
    r"|(^|[(\[]| in )([°º\ufffd]|deg(rees?)?|grad|m?rad|m?v|volts?|[km]?pa|db|a\.?u\.?)($|[)\]])"
)
# Quantities that may be in degrees, but are not the temperature of anything.
_OTHER_QUANTITIES = re.compile(
    r"((\w+[ _])?temperature|thermal|lock-?in|temp\.?)?[:_ ]*"
    r"(amplitude|phase|differen(ce|z|tial)|anomaly|radiance|emissivity|delta[ _]?t)"
    r"([ _-]?(angle|shift|image|map|bild))?"
)


def named_unit(text: str) -> Unit | None:
    """The scale that a word names, if it names one.

    >>> [named_unit(text) for text in ("°F", "degC", "Kelvin", "counts")]
    ['F', 'C', 'K', None]
    """
    if is_counts(text) or is_other_unit(text):
        return None
    # Russian programs write the Cyrillic letter that looks the same.
    return _SHARED_NAMES.get(unit_named(text.lower().replace("\u0441", "c")))


def is_counts(unit: str) -> bool:
    """Whether a stated unit is one that frames.scale_K could make temperatures of.

    >>> [is_counts(unit) for unit in ("Counts", "mK", "0.1 °C", "centigrade", "W/m2")]
    [True, True, True, False, False]
    """
    return _COUNTS.search(unit.lower()) is not None


def is_other_unit(unit: str) -> bool:
    """Whether a stated unit is known to be no temperature.

    >>> [is_other_unit(unit) for unit in ("W m-2", "K/s", "°", "deg", "deg C", "n/a")]
    [True, True, True, True, False, False]
    """
    return _OTHER_UNITS.search(unit.lower()) is not None and not is_other_quantity(unit)


def is_other_quantity(name: str) -> bool:
    """Whether a name is that of an amplitude, a phase, a difference or the like."""
    return _OTHER_QUANTITIES.fullmatch(name.lower()) is not None


def says_unit(text: str) -> bool:
    """Whether a text is known as a unit of pixels, and so cannot be about something else."""
    return any(test(text) for test in (named_unit, is_counts, is_other_unit, is_other_quantity))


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
        mend = "" if celsius > _HOTTEST_C else " If they are temperatures, set frames.units."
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


def unit_source(scale_K: float | None, given: Unit | None, stated: Unit | None) -> str:
    """The unit that was read, and on whose word."""
    if scale_K is not None:
        return f"counts of {scale_K:g} K, as frames.scale_K says"
    if unit := given or stated:
        return f"{UNIT_NAMES[unit]}, as {'frames.units says' if given else 'the files say'}"
    return "not stated, so taken as Celsius (frames.units)"
