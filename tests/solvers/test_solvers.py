"""The solvers, against dense linear algebra on the system matrix."""

import astra
import numpy as np
import pytest
from checks import assert_close
from geometries import circle, orbit, rescaled, small_cone, small_fan
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import lsqr

import astra_volproj as avp
from astra_volproj._backends.arrays import Arrays
from astra_volproj._solvers import sequential

SOLVERS = [avp.sirt, avp.cgls, avp.nag, avp.sart, avp.mlem, avp.tv]
each_solver = pytest.mark.parametrize("solver", SOLVERS)


@pytest.fixture(params=[small_fan(8, 20), small_cone(4, 9)], ids=["2D", "3D"])
def case(request):
    A = avp.VolumeProjector(*request.param, device="cpu")
    rng = np.random.default_rng(0)
    y = A(rng.random(A.vol_shape))
    return A, y * rng.uniform(0.9, 1.1, y.shape), A.matrix().toarray()


def inverse(sums):
    return np.divide(1, sums, out=np.zeros_like(sums), where=sums > 0)


def test_sirt(case):
    A, y, W = case
    x = np.full(W.shape[1], 0.3)
    for _ in range(6):
        x = np.clip(
            x + 1.5 * inverse(W.sum(0)) * (W.T @ (inverse(W.sum(1)) * (y.ravel() - W @ x))),
            0.2,
            0.7,
        )
    assert_close(avp.sirt(A, y, 6, x0=0.3, relaxation=1.5, lower=0.2, upper=0.7).x.ravel(), x, 1e-4)


def test_sart(case):
    A, y, W = case
    x, order = np.zeros(W.shape[1]), [4, 0, 7]
    for view in order * 2:
        V = W.reshape(*y.shape, -1)[..., view, :, :].reshape(-1, len(x))
        x += inverse(V.sum(0)) * (V.T @ (inverse(V.sum(1)) * (y[..., view, :].ravel() - V @ x)))
    assert_close(avp.sart(A, y, 2, order=order).x.ravel(), x, 1e-4)


def test_ordered_subsets():
    """The views of a shifted detector share their weights with those a quarter turn on."""
    A = avp.VolumeProjector(*orbit("fan shifted", circle(24) + 0.1, (8, 8)), device="cpu")
    subsets = sequential.deal_views(A.range.family_numbers(8), 3)
    assert sorted(views.tolist() for views in subsets) == [list(range(n, 24, 3)) for n in range(3)]
    y, x = A(np.random.default_rng(0).random(A.vol_shape)), np.zeros(64)
    for views in subsets * 2:
        V = A.matrix(views).toarray()
        x += inverse(V.sum(0)) * (V.T @ (inverse(V.sum(1)) * (y[views].ravel() - V @ x)))
    assert_close(avp.sart(A, y, 2, subsets=3, order="sequential").x.ravel(), x, 1e-4)
    assert (avp.sart(A, y, 2, subsets=24).x == avp.sart(A, y, 2).x).all()
    for count in range(1, 25):
        subsets = sequential.deal_views(A.range.family_numbers(8), count)
        assert len(subsets) == count
        assert all(map(len, subsets))
        assert sorted(np.concatenate(subsets)) == list(range(24))


def test_sart_gives_the_same_with_no_room_for_its_normalisers(case, monkeypatch):
    A, y, _ = case
    expected = avp.sart(A, y, 2).x
    monkeypatch.setattr(sequential, "_TRIFLING_BYTES", 0)
    monkeypatch.setattr(Arrays, "free_bytes", lambda _: 0)
    assert (avp.sart(A, y, 2).x == expected).all()


def test_mlem(case):
    A, y, W = case
    x = np.ones(W.shape[1])
    for _ in range(6):
        x *= inverse(W.sum(0)) * (W.T @ (y.ravel() * inverse(W @ x)))
    assert_close(avp.mlem(A, y, 6).x.ravel(), x, 1e-4)


def test_cgls_follows_lsqr_from_its_start_value(case):
    A, y, W = case
    start = np.random.default_rng(1).random(A.vol_shape)
    expected = lsqr(W, y.ravel(), x0=start.ravel(), iter_lim=7, atol=0, btol=0)[0]
    assert_close(avp.cgls(A, y, 7, x0=start).x.ravel(), expected, 1e-8)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_cgls_stays_at_the_solution(case, dtype):
    A, y, W = case
    result = avp.cgls(A, y.astype(dtype), 3000)
    assert_close(result.x.ravel(), np.linalg.lstsq(W, y.ravel(), rcond=None)[0], 1e-3)


def test_nag_takes_nesterov_s_steps_and_stops_by_the_paper_s_rule(case):
    A, y, W = case
    W, p, lam = W / A.norm(), y.ravel() / A.norm(), 0.01

    def gradient(u):
        return W.T @ (W @ u - p) + lam * u

    u = z = np.zeros(W.shape[1])
    t, steps = 1, 0
    while gradient(u) @ gradient(u) >= 1e-9:
        previous, u = u, z - gradient(z) / (1 + lam)
        following = (1 + np.sqrt(1 + 4 * t * t)) / 2
        z, t, steps = u + (t - 1) / following * (u - previous), following, steps + 1
    result = avp.nag(A, y, lam=lam, tolerance=1e-9)
    assert (result.iterations, result.converged) == (steps, True)
    assert_close(result.x.ravel(), u, 1e-9)


def test_nag_solves_the_bounded_problem(case):
    A, y, W = case
    stacked = np.r_[W / A.norm(), 0.1 * np.eye(W.shape[1])]
    expected = lsq_linear(
        stacked, np.r_[y.ravel() / A.norm(), np.zeros(W.shape[1])], (0.3, 0.6), tol=1e-14
    ).x
    result = avp.nag(A, y, 5000, lam=0.01, tolerance=1e-18, lower=0.3, upper=0.6)
    assert result.converged
    assert_close(result.x.ravel(), expected, 1e-5)


def test_masks_leave_out_cells_and_pixels(case):
    A, y, W = case
    rng = np.random.default_rng(2)
    cells, pixels = rng.random(A.vol_shape) < 0.7, rng.random(A.proj_shape) < 0.8
    expected = np.full(A.vol_shape, 5.0)
    expected[cells] = np.linalg.lstsq(W[pixels.ravel()][:, cells.ravel()], y[pixels], rcond=None)[0]
    options = {"mask": cells, "proj_mask": pixels, "x0": np.where(cells, 0.5, 5)}
    spoilt = np.where(pixels, y, np.nan)
    assert_close(avp.cgls(A, spoilt, 500, **options).x, expected, 1e-7)
    for solver in (avp.sirt, avp.nag, avp.sart, avp.mlem, avp.tv):
        x = solver(A, spoilt, 3, upper=1, **options).x
        assert (x[~cells] == 5).all()
        assert (x[cells] <= 1).all()
        assert (x == solver(A, y, 3, upper=1, **options).x).all()


@each_solver
def test_history_and_callback(solver, case):
    A, y, _ = case
    start, seen = np.ones(A.vol_shape), []

    def record(iteration, x):
        seen.append((iteration, np.linalg.norm(y - A(x))))
        return iteration == 4

    data = y.copy()
    result = solver(A, data, 9, x0=start, callback=record)
    assert [iteration for iteration, _ in seen] == [1, 2, 3, 4]
    assert_close(result.residuals, [residual for _, residual in seen], 1e-10)
    assert (start == 1).all()
    assert (data == y).all()
    assert (solver(A, y, 0, x0=start).x == 1).all()


@each_solver
def test_zero_data_give_zero(solver, case):
    A = case[0]
    result = solver(A, np.zeros(A.proj_shape, np.float32), 3)
    assert not result.x.any()
    assert not result.residuals.any()


@each_solver
def test_a_volume_that_no_beam_meets_stays_zero(solver):
    pg = astra.create_proj_geom("parallel", 1, 4, np.zeros(2))
    A = avp.VolumeProjector(pg, astra.create_vol_geom(3, 3, 50, 53, 0, 3))
    assert not solver(A, np.ones(A.proj_shape), 3).x.any()


@each_solver
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_unit_of_length_does_not_matter(solver, factor):
    geometry = small_fan()
    A, B = avp.VolumeProjector(*geometry), avp.VolumeProjector(*rescaled(*geometry, factor))
    y = A(np.random.default_rng(0).random(A.vol_shape, np.float32))
    assert_close(solver(B, y * np.float32(factor), 4).x, solver(A, y, 4).x, 1e-4)


@each_solver
@pytest.mark.parametrize("scale", [1e-27, 2e-5, 1e20])
def test_nor_does_the_unit_of_grey(solver, scale):
    A = avp.VolumeProjector(*small_cone())
    y = A(np.random.default_rng(0).random(A.vol_shape, np.float32))
    scaled, plain = (solver(A, y * np.float32(factor), 8) for factor in (scale, 1))
    assert_close(scaled.x.astype(float) / scale, plain.x, 1e-3)
    assert_close(scaled.residuals / scale, plain.residuals, 1e-3)


def test_nag_s_own_rule_stops_at_the_same_step_in_any_unit(case):
    A, y, _ = case
    results = [avp.nag(A, y * scale, lam=0.01) for scale in (1e-9, 1, 1e9)]
    assert {(r.iterations, r.converged) for r in results} == {(results[1].iterations, True)}
    assert avp.nag(A, y * 1e-9, lam=0.01, tolerance=1e-9).iterations == 1


@pytest.mark.parametrize("solver", [avp.sirt, avp.sart, avp.mlem])
@pytest.mark.parametrize("graze", [1e-7, 1e-5, 1e-3])
def test_grazing_beams_do_not_amplify_noise(solver, graze):
    # The detector just touches the volume's last column of cells, and sees nothing else of it.
    vectors = [[0, 1, 4 + 2 - graze, 0, 1, 0], [1, 0, 0, -4, 0, 1]]
    A = avp.VolumeProjector(
        astra.create_proj_geom("parallel_vec", 4, np.array(vectors)), astra.create_vol_geom(8, 8)
    )
    y = A(np.ones(A.vol_shape, np.float32)) + np.random.default_rng(0).uniform(
        0, 0.05, A.proj_shape
    ).astype(np.float32)
    assert abs(solver(A, y, 20).x).max() < 10


def test_data_ids_and_progress(capsys):
    pg, vg = small_fan()
    A = avp.VolumeProjector(pg, vg)
    y = A(np.ones(A.vol_shape, np.float32))
    result = avp.sirt(
        A, astra.data2d.create("-sino", pg, y), 2, x0=astra.data2d.create("-vol", vg, 3)
    )
    assert not capsys.readouterr().err
    assert_close(result.x, avp.sirt(A, y, 2, x0=3.0, progress=True).x, 1e-6)
    assert "SIRT" in capsys.readouterr().err


@each_solver
def test_bad_input(solver):
    A = avp.VolumeProjector(*small_fan())
    y = np.ones(A.proj_shape)
    for arguments, options, message in [
        ((A, np.where(np.eye(*y.shape), np.nan, y)), {}, "24 NaN or infinite"),
        ((A, y * np.inf), {}, "NaN or infinite"),
        ((A, y.T), {}, "permuted"),
        ((A, y, -1), {}, "iterations"),
        ((A, y), {"x0": np.full(A.vol_shape, np.nan)}, "x0"),
        ((A, y), {"mask": np.ones(3)}, "mask has shape"),
        ((A, y), {"callback": 3}, "callback"),
        ((7, y), {}, "AstraProjector"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            solver(*arguments, **options)


def test_bad_options():
    A = avp.VolumeProjector(*small_fan())
    y = np.ones(A.proj_shape)
    for solver, options, message in [
        (avp.sirt, {"lower": 2, "upper": 1}, "lower exceeds upper"),
        (avp.sirt, {"lower": np.nan}, "NaN"),
        (avp.sirt, {"relaxation": 0}, "positive"),
        (avp.nag, {"lam": -1}, "lam"),
        (avp.sart, {"order": [99]}, "from 0 to 23"),
        (avp.sart, {"subsets": 25}, "from 1 to 24"),
        (avp.sart, {"subsets": 4, "order": [4]}, "from 0 to 3"),
        (avp.tv, {"lam": -1}, "lam"),
        (avp.mlem, {"x0": 0}, "positive"),
    ]:
        with pytest.raises(ValueError, match=message):
            solver(A, y, **options)


def test_mlem_takes_negative_data_for_zero():
    A = avp.VolumeProjector(*small_fan())
    y = A(np.ones(A.vol_shape)) + 9 * np.random.default_rng(0).standard_normal(A.proj_shape)
    assert_close(avp.mlem(A, y, 3).x, avp.mlem(A, np.maximum(y, 0), 3).x, 0)


def test_mlem_leaves_no_subnormal_numbers_in_the_air():
    """On x86 they would make the later iterations twice as slow."""
    A, x = avp.VolumeProjector(*small_fan(32, 30), device="cpu"), np.zeros((32, 34), np.float32)
    x[12:20, 12:20] = 1
    found = avp.mlem(A, A(x) + np.float32(1e-30), 150).x
    assert found[found > 0].min() > 1e6 * np.finfo(np.float32).tiny
    assert_close(found, x, 0.05)
