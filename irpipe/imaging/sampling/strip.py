"""The strip that is read along a path: its profile, and each set's mean."""

from dataclasses import dataclass

import numpy as np

from irpipe._common.arrays import Array, Pixels
from irpipe.imaging.paths.layout import Layout
from irpipe.imaging.sampling.centreline import centreline_places
from irpipe.imaging.sampling.defects import read_places, without_spikes


@dataclass(frozen=True)
class Strip:
    """``weights`` (set, position in it) make each set's mean. Mending needs ``noise_K``."""

    lines: int
    weights: Array
    noise_K: float | None

    @classmethod
    def of(cls, layout: Layout, picture: Pixels, noise_K: float | None) -> "Strip":
        weights = np.ones((layout.sets, layout.positions_per_set), np.float32)
        lines = len(centreline_places(layout))
        return cls(lines, weights / weights.sum(axis=1, keepdims=True), noise_K)

    def mend(self, values: Pixels) -> None:
        """Replaces bad pixels in ``values`` (frame, place), which start with the strip's."""
        if self.noise_K is not None:
            own = values[:, : self.weights.size * self.lines]
            mended = without_spikes(own.reshape(len(own), -1, self.lines), self.noise_K)
            own[:] = mended.reshape(own.shape)

    def set_means(self, centreline: Array) -> Array:
        """(frame, set) from (frame, position)."""
        return (centreline.reshape(-1, *self.weights.shape) * self.weights).sum(axis=2)


def read_profile(picture: Pixels, layout: Layout, noise_K: float | None = None) -> Array:
    """The temperature at each position of a layout's centreline, as a run reads it.

    Parameters
    ----------
    picture
        Temperatures (y, x), degrees C.
    layout
        Of a path, a coil or listed ROIs.
    noise_K
        Of one pixel. If given, dead and hot pixels are read around.

    Returns
    -------
    Array
        Degrees C, from the inlet, at the places that `centreline_places` gives.

    Examples
    --------
    >>> slope = np.arange(20, dtype=np.float32) + np.zeros((9, 1), np.float32)
    >>> read_profile(slope, Layout.from_curve([[2, 4], [10, 4]], 1, 5, 3))[:3].tolist()
    [2.5, 3.5, 4.5]
    """
    places = centreline_places(layout).T
    with np.errstate(invalid="ignore", over="ignore"):
        values = read_places(picture[None], places.reshape(1, -1)).reshape(1, *places.shape)
        return (values if noise_K is None else without_spikes(values, noise_K))[0].mean(axis=1)
