"""Runs simulated rigs through irpipe, and sets each figure beside its true value."""

import warnings

import numpy as np
import pandas as pd
from sensor_sessions import run_sensors
from simulated_rigs import simulate_rig

FIGURES = {
    "q_steady_kW": "q_steady_uncertainty_kW",
    "effectiveness": "effectiveness_uncertainty",
    "ntu": "ntu_uncertainty",
    "ua_W_K": "ua_uncertainty_W_K",
    "t63_s": "t63_uncertainty_s",
    "t86_s": "t86_uncertainty_s",
    "tau_s": "tau_uncertainty_s",
}


def trial(seed, folder):
    """A row for each true figure of each draw. `found` is NaN where irpipe left it empty."""
    rig = simulate_rig(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        results = run_sensors(folder / str(seed), rig.log, **rig.settings)
    rows = []
    for truth in rig.draws:
        draw = results.isel(
            draw=int(np.argmin(np.abs(results.draws_start_s.values - truth["start_s"])))
        )
        about = {
            "seed": seed,
            "kind": rig.kind,
            "split_right": results.sizes["draw"] == len(rig.draws),
            "to_come": abs(truth["to_come"]),
            "peak": truth["peak"],
            "settled": str(draw.draws_settled.values),
            "note": str(draw.draws_note.values),
            "warnings": " ".join(results.attrs["warnings"]),
        }
        for name, spread in FIGURES.items():
            if name in truth:
                found, limit = (float(draw[f"draws_{key}"]) for key in (name, spread))
                rows.append(
                    about | {"figure": name, "true": truth[name], "found": found, "limit": limit}
                )
    return rows


def trials(seeds, folder):
    table = pd.DataFrame([row for seed in seeds for row in trial(seed, folder)])
    return table.assign(covered=(table.found - table.true).abs() <= table.limit)


def coverage(table):
    """For each figure: its cases, those given, the share inside, and the median relative limit."""
    given = table[table.found.notna()]
    given = given.assign(limit=given.limit / given.true.abs()).groupby("figure", sort=False)
    found = given.agg(
        given=("found", "size"), inside=("covered", "mean"), limit=("limit", "median")
    )
    return found.assign(cases=table.groupby("figure").size())


def unexplained(table):
    """The figures that are empty with no true cause given."""
    empty = table[table.found.isna()]
    unsettled = empty.note.str.contains("never settled") & (empty.kind == "cut short")
    sparse = empty.note.str.contains("too sparse, noisy") & empty.figure.str.endswith("_s")
    at_the_most = empty.warnings.str.contains("the most that") & empty.figure.isin(
        ["ntu", "ua_W_K"]
    )
    overshot = empty.note.str.contains("overshoots") & (empty.peak > 1.2)
    return empty[~(unsettled | overshot | sparse | at_the_most)]
