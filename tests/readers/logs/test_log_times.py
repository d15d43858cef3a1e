"""The time of each row: clocks, dates, and times that repeat or go back."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from log_files import HEADINGS, TIME, assert_is_the_log, assert_reads_cleanly, read, rows, save
from numpy.testing import assert_allclose

from irpipe import InputError

NEW_YEAR = datetime(2018, 12, 31, 23, 59, 55)
FROM_ZERO = TIME - 1


def clocked(start, step_s=1.0, **forms):
    """The log with columns of the clock, by their strftime forms, in place of time_s."""
    moments = [start + timedelta(seconds=step_s * t) for t in FROM_ZERO]
    clock = [list(forms), *([f'"{m:{form}}"' for form in forms.values()] for m in moments)]
    return [cells + row[1:] for cells, row in zip(clock, rows(), strict=True)]


@pytest.mark.parametrize(
    "forms",
    [
        {"timestamp": "%Y-%m-%dT%H:%M:%S"},
        {"timestamp": "%Y-%m-%dT%H:%M:%S.%fZ"},
        {"timestamp": "%Y-%m-%d %H:%M:%S+01:00"},
        {"Zeit": "%d.%m.%Y %H:%M:%S,000"},
        {"Date/Time": "%m/%d/%Y %I:%M:%S %p"},
        {"Date/Time": "%d/%m/%y %H:%M:%S"},
        {"Time": "%m/%d/%Y %H:%M:%S:000"},
        {"Time": "%a %b %d %H:%M:%S %Y"},
        {"Date": "%d-%b-%y", "Time": "%H:%M:%S"},
        {"Date": "%B %d, %Y", "Time": "%I:%M:%S %p"},
        {"Time": "%H:%M:%S", "Date": "%Y%m%d"},
    ],
    ids=str,
)
def test_clocks_cross_midnight_and_the_new_year(tmp_path, forms):
    log = assert_reads_cleanly(save(tmp_path, clocked(NEW_YEAR, **forms)), FROM_ZERO)
    assert log.timestamp.values[[0, -1]].tolist() == ["2018-12-31T23:59:55", "2019-01-01T00:00:06"]


@pytest.mark.parametrize("hour", [11, 12, 23])
@pytest.mark.parametrize("form", ["%H:%M:%S", "%I:%M:%S %p", "%I:%M:%S", "%M:%S.0"])
def test_times_with_no_date(tmp_path, hour, form):
    table = clocked(NEW_YEAR.replace(hour=hour), Time=form)
    assert_reads_cleanly(save(tmp_path, table), FROM_ZERO)


def test_a_date_that_is_written_once(tmp_path):
    table = clocked(NEW_YEAR, Date="%Y-%m-%d", Time="%H:%M:%S")
    for row in table[2:]:
        row[0] = ""
    assert_reads_cleanly(save(tmp_path, table), FROM_ZERO)


def test_a_stopwatch_keeps_its_zero(tmp_path):
    table = clocked(datetime(2000, 1, 1, 0, 0, 1), Elapsed="%H:%M:%S")
    assert_reads_cleanly(save(tmp_path, table))


@pytest.mark.parametrize(
    "heading, numbers",
    [
        ("timestamp", 1544007004 + TIME),
        ("Time", [f"{3626851804 + t:.3f}" for t in TIME]),
        ("Time", [f"{43439.45 + t / 86400:.10f}" for t in TIME]),
        ("unix_time", [f"{1544007004000 + 1000 * t:.0f}" for t in TIME]),
    ],
    ids=["unix", "labview", "spreadsheet", "milliseconds"],
)
def test_clocks_kept_as_numbers(tmp_path, heading, numbers):
    path = save(tmp_path, rows([heading, *HEADINGS[1:]], time=numbers))
    assert assert_reads_cleanly(path, FROM_ZERO).timestamp.item(0).startswith("2018-12-05")


def test_fractions_of_a_day_are_not_seconds(tmp_path):
    log, [said] = read(save(tmp_path, rows(["Time", *HEADINGS[1:]], time=0.45 + TIME / 86400)))
    assert_is_the_log(log, FROM_ZERO)
    assert "fractions of a day" in said


def test_times_that_cannot_be_read_are_shown(tmp_path):
    with pytest.raises(
        InputError, match=r"line 2: most rows have no time.*'23h59m55' under 'Time'"
    ):
        read(save(tmp_path, clocked(NEW_YEAR, Time="%Hh%Mm%S")))


def test_an_ambiguous_date_is_named_and_can_be_settled(tmp_path):
    path = save(tmp_path, clocked(datetime(2018, 12, 5, 10), Time="%m/%d/%Y %H:%M:%S"))
    log, [said] = read(path)
    assert_is_the_log(log, FROM_ZERO)
    assert "12 May 2018 or 5 December 2018" in said and "date_order" in said
    assert log.timestamp[0] == "12/05/2018 10:00:00"
    log = assert_reads_cleanly(path, FROM_ZERO, date_order="mdy")
    assert log.timestamp[0] == "2018-12-05T10:00:00"


@pytest.mark.parametrize("form", ["%m/%d/%Y %H:%M:%S", "%d/%m/%Y %H:%M:%S"])
def test_midnight_settles_the_order_of_a_date(tmp_path, form):
    path = save(tmp_path, clocked(datetime(2018, 3, 4, 23, 59, 55), Time=form))
    assert assert_reads_cleanly(path, FROM_ZERO).timestamp[-1] == "2018-03-05T00:00:06"


def test_two_part_times_are_ambiguous(tmp_path):
    path = save(tmp_path, clocked(datetime(2000, 1, 1, 0, 10, 0), Time="%M:%S"))
    with pytest.raises(InputError, match="hh:mm or mm:ss"):
        read(path)
    assert_reads_cleanly(path, FROM_ZERO, units={"timestamp": "mm:ss"})
    assert_reads_cleanly(path, 60 * FROM_ZERO, units={"timestamp": "hh:mm"})


def test_stamps_in_whole_minutes_are_spread_evenly(tmp_path):
    start = datetime(2018, 12, 25, 10, 50, 30)
    log, [said] = read(save(tmp_path, clocked(start, 15, Time="%m/%d/%Y %H:%M")))
    assert_is_the_log(log, 15 * FROM_ZERO)
    assert "evenly spaced, 15 s apart" in said
    path = save(tmp_path, clocked(start, 4, Time="%m/%d/%Y %H:%M"))
    with pytest.raises(InputError, match=r"share one time.*rate_hz"):
        read(path)
    assert_reads_cleanly(path, 4 * FROM_ZERO, rate_hz=0.25)


def test_the_clock_gives_a_bare_time_column_its_unit(tmp_path):
    clock = clocked(NEW_YEAR, 60, Clock="%H:%M:%S")
    table = [[cell, *row] for cell, row in zip(["Time", *TIME], clock, strict=True)]
    assert_reads_cleanly(save(tmp_path, table), 60 * TIME)
    table[0][0] = "Time (s)"
    assert "disagree: the clock covers 660 s" in read(save(tmp_path, table))[1][0]
    assert "taken to be in seconds" in read(save(tmp_path, rows(["Time", *HEADINGS[1:]])))[1][0]


@pytest.mark.parametrize(
    "cell, cause", [(4, "repeats the time"), ("", "no time"), (-9999, "no time")]
)
def test_a_row_with_no_time_of_its_own_is_left_out(tmp_path, cell, cause):
    table = rows()
    table[5][0] = cell
    log, [said] = read(save(tmp_path, table))
    assert_allclose(log.time, np.delete(TIME, 4))
    assert "line 6" in said and cause in said


def test_every_row_written_twice(tmp_path):
    head, *data = rows()
    assert_is_the_log(read(save(tmp_path, [head, *(row for row in data for _ in "12")]))[0])


def test_time_that_goes_back_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 14: the time goes back, from 12 to 1"):
        read(save(tmp_path, rows() + rows()[1:]))


def test_summer_time_is_warned_of_unless_the_offset_is_given(tmp_path):
    before = clocked(datetime(2019, 3, 31, 1, 59, 54), Time="%Y-%m-%dT%H:%M:%S+01:00")[:7]
    after = clocked(datetime(2019, 3, 31, 2, 59, 54), Time="%Y-%m-%dT%H:%M:%S+02:00")[7:]
    assert_reads_cleanly(save(tmp_path, before + after), FROM_ZERO)
    local = [
        [row[0].replace("+01:00", "").replace("+02:00", ""), *row[1:]] for row in before + after
    ]
    assert "jumps by 1.0 h at line 8" in read(save(tmp_path, local))[1][0]


def test_rows_with_no_times_need_a_rate(tmp_path):
    path = save(tmp_path, [row[1:] for row in rows()])
    with pytest.raises(InputError, match=r"no column for time_s.*rate_hz"):
        read(path)
    assert_reads_cleanly(path, FROM_ZERO / 2, rate_hz=2)


def test_one_repeated_time_in_a_short_log_costs_only_its_row(tmp_path):
    table = rows(time=[0, 1, 1, *TIME[3:]])[:4]
    log, [said] = read(save(tmp_path, table))
    assert log.time.values.tolist() == [0, 1] and "line 4" in said


def test_milliseconds_after_a_colon_need_not_be_padded(tmp_path):
    counts = 7 + 11 * np.arange(12)
    stamps = [f"09:15:{second:02}:{ms}" for second, ms in enumerate(counts)]
    log, _ = read(save(tmp_path, rows(["Time", *HEADINGS[1:]], time=stamps)))
    assert_allclose(log.time, 1.011 * np.arange(12))
