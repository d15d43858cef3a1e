"""A part against good ones. benchmarks/series.py runs many more designs."""

import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from command_line import irpipe_command, tiny_session
from heated_series import write_series
from part_trials import Batch, check_named, trial, whole_resistance
from setting_changes import filmed
from solved_harps import plain_harp

import irpipe
from irpipe.thermal.comparison import Part, compare


def verdict(results, name="Reference"):
    return check_named(results, name)["passed"]


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """A production line whose camera reads 0.5 K high, three of its good parts, and their mean."""
    batch = Batch(0, tmp_path_factory.mktemp("line"), offset_K=0.5)
    return batch, *batch.good(3)


def test_a_batchs_table_shows_which_parts_failed(line):
    batch, paths, usual = line
    good, _ = batch.write("fourth", reference=paths)
    bad, truth = batch.write("bad", 1.4, reference=paths)
    ran = irpipe_command("run", good, bad, "--no-report")
    assert ran.status == 0
    assert [row.split()[2] for row in ran.out.splitlines()[-2:]] == ["passed", "FAILED"]
    ratio = pd.read_csv(bad / "results" / "steady_sets.csv")["resistance_ratio"]
    assert ratio.median() == pytest.approx(whole_resistance(truth) / usual, rel=0.06)


@pytest.mark.slow
def test_a_feature_of_the_design_is_no_flaw_but_a_new_one_is(line):
    batch, paths, _ = line
    alone = irpipe.open_results(batch.folder / "good-0")
    assert (verdict(alone, "Flaws"), verdict(alone, "Even heat")) == (False, False)
    sound, _ = batch.run("sound", reference=paths)
    assert [verdict(sound, name) for name in ("Flaws", "Even heat", "Reference")] == [True] * 3
    assert sound.attrs["warnings"] == []
    void = np.where(np.arange(batch.design.sets) == 2, 2.0, 1.0)
    assert np.argmax(batch.design.weights) > 3
    voided, _ = batch.run("voided", void, reference=paths)
    assert (verdict(voided), voided["weak_sets"].item()) == (False, "set 3")
    assert np.floor(voided["flaw_position"].values).tolist() == [2]


@pytest.mark.slow
def test_a_changed_reference_makes_the_run_stale(line):
    batch, _, _ = line
    copy = shutil.copytree(batch.folder / "good-0" / "results", batch.folder / "copy")
    part, _ = batch.write("stale", reference="../copy")
    assert "Skipped" not in irpipe_command("run", part, "--no-report").out
    assert "Skipped" in irpipe_command("run", part, "--no-report").out
    shutil.copy(batch.folder / "good-1" / "results" / "results.nc", copy)
    assert "Skipped" not in irpipe_command("run", part, "--no-report").out


@pytest.mark.slow
def test_a_rig_file_may_name_the_good_parts_that_include_it(line, fixtures):
    batch, _, _ = line
    (batch.folder / "line.yaml").write_text("include: rig.yaml\nreference: golden/results\n")
    golden, _ = batch.run("golden", include="../line.yaml")
    assert (verdict(golden), "resistance_ratio" in golden) == (None, False)
    part, _ = batch.run("another", include="../line.yaml")
    assert verdict(part) is True
    released = fixtures / "release-0.2" / "pipelines.yaml"
    before = irpipe.run(batch.folder / "another", pipelines=released)
    assert any("reference in line.yaml has no effect" in text for text in before.attrs["warnings"])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("exchanger.sets=5", "another geometry. Its sets is 8"),
        ("exchanger.length_mm=900", "another geometry. Its length_mm"),
        ("exchanger=R4-36", "another geometry. Its kind is tube"),
        ("reference=../none", "there are no results"),
        ("reference=../pictures", "no resistances"),
        ("reference=../rig.yaml", "cannot be read"),
        ("reference={a: 1}", "should be a path"),
    ],
)
def test_a_reference_that_cannot_serve_is_refused_before_the_frames_are_read(line, change, words):
    batch, paths, _ = line
    irpipe_command("run", tiny_session(batch.folder / "pictures"), "--no-report")
    part = batch.folder / "good-1"
    ran = irpipe_command("run", part, "--set", f"reference={paths[0]}", "--set", change, "--force")
    assert (ran.status, ran.err.count("\n"), ran.out) == (2, 1, "")
    assert words in ran.err


def part(resistance, heat_W=-10.0, offset_K=0.0):
    """Ten sets as a camera with an offset reads them, with the default accuracies."""
    each = np.ones(10) / abs(heat_W)
    read = np.full(10, resistance + offset_K / heat_W)
    shared = np.full((1, 10), 2 / heat_W)
    return Part(read, np.full(10, heat_W), 2 * each, 0.2 * each, 0.3 * each, shared, 0.1 * each)


@pytest.mark.parametrize("offset_K", [-2, 0, 2])
def test_one_cameras_offset_neither_hides_a_difference_nor_makes_one(offset_K):
    # The surface is 2 K from the fluid, which is no more than the camera's own limit.
    good = [part(0.2, offset_K=offset_K)]
    assert compare(part(0.26, offset_K=offset_K), good, 0.05)[0].differs
    assert not compare(part(0.2, -7, offset_K), good, 0.05)[0].differs


def test_the_scatter_of_three_references_sets_the_limit():
    tight, loose = ([part(1 + step * n) for n in (-1, 0, 1)] for step in (0.005, 0.04))
    assert compare(part(1.08), tight, 0.05)[0].differs
    whole, _ = compare(part(1.08), loose, 0.05)
    # Student's t for 3 degrees of freedom is 3.182.
    deviation = np.sqrt((2 * 0.04**2 + (0.05 / 1.96) ** 2) / 3)
    assert whole.limit == pytest.approx(3.182 * deviation * np.sqrt(4 / 3), rel=1e-3)
    assert not whole.differs


def test_a_line_whose_parts_scatter_by_three_percent_is_sorted_rightly():
    rng, right = np.random.default_rng(0), 0
    for _ in range(300):
        *good, fourth, fifth = 1 + rng.normal(0, 0.03, (5, 1)) + rng.normal(0, 0.03, (5, 10))
        good = [part(one) for one in good]
        alarm, fails = (
            any(np.any(one.differs) for one in compare(part(each), good, 0.05))
            for each in (fourth, 1.3 * fifth)
        )
        right += fails and not alarm
    assert right >= 0.95 * 300


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_a_good_part_passes_and_one_of_more_resistance_fails(seed, tmp_path):
    good, bad, error = trial(seed, tmp_path)
    assert (verdict(good), verdict(bad)) == (True, False)
    assert abs(error) < 0.06


@pytest.mark.slow
def test_a_fouled_heated_tube_fails(tmp_path):
    [good] = write_series(0, tmp_path / "good", [10_000], factors=(1.0,) * 9)
    [bad] = write_series(0, tmp_path / "bad", [10_000], factors=(1 / 1.3,) * 9)
    irpipe.run(good, out=good / "results", report=False)
    found = irpipe.run(bad, settings={"reference": good})
    assert verdict(found) is False
    assert found["resistance_ratio"] == pytest.approx(1.3, rel=0.06)


@pytest.mark.slow
def test_a_coil_is_compared_by_its_heat(tmp_path):
    filmed(coil := tmp_path / "coil")
    irpipe.run(coil, out=tmp_path / "good", report=False)
    found = irpipe.run(coil, settings={"reference": tmp_path / "good"})
    assert (verdict(found), found["resistance_ratio"]) == (True, pytest.approx(1))


@pytest.mark.slow
@pytest.mark.parametrize("second", [1, 0.5, 0])
def test_a_branch_that_is_starved_or_blocked_fails(tmp_path, second):
    good = plain_harp([1, 1, 1, 1]).filmed(tmp_path / "good")
    irpipe.run(good, out=good / "results", report=False)
    part = plain_harp([1, second, 1, 1]).filmed(tmp_path / "part", reference="../good")
    found = irpipe.run(part, out=part / "results")
    assert verdict(found) is (second == 1)
    assert ("of the flow" in check_named(found, "Reference")["detail"]) == (second != 1)
    assert "resistance_ratio" in pd.read_csv(part / "results" / "steady_sets.csv")
    assert "over the reference" in (part / "results" / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_one_face_of_a_real_stave_passes_the_other_and_finds_a_planted_fault(samples, tmp_path):
    picture = irpipe.open_frames(samples / "stave_steady" / "stave.img").values.copy()
    tube = {"kind": "tube", "sets": 28, "length_mm": 2750, "inner_mm": 2.3, "wall_mm": 0.16}
    constants = {"inlet_C": 39.8, "outlet_C": 39.2, "flow_lpm": 1.1, "room_C": 20.2}
    given = {"exchanger": tube | {"material": "titanium"}, "log": {"constants": constants}}
    given |= {"camera": {"emissivity": 0.95, "reflected_C": 20}, "surface": {"emissivity": 0.92}}
    given |= {"rois": {"path": [[22, 192], [632, 188], [634, 213], [22, 210]]}}
    (tmp_path / "session.yaml").write_text(yaml.safe_dump(given | {"frames": {"rate_hz": 1}}))
    irpipe.run(tmp_path, frames=picture, out=tmp_path / "upper", report=False)
    lower = {"reference": "upper", "rois.path": [[19, 308], [634, 307], [635, 283], [19, 285]]}
    assert verdict(irpipe.run(tmp_path, frames=picture, settings=lower)) is True
    picture[0, 299:315, 288:308] -= 0.5
    found = check_named(irpipe.run(tmp_path, frames=picture, settings=lower), "Reference")
    assert (found["passed"], "0.5 K colder in set 7" in found["detail"]) == (False, True)
