"""What Run would make of a drawing, and what it would refuse. It asks the stages themselves.

The panel, the exports and Save all go by this. A part that is refused is named and left out, so
that the rest can still be shown.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from irpipe.engine.job import Job
from irpipe.errors import InputError
from irpipe.imaging.regions import Region
from irpipe.settings.include import value_at
from irpipe.settings.session import Session, key_parts
from irpipe.stages.camera._placement import has_regions_alone, session_plane
from irpipe.stages.camera.calibrate import check_reference_regions
from irpipe.stages.camera.centreline import placed_regions
from irpipe.stages.camera.register import expected_coil
from irpipe.viewer.footage import Footage
from irpipe.viewer.merging import IF_FOUND
from irpipe.viewer.readings import Tube, place_tube, stage_options
from irpipe.viewer.session_file import Edits, SessionFile

# The file's own placement, the drawing's, and a few steps of undo.
_KEPT_PLACEMENTS = 6


@dataclass(frozen=True)
class Checked:
    """``problems`` has each refusal by its dotted key. ``session`` is without what was refused."""

    edits: Edits
    session: Session
    problems: dict[str, str]
    # Each with its warnings.
    regions: dict[str, tuple[Region, list[str]]]
    tube: Tube


class Validator:
    """Checks edits against one recording."""

    def __init__(self, footage: Footage) -> None:
        self._footage = footage
        self._tubes: dict[str, Tube] = {}

    def check(self, file: SessionFile, edits: Edits) -> Checked:
        if edits.get("rois") == IF_FOUND:
            return self._with_any_coil(file, edits)
        usable, problems = _readable(file, edits)
        for number, mark in enumerate(edits.get("scale.points") or (), 1):
            if None in mark:
                problems["scale.points"] = (
                    f"Mark {number} has no true place yet. Give its x and y in mm, from any one "
                    "origin in the plane of the tube."
                )
                break
        tests: dict[str, Callable[[Job], Any]] = {
            "registration.sets": expected_coil,
            "scale.points": lambda job: session_plane(job, self._footage.recording.shape),
        }
        for key, test in tests.items():
            # The key is at fault if the refusal goes, or becomes another, without it.
            refusal = _refusal(test, Job(file.session(usable)))
            if refusal and refusal != _refusal(test, Job(file.session(usable | {key: None}))):
                problems[key], usable = refusal, usable | {key: None}
        session = file.session(usable)
        regions = self._regions(session, problems)
        if stage_options(session, "calibrate") is not None:
            refused = [key.removeprefix("regions.") for key in problems]
            if refusal := _refusal(check_reference_regions, Job(session), [*regions, *refused]):
                problems["calibration.regions"] = refusal
        tube = Tube(refusal=problems["rois"]) if "rois" in problems else self._tube(session)
        if tube.refusal:
            problems["rois"] = tube.refusal
        return Checked(edits, session, problems, regions, tube)

    def to_save(self, file: SessionFile, edits: Edits) -> Edits:
        """The edits, unless they give Run a new reason to refuse.

        A session that is not yet whole may be saved, so long as the edits are not what is wrong.
        """
        checked = self.check(file, edits)
        known = self.check(file, {}).problems if checked.problems else {}
        for key, problem in checked.problems.items():
            given = checked.session.given
            is_kept = value_at(given, key_parts(key, given)) == file.value(key)
            if key not in known or not (is_kept or problem == known[key]):
                raise InputError(f"Nothing was saved, because Run would refuse it. {problem}")
        return checked.edits

    def regions(self, file: SessionFile, shapes: list[Any]) -> list[Region | None]:
        """Shapes that have no names, in the picture. None for one that is refused."""
        listed = [[str(number), shape, None] for number, shape in enumerate(shapes)]
        placed = self._regions(file.session(_readable(file, {"regions": listed})[0]), {})
        return [placed[name][0] if name in placed else None for name, _, _ in listed]

    def _with_any_coil(self, file: SessionFile, edits: Edits) -> Checked:
        """Regions alone mean that no coil is looked for, so `rois: auto` must keep one in use."""
        without = self.check(file, edits | {"rois": None})
        if not has_regions_alone(without.session.settings):
            return without
        with_coil = self.check(file, edits | {"rois": "auto"})
        return replace(without, tube=with_coil.tube) if with_coil.tube.line is None else with_coil

    def _regions(
        self, session: Session, problems: dict[str, str]
    ) -> dict[str, tuple[Region, list[str]]]:
        data, job = self._footage.job(session)
        placed = {}
        for name, given in session.settings.regions.items():
            alone = session.settings.model_copy(update={"regions": {name: given}})
            job = replace(job, session=replace(session, settings=alone), warnings=[])
            try:
                placed[name] = placed_regions(data, job)[0], job.warnings
            except InputError as error:
                problems[f"regions.{name}"] = str(error)
        return placed

    def _tube(self, session: Session) -> Tube:
        """Registers again only if something has changed that bears on it."""
        settings = session.settings
        stretches = {
            name: one for name, one in settings.regions.items() if one.tube_is or one.emissivity
        }
        rest = settings.model_dump(exclude={"regions", "calibration", "description"})
        key = repr([rest, stretches, has_regions_alone(settings)])
        is_known = key in self._tubes
        self._tubes[key] = self._tubes.pop(key) if is_known else place_tube(self._footage, session)
        if len(self._tubes) > _KEPT_PLACEMENTS:
            del self._tubes[next(iter(self._tubes))]
        return self._tubes[key]


def _readable(file: SessionFile, edits: Edits) -> tuple[Edits, dict[str, str]]:
    """The edits that the settings' own models accept, and why they refuse the others."""
    if not _refusal(file.session, edits):
        return edits, {}
    usable: Edits = {}
    problems: dict[str, str] = {}
    for key, value in edits.items():
        if key == "regions" and isinstance(value, list):
            refusals = [_refusal(file.session, {key: [region]}) for region in value]
            judged = list(zip(value, refusals, strict=True))
            problems |= {f"regions.{region[0]}": why for region, why in judged if why}
            value = [region for region, why in judged if not why]
        if refusal := _refusal(file.session, usable | {key: value}):
            problems[key] = refusal
        else:
            usable[key] = value
    return usable, problems


def _refusal(test: Callable[..., Any], *given: Any) -> str:
    try:
        test(*given)
    except InputError as error:
        return str(error)
    return ""
