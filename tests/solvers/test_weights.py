"""Weighted data, and Tikhonov's problem, against dense linear algebra."""

from functools import partial

import numpy as np
import pytest
from checks import assert_close
from geometries import small_cone, small_fan

import astra_volproj as avp

FISTA = partial(avp.fista, prior=avp.Tikhonov(0.01))
SOLVERS = [avp.sirt, avp.cgls, avp.nag, avp.sart, avp.mlem, avp.tv, FISTA]


@pytest.fixture(params=[small_fan(4, 13), small_cone(3, 9)], ids=["2D", "3D"])
def case(request):
    A, rng = avp.VolumeProjector(*request.param, device="cpu"), np.random.default_rng(0)
    y = A(1 + rng.random(A.vol_shape)) * rng.uniform(0.9, 1.1, A.proj_shape)
    return A, y, rng.uniform(2, 50, A.proj_shape), A.matrix().toarray()


def minimiser(W, y, weights, damping=0.0):
    normal = W.T @ (weights.reshape(-1, 1) * W) + damping * np.eye(W.shape[1])
    return np.linalg.solve(normal, W.T @ (weights * y).ravel())


def test_least_squares(case):
    A, y, weights, W = case
    expected = minimiser(W, y, weights)
    result = avp.cgls(A, y, 500, weights=weights)
    assert_close(result.x.ravel(), expected, 1e-8)
    assert result.residuals[-1] ** 2 == pytest.approx(np.sum(weights * (A(result.x) - y) ** 2))
    assert_close(avp.tv(A, y, 1500, lam=0, weights=weights).x.ravel(), expected, 1e-3)


@pytest.mark.parametrize("weighted", [False, True])
def test_tikhonov_s_problem_by_three_methods(case, weighted):
    A, y, weights, W = case
    options = {"weights": weights} if weighted else {}
    weights = weights / weights.max() if weighted else np.ones_like(y)
    expected = minimiser(W, y, weights, 0.01 * np.linalg.norm(W, 2) ** 2)
    results = (
        avp.cgls(A, y, 200, lam=0.01, x0=3.0, **options),
        avp.nag(A, y, 5000, lam=0.01, tolerance=1e-18, **options),
        FISTA(A, y, 1000, tolerance=1e-18, **options),
    )
    for result in results:
        assert result.converged
        assert_close(result.x.ravel(), expected, 1e-5)


def test_a_mask_keeps_cells_out_of_the_penalty(case):
    A, y, _, W = case
    mask, expected = np.random.default_rng(1).random(A.vol_shape) < 0.7, np.full(A.vol_shape, 5.0)
    expected[mask] = minimiser(W[:, mask.ravel()], y, np.ones_like(y), 0.01 * A.norm() ** 2)
    options = {"mask": mask, "x0": 5.0}
    assert_close(avp.cgls(A, y, 200, lam=0.01, **options).x, expected, 1e-7)
    assert_close(FISTA(A, y, 1000, tolerance=1e-20, **options).x, expected, 1e-7)


def test_sirt_divides_the_weights_by_the_rays_lengths(case):
    A, y, weights, W = case
    lengths = np.maximum(W.sum(1), 1e-30).reshape(y.shape)
    expected = minimiser(W, y, weights / lengths * (lengths > 1e-9)).reshape(A.vol_shape)
    assert_close(avp.sirt(A, y, 50, weights=weights, x0=expected).x, expected, 1e-5)
    assert_close(
        avp.sart(A, y, 4, subsets=1, weights=weights).x, avp.sirt(A, y, 4, weights=weights).x, 1e-9
    )


def test_mlem(case):
    A, y, weights, W = case
    x = np.ones(W.shape[1])
    for _ in range(4):
        x *= W.T @ ((weights * y).ravel() / np.maximum(W @ x, 1e-30)) / (W.T @ weights.ravel())
    assert_close(avp.mlem(A, y, 4, weights=weights).x.ravel(), x, 1e-4)


def test_total_variation_takes_them_as_factors_on_its_rows(case):
    A, y, weights, _ = case
    scaled = avp.tv(avp.Diagonal(weights**0.5) @ A, weights**0.5 * y, 1500).x
    assert_close(avp.tv(A, y, 1500, weights=weights).x, scaled, 1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_spoilt_view_with_a_small_weight_does_little_harm(case, solver):
    A, y, _, _ = case
    weights, spoilt = np.ones((y.shape[-2], 1)), y.copy()
    weights[-1], spoilt[..., -1, :] = 1e-6, 10 * y[..., -1, :]
    assert_close(*(solver(A, data, 5, weights=weights).x for data in (spoilt, y)), 1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_they_have_no_unit_and_zero_is_a_mask(case, solver):
    A, y, weights, _ = case
    assert_close(*(solver(A, y, 4, weights=weights * unit).x for unit in (1, 1e-20)), 1e-5)
    used = weights > 5
    spoilt, expected = np.where(used, y, np.nan), solver(A, y, 4, proj_mask=used).x
    assert (solver(A, spoilt, 4, weights=7.0 * used).x == expected).all()
    both = solver(A, spoilt, 4, weights=weights, proj_mask=used).x
    assert (both == solver(A, spoilt, 4, weights=weights * used).x).all()


def test_a_proj_mask_that_looks_like_weights_gets_a_warning(case):
    A, y, weights, _ = case
    with pytest.warns(UserWarning, match="pass them as weights") as caught:
        assert (avp.sirt(A, y, 2, proj_mask=1 + weights).x == avp.sirt(A, y, 2).x).all()
    assert caught[0].filename == __file__


def test_bad_weights(case):
    A, y, weights, _ = case
    for bad, message in [
        (weights - 9, "not negative"),
        (0 * weights, "all zero"),
        (np.where(weights > 5, np.nan, 1), "finite"),
        (weights.T, "weights has shape"),
        (np.ones(y.shape[-1]), "weights has shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            avp.cgls(A, y, weights=bad)
