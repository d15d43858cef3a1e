"""The whole `irpipe run`, start-up and report included, against only loading the frames.

Usage: python benchmarks/whole_job.py [FOLDER]

Writes the demo as CSV files and as a 640 x 480 SEQ, each at two lengths (10 GB in all), to FOLDER,
where they are kept for the next time, or else to a temporary folder. Both sides read from the page
cache and have every core. The other side is pandas for CSV, and numpy turning counts into degrees
for SEQ. It gets the better of threads and processes, and is timed without its imports.
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import pandas as pd
import yaml

import irpipe
from irpipe.demo.scene import Scene
from irpipe.engine.scheduling import available_cores

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

from flir_files import START_MS, celsius, record

REPEATS = 3
SEQ_SHAPE = (480, 640)


def parse_csv(file: Path) -> int:
    return pd.read_csv(file, header=None, dtype="float32").size


def convert_record(place: tuple[Path, int]) -> int:
    counts = np.fromfile(place[0], "<u2", np.prod(SEQ_SHAPE), offset=place[1])
    return celsius(counts.astype(np.float32)).size


def with_path_and_regions(demo: Path) -> Path:
    """A second settings file beside the demo's, with five boxes and five circles."""
    ends = Scene().ends()
    regions = {f"box {i}": {"box": [50 * i + 10, 20, 50 * i + 50, 60]} for i in range(5)}
    regions |= {f"circle {i}": {"circle": [50 * i + 30, 190, 20]} for i in range(5)}
    drawn = {"rois": {"path": [ends["inlet"], ends["outlet"]], "snap": False}, "regions": regions}
    settings = yaml.safe_load((demo / "session.yaml").read_text())
    (demo / "drawn.yaml").write_text(yaml.safe_dump(settings | drawn))
    return demo / "drawn.yaml"


def write_seq(demo: Path, session: Path, every: int) -> None:
    """Some of the demo's frames at twice the size, as a camera's counts."""
    session.mkdir()
    settings = yaml.safe_load((demo / "session.yaml").read_text())
    frames, counts = irpipe.open_frames(demo / "frames"), np.arange(12_000, 30_000)
    degrees, rate_hz = celsius(counts), settings["frames"]["rate_hz"]
    with (session / "frames.seq").open("wb") as file:
        for index in range(0, len(frames), every):
            frame = cv2.resize(frames[index].values, SEQ_SHAPE[::-1])
            picture = np.interp(frame, degrees, counts).round()
            file.write(record(picture, START_MS + round(1000 * index / rate_hz)))
    (session / "log.csv").write_bytes((demo / "log.csv").read_bytes())
    settings["frames"] = {"path": "frames.seq", "start_s": settings["frames"]["start_s"]}
    del settings["camera"]
    (session / "session.yaml").write_text(yaml.safe_dump(settings))


def seq_pictures(file: Path) -> list[tuple[Path, int]]:
    size = len(record(np.zeros(SEQ_SHAPE)))
    return [(file, at) for at in range(size - 2 * np.prod(SEQ_SHAPE), file.stat().st_size, size)]


def load_seconds(load: Callable[[Any], int], frames: Sequence[Any], pool: Executor) -> float:
    list(pool.map(load, frames[:16]))
    start = time.perf_counter()
    list(pool.map(load, frames, chunksize=24))
    return time.perf_counter() - start


def irpipe_seconds_and_megabytes(session: Path) -> tuple[float, float]:
    command = [sys.executable, "-m", "irpipe", "run", session, "--force", "--quiet"]
    start = time.perf_counter()
    job = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(job.pid, 0)
    if status:
        sys.exit(f"irpipe failed on {session}.")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def compare(sessions: dict[str, Path], load: Callable[[Any], int], frames: Sequence[Any]) -> None:
    cores = available_cores()
    with ThreadPoolExecutor(cores) as threads, ProcessPoolExecutor(cores) as processes:
        pool = min([processes, threads], key=lambda pool: load_seconds(load, frames[:480], pool))
        # Once untimed, to compile the kernels and fill the page cache.
        irpipe_seconds_and_megabytes(next(iter(sessions.values())))
        ours, theirs = {name: [] for name in sessions}, []
        for _ in range(REPEATS):
            theirs.append(load_seconds(load, frames, pool))
            for name, session in sessions.items():
                ours[name].append(irpipe_seconds_and_megabytes(session))
    for name, runs in ours.items():
        seconds, peak = min(run[0] for run in runs), max(run[1] for run in runs)
        times = f"{seconds:8.2f}  {min(theirs):7.2f}  {min(theirs) / seconds:5.1f}"
        print(f"{name:22}  {len(frames):6}  {times}  {peak:7.0f}", flush=True)


def main(folder: Path) -> None:
    # As pip does on installing. A checkout under PYTHONDONTWRITEBYTECODE would do it in every run.
    compileall.compile_dir(Path(irpipe.__file__).parent, quiet=1)
    demos = {rate_hz: folder / f"demo-{rate_hz}hz" for rate_hz in (6, 60)}
    seqs = {rate_hz: folder / f"seq-{rate_hz}hz" for rate_hz in demos}
    # In another process, or its memory would count towards the peak of each command that we start.
    with ProcessPoolExecutor(1) as writer:
        for rate_hz, demo in demos.items():
            if not demo.exists():
                writer.submit(irpipe.write_demo, demo, rate_hz=rate_hz).result()
            if not seqs[rate_hz].exists():
                writer.submit(write_seq, demo, seqs[rate_hz], 3).result()
    print(f"{available_cores()} cores; the best of {REPEATS}")
    print(f"{'':22}  frames  irpipe s  other s  ratio  peak MB")
    for demo in demos.values():
        sessions = {"CSV": demo, "CSV, path, 10 regions": with_path_and_regions(demo)}
        compare(sessions, parse_csv, sorted((demo / "frames").iterdir()))
    for seq in seqs.values():
        compare({"SEQ, 640 x 480": seq}, convert_record, seq_pictures(seq / "frames.seq"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
