"""The session's regions as stretches of its tube, and those as variables for the later stages."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Mask, runs_of
from irpipe._common.labels import labelled
from irpipe._common.words import named_sets
from irpipe.engine.job import Job
from irpipe.imaging.centreline import Centreline, Places
from irpipe.imaging.regions import Region, box_region, circle_region, polygon_region
from irpipe.settings import rois as written
from irpipe.thermal.exposure import USUAL_SLEEVE

if TYPE_CHECKING:
    from irpipe.imaging.stretches import Stretch

# Where regions overlap, the first of these holds.
_KINDS = ("hidden", "insulated", "finish")
_WHOLLY_HIDDEN = (
    "regions with `tube_is: hidden` cover the whole tube, so none of it can be measured. Make "
    "them cover only what stands in front of it."
)


def shaped(given: written.Region, shape: Sequence[int]) -> Region:
    if given.box:
        return box_region(shape, *given.box)
    if given.circle:
        return circle_region(shape, *given.circle)
    return polygon_region(shape, given.polygon or [])


def covered_pixels(job: Job, shape: Sequence[int], path: Places) -> Mask | None:
    """Where the tube near a rough path cannot be seen. Refuses if all of it is hidden."""
    covered = np.zeros(shape, bool)
    at = np.rint([path.imag, path.real]).astype(int)
    for kind in _KINDS[:2]:
        for given in job.settings.regions.values():
            if given.tube_is == kind:
                region = shaped(given, shape)
                covered[region.window] |= region.mask
        if covered.take(np.ravel_multi_index(tuple(at), covered.shape, "clip")).all():
            if kind == "hidden":
                raise job.refusal(_WHOLLY_HIDDEN)
            # The sleeve is then all that there is to follow.
            return None
    return covered if covered.any() else None


def placed_stretches(
    job: Job,
    line: Centreline,
    regions: Sequence[Region],
    pictures: Array,
    others: Sequence[Centreline] = (),
) -> list["Stretch"]:
    """The regions that change how the tube is read. Refuses if they leave none of it in view.

    A region may be meant for one of the ``others``, which are the branches beside it.
    """
    from irpipe.imaging import stretches as found

    places, declared = line.at(line.positions), []
    for (name, given), region in zip(job.settings.regions.items(), regions, strict=True):
        differs = region.resetting is not None and region.resetting.slope != 1
        if (given.tube_is or differs) and (within := region.holds(places)).any():
            declared.append((given.tube_is or "finish", name, given, region, within))
        elif given.tube_is and not any(region.holds(o.at(o.positions)).any() for o in others):
            job.warn(
                f"Region {name} says that the tube is {given.tube_is}, but the tube's centreline "
                "does not pass through it. Check its place in the report."
            )
    if not declared:
        return []
    _, profile_C = found.clearest_profile(line, pictures)
    stretches, taken = [], np.zeros(len(places), bool)
    for kind, name, given, region, within in sorted(declared, key=lambda d: _KINDS.index(d[0])):
        inside, blurred = found.located(within, profile_C, found.positions_px(line))
        if kind == "hidden":
            # What is in front may be wider than it looks, and its emissivity is not the tube's.
            stretches.append(found.Stretch(name, kind, (inside | within) & ~taken, blurred))
        else:
            own = given.emissivity or np.nan, region.resetting
            stretches.append(found.Stretch(name, kind, inside & ~taken, blurred, *own))
        taken |= stretches[-1].inside
    if found.spoilt(stretches).all():
        raise job.refusal(_WHOLLY_HIDDEN)
    if (hidden := found.covering(stretches, "hidden").mean()) > 0.5:
        job.warn(
            f"{100 * hidden:.0f} % of the tube is hidden, so most of its surface temperatures are "
            "bridged and not measured. Film it from where more of it shows."
        )
    if found.unseen(stretches).all():
        job.warn(
            "No bare part of the tube is in view, so its sleeve's surface stands for the tube's. "
            "That serves only for a tube that exchanges heat with the room alone."
        )
    return stretches


def with_stretches(
    data: xr.Dataset, job: Job, line: Centreline, stretches: Sequence["Stretch"]
) -> xr.Dataset:
    """Adds a row for each time that the tube passes through one, and states what is assumed."""
    from irpipe.imaging.stretches import clearest_profile, sleeve_widths

    picture, _ = clearest_profile(line, data["reference_C"].values)
    bare = ~np.any([each.inside | each.blurred for each in stretches], axis=0)
    rows = []
    for each in (each for each in stretches if each.inside.any()):
        sets = named_sets(each.inside.reshape(line.sets, -1).any(axis=1))
        widths, key = np.nan, f"regions.{each.name}"
        outer_mm = job.settings.regions[each.name].outer_mm or np.nan
        if each.kind == "hidden":
            job.assume(
                f"Behind region {each.name}, in {sets}, the tube goes on unchanged. Its surface "
                "there is bridged from the two sides.",
                f"{key}.tube_is",
            )
        elif each.kind == "insulated":
            widths = sleeve_widths(picture, line, each, bare)
            size = f"{widths:.2f} times as wide as the tube, as the picture shows"
            if np.isfinite(outer_mm):
                size = f"{outer_mm:g} mm across"
            elif np.isnan(widths):
                size = f"taken to be {USUAL_SLEEVE:g} times as wide as the tube"
                job.warn(
                    f"The picture does not show how wide the sleeve in region {each.name} is "
                    f"beside the bare tube, so it is {size}. Give its diameter as {key}.outer_mm."
                )
            job.assume(
                f"In region {each.name}, in {sets}, only the outside of a round sleeve meets the "
                f"room. It is {size}. The tube under it is bridged from the two sides.",
                f"{key}.outer_mm",
            )
        for start, end in runs_of(each.inside) / line.positions_per_set:
            rows.append((each.name, each.kind, start, end, each.emissivity, widths, outer_mm))
    labels = {
        "region": ("1", "Region that declares the stretch"),
        "kind": ("1", "Hidden, insulated, or of another finish"),
        "start": ("1", "Sets from the inlet end to the stretch's start"),
        "end": ("1", "Sets from the inlet end to the stretch's end"),
        "emissivity": ("1", "The stretch's own emissivity"),
        "widths": ("1", "The sleeve's width in the picture, over the tube's"),
        "outer_mm": ("mm", "The sleeve's diameter, as given"),
    }
    return data.assign(
        {
            f"stretch_{name}": labelled("stretch", np.array(values), *label)
            for (name, label), values in zip(labels.items(), zip(*rows, strict=True), strict=True)
        }
    )
