"""What the rigs take a liquid stream's specific heat and its sensors' accuracy to be."""

import numpy as np

from irpipe._common.arrays import Array
from irpipe.engine.job import Job
from irpipe.thermal.fluids import WATER, Fluid
from irpipe.thermal.rigs.streams import mean_specific_heat

# A textbook's constant serves for water while it is this near IAPWS: from about 5 to 90 C.
_NEAR_ENOUGH = 0.005
_SENSORS = {
    "temperature_K": "Each thermometer is good to {:.3g} K.",
    "flow_fraction": "Each flow is good to {:.1%}.",
    "heat_capacity_fraction": "The specific heat is good to {:.1%}.",
}


def specific_heat(
    job: Job, fluid: Fluid, inlet_C: Array, outlet_C: Array, published: float | None
) -> Array:
    """The mean between a stream's two ends, in kJ/kg K. NaN where the fluid is not liquid.

    ``published`` is the constant of the rig's source, which stands for a fluid that is not named.
    """
    found = mean_specific_heat(fluid, inlet_C, outlet_C)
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
