"""What the host does for a GPU: where it keeps arrays, and how often it launches and copies."""

import gc
import sys
import types
import weakref

import astra
import numpy as np
import pytest
from checks import assert_close
from geometries import circle, small_cone, small_fan, tilted

import astra_volproj as avp
from astra_volproj._backends.cuda import arrays, backend, launch, memory, splitting, transfer
from astra_volproj._solvers import sequential

SOLVERS = {
    "sirt": avp.sirt,
    "cgls": avp.cgls,
    "nag": avp.nag,
    "mlem": avp.mlem,
    "tv": avp.tv,
    "sart": avp.sart,
    "fista": lambda A, y, count, **options: avp.fista(
        A, y, count, prior=avp.TotalVariation(0.1), **options
    ),
}


def watch_arrays(cupy, monkeypatch):
    """The most bytes that were held at once, but for the projections' own working copies."""
    held, counting = {"now": 0, "most": 0}, [True]

    class Owner:
        def __init__(self, size):
            self.memory, self.size = cupy.cuda.Memory(size), size * counting[0]
            held["now"] += self.size
            held["most"] = max(held.values())

        def __del__(self):
            held["now"] -= self.size

    def allocate(size):
        owner = Owner(size)
        return cupy.cuda.MemoryPointer(cupy.cuda.UnownedMemory(owner.memory.ptr, size, owner, 0), 0)

    def uncounted(sizes):
        counting[0] = False
        arrays = memory.allocate_or_none(sizes)
        counting[0] = True
        return arrays

    monkeypatch.setattr(launch, "allocate_or_none", uncounted)
    cupy.cuda.set_allocator(allocate)
    return held


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "pixels"), [(24, 3), (3, 90)], ids=["volume", "projections"])
@pytest.mark.parametrize("extras", [False, True])
@pytest.mark.parametrize("name", SOLVERS)
def test_solvers_ask_for_what_they_truly_need(name, extras, cells, pixels, emulated, monkeypatch):
    import cupy

    pg = astra.create_proj_geom("parallel3d", 1, 1, pixels, pixels, np.array([0.2, 1.3]))
    A = avp.VolumeProjector(pg, astra.create_vol_geom(cells, cells, cells), device="cuda")
    rng, asked = np.random.default_rng(0), []
    x, y = rng.random(A.vol_shape, np.float32), rng.random(A.proj_shape, np.float32)
    options = {"weights": y, "mask": x > 0.1} if extras else {}
    options |= {"upper": x + 1} if extras and name != "cgls" else {}
    real = backend.Cuda.arrays_for
    monkeypatch.setattr(
        backend.Cuda, "arrays_for", lambda *given: asked.append(given[2]) or real(*given)
    )
    # SART keeps more only where there is room.
    monkeypatch.setattr(sequential, "_TRIFLING_BYTES", 0)
    monkeypatch.setattr(arrays, "usable_memory", lambda _: 0)
    held = watch_arrays(cupy, monkeypatch)
    SOLVERS[name](A, y, 3, **options)
    records = 0.2 * max(x.nbytes, y.nbytes)
    assert 0.7 * asked[0] < held["most"] < asked[0] + records


@pytest.mark.slow
@pytest.mark.parametrize(("room", "stays"), [(1.15, True), (0.9, False)])
def test_sirt_stays_on_a_card_that_it_barely_fits(room, stays, emulate):
    geometry = small_cone(24, 12)
    cpu = avp.VolumeProjector(*geometry, device="cpu")
    y = cpu(np.ones(cpu.vol_shape, np.float32))
    need = 4 * (5.25 * np.prod(cpu.vol_shape) + 4.25 * y.size)
    # With CuPy's pool, whose blocks may be split.
    with emulate(memory=int(room * need), deferred=True) as emulated:
        result = avp.sirt(avp.VolumeProjector(*geometry, device="cuda"), y, 3)
        fetched = sum(event.detail for event in emulated.transfers if event.what == "download")
    assert (fetched < 2 * result.x.nbytes) == stays
    assert_close(result.x, avp.sirt(cpu, y, 3).x, 1e-4)


def test_a_step_of_nag_has_few_launches_and_one_wait(emulated):
    import cupy

    A = avp.VolumeProjector(*small_cone(6, 8), device="cuda")
    y, counts = cupy.ones(A.proj_shape, np.float32), []
    for iterations in (2, 2, 3):
        emulated.log.clear()
        avp.nag(A, y, iterations, tolerance=0)
        counts.append([len(emulated.launches), len(emulated.transfers)])
    launches, waits = np.subtract(counts[2], counts[1])
    assert launches <= 12 + 7 * (len(A._plan.families(y.dtype)) - 1)
    assert waits == 1


@pytest.mark.parametrize("rise", [0, 9], ids=["circle", "helix"])
@pytest.mark.parametrize("devices", [1, 2])
def test_host_projections_are_overwritten_and_prepared_once(rise, devices, emulate, monkeypatch):
    """Blocks of views reach only some rows of a tall detector, or in a helix none."""
    monkeypatch.setattr(transfer, "BUFFER_BYTES", 1024)
    monkeypatch.setattr(splitting, "VIEWS_PER_BLOCK", 4)
    monkeypatch.setattr(splitting, "BYTES_PER_BLOCK", 1)
    pg = astra.geom_2vec(astra.create_proj_geom("cone", 2, 2, 24, 10, circle(16) + 0.1, 60, 60))
    pg["Vectors"][:, [2, 5]] += rise * np.linspace(-3, 3, 16)[:, None]
    geometry = pg, astra.create_vol_geom(6, 6, 5)
    cpu = avp.VolumeProjector(*geometry, device="cpu")
    x = np.random.default_rng(0).random(cpu.vol_shape, np.float32)
    with emulate(devices) as emulated:
        A = avp.VolumeProjector(*geometry, device=[f"cuda:{n}" for n in range(devices)])
        for _ in range(2):
            emulated.log.clear()
            assert_close(A(x, out=np.full(A.proj_shape, np.nan, np.float32)), cpu(x), 2e-5)
        sent = sum(event.detail for event in emulated.transfers if event.what == "upload")
        assert sent == devices * x.nbytes


def test_a_projector_s_records_go_with_it(emulated):
    A = avp.VolumeProjector(*small_fan(), device="cuda")
    A.T(A(np.ones(A.vol_shape, np.float32)))
    plan = weakref.ref(A._plan)
    del A
    gc.collect()
    assert plan() is None


@pytest.fixture
def torch(emulated, monkeypatch):
    """Stands in for PyTorch's CUDA build, which cannot run on the emulated GPU."""
    import cupy

    module, lent = types.ModuleType("torch"), weakref.WeakSet()

    class OutOfMemoryError(RuntimeError):
        pass

    class Block:
        def __init__(self, size, dtype, device):
            assert (dtype, device) == ("uint8", "cuda:0")
            if size + sum(block.memory.size for block in lent) > module.limit:
                raise OutOfMemoryError("CUDA out of memory")
            self.memory = cupy.cuda.Memory(size)
            lent.add(self)

        def data_ptr(self):
            return self.memory.ptr

    class Tensor:
        def __init__(self, array):
            self.array = array
            self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__

    Tensor.__module__ = "torch"
    vars(module).update(Tensor=Tensor, from_dlpack=Tensor, empty=Block, uint8="uint8")
    module.limit, module.lent = 1 << 30, lent
    module.cuda = types.SimpleNamespace(
        OutOfMemoryError=OutOfMemoryError,
        current_stream=lambda _: types.SimpleNamespace(cuda_stream=0),
        memory_reserved=lambda _: module.limit,
        memory_allocated=lambda _: sum(block.memory.size for block in lent),
    )
    monkeypatch.setitem(sys.modules, "torch", module)
    return module


def test_a_tensor_s_subclass_comes_back_as_a_tensor_in_pytorch_s_memory(torch):
    import cupy

    class Image(torch.Tensor):
        pass

    geometry = tilted(small_cone()[0], 0.05), small_cone()[1]
    A, cpu = (avp.VolumeProjector(*geometry, device=name) for name in ("cuda", "cpu"))
    x = np.random.default_rng(0).random(A.vol_shape, np.float32)
    image = Image(cupy.asarray(x))
    cupy.cuda.set_allocator(lambda _: pytest.fail("CuPy's own pool was used"))
    y = A(image)
    solution = avp.cgls(A, y, 2).x
    cupy.cuda.set_allocator(None)
    assert type(y) is type(solution) is torch.Tensor
    assert y.array.data.ptr in [block.data_ptr() for block in torch.lent]
    assert_close(y.array.get(), cpu(x), 2e-5)
    assert_close(solution.array.get(), avp.cgls(cpu, cpu(x), 2).x, 1e-4)


def test_when_pytorch_runs_short(torch):
    import cupy

    geometry = small_cone(24, 4)
    A, cpu = (avp.VolumeProjector(*geometry, device=name) for name in ("cuda", "cpu"))
    x = np.ones(A.vol_shape, np.float32)
    tensor, expected = torch.Tensor(cupy.asarray(x)), cpu(x)
    torch.limit = expected.nbytes + x.nbytes  # too little for a staged copy of the volume
    assert_close(A(tensor).array.get(), expected, 2e-5)
    torch.limit = 10
    with pytest.raises(torch.cuda.OutOfMemoryError):
        A(tensor)


def test_memory_that_pytorch_holds_ready_counts_as_free(torch, emulated):
    before = memory.free_memory(0)
    with memory.allocating_through(torch):
        assert memory.free_memory(0) == before + torch.limit
    assert memory.free_memory(0) == before


@pytest.mark.slow
def test_fbp_of_a_calibrated_scan_sends_nothing_for_each_pixel(emulated, monkeypatch):
    import cupy

    sent, real = [], arrays.to_device
    monkeypatch.setattr(arrays, "to_device", lambda a, *rest: sent.append(a.size) or real(a, *rest))
    pg, vg = small_cone(30, 8)
    pg = astra.geom_2vec(pg)
    pg["Vectors"] += 0.02 * np.random.default_rng(0).normal(size=pg["Vectors"].shape)
    F, cpu = (avp.FBP(pg, vg, device=name) for name in ("cuda", "cpu"))
    y = np.random.default_rng(1).random(F.proj_shape, np.float32)
    x = F(cupy.asarray(y))
    # Besides a mask of the cells that no view sees.
    assert sum(sent) - x.size < y.size / 4
    assert_close(x.get(), cpu(y), 2e-5)
    assert_close(F.T(x).get(), cpu.T(x.get()), 2e-5)
