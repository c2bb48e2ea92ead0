"""ASTRA's weights: all views count alike, and rows are filtered as they lie.

Each view's part depends on that view alone, so the result is a mean over the views of any orbit.
"""

import numpy as np

from .._geometry.grid import Grid
from .._geometry.scan import Scan, dot, unit
from .arcs import find_arc
from .detector import DISPLACED, own_detector, upright_detector
from .helix import fit_helix
from .orbit import Numbers, Orbit, find_orbit
from .resampling import ViewIndices
from .weights import Weights, parker

_STEEPEST_ROW = np.sin(np.radians(45))  # a steeper one runs along z rather than around it
# Views are uneven if their count runs ahead of their angles by this, and by three steps. A repeated
# last view or golden angles do not.
_UNEVEN = np.radians(3)


class EqualWeights(Weights):
    def __init__(self, scan: Scan, grid: Grid, short_scan: bool) -> None:
        flat = scan.dimensions == 2 or (scan.divergent and scan.radius is None)
        if flat and abs(unit(scan.u)[:, 2]).max() < _STEEPEST_ROW:
            super().__init__(own_detector(scan, _orbit_about_z(scan, grid)))
        else:
            # ASTRA has no result for these, so any that is right will do.
            super().__init__(upright_detector(scan, find_orbit(scan)))
        self._seam = None
        if short_scan and scan.divergent and len(scan.source) > 1:
            self._seam = find_arc(self.detector.orbit.angles, 2 * np.pi).seam

    def of_rays(self, views: ViewIndices, columns: Numbers, height: float) -> Numbers:
        detector, count = self.detector, len(self.detector.scan.source)
        if self._seam is None:
            return np.array([[np.pi / count]])
        length = 2 * np.pi - self._seam.width
        positions = np.mod(detector.orbit.angles[views, None] - self._seam.end, 2 * np.pi)
        fan = detector.offsets(detector.rays(views, columns))
        return length / count * parker(positions, length, fan)

    def depths(self, views: ViewIndices, rays: Numbers) -> Numbers:
        middle, u, v = self.detector.layout_of(views).swapaxes(0, 1)
        return abs(dot(middle, unit(np.cross(u, v))))[:, None]

    def shortcoming(self) -> str | None:
        """What it is about the scan that `fbp` would allow for, and these weights do not."""
        scan, orbit = self.detector.scan, self.detector.orbit
        arc = find_arc(orbit.angles, (1 + scan.divergent) * np.pi)
        if scan.dimensions == 3 and scan.divergent and self._is_helix():
            return "a helix"
        if len(arc.gaps) > (self._seam is not None):
            short = scan.divergent and len(arc.gaps) == 1 and arc.length > np.pi
            return "a short scan without ShortScan" if short else "gaps in its angles"
        lead = np.cumsum(arc.shares[np.argsort(arc.positions)] - arc.shares.mean())
        if np.ptp(lead) > max(_UNEVEN, 3 * arc.shares.max()):
            return "uneven angles"
        low, high = self.detector.sides[:, [0, 3]].mean(axis=0)
        all_round = not find_arc(orbit.angles, 2 * np.pi).gaps
        if all_round and abs(low + high) / 2 > DISPLACED * (high - low):
            return "a displaced detector"
        return None

    def _is_helix(self) -> bool:
        scan, orbit = self.detector.scan, self.detector.orbit
        # A source that rises by a few rows is no helix yet, and one on a helix strays by little.
        if (travel := np.ptp(orbit.heights)) < np.linalg.norm(scan.v[0]) * scan.rows / 4:
            return False
        return bool(fit_helix(orbit).misfit < travel / 20)


def axis_place(scan: Scan, grid: Grid) -> Numbers:
    """The (x, y) of a vertical axis: the origin, unless the sources circle the volume's centre."""

    def misfit(place: Numbers) -> float:
        """How much the radius varies, and by how much the rows fail to face the place."""
        offsets = scan.source[:, :2] - place
        return np.ptp(np.hypot(*offsets.T)) + abs(dot(offsets, unit(scan.u)[:, :2])).mean()

    origin, middle = np.zeros(2), (grid.corner + grid.counts * grid.edges / 2)[:2]
    # It must fit clearly better, or a few views might choose otherwise than all of them.
    return middle if misfit(middle) < misfit(origin) / 2 else origin


def _orbit_about_z(scan: Scan, grid: Grid) -> Orbit:
    centre = np.append(axis_place(scan, grid) if scan.divergent else np.zeros(2), 0)
    x, y, heights = (scan.source - centre if scan.divergent else -unit(scan.source)).T
    angles = np.arctan2(y, x)
    outward = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
    return Orbit(np.array([0.0, 0.0, 1.0]), centre, outward, np.hypot(x, y), angles, heights)
