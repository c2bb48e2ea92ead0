"""How far the object reaches, by its shadows: no part of it lies on a ray through air.

Nothing here depends on the caller's grid, unless the scan turns about no axis.
"""

import math

import numpy as np

from .._backends.arrays import HOST
from .._fbp.orbit import Numbers, Orbit
from .._geometry.grid import Grid, read_grid, volume_geometry
from .._geometry.plan import make_plan
from .._geometry.scan import Scan, dot
from .._projectors.models import PlannedProjector
from .._solvers.problem import Problem
from .boxes import Box
from .scanner import Cutout, Scanner, sample_rays

_VIEWS, _PIXELS = 90, 256  # of the sample: for each point, and across the detector
_CELLS, _FEWEST_CELLS, _MOST_CELLS = 48, 8, 192  # across the field, and along its axis
_AIR = 0.02  # of the largest line integrals; measured air is often off by a third of that
_CARVING = 0.02  # the share of a cell's rays that must pass through air, for it to be empty
_WELL_SEEN = 0.4  # of the most views that see any cell
_SIGMAS, _CUT_OFF = 4, 0.05  # above the noise, and in this share of the views, an edge is not air
_DISPLACED = 0.8  # of the far edge's reach; opposite views see beyond an edge that is nearer
_WORTH_A_SQUARE = 2.0  # times the area; families save more than that
# An object that the detector cuts off is taken to end within this many times the field's radius,
# and short of the source.
_BEYOND_FIELD, _SHORT_OF_SOURCE = 2.0, 0.8


class Support:
    """`inner` and `outer` are opposite corners of boxes: one that the object fills to its sides,
    and one that holds it."""

    def __init__(self, scanner: Scanner, grid: Grid, problem: Problem) -> None:
        self.inner = self.outer = np.sort(Box.of(grid).corners, axis=0)
        self.radius = float(np.ptp(self.outer, axis=0).max()) / 2
        self.cut_edges = False, False  # whether the first column cuts the object off, and the last
        self._orbit, self._rows = scanner.orbit, scanner.scan.rows
        self._sample, fetch = _sample_of(scanner), problem.arrays.fetch
        largest = problem.arrays.largest_magnitude(problem.y) or 1.0
        data = fetch(self._sample.of_data(problem.y) / largest)
        used = np.ones(data.shape, bool)
        if problem.weights is not None:
            used = fetch(self._sample.of_data(problem.weights)) > 0
        sums, counts = (HOST.ndimage.uniform_filter1d(a, 3) for a in (data, np.float32(1) * used))
        self._shadows = shadows = abs(sums) / np.maximum(counts, 0.1)
        peak = float(np.quantile(shadows, 0.999) or shadows.max() or 1)
        self.peak = peak * largest  # of the line integrals, but for a few
        if scanner.orbit is not None:
            scan = self._sample.of_scan(scanner.scan)
            surely_shaded = (shadows > _AIR * peak + _SIGMAS * _noise_of(data)) & used
            self._look_at_edges(scan, scanner.orbit, surely_shaded)
            self._carve(scan, scanner.orbit, (shadows <= _AIR * peak) & used, used)

    @property
    def is_truncated(self) -> bool:
        return any(self.cut_edges)

    def shadow_of_rows(self) -> Numbers:
        return np.interp(range(self._rows), self._sample.rows, self._shadows.mean(axis=(1, 2)))

    def squared(self) -> Numbers:
        """`outer`, or else a square about the axis: on that, views may share their weights."""
        if self._orbit is None or self._orbit.axis[2] != 1:
            return self.outer
        centre, square = self._orbit.centre[:2], self.outer.copy()
        square[:, :2] = centre + abs(self.outer[:, :2] - centre).max() * np.array([[-1], [1]])
        areas = [np.ptp(box[:, :2], axis=0).prod() for box in (square, self.outer)]
        return square if areas[0] < _WORTH_A_SQUARE * areas[1] else self.outer

    def seen_by(self, scan: Scan) -> Numbers:
        """The corners of a box around the stretch of the object's cylinder that its rays pass."""
        if (orbit := self._orbit) is None:
            return self.outer
        points, ways, distances = _nearest_to_axis(scan, orbit)
        flat = np.maximum(np.linalg.norm(np.cross(ways, orbit.axis), axis=-1), 1e-3)
        # Some ray may be nearer to the axis than those that are sampled.
        reach = np.sqrt(np.maximum(self.radius**2 - (0.9 * distances) ** 2, 0)) / flat
        heights, rises = (points - orbit.centre) @ orbit.axis, reach * abs(ways @ orbit.axis)
        ends = orbit.centre + np.outer(
            [(heights - rises).min(), (heights + rises).max()], orbit.axis
        )
        across = self.radius * np.sqrt(np.maximum(1 - orbit.axis**2, 0))
        return np.stack([ends.min(axis=0) - across, ends.max(axis=0) + across])

    def _look_at_edges(self, scan: Scan, orbit: Orbit, shaded: np.ndarray) -> None:
        distances = _nearest_to_axis(scan, orbit)[2]
        shares = shaded[..., [0, -1]].mean(axis=-2).reshape(-1, 2).max(axis=0)
        reaches = distances[..., [0, -1]].mean(axis=(0, 1))
        first, last = (shares > _CUT_OFF) & (reaches > _DISPLACED * reaches.max())
        self.cut_edges, self.radius = (bool(first), bool(last)), float(distances.max())
        if self.is_truncated:
            limit = _SHORT_OF_SOURCE * orbit.radius.min() if scan.divergent else math.inf
            self.radius = float(max(min(_BEYOND_FIELD * self.radius, limit), self.radius))

    def _carve(self, scan: Scan, orbit: Orbit, air: np.ndarray, used: np.ndarray) -> None:
        field, axes = self.seen_by(scan), scan.dimensions
        sides = np.ptp(field, axis=0)[:axes]
        counts = np.clip(np.rint(sides * _CELLS / (2 * self.radius)), _FEWEST_CELLS, _MOST_CELLS)
        grid = read_grid(volume_geometry(counts, sides / counts, field.mean(axis=0)))
        projector = PlannedProjector(make_plan(scan, grid, "fraction"), "cpu", None)
        in_air, seen = projector.backward(np.stack([air, used]))
        filled = (seen > 0.5) & (in_air < _CARVING * seen)
        centres = np.stack(np.meshgrid(*map(grid.centres, (2, 1, 0)), indexing="ij")[::-1], axis=-1)
        centres, cell = centres.reshape(*grid.shape, 3), abs(grid.edges)
        distances = np.linalg.norm(np.cross(centres - orbit.centre, orbit.axis), axis=-1)
        # Few views see the cells at the rows' ends or beyond the field, and all may miss the air.
        well_seen = (seen > _WELL_SEEN * seen.max()) & (distances <= self.radius)
        if not (sure := filled & (self.is_truncated or well_seen)).any():
            return
        points = centres[filled & (distances <= distances[sure].max())]
        self.inner = np.stack([points.min(axis=0), points.max(axis=0)])
        # A cell on the surface has air in it, and so is not among them.
        self.outer = np.clip(self.inner + 1.5 * np.outer([-1, 1], cell), *field)
        self.radius = min(self.radius, float(distances[sure].max() + 2 * cell.max()))


def _sample_of(scanner: Scanner) -> Cutout:
    scan = scanner.scan
    views = np.arange(0, scanner.views, math.ceil(scanner.views_per_point / _VIEWS))

    def about_middle(count: int) -> range:
        step = math.ceil(count / _PIXELS)
        return range((count - 1) % step // 2, count, step)

    return Cutout(about_middle(scan.rows), views, about_middle(scan.columns))


def _noise_of(data: np.ndarray) -> float:
    """Of a mean of three pixels. A median makes light of the object's edges."""
    return float(np.median(abs(np.diff(data, 2)))) / 2.86 if data.shape[-1] > 2 else 0.0


def _nearest_to_axis(scan: Scan, orbit: Orbit) -> tuple[Numbers, Numbers, Numbers]:
    """For some rays at the detector's top and bottom: that point, their way, and its distance."""
    points, ways = sample_rays(scan, 17)
    offsets, flat = (np.cross(a, orbit.axis) for a in (points - orbit.centre, ways))
    along = -dot(offsets, flat) / np.maximum(dot(flat, flat), 1e-12)
    distances = np.linalg.norm(offsets + along[..., None] * flat, axis=-1)
    return points + along[..., None] * ways, ways, distances
