"""Nu = coefficient Re^exponent Pr^0.4, fitted to the heated runs of each unit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from irpipe._common.arrays import Array
from irpipe._common.notes import Notes
from irpipe._common.words import listed
from irpipe.studies.campaign.analysis import SAME_FLOW, grouped
from irpipe.studies.campaign.runs import Columns, Run
from irpipe.thermal.regression import Line, fit_line

PRANDTL_EXPONENT = 0.4
# No one power law spans two of these, so each has its own fit.
REGIMES = ("turbulent", "laminar", "turbulent, developing", "laminar, developing")
_TRANSITION = 2300
# The thermal entry length in bores: this many when turbulent, and this times Re Pr when laminar.
_TURBULENT_ENTRY, _LAMINAR_ENTRY = 20, 0.05
# A run that is further than this share from its fit is named.
_FAR = 0.05
# So is one whose own 95 % limit is over this share, since its error may tilt the whole fit.
_UNSURE = 0.25


@dataclass(frozen=True)
class Point:
    """One branch of one run: medians over its ``sets``, so that a few odd ones do not move it."""

    run: Run
    branch: str
    regime: str
    reynolds: float
    prandtl: float
    nusselt: float
    nusselt_uncertainty: float
    nusselt_correlation: float
    entry_length_mm: float
    sets: int

    def reduced(self, name: str = "nusselt") -> float:
        """That figure over Pr^0.4."""
        return float(getattr(self, name) / self.prandtl**PRANDTL_EXPONENT)


@dataclass(frozen=True)
class NusseltFit:
    """``line`` is of ln(Nu / Pr^0.4) against ln Re. It is NaN if the points have only one Re."""

    unit: str
    regime: str
    points: Sequence[Point]
    line: Line

    @property
    def reynolds(self) -> Array:
        return np.array([point.reynolds for point in self.points])

    @property
    def shared_fraction(self) -> float:
        """The runs' own 95 % limit, most of which they share, and so their scatter cannot show."""
        return float(np.median([one.nusselt_uncertainty / one.nusselt for one in self.points]))

    def at(self, reynolds: ArrayLike) -> Array:
        """Nu / Pr^0.4. At a Reynolds number of 1, that is the coefficient."""
        return np.exp(self.line.at(np.log(reynolds)))

    def of(self, point: Point) -> float:
        """Nu at that point's Reynolds and Prandtl numbers."""
        return float(self.at(point.reynolds) * point.prandtl**PRANDTL_EXPONENT)

    def uncertainty_at(self, reynolds: ArrayLike) -> Array:
        """Half its 95 % interval, from the scatter of the runs."""
        return self.at(reynolds) * np.sinh(self.line.uncertainty_at(np.log(reynolds)))


def nusselt_fits(runs: Sequence[Run], notes: Notes) -> list[NusseltFit]:
    """A fit for each unit and flow regime. Each run is one point, since its sets err together."""
    heated = [run for run in runs if "nusselt" in run.sets]
    points = [point for run in heated for point in _points(run)]
    fits = []
    for unit, of_unit in grouped(points, lambda point: point.run.unit).items():
        for regime in REGIMES:
            if same := [point for point in of_unit if point.regime == regime]:
                x, y = np.log([(point.reynolds, point.reduced()) for point in same]).T
                line = fit_line(x, y) if np.ptp(x) > SAME_FLOW else Line()
                fits.append(NusseltFit(unit, regime, same, line))
    if points:
        notes.assume(
            f"The flow develops within {_TURBULENT_ENTRY} bores of the first set if it is "
            f"turbulent, and within {_LAMINAR_ENTRY} Re Pr bores if it is laminar. Those sets "
            "are in no Nusselt fit.",
            "your own fit to steady_sets.csv",
        )
    for words, names in _about_fits(heated, points, fits).items():
        if names:
            notes.warn(words.format(listed(dict.fromkeys(names), 5)))
    return fits


def _points(run: Run) -> list[Point]:
    points = []
    for branch in dict.fromkeys(run.sets["branch"].tolist()):
        known = np.all([run.sets[name] > 0 for name in ("nusselt", "reynolds", "prandtl")], axis=0)
        if (rows := known & (run.sets["branch"] == branch)).any():
            points.append(_point(run, branch, {name: v[rows] for name, v in run.sets.items()}))
    return points


def _point(run: Run, branch: str, sets: Columns) -> Point:
    is_laminar = np.median(sets["reynolds"]) < _TRANSITION
    peclet = np.median(sets["reynolds"] * sets["prandtl"])
    entry_mm = run.bore_mm * (_LAMINAR_ENTRY * peclet if is_laminar else _TURBULENT_ENTRY)
    regime = "laminar" if is_laminar else "turbulent"
    used = sets["position_mm"] - sets["length_mm"] / 2 >= entry_mm * (1 - 1e-9)
    if not used.any():
        regime, used = f"{regime}, developing", np.arange(used.size) >= used.size // 2
    names = ("reynolds", "prandtl", "nusselt", "nusselt_uncertainty", "nusselt_correlation")
    medians = {n: float(np.median(sets[n][used])) if n in sets else np.nan for n in names}
    return Point(run, branch, regime, **medians, entry_length_mm=entry_mm, sets=int(used.sum()))


def _about_fits(
    heated: Sequence[Run], points: Sequence[Point], fits: Sequence[NusseltFit]
) -> dict[str, list[str]]:
    """Each warning, and the names that fill its gap. With no names it does not apply."""
    return {
        "No set of {} has a Nusselt number, so they are in no Nusselt fit. Their own reports say "
        "why.": [run.name for run in heated if all(point.run is not run for point in points)],
        "The flow is still developing at the end of the tube in {}. Their Nusselt numbers are "
        "those of its later half, and their fit holds only for a tube of this length.": [
            point.run.name for point in points if "developing" in point.regime
        ],
        f"The Nusselt numbers of {{}} are uncertain by over {_UNSURE:.0%}, which the intervals of "
        "the fit do not show. Raise the power, or lose less of it to the room.": [
            one.run.name for one in points if one.nusselt_uncertainty > _UNSURE * one.nusselt
        ],
        "A Nusselt fit takes runs at two flows or more, so there is none for {}.": [
            f"{fit.unit} ({fit.regime})" for fit in fits if not fit.line.points
        ],
        "The Nusselt fits of {} pass through only two runs, so they have no intervals.": [
            fit.unit for fit in fits if fit.line.points == 2
        ],
        f"These runs are over {_FAR:.0%} from their Nusselt fit: {{}}. Check their flow and power, "
        "and whether the flow was changing from laminar to turbulent.": [
            point.run.name
            for fit in fits
            for point in fit.points
            if abs(point.nusselt / fit.of(point) - 1) > _FAR
        ],
    }
