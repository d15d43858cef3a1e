"""The demo's log as a bench logger would save it, for the tutorial."""

import pandas as pd

_CHANNELS = {
    "cold_in_C": "101 (°F)",
    "cold_out_C": "102 (°F)",
    "hot_in_C": "103 (°F)",
    "hot_out_C": "104 (°F)",
    "flow_lpm": "105 (L/min)",
}
_TITLE = "Bench logger export\r\nRig;Drain coil R4-36\r\nScan interval;1 s\r\n\r\n"


def logger_file(log: pd.DataFrame) -> bytes:
    """With a title, numbered channels, Fahrenheit, decimal commas and a Windows code page."""
    clock = pd.Timestamp("2019-03-14 10:30") + pd.to_timedelta(log["time_s"], unit="s")
    table = pd.DataFrame({"Scan": range(1, len(log) + 1), "Time": clock})
    for name, heading in _CHANNELS.items():
        table[heading] = log[name] * 1.8 + 32 if name.endswith("_C") else log[name]
    rows = table.to_csv(
        sep=";",
        decimal=",",
        float_format="%.3f",
        date_format="%d.%m.%Y %H:%M:%S",
        lineterminator="\r\n",
        index=False,
    )
    return (_TITLE + rows).encode("cp1252")
