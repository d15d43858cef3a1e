"""A heater's power, voltage and current, as loggers head them."""

import pytest
from numpy.testing import assert_allclose

import irpipe
from irpipe.readers.logs.coil import coil_fields
from irpipe.readers.logs.dataset import coil_log, match_log
from irpipe.readers.logs.fields import Hints


def written(folder, *headings):
    path = folder / "log.csv"
    rows = [f"{second},20,25,2.5{',12' * len(headings)}" for second in range(3)]
    header = ",".join(["time_s,inlet_C,outlet_C,flow_lpm", *headings])
    path.write_text("\n".join([header, *rows]), encoding="utf-8")
    return path


def read(path, **hints):
    said = []
    return coil_log(match_log([path], coil_fields, Hints(**hints), said.append), said.append), said


@pytest.mark.parametrize(
    ("heading", "name", "value"),
    [
        *((heading, "power_W", 12) for heading in ("power_W", "Power (W)", "P [W]", "P_el_W")),
        *((heading, "power_W", 12) for heading in ("Heater (W)", "heater power in watts")),
        ("power_kW", "power_W", 12_000),
        ("Electrical Power (mW)", "power_W", 0.012),
        *((heading, "voltage_V", 12) for heading in ("voltage_V", "U [V]", "Heater (VDC)")),
        *((heading, "voltage_V", 12) for heading in ("101 <Heater voltage> (VDC)", "Volts (Vrms)")),
        *((heading, "current_A", 12) for heading in ("current_A", "I (A)", "PSU Current [Amps]")),
        ("current_mA", "current_A", 0.012),
    ],
)
def test_a_heading_is_recognised_with_its_unit(tmp_path, heading, name, value):
    log, said = read(written(tmp_path, heading), heated=True)
    assert set(log) - {"cold_in_C", "cold_out_C", "flow_lpm"} == {name}
    assert_allclose(log[name], value)
    assert not said


def test_a_power_with_no_unit_is_taken_in_watts_with_a_warning(tmp_path):
    log, [sentence] = read(written(tmp_path, "Power"), heated=True)
    assert_allclose(log["power_W"], 12)
    assert "taken to be in W" in sentence


def test_megawatts_are_not_taken_for_milliwatts(tmp_path):
    log, said = read(written(tmp_path, "Power (MW)"), heated=True)
    assert "power_W" not in log
    assert "not a known unit of power" in said[0]


def test_a_constant_may_be_in_another_unit(tmp_path):
    assert_allclose(read(written(tmp_path), constants={"power_kW": 0.9})[0]["power_W"], 900)


@pytest.mark.parametrize(
    "headings",
    [("Voltage (V)",), ("Power",), ("Power (W)", "P [kW]"), ("Q (W)",), ("Pump power (W)",)],
)
def test_a_rig_with_no_heater_is_not_troubled_by_such_columns(tmp_path, headings):
    log, said = read(written(tmp_path, *headings))
    assert set(log) == {"cold_in_C", "cold_out_C", "flow_lpm"}
    assert not said


def test_a_column_keeps_its_own_heading_too(tmp_path):
    assert {"Power (W)", "power_W"} <= set(irpipe.open_log(written(tmp_path, "Power (W)")))
