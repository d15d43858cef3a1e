"""What the storage, shell-and-tube and evaporator studies share: their streams and their logs."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Indices, Mask
from irpipe.engine.job import Job
from irpipe.readers.logs.fields import Field, Hints, candidates, not_constant
from irpipe.readers.logs.values import LogFile, read_words
from irpipe.readers.tables.table import Table, numbered
from irpipe.readers.text import Cells
from irpipe.readers.units import measures, readings, unit_named
from irpipe.thermal.exchange import ratio
from irpipe.thermal.fluids import WATER, Fluid

# A textbook's constant serves for water while it is this near IAPWS: from about 5 to 90 C.
_NEAR_ENOUGH = 0.005
_SENSORS = {
    "temperature_K": "Each thermometer is good to {:.3g} K.",
    "flow_fraction": "Each flow is good to {:.1%}.",
    "heat_capacity_fraction": "The specific heat is good to {:.1%}.",
}
ACCURACY_KEYS = tuple(f"accuracy.{key}" for key in _SENSORS)

_ARRANGEMENTS = {
    "counter": r"(cross)?counter.*",
    "parallel": r"(cross)?parallel.*|co(n?current|flow).*",
}

LABEL = "(run|test|trial|case|point)(no|nr|number|id|name)?"


def closure(
    given: Array, taken: Array, given_uncertainty: Array, taken_uncertainty: Array
) -> tuple[Array, Array]:
    """Heat given less heat taken, over their mean, and its uncertainty by root sum of squares.

    NaN passes through.

    >>> np.ravel(closure(np.array(5.0), np.array(3.0), np.array(0.0), np.array(0.8))).tolist()
    [0.5, 0.25]
    """
    mean = (given + taken) / 2
    spread = np.hypot(taken * given_uncertainty, given * taken_uncertainty)
    return ratio(given - taken, mean), ratio(spread, mean**2)


def specific_heat(
    job: Job, fluid: Fluid, inlet_C: Array, outlet_C: Array, published: float | None
) -> Array:
    """The mean between a stream's two ends, in kJ/kg K. NaN where the fluid is not liquid.

    ``published`` is the constant of the rig's source, which stands for a fluid that is not named.
    """
    rise = ratio(fluid.enthalpy(outlet_C) - fluid.enthalpy(inlet_C), outlet_C - inlet_C)
    found = np.where(inlet_C == outlet_C, fluid.specific_heat(inlet_C), rise) / 1000
    if (np.isnan(found) & ~np.isnan(inlet_C + outlet_C)).any():
        low, high = fluid.liquid_C
        job.warn(
            f"Some readings are outside {low:.0f} to {high:.0f} C, where {fluid.name} is known as "
            "a liquid, so they give no heat. Check `fluid` in session.yaml."
        )
    if published is None or fluid is not WATER or job.settings.fluid.name is not None:
        return found
    if (np.abs(found / published - 1) > _NEAR_ENOUGH).any():
        job.assume("The fluid is water.", "fluid")
        return found
    job.assume(f"The fluid is water, with a specific heat of {published} kJ/kg K.", "fluid")
    return np.where(np.isnan(found), np.nan, published)


def accuracy(job: Job, key: str, default: float | None = None) -> float:
    """A 95 % limit under `accuracy`. One that the session does not give is stated as assumed."""
    if key in job.settings.accuracy.model_fields_set:
        return getattr(job.settings.accuracy, key)
    limit = getattr(job.settings.accuracy, key) if default is None else default
    job.assume(_SENSORS[key].format(limit).replace("%", " %"), f"accuracy.{key}")
    return limit


def arrangements(job: Job, log: LogFile, rows: Indices, in_session: str | None) -> Cells:
    """Counter or parallel for each row, from the log or else the session. Empty from neither."""
    if "arrangement" not in log.matches:
        return np.full(len(rows), in_session or "")
    words = read_words(log, "arrangement", _ARRANGEMENTS, rows)
    if in_session and not set(words) <= {in_session, ""}:
        job.warn("exchanger.arrangement disagrees with the log's own column, which was used.")
    return np.where(words == "", in_session or "", words)


def warn_in(job: Job, labels: Cells, which: Mask, what: str, noun: str = "test") -> None:
    """Warns that ``what`` is so in these tests, if there are any."""
    if np.any(which):
        job.warn(f"In {numbered(noun, labels[which])} {what}")


def first_form(table: Table, hints: Hints, *forms: list[Field]) -> list[Field]:
    """Of several ways to log one thing, the first whose leading column is named or is there."""
    for form in forms:
        named = [r for key in hints.keys for r in readings(key)]
        stem = readings(form[0].name)[1][0]
        if any(name == stem and measures(unit_named(unit), form[0].kind) for name, unit in named):
            return form
    # "m_cold" may be a mass or a flow: it is a mass only with a time to catch it in.
    there = [form for form in forms if candidates(table, form[0].spellings, form[0].kind)]
    whole = (
        form
        for form in there
        if all(
            candidates(table, one.spellings, one.kind)
            for one in not_constant(form, hints)
            if one.required
        )
    )
    return next(whole, (there or forms)[0])


def groups(results: xr.Dataset, name: str) -> Iterator[tuple[str, xr.Dataset]]:
    words = results[name].values
    for word in sorted(set(words.tolist())):
        yield word, results.isel({results[name].dims[0]: words == word})
