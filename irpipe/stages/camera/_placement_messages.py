"""What the `register` stage tells the user when it has failed, or is not sure."""

import numpy as np

from irpipe.imaging.coil.confidence import Doubt, Fault, Finding
from irpipe.imaging.paths.layout import Layout

_DOUBTS = {
    Doubt.ENDS: "an end of the coil is hard to tell from what lies beyond it",
    Doubt.SPACING: "the ends or the spacing of the sets could be measured only roughly",
    Doubt.MISFIT: "the pattern along the coil does not fit the number of sets",
    Doubt.SHAPE: "the coil's proportions are not the exchanger's",
    Doubt.OUTLINE: "the coil's edges show along only a part of its length",
    Doubt.INLET: "the temperatures do not show which end is the inlet (set registration.inlet)",
    Doubt.RIVAL: "something else in view also looks like the coil",
}
_BY_HAND = "rois: {inlet: [x, y], outlet: [x, y]}"


def ends_as_yaml(layout: Layout) -> str:
    """The line of session.yaml that gives these ends.

    >>> ends_as_yaml(Layout(np.array([[26.04, 82.5], [296.5, 86.0]]), np.ones(2)))
    'rois: {inlet: [26.0, 82.5], outlet: [296.5, 86.0]}'
    """
    inlet, outlet = np.round(layout.boundaries[[0, -1]], 1).tolist()
    return f"rois: {{inlet: {inlet}, outlet: {outlet}}}"


def failure(finding: Finding, sets: int | None, sets_from: str) -> str:
    """The cause and the mend. ``sets_from`` names the setting that gave the number of sets."""
    mend = f"the coil's two ends in pixels, as in `{_BY_HAND}`"
    if finding.fault is Fault.OTHER_COUNT and finding.layout:
        return (
            f"rois: the coil in the picture has {finding.layout.sets} sets, but {sets_from} has "
            f"{sets}. Correct that, or give {mend}."
        )
    if finding.fault is Fault.OTHER_SHAPE:
        return (
            f"rois: the coil in the picture does not have the proportions of {sets_from}, with "
            f"its {sets} sets. Correct that, or give {mend}."
        )
    if finding.fault is Fault.UNCOUNTED:
        return (
            "rois: a coil is in view, but its sets cannot be counted. Add their number, as in "
            f"`registration: {{sets: 14}}`. You can also give {mend}."
        )
    if finding.fault is Fault.OUT_OF_VIEW:
        return (
            "rois: the coil is partly out of view. For the sets that are in view, use the "
            f"`surface` pipeline with their number in registration.sets, and give {mend}."
        )
    cause = "no coil was found in the frames"
    if finding.fault is Fault.UNCLEAR:
        cause = "the coil's sets could not be placed"
    return f"rois: {cause}. If the coil is there, give {mend}."


def uncertainty(finding: Finding, layout: Layout) -> str:
    reason = _DOUBTS[finding.doubt or Doubt.ENDS]
    return (
        f"The ROIs are uncertain (registration confidence {finding.confidence:.2f}): {reason}. "
        f"Check them in the report, and if they are wrong, correct `{ends_as_yaml(layout)}` and "
        "put it in session.yaml."
    )


def verdict(finding: Finding, layout: Layout) -> str:
    cue = "its ends and its repeating pattern" if finding.counted else "its ends alone"
    return (
        f"{layout.sets} sets of {layout.set_lengths.mean():.1f} px, found from the coil's history, "
        f"{cue}, with confidence {finding.confidence:.2f}."
    )
