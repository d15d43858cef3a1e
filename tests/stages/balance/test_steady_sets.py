"""steady_sets.csv, against tubes that are solved independently."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from solved_tubes import solved

from irpipe.results.tables import result_tables

COLUMNS = (
    "branch,set,position_mm,length_mm,surface_C,surface_uncertainty_K,fluid_C,fluid_uncertainty_K,"
    "heat_W,heat_uncertainty_W,resistance_K_W,resistance_uncertainty_K_W"
)


@pytest.mark.parametrize("seed", [0, 6], ids=["steady", "from rest"])
def test_each_set_has_its_steady_values_within_their_limits(seed):
    truth, file = solved(seed), io.BytesIO()
    result_tables(truth.analysed())["steady_sets.csv"](file)
    table = pd.read_csv(io.BytesIO(file.getvalue()))
    assert ",".join(table) == COLUMNS
    sets = truth.tube.sets
    assert table["set"].tolist() == list(range(1, sets + 1))
    assert set(table["branch"]) == {"tube"}
    ends_mm = np.linspace(0, 1000 * truth.tube.length, sets + 1)
    # The table has seven digits.
    assert_allclose(table["position_mm"] + table["length_mm"] / 2, ends_mm[1:], rtol=1e-6)
    ends_C = np.append(truth.log["cold_in_C"].iloc[-1], truth.fluid_C[-1])
    for column, limit, right in (
        ("surface_C", "surface_uncertainty_K", truth.set_surface_C[-1]),
        ("fluid_C", "fluid_uncertainty_K", (ends_C[1:] + ends_C[:-1]) / 2),
        ("heat_W", "heat_uncertainty_W", truth.heat_W[-1]),
        ("resistance_K_W", "resistance_uncertainty_K_W", truth.resistance_K_W),
    ):
        assert (np.abs(table[column] - right) <= table[limit]).all(), column


def test_a_run_that_never_settles_has_no_table():
    truth = solved(6)
    early = type(truth)(**vars(truth) | {"log": truth.log[:9], "surface_C": truth.surface_C[:9]})
    assert "steady_sets.csv" not in result_tables(early.analysed())
