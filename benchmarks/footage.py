"""How the checks for movement and obstruction fare on real pictures, with faults planted in them.

    IRPIPE_SAMPLES=FOLDER python benchmarks/footage.py [--trials N] [--first-seed N] [--rendered]

Each trial takes a sample, perhaps cropped, shrunk or flipped. A recording keeps its own frames or,
like a single picture, is filmed eight times as its contrast changes, quickly or slowly. It is run
as it is, with the camera shifted part of the way through, or with a disc in front of the tube.
"""

import argparse
import os
import sys
from collections import Counter
from pathlib import Path

import cv2
import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

from real_footage import HISTORIES, SAMPLES, alarms, not_checked, real_footage, rendered_tube, said

# The real pipes come up more often. The hand and the bird really move, so only one frame is used.
NAMES = [name for name in SAMPLES if name != "frozen_room"]
NAMES += [*["stave_warming"] * 6, *["stave_steady"] * 3]
STILL_RECORDINGS = ("stave_warming", "battery")


def drawn(samples, rng):
    if samples is None:
        seed, interval_s = int(rng.integers(10**6)), rng.choice([0.2, 2.0, 60.0])
        return rendered_tube(seed, interval_s), "path", f"tube {seed}, {interval_s:g} s"
    name = rng.choice(NAMES)
    footage, history = real_footage(samples, name), "its own"
    if name != "battery":
        footage = footage.cropped(rng.choice([14, 30, 70]))
        footage = footage.shrunk(rng.choice([2, 4] if name == "hand" else [1, 1, 2, 3]))
    if name not in STILL_RECORDINGS or (name != "battery" and rng.random() < 0.4):
        history = rng.choice(list(HISTORIES))
        footage = footage.filmed(history, rng.choice([0.1, 1.0, 60.0]))
    footage = footage.flipped() if rng.random() < 0.3 else footage
    form = rng.choice(["path", "ends"])
    return (
        footage,
        form,
        f"{name} {footage.frames.shape}, {history}, {footage.times_s[1]:g} s, {form}",
    )


def untouched(footage, form, rng):
    _, job = footage.with_noise(rng).run(form)
    return "WRONG: an alarm" if alarms(job) else "no alarm", job


def shifted(footage, form, rng):
    first = rng.integers(2, 7)
    move = rng.choice([2.5, 9, 9]) * np.exp(1j * rng.choice([0, np.pi / 2, rng.uniform(0, 7)]))
    results, job = footage.shifted(first, move.real, move.imag).with_noise(rng).run(form)
    found = results["offset_x_px"].values + 1j * results["offset_y_px"].values
    # The offsets count from the pose of the ROIs.
    true = move * (np.arange(len(found)) >= first)
    errors = np.abs(found - true + true[int(results["registration_index"])])
    if "was still" in said(job) and not results["frame_quality"].any():
        return "WRONG: called still", job
    if errors.max() < 0.5:
        return "followed to 0.5 px", job
    if "The picture moves by" in said(job):
        return "reported, but not followed", job
    if "Camera movement" in not_checked(job):
        return "reported, and not checked" if "bumped" in said(job) else "not checked", job
    return "WRONG: misplaced" if np.nanmax(errors) > 1 else "left out, or within 1 px", job


def obstructed(footage, form, rng):
    first = rng.integers(1, 7)
    during = slice(first, first + rng.choice([1, 1, 2, 3]))
    length_px = np.linalg.norm(footage.points[1] - footage.points[0])
    footage = footage.with_noise(rng)
    hidden = footage.obstructed(
        during, rng.random(), max(rng.uniform(0.05, 0.3) * length_px, 6), rng.choice([10, 21, 33])
    )
    results, job = hidden.run(form)
    errors = np.abs(results["frame_surface_C"] - footage.run(form)[0]["frame_surface_C"])
    if np.delete(results["frame_quality"].values, during).any():
        return "WRONG: a clear frame left out", job
    if not (errors > 1).any():
        return "left out, or under 1 K", job
    return "not checked" if "Obstruction" in not_checked(job) else "WRONG: missed", job


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=5000)
    parser.add_argument("--rendered", action="store_true", help="rendered tubes in their place")
    given = parser.parse_args()
    cv2.setNumThreads(1)
    samples = None if given.rendered else Path(os.environ["IRPIPE_SAMPLES"])
    counts = Counter()
    for seed in range(given.first_seed, given.first_seed + given.trials):
        rng, trial = np.random.default_rng(seed), (untouched, shifted, obstructed)[seed % 3]
        footage, form, name = drawn(samples, rng)
        outcome, job = trial(footage, form, rng)
        counts[trial.__name__, outcome] += 1
        if outcome.startswith("WRONG"):
            print(f"  {seed} {name}: {outcome}. {job.checks[1].detail}", flush=True)
    print("\n| footage | outcome | trials |\n|---|---|---|")
    for (trial, outcome), count in sorted(counts.items()):
        print(f"| {trial} | {outcome} | {count} |")


if __name__ == "__main__":
    main()
