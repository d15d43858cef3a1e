"""How often `surface_C` is right, with automatic ROIs, in random scenes that went wrong.

    python benchmarks/scenes.py [--scenes 120] [--clean 40] [--first-seed 30000]

Each scene shows one of the twelve published runs in a random pose and with a random look, drawn by
the demo's renderer or by the different one in tests/support/other_camera.py. Bumps, drift,
passers-by, bad pixels and shutter freezes each happen in a third to a half of them. The frames
stay in memory, and go through the real `register`, `centreline` and `average` stages.
"""

import argparse
import sys
from pathlib import Path

import cv2
import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

from scene_trials import random_trial

from irpipe.imaging.coil.finding import SURE, TOLERANCE_SETS

RENDERERS = ("demo", "other")
OF_THE_ROIS = ("The ROIs are uncertain", "A set is only")


def rois_warned_about(outcome):
    return any(text.startswith(OF_THE_ROIS) for text in outcome.warnings)


def verdict(outcome):
    if outcome.refusal:
        return "refused"
    if outcome.within_tolerance:
        return "within tolerance"
    if rois_warned_about(outcome):
        return "out, ROIs warned about"
    return "out, with another warning" if outcome.warnings else "silently wrong"


def tried(renderer, seeds, mishaps):
    outcomes = []
    for seed in seeds:
        outcome = random_trial(renderer, seed, mishaps)
        outcomes.append(outcome)
        if not outcome.within_tolerance or (outcome.warnings and not mishaps):
            said = " | ".join(text[:70] for text in (outcome.refusal, *outcome.warnings) if text)
            print(
                f"  {renderer} {seed}{'' if mishaps else ' clean'}: {verdict(outcome)}, "
                f"{outcome.rms_K:.3f} K RMS, {outcome.worst_K:.2f} K at worst, "
                f"ROIs {outcome.misplaced_sets:.2f} sets out. {said}",
                flush=True,
            )
    return outcomes


def table(title, columns, rows):
    print(f"\n| {title} | {' | '.join(columns)} |\n{'|---' * (len(columns) + 1)}|")
    for name, cell in rows.items():
        print(f"| {name} | {' | '.join(str(cell(group)) for group in columns.values())} |")


def count(test):
    return lambda outcomes: sum(bool(test(outcome)) for outcome in outcomes)


def quantile(name, share):
    def cell(outcomes):
        values = [getattr(outcome, name) for outcome in outcomes if not outcome.refusal]
        return f"{np.nanquantile(values, share):.3f}" if values else ""

    return cell


def report(mixed, clean):
    verdicts = ("within tolerance", "refused", "out, ROIs warned about")
    verdicts += ("out, with another warning", "silently wrong")
    rows = {"scenes": len} | {v: count(lambda o, v=v: verdict(o) == v) for v in verdicts}
    rows |= {"median RMS error, K": quantile("rms_K", 0.5)}
    table("with mishaps", mixed, rows)

    def not_of_rois(outcome):
        return any(not text.startswith(OF_THE_ROIS) for text in outcome.warnings)

    rows |= {"ROIs warned about": count(rois_warned_about)}
    table("clean", clean, rows | {"any other warning": count(not_of_rois)})

    everything = [o for group in (*mixed.values(), *clean.values()) for o in group]
    bands = {"under 0.8": (0, SURE), "0.8 to 0.99": (SURE, 0.99), "0.99 to 1": (0.99, 2)}
    grouped = {
        name: [o for o in everything if low <= o.confidence < high]
        for name, (low, high) in bands.items()
    }
    placed = count(lambda o: o.misplaced_sets <= TOLERANCE_SETS)
    rows = {"scenes": len, f"every boundary within {TOLERANCE_SETS} sets": placed}
    table("confidence", grouped, rows | {"median error, sets": quantile("misplaced_sets", 0.5)})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenes", type=int, default=120, help="with mishaps, for each renderer")
    parser.add_argument("--clean", type=int, default=40, help="without, for each renderer")
    parser.add_argument("--first-seed", type=int, default=30_000)
    given = parser.parse_args()
    cv2.setNumThreads(1)
    seeds = range(given.first_seed, given.first_seed + given.scenes + given.clean)
    mixed = {name: tried(name, seeds[: given.scenes], True) for name in RENDERERS}
    clean = {name: tried(name, seeds[given.scenes :], False) for name in RENDERERS}
    report(mixed, clean)


if __name__ == "__main__":
    main()
