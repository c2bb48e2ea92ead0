"""Finds the geometry behind the plan in a pickle of version 1 or 2, which kept nothing else.

A plan is in the units of its cells, so the volume's place and the detector's distance are lost.
Neither changes a weight.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._geometry.grid import read_grid, volume_geometry
from .._geometry.scan import Scan, dot, inward_normals, unit, vector_geometry
from .._geometry.table import tabulate

OldPlan = Any  # only its stored fields may be used: its methods are today's


def geometries_of(plan: OldPlan) -> tuple[dict[str, Any], dict[str, Any]]:
    """A `proj_geom` and a `vol_geom` with the plan's weights."""
    model, records = plan.model, plan.table.ravel()
    length = records["gain"][0] if model.rays else 1.0
    scan = _flat_scan(plan, length)
    if model.lengths and not model.rays:
        # A chord's gain is in proportion to the unit of length.
        gains = tabulate(scan, read_grid(_vol_geom(plan, 1.0)), model.power)["gain"]
        length = float(np.median(records["gain"] / gains))
        scan = _flat_scan(plan, length)
    if len(records) > len(plan.table):
        scan = _cylinder_through(scan, len(plan.table))
    elif getattr(model, "bent", False):
        radius = np.linalg.norm(scan.u, axis=1) / records["bend"]
        scan = replace(scan, type="cyl_cone_vec", radius=radius)
    return vector_geometry(scan), _vol_geom(plan, length)


def device_of(backend: Any) -> str | list[str]:
    stored = vars(backend)
    if "devices" not in stored:
        return "cpu"
    return "cuda" if stored["follows_arrays"] else [f"cuda:{n}" for n in stored["devices"]]


def _vol_geom(plan: OldPlan, length: float) -> dict[str, Any]:
    axes = slice(plan.model.dimensions)
    return volume_geometry(plan.vol_shape[::-1][axes], length * plan.model.edges[axes])


def _flat_scan(plan: OldPlan, length: float) -> Scan:
    """For cells whose longest edge is `length`. Version 1 has a view for each facet."""
    model, records, grid = plan.model, plan.table.ravel(), read_grid(_vol_geom(plan, length))
    rows, columns = plan.proj_shape[0], plan.proj_shape[2] * len(plan.table) // len(records)
    is_joseph = "half_cell" in records.dtype.names and records["half_cell"].all()
    # The middle ray's length, in cells. The Joseph model keeps it.
    reach = 0.5 / records["half_cell"] if is_joseph else abs(records["start"]) + sum(grid.shape)
    if model.divergent:
        source = grid.corner + records["source"] * grid.edges
        first, u, v = (records["direction"] * grid.edges).swapaxes(0, 1) * reach[:, None]
        first += source
    else:
        source = records["direction"][:, 0] * grid.edges * (reach[:, None] if is_joseph else 1)
        first, u, v = (records["origin"] * grid.edges).swapaxes(0, 1)
        first += grid.corner
    centre = first + columns / 2 * u + rows / 2 * v
    if model.dimensions == 2:
        source, centre, u = (vectors * (1, 1, 0) for vectors in (source, centre, u))
        v = np.zeros_like(v) + np.array([0, 0, 1])
    if is_joseph and not model.divergent:
        area = abs(grid.edges[: model.dimensions].prod()) / records["back_gain"]
        u, v = _slanted(u, v, unit(source), area)
    kinds = ("fanflat_vec", "cone_vec") if model.divergent else ("parallel_vec", "parallel3d_vec")
    return Scan(kinds[model.dimensions - 2], rows, columns, source, centre, u, v)


def _slanted(u: Any, v: Any, way: Any, area: NDArray[np.float64]) -> tuple[Any, Any]:
    """A pixel's sides, moved along parallel rays until it has this area."""
    u, v = (side - dot(side, way)[:, None] * way for side in (u, v))
    normal = np.cross(u, v)
    slant = np.sqrt(np.maximum(area**2 - dot(normal, normal), 0) / dot(v, v))
    return u + slant[:, None] * way, v


def _cylinder_through(facets: Scan, views: int) -> Scan:
    # Each facet was scaled about the source by itself. In truth all have one height.
    scale = 1 / np.linalg.norm(facets.v, axis=1, keepdims=True)
    scale *= np.linalg.norm(facets.v[0])
    edge = facets.source + scale * (facets.beam - facets.u / 2)
    parts = facets.source, edge, scale * facets.u, scale * facets.v, -inward_normals(facets)
    columns = len(edge) // views
    by_column = [part.reshape(views, columns, 3) for part in parts]
    source, edge, chord, v, normal = (part[:, columns // 2] for part in by_column)
    before = by_column[2][:, columns // 2 - 1]
    step = np.arctan2(np.linalg.norm(np.cross(before, chord), axis=1), dot(before, chord))[:, None]
    step = np.maximum(step, 1e-15)  # as good as flat
    radius = np.linalg.norm(chord, axis=1, keepdims=True) / (2 * np.sin(step / 2))
    # The angles of that facet's first edge and of its middle, from the detector's centre.
    at_edge = -(columns % 2) * step / 2
    at_middle = at_edge + step / 2
    across = np.cos(at_middle) * unit(chord) + np.sin(at_middle) * normal
    outward = np.cos(at_middle) * normal - np.sin(at_middle) * unit(chord)
    centre = edge - radius * (np.sin(at_edge) * across - 2 * np.sin(at_edge / 2) ** 2 * outward)
    u = radius * step * across
    return Scan("cyl_cone_vec", facets.rows, columns, source, centre, u, v, radius[:, 0])
