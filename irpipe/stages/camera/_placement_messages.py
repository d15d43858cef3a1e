"""What the `register` stage tells the user when it has failed, or is not sure."""

import numpy as np

from irpipe.imaging.centreline import Layout
from irpipe.imaging.coil.finding import Doubt, Fault, Finding

_DOUBTS = {
    Doubt.ENDS: "an end of the coil is hard to tell from what lies beyond it",
    Doubt.SPACING: "the ends or the spacing of the sets could be measured only roughly",
    Doubt.MISFIT: "the pattern along the coil does not fit the number of sets",
    Doubt.SHAPE: "the coil's proportions are not the exchanger's",
    Doubt.OUTLINE: "the coil's edges show along only a part of its length",
    Doubt.INLET: "its ends hardly differ, so it may be no coil, or be numbered from the wrong end",
    Doubt.EVIDENCE: "neither a pattern nor an exchanger's proportions show that it is a coil",
    Doubt.RIVAL: "something else in view also looks like the coil",
}
_BY_HAND = "rois: {inlet: [x, y], outlet: [x, y]}"
_ANY_TUBE = (
    "For any other tube, give a few points along it in rois.path. "
    "`irpipe view SESSION` shows the frames, to choose them in."
)


def ends_as_yaml(layout: Layout) -> str:
    """The line of session.yaml that gives these ends.

    >>> ends_as_yaml(Layout(np.array([[26.04, 82.5], [296.5, 86.0]]), np.ones(2)))
    'rois: {inlet: [26.0, 82.5], outlet: [296.5, 86.0]}'
    """
    inlet, outlet = np.round(layout.boundaries[[0, -1]], 1).tolist()
    return f"rois: {{inlet: {inlet}, outlet: {outlet}}}"


def failure(finding: Finding, sets: int | None, sets_from: str) -> str:
    """The cause and the mend. ``sets_from`` names the setting that gave the number of sets."""
    found = finding.layout.sets if finding.layout else None
    causes = {
        Fault.OTHER_COUNT: f"the coil in the picture has {found} sets, but {sets_from} has {sets}. "
        "Correct that, or give",
        Fault.OTHER_SHAPE: f"what is in the picture does not have the proportions of {sets_from}, "
        f"with its {sets} sets. Correct that, or give",
        Fault.UNCOUNTED: "what may be a coil has no sets that can be counted. Add their number, "
        "as in `registration: {sets: 14}`, or give",
        Fault.OUT_OF_VIEW: "no whole coil was found in the frames. If one is partly out of view, "
        "use the `surface` pipeline with the sets in view in registration.sets, and give",
        Fault.UNCLEAR: "the sets of what may be a coil could not be placed. Give",
        Fault.NO_COIL: "no coil was found in the frames. If one is there, give",
    }
    return (
        f"rois: {causes[finding.fault or Fault.NO_COIL]} the coil's two ends in pixels, as in "
        f"`{_BY_HAND}`. {_ANY_TUBE}"
    )


def uncertainty(finding: Finding, layout: Layout) -> str:
    reason = _DOUBTS[finding.doubt or Doubt.ENDS]
    return (
        f"The ROIs are uncertain (registration confidence {finding.confidence:.2f}): {reason}. "
        f"Check them in the report, and if they are wrong, correct `{ends_as_yaml(layout)}` and "
        f"put it in session.yaml. {_ANY_TUBE}"
    )


def verdict(finding: Finding, layout: Layout) -> str:
    cue = "its ends and its repeating pattern" if finding.counted else "its ends alone"
    return (
        f"{layout.sets} sets of {layout.set_lengths.mean():.1f} px, found from the coil's history, "
        f"{cue}, with confidence {finding.confidence:.2f}."
    )
