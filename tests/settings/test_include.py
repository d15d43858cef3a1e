"""`include`: a rig is described once, and its sessions share it."""

import json

import pytest
from command_line import irpipe_command, tiny_session

import irpipe
from irpipe import InputError
from irpipe.cli.init import init_session
from irpipe.settings.session import open_session
from irpipe.viewer.session_file import read_session_file, save

RIG = """\
exchanger: R4-36
surface: {emissivity: 0.9, reflected_C: 21}
rois: {path: [[1, 2], [6, 2]], width_px: 2}
regions:
  a: {box: [0, 0, 1, 1]}
  b: {box: [2, 2, 3, 3]}
"""


def written(root, own="", rig=RIG):
    (root / "run").mkdir(exist_ok=True)
    (root / "rig.yaml").write_text(rig)
    (root / "run" / "session.yaml").write_text(f"include: ../rig.yaml\n{own}")
    return root / "run"


def shared_session(root):
    folder = tiny_session(root / "run")
    return written(root, rig=(folder / "session.yaml").read_text())


def test_mappings_are_merged_and_the_session_wins(tmp_path):
    own = "surface: {emissivity: 0.8}\nexchanger: {sets: 7}\nrois: {path: [[0, 0], [5, 5]]}"
    settings = open_session(written(tmp_path, own)).settings
    assert (settings.surface.emissivity, settings.surface.reflected_C) == (0.8, 21)
    assert (settings.exchanger.preset, settings.exchanger.sets) == ("R4-36", 7)
    assert (len(settings.rois.path), settings.rois.width_px) == (2, 2)


def test_an_empty_heading_keeps_the_rigs_section_and_null_removes_a_key(tmp_path):
    folder = written(tmp_path, "surface:\n  # emissivity: 0.5\nregions: {a: null}\n")
    settings = open_session(folder).settings
    assert (settings.surface.emissivity, list(settings.regions)) == (0.9, ["b"])
    assert open_session(folder, [("surface.emissivity", None)]).settings.surface.emissivity is None
    assert open_session(folder, [("include", None), ("regions", None)]).settings.exchanger is None


def test_paths_count_from_the_file_that_holds_them(tmp_path):
    lab = tmp_path / "lab"
    lab.mkdir()
    (lab / "lab.yaml").write_text("thermocouples: {calibration: bath.csv}\nfluid: T66\n")
    rig = "include: lab\\lab.yaml\nfluid: MEG-30%\nlog: {path: [a.csv, /b.csv]}\n"
    session = open_session(written(tmp_path, "frames: {path: film}", rig))
    settings = session.settings
    given = settings.thermocouples.calibration, *settings.log.paths, settings.frames.path
    assert [session.path(path).resolve() for path in given] == [
        *(lab / "bath.csv", tmp_path / "a.csv", (tmp_path / "/b.csv"), tmp_path / "run" / "film")
    ]
    assert settings.fluid.name == "MEG-30%"


def test_a_file_that_two_others_include_lies_under_both(tmp_path):
    (tmp_path / "base.yaml").write_text("description: base\n")
    (tmp_path / "a.yaml").write_text("include: base.yaml\ndescription: a\n")
    (tmp_path / "b.yaml").write_text("include: base.yaml\n")
    folder = written(tmp_path, rig="include: [a.yaml, b.yaml]")
    assert open_session(folder).settings.description == "a"


@pytest.mark.parametrize("in_rig", [True, False])
@pytest.mark.parametrize(
    "bad",
    [
        "surface: {emisivity: 0.9}",
        "surface: {air_C: 900}",
        "surface: {air_C: 20,5}",
        "surface: {air_C: yes}",
        "log: {constants: {flow_lpm: 9,5}}",
        "colour: red",
        "fluid: [1",
        "pipeline: none",
        "frames: {path: film}\npipeline: sensors\nlog: {path: none.csv}",
    ],
)
def test_an_error_names_the_file_that_has_the_bad_key(tmp_path, bad, in_rig):
    good = "surface: {emissivity: 0.9}\nlog: {sheet: one}"
    ran = irpipe_command("run", written(tmp_path, *((good, bad) if in_rig else (bad, good))))
    assert ran.status == 2
    assert ("rig.yaml" in ran.err, "session.yaml" in ran.err) == (in_rig, not in_rig), ran.err


@pytest.mark.parametrize(
    ("rig", "words"),
    [
        ("include: lab.yaml", "there is no file"),
        ("include: run", "there is no file"),
        ("include: rig.yaml", "circular"),
        ("include: run/session.yaml", "circular"),
        ("include: {a: 1}", "should be the path"),
    ],
)
def test_a_missing_or_circular_include_is_refused(tmp_path, rig, words):
    ran = irpipe_command("run", written(tmp_path, rig=rig))
    assert (ran.status, ran.err.count("\n")) == (2, 1)
    assert words in ran.err
    assert "rig.yaml" in ran.err


def test_a_changed_rig_makes_the_run_stale_but_reads_no_frame(tmp_path, monkeypatch):
    folder = shared_session(tmp_path)
    assert irpipe_command("run", folder).status == 0
    assert "Skipped" in irpipe_command("run", folder).out
    with (tmp_path / "rig.yaml").open("a") as rig:
        rig.write("description: mended\nrefrigerant: R22\n")
    monkeypatch.setattr("irpipe.engine.job.session_recording", None)
    ran = irpipe_command("run", folder)
    assert (ran.status, "Skipped" in ran.out) == (0, False)
    assert "refrigerant in rig.yaml has no effect" in ran.err
    attrs = irpipe.open_results(folder).attrs
    assert json.loads(attrs["settings"])["surface"]["emissivity"] == 0.95
    assert "rig.yaml" in attrs["inputs"]


def test_a_change_to_the_rigs_rois_is_measured_anew(tmp_path):
    folder, rig = shared_session(tmp_path), tmp_path / "rig.yaml"
    assert irpipe.run(folder).sizes["coil_set"] == 1
    rig.write_text(rig.read_text().replace("}]", "}, {row: 3, columns: [1, 4]}]"))
    assert irpipe.run(folder).sizes["coil_set"] == 2


def test_inspect_and_pack_see_the_rig(tmp_path):
    folder = shared_session(tmp_path)
    assert "rig.yaml" in irpipe_command("inspect", folder).out
    assert irpipe_command("pack", folder).status == 0
    # Only the rig file gives the rate.
    assert irpipe.open_frames(folder / "frames.h5")["time"].values.tolist() == [0, 1, 2, 3]


def test_init_includes_a_rig_file_and_overrules_none_of_it(tmp_path):
    folder = shared_session(tmp_path)
    wanted = open_session(folder).settings
    (folder / "session.yaml").unlink()
    (tmp_path / "cluster.yaml").write_text("cores: 4\n")
    draft = init_session(folder)
    assert "../rig.yaml" in " ".join(draft.found)
    assert draft.unknown == []
    settings = open_session(folder).settings
    assert settings.model_dump(exclude={"frames": "path"}) == wanted.model_dump(
        exclude={"frames": "path"}
    )


def test_init_only_offers_a_file_that_is_not_named_as_a_rig(tmp_path):
    folder = shared_session(tmp_path)
    (folder / "session.yaml").unlink()
    (tmp_path / "rig.yaml").rename(tmp_path / "bench.yaml")
    assert "# include: ../bench.yaml" in init_session(folder).path.read_text()
    assert open_session(folder).settings.include is None


@pytest.mark.parametrize("own", ["", "regions:\n", "rois: auto\n", "rois: null\n"])
@pytest.mark.parametrize(
    "change",
    [
        {"rois": {"path": [[0, 1], [5, 5]], "width_px": 2}},
        {"rois": {"inlet": [1, 2], "outlet": [6, 2]}},
        {"rois": None},
        {"regions": [["b", {"circle": [2, 2, 1]}, "b"], ["c", {"box": [0, 0, 2, 2]}, "c"]]},
        {"frames.rate_hz": 3},
    ],
)
def test_the_viewer_saves_only_what_differs_and_only_to_the_session(tmp_path, own, change):
    folder = written(tmp_path, own)
    file = read_session_file(folder)
    assert [name for name, _, _ in file.drawing()["regions"]] == ["a", "b"]
    drawing = file.drawing() | change
    assert save(file, drawing, file.version).drawing() == drawing
    assert open_session(folder).settings == file.session(drawing).settings
    assert (tmp_path / "rig.yaml").read_text() == RIG
    assert "emissivity" not in (folder / "session.yaml").read_text()


def test_the_viewer_names_a_rig_file_that_is_missing(tmp_path):
    folder = written(tmp_path)
    (tmp_path / "rig.yaml").unlink()
    with pytest.raises(InputError, match="there is no file"):
        read_session_file(folder)
