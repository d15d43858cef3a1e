"""A log with too many rows times sets is averaged over a longer step, and the run says so."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from irpipe.engine.job import Job
from irpipe.settings.session import checked_session
from irpipe.stages.log.read import averaged_if_long


def day(seconds=None):
    """A draw of 7 s in every minute, which leaves at 30 C. Between draws the outlet reads 50 C."""
    seconds = np.arange(86_400.0) if seconds is None else seconds
    flows = seconds % 60 < 7
    columns = {"flow_lpm": 9.0 * flows, "cold_in_C": np.full(len(seconds), 10.0)}
    columns |= {"cold_out_C": np.where(flows, 30.0, 50.0), "timestamp": seconds.astype(str)}
    return xr.Dataset({name: ("time", one) for name, one in columns.items()}, {"time": seconds})


def averaged(log, sets, **settings):
    job = Job(checked_session(Path("session.yaml"), {"log": settings}))
    return averaged_if_long(log, sets, job), job.warnings


def test_up_to_two_million_rows_times_sets_are_all_kept():
    log = day(np.arange(80_000.0))
    kept, warnings = averaged(log, 25)
    assert kept.identical(log) and not warnings
    assert averaged(log, 26)[0].sizes["time"] == 40_000


def test_more_are_averaged_and_keep_their_heat():
    log, [warning] = averaged(day(), 100)
    assert "steps of 5 s" in warning and "log.step_s" in warning
    assert log["time"].values[:2].tolist() == [2, 7] and log["timestamp"][0] == "2.0"
    heat = 5 * (log["flow_lpm"] * (log["cold_out_C"] - log["cold_in_C"])).sum()
    assert heat == pytest.approx(1440 * 7 * 9 * 20)
    assert log["cold_out_C"][5] == 50


@pytest.mark.parametrize(("step_s", "rows"), [(0, 86_400), (60, 1440)])
def test_the_key_overrules_it(step_s, rows):
    log, warnings = averaged(day(), 100, step_s=step_s)
    assert log.sizes["time"] == rows and not warnings


def test_gaps_stay_gaps():
    log = day(np.r_[0:20, 1000:1020].astype(float))
    log["cold_in_C"][:11] = np.nan
    log, _ = averaged(log, 1, step_s=10)
    assert log["time"].values.tolist() == [4.5, 14.5, 1004.5, 1014.5]
    np.testing.assert_array_equal(log["cold_in_C"], [np.nan, 10, 10, 10])
