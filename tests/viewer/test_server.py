"""The viewer's server: whom it answers, and that its numbers are those of a run."""

import io
import json
import os
import re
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
BOX = [["a", {"box": [1, 1, 3, 2]}]]


@pytest.fixture
def session(tmp_path):
    return tiny_session(tmp_path / "session")


def test_a_request_without_the_token_is_refused(viewer, session):
    client, before = viewer(session), (session / "session.yaml").read_text()
    saving = json.dumps({"drawing": {"regions": BOX}, "version": client("open")["version"]})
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

    # Nor can the page name a file in the settings.
    version = client("open")["version"]
    client("save", drawing={"path": "..", "frames": {"path": ".."}}, version=version)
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
    assert "outside" in client("save", drawing={"regions": BOX}, version=version)["refusal"]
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


def test_one_bad_region_leaves_the_others(viewer, session):
    client = viewer(session)
    client("open")
    regions = [["off", {"box": [50, 50, 60, 60]}], *BOX]
    off, good = client("reading", drawing={"regions": regions}, index=2)["regions"]
    assert "regions.off holds no pixel" in off["warnings"][0] and "mean" not in off
    assert (good["mean"], good["pixels"]) == (22, 6)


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
    # A pixel is 100 wide, and the ROI is columns 1 to 4 of row 2. A line is a few wide.
    rows, columns = np.nonzero((shown != bare).any(axis=2))
    assert_allclose(
        [rows.min(), rows.max(), columns.min(), columns.max()], [200, 300, 100, 500], atol=3
    )


@pytest.mark.parametrize(("speed", "seconds"), [(0, 4 / 5), (2, 3 / 2)])
def test_the_film_plays_every_frame_at_the_speed_asked(viewer, session, tmp_path, speed, seconds):
    client = viewer(session)
    client("open")
    client("film", drawing={}, look=LOOK, speed=speed, rate_hz=5)
    assert "refusal" not in client.outcome()
    (tmp_path / "film.mp4").write_bytes(client.get("film.mp4")[1])
    film, colours = cv2.VideoCapture(str(tmp_path / "film.mp4")), []
    while (picture := film.read()[1]) is not None:
        colours.append(picture[450, 650, ::-1])
    # To two of its frames.
    assert len(colours) / film.get(cv2.CAP_PROP_FPS) == pytest.approx(seconds, abs=0.08)
    film.release()
    apart = np.abs(np.array(colours)[:, None] - [inferno(n / 4) for n in range(4)]).max(axis=2)
    # Compression moves a colour by a few levels; these frames are over 60 apart.
    assert apart.min(axis=1).max() < 12
    assert list(dict.fromkeys(apart.argmin(axis=1))) == [0, 1, 2, 3]
    client.server.stop()
    client.thread.join(30)
    assert sorted(file.name for file in session.iterdir()) == ["frames", "session.yaml"]


def test_a_film_can_be_stopped_and_leaves_nothing(viewer, session):
    client = viewer(session)
    client("open")
    client("film", drawing={}, look=LOOK, speed=0.001, rate_hz=5)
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
