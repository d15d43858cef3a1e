"""The whole `irpipe run`, start-up and report included, against pandas only parsing the frames.

Usage: python benchmarks/whole_job.py [FOLDER]

Writes the demo at 6 and 60 Hz (1,200 and 12,000 frames, 7 GB in all) to FOLDER, where it is kept
for the next time, or else to a temporary folder. Both sides read from the page cache and have
every core. pandas gets the better of threads and processes, and is timed without its imports.
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pandas as pd

import irpipe
from irpipe.engine.scheduling import available_cores

REPEATS = 3


def parse(file: Path) -> int:
    return pd.read_csv(file, header=None, dtype="float32").size


def pandas_seconds(files: list[Path], pool: Executor) -> float:
    list(pool.map(parse, files[:16]))
    start = time.perf_counter()
    list(pool.map(parse, files, chunksize=24))
    return time.perf_counter() - start


def irpipe_seconds_and_megabytes(session: Path) -> tuple[float, float]:
    command = [sys.executable, "-m", "irpipe", "run", session, "--force", "--quiet"]
    start = time.perf_counter()
    job = subprocess.Popen(command)
    _, status, usage = os.wait4(job.pid, 0)
    if status:
        sys.exit("irpipe failed.")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def main(folder: Path) -> None:
    cores = available_cores()
    print(f"{cores} cores; the best of {REPEATS}")
    print("frames  irpipe s  pandas s  ratio  peak MB")
    with ThreadPoolExecutor(cores) as threads, ProcessPoolExecutor(cores) as processes:
        pools: list[Executor] = [processes, threads]
        for rate_hz in (6, 60):
            session = folder / f"demo-{rate_hz}hz"
            if not session.exists():
                irpipe.write_demo(session, rate_hz=rate_hz)
            files = sorted((session / "frames").iterdir())
            best_pool = min(pools, key=lambda pool: pandas_seconds(files[:480], pool))
            # Once untimed, to compile the kernels and fill the page cache.
            irpipe_seconds_and_megabytes(session)
            ours, theirs = [], []
            for _ in range(REPEATS):
                ours.append(irpipe_seconds_and_megabytes(session))
                theirs.append(pandas_seconds(files, best_pool))
            seconds, peak = min(run[0] for run in ours), max(run[1] for run in ours)
            ratio = min(theirs) / seconds
            print(f"{len(files):6}  {seconds:8.2f}  {min(theirs):8.2f}  {ratio:5.1f}  {peak:7.0f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
