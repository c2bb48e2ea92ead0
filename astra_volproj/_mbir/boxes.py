"""Grids that share the lattice of the caller's, so that their cells nest."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._geometry.fields import Geometry
from .._geometry.grid import Grid, volume_geometry

Counts = NDArray[np.int64]

_ROUNDING = 1e-6  # of a cell


@dataclass(frozen=True, eq=False)
class Box:
    """From `low` to `high` in the cells of a grid, along the axes of its array."""

    grid: Grid
    low: Counts
    high: Counts

    @classmethod
    def of(cls, grid: Grid) -> "Box":
        return cls(grid, np.zeros(len(grid.shape), np.int64), np.array(grid.shape))

    @classmethod
    def around(cls, grid: Grid, points: NDArray[np.float64]) -> "Box":
        """The least one that holds these points of space."""
        places = ((points.reshape(-1, 3) - grid.corner) / grid.edges)[:, len(grid.shape) - 1 :: -1]
        low = np.floor(places.min(axis=0) + _ROUNDING).astype(np.int64)
        high = np.ceil(places.max(axis=0) - _ROUNDING).astype(np.int64)
        return cls(grid, low, np.maximum(high, low + 1))

    @property
    def counts(self) -> Counts:
        return self.high - self.low

    @property
    def edges(self) -> NDArray[np.float64]:
        return abs(self.grid.edges[len(self.low) - 1 :: -1])

    @property
    def corners(self) -> NDArray[np.float64]:
        """Two opposite ones, as points of space."""
        places = np.full((2, 3), 0.5)
        places[:, : len(self.low)] = self.low[::-1], self.high[::-1]
        return self.grid.corner + places * self.grid.edges

    def holds(self, other: "Box") -> bool:
        return bool((self.low <= other.low).all() and (self.high >= other.high).all())

    def joined(self, other: "Box") -> "Box":
        return Box(self.grid, np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def within(self, other: "Box") -> "Box":
        return Box(self.grid, np.maximum(self.low, other.low), np.minimum(self.high, other.high))

    def grown(self, cells: Counts | int) -> "Box":
        return Box(self.grid, self.low - cells, self.high + cells)

    def in_steps(self, steps: Counts, start: Counts | int = 0) -> "Box":
        """Grown until its ends lie whole steps from the start."""
        low, high = (self.low - start) // steps, -((start - self.high) // steps)
        return Box(self.grid, start + low * steps, start + high * steps)

    def cells_of(self, inner: "Box", steps: Counts | int = 1) -> tuple[slice, ...]:
        """Where another one lies in an array of this one, whose cells are so many of the grid's."""
        ends = (inner.low - self.low) // steps, (inner.high - self.low) // steps
        return tuple(slice(int(a), int(b)) for a, b in zip(*ends, strict=True))

    def vol_geom(self, cell: ArrayLike = 1) -> Geometry:
        """In cells that are so many of the grid's, or such a share of one."""
        counts = np.rint(self.counts / np.asarray(cell)).astype(int)
        edges = self.edges * self.counts / counts
        return volume_geometry(counts[::-1], edges[::-1], self.corners.mean(axis=0))
