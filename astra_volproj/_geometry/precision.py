"""Tells where float32 arithmetic is accurate enough."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .cylinder import flat_samples
from .kernels import KERNELS, Processor
from .records import Kind, Table
from .scan import least_sine
from .table import depth_range


class Limits(NamedTuple):
    """On the shadow of a cell, in pixels. They come from a search for the worst weights."""

    flat_width: float
    width: float
    height: float
    least: float  # of either
    loss: float  # the shadow's area, times what grazing angles add to the rounding


LIMITS: dict[Processor, Limits] = {
    # Float64 costs a CPU less than twice as much, so its kernels spend nothing on the extremes.
    "cpu": Limits(flat_width=16, width=12, height=7, least=1 / 16, loss=100),
    # A cell 16 pixels wide has a shadow of 23 across its diagonal, and more near the source.
    "gpu": Limits(flat_width=36, width=36, height=36, least=1 / 36, loss=1600),
}


def needs_double(table: Table, problem: NDArray[np.void], limits: Limits) -> bool:
    """Whether cells and pixels are so unlike that float32 arithmetic would miss the tolerance."""
    if (rounding := KERNELS[Kind(int(problem["kind"]))].rounding) == "none":
        return False
    table, problem = flat_samples(table, problem)
    nearest, farthest = depth_range(table, problem["cells"])
    nearest, farthest = (np.maximum(depth, table["near_depth"]) for depth in (nearest, farthest))
    across, up = _edge_planes(table, problem)
    width, height = _spread(across), _spread(up)
    if rounding == "shadows":
        unlike = (width > limits.flat_width * nearest) | (width < limits.least * farthest)
        return bool(unlike.any())
    if rounding == "prisms":
        slope = (abs(up[:, :, :2]).sum(axis=2) / up[:, :, 2]).max(axis=0)
        loss = np.maximum(slope, 1) / least_sine(across, np.pad(table["along"], [(0, 0), (0, 1)]))
    else:
        loss = 1 / least_sine(across[:, None], up[None]).min(axis=0)
    loss *= np.maximum(width / nearest, 1) * np.maximum(height / nearest, 1)
    large = np.maximum(width / limits.width, height / limits.height) > nearest
    small = np.minimum(width, height) < limits.least * farthest
    return bool((large | small | (loss > limits.loss)).any())


def typical_shadow(table: Table, problem: NDArray[np.void]) -> tuple[float, float]:
    """The width and height in pixels of the shadow of a cell in the middle of the volume."""
    depth = np.maximum(np.mean(depth_range(table, problem["cells"]), axis=0), table["near_depth"])
    width, height = (float((_spread(side) / depth).mean()) for side in _edge_planes(table, problem))
    return width, height


def _edge_planes(table: Table, problem: NDArray[np.void]) -> tuple[NDArray[np.float64], ...]:
    """The slopes of the planes through the detector's left and right, and its bottom and top."""
    u, v, d = table["maps"][:, :, :3].swapaxes(0, 1)
    return np.stack([u, u - problem["columns"] * d]), np.stack([v, v - problem["rows"] * d])


def _spread(planes: NDArray[np.float64]) -> NDArray[np.float64]:
    """The size of a cell's shadow in pixels, times its depth."""
    return abs(planes).sum(axis=2).max(axis=0)
