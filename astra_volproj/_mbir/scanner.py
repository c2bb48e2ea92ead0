"""A scan's geometry as the method needs it: its parts, its pixels, and its motion."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._fbp.orbit import Numbers, Orbit, UnsuitableScanError, find_orbit
from .._geometry.scan import Scan, detector_points, dot, inward_normals, unit

_SUB_VIEW_PIXELS = 2  # that the object's edge may move from one sub-view to the next
_MOST_SUB_VIEWS = 8
_STILL_PIXELS = 0.3  # a motion below this adds a hundredth to a pixel's squared width
_WOBBLE = 0.25  # of the source's distance from the axis; a scan with more has no axis
_WIDEST_EXPOSURE = np.radians(45)


@dataclass(frozen=True, eq=False)
class Motion:
    """The screw motion of the source and the detector during one view."""

    orbit: Orbit
    turn: float
    rise: float
    sub_views: int

    def of(self, scan: Scan) -> Scan:
        """With each view's sub-views side by side."""
        from scipy.spatial.transform import Rotation

        count, axis, centre = self.sub_views, self.orbit.axis, self.orbit.centre
        # Spread a little, so that they have the variance of the even motion.
        times = (np.arange(count) - (count - 1) / 2) / math.sqrt(count**2 - 1)
        turns = Rotation.from_rotvec(np.outer(times * self.turn, axis)).as_matrix()
        shifts = centre + np.outer(times * self.rise, axis)

        def directions(vectors: Numbers) -> Numbers:
            return np.einsum("tij,vj->vti", turns, vectors).reshape(-1, 3)

        def points(vectors: Numbers) -> Numbers:
            return directions(vectors - centre) + np.tile(shifts, (len(vectors), 1))

        return replace(
            scan,
            source=(points if scan.divergent else directions)(scan.source),
            centre=points(scan.centre),
            u=directions(scan.u),
            v=directions(scan.v),
            radius=None if scan.radius is None else np.repeat(scan.radius, count),
        )


class Scanner:
    """`middle` is a point of the object, for a scan that turns about no axis."""

    def __init__(self, scan: Scan, middle: Numbers) -> None:
        self.scan, self.views = scan, len(scan.source)
        self.orbit = _round_orbit(scan)
        self._middle = middle if self.orbit is None else self.orbit.centre

    @cached_property
    def pixel(self) -> tuple[float, float]:
        """Its width and its height, as seen at the axis."""
        scan, shrink = self.scan, np.ones(1)
        if scan.divergent:
            normal = inward_normals(scan)
            shrink = abs(dot(self._middle - scan.source, normal) / dot(scan.beam, normal))
        width, height = (np.median(shrink * np.linalg.norm(s, axis=1)) for s in (scan.u, scan.v))
        return float(width), float(height if scan.dimensions == 3 else width)

    @property
    def views_per_point(self) -> float:
        """How many see a point on the axis: all of a circle's, and some of a helix's."""
        travel = 0.0 if self.orbit is None else float(np.ptp(self.orbit.heights))
        height = self.scan.rows * self.pixel[1]
        return self.views * height / max(travel, height)

    @property
    def is_one_plane(self) -> bool:
        """Whether a 3D scan has one level row, which knows nothing of heights."""
        scan = self.scan
        if scan.dimensions == 2 or scan.rows > 1:
            return False
        slopes = abs(unit(scan.u)[:, 2]).max() + abs(unit(scan.beam)[:, 2]).max()
        return bool(
            np.ptp(scan.centre[:, 2]) + slopes * scan.columns * self.pixel[0] < self.pixel[1]
        )

    def motion(self, exposure: float, radius: float) -> Motion | None:
        """For an object of this radius. None if it is too slight to matter."""
        if not exposure:
            return None
        if self.orbit is None or self.views < 2:
            raise ValueError("exposure needs a scan of several views that turns about an axis")
        steps = (np.diff(self.orbit.angles) + np.pi) % (2 * np.pi) - np.pi
        step = float(np.median(steps))
        if np.median(abs(steps - step)) > abs(step) / 4 or abs(exposure * step) > _WIDEST_EXPOSURE:
            raise ValueError(
                "exposure is a share of the step between views, but these have no small, steady "
                "step: give them in the order in which they were taken"
            )
        turn, rise = exposure * step, exposure * float(np.median(np.diff(self.orbit.heights)))
        pixels = math.hypot(turn * radius / self.pixel[0], rise / self.pixel[1])
        count = min(max(math.ceil(pixels / _SUB_VIEW_PIXELS), 2), _MOST_SUB_VIEWS)
        return Motion(self.orbit, turn, rise, count) if pixels > _STILL_PIXELS else None


def _round_orbit(scan: Scan) -> Orbit | None:
    try:
        orbit = find_orbit(scan)
    except UnsuitableScanError:
        return None
    return orbit if np.ptp(orbit.radius) < _WOBBLE * orbit.radius.mean() else None


@dataclass(frozen=True, eq=False)
class Cutout:
    """Some rows and columns, of some views."""

    rows: range
    views: NDArray[np.intp]
    columns: range

    @classmethod
    def whole(cls, scan: Scan) -> "Cutout":
        return cls(range(scan.rows), np.arange(len(scan.source)), range(scan.columns))

    def of_scan(self, scan: Scan) -> Scan:
        """Pixels grow to fill any gaps. A cylinder's columns must stay about its middle."""
        views, rows, columns = self.views, self.rows, self.columns
        up, along = (
            (r[0] + r[-1] + 1 - n) / 2 for r, n in ((rows, scan.rows), (columns, scan.columns))
        )
        return replace(
            scan,
            rows=len(rows),
            columns=len(columns),
            source=scan.source[views],
            centre=(scan.centre + up * scan.v + along * scan.u)[views],
            u=columns.step * scan.u[views],
            v=rows.step * scan.v[views],
            radius=None if scan.radius is None else scan.radius[views],
        )

    def of_data(self, data: NDArray[np.floating]) -> NDArray[np.floating]:
        """In the same library."""
        rows, columns = (slice(r.start, r.stop, r.step) for r in (self.rows, self.columns))
        part = data[rows, :, columns] if data.ndim == 3 else data[:, columns]
        return part if len(self.views) == part.shape[-2] else part[..., self.views, :]


def split_pixels(scan: Scan, count: int) -> Scan:
    """With so many pixels to the edge of each."""
    rows = count if scan.dimensions == 3 else 1
    u, v = scan.u / count, scan.v / rows
    return replace(scan, rows=scan.rows * rows, columns=scan.columns * count, u=u, v=v)


def sample_rays(scan: Scan, columns: int) -> tuple[Numbers, Numbers]:
    """A point and the direction of some rays at the detector's top and bottom: (views, 2, n, 3)."""
    across = np.linspace(-0.5, 0.5, columns) * scan.columns
    up = np.array([[-0.5], [0.5]]) * scan.rows * (scan.dimensions == 3)
    points, source = detector_points(scan, across, up), scan.source[:, None, None]
    return points, unit(points - source if scan.divergent else source + 0 * points)
