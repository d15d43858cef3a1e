"""Each set's heat on seeded tubes that are solved independently, rendered, and run by default.

    python benchmarks/tubes.py [--tubes 60] [--first 0] [--driven] [--no-frames]

The tubes are straight, U-shaped and serpentine, warm and cold, steady and transient, bare and
under a plate that session.yaml does not mention. `--driven` gives each a heater or a cooler.
"""

import argparse
import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

from solved_tubes import solved


def scored(truth, found):
    tube, heat_W = truth.tube, truth.heat_W
    missed_W = np.abs(1000 * found["set_total_kW"].values - heat_W)
    band_W = 1000 * found["set_total_uncertainty_kW"].values
    fluid_K = np.abs(found["water_C"].values - truth.fluid_C)
    resistance = np.abs(found["set_resistance_K_W"].values - truth.resistance_K_W)
    total_W = np.abs(1000 * found["total_kW"].values - heat_W.sum(axis=1))
    checks = found.attrs["checks"]
    if isinstance(checks, str):
        checks = {check["name"]: check["passed"] for check in json.loads(checks)}
    return {
        "seed": tube.seed,
        "course": tube.course,
        "plate": tube.plate > 1,
        "inlet_C": tube.inlet_C,
        "steady_%": 100 * np.abs(1000 * found["set_steady_kW"].values / heat_W[-1] - 1).max(),
        "last_%": 100 * np.abs(missed_W[-1] / heat_W[-1]).max(),
        "any_row_%_of_peak": 100 * (missed_W / np.abs(heat_W).max(axis=0)).max(),
        "total_%_of_peak": 100 * total_W.max() / np.abs(heat_W.sum(axis=1)).max(),
        "heat_in_band": (missed_W <= band_W).mean(),
        "total_in_band": (total_W <= 1000 * found["total_uncertainty_kW"].values).mean(),
        "fluid_in_band": (fluid_K <= found["water_uncertainty_K"].values).mean(),
        "r_in_band": (resistance <= found["set_resistance_uncertainty_K_W"].values).mean(),
        "failed": ", ".join(name for name, passed in checks.items() if passed is False),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tubes", type=int, default=60)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--driven", action="store_true")
    parser.add_argument("--no-frames", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for seed in range(given.first, given.first + given.tubes):
        truth = solved(seed, given.driven)
        with tempfile.TemporaryDirectory() as folder:
            found = truth.analysed() if given.no_frames else truth.filmed(Path(folder))
            rows.append(scored(truth, found))
    table = pd.DataFrame(rows)
    print(table.round(2).to_string(index=False))
    figures = table.drop(columns=["seed", "inlet_C", "failed", "course"])
    groups = figures.groupby([(table["course"] != "steady").rename("transient"), "plate"])
    print(groups.agg(["mean", "median", "max"]).T.round(3).to_string())
    print(f"Every set within 6 % when steady: {(table['steady_%'] <= 6).sum()} of {len(table)}")


if __name__ == "__main__":
    main()
