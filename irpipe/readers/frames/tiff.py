"""The frames of a TIFF file: one picture, or a stack of pages."""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from irpipe._common.limits import MAX_CHUNK_BYTES
from irpipe.readers.frames.containers import Plain
from irpipe.readers.frames.stored import Index, Load, Stored, Unusable

_NO_DATA_TAG = 42113


def tiff_arrays(file: Path) -> list[Stored]:
    """An array for each run of pages that are alike. Colour pictures are left out."""
    with _complaints() as complaints, tifffile.TiffFile(file) as tiff:
        grey = [series for series in tiff.series if not _is_colour(series.keyframe)]
        if not grey and tiff.series:
            raise Unusable(
                "it is a picture in colours, with no temperatures. Export a radiometric TIFF, of "
                "32-bit temperatures or 16-bit counts."
            )
        if len(grey) > 1 and len({(one.shape, one.dtype) for one in grey}) == 1:
            # Frames that were appended one by one are each a series to tifffile.
            pages = [page for series in grey for page in series]
            arrays = [_of_pages(file, "", (len(grey), *grey[0].shape), pages)]
        else:
            names = [str(at) for at in range(1, len(grey) + 1)] if len(grey) > 1 else [""]
            arrays = [_of_series(file, *one) for one in zip(names, grey, strict=False)]
    # tifffile only logs a broken chain of pages, and would pass the rest off as the whole.
    if complaints or not arrays:
        raise Unusable("it is damaged or cut short. Copy or save it again.")
    return arrays


@contextmanager
def _complaints() -> Iterator[list[logging.LogRecord]]:
    records: list[logging.LogRecord] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR and record.thread == thread:
            records.append(record)
        return record.thread != thread

    thread = threading.get_ident()
    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield records
    finally:
        logger.removeFilter(keep)


def _is_colour(page: Any) -> bool:
    # tifffile itself writes a cube of three or four frames as colour planes, but not of bytes.
    interleaved = page.axes.endswith("S") and page.dtype.kind != "f"
    return bool(
        interleaved or page.colormap is not None or ("S" in page.axes and page.bitspersample == 8)
    )


def _of_series(file: Path, name: str, series: Any) -> Stored:
    if series.dataoffset is None:
        return _of_pages(file, name, series.shape, list(series))
    dtype = series.dtype.newbyteorder(series.parent.byteorder)
    array = Plain(file, series.dataoffset, series.shape, dtype).stored(name)
    return replace(array, dims=_dims(series.shape, series.keyframe), attrs=_attrs(series.keyframe))


def _of_pages(file: Path, name: str, shape: tuple[int, ...], pages: list[Any]) -> Stored:
    first = pages[0].keyframe
    places = np.array([page.offset for page in pages])
    if len(pages) > 1:
        shape = (len(pages), *first.shape)

    def part(index: Index) -> Load:
        if len(pages) == 1:
            return partial(_read_one, file, int(places[0]), shape, index)
        return partial(_read, file, places[index[0]].tolist(), shape[1:], index[1:])

    return Stored(name, shape, first.dtype, part, _dims(shape, first), _attrs(first))


def _dims(shape: tuple[int, ...], page: Any) -> tuple[str, ...]:
    """Pages are frames, unless tifffile made them of an array, whose axes may be in any order."""
    is_stack = len(shape) == 3 and len(page.shape) == 2 and page.shaped_description is None
    return ("time", "y", "x") if is_stack else ()


def _attrs(page: Any) -> dict[str, Any]:
    return {"_FillValue": page.nodata} if _NO_DATA_TAG in page.tags else {}


def _read_one(file: Path, place: int, shape: tuple[int, ...], index: Index) -> NDArray[Any]:
    return np.asarray(_read(file, [place], shape, index)[0])


def _read(file: Path, places: list[int], shape: tuple[int, ...], index: Index) -> NDArray[Any]:
    """Pages by their places in the file, which spares a walk through all the earlier ones."""
    parts = []
    with tifffile.TiffFile(file) as tiff:
        for place in places:
            tiff.filehandle.seek(place)
            page = tifffile.TiffPage(tiff, index=0)
            if max(page.size, math.prod(page.chunks)) * page.bitspersample / 8 > MAX_CHUNK_BYTES:
                raise Unusable(f"a page claims over the limit of {MAX_CHUNK_BYTES / 1e6:g} MB.")
            parts.append(page.asarray(maxworkers=1).reshape(shape)[index])
    return np.stack(parts)
