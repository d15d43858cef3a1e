"""Indexes CSV frames: how they are written, their unit and their times."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np

from irpipe._common.arrays import Array, Indices
from irpipe._common.words import listed
from irpipe.errors import InputError
from irpipe.readers.frames.clock import Stamp, believable, stamped_seconds, times_from
from irpipe.readers.frames.csv.buffer import Span, narrowed, unquoted
from irpipe.readers.frames.csv.chunks import Form, read_chunk
from irpipe.readers.frames.csv.dialect import split_header
from irpipe.readers.frames.csv.header import read_header
from irpipe.readers.frames.csv.stack import Stack, find_stack
from irpipe.readers.frames.csv.survey import Survey, survey
from irpipe.readers.frames.names import Series
from irpipe.readers.frames.recording import Recording
from irpipe.readers.frames.units import (
    EXPORT_TEMPERATURES,
    UNIT_NAMES,
    Unit,
    level_of,
    unit_problem,
)

# Where in a recording to look for its usual form: the start, the middle, then ever finer.
_PLACES = [0.0, 0.5, 1.0] + [odd / n for n in (4, 8, 16, 32, 64) for odd in range(1, n, 2)]


def open_csv(series: Series, units: Unit | None) -> Recording:
    """A numbered series of CSV frames, a stack of frames in one file, or one frame."""
    files = series.files
    stack = find_stack(files[0]) if len(files) == 1 else None
    prefix = f"{series.folder}{os.sep}"
    spans = stack.spans if stack else [Span(prefix + name) for name in series.names]
    numbers = stack.numbers if stack else series.numbers
    usual, span = _usual_frame(spans, stack, units, series.folder)
    form = Form(
        usual.encoding,
        usual.dialect,
        (usual.pixels.shape[0], usual.pixels.shape[1]),
        usual.size,
        usual.ends_in_newline and stack is None,
        usual.has_detail,
        usual.header,
        stack.header if stack else None,
        units,
    )
    warnings = _check_unit(usual, units, span, series.folder) + _check_size(usual, span)
    times_s, started = series.times_s, series.started
    if usual.header.stamp is not None:
        carried, moment, remarks = _header_times(form, spans, numbers)
        if carried is not None:
            times_s, started = carried, moment
        warnings += remarks
    if series.times_s is None:
        warnings += _gaps(series.selector, numbers)
    return Recording(
        files[0] if len(files) == 1 else series.folder,
        form.shape,
        numbers,
        lambda index: spans[index].name,
        lambda indices: partial(read_chunk, form, [spans[index] for index in indices]),
        files,
        times_s,
        started,
        dict(usual.header.camera),
        (*warnings, *(stack.warnings if stack else ())),
        units or usual.header.unit or "C",
    )


def _usual_frame(
    spans: Sequence[Span], stack: Stack | None, units: Unit | None, folder: Path
) -> tuple[Survey, Span]:
    """A frame like most others. Frames are surveyed until one form leads by two."""
    alike: dict[object, list[tuple[Survey, Span]]] = defaultdict(list)
    refusals = []
    for index in dict.fromkeys(round(place * (len(spans) - 1)) for place in _PLACES):
        try:
            frame = survey(spans[index], stack.encoding if stack else None)
        except InputError as error:
            refusals.append(str(error))
            continue
        header = frame.header.under(stack.header) if stack else frame.header
        problem = unit_problem(level_of(frame.pixels), units or header.unit)
        said = header.unit, header.other_unit, tuple(header.camera.items()), header.stamp is None
        key = frame.pixels.shape, frame.dialect, frame.encoding, frame.has_detail, said, problem
        alike[key].append((replace(frame, header=header), spans[index]))
        votes = [0, *sorted(map(len, alike.values()))]
        if votes[-1] - votes[-2] == 2 or sum(votes) == 9:
            break
    if not alike:
        kinds = [re.sub(r"\d+", "", refusal) for refusal in refusals]
        commonest = refusals[kinds.index(max(kinds, key=kinds.count))]
        others = f" None of the {len(refusals)} frames tried could be read." * (len(spans) > 1)
        raise InputError(f"{folder}{os.sep}{commonest}{others}")
    # In a tie, the smaller frame is the likelier to have been cut short.
    winners = max(alike.values(), key=lambda group: (len(group), group[0][0].pixels.size))
    return max(winners, key=lambda entry: entry[0].ends_in_newline)


def _check_unit(usual: Survey, units: Unit | None, span: Span, folder: Path) -> list[str]:
    """Refuses values that are not temperatures in the unit that would be used."""
    stated, level = usual.header.unit, level_of(usual.pixels)
    if usual.header.other_unit:
        raise InputError(
            f"{folder / span.name}: it holds {usual.header.other_unit}, not temperatures. "
            f"{EXPORT_TEMPERATURES}"
        )
    if problem := unit_problem(level, units or stated):
        raise InputError(f"{folder / span.name}: values near {level:.5g} {problem}")
    if units and stated and units != stated:
        return [
            f"units is {units}, but {span.name} says {UNIT_NAMES[stated]}. The frames were read "
            f"as {UNIT_NAMES[units]}; leave units out to go by the files."
        ]
    if units == "C" and not stated and 260 < level < 340:
        return [f"units is C, but the values in {span.name} are near {level:.0f}, like kelvin."]
    pixels = usual.pixels
    whole = not (units or stated) and pixels.size > 1000 and (pixels == np.rint(pixels)).all()
    if whole and pixels.max() > 100 + pixels.min():
        return [
            f"{span.name} holds only whole numbers and gives no unit. They were read as Celsius, "
            "but may be grey levels or counts."
        ]
    return []


def _check_size(usual: Survey, span: Span) -> list[str]:
    rows, columns = usual.pixels.shape
    height, width = usual.header.height or rows, usual.header.width or columns
    if (height, width) == (rows, columns):
        return []
    return [
        f"The header of {span.name} says {width} x {height} pixels, but it holds {columns} x "
        f"{rows}. It may have been cut down; the pixels that are there were used."
    ]


def _header_times(
    form: Form, spans: Sequence[Span], numbers: Indices
) -> tuple[Array | None, datetime | None, list[str]]:
    """Each frame's time from its header, the first frame's date, and any warning."""
    stamps = [_stamp(form, span) for span in spans]
    seconds = stamped_seconds(stamps)
    sound = believable(seconds, numbers)
    first = int(sound.argmax())
    stamp = stamps[first]
    if len(spans) == 1:
        return np.zeros(1), stamp and stamp.moment(0), []
    steps = np.diff(seconds[np.isfinite(seconds)])
    # Times in whole seconds, or the recording's start on every frame, do not time the frames.
    if stamp is None or sound.sum() < 2 or np.sum(steps == 0) > max(1, len(steps) / 5):
        return None, None, []
    times_s = times_from(seconds, numbers, sound)
    names = [spans[index].name for index in np.flatnonzero(~sound).tolist()]
    remark = f"The time is missing or wrong in {listed(names)}, so the frame number gave it."
    return times_s, stamp.moment(-float(times_s[first])), [remark] * bool(names)


def _stamp(form: Form, span: Span) -> Stamp | None:
    for most in (1024, 16_384, 262_144):
        try:
            content = span.read(most)
        except InputError:
            return None
        head = unquoted(narrowed(content, form.encoding), form.dialect)
        lines, first = split_header(head, 0, len(head), form.dialect)
        if first < len(head) or len(content) < most:
            # The last line of a file that was cut may be half a time.
            return read_header(lines if first < len(head) else lines[:-1]).stamp
    return None


def _gaps(name: str, numbers: Indices) -> list[str]:
    steps = np.diff(numbers)
    if not (steps > 1).any():
        return []
    if len(steps) > 1 and (steps == steps[0]).all():
        return [
            f"The frame numbers in {name} rise by {steps[0]}, so a rate is taken to count "
            "the frames between them too."
        ]
    lost = [(numbers[at] + 1, numbers[at + 1] - 1) for at in np.flatnonzero(steps > 1)]
    runs = [f"{low}" if low == high else f"{low} to {high}" for low, high in lost]
    return [f"{name} has no frame numbered {listed(runs)}. Later frames keep their times."]
