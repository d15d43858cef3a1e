"""How well the wall predicts the outlet in the twelve published runs, and what helps.

    python benchmarks/outlet.py

Every constant is fitted to two of the three units and scored on the third, at the printed
instants. The surface temperatures are the printed ones: nothing is rendered.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from irpipe.thermal.convection import h_laminar, h_turbulent

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

from outlet_model import STARTS, UNITS, errors_K, fit, left_out, predict, rms
from published_runs import RUNS
from thermal_cases import analyse, measured

CAMERA = {name: STARTS[name] for name in ("factor", "lag_s")}
TRIED = {
    "wall_lag_s": "the wall's lag",
    "conduction": "conduction along the copper",
    "laminar_share": "a blend of laminar and turbulent h",
    "exit_litres": "a volume before the sensor",
    "gain": "a gain on the camera",
}


def extended(run, wall_lag_s=0, conduction=0, laminar_share=0, exit_litres=0, gain=0, **constants):
    """The model with the terms that were tried and not kept."""
    readings, rows = run.readings, run.readings.known
    wall_C, flow = readings.wall_C.copy(), readings.flow[-1]
    seen_C = wall_C[rows]
    bends_K = np.diff(np.pad(seen_C, ((0, 0), (1, 1)), "edge"), 2)
    rate_K_s = np.gradient(seen_C, readings.time_s[rows], axis=0)
    wall_C[rows] += wall_lag_s * rate_K_s + conduction * bends_K + gain * (seen_C - seen_C[0])
    blend = (
        h_laminar(readings.tube, flow, 17) / h_turbulent(readings.tube, flow, 17)
    ) ** laminar_share
    constants["factor"] = constants.get("factor", 1) * float(blend)
    constants["lag_s"] = constants.get("lag_s", 0) + exit_litres / 1000 / flow
    changed = replace(readings, wall_C=wall_C)
    # The thermocouples count as their difference from the camera, which these terms leave alone.
    touched_C = readings.logged["touched_C"] + changed.filled_wall_C - readings.filled_wall_C
    return predict(
        replace(run, readings=replace(changed, logged={"touched_C": touched_C})), **constants
    )


def score(label, starts, also_dense=False):
    folds = left_out(starts, extended)
    for dense in [False, True] if also_dense else [False]:
        errors = [errors_K(names, constants, extended, dense) for names, constants in folds]
        fitted = "; ".join(
            f"{key} " + ", ".join(f"{constants[key]:.2f}" for _, constants in folds)
            for key in starts
        )
        by_unit = " | ".join(f"{rms(error):.3f}" for error in errors)
        words = "the same, on a 1 Hz log" if dense else label
        print(f"| {words} | {rms(*errors):.3f} | {by_unit} | {fitted} |", flush=True)


def main():
    print(f"| model | RMS, K | {' | '.join(UNITS)} | constants, with each unit left out |")
    score("nothing fitted", {})
    score("a factor on h", {"factor": 1.0})
    score("camera alone: the factor and the outlet's lag", CAMERA, also_dense=True)
    score("with thermocouples", STARTS, also_dense=True)
    for label, base in (("camera alone", CAMERA), ("with thermocouples", STARTS)):
        for key, words in TRIED.items():
            score(f"{label}, and {words}", base | {key: 0.1})
    print("\nFitted to all twelve:", {k: round(float(v), 3) for k, v in fit(RUNS, STARTS).items()})

    print("\nAs shipped, so in sample:")
    print("| run | RMS, K | camera alone, K | in the band | camera alone | closure |")
    pooled = []
    for name in RUNS:
        found = analyse(*measured(name))
        seen = found.isel(time=np.isfinite(found["cold_out_camera_C"].values))
        stems = ("cold_out_predicted", "cold_out_camera")
        errors = np.array([seen[f"{stem}_C"] - seen["cold_out_C"] for stem in stems])
        inside = np.abs(errors) <= np.array([seen[f"{stem}_uncertainty_K"] for stem in stems])
        pooled.append(np.vstack([errors, inside]))
        print(_row(name, pooled[-1]), f"{float(found['closure']):.3f} |")
    print(_row("all", np.hstack(pooled)))


def _row(label, columns):
    both, alone, both_inside, alone_inside = columns
    counts = (f"{inside.sum():.0f} of {inside.size}" for inside in (both_inside, alone_inside))
    return f"| {label} | {rms(both):.3f} | {rms(alone):.3f} | {' | '.join(counts)} |"


if __name__ == "__main__":
    main()
