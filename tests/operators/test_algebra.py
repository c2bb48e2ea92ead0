"""Compositions, against dense algebra."""

import pickle

import astra
import numpy as np
import pytest
from checks import assert_close
from compositions import composition, dense
from geometries import circle, orbit, small_fan, volume
from scipy.ndimage import gaussian_filter

import astra_volproj as avp
from astra_volproj._backends.arrays import Arrays
from astra_volproj._backends.cpu import Cpu

GEOMETRIES = {
    "2D": (astra.create_proj_geom("fanflat", 1.5, 9, circle(6), 30, 20), volume([6, 4], [1, 1.4])),
    "3D": (
        astra.create_proj_geom("cone", 1.6, 1.4, 5, 6, circle(5), 30, 20),
        volume([4, 2, 4], [1, 1.5, 0.8]),
    ),
}


def projector(name="3D", **options):
    return avp.VolumeProjector(*GEOMETRIES[name], **{"device": "cpu"} | options)


def assert_is(C, W, put=np.asarray, get=np.asarray, batch=()):
    rng = np.random.default_rng(0)
    x, y = (rng.standard_normal(batch + shape) for shape in (C.domain.shape, C.range.shape))
    image, back = get(C(put(x))), get(C.T(put(y)))
    assert (image.shape, back.shape) == (y.shape, x.shape)
    assert_close(image.reshape(-1, len(W)), x.reshape(-1, W.shape[1]) @ W.T, 1e-12)
    assert_close(back.reshape(-1, W.shape[1]), y.reshape(-1, len(W)) @ W, 1e-12)
    assert abs(np.vdot(image, y) - np.vdot(x, back)) < 1e-12 * np.linalg.norm(image)


@pytest.mark.parametrize("name", GEOMETRIES)
@pytest.mark.parametrize("seed", range(30))
def test_random_compositions(name, seed):
    A = projector(name)
    C, W = composition(A, A.matrix().toarray(), seed)
    assert_is(C, W, batch=[(), (2,), (2, 1)][seed % 3])
    assert_is(C.T @ C, W.T @ W)
    assert C.norm() == pytest.approx(np.linalg.norm(W, 2), rel=2e-2)
    assert_close(C.linear_operator(float).rmatvec(W[:, 0]), W.T @ W[:, 0], 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", GEOMETRIES)
def test_random_compositions_on_a_gpu(name, cupy):
    W = projector(name).matrix().toarray()
    for seed in range(3):
        assert_is(*composition(projector(name, device="cuda"), W, seed), cupy.asarray, cupy.asnumpy)


def test_blocks_and_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(Arrays, "chunk_size", 7)
    A = projector(threads=3)
    for seed in range(12):
        assert_is(*composition(A, A.matrix().toarray(), seed), batch=(2,) * (seed % 2))


@pytest.mark.parametrize("name", GEOMETRIES)
def test_matrices_and_pickles(name):
    A = projector(name)
    weights = np.random.default_rng(0).random(A.proj_shape)
    C = (avp.Diagonal(weights) @ avp.Blur(0.8) @ A - 3 * A) @ avp.Upsample(2)
    for one in (C, C.T, C.subset([3, 1]), (A @ A.T).subset(2), avp.Blur(1, A.range).subset(1)):
        assert_is(one, one.matrix().toarray())
        assert_is(pickle.loads(pickle.dumps(one)), one.matrix().toarray())
    assert b"astra_volproj._" not in pickle.dumps(C)


def test_spaces():
    A = projector()
    C = avp.Blur(1) @ A @ avp.Upsample((2, 1, 2))
    assert (A.domain.spacing, A.range.spacing) == ((0.8, 1.5, 1), pytest.approx((1.4, 1, 1.6)))
    assert (C.domain.shape, C.domain.spacing, C.domain.device) == ((2, 2, 2), (1.6, 1.5, 2), "cpu")
    assert (C.vol_shape, C.proj_shape) == (C.T.vol_shape, C.T.proj_shape) == ((2, 2, 2), (5, 5, 6))
    assert (A.T.domain.shape, A.T.T) == (A.proj_shape, A)


def test_a_plain_shape_takes_its_neighbour_s_spacing():
    A = projector()
    flip = avp.Operator(np.flip, np.flip, A.vol_shape, A.vol_shape)
    assert (A @ flip).domain.spacing == A.domain.spacing


def test_a_projector_gives_copies_of_its_geometries():
    A = projector()
    part = A.subset([4, 0])
    A.proj_geom["ProjectionAngles"][:] = 0
    x = np.random.default_rng(0).random(A.vol_shape)
    assert_close(avp.VolumeProjector(A.proj_geom, A.vol_geom)(x), A(x), 0)
    assert_close(avp.VolumeProjector(part.proj_geom, part.vol_geom)(x), part(x), 1e-12)
    A.vol_geom = "the user's own"
    assert pickle.loads(pickle.dumps(A)).vol_geom == "the user's own"
    fan = avp.AstraProjector(astra.create_projector("line_fanflat", *small_fan()))
    assert astra.geom_size(fan.proj_geom) == fan.proj_shape


def test_a_batch_and_a_subset_reach_the_projector_as_they_are(monkeypatch):
    A, calls, real = (
        avp.VolumeProjector(*orbit("fan", circle(8), (8, 8)), device="cpu"),
        [],
        Cpu.project,
    )

    def project(self, plan, cells, *rest):
        calls.append((len(cells), plan.proj_shape[1], len(plan.families(cells.dtype)[0])))
        real(self, plan, cells, *rest)

    monkeypatch.setattr(Cpu, "project", project)
    C = avp.Diagonal(np.arange(8.0)[:, None]) @ avp.Blur(1) @ (2 * A) @ avp.Upsample(2)
    C.subset(slice(0, 8, 2))(np.ones((3, 4, 4)))
    assert calls == [(3, 4, 1)]


@pytest.mark.slow
def test_nothing_goes_to_the_host_on_the_way(emulated):
    import cupy

    A = projector(device="cuda")
    C = avp.Diagonal(np.ones(A.proj_shape)) @ avp.Blur(1) @ (A + 2 * A) @ avp.Upsample(2)
    x = np.ones(C.vol_shape)
    y = C(x)
    for given, moved in ((cupy.asarray(x), []), (x, [x.nbytes, y.nbytes])):
        emulated.log.clear()
        result = C(given)
        # CuPy sends the Gaussian's nine weights each time.
        assert [event.detail for event in emulated.transfers if event.detail != 72] == moved
        assert type(result) is type(given)


def test_a_stage_by_itself_takes_an_array_as_one_item():
    y = np.random.default_rng(0).random((4, 5, 6))
    assert_close(avp.Blur((0.5, 9))(y), gaussian_filter(y, (0.5, 0, 9)), 1e-14)
    assert_close(
        (2 * avp.Upsample(2)).T @ y[:, :4],
        2 * y[:, :4].reshape(2, 2, 2, 2, 3, 2).sum((1, 3, 5)),
        1e-14,
    )
    assert avp.Diagonal(y).norm() == pytest.approx(y.max(), rel=1e-2)
    assert_close(avp.cgls(avp.Diagonal(1 + y), y, 50).x, y / (1 + y), 1e-9)
    assert avp.Blur(0)(y) is not y


def test_out_and_other_types():
    C = avp.Blur(1) @ projector("2D") @ avp.Upsample(2)
    x, out = np.arange(6).reshape(2, 3), np.empty((9, 6)).T
    assert C(x, out) is out
    assert (C(x).dtype, C(1.0 * x).dtype) == (np.float32, np.float64)
    assert_close(out, C(1.0 * x), 1e-6)
    number = astra.data2d.create("-sino", GEOMETRIES["2D"][0])
    assert C(x, number) == number
    assert_close(astra.data2d.get(number), out, 1e-6)


def test_fbp_is_an_operator():
    A = avp.VolumeProjector(*small_fan(6, 8), device="cpu")
    F = avp.FBP(A.proj_geom, A.vol_geom, filter="hann", device="cpu")
    W = dense(lambda y: avp.fbp(*small_fan(6, 8), y, filter="hann"), A.proj_shape)
    assert_is(pickle.loads(pickle.dumps(F)) @ A, W @ A.matrix().toarray(), batch=(2,))
    assert F.norm() == pytest.approx(np.linalg.norm(W, 2), rel=1e-2)


def test_bad_input():
    A = projector()
    for call, message in [
        (lambda: A @ A, r"gives arrays of shape \(5, 5, 6\)"),
        (lambda: A + A.T, "different shapes"),
        (lambda: A * np.ones(A.vol_shape), "Use @"),
        (lambda: np.ones(A.proj_shape) * A, "Diagonal"),
        (lambda: np.nan * A, "finite"),
        (lambda: A @ avp.Upsample(3), "multiple of the factor"),
        (lambda: A @ avp.Upsample((2, 2)), "3 of them"),
        (lambda: avp.Upsample(1.5), "whole number"),
        (lambda: avp.Blur(-1), "positive"),
        (lambda: avp.Blur(1e9) @ A, "in pixels"),
        (lambda: avp.Blur(1)(np.ones((2, 2, 2, 2))), "for a batch"),
        (lambda: avp.Blur(1).norm(), "no shapes yet"),
        (lambda: avp.Diagonal(np.ones((6, 5, 5))) @ A, "permuted"),
        (lambda: avp.Diagonal([1, np.nan]), "finite"),
        (lambda: (A.T @ A).subset(0), "no views"),
        (lambda: avp.Space((3, 0)), "whole number"),
        (lambda: avp.Space((3, 2), [1]), "2 numbers"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
