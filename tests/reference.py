"""Brute force: cut a cell into simplices, clip them to a pixel's beam, and integrate."""

import functools
import itertools

import astra
import numpy as np


def clip(simplices, plane):
    """Keep the side where plane(points) > 0, splitting edges that cross it."""
    kept, values = [simplices[:0]], plane(simplices)
    while len(simplices):
        above, below = values.max(1) > 0, values.min(1) < 0
        kept.append(simplices[above & ~below])
        simplices, values = simplices[above & below], values[above & below]
        k, p, q = np.arange(len(values)), values.argmax(1), values.argmin(1)
        t = (values[k, p] / (values[k, p] - values[k, q]))[:, None]
        cut = simplices[k, p] * (1 - t) + simplices[k, q] * t
        simplices, values = np.concatenate([simplices] * 2), np.concatenate([values] * 2)
        replaced = np.arange(2 * len(k)), np.r_[p, q]
        simplices[replaced], values[replaced] = np.r_[cut, cut], 0
    return np.concatenate(kept)


@functools.cache
def quadrature(n, order):
    nodes, weights = np.polynomial.legendre.leggauss(order)
    t = np.array(list(itertools.product((nodes + 1) / 2, repeat=n)))
    products = np.prod(list(itertools.product(weights / 2, repeat=n)), 1)
    return t, products * np.prod(t ** np.arange(n)[::-1], 1)


def integrate(simplices, depth, power):
    """Gauss quadrature of depth ** -power, collapsed onto each simplex's nearest corner."""
    t, w = quadrature(simplices.shape[2], 10 if power else 2)
    depths = np.sort(depth(simplices), axis=1)
    samples = np.maximum(depths[:, :1] + np.diff(depths) @ np.cumprod(t, 1).T, 1e-30)
    return abs(np.linalg.det(simplices[:, 1:] - simplices[:, :1])) @ (samples**-power @ w)


def cell_box(vol_geom, cell):
    """The lowest corner and the edges of a cell, along (x, y[, z])."""
    counts, index, window = (
        np.array(astra.geom_size(vol_geom)[::-1]),
        list(cell[::-1]),
        vol_geom["option"],
    )
    low, high = (
        np.array([window[f"Window{end}{a}"] for a in "XYZ"[: len(cell)]]) for end in ("Min", "Max")
    )
    if len(cell) == 2:
        index[1] = counts[1] - 1 - index[1]
    return low + (high - low) / counts * index, (high - low) / counts


def pixel_columns(proj_geom):
    """Yield (view, column, source or ray, centre of the column, its pixel's edges)."""
    geometry = proj_geom if "Vectors" in proj_geom else astra.geom_2vec(proj_geom)
    columns = astra.geom_size(proj_geom)[-1]
    for view, row in enumerate(np.asarray(geometry["Vectors"], float)):
        source, centre, u, *v = row[:12].reshape(-1, 2 if len(row) == 6 else 3)
        offsets = np.arange(columns + 1)[:, None] - columns / 2
        edges = centre + offsets * u
        if len(row) == 13:
            normal = np.cross(u, v[0])
            normal *= np.sign(normal @ (centre - source)) / np.linalg.norm(normal)
            angles = offsets * np.linalg.norm(u) / row[12]
            edges = centre + row[12] * (
                (np.cos(angles) - 1) * normal + np.sin(angles) * u / np.linalg.norm(u)
            )
        for column, (left, right) in enumerate(itertools.pairwise(edges)):
            yield view, column, source, (left + right) / 2, [right - left, *v]


def matrix_column(proj_geom, vol_geom, cell, weighting):
    """The weights of one cell, and for each view the most that h / d can be."""
    n, shape, parallel = len(cell), astra.geom_size(proj_geom), "parallel" in proj_geom["type"]
    corner, size = cell_box(vol_geom, cell)
    steps = [np.diag(size)[list(order)] for order in itertools.permutations(range(n))]
    whole = corner + np.pad(np.cumsum(steps, 1), [(0, 0), (1, 0), (0, 0)])
    weights, closeness = np.zeros((1, *shape)[-3:]), np.zeros(shape[-2])
    for view, column, source, centre, sides in pixel_columns(proj_geom):
        basis = np.array([*sides, source if parallel else centre - source])
        inverse, origin = np.linalg.inv(basis), centre if parallel else source

        def depth(p, inverse=inverse, origin=origin):
            return np.ones(p.shape[:-1]) if parallel else (p - origin) @ inverse[:, -1]

        def between(simplices, axis, low, inverse=inverse, origin=origin, depth=depth):
            simplices = clip(simplices, lambda p: (p - origin) @ inverse[:, axis] - low * depth(p))
            return clip(simplices, lambda p: (low + 1) * depth(p) - (p - origin) @ inverse[:, axis])

        if not len(wedge := between(whole, 0, -0.5)):
            continue
        if not parallel:
            distance = max(
                depth(corner + size / 2) / np.linalg.norm(inverse[:, -1]), 1e-3 * size.max()
            )
            closeness[view] = max(closeness[view], size.max() / distance)
        for row in range(len(weights)):
            if not len(piece := wedge if n == 2 else between(wedge, 1, row - len(weights) / 2)):
                continue
            if weighting == "fraction":
                weights[row, view, column] = integrate(piece, depth, 0) / size.prod()
            else:
                ray = basis[-1] + (
                    0 if parallel else (row - (len(weights) - 1) / 2) * basis[1] * (n - 2)
                )
                scale = np.linalg.norm(ray) / abs(np.linalg.det(basis))
                weights[row, view, column] = scale * integrate(piece, depth, n - 1)
    return weights.reshape(shape), closeness
