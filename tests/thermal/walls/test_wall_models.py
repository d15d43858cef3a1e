"""What holds for every wall model: the interface, the state between stages, and the memory."""

import sys
import tracemalloc
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from solved_tubes import solved
from thermal_cases import analyse, carry_on, new_job

from irpipe.rig.build import wall_keys
from irpipe.thermal.marching import Stream
from irpipe.thermal.walls.base import NUDGE, Result, Solution, Wall, setting
from irpipe.thermal.walls.choice import Evidence, Suit

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PIPE = {"kind": "tube", "sets": 10, "length_mm": 4000, "inner_mm": 8, "wall_mm": 1}


@dataclass(frozen=True)
class Toy(Wall):
    """A logged power that the sets share equally."""

    share: float = setting("exchanger.convection_factor")
    columns = ("power_W",)

    @classmethod
    def suits(cls, ending):
        return Suit(Evidence.POWER) if "power_W" in ending.logged else None

    def solve(self, readings, near=None):
        tube, stream = readings.tube, Stream(readings)
        heat_W = np.outer(self.share * readings.logged["power_W"], np.ones(tube.sets)) / tube.sets
        water_C = tube.fluid.temperature(stream.delayed_inlet()[0] + stream.gained(heat_W)[0])
        h = heat_W / tube.wetted_area / (readings.wall_C - water_C)
        results = {"h_W_m2K": Result(h, "W/(m2 K)", "Measured h", "coil_sets")}
        return Solution(water_C, water_C[:, -1], heat_W, 0 * heat_W[:, 0], results=results)

    def check(self, readings, solution, notes):
        closes = np.allclose(solution.outlet_C, readings.outlet_C, atol=0.1)
        notes.check("Power", closes, "The power is held against the sensors.")
        return None if closes else "Power"

    def nudged(self, readings, fitted, errors):
        yield replace(self, share=self.share * (1 + NUDGE * 0.05)), readings, fitted


@pytest.mark.parametrize(("outlet_C", "closes"), [(22.87, True), (25.0, False)])
def test_a_wall_model_is_one_module_and_one_name(outlet_C, closes, monkeypatch):
    monkeypatch.setitem(sys.modules, "irpipe.thermal.walls.toy", SimpleNamespace(MODEL=Toy))
    job = new_job(PIPE | {"convection_factor": 0.8})
    exchanger = job.settings.exchanger.model_copy(update={"exchanges_with": "toy"})
    job.session = replace(
        job.session, settings=job.settings.model_copy(update={"exchanger": exchanger})
    )
    log = {"time_s": [0], "cold_in_C": [20], "cold_out_C": [outlet_C], "flow_lpm": [2]}
    given = analyse(log | {"power_W": [500]}, np.full((1, 10), 30), PIPE, until="flaws")
    found = carry_on(given, job, "flaws")

    assert "exchanger.convection_factor" in wall_keys(job.settings)
    assert_allclose(found["set_steady_kW"], 0.04)
    # 400 W into 2 L/min of 998.2 kg/m3 and 4,183 J/kg K, which is known to four figures.
    assert_allclose(found["water_C"][0], 20 + 0.2874 * np.arange(1, 11), atol=1e-3)
    assert_allclose(found["h_W_m2K"][0, 0], 40 / (np.pi * 0.008 * 0.4) / 9.7126, rtol=1e-4)
    # Its own 5 %, and the usual 0.8 % of the fluid's heat capacity.
    assert_allclose(found["set_total_uncertainty_kW"], 0.04 * np.hypot(0.05, 0.008))
    # An uncalibrated camera's 2 K is a fifth of the difference that h is measured across.
    assert 0.2 < found["h_uncertainty_W_m2K"][0, 0] / found["h_W_m2K"][0, 0] < 0.23
    assert found.attrs["checks"]["Power"] is closes
    assert found.attrs["checks"]["Even heat"] is (True if closes else None)


def _until_water(truth):
    fluid = {"fluid": truth.tube.fluid}
    data = analyse(truth.log, truth.set_surface_C, truth.exchanger, until="water", **fluid)
    return data, lambda kept: carry_on(kept, new_job(truth.exchanger, **fluid), "water")


@pytest.mark.parametrize(("seed", "driven"), [(9, False), (10, True)])
def test_a_stage_may_crop_time_after_water(seed, driven):
    truth = solved(seed, driven=driven)
    data, finish = _until_water(truth)
    whole, cropped = finish(data), finish(data.isel(time=slice(8, -3)))
    expected = whole.sel(time=cropped["time"])
    # The steady heat is the independent solver's, as closely as that of a whole run.
    assert_allclose(1000 * cropped["set_steady_kW"], truth.heat_W[-1], rtol=0.06)
    for name in ("set_total_kW", "total_kW", "metal_storage_kW"):
        # The cut is in the front, where a rate of change from one side would be far out.
        for each in (name, expected[name].attrs["ancillary_variables"]):
            assert_allclose(cropped[each], expected[each], atol=1e-9, err_msg=each)


def test_the_balance_is_of_the_profile_as_a_later_stage_left_it():
    truth = solved(10, driven=True)
    data, finish = _until_water(truth)
    held_C = data["water_C"].copy(data=np.tile(data["water_C"][-1], (data.sizes["time"], 1)))
    assert_allclose(finish(data.assign(water_C=held_C))["set_storage_kW"], 0, atol=1e-9)


def test_a_start_that_was_cropped_away_is_not_taken_for_rest():
    truth = solved(10, driven=True)
    given = truth.log, truth.set_surface_C, truth.exchanger
    data = analyse(*given, until="calibrate", fluid=truth.tube.fluid)
    assert data["calibration"] == "rest"
    job = new_job(truth.exchanger, fluid=truth.tube.fluid)
    late = carry_on(data.isel(time=slice(-10, None)), job, "calibrate", "water")
    # A tenth of the rise. Fluid that began at its wall's temperature would be out by far more.
    rise_K = abs(truth.fluid_C[-1, -1] - truth.log["cold_in_C"].iloc[-1])
    assert_allclose(late["water_C"][0], truth.fluid_C[-10], atol=rise_K / 10)


@pytest.mark.slow
@pytest.mark.parametrize("exchanges_with", ["room", "source"])
def test_a_long_log_takes_a_few_hundred_bytes_for_each_row_and_set(exchanges_with):
    rows, sets = 12_000, 40
    time_s, random = np.arange(rows, dtype=float), np.random.default_rng(0)
    excess_K = -30 * np.expm1(-np.maximum(time_s - 5, 0) / 20)
    log = {"time_s": time_s, "cold_in_C": 20 + excess_K, "cold_out_C": 20 + 0.9 * excess_K}
    log |= {"flow_lpm": np.full(rows, 0.4), "room_C": np.full(rows, 20)}
    surface_C = 20 + np.outer(excess_K, np.linspace(0.97, 0.87, sets))
    surface_C += random.normal(0, 0.02, surface_C.shape)
    pipe = PIPE | {"sets": sets, "exchanges_with": exchanges_with}
    # Libraries are imported by a short run first, so that they are not counted.
    analyse({name: column[:50] for name, column in log.items()}, surface_C[:50], pipe)
    data = analyse(log, surface_C, pipe, until="flaws")
    tracemalloc.start()
    try:
        found = carry_on(data, new_job(pipe), "flaws")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.isfinite(found["set_total_uncertainty_kW"]).all()
    # Two million rows times sets must fit in 1 GB, beside the log and the libraries.
    assert peak / rows / sets < 300
