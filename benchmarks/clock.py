"""How well `start_s: auto` finds the offset between the camera and the log.

    python benchmarks/clock.py [--cases 120] [--rendered 12]

Simulated cases vary the unit, flow, front, convection, the camera's bias and gain, the frame
rate, lost frames, the log's spacing and the offset. Rendered ones are also drawn as 320 x 240
frames, written as CSV and run through the real stages with automatic ROIs. Tubes in a room also
vary the fluid, the sign and speed of the front, and the lag of a plate.
"""

import argparse
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import irpipe
from irpipe.demo.session import write_session

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

from clock_cases import INSTANTS_S, filmed, piped, piped_frames, published, simulated, timed
from published_runs import RUNS, published_run, scene_for


def random_case(seed, **lags):
    """A case and its frames' times. The camera starts up to three minutes before the water."""
    random = np.random.default_rng([seed, 1])
    lead_s = random.uniform(0, 180)
    log_s = [INSTANTS_S, np.arange(1.0, 201), np.arange(-lead_s, 200)][seed % 3]
    start_s = random.choice([-random.uniform(0, 180), random.uniform(-10, 1)])
    times_s = np.arange(start_s, 200, 1 / random.choice([1, 3, 6, 9]))
    return simulated(seed, log_s, **lags), times_s


def outcome(case, times_s, seed=0):
    """The error, the reported uncertainty, whether it warned, and the stage's time."""
    data = filmed(case, times_s, seed, lost=0.05)
    began = time.perf_counter()
    try:
        found, job = timed(case, data)
    except irpipe.InputError:
        return np.nan, np.nan, True, np.nan
    error_s, took_s = float(found.start_s) - times_s[0], time.perf_counter() - began
    return error_s, float(found.start_uncertainty_s), bool(job.warnings), took_s


def rendered_outcomes(seed):
    """By the thermocouples, and by the inlet alone, from one set of frames."""
    case, _ = random_case(seed)
    random = np.random.default_rng([seed, 2])
    scene = scene_for(published_run(f"{case.exchanger}_14lpm"), seed=seed)
    times_s = np.arange(random.uniform(-30, 1), 90, 0.5)
    frames = {"rate_hz": 2.0, "start_s": "auto", "units": "C"}
    with tempfile.TemporaryDirectory() as name:
        folder, settings = Path(name), {"exchanger": case.exchanger, "frames": frames}
        write_session(folder, scene, case.surface_C, None, times_s, rate_hz=2, **settings)
        for one in (case, case.inlet_only()):
            one.log.to_csv(folder / "log.csv", index=False)
            found = irpipe.run(folder, until="clock")
            warned = any("unsure" in warning for warning in found.attrs["warnings"])
            error_s = float(found.start_s) - times_s[0]
            yield error_s, float(found.start_uncertainty_s), warned, np.nan


def show(name, outcomes):
    error_s, uncertainty_s, warned, took_s = np.array(outcomes, dtype=float).T
    size_s = np.abs(error_s)
    print(
        f"| {name} | {error_s.size} | {np.nanmean(error_s):+.2f} "
        f"| {np.sqrt(np.nanmean(error_s**2)):.2f} | {np.nanmax(size_s):.2f} "
        f"| {np.nanmedian(uncertainty_s):.1f} | {np.sum(size_s <= uncertainty_s)} "
        f"| {warned.sum():.0f} |",
        flush=True,
    )
    return took_s


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=120)
    parser.add_argument("--rendered", type=int, default=12)
    given = parser.parse_args()
    warnings.simplefilter("ignore", irpipe.errors.IrpipeWarning)
    print("| Cases | n | Mean (s) | RMS (s) | Worst (s) | Median ± (s) | Covered | Warned |")
    print("|---|---|---|---|---|---|---|---|")

    # Not the seeds that the tests use.
    seeds = range(1000, 1000 + given.cases)
    cases = [(*random_case(seed), seed) for seed in seeds]
    took_s = show("Simulated, thermocouples", [outcome(*case) for case in cases])
    show("Simulated, inlet alone", [outcome(c.inlet_only(), t, seed) for c, t, seed in cases])
    instant = [(*random_case(seed, inlet_lag_s=0.0), seed) for seed in seeds]
    show(
        "Simulated, inlet alone, with a sensor that has no lag",
        [outcome(c.inlet_only(), t, seed) for c, t, seed in instant],
    )
    show(
        "Simulated, thermocouples, camera started 8 s into the draw",
        [outcome(case, np.arange(8, 200, 1 / 6), seed) for case, _, seed in cases],
    )
    tubes = [(*piped(seed), seed) for seed in seeds]
    for name, plated in (("bare", False), ("under a plate", True)):
        chosen = [
            (c, piped_frames(s, rise_s), s) for c, rise_s, s in tubes if (s % 4 > 1) == plated
        ]
        show(f"Simulated tube in a room, {name}", [outcome(*case) for case in chosen])
    if given.rendered:
        both = [list(rendered_outcomes(seed)) for seed in range(2000, 2000 + given.rendered)]
        show("Rendered, thermocouples", [first for first, _ in both])
        show("Rendered, inlet alone", [second for _, second in both])

    times_s = np.arange(0.58, 200, 1 / 6)
    runs = [published(name) for name in RUNS]
    show("Published, thermocouples", [outcome(run, times_s) for run in runs])
    show("Published, inlet alone", [outcome(run.inlet_only(), times_s) for run in runs])
    print(f"\nThe stage takes {1000 * np.nanmedian(took_s):.0f} ms (median).")


if __name__ == "__main__":
    main()
