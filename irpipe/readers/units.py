"""The units that column headings state, and how to convert them."""

import re
import unicodedata
from functools import lru_cache

import numpy as np

from irpipe._common.arrays import Array

_POUND_KG = 0.45359237
_GALLON_L = 3.785411784
_CUBIC_FOOT_L = 28.316846592
_STANDARD_AIR_KG_L = 0.075 * _POUND_KG / _CUBIC_FOOT_L
_SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0}
_KILOGRAMS = {"kg": 1.0, "g": 1e-3, "lb": _POUND_KG}
_LITRES = {"l": 1.0, "ml": 1e-3, "dm3": 1.0, "cm3": 1e-3, "m3": 1e3, "gal": _GALLON_L}
_LITRES |= {"ul": 1e-6, "ukgal": 4.54609, "ft3": _CUBIC_FOOT_L}


def _rates(amounts: dict[str, float]) -> dict[str, float]:
    return {f"{a}/{t}": size / time for a, size in amounts.items() for t, time in _SECONDS.items()}


# These count from the atmosphere's pressure.
_GAUGE_KPA = {"barg": 100.0, "mbarg": 0.1, "kpag": 1.0, "mpag": 1e3, "psig": 6.894757293}

# For each kind of quantity, the size of each unit in the kind's base unit.
_SIZES: dict[str, dict[str, float]] = {
    "temperature": {"c": 1.0, "f": 5 / 9, "k": 1.0},
    "difference": {"k": 1.0, "c": 1.0, "f": 5 / 9, "r": 5 / 9},
    "time": {**_SECONDS, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "d": 86400.0},
    "mass": _KILOGRAMS,
    "volume flow": _rates(_LITRES),
    "mass flow": _rates(_KILOGRAMS),
    # A flow of standard air, in scfm or standard cubic metres, is a flow of mass.
    "air flow": _rates(_KILOGRAMS | {"sft3": 0.075 * _POUND_KG, "sm3": 1000 * _STANDARD_AIR_KG_L}),
    "pressure": {"pa": 1e-3, "hpa": 0.1, "mbar": 0.1, "kpa": 1.0, "mpa": 1e3, "bar": 100.0}
    | {"psia": 6.894757293, "inhg": 3.386389, "mmhg": 0.1333224, "atm": 101.325}
    | _GAUGE_KPA,
    "quality": {"fraction": 1.0, "%": 0.01},
    "humidity": {"%": 1.0, "fraction": 100.0},
    "power": {"w": 1.0, "kw": 1e3, "mw": 1e-3},
    "voltage": {"v": 1.0, "kv": 1e3, "mv": 1e-3},
    "current": {"a": 1.0, "ka": 1e3, "ma": 1e-3},
}
# A, V and W are also the names of sensors, so they count as units only for these quantities.
_ELECTRICAL = ("power", "voltage", "current")
_ELECTRICAL_UNIT = re.compile(
    r"([kKm]|(?i:kilo|milli))?"
    r"(?i:(w(?:atts?)?|v(?:olts?)?|a(?:mp(?:ere)?s?)?)[ _]?(?:[ad]c|rms|el?)?)"
)
_ELECTRICAL_HEADING = re.compile(
    r"(?i)(.*(?:power|pwr|volt|curr|heater|supply|psu).*?|[puvi]|(?:[puvi]|q)_?el(?:ec)?)"
    r"(?:\sin\s|[\s_,/.:-]+)([a-z]+)"
)
_ZERO_C = {"c": 0.0, "f": 32.0, "k": 273.15}
EXAMPLES = {
    "temperature": "C, F or K",
    "difference": "K or F",
    "time": "s, ms, min or h",
    "mass": "kg, g or lb",
    "flow": "L/min, L/h, gpm, kg/s or lb/h",
    "mass flow": "kg/s, g/s, kg/h or lb/h",
    "volume flow": "m3/s, m3/h, L/s or cfm",
    "air flow": "scfm, sm3/h or kg/s",
    "pressure": "kPa, bar, MPa, psia or inHg, all absolute",
    "humidity": "% or fraction",
    "quality": "fraction or %",
    "power": "W, kW or mW",
    "voltage": "V or mV",
    "current": "A or mA",
}

_SPELLINGS = {
    r"(deg(rees?)?|grad|o)?(c|celsius|celcius|centigrade)": "c",
    r"(deg(rees?)?|grad|o)?(f|fahrenheit)": "f",
    r"(deg(rees?)?|o)?(k|kelvins?)": "k",
    r"secs?|seconds?|sek": "s",
    r"msecs?|milliseconds?|millis": "ms",
    r"usecs?|microseconds?|micros": "us",
    r"nanoseconds?": "ns",
    r"mins|minutes?": "min",
    r"hrs?|hours?": "h",
    r"days?": "d",
    r"lit(re|er)s?|ltr?": "l",
    r"(us)?gal(lons?)?": "gal",
    r"(uk|imp)gal(lons?)?": "ukgal",
    r"lbs|lbm": "lb",
    r"kilograms?": "kg",
    r"grams?": "g",
    r"lpm|lmin|l/m": "l/min",
    r"lph|lh": "l/h",
    r"lps": "l/s",
    r"cc": "ml",
    r"ccm|mlpm": "ml/min",
    r"(us)?gpm(us)?": "gal/min",
    r"gph": "gal/h",
    r"(i|uk|imp)gpm": "ukgal/min",
    r"a?cfm": "ft3/min",
    r"scfm": "sft3/min",
    r"scms": "sm3/s",
    r"scmh": "sm3/h",
    r"m3h": "m3/h",
    r"kgps": "kg/s",
    r"bara|barabs": "bar",
    r"kpaa|kpaabs": "kpa",
    r"barga(ug|g)e": "barg",
    r"pct|percent|%rh": "%",
}
# Units that loggers state and that we have no need to convert.
_OTHER_UNIT = re.compile(
    r"[mkMuµμ]?(V|A|W|J|Wh|N|Hz|m|Ω|[Oo]hms?|S)(dc|ac|DC|AC|th|el?)?(/\w+\^?[2²]?( ?K)?)?"
    r"|(?i:volts?|amps?|(kilo)?watts?|kwh?|rpm|ppm|psi|lux|counts?|pulses?|deg|ml|l|m3"
    r"|(k?btu|k?cal)([/ ]?(hr?|min|s))?)"
)
_BRACKETS = re.compile(r"(.*)[(\[{]([^()\[\]{}]*)[)\]}]\s*", re.DOTALL)
_INNER_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
# "0.1 °C" and "°C x10" are other units than °C.
_SCALED = re.compile(
    r"(?i)^\s*(0[.,]0*1|1/10+)\s*(°|deg|[CFK]\b)|(?<![a-z]{2})[x\u00d7*]\s*(10+|0[.,]0*1)\b"
)
# A scale of temperature that can be nothing else, wherever it stands.
DEGREES = re.compile(
    r"(?<!/)(([°º] ?|(?<![a-z])deg(rees?)?[ ._]?)[CFK](?![a-z])|[℃℉]|celsius|fahrenheit)(?!/)",
    re.IGNORECASE,
)


@lru_cache(maxsize=4096)
def unit_named(text: str, kind: str | None = None) -> str | None:
    """Our spelling of a unit, or None if it is not one that we convert.

    An electrical unit is known only where such a ``kind`` of quantity is expected.

    >>> [unit_named(text) for text in ("°F", "Litres per minute", "kg s-1", "lb_h", "volts")]
    ['f', 'l/min', 'kg/s', 'lb/h', None]
    """
    if kind in _ELECTRICAL and (found := _ELECTRICAL_UNIT.fullmatch(text.strip("()[]{} "))):
        return ((found[1] or "")[:1] + found[2][0]).lower()
    plain = unicodedata.normalize("NFKC", text[:40]).lower().replace("μ", "u")
    plain = plain.replace("\u2212", "-").replace("·", " ").strip("()[]{} ")
    plain = re.sub(r"[ .*_]+([a-z]+)\^?-1$", r"/\1", plain).replace("per", "/", "cent" not in plain)
    # Dropping all but ASCII also drops a degree sign that a wrong code page has garbled.
    for joint in ("", "/"):
        parts = re.sub(r"[^a-z0-9/%]", "", re.sub(r"[ _]+", joint, plain))
        unit = _respelled("/".join(map(_respelled, _respelled(parts).split("/"))))
        if any(unit in sizes for name, sizes in _SIZES.items() if name not in _ELECTRICAL):
            return unit
    return None


def _respelled(word: str) -> str:
    return next((ours for form, ours in _SPELLINGS.items() if re.fullmatch(form, word)), word)


def is_unit(cell: str) -> bool:
    """Whether a cell is a unit and no more. Anything wholly in brackets is taken for one."""
    return cell[:1] + cell[-1:] in ("()", "[]") or bool(
        unit_named(cell) or _OTHER_UNIT.fullmatch(cell)
    )


def is_of_another_kind(text: str, kind: str) -> bool:
    """Whether text is a unit, but not of that kind. A remark such as "RTD 1" is no unit.

    >>> [is_of_another_kind(text, "flow") for text in ("[kW]", "°C", "gpm", "RTD 1")]
    [True, True, False, False]
    """
    return is_unit(text.strip("()[] ")) and not measures(unit_named(text, kind), kind)


def measures(unit: str | None, kind: str) -> bool:
    """Whether a unit, in our spelling, is one for that kind of quantity."""
    kinds = ("volume flow", "mass flow") if kind == "flow" else (kind,)
    return any(unit in _SIZES.get(one, ()) for one in kinds)


def is_gauge(unit: str | None) -> bool:
    """Whether a unit, in our spelling, is of a pressure above the atmosphere's."""
    return unit in _GAUGE_KPA


def seconds_in(unit: str) -> float | None:
    """The length of the unit of time that a word names, if it names one."""
    return _SIZES["time"].get(unit_named(unit) or "")


def convert(values: Array, unit: str, to: str, kind: str, kg_per_litre: Array | float) -> Array:
    """Values in another unit of their kind. The density links flows of volume and of mass.

    >>> convert(np.array([50.0, 212.0]), "f", "c", "temperature", 1.0).tolist()
    [10.0, 100.0]
    """
    if unit == to:
        return values
    if kind == "temperature":
        return (values - _ZERO_C[unit]) * _SIZES[kind][unit]

    def size(name: str) -> Array | float:
        if name in _SIZES["volume flow"]:
            return _SIZES["volume flow"][name] * kg_per_litre
        return _SIZES["mass flow" if kind == "flow" else kind][name]

    above = _SIZES["pressure"]["atm"] / size(to) if is_gauge(unit) else 0.0
    return values * (size(unit) / size(to)) + above


def water_kg_m3(temperature_C: Array) -> Array:
    """Density of liquid water (IAPWS 1992, at saturation)."""
    from chemicals.iapws import iapws92_rhol_sat

    grid_C = np.arange(0.0, 251.0)
    densities = [iapws92_rhol_sat(t + 273.15) for t in grid_C]
    return np.interp(temperature_C, grid_C, densities)


@lru_cache(maxsize=4096)
def readings(heading: str) -> tuple[tuple[str, str], ...]:
    """Each way to take a heading as a name and a unit. Names are bare lower-case letters.

    >>> readings("T_ci (°C)")[-1], readings("mass_flow_kg_s")[1]
    (('tci', '°C'), ('massflow', 'kg_s'))
    """
    heading = unit_last(heading[:200])
    if bracketed := _BRACKETS.fullmatch(heading):
        name, inside = bracketed[1], bracketed[2].strip()
        # The brackets may hold a remark, as in "Tci_F (RTD 1)" or "Flow (cold)".
        is_unit = unit_named(inside) or _SCALED.search(inside)
        others = () if is_unit else (*readings(name)[1:], *readings(f"{name} {inside}"))
        return (*others, (bare(name), inside))
    found = [(bare(heading), "")]
    for cut in re.finditer(r"^|\sin\s|[\s_,/.:-]+|(?=[°º℃℉])|(?<=[a-z])(?=[A-Z])", heading):
        if unit_named(unit := heading[cut.end() :]):
            found.append((bare(heading[: cut.start()]), unit))
    if (parts := _ELECTRICAL_HEADING.fullmatch(heading)) and unit_named(parts[2], "power"):
        found.append((bare(parts[1]), parts[2]))
    return tuple(found)


def unit_in(heading: str, kind: str | None = None) -> str:
    """The unit in a heading, as it is written: one of that kind, or else whatever is in brackets.

    >>> [unit_in(heading) for heading in ("sensor_C", "Q (W)", "Sensor C", "Probe (S/N: 12)")]
    ['C', 'W', '', '']
    """
    units = [unit.strip() for _, unit in readings(heading) if unit]
    known = [u for u in units if (measures(unit_named(u, kind), kind) if kind else unit_named(u))]
    known = [u for u in known if len(u.encode()) > 1 or not heading.endswith(f" {u}")]
    # For a column that is to be converted, even a remark must be explained.
    bracketed = [u for u in units[-1:] if heading.endswith((")", "]")) and (kind or ":" not in u)]
    return next(iter(known + bracketed), "")


def unit_last(heading: str) -> str:
    """A heading whose unit stands before more words, with that unit moved to its end.

    >>> unit_last("101 (°F)- Supply"), unit_last("Inlet_degF_1"), unit_last("Flow (cold) 2")
    ('101 Supply (°F)', 'Inlet 1 (degF)', 'Flow (cold) 2')
    """
    last = _BRACKETS.fullmatch(heading)
    if last and (unit_named(last[2]) or _SCALED.search(last[2])):
        return heading
    found = [(m, m[1]) for m in _INNER_BRACKETS.finditer(heading) if unit_named(m[1])]
    # "TC (K) 1" gives the thermocouple's type.
    found = [
        f for f in found if f[1] != "K" or not re.search("(?i)tc(?![a-z])|typ|couple", heading)
    ]
    for match, unit in found or [(m, m[0]) for m in DEGREES.finditer(heading)]:
        before, after = heading[: match.start()].rstrip(" _"), heading[match.end() :].lstrip(" _-")
        # Brackets that follow the unit hold a remark, which is no part of the name.
        if bare(after) and not (last and match.end() <= len(last[1]) and after[0] in "([{"):
            return f"{before} {after} ({unit})".lstrip()
    return heading


def bare(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())
