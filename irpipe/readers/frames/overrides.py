"""What a user says of frames, where their files do not say it or a guess would be wrong."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from irpipe._common.arrays import Pixels
from irpipe.readers.frames.units import Unit

_AXIS_NAMES = {
    "time": r"t|time.*|frames?|.*_time",
    "y": r"y|y_.*|.*_y|rows?|height|lines?",
    "x": r"x|x_.*|.*_x|col(umn)?s?|width",
}


@dataclass(frozen=True)
class Overrides:
    """The keys of that name under `frames` in session.yaml, which documents them."""

    units: Unit | None = None
    shape: tuple[int, int] | None = None
    scale_K: float | None = None
    offset_C: float | None = None
    variable: str | None = None
    axes: tuple[str, ...] | None = None
    # The settings under `camera` and `surface`, for raw counts that their own would leave empty.
    optics: Mapping[str, float] = field(default_factory=dict)

    @property
    def unit(self) -> Unit | None:
        """The unit of the values after ``rescale``."""
        if self.offset_C is not None:
            return "C"
        return self.units or ("K" if self.scale_K else None)

    def rescale(self, pixels: Pixels) -> None:
        """Turns counts into temperatures, in place."""
        if self.scale_K is not None:
            pixels *= self.scale_K
        if self.offset_C is not None:
            pixels += self.offset_C


def axis_named(name: str) -> str | None:
    """``time``, ``y`` or ``x``, if the name means one of them."""
    return next((a for a, form in _AXIS_NAMES.items() if re.fullmatch(form, name.lower())), None)


def setting(key: str, example: object) -> str:
    """A key as a message shows it.

    >>> setting("shape", [24, 32])
    '`frames.shape: [24, 32]` (shape= in open_frames)'
    """
    return f"`frames.{key}: {example}` ({key}= in open_frames)"
