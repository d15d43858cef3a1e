"""What reading the centreline costs a frame, beside parsing it, and how well a camera is followed.

    python benchmarks/frame_pass.py

The frames are the demo's, 320 x 240, spread over its 200 s. Times are processor times on one core.
"""

import io
import sys
import time
from pathlib import Path

import cv2
import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

from in_memory import film, read_scene, sample_indices, true_centreline

from irpipe.demo.scene import Mishaps, Move, Scene
from irpipe.demo.session import frame_csv
from irpipe.imaging.sampler import following_reader

TIMES_S = 0.6 + np.arange(240) / 1.2
MOVES = {
    "still": (),
    "bumped by 14 px and 0.4 degrees": (Move(50, 12.3, -6.6, turn_deg=0.4),),
    "drifting by 4 px": (Move(0, 3.2, 2.4, duration_s=200),),
}


def least_seconds(work, *arguments):
    times = []
    for _ in range(7):
        start = time.process_time()
        work(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def read_all(reader, frames):
    for start in range(0, len(frames), 24):
        reader(frames[start : start + 24], np.asarray)


def main():
    cv2.setNumThreads(1)
    print(
        "| camera | ms a frame | share of pandas' parsing | offset error from 5 s, px RMS | worst |"
    )
    print("|---|---|---|---|---|")
    for name, moves in MOVES.items():
        scene = Scene(mishaps=Mishaps(moves=moves))
        frames = film(scene, TIMES_S)
        sample = frames[sample_indices(len(frames))]
        reader = following_reader(
            [true_centreline(scene, TIMES_S[-1])], sample, len(sample) - 1, 0.05
        )
        ours = least_seconds(read_all, reader, frames) / len(frames)
        text = frame_csv(frames[0])
        parsing = least_seconds(lambda text: pd.read_csv(io.BytesIO(text), header=None), text)

        results = read_scene(scene, TIMES_S, frames=frames)
        true = np.array([complex(*scene.to_pixels(7, 0, at)) for at in TIMES_S])
        found = results["offset_x_px"].values + 1j * results["offset_y_px"].values
        errors = np.abs(found - true + true[-1])[TIMES_S >= 5]
        rms = np.sqrt(np.mean(errors**2))
        print(
            f"| {name} | {ours * 1e3:.2f} | {ours / parsing:.1%} | {rms:.2f} | {errors.max():.2f} |"
        )


if __name__ == "__main__":
    main()
