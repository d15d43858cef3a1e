"""A finned evaporator's model, tuned and solved for each test, and its tables of results."""

from dataclasses import fields

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Mask
from irpipe._common.labels import labelled, scalar
from irpipe._common.words import counted, listed
from irpipe.engine.job import Job
from irpipe.readers.tables.table import numbered
from irpipe.settings.rigs import FINNED_PRESETS, PRESET_TUNING_TESTS, FinnedCoil
from irpipe.studies._rigs import warn_in
from irpipe.studies.evaporator.coil import Coil, outside_the_correlation
from irpipe.studies.evaporator.log import Tests
from irpipe.studies.evaporator.solver import (
    MET_K,
    NoSolution,
    Solution,
    cautions,
    simulate,
    tune,
    uneven_air,
)
from irpipe.thermal.exchange import ratio

_TUNED_BY = {"air_factor": "tune_air", "shape_factor": "tune_conduction"}
_DEFAULTS = {
    "air_factor": "The air side follows Wang, Jang and Chiou's wavy fins, with no tuning.",
    "shape_factor": "The fins conduct between tubes as unbroken ones do. Slit fins conduct less.",
    "friction_factor": "Oil and return bends add no friction.",
    "wave_slope": "The fins are wavy, with a slope of 0.28.",
    "fin_conductivity_W_mK": "The fins are of aluminium, with 221.5 W/m K.",
}
# Twice the uncertainty of a good measurement of an air side.
_AGREES = 0.10

# For each table, its dimension beside `test`, and each column's field of Solution, scale and label.
_TABLES: dict[tuple[str, ...], dict[str, tuple[str, float, str, str]]] = {
    ("runs",): {
        "predicted_kW": ("total_W", 1e-3, "kW", "Predicted capacity"),
        "predicted_sensible_kW": ("sensible_W", 1e-3, "kW", "Predicted sensible capacity"),
        "predicted_latent_kW": ("latent_W", 1e-3, "kW", "Predicted latent capacity"),
        "predicted_air_out_C": ("air_out_C", 1, "degC", "Predicted outlet air"),
        "predicted_refrigerant_kg_s": ("total_kg_s", 1, "kg/s", "Predicted refrigerant flow"),
        "predicted_superheat_K": ("mixed_superheat_K", 1, "K", "Predicted overall superheat"),
        "target_missed_K": ("missed_K", 1, "K", "How far the worst exit is from its target"),
        "energy_imbalance": ("imbalance", 1, "1", "Air less refrigerant side, over the air side"),
    },
    ("circuits", "circuit"): {
        "circuit_flow_kg_s": ("kg_s", 1, "kg/s", "Refrigerant flow"),
        "circuit_exit_C": ("exit_C", 1, "degC", "Exit temperature"),
        "circuit_exit_quality": ("exit_quality", 1, "1", "Exit quality"),
        "circuit_superheat_K": ("superheat_K", 1, "K", "Exit superheat"),
        "circuit_pressure_drop_kPa": ("pressure_drop_Pa", 1e-3, "kPa", "Pressure drop"),
    },
    ("tubes", "tube"): {
        "tube_step": ("step", 1, "1", "Place along the circuit, from its inlet"),
        "tube_wall_C": ("wall_C", 1, "degC", "Wall temperature"),
        "tube_refrigerant_C": ("refrigerant_C", 1, "degC", "Refrigerant leaving the tube"),
        "tube_quality": ("quality", 1, "1", "Quality leaving the tube"),
        "tube_heat_W": ("heat_W", 1, "W", "Heat into the refrigerant"),
        "tube_air_heat_W": ("air_heat_W", 1, "W", "Heat from the air"),
        "tube_latent_heat_W": ("latent_heat_W", 1, "W", "Latent heat from the air"),
    },
}
_ERRORS = {"predicted_kW": "error", "predicted_sensible_kW": "sensible_error"}
_FIRST = ("predicted_kW", "predicted_sensible_kW", "predicted_latent_kW")


def predicted_tests(tests: Tests, job: Job) -> xr.Dataset:
    """Tunes the coil if the session asks, solves each test, and compares it with its air side."""
    size = tests.size
    coil, tuned_on = _tuned(job, size, tests)
    if size.preset:
        tuned_on |= np.isin(tests.labels.astype(str), PRESET_TUNING_TESTS)
    solutions = _solve(job, coil, tests)
    found = _tables(coil, list(size.circuits), solutions, tests.measured)
    errors = found["error"].values[~tuned_on] if "error" in found else np.empty(0)
    found |= _agreement(job, errors) | _study(job, coil, tests, solutions)
    largest = float(np.fmax.reduce(found["predicted_kW"].values))
    found |= {
        "predicted_max_kW": scalar(largest, "kW", "Largest predicted capacity", headline=True),
        "air_factor": scalar(coil.air_factor, "1", "Air-side factor", headline=True),
        "shape_factor": scalar(coil.shape_factor, "1", "Fins' shape factor", headline=True),
    }
    return xr.Dataset(found, {"test": labelled("test", tests.labels, "1", "Test")})


def _coil(size: FinnedCoil) -> Coil:
    """It has the settings' own names, but is in metres and counts its tubes from 0."""
    given = dict(size) | {f"{key[:-3]}_m": mm / 1000 for key, mm in size if key.endswith("_mm")}
    given["circuits"] = tuple(tuple(tube - 1 for tube in path) for path in size.circuits.values())
    return Coil(**{one.name: given[one.name] for one in fields(Coil)})


def _tuned(job: Job, size: FinnedCoil, tests: Tests) -> tuple[Coil, Mask]:
    """The coil with its factors, and which tests set them."""
    coil, measured_kW = _coil(size), tests.measured["predicted_kW"]
    used, targets = np.zeros(len(tests.labels), dtype=bool), {}
    for factor, key in _TUNED_BY.items():
        if (label := getattr(size, key)) is not None:
            i = _named_test(job, tests, label, f"exchanger.{key}")
            if (test := tests.conditions[i]) is None or not measured_kW[i] > 0:
                raise job.refusal(
                    f"exchanger.{key} is {label!r}, which has no measured capacity or cannot be "
                    "modelled. Name a complete test, with its outlet air's dry bulb and humidity."
                )
            used[i], targets[factor] = True, (test, 1e3 * measured_kW[i])
    _state_assumptions(job, size, set(targets))
    if outside := outside_the_correlation(coil):
        job.warn(
            f"The air side is extrapolated, because this coil has {listed(outside)}, outside the "
            "range of Wang's correlation for wavy fins. Tuning corrects it at the air flow of the "
            "tuning test, but not at other air flows."
        )
    try:
        return tune(coil, targets) if targets else coil, used
    except NoSolution as error:
        raise job.refusal(
            f"cannot tune on {numbered('test', tests.labels[used])}: {error}. Check the coil's "
            "dimensions. tune_air needs little superheat, and tune_conduction much."
        ) from None


def _state_assumptions(job: Job, size: FinnedCoil, tuned: set[str]) -> None:
    for key, sentence in _DEFAULTS.items():
        if key not in size.model_fields_set and key not in tuned:
            job.assume(sentence, f"exchanger.{_TUNED_BY.get(key, key)}")
    if "air_factor" not in size.model_fields_set | tuned:
        job.warn(
            "The coil is not tuned, and NIST's coils needed air factors of 0.6 to 0.8, so its "
            "capacity may be well too high. Name a test as exchanger.tune_air."
        )
    if preset := FINNED_PRESETS.get(size.preset or ""):
        job.assume(f"The circuits of {size.preset} are inferred.", "exchanger.circuits")
        for factor, key in _TUNED_BY.items():
            if factor not in tuned and getattr(size, factor) == preset[factor]:
                sentence = f"The {factor} is that tuned to NIST's tests of their coil, with R22."
                job.assume(sentence, f"exchanger.{key}")


def _named_test(job: Job, tests: Tests, label: str, key: str) -> int:
    found = np.flatnonzero(tests.labels.astype(str) == label)
    if len(found) != 1:
        raise job.refusal(
            f"{key} is {label!r}, which names {len(found) or 'no'} tests. The log has "
            f"{listed(tests.labels, 8)}."
        )
    return int(found[0])


def _solve(job: Job, coil: Coil, tests: Tests) -> list[Solution | None]:
    solutions: list[Solution | None] = []
    remarks: dict[str, Mask] = {}
    for i, test in enumerate(tests.conditions):
        solution, said = None, []
        try:
            if test is not None:
                solution = simulate(coil, test)
                said = cautions(coil, test, solution, tests.liquid_Pa[i])
        except NoSolution as error:
            said = [f"{error}, so it is empty."]
        solutions.append(solution)
        for remark in said:
            remarks.setdefault(remark, np.zeros(len(tests.labels), dtype=bool))[i] = True
    for remark, which in remarks.items():
        warn_in(job, tests.labels, which, remark)
    solved = [one for one in solutions if one is not None]
    met = sum(one.missed_K < MET_K for one in solved)
    job.check(
        "Solution",
        met == len(solutions),
        f"{len(solved)} of {len(solutions)} tests converged, and {met} met their targets.",
    )
    return solutions


def _agreement(job: Job, errors: Array) -> dict[str, xr.Variable]:
    """Checks the relative errors of the tests that tuned nothing."""
    errors = errors[~np.isnan(errors)]
    if not errors.size:
        job.check("Measured capacity", None, "Needs a test with outlet air, not used for tuning.")
        return {}
    rms = float(np.sqrt(np.mean(errors**2)))
    detail = (
        f"The prediction is out by {rms:.1%} RMS, and {np.abs(errors).max():.1%} at worst, over "
        f"{counted(errors.size, 'test')}. The limit is {_AGREES:.0%} RMS."
    )
    job.check("Measured capacity", rms <= _AGREES, detail.replace("%", " %"))
    return {"error_rms_pct": scalar(100 * rms, "%", "RMS error of the capacity", headline=True)}


def _study(
    job: Job, coil: Coil, tests: Tests, solutions: list[Solution | None]
) -> dict[str, xr.Variable]:
    ratios = np.unique(job.settings.maldistribution.bottom_over_top)
    if not ratios.size:
        job.no_use_for("maldistribution.test")
        return {}
    label = job.settings.maldistribution.test
    named = None if label is None else _named_test(job, tests, label, "maldistribution.test")
    for i, (test, found) in enumerate(zip(tests.conditions, solutions, strict=True)):
        if named in (None, i) and test and found and found.mixed_superheat_K > MET_K:
            equal_kW, held_kW = uneven_air(coil, test, found.mixed_superheat_K, ratios) / 1000
            break
    else:
        job.warn("The study of uneven air needs a test whose mixed exit is superheated.")
        return {}
    if np.isnan(equal_kW + held_kW).any():
        job.warn("The study of uneven air is empty where it could not reach the superheat.")
    columns = {
        "equal_flows_kW": (equal_kW, "kW", "Capacity with equal refrigerant flows"),
        "held_superheat_kW": (held_kW, "kW", "Capacity with each circuit at the superheat"),
    }
    dim = "bottom_over_top"
    return {name: labelled(dim, *one, table="maldistribution") for name, one in columns.items()} | {
        dim: labelled(dim, ratios, "1", "Air velocity, bottom over top"),
        "maldistribution_test": scalar(str(tests.labels[i]), "1", "Test studied with uneven air"),
        "maldistribution_superheat_K": scalar(found.mixed_superheat_K, "K", "Superheat studied"),
    }


def _tables(
    coil: Coil, names: list[str], solutions: list[Solution | None], measured: dict[str, Array]
) -> dict[str, xr.Variable]:
    """Each prediction, followed by its measurement if the log has one. ``names`` are circuits'."""
    sizes = {"circuit": len(names), "tube": coil.centres.size}
    found = _layout(coil, names)
    for (table, *dims), columns in _TABLES.items():
        empty, prefix = np.full([sizes[dim] for dim in dims], np.nan), f"{table[:-1]}_"
        for name, (field, scale, unit, words) in columns.items():
            values = scale * np.array([getattr(one, field, empty) for one in solutions])
            beside = {name: (values, unit, words)}
            if not np.isnan(measured.get(name, np.nan)).all():
                stem = name.removeprefix("predicted_").removeprefix(prefix)
                words = words.removeprefix("Predicted ").lower()
                other = f"{prefix if dims else ''}measured_{stem}"
                beside[other] = measured[name], unit, f"Measured {words}"
                if name in _ERRORS:
                    error = ratio(values, measured[name]) - 1
                    beside[_ERRORS[name]] = error, "1", f"Relative error of the {words}"
            found |= {
                key: labelled(("test", *dims), *one, table=table, column=key.removeprefix(prefix))
                for key, one in beside.items()
            }
    return {name: found[name] for name in _FIRST if name in found} | found


def _layout(coil: Coil, names: list[str]) -> dict[str, xr.Variable]:
    circuit = {tube: n for n, tubes in zip(names, coil.circuits, strict=True) for tube in tubes}
    tubes = np.arange(coil.centres.size)
    rows = tubes // coil.tubes_per_row + 1
    columns = {
        "circuit": ([circuit[tube] for tube in tubes.tolist()], "1", "Circuit"),
        "row": (rows, "1", "Row, along the air"),
        "depth_mm": (1e3 * coil.row_pitch_m * (rows - 0.5), "mm", "Depth along the air"),
        "height_mm": (1e3 * coil.heights_m, "mm", "Height above the bottom of the coil"),
    }
    return {
        "circuit": labelled("circuit", names, "1", "Circuit"),
        "tube": labelled("tube", tubes + 1, "1", "Tube"),
    } | {
        f"tube_{name}": labelled("tube", *one, table="tubes", column=name)
        for name, one in columns.items()
    }
