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
DOTTED = {"start_s": "frames.start_s", "rate_hz": "frames.rate_hz", "sets": "registration.sets"}
BOX = {"box": [0, 0, 1, 1]}


def saved(folder, text, encoding="utf-8", **changes):
    (folder / "session.yaml").write_bytes(text.encode(encoding))
    file = read_session_file(folder)
    save(file, file.drawing() | {DOTTED.get(k, k): v for k, v in changes.items()}, file.version)
    return (folder / "session.yaml").read_bytes().decode(encoding)


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_one_value_changes_and_the_file_keeps_its_form(tmp_path, encoding, line_end):
    text = BY_HAND.replace("\n", line_end)
    assert saved(tmp_path, text, encoding, start_s=1.5) == text.replace(": auto ", ": 1.5 ")
    assert [file.name for file in tmp_path.iterdir()] == ["session.yaml"]


def test_a_renamed_region_keeps_its_place_its_comment_and_its_digits(tmp_path):
    regions = [
        ["no", {"box": [1, 2, 3, 4], "emissivity": 0.9}, "ear"],
        ["a # b", {"circle": [5, 5, 3]}, "a # b"],
        ["7", BOX, "7"],
        ["Ohr ☃", BOX, None],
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
            {"regions": [["a", BOX, "a"]]},
            "regions:   # mine\n  a: {box: [0, 0, 1, 1]}\n  # ear: example\n",
        ),
        (
            "frames: {rate_hz: 6, units: C} # 2\nregions:",
            {"start_s": -2},
            "frames: {rate_hz: 6, units: C, start_s: -2} # 2\nregions:\n",
        ),
        (
            "registration:\n  sets: 3 # why\nlog:\n",
            {"sets": None},
            "# registration:\n#   sets: 3 # why\nlog:\n",
        ),
        (
            "rois:\n  path: [[1, 1], [1, 9]]\n",
            {"rois": {"paths": {"a": [[1, 1], [1, 9]], "b": [[5, 1], [5, 9]]}}},
            "rois:\n  paths:\n    a: [[1, 1], [1, 9]]\n    b: [[5, 1], [5, 9]]\n",
        ),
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
    after = saved(tmp_path, before, rois=PATH, regions=[["a", BOX, "a"]], rate_hz=6)
    added = ("rois:", "  path: [[1, 2.5], [30, 4]]", "  a: {box: [0, 0, 1, 1]}", "  rate_hz: 6")
    kept = [line for line in after.splitlines() if line not in added]
    assert kept == before.splitlines()


SHAPES = st.sampled_from([BOX, {"circle": [1, 1, 2.5]}, {"polygon": [[0, 0], [2, 0], [0, 2]]}])
NAMES = st.sampled_from(["ear", "7", "a # b", "null", "010", "x: y", "'\"", "Ухо", "- *a", "{"])


@settings(max_examples=25, deadline=None)
@given(
    regions=st.dictionaries(NAMES, SHAPES, max_size=4),
    origins=st.permutations(["ear", "7", "a # b", None, None]),
    rois=st.sampled_from([None, "auto", PATH, {"inlet": [26, 82], "outlet": [9, 9]}]),
    start_s=st.sampled_from([None, "auto", 1e-7, 3]),
    encoding=st.sampled_from(["utf-8", "cp1252"]),
)
def test_any_drawing_reads_back_with_every_comment(
    tmp_path_factory, regions, origins, rois, start_s, encoding
):
    folder = tmp_path_factory.mktemp("any")
    # Any of them may have been any of the file's own, or may be new.
    listed = [[*region, was] for region, was in zip(regions.items(), origins, strict=False)]
    text = saved(folder, BY_HAND, encoding, regions=listed, rois=rois, start_s=start_s)
    read = read_session_file(folder).drawing()
    assert {name: shape for name, shape, _ in read["regions"]} == regions
    assert (read["rois"], read["frames.start_s"]) == (rois, start_s)
    for comment in re.findall(r"(?:^|  )(# .*)", BY_HAND, re.MULTILINE):
        assert comment in text
    assert read_yaml(folder / "session.yaml")["description"] == "two # lines\nof text\n"


@pytest.mark.parametrize(
    ("text", "changes", "cause"),
    [
        ("regions:\n  a: &same {box: [0, 0, 2, 2]}\n  b: *same\n", {}, "anchors"),
        ("rois: auto\n", {"rois": {"path": [[1, 1]]}}, "rois.path"),
        ("rois: auto\n", {"regions": [["a", BOX, "a"], ["a", BOX, "a"]]}, "same name"),
    ],
)
def test_what_cannot_be_saved_rightly_is_refused(tmp_path, text, changes, cause):
    changes = changes or {"regions": [["a", BOX, "a"], ["b", {"box": [0, 0, 2, 2]}, "b"]]}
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


COMMENTED = """\
regions:
  # On the tape.
  a: {box: [0, 0, 2, 2]}
  b: {box: [1, 1, 2, 2]}  # the ear
calibration:
  regions:
    b: 60  # the bath
"""


@pytest.mark.parametrize("name", ["new", "a"])
def test_a_deleted_regions_comments_stay_with_it(tmp_path, name):
    regions = [["b", {"box": [1, 1, 2, 2]}, "b"], [name, BOX, None]]
    expected = COMMENTED.replace("  a: {", "  # a: {")
    expected = expected.replace("ear\n", f"ear\n  {name}: {{box: [0, 0, 1, 1]}}\n")
    assert saved(tmp_path, COMMENTED, regions=regions) == expected


def test_calibration_and_comments_follow_regions_that_swap_names(tmp_path):
    regions = [["b", {"box": [0, 0, 2, 2]}, "a"], ["a", {"box": [1, 1, 2, 2]}, "b"]]
    expected = re.sub(r"\b([ab]):", lambda name: "b:" if name[1] == "a" else "a:", COMMENTED)
    assert saved(tmp_path, COMMENTED, regions=regions) == expected


def test_a_moved_point_changes_its_own_numbers_alone(tmp_path):
    text = "rois:\n  path:\n    - [1.50, 2, 0]  # in\n    - [30,   4, 900]  # out\n  trace: yes\n"
    rois = {"path": [[1.5, 2, 0], [31.5, 4, 900]], "trace": True}
    assert saved(tmp_path, text, rois=rois) == text.replace("30,", "31.5,")


@pytest.mark.parametrize(
    ("before", "edits", "after"),
    [
        (
            "surface:\n    emissivity: 0.90  # paint\n",
            {"surface.emissivity": 0.8, "surface.reflected_C": 21, "log.constants.flow_lpm": 2},
            "surface:\n    emissivity: 0.8  # paint\n    reflected_C: 21\n"
            "log:\n  constants: {flow_lpm: 2}\n",
        ),
        (
            "exchanger: R4-36  # ours\n",
            {"exchanger.sets": 7},
            "exchanger:  # ours\n  preset: R4-36\n  sets: 7\n",
        ),
        (
            "regions:\n  1.5: {box: [0,0,1,1], emissivity: 0.90}\n  7: {box: [0,0,1,1]}\n",
            {"regions.1.5.emissivity": 0.5, "regions.7": None, "log.path": "logs/a.csv"},
            "regions:\n  1.5: {box: [0,0,1,1], emissivity: 0.5}\nlog:\n  path: logs/a.csv\n",
        ),
    ],
)
def test_any_dotted_key_can_be_edited(tmp_path, before, edits, after):
    assert saved(tmp_path, before, **edits) == after


def test_a_change_to_an_included_file_is_a_change(tmp_path):
    (tmp_path / "rig.yaml").write_text("rois: auto\n")
    (tmp_path / "session.yaml").write_text("include: rig.yaml\n")
    file = read_session_file(tmp_path)
    assert file.version_now() == file.version
    (tmp_path / "rig.yaml").write_text("rois: {path: [[0, 0], [5, 5]]}\n")
    with pytest.raises(InputError, match="has changed"):
        save(file, {"rois": PATH}, file.version)
