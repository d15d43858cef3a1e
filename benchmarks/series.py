"""Parts against three references, and Nusselt fits of five flows, on seeded and rendered rigs.

    python benchmarks/series.py parts [--rigs 40] [--first 0] [--offset 0] [--references 3]
    python benchmarks/series.py nusselt [--rigs 6] [--first 0]

`--offset` is the most, in K, by which the one camera of each rig may be off.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

from heated_series import fit_errors, write_series
from part_trials import check_named, trial

import irpipe
from irpipe.campaign import run_campaign


def parts(seed, folder, options):
    offset_K = np.random.default_rng(seed).uniform(-1, 1) * options.offset
    good, bad, error = trial(seed, folder, offset_K, options.references)
    checks = [check_named(one, "Reference") for one in (good, bad)]
    right = [checks[0]["passed"] is True, checks[1]["passed"] is False, bool(abs(error) <= 0.06)]
    design = all(check_named(good, name)["passed"] is not False for name in ("Flaws", "Even heat"))
    print(seed, right, design, f"{error:+.1%}", "" if right[0] else checks[0]["detail"], flush=True)
    names = ("the good part passes", "the bad part fails", "its ratio is within 6 %")
    found = dict(zip(names, right, strict=True))
    return found | {"all three": all(right), "the design is no flaw": design}


def nusselt(seed, folder, options):
    sessions = write_series(seed, folder)
    for session in sessions:
        irpipe.run(session, out=session / "results", report=False)
    run_campaign(list(sessions), folder / "campaign")
    errors = fit_errors(sessions, folder / "campaign")
    print(seed, " ".join(f"{error:+.1%}" for error in errors), flush=True)
    return {"within 5 % at every flow": np.abs(errors).max() <= 0.05}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sweep", choices=["parts", "nusselt"])
    for name, default in (("rigs", 6), ("first", 0), ("offset", 0.0), ("references", 3)):
        parser.add_argument(f"--{name}", type=type(default), default=default)
    options, found = parser.parse_args(), []
    warnings.simplefilter("ignore", irpipe.IrpipeWarning)
    for seed in range(options.first, options.first + options.rigs):
        with tempfile.TemporaryDirectory() as folder:
            found.append(globals()[options.sweep](seed, Path(folder), options))
    for name in found[0]:
        print(f"{name}: {sum(one[name] for one in found)} of {len(found)}")


if __name__ == "__main__":
    main()
