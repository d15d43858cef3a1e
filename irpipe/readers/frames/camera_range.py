"""Finds the pixels that a camera cannot vouch for: out of its range, or left with no value."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Indices, Pixels
from irpipe._common.words import counted, listed
from irpipe.imaging.radiometry import Optics, Resetting

_INACCURATE = "outside the range that the camera is calibrated for, and may be inaccurate"
# The marks of `Recording.camera`, each a black body's temperature. Outermost first on each side.
MARKS = {
    "saturation_max_C": (1, "the camera's saturation mark of {:g} C, so may be far hotter"),
    "range_max_C": (1, "{:g} C, " + _INACCURATE),
    "saturation_min_C": (-1, "the camera's saturation mark of {:g} C, so may be far colder"),
    "range_min_C": (-1, "{:g} C, " + _INACCURATE),
}


@dataclass(frozen=True)
class Limit:
    # As a temperature of the exported frames. NaN stands for pixels that are empty already.
    exported_C: float
    # 1 if the pixels over it are at fault, and -1 if those under it.
    side: int
    fault: str
    empties: bool = False


_NO_READING = "C, so are taken as marks for missing pixels and left empty"
# Such as -9999, 65535, or a count of 0.
_IMPOSSIBLE = (
    Limit(-270, -1, f"under -270 {_NO_READING}", empties=True),
    Limit(5000, 1, f"over 5000 {_NO_READING}", empties=True),
)


def limits_of(camera: Mapping[str, float], correction: object = None) -> tuple[Limit, ...]:
    """What to look for in frames with these settings, which are to get this correction."""
    limits = list(_IMPOSSIBLE)
    optics = Optics.from_mapping(camera)
    if "planck_r1" in camera:
        limits.append(Limit(np.nan, 0, _too_cold(optics)))
    if isinstance(correction, Resetting) and correction.empties_pixels():
        limits.append(Limit(correction.coldest_C(), -1, _too_cold(correction.optics)))
    for key, (side, words) in MARKS.items():
        if key in camera:
            mark = np.array([camera[key]], np.float32)
            if "emissivity" in camera:
                mark = Resetting.between(optics.of_black_body(), optics)(mark)
            # A mark that no surface could read under these settings is NaN.
            if np.isfinite(mark[0]):
                fault = f"{'over' if side > 0 else 'under'} {words.format(camera[key])}"
                limits.append(Limit(float(mark[0]), side, fault))
    return tuple(limits)


def _too_cold(optics: Optics) -> str:
    return (
        f"colder than their reflection alone would read, at emissivity {optics.emissivity:g} and "
        f"a reflected temperature of {optics.reflected_C:g} C, so are left empty. Check "
        "surface.emissivity and surface.reflected_C"
    )


def count_faults(pixels: Pixels, limits: Sequence[Limit]) -> Indices:
    """(frame, limit): how many pixels are past each limit, and not past an earlier one.

    Those that are no temperatures at all are emptied, in place.
    """
    counts = np.zeros((len(pixels), len(limits)), np.int64)
    if not limits:
        return counts
    # Two quick passes clear nearly every frame. NaN fails both comparisons.
    floor = max((one.exported_C for one in limits if one.side < 0), default=-np.inf)
    ceiling = min((one.exported_C for one in limits if one.side > 0), default=np.inf)
    is_clear = (pixels.min(axis=(1, 2)) >= floor) & (pixels.max(axis=(1, 2)) <= ceiling)
    for place in np.flatnonzero(~is_clear):
        frame = pixels[place]
        empty = np.isnan(frame)
        # A frame with no pixels at all is unreadable, and is reported as that.
        seen = np.full_like(empty, empty.all())
        for column, one in enumerate(limits):
            past = one.side * (frame - one.exported_C) > 0 if one.side else empty
            counts[place, column] = np.count_nonzero(past & ~seen)
            seen |= past
            if one.empties:
                frame[past] = np.nan
    return counts


def fault_warnings(
    counts: Indices, limits: Sequence[Limit], name_of: Callable[[int], str]
) -> list[str]:
    """A sentence for each limit that any pixel is past."""
    sentences = []
    for limit, in_frames in zip(limits, counts.T, strict=True):
        if frames := np.flatnonzero(in_frames).tolist():
            most = counted(int(in_frames.max()), "pixel")
            amount = most if len(frames) == 1 else f"up to {most} a frame"
            sentences.append(f"In {listed(map(name_of, frames))}, {amount} read {limit.fault}.")
    return sentences
