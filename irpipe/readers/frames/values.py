"""What a file's numbers mean: their unit, their packing, and whether they are temperatures at all.

Every container's own notes are put under the names that the CF conventions give them, so that one
set of rules serves them all.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Pixels
from irpipe.imaging.radiometry import Optics
from irpipe.readers.frames.camera_range import MARKS
from irpipe.readers.frames.recording import CORRECTED_FROM, Overrides, Unit, Unusable, setting
from irpipe.readers.units import unit_named

UNIT_NAMES: dict[str, str] = {"C": "Celsius", "F": "Fahrenheit", "K": "kelvin"}

_EXPORT = "Export temperatures, or give irpipe the camera's own SEQ or CSQ file."

# Each scale's reading at 0 C, and its degrees in a kelvin.
SCALES = {"C": (0.0, 1.0), "F": (32.0, 1.8), "K": (273.15, 1.0)}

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

_PACKING = ("_Unsigned", "scale_factor", "add_offset")
_BLANKS = ("_FillValue", "missing_value")
_LIMITS = ("valid_range", "valid_min", "valid_max")
_TEXTS = ("units", "_Unsigned", "units_metadata", "standard_name", "long_name", "calendar", "axis")
_NAMES = {name.lower(): name for name in (*_PACKING, *_BLANKS, *_LIMITS, *_TEXTS)} | {
    "unit": "units"
}
CAMERA_KEYS = (*(one.name for one in fields(Optics)), *MARKS)
# What irpipe notes on its own cubes, which may be saved and come back.
OWN_LABELS = (*CAMERA_KEYS, CORRECTED_FROM, "started", "start_s", "utc_offset_s")
# What NetCDF leaves in a frame that was never written, by the type of its numbers.
_UNWRITTEN = {"i2": -32767, "u2": 65535, "i4": -2147483647}

# The kelvin a count, and any offset_C, of cameras and programs that write temperatures as counts.
_USUAL_SCALES = (
    *((scale_K, None) for scale_K in (0.04, 0.01, 0.1, 0.001, 1 / 64)),
    *((0.1, -100), (0.01, 0), (0.1, 0)),
)
# The median of a scene, in C: where a scale is worth suggesting, and past which it is in doubt.
_LIKELY_C, _CREDIBLE_C = (-10, 70), (-50, 150)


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
    zero, degree = SCALES[unit]
    return (value - zero) / degree


def to_celsius(pixels: Pixels, unit: Unit) -> None:
    """Converts a frame in place."""
    zero, degree = SCALES[unit]
    if unit != "C":
        pixels -= zero
        pixels /= degree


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
        return f"look like raw counts, not temperatures. {_EXPORT}{mend}"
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


def unit_source(overrides: Overrides, stated: Unit | None) -> str:
    """The unit that was read, and on whose word."""
    if overrides.scale_K is not None:
        return f"counts of {overrides.scale_K:g} K, as frames.scale_K says"
    if unit := overrides.unit or stated:
        return (
            f"{UNIT_NAMES[unit]}, as {'frames.units says' if overrides.unit else 'the files say'}"
        )
    return "not stated, so taken as Celsius (frames.units)"


def cf_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Those that bear on values or times, under their CF names: text as str, numbers as arrays.

    irpipe's own labels are kept too, each as one value.
    """
    found: dict[str, Any] = {}
    for key in attrs:
        name = _NAMES.get(str(key).lower())
        if key in OWN_LABELS:
            for value in np.ravel(attrs[key])[:1].tolist():
                found[key] = as_text(value) if isinstance(value, bytes) else value
        elif name and (values := np.ravel(attrs[key])).size:
            if name in _TEXTS:
                found[name] = as_text(values[0])
            elif values.dtype.kind in "fiu":
                found[name] = values
            elif name in _PACKING:
                found[name] = np.array([float(as_text(values[0]))])
    return found


def decoded_attributes(own: Mapping[str, Any], encoding: Mapping[str, Any]) -> dict[str, Any]:
    """xarray unpacks a file's values, but leaves their valid range in stored numbers.

    A cube with no encoding has been calculated with since, so its range is of no use at all.
    """
    cf, packing = cf_attributes(own), cf_attributes(encoding)
    for key in _LIMITS:
        if key in cf and not encoding and not cf.keys() & _PACKING:
            del cf[key]
        elif key in cf and cf[key].dtype.kind != "f":
            cf[key] = np.sort(unpacked(cf[key], packing))
    return cf


def as_text(value: object) -> str:
    """An attribute's text. A degree sign in a legacy code page becomes U+FFFD."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    # h5py gives an empty text as an object with no shape.
    return "" if getattr(value, "shape", ()) is None else str(value).strip("\0 ")


def unpacked(values: NDArray[Any], attrs: Mapping[str, Any]) -> NDArray[Any]:
    """Stored numbers with ``_Unsigned``, ``scale_factor`` and ``add_offset`` applied by xarray."""
    packing = {key: attrs[key][0] for key in _PACKING[1:] if key in attrs}
    # xarray would work in whole numbers, if the scale is one.
    packing = {key: n if n.dtype.kind == "f" else float(n) for key, n in packing.items()}
    if "_Unsigned" in attrs and values.dtype.kind != "f":
        packing["_Unsigned"] = attrs["_Unsigned"].lower()
    if not packing:
        return values
    import xarray as xr

    stored = xr.Dataset({"values": ([f"axis_{n}" for n in range(values.ndim)], values, packing)})
    return xr.decode_cf(stored)["values"].to_numpy()


def missing(values: NDArray[Any], attrs: Mapping[str, Any]) -> NDArray[np.bool_]:
    """Where stored numbers are a fill value, or outside their valid range, which xarray ignores."""
    found = np.zeros(values.shape, bool)
    for blank in (blank for key in _BLANKS for blank in attrs.get(key, ())):
        if np.isfinite(blank):
            found |= values == blank.astype(values.dtype)
    sign = {key: attrs[key] for key in _PACKING[:1] if key in attrs}
    for key in (key for key in _LIMITS if key in attrs):
        limits = attrs[key]
        # Limits are in stored numbers, but those that cannot be are taken as unpacked ones.
        is_unpacked = limits.dtype.kind == "f" and values.dtype.kind != "f"
        own = unpacked(values, attrs if is_unpacked else sign)
        limits = unpacked(limits, sign) if limits.itemsize == values.itemsize else limits
        if key != "valid_max":
            found |= own < limits[0]
        if key != "valid_min":
            found |= own > limits[-1]
    return found


@dataclass(frozen=True)
class Values:
    """How an array's numbers become temperatures."""

    # None if nothing says.
    unit: Unit | None
    attrs: Mapping[str, Any]
    scaling: Overrides

    @property
    def marks_gaps(self) -> bool:
        return any(key in self.attrs for key in (*_PACKING, *_BLANKS, *_LIMITS))

    def fill(self, out: Pixels, values: NDArray[Any]) -> None:
        """Puts stored frames in ``out``, in ``unit``, with NaN for the pixels that are missing."""
        # A scale that the user gives takes the place of the file's.
        kept = _PACKING if self.scaling.scale_K is None else _PACKING[:1]
        with np.errstate(over="ignore", invalid="ignore"):
            out[:] = unpacked(values, {key: self.attrs[key] for key in kept if key in self.attrs})
            self.scaling.rescale(out)
            if self.marks_gaps:
                out[missing(values, self.attrs)] = np.nan
                unwritten = _UNWRITTEN.get(values.dtype.str[1:], np.nan)
                out[(values == unwritten).all(axis=(1, 2))] = np.nan
        out[np.isinf(out)] = np.nan

    def convert(self, frame: Pixels) -> str | None:
        """Turns a filled frame into degrees C in place, or empties it and says why."""
        problem = frame_problem(frame, self.unit)
        if self.marks_gaps and np.isnan(frame).all():
            problem = "the file marks every pixel as missing, or as outside its valid range."
        if problem:
            frame[:] = np.nan
        to_celsius(frame, self.unit or "C")
        return problem


def stated_unit(attrs: Mapping[str, Any]) -> str:
    """The unit in the file's own words, or the quantity where that is not a temperature."""
    unit = attrs.get("units", "")
    said = (attrs.get(key, "") for key in ("units_metadata", "standard_name", "long_name"))
    quantity = next(filter(is_other_quantity, said), "")
    return quantity if quantity and (not unit or named_unit(unit)) else unit


def find_values(attrs: Mapping[str, Any], overrides: Overrides) -> Values:
    """Refuses anything that says that it is not temperatures."""
    stated = stated_unit(attrs)
    unit = overrides.unit or named_unit(stated)
    if stated and unit is None and not (is_counts(stated) or is_other_unit(stated)):
        raise Unusable(
            f"its unit is {stated[:40]!r}, which is not a temperature. If that is wrong, give "
            f"{setting('units', 'C')}."
        )
    return Values(unit, attrs, overrides)


def stated_problem(stated: str, overrides: Overrides, level: float = np.nan) -> str | None:
    """Why frames that give this unit are not temperatures, to follow the file's name."""
    holds = f"it holds {stated[:40]}, not temperatures."
    # No scale turns an amplitude or a difference into a temperature.
    if is_counts(stated) and not is_other_quantity(stated.partition(" in ")[0]):
        return None if overrides.scale_K else f"{holds} {_scale_advice(level)} {_EXPORT}"
    if is_other_unit(stated) or is_counts(stated):
        return f"{holds} {_EXPORT}"
    if is_other_quantity(stated) and not overrides.units:
        return f"{holds} If that is wrong, give {setting('units', 'C')}."
    return None


def check_values(
    sample: Pixels, stated: str, overrides: Overrides, name: str, *, are_counts: bool = False
) -> list[str]:
    """Raises Unusable unless a sample of rescaled frames is temperatures, and gives any warning.

    ``are_counts`` is whether the file's type for its numbers can hold only whole ones.
    """
    level, said = level_of(sample), named_unit(stated)
    unit = overrides.unit or said
    if problem := stated_problem(stated, overrides, level):
        raise Unusable(problem)
    if are_counts and unit is None:
        raise Unusable(
            "it holds whole numbers, which are counts or grey levels and not temperatures. "
            f"{_scale_advice(level)} Otherwise export temperatures."
        )
    counts = (level - (overrides.offset_C or 0)) / (overrides.scale_K or 1)
    if sample.any() and (problem := unit_problem(level, unit)):
        advice = f" {_scale_advice(counts)}" * bool(overrides.scale_K or "raw counts," in problem)
        raise Unusable(f"values near {level:.5g} {problem}{advice}")
    celsius = in_celsius(level, unit or "C")
    if overrides.scale_K and (celsius < _CREDIBLE_C[0] or celsius > _CREDIBLE_C[1]):
        return [
            f"With frames.scale_K of {overrides.scale_K:g}, most of {name} is near {celsius:.0f} "
            f"C. Unless that is true, the scale or offset is wrong. {_scale_advice(counts)}"
        ]
    given, read_as = overrides.units, UNIT_NAMES[overrides.unit or "C"]
    if given and said and given != said:
        return [
            f"units is {given}, but {name} says {UNIT_NAMES[said]}. The frames were read "
            f"as {read_as}; leave units out to go by the files."
        ]
    if stated and not said and not overrides.scale_K:
        return [
            f"{name} says that it holds {stated[:40]!r}, which irpipe does not know as a scale of "
            f"temperature. The frames were read as {read_as}."
        ]
    if given == "C" and not said and 260 < level < 340:
        return [f"units is C, but the values in {name} are near {level:.0f}, like kelvin."]
    is_whole = sample.size > 1000 and (sample == np.rint(sample)).all()
    if is_whole and unit is None and np.ptp(sample) > 100:
        return [
            f"{name} holds only whole numbers and gives no unit. They were read as Celsius, "
            "but may be grey levels or counts."
        ]
    return []


def _scale_advice(counts: float) -> str:
    """A sentence that offers only the usual scales which make this median a likely temperature.

    >>> _scale_advice(29_000)[-65:]
    '`frames.scale_K: 0.01` (scale_K= in open_frames) would make 17 C.'
    """
    offers = []
    for scale_K, offset_C in _USUAL_SCALES:
        celsius = counts * scale_K + (-273.15 if offset_C is None else offset_C)
        # A byte's 255 grey levels are too few for any of these.
        if counts > 255 and _LIKELY_C[0] < celsius < _LIKELY_C[1]:
            offset = "" if offset_C is None else f" with `offset_C: {offset_C}`"
            offers.append(f"{setting('scale_K', scale_K)}{offset} would make {celsius:.0f} C")
    advice = (
        "If the counts are linear in temperature, give the kelvin a count from the camera's manual"
    )
    if not offers:
        return f"{advice} as frames.scale_K."
    return f"{advice}. Of their median of {counts:,.0f}, {', and '.join(offers)}."
