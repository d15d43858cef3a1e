"""First runs, reruns and day-long logs, side by side with another checkout of irpipe.

Usage: python benchmarks/rerun.py OTHER_CHECKOUT [FOLDER] [--only speed|long]

Writes the demo at 1,200 and 12,000 frames (7 GB) to FOLDER, where they are kept for the next time,
or else to a temporary folder. The two checkouts take turns, and each figure is a median. The rerun
changes the fluid in session.yaml, which is how an older release has to be told.
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import yaml

import irpipe

ROOT = Path(__file__).resolve().parents[1]
REPEATS = 4
DAY_S = 86_400
# The first two runs load every library, so that the third shows the work alone.
IN_ONE_PROCESS = """
import sys, time, warnings, irpipe
warnings.simplefilter("ignore")
for file in sys.argv[1:]:
    start = time.perf_counter()
    irpipe.run(file)
print(time.perf_counter() - start)
"""
EVERY_PIXEL = """
import sys, time, irpipe
irpipe.open_frames(sys.argv[1])[:24].values
start = time.perf_counter()
irpipe.open_frames(sys.argv[1]).values
print(time.perf_counter() - start)
"""


def python(checkout, *arguments):
    """Seconds, or what the program printed in their place, and the peak in MB."""
    start = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(
        command, cwd=checkout, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as job:
        printed = job.stdout.read()
        _, status, usage = os.wait4(job.pid, 0)
    if status:
        sys.exit(f"Failed in {checkout}: {arguments}")
    return float(printed or time.perf_counter() - start), usage.ru_maxrss * 1024 / 1e6


def command(checkout, session, out):
    return python(checkout, "-m", "irpipe", "run", session, "--quiet", "--out", out)


def with_fluid(demo, fluid):
    file = demo / f"{fluid[:-1]}.yaml"
    settings = yaml.safe_load((demo / "session.yaml").read_text())
    file.write_text(yaml.safe_dump(settings | {"fluid": fluid}))
    return file


def measures(demos, folder):
    """Each is a function of the checkout. The rerun has to follow the longer first run."""

    def first(demo, checkout):
        shutil.rmtree(folder / f"out-{checkout.name}", ignore_errors=True)
        return command(checkout, demo, folder / f"out-{checkout.name}")

    files = [demos[12_000], *(with_fluid(demos[12_000], f) for f in ("MEG-20%", "MEG-30%"))]
    return {f"first run, {n:,} frames": partial(first, demo) for n, demo in demos.items()} | {
        "another fluid, command line": lambda c: command(c, files[2], folder / f"out-{c.name}"),
        "another fluid, one process": lambda c: python(c, "-c", IN_ONE_PROCESS, *files),
        "open_frames().values, 1,200": lambda c: python(
            c, "-c", EVERY_PIXEL, demos[1200] / "frames"
        ),
    }


def speed(other, folder):
    demos = {200 * rate_hz: folder / f"demo-{rate_hz}hz" for rate_hz in (6, 60)}
    # In another process, or its memory would count towards the peak of each command that we start.
    with ProcessPoolExecutor(1) as writer:
        for frames, demo in demos.items():
            if not demo.exists():
                writer.submit(irpipe.write_demo, demo, rate_hz=frames // 200).result()
    turns = {ROOT: [], other: []}
    for checkout in turns:
        compileall.compile_dir(checkout / "irpipe", quiet=1)
        # Once untimed, to compile the kernels and fill the page cache.
        python(checkout, "-c", IN_ONE_PROCESS, demos[12_000])
    for turn in range(REPEATS):
        for done in turns.values():
            done.append({})
        for name, measure in measures(demos, folder).items():
            # Whichever goes first may meet a colder machine.
            for checkout in list(turns)[:: -1 if turn % 2 else 1]:
                turns[checkout][-1][name] = measure(checkout)
    print(f"{'':30}  this, s  other, s  other / this  this, MB  other, MB")
    for name in turns[ROOT][0]:
        (ours_s, ours_MB), (theirs_s, theirs_MB) = (
            [median(turn[name][at] for turn in done) for at in (0, 1)] for done in turns.values()
        )
        ratio = theirs_s / ours_s
        print(
            f"{name:30}  {ours_s:7.2f}  {theirs_s:8.2f}  {ratio:12.2f}  {ours_MB:8.0f}  "
            f"{theirs_MB:9.0f}"
        )


def write_day(folder):
    """A pipe that cools along its length, with a draw in every half hour, and a frame a minute."""
    folder.mkdir(parents=True, exist_ok=True)
    noise, seconds = np.random.default_rng(0), np.arange(DAY_S)
    flows = seconds % 1800 >= 600
    # The pipe warms within a minute of a draw's start, and cools within about five after its end.
    warm = np.where(flows, 1 - np.exp(-(seconds % 1800 - 600).clip(0) / 30), 0.0)
    warm = np.where(flows | (seconds < 600), warm, np.exp(-(seconds % 1800) / 120))
    columns = {"cold_in_C": 20 + 40 * warm, "cold_out_C": 20 + 37 * warm, "hot_in_C": 70}
    log = pd.DataFrame({"time_s": seconds, "flow_lpm": 0.6 * flows, "room_C": 20, **columns})
    log[list(columns)] += noise.normal(0, 0.01, (DAY_S, 3))
    log.to_csv(folder / "log.csv", index=False, float_format="%.3f")
    frames = np.full((DAY_S // 60, 24, 420), 20, np.float32)
    frames[:, 8:16] += warm[::60, None, None] * np.linspace(39.5, 36.5, 420)
    np.save(folder / "frames.npy", frames + noise.normal(0, 0.03, frames.shape).astype(np.float32))
    optics = {"emissivity": 0.95, "reflected_C": 20}
    tube = {"kind": "tube", "length_mm": 5000, "inner_mm": 13, "wall_mm": 1}
    for wall in ("room", "source"):
        for sets in (14, 100):
            settings = {
                "frames": {"path": "frames.npy", "units": "C", "rate_hz": 1 / 60, "start_s": 0},
                "camera": optics,
                "surface": dict(optics),
                "rois": {"path": [[10, 11.5], [410, 11.5]], "snap": False},
                "exchanger": tube | {"sets": sets, "exchanges_with": wall},
            }
            (folder / f"{wall}, {sets} sets.yaml").write_text(yaml.safe_dump(settings))
    model = str(ROOT / "fixtures" / "model-format-1" / "unit.yaml")
    simulated = {"pipeline": "simulate", "model": model, "log": {"path": "inlets.csv"}}
    (folder / "simulate.yaml").write_text(yaml.safe_dump(simulated))
    inlets = log.assign(cold_in_C=10, hot_in_C=38, flow_lpm=15 * log["flow_lpm"])
    inlets.drop(columns="cold_out_C").to_csv(folder / "inlets.csv", index=False)
    for file in folder.glob("*sets.yaml"):
        file.write_text(file.read_text() + "log: {path: log.csv}\n")


def long_logs(folder):
    with ProcessPoolExecutor(1) as writer:
        writer.submit(write_day, folder / "day").result()
    print(f"{'a day at 1 Hz':30}  seconds  peak, MB")
    for file in sorted((folder / "day").glob("*.yaml")):
        shutil.rmtree(folder / "out", ignore_errors=True)
        seconds, peak = command(ROOT, file, folder / "out")
        print(f"{file.stem:30}  {seconds:7.1f}  {peak:8.0f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--only", choices=("speed", "long"))
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        place = (given.folder or Path(scratch)).resolve()
        if given.only != "long":
            speed(given.other.resolve(), place)
        if given.only != "speed":
            long_logs(place)
