"""Paths and flaws on rendered tubes: each is filmed sound, and again with one flaw.

python benchmarks/flaws.py [--tubes 120] [--first 0] [--length 20] [--depth 0.5]
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from flaw_trials import trial


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tubes", type=int, default=120)
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--length", type=float, default=20, help="of the flaw, px")
    parser.add_argument("--depth", type=float, default=0.5, help="of the flaw, K")
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.tubes)
    sound = {seed: trial(seed, False) for seed in seeds}
    flawed = {seed: trial(seed, True, given.length, given.depth) for seed in seeds}
    for label, wrong in (
        ("flaw missed", [seed for seed in seeds if not flawed[seed].found]),
        ("false flaw on a sound tube", [seed for seed in seeds if sound[seed].false_flaws]),
        ("false flaw beside a true one", [seed for seed in seeds if flawed[seed].false_flaws]),
    ):
        print(f"{label}: {len(wrong)} of {len(seeds)}", *wrong)
    every = [*sound.values(), *flawed.values()]
    rms = np.sqrt(np.mean([one.path_rms_px**2 for one in every]))
    print(
        f"centreline: {rms:.2f} px RMS, {max(one.path_worst_px for one in every):.2f} px at worst"
    )


if __name__ == "__main__":
    main()
