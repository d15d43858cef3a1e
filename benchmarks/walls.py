"""How often h, UA and heat lie inside their 95 % limits, on seeded rigs solved independently.

    python benchmarks/walls.py [--kind heater] [--rigs 100] [--first 0] [--frames]

Every error of the default `accuracy` is drawn at random, and the analysis starts from the surface's
temperatures. With `--frames`, heated tubes are rendered instead, with no error but the pictures'.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

import heated_tubes
import solved_streams

# Each gives, for each quantity of the rig with a seed, what was found, its limit and the truth.
RIGS = {
    "heater": heated_tubes.trial,
    "inner_tube": solved_streams.double_pipe_trial,
    "phases": solved_streams.changing_phase_trial,
}


def filmed(seed):
    truth = heated_tubes.heated(seed)
    with tempfile.TemporaryDirectory() as folder:
        return heated_tubes.scored(truth, truth.filmed(Path(folder)))


def figures(trial, seeds):
    """A row for each rig and quantity."""
    for seed in seeds:
        for name, (found, limit, right) in trial(seed).items():
            row = {"seed": seed, "quantity": name, "given": np.isfinite(found).mean()}
            if (known := np.isfinite(found + right) & (right != 0)).any():
                missed, limit, size = abs(found - right)[known], limit[known], abs(right)[known]
                row["inside"] = (missed <= limit + 1e-9 * size).mean()
                row["limit_%"] = 100 * np.median(limit / size)
                row["error_%"] = 100 * np.median(missed / size)
                row["worst_%"] = 100 * (missed / size).max()
            yield row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kind", choices=RIGS, action="append")
    parser.add_argument("--rigs", type=int, default=100, help="of each kind")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--frames", action="store_true")
    parser.add_argument("--each", action="store_true", help="print every rig too")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    trials = {"filmed": filmed} if given.frames else {k: RIGS[k] for k in given.kind or RIGS}
    for kind, trial in trials.items():
        table = pd.DataFrame(figures(trial, range(given.first, given.first + given.rigs)))
        if given.each:
            print(table.round(2).to_string(index=False))
        how = {"seed": "count", "given": "mean", "inside": "mean", "limit_%": "median"}
        how |= {"error_%": "median", "worst_%": ["median", "max"]}
        print(kind, table.groupby("quantity").agg(how).round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
