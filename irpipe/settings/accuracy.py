"""The `accuracy` section."""

from irpipe.settings.base import Positive, Section


class Accuracy(Section):
    temperature_K: Positive = 0.1003
    flow_fraction: Positive = 0.01
    heat_capacity_fraction: Positive = 0.008
