"""Phantoms of ellipsoids, whose projections are known in closed form and need no grid."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._geometry.fields import Geometry
from ._geometry.grid import read_grid
from ._geometry.scan import read_scan


@dataclass(frozen=True)
class Ellipsoid:
    value: float  # added to whatever it overlaps
    centre: Sequence[float]
    radii: Sequence[float]
    turn: float = 0.0  # about z, in radians

    @property
    def to_unit_ball(self) -> NDArray[np.float64]:
        cos, sin = np.cos(self.turn), np.sin(self.turn)
        return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) / self.radii


def nut(radius: float, value: float = 1.0) -> list[Ellipsoid]:
    """A shell around two lobes, with a row of ever smaller beads. In 2D it is cut at z = 0."""
    shapes = [
        (1.0, (0, 0, 0), (0.93, 0.82, 0.88), 0.0),
        (-0.8, (0, 0, 0), (0.85, 0.74, 0.8), 0.0),
        (0.4, (-0.36, 0.18, 0), (0.25, 0.4, 0.5), -0.35),
        (0.3, (0.34, 0.2, 0.1), (0.22, 0.36, 0.45), 0.3),
        (-0.35, (-0.34, 0.24, 0), (0.06, 0.16, 0.25), -0.35),
        *((0.7, (0.17 * n - 0.36, -0.44, 0), (0.075 * 0.75**n,) * 3, 0.0) for n in range(5)),
    ]
    return [
        Ellipsoid(value * v, np.multiply(radius, c).tolist(), np.multiply(radius, r).tolist(), t)
        for v, c, r, t in shapes
    ]


def _offsets(count: int) -> NDArray[np.float64]:
    return (np.arange(count) + 0.5) / count - 0.5


def project(shapes: Sequence[Ellipsoid], proj_geom: Geometry, rays: int = 4) -> NDArray[np.float32]:
    """Exact line integrals, averaged over `rays` rays to each edge of a flat detector's pixel."""
    scan = read_scan(proj_geom)
    fine = [1 if scan.dimensions == 2 else rays, rays]
    t, s = ((_offsets(n * f) * n) for n, f in zip((scan.rows, scan.columns), fine, strict=True))
    steps = np.stack(np.broadcast_arrays(1.0, s, t[:, None]), axis=-1)
    result = np.zeros((scan.rows, len(scan.source), scan.columns), np.float32)
    for view, (beam, centre, u, v) in enumerate(
        zip(scan.beam, scan.centre, scan.u, scan.v, strict=True)
    ):
        if scan.divergent:
            starts, ways = scan.source[view], steps @ np.array([beam, u, v])
        else:
            starts, ways = steps @ np.array([centre, u, v]), beam
        ways = ways / np.linalg.norm(ways, axis=-1, keepdims=True)
        total = np.zeros(steps.shape[:2])
        for shape in shapes:
            start, way = (starts - shape.centre) @ shape.to_unit_ball, ways @ shape.to_unit_ball
            aa, ab, bb = (
                np.einsum("...i,...i", *pair) for pair in ((way, way), (way, start), (start, start))
            )
            total += 2 * shape.value * np.sqrt(np.maximum(ab**2 - aa * (bb - 1), 0)) / aa
        result[:, view] = total.reshape(scan.rows, fine[0], scan.columns, rays).mean(axis=(1, 3))
    return result.reshape(scan.shape)


def sample(shapes: Sequence[Ellipsoid], vol_geom: Geometry, points: int = 4) -> NDArray[np.float32]:
    """Each cell's mean, over `points` points to an edge."""
    grid = read_grid(vol_geom)
    dimensions, total = len(grid.shape), np.zeros(grid.counts[::-1], np.float32)
    for offset in itertools.product(_offsets(points), repeat=dimensions):
        axes = [grid.centres(a) + (*offset, 0)[a] * grid.edges[a] for a in range(3)]
        for shape in shapes:
            x, y, z = (axis - middle for axis, middle in zip(axes, shape.centre, strict=True))
            matrix: Any = shape.to_unit_ball
            flat = sum((x * matrix[0, k] + y[:, None] * matrix[1, k]) ** 2 for k in range(2))
            total += np.float32(shape.value) * (flat <= 1 - (z[:, None, None] * matrix[2, 2]) ** 2)
    return total.reshape(grid.shape) / points**dimensions
