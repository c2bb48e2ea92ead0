"""Balls and rods with their line integrals in closed form, on any detector."""

import astra
import numpy as np
from scipy.ndimage import map_coordinates


def turn(views, degrees=360):
    return np.radians(np.linspace(0, degrees, views, endpoint=False))


def box(cells, half_width, slices=None):
    """Cubic cells about the origin."""
    slices = slices or cells
    w, h = half_width, half_width * slices / cells
    return astra.create_vol_geom(cells, cells, slices, -w, w, -w, w, -h, h)


def as_vectors(proj_geom):
    pg = proj_geom if "Vectors" in proj_geom else astra.geom_2vec(proj_geom)
    return {**pg, "Vectors": pg["Vectors"].copy()}


def helical(proj_geom, feed):
    """With this rise per turn, about z = 0."""
    pg, angles = as_vectors(proj_geom), proj_geom["ProjectionAngles"]
    lifted = [5] if "parallel" in pg["type"] else [2, 5]
    pg["Vectors"][:, lifted] += feed * (angles - angles.mean())[:, None] / (2 * np.pi)
    return pg


def bent(proj_geom, radius):
    pg = as_vectors(proj_geom)
    vectors = np.c_[pg["Vectors"], np.full(len(pg["Vectors"]), radius)]
    return {**pg, "type": "cyl_cone_vec", "Vectors": vectors}


def _vectors(table):
    """For each view: the source or ray, the detector's centre, u and v, in 3D."""
    if table.shape[1] == 6:
        return np.pad(table.reshape(-1, 3, 2), [(0, 0), (0, 1), (0, 1)])
    return table[:, :12].reshape(-1, 4, 3)


def _pixels(table, across, up):
    """The source or ray of each view, and points of its detector."""
    source, centre, u, v = _vectors(table).swapaxes(0, 1)[:, :, None]
    if table.shape[1] < 13:
        return source, centre + across * u + up * v
    radius, width = table[:, 12, None, None], np.linalg.norm(u, axis=-1, keepdims=True)
    normal = np.cross(u, v)
    normal *= np.sign((normal * (source - centre)).sum(-1, keepdims=True))
    normal /= np.linalg.norm(normal, axis=-1, keepdims=True)
    angle = across * width / radius
    arc = radius * (np.sin(angle) * u / width + (1 - np.cos(angle)) * normal)
    return source, centre + arc + up * v


def project(proj_geom, shapes, rays=2):
    """Of balls (value, radius, x, y, z), and of rods along z (value, radius, x, y)."""
    table = as_vectors(proj_geom)["Vectors"]
    solid = table.shape[1] > 6
    rows = proj_geom["DetectorRowCount"] if solid else 1
    columns = proj_geom["DetectorColCount" if solid else "DetectorCount"]
    steps, total = (np.arange(rays) + 0.5) / rays - 0.5, 0
    for step in steps:  # along the pixel's diagonal
        across = (np.arange(columns) - (columns - 1) / 2 + step)[:, None]
        up = (np.arange(rows) - (rows - 1) / 2 + step)[:, None, None, None]
        source, pixel = _pixels(table, across, up)
        ray = source if "parallel" in proj_geom["type"] else pixel - source
        for value, radius, *middle in shapes:
            offset, way = pixel[..., : len(middle)] - middle, ray[..., : len(middle)]
            square = (way**2).sum(-1)
            miss = (offset**2).sum(-1) - (offset * way).sum(-1) ** 2 / square
            total += 2 * value * np.sqrt((radius**2 - miss).clip(0) * (ray**2).sum(-1) / square)
    return (total / rays).astype(np.float32)[slice(None) if solid else 0]


def centres(vol_geom):
    """The cells' (x, y, z), along a last axis."""
    window, shape = vol_geom["option"], astra.geom_size(vol_geom)
    x, y, *z = (
        np.linspace(window["WindowMin" + axis], window["WindowMax" + axis], 2 * count + 1)[1::2]
        for axis, count in zip("XYZ", shape[::-1], strict=False)
    )
    grid = np.meshgrid(z[0] if z else [0], y if z else y[::-1], x, indexing="ij")
    return np.stack(grid[::-1], -1).reshape(*shape, 3)


def inside(vol_geom, radius, *middle):
    return np.linalg.norm(centres(vol_geom)[..., : len(middle)] - middle, axis=-1) < radius


def textbook_fdk(proj_geom, y, points):
    """For an upright detector, with ASTRA's weights: pi / views each, and none for redundancy."""
    y = y.reshape(-1, *y.shape[-2:])
    rows, views, columns = y.shape
    lag = np.subtract.outer(np.arange(columns), np.arange(columns))
    ramp = np.where(lag % 2, -1 / (np.pi * abs(lag).clip(1)) ** 2, (lag == 0) / 4)
    across = np.arange(columns)[:, None] - (columns - 1) / 2
    up = np.arange(rows)[:, None, None] - (rows - 1) / 2
    total = 0
    for view, (source, centre, u, v) in enumerate(_vectors(as_vectors(proj_geom)["Vectors"])):
        v = v if v.any() else np.array([0, 0, 1.0])
        radius = np.hypot(*source[:2])
        inward = -source * (1, 1, 0) / radius
        distance, depth = (centre - source) @ inward, (points - source) @ inward
        cosine = distance / np.linalg.norm(centre - source + across * u + up * v, axis=-1)
        hit = source - centre + (points - source) * (distance / depth)[:, None]
        where = [hit @ v / (v @ v) + (rows - 1) / 2, hit @ u / (u @ u) + (columns - 1) / 2]
        values = map_coordinates((y[:, view] * cosine) @ ramp, where, order=1, mode="nearest")
        total += values * radius * distance / depth**2 / np.linalg.norm(u)
    return total * np.pi / views
