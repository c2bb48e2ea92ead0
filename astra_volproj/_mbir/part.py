"""The part of a scan on which choices are tried: in 3D a few rows, or one turn of a helix."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._geometry.fields import Geometry
from .._geometry.grid import volume_geometry
from .._geometry.scan import Scan, unit
from .._solvers.problem import Problem
from .boxes import Box, Counts
from .scanner import Cutout, Scanner
from .support import Support

_ROWS, _EDGE_ROWS = 10, 2  # of the part; and at each end of those, that lack neighbours
_FILLED = 0.5  # of the best row's shadow, that a row must have to stand for the object
_MOST_ACROSS = 768  # cells, unless the image itself has more

Data = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Part:
    """Its data are on the host, over the `peak` of the whole scan's."""

    scan: Scan
    y: Data
    weights: Data | None
    scored_rows: slice
    is_one_plane: bool

    @classmethod
    def of(cls, scanner: Scanner, support: Support, problem: Problem) -> "Part":
        cutout = _cutout_for(scanner, support)
        scan, fetch = cutout.of_scan(scanner.scan), problem.arrays.fetch
        y = fetch(cutout.of_data(problem.y) / support.peak)
        weights = None if problem.weights is None else fetch(cutout.of_data(problem.weights))
        edge = _EDGE_ROWS * (scan.rows < scanner.scan.rows)
        return cls(scan, y, weights, slice(edge, scan.rows - edge), scanner.is_one_plane)

    def grey(self, pixel: float) -> float:
        """That of an even disc whose shadows have the same sum and the same sum of squares."""
        lines = self.y.reshape(-1, *self.y.shape[-2:]).astype(float)
        sums, squares = (pixel * abs(np.sum(lines**n, axis=-1).mean(axis=-1)) for n in (1, 2))
        if not sums.any():
            return 1 / pixel
        sums, squares = (of_rows[sums >= _FILLED * sums.max()] for of_rows in (sums, squares))
        return float(9 * np.pi**3 / 256 * np.sum(squares**2 / sums) / np.sum(sums**2))

    def mean_weight(self) -> float:
        """Of the rays through the object."""
        if self.weights is None:
            return 1.0
        shares = np.square(self.y, dtype=float)
        return float(np.sum(shares * self.weights) / (shares.sum() or 1)) or 1.0

    def vol_geom(
        self, support: Support, image: Box, factors: Counts, pixel: tuple[float, float]
    ) -> Geometry:
        """Around the object, in cells as wide as the fine ones. Pixels set their height."""
        box, cell = Box.around(image.grid, support.squared()), 1 / factors[-2:]
        most = max(_MOST_ACROSS, np.max(image.counts[-2:] / cell))
        cell *= math.ceil(np.max(box.counts[-2:] / cell) / most)
        counts, edges = np.ceil(box.counts[-2:] / cell - 1e-6)[::-1], (cell * box.edges[-2:])[::-1]
        middle = box.corners.mean(axis=0)
        if self.scan.dimensions == 2:
            return volume_geometry(counts.tolist(), edges, middle)
        low, high = np.clip(support.seen_by(self.scan)[:, 2], *support.outer[:, 2])
        height = edges.min() * pixel[1] / pixel[0]
        slices = 1 if self.is_one_plane else max(math.ceil((high - low) / height - 1e-6), 1)
        height = max(high - low, height) if self.is_one_plane else height
        return volume_geometry([*counts, slices], [*edges, height], (*middle[:2], (low + high) / 2))


def _cutout_for(scanner: Scanner, support: Support) -> Cutout:
    scan, orbit, whole = scanner.scan, scanner.orbit, Cutout.whole(scanner.scan)
    if scan.dimensions == 2 or orbit is None or abs(orbit.axis[2]) < 0.99:
        return whole
    if np.ptp(orbit.heights) > _ROWS * scanner.pixel[1]:
        # One turn, about the middle of the object.
        turns = np.ptp(np.unwrap(orbit.angles)) / (2 * np.pi)
        nearest = np.argsort(abs(orbit.heights - support.outer[:, 2].mean()), kind="stable")
        return replace(whole, views=np.sort(nearest[: math.ceil(scanner.views / max(turns, 1))]))
    if scan.rows <= _ROWS or abs(unit(scan.v)[:, 2]).min() < 0.9:
        return whole
    # The rays that are nearest to level stay in the thinnest slab.
    level = scan.rows / 2 - np.median(scan.beam[:, 2] / scan.v[:, 2]) * scan.divergent
    shadows = support.shadow_of_rows()
    filled = np.flatnonzero(shadows >= _FILLED * shadows.max()) + 0.5
    middle = filled[np.argmin(abs(filled - level))]
    middle = level if abs(middle - level) < 1 else middle
    first = int(np.clip(round(middle - _ROWS / 2), 0, scan.rows - _ROWS))
    return replace(whole, rows=range(first, first + _ROWS))
