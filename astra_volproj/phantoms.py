"""Test objects made of ellipsoids, whose projections are known in closed form.

Data that a projector has made from a grid always favour that projector and that grid. These
projections need no grid, so they test every model fairly.

A phantom is a list of `Ellipsoid`s. It serves in 2D too, where its cut at z = 0 counts.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._checks import finite_number, positive_number, require_memory, whole_number
from ._geometry.fields import Geometry
from ._geometry.grid import read_grid
from ._geometry.scan import detector_points, read_scan

__all__ = ["Ellipsoid", "nut", "project", "sample", "shepp_logan"]

_MOST_RAYS = 64  # to an edge; a view of that many takes four thousand times its memory


@dataclass(frozen=True)
class Ellipsoid:
    """A solid of one grey value.

    Attributes:
        value: Its attenuation per unit length, which adds to that of whatever it overlaps.
        centre: Its x, y and z, in the geometry's unit of length.
        radii: Its half axes along x, y and z, before it is turned.
        turn: The angle by which it is turned about z, from x towards y, in radians.
    """

    value: float
    centre: Sequence[float]
    radii: Sequence[float]
    turn: float = 0.0

    def __post_init__(self) -> None:
        for name in ("value", "turn"):
            object.__setattr__(self, name, finite_number(getattr(self, name), name))
        for name, check in (("centre", finite_number), ("radii", positive_number)):
            if np.shape(given := getattr(self, name)) != (3,):
                raise ValueError(f"{name} must have x, y and z, also in 2D, and not be {given!r}")
            object.__setattr__(self, name, tuple(check(number, name) for number in given))


def nut(radius: float, value: float = 1.0) -> list[Ellipsoid]:
    """A shell around two lobes and a row of ever smaller beads, with no symmetry.

    Args:
        radius: That of a ball about the origin which holds all of it.
        value: The shell's attenuation per unit length.
    """
    return _scaled(
        radius,
        value,
        (1.0, (0, 0, 0), (0.93, 0.82, 0.88), 0.0),
        (-0.8, (0, 0, 0), (0.85, 0.74, 0.8), 0.0),
        (0.4, (-0.36, 0.18, 0), (0.25, 0.4, 0.5), -0.35),
        (0.3, (0.34, 0.2, 0.1), (0.22, 0.36, 0.45), 0.3),
        (-0.35, (-0.34, 0.24, 0), (0.06, 0.16, 0.25), -0.35),
        *((0.7, (0.17 * n - 0.36, -0.44, 0), (0.075 * 0.75**n,) * 3, 0.0) for n in range(5)),
    )


def shepp_logan(radius: float, value: float = 1.0) -> list[Ellipsoid]:
    """Shepp and Logan's head, with the usual raised contrast. In 2D it is ASTRA's `shepp_logan`.

    Args:
        radius: That of a ball about the origin which holds all of it.
        value: The skull's attenuation per unit length.
    """
    return _scaled(
        radius,
        value,
        (1.0, (0, 0, 0), (0.69, 0.92, 0.81), 0),
        (-0.8, (0, -0.0184, 0), (0.6624, 0.874, 0.78), 0),
        (-0.2, (0.22, 0, 0), (0.11, 0.31, 0.22), -math.pi / 10),
        (-0.2, (-0.22, 0, 0), (0.16, 0.41, 0.28), math.pi / 10),
        (0.1, (0, 0.35, 0), (0.21, 0.25, 0.41), 0),
        (0.1, (0, 0.1, 0), (0.046, 0.046, 0.05), 0),
        (0.1, (0, -0.1, 0), (0.046, 0.046, 0.05), 0),
        (0.1, (-0.08, -0.605, 0), (0.046, 0.023, 0.05), 0),
        (0.1, (0, -0.606, 0), (0.023, 0.023, 0.02), 0),
        (0.1, (0.06, -0.605, 0), (0.023, 0.046, 0.02), 0),
    )


def project(shapes: Sequence[Ellipsoid], proj_geom: Geometry, rays: int = 4) -> NDArray[np.float32]:
    """The exact line integrals through a phantom, in ASTRA's layout.

    Args:
        shapes: The phantom.
        proj_geom: An ASTRA projection geometry of any type.
        rays: Each detector pixel is the mean of so many rays along each of its edges.
    """
    shapes, scan = _checked(shapes), read_scan(proj_geom)
    rays = whole_number(rays, "rays", most=_MOST_RAYS)
    require_memory(4 * math.prod(scan.shape), "the projections", "take fewer views or pixels")
    fine = [1 if scan.dimensions == 2 else rays, rays]
    up, across = (_offsets(n * f) * n for n, f in zip((scan.rows, scan.columns), fine, strict=True))
    result = np.zeros((scan.rows, len(scan.source), scan.columns), np.float32)
    for view, source in enumerate(scan.source):
        points = detector_points(scan.with_views([view]), across, up[:, None])[0]
        starts, ways = (source, points - source) if scan.divergent else (points, source)
        ways = ways / np.linalg.norm(ways, axis=-1, keepdims=True)
        total = np.zeros(points.shape[:2])
        for shape in shapes:
            total += shape.value * _chords(shape, starts, ways, scan.divergent)
        result[:, view] = total.reshape(scan.rows, fine[0], scan.columns, rays).mean(axis=(1, 3))
    return result.reshape(scan.shape)


def sample(shapes: Sequence[Ellipsoid], vol_geom: Geometry, points: int = 4) -> NDArray[np.float32]:
    """A phantom on a grid, to compare a reconstruction with.

    Args:
        shapes: The phantom.
        vol_geom: An ASTRA volume geometry.
        points: Each voxel is the mean of so many points along each of its edges.
    """
    shapes, grid = _checked(shapes), read_grid(vol_geom)
    points, dimensions = whole_number(points, "points", most=_MOST_RAYS), len(grid.shape)
    require_memory(10 * math.prod(grid.shape), "the volume", "take fewer voxels")
    total = np.zeros(grid.counts[::-1], np.float32)
    for offset in itertools.product(_offsets(points), repeat=dimensions):
        axes = [grid.centres(a) + (*offset, 0)[a] * grid.edges[a] for a in range(3)]
        for shape in shapes:
            x, y, z = (axis - middle for axis, middle in zip(axes, shape.centre, strict=True))
            matrix: Any = _to_unit_ball(shape)
            flat = sum((x * matrix[0, k] + y[:, None] * matrix[1, k]) ** 2 for k in range(2))
            total += np.float32(shape.value) * (flat <= 1 - (z[:, None, None] * matrix[2, 2]) ** 2)
    return total.reshape(grid.shape) / points**dimensions


def _chords(shape: Ellipsoid, starts: Any, ways: Any, are_half_lines: bool) -> Any:
    """The lengths of the rays within it."""
    matrix = _to_unit_ball(shape)
    start, way = (starts - shape.centre) @ matrix, ways @ matrix
    aa, ab, bb = (
        np.einsum("...i,...i", *pair) for pair in ((way, way), (way, start), (start, start))
    )
    half = np.sqrt(np.maximum(ab**2 - aa * (bb - 1), 0))
    # Nothing behind the source counts.
    return (np.clip(half - ab, 0, 2 * half) if are_half_lines else 2 * half) / aa


def _to_unit_ball(shape: Ellipsoid) -> NDArray[np.float64]:
    cos, sin = np.cos(shape.turn), np.sin(shape.turn)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) / shape.radii


def _scaled(radius: float, value: float, *shapes: tuple[Any, ...]) -> list[Ellipsoid]:
    radius, value = positive_number(radius, "radius"), finite_number(value, "value")
    return [
        Ellipsoid(value * grey, [radius * x for x in centre], [radius * r for r in radii], turn)
        for grey, centre, radii, turn in shapes
    ]


def _checked(shapes: Any) -> list[Ellipsoid]:
    shapes = [shapes] if isinstance(shapes, Ellipsoid) or not np.iterable(shapes) else list(shapes)
    if others := [shape for shape in shapes if not isinstance(shape, Ellipsoid)]:
        raise TypeError(
            "a phantom is a list of Ellipsoids, such as phantoms.nut(radius), "
            f"and holds no {type(others[0]).__name__}"
        )
    return shapes


def _offsets(count: int) -> NDArray[np.float64]:
    return (np.arange(count) + 0.5) / count - 0.5
