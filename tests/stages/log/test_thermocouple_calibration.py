import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from published_runs import TABLES
from sensor_sessions import first_order_log, said, write_sensors

import irpipe

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

BATH = pd.read_csv(TABLES / "thermocouple_calibration.csv")
READING = np.linspace(22, 11, 300)


def calibrated(folder, bath, columns=None, **logged):
    log = first_order_log().assign(**(logged or {"tc1_C": READING, "tc9_C": READING}))
    settings = {"thermocouples": {"calibration": "bath.csv"}, "log": {"columns": columns or {}}}
    write_sensors(folder, log, **settings)
    bath.to_csv(folder / "bath.csv", index=False)
    return irpipe.run(folder)


def line_of(name):
    return np.polyfit(BATH[name], BATH.rtd_mean_C, 1)


def test_the_published_bath_is_fitted_applied_and_reported(tmp_path):
    found = calibrated(tmp_path, BATH)
    for name in ("tc1_C", "tc9_C"):
        assert_allclose(found[name], np.polyval(line_of(name), READING))
    names = [f"tc{n}_C" for n in range(1, 13)]
    residuals = [np.polyval(line_of(name), BATH[name]) - BATH.rtd_mean_C for name in names]
    assert found.bath_thermocouple.values.tolist() == names
    assert found.thermocouple_residual_K.dims == ("bath_point", "bath_thermocouple")
    assert_allclose(found.thermocouple_residual_K.T, residuals, atol=1e-9)
    assert_allclose(found.thermocouple_residual_max_K, np.abs(residuals).max())
    assert not found.attrs["warnings"]


def test_two_rtds_are_averaged_and_fahrenheit_is_converted(tmp_path):
    bath = BATH[["setpoint_C", "rtd1_C", "rtd2_C"]].assign(**{"TC 1 (°F)": BATH.tc1_C * 1.8 + 32})
    found = calibrated(tmp_path, bath, tc1_C=READING)
    # The printed mean of the RTDs is rounded to 0.01 K.
    assert_allclose(found.tc1_C, np.polyval(line_of("tc1_C"), READING), atol=0.005)


def test_the_bath_is_matched_by_the_loggers_own_heading(tmp_path):
    bath = BATH.rename(columns={f"tc{n}_C": f"T{n}" for n in range(1, 13)})
    found = calibrated(tmp_path, bath, {"tc1_C": "T9"}, T9=READING)
    assert_allclose(found.tc1_C, np.polyval(line_of("tc9_C"), READING))
    assert not found.attrs["warnings"]


def test_numbers_that_could_be_channels_or_places_are_warned_of(tmp_path):
    found = calibrated(tmp_path, BATH, {"tc1_C": "T9"}, T9=READING)
    assert said(found.attrs["warnings"], "logger's channels")


def test_a_thermocouple_with_no_column_is_left_alone_and_named(tmp_path):
    found = calibrated(tmp_path, BATH.drop(columns="tc9_C"))
    assert_allclose(found.tc9_C, READING)
    assert said(found.attrs["warnings"], "no readings for tc9_C")


def test_readings_outside_the_bath_are_warned_of(tmp_path):
    found = calibrated(tmp_path, BATH[BATH.setpoint_C > 15], tc1_C=READING, tc2_C=READING + 9)
    assert said(found.attrs["warnings"], "takes tc1_C outside the bath's range of 17.9 to 45.9 C")


def test_a_mistyped_row_shows_and_an_empty_cell_is_skipped(tmp_path):
    bath = BATH.copy()
    bath.loc[4, "tc1_C"], bath.loc[2, "tc9_C"] = 23.56, np.nan
    found = calibrated(tmp_path, bath)
    assert said(found.attrs["warnings"], "K for tc1_C")
    assert found.thermocouple_residual_K.isnull().sum() == 1


@pytest.mark.parametrize(
    ("bath", "words"),
    [
        (BATH[["setpoint_C", "tc1_C"]], "no reference temperature"),
        (BATH[["setpoint_C", "rtd1_C"]], "no thermocouple's readings"),
        (BATH.iloc[[3, 3, 3]], "two bath temperatures"),
        (BATH.assign(tc1_C=BATH.tc1_C * 1.8 + 32), "Check its readings and their unit"),
    ],
)
def test_a_table_that_is_no_calibration_is_refused(tmp_path, bath, words):
    with pytest.raises(irpipe.InputError, match=f"bath.csv.*{words}"):
        calibrated(tmp_path, bath)


def test_a_missing_table_is_refused(tmp_path):
    write_sensors(tmp_path, first_order_log(), thermocouples={"calibration": "bath.csv"})
    with pytest.raises(irpipe.InputError, match=r"session\.yaml: thermocouples\.calibration"):
        irpipe.run(tmp_path)
