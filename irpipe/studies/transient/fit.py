"""`irpipe fit`: sessions in, a model file and a folder that shows the fit out."""

import json
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array
from irpipe._common.files import expanded, write_safely
from irpipe._common.notes import Assumption, Notes
from irpipe._common.words import listed, printable
from irpipe.engine.progress import Progress
from irpipe.engine.scheduling import scheduled
from irpipe.errors import InputError, IrpipeWarning
from irpipe.report.page import render_page
from irpipe.results.netcdf import RESULTS_FILE
from irpipe.results.publish import check_writable, publish
from irpipe.results.tables import result_tables
from irpipe.settings.session import open_session
from irpipe.studies.campaign.analysis import SAME_FLOW, analyse
from irpipe.studies.campaign.report import csv_files
from irpipe.studies.campaign.runs import Run, runs_in
from irpipe.studies.transient.file import (
    FORMAT_VERSION,
    PARAMETERS,
    FittedTest,
    ModelFile,
    Parameter,
    is_model_file,
    with_given_values,
)
from irpipe.studies.transient.identify import Agreement, Identified, identify, rms
from irpipe.studies.transient.rating import SUPPLY_ASSUMED, fit_page, fit_results, modelled_runs
from irpipe.studies.transient.sessions import (
    SessionTest,
    expected_of,
    flows_of_its_kind,
    one_unit,
    read_test,
)
from irpipe.studies.transient.unit import Parameters, Unit, unbounded
from irpipe.thermal.exchange import M3_S_PER_LPM, ratio

Place = str | PathLike[str]

_PUBLISHED = "published units"
_SOURCES = {"cold_exponent": "correlations", "standby_time": "estimate"}
# How many sets a unit is divided into when no session says.
_USUAL_SETS = 10
# Weaker ones change no band that anyone would notice.
_LEAST_CORRELATION = 0.05
# Standard deviations from the prior.
_UNLIKE = 3.5
# These would mean something else if a new fit moved the reference flow.
_AT_THE_REFERENCE_FLOW = ("ua", "cold_share", "cold_exponent")


def fit(sessions: Place | Sequence[Place], out: Place) -> xr.Dataset:
    """Identifies one unit's transient model from its tests, and writes the model file.

    Parameters
    ----------
    sessions
        A session's folder, or several of the same unit. Each log needs both inlets, the cold
        outlet and the flow. The drain's outlet and surface temperatures are used if they are there.
    out
        The model file, such as ``"unit.yaml"``. The folder ``unit-fit`` beside it gets report.html,
        residuals.csv, and the rating as a campaign's runs.csv, fits.csv and ratings.csv. If the
        file is there already, each value marked ``basis: given`` in it is kept, and not fitted.

    Returns
    -------
    xarray.Dataset
        Each parameter (``ua``, ``flow_exponent``...), with the attributes ``interval`` and
        ``basis``. Over ``flow_lpm``, the rating: ``effectiveness``, ``ua_W_K``, ``q_steady_kW``,
        ``t63_s`` and ``t86_s``. Over ``reading``, the tests' outlets, measured and predicted.
        ``attrs["warnings"]`` says if a test does not fit; they are issued as IrpipeWarning too.

    Raises
    ------
    InputError
        If the sessions are of different units, or one has no hot inlet.

    Examples
    --------
    >>> unit = irpipe.fit("R3-36_10lpm", "unit.yaml")  # doctest: +SKIP
    >>> unit.effectiveness.sel(flow_lpm=7)  # doctest: +SKIP
    """
    results = fit_sessions([sessions] if isinstance(sessions, str | PathLike) else sessions, out)
    for sentence in results.attrs["warnings"]:
        warnings.warn(sentence, IrpipeWarning, stacklevel=2)
    return results


def fit_sessions(sessions: Sequence[Place], out: Place) -> xr.Dataset:
    out = expanded(out)
    folder = _checked_folder(out)
    earlier = with_given_values(out)
    given = earlier.given if earlier else {}
    opened = list({one.file.resolve(): one for one in map(open_session, sessions)}.values())
    if not opened:
        raise InputError("fit: no sessions. Give the folder of one test or more.")
    name = one_unit(opened)
    with scheduled(Progress(), None, None) as compute:
        tests = [read_test(session, compute) for session in opened]

    kind_lpm = flows_of_its_kind(name, tests)
    prior, sources = expected_of(tests, bool(kind_lpm))
    prior = _around_given(prior, earlier) if earlier else prior
    stated = [session.settings.accuracy.of_stream for session in opened]
    sensor_K, *fractions = np.max(stated, axis=0).tolist()
    trials = [test.trial for test in tests]
    found = identify(trials, prior, sensor_K, float(np.hypot(*fractions)), given)
    falls = "flow_exponent" not in given and found.unit.intervals()[1].flow_exponent < 0
    if sum(found.used) > 1 and falls:
        raise InputError(
            f"fit: {listed(test.name for test in tests)} look like tests of different units, since "
            "UA would have to fall as the flow rises. Fit them apart, or check their flows."
        )
    model = model_file(name, tests, found, sources, kind_lpm, given)

    used = [test for test, use in zip(tests, found.used, strict=True) if use]
    runs = modelled_runs(model.as_unit(), name, used, str(out))
    said = fit_warnings(model, prior) + _about_the_rating(runs, model)
    if earlier and (earlier.unit, earlier.fluid) != (model.unit, model.fluid):
        said.append(
            f"{out.name} was the model of another unit or fluid ({earlier.unit}), but the values "
            f"given in it were kept: {listed(given, len(given))}. If they do not hold for this "
            "unit, delete the file and fit again."
        )
    said += [f"{test.name}: {sentence}" for test in tests for sentence in test.job.warnings]
    assumed = [Assumption(words, "more tests") for words in (*model.assumptions, SUPPLY_ASSUMED)]
    for test in tests:
        assumed += [
            Assumption(f"{test.name}: {a.assumption}", a.setting) for a in test.job.assumptions
        ]
    results = fit_results(model, tests, found.agreements, runs).assign_attrs(
        warnings=[printable(sentence) for sentence in said],
        assumptions=json.dumps([asdict(one) for one in assumed]),
        folder=str(folder),
    )

    measured = [
        run for test in tests if test.by_sensors for run in runs_in(test.by_sensors, test.name, "")
    ]
    for run in measured:
        run.unit = name
    alone, with_tests = analyse(runs, Notes()), analyse(runs + measured, Notes())
    page = render_page(fit_page(results, model, with_tests, assumed))
    publish(folder, {**csv_files(alone), **result_tables(results), "report.html": page})
    write_safely(out, model.text())
    return results


def _checked_folder(out: Path) -> Path:
    """The folder that goes with the model file, once it is known that both can be written."""
    if out.is_dir() or out.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{out}: give the model's file with --out, such as unit.yaml.")
    if out.exists() and not is_model_file(out):
        raise InputError(f"{out}: is not a model file, and will not be replaced. Give another.")
    folder = out.with_name(f"{out.stem}-fit")
    if (folder / RESULTS_FILE).exists():
        raise InputError(f"{folder}: holds a run's results. Give the model another name.")
    check_writable(out.parent)
    check_writable(folder)
    return folder


def _around_given(prior: Unit, earlier: ModelFile) -> Unit:
    """The prior, with the values that the user gave and their doubt in place of its own."""
    theirs, is_given = earlier.as_unit(), [name in earlier.given for name in PARAMETERS]
    at_its_flow = not earlier.given.keys().isdisjoint(_AT_THE_REFERENCE_FLOW)
    return Unit(
        Parameters(*np.where(is_given, theirs.parameters, prior.parameters).tolist()),
        (theirs if at_its_flow else prior).reference_flow,
        np.diag(np.where(is_given, theirs.deviations, prior.deviations) ** 2),
    )


def _about_the_rating(runs: Sequence[Run], model: ModelFile) -> list[str]:
    said = []
    low, high = np.multiply(model.known_flow_lpm, [1 - SAME_FLOW, 1 + SAME_FLOW])
    if beyond := [f"{run.flow_lpm:g}" for run in runs if not low <= run.flow_lpm <= high]:
        said.append(
            f"The rating at {listed(beyond, 6)} L/min is extrapolated, since the model is known "
            f"for {model.known_flows}. At a lower flow a drain may be partly dry, and recover "
            "far less."
        )
    if any(np.isnan(run.t63_s) for run in runs):
        said.append("No test shows the heat rate rising, so the rating has no response times.")
    return said


def model_file(
    name: str,
    tests: Sequence[SessionTest],
    found: Identified,
    sources: dict[str, str],
    kind_lpm: tuple[float, ...],
    given: dict[str, Parameter],
) -> ModelFile:
    """``kind_lpm`` is the range of flows over which units like it are known to fit, if any."""
    fitted_tests = [
        _fitted_test(*each) for each in zip(tests, found.agreements, found.used, strict=True)
    ]
    settings = [test.job.settings for test in tests]
    sets = [sets for one in settings if (sets := getattr(one.exchanger, "sets", None))]
    parameters = _parameters(found, _SOURCES | sources) | given
    return ModelFile(
        format_version=FORMAT_VERSION,
        unit=name,
        fluid=settings[0].fluid,
        sets=sets[0] if sets else _USUAL_SETS,
        reference_flow_lpm=_rounded(found.unit.reference_flow / M3_S_PER_LPM, 5),
        known_flow_lpm=_known_flows(fitted_tests, kind_lpm),
        tests=fitted_tests,
        parameters=parameters,
        correlations=_correlations(found.unit),
        assumptions=_assumptions(parameters),
    )


def fit_warnings(model: ModelFile, prior: Unit) -> list[str]:
    warnings, given = [], listed(model.given, len(model.given))
    check = f"Check the given {given} too. " if given else ""
    for test in (test for test in model.tests if not test.fits):
        hot_K = test.hot_residual_K
        hot = "" if hot_K is None else f", and the drain's {hot_K:.2f} K"
        warnings.append(
            f"{test.session} does not fit the model. Its cold outlet is {test.cold_residual_K:.2f} "
            f"K RMS away{hot}, which is too far or too uneven for one unit that does not change. "
            f"The drain may be partly dry, or a flow or a sensor wrong. {check}"
            + ("Predictions cannot be trusted." if test.used else "It is left out of the fit.")
        )
    moved = unbounded(model.as_unit().parameters) - unbounded(prior.parameters)
    is_far = np.abs(moved) > _UNLIKE * prior.deviations
    for name, far, usual in zip(PARAMETERS, is_far, prior.parameters, strict=True):
        if far and name not in model.given:
            warnings.append(
                f"{name} comes out at {model.parameters[name].value:.3g}, far from the "
                f"{usual:.3g} expected. Check the dimensions, and that the drain is wetted in "
                "every test. If this is another kind of unit, distrust the assumed parameters."
            )
    return warnings


def _rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


def _fitted_test(test: SessionTest, agreement: Agreement, used: bool) -> FittedTest:
    trial = test.trial

    def extent(flow: Array) -> tuple[float, float]:
        low, high = np.percentile(flow[trial.exchanging], [5, 95]) / M3_S_PER_LPM
        return _rounded(low, 3), _rounded(high, 3)

    hot_K = rms(agreement.hot_K)
    return FittedTest(
        session=test.name,
        flow_lpm=extent(trial.inlets.cold_flow),
        hot_flow_lpm=extent(trial.inlets.hot_flow),
        cold_in_C=round(trial.typical(trial.inlets.cold_C), 1),
        hot_in_C=round(trial.typical(trial.inlets.hot_C), 1),
        surface=test.surface,
        cold_residual_K=round(rms(agreement.cold_K), 3),
        hot_residual_K=None if np.isnan(hot_K) else round(hot_K, 3),
        fits=agreement.fits,
        used=used,
    )


def _known_flows(tests: Sequence[FittedTest], kind_lpm: tuple[float, ...]) -> tuple[float, float]:
    """Those tested and those of its kind, but none at which this unit was seen not to fit."""
    known = [flow for test in tests if test.used for flow in test.flow_lpm + test.hot_flow_lpm]
    failed = [flow for test in tests if not test.fits for flow in test.flow_lpm]
    known += [end for end in kind_lpm if not any((f - end) * (f - known[0]) <= 0 for f in failed)]
    return min(known), max(known)


def _parameters(found: Identified, sources: dict[str, str]) -> dict[str, Parameter]:
    each = zip(
        PARAMETERS, found.unit.parameters, *found.unit.intervals(), found.fitted, strict=True
    )
    return {
        name: Parameter(
            value=_rounded(value),
            unit=PARAMETERS[name][0],
            interval=(_rounded(low), _rounded(high)),
            basis="fitted" if fitted else "assumed",
            source=None if fitted else sources.get(name, _PUBLISHED),
        )
        for name, value, low, high, fitted in each
    }


def _correlations(unit: Unit) -> dict[str, dict[str, float]]:
    matrix = ratio(unit.covariance, np.outer(unit.deviations, unit.deviations))
    names = list(PARAMETERS)
    rows: dict[str, dict[str, float]] = {}
    for i, j in np.argwhere(np.tril(np.abs(matrix) >= _LEAST_CORRELATION, -1)):
        rows.setdefault(names[i], {})[names[j]] = round(float(matrix[i, j]), 3)
    return rows


def _assumptions(parameters: dict[str, Parameter]) -> list[str]:
    given = [name for name, one in parameters.items() if one.basis == "given"]
    borrowed = [k for k, one in parameters.items() if one.source == _PUBLISHED and k not in given]
    sentences = [
        "The fit starts from constants of three copper drain water heat recovery units on one rig "
        "(Dhillon 2019), which are assumptions on any other."
        + (f" Taken from them unchanged: {listed(borrowed, 9)}." if borrowed else "")
    ]
    if given:
        sentences.append(
            f"The model file gave {listed(given, len(given))}, which the fit kept. The other "
            "parameters were fitted around that."
        )
    if (exponent := parameters["flow_exponent"]).basis == "assumed":
        sentences.append(
            f"UA goes as flow to the power {exponent.value:.2g}, as in those units while the drain "
            "wets the whole pipe. A test at a second flow would measure that."
        )
    if parameters["cold_exponent"].basis == "assumed":
        sentences.append(
            "The cold side's conductance follows flow as in a helix's correlations. That matters "
            "at unequal flows."
        )
    return sentences
