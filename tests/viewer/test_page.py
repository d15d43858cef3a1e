"""The page, in Chromium, with real mouse events."""

import shutil

import numpy as np
import pandas as pd
import pytest
from command_line import tiny_session
from numpy.testing import assert_allclose
from tube_scenes import random_scene, write_session

import irpipe
from irpipe.readers.yaml_file import read_yaml

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)> #1: 'a'"


class User:
    def __init__(self, page):
        from playwright.sync_api import expect

        expect.set_options(timeout=90_000)
        self.page, self.sees = page, lambda selector: expect(page.locator(selector))

    def at(self, x, y):
        """On the screen, from where the picture is drawn."""
        picture = self.page.locator("#picture[data-frame]")
        box = picture.bounding_box()
        zoom = box["width"] / int(picture.get_attribute("width"))
        return box["x"] + (x + 0.5) * zoom, box["y"] + (y + 0.5) * zoom

    def click(self, *points):
        for point in points:
            self.page.mouse.click(*self.at(*point))

    def drag(self, start, end):
        self.page.mouse.move(*self.at(*start))
        self.page.mouse.down()
        self.page.mouse.move(*self.at(*end), steps=3)
        self.page.mouse.up()

    def tool(self, name):
        self.page.click(f"[data-tool={name}]")

    def type(self, selector, text):
        self.page.fill(selector, text)
        self.page.keyboard.press("Enter")

    def save(self):
        self.page.click("#save")
        self.sees("#save").to_have_text("Saved")


@pytest.fixture
def opened(browser, viewer):
    """Opens a session's page. Afterwards, the console is empty and no request went elsewhere."""
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    page.set_default_timeout(90_000)
    errors, requests, addresses = [], [], []
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error.stack))
    page.on("request", lambda request: requests.append(request.url))

    def open_page(session):
        addresses.append(viewer(session).address)
        page.goto(addresses[-1])
        return User(page)

    yield open_page
    page.close()
    assert errors == []
    assert [url for url in requests if not url.startswith((*addresses, "data:", "blob:"))] == []


def test_a_drawn_u_and_box_give_the_numbers_of_a_typed_session(opened, tmp_path):
    scene = random_scene(1, "u")
    frames = scene.film(np.linspace([26, 24], [40, 34], 5))
    points = np.round(scene.rough_path(2)).tolist()
    settings = {"pipeline": "surface", "registration": {"sets": 8}}
    drawn = write_session(tmp_path / "drawn", frames, **settings)
    typed = shutil.copytree(drawn, tmp_path / "typed")
    with (typed / "session.yaml").open("a") as file:
        file.write(f"rois: {{path: {points}}}\nregions: {{ear: {{box: [20, 30, 44, 41]}}}}\n")
    irpipe.run(typed, out=typed / "results")

    user = opened(drawn)
    user.tool("path")
    user.click(*points[:-1])
    user.page.mouse.dblclick(*user.at(*points[-1]))
    user.sees("#tube-detail").to_contain_text("8 equal sets")
    user.sees("#profile").to_be_visible()
    user.tool("box")
    user.drag((44, 41), (20, 30))
    user.type("#regions .name", "ear")
    user.save()
    user.page.click("#run")
    user.page.frame_locator("#report iframe").get_by_text("Verdict").wait_for()

    assert read_yaml(drawn / "session.yaml") == read_yaml(typed / "session.yaml")
    for name in ("coil_sets.csv", "regions.csv"):
        ours, theirs = (pd.read_csv(each / "results" / name) for each in (drawn, typed))
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    assert_allclose(ours["mean_C"], np.nanmean(frames[:, 30:42, 20:45], axis=(1, 2)), atol=1e-3)


def test_shapes_on_a_bare_folder_can_be_changed_undone_and_saved(opened, tmp_path):
    y, x = np.indices((60, 80))
    for number in range(3):
        np.savetxt(tmp_path / f"f_{number}.csv", 20 + number + x / 10 + y / 100, "%.2f", ",")
    user = opened(tmp_path)
    page = user.page
    user.sees("#picture[data-frame]").to_be_visible()
    page.keyboard.press("End")
    page.mouse.move(*user.at(30, 7))
    user.sees("#readout").to_have_text("25.07 °C   x 30   y 7")
    for _ in range(2):
        page.mouse.wheel(0, -100)
    user.sees("#readout").to_contain_text("x 30   y 7")
    page.keyboard.press("f")

    user.tool("circle")
    user.drag((20, 20), (23, 24))
    user.drag((18, 18), (28, 20))
    user.type("#regions .name", MARKUP)
    user.tool("polygon")
    user.click((50, 10), (70, 10), (75, 50), (60, 30))
    page.keyboard.press("Enter")
    user.drag((60, 10), (60, 15))
    user.click((75, 50))
    page.keyboard.press("Delete")
    user.tool("box")
    user.drag((5, 40), (15, 50))
    user.drag((15.5, 50.5), (20.5, 52.5))
    page.keyboard.press("Delete")
    user.sees("#regions li").to_have_count(2)
    for key in ("Control+z", "Control+z", "Control+y"):
        page.keyboard.press(key)
    # The mean of a plane is its value at the middle.
    user.sees("#regions li:first-child output").to_have_text("25.22")
    user.sees("#clock-detail").to_contain_text("Run needs their rate")
    user.type("#rate", "2")
    user.sees("#time").to_have_text("1.00 s")
    user.save()

    assert read_yaml(tmp_path / "session.yaml") == {
        "pipeline": "surface",
        "frames": {"rate_hz": 2},
        "regions": {
            MARKUP: {"circle": [30, 22, 5]},
            "polygon 1": {"polygon": [[50, 10], [60, 15], [70, 10], [60, 30]]},
            "box 1": {"box": [5, 40, 20, 52]},
        },
    }
    assert page.locator("img").count() == 0
    with page.expect_download() as png:
        page.click("#png")
    assert png.value.path().read_bytes().startswith(b"\x89PNG")
    with page.expect_download() as film:
        page.click("#film")
    assert film.value.path().read_bytes()[4:8] == b"ftyp"


def test_the_found_coil_and_the_clock_can_be_dragged(opened, demo_session, demo_results, tmp_path):
    session = shutil.copytree(demo_session, tmp_path / "demo")
    before, found = read_yaml(session / "session.yaml"), irpipe.open_results(demo_results)
    inlet = [found[f"roi_{axis}"][0, [0, 3]].mean().item() for axis in "xy"]
    user = opened(session)
    user.sees("#tube-detail").to_contain_text("14 sets")
    user.drag(inlet, np.add(inlet, [6, 0]))
    user.sees("#tube-detail").to_contain_text("14 equal sets between the ends")

    # The bar is as long as the frames, so a tenth of it is a tenth of their time.
    bar, mouse = user.page.locator("#clip:visible").bounding_box(), user.page.mouse
    mouse.move(bar["x"] + 100, bar["y"] + 8)
    mouse.down()
    mouse.move(bar["x"] + 100 + bar["width"] / 10, bar["y"] + 8, steps=3)
    mouse.up()
    user.save()
    after = read_yaml(session / "session.yaml")
    assert_allclose(after["rois"]["inlet"], np.add(inlet, [6, 0]), atol=0.15)
    shift_s = after["frames"]["start_s"] - before["frames"]["start_s"]
    assert shift_s == pytest.approx(np.ptp(found["frame_time_s"].values) / 10, abs=0.3)


def test_trouble_is_a_message_and_the_drawing_survives_it(opened, tmp_path):
    file = tiny_session(tmp_path) / "session.yaml"
    good = file.read_text()
    file.write_text("piepline: surface\n")
    (tmp_path / "frames" / "f_2.csv").write_text("22,22\n22")
    user = opened(tmp_path)
    user.sees("#message").to_contain_text("Did you mean 'pipeline'?")
    file.write_text(good)
    user.page.click("#reload")
    user.type("#number", "3")
    user.sees("#problem").to_contain_text("f_2.csv")
    user.page.click("#play")
    user.sees("#picture").to_have_attribute("data-frame", "3")
    user.sees("#problem").to_be_hidden()

    user.tool("box")
    user.drag((1, 3), (3, 4))
    file.write_text(good + "regions: {theirs: {circle: [5, 3, 1]}}  # meanwhile\n")
    user.page.click("#save")
    user.sees("#message").to_contain_text("has changed")
    assert "box 1" not in file.read_text()
    user.page.click("#reload")
    user.sees("#regions li").to_have_count(2)
    user.page.dblclick("#save")
    user.save()
    user.sees("#message").to_be_hidden()
    assert file.read_text() == good + (
        "regions: {theirs: {circle: [5, 3, 1]}, box 1: {box: [1, 3, 3, 4]}}  # meanwhile\n"
    )
