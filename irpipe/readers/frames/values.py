"""What a file's numbers mean: how they are packed, and whether they are temperatures at all.

Every container's own notes are put under the names that the CF conventions give them, so that one
set of rules serves them all.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Pixels
from irpipe.imaging.radiometry import Optics
from irpipe.readers.frames.camera_range import MARKS
from irpipe.readers.frames.recording import CORRECTED_FROM, Overrides, Unusable, setting
from irpipe.readers.frames.units import (
    EXPORT_TEMPERATURES,
    UNIT_NAMES,
    Unit,
    frame_problem,
    in_celsius,
    is_counts,
    is_other_quantity,
    is_other_unit,
    level_of,
    named_unit,
    to_celsius,
    unit_problem,
)

PACKING = ("_Unsigned", "scale_factor", "add_offset")
_BLANKS = ("_FillValue", "missing_value")
LIMITS = ("valid_range", "valid_min", "valid_max")
_TEXTS = ("units", "_Unsigned", "units_metadata", "standard_name", "long_name", "calendar", "axis")
_NAMES = {name.lower(): name for name in (*PACKING, *_BLANKS, *LIMITS, *_TEXTS)} | {"unit": "units"}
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
            elif name in PACKING:
                found[name] = np.array([float(as_text(values[0]))])
    return found


def as_text(value: object) -> str:
    """An attribute's text. A degree sign in a legacy code page becomes U+FFFD."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    # h5py gives an empty text as an object with no shape.
    return "" if getattr(value, "shape", ()) is None else str(value).strip("\0 ")


def unpacked(values: NDArray[Any], attrs: Mapping[str, Any]) -> NDArray[Any]:
    """Stored numbers with ``_Unsigned``, ``scale_factor`` and ``add_offset`` applied by xarray."""
    packing = {key: attrs[key][0] for key in PACKING[1:] if key in attrs}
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
    sign = {key: attrs[key] for key in PACKING[:1] if key in attrs}
    for key in (key for key in LIMITS if key in attrs):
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
        return any(key in self.attrs for key in (*PACKING, *_BLANKS, *LIMITS))

    def fill(self, out: Pixels, values: NDArray[Any]) -> None:
        """Puts stored frames in ``out``, in ``unit``, with NaN for the pixels that are missing."""
        # A scale that the user gives takes the place of the file's.
        kept = PACKING if self.scaling.scale_K is None else PACKING[:1]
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
    return Values(unit, attrs, Overrides(scale_K=overrides.scale_K, offset_C=overrides.offset_C))


def stated_problem(stated: str, overrides: Overrides, level: float = np.nan) -> str | None:
    """Why frames that give this unit are not temperatures, to follow the file's name."""
    holds = f"it holds {stated[:40]}, not temperatures."
    if is_counts(stated):
        return (
            None if overrides.scale_K else f"{holds} {_scale_advice(level)} {EXPORT_TEMPERATURES}"
        )
    if is_other_unit(stated):
        return f"{holds} {EXPORT_TEMPERATURES}"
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
    return _unit_doubts(sample, stated, overrides, name)


def _unit_doubts(sample: Pixels, stated: str, overrides: Overrides, name: str) -> list[str]:
    given, said, level = overrides.units, named_unit(stated), level_of(sample)
    read_as = UNIT_NAMES[overrides.unit or "C"]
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
    if is_whole and not (overrides.unit or said) and np.ptp(sample) > 100:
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
