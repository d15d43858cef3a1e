"""The renderer draws what the tables say, and the demo is a session like any other."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from published_runs import RUNS, published_run
from scipy.ndimage import map_coordinates
from variety import random_scene

import irpipe
from irpipe.demo.measured import DEMO_RUN, DEMO_TABLES, MeasuredRun, beside_printed
from irpipe.demo.render import render
from irpipe.demo.scene import Look, Mishaps, Move, Scene
from irpipe.demo.session import frame_csv


@pytest.mark.parametrize("name", RUNS)
def test_the_mean_over_each_printed_second_is_as_printed(name):
    run = published_run(name)
    second = (np.arange(100) + 0.5) / 100 - 0.5
    means = np.array([run.surface_C(instant + second).mean(axis=0) for instant in run.instants_s])
    # A tenth of the table's last digit.
    assert np.nanmax(np.abs(means - run.printed_C.to_numpy())) < 0.001


def test_the_log_passes_through_the_printed_rows():
    run = MeasuredRun()
    printed = run.table("sensor_log").drop(columns="timestamp").set_index("time_s")
    assert_allclose(run.log().set_index("time_s").loc[printed.index, printed.columns], printed)


@pytest.mark.parametrize("table", sorted(file.stem for file in DEMO_TABLES.glob("*.csv")))
def test_the_demo_ships_the_published_rows_unchanged(table):
    pd.testing.assert_frame_equal(MeasuredRun().table(table), published_run(DEMO_RUN).table(table))


@pytest.mark.parametrize(("angle_deg", "stepped"), [(1.2, 0.0), (205.0, 1.0)])
def test_each_sets_centreline_mean_is_the_tables(angle_deg, stepped):
    scene = Scene(
        angle_deg=angle_deg,
        perspective=0.05,
        look=Look(noise_K=0, mark_contrast=0, stepped=stepped),
        mishaps=Mishaps(moves=(Move(10, 3.3, -2.6, turn_deg=1),)),
    )
    table = MeasuredRun().surface_C([200])
    [frame] = render(scene, [200], table, exported=False)
    x, y = scene.to_pixels((np.arange(14 * 40) + 0.5) / 40, 0, 200)
    means = map_coordinates(frame, [y, x], order=3).reshape(14, 40).mean(axis=1)
    # The lens blurs a little of each set into the next, and the end sets into the insulation.
    assert_allclose(means[1:-1], table[0, 1:-1], atol=0.02)


def test_the_export_needs_the_textbook_correction():
    # A surface of 0.95 at 40.96 C in a 20 C room reads 40 C to a camera set to 1.
    look = Look(room_C=40.96, backdrop_K=0, noise_K=0)
    scene = Scene(look=look, camera_emissivity=1.0, emissivity=0.95, reflected_C=20)
    assert_allclose(render(scene, [0], np.full((1, 14), 40.96)), 40, atol=0.01)


def test_random_scenes_repeat_and_keep_the_coil_in_view():
    for seed in range(40):
        scene = random_scene(seed, sets=24)
        assert repr(scene) == repr(random_scene(seed, sets=24))
        assert replace(scene, mishaps=Mishaps()) == random_scene(seed, sets=24, mishaps=False)
        for time in (0, 100, 200):
            x, y = scene.outlines(time)
            assert x.min() > 0 and x.max() < scene.width and y.min() > 0 and y.max() < scene.height


def test_csv_text_reads_back_to_its_three_decimals():
    frame = np.random.default_rng(0).uniform(-99, 199, (30, 40)).astype(np.float32)
    assert_allclose(np.loadtxt(io.BytesIO(frame_csv(frame)), delimiter=","), frame, atol=0.00052)


def test_a_short_demo_runs_and_is_shown_beside_the_thesis(tmp_path):
    folder = irpipe.write_demo(tmp_path / "demo", rate_hz=2, duration_s=30)
    results = irpipe.run(folder, pipeline="published")
    assert_allclose(results["surface_C"][:9], MeasuredRun().printed_C[:9], atol=0.15)
    rows = {row[0]: row[1:] for row in beside_printed(results).rows}
    ours, printed, _ = rows["Flow at 10 s (kW)"]
    assert printed == "5.9369" and float(ours) == pytest.approx(5.9369, abs=0.005)
    assert rows["Surface of set 4 at 200 s (C)"] == ("", "13.55", "")


def test_the_demo_replaces_an_earlier_demo_and_nothing_else(tmp_path):
    irpipe.write_demo(tmp_path, rate_hz=2, duration_s=3)
    (tmp_path / "frames" / "notes.txt").write_text("mine")
    irpipe.write_demo(tmp_path, rate_hz=2, duration_s=1)
    names = sorted(file.name for file in (tmp_path / "frames").iterdir())
    assert names == ["Rec-000018_871.csv", "Rec-000018_872.csv", "notes.txt"]

    (tmp_path / "session.yaml").write_text("exchanger: R4-36\n")
    with pytest.raises(irpipe.InputError, match="not an earlier demo"):
        irpipe.write_demo(tmp_path)
    assert (tmp_path / "session.yaml").read_text() == "exchanger: R4-36\n"


@pytest.mark.parametrize("given", [{"rate_hz": 0}, {"duration_s": np.nan}, {"seed": -1}])
def test_a_demo_that_cannot_be_is_refused(tmp_path, given):
    with pytest.raises(irpipe.InputError):
        irpipe.write_demo(tmp_path / "demo", **given)
    assert not (tmp_path / "demo").exists()


def test_a_file_in_the_demos_place_is_refused(tmp_path):
    (tmp_path / "demo").write_text("mine")
    with pytest.raises(irpipe.InputError, match="cannot write the demo"):
        irpipe.write_demo(tmp_path / "demo")
