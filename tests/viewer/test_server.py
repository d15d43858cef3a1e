"""The viewer's server: whom it answers, and that its numbers are those of a run."""

import io
import json
import os
import re
import shutil
import subprocess
import sys
from urllib.request import ProxyHandler, build_opener

import cv2
import matplotlib
import numpy as np
import pytest
from command_line import irpipe_command, tiny_session
from numpy.testing import assert_allclose
from PIL import Image
from systems import not_on_windows
from tube_scenes import random_scene, write_session

import irpipe

LOOK = {"mode": "exported", "scale": [20, 24, "inferno"], "start_s": 0, "outlines": True}
BOX = [["a", {"box": [1, 1, 3, 2]}, None]]


@pytest.fixture
def session(tmp_path):
    return tiny_session(tmp_path / "session")


def test_a_request_without_the_token_is_refused(viewer, session):
    client, before = viewer(session), (session / "session.yaml").read_text()
    saving = json.dumps({"edits": {"regions": BOX}, "version": client("open")["version"]})
    for start in ("", "/wrong", f"/{client.token[:-1]}", f"/{client.token}x", "/%C3%A9"):
        for name in ("", "main.js", "report.html"):
            assert client.request("GET", f"{start}/{name}")[0] == 403
        status, body = client.request("POST", f"{start}/save", saving)
        assert status == 403 and client.token.encode() not in body
    assert (session / "session.yaml").read_text() == before
    assert viewer(session).token != client.token


def test_a_foreign_host_is_refused_and_a_tunnels_port_is_not(viewer, session):
    client = viewer(session)
    for host in ("lab.example", "localhost.example", "127.0.0.1.example:80", "localhost@x", ""):
        assert client.get("", Host=host)[0] == 403
    assert client.get("", Origin="http://lab.example")[0] == 403
    for host in ("localhost:9999", "127.0.0.1:1234", "[::1]:8000"):
        assert client.get("", Host=host, Origin=f"http://{host}")[0] == 200
    assert client.server._server.socket.getsockname()[0] == "127.0.0.1"


def test_a_path_outside_the_session_is_refused(viewer, session, tmp_path):
    secret = tmp_path / "secret.html"
    secret.write_text("private")
    client = viewer(session)
    ways = ("../secret.html", "..%2fsecret.html", "..\\secret.html", "../server.py", str(secret))
    for way in (*ways, "session.yaml", "report.html/../../../secret.html"):
        assert client.get(way) == (404, b"There is no such page.")

    # Nor can the page name such a file in the settings.
    version = client("open")["version"]
    for edits in (
        {"frames": {"path": ".."}},
        {"log.path": [str(secret)]},
        {"include": "../a.yaml"},
    ):
        assert "editor" in client("save", edits=edits, version=version)["refusal"]
    assert client("version")["version"] == version


@not_on_windows("Windows needs a privilege to make symbolic links")
def test_a_link_out_of_the_session_is_not_followed(viewer, session, tmp_path):
    outside = tmp_path / "outside"
    outside.mkdir()
    (outside / "report.html").write_text("private")
    (session / "results").symlink_to(outside)
    (session / "session.yaml").rename(outside / "theirs.yaml")
    (session / "session.yaml").symlink_to(outside / "theirs.yaml")
    before = {file: file.read_bytes() for file in outside.iterdir()}
    client = viewer(session)
    version = client("open")["version"]
    status, body = client.get("report.html")
    assert status == 404 and b"private" not in body
    assert "outside the session" in client("run")["refusal"]
    assert "outside" in client("save", edits={"regions": BOX}, version=version)["refusal"]
    assert {file: file.read_bytes() for file in outside.iterdir()} == before


def test_every_number_is_that_of_a_run(viewer, tmp_path):
    scene = random_scene(1, "u")
    frames = scene.film(np.linspace([26, 24], [40, 34], 5))
    regions = {"spot": {"circle": [30, 30, 6.5], "emissivity": 0.7}, "7": {"box": [5, 5, 40, 9]}}
    optics = {"camera": {"emissivity": 0.95}, "surface": {"emissivity": 0.8}}
    drawn = {"rois": {"path": scene.rough_path()}, "regions": regions}
    write_session(tmp_path, frames, pipeline="surface", registration={"sets": 6}, **optics, **drawn)
    run = irpipe.run(tmp_path)
    cube = irpipe.run(tmp_path, until="emissivity")["temperature_C"].values
    client = viewer(tmp_path)
    drawing = client("open")["drawing"]

    # The files have three decimals, and the page is sent four.
    assert_allclose(client.values(3, "exported"), frames[3].ravel(), atol=6e-4)
    assert_allclose(client.values(3, "corrected"), cube[3].ravel(), rtol=0)
    assert_allclose(client.values(3, "change"), (cube[3] - cube[0]).ravel(), rtol=0)
    while client("picture", index=0, mode="range")["seen"] < 1:
        pass
    assert_allclose(client.values(0, "range"), np.ptp(cube, axis=0).ravel(), rtol=0)
    reading = client("reading", drawing=drawing, index=3)
    assert_allclose(reading["tube"]["profile_C"], run["centreline_C"][3], atol=1e-4)
    assert_allclose(np.array(reading["tube"]["outlines"])[..., 0], run["roi_x"], atol=1e-4)
    assert_allclose([one["max"] for one in reading["regions"]], run["region_max_C"][3], atol=1e-4)
    history = client("history", shapes=list(regions.values()), done=0)
    expected = run["region_mean_C"].values[history["frames"]].T
    assert_allclose(history["means_C"], expected, atol=1e-4)


def test_a_pass_in_steps_reads_each_frame_once(viewer, tmp_path, monkeypatch):
    monkeypatch.setattr("irpipe.viewer.footage._STEP_S", 0)
    client = viewer(tiny_session(tmp_path, level_C=-20, frames=150))
    client("open")
    found, steps = [], 0
    while len(found) < 150:
        step = client("history", shapes=[BOX[0][1]], done=len(found))
        found += zip(step["frames"], step["means_C"][0], strict=True)
        steps += 1
    assert steps > 1 and sorted(found) == [(n, n - 20) for n in range(150)]


def test_outlines_follow_a_camera_that_is_knocked(viewer, demo_session, tmp_path):
    frames = irpipe.open_frames(demo_session / "frames")[20:140:10].values
    frames[8:] = np.roll(frames[8:], (4, 3), axis=(1, 2))
    write_session(tmp_path, frames, 0.1, exchanger="R4-36")
    client = viewer(tmp_path)
    drawing = client("open")["drawing"]
    before, after = (client("reading", drawing=drawing, index=n)["tube"] for n in (2, 10))
    # A third of a pixel: the tracker's own error is about a tenth.
    moved = np.subtract(after["outlines"], before["outlines"])
    assert_allclose(moved, np.broadcast_to([3, 4], moved.shape), atol=0.3)
    assert_allclose([before["moved_px"], after["moved_px"]], [0, 5], atol=0.3)
    # The ends that are offered for correction are where the coil lay at first.
    assert_allclose(after["ends"][0], np.mean(before["outlines"][0][::3], axis=0), atol=0.3)


def test_frames_that_cannot_be_corrected_are_shown_as_exported_and_said_to_be(viewer, session):
    (session / "session.yaml").write_text("surface: {emissivity: 0.8}\n")
    opened = viewer(session)("open")
    assert not opened["is_corrected"] and opened["times_s"] is None
    assert any("as exported" in each and "camera.emissivity" in each for each in opened["warnings"])


def inferno(share):
    return np.multiply(matplotlib.colormaps["inferno"](share)[:3], 255)


def test_the_png_has_the_frames_colours_and_outlines(viewer, session):
    client = viewer(session)
    client("open")
    shown, bare = (
        np.asarray(Image.open(io.BytesIO(client("png", drawing={}, index=1, look=look)["bytes"])))
        for look in (LOOK, LOOK | {"outlines": False})
    )
    assert_allclose(bare[250, 300], inferno(0.25), atol=2)
    # A pixel is 120 wide, and the ROI is columns 1 to 4 of row 2. A line is a few wide.
    rows, columns = np.nonzero((shown != bare).any(axis=2))
    assert_allclose(
        [rows.min(), rows.max(), columns.min(), columns.max()], [240, 360, 120, 600], atol=3
    )


def filmed(client, folder, look, speed=0, rate_hz=5):
    """The colour of one place in each of a film's pictures, and their times, as FFmpeg reads it."""
    client("film", drawing={}, look=look, speed=speed, rate_hz=rate_hz)
    assert "refusal" not in client.outcome()
    (folder / "film.webm").write_bytes(client.get("film.webm")[1])
    film, colours, times_s = cv2.VideoCapture(str(folder / "film.webm")), [], []
    while (picture := film.read()[1]) is not None:
        colours.append(picture[450, 650, ::-1])
        times_s.append(film.get(cv2.CAP_PROP_POS_MSEC) / 1000)
    film.release()
    return np.array(colours), times_s


def test_auto_fits_the_films_colours_to_each_frame(viewer, session, tmp_path):
    client = viewer(session)
    client("open")
    colours, _ = filmed(client, tmp_path, LOOK | {"is_auto": True})
    # Each frame is at one temperature, which is the middle of its range. 12 is for compression.
    assert_allclose(colours, [inferno(0.5)] * 4, atol=12)


def test_an_export_shows_the_part_that_is_in_view(viewer, session):
    np.savetxt(session / "frames" / "f_1.csv", np.tile(20 + np.arange(8) / 2, (6, 1)), "%.2f", ",")
    client = viewer(session)
    client("open")
    look = LOOK | {"window": [4, 1, 7, 4]}
    png = client("png", drawing={}, index=1, look=look)["bytes"]
    shown = np.asarray(Image.open(io.BytesIO(png)))
    # Three pixels fill it, each 320 wide. The ROI ends after the first, in the second row.
    assert_allclose(shown[160, [160, 480, 800]], [inferno(n / 8) for n in (4, 5, 6)], atol=3)
    assert np.flatnonzero(shown[480, 100:600, 1] > 150).mean() + 100 == pytest.approx(320, abs=2)


def test_the_history_is_as_exported_when_the_picture_is(viewer, session):
    file = session / "session.yaml"
    file.write_text(
        file.read_text().replace("surface: {emissivity: 0.95", "surface: {emissivity: 0.5")
    )
    client = viewer(session)
    client("open")
    shapes = [BOX[0][1], BOX[0][1] | {"emissivity": 0.3}]
    assert client("history", shapes=shapes, done=0)["means_C"][0][3] > 25
    exported = client("history", shapes=shapes, done=0, as_exported=True)["means_C"]
    assert exported == [[20, 21, 22, 23]] * 2


def test_the_frames_that_a_run_finds_frozen_are_marked(viewer, tmp_path):
    frames = np.random.default_rng(0).normal(25, 0.1, (9, 30, 40))
    frames[4:6] = frames[3]
    write_session(tmp_path, frames, pipeline="surface", regions={"a": BOX[0][1]})
    assert np.flatnonzero(irpipe.run(tmp_path)["frame_quality"] == 2).tolist() == [4, 5]
    client = viewer(tmp_path)
    client("open")
    said = {n: client("picture", index=n, mode="exported")["problems"] for n in (5, 6, 3, 4)}
    assert [n for n in said if "frozen" in " ".join(said[n])] == [5, 4]
    assert client("history", shapes=[BOX[0][1]], done=0)["frozen"] == [4, 5]


@pytest.mark.slow
def test_the_start_that_a_run_found_holds_until_a_clock_changes(viewer, demo_session, tmp_path):
    session = shutil.copytree(demo_session, tmp_path / "demo")
    client = viewer(session)
    version = client("save", edits={"frames.start_s": "auto"}, version=client("open")["version"])
    client("run")
    assert "refusal" not in client.outcome()
    found_s = json.loads((session / "results" / "summary.json").read_bytes())["start_s"]
    version = client("save", edits={"regions": BOX}, version=version["version"])
    results = client("results")
    assert (results["is_current"], results["start_s"]) == (False, found_s)
    client("save", edits={"frames.rate_hz": 5.5}, version=version["version"])
    assert "start_s" not in client("results")


@pytest.mark.parametrize(("speed", "seconds"), [(0, 4 / 5), (2, 3 / 2)])
def test_the_film_plays_every_frame_at_the_speed_asked(viewer, session, tmp_path, speed, seconds):
    client = viewer(session)
    client("open")
    colours, times_s = filmed(client, tmp_path, LOOK, speed, 5)
    # The last picture starts one frame before the end.
    assert times_s[-1] == pytest.approx(seconds - (0 if speed else 1 / 5), abs=0.05)
    apart = np.abs(colours[:, None] - [inferno(n / 4) for n in range(4)]).max(axis=2)
    # Compression moves a colour by a few levels; these frames are over 60 apart.
    assert apart.min(axis=1).max() < 12
    assert list(dict.fromkeys(apart.argmin(axis=1))) == [0, 1, 2, 3]
    client.server.stop()
    client.thread.join(30)
    assert sorted(file.name for file in session.iterdir()) == ["frames", "session.yaml"]


def test_a_film_can_be_stopped_and_leaves_nothing(viewer, session):
    client = viewer(tiny_session(session, frames=300))
    client("open")
    client("film", drawing={}, look=LOOK, speed=0, rate_hz=5)
    assert client("open")["task"] == "film"
    assert "still being made" in client("run")["refusal"]
    assert client.outcome(stop=True)["stopped"]
    assert sorted(file.name for file in session.iterdir()) == ["frames", "session.yaml"]


def test_the_command_prints_an_address_that_answers(session):
    command = [sys.executable, "-m", "irpipe", "view", str(session), "--no-browser"]
    environment = os.environ | {"SSH_CONNECTION": "somewhere"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            address = re.search(r"http://127\.0\.0\.1:(\d+)/\S+", process.stdout.readline())
            assert f"-L {address[1]}:127.0.0.1:{address[1]}" in process.stdout.readline()
            with build_opener(ProxyHandler({})).open(address[0].rstrip("/")) as page:
                assert b"<canvas" in page.read()
            taken = irpipe_command("view", session, "--port", address[1])
        finally:
            process.terminate()
    assert taken.status == 2 and f"port {address[1]} cannot be used" in taken.err
    assert irpipe_command("view", session / "missing").status == 2
