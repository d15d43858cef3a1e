"""The page, in Chromium, with real mouse events."""

import shutil
import time

import numpy as np
import pandas as pd
import pytest
from command_line import tiny_session
from numpy.testing import assert_allclose
from plain_frames import session_with
from tube_scenes import random_scene, write_session

import irpipe
from irpipe.readers.yaml_file import read_yaml

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)> #1: 'a'"


def test_a_drawn_u_and_box_give_the_numbers_of_a_typed_session(opened, tmp_path):
    scene = random_scene(1, "u")
    frames = scene.film(np.linspace([26, 24], [40, 34], 5))
    points = np.round(scene.rough_path(2)).tolist()
    settings = {"pipeline": "surface", "registration": {"sets": 8}}
    drawn = write_session(tmp_path / "drawn", frames, **settings)
    typed = shutil.copytree(drawn, tmp_path / "typed")
    with (typed / "session.yaml").open("a") as file:
        file.write(
            f"rois: {{path: {points}, trace: true}}\nregions: {{ear: {{box: [20, 30, 44, 41]}}}}\n"
        )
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


def test_a_paths_distances_survive_a_drag_and_a_reversal(opened, tmp_path):
    y = np.indices((60, 120))[0]
    frames = [20 + number + 9 * np.exp(-((y - 30) ** 2) / 12) for number in range(3)]
    rois = {"path": [[10, 30, 0], [50, 30, 300], [110, 30, 1000]]}
    user = opened(write_session(tmp_path, frames, pipeline="surface", rois=rois))
    user.sees("#tube-detail").to_contain_text("1,000 mm")
    user.click((30, 30))
    user.drag((50, 30), (60, 30))
    user.page.click("#reverse")
    user.save()
    saved = read_yaml(tmp_path / "session.yaml")["rois"]["path"]
    assert_allclose([p for p in saved if len(p) > 2], [[110, 30, 0], [60, 30, 700], [10, 30, 1000]])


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
    assert film.value.suggested_filename.endswith(".webm")
    # The browser plays it to its end: three frames, at the slowest rate of 4 a second.
    player = page.context.browser.new_page()
    player.goto(shutil.copy(film.value.path(), tmp_path / "film.webm").as_uri())
    video = player.locator("video")
    video.evaluate(
        "v => new Promise((end, fail) => { [v.onended, v.onerror] = [end, fail]; v.play(); })"
    )
    assert video.evaluate("v => [v.duration, v.videoWidth > 960]") == [0.75, True]
    player.close()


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
    user.page.get_by_role("button", name="Reload").click()
    user.type("#number", "3")
    user.sees("#problem").to_contain_text("f_2.csv")
    user.page.click("#play")
    user.sees("#picture").to_have_attribute("data-frame", "3")
    user.sees("#problem").to_be_hidden()

    user.tool("box")
    user.drag((1, 3), (3, 4))
    file.write_text(good + "regions: {theirs: {circle: [5, 3, 1]}}  # meanwhile\n")
    user.page.dblclick("#save")
    user.sees("#regions li").to_have_count(2)
    user.sees("#save").to_have_text("Saved")
    assert file.read_text() == good + (
        "regions: {theirs: {circle: [5, 3, 1]}, box 1: {box: [1, 3, 3, 4]}}  # meanwhile\n"
    )


def test_what_is_wrong_is_said_without_moving_the_picture(opened, tmp_path):
    user = opened(
        session_with(tmp_path, "regions: {a: {box: [2, 2, 9, 9]}}\nregistration: {sets: 3}\n")
    )
    page, before = user.page, user.at(0, 0)
    user.tool("box")
    user.drag((-9, 5), (-3, 30))
    user.sees("#message").to_contain_text("outside the picture")
    assert user.at(0, 0) == before
    user.sees("#regions li").to_have_count(1)
    user.tool("box")
    user.drag((-9, 20), (10, 30))
    user.sees("#message").to_be_hidden()

    user.type("#emissivity", "1.5")
    user.sees("#regions output").to_have_text(["-35.00", "refused"])
    page.click("#save")
    user.sees("#message").to_contain_text("regions.box 1.emissivity is 1.5")
    page.click("#undo")
    user.sees("#message").to_be_hidden()

    with (tmp_path / "session.yaml").open("a") as file:
        file.write("exchanger: R4-36\n")
    user.sees("#tube-notes").to_contain_text("registration.sets is 3")
    user.type("#sets", "")
    user.save()
    saved = read_yaml(tmp_path / "session.yaml")
    assert "registration" not in saved and saved["regions"]["box 1"] == {"box": [0, 20, 10, 30]}


def test_no_label_loses_its_sign_or_gains_one(opened, tmp_path):
    def note_text(page):
        page.add_init_script("""
            const { fillText } = CanvasRenderingContext2D.prototype;
            window.written = [];
            CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
                const left = x - this.measureText(text).width;
                if (this.textAlign === "right") written.push([text, left]);
                fillText.call(this, text, x, y);
            };""")

    user = opened(
        session_with(tmp_path, "regions: {a: {box: [2, 2, 9, 9]}}\n", step_K=-0.002), note_text
    )
    user.page.wait_for_function("() => written.some(([text]) => text.startsWith('-35.00'))")
    assert min(left for _, left in user.page.evaluate("() => written")) >= 0
    user.sees("#history b").to_have_text("History, as exported")
    user.type("#high", "9")
    user.type("#low", "1")
    assert all(1 <= float(text) <= 9 for text in user.page.locator("#bar span").all_inner_texts())


def test_an_export_is_of_what_is_in_view(opened, tmp_path):
    user = opened(session_with(tmp_path))
    user.page.check("#auto")
    user.sees("#picture[data-frame]").to_be_visible()
    for _ in range(4):
        user.page.click("#zoom-in")
    with user.page.expect_request("**/png") as request, user.page.expect_download():
        user.page.click("#png")
    look, stage = request.value.post_data_json["look"], user.page.locator("#stage").bounding_box()
    corners = [stage["x"], stage["y"], stage["x"] + stage["width"], stage["y"] + stage["height"]]
    left, top, right, bottom = look["window"]
    # The middles of the outermost pixels, of which a part is in view. Each is under 40 px wide.
    assert_allclose([*user.at(left, top), *user.at(right - 1, bottom - 1)], corners, atol=20)
    assert look["is_auto"]


def test_a_film_can_be_stopped_after_a_reload(opened, tmp_path, monkeypatch):
    def endless(scene, file, speed, rate_hz, progress):
        while True:
            progress.advance("Making the film", 0, 1)
            time.sleep(0.05)

    monkeypatch.setattr("irpipe.viewer.actions.save_film", endless)
    user = opened(session_with(tmp_path))
    user.page.click("#film")
    user.sees("#progress").to_contain_text("Making the film")
    user.page.reload()
    user.page.click("#progress button")
    user.sees("#progress").to_be_hidden()
    assert not list(tmp_path.glob(".irpipe-film*"))


def test_marks_distances_and_stretches_can_be_drawn(opened, tmp_path):
    user = opened(
        session_with(tmp_path, "rois: {path: [[5, 30], [40, 30], [75, 30]], snap: false}\n")
    )
    keyboard = user.page.keyboard
    user.tool("mark")
    for place, true_mm in (((10, 10), ("0", "0")), ((70, 10), ("600", "0"))):
        user.click(place)
        for number, key in zip(true_mm, ("Tab", "Enter"), strict=True):
            keyboard.type(number)
            keyboard.press(key)
    user.tool("select")
    user.click((75, 30))
    user.type("#distance", "700")
    user.page.click("#reverse")
    user.tool("box")
    user.drag((20, 22), (28, 38))
    user.page.select_option("#tube-is", "hidden")
    user.save()
    saved = read_yaml(tmp_path / "session.yaml")
    assert saved["scale"] == {"points": [[10, 10, 0, 0], [70, 10, 600, 0]]}
    assert saved["rois"] == {"path": [[75, 30, 0], [40, 30], [5, 30, 700]], "snap": False}
    assert saved["regions"] == {"box 1": {"box": [20, 22, 28, 38], "tube_is": "hidden"}}


def test_branches_can_be_drawn_and_keep_their_order_and_their_own_keys(opened, tmp_path):
    single = "rois:\n  path: [[10, 5], [10, 55]]\n  snap: false\n"
    file = session_with(tmp_path, single) / "session.yaml"
    user = opened(tmp_path)
    user.page.click("#add-branch")
    user.click((30, 5), (30, 55))
    user.page.keyboard.press("Enter")
    user.save()
    paths = {"branch 1": [[10, 5], [10, 55]], "branch 2": [[30, 5], [30, 55]]}
    assert read_yaml(file)["rois"] == {"paths": paths, "snap": False}

    typed = file.read_text().partition("rois:")[0] + (
        "rois:\n  snap: false\n  paths:\n    9: [[20, 5], [20, 55, 400]]  # left\n"
        "    2: {path: [[50, 5], [50, 55]], length_mm: 410}\n"
    )
    file.write_text(typed)
    user.sees("#overlay").to_contain_text("400 mm")
    user.drag((20, 55), (22, 52))
    user.drag((50, 5), (51, 8))
    user.save()
    assert file.read_text() == typed.replace("20, 55,", "22, 52,").replace("[50, 5]", "[51, 8]")
