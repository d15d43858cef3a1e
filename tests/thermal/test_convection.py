"""The correlations and the fluids, against `ht`, `fluids` and handbooks."""

from math import inf

import fluids
import ht
import numpy as np
import pytest
from numpy.testing import assert_allclose

from irpipe.thermal import convection
from irpipe.thermal.fluids import WATER, named_fluid
from irpipe.thermal.tube import Tube

BORE, AT_C = 0.01, 40.0
PRANDTL = float(WATER.prandtl(AT_C))


def tube(coil_diameter=inf):
    return Tube(10, 1, BORE, BORE, 0.001, coil_diameter, 0.2, 1e-5, 10, 400, is_round=True)


def flow(reynolds):
    return reynolds * np.pi * BORE / 4 * WATER.viscosity(AT_C) / WATER.density(AT_C)


def nusselt(h, shape, reynolds, *index):
    return h(shape, flow(reynolds), AT_C, *index) * BORE / WATER.conductivity(AT_C)


@pytest.mark.parametrize("reynolds", [3000, 2e4, 1e6])
def test_a_straight_tube_is_gnielinskis_when_turbulent(reynolds):
    expected = ht.turbulent_Gnielinski(reynolds, PRANDTL, fluids.friction_factor(reynolds))
    # Petukhov's friction factor is 4.7 % over Colebrook's at Re = 3,000.
    assert nusselt(convection.h_inside, tube(), reynolds) == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("reynolds", [10, 500, 2200])
def test_a_straight_tube_is_hausens_when_laminar(reynolds):
    by_set = nusselt(convection.h_inside, tube(), reynolds, np.arange(10))
    for sets in (1, 4, 10):
        expected = ht.laminar_entry_thermal_Hausen(reynolds, PRANDTL, 0.2 * sets, BORE)
        assert by_set[:sets].mean() == pytest.approx(expected)


def test_h_has_no_jump_between_the_regimes():
    h = nusselt(convection.h_inside, tube(), np.arange(2000, 3500.0))
    assert 0 < np.diff(h).min() <= np.diff(h).max() < 0.03


def test_a_helix_agrees_with_other_authors():
    helix = tube(0.15)
    assert convection.transition_reynolds(helix) == pytest.approx(
        fluids.helical_transition_Re_Schmidt(BORE, 0.15)
    )
    assert nusselt(convection.h_turbulent, helix, 2e4) == pytest.approx(
        ht.turbulent_Dittus_Boelter(2e4, PRANDTL) * (1 + 3.4 * BORE / 0.15)
    )
    # Correlations for a helix differ among themselves by about a tenth.
    expected = ht.helical_turbulent_Nu_Schmidt(2e4, PRANDTL, BORE, 0.15)
    assert nusselt(convection.h_turbulent, helix, 2e4) == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("dean", [100, 400, 1200])
def test_a_laminar_helix_agrees_with_manlapaz_and_churchill(dean):
    # Their equation for a uniform flux joins all Dean numbers, and ours is a power law within it.
    # They part most at the foot of its range, where the straight tube's Nu still counts.
    straight = 4.364 + 4.636 / (1 + 1342 / (dean**2 * PRANDTL)) ** 2
    expected = np.cbrt(straight**3 + 1.816 * (dean / (1 + 1.15 / PRANDTL)) ** 1.5)
    found = nusselt(convection.h_laminar, tube(0.16), dean * 4)
    assert found == pytest.approx(expected, rel=0.15)


def test_the_room_is_churchill_and_chus_with_radiation():
    # Incropera and DeWitt's air at 300 K, which is the film's temperature here.
    grashof = 9.81 * 14 / 300 * 0.02**3 / 15.89e-6**2
    natural = ht.Nu_horizontal_cylinder_Churchill_Chu(0.707, grashof) * 0.0263 / 0.02
    expected = natural + ht.q_rad(0.9, 307, 293) / 14
    found = convection.h_to_room(np.array(33.85), 19.85, 0.02, 0.9)
    assert found == pytest.approx(expected, rel=1e-3)


def test_a_glycols_percentage_is_by_mass():
    # The CRC Handbook has 1035.0 and 1040.5 kg/m3 for 28 and 32 % by mass, at 20 C. By volume,
    # 30 % would be over 32 % by mass.
    assert named_fluid("MEG-30%").density(20.0) == pytest.approx(1037.8, abs=1)


def test_a_glycol_is_liquid_under_0_C_and_water_over_100():
    glycol = named_fluid("ethylene glycol 50%")
    # It freezes near -37 C, and at 20 C has about 1,065 kg/m3 and 3.3 kJ/kg K.
    assert glycol.liquid_C[0] == pytest.approx(-37, abs=2)
    assert_allclose([glycol.density(20), glycol.specific_heat(20)], [1065, 3300], rtol=0.01)
    # The steam tables' saturated liquid has 503.8 kJ/kg at 120 C, and 632.2 at 150.
    assert np.diff(WATER.enthalpy([120, 150])) == pytest.approx(128.4e3, rel=0.002)
