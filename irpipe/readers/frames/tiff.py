"""The frames of a TIFF file, and what its tags and ImageJ's, OME's and GDAL's notes say."""

import html
import json
import logging
import math
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from numpy.typing import NDArray

from irpipe._common.limits import MAX_CHUNK_BYTES
from irpipe.readers.frames.containers import Plain
from irpipe.readers.frames.csv.header import read_header
from irpipe.readers.frames.recording import Unusable
from irpipe.readers.frames.stored import MOST_CHANNELS, Index, Load, Stored, held
from irpipe.readers.frames.values import cf_attributes, says_unit

_ORIENTATION, _XMP, _GDAL_METADATA, _GDAL_NO_DATA = 274, 700, 42112, 42113
_GREYS = (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.MINISWHITE)
# By tifffile's letters. ImageJ calls the pages of a plain stack slices, so any other is time.
_AXES = {"Y": "y", "X": "x", "C": "channel", "S": "channel"}
_GDAL_ROLES = {"scale": "scale_factor", "offset": "add_offset", "unittype": "units"}
_GDAL_KEYS = ("scale_factor", "add_offset", "long_name")
# ImageJ's numbers for a calibration that is a straight line, and for none.
_STRAIGHT_LINE, _UNCALIBRATED = 0, 20
# The kelvin a count, as FLIR's cameras for drones note it. It is 0 for counts that are not linear.
_TLINEAR_GAIN = re.compile(rb'TlinearGain(?:>|=")(\d*\.\d+)', re.IGNORECASE)


def tiff_arrays(file: Path) -> list[Stored]:
    """An array for each run of pages that are alike. Colour pictures and previews are left out."""
    with _refusing_complaints(), tifffile.TiffFile(file) as tiff:
        grey = [series for series in tiff.series if not _is_colour(series.keyframe)]
        if not tiff.series:
            raise Unusable("it is damaged or cut short. Copy or save it again.")
        if not grey:
            raise Unusable(
                "it is a picture in colours, with no temperatures. Export a radiometric TIFF, of "
                "32-bit temperatures or 16-bit counts."
            )
        grey = [s for s in grey if not (s.keyframe.is_reduced or s.keyframe.is_mask)] or grey
        if _were_appended(grey):
            return [_described(_of_pages(file, grey), grey[0])]
        arrays = [_described(_of_series(file, series), series) for series in grey]
    if len(arrays) == 1:
        return arrays
    return [replace(array, name=str(number)) for number, array in enumerate(arrays, 1)]


@contextmanager
def _refusing_complaints() -> Iterator[None]:
    """tifffile only logs a broken chain of pages, and would pass the rest off as the whole."""
    causes: list[BaseException | None] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR and record.thread == thread:
            causes.append(sys.exception())
        return record.thread != thread

    thread = threading.get_ident()
    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
        if causes:
            raise Unusable("it is damaged or cut short. Copy or save it again.") from causes[0]


def _is_colour(page: Any) -> bool:
    # tifffile itself writes a cube of three or four frames as colour planes, but not of bytes.
    is_picture = (page.axes.endswith("S") and page.dtype.kind != "f") or page.bitspersample == 8
    is_coloured = "S" in page.axes and page.photometric not in _GREYS
    return bool(page.colormap is not None or (is_coloured and is_picture))


def _were_appended(runs: list[Any]) -> bool:
    """Frames that were appended one by one are each a series to tifffile. So are OME's images."""
    are_images = runs[0].kind == "ome" and (runs[0].ndim > 2 or len(runs) <= MOST_CHANNELS)
    return len(runs) > 1 and len({(one.shape, one.dtype) for one in runs}) == 1 and not are_images


def _of_series(file: Path, series: Any) -> Stored:
    pages = series if series.kind == "ome" else ()
    if any(page is None or page.parent is not series.parent for page in pages):
        raise Unusable("some of its pages are missing, or in other files. Save them as one stack.")
    if series.dataoffset is None:
        return _of_pages(file, [series])
    dtype = series.dtype.newbyteorder(series.parent.byteorder)
    array = Plain(file, series.dataoffset, series.shape, dtype).stored("")
    return replace(array, dims=_dims(series))


def _of_pages(file: Path, runs: list[Any]) -> Stored:
    """One series, or several that are alike as one after another."""
    first, shape, dims = runs[0].keyframe, runs[0].shape, _dims(runs[0])
    if len(runs) > 1 and len(runs[0]) > 1 and "channel" not in dims:
        shape = (len(runs) * shape[0], *shape[1:])
    elif len(runs) > 1:
        shape, dims = (len(runs), *shape), dims and ("time", *dims)
    # The first axes count the pages, and the rest lie within each.
    lead = next((n for n in range(len(shape)) if math.prod(shape[n:]) == first.size), 0)
    places = np.reshape([page.offset for series in runs for page in series], shape[:lead])

    def part(index: Index) -> Load:
        return partial(_read, file, places[index[:lead]], shape[lead:], index[lead:])

    return Stored("", shape, first.dtype, part, dims)


def _read(file: Path, places: NDArray[Any], shape: tuple[int, ...], index: Index) -> NDArray[Any]:
    """Pages by their places in the file, which spares a walk through all the earlier ones."""
    parts = []
    with tifffile.TiffFile(file) as tiff:
        for place in places.ravel().tolist():
            tiff.filehandle.seek(place)
            page = tifffile.TiffPage(tiff, index=0)
            if max(page.size, math.prod(page.chunks)) * page.bitspersample / 8 > MAX_CHUNK_BYTES:
                raise Unusable(f"a page claims over the limit of {MAX_CHUNK_BYTES / 1e6:g} MB.")
            parts.append(page.asarray(maxworkers=1).reshape(shape)[index])
    return np.reshape(parts, (*places.shape, *parts[0].shape))


def _dims(series: Any) -> tuple[str, ...]:
    """No names where tifffile made the pages of an array, whose axes may be in any order."""
    if series.kind == "shaped" and "axes" not in _shaped_notes(series.keyframe):
        return ()
    return tuple(_AXES.get(letter, "time") for letter in series.axes)


def _described(array: Stored, series: Any) -> Stored:
    """The array with its unit, scale, channels, times and orientation."""
    page, tiff = series.keyframe, series.parent
    attrs = _plain_notes(page)
    if tiff.is_imagej:
        attrs |= _imagej_values(tiff.imagej_metadata, page.dtype.kind == "f")
        array = replace(array, clock=_imagej_clock(tiff.imagej_metadata, array))
    if series.kind == "ome":
        array = _with_ome(array, tiff.ome_metadata, tiff.series.index(series))
    bands = _gdal_bands(page)
    if bands and all(band == bands[0] for band in bands):
        attrs |= bands[0]
    elif bands:
        array = replace(array, channels=tuple(map(cf_attributes, bands)))
    orientation = int(page.tags.valueof(_ORIENTATION, 1))
    return replace(array, attrs=cf_attributes(attrs), orientation=orientation)


def _shaped_notes(page: Any) -> dict[str, Any]:
    with suppress(TypeError, ValueError):
        return dict(json.loads(page.shaped_description))
    return {}


def _plain_notes(page: Any) -> dict[str, Any]:
    """What the description and the simple tags say."""
    attrs = cf_attributes(_shaped_notes(page))
    if not page.description.startswith(("{", "<", "ImageJ=")):
        attrs["units"] = read_header(page.description.encode().splitlines()).unit_words
    # A unit in a description may be that of a pixel's size.
    if not says_unit(attrs.get("units", "")):
        attrs.pop("units", None)
    if _GDAL_NO_DATA in page.tags:
        attrs["_FillValue"] = page.nodata
    xmp = page.tags.valueof(_XMP, b"")
    gain = _TLINEAR_GAIN.search(xmp.encode() if isinstance(xmp, str) else bytes(xmp))
    if gain and float(gain[1]) and page.dtype == np.uint16:
        attrs |= {"scale_factor": float(gain[1]), "units": "K"}
    return attrs


def _imagej_values(notes: dict[str, Any], is_float: bool) -> dict[str, Any]:
    """ImageJ calibrates only whole numbers, and notes that they are signed as a calibration."""
    unit = re.sub(r"\\u([0-9A-F]{4})", lambda m: chr(int(m[1], 16)), str(notes.get("vunit", "")))
    attrs: dict[str, Any] = {} if unit in ("", "Gray Value") else {"units": unit}
    function = notes.get("cf", _UNCALIBRATED)
    if is_float or function == _UNCALIBRATED:
        return attrs
    if function != _STRAIGHT_LINE:
        raise Unusable(
            "ImageJ has calibrated it with a curve, which irpipe does not apply. Change its type "
            "to 32-bit in ImageJ, and save it again."
        )
    if attrs or notes["c1"] != 1:
        attrs |= {"add_offset": float(notes["c0"]), "scale_factor": float(notes["c1"])}
    return attrs


def _imagej_clock(notes: dict[str, Any], array: Stored) -> Stored | None:
    """``fps`` is not used, since it is only the speed at which ImageJ plays the stack."""
    if not notes.get("finterval") or array.dims[:1] == ("y",):
        return None
    unit = str(notes.get("tunit", "s")).replace("\\u00B5", "u")
    return held("finterval", float(notes["finterval"]) * np.arange(array.shape[0]), unit)


def _with_ome(array: Stored, xml: str, number: int) -> Stored:
    """Adds the names of the channels, and each plane's time or else the step between them."""
    image = ElementTree.fromstring(xml).findall("{*}Image")[number]
    names = [channel.get("Name") for channel in image.iterfind("{*}Pixels/{*}Channel")]
    if any(names):
        array = replace(array, channels=tuple({"long_name": name or ""} for name in names))
    pixels = image.findall("{*}Pixels")[0]
    count = int(pixels.get("SizeT", 1))
    # The first plane of each time is the one that is kept.
    planes = {int(p.get("TheT", 0)): p for p in pixels.findall("{*}Plane[@DeltaT]")[::-1]}
    if planes.keys() == set(range(count)):
        name, unit = "DeltaT", planes[0].get("DeltaTUnit", "s")
        times = np.array([float(planes[at].attrib["DeltaT"]) for at in range(count)])
    elif step := float(pixels.get("TimeIncrement", 0)):
        name, unit = "TimeIncrement", pixels.get("TimeIncrementUnit", "s")
        times = step * np.arange(count)
    else:
        return array
    started = image.findtext("{*}AcquisitionDate")
    return replace(array, clock=held(name, times, f"{unit} since {started}" if started else unit))


def _gdal_bands(page: Any) -> list[dict[str, Any]]:
    """Each band's scale, offset, unit and name. An item with no band is about all of them."""
    if not (xml := page.tags.valueof(_GDAL_METADATA)):
        return []
    bands: list[dict[str, Any]] = [{} for _ in range(page.samplesperpixel)]
    # GDAL's own items have roles, and overrule those that it has copied from a NetCDF file.
    for item in sorted(ElementTree.fromstring(xml), key=lambda item: "role" in item.attrib):
        role, text = item.get("role", ""), html.unescape(item.text or "")
        key = "long_name" if role == "description" else _GDAL_ROLES.get(role, item.get("name", ""))
        is_unit = key.lower() in ("unit", "units", "unittype") and (role or says_unit(text))
        for at, band in enumerate(bands):
            if int(item.get("sample", at)) == at and (is_unit or key in _GDAL_KEYS):
                band["units" if is_unit else key] = text
    return bands
