"""The finned evaporator's parts, against closed forms, `ht`, `fluids` and CoolProp."""

from dataclasses import replace

import numpy as np
import pytest
from CoolProp.CoolProp import HAPropsSI, PropsSI
from numpy.testing import assert_allclose
from random_coils import random_case

from irpipe.studies.evaporator.coil import (
    AirSide,
    Coil,
    boiling_h,
    boiling_terms,
    colburn_j,
    fin_efficiency,
    friction_Pa_m,
)
from irpipe.studies.evaporator.log import choose_targets
from irpipe.studies.evaporator.properties import Phase, Refrigerant
from irpipe.studies.evaporator.solver import simulate

NAN = np.nan
COIL = Coil(
    *(3, 4, (tuple(range(11, -1, -1)),), 0.5, 0.025, 0.02165, 0.0098, 0.009),
    *(0.002, 1e-4, 200.0, 0.25, False, 1.0, 0.8, 1.0),
)
LIQUID = Phase(*np.array([5, 2e5, 1250, 1200, 2e-4, 0.09]))
VAPOUR = Phase(*np.array([5, 4e5, 25, 750, 1.2e-5, 0.01]))


def test_the_air_side_correlation_by_hand():
    # Dc is 10 mm and Dh 2.435 mm, so a = -0.4459, b = -0.0537, c = -0.1997 and d = 2.5406.
    assert_allclose([COIL.fin_area_m2, COIL.narrowest_m2], [0.23847, 0.007125], rtol=1e-4)
    assert colburn_j(COIL, np.array(2000.0)) == pytest.approx(0.018197, rel=1e-4)


@pytest.mark.parametrize("h", [20.0, 60.0, 200.0])
def test_fin_efficiency_is_that_of_a_disc_of_the_same_area(h):
    from ht import fin_efficiency_Kern_Kraus

    disc_m = np.sqrt(4 / np.pi * 0.025 * 0.02165)
    # Schmidt's formula is an approximation to this solution in Bessel functions, good to some 4 %.
    exact = fin_efficiency_Kern_Kraus(0.01, disc_m, 1e-4, 200, h)
    assert fin_efficiency(COIL, h) == pytest.approx(exact, rel=0.04)


@pytest.mark.parametrize("cut, neighbours", [(False, [1, 2, 4, 6, 9, 10]), (True, [4, 6])])
def test_a_tube_conducts_to_those_that_touch_its_hexagon(cut, neighbours):
    matrix = replace(COIL, fins_cut=cut).conduction
    assert np.flatnonzero(matrix[5] > 0).tolist() == neighbours
    # 250 fins of 0.1 mm and 200 W/m K, times the shape factor.
    assert_allclose(matrix[5, neighbours], 0.8 * 5)
    assert_allclose(matrix.sum(axis=0), 0, atol=1e-12)


@pytest.mark.parametrize("kg_s", [0.02, 0.2])
def test_dry_air_approaches_an_even_wall_exponentially(kg_s):
    air = AirSide(COIL, kg_s, (27.0, 0.0), 100.0, 1.0, 0.0)
    mu, k, cp = (PropsSI(name, "T", 300.15, "P", 1e5, "Air") for name in "VLC")
    flux = kg_s / 4 / COIL.narrowest_m2
    h = colburn_j(COIL, flux * 0.01 / mu) * flux * cp / (mu * cp / k) ** (2 / 3)
    ua = 12 * h * (COIL.tube_area_m2 + fin_efficiency(COIL, h) * COIL.fin_area_m2)
    total, latent, out_C, _ = air.heats(np.full((1, 12), 7.0))
    # CoolProp's dry air and its moist air differ in the fourth figure.
    assert total.sum() == pytest.approx(kg_s * cp * 20 * -np.expm1(-ua / (kg_s * cp)), rel=2e-3)
    assert not latent.any() and out_C == pytest.approx(27 - total.sum() / (kg_s * cp), abs=0.02)


def test_slow_moist_air_leaves_saturated_at_the_wall():
    total, _, out_C, humidity = AirSide(COIL, 5e-4, (27.0, 0.014), 100.0, 1.0, 0.0).heats(
        np.full((1, 12), 7.0)
    )
    saturated = HAPropsSI("W", "T", 280.15, "P", 1e5, "R", 1)
    ends = [
        HAPropsSI("H", "T", T, "P", 1e5, "W", W) for T, W in ((300.15, 0.014), (280.15, saturated))
    ]
    # The model keeps the inlet's specific heat, which is 1.4 % above the outlet's.
    assert_allclose([out_C[0], humidity[0]], [7, saturated], rtol=0.01)
    assert total.sum() == pytest.approx(5e-4 * (ends[0] - ends[1]), rel=0.01)


@pytest.mark.parametrize("flux, stratified", [(300.0, 1.0), (50.0, 0.7744)])
def test_boiling_by_hand(flux, stratified):
    from ht import turbulent_Dittus_Boelter

    terms = boiling_terms(np.array(flux), np.array(1e4), 0.009, LIQUID, VAPOUR)
    liquid = turbulent_Dittus_Boelter(flux * 0.5 * 0.009 / 2e-4, 8 / 3) * 10
    enhanced = 1 + 3000 * (1e4 / flux / 2e5) ** 0.86 + 1.12 * 50**0.41
    vapour = turbulent_Dittus_Boelter(flux * 0.009 / 1.2e-5, 0.9) * 0.01 / 0.009
    found = boiling_h(np.array([0.5, 1]), *terms)
    # The slower flow has a Froude number of 0.01812.
    assert_allclose(found, [liquid * enhanced * stratified, vapour], rtol=1e-3)


@pytest.mark.parametrize("quality", [0.01, 0.3, 0.7, 0.9, 1.0])
def test_friction_as_the_fluids_package_has_it(quality):
    from fluids import Muller_Steinhagen_Heck

    kg_s = 300 * np.pi / 4 * 0.009**2
    expected = Muller_Steinhagen_Heck(kg_s, quality, 1250, 25, 2e-4, 1.2e-5, 0.009)
    # Ours is rounded off near dry-out, which takes 3 % from one term at a quality of 0.9.
    assert friction_Pa_m(300.0, quality, 0.009, LIQUID, VAPOUR) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6, 17, 42])
def test_any_coil_keeps_the_first_and_second_laws(seed):
    coil, test = random_case(seed)
    found = simulate(coil, test)
    exits = [
        PropsSI("H", "P", test.exit_Pa, *(("T", C + 273.15) if K > 0.01 else ("Q", x)), test.fluid)
        for C, K, x in zip(found.exit_C, found.superheat_K, found.exit_quality, strict=True)
    ]
    # The model tabulates its properties. These are from CoolProp itself.
    taken_W = found.kg_s @ (np.array(exits) - test.inlet_J_kg)
    assert_allclose([taken_W, found.heat_W.sum()], found.total_W, rtol=1e-3)
    assert found.exit_C.max() <= test.air_C + 1e-3 and found.air_out_C < test.air_C
    assert (found.pressure_drop_Pa > 0).all() and 0 <= found.latent_W < found.total_W


@pytest.mark.parametrize(
    "rule, exits, flows, total, mixed, chosen",
    [
        ("", [8, 6], [1, 2], 4, 7, ([8, 6], [NAN, NAN], 7)),
        ("", [8, NAN], [1, 2], 4, NAN, ([8, NAN], [NAN, 2], NAN)),
        ("", [16, 1], [1, 2], 4, 6, ([16, NAN], [NAN, NAN], 6)),
        ("", [16, 1], [1, 2], 4, 1, ([NAN, NAN], [1, 2], NAN)),
        ("", [16, 1], [1, NAN], 4, 1, ([NAN, NAN], [2, 2], NAN)),
        ("", [16, 1], [NAN, 2], NAN, 1, ([16, NAN], [NAN, 2], 1)),
        ("exits", [16, 1], [1, 2], 4, 6, ([16, 1], [NAN, NAN], 6)),
        ("overall_superheat", [16, 8], [1, 2], 4, 6, ([NAN, NAN], [NAN, NAN], 6)),
        ("flows", [16, 8], [1, NAN], 4, 6, ([NAN, NAN], [1, NAN], NAN)),
    ],
)
def test_a_wet_exits_temperature_is_not_a_target(rule, exits, flows, total, mixed, chosen):
    found = choose_targets(rule, np.array(exits), np.zeros(2, bool), np.array(flows), total, mixed)
    assert_allclose(np.r_[found.superheat_K, found.kg_s, found.mixed_K], np.hstack(chosen))
    assert found.complete == (rule != "flows")


@pytest.mark.parametrize("blend", ["R410A", "R407C", "R404A", "R507A"])
@pytest.mark.parametrize("kelvin", [253, 268, 283])
def test_a_mixtures_transport_properties_are_near_those_fitted_for_the_blend(blend, kelvin):
    exit_Pa = PropsSI("P", "T", kelvin, "Q", 1, blend)
    mixed = Refrigerant(f"{blend}.mix", exit_Pa, kelvin - 273.15 + 10)
    for quality, phase in enumerate((mixed.liquid, mixed.vapour)):
        fitted = [PropsSI(key, "P", exit_Pa, "Q", quality, blend) for key in "VL"]
        # Corresponding states are good to about 20 %.
        assert_allclose([phase.viscosity, phase.conductivity], fitted, rtol=0.2)
