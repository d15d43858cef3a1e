"""Each set's heat on seeded rigs that are filmed aslant, with posts, sleeves and bare stretches.

    python benchmarks/geometry.py [--rigs 48] [--first 0] [--exact]

The instruments' errors are drawn from the default `accuracy`, so about 95 % of the sets should lie
inside their limits. With `--exact` there are none, and what is left is the method's own error.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

from slanted_rigs import KINDS, slanted_rig


def scored(seed, rig, found):
    """A row for each set. Its kind is that of the stretch that takes most of it, if any does."""
    missed_W, shares = found["steady_heat_W"].values - rig.heat_W, list(rig.shares.values())
    return pd.DataFrame(
        {
            "seed": seed,
            "kind": np.where(np.any(shares, 0), np.take(KINDS, np.argmax(shares, 0)), "plain"),
            "error_%": 100 * np.abs(missed_W / rig.heat_W),
            "limit_%": 100 * np.abs(found["steady_heat_uncertainty_W"].values / rig.heat_W),
            "inside": np.abs(missed_W) <= found["steady_heat_uncertainty_W"].values,
            "length_%": 100 * abs(found["measured_length_mm"].item() / rig.length_mm - 1),
            "flaws": found.sizes["flaw"],
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=48)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--exact", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    tables = []
    for seed in range(given.first, given.first + given.rigs):
        rig = slanted_rig(seed, faulty=not given.exact)
        with tempfile.TemporaryDirectory() as folder:
            found = rig.run(Path(folder))
        tables.append(sets := scored(seed, rig, found))
        worst = sets.loc[sets["error_%"].idxmax()]
        print(
            f"seed {seed}, {rig.degrees:.0f} degrees: set {worst.name + 1} ({worst['kind']}) is "
            f"{worst['error_%']:.1f} % out; {worst['flaws']} flaws.",
            *(sentence[:70] for sentence in found.attrs["warnings"]),
        )
    sets = pd.concat(tables)
    figures = {"error_%": ["size", "median", "max"], "limit_%": "median", "inside": "mean"}
    print(sets.groupby("kind").agg(figures).round(3).to_string())
    rigs = sets.groupby("seed").first(numeric_only=True)
    print(f"Inside their limits: {sets['inside'].sum()} of {len(sets)} sets.")
    print(f"The worst length is {rigs['length_%'].max():.2f} % out.")
    # The scatter between sets that is otherwise drawn makes real steps in the picture.
    if given.exact:
        print(f"Rigs with a false flaw: {(rigs['flaws'] > 0).sum()} of {len(rigs)}.")


if __name__ == "__main__":
    main()
