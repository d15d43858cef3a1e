"""The `tracking` section."""

from irpipe.settings.base import Positive, Section


class Tracking(Section):
    """Following the camera, and leaving out what something hides."""

    follow: bool | None = None
    """`true`: follow the camera, leave out obstructed sets and read around bad pixels. `false`:
    take the pixels literally. It is off under `surface` and for listed ROIs, and on otherwise."""
    obstruction: bool = True
    """`false` follows the camera but looks for no obstruction, where good sets are left out."""
    min_edge_K: Positive = 1.5
    """The least step along the tube, in K, that is taken for the edge of something in front."""
    max_rate_K_s: Positive = 2.0
    """The fastest that the surface itself can warm or cool, in K/s. A DWHR coil reaches 1."""
