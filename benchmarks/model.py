"""The transient model against the published runs, and its speed.

python benchmarks/model.py constants   the shared constants that irpipe ships
python benchmarks/model.py accuracy    each unit predicted from one run, out of sample
python benchmarks/model.py campaign    campaign.csv's heat rates, from the run at 10 L/min
python benchmarks/model.py times       campaign.csv's t63 and t86, from one run's rating
python benchmarks/model.py speed       `irpipe fit`, and a year of draws
"""

import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from published_runs import RUNS, TABLES, published_run
from sensor_sessions import write_sensors
from unit_trials import PARTLY_DRY, SENSOR_K, conditions_of, fit_trials, published_trial

from irpipe.studies.transient.fit import fit_sessions
from irpipe.studies.transient.identify import DEVIATIONS, Shared, Trial, rms
from irpipe.studies.transient.solver import (
    outlet_uncertainty,
    respond,
    steady_effectiveness,
    with_uncertainty,
)
from irpipe.studies.transient.unit import Inlets, Parameters
from irpipe.thermal.exchange import M3_S_PER_LPM

WETTED = [name for name in RUNS if name != PARTLY_DRY]
SOURCES = [name for name in WETTED if name.endswith(("_9lpm", "_10lpm"))]
UNITS = sorted({name.partition("_")[0] for name in RUNS})
# Round figures with wide intervals, so that the constants owe nothing to a unit that is left out.
VAGUE = Shared(0.5, 0.5, 10.0, 10.0, 2.0, 2.0, 2.0, 2.0)
WIDE = DEVIATIONS._replace(
    flow_exponent=0.5, cold_share=1.0, film_capacity=1.0, entry_capacity=1.0, cold_lag=1, hot_lag=1
)


def runs_of(unit):
    return [name for name in WETTED if name.startswith(unit)]


@cache
def own_constants(name):
    """A unit's constants from all its runs, and the standard deviations of their logarithms."""
    trials = [published_trial(run) for run in runs_of(name)]
    unit = fit_trials(trials, name, shared=VAGUE, deviations=WIDE).unit
    p, rate = unit.parameters, unit.reference_flow * trials[0].heat_capacity[0]
    seconds = unit.capacities / [p.ua, p.ua, p.ua, rate]
    s = Parameters(*unit.deviations)
    spread = s.flow_exponent / p.flow_exponent, s.cold_share * (1 - p.cold_share), *s[4:10]
    return Shared(p.flow_exponent, p.cold_share, *seconds, p.cold_lag, p.hot_lag), spread


def shared_by(units):
    """The geometric mean of these units' constants, each weighted by how well it is known."""
    values, spreads = np.array([own_constants(name) for name in units]).swapaxes(0, 1)
    return Shared(*np.exp(np.average(np.log(values), axis=0, weights=spreads**-2)))


def constants():
    rows = {name: own_constants(name)[0] for name in UNITS} | {"mean": shared_by(UNITS)}
    print(pd.DataFrame(rows.values(), index=list(rows)).round(3).to_string())


def predictions(surface=None, every_second=False, dimensions=True):
    """A row for each instant of each run, predicted from another of its unit at 9 or 10 L/min."""
    rows = []
    for source in SOURCES:
        name = source.partition("_")[0]
        known = published_trial(source, surface, every_second)
        shared = shared_by([other for other in UNITS if other != name])
        found = fit_trials([known], name if dimensions else None, shared=shared)
        [own] = found.agreements
        for target in (run for run in runs_of(name) if run != source):
            trial = published_trial(target)
            conditions = conditions_of(trial, found.unit)
            values, limits = with_uncertainty(
                found.unit, lambda unit, c=conditions, t=trial: vars(respond(unit, c, t.initial_C))
            )
            errors = {
                "cold": values["cold_out_C"] - trial.cold_out_C,
                "hot": values["hot_out_C"] - trial.hot_out_C,
                "band": outlet_uncertainty(limits["cold_out_C"], rms(own.cold_K), SENSOR_K),
                "hot_band": outlet_uncertainty(limits["hot_out_C"], rms(own.hot_K), SENSOR_K),
                "steady": steady_outlet(known, trial) - trial.cold_out_C,
                "apart": trial.inlets.hot_C - trial.inlets.cold_C,
            }
            rows.append(pd.DataFrame(errors | {"time": trial.time, "pair": f"{source} {target}"}))
    return pd.concat(rows)


def steady_outlet(known, trial):
    """One UA, from the last row of the known run, and no storage."""
    rise_K = known.cold_out_C[-1] - known.inlets.cold_C[-1]
    ua = known.inlets.cold_flow[-1] * rise_K / (known.inlets.hot_C[-1] - known.cold_out_C[-1])
    inlets = trial.inlets
    return inlets.cold_C + (inlets.hot_C - inlets.cold_C) * ua / (ua + inlets.cold_flow)


def accuracy():
    cases = {
        "inlets and outlets alone": {},
        "with the thermocouples": {"surface": "thermocouples"},
        "with the camera": {"surface": "camera"},
        "no dimensions": {"dimensions": False},
        "no dimensions, thermocouples": {"dimensions": False, "surface": "thermocouples"},
        "no dimensions, camera": {"dimensions": False, "surface": "camera"},
        "interpolated to 1 Hz": {"every_second": True},
        "1 Hz, thermocouples": {"every_second": True, "surface": "thermocouples"},
        "1 Hz, camera": {"every_second": True, "surface": "camera"},
    }
    rows = {}
    for case, options in cases.items():
        found = predictions(**options)
        last = found[found.time == 200]
        rows[case] = {
            "cold K": rms(found.cold.values),
            "worst run": found.groupby("pair").cold.agg(lambda e: rms(e.values)).max(),
            "effectiveness": rms((last.cold / last.apart).values),
            "band K": found.band.mean(),
            "held": (found.cold.abs() <= found.band).mean(),
            "hot K": rms(found.hot.values),
            "hot held": (found.hot.abs() <= found.hot_band).mean(),
        }
    rows["steady model"] = {
        "cold K": rms(found.steady.values),
        "effectiveness": rms((last.steady / last.apart).values),
    }
    print(f"RMS over {len(last)} predicted runs of {len(found) // len(last)} instants")
    print(pd.DataFrame(rows).T.round(4).to_string(na_rep=""))


def campaign():
    """The table has no logs, so a run is one steady reading, with inlets of 10 and 38 C."""
    rows = []
    for name, runs in pd.read_csv(TABLES / "campaign.csv").groupby("unit"):
        flow, heat_W = runs.flow_lpm.values * M3_S_PER_LPM, runs.q_steady_kW.values * 1000
        capacity, source, same = (997.6 * 4180,) * 2, runs.flow_lpm.values == 10, np.ones(3)
        most_W = flow * capacity[0] * 28
        inlets = Inlets(10 * same, 38 * same, flow[source] * same, flow[source] * same, 22 * same)
        outlet_C = (10 + 28 * (heat_W / most_W)[source]) * same
        nothing = same * np.nan, np.empty((3, 0)), np.empty(0), None
        trial = Trial(np.arange(3) * 10.0, inlets, capacity, outlet_C, *nothing)
        shared = shared_by([other for other in UNITS if other != name])
        unit = fit_trials([trial], shared=shared).unit

        def heat(unit, flow=flow, capacity=capacity, most_W=most_W):
            return {"W": steady_effectiveness(unit, flow, flow, capacity) * most_W}

        values, limits = with_uncertainty(unit, heat)
        one_ua = replace(unit, parameters=unit.parameters._replace(flow_exponent=0.0))
        errors = {
            "model": 100 * (values["W"] / heat_W - 1),
            "steady": 100 * (heat(one_ua)["W"] / heat_W - 1),
            "held": np.abs(values["W"] - heat_W) <= limits["W"],
        }
        rows.append(runs.assign(**errors)[~source])
    found = pd.concat(rows)
    print("Error of q_steady, %")
    print(found.pivot(index="unit", columns="flow_lpm", values="model").round(1).to_string())
    low = (found.diameter_in == 4) & (found.flow_lpm < 9)
    for words, some in {"all": found, "less the 4-inch units under 9 L/min": found[~low]}.items():
        print(
            f"{words}: {len(some)} runs, {rms(some.model.values):.1f} % RMS, median "
            f"{some.model.abs().median():.1f} %, {some.held.mean():.0%} inside the band; "
            f"one UA {rms(some.steady.values):.1f} % RMS"
        )


def times():
    """With the constants as shipped, to which these units contributed."""
    printed, errors = pd.read_csv(TABLES / "campaign.csv").set_index(["unit", "flow_lpm"]), []
    for source in SOURCES:
        name = source.partition("_")[0]
        with tempfile.TemporaryDirectory() as scratch:
            test = write_sensors(Path(scratch, source), published_run(source).log(), exchanger=name)
            rating = fit_sessions([test], test / "unit.yaml")[["t63_s", "t86_s"]].to_dataframe()
        error = rating - printed.loc[name, list(rating)]
        errors.append(error.loc[9:] if name == "R4-36" else error)
    found = pd.concat(errors)
    print(f"Over {len(found)} flows:", {key: f"{rms(found[key].values):.1f} RMS" for key in found})


def cpu_s(*arguments, **environment):
    before = os.times()
    command = [sys.executable, "-m", "irpipe", *map(str, arguments), "--quiet"]
    subprocess.run(command, check=True, env=os.environ | environment, capture_output=True)
    return sum(os.times()[2:4]) - sum(before[2:4])


def speed():
    random = np.random.default_rng(0)
    start_s = np.arange(1500) * 21_000 + random.uniform(0, 19_000, 1500)
    draws = pd.DataFrame(
        {
            "start_s": start_s,
            "duration_s": random.uniform(60, 900, 1500),
            "flow_lpm": random.uniform(6, 12, 1500),
            "cold_in_C": 10 - 5 * np.cos(start_s / 5e6),
            "hot_in_C": random.uniform(34, 39, 1500),
        }
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, log, settings in (
            ("test", published_run("R3-60_10lpm").log(), "pipeline: sensors\nexchanger: R3-60"),
            ("year", draws, "pipeline: simulate\nmodel: ../unit.yaml"),
        ):
            (folder / name).mkdir()
            log.to_csv(folder / name / "log.csv", index=False)
            (folder / name / "session.yaml").write_text(settings)
        fit = "fit", folder / "test", "--out", folder / "unit.yaml"
        cache = {"NUMBA_CACHE_DIR": str(folder / "cache")}
        print("CPU seconds of the whole command, with its report")
        print(f"fit, the first after installing  {cpu_s(*fit, **cache):.1f}")
        print(f"fit                              {cpu_s(*fit, **cache):.1f}")
        print(f"a year of 1,500 draws            {cpu_s('run', folder / 'year', **cache):.1f}")
        print(f"`sensors` on the same test       {cpu_s('run', folder / 'test', **cache):.1f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (constants, accuracy, campaign, times, speed)}
    for asked in sys.argv[1:] or parts:
        parts[asked]()
