"""Compositions and solvers give one result on NumPy, on a GPU and on a cluster."""

import astra
import numpy as np
import pytest
from checks import assert_close
from compositions import composition
from geometries import circle, volume

import astra_volproj as avp

GEOMETRY = (
    astra.create_proj_geom("cone", 1.7, 1.5, 14, 8, circle(6), 60, 40),
    volume([4, 4, 22], [1.5, 1.5, 0.7]),
)


def on_cluster(client):
    from astra_volproj.distributed import DistributedProjector

    A = DistributedProjector(*GEOMETRY, client, device="cpu", chunk_bytes=500)
    assert any(size % 2 for size in A.vol_chunks[0])  # so that large cells lie across slabs
    return A


def problem():
    A, rng = avp.VolumeProjector(*GEOMETRY, device="cpu"), np.random.default_rng(0)
    y = A(1.0 * (rng.random(A.vol_shape) < 0.5))
    return A, y, rng.random(y.shape)


def reconstruct(A, y, weights):
    return avp.tv(avp.Blur(0.7) @ A @ avp.Upsample(2), y, 3, weights=weights, lower=0).x


@pytest.mark.slow
def test_a_gpu(cupy):
    A, y, weights = problem()
    found = reconstruct(avp.VolumeProjector(*GEOMETRY, device="cuda"), cupy.asarray(y), weights)
    assert_close(found.get(), reconstruct(A, y, weights), 1e-9)


@pytest.mark.slow
def test_a_cluster(client):
    A, y, weights = problem()
    found = reconstruct(on_cluster(client), y, weights)
    assert_close(found.compute(scheduler=client), reconstruct(A, y, weights), 1e-9)


@pytest.mark.slow
def test_random_compositions_on_a_cluster(client):
    (A, _, _), B, rng = problem(), on_cluster(client), np.random.default_rng(0)
    for seed in range(8):
        C, W = composition(B, A.matrix().toarray(), seed)
        x, y = rng.standard_normal(C.vol_shape), rng.standard_normal(C.proj_shape)
        assert_close(C(x).compute(scheduler=client).ravel(), W @ x.ravel(), 1e-12)
        assert_close(C.linear_operator(float).rmatvec(y.ravel()), W.T @ y.ravel(), 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "options"),
    [
        (avp.sart, {"subsets": 2}),
        (avp.cgls, {"lam": 0.1}),
        (avp.fista, {"prior": avp.Huber(0.1, 0.1), "upper": 0.6}),
        (avp.fista, {"prior": avp.Prior(gradient=lambda x: x**3)}),
    ],
)
def test_a_user_s_wrapper_on_a_cluster(solver, options, client):
    (A, y, weights), B = problem(), on_cluster(client)
    wrapper = avp.Operator(B.forward, B.backward, B.domain, B.range, subset=B.subset)
    wrapper._norm = A.norm() and A._norm
    options = options | {
        "mask": A.T(weights) > 5,
        "weights": weights if solver is avp.sart else None,
    }
    found = solver(wrapper, y, 2, **options).x
    assert_close(found.compute(scheduler=client), solver(A, y, 2, **options).x, 1e-9)
