"""Several files as one log."""

import numpy as np
import pytest
from log_files import COLD_OUT, FLOW, TIME, assert_reads_cleanly, read, rows, save
from numpy.testing import assert_allclose

from irpipe import InputError

HEAD, *DATA = rows()


def joined(tmp_path, flow_table, time=TIME, heading="time_s", **options):
    temperatures = [row[:3] for row in rows([heading, *HEAD[1:]], time=time)]
    return read(
        [save(tmp_path, temperatures, "a.csv"), save(tmp_path, flow_table, "b.csv")], **options
    )


def test_a_second_file_is_interpolated_and_never_extrapolated(tmp_path):
    flows = [["t (min)", "Flow (L/h)"], *([t / 60, 60 * (5 + t)] for t in np.arange(0.5, 11, 2))]
    log, [said] = joined(tmp_path, flows)
    assert_allclose(log.cold_out_C, COLD_OUT)
    assert_allclose(log.flow_lpm, np.where(TIME < 10.5, 5 + TIME, np.nan))
    assert "empty cells in flow_lpm" in said


@pytest.mark.parametrize("fault", [-9999, 5020, "OPEN"])
def test_a_fault_in_the_second_file_is_not_blended(tmp_path, fault):
    flows = [["time_s", "flow_lpm"], *([t, fault if t == 6.5 else 9] for t in np.arange(0.5, 14))]
    log, said = joined(tmp_path, flows)
    assert_allclose(log.flow_lpm, np.where(np.isin(TIME, [6, 7]), np.nan, 9))
    assert said


def test_files_join_by_their_clocks_and_zones(tmp_path):
    local = [f"2024-03-14T10:15:{t:02.0f}+01:00" for t in TIME]
    flows = [["Stamp", "flow_lpm"], *([f"2024-03-14T09:15:{t:02}Z", t] for t in range(0, 20, 2))]
    log, said = joined(tmp_path, flows, local, "Time", columns={"timestamp": "Stamp"})
    assert said == []
    assert_allclose(log.flow_lpm, TIME)
    with pytest.raises(InputError, match="cannot be joined"):
        joined(tmp_path, flows, [stamp[:-6] for stamp in local], "Time")


def test_parts_of_one_log_are_put_end_to_end(tmp_path):
    parts = [save(tmp_path, [HEAD, *DATA[7:]], "2.csv"), save(tmp_path, [HEAD, *DATA[:7]], "1.csv")]
    assert_allclose(assert_reads_cleanly(parts).flow_lpm, FLOW)


def test_a_stopwatch_that_restarts_in_each_part_gives_way_to_the_clock(tmp_path):
    def part(start):
        lines = ([f"09:15:{t:02.0f}", t - start, *rest] for t, *rest in DATA[start : start + 6])
        return save(tmp_path, [["Clock", *HEAD], *lines], f"{start}.csv")

    assert_reads_cleanly([part(0), part(6)], TIME - 1)


def test_a_zone_that_only_one_file_has_is_an_assumption(tmp_path):
    flows = [["timestamp", "flow_lpm"], *([str(1710407700 + t), t] for t in range(20))]
    in_utc = [f"2024-03-14 09:15:{t:02.0f}" for t in TIME]
    log, [said] = joined(tmp_path, flows, in_utc, "Time")
    assert "only b.csv has a known time zone" in said
    assert_allclose(log.flow_lpm, TIME)
    local = [stamp.replace(" 09", " 11") for stamp in in_utc]
    log, said = joined(tmp_path, flows, local, "Time (UTC+02:00)")
    assert said == []
    assert_allclose(log.flow_lpm, TIME)


def test_given_rows_are_for_the_first_file_and_its_parts(tmp_path):
    files = [
        save(tmp_path, [["Title"], *(row[:3] for row in [HEAD, *data])], name)
        for name, data in (("1.csv", DATA[:6]), ("2.csv", DATA[6:]))
    ]
    files.append(save(tmp_path, [row[::3] for row in rows()], "flow.csv"))
    assert_reads_cleanly(files, header_row=2)


def test_one_row_is_not_joined(tmp_path):
    with pytest.raises(InputError, match=r"b.csv: one row.*constants"):
        joined(tmp_path, [["time_s", "flow_lpm"], [1, 9]])
