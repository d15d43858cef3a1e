"""The equations and their solution, against closed forms and another solver."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid
from unit_trials import Rig, conditions_of, published_trial, supply

from irpipe.studies.transient.solver import (
    CELLS,
    draw_energies,
    respond,
    steady_effectiveness,
    usual_step,
)
from irpipe.studies.transient.unit import Inlets, Parameters, Unit, from_draws, from_log
from irpipe.thermal.exchange import M3_S_PER_LPM

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RHO_C = (4.185e6, 4.185e6)
UNIT = Unit(
    Parameters(700.0, 0.3, 0.35, 0.64, 5500.0, 4800.0, 1500.0, 1900.0, 3.0, 4.0, 2900.0),
    10 * M3_S_PER_LPM,
    np.zeros((11, 11)),
)


def changed(**parameters):
    return replace(UNIT, parameters=UNIT.parameters._replace(**parameters))


def inlets_of(like, cold_C, hot_C, cold_lpm, hot_lpm, room_C=20.0):
    values = cold_C, hot_C, cold_lpm * M3_S_PER_LPM, hot_lpm * M3_S_PER_LPM, room_C
    return Inlets(*(value + np.zeros(len(like)) for value in values))


def logged(time, *values):
    return from_log(time, inlets_of(time, *values), RHO_C, usual_step(UNIT, RHO_C[0]))


def test_energy_is_conserved_while_both_flows_and_inlets_change():
    time = np.arange(0, 400, 0.1)
    cold_lpm, hot_lpm = 8 + 5 * np.sin(time / 30), np.maximum(9 * np.cos(time / 50), 0)
    conditions = logged(time, 10 + 3 * np.sin(time / 9), supply(40, 10)(time), cold_lpm, hot_lpm)
    unit, places = changed(entry_capacity=1e-6), (np.arange(400) + 0.5) / 400
    found = respond(unit, conditions, 22.0, places)
    assert_allclose(found.drain_J - found.recovered_J, found.stored_J, atol=1e-9 * 1e6)

    # And from the rates and temperatures that it gives out, not from its own sums. Reading a
    # stream between cells shifts it by half a cell, which is under 0.2 % of the heat passed.
    parts = np.array([found.water_C[-1], found.metal_C[-1], found.film_C[-1]])
    stored_J = (parts.mean(axis=1) - 22) @ unit.capacities[:3]
    passed_J = trapezoid(found.drain_W, time)
    assert abs(passed_J - trapezoid(found.flow_W, time) - stored_J) < 0.002 * passed_J


@given(st.floats(2, 30), st.floats(2, 30), st.sampled_from([12, CELLS]))
def test_the_steady_limit_is_the_counter_flow_formula(cold_lpm, hot_lpm, cells):
    flows = np.array([cold_lpm, hot_lpm]) * M3_S_PER_LPM
    least, most = np.sort(flows) * RHO_C[0]
    ntu, ratio = UNIT.ua_at(*flows) / least, min(least / most, 1 - 1e-7)
    decay = np.exp(-ntu * (1 - ratio))
    effectiveness = (1 - decay) / (1 - ratio * decay)
    conditions = logged(np.linspace(0, 5000, 4), 10, 38, cold_lpm, hot_lpm)
    found = respond(UNIT, conditions, 22.0, cells=cells)
    assert_allclose([found.flow_W[-1], found.drain_W[-1]], effectiveness * least * 28, rtol=1e-5)
    assert_allclose(respond(UNIT, conditions, None).flow_W, effectiveness * least * 28, rtol=1e-5)
    assert_allclose(steady_effectiveness(UNIT, *flows, RHO_C), effectiveness, rtol=1e-5)


@pytest.mark.parametrize("name", ["R3-36_5.5lpm", "R3-60_14lpm"])
def test_halving_the_step_or_the_cells_changes_nothing_that_matters(name):
    trial = published_trial(name, every_second=True)
    usual = conditions_of(trial, UNIT)
    finer = from_log(trial.time, trial.inlets, trial.heat_capacity, np.diff(usual.time).max() / 2)
    found = respond(UNIT, usual, 22.0)
    for other in (respond(UNIT, finer, 22.0), respond(UNIT, usual, 22.0, cells=2 * CELLS)):
        # A third of the sensors' accuracy, at the worst moment.
        assert_allclose(other.cold_out_C, found.cold_out_C, atol=0.033)
        assert_allclose(other.hot_out_C, found.hot_out_C, atol=0.033)
        assert_allclose(other.recovered_J[-1], found.recovered_J[-1], rtol=5e-4)


def test_a_start_agrees_with_another_solver():
    rig, time = Rig(cells=600), np.arange(120.0)
    other = rig.log(time, supply(10, 8), supply(38, 8), 10)
    cold, hot = rig.conductances
    figures = cold * hot / (cold + hot), 0.3, hot / (cold + hot), 0.7, *rig.capacities, 1e-6
    unit = replace(UNIT, parameters=Parameters(*figures, *rig.lags_s, 2900))
    found = respond(unit, logged(time, other.cold_in_C.values, other.hot_in_C.values, 10, 10), 22.0)
    # The sensors' accuracy. Our 48 cells smear the front, by up to 0.06 K as it leaves.
    assert_allclose(found.cold_out_C, other.cold_out_C, atol=0.1)
    assert_allclose(found.hot_out_C, other.hot_out_C, atol=0.1)
    # Once it has passed, only the 0.01 K that the other's upwind cells lose is left.
    assert_allclose(found.cold_out_C[60:], other.cold_out_C[60:], atol=0.015)


def test_with_no_flow_it_relaxes_to_the_room():
    time = np.arange(0, 9000.0, 100)
    found = respond(UNIT, logged(time, 10, 38, 0, 0), 30.0, [0.1, 0.9])
    assert_allclose(found.metal_C.T, [20 + 10 * np.exp(-time / 2900)] * 2, atol=1e-4)
    assert not found.recovered_J.any()


def test_cold_water_alone_takes_just_the_heat_that_the_unit_held():
    start, duration = np.array([0.0]), np.array([3000.0])
    conditions = from_draws(start, duration, inlets_of(start, 10, 38, 10, 0), RHO_C)
    found = draw_energies(UNIT, conditions, 25.0)
    assert_allclose(found["recovered_J"], (5500 + 4800 + 1500) * 15, rtol=1e-4)
    assert not found["steady_J"].any()


def test_a_table_of_draws_agrees_with_the_same_draws_second_by_second():
    start, duration = np.array([0.0, 200, 3000]), np.array([120.0, 15, 600])
    flow_lpm = np.array([12.0, 6, 9])
    conditions = from_draws(start, duration, inlets_of(start, 10, 38, flow_lpm, flow_lpm), RHO_C)
    edges = np.column_stack([start, start + duration]).ravel()
    time = np.sort(np.concatenate([np.arange(0.25, 3600, 0.5), edges - 1e-4, edges + 1e-4]))
    flow = np.append(0, np.column_stack([flow_lpm, 0 * flow_lpm]))[np.searchsorted(edges, time)]
    summed_J = respond(UNIT, logged(time, 10, 38, flow, flow), 20.0).recovered_J
    each_J = np.diff(np.interp(edges, time, summed_J))[::2]
    # A tenth of the uncertainty that a fit leaves.
    assert_allclose(draw_energies(UNIT, conditions, 20.0)["recovered_J"], each_J, rtol=0.002)
