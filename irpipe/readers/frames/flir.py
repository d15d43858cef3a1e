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
from irpipe.readers.frames.clock import rising
from irpipe.readers.frames.fff import (
    HEADER,
    HEADER_BYTES,
    JPEG_START,
    Calibration,
    Damage,
    Picture,
    Record,
    Slot,
    carries_record,
    embedded_record,
    index_file,
)
from irpipe.readers.frames.recording import FailedRead, ReadFailure, Recording, read_each, reading

_SUFFIXES = (".seq", ".csq", ".fff")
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


def is_radiometric(path: Path) -> bool:
    """Whether ``open_flir`` is the reader for a file. A JPEG with only colours is not for it.

    Raises ReadFailure if its first bytes are needed and cannot be read.
    """
    if path.suffix.lower() in _SUFFIXES:
        return True
    with reading(path), path.open("rb") as file:
        start = file.read(HEADER_BYTES)
        if start.startswith(JPEG_START):
            return carries_record(file)
    return bool(HEADER.match(start))


def open_flir(
    files: Sequence[Path],
    file_numbers: Indices | None = None,
    true: Mapping[str, float] | None = None,
) -> Recording:
    """One file, or an ordered series of them. Damaged records are left out, with a warning.

    A series of stills goes by its ``file_numbers``, so that a missing file leaves a gap.
    The ``true`` settings are used at once where the files' own would leave pixels empty.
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

    numbers: Indices = np.arange(1, len(slots) + 1)
    if file_numbers is not None and len(slots) == len(files) > 1:
        numbers = file_numbers
    shape, slots = _of_one_shape(slots)
    slots, clock_warnings = _in_time_order(slots)
    if (good := len(_records(slots))) < _LEAST_SHARE * len(slots):
        first = next(slot for slot in slots if not slot.record)
        raise InputError(
            f"{path}: only {good:,} of {len(slots):,} frames can be read. The first loss is "
            f"{first.name}: {first.damage}. Copy or export the recording anew."
        )
    calibration, slots, setting_warnings = _with_one_setting(slots, true or {})
    damage_warnings = _damage_warnings(slots)

    # A lost first frame stays, empty, because `start_s` and every later time count from it.
    kept = [index for index, slot in enumerate(slots) if slot.record or index == 0]
    slots, numbers = [slots[index] for index in kept], numbers[kept]
    times_s, started = _times(slots, numbers)
    constants = asdict(calibration)
    camera = constants.pop("optics") | dict(constants.pop("marks")) | constants
    if not camera["air_transmission"]:
        del camera["air_transmission"]
    record = _records(slots)[0]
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
        utc_offset_s=None if started is None else -60.0 * record.zone_minutes,
        format="FLIR radiometric JPEG" if slots[0].in_jpeg else "FLIR records (SEQ, CSQ or FFF)",
        time_source="the records' stamps",
        unit_source="raw counts, converted with the camera's own constants",
        has_failed_reads=bool(failed),
    )


def _records(slots: Sequence[Slot]) -> list[Record]:
    return [slot.record for slot in slots if slot.record]


def _of_one_shape(slots: list[Slot]) -> tuple[tuple[int, int], list[Slot]]:
    [(shape, _)] = Counter(record.picture.shape for record in _records(slots)).most_common(1)
    cause = f"it is not {shape[1]} x {shape[0]} pixels like the rest"
    return shape, [
        replace(slot, record=None, damage=cause)
        if slot.record and slot.record.picture.shape != shape
        else slot
        for slot in slots
    ]


def _in_time_order(slots: list[Slot]) -> tuple[list[Slot], list[str]]:
    """Leaves out the odd record whose stamp is wrong, or else disbelieves all the stamps."""
    clocks = [slot.record.clock_ms if slot.record else None for slot in slots]
    good = set(_believable(clocks))
    records = len(_records(slots))
    if records - len(good) <= (max(1, records // 10) if records >= 4 else 0):
        cause = "its time stamp is out of order"
        return [
            replace(slot, record=None, damage=cause) if slot.record and i not in good else slot
            for i, slot in enumerate(slots)
        ], []
    untimed = [
        replace(slot, record=slot.record._replace(clock_ms=None)) if slot.record else slot
        for slot in slots
    ]
    # Some programs stamp every record alike, which is no fault: such a file has no times.
    if len(good) <= 1:
        return untimed, []
    return untimed, ["The frames' time stamps repeat or run backwards, so they were not used."]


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


def _with_one_setting(
    slots: list[Slot], true: Mapping[str, float]
) -> tuple[Calibration, list[Slot], list[str]]:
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
        return usual, slots, warnings
    settings = {key: getattr(optics, key) for key in (*_SETTINGS, "air_transmission")}

    @cache
    def alike(own: Calibration) -> Calibration:
        return replace(own, optics=replace(own.optics, **settings))

    slots = [
        replace(slot, record=slot.record._replace(calibration=alike(slot.record.calibration)))
        if slot.record
        else slot
        for slot in slots
    ]
    return alike(usual), slots, warnings


def _damage_warnings(slots: Sequence[Slot]) -> list[str]:
    damaged = [slot for slot in slots if not slot.record]
    if not damaged:
        return []
    named = "; ".join(f"{slot.name} ({slot.damage})" for slot in damaged[:_MAX_NAMED])
    more = f"; and {len(damaged) - _MAX_NAMED} more" if len(damaged) > _MAX_NAMED else ""
    kind = "unread" if any(isinstance(slot.damage, FailedRead) for slot in damaged) else "damaged"
    count = f"1 {kind} frame was" if len(damaged) == 1 else f"{len(damaged)} {kind} frames were"
    return [f"{count} left out: {named}{more}."]


def _times(slots: Sequence[Slot], numbers: Indices) -> tuple[Array | None, datetime | None]:
    """Seconds since the first frame, and the camera's own clock at that frame."""
    records = _records(slots)
    clocks = np.array([record.clock_ms for record in records if record.clock_ms is not None])
    if not len(clocks) or (len(clocks) == 1 and len(slots) > 1):
        return (np.zeros(1) if len(slots) == 1 else None), None
    if slots[0].record is None:
        step_ms = np.median(np.diff(clocks) / np.diff(numbers[1:]))
        clocks = np.insert(clocks, 0, clocks[0] - max(1, round(step_ms * np.diff(numbers)[0])))
    since_1970 = timedelta(milliseconds=int(clocks[0]), minutes=-records[0].zone_minutes)
    return (clocks - clocks[0]) / 1000, datetime(1970, 1, 1) + since_1970


def _read(slot: Slot, out: Pixels) -> None:
    if slot.record is None:
        kind = ReadFailure if isinstance(slot.damage, FailedRead) else InputError
        raise kind(f"{slot.name}: {slot.damage}")
    picture = slot.record.picture
    try:
        with slot.file.open("rb") as file:
            if slot.in_jpeg:
                content = embedded_record(file)[picture.offset : picture.offset + picture.length]
            else:
                file.seek(picture.offset)
                content = file.read(picture.length)
        decode_picture(content, picture, slot.record.calibration, out)
    except Damage as damage:
        raise InputError(f"{slot.name}: {damage}") from damage


def decode_picture(content: bytes, picture: Picture, calibration: Calibration, out: Pixels) -> None:
    """Fills ``out`` with degrees C, NaN where a count is impossible. Raises Damage."""
    if len(content) < picture.length:
        raise Damage("it is cut short")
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
            raise Damage(f"{impossible:,} of its pixels are blank or garbled")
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
    from imagecodecs import png_decode

    stream = _checked_png(content, shape)
    try:
        counts = png_decode(stream).reshape(shape)
    except (RuntimeError, ValueError) as error:
        raise Damage("its PNG is corrupt") from error
    # Most cameras swap the bytes, against the PNG standard, and no field says which do. In the
    # wrong order, the noise of the low byte is 256 times as large.
    return min((counts.byteswap(), counts), key=_roughness)


def _checked_png(content: bytes, shape: tuple[int, int]) -> bytes:
    """The stream with only the chunks that hold the picture, each true to its checksum."""
    if not content.startswith(struct.pack(">IIBB", shape[1], shape[0], 16, 0), len(_PNG_START)):
        raise Damage("its PNG is not 16-bit grey of the stated size")
    kept = [content[:8]]
    at, kind = 8, b""
    while kind != b"IEND":
        chunk = content[at : at + 12 + int.from_bytes(content[at : at + 4], "big")]
        if len(chunk) < 12 or zlib.crc32(chunk[4:-4]) != int.from_bytes(chunk[-4:], "big"):
            raise Damage("its PNG is corrupt or cut short")
        at, kind = at + len(chunk), chunk[4:8]
        if kind in (b"IHDR", b"IDAT", b"IEND"):
            kept.append(chunk)
    return b"".join(kept)


def _roughness(counts: Counts) -> int:
    return int(np.abs(np.diff(counts.ravel().astype(np.int32))).sum())


def _from_jpeg_ls(content: bytes, shape: tuple[int, int]) -> Counts:
    from imagecodecs import jpegls_decode

    stream = _checked_jpeg_ls(content, shape)
    try:
        return jpegls_decode(stream).reshape(shape)
    except (RuntimeError, ValueError) as error:
        raise Damage("its JPEG-LS picture is corrupt") from error


def _checked_jpeg_ls(content: bytes, shape: tuple[int, int]) -> bytes:
    """The stream with only the segments that a grey picture of that shape needs."""
    segments: dict[int, bytes] = {}
    at = 2
    while _SCAN not in segments:
        head = content[at : at + 4]
        if len(head) < 4 or head[0] != 0xFF or head[1] not in (_FRAME, _PRESETS, _SCAN, *_NOTES):
            raise Damage("its compressed picture is not JPEG-LS")
        end = at + 2 + int.from_bytes(head[2:], "big")
        if head[1] not in _NOTES:
            segments[head[1]] = content[at:end]
        at = end
    frame = segments.get(_FRAME, b"")
    if len(frame) != 13 or not 8 < frame[4] <= 16 or frame[5:10] != struct.pack(">HHB", *shape, 1):
        raise Damage("its JPEG-LS picture is not 16-bit grey of the stated size")
    # Other kinds of preset can override the size.
    if segments.get(_PRESETS, b"\xff\xf8\0\x0d\x01")[2:5] != b"\0\x0d\x01":
        raise Damage("its JPEG-LS picture is corrupt")
    # CharLS spins for seconds on a scan that has lost its end marker.
    marker = _MARKER.search(content, at)
    if marker is None or marker[0] != b"\xff\xd9":
        raise Damage("its JPEG-LS picture is corrupt or cut short")
    return b"".join((b"\xff\xd8", *segments.values(), content[at : marker.end()]))
