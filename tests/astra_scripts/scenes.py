"""Geometries, and Gaussian objects with their analytic data."""

import astra
import astra.experimental
import numpy as np


def turn(views=36, arc=360, start=0.1):
    return start + np.radians(arc) * np.arange(views) / views


def square(h=1.0, at=(0, 0), hy=None):
    x, y = 16 * h, 14 * (hy or h)
    return astra.create_vol_geom(28, 32, at[0] - x, at[0] + x, at[1] - y, at[1] + y)


def box(h=1.0, at=(0, 0, 0), counts=(22, 20, 18)):
    half = np.multiply(counts, h) / 2
    window = np.c_[np.subtract(at, half), np.add(at, half)].ravel()
    return astra.create_vol_geom(counts[1], counts[0], counts[2], *window)


def parallel(w=1.0, n=48, angles=None):
    return astra.create_proj_geom("parallel", w, n, turn(arc=180) if angles is None else angles)


def fan(w=1.5, n=56, angles=None, s=100, d=50):
    return astra.create_proj_geom("fanflat", w, n, turn(48) if angles is None else angles, s, d)


def parallel3d(w=(1.0, 1.0), n=(20, 32), angles=None):
    angles = turn(16, 180) if angles is None else angles
    return astra.create_proj_geom("parallel3d", *w, *n, angles)


def cone(w=(1.5, 1.5), n=(24, 36), angles=None, s=100, d=50):
    return astra.create_proj_geom("cone", *w, *n, turn(24) if angles is None else angles, s, d)


def parts(geometry):
    """Source or ray, centre, u and, in 3D, v."""
    table = geometry["Vectors"] if "Vectors" in geometry else astra.geom_2vec(geometry)["Vectors"]
    return np.split(table[:, :12].copy(), 3 if table.shape[1] == 6 else 4, axis=1)


def edited(geometry, edit=lambda *vectors: vectors):
    geometry = geometry if "Vectors" in geometry else astra.geom_2vec(geometry)
    return {**geometry, "Vectors": np.c_[*edit(*parts(geometry)), geometry["Vectors"][:, 12:]]}


def shifted(geometry, columns, rows=0):
    return edited(geometry, lambda s, d, u, *v: (s, d + columns * u + rows * sum(v), u, *v))


def moved(geometry, by):
    return edited(geometry, lambda s, d, *steps: (s + by, d + by, *steps))


def rotated(vectors, axes, degrees):
    axes, angle = axes / np.linalg.norm(axes, axis=-1, keepdims=True), np.radians(degrees)
    along = axes * (axes * vectors).sum(-1, keepdims=True)
    return along + np.cos(angle) * (vectors - along) + np.sin(angle) * np.cross(axes, vectors)


def tilted(geometry, about, degrees):
    def edit(s, d, u, v):
        axes = {"normal": np.cross(u, v), "u": u, "v": v}[about]
        return s, d, rotated(u, axes, degrees), rotated(v, axes, degrees)

    return edited(geometry, edit)


def leaning(geometry, degrees):
    return edited(geometry, lambda *all_: [rotated(a, np.eye(3)[0], degrees) for a in all_])


def yawed(geometry, degrees):
    c, t = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return edited(geometry, lambda s, d, u: (s, d, u @ [[c, t], [-t, c]]))


def helix(geometry, rise):
    return moved(geometry, np.outer(np.linspace(-0.5, 0.5, len(parts(geometry)[0])), [0, 0, rise]))


def mirrored(geometry):
    return edited(geometry, lambda s, d, u, *v: (s, d, -u, *v))


def cylinder(geometry, radius=150):
    table = np.hstack(parts(geometry))
    table = np.c_[table, np.broadcast_to(radius, len(table))]
    counts = geometry["DetectorRowCount"], geometry["DetectorColCount"]
    return astra.create_proj_geom("cyl_cone_vec", *counts, table)


def wobbling(geometry):
    """The source's distance changes by 15% from view to view."""
    return edited(
        geometry, lambda s, *rest: (s * (1 + 0.15 * np.cos(turn(len(s))))[:, None], *rest)
    )


# Objects and their data


def is_3d(geometry):
    return "GridSliceCount" in geometry or "DetectorRowCount" in geometry


def window(vol):
    ends = [
        [vol["option"][f"Window{e}{a}"] for e in ("Min", "Max")] for a in "XYZ"[: 2 + is_3d(vol)]
    ]
    return np.array(ends, float)


def blobs(vol):
    """Centre, widths and height of each."""
    middle, size = window(vol).mean(1), np.ptp(window(vol), axis=1)
    flat = np.array(astra.geom_size(vol)[::-1]) == 1
    for place, height in (([0.08, -0.05, 0.04], 1), ([-0.1, 0.07, -0.05], 0.6)):
        yield middle + size * place[: len(size)], np.where(flat, 1e4, 0.14) * size, height


def phantom(vol):
    counts = astra.geom_size(vol)[::-1]
    axes = [
        a + (b - a) * (np.arange(n) + 0.5) / n
        for (a, b), n in zip(window(vol), counts, strict=True)
    ]
    axes[1] = axes[1] if is_3d(vol) else axes[1][::-1]
    points = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], -1)
    values = sum(h * np.exp(-(((points - c) / w) ** 2).sum(-1) / 2) for c, w, h in blobs(vol))
    return np.float32(values)


def sinogram(proj, vol):
    shape = astra.geom_size(proj) if proj["type"] != "cyl_cone_vec" else cylinder_shape(proj)
    s, d, u, *v = (part[:, None] for part in parts(proj))
    j = (np.arange(shape[-1]) - (shape[-1] - 1) / 2)[:, None]
    pixels = d + j * u
    if proj["type"] == "cyl_cone_vec":
        radius, pitch = proj["Vectors"][:, 12, None, None], np.linalg.norm(u, axis=-1)[..., None]
        normal = np.cross(u, v[0])
        normal *= np.sign((normal * (d - s)).sum(-1))[..., None]
        normal /= np.linalg.norm(normal, axis=-1)[..., None]
        angle = j * pitch / radius
        pixels = d + radius * ((np.cos(angle) - 1) * normal + np.sin(angle) * u / pitch)
    if v:
        pixels = pixels + (np.arange(shape[0]) - (shape[0] - 1) / 2)[:, None, None, None] * v[0]
    rays = s + 0 * pixels if "parallel" in proj["type"] else pixels - s
    rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
    total = 0
    for centre, widths, height in blobs(vol):
        p, r = (pixels - centre) / widths, rays / widths
        pp, pr, rr = (p * p).sum(-1), (p * r).sum(-1), (r * r).sum(-1)
        total += height * np.sqrt(2 * np.pi / rr) * np.exp((pr * pr / rr - pp) / 2)
    return np.float32(total)


def cylinder_shape(proj):
    return proj["DetectorRowCount"], len(proj["Vectors"]), proj["DetectorColCount"]


def ripple(like, low=0.0, high=1.0):
    """Smooth, along the last two axes."""
    y, x = np.meshgrid(*(np.linspace(0, 1, n) for n in like.shape[-2:]), indexing="ij")
    return np.float32(0 * like + low + (high - low) * (1 + np.sin(5 * x + 3 * y)) / 2)


def most_cells(x):
    mask = np.ones_like(x)
    mask[..., : x.shape[-1] // 3] = 0
    return mask


def most_views(y):
    mask = np.ones_like(y)
    mask[..., ::3, :] = 0
    return mask


PAR, FAN = (parallel(), square()), (fan(), square())
PAR3D, CONE, CYL = (parallel3d(), box()), (cone(), box()), (cylinder(cone()), box())
SLAB = box(counts=(32, 28, 1))
ROW = cone(n=(1, 56), angles=turn(48)), SLAB
