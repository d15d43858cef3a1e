"""Paths and flaws: on rendered tubes and coils, and planted on the real staves.

    python benchmarks/flaws.py [--tubes 100] [--coils 24] [--staves 12] [--first 2000]

Each tube is filmed sound, and again with one flaw. The staves need IRPIPE_SAMPLES. Seeds under
2000 were used in development.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from flaw_trials import coil_flaws, stave_trial, trial

# How many on one stave, their length in px and their depth in K.
PLANTED = (
    *((0, 20, 0), (2, 20, 0.5), (2, 20, 0.3), (4, 8, 1), (4, 5, 1)),
    *((2, 50, 0.7), (1, 150, 2), (2, 30, 5), (16, 15, 1)),
)


def count(label, wrong, seeds):
    print(f"{label}: {len(wrong)} of {len(seeds)}", *wrong, flush=True)


def tubes(seeds):
    sound = {seed: trial(seed, False) for seed in seeds}
    flawed = {seed: trial(seed, True) for seed in seeds}
    for place, in_bend in (("on a straight", False), ("in a bend", True)):
        there = [seed for seed in seeds if flawed[seed].in_bend == in_bend]
        count(f"20 px by 0.5 K {place}, missed", [s for s in there if not flawed[s].found], there)
    count("false flaw on a sound tube", [s for s in seeds if sound[s].false_flaws], seeds)
    count("false flaw beside a true one", [s for s in seeds if flawed[s].false_flaws], seeds)
    every = [*sound.values(), *flawed.values()]
    rms = np.sqrt(np.mean([one.path_rms_px**2 for one in every]))
    print(f"centreline: {rms:.2f} px RMS, {max(one.path_worst_px for one in every):.2f} at worst")


def staves(samples, seeds):
    for row, (number, length_px, depth_K) in enumerate(PLANTED):
        own = (seed + row * len(seeds) for seed in seeds)
        found, false = zip(
            *(stave_trial(samples, seed, number, length_px, depth_K) for seed in own), strict=True
        )
        print(
            f"staves with {number} of {length_px} px by {depth_K} K: "
            f"{np.sum(found)} of {np.size(found)} found, {sum(false)} false",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("tubes", 100), ("coils", 24), ("staves", 12), ("first", 2000)):
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    if given.coils:
        seeds = range(given.first, given.first + given.coils)
        flawed = [f"{run}{sets}" for run, sets in map(coil_flaws, seeds) if sets]
        count("published coils with a flaw, and its sets", flawed, seeds)
    if given.staves and (samples := os.environ.get("IRPIPE_SAMPLES")):
        staves(Path(samples), range(given.first, given.first + given.staves))
    if given.tubes:
        tubes(range(given.first, given.first + given.tubes))


if __name__ == "__main__":
    main()
