"""Which views the leaning kernel can take within the tolerance.

docs/explanation/cuts.md derives the limits.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.float64]

# Of a column plane, in cells sideways for each cell up: two degrees. Beyond it, terms that no
# remedy covers come close to the tolerance, and rows are split so often that the general kernel is
# as quick. For rows taller than a cell, that happens sooner by the root of their height.
_MOST_RATE = 0.035
# A pixel's sides, in cells or the other way round. It bounds a strip's columns and parts on a GPU.
_MOST_RATIO = 64
# Of a row plane across a cell. It then crosses one face at most.
_MOST_SLOPE = 0.9
_CLEAR_OF_NEAR_CELLS = 1.2  # also on the facets of a cylinder that are not looked at
# Where a column plane passes a whole side of the square, a weight errs by up to 0.013 of the rate
# times the squared slope, and no splitting of rows helps. This keeps that to 1e-4.
_MOST_RESIDUE = 0.008


class Sweep(NamedTuple):
    """Flat views, on the axes of a kernel that sweeps columns of cells."""

    maps: Numbers
    rows: int
    columns: int
    cells: NDArray[np.int64]
    near_depth: Numbers


def leans_little(sweep: Sweep) -> NDArray[np.bool_]:
    u, v, d = sweep.maps.swapaxes(0, 1)
    fits = v[:, 2] > 2 * sweep.rows * abs(d[:, 2])
    if not fits.any():
        return fits
    corners = np.array([[*corner, 1] for corner in np.ndindex(2, 2, 2)]) * [*sweep.cells, 1]
    depths = d @ corners.T
    fits &= depths.min(axis=1) > _CLEAR_OF_NEAR_CELLS * sweep.near_depth
    u, v, d, depths = u[fits], v[fits], d[fits], depths[fits]

    def outer_planes(f: Numbers, count: int) -> Numbers:
        """Of those that meet the volume."""
        shadow = f @ corners.T / depths
        edges = np.clip([shadow.min(axis=1) - 1, shadow.max(axis=1) + 1], 0, count)
        return abs(f - edges[:, :, None] * d)

    across, up = outer_planes(u, sweep.columns), outer_planes(v, sweep.rows)
    level = np.hypot(across[..., 0], across[..., 1])
    rate = (across[..., 2] / np.maximum(level, 1e-300)).max(axis=0)
    slope = (up[..., :2].sum(axis=2) / up[..., 2]).max(axis=0)
    # A pixel's sides in cells, and so the least that a cell's largest weight can be.
    sides = np.maximum([level, up[..., 2]], 1e-300)
    width, height = smallest = depths.min(axis=1) / sides.max(axis=1)
    largest = depths.max(axis=1) / sides.min(axis=1)
    moderate = ((smallest > 1 / _MOST_RATIO) & (largest < _MOST_RATIO)).all(axis=0)
    least_weight = np.minimum(width, 0.5) * np.minimum(height, 0.5)
    incline = (np.hypot(up[..., 0], up[..., 1]) / up[..., 2]).max(axis=0)
    residue = np.minimum(rate, 1) * incline**2 / least_weight
    is_quick = rate * np.sqrt(np.maximum(height, 1)) < _MOST_RATE
    fits[fits] = moderate & is_quick & (slope < _MOST_SLOPE) & (residue < _MOST_RESIDUE)
    return fits
