"""A small log, and ways to save it as loggers and spreadsheets do."""

import warnings

import numpy as np
from numpy.testing import assert_allclose

import irpipe

TIME = np.arange(1.0, 13.0)
COLD_IN = np.round(10 + 12 * np.exp(-TIME / 4), 2)
COLD_OUT = np.round(22.5 - TIME / 7, 2)
FLOW = np.round(12 + 0.1 * np.sin(TIME), 2)
HEADINGS = ["time_s", "cold_in_C", "cold_out_C", "flow_lpm"]


def rows(headings=HEADINGS, time=TIME, cold_in=COLD_IN, cold_out=COLD_OUT, flow=FLOW):
    columns = (np.asarray(column).tolist() for column in (time, cold_in, cold_out, flow))
    return [list(headings), *map(list, zip(*columns, strict=True))]


def as_text(table, separator=",", decimal=".", end="\n"):
    def cell(value):
        return value if isinstance(value, str) else f"{value:.10g}".replace(".", decimal)

    return "".join(separator.join(map(cell, row)) + end for row in table)


def save(folder, content, name="log.csv"):
    content = as_text(content) if isinstance(content, list) else content
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def save_xlsx(folder, **sheets):
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
    book.save(folder / "log.xlsx")
    return folder / "log.xlsx"


def save_xls(folder, table):
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for i, row in enumerate(table):
        for k, value in enumerate(row):
            sheet.write(i, k, value)
    book.save(folder / "log.xls")
    return folder / "log.xls"


def save_tdms(folder, **groups):
    """Each group maps a channel's name to its values and its properties."""
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(str(folder / "log.tdms")) as writer:
        for group, channels in groups.items():
            writer.write_segment([ChannelObject(group, n, *given) for n, given in channels.items()])
    return folder / "log.tdms"


def waveforms(**properties):
    timing = {"wf_increment": 1.0, "wf_start_offset": 1.0, **properties}
    return {
        "Tci": (COLD_IN * 1.8 + 32, timing | {"unit_string": "Deg F"}),
        "Tco": (COLD_OUT, timing | {"unit_string": "Deg C"}),
        "Flow": (FLOW, timing | {"unit_string": "L/min"}),
    }


def lvm_text(segment_rows=12, x="written", separator="\t", decimal="."):
    """``x`` is "written", "absent", or "restarts" for an X column from zero in each segment."""
    table = [["LabVIEW Measurement", ""], ["Separator", "Tab" if separator == "\t" else "Comma"]]
    table += [["Decimal_Separator", decimal], ["***End_of_Header***"], []]
    for start in range(0, len(TIME), segment_rows):
        x0 = 1.0 if x == "restarts" else TIME[start]
        table += [
            ["Channels", "3"],
            ["Date", *["2018/12/05"] * 3],
            ["Time", *[f"10:50:{start:02}{decimal}5"] * 3],
            ["Y_Unit_Label", "Deg C", "Deg C", "L/min"],
            ["X0", *[x0] * 3],
            ["Delta_X", *[1.0] * 3],
            ["***End_of_Header***"],
            ["X_Value", "Tci", "Tco", "Flow", "Comment"],
        ]
        for i, row in enumerate(rows()[1 + start :][:segment_rows]):
            table.append(["" if x == "absent" else x0 + i, *row[1:]])
    return as_text(table, separator, decimal)


def read(path, **options):
    """The log and its warnings. A warning of any other kind is an error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", irpipe.IrpipeWarning)
        log = irpipe.open_log(path, **options)
    return log, [str(warning.message) for warning in caught]


def assert_is_the_log(log, time=TIME):
    # Files hold ten significant digits.
    for name, expected in zip(HEADINGS, (time, COLD_IN, COLD_OUT, FLOW), strict=True):
        assert_allclose(log[name], expected, rtol=1e-7, atol=1e-7, err_msg=name)


def assert_reads_cleanly(path, time=TIME, **options):
    log, said = read(path, **options)
    assert said == []
    assert_is_the_log(log, time)
    return log
