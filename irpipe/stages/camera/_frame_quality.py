"""Decides which frames and sets to leave out after the pass over a recording, and says why."""

from dataclasses import replace
from enum import IntEnum

import numpy as np
import xarray as xr
from scipy.ndimage import binary_dilation

from irpipe._common.arrays import Array, Indices, Mask
from irpipe._common.notes import Check
from irpipe._common.words import counted, named_sets, spans, when
from irpipe.engine.job import Job
from irpipe.errors import InputError
from irpipe.imaging.obstruction import MIN_FRAMES, Cover, find_cover
from irpipe.imaging.pixels import repeats
from irpipe.imaging.sampler import FrameReader, Readings
from irpipe.imaging.screening import follow_path
from irpipe.settings.exchanger import Coil
from irpipe.stages.camera._frame_movement import (
    MIN_SHARE,
    MOVEMENT,
    movement_check,
    warn_of_bumps,
)

_MAX_NAMED = 5
# Less than this is reported as a still camera.
_STILL_PX = 0.3


class Quality(IntEnum):
    """The values of `frame_quality`. The last two cost a frame only some of its sets."""

    GOOD = 0
    UNREADABLE = 1
    FROZEN = 2
    LOST = 3
    OBSTRUCTED = 4
    INCOMPLETE = 5


def screen_frames(
    data: xr.Dataset,
    job: Job,
    reader: FrameReader,
    readings: Readings,
    problems: dict[int, str],
    noise_K: float,
) -> tuple[Indices, Array]:
    """Each frame's Quality, and the tube's movement (3, frame): x, y and the turn in degrees.

    What cannot be used is set to NaN in ``readings``.
    """
    times = data["frame_time_s"].values
    quality = np.zeros(len(times), dtype=np.int8)
    quality[_unreadable(job, problems, len(times))] = Quality.UNREADABLE
    quality[_frozen(data, job, readings, quality == Quality.GOOD, noise_K)] = Quality.FROZEN

    moved = np.zeros((3, len(times)), dtype=np.float32)
    covered = np.zeros(readings.surface.shape, dtype=bool)
    checks = None
    if readings.flanks.size:
        checks = _follow(data, job, reader, readings, noise_K, quality, covered, moved)
    left_out = np.isin(quality, [Quality.UNREADABLE, Quality.FROZEN, Quality.LOST])

    missing = np.isnan(readings.surface) & ~covered & ~left_out[:, None]
    if missing.any():
        frames = missing.any(axis=1)
        quality[frames & (quality == Quality.GOOD)] = Quality.INCOMPLETE
        job.warn(
            f"In {counted(frames.sum(), 'frame')} ({when(times, frames)}), pixels of "
            f"{named_sets(missing.any(axis=0))} have no value or lie outside the picture. "
            "Those sets are left out of those frames."
        )
    unusable = covered | left_out[:, None]
    readings.surface[unusable] = np.nan
    per_set = readings.centreline.shape[1] // max(unusable.shape[1], 1)
    readings.centreline[np.repeat(unusable, per_set, axis=1)] = np.nan
    _check(job, checks, quality, moved, _missing(data["frame_number"].values))
    return quality, moved


def _unreadable(job: Job, problems: dict[int, str], count: int) -> list[int]:
    causes = [problems[index].rstrip(".") for index in sorted(problems)]
    if len(causes) > count / 2:
        raise InputError(
            f"{causes[0]}. In all, {len(causes):,} of {counted(count, 'frame')} cannot be read, "
            "which leaves too few. Export the recording again."
        )
    if causes:
        more = f"; and {len(causes) - _MAX_NAMED:,} more" if len(causes) > _MAX_NAMED else ""
        job.warn(
            f"{counted(len(causes), 'frame')} could not be read and "
            f"{'is' if len(causes) == 1 else 'are'} left out: "
            f"{'; '.join(causes[:_MAX_NAMED])}{more}."
        )
    return list(problems)


def _frozen(data: xr.Dataset, job: Job, readings: Readings, readable: Mask, noise_K: float) -> Mask:
    frozen = repeats(readings.prints, readable, noise_K)
    if frozen.any() and frozen.sum() == readable.sum() - 1:
        job.warn(
            "Every frame holds the same picture. All are kept, but they are copies, or the camera "
            "was frozen throughout."
        )
        return np.zeros_like(frozen)
    if frozen.any():
        job.warn(
            f"The picture was frozen for {counted(frozen.sum(), 'frame')} (numbered "
            f"{spans(data['frame_number'].values, frozen)}, at "
            f"{when(data['frame_time_s'].values, frozen)}), as in a shutter freeze. "
            "The repeats are left out."
        )
    return frozen


def _follow(
    data: xr.Dataset,
    job: Job,
    reader: FrameReader,
    readings: Readings,
    noise_K: float,
    quality: Indices,
    covered: Mask,
    moved: Array,
) -> list[Check]:
    """Fills in ``quality``, ``covered`` and ``moved``. Returns the checks that did not pass."""
    times, usable = data["frame_time_s"].values, np.flatnonzero(quality == Quality.GOOD)
    # A slice spares a long, clean recording a copy of its readings.
    rows = slice(None) if len(usable) == len(times) else usable
    settings = job.settings.tracking
    cover = find_cover(
        times[rows],
        readings.centreline[rows],
        readings.flanks[rows],
        reader.sets,
        noise_K,
        coil=_is_coil(job, reader),
        min_edge_K=settings.min_edge_K,
        max_rate_K_s=settings.max_rate_K_s,
    )
    if not settings.obstruction:
        cover = replace(cover, covered=np.zeros_like(cover.covered), steps_K=0 * cover.steps_K)
    covered[rows] = cover.covered

    lost = placed = np.zeros(len(usable), dtype=bool)
    path: Array = np.zeros((len(usable), 3))
    if reader.tracker is not None:
        found = readings.poses[rows], readings.error_px[rows], readings.agreement[rows]
        path, lost, placed = follow_path(times[rows], *found, cover, settings.max_rate_K_s)
        axis = reader.tracker.axis
        parts = axis.shift(path).real, axis.shift(path).imag, np.degrees(axis.turn(path))
        moved[:] = [np.interp(np.arange(len(times)), usable, part) for part in parts]
    elif cover.plain_coil and len(usable) > 1:
        job.warn("The coil could not be followed, so check that the camera did not move.")
    assert reader.probes is not None
    unplaced = ~(placed | lost | cover.covered.any(axis=1))
    movement = movement_check(data, job, reader.probes.places, moved[0] + 1j * moved[1], unplaced)
    if movement is None or movement.passed is None:
        warn_of_bumps(job, times[rows][~lost], path[~lost])

    # Whoever hides most of the coil also hides where it is. If it never comes back, nobody knows.
    passing = binary_dilation(cover.covered.any(axis=1), iterations=2)
    hidden = lost & passing & ~np.logical_and.accumulate(lost[::-1])[::-1]
    covered[usable[lost]] = False
    covered[usable[hidden]] = True
    quality[covered.any(axis=1)] = Quality.OBSTRUCTED
    quality[usable[lost & ~hidden]] = Quality.LOST
    moved[:, quality == Quality.LOST] = np.nan
    _warn_of_gaps(job, times, quality, covered)
    _warn_of_steps(job, times[rows], cover.steps_K * ~lost, np.abs(cover.shifts_K) * ~lost)
    return [check for check in (movement, _obstruction_check(job, cover)) if check]


def _obstruction_check(job: Job, cover: Cover) -> Check | None:
    if not job.settings.tracking.obstruction:
        reason = "tracking.obstruction is off"
    elif len(cover.covered) < MIN_FRAMES:
        reason = f"it takes {MIN_FRAMES} frames to tell it from the scene"
    elif not cover.checked:
        reason = "much of the tube does not stand out from what lies beside it"
    else:
        return None
    return Check("Obstruction", None, f"Obstruction was not checked: {reason}.")


def _is_coil(job: Job, reader: FrameReader) -> bool:
    """Whether the pictures or session.yaml say so. Two ends or a list of ROIs may be anything."""
    named = job.settings.rois == "auto" or isinstance(job.settings.exchanger, Coil)
    return named and reader.strip is None


def _warn_of_steps(job: Job, times: Array, steps_K: Array, shifts_K: Array) -> None:
    if steps_K.any():
        job.warn(
            f"The coil's temperature jumps by up to {steps_K.max():.1f} K at "
            f"{when(times, steps_K > 0)}, faster than tracking.max_rate_K_s. Nothing is left "
            "out for this: check that the view was not obstructed before or after."
        )
    if shifts_K.any():
        job.warn(
            f"The whole picture steps by up to {shifts_K.max():.1f} K at "
            f"{when(times, shifts_K > 0)}, as when the camera recalibrates. "
            "The surface temperatures step with it."
        )


def _warn_of_gaps(job: Job, times: Array, quality: Indices, covered: Mask) -> None:
    obstructed, lost = quality == Quality.OBSTRUCTED, quality == Quality.LOST
    if obstructed.any():
        job.warn(
            f"The view of {named_sets(covered.any(axis=0))} was obstructed in "
            f"{counted(obstructed.sum(), 'frame')} ({when(times, obstructed)}). "
            "Each frame's covered sets are left out, and the rest are kept."
        )
    if lost.any():
        job.warn(
            f"The tube was lost in {counted(lost.sum(), 'frame')} ({when(times, lost)}): "
            "the camera moved too far, or the view was obstructed. They are left out."
        )


def _missing(numbers: Indices) -> int:
    """How many frames the numbering skips. An export of every fifth frame skips none."""
    steps = np.diff(numbers)
    return int((np.rint(steps / np.median(steps)).clip(1) - 1).sum()) if steps.size else 0


def _check(
    job: Job, others: list[Check] | None, quality: Indices, moved: Array, missing: int
) -> None:
    """``others`` is None where the pixels were taken literally."""
    counts = np.bincount(quality, minlength=len(Quality))
    faults = [f"{counts[code]:,} {code.name.lower()}" for code in Quality if code and counts[code]]
    faults += [f"{missing:,} missing"] if missing else []
    total = len(quality) + missing
    detail = f"{counts[Quality.GOOD]:,} of {counted(total, 'frame')} good"
    detail += f" ({', '.join(faults)})." if faults else "."
    reach = np.hypot(*np.ptp(np.nan_to_num(moved[:2]), axis=1))
    if others is None:
        detail += " The pixels were taken literally: movement and obstruction were not checked."
    elif reach >= _STILL_PX:
        detail += f" The camera moved {reach:.1f} px."
    elif MOVEMENT not in [check.name for check in others] and not counts[Quality.LOST]:
        detail += " The camera was still."
    job.check("Frame quality", counts[Quality.GOOD] >= MIN_SHARE * total, detail)
    job.checks.extend(others or [])
