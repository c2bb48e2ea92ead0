"""ASTRA's weights: all views count alike, and rows are filtered as they lie.

Each view's part depends on that view alone, so the result is a mean over the views of any orbit.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.grid import Grid
from .._geometry.scan import Scan, dot, unit
from .arcs import find_arc
from .detector import DISPLACED, Detector, own_detector, upright_detector
from .field import WHOLE, Coverage
from .helix import fit_helix
from .orbit import Numbers, Orbit, UnsuitableScanError, find_orbit
from .resampling import ViewIndices
from .weights import Weights, parker

_STEEPEST_ROW = np.sin(np.radians(45))  # a steeper one runs along z rather than around it
# Views are uneven if their count runs ahead of their angles by this, and by three steps. A repeated
# last view or golden angles do not.
_UNEVEN = np.radians(3)
_NEARLY_PARALLEL = np.radians(0.25)  # half of a fan for which half a turn is right to about 1%
_VERTICAL = np.cos(np.radians(10))  # an axis that leans less darkens the image by under 1%
_NEAREST = 0.75  # of the source's radius; a cell's shadow grows without bound beyond that


class _ShortScan(NamedTuple):
    positions: Numbers  # of the views, along the arc that is used
    length: float  # of that arc
    step: float


class EqualWeights(Weights):
    def __init__(self, scan: Scan, grid: Grid, short_scan: bool) -> None:
        flat = scan.dimensions == 2 or (scan.divergent and scan.radius is None)
        if flat and abs(unit(scan.u)[:, 2]).max() < _STEEPEST_ROW:
            super().__init__(
                own_detector(scan, _leaning_circle(scan) or _orbit_about_z(scan, grid))
            )
        else:
            # ASTRA has no result for these, so any that is right will do.
            super().__init__(upright_detector(scan, find_orbit(scan)))
        self._half_fan = abs(self.detector.sides[:, [0, 3]]).max() * scan.divergent
        self._short = None
        if short_scan and scan.divergent and len(scan.source) > 1:
            self._short = _short_scan(self.detector.orbit.angles, self._half_fan)
        self.spare_rows = _spare_rows(self.detector, grid) if scan.dimensions == 3 else 0.0

    def of_rays(self, views: ViewIndices, columns: Numbers, height: float) -> Numbers:
        detector, short = self.detector, self._short
        if short is None:
            return np.array([[np.pi / len(detector.scan.source)]])
        fan = detector.offsets(detector.rays(views, columns))
        return short.step * parker(short.positions[views, None], short.length, fan)

    def depths(self, views: ViewIndices, rays: Numbers) -> Numbers:
        middle, u, v = self.detector.layout_of(views).swapaxes(0, 1)
        return abs(dot(middle, unit(np.cross(u, v))))[:, None]

    def shortcoming(self) -> str | None:
        """What it is about the scan that `fbp` would allow for, and these weights do not."""
        scan, orbit = self.detector.scan, self.detector.orbit
        fans_out = self._half_fan > _NEARLY_PARALLEL or self._short is not None
        arc = find_arc(orbit.angles, 2 * np.pi if fans_out else np.pi)
        if scan.dimensions == 3 and scan.divergent and self._is_helix():
            return "a helix"
        if len(arc.gaps) > (self._short is not None):
            short = fans_out and len(arc.gaps) == 1 and arc.length > np.pi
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


def _short_scan(angles: Numbers, half_fan: float) -> _ShortScan:
    """Like ASTRA, it takes half a turn and the fan, from the lowest angle on. Or all there is."""
    positions = np.unwrap(angles)
    if not ((steps := np.diff(positions)) > 0).all() and not (steps < 0).all():
        positions = find_arc(angles, 2 * np.pi).positions
    span, needed = float(np.ptp(positions)), np.pi + 2 * half_fan
    step = span / (len(angles) - 1)
    length = min(needed, span + step)  # the views at the ends stand for half a step beyond them
    return _ShortScan(positions - positions.min() + max(length - span, 0) / 2, length, step)


def _spare_rows(detector: Detector, grid: Grid) -> float:
    """ASTRA reads the rows at a cell's centre. A thick cell's shadow overhangs them by this much.

    Among several slices only that part counts which no place on the detector would hold, since the
    made-up rows reach the next slice too.
    """
    scan, orbit, zoom = detector.scan, detector.orbit, 1.0
    if scan.divergent:
        reach = Coverage(detector, grid, np.zeros(2)).places(WHOLE, corners=True)[1].max()
        zoom = 1 / (1 - min(reach / orbit.radius.min(), _NEAREST))
    row = np.ptp(detector.heights_at_axis(np.arange(2.0))[0], axis=1).min()
    shadow = zoom * abs(orbit.axis * grid.edges).sum() / row if row > 0 else 0
    is_single = grid.counts[np.argmax(abs(orbit.axis))] == 1
    return max(shadow - (1 if is_single else scan.rows), 0) / 2


def axis_place(scan: Scan, grid: Grid) -> Numbers:
    """The (x, y) of a vertical axis: the origin, unless the sources circle the volume's centre."""

    def misfit(place: Numbers) -> float:
        """How much the radius varies, and by how much the rows fail to face the place."""
        offsets = scan.source[:, :2] - place
        return np.ptp(np.hypot(*offsets.T)) + abs(dot(offsets, unit(scan.u)[:, :2])).mean()

    origin, middle = np.zeros(2), (grid.corner + grid.counts * grid.edges / 2)[:2]
    # It must fit clearly better, or a few views might choose otherwise than all of them.
    return middle if misfit(middle) < misfit(origin) / 2 else origin


def _leaning_circle(scan: Scan) -> Orbit | None:
    """If the sources clearly lie on one. Taking its axis for vertical would darken the image."""
    if not scan.divergent or len(scan.source) < 8 or not np.ptp(scan.source[:, 2]):
        return None
    try:
        orbit = find_orbit(scan)
    except UnsuitableScanError:
        return None
    is_circle = max(np.ptp(orbit.radius), np.ptp(orbit.heights)) < 0.01 * orbit.radius.mean()
    return orbit if is_circle and abs(orbit.axis[2]) < _VERTICAL else None


def _orbit_about_z(scan: Scan, grid: Grid) -> Orbit:
    centre = np.append(axis_place(scan, grid) if scan.divergent else np.zeros(2), 0)
    x, y, heights = (scan.source - centre if scan.divergent else -unit(scan.source)).T
    angles = np.arctan2(y, x)
    outward = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
    return Orbit(np.array([0.0, 0.0, 1.0]), centre, outward, np.hypot(x, y), angles, heights)
