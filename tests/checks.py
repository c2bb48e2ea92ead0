"""The accuracy contract, as assertions on any projector."""

import functools

import astra
import numpy as np
from geometries import random_geometry
from reference import matrix_column

ROUNDING = {np.float32: 2e-4, np.float64: 1e-9}
ADJOINT = {np.float32: 2e-5, np.float64: 1e-12}


def impulse(shape, index, dtype=np.float64):
    array = np.zeros(shape, dtype)
    array[tuple(index)] = 1
    return array


def tolerance(weights, closeness, weighting, dtype):
    """Per view, in a shape that broadcasts against projections."""
    expansion = np.minimum(closeness**2, 1e-2) * (weighting == "chord")
    return (ROUNDING[dtype] + expansion[:, None]) * weights.max()


@functools.cache
def reference_case(kind, seed, weighting):
    """A random geometry, and the reference weights of one of its better seen cells."""
    pg, vg = random_geometry(kind, seed)
    rng, columns = np.random.default_rng(seed), []
    while len(columns) < 4 and (not columns or columns[-1][0] < 0.3):
        cell = tuple(rng.integers(astra.geom_size(vg)))
        weights, closeness = matrix_column(pg, vg, cell, "fraction")
        columns.append((weights.sum() / len(closeness), cell, weights, closeness))
    _, cell, weights, closeness = max(columns, key=lambda column: column[0])
    if weighting != "fraction":
        weights, closeness = matrix_column(pg, vg, cell, weighting)
    return pg, vg, cell, weights, closeness


def assert_weights(projector, cell, weights, closeness, weighting, dtype):
    allowed = np.broadcast_to(tolerance(weights, closeness, weighting, dtype), weights.shape)
    column = projector(impulse(projector.vol_shape, cell, dtype))
    assert column.dtype == dtype
    assert (abs(column - weights) <= allowed).all(), (abs(column - weights) / allowed).max()
    assert column.min() >= 0
    touched = np.argwhere(weights > 0)
    for pixel in map(tuple, touched[:: len(touched) // 3 + 1]):
        row = projector.T(impulse(projector.proj_shape, pixel, dtype))
        assert abs(row[cell] - weights[pixel]) <= allowed[pixel]
        assert row.min() >= 0


def adjoint_mismatch(projector, dtype, seed=0):
    rng = np.random.default_rng(seed)
    x, y = (
        rng.standard_normal(shape).astype(dtype)
        for shape in (projector.vol_shape, projector.proj_shape)
    )
    ax, aty = projector(x).astype(np.float64), projector.T(y).astype(np.float64)
    assert ax.any(), "a projector that gives only zeros is its own transpose"
    return abs((ax * y).sum() - (x * aty).sum()) / np.linalg.norm(ax)


def assert_adjoint(projector, dtype, seed=0):
    assert adjoint_mismatch(projector, dtype, seed) <= ADJOINT[dtype]


def assert_close(actual, expected, relative):
    """Within `relative` of the largest expected value."""
    assert np.shape(actual) == np.shape(expected)
    error, scale = abs(np.asarray(actual) - expected).max(), abs(np.asarray(expected)).max()
    assert error <= relative * scale, f"off by {error:.3g} in {scale:.3g}"
