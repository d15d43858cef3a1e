"""The whole `irpipe run` on 20 branches, against one of them alone, on the same 12,000 frames.

    python benchmarks/many_branches.py [--frames 12000] [--rate 60] [--keep FOLDER]

The frames are CSV files of 320 x 240 pixels, in which a front passes and the harp then stays warm.
The log has a row a second. Only a few hundred frames differ, and the rest are hard links to them,
so that the benchmark needs little disk. It takes about two minutes.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

SHAPE, BRANCHES, COPIES, REPEATS = (240, 320), 20, 3, 2


def write_sessions(folder: Path, count: int, rate_hz: float) -> None:
    """many.yaml has every riser, and one.yaml the first alone, with its own flow and outlet."""
    from solved_harps import plain_harp

    truth = plain_harp(np.linspace(1.2, 0.8, BRANCHES), course="front", flow_lpm=6.0, transits=4)
    truth.filmed(folder, length_px=200, pitch_px=14)
    whole = np.load(folder / "frames.npy")
    top, left = ((have - want) // 2 for have, want in zip(whole.shape[1:], SHAPE, strict=True))
    pictures, rng = whole[:, top : top + SHAPE[0], left : left + SHAPE[1]], np.random.default_rng(0)
    (folder / "frames.npy").unlink()
    (folder / "frames").mkdir()
    written: dict[tuple[int, int], Path] = {}
    for number in range(count):
        file = folder / "frames" / f"frame_{number}.csv"
        # Frames in a row have other noise, or they would be taken for a frozen picture.
        key = int(np.abs(truth.time_s - number / rate_hz).argmin()), number % COPIES
        if written.setdefault(key, file) == file:
            np.savetxt(file, pictures[key[0]] + rng.normal(0, 0.04, SHAPE), "%.3f", ",")
            continue
        try:
            os.link(written[key], file)
        except OSError:
            # Windows allows a file only so many links.
            written[key] = Path(shutil.copy(written[key], file))

    given = yaml.safe_load((folder / "session.yaml").read_text())
    given["frames"] = {"path": "frames", "rate_hz": rate_hz, "start_s": 0}
    paths = {n: (np.array(p) - [left, top]).tolist() for n, p in given["rois"]["paths"].items()}
    own = {
        "outlet_C": truth.outlets_C[:, 0],
        "flow_lpm": truth.log["flow_lpm"] * truth.harp.shares[0],
    }
    time_s = np.arange(int(count / rate_hz))
    for name, rois, log in (
        ("many", {"paths": paths}, truth.log),
        ("one", {"path": paths["riser 1"]}, truth.log | own),
    ):
        rows = {key: np.interp(time_s, truth.time_s, values) for key, values in log.items()}
        pd.DataFrame({"time_s": time_s} | rows).to_csv(folder / f"{name}.csv", index=False)
        settings = given | {"rois": rois, "log": {"path": f"{name}.csv"}}
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
    (folder / "session.yaml").unlink()


def seconds_and_megabytes(session: Path) -> tuple[float, float]:
    command = [sys.executable, "-m", "irpipe", "run", session, "--force", "--quiet"]
    start = time.perf_counter()
    job = subprocess.Popen([*command, "--out", session.with_suffix("")], stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(job.pid, 0)
    if status:
        sys.exit(f"irpipe failed on {session}.")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=12_000)
    parser.add_argument("--rate", type=float, default=60.0, help="frames a second")
    parser.add_argument("--keep", type=Path, help="a folder for the sessions, to use again")
    parser.add_argument("--write-only", action="store_true", help=argparse.SUPPRESS)
    asked = parser.parse_args()
    if asked.write_only:
        write_sessions(asked.keep, asked.frames, asked.rate)
        return
    with tempfile.TemporaryDirectory() as temporary:
        folder = asked.keep or Path(temporary)
        if not (folder / "many.yaml").exists():
            # In another process, or its memory would count towards the peak of each run.
            again = [sys.executable, *sys.argv, "--keep", folder, "--write-only"]
            subprocess.run(again, check=True)
        runs: dict[str, list[tuple[float, float]]] = {"one": [], "many": []}
        for name in [*runs] * REPEATS:
            runs[name].append(seconds_and_megabytes(folder / f"{name}.yaml"))
    best = {name: min(seconds for seconds, _ in each) for name, each in runs.items()}
    for name, label in (("one", "1 branch"), ("many", f"{BRANCHES} branches")):
        print(f"{label:12} {best[name]:6.1f} s {max(peak for _, peak in runs[name]):6.0f} MB")
    print(f"{BRANCHES} branches take {best['many'] / best['one']:.2f} times as long as one.")


if __name__ == "__main__":
    main()
