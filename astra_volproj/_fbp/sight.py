"""Which cells the rows see. Where they see one only in part, the nearest row stands in."""

import math
import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .._checks import outside_level
from .._geometry.grid import Grid
from .._geometry.partition import Tile
from .detector import Detector
from .field import WHOLE, Coverage
from .orbit import Numbers

# Beyond this share of the source's distance, a cell's shadow grows without bound.
_FURTHEST = 0.75


class Sight:
    def __init__(self, detector: Detector, grid: Grid, travel: float) -> None:
        orbit, rows = detector.orbit, detector.scan.rows
        self._field = field = Coverage(detector, grid, np.array([0.0, rows]))
        # A cell that only touches the outermost row is not seen.
        self._half_cell = abs(orbit.axis * grid.edges).sum() / 2 * (1 - 1e-4)
        self._half_diagonal = float(np.linalg.norm(np.cross(orbit.axis, np.diag(grid.edges)))) / 2
        if not self.may_see(WHOLE):
            warnings.warn(
                "the volume lies above or below all rows, so it will be zero: check its window",
                stacklevel=outside_level(),
            )
        reach, zoom = field.places(WHOLE, corners=True)[1].max() + self._half_diagonal, 1.0
        if detector.scan.divergent:
            reach = min(reach, _FURTHEST * orbit.radius.min())
            zoom = 1 / (1 - reach / orbit.radius.min())
        beyond = 2 * (self._half_cell + field.slopes.max() * reach)
        beyond += min(np.ptp(field.heights, axis=0).max(), travel)
        # How many rows to make up at each end, so that they hold every cell that is seen at all.
        self.spare_rows = math.ceil(zoom * beyond * rows / np.ptp(field.heights, axis=1).min())

    def may_see(self, tile: Tile) -> bool:
        heights, radii = self._field.places(tile, corners=True)
        low, high = self._limits(radii.max())
        return bool(heights.max() > low and heights.min() < high)

    def unseen(self, tile: Tile, axis: int) -> Iterator[tuple[int, NDArray[np.bool_]]]:
        """The layers of the tile, along an axis of its array, that have such cells; and which."""
        if self._all_seen(tile):
            return
        for layer in range(tile[axis].start, tile[axis].stop):
            z, y, x = (slice(layer, layer + 1) if a == axis else tile[a] for a in range(3))
            if not self._all_seen((z, y, x)):
                heights, radii = self._field.places((z, y, x))
                low, high = self._limits(radii)
                yield layer - tile[axis].start, ((heights <= low) | (heights >= high)).squeeze(axis)

    def _all_seen(self, tile: Tile) -> bool:
        heights = self._field.places(tile, corners=True)[0]
        low, high = self._limits(np.array(-self._half_diagonal))  # on the axis itself
        return bool(heights.min() > low and heights.max() < high)

    def _limits(self, radii: Numbers) -> tuple[Numbers, Numbers]:
        """Of the heights of cells that the rows see at all."""
        low, high = self._field.limits(radii + self._half_diagonal)
        return low - self._half_cell, high + self._half_cell
