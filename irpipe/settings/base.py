"""What every section of session.yaml has in common."""

from typing import Annotated, Any, get_args

from pydantic import BaseModel, ConfigDict, Field, model_validator

from irpipe.errors import suggestion

Positive = Annotated[float, Field(gt=0)]
Fraction = Annotated[float, Field(gt=0, le=1)]
Celsius = Annotated[float, Field(gt=-273.15, le=3000)]


class Section(BaseModel):
    """A mapping whose keys are all known. A key with no value takes its default."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for key, value in given.items():
            if key not in cls.model_fields:
                if isinstance(key, int) and value is None:
                    raise ValueError(f"stray {key}. Write decimals with a point, as in 0.95.")
                raise ValueError(f"unknown key {key!r}. {suggestion(key, cls.model_fields)}")
            kind = cls.model_fields[key].annotation
            # pydantic would take `emissivity: yes` for 1.0.
            if isinstance(value, bool) and bool not in (kind, *get_args(kind)):
                raise ValueError(f"{key} needs a value, not yes or no.")
        return {key: value for key, value in given.items() if value is not None}
