"""An evaporator's measured capacity from both sides, and its circuits' superheats."""

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe.engine.job import Job
from irpipe.readers.tables.table import numbered
from irpipe.readers.text import Cells
from irpipe.studies._rigs import warn_in
from irpipe.studies.evaporator.log import entering_enthalpy
from irpipe.studies.evaporator.properties import AGREEMENT, vapour_enthalpy

# A circuit this far under saturation has a faulty thermocouple, or the wrong pressure or fluid.
_BELOW_SATURATION_K = 3.0


def _refrigerant_side(job: Job, fluid: str, logged: dict[str, Array], labels: Cells) -> Array:
    entering = entering_enthalpy(job, fluid, logged, labels, "the refrigerant side")
    suction = logged["exit_kPa"], logged["overall_superheat_K"]
    leaving = vapour_enthalpy(fluid, *suction)
    what = f"the exit is not superheated {fluid}, so the refrigerant side is empty."
    warn_in(job, labels, np.isnan(leaving) & ~np.isnan(suction[0] + suction[1]), what)
    return logged["refrigerant_kg_s"] * (leaving - entering)


def _spread(job: Job, superheats: dict[str, Array], labels: Cells) -> Array:
    if not superheats:
        job.warn("The log has no circuit temperatures, such as exit_a_C, so no superheats.")
        return np.full(len(labels), np.nan)
    each = np.array(list(superheats.values()))
    warn_in(
        job,
        labels,
        np.fmin.reduce(each) < -_BELOW_SATURATION_K,
        "a circuit is well below saturation. Check the refrigerant, and that the exit pressure "
        "is absolute.",
    )
    return np.ptp(each, axis=0)


def _circuits(marked: dict[str, Mask], tests: int) -> Cells:
    return np.array([" ".join(c for c in marked if marked[c][test]) for test in range(tests)])


def _judge(job: Job, agreement: Array, flagged: Mask, labels: Cells) -> None:
    compared = np.count_nonzero(~np.isnan(agreement))
    limit = f"{100 * AGREEMENT:g} %"
    job.check(
        "Closure",
        not flagged.any() if compared else None,
        f"The two sides agree within {limit} in {compared - flagged.sum()} of {compared} tests.",
    )
    if flagged.any():
        job.warn(
            f"The air and refrigerant sides differ by more than {limit} in "
            f"{numbered('test', labels[flagged], 20)}."
        )
