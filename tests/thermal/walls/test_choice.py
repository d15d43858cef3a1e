"""A run with the wrong wall model is told which one fits, and one with the right model is not."""

import numpy as np
import pytest
from heated_tubes import heated
from solved_tubes import solved
from thermal_cases import analyse, warned

import irpipe

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::irpipe.IrpipeWarning"),
]


def points_to(results, name):
    return results.attrs["checks"].get("Wall model") is False and warned(
        results, f"Give `exchanges_with: {name}` under"
    )


def as_model(truth, name, **columns):
    log, exchanger = truth.log.assign(**columns), truth.exchanger | {"exchanges_with": name}
    return analyse(log, truth.set_surface_C, exchanger, fluid=truth.tube.fluid)


@pytest.mark.parametrize("chosen", ["room", "source"])
@pytest.mark.parametrize("seed", [0, 4, 7])
def test_a_logged_power_that_accounts_for_the_heat_points_to_a_heater(seed, chosen):
    found = heated(seed).analysed(exchanger={"exchanges_with": chosen, "heater": "wall"})
    assert points_to(found, "heater")
    assert not found.attrs["checks"].get("Heat from the room")


def test_a_driven_wall_with_nothing_logged_points_to_a_source():
    truth = heated(0)
    log = truth.log.drop(columns="power_W")
    assert points_to(truth.analysed(log, exchanger={"exchanges_with": "room"}), "source")


def test_a_warm_pipe_that_is_said_to_be_heated_points_to_the_room():
    assert points_to(as_model(solved(0), "heater", power_W=100.0), "room")


def test_a_power_that_has_nothing_to_do_with_the_tube_is_no_evidence():
    assert "Wall model" not in as_model(solved(3), "room", power_W=2000.0).attrs["checks"]


@pytest.mark.parametrize("driven", [False, True])
@pytest.mark.parametrize("seed", [0, 3, 6, 9])
def test_the_right_model_gets_no_advice(seed, driven):
    assert "Wall model" not in solved(seed, driven).analysed().attrs["checks"]


def test_each_set_must_lie_between_its_fluid_and_the_room():
    pipe = {"kind": "tube", "sets": 10, "length_mm": 4000, "inner_mm": 8, "wall_mm": 1}
    log = {"time_s": [0], "cold_in_C": [60], "cold_out_C": [50], "flow_lpm": [0.15], "room_C": [20]}
    surface_C = np.linspace(59, 50, 10)
    assert analyse(log, [surface_C], pipe).attrs["checks"]["Heat from the room"]
    # The same mean, as a path that was drawn from the outlet gives.
    backwards = analyse(log, [surface_C[::-1]], pipe)
    assert backwards.attrs["checks"]["Heat from the room"] is False
    assert warned(backwards, "not between the fluid and the room in sets 8 to 10")


def test_a_real_stave_that_is_colder_than_its_coolant_does_not_pass(samples, tmp_path):
    (tmp_path / "session.yaml").write_text(
        "exchanger: {kind: tube, sets: 28, length_mm: 2750, inner_mm: 2.3, wall_mm: 0.16}\n"
        "fluid: MEG-60%\n"
        "rois: {path: [[82, 230], [600, 230], [608, 240], [600, 250], [82, 250]]}\n"
        "log: {constants: {inlet_C: -35.8, outlet_C: -26.8, flow_lpm: 0.2, room_C: 20}}\n",
        encoding="utf-8",
    )
    frames = {"path": str(samples / "stave_cold" / "stave.npz"), "units": "C"}
    found = irpipe.run(tmp_path, settings={"frames": frames})
    assert warned(found, "colder than both")


@pytest.mark.parametrize("chosen", ["room", "source"])
def test_a_double_pipe_with_its_other_stream_logged_points_to_an_inner_tube(chosen):
    pipe = {"kind": "tube", "sets": 10, "length_mm": 2000, "inner_mm": 26, "wall_mm": 1}
    log = {"time_s": [0], "cold_in_C": [60], "cold_out_C": [45], "flow_lpm": [2], "room_C": [20]}
    log |= {"hot_in_C": [15], "hot_out_C": [44], "hot_flow_lpm": [1]}
    found = analyse(log, [np.linspace(59, 45.5, 10)], pipe | {"exchanges_with": chosen})
    assert points_to(found, "inner_tube")
    assert not found.attrs["checks"].get("Heat from the room")
