"""Turns a scan's vectors into view records, in the units of the cells."""

import numpy as np
from numpy.typing import NDArray

from .grid import Grid
from .records import VIEW, Table
from .scan import Scan, dot, inward_normals


def tabulate(scan: Scan, grid: Grid, power: int) -> Table:
    """Records whose gain is that of chord weights with depth factor d ** -power."""
    edges, middle = grid.edges, grid.counts / 2
    u, v, beam = scan.u / edges, scan.v / edges, scan.beam / edges
    if scan.dimensions == 2:
        v = scan.v
    centre = (scan.centre - grid.corner) / edges
    source = (scan.source - grid.corner) / edges
    determinant = dot(np.cross(u, v), beam)
    duals = np.stack([np.cross(v, beam), np.cross(beam, u), np.cross(u, v)], axis=1)
    duals /= determinant[:, None, None]
    length = np.linalg.norm(beam, axis=1)
    rays = np.stack([beam - scan.columns / 2 * u - scan.rows / 2 * v, u, v], axis=1)

    table = np.zeros(len(u), VIEW)
    maps = table["maps"]
    maps[:, :, :3] = duals
    if scan.divergent:
        # Both points lie on the central planes; the closer one loses fewer digits.
        closer = dot(source - middle, source - middle) < dot(centre - middle, centre - middle)
        maps[:, :2, 3] = -dot(duals[:, :2], np.where(closer[:, None], source, centre)[:, None])
        maps[:, 2, 3] = -dot(duals[:, 2], source)
        depth = dot(duals[:, 2], middle - source)
        scale = 1 / (abs(depth) + abs(duals[:, 2]) @ middle)
        table["source"], table["start"] = source, -depth * length
        table["direction"] = rays / length[:, None, None]
        table["origin"] = rays * depth[:, None, None]
        table["origin"][:, 0] += source
    else:
        maps[:, :2, 3] = -dot(duals[:, :2], centre[:, None])
        maps[:, 2] = (0, 0, 0, 1)
        scale = np.ones(len(u))
        way = table["direction"][:, 0] = beam / length[:, None]
        rays[:, 0] = centre - middle - scan.columns / 2 * u - scan.rows / 2 * v
        table["origin"] = rays - dot(rays, way[:, None])[:, :, None] * way[:, None]
        table["origin"][:, 0] += middle
        table["start"], table["near_depth"] = -1e30, 0.5
    maps[:, 0] += scan.columns / 2 * maps[:, 2]
    maps[:, 1] += scan.rows / 2 * maps[:, 2]
    maps *= scale[:, None, None]
    table["gain"] = scale**power * length * abs(edges).max() / abs(determinant)
    if scan.dimensions == 2:
        maps[:, 1] = maps[:, 2] / 2
        table["direction"][:, :, 2] = 0
        table["origin"][:, :, 2] = (0.5, 0, 0)
    if scan.radius is not None:
        width = np.linalg.norm(scan.u, axis=1)
        inward = width[:, None] * inward_normals(scan) / edges
        table["bend"] = width / scan.radius
        table["inward"] = dot(maps[:, :, :3], inward[:, None]) / scale[:, None]
    return table


def depth_range(table: Table, counts: NDArray[np.int64]) -> tuple[NDArray[np.float64], ...]:
    """The least and the greatest depth of the volume in each view."""
    slope, constant = table["maps"][:, 2, :3], table["maps"][:, 2, 3]
    return constant + np.minimum(slope, 0) @ counts, constant + np.maximum(slope, 0) @ counts
