"""Decides from a log whether its fluid needs its pressure, and gives later stages its states."""

import numpy as np
import xarray as xr

from irpipe._common.arrays import Array, Mask
from irpipe._common.labels import labelled, scalar, working
from irpipe._common.signals import interpolate_gaps, nanmean
from irpipe._common.words import when
from irpipe.engine.job import Job
from irpipe.rig.build import described_wall
from irpipe.thermal.exchange import M3_S_PER_LPM
from irpipe.thermal.flow import is_flowing
from irpipe.thermal.fluids import WATER, Fluid, boiling_point
from irpipe.thermal.phases import Phases, fluid_at, mixed_sets, two_phase_ends
from irpipe.thermal.tube import Tube

_ENDS = {"inlet": "cold_in_C", "outlet": "cold_out_C"}
_QUALITIES = {f"{end}_quality": f"Vapour's share of the mass at the {end}" for end in _ENDS}
# For a stage to declare: the variables that `phases_of` and `fluid_of` read, and the keys.
PHASES: tuple[str, ...] = ("pressure_bar", *_QUALITIES, "mass_flow_kg_s")
PHASES += tuple(f"phases_{n}" for n in ("usual_bar", "sensor_K", "pressure_fraction", "density"))
PHASE_KEYS = ("accuracy.temperature_K", "accuracy.pressure_fraction")
_ATMOSPHERE_BAR = 1.01325
# A liquid that stays this far under its boiling point is the same at any pressure.
_SUBCOOLED_K = 2.0
_GIVE = "give its absolute pressure as a column, or as in `log: {constants: {pressure_bar: 11.6}}`"


def phases_of(data: xr.Dataset, fluid: Fluid) -> Phases | None:
    """None for a liquid whose pressure does not matter."""
    if np.isnan(_figure(data, "phases_usual_bar")):
        return None
    time_s, unstated = data["time"].values, np.full(data.sizes["time"], np.nan)
    pressure_bar = interpolate_gaps(time_s, data["pressure_bar"].values)
    inlet, outlet = (data[name].values if name in data else unstated for name in _QUALITIES)
    return Phases(
        str(fluid.pure_name),
        np.nan_to_num(pressure_bar, nan=_figure(data, "phases_usual_bar")),
        inlet,
        outlet,
        _figure(data, "phases_sensor_K"),
        _figure(data, "phases_pressure_fraction"),
    )


def fluid_of(data: xr.Dataset, fluid: Fluid) -> Fluid:
    """The session's fluid, in all its phases at the run's usual pressure if that matters."""
    usual_bar = _figure(data, "phases_usual_bar")
    return fluid if np.isnan(usual_bar) else fluid_at(fluid, usual_bar)


def flow_density(data: xr.Dataset) -> Array | None:
    """What turns ``flow_lpm`` into a mass flow, where that is not the liquid's density."""
    return data["phases_density"].values if "phases_density" in data else None


def _figure(data: xr.Dataset, name: str) -> float:
    return float(nanmean(data[name].values)) if name in data else np.nan


def with_phases(log: xr.Dataset, job: Job, fluid: Fluid, mass_flow: Array | None) -> xr.Dataset:
    """The log, ready for `phases_of`. ``mass_flow`` is in kg/s, if the flow was logged as one.

    It refuses a gas with no pressure, and says what the readings leave open.
    """
    ends_C = np.array([log[name].values for name in _ENDS.values()])
    log = log.assign(
        {n: labelled("time", log[n].values, "1", w) for n, w in _QUALITIES.items() if n in log}
    )
    if not _needs_pressure(log, job, fluid, ends_C):
        job.no_use_for("accuracy.pressure_fraction", "accuracy.quality")
        return log
    if properties := sorted(job.settings.fluid.model_fields_set - {"name"}):
        raise job.refusal(
            f"fluid.{properties[0]} is a constant, which cannot describe {fluid.name} as a gas or "
            "while it boils. Give only the fluid's name."
        )
    time_s, stated = log["time"].values, job.settings.accuracy
    flowing = is_flowing(time_s, log["flow_lpm"].values)
    rows = np.isfinite(log["pressure_bar"].values)
    rows &= flowing | ~(rows & flowing).any()
    # The later half of a run is the likelier to be steady.
    usual_bar = float(np.median(log["pressure_bar"].values[rows][rows.sum() // 2 :]))
    log = log.assign(
        phases_usual_bar=working((), usual_bar, "bar", "Usual pressure"),
        phases_sensor_K=working((), stated.temperature_K, "K", "Limit of a sensor"),
        phases_pressure_fraction=working((), stated.pressure_fraction, "1", "Limit of a pressure"),
    )
    phases = phases_of(log, fluid)
    assert phases is not None
    inlet = phases.end(ends_C[0], phases.inlet_quality)
    # A meter on a saturated line is in its liquid, and a mass flow needs only some density.
    density = phases.density(
        np.where(np.isnan(inlet.enthalpy), phases.at_quality(0), inlet.enthalpy)
    )
    if mass_flow is None:
        _check_volume_flow(phases, inlet.enthalpy, inlet.is_open, flowing, job)
        mass_flow = log["flow_lpm"].values * M3_S_PER_LPM * density
    _describe(log, job, fluid, phases, flowing)
    return log.assign(
        flow_lpm=log["flow_lpm"].copy(data=mass_flow / density / M3_S_PER_LPM),
        mass_flow_kg_s=labelled("time", mass_flow, "kg/s", "Mass flow"),
        phases_density=working("time", density, "kg/m3", "Density at the inlet"),
    )


def _needs_pressure(log: xr.Dataset, job: Job, fluid: Fluid, ends_C: Array) -> bool:
    """Whether the fluid may be other than a liquid, and its pressure is there to say."""
    qualities = [name for name in _QUALITIES if name in log]
    if qualities and (fluid.pure_name is None or "pressure_bar" not in log):
        raise job.refusal(
            f"the log has {qualities[0]}, which needs pressure_bar and a pure fluid or a "
            f"refrigerant. Name it, as in `fluid: R134a`, and {_GIVE}."
        )
    if fluid.pure_name is None or np.isnan(ends_C).all():
        return False
    warmest_C = float(np.nanmax(ends_C))
    if "pressure_bar" in log:
        boils_C = boiling_point(fluid, float(np.nanmin(log["pressure_bar"].values)))
        return bool(qualities) or warmest_C > boils_C - _SUBCOOLED_K
    # The stage `water` says what it takes of water over 100 C.
    if fluid is WATER or warmest_C < (boils_C := boiling_point(fluid, _ATMOSPHERE_BAR)) - 1:
        return False
    if np.fmax.reduce([np.fmin.reduce(end_C) for end_C in ends_C]) > fluid.liquid_C[1]:
        raise job.refusal(
            f"{fluid.name} is no ordinary liquid above {fluid.liquid_C[1]:.0f} C, and the log has "
            f"no pressure_bar. To analyse a gas, {_GIVE}."
        )
    job.warn(
        f"The log has no pressure_bar, so {fluid.name} was taken to be liquid throughout, although "
        f"it would boil at {boils_C:.0f} C in the open. If any of it is vapour, every heat rate is "
        f"wrong. In that case, {_GIVE}."
    )
    return False


def _check_volume_flow(
    phases: Phases, enthalpy: Array, is_open: Mask, flowing: Mask, job: Job
) -> None:
    quality = phases.quality(enthalpy)
    if ((is_open | ((quality > 0) & (quality < 1))) & flowing).sum() > flowing.sum() / 2:
        raise job.refusal(
            "the fluid enters at saturation, where a flow of volume does not give its mass. Give "
            "the flow as mass_flow_kg_s, or give `inlet_quality: 0` if it enters as a liquid."
        )
    job.assume(
        "The flow is the actual volume at the inlet's temperature and pressure, and not a "
        "standard volume.",
        "log.constants.mass_flow_kg_s",
    )


def _describe(log: xr.Dataset, job: Job, fluid: Fluid, phases: Phases, flowing: Mask) -> None:
    time_s, usual_bar = log["time"].values, _figure(log, "phases_usual_bar")
    usual = int(np.abs(phases.pressure_bar - usual_bar).argmin())
    saturated_C = (phases.bubble_C[usual] + phases.dew_C[usual]) / 2
    qualities = []
    for end, name in _ENDS.items():
        state = phases.end(log[name].values, getattr(phases, f"{end}_quality"))
        quality = np.where(state.is_open, 0.5, phases.quality(state.enthalpy))[flowing]
        qualities.append(quality)
        if (rows := state.is_open & flowing).any():
            job.warn(
                f"The {end} reads within {np.max(phases.margin_K[rows]):.1f} K of saturation at "
                f"{when(time_s, rows)}, which does not say how much of the fluid is vapour. The "
                "sensors cannot give the heat there, so it is empty unless the wall gives it. If "
                f"you know the quality, give it as {end}_quality in the log."
            )
        if (rows := state.is_contradicted & flowing).any():
            job.warn(
                f"{end}_quality says that the fluid is saturated, which is at {saturated_C:.1f} C, "
                f"but the {end} reads far from that at {when(time_s, rows)}. Neither was used "
                "there. Check that pressure_bar is absolute."
            )
    boils = bool(((np.minimum(*qualities) < 1) & (np.maximum(*qualities) > 0)).any())
    wall = described_wall(job.settings)
    if boils and not wall.follows_boiling and getattr(job.settings.exchanger, "sets", None):
        raise job.refusal(
            f"{fluid.name} boils or condenses in the tube, at {saturated_C:.1f} C. irpipe can "
            "follow that only with `exchanges_with: room` or `heater` under exchanger."
        )
    if not any(name in log for name in _QUALITIES):
        job.no_use_for("accuracy.quality")
    clause = f", at which {fluid.name} is saturated at {saturated_C:.1f} C" if boils else ""
    job.assume(
        f"The pressure is absolute and the same all along the tube: {usual_bar:.4g} bar{clause}.",
        "log.constants.pressure_bar",
    )
    if usual_bar < 0.9 * _ATMOSPHERE_BAR:
        job.warn(
            f"pressure_bar is {usual_bar:.3g}, which is a partial vacuum, and {fluid.name} was "
            "analysed at that. If it is a gauge pressure, give its unit as barg."
        )


def two_phase_stretch(data: xr.Dataset, tube: Tube) -> dict[str, xr.Variable]:
    """Where the fluid is part liquid and part vapour at steady state, if it ever is."""
    if "equilibrium_quality" not in data:
        return {}
    rows = data["sets_are_steady"].values.astype(bool)

    def steady(name: str) -> Array:
        values = data.get(name, np.nan * data["equilibrium_quality"])
        return nanmean(values.transpose("time", ...).values[rows], axis=0)

    phases = phases_of(data, tube.fluid)
    assert phases is not None
    entering = nanmean(phases.quality(data["solved_inlet_enthalpy"].values)[rows])
    quality = np.append(entering, steady("equilibrium_quality"))
    limit = np.append(0.0, steady("equilibrium_quality_uncertainty"))
    figures, set_mm = {}, 1000 * tube.turn_length
    for end, (at, spread) in zip(("start", "end"), two_phase_ends(quality, limit), strict=True):
        words = f"{end} of the two-phase stretch, from the inlet"
        name = f"two_phase_{end}_uncertainty_mm"
        figures[f"two_phase_{end}_mm"] = scalar(
            set_mm * at, "mm", words.capitalize(), headline=True, uncertainty=name
        )
        figures[name] = scalar(set_mm * spread, "mm", f"Uncertainty of the {words}")
    return figures


def is_two_phase(data: xr.Dataset) -> tuple[Mask, Mask]:
    """As (row, set): where the fluid is two-phase in any part of a set, and in all of it."""
    if "equilibrium_quality" not in data:
        none = np.zeros((data.sizes["time"], data.sizes["coil_set"]), bool)
        return none, none
    middle, leaving = (
        data[name].transpose("time", ...).values for name in ("set_quality", "equilibrium_quality")
    )
    entering = np.column_stack([middle[:, 0], leaving[:, :-1]])
    return mixed_sets(entering, leaving)
