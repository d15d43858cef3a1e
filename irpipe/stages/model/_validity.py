"""What a simulation rests on, and where it leaves what its model is known for."""

import numpy as np

from irpipe._common.arrays import Array, Mask
from irpipe._common.words import listed
from irpipe.engine.job import Job
from irpipe.models.file import ModelFile
from irpipe.thermal.campaign import SAME_FLOW
from irpipe.thermal.exchange import M3_S_PER_LPM
from irpipe.thermal.models.conditions import Inlets
from irpipe.thermal.models.transient import STOPPED

# A valve passes through every flow as it opens, so this share of the water may be out of range.
_PASSING = 0.02
# Water's viscosity changes by a third in this much, and a coil's h by over a tenth.
_SAME_TEMPERATURE_K = 15.0


def state_assumptions(model: ModelFile, job: Job) -> None:
    for sentence in model.assumptions:
        job.assume(sentence, "model")
    if unfit := [test.session for test in model.used if not test.fits]:
        job.warn(
            f"The model does not fit {listed(unfit)}, on which it was fitted, so its predictions "
            "and their band cannot be trusted."
        )
    given = job.settings.exchanger
    sets, preset = getattr(given, "sets", model.sets), getattr(given, "preset", None)
    if sets != model.sets or not model.unit.startswith(preset or ""):
        job.warn(f"exchanger is not known to be the model's unit. {model.unit} is simulated.")


def state_standby(model: ModelFile, job: Job, room_C: float | None) -> None:
    """``room_C`` is None where the room was logged."""
    standby = model.parameters["standby_time"]
    if standby.basis == "assumed":
        job.assume(
            "With no flow the unit relaxes to the room, at an assumed rate: a time constant of "
            f"{standby.value / 60:.3g} minutes.",
            "model (its standby_time)",
        )
    if room_C is not None:
        job.assume(f"The room is at {room_C:.1f} C.", "log.constants.room_C")


def check_range(model: ModelFile, job: Job, inlets: Inlets, seconds: Array) -> None:
    """``seconds`` is how long each row of the inlets lasts."""
    cold, hot = inlets.cold_flow / M3_S_PER_LPM, inlets.hot_flow / M3_S_PER_LPM
    least = STOPPED * model.reference_flow_lpm
    water = np.nan_to_num(np.fmax(cold, hot) * seconds) * (np.fmax(cold, hot) > least)

    def matters(rows: Mask) -> bool:
        return bool(water[rows].sum() > _PASSING * water.sum())

    def outside(values: Array, known: Array, slack: float = SAME_FLOW) -> Mask:
        return (values < np.min(known) * (1 - slack)) | (values > np.max(known) * (1 + slack))

    def beyond(known: Array) -> Mask:
        return (outside(cold, known) & (cold > least)) | (outside(hot, known) & (hot > least))

    tested = np.array([(test.flow_lpm, test.hot_flow_lpm) for test in model.used])
    known_lpm = np.array(model.known_flow_lpm)
    problems = []
    if matters(rows := beyond(known_lpm)):
        flows = np.append(cold[rows], hot[rows])
        flows = flows[outside(flows, known_lpm) & (flows > least)]
        problems.append(
            f"The flow is outside the {model.known_flows} that the model is known for, at "
            f"{_span(flows)} L/min, so the results there are extrapolated."
        )
    elif matters(beyond(tested)):
        job.assume(
            "The drain wets the whole pipe at flows that this unit was not tested at. "
            "Published 4-inch drains did not below 9 L/min, and recovered up to 30 % less.",
            "model (fitted on those flows too)",
        )
    ratio = np.where(np.minimum(cold, hot) > least, hot / np.fmax(cold, least), np.nan)
    if matters(rows := outside(ratio, tested[:, 1] / tested[:, 0], 2 * SAME_FLOW)):
        problems.append(
            f"The drain's flow is {_span(ratio[rows])} times the cold flow, outside what the "
            "model was fitted on. How UA divides between the two sides is then largely assumed."
        )
    for name, values in (("cold_in_C", inlets.cold_C), ("hot_in_C", inlets.hot_C)):
        known = np.array([getattr(test, name) for test in model.used])
        # The water that stood in the pipes comes first in every draw, so only the usual counts.
        far = np.abs(values[:, None] - known).min(axis=1) > _SAME_TEMPERATURE_K
        if water[far].sum() > water.sum() / 4:
            problems.append(
                f"{name} is {_span(values[far])} C, far outside the {_span(known)} C of the tests. "
                "The model's conductances do not change with temperature, as real ones do."
            )
    for problem in problems:
        job.warn(problem)
    inside = "The flows and inlets are those that the model is known for."
    job.check("Known range", not problems, " ".join(problems) or inside)


def _span(values: Array) -> str:
    return " to ".join(dict.fromkeys(f"{value:.3g}" for value in (values.min(), values.max())))
