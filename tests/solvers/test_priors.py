"""Priors, against SciPy's minimisers on the dense problem."""

import astra
import numpy as np
import pytest
from checks import assert_close
from geometries import small_fan
from scipy.optimize import minimize

import astra_volproj as avp

GEOMETRY = small_fan(6, 7)[0], astra.create_vol_geom(6, 6)


@pytest.fixture(scope="module")
def case():
    A, rng = avp.VolumeProjector(*GEOMETRY, device="cpu"), np.random.default_rng(0)
    y = A(1.0 * (rng.random(A.vol_shape) < 0.4)) + rng.normal(0, 0.1, A.proj_shape)
    return A, y, A.matrix().toarray() / A.norm()


def minimiser(case, penalty, bounds=(None, None)):
    A, y, W = case

    def objective(x):
        return np.sum((W @ x - y.ravel() / A.norm()) ** 2) / 2 + penalty(x.reshape(A.vol_shape))

    options = {"ftol": 0, "gtol": 1e-9, "maxfun": 10**5, "maxcor": 40}
    found = minimize(
        objective, np.zeros(36), bounds=[bounds] * 36, method="L-BFGS-B", options=options
    )
    return found.x.reshape(A.vol_shape)


def solve(case, prior, **options):
    return avp.fista(*case[:2], 3000, prior=prior, tolerance=1e-16, **options).x


@pytest.mark.parametrize("strength", [1e-3, 30])
def test_a_gradient_needs_no_step_size(case, strength):
    prior = avp.Prior(gradient=lambda x: strength * 4 * (x - 0.3) ** 3)
    expected = minimiser(case, lambda x: strength * np.sum((x - 0.3) ** 4), (0, None))
    assert_close(solve(case, prior, lower=0), expected, 1e-3)


def test_a_proximal_step_and_both(case):
    def shrink(v, step):
        v -= np.clip(v, -0.01 * step, 0.01 * step)
        return v

    expected = minimiser(case, lambda x: 0.01 * x.sum(), (0, 0.8))
    assert_close(solve(case, avp.Prior(prox=shrink), lower=0, upper=0.8), expected, 1e-3)
    expected = minimiser(case, lambda x: 0.01 * x.sum() + np.sum(x**2) / 20, (0, None))
    both = avp.Prior(prox=shrink, gradient=lambda x: x / 10)
    assert_close(solve(case, both, lower=0), expected, 1e-3)


def test_a_denoiser_reaches_its_fixed_point_and_leaves_masked_cells(case):
    (A, y, _), blur = case, avp.Blur(0.5, case[0].domain)
    mask = np.arange(36).reshape(6, 6) % 7 > 0
    x = solve(case, avp.Prior(prox=lambda v, _: blur(v)), mask=mask, x0=0.2)
    assert (x[~mask] == 0.2).all()
    assert_close(x[mask], blur(x + mask * A.T(y - A(mask * x)) / A.norm() ** 2)[mask], 1e-6)


def test_tikhonov_with_an_operator(case):
    D = avp.Operator(np.diff, lambda y: -np.diff(y, prepend=0, append=0), (6, 6), (6, 5))
    expected = minimiser(case, lambda x: np.sum(np.diff(x) ** 2) / 20)
    assert_close(solve(case, avp.Tikhonov(0.1, D)), expected, 1e-3)


def test_huber(case):
    A, y, _ = case
    weight, delta = 0.2 * abs(A.T(y)).max() / A.norm() ** 2 / 6, 0.3

    def penalty(x):
        lengths = np.hypot(*(np.diff(x, axis=a, append=x.take([-1], a)) for a in (0, 1)))
        return (
            weight * np.where(lengths < delta, lengths**2 / (2 * delta), lengths - delta / 2).sum()
        )

    assert_close(solve(case, avp.Huber(0.2, delta)), minimiser(case, penalty), 1e-3)


def test_total_variation_is_the_penalty_of_tv(case):
    expected = avp.tv(*case[:2], 1000, lam=0.2, lower=0).x
    assert_close(solve(case, avp.TotalVariation(0.2), lower=0), expected, 1e-4)


@pytest.mark.slow
def test_users_functions_get_the_kind_of_array_that_they_gave(case, cupy):
    A, y, kinds = avp.VolumeProjector(*GEOMETRY, device="cuda"), case[1], set()
    prior = avp.Prior(gradient=lambda x: kinds.add(type(x)) or x / 10)
    expected = avp.fista(case[0], y, 2, prior=prior).x
    for data in (y, cupy.asarray(y)):
        kinds.clear()
        assert_close(cupy.asnumpy(avp.fista(A, data, 2, prior=prior).x), expected, 1e-5)
        assert kinds == {type(data)}


def test_bad_input(case):
    for call, message in [
        (avp.Prior, "needs a function"),
        (lambda: solve(case, np.sign), r"Prior\(gradient="),
        (lambda: solve(case, avp.Prior(gradient=np.ravel)), "the prior's gradient has shape"),
        (
            lambda: solve(case, avp.Prior(prox=lambda v, _: v * np.nan)),
            "the prior's prox holds 36 NaN",
        ),
        (lambda: solve(case, avp.Tikhonov(1, case[0].T)), "cannot compose"),
        (lambda: avp.Huber(0.1, -1), "delta"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
