"""A session that is quick to open, and large enough to draw on."""

import numpy as np


def session_with(folder, lines="", step_K=0.0):
    """Three even frames of 80 by 60 pixels, from -35 C, with these lines in session.yaml."""
    (folder / "frames").mkdir()
    for number in range(3):
        picture = np.full((60, 80), -35 + number * step_K)
        np.savetxt(folder / "frames" / f"f_{number}.csv", picture, "%.3f", ",")
    (folder / "session.yaml").write_text(
        "pipeline: surface\nframes: {rate_hz: 1, units: C}\n"
        f"camera: {{emissivity: 0.95, reflected_C: -35}}\n{lines}"
    )
    return folder
