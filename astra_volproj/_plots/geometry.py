"""A drawing of a scan's source, detector and grid."""

import itertools
from typing import Any

import numpy as np

from .._checks import whole_number
from .._geometry.fields import Geometry
from .._geometry.grid import Grid, read_grid
from .._geometry.plan import require_same_dimensions
from .._geometry.scan import Scan, Vectors, detector_points, read_scan, unit
from .panels import row_of_panels

_GRID = {"color": "C2"}
_DETECTOR = {"color": "C0"}
_SOURCE = {"color": "C3"}
_ARC_POINTS = 17  # along a row, which may be curved
_ARROW_TURN = 25  # degrees of the orbit that its arrow spans


def plot_geometry(
    proj_geom: Geometry, vol_geom: Geometry | None = None, *, view: int = 0, figure: Any = None
) -> Any:
    """Draw the source, the detector and the grid of one view, to check signs and distances.

    The first detector pixel and the first voxel are marked, and an arrow shows where the next
    views lie. A 3D scan is drawn from above and from the side. With a grid and a flat detector, a
    third panel shows the grid's shadow on the detector.

    Args:
        proj_geom: An ASTRA projection geometry of any type.
        vol_geom: An ASTRA volume geometry. Without it no grid is drawn.
        view: The number of the view to draw.
        figure: As for `plot_result`.

    Returns:
        A Matplotlib figure. A notebook shows it, and its `savefig` saves it.
    """
    scan, grid = read_scan(proj_geom), None if vol_geom is None else read_grid(vol_geom)
    if grid:
        require_same_dimensions(scan, grid)
    count = len(scan.source)
    view = whole_number(view, "view", -count, count - 1) % count
    # From the side that shows the beam at its longest.
    planes = [(0, 1), (int(np.argmax(abs(scan.beam[view, :2]))), 2)][: scan.dimensions - 1]
    has_shadow = grid is not None and scan.dimensions == 3 and scan.radius is None
    figure, panels = row_of_panels(len(planes) + has_shadow, figure)
    for panel, plane, side in zip(panels, planes, ("above", "the side"), strict=False):
        _draw_scan(panel, list(plane), scan, grid, view)
        panel.set_title(f"view {view}, from {side}", fontsize="medium")
    if grid and has_shadow:
        _draw_shadow(panels[-1], scan, grid, view)
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=3 * min(len(panels), 2), fontsize=9)
    return figure


def _draw_scan(panel: Any, plane: list[int], scan: Scan, grid: Grid | None, view: int) -> None:
    def draw(points: Vectors, *marks: str, **style: Any) -> None:
        panel.plot(*np.atleast_2d(points)[:, plane].T, *marks, **style)

    starts, ends = _rays(scan, grid, view)
    if scan.divergent:
        draw(scan.source, ".", color="0.7", markersize=2, label="other views")
        draw(scan.source[view], "*", markersize=12, label="source", **_SOURCE)
    draw(_segments(starts, ends), linewidth=0.6, label="outermost rays", **_SOURCE)
    draw(_outline(scan, view), linewidth=2, label="detector", **_DETECTOR)
    first = _on_detector(scan, view, (1 - scan.columns) / 2, (1 - scan.rows) / 2)
    draw(first, "o", label="first detector pixel", **_DETECTOR)
    if grid:
        draw(_edges(grid), linewidth=1, **_GRID)
        draw(grid.corner + grid.edges / 2, "s", markersize=5, label="first voxel", **_GRID)
    here, later = _ahead(scan, view, float(np.linalg.norm(starts.mean(axis=0))))
    if np.linalg.norm((later - here)[plane]) > 0.05 * np.linalg.norm(here):
        panel.annotate("", later[plane], here[plane], arrowprops={"arrowstyle": "->"})
        panel.update_datalim([later[plane]])
    panel.set_aspect("equal", "datalim")
    panel.set(xlabel="xyz"[plane[0]], ylabel="xyz"[plane[1]])


def _draw_shadow(panel: Any, scan: Scan, grid: Grid, view: int) -> None:
    """With row 0 at the top, as `imshow` has it."""

    def shadow(points: Vectors) -> Vectors:
        frame = np.linalg.inv([scan.u[view], scan.v[view], scan.beam[view]])
        found = (points - (scan.source if scan.divergent else scan.centre)[view]) @ frame
        depths = np.where(found[..., 2:] > 0, found[..., 2:], np.nan) if scan.divergent else 1
        return (found[..., :2] / depths + (np.array([scan.columns, scan.rows]) - 1) / 2).T

    right, bottom = scan.columns - 0.5, scan.rows - 0.5
    panel.fill([-0.5, right, right, -0.5], [-0.5, -0.5, bottom, bottom], alpha=0.15, **_DETECTOR)
    panel.plot(0, 0, "o", **_DETECTOR)
    panel.plot(*shadow(_edges(grid)), linewidth=1, **_GRID)
    panel.plot(*shadow(grid.corner + grid.edges / 2), "s", markersize=5, **_GRID)
    panel.set(xlabel="detector column", ylabel="detector row")
    panel.set_title("the grid's shadow", fontsize="medium")
    panel.invert_yaxis()


def _rays(scan: Scan, grid: Grid | None, view: int) -> tuple[Vectors, Vectors]:
    """Through the detector's corners. Parallel ones are drawn across the grid."""
    across, up = np.array(list(itertools.product((-0.5, 0.5), repeat=2))).T
    ends = _on_detector(scan, view, across * scan.columns, up * scan.rows)
    if scan.divergent:
        return np.broadcast_to(scan.source[view], ends.shape), ends
    way, points = unit(scan.beam[view]), _edges(grid) if grid else ends
    depths, reach = ends @ way, 1.2 * np.nanmax(np.linalg.norm(points, axis=1))
    back, on = np.minimum(depths, -reach) - depths, np.maximum(depths, reach) - depths
    return ends + back[:, None] * way, ends + on[:, None] * way


def _ahead(scan: Scan, view: int, distance: float) -> tuple[Vectors, Vectors]:
    """Where the beam comes from in this view, and in a later one."""
    places = scan.source[view:] if scan.divergent else -distance * unit(scan.beam[view:])
    apart = np.linalg.norm(places - places[0], axis=1) > np.radians(_ARROW_TURN) * distance
    return places[0], places[np.argmax(apart) if apart.any() else -1]


def _outline(scan: Scan, view: int) -> Vectors:
    row = np.linspace(-0.5, 0.5, _ARC_POINTS) * scan.columns
    up = np.r_[np.repeat([-0.5, 0.5], _ARC_POINTS), -0.5] * scan.rows
    return _on_detector(scan, view, np.r_[row, row[::-1], row[0]], up)


def _on_detector(scan: Scan, view: int, across: Any, up: Any) -> Vectors:
    return detector_points(scan.with_views([view]), across, up)[0]


def _edges(grid: Grid) -> Vectors:
    corners = np.array(list(itertools.product((0, 1), repeat=3)))
    pairs = [
        pair for pair in itertools.combinations(corners, 2) if abs(np.subtract(*pair)).sum() == 1
    ]
    ends = grid.corner + np.array(pairs) * grid.counts * grid.edges
    return _segments(ends[:, 0], ends[:, 1])


def _segments(starts: Vectors, ends: Vectors) -> Vectors:
    """As one line, with a gap after each."""
    return np.stack([starts, ends, np.full(ends.shape, np.nan)], axis=1).reshape(-1, 3)
