"""Total variation, against a general minimiser on the dense problem."""

import astra
import numpy as np
import pytest
from checks import assert_close
from geometries import circle, small_cone, volume
from scipy.optimize import minimize

import astra_volproj as avp
from astra_volproj._backends.arrays import HOST
from astra_volproj._compare.cases import measured_case, phantom_case
from astra_volproj._solvers.primal_dual import Tv
from astra_volproj._solvers.priors import cells_across, variation_unit
from astra_volproj._solvers.problem import Problem

CASES = {
    "2D": (astra.create_proj_geom("fanflat", 1.5, 12, circle(5), 30, 20), [6, 5], [1, 1.6]),
    "3D": (small_cone(4, 3)[0], [4, 3, 3], [1.5, 1, 0.6]),
}


def minimiser(W, y, shape, edges, lam, bounds, free):
    """L-BFGS-B, on ever sharper roundings of the cone."""
    norm, size = np.linalg.norm(W, 2), W.shape[1]
    W, y = W * free / norm, y / norm
    weight = lam * abs(W.T @ y).max() * min(edges) / max(np.multiply(shape, edges))
    cells = np.eye(size).reshape(*shape, size)
    D = np.array(
        [
            np.diff(cells, axis=axis, append=cells.take([-1], axis)).reshape(size, size)
            * min(edges)
            / edge
            for axis, edge in enumerate(edges)
        ]
    )
    D *= abs(D) @ ~free[:, None] == 0

    def objective(x, rounding):
        slopes, misfit = D @ x, W @ x - y
        lengths = np.sqrt((slopes**2).sum(axis=0) + rounding**2)
        gradient = W.T @ misfit + weight * np.einsum("aij,ai->j", D, slopes / lengths)
        return misfit @ misfit / 2 + weight * lengths.sum(), gradient

    x, options = np.zeros(size), {"ftol": 0, "gtol": 1e-12, "maxiter": 3000, "maxcor": 40}
    for rounding in (1e-2, 1e-3, 1e-4, 1e-5):
        x = minimize(
            objective, x, rounding, "L-BFGS-B", True, bounds=[bounds] * size, options=options
        ).x
    return (x * free).reshape(shape)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("restricted", [False, True])
def test_against_a_general_minimiser(name, restricted):
    pg, counts, edges = CASES[name]
    A, rng = avp.VolumeProjector(pg, volume(counts, edges), device="cpu"), np.random.default_rng(0)
    y = A(1.0 * (rng.random(A.vol_shape) < 0.5)) + rng.normal(0, 0.1, A.proj_shape)
    mask = rng.random(A.vol_shape) < 1 - 0.15 * restricted
    bounds = (0.1, 0.8) if restricted else (None, None)
    expected = minimiser(
        A.matrix().toarray(), y.ravel(), A.vol_shape, edges[::-1], 0.1, bounds, mask.ravel()
    )
    options = {"mask": mask, "lower": 0.1, "upper": 0.8} if restricted else {}
    assert_close(avp.tv(A, y, 1500, lam=0.1, **options).x, expected, 2e-3)


def test_no_penalty_is_least_squares():
    A = avp.VolumeProjector(*small_cone(3, 9), device="cpu")
    x = np.random.default_rng(0).random(A.vol_shape)
    assert_close(avp.tv(A, A(x), 600, lam=0).x, x, 1e-3)


def test_on_a_gpu(cupy):
    case = phantom_case(2, 12, 8)
    A, B = (avp.VolumeProjector(case.proj_geom, case.vol_geom, device=d) for d in ("cuda", "cpu"))
    assert_close(avp.tv(A, cupy.asarray(case.data), 5).x.get(), avp.tv(B, case.data, 5).x, 1e-4)


def test_the_default_beats_cgls_on_few_measured_views(external):
    scan = avp.load_scan(external("htc2022_ta_full.mat"), binning=2, views=slice(0, 720, 24))
    case = measured_case("", scan, scan.vol_geom(256))
    A, errors = avp.VolumeProjector(case.proj_geom, case.vol_geom), []
    avp.cgls(A, case.data, 30, callback=lambda _, x: errors.append(case.error(x)))
    assert case.error(avp.tv(A, case.data, lower=0).x) < 0.7 * min(errors)


def test_forty_iterations_come_within_a_twentieth_of_the_final_error():
    case = phantom_case(2, 48, 30)
    A, errors = avp.VolumeProjector(case.proj_geom, case.vol_geom), []
    weights = np.exp(-2 * case.data / case.data.max())
    for options in ({}, {"weights": weights}, {"lam": 0.5}):
        errors.clear()
        avp.tv(
            A,
            case.data,
            200,
            lower=0,
            callback=lambda _, x: errors.append(case.error(x)),
            **options,
        )
        assert_close(errors[39:], np.full(161, errors[-1]), 0.05)


def test_an_operator_that_is_no_projector_converges_too():
    y = np.random.default_rng(0).random((200, 200))
    assert_close(*(avp.tv(avp.Blur(0.5), y, n, lam=0.5).x for n in (100, 400)), 0.01)


def test_a_new_weight_gives_the_image_no_jolt():
    case = phantom_case(2, 32, 30)
    problem = Problem(
        avp.VolumeProjector(case.proj_geom, case.vol_geom), HOST, case.data, lower=0.0
    )
    solver = Tv(problem, np.zeros_like(case.truth), 0.1)
    solver.advance(100)
    before = solver.x.copy()
    solver.weigh(0.2, variation_unit(problem), cells_across(problem))
    solver.advance()
    first_move = np.linalg.norm(solver.x - before)
    solver.advance(100)
    assert first_move < np.linalg.norm(solver.x - before) / 3


def test_the_default_iterations_reach_the_minimiser():
    """Without its look-ahead, the primal-dual method still rings by then."""
    pg, counts, edges = CASES["2D"]
    A = avp.VolumeProjector(pg, volume(counts, edges), device="cpu")
    y = A(1.0 * (np.random.default_rng(0).random(A.vol_shape) < 0.5))
    W, free = A.matrix().toarray(), np.ones(np.prod(counts), bool)
    expected = minimiser(W, y.ravel(), A.vol_shape, edges[::-1], 0.1, (None, None), free)
    assert_close(avp.tv(A, y).x, expected, 7e-4)
