"""Which cells the rows see. Where they see one only in part, the nearest row stands in."""

import math
import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .._geometry.grid import Grid
from .detector import Detector

Tile = tuple[slice, slice, slice]  # of a 3D volume array

# Beyond this share of the source's distance, a cell's shadow grows without bound.
_FURTHEST = 0.75


def shape_of(tile: Tile) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in tile)


class Sight:
    def __init__(self, detector: Detector, grid: Grid, travel: float) -> None:
        self._grid, self._orbit = grid, detector.orbit
        axis, rows = self._orbit.axis, detector.scan.rows
        heights, slopes = detector.heights_at_axis(np.array([0.0, rows]))
        order = slice(None, None, 1 if heights[0, 0] < heights[0, 1] else -1)
        heights, self._slopes = heights[:, order], abs(slopes[:, order]).max(axis=0)
        # A cell that only touches the outermost row is not seen.
        half_cell = abs(axis * grid.edges).sum() / 2 * (1 - 1e-4)
        self._ends = heights[:, 0].min() - half_cell, heights[:, 1].max() + half_cell
        self._half_diagonal = float(np.linalg.norm(np.cross(axis, np.diag(grid.edges)))) / 2
        whole = (slice(None),) * 3
        if not self.may_see(whole):
            warnings.warn(
                "the volume lies above or below all rows, so it will be zero: check its window",
                stacklevel=2,
            )
        reach, zoom = float(self._places(whole, corners=True)[1].max()), 1.0
        if detector.scan.divergent:
            reach = min(reach, _FURTHEST * self._orbit.radius.min())
            zoom = 1 / (1 - reach / self._orbit.radius.min())
        beyond = 2 * (half_cell + self._slopes.max() * reach) + min(
            np.ptp(heights, axis=0).max(), travel
        )
        # How many rows to make up at each end, so that they hold every cell that is seen at all.
        self.spare_rows = math.ceil(zoom * beyond * rows / np.ptp(heights, axis=1).min())

    def may_see(self, tile: Tile) -> bool:
        heights, radii = self._places(tile, corners=True)
        low, high = self._limits(radii.max())
        return bool(heights.max() > low and heights.min() < high)

    def unseen(self, tile: Tile, axis: int) -> Iterator[tuple[int, NDArray[np.bool_]]]:
        """The layers of the tile, along an axis of its array, that have such cells; and which."""
        if self._all_seen(tile):
            return
        for layer in range(tile[axis].start, tile[axis].stop):
            z, y, x = (slice(layer, layer + 1) if a == axis else tile[a] for a in range(3))
            if not self._all_seen((z, y, x)):
                heights, radii = self._places((z, y, x))
                low, high = self._limits(radii)
                yield layer - tile[axis].start, ((heights <= low) | (heights >= high)).squeeze(axis)

    def _all_seen(self, tile: Tile) -> bool:
        heights = self._places(tile, corners=True)[0]
        return bool(heights.min() > self._ends[0] and heights.max() < self._ends[1])

    def _limits(self, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._ends[0] - self._slopes[0] * radii, self._ends[1] + self._slopes[1] * radii

    def _places(self, tile: Tile, corners: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The heights of the cells' centres, and how far the cells reach from the axis."""
        sides = [self._grid.centres(a)[tile[2 - a]] - self._orbit.centre[a] for a in (2, 1, 0)]
        z, y, x = np.ix_(*(side[[0, -1]] if corners else side for side in sides))
        axis = self._orbit.axis
        heights = axis[0] * x + axis[1] * y + axis[2] * z
        squares = np.maximum(x * x + y * y + z * z - heights * heights, 0)
        return heights, np.sqrt(squares) + self._half_diagonal
