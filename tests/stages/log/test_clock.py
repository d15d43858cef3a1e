from dataclasses import replace
from datetime import datetime
from functools import cache

import numpy as np
import pandas as pd
import pytest
from clock_cases import (
    INSTANTS_S,
    THERMOCOUPLES,
    Case,
    filmed,
    piped,
    piped_frames,
    published,
    simulated,
    timed,
)
from numpy.testing import assert_allclose
from published_runs import RUNS, published_run, scene_for
from sensor_sessions import said
from solved_tubes import solved

import irpipe
from irpipe.demo.session import times_around, write_session

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# The aim where the thermocouples and the frames show the same temperatures.
AIM_S = 0.25
dense = cache(simulated)


def stamped(data, started, ahead_h=None):
    """With the camera's own clock, as the load stage leaves it."""
    return data.assign(
        camera_started=started.isoformat() if started else "",
        camera_utc_offset_s=np.nan if ahead_h is None else 3600.0 * ahead_h,
    )


def frames_from(start_s, until_s=200):
    return np.arange(start_s, until_s, 1 / 6)


def found_for(case, times_s, **options):
    found, job = timed(case, filmed(case, times_s, lost=0.05), **options)
    return float(found.start_s), job.warnings


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("start_s", [-170.3, -12.0, 0.58, 2.5])
@pytest.mark.parametrize("rows", [INSTANTS_S, np.arange(1.0, 201)], ids=["12 rows", "1 Hz"])
def test_thermocouples_give_the_offset(seed, start_s, rows):
    case = replace(dense(seed), log=dense(seed).log.query("time_s in @rows"))
    data = filmed(case, frames_from(start_s), lost=0.05)
    found, job = timed(case, data.assign_coords(reference_time_s=("reference", [0.0, 9.0])))
    assert_allclose(found.frame_time_s, frames_from(start_s), atol=AIM_S)
    assert_allclose(found.reference_time_s, [start_s, start_s + 9], atol=AIM_S)
    assert found.start_source == "thermocouples"
    assert not job.warnings


def test_a_log_that_began_minutes_earlier_on_a_clock_of_its_own():
    case = simulated(4, np.arange(-400, 200, 0.2))
    case = replace(case, log=case.log.assign(time_s=case.log.time_s + 5000))
    assert found_for(case, frames_from(-20.0)) == (pytest.approx(4980, abs=AIM_S), [])


def test_a_few_frames_a_gap_or_a_spike_do_not_matter():
    case, times_s = dense(0), frames_from(-5.0)
    spiked = case.log.copy()
    spiked.loc[[8, 60], "tc1_C"], spiked.loc[3:6, "tc2_C"] = 150, np.nan
    for one, times in [
        (case, times_around(INSTANTS_S)),
        (case, times_s[(times_s < 7) | (times_s > 16)]),
        (replace(case, log=spiked), times_s),
    ]:
        assert found_for(one, times) == (pytest.approx(times[0], abs=AIM_S), [])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("lag_s", [0.0, 1.8])
def test_the_inlet_gives_the_offset_through_the_coils_lag(seed, lag_s):
    case = simulated(seed, inlet_lag_s=lag_s).inlet_only()
    # The simulation's h is up to a quarter off the correlation's, on a lag of up to 2.5 s.
    found = found_for(case, frames_from(-30.0), inlet_lag_s=lag_s)
    assert found == (pytest.approx(-30, abs=0.6), [])


@pytest.mark.parametrize("name", RUNS)
def test_the_uncertainty_covers_the_real_disagreement(name):
    for case in (published(name), published(name, dense=True), published(name).inlet_only()):
        found, job = timed(case, filmed(case, frames_from(0.58)))
        assert abs(found.start_s - 0.58) <= found.start_uncertainty_s
        assert found.start_uncertainty_s >= 1.5
        assert not job.warnings or "5.5lpm" in name
        assert not timed(case, filmed(case, frames_from(0.58)), 0.58)[1].warnings


def test_lagging_thermocouples_stay_within_the_uncertainty():
    case = simulated(5, thermocouple_lag_s=1.4)
    found, _ = timed(case, filmed(case, frames_from(-3.0)))
    assert 1 < found.start_s + 3 < found.start_uncertainty_s


def test_no_outlet_reading_is_used():
    # The outlet prediction is only a check if the outlet has no hand in it.
    case = dense(0)
    changed = replace(case, log=case.log.assign(tc_out_C=case.log.cold_in_C, cold_out_C=0.0))
    assert found_for(changed, frames_from(0.58)) == found_for(case, frames_from(0.58))


def test_thermocouples_that_are_off_the_coil_give_way_to_the_inlet():
    case = dense(0)
    case = replace(case, log=case.log.assign(**dict.fromkeys(THERMOCOUPLES, 22.0)))
    found, _ = timed(case, filmed(case, frames_from(0.58)))
    assert found.start_source == "inlet sensor"


def test_stated_positions_are_used():
    case = dense(0)
    log = case.inlet_only().log.assign(tc1_C=case.log.tc3_C, tc2_C=case.log.tc1_C)
    exchanger = {
        "preset": case.exchanger,
        "thermocouple_positions": {"tc1_C": 3 / 9, "tc2_C": 1 / 9},
    }
    found = found_for(replace(case, log=log, exchanger=exchanger), frames_from(0.58))
    assert found == (pytest.approx(0.58, abs=AIM_S), [])


def test_frames_that_missed_most_of_the_front_are_unsure():
    _, warnings = found_for(dense(0), frames_from(19.0))
    assert said(warnings, "unsure: the frames cover only")


def test_two_draws_in_the_log_are_unsure():
    log = simulated(0, np.arange(-20.0, 200)).log
    twice = pd.concat([log, log.assign(time_s=log.time_s + 220)])
    _, warnings = found_for(replace(dense(0), log=twice), frames_from(-5.0, 150))
    assert said(warnings, "fits about as well")


@pytest.mark.parametrize(
    ("surface_C", "from_s", "words"),
    [
        (lambda t: np.full((t.size, 14), 22.0), 0, "frames show no cold front"),
        (lambda t: np.full((t.size, 14), np.nan), 0, "frames show no cold front"),
        (lambda t: np.tile(22 + 3 * np.sin(t)[:, None], 14), 0, "does not follow"),
        (None, 150, "log has no cold front"),
    ],
)
def test_with_no_front_auto_is_refused_and_a_number_is_left_alone(surface_C, from_s, words):
    case = dense(0)
    log = case.log[case.log.time_s > from_s]
    case = replace(case, surface_C=surface_C or case.surface_C, log=log)
    data = filmed(case, frames_from(0.0))
    with pytest.raises(irpipe.InputError, match=f"session.yaml: frames.start_s is auto.*{words}"):
        timed(case, data)
    found, job = timed(case, data, 3.0)
    assert (found.start_s, job.warnings, job.checks[0].passed) == (3, [], None)


@pytest.mark.parametrize(("given_s", "doubted"), [(2.0, False), (9.0, True), (-40.0, True)])
def test_a_given_start_is_kept_and_doubted_only_when_far_out(given_s, doubted):
    found, job = timed(dense(0), filmed(dense(0), frames_from(0.58)), given_s)
    assert found.start_s == found.frame_time_s[0] == given_s
    assert len(job.warnings) == said(job.warnings, "out of step") == doubted


@pytest.mark.parametrize(
    ("started", "form", "start_s"),
    [
        (datetime(2018, 12, 12, 23, 59, 48, 500_000), "%Y-%m-%dT%H:%M:%S", -1.5),
        (datetime(2018, 12, 12, 23, 59, 48, 500_000), "%H:%M:%S", -1.5),
        (datetime(2018, 12, 12, 22, 59, 48), "%Y-%m-%dT%H:%M:%S", 0),
        (datetime(2018, 12, 12, 23, 59, 48), "%d/%m/%y %H:%M", 0),
        (None, "%H:%M:%S", 0),
    ],
)
def test_with_no_start_the_files_clocks_count_if_they_overlap(started, form, start_s):
    log = dense(0).log
    stamps = pd.Timestamp("2018-12-12 23:59:50") + pd.to_timedelta(log.time_s, "s")
    case = replace(dense(0), log=log.assign(timestamp=stamps.dt.strftime(form)))
    found, job = timed(case, stamped(filmed(case, frames_from(-1.5)), started), None)
    assert found.frame_time_s[0] == start_s
    assert len(job.warnings) == 1
    assert said(job.warnings, "taken to agree" if start_s else "taken to be at 0 s")


@pytest.mark.parametrize(
    ("camera_h", "log_h", "log_begins", "source"),
    [
        (-5, 0, "04:59:50", "wall clocks"),
        (5.5, 1, "19:29:50", "wall clocks"),
        (-5, None, "23:59:50", "wall clocks"),
        (None, 0, "23:59:50", "wall clocks"),
        # The faces agree, but the moments are five hours apart.
        (-5, 0, "23:59:50", "assumed"),
    ],
)
def test_clocks_in_two_known_zones_are_compared_as_moments(camera_h, log_h, log_begins, source):
    started = datetime(2018, 12, 12, 23, 59, 48, 500_000)
    log, day = dense(0).log, 13 if log_begins < "12" else 12
    stamps = pd.Timestamp(f"2018-12-{day} {log_begins}") + pd.to_timedelta(log.time_s, "s")
    case = replace(dense(0), log=log.assign(timestamp=stamps.dt.strftime("%Y-%m-%dT%H:%M:%S")))
    data = stamped(filmed(case, frames_from(-1.5)), started, camera_h)
    data["timestamp"].attrs = {} if log_h is None else {"utc_offset_s": 3600.0 * log_h}
    found, job = timed(case, data, None)
    assert (found.start_source, found.start_s) == (source, 0 if source == "assumed" else -1.5)
    assert said(job.warnings, "in UTC") == (None not in (camera_h, log_h))


@pytest.mark.parametrize("seed", range(12))
def test_any_tube_fluid_and_front_is_timed_within_its_uncertainty(seed):
    case, rise_s = piped(seed)
    times_s = piped_frames(seed, rise_s)
    found, job = timed(case, filmed(case, times_s))
    assert abs(found.start_s - times_s[0]) <= found.start_uncertainty_s < max(rise_s, 4)
    assert [one.setting for one in job.assumptions] == ["exchanger.inlet_lag_s"]
    # A start that is right is not doubted.
    assert not timed(case, filmed(case, times_s), float(times_s[0]))[1].warnings


@pytest.mark.parametrize("seed", [6, 8])
def test_a_plate_that_stores_heat_is_not_taken_for_an_offset(seed):
    tube = solved(seed)
    case = Case(tube.exchanger, lambda _: tube.set_surface_C, tube.log, tube.tube.fluid)
    found, _ = timed(case, filmed(case, tube.log.time_s.to_numpy()))
    assert abs(found.start_s) <= found.start_uncertainty_s


def test_a_stated_lag_of_the_inlet_sensor_replaces_the_assumed_one():
    case = simulated(1, inlet_lag_s=0.0).inlet_only()
    case = replace(case, exchanger={"preset": case.exchanger, "inlet_lag_s": 0})
    assert found_for(case, frames_from(-30.0)) == (pytest.approx(-30, abs=0.6), [])


def test_the_places_of_the_thermocouples_are_a_stated_assumption():
    _, job = timed(dense(0), filmed(dense(0), frames_from(-3.0)))
    assert "exchanger.thermocouple_positions" in [one.setting for one in job.assumptions]


def test_through_rendered_frames_and_the_real_stages(tmp_path):
    case = dense(0)
    scene = scene_for(published_run(f"{case.exchanger}_14lpm"))
    times_s = np.arange(-7.25, 40)
    frames = {"rate_hz": 1.0, "start_s": "auto", "units": "C"}
    settings = {"exchanger": case.exchanger, "frames": frames, "rois": scene.ends()}
    write_session(tmp_path, scene, case.surface_C, case.log, times_s, rate_hz=1, **settings)
    assert_allclose(irpipe.run(tmp_path, until="clock").frame_time_s, times_s, atol=AIM_S)
