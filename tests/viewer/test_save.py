"""Save changes the drawn keys, and not one character besides."""

import re
from pathlib import Path

import pytest
from command_line import irpipe_command, tiny_session
from hypothesis import given, settings
from hypothesis import strategies as st

from irpipe.errors import InputError
from irpipe.readers.yaml_file import read_yaml
from irpipe.viewer.session_file import read_session_file, save

BY_HAND = """\
# Größe: the rig of 12 March
pipeline:   surface
frames:
    rate_hz: 6.0        # from the camera's menu
    start_s: auto       # or seconds

rois:                   # by eye
    inlet: [26, 82]     # left
    outlet:
    - 296               # right
    - 86

# What I watch
regions:
    ear: {box: [1, 2, 3, 4], emissivity: 0.90}   # taped
    "a # b":
        circle: [5, 5, 2]
    7: {box: [0, 0, 1, 1]}

# The logger
description: |
    two # lines
    of text
"""
PATH = {"path": [[1, 2.5], [30, 4]]}
BOX = {"box": [0, 0, 1, 1]}


def saved(folder, text, encoding="utf-8", **changes):
    (folder / "session.yaml").write_bytes(text.encode(encoding))
    file = read_session_file(folder)
    save(file, file.drawing() | changes, file.version)
    return (folder / "session.yaml").read_bytes().decode(encoding)


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_one_value_changes_and_the_file_keeps_its_form(tmp_path, encoding, line_end):
    text = BY_HAND.replace("\n", line_end)
    assert saved(tmp_path, text, encoding, start_s=1.5) == text.replace(": auto ", ": 1.5 ")
    assert [file.name for file in tmp_path.iterdir()] == ["session.yaml"]


def test_a_renamed_region_keeps_its_place_its_comment_and_its_digits(tmp_path):
    regions = [
        ["no", {"box": [1, 2, 3, 4], "emissivity": 0.9}],
        ["a # b", {"circle": [5, 5, 3]}],
        ["7", BOX],
        ["Ohr ☃", BOX],
    ]
    expected = BY_HAND.replace("ear:", "'no':").replace("5, 2]", "5, 3]")
    expected = expected.replace("1, 1]}\n", "1, 1]}\n    Ohr ☃: {box: [0, 0, 1, 1]}\n")
    assert saved(tmp_path, BY_HAND, regions=regions) == expected


@pytest.mark.parametrize(
    ("before", "changes", "after"),
    [
        (
            "rois: auto  # found\n# next\nlog:\n",
            {"rois": PATH},
            "rois:  # found\n  path: [[1, 2.5], [30, 4]]\n# next\nlog:\n",
        ),
        (
            "regions:   # mine\n  # ear: example\n",
            {"regions": [["a", BOX]]},
            "regions:   # mine\n  a: {box: [0, 0, 1, 1]}\n  # ear: example\n",
        ),
        (
            "frames: {rate_hz: 6, units: C} # 2\nregions:",
            {"start_s": -2},
            "frames: {rate_hz: 6, units: C, start_s: -2} # 2\nregions:\n",
        ),
        ("registration:\n  sets: 3 # why\nlog:\n", {"sets": None}, "# why\nlog:\n"),
        ("# nothing yet\n", {"sets": 3}, "# nothing yet\nregistration:\n  sets: 3\n"),
        ('{"pipeline": "surface"}', {"rois": "auto"}, "{pipeline: surface, rois: auto}\n"),
    ],
)
def test_the_ways_that_people_write_yaml(tmp_path, before, changes, after):
    assert saved(tmp_path, before, **changes) == after


def test_what_init_wrote_keeps_every_line(tmp_path):
    (tiny_session(tmp_path) / "session.yaml").unlink()
    assert irpipe_command("init", tmp_path).status == 0
    before = (tmp_path / "session.yaml").read_text(encoding="utf-8")
    after = saved(tmp_path, before, rois=PATH, regions=[["a", BOX]], rate_hz=6)
    added = ("rois:", "  path: [[1, 2.5], [30, 4]]", "  a: {box: [0, 0, 1, 1]}", "  rate_hz: 6")
    kept = [line for line in after.splitlines() if line not in added]
    assert kept == before.splitlines()


SHAPES = st.sampled_from([BOX, {"circle": [1, 1, 2.5]}, {"polygon": [[0, 0], [2, 0], [0, 2]]}])
NAMES = st.sampled_from(["ear", "7", "a # b", "null", "010", "x: y", "'\"", "Ухо", "- *a", "{"])


@settings(max_examples=25)
@given(
    regions=st.dictionaries(NAMES, SHAPES, max_size=4),
    rois=st.sampled_from([None, "auto", PATH, {"inlet": [26, 82], "outlet": [9, 9]}]),
    start_s=st.sampled_from([None, "auto", 1e-7, 3]),
    encoding=st.sampled_from(["utf-8", "cp1252"]),
)
def test_any_drawing_reads_back_with_every_comment(
    tmp_path_factory, regions, rois, start_s, encoding
):
    folder = tmp_path_factory.mktemp("any")
    drawing = {"regions": [*map(list, regions.items())], "rois": rois, "start_s": start_s}
    text = saved(folder, BY_HAND, encoding, **drawing)
    read = read_session_file(folder).drawing()
    assert (dict(read["regions"]), read["rois"], read["start_s"]) == (regions, rois, start_s)
    for comment in re.findall(r"(?:^|  )(# .*)", BY_HAND, re.MULTILINE):
        assert comment in text
    assert read_yaml(folder / "session.yaml")["description"] == "two # lines\nof text\n"


@pytest.mark.parametrize(
    ("text", "changes", "cause"),
    [
        ("regions:\n  a: &same {box: [0, 0, 2, 2]}\n  b: *same\n", {}, "anchors"),
        ("rois: auto\n", {"rois": {"path": [[1, 1]]}}, "rois.path"),
        ("rois: auto\n", {"regions": [["a", BOX], ["a", BOX]]}, "same name"),
    ],
)
def test_what_cannot_be_saved_rightly_is_refused(tmp_path, text, changes, cause):
    changes = changes or {"regions": [["a", BOX], ["b", {"box": [0, 0, 2, 2]}]]}
    with pytest.raises(InputError, match=cause):
        saved(tmp_path, text, **changes)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"session.yaml": text}


@pytest.mark.parametrize("existed", [True, False])
def test_a_file_that_changed_meanwhile_is_left(tmp_path, existed):
    if existed:
        (tmp_path / "session.yaml").write_text("rois: auto\n")
    file = read_session_file(tmp_path)
    (tmp_path / "session.yaml").write_text("# theirs\n")
    with pytest.raises(InputError, match="has changed"):
        save(file, {"rois": PATH}, file.version)
    assert (tmp_path / "session.yaml").read_text() == "# theirs\n"


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def held_open(*_):
        raise PermissionError(13, "in use")

    monkeypatch.setattr(Path, "replace", held_open)
    with pytest.raises(InputError, match=r"cannot be written \(in use\)"):
        saved(tmp_path, "rois: auto\n", rois=PATH)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["rois: auto\n"]


def test_one_file_of_frames_gets_a_session_that_names_it(tmp_path):
    (tmp_path / "run 1.seq").touch()
    file = read_session_file(tmp_path / "run 1.seq")
    save(file, {"rois": PATH}, "")
    assert read_yaml(tmp_path / "session.yaml") == {
        "pipeline": "surface",
        "frames": {"path": "run 1.seq"},
        "rois": PATH,
    }
