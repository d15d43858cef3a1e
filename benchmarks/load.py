"""Loads every pixel of a folder of CSV frames, with irpipe and with what one would use instead.

    python benchmarks/load.py            # every dialect, against pandas
    python benchmarks/load.py --peers    # the first, against numpy, polars and pyarrow too

Every reader gets the same files, from the page cache, and the same cores, and must return the
same (frame, y, x) float32 array. A peer is run in one thread, in a pool of threads and in a pool
of processes, and is credited with the fastest. Imports and a first call are not timed.
On a busy machine, --cpu compares processor time in one thread.
"""

import argparse
import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import dask
import numpy as np
from dask.system import CPU_COUNT

import irpipe

SHAPE = (240, 320)
# Writing a frame takes far longer than reading it, so this many are written over and over.
DIFFERENT_FRAMES = 24
# How each value is written, and the room's temperature. Cells that all have one form are the
# quickest, so a room at 0 C, where signs and exponents vary within every row, is the worst case.
DIALECTS = {
    "`%.3f`": ("%.3f", 22),
    "`%.5g`": ("%.5g", 22),
    "`%.6e`, as ResearchIR writes": ("%.6e", 22),
    "padded, `%8.3f`": ("%8.3f", 22),
    "a space after the comma": (" %.3f", 22),
    "`%.18e`, as numpy writes": ("%.18e", 22),
    "every digit, as pandas writes": ("%s", 22),
    "quoted": ('"%.3f"', 22),
    "`%.3f`, around 0 C": ("%.3f", 0),
    "`%.5g`, around 0 C": ("%.5g", 0),
    "`%.6e`, around 0 C": ("%.6e", 0),
    "`%8.3f`, around 0 C": ("%8.3f", 0),
    "`%.18e`, around 0 C": ("%.18e", 0),
}


def with_pandas(file: Path) -> np.ndarray:
    import pandas

    # Asking read_csv for float32 makes it slower.
    return pandas.read_csv(file, header=None, na_filter=False).to_numpy(np.float32)


def with_numpy(file: Path) -> np.ndarray:
    return np.loadtxt(file, np.float32, delimiter=",")


def with_polars(file: Path) -> np.ndarray:
    import polars

    schema = {f"c{column}": polars.Float32 for column in range(SHAPE[1])}
    return polars.read_csv(file, has_header=False, schema=schema).to_numpy()


def with_pyarrow(file: Path) -> np.ndarray:
    import pyarrow
    from pyarrow import csv

    types = {f"c{column}": pyarrow.float32() for column in range(SHAPE[1])}
    table = csv.read_csv(
        file,
        csv.ReadOptions(column_names=list(types)),
        convert_options=csv.ConvertOptions(column_types=types),
    )
    return table.combine_chunks().to_batches()[0].to_tensor().to_numpy()


PEERS = {
    "pandas": with_pandas,
    "numpy.loadtxt": with_numpy,
    "polars": with_polars,
    "pyarrow": with_pyarrow,
}


def write_frames(folder: Path, count: int, form: str, room_C: float) -> list[Path]:
    """A band that warms from 8 to 38 C across a room, with a camera's noise."""
    noise = np.random.default_rng(0)
    scene = np.full(SHAPE, float(room_C))
    scene[100:135] = np.linspace(8, 38, SHAPE[1])
    files = [folder / f"Rec-000001_{number}.csv" for number in range(count)]
    for number, file in enumerate(files):
        if number < DIFFERENT_FRAMES:
            np.savetxt(file, scene + noise.normal(0, 0.05, SHAPE), form, ",")
        else:
            file.write_bytes(files[number % DIFFERENT_FRAMES].read_bytes())
    return files


def load_with(read: Callable[[Path], np.ndarray], pool: Executor, files: list[Path]) -> np.ndarray:
    cube = np.empty((len(files), *SHAPE), np.float32)
    for index, frame in enumerate(pool.map(read, files, chunksize=8)):
        cube[index] = frame
    return cube


def read_bytes(files: list[Path]) -> None:
    """The floor: each file into a reused buffer, and nothing done with it."""

    def read_share(share: list[Path]) -> None:
        buffer = bytearray(2 * files[0].stat().st_size)
        for file in share:
            with file.open("rb", buffering=0) as stream:
                stream.readinto(buffer)

    with ThreadPoolExecutor(CPU_COUNT) as pool:
        list(pool.map(read_share, [files[first::CPU_COUNT] for first in range(CPU_COUNT)]))


def fastest(work: Callable[[], object], repeats: int, by_cpu: bool = False) -> float:
    clock, seconds = time.process_time if by_cpu else time.perf_counter, []
    for _ in range(repeats):
        start = clock()
        work()
        seconds.append(clock() - start)
    return min(seconds)


def time_peer(
    name: str, files: list[Path], expected: np.ndarray, repeats: int, by_cpu: bool
) -> tuple[float, str]:
    """Its seconds in its best arrangement, which a trial on a few frames picks."""
    few = files[: len(expected)]
    spawn = multiprocessing.get_context("spawn")
    with (
        ThreadPoolExecutor(1) as one,
        ThreadPoolExecutor(CPU_COUNT) as threads,
        ProcessPoolExecutor(CPU_COUNT, spawn) as processes,
    ):
        pools = {"one thread": one} | (
            {} if by_cpu else {"threads": threads, "processes": processes}
        )
        loads = {way: partial(load_with, PEERS[name], pool) for way, pool in pools.items()}
        for load in loads.values():
            # One step of float32.
            np.testing.assert_allclose(load(few), expected, rtol=2e-7)
        way = min(loads, key=lambda way: by_cpu or fastest(partial(loads[way], few), 2))
        return fastest(partial(loads[way], files), repeats, by_cpu), way


def compare(dialect: str, peers: list[str], options: argparse.Namespace) -> dict[str, tuple]:
    """Each reader's seconds, and how it was run."""
    timing = options.repeats, options.cpu
    with tempfile.TemporaryDirectory() as folder:
        files = write_frames(Path(folder), options.frames, *DIALECTS[dialect])
        if hasattr(os, "sync") and not options.cpu:
            os.sync()  # Or the first reader would share the machine with the write-back.
        expected = irpipe.open_frames(folder)[: 8 if options.cpu else 64].values
        way = "one thread" if options.cpu else "threads"
        times = {
            "only reading the bytes": (fastest(partial(read_bytes, files), *timing), "threads"),
            "irpipe": (fastest(lambda: irpipe.open_frames(folder).values, *timing), way),
        }
        return times | {name: time_peer(name, files, expected, *timing) for name in peers}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=1200)
    parser.add_argument("--repeats", type=int, default=3, help="the fastest run counts")
    parser.add_argument("--peers", action="store_true", help="every reader that is installed")
    parser.add_argument("--cpu", action="store_true", help="processor time, in one thread")
    parser.add_argument("--only", default="", help="the dialects whose names hold this text")
    options = parser.parse_args()
    dialects = [dialect for dialect in DIALECTS if options.only in dialect]
    dask.config.set(num_workers=1 if options.cpu else CPU_COUNT)
    print(f"{options.frames} frames of {SHAPE[1]} x {SHAPE[0]}, {CPU_COUNT} cores\n")

    if options.peers:
        peers = [name for name in PEERS if find_spec(name.partition(".")[0])]
        times = compare(dialects[0], peers, options)
        print("| reader | run in | s | speed against pandas |\n|---|---|---|---|")
        for name, (seconds, way) in times.items():
            print(f"| {name} | {way} | {seconds:.3f} | {times['pandas'][0] / seconds:.1f} |")
        return
    print("| dialect | only reading, s | irpipe, s | pandas, s | ratio |\n|---|---|---|---|---|")
    for dialect in dialects:
        floor, ours, theirs = (s for s, _ in compare(dialect, ["pandas"], options).values())
        figures = f"{floor:.2f} | {ours:.2f} | {theirs:.2f} | {theirs / ours:.1f}"
        print(f"| {dialect} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
