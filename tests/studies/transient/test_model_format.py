"""A model file keeps opening, and keeps its meaning. The fixture is never regenerated."""

from published_runs import published_run

import irpipe


def test_a_file_of_format_1_still_predicts_its_unit(fixtures):
    # It was fitted on Dhillon's (2019) run of this unit at 10 L/min.
    log = published_run("R3-60_9lpm").table("sensor_log")
    found = irpipe.simulate(fixtures / "model-format-1" / "unit.yaml", log)
    # The accuracy of the rig's thermometers.
    assert found.cold_out_error_K < 0.1
    assert found.cold_out_in_band > 0.9
