"""What the lines above a CSV frame say: its unit, time and size, and the camera's settings."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

from irpipe.readers.frames.recording import Unit
from irpipe.readers.frames.values import (
    in_celsius,
    is_counts,
    is_other_quantity,
    is_other_unit,
    named_unit,
    says_unit,
)
from irpipe.readers.times import Stamp, read_stamp

# FLIR's Parameters block has this order in every language.
_PARAMETERS = {
    "emissivity": r"emissivity|emissionsgrad|[ée]missivit[éeà]|emisividad|epsilon",
    "reflected_C": r"refl\w*\.?( apparent)? temp.*",
    "distance_m": r"(object )?distance",
    "air_C": r"atm\w*\.? temp.*",
    "window_C": r"ext\w*\.? optics? temp.*",
    "window_transmission": r"ext\w*\.? optics? trans.*",
    "humidity_percent": r"(rel\w*\.? )?humidity",
}
_SETTING = re.compile(
    r"([^:=;,\t|]+?) *[:=;,\t|][:=;,\t| ]*([-+]?\d+(?:[.,]\d+)?) *([^\d:=;,\t|]*)$"
)
# What other code pages, and text that has passed through the wrong one, make of a degree sign.
_DEGREE = re.compile(r"(?<![^\W\d])(?:[^\x00-\x7f]{1,6}|[?*o]{1,2}|deg\.?) ?(?=[CF]\b)")
# The one-character signs of GBK, Korean, Shift JIS and Big5.
_ASIAN_SIGNS = {
    rb"(?:\xa1\xe6|\xa1\xc9|\x81\x8e|\xa2J)": b"\xb0C",
    rb"(?:\xa8H|\xa2\xb5|\xa2K)": b"\xb0F",
}
# A translated program may name its scale only by a word.
_FAHRENHEIT = {
    "화씨": ("cp949",),
    "华氏度": ("gbk",),
    "華氏": ("cp932", "big5"),
    "Фаренгейт": ("cp1251",),
}
_FAHRENHEIT_WORD = re.compile(
    b"|".join(
        re.escape(word.encode(e)) for word, own in _FAHRENHEIT.items() for e in ("utf-8", *own)
    )
)
_SCALE_AS_VALUE = re.compile(r"[^\d:=;,\t]+[:=;,\t ]*[:=;,\t] *(celsius|fahrenheit|kelvin)$")
_SCALE_KEY = re.compile(r"(?:temp\w*[ .]*)?scale\s*[:=;,\t]\s*([cfk])$")
_BARE_TIME = re.compile(
    r"(?:[-\d./]{6,10}[ t,;\t]+)?\d\d?:\d\d:\d\d[\d.,]*(?: ?[ap]m)?$|1[\d.]{9,19}$"
)
_METRES = {"m": 1.0, "м": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "feet": 0.3048}
_UNIT_KEY = re.compile(
    r"(?:temp\w*[ .]*)?(?:units?|einheit|unités?|unidad\w*)\s*[:=;,\t][:=;,\s]*(.+)"
)
_SCALE = re.compile(r"(?<!\d)(?<!\d )(?:[°º\ufffd] ?[cfkс]\b|[℃℉])|(?<=[(\[])[cfk](?=[)\]])")
_SCALE_IN_WORDS = re.compile(r"(?<=\bin )(?:deg\w*\.? ?)?(?:celsius|fahrenheit|kelvin|[cfk])\b")
_CONTENT_KEY = re.compile(
    r"(?:content|quantity|mode|(?:data |image )?type)\s*[:=;,\t][:=;,\s]*(.+)"
)
# "Amplitude [mK]", "Phase (°)" and "All values in mK"; but not "NETD (mK)".
_TITLE = re.compile(r"(?:all )?([\w. -]+?)(?: ?[(\[](.+)[)\]]| in (.+?))?\.?")
_PIXELS = re.compile(r"temp\w*\.?|pixels?|values?|data")
# Words after a key such as "Unit" that leave the scale unsaid, as do those of other alphabets.
_NO_UNIT = re.compile(r"temp|metric|^(si|n/a|none|default|[^a-z]*)$|[^\x00-\x7f]")
_TIME_KEY = re.compile(
    r"((absolute |capture |rec)?(time|date)|timestamp|date ?/?time|zeit|datum)\s*[:=;,\t]"
)
_MILLISECONDS = re.compile(r"ms\s*[:=]\s*(\d{1,15}(?:[.,]\d*)?)$")
_RANGE = re.compile(r"calibrange\s*=\s*(-?\d{1,4}(?:[.,]\d*)?);(\d{1,4}(?:[.,]\d*)?)$")
_SIZE_LINE = re.compile(r"(\d{1,5})[ ,;\t|x]+(\d{1,5})$")
_SIZE = re.compile(r"(?:image ?)?(width|height)\s*[:=;,\t]\s*(\d{1,30})$")
_NUMBERS = {
    _MILLISECONDS: ("ms",),
    _RANGE: ("range_min_C", "range_max_C"),
    _SIZE_LINE: ("width", "height"),
}
_PATH = re.compile(r"\\|\.(jpe?g|seq|csq|is2|irb|ats|fff|csv)\b")


@dataclass(frozen=True)
class Header:
    unit: Unit | None = None
    # The file's own words, where its unit is not a temperature.
    other_unit: str | None = None
    # Under the names that `camera` has in session.yaml.
    camera: dict[str, float] = field(default_factory=dict)
    stamp: Stamp | None = None
    width: int | None = None
    height: int | None = None
    milliseconds: float | None = None

    @property
    def unit_words(self) -> str:
        """What it says that its values are. A scale outweighs only words that mean nothing."""
        other = self.other_unit or ""
        return other if says_unit(other) else self.unit or other

    def under(self, above: "Header") -> "Header":
        """A stacked frame's header, with what the top of its file says of all frames."""
        own = self if self.unit or self.other_unit else above
        camera = self.camera or above.camera
        return replace(self, unit=own.unit, other_unit=own.other_unit, camera=camera)


def read_header(lines: Iterable[bytes]) -> Header:
    """Lines that mean nothing to irpipe are passed over."""
    said = defaultdict(list)
    for line in lines:
        for key, value in _read_line(line.rstrip(b",;\t| ")[:300]).items():
            said[key].append(value)
    camera, unit_of_settings = _camera(said["setting"])
    numbers = {key: said[key][-1] for names in _NUMBERS.values() for key in names if said[key]}
    unit = next(filter(None, said["unit"]), unit_of_settings)
    if unit in (None, "C"):
        camera |= {key: value for key, value in numbers.items() if key.startswith("range")}
    width, height = (int(numbers.get(key, 0)) or None for key in ("width", "height"))
    other_unit = _other_unit(said["other_unit"])
    stamp = read_stamp(" ".join(filter(None, said["time"])))
    return Header(unit, other_unit, camera, stamp, width, height, numbers.get("ms"))


def _other_unit(words: list[str]) -> str | None:
    """What several lines say together, as in "amplitude in mK"."""
    quantities = [one for one in words if is_other_quantity(one)]
    units = [one for one in words if is_counts(one) or is_other_unit(one)]
    return " in ".join(quantities[:1] + units[:1]) or next(iter(words), None)


@lru_cache(maxsize=256)
def _read_line(line: bytes) -> Mapping[str, Any]:
    """What one line gives: a unit, another unit, a time, any of ``_NUMBERS``, or a setting.

    A setting is its name in session.yaml if the label is known, its value, and the unit after that.
    """
    text = _text(line).replace('"', "").replace("\xa0", " ").strip(" \t\n,;|#").lower()
    if key := _TIME_KEY.match(text):
        return {"time": text[key.end() :]}
    if _BARE_TIME.match(text):
        return {"time": text}
    if size := _SIZE.match(text):
        return {size[1]: int(size[2])}
    for form, names in _NUMBERS.items():
        if found := form.match(text):
            values = (float(value.replace(",", ".")) for value in found.groups())
            return dict(zip(names, values, strict=True))
    if _PATH.search(text):
        return {}
    if _FAHRENHEIT_WORD.search(line):
        return {"unit": "F"}
    if word := _SCALE_AS_VALUE.match(text) or _SCALE_KEY.match(text):
        return {"unit": named_unit(word[1])}
    if other := _other_words(text):
        return {"other_unit": other}
    scale = _SCALE.search(text) or _SCALE_IN_WORDS.search(text)
    unit = named_unit(scale[0]) if scale else None
    if stated := _UNIT_KEY.match(text):
        words = [word for word in re.findall(r"\w+", stated[1]) if word != "of"]
        unit = unit or next(filter(None, map(named_unit, words)), None)
        return (
            {"unit": unit} if unit or _NO_UNIT.search(stated[1]) else {"other_unit": stated[1][:40]}
        )
    if setting := _SETTING.search(text):
        label = setting[1].strip()
        name = next((n for n, words in _PARAMETERS.items() if re.fullmatch(words, label)), None)
        return {"setting": (name, float(setting[2].replace(",", ".")), setting[3].strip())}
    # "Test (F)" is a title; "Température (F)" and "Pixels, °F" are units.
    return {"unit": unit} if re.search(r"temp|темп|[°º℃℉=]", text) else {}


def _other_words(text: str) -> str | None:
    """The words in which a line says that the pixels are known to be something else."""
    units, quantity = "", ""
    if stated := _UNIT_KEY.match(text):
        units = quantity = re.split(r"[;\t|]|,(?!\d)", stated[1])[0].strip()
    elif content := _CONTENT_KEY.match(text):
        quantity = content[1]
    elif title := _TITLE.fullmatch(text):
        name, unit = title[1], title[2] or title[3] or ""
        # "Phase (2)" and a bare "Emissivity" are about the test, and not about the pixels.
        quantity = name if says_unit(unit) or not (unit or name == "emissivity") else ""
        units = unit if _PIXELS.fullmatch(name) or is_other_quantity(name) else ""
    if is_counts(units) or is_other_unit(units):
        return re.sub(r"\bmk\b", "mK", units[:40])
    quantity = re.split(r" ?[(\[]", quantity)[0]
    return quantity if is_other_quantity(quantity) else None


def _text(line: bytes) -> str:
    """The line with its degree signs mended, or Fahrenheit could pass for Celsius."""
    try:
        text = line.decode()
    except UnicodeDecodeError:
        for sign, spelled in _ASIAN_SIGNS.items():
            line = re.sub(rb"(?<![\x80-\xff])" + sign + rb"(?![\x80-\xff])", spelled, line)
        text = line.decode("cp1252", errors="replace")
    return _DEGREE.sub("°", text)


def _camera(settings: list[tuple[str | None, float, str]]) -> tuple[dict[str, float], Unit | None]:
    """The camera's settings, and the scale of the temperatures among them."""
    kinds = "".join(
        "T" if named_unit(u) else "%" if u == "%" else "L" if u else "1" for *_, u in settings
    )
    if (block := kinds.find("1TLTT1%")) >= 0:
        settings = [(name, *s[1:]) for name, s in zip(_PARAMETERS, settings[block:], strict=False)]
    camera: dict[str, float] = {}
    # The block's first two lines, a fraction and so many degrees, show its scale in any language.
    starts = (b[2] for a, b in pairwise(settings) if 0 < a[1] < 1 and not a[2] and "°" in b[2])
    scale = named_unit(next(starts, ""))
    for name, value, suffix in settings:
        if name is not None and name.endswith("_C") and (unit := named_unit(suffix)):
            scale = scale or unit
            if -273.15 < (celsius := round(in_celsius(value, unit), 4)) <= 3000:
                camera[name] = celsius
        elif name == "distance_m" and value >= 0:
            with suppress(KeyError):
                camera[name] = round(value * _METRES[suffix], 4)
        elif name == "humidity_percent" and suffix == "%" and 0 <= value <= 100:
            camera["humidity_percent"] = value
        elif name in ("emissivity", "window_transmission") and not suffix and 0 < value <= 1:
            camera[name] = value
    return camera, scale
