"""Sessions with a log and no camera, whose heat rate is known in closed form."""

import json

import numpy as np
import pandas as pd
import yaml

import irpipe

# kW for each L/min and kelvin, from 997.6 kg/m3 and 4.18 kJ/kg K.
KW_PER_LPM_K = 997.6 * 4.18 / 60_000


def first_order_log(tau_s=15.0, flow_lpm=12.0, rise_K=10.0, until_s=300, delay_s=0.0):
    """A log at 1 Hz in which every temperature leaves 22 C after a delay, with one tau."""
    time_s = np.arange(1.0, until_s + 1)
    gone = 1 - np.exp(-np.maximum(time_s - delay_s, 0) / tau_s)
    return pd.DataFrame(
        {
            "time_s": time_s,
            "cold_in_C": 22 - 12 * gone,
            "cold_out_C": 22 - (12 - rise_K) * gone,
            "hot_in_C": 22 + 16 * gone,
            "flow_lpm": flow_lpm,
        }
    )


def drawn_log(time_s, flow_lpm, rise_K, cold_in_C=10.0, hot_in_C=38.0):
    """A log whose inlets are there from the start."""
    columns = {"cold_in_C": cold_in_C, "cold_out_C": cold_in_C + rise_K, "hot_in_C": hot_in_C}
    return pd.DataFrame({"time_s": time_s, "flow_lpm": flow_lpm, **columns})


def assumed(results):
    """The assumptions, by the setting that would replace each."""
    return {one["setting"]: one["assumption"] for one in json.loads(results.attrs["assumptions"])}


def write_sensors(folder, log, /, **settings):
    folder.mkdir(parents=True, exist_ok=True)
    log.to_csv(folder / "log.csv", index=False)
    (folder / "session.yaml").write_text(yaml.safe_dump({"pipeline": "sensors"} | settings))
    return folder


def run_sensors(folder, log, /, **settings):
    return irpipe.run(write_sensors(folder, log, **settings))


def said(warnings, words):
    """Whether exactly one of the warnings holds these words."""
    return sum(words in warning for warning in warnings) == 1
