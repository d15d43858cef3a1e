"""The session's fluid."""

import numpy as np

from irpipe._common.arrays import Array
from irpipe.engine.job import Job
from irpipe.errors import suggestion
from irpipe.settings.exchanger import Fluid as FluidSettings
from irpipe.thermal.fluids import WATER, Fluid, named_fluid

# Each property's key in session.yaml, and what turns that into SI.
_KEYS = {
    "density": ("density_kg_m3", 1.0),
    "specific_heat": ("specific_heat_kJ_kgK", 1000.0),
    "viscosity": ("viscosity_Pa_s", 1.0),
    "conductivity": ("conductivity_W_mK", 1.0),
}
# Nothing says where a liquid with no name freezes or boils. Beyond these, a sensor has failed.
_ANY_LIQUID_C = (-200.0, 800.0)


def session_fluid(job: Job) -> Fluid:
    """The fluid of session.yaml.

    A property is read from the settings when it is first used. If it then has to be taken from
    water, for a fluid that is not water, the job says so.
    """
    return job.once(_fluid)


def _fluid(job: Job) -> Fluid:
    return described_fluid(job, job.settings.fluid, "fluid")


def described_fluid(job: Job, given: FluidSettings, place: str) -> Fluid:
    """The fluid that session.yaml describes under the key ``place``."""
    name = getattr(given, "name", None)
    base = WATER if name is None else _named(job, name, place)
    if base is WATER and given.model_fields_set <= {"name"}:
        return WATER
    table_C = base.table_C if name else np.sort(np.append(base.table_C, _ANY_LIQUID_C))

    def tabulate(quantity: str) -> Array:
        key, scale = _KEYS[quantity]
        if (value := getattr(given, key, None)) is not None:
            return np.full(table_C.size, value * scale)
        words, column = quantity.replace("_", " "), base.tabulate(quantity)
        known = np.isfinite(column)
        if not known.any():
            raise job.refusal(f"CoolProp has no {words} for {name}. Give {place}.{key} too.")
        if name is None:
            job.assume(f"The fluid has the {words} of water.", f"{place}.{key}")
            job.warn(f"{place} gives no {key}, so water's was used. Give it, unless this is water.")
        return np.interp(table_C, base.table_C[known], column[known])

    return Fluid(name or "the fluid", table_C, tabulate)


def _named(job: Job, name: str, place: str) -> Fluid:
    try:
        return named_fluid(name)
    except KeyError as error:
        hint = suggestion(name, ["water", *error.args[0]])
        near = f"{hint} " if hint.startswith("Did") else ""
        raise job.refusal(
            f"{place}: unknown fluid {name!r}. {near}Name water or a liquid of CoolProp's, such as "
            f"ethanol or MEG-30%, or give {', '.join(key for key, _ in _KEYS.values())}."
        ) from None
    except ValueError as error:
        raise job.refusal(f"{place}: {error}") from None
