"""The `dead_time` and `thermocouples` sections."""

from irpipe.settings.base import Section


class DeadTime(Section):
    seconds: float | None = None


class Thermocouples(Section):
    calibration: str | None = None
