"""Automatic ROIs, against the poses that two different renderers were asked to draw."""

from dataclasses import replace

import numpy as np
import pytest
from command_line import irpipe_command
from other_camera import Rig
from published_runs import published_run, write_run
from scene_trials import film, job_with, misplacement, registered

import irpipe
from irpipe.demo.scene import BadPixel, Look, Mishaps, Move, Person, Scene, Thing
from irpipe.stages.camera._placement import placed_centreline

RUN = published_run("R4-36_12lpm")
TIMES_S = np.linspace(0.7, 200**0.5, 10) ** 2
# Neighbouring sets differ by up to 1 K, so this much costs 0.05 K.
CLOSE_SETS = 0.05
BARE = {"ripple": "none", "marks": "none"}

SCENES = {
    "the demo": Scene(),
    "the other camera": Rig(),
    "inlet on the right": Scene(angle_deg=177),
    "upright, inlet at the bottom": Scene(angle_deg=-88, px_per_set=13, thickness_px=26),
    "diagonal": Rig(angle_deg=141, middle=160 + 120j, pitch_px=16),
    "8 px a set in a corner": Rig(middle=75 + 30j, pitch_px=8, thickness_px=15, marks="bare"),
    "40 px a set": Scene(width=640, height=200, centre=(320, 90), px_per_set=40, thickness_px=80),
    "perspective": Scene(perspective=0.06, px_per_set=16),
    "perspective by the ripple alone": Rig(keystone=-0.06, marks="none", pitch_px=16),
    "perspective by the taper alone": Scene(
        perspective=0.02, look=Look(ripple_depth=0, ripple_K=0, mark_contrast=0)
    ),
    "marks alone": Rig(ripple="none", mark_across=0.0),
    "marks that wander": Rig(marks="bare", mark_wander=0.3),
    "ripple alone, unslanted": Rig(marks="none", slant=0, ripple="sine", ripple_scales=True),
    "steps alone": Rig(stepped=True, **BARE),
    "ends alone": Rig(thickness_px=36, **BARE),
    "no insulation": Rig(insulation_sets=(0, 0)),
    "insulation with the sharper edge": Rig(
        insulation_follows=0.85, insulation_K=0, insulation_sets=(0.7, 1)
    ),
    "a drain pipe out to both borders": Rig(drain_sets=9, insulation_sets=(0.6, 0.6)),
    "a thickness out of proportion": Rig(thickness_px=22),
    "a longer bar that warms": Rig(boxes=((5, 170, 310, 30, 0, 12),)),
    "warm and cold things": Scene(
        things=(Thing((80, 40), (40, 25), 12, grows=True), Thing((240, 200), (30, 30), -9))
    ),
    "a bump that turns": Scene(mishaps=Mishaps(moves=(Move(20.0, 9.0, -14.0, 0.8),))),
    "drift": Rig(drift=5 + 3j),
    "someone standing in front": Scene(mishaps=Mishaps(people=(Person(4.0, pause_s=30),))),
    "dead pixels": Rig(dead=200),
    "pixels with no value": Scene(
        mishaps=Mishaps(bad_pixels=tuple(BadPixel(116, x, np.nan) for x in range(36, 290, 9)))
    ),
}


def found(frames, times_s=TIMES_S, **settings):
    job = job_with(**{"exchanger": "R4-36"} | settings)
    data = registered(frames, times_s, job)
    return placed_centreline(data), data, job


def frames_of(scene, times_s=TIMES_S, run=RUN):
    return film(scene, run, times_s)[0]


def refusal(frames, **settings):
    job = job_with(**{"exchanger": "R4-36"} | settings)
    with pytest.raises(irpipe.InputError) as caught:
        registered(frames, TIMES_S[: len(frames)], job)
    assert "rois: {inlet: [x, y], outlet: [x, y]}" in str(caught.value)
    assert job.evidence["registration.png"] == b"picture"
    return str(caught.value)


@pytest.fixture
def quick_picture(monkeypatch):
    monkeypatch.setattr("irpipe.report.figure.registration_picture", lambda *given: b"picture")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SCENES)
def test_the_sets_are_found_with_no_warning(name):
    line, data, job = found(frames_of(SCENES[name]))
    assert misplacement(SCENES[name], line, TIMES_S) < CLOSE_SETS
    assert not job.warnings
    assert job.checks[0].passed
    assert data.registration_confidence > 0.8
    assert int(data.registration_index) in data.reference_index


@pytest.mark.parametrize(
    "times_s",
    [
        np.array([200.0]),
        np.linspace(150, 200, 10),
        np.linspace(0.5, 10, 12),
        np.arange(-600, 90, 7.0),
    ],
    ids=["one frame", "steady", "the first ten seconds", "ten minutes of waiting"],
)
def test_any_stretch_of_a_run_that_shows_the_coil_will_do(times_s):
    scene = Scene(height=90, centre=(161.3, 44.0))
    line, _, job = found(frames_of(scene, times_s), times_s)
    assert misplacement(scene, line, times_s) < CLOSE_SETS
    assert not job.warnings


def test_a_coil_fed_with_hot_water_is_numbered_from_its_hot_end():
    line, _, _ = found(44 - frames_of(Scene()))
    assert misplacement(Scene(), line, TIMES_S) < CLOSE_SETS


@pytest.mark.parametrize("rig", [Rig(), Rig(marks="none"), Rig(ripple="none")])
def test_the_sets_are_counted_where_nothing_gives_their_number(rig):
    line, _, job = found(frames_of(rig), exchanger=None)
    assert line.sets == 14
    assert not job.warnings


@pytest.mark.parametrize("across", [-0.5, 0.0, 0.3])
def test_the_box_of_the_marks_holds_them_and_little_else(across):
    rig = Rig(marks="bare", mark_across=across)
    marks = found(frames_of(rig))[0].marks
    # Drawn from 0.025 to 0.225 sets along and 0.13 half widths either way, then blurred by 0.7 px.
    assert -0.15 < marks.along[0] < 0.025 and 0.225 < marks.along[1] < 0.35
    assert across - 0.33 < marks.across[0] < across - 0.13
    assert across + 0.13 < marks.across[1] < across + 0.33


def test_a_blurred_mark_on_a_thin_rounded_coil_is_found_on_its_own_side():
    look = Look(
        mark_across=0.3,
        mark_contrast=0.75,
        mark_size_sets=0.15,
        roundness=0.4,
        roundness_power=2.4,
        blur_px=1.2,
    )
    marks = found(frames_of(Scene(px_per_set=10.8, thickness_px=16.5, look=look)))[0].marks
    assert -0.3 < marks.across[0] < 0.3 < marks.across[1]


def test_marks_that_leave_too_little_of_the_centreline_are_warned_about():
    rig = Rig(pitch_px=8.2, thickness_px=16, mark_across=0.0, blur_px=1.2)
    assert "Film from nearer" in found(frames_of(rig))[2].warnings[0]


def test_ripple_and_steps_are_not_taken_for_marks():
    line, _, _ = found(frames_of(Rig(marks="none", stepped=True, ripple_K=0.25, shading=0.5)))
    assert line.marks_known
    assert line.marks is None


def test_an_end_that_only_the_insulation_hints_at_is_warned_about():
    # With no pattern, insulation a little warmer than the outlet could be one more set.
    rig = Rig(thickness_px=36, insulation_follows=0.5, insulation_K=0, shading=0, **BARE)
    _, data, job = found(frames_of(rig))
    assert data.registration_confidence < 0.8
    assert "rois: {inlet: [" in job.warnings[0]
    assert job.checks[0].passed is False


@pytest.mark.usefixtures("quick_picture")
class TestRefusals:
    def test_an_empty_room(self):
        assert "no coil" in refusal(frames_of(Rig(middle=-999 + 0j)))

    def test_a_bar_that_warms_evenly(self):
        rig = Rig(middle=-999 + 0j, boxes=((30, 100, 250, 38, 0, -8),))
        assert "no coil" in refusal(frames_of(rig))

    def test_frames_too_small_for_a_coil(self):
        assert "no coil" in refusal(np.zeros((2, 3, 4), np.float32))

    @pytest.mark.parametrize(
        "view",
        [np.s_[:, :, 45:], np.s_[:, :, :270], np.s_[:, :, 110:], np.s_[:, 117:]],
        ids=["half a set", "the last set", "four sets", "one side"],
    )
    def test_a_coil_partly_out_of_view(self, view):
        assert "partly out of view" in refusal(frames_of(Scene())[view])

    def test_more_sets_than_the_preset(self):
        rig = Rig(sets=24, pitch_px=11.5, thickness_px=18)
        frames = frames_of(rig, run=published_run("R3-60_9lpm"))
        assert "has 24 sets, but exchanger R4-36 has 14" in refusal(frames)

    def test_fewer_sets_than_the_preset(self):
        said = refusal(frames_of(Scene()), exchanger="R3-60")
        assert "has 14 sets, but exchanger R3-60 has 24" in said

    @pytest.mark.parametrize("sets", [13, 15])
    def test_a_count_that_is_out_by_one(self, sets):
        said = refusal(frames_of(Scene()), exchanger=None, registration={"sets": sets})
        assert f"has 14 sets, but registration.sets has {sets}" in said

    def test_the_wrong_preset_with_no_pattern_to_count(self):
        assert "proportions" in refusal(frames_of(Rig(thickness_px=36, **BARE)), exchanger="R3-60")

    def test_no_count_and_no_pattern(self):
        assert "registration: {sets:" in refusal(frames_of(Rig(**BARE)), exchanger=None)

    def test_real_frames_of_something_else(self, samples):
        frames = irpipe.open_frames(samples / "frozen_sequence")[::3].values
        assert "no coil" in refusal(frames)


def test_a_refusal_exits_2_and_leaves_a_picture(tmp_path):
    scene = replace(Scene(), height=80, centre=(110.0, 40.0))
    session = write_run(tmp_path, RUN, scene, times_s=np.arange(1.0, 200, 22), rate_hz=1)
    outcome = irpipe_command("run", session)
    [picture] = session.glob("results/*.png")
    assert outcome.status == 2
    assert "partly out of view" in outcome.err
    assert picture.name in outcome.err
    assert picture.read_bytes().startswith(b"\x89PNG")
