"""The CUDA launch code, on the host harness and, where there is one, on a GPU."""

import pickle
import sys

import astra
import hostcuda
import numpy as np
import pytest
from checks import assert_close
from geometries import random_geometry, small_cone, small_fan, tilted

import astra_volproj as avp
from astra_volproj._backends.cuda import launch, splitting

TALL = small_cone(12, 20)[0], astra.create_vol_geom(9, 35, 37)
GEOMETRIES = {
    "2D": small_fan(60, 70),
    "upright": TALL,
    "tilted": (tilted(TALL[0], 0.1, 0.1), TALL[1]),
    "near": (TALL[0] | {"DistanceOriginSource": 14}, TALL[1]),
    "cylinder": random_geometry("cylinder", 4, views=9),
    "one slice": (small_cone(12, 20)[0], astra.create_vol_geom(70, 80, 1, -8, 8, -7, 7, 0, 0.2)),
}
each_geometry = pytest.mark.parametrize("geometry", GEOMETRIES.values(), ids=GEOMETRIES)


def assert_like_the_cpu(geometry, device="cuda", model=avp.VolumeProjector, dtype=np.float64):
    A, expected = model(*geometry, device=device), model(*geometry, device="cpu")
    rng, relative = np.random.default_rng(0), 1e-11 if dtype is np.float64 else 2e-5
    x, y = rng.random(A.vol_shape, dtype), rng.random(A.proj_shape, dtype)
    assert_close(A(x), expected(x), relative)
    assert_close(A.T(y), expected.T(y), relative)


def test_device_arrays_stay_on_the_device(cupy):
    A, cpu = (avp.VolumeProjector(*TALL, device=name) for name in ("cuda", "cpu"))
    x = np.random.default_rng(0).random(A.vol_shape[::-1], np.float32)
    y = A(cupy.asarray(x).transpose(2, 1, 0))
    assert isinstance(y, cupy.ndarray)
    assert_close(y.get(), cpu(x.T), 2e-5)
    out = cupy.zeros((2, *A.vol_shape), np.float32)
    assert_close(A.T(y, out=out[1]).get(), cpu.T(y.get()), 2e-5)
    assert_close(A.T(y, out=np.empty(A.vol_shape, np.float32)), out[1].get(), 1e-6)
    assert not out[0].get().any()
    with pytest.raises(TypeError, match="device='cuda'"):
        cpu.T(y)
    with pytest.raises(ValueError, match="overlaps"):
        A.subset(0)(out[0], out=out[0].reshape(-1)[: 17 * 24].reshape(17, 1, 24))


def test_no_transfer_once_the_records_are_there(fake_cupy):
    A = avp.VolumeProjector(*TALL, device="cuda")
    x, y = fake_cupy.full(A.vol_shape, 1, np.float32), fake_cupy.empty(A.proj_shape, np.float32)
    A.T(A(x, out=y), out=x)
    fake_cupy.state.counts.clear()
    A.T(A(x, out=y), out=x)
    assert not fake_cupy.state.counts


@pytest.mark.parametrize("solver", [avp.sirt, avp.cgls, avp.nag, avp.sart, avp.mlem])
def test_solvers_work_on_the_device(solver, cupy):
    A, cpu = (avp.VolumeProjector(*small_fan(8, 6), device=name) for name in ("cuda", "cpu"))
    y, seen = cpu(np.random.default_rng(0).random(A.vol_shape)), []
    options = {"mask": np.tri(*A.vol_shape, 5), "proj_mask": y < 0.9 * y.max()}
    options |= {} if solver is avp.cgls else {"upper": 0.8}
    result = solver(A, y, 3, callback=lambda _, x: seen.append(type(x)), **options)
    assert seen == [cupy.ndarray] * 3
    assert_close(result.x, solver(cpu, y, 3, **options).x, 1e-5)
    assert_close(solver(A, cupy.asarray(y), 3, **options).x.get(), result.x, 1e-9)


def test_iterations_move_no_arrays(fake_cupy):
    A = avp.VolumeProjector(*small_fan(8, 6), device="cuda")
    counts = []
    avp.cgls(
        A, np.ones(A.proj_shape), 4, callback=lambda *_: counts.append(dict(fake_cupy.state.counts))
    )
    assert counts[0] == counts[-1]


def test_the_caller_s_stream_is_used(fake_cupy):
    A = avp.VolumeProjector(*small_fan(), device="cuda")
    with fake_cupy.cuda.Stream(77):
        A(fake_cupy.full(A.vol_shape, 1, np.float32))
    assert {stream for *_, stream in fake_cupy.state.launches} == {77}


class Foreign:
    """Another library's GPU array."""

    def __init__(self, array):
        self.array, self.streams = array, []

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, stream):
        self.streams.append(stream)
        return self.array

    def __array_namespace__(self):
        return Foreign

    @classmethod
    def from_dlpack(cls, array):
        return cls(array)


def test_dlpack_arrays_go_in_and_out(fake_cupy):
    A = avp.VolumeProjector(*small_fan(), device="cuda")
    x, expected = (
        Foreign(fake_cupy.full(A.vol_shape, 1, np.float32)),
        A(np.ones(A.vol_shape, np.float32)),
    )
    with fake_cupy.cuda.Stream(5):
        y = A(x)
    assert (x.streams, fake_cupy.state.counts["synchronize"]) == ([5], 1)
    assert_close(y.array.get(), expected, 0)
    assert A.T(y, out=x) is x
    assert_close(x.array.get(), A.T(expected), 0)
    assert isinstance(avp.sirt(A, y, 1).x, Foreign)


@each_geometry
@pytest.mark.parametrize("model", [avp.VolumeProjector, avp.LineProjector])
def test_any_grid_and_batch_size(model, geometry, cupy, monkeypatch):
    monkeypatch.setattr(launch, "MOST_BLOCKS", 3)
    monkeypatch.setattr(launch, "STAGED_PIXELS", 3000)
    monkeypatch.setattr(launch, "_VIEWS_PER_COPY", 2)
    # Lines along a grid plane may fall either side of it, so turn the scan a little.
    if model is avp.LineProjector and "ProjectionAngles" in geometry[0]:
        geometry = (
            geometry[0] | {"ProjectionAngles": geometry[0]["ProjectionAngles"] + 0.01},
            geometry[1],
        )
    assert_like_the_cpu(geometry, model=model)


@each_geometry
@pytest.mark.parametrize("devices", [1, 3])
def test_host_data_larger_than_the_gpus(geometry, devices):
    sizes = [8 * np.prod(astra.geom_size(g)) for g in geometry]
    memory = int(0.7 * sum(sizes)) + 40_000 * (geometry[0]["type"] == "cyl_cone_vec")
    with hostcuda.installed(devices, memory) as cupy:
        assert_like_the_cpu(geometry, [f"cuda:{i}" for i in range(devices)])
        assert {device for _, device, _ in cupy.state.launches} == set(range(devices))


def test_splitting_on_any_back_end(cupy, monkeypatch):
    monkeypatch.setattr(splitting, "usable_memory", lambda _: 30_000)
    assert_like_the_cpu(TALL, dtype=np.float32)
    monkeypatch.setattr(splitting, "usable_memory", lambda _: 3_000)
    with pytest.raises(MemoryError, match="device='cpu'"):
        assert_like_the_cpu(TALL)


@pytest.mark.parametrize(("devices", "memory"), [(2, 1 << 30), (1, 60_000)])
def test_solvers_keep_arrays_on_the_host_when_split(devices, memory):
    cpu = avp.VolumeProjector(*TALL, device="cpu")
    y = cpu(np.ones(cpu.vol_shape, np.float32))
    with hostcuda.installed(devices, memory):
        A = pickle.loads(
            pickle.dumps(avp.VolumeProjector(*TALL, device=[f"cuda:{i}" for i in range(devices)]))
        )
        assert_close(avp.cgls(A, y, 2).x, avp.cgls(cpu, y, 2).x, 1e-4)


def test_choice_of_device():
    with hostcuda.installed(2) as cupy:
        assert avp.VolumeProjector(*small_fan()).device == "cuda:0"
        checks = len(cupy.state.launches)
        assert avp.VolumeProjector(*small_fan()).device == "cuda:0"
        assert len(cupy.state.launches) == checks > 0
        with cupy.cuda.Device(1):
            assert avp.VolumeProjector(*small_fan(), device="cuda").device == "cuda:1"
            x = cupy.zeros((16, 18), np.float32)
        assert avp.VolumeProjector(*small_fan())(x).device.id == 1
        for device, message in [
            ("cuda:2", "last GPU"),
            (["cuda:0"] * 2, "twice"),
            (["cpu"], "list of GPUs"),
            ("cuda:0", "on cuda:1"),
        ]:
            with pytest.raises(ValueError, match=message):
                avp.VolumeProjector(*small_fan(), device=device)(x)


@pytest.mark.parametrize("fault", [lambda *_: None, lambda *_: 1 / 0], ids=["wrong", "raises"])
@pytest.mark.usefixtures("fake_cupy")
def test_auto_falls_back_when_the_check_fails(fault, monkeypatch):
    monkeypatch.setattr(launch, "_run_batch", fault)
    with pytest.warns(UserWarning, match="failed its check"):
        assert avp.VolumeProjector(*small_fan()).device == "cpu"


def test_what_is_missing_is_named(fake_cupy, monkeypatch):
    def refuses(message):
        with pytest.raises(RuntimeError, match=message):
            avp.VolumeProjector(*small_fan(), device="cuda")
        hostcuda.forget_devices()
        assert avp.VolumeProjector(*small_fan()).device == "cpu"

    def no_driver():
        raise RuntimeError("cudaErrorInsufficientDriver: CUDA driver version is insufficient")

    fake_cupy.state.devices = 0
    refuses("no device")
    with monkeypatch.context() as patch:
        patch.setattr(fake_cupy.cuda.runtime, "getDeviceCount", no_driver)
        for version, message in [(0, "driver, which is not installed"), (11000, "too old")]:
            patch.setattr(
                fake_cupy.cuda.runtime, "driverGetVersion", lambda v=version: v, raising=False
            )
            refuses(message)
        patch.setitem(sys.modules, "cupy", None)
        refuses("needs CuPy.*cuda12")
