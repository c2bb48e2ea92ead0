import os

import numpy as np
import pytest
from checks import assert_close
from geometries import small_cone, small_fan, tilted

import astra_volproj as avp

torch = pytest.importorskip("torch", reason="needs the torch extra")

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
