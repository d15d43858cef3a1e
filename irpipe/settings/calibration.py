"""The `calibration` section."""

from typing import Any, Literal, Self

from pydantic import model_validator

from irpipe.settings.base import Celsius, Section


class Calibration(Section):
    """What the camera is held to. A word alone, as in `calibration: none`, is `against`."""

    against: Literal["rest", "thermocouples", "regions", "none"] = "rest"
    """`rest` offsets each set to the fluid, if the run begins with no heat being exchanged.
    `thermocouples` and `regions` fit one gain and one offset over the whole run."""
    regions: dict[str, Celsius | str] | None = None
    """The true temperature of each reference region, as a number or as a column of the log:
    `{black_body: 60, backdrop: room_C}`. It implies `against: regions`."""

    @model_validator(mode="wrap")
    @classmethod
    def _from_word(cls, given: Any, validate: Any) -> Any:
        if given is False:
            given = "none"
        if isinstance(given, dict) and given.get("regions"):
            given = {"against": "regions", **given}
        return validate({"against": given} if isinstance(given, str) else given)

    @model_validator(mode="after")
    def _regions_are_used(self) -> Self:
        if (self.against == "regions") != bool(self.regions):
            raise ValueError(
                "`against: regions` and `regions` go together. Give each reference region's true "
                "temperature, as in `regions: {black_body: 60}`."
            )
        return self
