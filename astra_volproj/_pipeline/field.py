"""The grid that covers the field of view, and the rows that a slab of it needs."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import positive_number, whole_number
from .._fbp.detector import upright_detector
from .._fbp.field import Coverage
from .._fbp.orbit import UnsuitableScanError, find_orbit
from .._geometry.grid import Grid, read_grid, volume_geometry
from .._geometry.plan import make_plan
from .._geometry.scan import Scan, dot, unit
from .._messages import argument
from .._preprocess.edges import displacement
from .._preprocess.reader import Reader

_MOST_CELLS = 1 << 24  # along one axis
_SPARE_ROWS = 2  # for the interpolation of a tilted detector
# In detector widths, from its middle. A half fan has 0.5, and a pipe's wall a little more.
_FURTHEST_AXIS = 3
_MOST_ASPECT = 100  # clinical detectors reach 20
_LEAST_COSINE = 0.05  # of the middle ray's angle to the normal; laminography stays above 0.3
_MOST_UNSEEN = 20  # times the height that some row sees


@dataclass(frozen=True)
class FieldOfView:
    """As seen at the axis."""

    dimensions: int
    width: float
    height: float
    level: float  # of its middle
    pitch: float
    fault: str = ""  # why no grid should follow from it

    def vol_geom(self, size: int | None, voxel: float | None, slices: int | None) -> dict[str, Any]:
        if self.fault and None in (size, voxel, slices)[: self.dimensions]:
            whole = "size and voxel" if self.dimensions == 2 else "size, voxel and slices"
            raise ValueError(f"{self.fault}. If that is meant, give the grid's {whole}")
        size = None if size is None else whole_number(size, argument("size"), most=_MOST_CELLS)
        if voxel is None:
            voxel = self.width / size if size else self.pitch
        elif not 1e-6 < positive_number(voxel, argument("voxel")) / self.pitch < 1e6:
            raise ValueError(
                f"{argument('voxel')} is {voxel:g}, but a pixel at the axis is {self.pitch:g}: "
                "give it in the scan's unit of length"
            )
        size = size or max(round(self.width / voxel), 1)
        if self.dimensions == 2:
            return volume_geometry([size, size], voxel)
        slices = max(round(self.height / voxel), 1) if slices is None else slices
        counts = [size, size, whole_number(slices, argument("slices"), most=_MOST_CELLS)]
        return volume_geometry(counts, voxel, (0, 0, self.level))

    def between(self, low: float, high: float) -> "FieldOfView":
        """The slices of its own grid that lie between two heights, or the one at their middle."""
        bottom, top = self.level - self.height / 2, self.level + self.height / 2
        if self.dimensions == 2:
            raise ValueError(f"{argument('heights')} is for scans of more than one row")
        if not (low <= high and low < top and high > bottom):
            raise ValueError(
                f"{argument('heights')} must rise, and meet the field of view: "
                f"{bottom:g} to {top:g}"
            )
        first, last = ((np.clip(z, bottom, top) - bottom) / self.pitch for z in (low, high))
        ends = (
            (round(first), round(last))
            if round(last) > round(first)
            else (first // 1, first // 1 + 1)
        )
        level = bottom + self.pitch * sum(ends) / 2
        return replace(self, height=self.pitch * (ends[1] - ends[0]), level=level)


def field_of_view(reader: Reader, far_side: bool = True) -> FieldOfView:
    scan = reader.scan
    normal = unit(np.cross(scan.u, scan.v))
    if scan.divergent:
        shrink = abs(dot(scan.source, normal) / dot(scan.beam, normal))
        levels = scan.source[:, 2] + shrink * scan.beam[:, 2]
    else:
        shrink, levels = np.ones(len(normal)), scan.centre[:, 2]
    pitch, rise = (float(np.median(shrink * np.linalg.norm(s, axis=1))) for s in (scan.u, scan.v))
    shift, is_half_fan = displacement(scan)
    shift, widens = abs(shift), far_side and is_half_fan
    width = (scan.columns + 2 * math.ceil(shift - 1e-6) * widens) * pitch
    if reader.source.size:
        width = min(width, reader.source.size * pitch / reader.window.bins[1])
    height, level = scan.rows * rise + np.ptp(levels), (levels.max() + levels.min()) / 2
    fault = _fault(scan, shift, rise / pitch, levels / rise)
    return FieldOfView(scan.dimensions, width, float(height), float(level), pitch, fault)


def _fault(scan: Scan, shift: float, aspect: float, levels: NDArray[np.float64]) -> str:
    """What no scanner does, and would make a vast or empty grid. `levels` count in rows."""
    if shift > _FURTHEST_AXIS * scan.columns:
        return (
            f"the axis of rotation lies {shift:,.0f} pixels from the middle of a detector of "
            f"{scan.columns} columns: check the centre, which is a shift from there, and AxisShift"
        )
    if scan.dimensions == 2:
        return ""
    if scan.rows > 1 and not 1 / _MOST_ASPECT < aspect < _MOST_ASPECT:
        return f"pixels are {aspect:.3g} times as high as wide: check PixelHeight and its unit"
    normal = unit(np.cross(scan.u, scan.v))
    if scan.divergent and np.median(abs(dot(unit(scan.beam), normal))) < _LEAST_COSINE:
        return "the rays only graze the detector: check VerticalShift, the centre and the distances"
    unseen = np.maximum(np.diff(np.sort(levels)) - scan.rows, 0).sum()
    if unseen > _MOST_UNSEEN * (np.ptp(levels) + scan.rows - unseen):
        view = np.argmax(abs(levels - np.median(levels)))
        return f"the views lie far apart along the axis: check the vectors of view {view}"
    return ""


def rows_needed(scan: Scan, vol_geom: dict[str, Any]) -> slice:
    reached = make_plan(scan, read_grid(vol_geom), "fraction").rows_reached()
    return slice(max(reached.start - _SPARE_ROWS, 0), min(reached.stop + _SPARE_ROWS, scan.rows))


def slices_around(scan: Scan, grid: Grid, whole: FieldOfView) -> tuple[int, int]:
    """How many more the rows see below a slab and above it. A solver needs those too."""
    reach = abs(grid.corner[0]) * np.array([-1, 1])[:, None, None]
    flat = np.linalg.norm(scan.beam[:, :2], axis=1)
    corners = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) * [scan.columns, scan.rows] / 2
    edges = scan.centre[:, 2] + corners @ np.array([scan.u[:, 2], scan.v[:, 2]])
    if scan.divergent:
        depths = np.linalg.norm(scan.source[:, :2], axis=1) + reach
        heights = scan.source[:, 2] + (edges - scan.source[:, 2]) * depths / np.maximum(flat, 1e-30)
    else:
        heights = edges + reach * scan.beam[:, 2] / np.maximum(flat, 1e-30)
    bottom, top = np.clip(
        [heights.min(), heights.max()], *whole.level + whole.height * np.array([-0.5, 0.5])
    )
    beyond = grid.corner[2] - bottom, top - grid.corner[2] - grid.counts[2] * grid.edges[2]
    below, above = (max(math.ceil(part / grid.edges[2] - 1e-6), 0) for part in beyond)
    return below, above


def field_on(scan: Scan, grid: Grid) -> Coverage:
    try:
        detector = upright_detector(scan, find_orbit(scan))
    except UnsuitableScanError:
        raise ValueError(f"{argument('mask')} needs a scan that turns about an axis") from None
    return Coverage(detector, grid, detector.window)
