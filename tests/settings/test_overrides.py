"""`settings=` and `--set` lay keys over session.yaml, and leave the file alone."""

import json

import numpy as np
import pytest
from command_line import irpipe_command, tiny_session

import irpipe
from irpipe import InputError
from irpipe.settings.session import open_session, parse_override


def with_overrides(folder, text, overrides):
    (folder / "session.yaml").write_text(text)
    return open_session(folder, overrides.items()).given


@pytest.mark.parametrize(
    ("text", "overrides", "given"),
    [
        (
            "surface: {emissivity: 0.9, reflected_C: 20}",
            {"surface": {"emissivity": np.float32(0.5)}},
            {"surface": {"emissivity": 0.5, "reflected_C": 20}},
        ),
        ("exchanger: R4-36", {"exchanger.sets": 7}, {"exchanger": {"preset": "R4-36", "sets": 7}}),
        (
            "exchanger: R4-36",
            {"exchanger": {"kind": "tube", "sets": 7}},
            {"exchanger": {"kind": "tube", "sets": 7}},
        ),
        (
            "fluid: T66",
            {"fluid.density_kg_m3": 900},
            {"fluid": {"name": "T66", "density_kg_m3": 900}},
        ),
        ("fluid: {density_kg_m3: 900}", {"fluid": "T66"}, {"fluid": "T66"}),
        ("rois: auto", {"rois.path": [[1, 1], [5, 1]]}, {"rois": {"path": [[1, 1], [5, 1]]}}),
        (
            "regions: {1: {circle: [4, 4, 2]}, no. 2: {circle: [4, 4, 2]}}",
            {"regions.1": None, "regions.no. 2.emissivity": 0.5},
            {"regions": {"no. 2": {"circle": [4, 4, 2], "emissivity": 0.5}}},
        ),
    ],
)
def test_mappings_are_merged_and_anything_else_is_replaced(tmp_path, text, overrides, given):
    assert with_overrides(tmp_path, text, overrides) == given


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a=0.9", 0.9),
        ("a=MEG-30%", "MEG-30%"),
        ("a={b: [1, 2]}", {"b": [1, 2]}),
        (r"a=C:\data\run #2\log.csv", r"C:\data\run #2\log.csv"),
        ("a=x=y", "x=y"),
        ("a=", None),
    ],
)
def test_a_value_on_the_command_line_is_yaml(text, value):
    assert parse_override(text) == ("a", value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("fluid", "write KEY=VALUE"),
        ("surface..emissivity=1", "write KEY=VALUE"),
        ("rois=[1, 2", "--set rois"),
        ("surface.emisivity=1", "Did you mean 'emissivity'?"),
        ("surface.emissivity=2", "with surface.emissivity set for this run"),
    ],
)
def test_a_bad_override_is_refused_and_named(tmp_path, text, cause):
    ran = irpipe_command("run", tiny_session(tmp_path), "--set", text)
    assert ran.status == 2 and cause in ran.err and "Traceback" not in ran.err


def test_overrides_are_applied_and_recorded_and_last_one_run(tmp_path):
    session = tiny_session(tmp_path, 40)
    text = (session / "session.yaml").read_bytes()
    assert irpipe_command("run", session, "--set", "camera.emissivity=1").status == 0
    results = irpipe.open_results(session)
    # The worked example of docs/methods/radiometry.md, which is printed to 0.01 K.
    assert results["surface_C"][0, 0] == pytest.approx(40.96, abs=0.005)
    assert json.loads(results.attrs["settings"])["camera"]["emissivity"] == 1
    assert "Skipped" not in irpipe_command("run", session).out
    assert irpipe.open_results(session)["surface_C"][0, 0] == 40
    assert (session / "session.yaml").read_bytes() == text


def test_an_override_with_no_effect_is_reported(tmp_path):
    with pytest.warns(irpipe.IrpipeWarning, match="fluid in this run's settings has no effect"):
        irpipe.run(tiny_session(tmp_path), settings={"fluid": "T66"})


@pytest.mark.parametrize("key", ["log.path", "frames.path", "thermocouples.calibration"])
def test_a_path_in_the_home_of_an_unknown_user_is_refused(demo_session, key):
    with pytest.raises(InputError, match="lab7"):
        irpipe.run(demo_session, settings={key: "~lab7/log.csv"})


def test_a_folder_whose_name_starts_with_a_tilde_is_found(tmp_path):
    session = tiny_session(tmp_path)
    (session / "frames").rename(session / "~lab7")
    assert irpipe.run(session, settings={"frames.path": "~lab7"})["surface_C"][0, 0] == 20
