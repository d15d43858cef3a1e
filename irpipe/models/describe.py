"""A fit as its model file, and the warnings that go with it."""

from collections.abc import Sequence

import numpy as np

from irpipe._common.arrays import Array
from irpipe._common.words import listed
from irpipe.models.file import FORMAT_VERSION, PARAMETERS, FittedTest, ModelFile, Parameter
from irpipe.models.sessions import SessionTest
from irpipe.thermal.exchange import M3_S_PER_LPM
from irpipe.thermal.models.identify import Agreement, Identified, rms
from irpipe.thermal.models.unit import Unit, unbounded

_PUBLISHED = "published units"
_SOURCES = {"cold_exponent": "correlations", "standby_time": "estimate"}
# How many sets a unit is divided into when no session says.
_USUAL_SETS = 10
# Weaker ones change no band that anyone would notice.
_LEAST_CORRELATION = 0.05
# Standard deviations from the prior.
_UNLIKE = 3.5


def model_file(
    name: str,
    tests: Sequence[SessionTest],
    found: Identified,
    sources: dict[str, str],
    kind_lpm: tuple[float, ...],
) -> ModelFile:
    """``kind_lpm`` is the range of flows over which units like it are known to fit, if any."""
    fitted_tests = [
        _fitted_test(*each) for each in zip(tests, found.agreements, found.used, strict=True)
    ]
    settings = [test.job.settings for test in tests]
    sets = [sets for one in settings if (sets := getattr(one.exchanger, "sets", None))]
    parameters = _parameters(found, _SOURCES | sources)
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
    warnings = []
    for test in (test for test in model.tests if not test.fits):
        hot = (
            "" if test.hot_residual_K is None else f", and the drain's {test.hot_residual_K:.2f} K"
        )
        warnings.append(
            f"{test.session} does not fit the model. Its cold outlet is {test.cold_residual_K:.2f} "
            f"K RMS away{hot}, which is too far or too uneven for one unit that does not change. "
            "The drain may be partly dry, or a flow or a sensor wrong. "
            + ("Predictions cannot be trusted." if test.used else "It is left out of the fit.")
        )
    moved = unbounded(model.as_unit().parameters) - unbounded(prior.parameters)
    for name, far, usual in zip(
        PARAMETERS, moved / prior.deviations, prior.parameters, strict=True
    ):
        if abs(far) > _UNLIKE:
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
    matrix, names = unit.covariance / np.outer(unit.deviations, unit.deviations), list(PARAMETERS)
    rows = {
        name: {
            names[j]: round(float(matrix[i, j]), 3)
            for j in range(i)
            if abs(matrix[i, j]) >= _LEAST_CORRELATION
        }
        for i, name in enumerate(names)
    }
    return {name: row for name, row in rows.items() if row}


def _assumptions(parameters: dict[str, Parameter]) -> list[str]:
    borrowed = [name for name, one in parameters.items() if one.source == _PUBLISHED]
    sentences = [
        "The fit starts from constants of three copper drain water heat recovery units on one rig "
        "(Dhillon 2019), which are assumptions on any other."
        + (f" Taken from them unchanged: {listed(borrowed, 9)}." if borrowed else "")
    ]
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
