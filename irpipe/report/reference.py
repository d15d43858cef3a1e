"""Charts of a part against its references. Each is None for a run that has none."""

import numpy as np
import xarray as xr

from irpipe.report.chart import Chart, Series


def ratio_by_set(results: xr.Dataset) -> Chart | None:
    """Each set's resistance over the references', in the band that a good part would keep to."""
    if not np.isfinite(results.get("steady_resistance_ratio", np.nan)).any():
        return None
    found, allowed = (
        results[f"steady_resistance_ratio{end}"].values.ravel() for end in ("", "_allowed")
    )
    sets = np.arange(1, found.size + 1)
    outside = np.abs(found - 1) > allowed
    series = [
        Series("A good part", sets, np.ones(sets.size), "dashed", allowed, colour=2),
        Series("This part", sets[~outside], found[~outside], "points", colour=0),
        Series("Outside its limit", sets[outside], found[outside], "crosses", colour=1),
    ]
    return Chart(
        "Resistance over the reference's",
        "Sets of each branch in turn" if "branch" in results.dims else "Set, from the inlet",
        "Resistance ratio (–)",
        [one for one in series if np.size(one.x)],
        "The band is each set's limit. The whole part has a narrower one, which the check gives.",
    )


def centreline_difference(results: xr.Dataset) -> Chart | None:
    """What is left of the steady centreline when the references' is taken from it."""
    if "against_reference_K" not in results:
        return None
    apart = Series("", results["position"].values, results["against_reference_K"].values)
    return Chart(
        "Centreline less the reference's",
        "Sets from the inlet",
        "Difference (K)",
        [apart],
        "The reference's profile is scaled to this run's heat, and the median difference is taken "
        "out. A feature of the design is in both profiles, so it does not show here.",
        levels=[(0, "")],
    )
