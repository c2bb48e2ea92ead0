"""Solves for all of the object on coarse cells, so that what lies outside can leave the data."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._backends.arrays import Array, Arrays
from .._solvers.primal_dual import PrimalDual
from .grids import Grids
from .model import ForwardModel

Solve = Callable[[ForwardModel, Array, Array | None], PrimalDual]

_STEPS = 60
# Where the detector cuts the object off, nothing would keep it from spreading thinly over all the
# padding, which darkens the image. So at first its shadows go on, as those of an ellipse would.
_GUESSED_STEPS, _GUESS_WEIGHT, _REGUESS = 30, 0.1, 3
_USUAL_REACH = 0.2  # of the detector's width, for a shadow that is not like an ellipse's
_FURTHEST_REACH = 0.5


def solve_padding(
    grids: Grids, model: ForwardModel, solve: Solve, arrays: Arrays, y: Array, weights: Array | None
) -> tuple[Array, Array]:
    """The coarse cells within the fine grid, and the projections of the others."""
    assert grids.coarse
    model, columns = replace(model, vol_geom=grids.coarse.vol_geom(grids.step)), y.shape[-1]
    extra = _room_beside(model, columns) if any(grids.cut_edges) else 0
    measured = slice(extra, extra + columns)
    if extra:
        model = replace(model, scan=replace(model.scan, columns=columns + 2 * extra))
        y, weights = _extended(arrays, y, weights, extra, grids.cut_edges)
    solver = solve(model, y, weights)
    arrays, problem = solver.arrays, solver.problem
    with arrays.scope():
        solver.advance(_GUESSED_STEPS if extra else _STEPS)
        for _ in range((_STEPS - _GUESSED_STEPS) // _REGUESS if extra else 0):
            # From here on the guess is whatever the image gives, so only measured pixels count.
            guessed = 1 - _indicator(arrays, problem.y, [measured])
            solver.change(
                problem.operator, arrays.adopt(problem.y - guessed * solver.residual(), y.dtype)
            )
            solver.advance(_REGUESS)
        inside = grids.coarse.cells_of(grids.fine, grids.step)
        outside = solver.x * (1 - _indicator(arrays, solver.x, list(inside)))
        return solver.x[inside], problem.operator(outside)[..., measured]


def _room_beside(model: ForwardModel, columns: int) -> int:
    """A cylinder must not close."""
    scan, wanted = model.scan, int(_FURTHEST_REACH * columns)
    if scan.radius is None:
        return wanted
    half_turn = np.min(np.pi * scan.radius / np.linalg.norm(scan.u, axis=1))
    return max(min(wanted, int(half_turn - columns) // 2), 0)


def _extended(
    arrays: Arrays, y: Array, weights: Array | None, extra: int, cut_edges: tuple[bool, bool]
) -> tuple[Array, Array]:
    """An even ellipse's squared shadow is a parabola, which is fitted to each row."""
    xp, columns, number = arrays.xp, y.shape[-1], y.dtype.type
    weights = xp.ones_like(y) if weights is None else weights
    places = (np.arange(columns) + 0.5) / columns - 0.5
    fit = np.linalg.pinv(np.vander(places, 3)).astype(y.dtype)
    bend, slope = ((y * y * xp.asarray(row)).sum(axis=-1, keepdims=True) for row in fit[:2])
    beyond = xp.asarray(((np.arange(extra) + 0.5) / columns).astype(y.dtype))
    sides = []
    for sign, edge, is_cut in zip((-1, 1), (slice(0, 1), slice(-1, None)), cut_edges, strict=True):
        square, fall = xp.maximum(y[..., edge], 0) ** 2, -(bend + sign * slope)
        usual = xp.maximum(1 - beyond / _USUAL_REACH, 0) * square
        fitted = xp.maximum(square - fall * beyond + xp.minimum(bend, 0) * beyond**2, 0)
        # The parabola counts if it ends within reach.
        shadow = xp.sqrt(xp.where((fall > 0) & (fitted[..., -1:] == 0), fitted, usual))
        trust = number(_GUESS_WEIGHT * is_cut) * weights[..., edge] * xp.ones_like(shadow)
        sides.append([array[..., ::sign] for array in (shadow, trust)])
    parts = zip(sides[0], (y, weights), sides[1], strict=True)
    wide_y, wide_weights = (xp.concatenate(three, axis=-1) for three in parts)
    return wide_y, wide_weights


def _indicator(arrays: Arrays, like: Array, box: list[slice]) -> Array:
    """One within a box of its last axes, and zero elsewhere. It broadcasts."""
    product = 1
    for later, cells in enumerate(box[::-1]):
        within = np.zeros(like.shape[-1 - later], like.dtype)
        within[cells] = 1
        product = product * arrays.xp.asarray(within.reshape(-1, *[1] * later))
    return product
