"""The balance against a simulated exchanger and a Monte Carlo, and its cost on long logs.

    python benchmarks/balance.py [--draws 1000]

The stages after `average` run on given surface temperatures: nothing is rendered.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

from monte_carlo import stated_and_drawn, with_wrong_emissivity
from published_runs import RUNS
from simulated_exchanger import simulate
from thermal_cases import analyse, measured

RIGS = {
    "R4-36 at 12 L/min, 10 cells a set": {},
    "the same, 1 cell a set": {"cells": 1},
    "the same, h 25 % lower and a 3 s sensor": {"h_factor": 0.75, "lag_s": 3.0},
    "the same, h 30 % higher": {"h_factor": 1.3},
    "R3-36 at 14 L/min": {"unit": "R3-36", "flow_lpm": 14.0},
    "R3-60 at 5.5 L/min": {"unit": "R3-60", "flow_lpm": 5.5},
}


def simulated_rigs():
    print("| rig | worst set, % | linear water, % | storage, kW | metal, kW | outlet, K RMS |")
    for label, rig in RIGS.items():
        truth = simulate(**rig)
        found, rows = analyse(*truth.recorded()), truth.rows()
        linear_kW = truth.steady_kW.sum() / (truth.steady_kW.size + 1)
        worst = [
            100 * (found["set_steady_kW"].values / truth.steady_kW - 1),
            100 * (linear_kW / truth.steady_kW - 1),
            found["storage_kW"].values - truth.storage_kW[rows],
            found["metal_storage_kW"].values - truth.metal_kW[rows],
            found["outlet_error_K"].values,
        ]
        print(f"| {label} |", " | ".join(f"{np.abs(error).max():.2f}" for error in worst), "|")


def real_scatter():
    rough, spots, gains = [], [], []
    for name in RUNS:
        found = analyse(*measured(name), until="calibrate").dropna("time")
        steady_C = found["surface_C"].values[-1]
        place = np.arange(steady_C.size)
        left_K = steady_C - np.polyval(np.polyfit(place, steady_C, 3), place)
        rough.append(np.sqrt(left_K @ left_K / (place.size - 4)))
        names = ("uncalibrated_camera_bias_K", "camera_bias_K", "camera_scatter_K")
        spots.append([float(found[key]) for key in ("camera_offset_K", *names)])
        pair = found[["thermocouple_C", "camera_at_thermocouple_C"]]
        moved_K = (pair - pair.isel(time=0)).sel(time=slice(30, None)).to_dataarray().values
        gains.append(np.polyfit(*moved_K.reshape(2, -1), 1)[0])
    print("\nThe real camera, as the least, median and most of the twelve runs, K:")
    labels = ("about a cubic", "offset", "bias uncalibrated", "bias", "scatter on thermocouples")
    for label, values in zip(labels, [rough, *np.transpose(spots)], strict=True):
        print(f"  {label}:", np.percentile(values, [0, 50, 100]).round(2))
    print("  its gain on the thermocouples, K/K:", np.percentile(gains, [0, 50, 100]).round(2))


def wrong_settings():
    print("\n| fault, with no drain sensors or thermocouples | runs that warn of it, of 11 |")
    faults = {f"flow x {k}": (k, 1, 0) for k in (0.26, 0.5, 2, 3.8)}
    faults |= {f"emissivity {e}": (1, 0.862 / e, 0) for e in (0.6, 0.72, 1)}
    faults |= {f"outlet {K:+} K": (1, 1, K) for K in (-1.5, 0.5, 1.5, 3)}
    # The partly wetted run warns as it is.
    runs = [measured(name) for name in RUNS if name != "R4-36_5.5lpm"]

    def said(log, surface_C, unit, flow=1, emissivity=1, outlet_K=0):
        log = log[["time_s", "cold_in_C"]].assign(
            flow_lpm=flow * log["flow_lpm"], cold_out_C=log["cold_out_C"] + outlet_K
        )
        found = analyse(log, with_wrong_emissivity(surface_C, emissivity), unit)
        return {sentence[:20] for sentence in found.attrs["warnings"]}

    for label, fault in faults.items():
        print(f"| {label} | {sum(bool(said(*run, *fault) - said(*run)) for run in runs)} |")


def with_scatter(draws):
    truth, random = simulate(lag_s=3.2), np.random.default_rng(0)
    log, surface_C, unit = truth.recorded(np.r_[0:30, 30:201:10])
    grown = truth.input_kW[truth.rows(log["time_s"]), None] / truth.input_kW[-1]
    dry = truth.steady_kW < truth.steady_kW.mean() / 2
    print("\n| scatter, K | sound sets, % RMS | dry sets, % RMS | within 10 % | found | false |")
    for scatter_K in (0.05, 0.1, 0.2, 0.6):
        errors, weak = [], []
        for _ in range(draws):
            found = analyse(log, surface_C + grown * random.normal(0, scatter_K, dry.size), unit)
            errors.append(found["set_steady_kW"].values / truth.steady_kW - 1)
            weak.append(found["set_is_weak"].values)
        errors, weak = np.array(errors), np.array(weak)
        figures = [np.sqrt(np.mean(errors[:, sets] ** 2)) for sets in (~dry, dry)]
        figures += [np.mean(np.abs(errors) < 0.1), weak[:, dry].mean(), weak[:, ~dry].mean()]
        print(f"| {scatter_K} |", " | ".join(f"{100 * value:.1f}" for value in figures), "|")


def monte_carlo(draws):
    log, surface_C, unit = measured("R4-36_12lpm", dense=True)
    spans = {"1 to 9 s": slice(0, 9), "10 to 30 s": slice(9, 30), "180 to 200 s": slice(179, None)}
    print(f"\n| stated / drawn | {' | '.join(spans)} |")
    for name, pair in stated_and_drawn(log, surface_C, unit, draws).items():
        cells = (
            " / ".join(f"{np.sqrt(np.mean(values[rows] ** 2)):.4f}" for values in pair)
            for rows in spans.values()
        )
        print(f"| {name} | {' | '.join(cells)} |")


def long_logs():
    log, surface_C, unit = measured("R4-36_12lpm", dense=True)
    print("\n| rows | processor time, s |")
    for count in (200, 2000, 100_000):
        rows = np.minimum(np.arange(count), 199)
        longer = log.iloc[rows].assign(time_s=np.arange(1, count + 1))
        noisy_C = surface_C[rows] + np.random.default_rng(0).normal(0, 0.01, (count, 14))
        began = time.process_time()
        analyse(longer, noisy_C, unit)
        print(f"| {count} | {time.process_time() - began:.2f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=1000)
    draws = parser.parse_args().draws
    simulated_rigs()
    real_scatter()
    wrong_settings()
    with_scatter(draws // 20)
    monte_carlo(draws)
    long_logs()
