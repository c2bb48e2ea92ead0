"""Finds the axis behind a scan's vectors, and where each view stands about it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._geometry.scan import Scan, dot, unit

Numbers = NDArray[np.float64]

# Points whose second spread is below this share of their first lie on a line.
_COLLINEAR = 1e-12
# An axis is taken for one of the volume's if that moves no ray by more than this many pixels.
_SNAP_PIXELS = 0.1


class UnsuitableScanError(ValueError):
    def __init__(self, need: str) -> None:
        super().__init__(
            f"filtered back projection needs {need}: use an iterative solver such as cgls"
        )


@dataclass(frozen=True, eq=False)
class Orbit:
    axis: Numbers
    centre: Numbers  # the point of the axis that heights count from
    outward: Numbers  # (views, 3): from the axis to the source, or against parallel rays
    radius: Numbers  # (views,): 1 for parallel beams
    angles: Numbers  # about the axis
    heights: Numbers  # of the source, or of the middle ray where it passes the axis

    @property
    def sideways(self) -> Numbers:
        return np.cross(self.axis, self.outward)

    def in_view(self, vectors: Numbers) -> Numbers:
        """The parts of (views, ..., 3) vectors that point sideways, inward and along the axis."""
        up = np.broadcast_to(self.axis, self.outward.shape)
        frames = np.stack([self.sideways, -self.outward, up], axis=1)
        return np.einsum("vij,v...j->v...i", frames, vectors)


def find_orbit(scan: Scan) -> Orbit:
    points = scan.source if scan.divergent else -unit(scan.source)
    axis = _find_axis(scan, points)
    first = unit(np.cross(axis, np.eye(3)[np.argmin(abs(axis))]))
    plane = np.stack([first, np.cross(axis, first)])
    centre = _circle_centre(points @ plane.T) @ plane if scan.divergent else np.zeros(3)
    flat = (points - centre) @ plane.T
    radius = np.linalg.norm(flat, axis=1)
    if (
        not radius.min()
        > 1e-9 * np.linalg.norm(scan.beam if scan.divergent else points, axis=1).max()
    ):
        raise UnsuitableScanError("rays that cross the axis of rotation")
    outward, heights = unit(flat @ plane), points @ axis
    if not scan.divergent:
        centre = _still_point(scan.centre, np.cross(axis, outward))
        heights = scan.centre @ axis - dot(scan.centre - centre, outward) * heights / radius
    return Orbit(axis, centre, outward, radius, np.arctan2(flat[:, 1], flat[:, 0]), heights)


def _find_axis(scan: Scan, points: Numbers) -> Numbers:
    """The normal of the plane that fits the sources best, or the beams, as those of a helix do."""
    if scan.dimensions == 2:
        return np.array([0.0, 0.0, 1.0])
    others = scan.beam if scan.divergent else points
    clouds = [points - points.mean(axis=0) * scan.divergent, others - others.mean(axis=0)]
    # With too few views to span a plane, the detector's columns give the axis.
    axis, least = unit(scan.v[0]), np.inf
    for cloud in clouds:
        spread, axes = np.linalg.eigh(cloud.T @ cloud)
        if spread[1] <= _COLLINEAR * spread[2]:
            continue
        # The second must fit clearly better, and by more than float32 rounding.
        if (misfit := max(spread[0] / spread[1], 1e-13)) < least / 4:
            axis, least = axes[:, 0], misfit
    main = np.argmax(abs(axis))
    if np.linalg.norm(np.delete(axis, main)) * max(scan.rows, scan.columns) < _SNAP_PIXELS:
        return np.eye(3)[main]
    return axis * np.sign(axis[main])


def _circle_centre(points: Numbers) -> Numbers:
    """The origin, if the points lie on a line."""
    middle = points.mean(axis=0)
    points = points - middle
    least, most = np.linalg.eigvalsh(points.T @ points)
    if least <= _COLLINEAR * most:
        return np.zeros(2)
    squares = dot(points, points)
    return middle + np.linalg.lstsq(2 * points, squares - squares.mean(), rcond=None)[0]


def _still_point(detectors: Numbers, sideways: Numbers) -> Numbers:
    """The point that parallel beams keep on one column; the origin if the arc cannot tell."""
    swing, shift = sideways - sideways.mean(axis=0), dot(detectors, sideways)
    # A half turn's swing is 0.3 or more in each direction.
    if np.linalg.eigvalsh(swing.T @ swing / len(swing))[1] < 0.2**2:
        return np.zeros(3)
    return np.linalg.lstsq(swing, shift - shift.mean(), rcond=1e-6)[0]
