"""The evaporator model against NIST's 40 tests and their simulator, and on random coils.

    python benchmarks/evaporator.py             the presets: errors, closure and time
    python benchmarks/evaporator.py tune        the factors that the presets carry
    python benchmarks/evaporator.py random 300  whether the solver converges on other coils

Errors are against the printed air-side capacities. The tuning tests are never scored.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from irpipe import IrpipeWarning
from irpipe.studies.evaporator.solver import MET_K, NoSolution, simulate

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

from random_coils import random_case
from rig_sessions import nist_tests, published, run_model

FIXTURES = Path(__file__).parent.parent / "fixtures"
BTU_H_PER_KW = 3412.142
COILS = ("W", "E", "EC")


def predict(folder, **changes):
    """Each test's errors in percent. It is run alone, so that its time is its own."""
    rows = []
    tests = nist_tests(FIXTURES)
    run_model(folder, tests[:1], "NIST-W")
    for i, test in tests.iterrows():
        start = time.process_time()
        found = run_model(folder, tests[i : i + 1], {"preset": f"NIST-{test.coil}", **changes})
        total, sensible = found.predicted_kW.item(), found.predicted_sensible_kW.item()
        rows.append(
            {
                "total": 100 * (total * BTU_H_PER_KW / test.printed_air_Btu_h - 1),
                "sensible": 100 * (sensible * BTU_H_PER_KW / test.printed_sensible_Btu_h - 1),
                "latent_kW": total - sensible - test.printed_latent_Btu_h / BTU_H_PER_KW,
                "imbalance": abs(found.energy_imbalance.item()),
                "missed_K": found.target_missed_K.item(),
                "seconds": time.process_time() - start,
            }
        )
    return tests.join(pd.DataFrame(rows)).set_index("test")


def show(name, errors):
    words = (
        f"{part} {(errors[part] ** 2).mean() ** 0.5:.1f} RMS, {errors[part].abs().max():.1f} worst"
        for part in ("total", "sensible")
        if errors[part].count()
    )
    print(f"{name:<48}{len(errors):>3} tests: {'; '.join(words)}")


def score(folder):
    ours, without = predict(folder), predict(folder, shape_factor=0)
    nist = published(FIXTURES, "evap5_predictions").set_index("test")
    checks = ours.index[ours.role == "check"]
    for part in ("total", "sensible"):
        nist[part] = 100 * (nist[f"evap5_{part}_W"] / nist[f"measured_{part}_W"] - 1)
    lost = nist.evap5_no_conduction_total_W / nist.measured_total_W - 1
    nist_without = nist.assign(total=100 * lost, sensible=np.nan).dropna(subset="total")
    shared = checks.intersection(nist.index)
    wet = shared[ours.surface[shared] == "wet"]
    show("counter flow", ours.loc[checks])
    show("  without conduction", without.loc[checks])
    # A measured flow nearly fixes the capacity, so those tests ask little of the model.
    show("  not given by their flow", ours.loc[checks].query("given != 'total_flow_split_equally'"))
    for name, tests, mine, theirs in (
        ("that EVAP5 has", shared, ours, nist),
        ("  wet", wet, ours, nist),
        ("  dry", shared.difference(wet), ours, nist),
        ("  without conduction", shared.intersection(nist_without.index), without, nist_without),
    ):
        show(f"{name}: irpipe", mine.loc[tests])
        show(f"{name}: EVAP5", theirs.loc[tests])
    moist = ours.loc[checks].query("surface == 'wet'")
    off_kW, printed_kW = moist.latent_kW, moist.printed_latent_Btu_h.mean() / BTU_H_PER_KW
    print(f"latent heat, {len(moist)} wet tests: {printed_kW:.2f} kW printed on average")
    print(f"  out by {off_kW.mean():+.2f} kW on average, {(off_kW**2).mean() ** 0.5:.2f} RMS")
    parallel = ours[ours.role == "parallel_check"]
    show("parallel flow", parallel)
    print("  each, total:", parallel.total.round(1).to_dict())
    print("  EVAP5:", nist.total[nist.index.intersection(parallel.index)].round(1).to_dict())
    print(
        f"{ours.total.count()} of {len(ours)} solved; energy closed to {ours.imbalance.max():.0e}"
    )
    print(
        f"CPU time of a run: median {ours.seconds.median():.2f} s, worst {ours.seconds.max():.2f}"
    )
    print("targets missed, K:", ours.missed_K[ours.missed_K > MET_K].round(2).to_dict())


def tune(folder):
    shape = {}
    for coil in COILS:
        tests = nist_tests(FIXTURES, coil).query("role.str.startswith('tune')")
        named = dict(zip(tests.role, tests.test, strict=True))
        # The cut coil has no conduction test, and keeps the factor of the same fins uncut.
        found = run_model(folder, tests, {"preset": f"NIST-{coil}", **named, **shape})
        shape = {"shape_factor": found.shape_factor.item()}
        print(f"NIST-{coil}: air_factor {found.air_factor:.4f}, shape {found.shape_factor:.4f}")


def random_coils(count):
    seconds, missed, imbalance = [], 0, 0.0
    for seed in range(count):
        case, start = random_case(seed), time.process_time()
        try:
            found = simulate(*case)
        except NoSolution as error:
            print(f"seed {seed}: {error}")
            continue
        seconds.append(time.process_time() - start)
        missed += found.missed_K > MET_K
        imbalance = max(imbalance, abs(found.imbalance))
    print(f"{len(seconds)} of {count} solved, {missed} of them as a nearest state")
    print(f"energy closed to {imbalance:.0e}")
    print(f"CPU time: median {np.median(seconds):.2f} s, worst {max(seconds):.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", IrpipeWarning)
    with tempfile.TemporaryDirectory() as scratch:
        if "random" in sys.argv:
            random_coils(int(sys.argv[2]))
        else:
            (tune if "tune" in sys.argv else score)(Path(scratch))
