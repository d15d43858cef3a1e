"""Nothing that was drawn in the page, or typed in an editor, is lost. In Chromium."""

import threading

import pytest
from plain_frames import session_with
from tube_scenes import write_session

import irpipe
from irpipe.readers.yaml_file import read_yaml
from irpipe.viewer.readings import place_tube

pytestmark = pytest.mark.slow

DRAWN = """\
include: rig.yaml
scale: {points: [[5, 5, 0, 0], [75, 5, 700, 0]]}
rois:
  path: [[5, 50.25, 0], [40, 50, 333.33], [75, 50]]  # by tape
  snap: false
regions:
  7: {box: [10, 10, 20, 20], tube_is: hidden}  # the post
  b: {box: [30, 10, 40, 20]}
  c: {box: [50, 10, 60, 20]}
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "rig.yaml").write_text("description: The rig\n")
    return session_with(tmp_path, DRAWN) / "session.yaml"


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def test_drags_and_an_editors_changes_are_joined(opened, file):
    user, before = opened(file.parent), file.read_text()
    user.drag((15, 15), (17, 18))
    user.drag((40, 50), (42, 47))
    edit(file, "hidden}", "hidden, emissivity: 0.97}")
    edit(file, "  snap", "  width_px: 3\n  snap")
    theirs = file.read_text()
    user.save()
    ours = theirs.replace("10, 10, 20, 20", "12, 13, 22, 23").replace("[40, 50,", "[42, 47,")
    assert file.read_text() == ours != before

    # Only a key that both changed is asked about.
    user.drag((35, 15), (35, 25))
    user.drag((55, 15), (55, 25))
    edit(file, "[30, 10, 40, 20]", "[31, 10, 41, 20]")
    user.sees("#conflict").to_contain_text("regions.b.box")
    user.page.click("#keep-file")
    user.save()
    regions = read_yaml(file)["regions"]
    assert (regions["b"]["box"], regions["c"]["box"]) == ([31, 10, 41, 20], [50, 20, 60, 30])


def test_two_tabs_that_each_draw_a_box_keep_both(opened, file):
    user = opened(file.parent)
    other = type(user)(user.page.context.browser.new_page())
    other.page.goto(user.page.url)
    for each, top in ((user, 25), (other, 35)):
        each.tool("box")
        each.drag((10, top), (20, top + 5))
    other.save()
    user.save()
    other.sees("#regions li").to_have_count(5)
    other.page.close()
    regions = read_yaml(file)["regions"]
    assert [regions[name]["box"][1] for name in ("box 1", "box 2")] == [35, 25]


def test_a_half_drawn_polygon_outlasts_an_outside_change_and_a_save(opened, file):
    user = opened(file.parent)
    user.tool("polygon")
    user.click((10, 30), (30, 30))
    edit(file, "  b: {box: [30, 10, 40, 20]}\n", "")
    user.sees("#regions li").to_have_count(2)
    user.save()
    user.click((20, 40))
    user.page.keyboard.press("Enter")
    user.save()
    regions = read_yaml(file)["regions"]
    assert list(regions) == [7, "c", "polygon 1"]
    assert regions["polygon 1"] == {"polygon": [[10, 30], [30, 30], [20, 40]]}


def test_an_older_copy_is_announced_and_can_be_undone(opened, file):
    user, older = opened(file.parent), file.read_text()
    user.tool("box")
    user.drag((10, 30), (20, 40))
    user.save()
    user.page.click("[data-mode=change]")
    user.page.select_option("#speed", "1")
    user.sees("#unit").to_have_text("K")
    user.type("#high", "7")
    file.write_text(older + "surface: {emissivity: 0.9}\n")
    user.sees("#message").to_contain_text("no longer has regions.box 1")
    user.sees("[data-mode=corrected]").to_be_visible()
    user.sees("[data-mode=change]").to_have_attribute("aria-pressed", "true")
    user.page.keyboard.press("Control+z")
    user.sees("#message").to_be_hidden()
    user.save()
    user.sees("#speed").to_have_value("1")
    user.sees("#high").to_have_value("7")
    saved = read_yaml(file)
    assert saved["regions"]["box 1"] == {"box": [10, 30, 20, 40]}
    assert saved["surface"] == {"emissivity": 0.9}


def test_a_box_that_is_drawn_during_the_search_keeps_the_coil(
    opened, demo_session, tmp_path, monkeypatch
):
    is_drawn = threading.Event()
    monkeypatch.setattr(
        "irpipe.viewer.validation.place_tube",
        lambda *given: is_drawn.wait(90) and place_tube(*given),
    )
    frames = irpipe.open_frames(demo_session / "frames")[20:140:20].values
    user = opened(write_session(tmp_path, frames, 0.1, pipeline="surface"))
    user.tool("box")
    user.drag((20, 20), (60, 50))
    user.sees("#tube-detail").to_have_text("Looking for a coil…")
    is_drawn.set()
    user.save()
    user.sees("#tube-kind").to_have_text("found automatically")
    assert read_yaml(tmp_path / "session.yaml")["rois"] == "auto"


def test_each_press_of_a_cross_deletes_its_own_region_alone(opened, file):
    user = opened(file.parent)
    user.click((15, 15))
    user.sees("#regions li:first-child").to_have_class("chosen")
    user.sees("#tube-detail").not_to_have_text("Placing it…")
    user.page.dblclick("#regions li:nth-child(2) button", delay=30)
    user.sees("#regions li").to_have_count(2)
    user.click((15, 15))
    user.page.click("#regions li:nth-child(2) button", delay=30)
    user.save()
    assert list(read_yaml(file)["regions"]) == [7]


@pytest.mark.parametrize("work", ["name", "polygon", None])
def test_leaving_the_page_warns_of_work_in_progress(opened, file, work):
    user = opened(file.parent)
    if work == "name":
        user.page.click("#regions li:first-child .name")
        user.page.keyboard.type("ear")
    else:
        user.tool("polygon" if work else "select")
        user.click((10, 30), (30, 30))
    warnings = []
    user.page.on("dialog", lambda dialog: warnings.append(dialog.type) or dialog.accept())
    user.page.reload()
    assert warnings == (["beforeunload"] if work else [])
