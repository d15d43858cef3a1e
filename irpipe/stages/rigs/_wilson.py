"""What the results say of a shell-and-tube exchanger's Wilson fits."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.labels import scalar
from irpipe._common.words import listed
from irpipe.engine.job import Job
from irpipe.thermal.rigs.wilson import PARAMETERS, WilsonFit, tube_sides_apart

_SMALLER_MODELS = {
    "abcd": "e, so it is held at 0.6",
    "acd": "b and e, so they are held at 0.8 and 0.6",
    "confounded": "either side's resistance, because the two flows were varied together. Vary the "
    "tube flow while the shell's is held",
    "abc": "d and e, so it is 1/U = a / G_tube^b + c, with the shell side's resistance in c",
    "ac": "b, d and e, so b is held at 0.8 and c includes the shell side's resistance",
    "ab": "c, d and e, so it is 1/U = a / G_tube^b. Its tube-side h is a lower bound, because it "
    "includes the wall and the shell side",
    "": "any parameter, so there is no fit. It takes three or more runs over a wide range of "
    "tube flows",
}
# The tubes do not know which way the shell's stream goes, so two fits should be nearer than this.
_MOST_APART = 1.5


def wilson_figures(job: Job, fits: dict[str, WilsonFit], g_tube: Array) -> dict[str, xr.Variable]:
    """The parameters of each arrangement's fit. Warns of what the runs could not determine."""
    if (apart := tube_sides_apart(list(fits.values()), g_tube)) > _MOST_APART:
        job.warn(
            f"The counter-flow and parallel-flow fits give tube-side coefficients {apart:.1f} "
            "times apart at the same flow, though they should agree. Rely on U, and not on how "
            "the fits divide it."
        )
    figures: dict[str, xr.Variable] = {}
    models: dict[str, list[str]] = {}
    for arrangement, fit in fits.items():
        figures |= _parameters(fit, arrangement)
        model = "confounded" if fit.confounded else "".join(fit.values)
        models.setdefault(model, []).append(f"{arrangement}-flow")
    for model, kinds in models.items():
        if model != PARAMETERS:
            job.warn(
                f"In the Wilson fit, the {listed(kinds)} runs cannot determine "
                f"{_SMALLER_MODELS[model]}."
            )
    return figures


def _parameters(fit: WilsonFit, arrangement: str) -> dict[str, xr.Variable]:
    stem, words = f"wilson_{arrangement}", f"{arrangement} flow"
    figures = {f"{stem}_model": scalar(fit.equation, "1", f"Wilson model, {words}")}
    for name in PARAMETERS:
        unit = "m2 K/kW" if name in "acd" else "1"
        linked = f"{stem}_{name}_uncertainty"
        figures[f"{stem}_{name}"] = scalar(
            fit.values.get(name, np.nan),
            unit,
            f"Wilson {name}, {words}",
            headline=name == "b" and name in fit.values,
            uncertainty=linked,
        )
        limit = fit.limits.get(name, np.nan)
        figures[linked] = scalar(limit, unit, f"Uncertainty of Wilson {name}, {words}")
    return figures
