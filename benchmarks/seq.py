"""Times irpipe against flirpy on one SEQ file: open it, and turn every pixel into degrees C.

    pip install --no-deps flirpy && pip install pillow tqdm
    python benchmarks/seq.py [FILE.seq]

flirpy's own requirements would replace numpy, hence --no-deps. With no file, a SEQ of 1,200
rendered frames is written. Both readers get one thread, and take turns.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from irpipe.engine.cubes import frames_per_chunk
from irpipe.readers.frames.flir import open_flir


def write_sequence(path: Path, frames: int) -> None:
    sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))
    from flir_files import START_MS, noisy_counts, record

    with path.open("wb") as file:
        for index in range(frames):
            counts = noisy_counts(index, (240, 320))
            file.write(record(counts, START_MS + 167 * index, header="<", distance_m=1))


def with_irpipe(path: Path) -> list[float]:
    recording = open_flir([path])
    size = frames_per_chunk(recording.shape)
    corners = []
    for start in range(0, len(recording), size):
        pixels, _ = recording.reader_for(range(len(recording))[start : start + size])()
        corners += pixels[:, -1, -1].tolist()
    return corners


def with_flirpy(path: Path) -> list[float]:
    from flirpy.io.seq import Seq

    sequence = Seq(str(path))
    return [sequence[index].get_radiometric_image()[-1, -1] for index in range(len(sequence))]


def compare(path: Path, repeats: int) -> None:
    readers: dict[str, Callable[[Path], list[float]]] = {
        "irpipe": with_irpipe,
        "flirpy": with_flirpy,
    }
    # This first pass also pays for the imports and fills the page cache.
    ours, theirs = (read(path) for read in readers.values())
    print(f"{len(ours):,} frames, {path.stat().st_size / 1e6:,.0f} MB")
    print(f"last pixels differ by at most {np.abs(np.subtract(ours, theirs)).max():.3f} K")
    best = dict.fromkeys(readers, np.inf)
    for _ in range(repeats):
        for name, read in readers.items():
            start = time.perf_counter()
            read(path)
            best[name] = min(best[name], time.perf_counter() - start)
    for name, seconds in best.items():
        print(f"{name}: {1000 * seconds / len(ours):.3f} ms a frame")
    print(f"irpipe is {best['flirpy'] / best['irpipe']:.1f} times as fast")


def main() -> None:
    parser = argparse.ArgumentParser(description="Times irpipe against flirpy on a SEQ file.")
    parser.add_argument("file", nargs="?", type=Path)
    parser.add_argument("--frames", type=int, default=1200)
    parser.add_argument("--repeats", type=int, default=5)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = given.file or Path(folder) / "rendered.seq"
        if not given.file:
            write_sequence(path, given.frames)
        compare(path, given.repeats)


if __name__ == "__main__":
    main()
