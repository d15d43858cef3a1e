"""Steady tests of a multi-circuit evaporator."""

import re
from importlib.util import find_spec

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Mask
from irpipe._common.labels import labelled, scalar
from irpipe.engine.job import Job
from irpipe.engine.registry import stage
from irpipe.errors import suggestion
from irpipe.readers.logs.rigs import evaporator_fields
from irpipe.readers.logs.text_columns import steady_tests
from irpipe.readers.tables.columns import numbered
from irpipe.readers.tables.numbers import Cells
from irpipe.stages._shared.log import session_log_file
from irpipe.thermal.rigs import evaporator as rig
from irpipe.thermal.rigs.closure import closure

# A blend of the user's own, by mole fraction: R32[0.7]&R125[0.3].
_BLEND = re.compile(r"[\w()-]+\[[\d.]+\](&[\w()-]+\[[\d.]+\])+")
# A circuit this far under saturation has a faulty thermocouple, or the wrong pressure or fluid.
_BELOW_SATURATION_K = 3.0


@stage("evaporator", gives=("air_kW", "sensible_kW", "latent_kW", "refrigerant_kW", "closure"))
def evaporator(
    data: xr.Dataset, job: Job, *, flooded_K: float = 3.0, starved_K: float = 5.0
) -> xr.Dataset:
    """Each test's capacity from both sides, and each circuit's superheat.

    A circuit is flooded with less than ``flooded_K`` of superheat, and starved with more than
    ``starved_K`` above the overall superheat.
    """
    if not job.settings.refrigerant:
        raise job.refusal("this pipeline needs the refrigerant. Add it, as in `refrigerant: R22`.")
    if not _has_coolprop():
        raise job.refusal(
            "the evaporator pipeline needs CoolProp. Install it with "
            "`pip install 'irpipe[refrigerants]'`."
        )
    log = session_log_file(job, evaporator_fields)
    rows, labels = steady_tests(log, "test", job.warn)
    logged = log.values(rows, job.warn)
    fluid = _fluid(job, job.settings.refrigerant)
    dew_C = rig.saturation_C(fluid, logged["exit_kPa"], 1)
    if np.isnan(dew_C).all():
        raise log.table.refusal(
            f"CoolProp finds no boiling point for {fluid} at the exit pressure, "
            f"{np.fmax.reduce(logged['exit_kPa']):.0f} kPa. Check its unit, and the refrigerant."
        )
    sensible, latent, air_doubt = _air_side(job, logged, labels)
    taken = _refrigerant_side(job, fluid, logged, labels)
    taken_doubt = job.settings.accuracy.flow_fraction * np.abs(taken)
    agreement, doubt = closure(sensible + latent, taken, air_doubt, taken_doubt)
    flagged = np.abs(agreement) > rig.AGREEMENT
    superheats: dict[str, Array] = {
        found[1]: exit_C - dew_C
        for name, exit_C in logged.items()
        if (found := re.fullmatch(r"exit_(\w+)_C", name))
    }
    overall_K = logged["overall_superheat_K"]
    spread_K = _spread(job, superheats, labels)
    flooded = _circuits({c: flooded_K > K for c, K in superheats.items()}, len(rows))
    starved = _circuits({c: overall_K + starved_K < K for c, K in superheats.items()}, len(rows))
    columns = {
        "air_kW": (sensible + latent, "kW", "Air-side capacity"),
        "sensible_kW": (sensible, "kW", "Sensible capacity"),
        "latent_kW": (latent, "kW", "Latent capacity"),
        "refrigerant_kW": (taken, "kW", "Refrigerant-side capacity"),
        "closure": (agreement, "1", "Air less refrigerant side, over their mean"),
        **{
            f"superheat_{c}_K": (K, "K", f"Superheat of circuit {c}") for c, K in superheats.items()
        },
        "superheat_spread_K": (spread_K, "K", "Highest less lowest superheat"),
        "flooded": (flooded, "1", "Flooded circuits"),
        "starved": (starved, "1", "Starved circuits"),
        "flagged": (flagged, "1", "Whether the two sides disagree"),
        "saturation_C": (dew_C, "degC", "Saturation temperature at the exit"),
        "air_uncertainty_kW": (air_doubt, "kW", "Uncertainty of the air side"),
        "closure_uncertainty": (doubt, "1", "Uncertainty of the closure"),
    }
    linked = {"air_kW": "air_uncertainty_kW", "closure": "closure_uncertainty"}
    _judge(job, agreement, flagged, labels)
    _judge_circuits(job, bool(superheats), (flooded != "") | (starved != ""))
    figures = {
        "air_max_kW": (float(np.fmax.reduce(sensible + latent)), "kW", "Largest air-side capacity"),
        "tests_flagged": (int(flagged.sum()), "1", "Tests whose two sides disagree"),
        "tests_flooded": (int(np.sum(flooded != "")), "1", "Tests with a flooded circuit"),
        "tests_starved": (int(np.sum(starved != "")), "1", "Tests with a starved circuit"),
    }
    if not superheats:
        figures |= {
            name: (np.nan, *figures[name][1:]) for name in ("tests_flooded", "tests_starved")
        }
    return (
        data.assign_coords(test=labelled("test", labels, "1", "Test"))
        .assign(
            {
                name: labelled("test", *one, table="runs", uncertainty=linked.get(name))
                for name, one in columns.items()
            }
        )
        .assign({name: scalar(*one, headline=True) for name, one in figures.items()})
    )


def _has_coolprop() -> bool:
    try:
        return find_spec("CoolProp") is not None
    except ImportError:
        return False


def _fluid(job: Job, given: str) -> str:
    names = rig.refrigerant_names()
    if _BLEND.fullmatch(given):
        return given
    if rig.plain_name(given) not in names:
        usual = [name for name in names if re.fullmatch(r"R\d\w+", name)]
        near = suggestion(rig.plain_name(given), usual)
        mend = near if near.startswith("Did") else "Give a name such as R22, R410A or CO2."
        raise job.refusal(f"refrigerant is {given!r}, which CoolProp does not know. {mend}")
    return names[rig.plain_name(given)]


def _air_side(job: Job, logged: dict[str, Array], labels: Cells) -> tuple[Array, Array, Array]:
    """Sensible and latent capacity, and the uncertainty of their sum."""
    in_C = logged["air_in_C"]
    nothing = np.full(len(in_C), np.nan)
    # A thermopile measures the fall across the coil better than two thermometers do.
    out_C = in_C - logged.get("air_delta_K", nothing)
    out_C = np.where(np.isnan(out_C), logged.get("air_out_C", nothing), out_C)
    if "barometer_kPa" not in logged:
        job.warn(f"The log has no barometer, so the air was taken to be at {rig.STANDARD_KPA} kPa.")
    kPa = logged.get("barometer_kPa", np.full(len(in_C), rig.STANDARD_KPA))
    # A wet bulb or a relative humidity goes with the dry bulb that was read beside it.
    beside = {"in": in_C, "out": logged.get("air_out_C", out_C)}
    humid = {}
    for name, value in logged.items():
        if found := re.fullmatch(r"air_(in|out)_(dew|wet|rh)_\w+", name):
            end, form = found.groups()
            dry_C = np.where(np.isnan(beside[end]), out_C, beside[end])
            wetter = (value > dry_C + 1) & (form != "rh")
            humid[end] = rig.humidity_ratio(dry_C, kPa, form, np.where(wetter, np.nan, value))
            _warn_in(
                job,
                labels,
                np.isnan(humid[end]) & ~np.isnan(dry_C + kPa + value),
                f"{name} is impossible at that dry bulb, so the air side is empty.",
            )
    if "air_flow_kg_s" in logged:
        dry_kg_s = logged["air_flow_kg_s"] / (1 + humid["out"])
    else:
        dry_kg_s = logged["air_flow_m3_s"] / rig.dry_air_volume(out_C, kPa, humid["out"])
    sensible, latent = rig.air_capacity(dry_kg_s, kPa, (in_C, humid["in"]), (out_C, humid["out"]))
    accuracy = job.settings.accuracy
    by_sensors = rig.air_uncertainty(dry_kg_s, humid["in"], humid["out"], accuracy.temperature_K)
    return sensible, latent, np.hypot(by_sensors, accuracy.flow_fraction * (sensible + latent))


def _refrigerant_side(job: Job, fluid: str, logged: dict[str, Array], labels: Cells) -> Array:
    line = logged["liquid_kPa"], logged["liquid_C"]
    suction = logged["exit_kPa"], logged["overall_superheat_K"]
    entering, leaving = rig.liquid_enthalpy(fluid, *line), rig.vapour_enthalpy(fluid, *suction)
    for enthalpy, state, cause in (
        (entering, line, f"the liquid line is not subcooled {fluid}"),
        (leaving, suction, f"the exit is not superheated {fluid}"),
    ):
        unknown = np.isnan(enthalpy) & ~np.isnan(state[0] + state[1])
        _warn_in(job, labels, unknown, f"{cause}, so the refrigerant side is empty.")
    return logged["refrigerant_kg_s"] * (leaving - entering)


def _spread(job: Job, superheats: dict[str, Array], labels: Cells) -> Array:
    if not superheats:
        job.warn("The log has no circuit temperatures, such as exit_a_C, so no superheats.")
        return np.full(len(labels), np.nan)
    each = np.array(list(superheats.values()))
    _warn_in(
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
    limit = f"{100 * rig.AGREEMENT:g} %"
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


def _judge_circuits(job: Job, measured: bool, uneven: Mask) -> None:
    detail = f"{uneven.sum()} of {len(uneven)} tests have a flooded or starved circuit."
    job.check(
        "Distribution",
        not uneven.any() if measured else None,
        detail if measured else "Needs each circuit's exit temperature.",
    )


def _warn_in(job: Job, labels: Cells, which: Mask, what: str) -> None:
    if which.any():
        job.warn(f"In {numbered('test', labels[which])} {what}")
