"""A finned evaporator, simulated tube by tube for each row of its log."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Mask
from irpipe._common.labels import labelled, scalar
from irpipe._common.words import counted, listed
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.readers.tables.table import numbered
from irpipe.settings.rigs import FINNED_PRESETS, PRESET_TUNING_TESTS, FinnedCoil
from irpipe.stages.rigs._evaporator_conditions import Tests, read_tests
from irpipe.stages.rigs._evaporator_tables import tables
from irpipe.stages.rigs._tests import warn_in
from irpipe.thermal.rigs.finned.cautions import cautions
from irpipe.thermal.rigs.finned.coil import Coil
from irpipe.thermal.rigs.finned.solver import MET_K, NoSolution, Solution, simulate
from irpipe.thermal.rigs.finned.studies import tune, uneven_air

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


@stage("evaporator_model", gives=("predicted_kW", "predicted_sensible_kW", "predicted_latent_kW"))
def evaporator_model(data: xr.Dataset, job: Job) -> xr.Dataset:
    """Predicts each test's capacity, circuits and tubes, and what uneven air would cost."""
    size = job.settings.exchanger
    if not isinstance(size, FinnedCoil):
        raise job.refusal(
            f"this pipeline needs `exchanger` with a preset ({', '.join(FINNED_PRESETS)}), or "
            "with a finned coil's rows, tubes_per_row, circuits and dimensions. Add it."
        )
    tests = read_tests(job, size)
    coil, tuned_on = _tuned(job, size, tests)
    if size.preset:
        tuned_on |= np.isin(tests.labels.astype(str), PRESET_TUNING_TESTS)
    solutions = _solve(job, coil, tests)
    found = tables(coil, list(size.circuits), solutions, tests.measured)
    errors = found["error"].values[~tuned_on] if "error" in found else np.empty(0)
    found |= _agreement(job, errors) | _study(job, coil, tests, solutions)
    largest = float(np.fmax.reduce(found["predicted_kW"].values))
    found |= {
        "predicted_max_kW": scalar(largest, "kW", "Largest predicted capacity", headline=True),
        "air_factor": scalar(coil.air_factor, "1", "Air-side factor", headline=True),
        "shape_factor": scalar(coil.shape_factor, "1", "Fins' shape factor", headline=True),
    }
    return data.assign_coords(test=labelled("test", tests.labels, "1", "Test")).assign(found)


def _coil(size: FinnedCoil) -> Coil:
    return Coil(
        rows=size.rows,
        tubes_per_row=size.tubes_per_row,
        circuits=tuple(tuple(tube - 1 for tube in tubes) for tubes in size.circuits.values()),
        length_m=size.length_mm / 1000,
        tube_pitch_m=size.tube_pitch_mm / 1000,
        row_pitch_m=size.row_pitch_mm / 1000,
        outer_m=size.tube_outer_mm / 1000,
        inner_m=size.tube_inner_mm / 1000,
        fin_pitch_m=size.fin_pitch_mm / 1000,
        fin_thickness_m=size.fin_thickness_mm / 1000,
        fin_conductivity=size.fin_conductivity_W_mK,
        wave_slope=size.wave_slope,
        fins_cut=size.fins_cut,
        air_factor=size.air_factor,
        shape_factor=size.shape_factor,
        friction_factor=size.friction_factor,
    )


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
