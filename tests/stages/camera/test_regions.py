"""Regions against plain numpy, in every camera pipeline."""

import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from matplotlib.path import Path
from numpy.testing import assert_allclose
from tube_scenes import write_session
from typer.testing import CliRunner

import irpipe
from irpipe.cli import app

FRAMES = np.random.default_rng(0).uniform(15, 60, (3, 30, 40)).round(3)
CORNERS = [[3.2, 2.1], [30.4, 4.3], [12.3, 10.2], [20.1, 25.4]]
REGIONS = {
    "ear": {"box": [5, 8, 12, 10]},
    "spot": {"circle": [20, 15.5, 6.5]},
    "patch": {"polygon": CORNERS},
}
FIGURES = ["mean_C", "min_C", "max_C", "std_K"]
# The pipeline as users' own files have had it, with no word of regions or flaws.
OLDER = "mine: [load, emissivity, register, centreline, log, thermocouples, clock, average]"


def masks(shape):
    y, x = np.indices(shape)
    return {
        "ear": (x >= 5) & (x <= 12) & (y >= 8) & (y <= 10),
        "spot": np.hypot(x - 20, y - 15.5) <= 6.5,
        "patch": Path(CORNERS).contains_points(np.c_[x.ravel(), y.ravel()]).reshape(shape),
    }


def figures(pixels):
    return np.stack([f(pixels, axis=1) for f in (np.nanmean, np.nanmin, np.nanmax, np.nanstd)], 1)


def run(folder, frames=FRAMES, regions=REGIONS, **settings):
    write_session(folder, frames, regions=regions, pipeline="surface", **settings)
    results = irpipe.run(folder, out=folder / "results")
    return pd.read_csv(folder / "results" / "regions.csv"), results


@pytest.mark.parametrize("count, rate_hz", [(3, 1.0), (1, 1.0), (3, 1 / 60)])
def test_regions_alone_are_plain_numpy(tmp_path, count, rate_hz):
    table, results = run(tmp_path, FRAMES[:count], rate_hz=rate_hz)
    assert list(table) == ["time_s", "region", *FIGURES]
    for name, mask in masks(FRAMES.shape[1:]).items():
        own = table[table["region"] == name]
        assert_allclose(own["time_s"], np.arange(count) / rate_hz)
        # Frames are held in single precision.
        assert_allclose(own[FIGURES], figures(FRAMES[:count, mask]), atol=1e-4)
    assert not results.attrs["warnings"]
    page = (tmp_path / "results" / "report.html").read_text(encoding="utf-8")
    assert page.count("<polygon") == 3


def test_a_region_has_its_own_emissivity(tmp_path):
    # A reading of 40 C at an emissivity of 1, on a surface of 0.95 in a room at 20 C, is 40.96 C.
    table, _ = run(
        tmp_path,
        np.full((1, 30, 40), 40.0),
        {
            "own": REGIONS["ear"] | {"emissivity": 0.95},
            "as seen": {"box": [0, 0, 3, 3], "emissivity": 1},
        },
        camera={"emissivity": 1, "reflected_C": 20},
        surface={"emissivity": 0.6, "reflected_C": 20},
    )
    assert_allclose(table["mean_C"], [40.96, 40], atol=0.005)


@pytest.mark.filterwarnings("ignore::irpipe.IrpipeWarning")
def test_missing_pixels_and_the_pictures_edge_are_left_out_and_told(tmp_path):
    frames = FRAMES.copy()
    frames[1, 28, 37] = np.nan
    table, results = run(tmp_path, frames, {"<i>corner": {"box": [35, 25, 50, 50]}})
    assert_allclose(table[FIGURES], figures(frames[:, 25:, 35:].reshape(3, -1)), atol=1e-4)
    said = " ".join(results.attrs["warnings"])
    assert "reaches outside the picture" in said
    assert "no value in 1 frame" in said
    assert "<i>corner" not in (tmp_path / "results" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "region, said",
    [
        ({"box": [50, 5, 60, 9]}, "regions.a holds no pixel"),
        ({"circle": [5.5, 5.5, 0.3]}, "regions.a holds no pixel"),
        ({"polygon": [[1.1, 1.1], [1.9, 1.1], [1.5, 1.9]]}, "regions.a holds no pixel"),
        ({"box": [1, 2, 3]}, "write four numbers"),
        ({"box": [1, 2, 3, 4], "circle": [5, 5, 2]}, "one of box, circle and polygon"),
        ({"box": [1, 2, 3, 4], "emissivity": 0.9}, "camera.emissivity"),
    ],
)
def test_a_region_that_cannot_be_read_exits_2(tmp_path, region, said):
    write_session(tmp_path, FRAMES, regions={"a": region}, pipeline="surface")
    outcome = CliRunner().invoke(app, ["run", str(tmp_path), "--quiet"])
    assert outcome.exit_code == 2
    assert said in outcome.stderr


@pytest.mark.filterwarnings("ignore::irpipe.IrpipeWarning")
@pytest.mark.parametrize("pipeline", ["thermography", "published", "mine"])
def test_regions_beside_a_coil_at_the_logs_times(demo_session, tmp_path, pipeline):
    session = shutil.copytree(demo_session, tmp_path / "demo")
    file = session / "session.yaml"
    file.write_text(file.read_text() + yaml.safe_dump({"regions": REGIONS}))
    (tmp_path / "mine.yaml").write_text(OLDER)
    results = irpipe.run(session, pipeline=pipeline, pipelines=tmp_path / "mine.yaml")
    # The demo has a frame at each log time.
    cube = irpipe.run(session, until="emissivity")["temperature_C"]
    frames = cube.sel(time=[5, 50], method="nearest").values
    for name, mask in masks(frames.shape[1:]).items():
        own = results.sel(time=[5, 50], region=name)
        read = np.column_stack([own[f"region_{figure}"] for figure in FIGURES])
        assert_allclose(read, figures(frames[:, mask]), atol=1e-4)
