"""The `rois`, `scale`, `regions`, `registration` and `tracking` sections: what lies where."""

from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from irpipe._common.limits import MAX_SETS
from irpipe._common.words import plain_name
from irpipe.settings.base import Fraction, Positive, Section

_MOST_POINTS, _MOST_MARKS, _MOST_BRANCHES = 2000, 200, 100


def numbers(count: int, meaning: str) -> BeforeValidator:
    """Refuses, in plain words, what is not a list of that many numbers."""

    def check(given: Any) -> Any:
        fits = isinstance(given, list | tuple) and len(given) == count
        if not fits or any(isinstance(number, bool) for number in given):
            raise ValueError(f"write {('two', 'three', 'four')[count - 2]} numbers, {meaning}.")
        return given

    return BeforeValidator(check)


def points_of(fewest: int) -> Callable[[Any], Any]:
    """Refuses what is not a list of at least that many points."""

    def check(given: Any) -> Any:
        if not isinstance(given, list | tuple) or not fewest <= len(given) <= _MOST_POINTS:
            raise ValueError(
                f"write from {fewest} to {_MOST_POINTS:,} points, each as x and y in pixels, as in "
                "[[10, 10], [40, 12], [25, 30]]."
            )
        return given

    return check


Point = Annotated[tuple[float, float], numbers(2, "x and y in pixels, as in [26.0, 82.5]")]


def _with_distance(given: Any) -> Any:
    fits = isinstance(given, list | tuple) and len(given) in (2, 3)
    if not fits or any(isinstance(number, bool) for number in given):
        raise ValueError(
            "write two numbers, x and y in pixels, as in [26.0, 82.5]. A third may give the "
            "distance from the inlet in mm."
        )
    return given


PathPoint = Annotated[tuple[float, ...], BeforeValidator(_with_distance)]


class Ends(Section):
    """The two ends of a coil on its centreline."""

    inlet: Point
    """Where the first set starts: x and y in pixels."""
    outlet: Point
    """Where the last set ends: x and y in pixels."""

    @model_validator(mode="after")
    def _apart(self) -> Self:
        if self.inlet == self.outlet:
            raise ValueError("inlet and outlet are the same point. Give the coil's two ends.")
        return self


class TubePath(Section):
    """A tube of any shape, by a few points near it."""

    path: Annotated[list[PathPoint], BeforeValidator(points_of(2))]
    """x and y in pixels, from the inlet: both ends and three points to a bend, within 4 px.
    A point may have a third number, its distance along the tube from the inlet in mm."""
    width_px: Annotated[float, Field(gt=0, le=200)] | None = None
    """The width of the strip that is read. By default, two fifths of the pipe's in the picture."""
    snap: bool = True
    """Follow the pipe's ridge near the points. If false, they are joined by straight lines."""
    trace: bool = False
    """Find the pipe between points that are far apart. The inlet and the outlet are enough for a
    serpentine. A U whose legs lie close together needs a third point, at its bend."""

    @property
    def points(self) -> list[tuple[float, float]]:
        return [(point[0], point[1]) for point in self.path]

    @property
    def distances_mm(self) -> dict[int, float]:
        """By the index of their points. If any is given, the first point is at 0 or its own."""
        given = {index: point[2] for index, point in enumerate(self.path) if len(point) > 2}
        return {0: 0.0} | given if given.keys() - {0} else {}

    @model_validator(mode="after")
    def _apart(self) -> Self:
        if len(set(self.points)) < 2:
            raise ValueError("the points of path are all the same. Give both ends of the tube.")
        for (one, before), (other, after) in pairwise(self.distances_mm.items()):
            if after <= before:
                raise ValueError(
                    f"the distances along path go backwards or stand still: point {one + 1} is at "
                    f"{before:g} mm, and point {other + 1} at {after:g} mm. Count each from the "
                    "inlet, and list the points from there."
                )
        if self.trace and not self.snap:
            raise ValueError(
                "`trace: true` follows the pipe, and `snap: false` takes the points as they are. "
                "Remove one of them."
            )
        return self


class Branch(TubePath):
    """One of several tubes in parallel. A list of points alone stands for its `path`."""

    length_mm: Annotated[float, Field(ge=1, le=1e7)] | None = None
    """Its length, where that differs from `exchanger.length_mm`."""


def _branches(given: Any) -> Any:
    if not isinstance(given, dict) or not given or any(isinstance(n, bool | None) for n in given):
        raise ValueError(
            "give each branch a name and its points from the inlet, as in `riser 1: [[88, 20], "
            "[88, 220]]`. Put a name such as `on` or `no` in quotes."
        )
    if len(given) > _MOST_BRANCHES:
        raise ValueError(f"{len(given):,} are listed. List at most {_MOST_BRANCHES}.")
    seen: dict[str, str] = {}
    for name in map(str, given):
        if not (plain := plain_name(name)):
            raise ValueError(f"the name {name!r} has no letter or digit. Give it one.")
        if plain in seen:
            raise ValueError(
                f"two branches have the same name, {seen[plain]!r} and {name!r}. Give each a name "
                "of its own, which differs by more than capitals, spaces or punctuation."
            )
        seen[plain] = name
    return {
        str(name): each if isinstance(each, dict | Branch) else {"path": each}
        for name, each in given.items()
    }


class TubePaths(Section):
    """Branches in parallel, which have one inlet and share the log's flow."""

    paths: Annotated[dict[str, Branch], BeforeValidator(_branches)]
    """Each branch's name, and its points from its inlet as for `path`. In place of the points, a
    branch may have the keys of a single path, and its own `length_mm`."""
    width_px: Annotated[float, Field(gt=0, le=200)] | None = None
    """As for a single path, for each branch that does not give its own."""
    snap: bool = True
    """As for a single path, for each branch that does not give its own."""
    trace: bool = False
    """As for a single path, for each branch that does not give its own."""

    @model_validator(mode="after")
    def _each_is_sound(self) -> Self:
        for name, own in self.paths.items():
            trace, snap = (
                getattr(own if key in own.model_fields_set else self, key)
                for key in ("trace", "snap")
            )
            if trace and not snap:
                raise ValueError(f"{name} has `trace: true` and `snap: false`. Remove one of them.")
        return self

    def of(self, name: str) -> Branch:
        """One branch, with what is given for them all."""
        own = self.paths[name]
        return Branch.model_validate(
            self.model_dump(exclude={"paths"}, exclude_unset=True)
            | own.model_dump(exclude_unset=True)
        )


def _marks(given: Any) -> Any:
    if not isinstance(given, list | tuple) or not 2 <= len(given) <= _MOST_MARKS:
        raise ValueError(
            f"write from 2 to {_MOST_MARKS} marks, each as x and y in pixels and then x and y in "
            "mm, as in [[72, 21, 0, 0], [220, 50, 600, 0]]."
        )
    return given


_Mark = Annotated[
    tuple[float, float, float, float],
    numbers(4, "x and y in pixels and then x and y in mm, as in [72.4, 21.0, -300, -280]"),
]


class Scale(Section):
    """Marks at known places, from which lengths and areas in the picture become true ones."""

    points: Annotated[list[_Mark], BeforeValidator(_marks)]
    """Each is x and y in pixels, then x and y in mm, in the plane of the tube. Two give the scale,
    four the perspective, and about eight the lens's distortion too. Spread them around the tube."""


class RowSpan(Section):
    """One set's pixels, in a row. They count from 0."""

    row: int
    """The row, y."""
    columns: Annotated[tuple[int, int], numbers(2, "the first and the last column, as in [24, 39]")]
    """The first and the last column, inclusive, from the inlet. They may run backwards."""

    @property
    def span(self) -> tuple[int, int, int, bool]:
        return self.row, *self.columns, False


class ColumnSpan(Section):
    """One set's pixels, in a column. They count from 0."""

    column: int
    """The column, x."""
    rows: Annotated[tuple[int, int], numbers(2, "the first and the last row, as in [24, 39]")]
    """The first and the last row, inclusive, from the inlet. They may run backwards."""

    @property
    def span(self) -> tuple[int, int, int, bool]:
        return self.column, *self.rows, True


def _has_keys_of(given: Any, *sections: type[Section]) -> bool:
    if not isinstance(given, dict):
        return isinstance(given, sections)
    return any(key in section.model_fields for section in sections for key in given)


def _form(given: Any) -> str:
    if isinstance(given, str):
        return "<auto>"
    if isinstance(given, list | tuple):
        return "<rows>"
    if isinstance(given, TubePaths) or (isinstance(given, dict) and "paths" in given):
        return "<paths>"
    return "<path>" if _has_keys_of(given, TubePath) else "<ends>"


def _span_form(given: Any) -> str:
    is_column = _has_keys_of(given, ColumnSpan) and not (isinstance(given, dict) and "row" in given)
    return "<column>" if is_column else "<row>"


def _known_form(given: Any) -> Any:
    if isinstance(given, str) and given.lower() == "auto":
        return "auto"
    listed = isinstance(given, list | tuple)
    if listed and len(given) > MAX_SETS:
        raise ValueError(f"{len(given):,} are listed. List at most {MAX_SETS:,}.")
    if isinstance(given, dict) and "paths" in given and given.get("path") is not None:
        raise ValueError(
            "both `path` and `paths` are given. Keep `path` for a single tube, or move it under "
            "`paths` with a name, as one of the branches."
        )
    fits = listed or isinstance(given, dict | Ends | TubePath | TubePaths)
    bare_points = listed and given and isinstance(given[0], list | tuple)
    if not given or not fits or bare_points or _has_keys_of(given, RowSpan, ColumnSpan):
        raise ValueError(
            "write `auto`, or `{path: [[x, y], [x, y]]}`, or `{inlet: [x, y], outlet: [x, y]}`, or "
            "a list with an entry for each set, like `[{row: 69, columns: [24, 39]}]`."
        )
    return given


ListedRoi = Annotated[
    Annotated[RowSpan, Tag("<row>")] | Annotated[ColumnSpan, Tag("<column>")],
    Discriminator(_span_form),
]
Rois = Annotated[
    Annotated[Literal["auto"], Tag("<auto>")]
    | Annotated[Ends, Tag("<ends>")]
    | Annotated[TubePath, Tag("<path>")]
    | Annotated[TubePaths, Tag("<paths>")]
    | Annotated[list[ListedRoi], Tag("<rows>")],
    Discriminator(_form),
    BeforeValidator(_known_form),
]


_MOST_REGIONS = 500
_Box = Annotated[
    tuple[float, float, float, float], numbers(4, "x0, y0, x1 and y1, as in [82, 198, 118, 212]")
]
_Circle = Annotated[
    tuple[float, float, Positive], numbers(3, "x, y and the radius, as in [300, 243, 6.5]")
]


class Region(Section):
    """A box, a circle or a polygon. A pixel counts if its centre is inside it or on its edge."""

    box: _Box | None = None
    """x0, y0, x1, y1: two opposite corners, in pixels, inclusive."""
    circle: _Circle | None = None
    """x, y and the radius, in pixels."""
    polygon: Annotated[list[Point], BeforeValidator(points_of(3))] | None = None
    """Its corners in order, each as x and y in pixels."""
    emissivity: Fraction | None = None
    """Of this region, where it differs from `surface.emissivity`. It applies to the tube's pixels
    in the region too, and to what that stretch of the tube radiates to the room."""
    tube_is: Literal["hidden", "insulated"] | None = None
    """`hidden` if something stands in front of the tube here, and the tube goes on unchanged
    behind it. `insulated` if it is in a sleeve, whose outside is all that meets the room."""
    outer_mm: Positive | None = None
    """The diameter of an insulated stretch's sleeve. By default it is measured in the picture."""

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if sum(shape is not None for shape in (self.box, self.circle, self.polygon)) != 1:
            raise ValueError("give one of box, circle and polygon.")
        if self.outer_mm and self.tube_is != "insulated":
            raise ValueError("outer_mm is a sleeve's diameter, so it needs `tube_is: insulated`.")
        return self


def _named(given: Any) -> Any:
    if not isinstance(given, dict) or any(isinstance(name, bool | None) for name in given):
        raise ValueError(
            "give each a name and a shape, as in `ear: {box: [82, 198, 118, 212]}`. "
            "Put a name such as `on` or `no` in quotes."
        )
    if len(given) > _MOST_REGIONS:
        raise ValueError(f"{len(given):,} are listed. List at most {_MOST_REGIONS}.")
    return {str(name): region for name, region in given.items()}


Regions = Annotated[dict[str, Region], BeforeValidator(_named)]


InletSide = Literal["auto", "left", "right", "top", "bottom"]


class Registration(Section):
    """What `rois: auto` is told, where it would otherwise go by the pictures."""

    inlet: InletSide = "auto"
    """The side of the picture on which the coil's inlet lies. It is obeyed, with a warning if the
    temperatures disagree. `auto` takes the end that gets colder, or else the one that gets warmer.
    """
    sets: Annotated[int, Field(ge=1, le=MAX_SETS)] | None = None
    """The number of sets, where there is no `exchanger`. With neither, they are counted."""


class Tracking(Section):
    """Following the camera, and leaving out what something hides."""

    follow: bool | None = None
    """`true`: follow the camera, leave out obstructed sets and read around bad pixels. `false`:
    take the pixels literally. It is off under `surface` and for listed ROIs, and on otherwise."""
    obstruction: bool = True
    """`false` follows the camera but looks for no obstruction, where good sets are left out."""
    min_edge_K: Positive = 1.5
    """The least step along the tube, in K, that is taken for the edge of something in front."""
    max_rate_K_s: Positive = 2.0
    """The fastest that the surface itself can warm or cool, in K/s. A DWHR coil reaches 1."""
