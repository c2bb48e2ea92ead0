import copy
import gc
import os
import weakref

import numpy as np
import pytest
from checks import assert_close
from geometries import small_cone, small_fan, tilted

import astra_volproj as avp

torch = pytest.importorskip("torch", reason="needs the torch extra")

from torch import func  # noqa: E402
from torch.fx.experimental.proxy_tensor import make_fx  # noqa: E402

from astra_volproj.torch import TorchFBP, TorchProjector  # noqa: E402


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def place(request):
    if request.param == "cuda" and not torch.cuda.is_available():
        pytest.skip("needs a GPU")
    return request.param


@pytest.mark.parametrize("geometry", [small_fan(3, 4), small_cone(2, 2)], ids=["2D", "3D"])
def test_gradients(geometry, place):
    A = avp.VolumeProjector(*geometry, device=place)
    for op, shape in ((TorchProjector(A), (2, *A.vol_shape)), (TorchProjector(A).T, A.proj_shape)):
        x = torch.rand(shape, dtype=torch.float64, device=place, requires_grad=True)
        assert torch.autograd.gradcheck(op, x, check_forward_ad=True, nondet_tol=1e-12)
        assert torch.autograd.gradgradcheck(op, x, nondet_tol=1e-12)


@pytest.mark.parametrize("solid", [False, True])
def test_gradients_through_fbp(solid, place):
    pg, vg = small_cone(2, 3) if solid else small_fan(3, 4)
    pg = tilted(pg, 0.1) if solid else pg
    op = TorchFBP(pg, vg, filter="hann", device=place)
    shape = 2, *avp.VolumeProjector(pg, vg).proj_shape
    y = torch.rand(shape, dtype=torch.float64, device=place, requires_grad=True)
    options = {"nondet_tol": 1e-12, "fast_mode": solid}
    assert torch.autograd.gradcheck(op, y, check_forward_ad=True, **options)
    assert torch.autograd.gradgradcheck(op, y, **options)
    y = y.detach()
    assert_close(op(y)[1].cpu().numpy(), avp.fbp(pg, vg, y[1].cpu().numpy(), filter="hann"), 1e-12)
    assert torch.allclose(torch.vmap(op)(y), op(y))
    assert op(y * torch.nan).isnan().any()


def test_values_types_and_vmap(place):
    A = avp.VolumeProjector(*small_fan(), device=place)
    op, x = TorchProjector(A), torch.rand(3, *A.vol_shape, device=place)
    assert_close(op(x).cpu().numpy(), A(x.cpu().numpy()), 1e-6)
    assert torch.equal(torch.vmap(op, 2)(x.movedim(0, 2)), op(x))
    half = x.bfloat16().requires_grad_()
    op(half).sum().backward()
    assert_close(half.grad[0].float().cpu().numpy(), A.T(np.ones(A.proj_shape)), 1e-2)
    assert "fanflat" in repr(op.T)
    with pytest.raises(ValueError, match="shape"):
        op(x[..., 1:])


class Network(torch.nn.Module):
    """Not linear, so that second derivatives and traced constants show."""

    def __init__(self, op):
        super().__init__()
        self.op = op

    def forward(self, x):
        return self.op.T(self.op(x * x).tanh() + self.op(2 * x))


class Matrix(torch.nn.Module):
    """The same layer, in PyTorch's own operations."""

    def __init__(self, matrix, shapes):
        super().__init__()
        self.matrix, self.shapes = matrix, shapes

    @property
    def T(self):  # noqa: N802
        return Matrix(self.matrix.T, self.shapes[::-1])

    def forward(self, x):
        return (x.flatten(-2) @ self.matrix.T).unflatten(-1, self.shapes[1])


def gradient_through(f, x):
    x = x.clone().requires_grad_()
    return torch.autograd.grad(f(x).square().sum(), x)[0]


def energy(f):
    return lambda x: f(x).square().sum()


def compiled(f, backend="aot_eager", **options):
    torch.compiler.reset()
    return torch.compile(f, backend=backend, fullgraph=True, **options)


def batch_of(x):
    return torch.stack([x, 1 - x, x * x])


# What is traced at x is then used at 1 - x.
USES = {
    "grad of grad": lambda f, x: func.grad(energy(func.grad(energy(f))))(x),
    "backward of grad": lambda f, x: gradient_through(func.grad(energy(f)), x),
    "jvp of jvp": lambda f, x: func.jvp(lambda x: func.jvp(f, (x,), (x * x,))[1], (x,), (1 - x,))[
        1
    ],
    "vjp": lambda f, x: func.vjp(f, x)[1](1 - x)[0],
    "jacrev": lambda f, x: func.jacrev(f)(x),
    "jacfwd": lambda f, x: func.jacfwd(f)(x),
    "hessian": lambda f, x: func.hessian(energy(f))(x),
    "vmap of grad": lambda f, x: func.vmap(func.grad(energy(f)), 2)(batch_of(x).movedim(0, 2)),
    "linearize": lambda f, x: func.vmap(func.linearize(f, x)[1])(batch_of(x)),
    "functionalize": lambda f, x: func.functionalize(func.grad(energy(f)))(x),
    "make_fx": lambda f, x: func.jvp(make_fx(f)(x), (1 - x,), (x,))[1],
    "jit.trace": lambda f, x: gradient_through(torch.jit.trace(lambda x: f(x), x), 1 - x),
    "export": lambda f, x: gradient_through(torch.export.export(f, (x,)).module(), 1 - x),
    "compile": lambda f, x: gradient_through(compiled(f), x),
}
SLOW_USES = {
    "any batch": lambda f, x: gradient_through(compiled(f, dynamic=True), batch_of(x)),
    "compiled jvp": lambda f, x: compiled(lambda x: func.jvp(f, (x,), (1 - x,))[1])(x),
    "compiled vmap of grad": lambda f, x: compiled(func.vmap(func.grad(energy(f))))(batch_of(x)),
}


def networks(place="cpu"):
    """One with a projector, one with its matrix, and an image."""
    A = avp.VolumeProjector(*small_fan(5, 6), device=place)
    matrix = Matrix(torch.tensor(A.matrix().toarray(), device=place), (A.vol_shape, A.proj_shape))
    x = torch.tensor(np.random.default_rng(0).random(A.vol_shape), device=place)
    return Network(TorchProjector(A)), Network(matrix), x / 4


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:Attempted to insert a get_attr")
@pytest.mark.parametrize(
    "use", [*USES, *(pytest.param(use, marks=pytest.mark.slow) for use in SLOW_USES)]
)
def test_transforms_and_tracers_treat_it_like_a_matrix(use, place):
    ours, theirs, x = networks(place)
    torch.testing.assert_close(*((USES | SLOW_USES)[use](f, x) for f in (ours, theirs)))


@pytest.mark.slow
def test_the_default_compiler(place):
    ours, theirs, x = networks(place)
    with torch.no_grad():
        torch.testing.assert_close(compiled(ours, "inductor")(x), theirs(x))


def test_compiled_code_tells_layers_apart_and_a_graph_keeps_its_operator():
    def layer(factor):
        return TorchProjector(factor * avp.VolumeProjector(*small_fan(5, 6), device="cpu"))

    x = torch.rand(layer(1).projector.vol_shape)
    expected, call = layer(1)(x), compiled(lambda op, x: op(x), "eager")
    for factor in (1, 2, 3):
        torch.testing.assert_close(call(layer(factor), x), factor * expected)
    graphs = make_fx(layer(2))(x), torch.fx.symbolic_trace(layer(2))
    gc.collect()
    for graph in graphs:
        torch.testing.assert_close(graph(x), 2 * expected)
    with pytest.raises(RuntimeError, match="trace or export it again"):
        torch.ops.astra_volproj.apply(x, "from another process", False)


def test_an_operator_goes_with_its_layer_and_its_gradients():
    op = TorchProjector(avp.VolumeProjector(*small_fan(), device="cpu"))
    x, operator = torch.rand(op.projector.vol_shape, requires_grad=True), weakref.ref(op.projector)
    twin, total = copy.deepcopy(op), op(x).sum()
    del op
    gc.collect()
    total.backward()
    del total
    gc.collect()
    assert operator() is None
    twin.projector = 2 * twin.projector
    torch.testing.assert_close(twin.T(torch.ones(twin.projector.proj_shape)), 2 * x.grad)


def test_fbp_and_stages_without_spaces_are_seen_too():
    pg, vg = small_fan(5, 6)
    model = torch.nn.Sequential(TorchFBP(pg, vg, device="cpu"), TorchProjector(avp.Upsample(2)))
    y = torch.rand(avp.VolumeProjector(pg, vg, device="cpu").proj_shape)
    torch.testing.assert_close(make_fx(model, tracing_mode="fake")(y)(1 - y), model(1 - y))
    torch.testing.assert_close(torch.vmap(model)(batch_of(y))[1], model(1 - y))
    assert model(y.to("meta")).shape == model(y).shape
    with pytest.raises(ValueError, match="shape"):
        model(y.to("meta")[1:])


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.int32])
def test_the_type_that_comes_back(dtype, place):
    op = TorchProjector(avp.VolumeProjector(*small_fan(), device=place))
    x = torch.ones(op.projector.vol_shape, device=place)
    expected = op(x).to(dtype if dtype.is_floating_point else torch.float32)
    torch.testing.assert_close(op(x.to(dtype)), expected, rtol=0, atol=0)
    assert op(x.to("meta", dtype)).dtype == expected.dtype


@pytest.mark.gpu
def test_pytorch_s_own_memory_is_used():
    import cupy

    op = TorchProjector(avp.VolumeProjector(*small_cone(), device="cuda"))
    x = torch.nn.Parameter(torch.ones(64, *op.projector.vol_shape, device="cuda"))
    before = cupy.get_default_memory_pool().total_bytes(), torch.cuda.memory_allocated()
    y = op.projector(x.detach())
    assert isinstance(y, torch.Tensor)
    assert cupy.get_default_memory_pool().total_bytes() == before[0]
    assert torch.cuda.memory_allocated() >= before[1] + y.nbytes


def test_no_copies(monkeypatch):
    A, seen = avp.VolumeProjector(*small_fan(), device="cpu"), []
    monkeypatch.setattr(
        A, "_project_batch", lambda x, y, _: seen.extend([x.ctypes.data, y.ctypes.data])
    )
    x = torch.rand(A.vol_shape[::-1]).T
    assert [x.data_ptr(), TorchProjector(A)(x).data_ptr()] == seen


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("start", ["fork"] * hasattr(os, "fork") + ["spawn"])
def test_in_data_loader_workers(start):
    A = avp.VolumeProjector(*small_fan(64, 60), device="cpu")
    op, images = TorchProjector(A), torch.rand(4, *A.vol_shape)
    expected = op(images)
    loader = torch.utils.data.DataLoader(
        images, None, collate_fn=op, num_workers=1, multiprocessing_context=start
    )
    assert torch.equal(torch.stack(list(loader)), expected)
