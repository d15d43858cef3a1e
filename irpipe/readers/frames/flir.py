"""FLIR's own SEQ, CSQ, FFF and radiometric JPEG files as a recording, decoded on demand.

A picture holds plain, PNG or JPEG-LS counts, which become degrees C through a lookup table. The
decoders are native code, so they see only streams whose own header has been checked here.
"""

import re
import struct
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import datetime, timedelta
from functools import cache, lru_cache, partial
from io import BytesIO
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from irpipe._common.arrays import Array, Indices, Pixels
from irpipe._common.limits import MAX_FRAMES
from irpipe.errors import InputError
from irpipe.imaging.radiometry import (
    Optics,
    Resetting,
    air_transmission,
    counts_to_temperature,
    overridden,
)
from irpipe.readers.frames.fff import Calibration, Record, Slot, embedded_record, index_file
from irpipe.readers.frames.recording import FailedRead, ReadFailure, Recording, Unusable, read_each
from irpipe.readers.frames.series import Series, rising

# What an operator sets, as against the calibration, which the camera may change as it runs.
_SETTINGS = (
    "emissivity",
    "reflected_C",
    "distance_m",
    "humidity_percent",
    "air_C",
    "window_C",
    "window_transmission",
)
_DAY_MS = 86_400_000
_MAX_NAMED = 5
_LEAST_SHARE = 0.25

Counts = NDArray[np.uint16]

_PNG_START = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"
_FRAME, _PRESETS, _SCAN = 0xF7, 0xF8, 0xDA
_NOTES = (*range(0xE0, 0xF0), 0xFE)
# Inside a JPEG-LS scan, a byte after 0xFF has its top bit set only in a marker.
_MARKER = re.compile(rb"\xff[\x80-\xff]")


def open_flir(
    files: Sequence[Path], series: Series | None = None, true: Mapping[str, float] | None = None
) -> Recording:
    """One file, or an ordered series of them. Damaged records are left out, with a warning.

    Stills go by the numbers of their ``series``, so that a missing file leaves a gap, and by its
    times if their own stamps are of no use. The ``true`` settings are used at once where the
    files' own would leave pixels empty.
    """
    path = files[0] if len(files) == 1 else files[0].parent
    slots: list[Slot] = []
    for file in files:
        slots += index_file(file)
        if len(slots) > MAX_FRAMES:
            raise InputError(f"{path}: over the limit of {MAX_FRAMES:,} frames. Split it.")
    failed = [slot for slot in slots if isinstance(slot.damage, FailedRead)]
    if failed and len(_records(slots)) < _LEAST_SHARE * len(slots):
        raise ReadFailure(f"{failed[0].file}: {failed[0].damage}.")
    if not _records(slots):
        where = slots[0].file.parent / slots[0].name
        raise InputError(f"{where}: no usable frame, as {slots[0].damage}. Copy or export it anew.")

    stills = series if len(slots) == len(files) > 1 else None
    numbers = stills.numbers if stills else np.arange(1, len(slots) + 1)
    [(shape, _)] = Counter(record.picture.shape for record in _records(slots)).most_common(1)
    for slot in slots:
        if slot.record and slot.record.picture.shape != shape:
            slot.lose(f"it is not {shape[1]} x {shape[0]} pixels like the rest")
    is_timed, clock_warnings = _check_time_order(slots)
    if (good := len(_records(slots))) < _LEAST_SHARE * len(slots):
        first = next(slot for slot in slots if not slot.record)
        raise InputError(
            f"{path}: only {good:,} of {len(slots):,} frames can be read. The first loss is "
            f"{first.name}: {first.damage}. Copy or export the recording anew."
        )
    calibration, setting_warnings = _unify_settings(slots, true or {})
    damage_warnings = _damage_warnings(slots)

    # A lost first frame stays, empty, because `start_s` and every later time count from it.
    kept = [index for index, slot in enumerate(slots) if slot.record or index == 0]
    slots, numbers = [slots[index] for index in kept], numbers[kept]
    times_s, started = _times(slots, numbers, is_timed)
    utc_offset_s = None if started is None else -60.0 * _records(slots)[0].zone_minutes
    time_source = "the records' stamps"
    if times_s is None and stills and stills.times_s is not None:
        times_s, started, time_source = stills.times_s[kept], stills.started, "the files' names"
    constants = asdict(calibration)
    camera = constants.pop("optics") | dict(constants.pop("marks")) | constants
    if not camera["air_transmission"]:
        del camera["air_transmission"]
    return Recording(
        path=path,
        shape=shape,
        numbers=numbers,
        name_of=lambda index: slots[index].name,
        reader_for=lambda indices: partial(read_each, [slots[at] for at in indices], shape, _read),
        files=tuple(files),
        times_s=times_s,
        started=started,
        camera=camera,
        warnings=(*damage_warnings, *clock_warnings, *setting_warnings),
        utc_offset_s=utc_offset_s,
        format="FLIR radiometric JPEG" if slots[0].in_jpeg else "FLIR records (SEQ, CSQ or FFF)",
        time_source=time_source,
        unit_source="raw counts, converted with the camera's own constants",
        has_failed_reads=bool(failed),
    )


def _records(slots: Sequence[Slot]) -> list[Record]:
    return [slot.record for slot in slots if slot.record]


def _check_time_order(slots: list[Slot]) -> tuple[bool, list[str]]:
    """Loses the odd record whose stamp is wrong. Gives whether the stamps hold, and any warning."""
    good = set(_believable([slot.record.clock_ms if slot.record else None for slot in slots]))
    records = len(_records(slots))
    if records - len(good) > (max(1, records // 10) if records >= 4 else 0):
        # Some programs stamp every record alike, which is no fault: such a file has no times.
        doubt = "The frames' time stamps repeat or run backwards, so they were not used."
        return False, [doubt] if len(good) > 1 else []
    for index, slot in enumerate(slots):
        if slot.record and index not in good:
            slot.lose("its time stamp is out of order")
    return True, []


def _believable(clocks_ms: Sequence[int | None]) -> list[int]:
    """The places of the most stamps that rise, less any that is far from all the others.

    >>> _believable([0, 100, 9_000_000, 300, None, 500, 10**12])
    [0, 1, 3, 5]
    """
    stamps = np.array(clocks_ms, float)
    # Backwards, so that the first of two equal stamps is the one kept.
    places = np.flatnonzero(rising(-stamps[::-1])[::-1])
    if len(places) > 3:
        # A garbled first or last stamp can be years out and still be in order.
        steps = np.diff(stamps[places])
        far = steps > max(_DAY_MS, 1000 * np.median(steps))
        places = places[int(far[0]) : len(places) - int(far[-1])]
    return list(places.tolist())


def _unify_settings(slots: list[Slot], true: Mapping[str, float]) -> tuple[Calibration, list[str]]:
    """Gives every record the commonest settings. Each keeps its own calibration."""
    counts = Counter(record.calibration for record in _records(slots))
    [(usual, _)] = counts.most_common(1)
    optics, warnings = usual.optics, []
    changed = [key for key in _SETTINGS if len({getattr(c.optics, key) for c in counts}) > 1]
    # Some records store the transmission that others leave to be worked out, which is no change.
    if not changed and np.ptp([air_transmission(c.optics) for c in counts]) > 0.001:
        changed = ["air_transmission"]
    if changed:
        used = ", ".join(f"{key} {getattr(optics, key):g}" for key in changed)
        warnings.append(
            "The camera's settings change during the recording. So that its frames can be "
            f"compared, all were converted with the commonest: {used}."
        )
    if len({calibration.marks for calibration in counts}) > 1:
        warnings.append(
            "The camera changes its range during the recording. Pixels were checked against "
            "the commonest range."
        )
    # No later correction could bring back a pixel that the camera's settings had emptied.
    if true and Resetting.between(optics.of_black_body(), optics).empties_pixels():
        # The emissivity stage refuses settings under which nothing can be seen.
        with suppress(ValueError):
            optics = Resetting.between(optics, Optics(**overridden(asdict(optics), true))).optics
    if optics is usual.optics and not changed:
        return usual, warnings
    settings = {key: getattr(optics, key) for key in (*_SETTINGS, "air_transmission")}

    @cache
    def alike(own: Calibration) -> Calibration:
        return replace(own, optics=replace(own.optics, **settings))

    for slot in slots:
        if slot.record:
            slot.record = slot.record._replace(calibration=alike(slot.record.calibration))
    return alike(usual), warnings


def _damage_warnings(slots: Sequence[Slot]) -> list[str]:
    damaged = [slot for slot in slots if not slot.record]
    if not damaged:
        return []
    named = "; ".join(f"{slot.name} ({slot.damage})" for slot in damaged[:_MAX_NAMED])
    more = f"; and {len(damaged) - _MAX_NAMED} more" if len(damaged) > _MAX_NAMED else ""
    kind = "unread" if any(isinstance(slot.damage, FailedRead) for slot in damaged) else "damaged"
    count = f"1 {kind} frame was" if len(damaged) == 1 else f"{len(damaged)} {kind} frames were"
    return [f"{count} left out: {named}{more}."]


def _times(
    slots: list[Slot], numbers: Indices, is_timed: bool
) -> tuple[Array | None, datetime | None]:
    """Seconds since the first frame, and the camera's own clock at that frame."""
    records = _records(slots)
    clocks = np.array([record.clock_ms for record in records])
    if not is_timed or (len(clocks) == 1 and len(slots) > 1):
        return (np.zeros(1) if len(slots) == 1 else None), None
    if slots[0].record is None:
        step_ms = np.median(np.diff(clocks) / np.diff(numbers[1:]))
        clocks = np.insert(clocks, 0, clocks[0] - max(1, round(step_ms * np.diff(numbers)[0])))
    since_1970 = timedelta(milliseconds=int(clocks[0]), minutes=-records[0].zone_minutes)
    return (clocks - clocks[0]) / 1000, datetime(1970, 1, 1) + since_1970


def _read(slot: Slot, out: Pixels) -> None:
    """Fills ``out`` with degrees C, NaN where a count is impossible."""
    if slot.record is None:
        kind = ReadFailure if isinstance(slot.damage, FailedRead) else InputError
        raise kind(f"{slot.name}: {slot.damage}")
    picture, calibration = slot.record.picture, slot.record.calibration
    with slot.file.open("rb") as file:
        record = BytesIO(embedded_record(file)) if slot.in_jpeg else file
        record.seek(picture.offset)
        content = record.read(picture.length)
    if len(content) < picture.length:
        raise Unusable("it is cut short")
    counts: Counts
    if picture.dtype:
        counts = np.frombuffer(content, picture.dtype).reshape(picture.shape)
    elif content.startswith(_PNG_START):
        counts = _from_png(content, picture.shape)
    else:
        counts = _from_jpeg_ls(content, picture.shape)

    # Plain pictures have no checksum, but no detector counts less than it would at absolute zero.
    darkest = max(-int(calibration.planck_o), 0)
    if counts.min() <= darkest:
        impossible = np.count_nonzero(counts <= darkest)
        if impossible > max(4, counts.size // 1000):
            raise Unusable(f"{impossible:,} of its pixels are blank or garbled")
    # Every count is in the table, and "raise" would make numpy work on a copy of `out`.
    np.take(_table(calibration), counts, out=out, mode="wrap")


@lru_cache(maxsize=8)
def _table(calibration: Calibration) -> Pixels:
    counts = np.arange(2**16, dtype=np.float64)
    # A count of zero marks a pixel with no reading.
    counts[0] = np.nan
    constants = calibration.planck_r1, calibration.planck_r2, calibration.planck_o
    return counts_to_temperature(counts, calibration.optics, *constants).astype(np.float32)


def _from_png(content: bytes, shape: tuple[int, int]) -> Counts:
    """Decodes only the chunks that hold the picture, each true to its checksum."""
    from imagecodecs import png_decode

    if not content.startswith(struct.pack(">IIBB", shape[1], shape[0], 16, 0), len(_PNG_START)):
        raise Unusable("its PNG is not 16-bit grey of the stated size")
    kept = [content[:8]]
    at, kind = 8, b""
    while kind != b"IEND":
        chunk = content[at : at + 12 + int.from_bytes(content[at : at + 4], "big")]
        if len(chunk) < 12 or zlib.crc32(chunk[4:-4]) != int.from_bytes(chunk[-4:], "big"):
            raise Unusable("its PNG is corrupt or cut short")
        at, kind = at + len(chunk), chunk[4:8]
        if kind in (b"IHDR", b"IDAT", b"IEND"):
            kept.append(chunk)
    try:
        counts = png_decode(b"".join(kept)).reshape(shape)
    except (RuntimeError, ValueError) as error:
        raise Unusable("its PNG is corrupt") from error
    # Most cameras swap the bytes, against the PNG standard, and no field says which do. In the
    # wrong order, the noise of the low byte is 256 times as large.
    return min((counts.byteswap(), counts), key=_roughness)


def _roughness(counts: Counts) -> int:
    return int(np.abs(np.diff(counts.ravel().astype(np.int32))).sum())


def _from_jpeg_ls(content: bytes, shape: tuple[int, int]) -> Counts:
    """Decodes only the segments that a grey picture of that shape needs."""
    from imagecodecs import jpegls_decode

    segments: dict[int, bytes] = {}
    at = 2
    while _SCAN not in segments:
        head = content[at : at + 4]
        if len(head) < 4 or head[0] != 0xFF or head[1] not in (_FRAME, _PRESETS, _SCAN, *_NOTES):
            raise Unusable("its compressed picture is not JPEG-LS")
        end = at + 2 + int.from_bytes(head[2:], "big")
        if head[1] not in _NOTES:
            segments[head[1]] = content[at:end]
        at = end
    frame = segments.get(_FRAME, b"")
    if len(frame) != 13 or not 8 < frame[4] <= 16 or frame[5:10] != struct.pack(">HHB", *shape, 1):
        raise Unusable("its JPEG-LS picture is not 16-bit grey of the stated size")
    # Other kinds of preset can override the size.
    if segments.get(_PRESETS, b"\xff\xf8\0\x0d\x01")[2:5] != b"\0\x0d\x01":
        raise Unusable("its JPEG-LS picture is corrupt")
    # CharLS spins for seconds on a scan that has lost its end marker.
    marker = _MARKER.search(content, at)
    if marker is None or marker[0] != b"\xff\xd9":
        raise Unusable("its JPEG-LS picture is corrupt or cut short")
    stream = b"".join((b"\xff\xd8", *segments.values(), content[at : marker.end()]))
    try:
        return jpegls_decode(stream).reshape(shape)
    except (RuntimeError, ValueError) as error:
        raise Unusable("its JPEG-LS picture is corrupt") from error
