"""Water, the two-stream relations, and the `exchanger` and `accuracy` sections."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pydantic import ValidationError
from thermal_cases import analyse, carry_on, measured, new_job

from irpipe import InputError
from irpipe.settings import Settings
from irpipe.settings.exchanger import PRESETS
from irpipe.settings.session import explain
from irpipe.stages._shared.rig import session_tube
from irpipe.thermal import exchange
from irpipe.thermal.fluids import WATER

TUBE = {"sets": 10, "coil_diameter_mm": 100, "tube_height_mm": 8, "tube_width_mm": 12, "wall_mm": 1}


def test_water_matches_the_steam_tables():
    # IAPWS at 1 atm and 10, 25 and 60 C, as tabulated by NIST to these digits.
    at = [10, 25, 60]
    assert_allclose(WATER.density(at), [999.70, 997.05, 983.20], rtol=2e-5)
    assert_allclose(WATER.specific_heat(at), [4195.2, 4181.3, 4185.0], rtol=1e-4)
    assert_allclose(WATER.viscosity(at), [1305.9e-6, 890.0e-6, 466.0e-6], rtol=5e-4)
    assert_allclose(WATER.conductivity(at), [0.5788, 0.6065, 0.6510], rtol=5e-4)
    assert np.diff(WATER.heat_content([24.5, 25.5])) == pytest.approx(997.05 * 4181.3, rel=1e-4)
    assert np.isnan(WATER.density([-0.1, 250.1, np.nan])).all()


@given(st.floats(0.01, 5), st.floats(0.05, 0.99), st.booleans())
def test_counter_flow_relations_recover_the_conductance(ntu, capacity_ratio, cold_is_smaller):
    decay = np.exp(-ntu * (1 - capacity_ratio))
    expected = (1 - decay) / (1 - capacity_ratio * decay)
    cold, hot = (500, 500 / capacity_ratio)[:: 1 if cold_is_smaller else -1]
    heat = expected * 500 * 28
    cold_out, hot_out = 10 + heat / cold, 38 - heat / hot
    assert exchange.effectiveness(10, cold_out, 38, cold, hot) == pytest.approx(expected)
    assert exchange.counterflow_ua(expected, cold, hot) == pytest.approx(500 * ntu)
    assert heat / exchange.lmtd(38 - cold_out, hot_out - 10) == pytest.approx(500 * ntu)


@pytest.mark.filterwarnings("error")
def test_undefined_figures_are_nan():
    assert exchange.lmtd(10, 10 + 1e-12) == pytest.approx(10, rel=1e-12)
    assert np.isnan(exchange.lmtd([0, 5, -5, np.nan], [5, 0, 5, 5])).all()
    assert np.isnan(exchange.counterflow_ntu([-0.1, 1, 1.2])).all()
    assert np.isnan(exchange.effectiveness(10, 12, 10))


def coil(given):
    return Settings.model_validate({"exchanger": given}).exchanger


def test_a_preset_in_any_case_equals_its_dimensions():
    assert coil("r4-36") == coil({"preset": "R4-36"})
    assert session_tube(new_job("R4-36")) == session_tube(new_job(PRESETS["R4-36"]))
    assert coil(coil("R3-60").model_dump()) == coil("R3-60")


def test_a_presets_measured_figures_follow_what_is_changed():
    longer = coil({"preset": "R4-36", "sets": 28})
    assert longer.empty_mass_kg == pytest.approx(2 * 10.834)
    assert longer.set_volume_m3 == 9.43e-5
    thinner = coil({"preset": "R4-36", "wall_mm": 1, "empty_mass_kg": 9})
    assert thinner.set_volume_m3 == pytest.approx(9.43e-5 * 5.94 * 10.71 / (4.90 * 9.67))
    assert thinner.empty_mass_kg == 9


def test_what_is_left_out_is_derived():
    derived = coil(TUBE)
    assert derived.turn_length_mm == pytest.approx(317.805, abs=0.001)
    assert derived.set_volume_m3 == pytest.approx(4 * 6 * 10 * 317.805e-9, rel=1e-5)
    # 45,764 mm3 of tube and 13,873 of pipe in each set.
    assert derived.empty_mass_kg == pytest.approx(10 * 59_637e-9 * 8940, rel=1e-4)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"exchanger": "R4-63"}, "Did you mean 'R4-36'?"),
        ({"exchanger": 36}, "give a preset"),
        ({"exchanger": TUBE | {"sets": 0}}, "exchanger.sets is 0"),
        ({"exchanger": TUBE | {"wall_mm": 4}}, "leaves no bore"),
        ({"exchanger": TUBE | {"coil_diameter_mm": 0.1}}, "cannot be wound"),
        ({"exchanger": TUBE | {"set_length_mm": 20}}, "side by side take 48 mm"),
        ({"exchanger": TUBE | {"set_volume_m3": 0.076}}, "Check its unit"),
        ({"exchanger": {"preset": "R4-36", "set": 3}}, "Did you mean 'sets'?"),
        ({"accuracy": {"flow_fraction": 1}}, "accuracy.flow_fraction is 1"),
    ],
)
def test_impossible_settings_are_explained(given, words):
    with pytest.raises(ValidationError) as caught:
        Settings.model_validate(given)
    assert words in explain(caught.value)


@pytest.mark.parametrize(
    ("exchanger", "words"),
    [
        (None, "exchanger is missing"),
        ({"sets": 14, "coil_diameter_mm": 100, "wall_mm": 1}, "lacks tube_height_mm and tube_wi"),
        ("R3-60", "lists 14, but the exchanger has 24 sets"),
    ],
)
def test_the_balance_refuses_an_exchanger_that_it_cannot_use(exchanger, words):
    with pytest.raises(InputError, match=words):
        analyse(*measured("R4-36_12lpm")[:2], exchanger)


@pytest.mark.parametrize(
    "aluminium",
    [{"material": "aluminium"}, {"metal_specific_heat_J_kgK": 900, "metal_conductivity_W_mK": 205}],
)
def test_an_aluminium_coil_has_aluminiums_density(aluminium):
    # The 59,637 mm3 above, at 2,700 kg/m3 and 900 J/kg K.
    capacity = session_tube(new_job(TUBE | aluminium)).set_metal_capacity
    assert capacity == pytest.approx(59_637e-9 * 2700 * 900, rel=0.005)


def test_only_a_preset_has_the_constants_of_its_rig():
    other = coil(TUBE)
    assert (other.outlet_lag_s, other.convection_factor, other.thermocouple_weight) == (None, 1, 0)
    job = new_job("R4-36")
    carry_on(analyse(*measured("R4-36_12lpm"), until="flaws"), job, "flaws")
    keys = ("outlet_lag_s", "convection_factor", "thermocouple_weight", "thermocouple_positions")
    assert {f"exchanger.{key}" for key in keys} <= {one.setting for one in job.assumptions}
