"""Times `irpipe view` in Chromium, and weighs its memory, on a short and a long recording.

    python benchmarks/viewer.py --frames 1200 12000

The frames are the demo's 320 x 240 CSV files, linked many times over, so they come from the page
cache. The browser is open beforehand. The first picture is timed from the start of the command,
with numba's cache filled by an earlier start. Another frame is timed from moving the slider to
the picture's being drawn, while the coil's profile is read too. The server's CPU time stands
beside each, since a busy machine stretches the clock.
"""

import argparse
import compileall
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import Browser, sync_playwright
from playwright.sync_api import TimeoutError as PlaywrightTimeout

import irpipe

SCRUB = """async (index) => {
  const picture = document.querySelector("#picture"), slider = document.querySelector("#scrub");
  const drawn = new Promise((done) => new MutationObserver(
    (_, watch) => picture.dataset.frame == index && done(watch.disconnect())
  ).observe(picture, { attributes: true }));
  const start = performance.now();
  slider.value = index;
  slider.dispatchEvent(new Event("input"));
  await drawn;
  return performance.now() - start;
}"""


def stretched(demo: Path, folder: Path, count: int) -> Path:
    """The demo's session, with each frame repeated to make up the count."""
    frames = sorted((demo / "frames").iterdir(), key=lambda file: (len(file.name), file.name))
    shutil.copytree(demo, folder, ignore=shutil.ignore_patterns("Rec-*"))
    for number in range(count):
        link = folder / "frames" / f"Rec-000018_{number}.csv"
        link.hardlink_to(frames[number * len(frames) // count])
    settings = (folder / "session.yaml").read_text()
    rate = f"rate_hz: {count / len(frames)}"
    (folder / "session.yaml").write_text(re.sub(r"rate_hz: \S+", rate, settings))
    return folder


def measure(browser: Browser, session: Path, count: int, jumps: int) -> dict[str, float]:
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.set_default_timeout(1_800_000)
    command = [sys.executable, "-m", "irpipe", "view", str(session), "--no-browser"]
    start = time.perf_counter()
    server = psutil.Popen(command, stdout=subprocess.PIPE, text=True)

    def cpu_s() -> float:
        return sum(server.cpu_times()[:2])

    try:
        page.goto(server.stdout.readline().split()[-1], wait_until="commit")
        page.wait_for_selector("#picture[data-frame]")
        found = {"first picture, s": time.perf_counter() - start, "  its CPU, s": cpu_s()}
        if not jumps:
            return found
        # The page then follows a pixel through every frame.
        page.wait_for_selector("#history .legend :text('pixel')")
        page.wait_for_selector("#history b:text-is('History, corrected')")
        found["a pixel's whole history, s from the start"] = time.perf_counter() - start
        before_s = cpu_s()
        indices = np.random.default_rng(0).choice(count, min(jumps, count), replace=False).tolist()
        times_ms = [page.evaluate(SCRUB, index) for index in indices]
        found |= {
            "another frame, median ms": np.median(times_ms),
            "another frame, slowest ms": max(times_ms),
            "  its CPU, mean ms": 1000 * (cpu_s() - before_s) / jumps,
            "memory after that, MB": server.memory_info().rss / 1e6,
        }
        page.click("[data-mode=range]")
        # A short recording may be read before its progress shows.
        with suppress(PlaywrightTimeout):
            page.wait_for_selector("#problem:has-text('Reading every frame')", timeout=10_000)
        page.wait_for_selector("#problem", state="hidden")
        return found | {"memory after the range over time, MB": server.memory_info().rss / 1e6}
    finally:
        page.close()
        server.terminate()
        server.communicate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, nargs=2, default=[1200, 12_000])
    parser.add_argument("--jumps", type=int, default=200, help="to frames picked at random")
    options = parser.parse_args()
    # As pip does on installing. A checkout under PYTHONDONTWRITEBYTECODE would do it in every run.
    compileall.compile_dir(Path(irpipe.__file__).parent, quiet=1)

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        program = shutil.which("chromium") or shutil.which("chromium-browser")
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])
        demo = irpipe.write_demo(Path(folder, "demo"), rate_hz=1)
        measure(browser, demo, 0, 0)
        short, long = (
            measure(browser, stretched(demo, Path(folder, str(n)), n), n, options.jumps)
            for n in options.frames
        )
    print("| | {:,} frames | {:,} frames | ratio |\n|---|---|---|---|".format(*options.frames))
    for name, value in short.items():
        print(f"| {name} | {value:.2f} | {long[name]:.2f} | {long[name] / value:.2f} |")


if __name__ == "__main__":
    main()
