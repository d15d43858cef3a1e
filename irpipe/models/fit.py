"""`irpipe fit`: sessions in, a model file and a folder that shows the fit out."""

import json
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from irpipe._common.words import listed
from irpipe.campaign.analysis import analyse
from irpipe.campaign.inputs import runs_in
from irpipe.campaign.runs import Run
from irpipe.engine.progress import Progress
from irpipe.engine.scheduling import scheduled
from irpipe.errors import InputError, IrpipeWarning
from irpipe.models.describe import fit_warnings, model_file
from irpipe.models.file import ModelFile, is_model_file
from irpipe.models.fit_results import fit_files, fit_results
from irpipe.models.rating import SUPPLY_ASSUMED, modelled_runs
from irpipe.models.sessions import (
    SessionTest,
    expected_of,
    flows_of_its_kind,
    one_unit,
    read_test,
)
from irpipe.results.cf import printable
from irpipe.results.netcdf import RESULTS_FILE
from irpipe.results.publish import check_writable, publish
from irpipe.settings.session import open_session
from irpipe.thermal.campaign import SAME_FLOW
from irpipe.thermal.models.identify import identify

Place = str | PathLike[str]


def fit(sessions: Place | Sequence[Place], out: Place) -> xr.Dataset:
    """Identifies one unit's transient model from its tests, and writes the model file.

    Parameters
    ----------
    sessions
        A session's folder, or several of the same unit. Each log needs both inlets, the cold
        outlet and the flow. The drain's outlet and surface temperatures are used if they are there.
    out
        The model file, such as ``"unit.yaml"``. The folder ``unit-fit`` beside it gets report.html,
        residuals.csv, and the rating as a campaign's runs.csv, fits.csv and ratings.csv.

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
    out = Path(out).expanduser()
    folder = _checked_folder(out)
    opened = list({one.file.resolve(): one for one in map(open_session, sessions)}.values())
    if not opened:
        raise InputError("fit: no sessions. Give the folder of one test or more.")
    name = one_unit(opened)
    with scheduled(Progress(), None, None) as compute:
        tests = [read_test(session, compute) for session in opened]

    kind_lpm = flows_of_its_kind(name, tests)
    prior, sources = expected_of(tests, bool(kind_lpm))
    stated = [session.settings.accuracy.of_stream for session in opened]
    sensor_K, *fractions = np.max(stated, axis=0).tolist()
    found = identify([test.trial for test in tests], prior, sensor_K, float(np.hypot(*fractions)))
    if sum(found.used) > 1 and found.unit.intervals()[1].flow_exponent < 0:
        raise InputError(
            f"fit: {listed(test.name for test in tests)} look like tests of different units, since "
            "UA would have to fall as the flow rises. Fit them apart, or check their flows."
        )
    model = model_file(name, tests, found, sources, kind_lpm)

    used = [test for test, use in zip(tests, found.used, strict=True) if use]
    runs = modelled_runs(model.as_unit(), name, used, str(out))
    said = fit_warnings(model, prior) + _about_the_rating(runs, model)
    said += [f"{test.name}: {sentence}" for test in tests for sentence in test.job.warnings]
    sentences = [*model.assumptions, SUPPLY_ASSUMED]
    assumed = [{"assumption": sentence, "setting": "more tests"} for sentence in sentences]
    results = fit_results(model, tests, found.agreements, runs).assign_attrs(
        warnings=[printable(sentence) for sentence in said],
        assumptions=json.dumps(assumed + _assumed_of(tests)),
        folder=str(folder),
    )

    measured = [
        run for test in tests if test.by_sensors for run in runs_in(test.by_sensors, test.name, "")
    ]
    for run in measured:
        run.unit = name
    campaigns = analyse(runs, None, None), analyse(runs + measured, None, None)
    publish(folder, fit_files(results, model, *campaigns))
    draft = out.with_name(f".{out.name}.part")
    draft.write_text(printable(model.text()), encoding="utf-8")
    draft.replace(out)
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


def _assumed_of(tests: Sequence[SessionTest]) -> list[dict[str, str]]:
    return [
        asdict(one) | {"assumption": f"{test.name}: {one.assumption}"}
        for test in tests
        for one in test.job.assumptions
    ]
