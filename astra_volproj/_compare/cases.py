"""The problems that `compare` solves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import phantoms
from .._fbp.function import fbp
from .._geometry.fields import Geometry
from .._geometry.grid import read_grid, volume_geometry
from .._io.geometry import circular_geometry
from .._io.source import Reference
from .._pipeline.loading import MeasuredScan, reference_of
from .registration import find_motion, moved

NOISE = 0.005  # of the largest line integral
_REGISTERED_CELLS = 328  # across; they place an image to a hundredth of one


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    proj_geom: Geometry
    vol_geom: Geometry
    data: NDArray[np.float32]
    truth: NDArray[Any] | None = None
    calibrated: bool = True  # whether the truth's grey values are in the data's unit
    credit: str = ""

    def in_truth_s_grey(self, x: NDArray[Any]) -> NDArray[Any]:
        if self.calibrated or self.truth is None:
            return x
        centred = x - x.mean(dtype=np.float64)
        return self.truth.mean() + centred * (centred * self.truth).sum() / (
            (centred**2).sum() or 1
        )

    def error(self, x: NDArray[Any]) -> float:
        """Relative to the truth's norm; for an uncalibrated one, to its spread about the mean."""
        assert self.truth is not None
        scale = np.mean(self.truth**2) if self.calibrated else self.truth.var()
        return float(np.sqrt(np.mean((self.in_truth_s_grey(x) - self.truth) ** 2) / scale))

    def correlation(self, x: NDArray[Any]) -> float:
        assert self.truth is not None
        return float(np.corrcoef(x.ravel(), self.truth.ravel())[0, 1]) if np.ptp(x) else 0.0


def phantom_case(
    dimensions: int, size: int, views: int, cell_over_pixel: float = 1.0, noise: float = NOISE
) -> Case:
    """A circular scan at twofold magnification. The ratio is of sizes as seen at the axis."""
    pixels = max(round(1.1 * size * cell_over_pixel), 1)
    kind, shape = ("fanflat", (1, pixels)) if dimensions == 2 else ("cone", (pixels, pixels))
    degrees = np.arange(views) * 360 / views
    proj_geom = circular_geometry(kind, shape, 2 / cell_over_pixel, degrees, 3 * size, 3 * size)
    vol_geom, shapes = volume_geometry([size] * dimensions, 1.0), phantoms.nut(size / 2)
    data = phantoms.project(shapes, proj_geom, 16 if dimensions == 2 else 4)
    data += np.random.default_rng(0).normal(0, noise * data.max(), data.shape).astype(np.float32)
    name = f"{'fan' if dimensions == 2 else 'cone'} {size}^{dimensions}"
    return Case(name, proj_geom, vol_geom, data, phantoms.sample(shapes, vol_geom))


def measured_case(name: str, scan: MeasuredScan, vol_geom: Geometry) -> Case:
    case = Case(name, scan.proj_geom, vol_geom, scan.projections, None, False, scan.credit)
    if (reference := reference_of(scan)) is None:
        return case
    image = reference.image if reference.is_calibrated else _registered(reference, scan)
    truth = _resampled(image, reference.width, vol_geom)
    return replace(case, truth=truth, calibrated=reference.is_calibrated)


def _registered(reference: Reference, scan: MeasuredScan) -> NDArray[Any]:
    """To the scan's FBP, which favours no model. The 2D walnut's was made in another geometry."""
    grid = volume_geometry([_REGISTERED_CELLS] * 2, reference.width / _REGISTERED_CELLS)
    image = _resampled(reference.image, reference.width, grid)
    return moved(reference.image, *find_motion(image, fbp(scan.proj_geom, grid, scan.projections)))


def _resampled(image: NDArray[Any], width: float, vol_geom: Geometry) -> NDArray[np.float64]:
    """The means of a square image over the grid's cells."""
    grid = read_grid(vol_geom)

    def overlaps(axis: int, count: int) -> NDArray[np.float64]:
        centres = grid.centres(axis) * np.sign(grid.edges[axis])
        half, edges = abs(grid.edges[axis]) / 2, np.linspace(-width / 2, width / 2, count + 1)
        edges[[0, -1]] = -np.inf, np.inf
        return np.diff(np.clip(edges, centres[:, None] - half, centres[:, None] + half)) / (
            2 * half
        )

    return overlaps(1, image.shape[0]) @ image @ overlaps(0, image.shape[1]).T
