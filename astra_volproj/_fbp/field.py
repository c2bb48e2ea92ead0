"""The field of view of a scan that turns about an axis, and where a grid's cells lie in it."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._geometry.grid import Grid
from .._geometry.partition import Tile
from .arcs import find_arc
from .detector import Detector
from .orbit import Numbers

WHOLE = (slice(None),) * 3


class Coverage:
    """Two cones bound it, which start on the axis at the heights of the outermost `rows`."""

    def __init__(self, detector: Detector, grid: Grid, rows: Numbers) -> None:
        self._detector, self._grid = detector, grid
        heights, slopes = detector.heights_at_axis(rows)
        order = np.argsort(heights[0])
        self.heights = heights[:, order]  # in each view, the lower one first
        self.slopes = abs(slopes[:, order]).max(axis=0)

    def limits(self, radii: Numbers) -> tuple[Numbers, Numbers]:
        """The heights that the rows reach so far behind the axis; or before it, if negative."""
        low, high = self.heights[:, 0].min(), self.heights[:, 1].max()
        return low - self.slopes[0] * radii, high + self.slopes[1] * radii

    def places(self, tile: Tile, corners: bool = False) -> tuple[Numbers, Numbers]:
        """The heights of the cells' centres, and their distances from the axis."""
        centre, axis = self._detector.orbit.centre, self._detector.orbit.axis
        sides = [self._grid.centres(a)[tile[2 - a]] - centre[a] for a in (2, 1, 0)]
        z, y, x = np.ix_(*(side[[0, -1]] if corners else side for side in sides))
        heights = axis[0] * x + axis[1] * y + axis[2] * z
        return heights, np.sqrt(np.maximum(x * x + y * y + z * z - heights * heights, 0))

    @cached_property
    def radius(self) -> float:
        """A displaced detector's far side counts, on a full turn."""
        orbit = self._detector.orbit
        low, high = self._detector.sides[:, [0, 3]].mean(axis=0)
        all_round = not find_arc(orbit.angles, 2 * np.pi).gaps
        offset = (max if all_round else min)(-low, high)
        return orbit.radius.mean() * np.sin(offset) if self._detector.scan.divergent else offset

    def missed(self, tile: Tile) -> NDArray[np.bool_]:
        """The cells that some views miss."""
        heights, radii = self.places(tile)
        if len(self._grid.shape) == 2:
            return radii > self.radius
        bottom, top = self.limits(-radii)
        return (radii > self.radius) | (heights < bottom) | (heights > top)
