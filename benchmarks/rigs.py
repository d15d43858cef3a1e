"""How often the `sensors` pipeline's figures are inside their stated 95 % limits.

    python benchmarks/rigs.py [--rigs 400] [--first 1000]

The rigs are solved by tests/support/simulated_rigs.py, which uses none of irpipe's code. The tests
use the seeds under 25, and the method was developed on those under 250.
"""

import argparse
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

from rig_trials import coverage, trials, unexplained


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rigs", type=int, default=400)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        table = trials(range(given.first, given.first + given.rigs), Path(folder))

    print("| Figure | Draws | Given | Inside its limit | Median limit |\n|---|---|---|---|---|")
    for row in coverage(table).itertuples():
        print(f"| `{row.Index}` | {row.cases} | {row.given} | {row.inside:.1%} | {row.limit:.1%} |")
    found = table[table.found.notna()]
    print("\nInside, by kind of log:")
    for kind, share in found.groupby("kind").covered.mean().items():
        print(f"  {kind}: {share:.1%}")
    print("Seeds split into the wrong draws:", table[~table.split_right].seed.unique().tolist())
    print("Empty for another cause than a short, sparse, noisy or overshooting log:")
    for row in unexplained(table).drop_duplicates("seed").itertuples():
        print(f"  {row.seed}, {row.figure}: {row.note}")
    far = found[(found.found - found.true).abs() > 2 * found.limit]
    print("Figures over twice their limit out:", list(zip(far.seed, far.figure, strict=True)))


if __name__ == "__main__":
    main()
