"""The `tracking` section."""

from irpipe.settings.base import Section


class Tracking(Section):
    # Follow the camera, and leave out covered sets and bad pixels. None lets the pipeline decide.
    follow: bool | None = None
