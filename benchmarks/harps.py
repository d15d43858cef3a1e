"""Each branch's share of the flow, on seeded harps that are solved independently and rendered.

    python benchmarks/harps.py [--harps 60] [--first 0] [--no-frames]

The harps have 2 to 24 risers, some starved, dead or in poor contact, and are steady, heated or
passed by a front. Each is seen obliquely, in a draught, by a camera with errors.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

from harp_trials import scored
from solved_harps import solved


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--harps", type=int, default=60)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--no-frames", action="store_true", help="skip the rendering")
    asked, rows = parser.parse_args(), []
    for seed in range(asked.first, asked.first + asked.harps):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(scored(solved(seed), None if asked.no_frames else Path(folder)))
    table = pd.DataFrame(rows)
    print(table.round(2).to_string(index=False))
    for course, part in [*table.groupby("course"), ("all", table)]:
        print(
            f"{course}: {part.told.sum()} of {len(part)} harps have shares. {part.inside.sum()} of "
            f"{part.given.sum()} shares ({part.inside.sum() / part.given.sum():.1%}) are inside "
            f"their limits. The median error is {part['error_%'].median():.1f} % of a share, and "
            f"the median limit is {part['limit_%'].median():.1f} %."
        )
    for name in (name for name in ("heat_W", "outlet_C") if f"{name}_inside" in table):
        inside = table[f"{name}_inside"].sum() / (table.branches - table.dead).sum()
        print(f"{inside:.1%} of the live branches' {name} are inside their limits.")
    for name, part in (("even", table[table.even]), ("uneven", table[~table.even])):
        failed, passed = (part.even_flow.eq(outcome).sum() for outcome in (False, True))
        print(f"Even flow fails on {failed} and passes on {passed} of {len(part)} {name} harps.")
    print(
        f"{table.dead_found.sum()} of {table.dead.sum()} dead risers were found, and "
        f"{table.taken_for_dead.sum()} live ones were taken for dead."
    )


if __name__ == "__main__":
    main()
