"""Loads every pixel of a folder of CSV frames, with irpipe and with what one would use instead.

    python benchmarks/load.py --frames 1200

Every reader gets the same files, from the page cache, and the same cores, and must return the
same (frame, y, x) float32 array. A peer is run in one thread, in a pool of threads and in a pool
of processes, and is credited with the fastest. Imports and a first call are not timed.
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

import numpy as np
from dask.system import CPU_COUNT

import irpipe

SHAPE = (240, 320)
# Writing a frame takes far longer than reading it, so this many are written over and over.
DIFFERENT_FRAMES = 24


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


def write_frames(folder: Path, count: int, form: str) -> list[Path]:
    """A band that warms from 8 to 38 C across a room at 22 C, with a camera's noise."""
    noise = np.random.default_rng(0)
    scene = np.full(SHAPE, 22.0)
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


def fastest(work: Callable[[], object], repeats: int) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def time_peer(
    name: str, files: list[Path], expected: np.ndarray, repeats: int
) -> tuple[float, str]:
    """Its seconds in its best arrangement, which a trial on a few frames picks."""
    few = files[: len(expected)]
    spawn = multiprocessing.get_context("spawn")
    with (
        ThreadPoolExecutor(1) as one,
        ThreadPoolExecutor(CPU_COUNT) as threads,
        ProcessPoolExecutor(CPU_COUNT, spawn) as processes,
    ):
        pools = {"one thread": one, "threads": threads, "processes": processes}
        loads = {way: partial(load_with, PEERS[name], pool) for way, pool in pools.items()}
        for load in loads.values():
            np.testing.assert_allclose(load(few), expected, rtol=2e-7)
        way = min(loads, key=lambda way: fastest(partial(loads[way], few), 2))
        return fastest(partial(loads[way], files), repeats), way


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=1200)
    parser.add_argument("--repeats", type=int, default=3, help="the fastest run counts")
    parser.add_argument("--format", default="%.3f", help="of each value: ResearchIR's is %%.6e")
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        files = write_frames(Path(folder), options.frames, options.format)
        if hasattr(os, "sync"):
            os.sync()  # Or the first reader would share the machine with the write-back.
        megabytes = sum(file.stat().st_size for file in files) / 1e6
        print(
            f"{len(files)} frames of {SHAPE[1]} x {SHAPE[0]}, {megabytes:.0f} MB, {CPU_COUNT} cores"
        )
        expected = irpipe.open_frames(folder)[:64].values
        ours = fastest(lambda: irpipe.open_frames(folder).values, options.repeats)
        floor = fastest(partial(read_bytes, files), options.repeats)
        times = {"only reading the bytes": (floor, "threads"), "irpipe": (ours, "threads")}
        for name in PEERS:
            if find_spec(name.partition(".")[0]):
                times[name] = time_peer(name, files, expected, options.repeats)
            else:
                print(f"{name} is not installed, and is left out.")

    print("\n| reader | run in | seconds | times irpipe's | speed against pandas |")
    print("|---|---|---|---|---|")
    for name, (seconds, way) in times.items():
        ratios = f"{seconds / ours:.2f} | {times['pandas'][0] / seconds:.1f}"
        print(f"| {name} | {way} | {seconds:.3f} | {ratios} |")


if __name__ == "__main__":
    main()
