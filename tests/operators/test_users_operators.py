"""Operators that users write."""

import astra
import numpy as np
import pytest
from checks import assert_close
from geometries import circle, volume

import astra_volproj as avp

GEOMETRY = (
    astra.create_proj_geom("fanflat", 1.5, 14, circle(8), 30, 20),
    volume([6, 6], [1, 1.6]),
)
SOLVERS = {
    **{
        solver.__name__: solver
        for solver in (avp.sirt, avp.cgls, avp.nag, avp.sart, avp.mlem, avp.tv)
    },
    "subsets": lambda *given: avp.sart(*given, subsets=3),
    "fista": lambda *given: avp.fista(*given, prior=avp.TotalVariation()),
}


class Subclass(avp.Operator):
    def __init__(self, A):
        self.A, self.domain, self.range = A, A.domain, A.range

    def forward(self, x):
        return self.A(x)

    def backward(self, y):
        return self.A.T(y)


WRAPPERS = {
    "functions": lambda A: avp.Operator(A.forward, A.backward, A.domain, A.range),
    "with subsets": lambda A: avp.Operator(
        A, A.T, A.domain, A.range, subset=A.subset, batched=True
    ),
    "subclass": Subclass,
}


@pytest.fixture
def A():  # noqa: N802
    return avp.VolumeProjector(*GEOMETRY, device="cpu")


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_wrapper_that_does_nothing_changes_nothing(A, wrapper, solver):
    y = A(np.random.default_rng(0).random(A.vol_shape))
    assert_close(SOLVERS[solver](WRAPPERS[wrapper](A), y, 5).x, SOLVERS[solver](A, y, 5).x, 1e-10)


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_batches_out_scipy_and_pytorch(A, wrapper):
    B, x = WRAPPERS[wrapper](A), np.random.default_rng(0).random((2, 3, *A.vol_shape))
    out = np.empty((2, 3, *A.proj_shape))
    assert B.forward(x, out=out) is out
    assert_close(out, A(x), 1e-12)
    assert_close(B.linear_operator().rmatvec(out[0, 0].ravel()), A.T(out[0, 0]).ravel(), 1e-12)
    torch = pytest.importorskip("torch", reason="needs the torch extra")
    from astra_volproj.torch import TorchProjector

    layer = TorchProjector(avp.Blur(1) @ B @ avp.Upsample(2))
    assert torch.autograd.gradcheck(
        layer, torch.rand(2, 3, 3, dtype=torch.float64, requires_grad=True)
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_plain_matrix(solver):
    rng = np.random.default_rng(0)
    W, x = rng.random((12, 4)) ** 4, np.full(4, 2.0)
    B = avp.Operator(W.__matmul__, W.T.__matmul__, 4, 12)
    tolerance = 0.02 if solver == "fista" else 2e-3
    assert_close(SOLVERS[solver](B, W @ x, 300).x, x, tolerance)


def test_a_function_may_return_its_input_or_a_buffer_of_its_own():
    buffer, y = np.empty((3, 4)), np.random.default_rng(0).random((3, 4))
    given = y.copy()
    for function in (lambda x: x, lambda x: np.multiply(x, 1, out=buffer)):
        B = avp.Operator(function, function, y.shape, y.shape)
        assert_close(avp.nag(B, given, lam=1).x, y / 2, 1e-3)
        assert (given == y).all()


def test_differences_have_their_norm_though_they_do_not_see_ones():
    D = avp.Operator(np.diff, lambda y: -np.diff(y, prepend=0, append=0), 9, 8)
    assert D.norm() == pytest.approx(2 * np.cos(np.pi / 18), rel=1e-4)


@pytest.mark.parametrize("solver", [avp.sirt, avp.sart, avp.mlem])
def test_methods_that_divide_by_sums_refuse_negative_weights(A, solver):
    y = np.ones(A.proj_shape)
    sharpen = avp.Diagonal(2.0) - avp.Blur(1)
    for B in (-A, A - avp.Blur(2) @ A, A @ sharpen):
        with pytest.raises(ValueError, match="negative"):
            solver(B, y, 1)
    assert_close(solver(-(-A), y, 2).x, solver(A, y, 2).x, 1e-12)  # noqa: B002


def test_sart_says_when_its_subsets_are_dear(A):
    many = A.subset([*range(8)] * 3)
    with pytest.warns(UserWarning, match="each of 24 steps"):
        avp.sart(Subclass(many), np.ones(many.proj_shape), 0)


def test_a_wrong_transpose_is_named_once(A, recwarn):
    for backward in (lambda y: 2 * A.T(y), lambda y: A.T(y)[::-1]):
        B = avp.Blur(1) @ avp.Operator(A, backward, A.domain, A.range)
        for _ in range(2):
            avp.cgls(B, np.ones(A.proj_shape), 1)
        assert ["not the transpose" in str(w.message) for w in recwarn] == [True]
        assert recwarn.pop().filename == __file__


@pytest.mark.slow
def test_plain_shapes_get_the_caller_s_arrays(cupy):
    A, kinds = avp.VolumeProjector(*GEOMETRY, device="cuda"), set()

    def halve(y):
        kinds.add(type(y))
        return y / 2

    B = avp.Operator(halve, halve, A.proj_shape, A.proj_shape) @ A
    for y in (cupy.ones(A.proj_shape), np.ones(A.proj_shape)):
        kinds.clear()
        assert {type(avp.nag(B, y, 1).x)} == kinds == {type(y)}


def test_a_subclass_of_projector_that_sets_only_its_shapes(A):
    class Mine(avp.Projector):
        vol_shape, proj_shape = A.vol_shape, A.proj_shape

        def forward(self, x, out=None):
            return A(x).astype(np.float32)

        def backward(self, y, out=None):
            return A.T(y, out)

    y = A(np.ones(A.vol_shape))
    assert_close(avp.sart(2 * Mine(), 2 * y, 2).x, avp.sart(A, y, 2).x, 1e-6)


def test_bad_input(A):
    class Shapeless(avp.Operator):
        def forward(self, x):
            return x

    x = np.ones(A.vol_shape)
    for call, message in [
        (lambda: avp.Operator(A, A.T), "two functions and two spaces"),
        (lambda: avp.Operator(A.T, A, A.domain, A.range)(x), "y has shape"),
        (
            lambda: avp.Operator(np.ravel, A.T, A.domain, A.range)(x),
            "the result of forward has shape",
        ),
        (lambda: avp.Operator(print, A.T, A.domain, A.range)(x), "real array"),
        (lambda: avp.Operator(A, A.T, A.domain, A.range, subset=lambda _: A).subset(0), "subset"),
        (lambda: Shapeless()(x), "set its domain"),
        (lambda: Shapeless(domain=3, range=3).T([1, 2, 3]), r"must define backward\(self, y\)"),
    ]:
        with pytest.raises((TypeError, ValueError, NotImplementedError), match=message):
            call()
