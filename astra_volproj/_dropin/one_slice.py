"""A 2D problem that is posed as one slice under a detector of one row."""

from dataclasses import replace

import numpy as np

from .._geometry.grid import Grid
from .._geometry.scan import Scan, dot, unit

# Rays that rise by less than the first are as long as level ones, to a thousandth.
_LEVEL, _STEEP = 0.04, 0.08


def is_one_slice(scan: Scan, grid: Grid) -> bool:
    return scan.dimensions == 3 and len(grid.shape) == 3 and scan.rows == grid.shape[0] == 1


def share_in_2d(scan: Scan, grid: Grid) -> float:
    """It is 1 while the row's central rays stay within the slice, and are about level.

    It falls to 0 as they stray by another half of a slice, so that no result jumps.
    """
    normals = unit(np.cross(scan.beam, scan.u))
    across, up = normals[:, :2], np.maximum(abs(normals[:, 2]), 1e-300)
    halves = abs(grid.counts * grid.edges) / 2
    middle = grid.corner + grid.counts * grid.edges / 2
    strays = (abs(dot(normals, middle - scan.centre)) + abs(across) @ halves[:2]) / up
    slopes = np.linalg.norm(across, axis=1) / up
    within = np.clip(2 - strays.max() / halves[2], 0, 1)
    return float(within * np.interp(slopes.max(), [_LEVEL, _STEEP], [1, 0]))


def as_2d(scan: Scan, grid: Grid) -> tuple[Scan, Grid]:
    flat, edges = np.array([1.0, 1, 0]), grid.edges[[0, 1, 0]]
    scan = replace(
        scan,
        type="fanflat_vec" if scan.divergent else "parallel_vec",
        source=scan.source * flat,
        centre=scan.centre * flat,
        u=scan.u * flat,
        v=np.zeros_like(scan.v) + (1 - flat),
    )
    return scan, Grid(grid.shape[1:], np.array([*grid.corner[:2], -edges[2] / 2]), edges)
