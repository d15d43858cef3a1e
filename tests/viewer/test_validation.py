"""The page is told what Run would refuse, Save refuses it too, and the rest is still shown."""

import pytest
from command_line import tiny_session
from tube_scenes import write_session

import irpipe
from irpipe.readers.yaml_file import read_yaml
from irpipe.viewer.merging import IF_FOUND

GOOD = ["good", {"box": [1, 1, 3, 2]}, None]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("regions.bad", {"box": [50, 50, 60, 60]}),
        ("regions.bad", {"polygon": [[1.2, 1.2], [1.4, 1.4], [1.6, 1.6]]}),
        ("regions.bad", {"box": [1, 1, 3, 2], "emissivity": 1.5}),
        ("rois", {"path": [[1, 1], [1, 1]]}),
        ("rois", {"inlet": [1, 1], "outlet": [30, 1]}),
        ("registration.sets", 3),
        ("scale.points", [[1, 1, 0, 0], [5, 1, 0, 0]]),
    ],
)
def test_a_bad_part_is_named_in_runs_words_and_is_not_saved(viewer, tmp_path, key, value):
    before = (tiny_session(tmp_path) / "session.yaml").read_text()
    client = viewer(tmp_path)
    version = client("open")["version"]
    is_region = key.startswith("regions")
    edits = (
        {"regions": [["bad", value, None], GOOD]} if is_region else {"regions": [GOOD], key: value}
    )
    reading = client("reading", drawing=edits, index=2)
    assert [(one["name"], one["mean"]) for one in reading["regions"]] == [("good", 22)]
    assert list(reading["problems"]) == [key]
    cause = reading["problems"][key].partition("session.yaml: ")[2]
    with pytest.raises(irpipe.InputError) as refusal:
        irpipe.run(tmp_path, settings={"rois": None, key: value} if key == "rois" else {key: value})
    assert cause and cause in str(refusal.value)
    assert cause in client("save", edits=edits, version=version)["refusal"]
    assert (tmp_path / "session.yaml").read_text() == before


def test_a_bad_region_leaves_the_others_histories(viewer, tmp_path):
    client = viewer(tiny_session(tmp_path))
    client("open")
    history = client("history", shapes=[GOOD[1] | {"emissivity": 2}, GOOD[1]], done=0)
    assert history["means_C"] == [[None] * 4, [20, 21, 22, 23]]


def test_a_reference_region_can_be_renamed_but_not_deleted(viewer, tmp_path):
    file = tiny_session(tmp_path) / "session.yaml"
    # It has no exchanger yet, which is no reason not to save.
    file.write_text(
        file.read_text().replace("pipeline: surface\n", "")
        + "regions: {bath: {box: [1, 1, 3, 2]}}\ncalibration: {regions: {bath: 60}}\n"
    )
    client = viewer(tmp_path)
    version = client("open")["version"]
    assert "no region 'bath'" in client("save", edits={"regions": []}, version=version)["refusal"]
    client("save", edits={"regions": [["cup", GOOD[1], "bath"]]}, version=version)
    assert read_yaml(file)["calibration"] == {"regions": {"cup": 60}}


@pytest.mark.parametrize("has_coil", [True, False])
def test_a_first_region_keeps_the_coil_if_there_is_one(viewer, demo_session, tmp_path, has_coil):
    frames = irpipe.open_frames(demo_session / "frames")[20:140:20].values
    write_session(tmp_path, frames if has_coil else frames[:, :20, :20], 0.1, pipeline="surface")
    client = viewer(tmp_path)
    # No reading is asked for first: the search has not even begun.
    client("save", edits={"rois": IF_FOUND, "regions": [GOOD]}, version=client("open")["version"])
    saved = read_yaml(tmp_path / "session.yaml")
    assert (saved.get("rois"), list(saved["regions"])) == ("auto" if has_coil else None, ["good"])
