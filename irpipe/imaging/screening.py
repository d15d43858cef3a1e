"""Decides which frames and sets to leave out after the pass over a recording, and says why."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import binary_dilation

from irpipe._common.arrays import Array, Indices, Mask, nearest_chosen, runs_of
from irpipe._common.notes import Check, Notes
from irpipe._common.signals import running_median
from irpipe._common.words import counted, listed, named_sets, spans, when
from irpipe.errors import InputError
from irpipe.imaging.centreline import Places
from irpipe.imaging.obstruction import MIN_FRAMES, VISIBLE_K, Cover, find_cover
from irpipe.imaging.pixels import repeats
from irpipe.imaging.sample import Sample
from irpipe.imaging.sampler import FrameReader, Readings
from irpipe.imaging.tracker import (
    ELSEWHERE,
    FIRM_PX,
    FOUND,
    STILL_PX,
    SURE,
    UNLIKE,
    distance,
    firm_poses,
)

# A frame that was read this far from the path is off by about 0.07 K.
_MISPLACED_PX = 0.7
# The farthest that a covered frame may lie from the clear ones on either side.
_UNSEEN_DRIFT_PX = 2.0
# A frame that leaves more than this open, along the tube or across it, says nothing of movement.
# What is fixed to the sensor, and so never moves, is too faint to do better.
_PLACED_PX = 0.6
# A bump moves the coil this far within a second, beyond what a slow drift would. Across a long gap
# between frames the two cannot be told apart, and both count.
_BUMP_PX, _DRIFT_PX_S = 0.7, 0.05
# A check speaks for a recording if it holds for this share of the frames.
_MIN_SHARE = 0.9
# Across a longer gap between frames, a drift looks like a bump.
_GAP_S = 5.0
# Where the tracker has too little to go by, the reference frames are compared this far around the
# tube. That is good to about a pixel, so only a larger movement counts.
_AROUND_PX, _MIN_MOVE_PX = 64, 1.5
_MAX_NAMED = 5
# Less than this is reported as a still camera.
_REPORTED_PX = 0.3
# A pipe that moves this far is no longer under its strip.
_OFF_THE_PIPE_PX = 3.0


class Quality(IntEnum):
    """The values of `frame_quality`. The last two cost a frame only some of its sets."""

    GOOD = 0
    UNREADABLE = 1
    FROZEN = 2
    LOST = 3
    OBSTRUCTED = 4
    INCOMPLETE = 5


@dataclass(frozen=True)
class Screening:
    """Judges the readings of one recording. ``obstruction`` and the next two are `tracking`'s."""

    times_s: Array
    numbers: Indices
    reader: FrameReader
    references: Sample
    noise_K: float
    notes: Notes
    is_coil: bool
    obstruction: bool
    min_edge_K: float
    max_rate_K_s: float
    # The names of the tubes, if there are several. Their readings are then laid end to end.
    branches: Sequence[str] = ()

    def screen(self, readings: Readings, problems: dict[int, str]) -> tuple[Indices, Array]:
        """Each frame's Quality, and the tube's movement (3, frame): x, y and the turn in degrees.

        ``problems`` says why some frames were unreadable. What cannot be used is set to NaN in
        ``readings``.
        """
        times, notes = self.times_s, self.notes
        quality = np.zeros(len(times), dtype=np.int8)
        quality[_unreadable(notes, problems, len(times))] = Quality.UNREADABLE
        quality[self._frozen(readings, quality == Quality.GOOD)] = Quality.FROZEN
        readings.regions[quality != Quality.GOOD] = np.nan

        moved = np.zeros((3, len(times)), dtype=np.float32)
        covered = np.zeros(readings.surface.shape, dtype=bool)
        movement = obstruction = None
        camera = " The pixels were taken literally: movement and obstruction were not checked."
        if readings.flanks.size:
            movement, obstruction = self._follow(readings, quality, covered, moved)
            camera = "" if movement or (quality == Quality.LOST).any() else " The camera was still."
            if (reach := np.hypot(*np.ptp(np.nan_to_num(moved[:2]), axis=1))) >= _REPORTED_PX:
                camera = f" The camera moved {reach:.1f} px."
        elif (sampler := self.reader.sampler) and sampler.noise_K is not None:
            # A path that was snapped to a pipe is of no use once the pipe has left it.
            seen = self.references.around(sampler.places, _AROUND_PX).shifts()
            if (size_px := np.abs(seen - seen[:, None]).max()) >= _OFF_THE_PIPE_PX:
                notes.warn(
                    f"The picture seems to move by {size_px:.0f} px or more, but every frame was "
                    "read at the same pixels, which then miss the pipe. Write "
                    "`tracking: {follow: true}` to follow it."
                )
        left_out = np.isin(quality, [Quality.UNREADABLE, Quality.FROZEN, Quality.LOST])

        missing = np.isnan(readings.surface) & ~covered & ~left_out[:, None]
        if missing.any():
            frames = missing.any(axis=1)
            quality[frames & (quality == Quality.GOOD)] = Quality.INCOMPLETE
            notes.warn(
                f"In {counted(frames.sum(), 'frame')} ({when(times, frames)}), pixels of "
                f"{self._named(missing.any(axis=0))} have no value or lie outside the picture. "
                "Those sets are left out of those frames."
            )
        unusable = covered | left_out[:, None]
        readings.surface[unusable] = np.nan
        per_set = readings.centreline.shape[1] // max(unusable.shape[1], 1)
        readings.centreline[np.repeat(unusable, per_set, axis=1)] = np.nan
        _check_quality(notes, quality, self.numbers, camera)
        notes.checks.extend(check for check in (movement, obstruction) if check)
        return quality, moved

    def _named(self, sets: ArrayLike) -> str:
        if not self.branches:
            return named_sets(sets)
        each = zip(self.branches, np.reshape(sets, (len(self.branches), -1)), strict=True)
        return listed(f"{name} ({named_sets(own)})" for name, own in each if own.any())

    def _frozen(self, readings: Readings, readable: Mask) -> Mask:
        frozen = repeats(readings.prints, readable, self.noise_K)
        if frozen.any() and frozen.sum() == readable.sum() - 1:
            self.notes.warn(
                "Every frame holds the same picture. All are kept, but they are copies, or the "
                "camera was frozen throughout."
            )
            return np.zeros_like(frozen)
        if frozen.any():
            numbers = self.numbers.astype(float)
            self.notes.warn(
                f"The picture was frozen for {counted(frozen.sum(), 'frame')} (numbered "
                f"{spans(numbers, frozen)}, at {when(self.times_s, frozen)}), as in a shutter "
                "freeze. The repeats are left out."
            )
        return frozen

    def _follow(
        self, readings: Readings, quality: Indices, covered: Mask, moved: Array
    ) -> tuple[Check | None, Check | None]:
        """Fills in the three arrays. Returns the checks of movement and cover, unless they pass."""
        times, notes, tracker = self.times_s, self.notes, self.reader.tracker
        usable = np.flatnonzero(quality == Quality.GOOD)
        # A slice spares a long, clean recording a copy of its readings.
        rows = slice(None) if len(usable) == len(times) else usable
        cover = Cover.of_all(
            [
                find_cover(
                    times[rows],
                    np.ascontiguousarray(tube.centreline[rows]),
                    np.ascontiguousarray(tube.flanks[rows]),
                    tube.surface.shape[1],
                    self.noise_K,
                    coil=self.is_coil,
                    min_edge_K=self.min_edge_K,
                    max_rate_K_s=self.max_rate_K_s,
                )
                for tube in readings.split(len(self.branches) or 1)
            ]
        )
        if not self.obstruction:
            cover = replace(cover, covered=np.zeros_like(cover.covered), steps_K=0 * cover.steps_K)
        covered[rows] = cover.covered

        lost = placed = np.zeros(len(usable), dtype=bool)
        path: Array = np.zeros((len(usable), 3))
        if tracker is not None:
            found = readings.poses[rows], readings.error_px[rows], readings.agreement[rows]
            path, lost, placed = follow_path(times[rows], *found, cover, self.max_rate_K_s)
            axis = tracker.axis
            parts = axis.shift(path).real, axis.shift(path).imag, np.degrees(axis.turn(path))
            moved[:] = [np.interp(np.arange(len(times)), usable, part) for part in parts]
        elif cover.plain_coil and len(usable) > 1:
            notes.warn("The coil could not be followed, so check that the camera did not move.")
        unplaced = ~(placed | lost | cover.covered.any(axis=1))
        movement = self._movement(moved[0] + 1j * moved[1], unplaced)
        if movement is None or movement.passed is None:
            _warn_of_bumps(notes, times[rows][~lost], path[~lost])

        # Whoever hides most of the coil also hides where it is. If it is lost to the end,
        # there is no telling that it was only hidden.
        passing = binary_dilation(cover.covered.any(axis=1), iterations=2)
        hidden = lost & passing & ~np.logical_and.accumulate(lost[::-1])[::-1]
        covered[usable[lost]] = False
        covered[usable[hidden]] = True
        quality[covered.any(axis=1)] = Quality.OBSTRUCTED
        quality[usable[lost & ~hidden]] = Quality.LOST
        moved[:, quality == Quality.LOST] = np.nan
        _warn_of_gaps(notes, times, quality, self._named(covered.any(axis=0)))
        _warn_of_steps(notes, times[rows], cover.steps_K * ~lost, np.abs(cover.shifts_K) * ~lost)
        return movement, _obstruction_check(cover, self.obstruction)

    def _movement(self, offsets: Places, unplaced: Mask) -> Check | None:
        """The check, unless the tracker placed the tube in nearly all of the usable frames.

        ``offsets`` are the tracker's, in every frame.
        """
        name, sample = "Camera movement", self.references
        if len(unplaced) == 1:
            return Check(name, None, f"{name} was not checked: there is only one frame.")
        if unplaced.mean() <= 1 - _MIN_SHARE:
            return None
        reason = (
            f"in {unplaced.sum():,} of {counted(len(unplaced), 'frame')}, the picture has too "
            "little lasting detail to fix the tube's place both along and across"
        )
        assert self.reader.sampler is not None
        seen = sample.around(self.reader.sampler.places, _AROUND_PX).shifts()
        followed = offsets[sample.indices] - offsets[sample.indices[0]]
        if np.abs(seen - followed).max() < _MIN_MOVE_PX:
            return Check(name, None, f"{name} was not checked: {reason}.")
        size_px = max(np.abs(shifts - shifts[:, None]).max() for shifts in (seen, followed))
        detail = f"The picture moves by about {size_px:.0f} px, but {reason}."
        self.notes.warn(
            f"{detail} Temperatures may be read from the wrong place: compare the first and last "
            "frames in `irpipe view`, and keep only those before or after the move."
        )
        return Check(name, False, detail)


def follow_path(
    times_s: Array,
    poses: Array,
    error_px: Array,
    agreement: Array,
    cover: Cover,
    max_rate_K_s: float,
) -> tuple[Array, Mask, Mask]:
    """Each frame's pose without its jitter, whether the tube was lost, and whether it was placed.

    A frame is lost only on evidence. One that is neither lost nor placed takes the nearest pose.
    """
    contrast_K = cover.contrast_K
    found, visible = agreement >= FOUND, contrast_K > VISIBLE_K
    if not found.any():
        return np.zeros_like(poses), visible & cover.plain_coil, found
    placed = found & (error_px[:, :2].max(axis=1) < _PLACED_PX)
    # A passer-by's edge can pull a few tiles along, or pass for the coil's own.
    covered = cover.covered.sum(axis=1) > 0
    if (clear := np.flatnonzero(found & ~covered)).size:
        following = np.searchsorted(clear, np.arange(len(poses)))
        around = poses[clear.take([following - 1, following], mode="clip")]
        found &= distance(poses - around).min(axis=0) < _UNSEEN_DRIFT_PX
    path = firm_poses(poses, error_px, found)
    own = path[found]
    smooth = running_median(own, mode="reflect")
    # A shaking camera leaves the path for a frame or two, and nearly every tile then says so.
    sure = (agreement >= SURE) & (error_px.max(axis=1) < FIRM_PX)
    # Other scenes change in shape, so that fewer of their tiles agree at the best of times.
    sure = (sure if cover.plain_coil else placed)[found]
    path[found] = np.where(
        (sure & (distance(own - smooth) > _MISPLACED_PX / 2))[:, None], own, smooth
    )
    # It takes more to believe a faint frame than a clear one that the camera moved at all.
    moved = (np.abs(path) > STILL_PX + error_px * np.where(error_px < STILL_PX, 2, 4))[found].any()
    path = path[nearest_chosen(found)] * moved

    last_found = np.maximum.accumulate(np.where(found, np.arange(len(poses)), 0))
    if cover.plain_coil:
        # Its pattern never changes, and where it does not show yet there is nothing to misplace.
        vanished, placed = visible | visible[last_found], placed | ~visible
    else:
        fall = -np.diff(contrast_K, append=0) - max_rate_K_s * np.diff(times_s, append=np.inf)
        # A coil at rest is unlike its later self too, so this tells only of other scenes.
        vanished = (~visible & (fall[last_found] > VISIBLE_K)) | (agreement == UNLIKE)
    vanished = ~found & (vanished | (agreement == ELSEWHERE))
    # Being off across the coil costs less than along it, and the fainter the coil the less again.
    off_px = distance((poses - path) * [1, 0.5, 0.5])
    misplaced = off_px > _MISPLACED_PX * np.clip(5 / (contrast_K + 0.1), 1, 8)
    return path, vanished | misplaced, placed


def _warn_of_bumps(notes: Notes, times: Array, path: Array) -> None:
    """Of movements that are too sudden to be drift."""
    frames = np.arange(len(path))
    earlier: Indices = np.clip(np.searchsorted(times, times - 1), 0, np.maximum(frames - 1, 0))
    allowed = _BUMP_PX + _DRIFT_PX_S * np.minimum(times - times[earlier], 5)
    moving = runs_of(distance(path - path[earlier]) > allowed)
    bumps = [slice(earlier[first], stop) for first, stop in moving]
    if not bumps:
        return
    sizes = [distance(path[bump] - path[bump.start]).max() for bump in bumps]
    largest = bumps[int(np.argmax(sizes))]
    steps = distance(np.diff(path[largest], axis=0))
    large = np.flatnonzero(steps >= 0.3 * steps.max())
    before, after = times[largest][large[0]], times[largest][large[-1] + 1]
    how = "" if len(bumps) == 1 else f" {len(bumps):,} times, most of all"
    if after - before > _GAP_S:
        how = f", or drifted,{how}"
    notes.warn(
        f"The camera was bumped{how} between {before:.1f} and {after:.1f} s: the tube moved by "
        f"{max(sizes):.1f} px, and was followed."
    )


def _unreadable(notes: Notes, problems: dict[int, str], count: int) -> list[int]:
    causes = [problems[index].rstrip(".") for index in sorted(problems)]
    if len(causes) > count / 2:
        raise InputError(
            f"{causes[0]}. In all, {len(causes):,} of {counted(count, 'frame')} cannot be read, "
            "which leaves too few. Export the recording again."
        )
    if causes:
        more = f"; and {len(causes) - _MAX_NAMED:,} more" if len(causes) > _MAX_NAMED else ""
        notes.warn(
            f"{counted(len(causes), 'frame')} could not be read and "
            f"{'is' if len(causes) == 1 else 'are'} left out: "
            f"{'; '.join(causes[:_MAX_NAMED])}{more}."
        )
    return list(problems)


def _obstruction_check(cover: Cover, wanted: bool) -> Check | None:
    if not wanted:
        reason = "tracking.obstruction is off"
    elif len(cover.covered) < MIN_FRAMES:
        reason = f"it takes {MIN_FRAMES} frames to tell it from the scene"
    elif not cover.checked:
        reason = "much of the tube does not stand out from what lies beside it"
    else:
        return None
    return Check("Obstruction", None, f"Obstruction was not checked: {reason}.")


def _warn_of_steps(notes: Notes, times: Array, steps_K: Array, shifts_K: Array) -> None:
    if steps_K.any():
        notes.warn(
            f"The coil's temperature jumps by up to {steps_K.max():.1f} K at "
            f"{when(times, steps_K > 0)}, faster than tracking.max_rate_K_s. Nothing is left "
            "out for this: check that the view was not obstructed before or after."
        )
    if shifts_K.any():
        notes.warn(
            f"The whole picture steps by up to {shifts_K.max():.1f} K at "
            f"{when(times, shifts_K > 0)}, as when the camera recalibrates. "
            "The surface temperatures step with it."
        )


def _warn_of_gaps(notes: Notes, times: Array, quality: Indices, covered: str) -> None:
    obstructed, lost = quality == Quality.OBSTRUCTED, quality == Quality.LOST
    if obstructed.any():
        notes.warn(
            f"The view of {covered} was obstructed in "
            f"{counted(obstructed.sum(), 'frame')} ({when(times, obstructed)}). "
            "Each frame's covered sets are left out, and the rest are kept."
        )
    if lost.any():
        notes.warn(
            f"The tube was lost in {counted(lost.sum(), 'frame')} ({when(times, lost)}): "
            "the camera moved too far, or the view was obstructed. They are left out."
        )


def _check_quality(notes: Notes, quality: Indices, numbers: Indices, camera: str) -> None:
    # The frames that the numbering skips. An export of every fifth frame skips none.
    steps = np.diff(numbers)
    missing = int((np.rint(steps / np.median(steps)).clip(1) - 1).sum()) if steps.size else 0
    counts = np.bincount(quality, minlength=len(Quality))
    faults = [f"{counts[code]:,} {code.name.lower()}" for code in Quality if code and counts[code]]
    faults += [f"{missing:,} missing"] if missing else []
    total = len(quality) + missing
    detail = f"{counts[Quality.GOOD]:,} of {counted(total, 'frame')} good"
    detail += f" ({', '.join(faults)})." if faults else "."
    notes.check("Frame quality", counts[Quality.GOOD] >= _MIN_SHARE * total, detail + camera)
