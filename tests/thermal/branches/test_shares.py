"""The shares of the flow, on arrays from harps that were solved independently."""

from dataclasses import replace

import numpy as np
import pytest
from harp_trials import on_arrays, readings, scored
from numpy.testing import assert_allclose
from solved_harps import plain_harp, solved

from irpipe._common.notes import Notes
from irpipe.thermal.branches.outlets import branch_outlets
from irpipe.thermal.branches.shares import Measured, flow_shares

UNEVEN = (16, 15, 14, 13, 3, 12, 13, 14)
# Bare and wide, so that a branch loses next to nothing on its way.
FAST = {"fins": 1.0, "bore": 0.02, "flow_lpm": 6.0, "inlet_C": 45.0}
HEATED = {"course": "heated", "fins": 1.0, "power_W": 300.0, "inlet_C": 20.0}


@pytest.mark.parametrize(
    ("changes", "sign"),
    [
        ({}, "decay"),
        ({"inlet_C": 4.0, "flow_lpm": 0.4}, "decay"),
        ({"lengths": (0.7, 1, 1, 1.3, 1, 1, 0.8, 1)}, "decay"),
        (FAST | {"course": "front"}, "front"),
        (FAST | {"course": "front", "inlet_C": 6.0}, "front"),
        (FAST | {"course": "front", "transits": 3.5}, "front"),
        (FAST | {"course": "front", "seed": 2}, "front"),
        (HEATED, "rise"),
        (HEATED | {"seed": 2}, "rise"),
    ],
)
def test_each_sign_gives_the_shares(changes, sign):
    truth = plain_harp(UNEVEN, **changes)
    shares, notes = on_arrays(truth)
    # Half a point, which is a sixth of the starved riser's share. An even seed has a thermal entry.
    assert_allclose(shares.share, truth.harp.shares, atol=0.005)
    assert shares.share.sum() == pytest.approx(1)
    assert sign in shares.used
    assert notes.checks[-1].passed is False
    assert "riser 5" in notes.checks[-1].detail
    assert "riser 3" not in notes.checks[-1].detail


def test_a_front_that_ends_steady_uses_both_signs_and_is_surer_than_the_decay():
    flows = (5, 4, 3, 4)
    both, _ = on_arrays(plain_harp(flows, course="front", flow_lpm=0.4, transits=12))
    steady, _ = on_arrays(plain_harp(flows, flow_lpm=0.4))
    assert both.used == ("decay", "front")
    assert (both.limit < steady.limit / 2).all()


def test_at_a_high_flow_the_shares_are_empty_and_the_warning_says_what_to_do():
    shares, notes = on_arrays(plain_harp((5, 4, 3, 4), flow_lpm=30.0))
    assert np.isnan(shares.share).all()
    assert notes.checks[-1].passed is None
    assert "Lower the flow, or film a step in the inlet temperature" in notes.warnings[0]


def test_a_starved_branch_is_named_though_the_others_cannot_be_told_apart():
    shares, notes = on_arrays(plain_harp((20, 20, 20, 1, 20, 20), flow_lpm=4.0))
    assert np.isnan(shares.share).all()
    assert "riser 4 has less flow" in notes.checks[-1].detail


@pytest.mark.parametrize("changes", [{}, FAST | {"course": "front"}, HEATED | {"power_W": 150.0}])
def test_a_dead_branch_has_no_share_and_is_the_only_one_named(changes):
    shares, notes = on_arrays(plain_harp((1, 0, 1, 1), **{"flow_lpm": 0.3} | changes))
    assert shares.share[1] == 0
    assert_allclose(shares.share, [1 / 3, 0, 1 / 3, 1 / 3], atol=0.005)
    assert notes.checks[-1].detail.count("riser") == 1


def test_what_a_header_conducts_into_a_short_dead_branch_is_no_flow():
    shares, _ = on_arrays(plain_harp((1, 0, 1, 1), flow_lpm=0.15, length=0.55))
    assert shares.share[1] == 0


def test_poor_contact_is_told_from_a_lack_of_flow():
    truth = plain_harp((1, 1, 0.3, 1, 1), flow_lpm=0.4, gap=(0.5, 0, 0, 0, 0))
    shares, notes = on_arrays(truth)
    assert shares.poor_contact.tolist() == [True, False, False, False, False]
    # By its decay alone, the first riser would seem to have 45 % more than its 23 points.
    assert_allclose(shares.share, truth.harp.shares, atol=0.005)
    assert "riser 1" not in notes.checks[-1].detail
    assert any("riser 1" in each and "poor contact" in each for each in notes.warnings)


def test_a_void_in_one_stretch_does_not_move_the_share():
    harp = readings(plain_harp((1, 1, 1, 1), flow_lpm=0.4))
    harp.surface_C[:, 2, 24:28] -= 6.0
    # The stretch would also lose 2 % less of the riser's heat, which this edit leaves out.
    assert_allclose(flow_shares(harp, Notes()).share, 0.25, atol=0.008)


def test_a_path_that_is_drawn_backwards_leaves_the_shares_empty():
    harp, notes = readings(plain_harp((1, 1, 1, 1), flow_lpm=0.4)), Notes()
    harp.surface_C[:, 1] = harp.surface_C[:, 1, ::-1].copy()
    assert np.isnan(flow_shares(harp, notes).share).all()
    assert "riser 2 changes the wrong way" in notes.warnings[-1]


def test_meters_give_the_shares_where_the_picture_cannot():
    truth = plain_harp((5, 3, 2), flow_lpm=30.0)
    flow = np.tile(np.array([15.0, 9.0, np.nan]) / 6e4, (3, 1))
    shares, _ = on_arrays(truth, Measured(flow, flow * np.nan))
    assert_allclose(shares.share, [0.5, 0.3, 0.2], atol=0.002)
    assert shares.used == ("meters",)


def test_outlet_sensors_give_the_shares_where_the_camera_is_too_rough():
    truth = plain_harp((5, 3, 2), flow_lpm=0.9)
    harp = readings(truth)
    harp = replace(harp, errors=harp.errors._replace(scatter_K=1.0))
    assert np.isnan(flow_shares(harp, Notes()).share).all()
    shares = flow_shares(harp, Notes(), Measured(truth.outlets_C * np.nan, truth.outlets_C))
    assert_allclose(shares.share, truth.harp.shares, atol=0.01)


def test_the_outlets_follow_a_front_and_mix_to_the_logged_one():
    truth = plain_harp(UNEVEN, **FAST, course="front")
    outlets_C = branch_outlets(readings(truth), np.array(truth.harp.shares))
    # Enthalpies are mixed, which differs from mixing temperatures by a little.
    assert_allclose(outlets_C @ truth.harp.shares, truth.log["outlet_C"], atol=0.01)
    # 3 % of the step. The solver's cells spread the front, and irpipe's plug does not.
    assert np.sqrt(np.mean((outlets_C - truth.outlets_C) ** 2)) < 0.75


@pytest.mark.slow
def test_the_limits_cover_a_sweep_and_even_harps_are_not_accused():
    rows = [scored(solved(seed)) for seed in range(60)]
    given, inside = (sum(row[key] for row in rows) for key in ("given", "inside"))
    # The errors of one harp's shares go together, so 60 harps fix 95 % only to a few points.
    assert inside / given > 0.92
    assert sum(row["told"] for row in rows) >= 52
    assert not [row for row in rows if row["even"] and row["even_flow"] is False]
    assert not [row for row in rows if not row["even"] and row["even_flow"]]
    assert all(row["dead_found"] == row["dead"] and not row["taken_for_dead"] for row in rows)
