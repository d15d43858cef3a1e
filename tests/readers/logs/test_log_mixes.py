"""Random mixes of what loggers write: right values or a refusal, never a misread."""

import random
from datetime import datetime, timedelta

import numpy as np
from log_files import read, save
from numpy.testing import assert_allclose

from irpipe import InputError

# The last three have a title as wide as their headings, which are like numbers.
SEEDS = [*range(250), 654, 684, 1439]
NAMES = [
    ("Tci", "Tco", "Flow"),
    ("Cold water inlet", "Cold water outlet", "Flow rate"),
    ("101", "102", "103"),
    ("CH1", "CH2", "CH3"),
    ("1-1", "1-2", "1-3"),
    ("First", "Second probe", "Meter"),
]
STYLES = ["{} ({})", "{} [{}]", "{}[{}]", "{}, {} (S/N: 12)", "{} <probe> ({})", "row", "[row]"]
STYLES += ["{} ({})- probe", "{} [{}] Run 1"]
SCALES = {"C": (1, 0), "°C": (1, 0), "°F": (1.8, 32), "degF": (1.8, 32), "K": (1, 273.15)}
SIGNS = ["{:.2f}", "{:+.2f}", "+ {:.2f}", "{:+.5E}", "{:8.2f}"]
# The headings of the time, their units, and the form of each cell.
CLOCKS = [
    (["Time (s)"], [""], ["{s:g}"]),
    (["Elapsed"], ["ms"], ["{ms:.0f}"]),
    (["Scan", "Time"], ["", ""], ["{n}", "{t:%m/%d/%Y %H:%M:%S}:{t:%f}"]),
    (["#", "Date Time, GMT-05:00"], ["", ""], ["{n}", "{t:%m/%d/%y %I:%M:%S.%f %p}"]),
    (["Date", "Time"], ["", "hh:mm:ss"], ["{t:%d.%m.%Y}", "{t:%H:%M:%S.%f}"]),
    (["No.", "Date&Time", "ms"], ["NO.", "Time", "ms"], ["{n}", "{t:%Y/%m/%d %H:%M:%S}", "{part}"]),
    (["TIMESTAMP", "RECORD"], ["TS", "RN"], ["{t:%Y-%m-%dT%H:%M:%S.%fZ}", "{n}"]),
    ([""], [""], ["{t:%H:%M:%S.%f}"]),
]


def preamble(draw, width):
    """Titles, settings and a table of channels, in any order."""
    words = ["Logger v2", "rig B", "second draw", "lab 3", "Tuesday", "copper", "R4-36", "warm"]
    words += ["no fan", "valve open", "bench 2", "north wall"]
    channels = range(101, 101 + draw.choice([1, 3, 20]))
    blocks = [
        [draw.sample(words, draw.choice([1, 2, width - 1, width, width + 1]))],
        [["Start time", "2024-03-14 09:15:00"], ["Interval", "500ms"], ["Channels", "3"]],
        [["Date", "3/14/2024", "Time", "09:15", "Rate", "2"][: draw.choice([2, 4, 6])]],
        [["Channel", "Function", "Range", "Unit", "Gain", "Offset"]]
        + [[str(n), "Temp (Type T)", "None", "C", "1", "0"] for n in channels],
        [["Channel", "Low", "High"]] + [[str(n), "0", "100"] for n in channels],
        [[label, *[cell] * (width - 1)] for label, cell in (("Mode", "Tc"), ("Ratio", "1.0"))],
        [[]],
        [["Data"]],
    ]
    return [row for block in draw.sample(blocks, draw.randint(0, 4)) for row in block]


def mixed_log(seed):
    """A log's text, the places of its three channels, and their right values by time."""
    draw = random.Random(seed)
    count, step_s = draw.choice([6, 12, 40]), draw.choice([0.5, 1, 10])
    seconds = step_s * np.arange(float(count))
    right = np.array([20 - np.arange(count) / 4, 21 + np.arange(count) / 2, np.full(count, 9.5)])
    scale, style, sign = draw.choice(list(SCALES)), draw.choice(STYLES), draw.choice(SIGNS)
    gain, zero = SCALES[scale]
    logged = right * [[gain], [gain], [60]] + [[zero], [zero], [0]]
    names, units = draw.choice(NAMES), [scale, scale, "L/h"]
    clock, clock_units, forms = draw.choice(CLOCKS)
    extra = draw.choice([[], [], [("Alarm", "LLLL")], [("Alarm 101", "0")], [("Stopped", "")]])
    if "row" in style:
        units = [style.replace("row", unit) if unit else "" for unit in (*clock_units, *units)]
        head = [[*clock, *names], units]
        head += [["", *["Avg"] * (len(units) - 1)]] * draw.randint(0, 1)
    else:
        clock = ["Elapsed (ms)"] if clock == ["Elapsed"] else clock
        head = [[*clock, *map(style.format, names, units)]]
    head[0] += [name for name, _ in extra]
    separator, decimal = draw.choice([",.", ",.", ";,", "\t.", "\t,", ";."])
    start = draw.choice([datetime(2024, 3, 14, 9, 15), datetime(2023, 12, 31, 23, 59, 58)])
    body = []
    for n, s in enumerate(seconds):
        moment = start + timedelta(seconds=s)
        parts = {"n": n + 1, "s": s, "ms": 1000 * s, "t": moment, "part": int(s % 1 * 1000)}
        cells = [sign.format(value).replace(".", decimal) for value in logged[:, n]]
        body.append([*(form.format(**parts) for form in forms), *cells, *(c for _, c in extra)])
    if draw.random() < 0.2:
        body[count // 2 : count // 2] = draw.choice([head, [["valve opened"]]])
    table = [*preamble(draw, len(head[0])), *head, *body, *[["End of data"]] * draw.randint(0, 1)]
    if draw.random() < 0.3:
        table = [row + [""] * (max(map(len, table)) - len(row)) for row in table]
    quoted = ([f'"{cell}"' if separator in cell else cell for cell in row] for row in table)
    text = "".join(separator.join(row) + "\n" for row in quoted)
    return text, len(clock) + 1, seconds, right


def refusal_of(seed, folder):
    """The message if the log is refused. Otherwise it must have been read rightly."""
    text, first, seconds, right = mixed_log(seed)
    names = ("cold_in_C", "cold_out_C", "flow_lpm")
    columns = {name: f"column {first + i}" for i, name in enumerate(names)}
    try:
        log, _ = read(save(folder, text), columns=columns)
    except InputError as error:
        return str(error)
    # Each reading is written to 0.01.
    assert_allclose([log[name] for name in names], right, atol=0.006, err_msg=text)
    assert_allclose(log.time, seconds, err_msg=text)
    return None


def test_a_random_mix_is_never_misread(tmp_path):
    refusals = list(filter(None, (refusal_of(seed, tmp_path) for seed in SEEDS)))
    # Each of these states its units, so there is no cause to refuse one.
    assert refusals == []


# The heading of the time, and the form of each cell.
TIMES = [
    ("Time (s)", "{s:g}"),
    ("time", "{t:%Y-%m-%dT%H:%M:%SZ}"),
    ("Timestamp", "{t:%Y-%m-%d %H:%M:%S}"),
    ("Time", "{t:%H:%M:%S}"),
    ("Date/Time", "{t:%m/%d %H:%M:%S}"),
    ("time", "{unix}000000"),
    ("time", "{unix}000000000"),
]
SENSORS = [("Tci", "Tco", "Flow"), ("sensor.supply", "sensor.return", "meter"), ("P1", "P2", "F1")]


def by_label(draw, time, names, units, readings):
    heads = [time, draw.choice(["sensor", "Channel", "entity_id", "tag"]), "value", "unit", "site"]
    order = draw.sample(range(5), 5)
    if draw.random() < 0.5:
        readings = sorted(readings, key=lambda reading: reading[1])
    body = [[when, names[i], value, units[i], "lab"] for when, i, value in readings]
    return [[row[i] for i in order] for row in (heads, *body)]


def by_turns(draw, time, names, units, readings):
    body = [[when, *(value * (k == i) for k in range(3))] for when, i, value in readings]
    return [[time, *map("{} ({})".format, names, units)], *body]


def own_times(draw, time, names, units, readings):
    heads = [
        cell for name, unit in zip(names, units, strict=True) for cell in (time, f"{name} [{unit}]")
    ]
    cells = [cell for when, _, value in readings for cell in (when, value)]
    return [heads, *(cells[i : i + 6] for i in range(0, len(cells), 6))]


def side_by_side(draw, time, names, units, readings):
    """Ordinary rows, with a unit after each value, in one line, or in a merged heading."""
    body = [
        [readings[i][0], *(r[2] for r in readings[i : i + 3])] for i in range(0, len(readings), 3)
    ]
    flow = f"{names[2]} ({units[2]})"
    if (way := draw.randrange(3)) == 0:
        body = [[when, a, units[0], b, units[1], c, units[2]] for when, a, b, c in body]
        return [[time, *(cell for name in names for cell in (name, ""))], *body]
    if way == 1:
        return [["Unit:", units[0]], [time, *names[:2], flow], *body]
    return [[time, f"Temperature ({units[0]})", "", flow], ["", *names[:2], ""], *body]


def exported_log(seed):
    """A log's text, the names of its three sensors, and their right values by time."""
    draw = random.Random(seed)
    layout = draw.choice([by_label, by_label, by_turns, own_times, side_by_side])
    seconds = draw.choice([10, 60]) * np.arange(draw.choice([6, 12, 40]))
    lag_s = 0 if layout is side_by_side else draw.choice([0, 1, 3])
    scale, (time, form) = draw.choice(["°C", "°F", "degF", "K"]), draw.choice(TIMES)
    start = draw.choice([datetime(2024, 3, 14, 9, 15), datetime(2023, 12, 31, 23, 59, 30)])
    separator, decimal = draw.choice([",.", ";,", "\t.", "\t,", ";."])
    # Straight lines in time, which interpolation gives exactly.
    lines = [lambda s: 20 - s / 500, lambda s: 21 + s / 200, lambda s: 9 + s / 1000]
    readings = []
    for s, i in ((s + i * lag_s, i) for s in seconds.tolist() for i in range(3)):
        gain, zero = (60, 0) if i == 2 else SCALES[scale]
        when = form.format(s=s, t=start + timedelta(seconds=s), unix=1710407700 + s)
        readings.append((when, i, f"{lines[i](s) * gain + zero:.2f}".replace(".", decimal)))
    names = draw.choice(SENSORS)
    table = layout(draw, time, names, [scale, scale, "L/h"], readings)
    text = [separator.join(row) for row in table]
    if layout is not side_by_side and draw.random() < 0.2:
        text[0] = ("\t" if separator == ";" else ";").join(table[0])
    right = np.array([line(seconds) for line in lines])
    right[1:, 0] = np.nan if lag_s else right[1:, 0]
    return "Rig B\n" * draw.randint(0, 1) + "\n".join(text) + "\n", names, seconds, right


def test_a_random_export_is_read_rightly(tmp_path):
    ours = ("cold_in_C", "cold_out_C", "flow_lpm")
    for seed in range(200):
        text, names, seconds, right = exported_log(seed)
        log, _ = read(
            save(tmp_path, text, f"{seed}.csv"), columns=dict(zip(ours, names, strict=True))
        )
        # Each reading is written to 0.01.
        assert_allclose([log[name] for name in ours], right, atol=0.006, err_msg=text)
        assert_allclose(log.time, seconds, err_msg=text)
