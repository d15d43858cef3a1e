"""What an evaporator's log says of its air and its refrigerant, for measuring and for modelling."""

import re

import numpy as np

from irpipe._common.arrays import Array
from irpipe.engine.job import Job
from irpipe.errors import suggestion
from irpipe.readers.logs.dataset import LogFile
from irpipe.readers.text import Cells
from irpipe.stages.rigs._tests import warn_in
from irpipe.thermal.rigs import evaporator as rig

# A blend of the user's own, by mole fraction: R32[0.7]&R125[0.3].
_BLEND = re.compile(r"[\w()-]+\[[\d.]+\](&[\w()-]+\[[\d.]+\])+")


def session_refrigerant(job: Job) -> str:
    """CoolProp's name for it."""
    given = job.settings.refrigerant
    if not given:
        raise job.refusal("this pipeline needs the refrigerant. Add it, as in `refrigerant: R22`.")
    if _BLEND.fullmatch(given):
        return given
    names = rig.refrigerant_names()
    if rig.plain_name(given) not in names:
        usual = [name for name in names if re.fullmatch(r"R\d\w+", name)]
        near = suggestion(rig.plain_name(given), usual)
        mend = near if near.startswith("Did") else "Give a name such as R22, R410A or CO2."
        raise job.refusal(f"refrigerant is {given!r}, which CoolProp does not know. {mend}")
    return names[rig.plain_name(given)]


def exit_dew_C(log: LogFile, fluid: str, exit_kPa: Array) -> Array:
    dew_C = rig.saturation_C(fluid, exit_kPa, 1)
    if np.isnan(dew_C).all():
        raise log.table.refusal(
            f"CoolProp finds no boiling point for {fluid} at the exit pressure, "
            f"{np.fmax.reduce(exit_kPa):.0f} kPa. Check its unit, and the refrigerant."
        )
    return dew_C


def circuit_exits(logged: dict[str, Array]) -> dict[str, Array]:
    """The exit temperatures, by circuit."""
    found = (re.fullmatch(r"exit_(\w+)_C", name) for name in logged)
    return {match[1]: logged[match[0]] for match in found if match}


def liquid_enthalpy(
    job: Job, fluid: str, logged: dict[str, Array], labels: Cells, emptied: str
) -> Array:
    """In kJ/kg. ``emptied`` names the result that needs it."""
    line = logged["liquid_kPa"], logged["liquid_C"]
    enthalpy = rig.liquid_enthalpy(fluid, *line)
    unknown = np.isnan(enthalpy) & ~np.isnan(line[0] + line[1])
    what = f"the liquid line is not subcooled {fluid}, so {emptied} is empty."
    warn_in(job, labels, unknown, what)
    return enthalpy


def logged_air(job: Job, logged: dict[str, Array], labels: Cells) -> rig.Air:
    """The air at both ends of the coil. What was not logged is NaN."""
    in_C = logged["air_in_C"]
    nothing = np.full(len(in_C), np.nan)
    # A thermopile measures the fall across the coil better than two thermometers do.
    out_C = in_C - logged.get("air_delta_K", nothing)
    out_C = np.where(np.isnan(out_C), logged.get("air_out_C", nothing), out_C)
    if "barometer_kPa" not in logged:
        sentence = (
            f"The log has no barometer, so the air was taken to be at {rig.STANDARD_KPA} kPa."
        )
        job.warn(sentence)
        job.assume(sentence, "log.constants.barometer_kPa")
    kPa = logged.get("barometer_kPa", np.full(len(in_C), rig.STANDARD_KPA))
    # A wet bulb or a relative humidity goes with the dry bulb that was read beside it.
    beside = {"in": in_C, "out": logged.get("air_out_C", out_C)}
    humid = {"out": nothing}
    for name, value in logged.items():
        if found := re.fullmatch(r"air_(in|out)_(dew|wet|rh)_\w+", name):
            end, form = found.groups()
            dry_C = np.where(np.isnan(beside[end]), out_C, beside[end])
            wetter = (value > dry_C + 1) & (form != "rh")
            humid[end] = rig.humidity_ratio(dry_C, kPa, form, np.where(wetter, np.nan, value))
            impossible = np.isnan(humid[end]) & ~np.isnan(dry_C + kPa + value)
            what = f"{name} is impossible at that dry bulb, so the air side is empty."
            warn_in(job, labels, impossible, what)
    by_mass = "air_flow_kg_s" in logged
    if not by_mass:
        # Cooling and drying shrink the air by some 5 %.
        where = "after the coil, or before it in a test with no outlet air"
        job.assume(f"The air's volume flow is that {where}.", "log.columns.air_flow_kg_s")
    flow = logged["air_flow_kg_s" if by_mass else "air_flow_m3_s"]
    return rig.Air(kPa, (in_C, humid["in"]), (out_C, humid["out"]), flow, by_mass)
