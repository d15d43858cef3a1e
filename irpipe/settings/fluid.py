"""The `fluid` section."""

from typing import Annotated, Any

from pydantic import Field, model_validator

from irpipe.settings.base import Section


class Fluid(Section):
    """The liquid in the tube, warm or cold: a name, or a mapping of its properties."""

    name: Annotated[str, Field(min_length=1, max_length=100)] | None = None
    """`water` (the default, from 0 to 250 C), or a liquid of CoolProp's, such as `ethanol`, `T66`
    or `MEG-30%`. It supplies each property that is not given."""
    # The limits catch a value in another unit: g/cm3, J/kg K, mW/m K.
    density_kg_m3: Annotated[float, Field(ge=50, le=20_000)] | None = None
    """Its density, taken as constant."""
    specific_heat_kJ_kgK: Annotated[float, Field(ge=0.1, le=10)] | None = None
    """Its specific heat, taken as constant."""
    viscosity_Pa_s: Annotated[float, Field(ge=1e-6, le=100)] | None = None
    """Its dynamic viscosity, taken as constant. Water's is 0.001."""
    conductivity_W_mK: Annotated[float, Field(ge=0.01, le=100)] | None = None
    """Its thermal conductivity, taken as constant."""

    @model_validator(mode="wrap")
    @classmethod
    def _from_name(cls, given: Any, validate: Any) -> Any:
        if not isinstance(given, str | dict | cls):
            raise ValueError("give a name, such as water, or a mapping of properties.")
        return validate({"name": given} if isinstance(given, str) else given)
