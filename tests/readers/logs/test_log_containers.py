"""Logs in spreadsheets and LabVIEW's files, whole, absurd and mangled."""

import struct
import tracemalloc
import zipfile
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pytest
from log_files import (
    COLD_IN,
    FLOW,
    HEADINGS,
    TIME,
    as_text,
    assert_reads_cleanly,
    lvm_text,
    read,
    rows,
    save,
    save_tdms,
    save_xls,
    save_xlsx,
    waveforms,
)
from numpy.testing import assert_allclose, assert_array_equal

from irpipe import InputError

MOMENTS = [datetime(2018, 12, 31, 23, 59, 55) + timedelta(seconds=t) for t in TIME - 1]


def test_xls(tmp_path):
    assert_reads_cleanly(save_xls(tmp_path, [["A title"], [], *rows()]))


def test_the_kind_of_file_is_told_from_its_content(tmp_path):
    assert_reads_cleanly(save(tmp_path, as_text(rows(), "\t"), "export.xls"))
    assert_reads_cleanly(save_xlsx(tmp_path, Data=rows()).rename(tmp_path / "log.csv"))


@pytest.mark.parametrize(
    "cells, time",
    [
        (MOMENTS, TIME - 1),
        ([moment.time() for moment in MOMENTS], TIME - 1),
        ([timedelta(seconds=t) for t in TIME], TIME),
    ],
    ids=["dates", "times", "durations"],
)
def test_a_spreadsheets_own_times(tmp_path, cells, time):
    table = rows(["Time", *HEADINGS[1:]], time=cells)
    assert_reads_cleanly(save_xlsx(tmp_path, Data=table), time)


def test_true_numbers_beside_text_with_decimal_commas(tmp_path):
    table = rows(time=TIME + 0.125, flow=[str(flow).replace(".", ",") for flow in FLOW])
    assert_reads_cleanly(save_xlsx(tmp_path, Data=table), TIME + 0.125)


def test_whole_lines_in_single_cells(tmp_path):
    lines = [[line] for line in as_text(rows(), ";", ",").splitlines()]
    assert_reads_cleanly(save_xlsx(tmp_path, Data=lines))


def test_messages_give_the_sheet_and_its_own_row_number(tmp_path):
    table = [[], [], *([None, *row] for row in rows())]
    table[6][2] = "#DIV/0!"
    assert (
        "sheet 'Data': empty cells in cold_in_C, at row 7"
        in read(save_xlsx(tmp_path, Data=table))[1][0]
    )


def test_the_sheet_with_the_columns_is_chosen_and_a_tie_is_not(tmp_path):
    notes = [["Operator", "Room"], ["lab", 22]]
    assert_reads_cleanly(save_xlsx(tmp_path, Empty=[], Notes=notes, Data=rows()))
    path = save_xlsx(tmp_path, First=rows(flow=FLOW / 2), Second=rows())
    with pytest.raises(InputError, match=r"'First' and 'Second' each hold.*sheet="):
        read(path)
    with pytest.raises(InputError, match="Did you mean 'Second'"):
        read(path, sheet="Secnd")
    assert_reads_cleanly(path, sheet="second")


def repacked(path, change):
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as book:
        for name, part in parts.items():
            book.writestr(name, change(part) if "worksheets/" in name else part)
    return path


@pytest.mark.parametrize("cell", ["XFD1048576", "CA1000000"])
def test_a_cell_far_outside_the_table_is_refused(tmp_path, cell):
    far = f'<row r="{cell.lstrip("ACDFX")}"><c r="{cell}"><v>1</v></c></row></sheetData>'.encode()
    path = repacked(save_xlsx(tmp_path, Data=rows()), lambda xml: xml.replace(b"</sheetData>", far))
    with pytest.raises(InputError, match=r"too large|more than"):
        read(path)


def test_a_workbook_that_claims_to_unpack_hugely_is_refused(tmp_path):
    content = bytearray(save_xlsx(tmp_path, Data=rows()).read_bytes())
    struct.pack_into("<I", content, content.index(b"PK\1\2") + 24, 4_000_000_000)
    with pytest.raises(InputError, match="unpacks to more than 256 MB"):
        read(save(tmp_path, bytes(content), "log.xlsx"))


@pytest.mark.parametrize("x", ["written", "absent", "restarts"])
@pytest.mark.parametrize("segment_rows", [12, 4, 1])
@pytest.mark.parametrize("separator, decimal", ["\t.", "\t,", ",."])
def test_lvm(tmp_path, x, segment_rows, separator, decimal):
    assert_reads_cleanly(save(tmp_path, lvm_text(segment_rows, x, separator, decimal), "log.lvm"))


@pytest.mark.parametrize("cut", [5, 9])
def test_a_cut_lvm_gives_no_wrong_number(tmp_path, cut):
    log, said = read(save(tmp_path, lvm_text()[:-cut], "log.lvm"))
    assert_array_equal(log.flow_lpm.dropna("time"), FLOW[:11])
    assert "stops in the middle" in said[0]


def test_tdms_waveforms_in_one_group_or_in_several(tmp_path):
    assert_reads_cleanly(save_tdms(tmp_path, Run=waveforms()))
    assert_reads_cleanly(save_tdms(tmp_path, **{k: {k: v} for k, v in waveforms().items()}))


def test_tdms_arrays_with_a_channel_of_times(tmp_path):
    channels = {name: (np.array(column), {}) for name, *column in zip(*rows(), strict=True)}
    assert_reads_cleanly(save_tdms(tmp_path, Run=channels))
    del channels["time_s"]
    channels["Time"] = (np.array(MOMENTS, dtype="datetime64[us]"), {})
    assert_reads_cleanly(save_tdms(tmp_path, Run=channels), TIME - 1)


def test_tdms_channels_keep_their_own_times(tmp_path):
    channels = waveforms()
    channels["Flow"] = (FLOW[::2], channels["Flow"][1] | {"wf_increment": 2.0})
    log, _ = read(save_tdms(tmp_path, Run=channels))
    assert_allclose(log.cold_in_C, COLD_IN)
    assert_array_equal(log.flow_lpm, np.where(TIME % 2 == 1, FLOW, np.nan))


def test_a_cut_tdms_is_warned_of_and_prints_nothing(tmp_path, capfd):
    content = save_tdms(tmp_path, Run=waveforms()).read_bytes()
    _, said = read(save(tmp_path, content[:-20], "log.tdms"))
    assert "cut short" in said[0] and capfd.readouterr().err == ""


def test_labviews_placeholder_step_is_not_trusted(tmp_path):
    single = lvm_text(x="absent").replace("Channels\t3\n", "Channels\t3\nSamples\t1\t1\t1\n")
    for path in (
        save(tmp_path, single, "log.lvm"),
        save_tdms(tmp_path, Run=waveforms(wf_samples=1)),
    ):
        with pytest.raises(InputError, match=r"a step of 1 s whatever.*rate_hz"):
            read(path)
        assert_reads_cleanly(path, (TIME - 1) / 4, rate_hz=4)
    timed = save_tdms(tmp_path, Run=waveforms(wf_samples=1, wf_increment=0.5))
    assert_reads_cleanly(timed, (TIME + 1) / 2)


def test_a_tdms_scale_is_applied_or_its_channel_is_withheld(tmp_path, capfd):
    channels = waveforms()
    scale = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Linear"}
    scale |= {"NI_Scale[0]_Linear_Slope": 4.0, "NI_Scale[0]_Linear_Y_Intercept": 1.0}
    channels["Flow"] = ((FLOW - 1) / 4, channels["Flow"][1] | scale)
    assert_reads_cleanly(save_tdms(tmp_path, Run=channels))
    channels["Flow"][1]["NI_Scale[0]_Scale_Type"] = "Map"
    path = save_tdms(tmp_path, Run=channels)
    with pytest.raises(InputError, match=r"no column for flow_lpm.*'Flow' holds raw.*'Map'"):
        read(path)
    _, [said] = read(path, constants={"flow_lpm": 12})
    assert "raw values" in said and capfd.readouterr().err == ""


def test_a_tdms_label_in_an_old_code_page_is_no_damage(tmp_path):
    content = save_tdms(tmp_path, Run=waveforms(note="caf#")).read_bytes()
    assert_reads_cleanly(save(tmp_path, content.replace(b"caf#", b"caf\xe9"), "log.tdms"))


def test_absurd_tdms_headers_take_little_memory(tmp_path):
    content = save_tdms(tmp_path, Run=waveforms()).read_bytes()
    count = struct.pack("<Q", len(TIME))
    claims = [
        content.replace(count, struct.pack("<Q", 2**40)),
        content[:28] + b"\xff" * 4 + content[32:],
        content[:32] + b"\xff" * 4 + content[36:],
        save_tdms(tmp_path, Run=waveforms(NI_Number_Of_Scales=2**30)).read_bytes(),
    ]
    tracemalloc.start()
    try:
        for claim in claims:
            with suppress(InputError):
                assert read(save(tmp_path, claim, "log.tdms"))[1]
        assert tracemalloc.get_traced_memory()[1] < 20_000_000
    finally:
        tracemalloc.stop()


# Rows, the last time, and one channel's first value. The .lvm figures are as the files print them.
SAMPLES = {
    "short.lvm": (10, 9 * 3.90625e-5, "Excitation (Trigger)", 0.914018),
    "multi_time_column.lvm": (3, 3.90625e-5, "Acceleration", 0.532608),
    "no_decimal_separator.lvm": (4, 0.00075, "az", 0.021503),
    "with_comments.lvm": (9, 9.723275, "Temperatura (°C)", 5.479238),
    "with_empty_fields.lvm": (7, 0.006, "Dev0/Ai2", 7.254639),
    "big_endian.tdms": (3500, 3.499, "Phase sweep", 0.0),
    "raw1.tdms": (2000, 1999 * 2e-5, "First  Channel", -0.18402661),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_real_labview_files(samples, name):
    count, last_s, channel, first = SAMPLES[name]
    log, said = read(samples / "labview" / name)
    assert said == [] and log.sizes["time"] == count
    assert (log.time_s.item(-1), log[channel].item(0)) == pytest.approx((last_s, first))


def test_any_channel_can_be_named(samples):
    path = samples / "labview/with_comments.lvm"
    assert read(path, columns={"cold_in_C": "Temperatura"})[0].cold_in_C[0] == 5.479238


def mangled(content, random):
    content = bytearray(content)
    for _ in range(random.integers(1, 5)):
        at = int(random.integers(len(content)))
        noise = [
            random.bytes(2),
            b"\xff" * 4,
            b"",
            b"\0",
            b'"',
            b",",
            b"\n",
            b"9" * 30,
            b":",
            b"e99",
        ]
        piece = noise[random.integers(len(noise))]
        content[at : at + (len(piece) if random.random() < 0.7 else 3)] = piece
    return bytes(content[: random.integers(len(content))] if random.random() < 0.1 else content)


def whole_files(folder):
    stamps = [f"{moment:%m/%d/%Y %I:%M:%S %p}" for moment in MOMENTS]
    return {
        "csv": as_text(rows(), ";", ",").encode(),
        "txt": as_text(rows(["Time", "Tci", "Tco", "Flow (kg/s)"], time=stamps)).encode(),
        "lvm": lvm_text(4, "restarts").encode(),
        "tdms": save_tdms(folder, Run=waveforms()).read_bytes(),
        "xls": save_xls(folder, rows()).read_bytes(),
        "xlsx": save_xlsx(folder, Data=rows()).read_bytes(),
    }


@pytest.mark.parametrize(
    "kind, tries",
    [("csv", 150), ("txt", 150), ("lvm", 150), ("tdms", 150), ("xls", 15), ("xlsx", 15)],
)
@pytest.mark.slow
def test_mangled_bytes_give_a_log_or_an_input_error(tmp_path, kind, tries):
    whole, random = whole_files(tmp_path)[kind], np.random.default_rng(3)
    for attempt in range(tries):
        path = save(tmp_path, mangled(whole, random), f"log.{kind}")
        if kind == "xlsx" and attempt % 2:
            path = repacked(save(tmp_path, whole, "log.xlsx"), lambda xml: mangled(xml, random))
        try:
            log, _ = read(path)
        except InputError as error:
            assert path.name in str(error)
        else:
            assert (np.diff(log.time) > 0).all() and np.isfinite(log.time).all()


def test_an_lvm_header_above_a_table_with_its_own_times(tmp_path):
    header = "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\n\n"
    assert_reads_cleanly(save(tmp_path, header + as_text(rows(), "\t"), "log.lvm"))
