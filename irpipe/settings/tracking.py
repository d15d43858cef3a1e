"""The `tracking` section."""

from irpipe.settings.base import Section


class Tracking(Section):
    follow: bool | None = None
