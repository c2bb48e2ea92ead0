"""The CUDA back end, on the emulated GPU and, where there is one, on a real one."""

import pickle
import sys
import warnings

import astra
import emulated_gpu
import numpy as np
import pytest
from checks import assert_adjoint, assert_close, assert_weights
from geometries import circle, random_geometry, small_cone, small_fan, tilted
from reference import matrix_column

import astra_volproj as avp
from astra_volproj._backends.cuda import (
    kernels,
    launch,
    layout,
    pacing,
    passes,
    runtime,
    scratch,
    splitting,
    transfer,
)
from astra_volproj._geometry.cylinder import facets_lie_in_order

TALL = small_cone(12, 10)[0], astra.create_vol_geom(9, 35, 37)
GEOMETRIES = {
    "2D": small_fan(60, 70),
    "upright": TALL,
    "tilted": (tilted(TALL[0], 0.1, 0.1), TALL[1]),
    "near": (small_cone(4, 6)[0] | {"DistanceOriginSource": 14}, TALL[1]),
    "cylinder": random_geometry("cylinder", 4, views=9),
    "one slice": (TALL[0], astra.create_vol_geom(40, 50, 1, -8, 8, -7, 7, 0, 0.2)),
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


def test_no_transfer_once_the_records_are_there(emulated):
    import cupy

    A = avp.VolumeProjector(*TALL, device="cuda")
    x, y = cupy.ones(A.vol_shape, np.float32), cupy.empty(A.proj_shape, np.float32)
    A.T(A(x, out=y), out=x)
    emulated.log.clear()
    A.T(A(x, out=y), out=x)
    assert {event.what for event in emulated.log} == {"launch"}


def test_out_of_another_type_on_another_gpu(emulate):
    with emulate(2):
        import cupy

        A = avp.VolumeProjector(*small_fan(), device="cuda")
        x = np.ones(A.vol_shape, np.float32)
        with cupy.cuda.Device(1):
            sources, out = (x, cupy.asarray(x), cupy.asarray(x, np.int8)), cupy.empty(A.proj_shape)
        for source in sources:
            assert A(source, out=out) is out
            assert_close(out.get(), A(x), 0)
        assert_close(A(sources[1], out=np.empty(A.proj_shape)), A(x), 0)
        assert cupy.cuda.Device().id == 0


@pytest.mark.slow
@pytest.mark.parametrize("solver", [avp.sirt, avp.cgls, avp.nag, avp.sart, avp.mlem])
def test_solvers_work_on_the_device(solver, cupy):
    A, cpu = (avp.VolumeProjector(*small_fan(8, 6), device=name) for name in ("cuda", "cpu"))
    y, seen = cpu(np.random.default_rng(0).random(A.vol_shape)), []
    options = {"mask": np.tri(*A.vol_shape, 5), "proj_mask": y < 0.9 * y.max()}
    options |= {} if solver is avp.cgls else {"upper": 0.8}
    result = solver(A, y, 3, callback=lambda _, x: seen.append(type(x)), **options)
    assert seen == [np.ndarray] * 3
    assert_close(result.x, solver(cpu, y, 3, **options).x, 1e-5)
    assert_close(solver(A, cupy.asarray(y), 3, **options).x.get(), result.x, 1e-9)


@pytest.mark.parametrize("on_device", [False, True])
def test_callbacks_get_the_caller_s_kind_of_array(on_device, cupy):
    A, cpu = (avp.VolumeProjector(*small_fan(8, 6), device=name) for name in ("cuda", "cpu"))
    y = cpu(np.ones(A.vol_shape, np.float32))
    given = cupy.asarray(y) if on_device else y
    assert avp.sirt(A, given, 5, callback=lambda _, x: x.max() > 0).iterations == 1
    assert avp.sirt(A, given, 2, callback=lambda _, x: x.max() < 0).iterations == 2
    assert avp.sirt(A, given, 2, callback=lambda _, x: x.max()).iterations == 2

    kinds = []

    def blank_a_row(_, x):
        kinds.append(type(x))
        x[3] = 0

    result = cupy.asnumpy(avp.sirt(A, given, 3, callback=blank_a_row).x)
    assert kinds == [type(given)] * 3
    assert_close(result, avp.sirt(cpu, y, 3, callback=blank_a_row).x, 1e-5)


def test_iterations_move_no_arrays(emulated):
    A = avp.VolumeProjector(*small_fan(8, 6), device="cuda")
    counts = []
    for iterations in (1, 1, 4):
        emulated.log.clear()
        avp.cgls(A, np.ones(A.proj_shape), iterations)
        counts.append(sum(event.detail > 8 for event in emulated.transfers))
    assert counts[1] == counts[2] == 2


def test_the_caller_s_stream_is_used(emulated):
    import cupy

    A = avp.VolumeProjector(*small_fan(), device="cuda")
    with cupy.cuda.Stream() as stream:
        A(cupy.ones(A.vol_shape, np.float32))
    assert {event.stream for event in emulated.launches} == {stream.ptr}


class Foreign:
    """Another library's GPU array."""

    def __init__(self, array):
        self.array, self.streams = array, []

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, stream=None, **options):
        self.streams.append(stream)
        return self.array.__dlpack__(stream=stream, **options)

    def __array_namespace__(self):
        return Foreign

    @classmethod
    def from_dlpack(cls, array):
        return cls(array)


def test_dlpack_arrays_go_in_and_out(emulated):
    import cupy

    A = avp.VolumeProjector(*small_fan(), device="cuda")
    x, expected = Foreign(cupy.ones(A.vol_shape, np.float32)), A(np.ones(A.vol_shape, np.float32))
    with cupy.cuda.Stream() as stream:
        y = A(x)
    assert x.streams == [stream.ptr]
    assert emulated.log[-1] == ("wait", 0, stream.ptr, None)
    assert_close(y.array.get(), expected, 0)
    assert A.T(y, out=x) is x
    assert_close(x.array.get(), A.T(expected), 0)
    seen = []
    assert isinstance(avp.sirt(A, y, 1, callback=lambda _, x: seen.append(x)).x, Foreign)
    assert isinstance(seen[0], Foreign)


@each_geometry
@pytest.mark.parametrize("model", [avp.VolumeProjector, avp.LineProjector])
@pytest.mark.slow
def test_any_grid_and_batch_size(model, geometry, cupy, monkeypatch):
    monkeypatch.setattr(kernels, "MOST_BLOCKS", 23)
    monkeypatch.setattr(scratch, "STAGED_VALUES", 3000)
    # Lines along a grid plane may fall either side of it, so turn the scan a little.
    if model is avp.LineProjector and "ProjectionAngles" in geometry[0]:
        geometry = (
            geometry[0] | {"ProjectionAngles": geometry[0]["ProjectionAngles"] + 0.01},
            geometry[1],
        )
    assert_like_the_cpu(geometry, model=model)


@pytest.mark.parametrize("ratio", [1 / 16, 16])
@pytest.mark.parametrize("roll", [None, 0, 0.005, 0.3])
@pytest.mark.slow
def test_float32_stays_float32(ratio, roll, emulated):
    angles, pixel, count = np.array([0.02, 0.7]), 2 / ratio, int(3 * ratio) + 2
    if roll is None:
        pg = astra.create_proj_geom("fanflat", pixel, 12 * count, angles, 150, 150)
        vg, cell = astra.create_vol_geom(33, 35), (7, 20)
    else:
        pg = astra.create_proj_geom("cone", pixel, pixel, count, count, angles, 150, 150)
        pg, vg, cell = tilted(pg, roll), astra.create_vol_geom(3, 3, 3), (1, 1, 1)
        pg["Vectors"][:, [2, 5]] += [-30, 30]
    A = avp.VolumeProjector(pg, vg, "fraction", "cuda")
    if roll is None or ratio < 1:
        weights, closeness = matrix_column(pg, vg, cell, "fraction")
    else:  # a thousand pixels are too many for the reference
        exact = avp.VolumeProjector(pg, vg, "fraction", "cpu")
        weights, closeness = exact.matrix()[:, [13]].toarray().reshape(A.proj_shape), np.zeros(2)
    assert_weights(A, cell, weights, closeness, "fraction", np.float32)
    assert_adjoint(A, np.float32)
    assert emulated.launches
    assert not [event for event in emulated.launches if "Id" in event.detail.kernel.name]


@pytest.mark.parametrize("roll", [0, 0.005])
@pytest.mark.slow
def test_a_small_cache_has_the_volume_passed_in_legs(roll, emulated, monkeypatch):
    monkeypatch.setattr(pacing, "card_of", lambda _: pacing.Card(1e13, 64, cache_bytes=1))
    monkeypatch.setattr(layout, "_LEAST_LEG", 5)
    # Beams along x, along y, and on either side of the diagonal.
    pg = astra.create_proj_geom("cone", 2, 2, 12, 20, np.array([0, 0.78, 1.5, 2.4]), 400, 400)
    geometry = tilted(pg, roll), astra.create_vol_geom(11, 14, 10)
    assert_like_the_cpu(geometry, dtype=np.float32)
    name = "forward_leaning" if roll else "forward_upright"
    assert sum(name in event.detail.kernel.name for event in emulated.launches) == 3


@pytest.mark.parametrize(
    ("radius", "columns", "in_order"),
    [(60, 45, True), (25, 31, True), (2000, 64, True), (9, 40, False), (14, 52, False)],
)
@pytest.mark.slow
def test_a_cylinder_s_columns_are_searched_if_in_order(radius, columns, in_order, emulated):
    """The last two reach round to where the source sees them from behind, or edge on."""
    pg = astra.geom_2vec(astra.create_proj_geom("cone", 1, 2, 8, columns, circle(5), 30, 30))
    pg["Vectors"][:, [2, 5]] += np.array([2, -9, 9, 0, -3])[:, None]
    vectors = np.c_[pg["Vectors"], np.full(5, radius)]
    pg = astra.create_proj_geom("cyl_cone_vec", 8, columns, vectors)
    geometry = pg, astra.create_vol_geom(13, 12, 20)
    assert_like_the_cpu(geometry, dtype=np.float32)
    plan = avp.VolumeProjector(*geometry, device="cpu")._plan
    assert facets_lie_in_order(plan.table, plan.groups[0].problem) == in_order


@pytest.mark.parametrize("slices", [3, 4, 8, 9, 16, 32, 33])
@pytest.mark.parametrize("views", [4, 3], ids=["families", "single"])
@pytest.mark.slow
def test_short_lines(slices, views, emulated):
    """A warp takes several prisms at once. Rows are as tall as cells, and cross faces."""
    pg = astra.create_proj_geom("cone", 2, 2, slices, 9, circle(views) + 0.3, 40, 40)
    pg = astra.geom_2vec(pg)
    pg["Vectors"][:, [2, 5]] += [-6, 6.3]
    assert_like_the_cpu((pg, astra.create_vol_geom(6, 6, slices)), dtype=np.float32)


def test_the_largest_volumes_still_share_a_launch_among_many_families(emulated):
    pg = astra.create_proj_geom("cone", 2, 2, 3072, 3072, circle(720), 8000, 8000)
    pg = astra.geom_postalignment(pg, [3.3, 7.1])
    plan = avp.VolumeProjector(pg, astra.create_vol_geom(2048, 2048, 2048), device="cpu")._plan
    rounds = passes.prepare(plan, np.dtype(np.float32), 4, backward=True).rounds
    choices = list(scratch.scratch_choices(rounds, 1, 4))
    assert choices[0].families_of(rounds[0][0]) >= 24
    assert choices[0].pixels < min(choices[0].cells / 4, 1 << 32)


def test_long_float64_work_warns_once(emulated, monkeypatch):
    A = avp.VolumeProjector(*small_fan(64, 70), device="cuda")
    monkeypatch.setattr(pacing, "_warned_of_float64", False)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        A(np.ones(A.vol_shape))
        for cost, dtype in ((2, np.float64), (64, np.float32)):
            monkeypatch.setattr(pacing, "card_of", lambda _, cost=cost: pacing.Card(1e7, cost))
            A(np.ones(A.vol_shape, dtype))
        with pytest.warns(UserWarning, match="64 times slower in float64.*pass float32"):
            A(np.ones(A.vol_shape))
        A(np.ones(A.vol_shape))


@pytest.mark.parametrize("roll", [0, 0.01])
@pytest.mark.parametrize("backward", [False, True])
def test_launches_are_sized_by_their_work(roll, backward, emulated, monkeypatch):
    monkeypatch.setattr(pacing, "_TRIFLING_WORK", 0)
    geometry = tilted(small_cone(16, 3)[0], roll), astra.create_vol_geom(24, 24, 8)
    A, cpu = (avp.VolumeProjector(*geometry, device=name) for name in ("cuda", "cpu"))
    weights = cpu.matrix().nnz
    A, cpu, shape = (A.T, cpu.T, A.proj_shape) if backward else (A, cpu, A.vol_shape)
    data, grids = np.random.default_rng(0).random(shape, np.float32), []
    # No kernel takes fewer than 100 instructions for a weight.
    for seconds in (1e-3, 0.8):
        card = pacing.Card(100 * weights / seconds, 64)
        monkeypatch.setattr(pacing, "card_of", lambda _, card=card: card)
        emulated.log.clear()
        assert_close(A(data), cpu(data), 2e-5)
        launches = [event.detail for event in emulated.launches]
        grids.append([one.blocks for one in launches if "ward_" in one.kernel.name])
    assert sum(grids[0]) == sum(grids[1])
    assert len(grids[1]) >= 3 * len(grids[0])


@each_geometry
@pytest.mark.parametrize("devices", [1, 3])
@pytest.mark.slow
def test_host_data_larger_than_the_gpus(geometry, devices, emulate):
    sizes = [8 * np.prod(astra.geom_size(g)) for g in geometry]
    memory = int(0.7 * sum(sizes)) + 80_000 * (geometry[0]["type"] == "cyl_cone_vec")
    with emulate(devices, memory) as emulated:
        assert_like_the_cpu(geometry, [f"cuda:{i}" for i in range(devices)])
        assert {event.device for event in emulated.launches} == set(range(devices))


@pytest.mark.parametrize("name", ["2D", "upright", "tilted"])
@pytest.mark.slow
def test_device_arrays_with_little_room_to_spare(name, emulate):
    cpu = avp.VolumeProjector(*GEOMETRIES[name], device="cpu")
    x = np.random.default_rng(0).random((3, *cpu.vol_shape))
    y = cpu(x)
    with emulate(memory=x.nbytes + y.nbytes + x[0].nbytes + 2 * cpu._plan.table.nbytes):
        import cupy

        A = avp.VolumeProjector(*GEOMETRIES[name], device="cuda")
        volume = cupy.asarray(x)
        projections = A(volume)
        assert_close(projections.get(), y, 1e-11)
        assert_close(A.T(projections, out=volume).get(), cpu.T(y), 1e-11)


@pytest.mark.slow
def test_splitting_on_any_back_end(cupy, monkeypatch):
    monkeypatch.setattr(splitting, "usable_memory", lambda _: 30_000)
    assert_like_the_cpu(TALL, dtype=np.float32)
    monkeypatch.setattr(splitting, "usable_memory", lambda _: 3_000)
    with pytest.raises(MemoryError, match="device='cpu'"):
        assert_like_the_cpu(TALL)


@pytest.mark.parametrize("backward", [False, True])
def test_host_data_stream_through_small_buffers(backward, emulate, monkeypatch):
    monkeypatch.setattr(transfer, "BUFFER_BYTES", 2048)
    monkeypatch.setattr(splitting, "VIEWS_PER_BLOCK", 8)
    monkeypatch.setattr(splitting, "BYTES_PER_BLOCK", 1)
    geometry = TALL[0] | {"ProjectionAngles": circle(32) + 0.1}, astra.create_vol_geom(12, 12, 20)
    cpu = avp.VolumeProjector(*geometry, device="cpu")
    data = np.random.default_rng(0).random((2, *(cpu.proj_shape if backward else cpu.vol_shape)))
    data = np.asfortranarray(data, np.float32)
    with emulate(deferred=True) as emulated:
        A = avp.VolumeProjector(*geometry, device="cuda")
        assert_close((A.T if backward else A)(data), (cpu.T if backward else cpu)(data), 2e-5)
        assert 0 < emulated.memory.most_pinned <= 2048
        # Nothing runs here until it must. So two blocks arrive before the first kernel, or one
        # leaves before the second, only if copies need not wait for kernels.
        steps = [e.what if e.what != "launch" else e.detail.kernel.name for e in emulated.log]
        work = [i for i, step in enumerate(steps) if "ward_upright" in step]
        moved = sum(e.detail for e in emulated.log[: work[0]] if e.what == "upload")
        assert len(work) == 4
        if backward:
            assert moved >= data.nbytes / 2
        else:
            assert "download" in steps[work[0] : work[1]]
        assert_close(
            avp.cgls(A, cpu(np.ones(A.vol_shape, np.float32)), 2).x,
            avp.cgls(cpu, cpu(np.ones(A.vol_shape, np.float32)), 2).x,
            1e-4,
        )


@pytest.mark.parametrize(("devices", "memory"), [(2, 1 << 30), (1, 60_000)])
def test_solvers_keep_arrays_on_the_host_when_split(devices, memory, emulate):
    cpu = avp.VolumeProjector(*TALL, device="cpu")
    y = cpu(np.ones(cpu.vol_shape, np.float32))
    with emulate(devices, memory):
        A = pickle.loads(
            pickle.dumps(avp.VolumeProjector(*TALL, device=[f"cuda:{i}" for i in range(devices)]))
        )
        assert_close(avp.cgls(A, y, 2).x, avp.cgls(cpu, y, 2).x, 1e-4)


def test_choice_of_device(emulate):
    with emulate(2) as emulated:
        import cupy

        assert avp.VolumeProjector(*small_fan()).device == "cuda:0"
        checks = len(emulated.launches)
        assert avp.VolumeProjector(*small_fan()).device == "cuda:0"
        assert len(emulated.launches) == checks > 0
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


@pytest.mark.parametrize(("major", "fix"), [(6, "cuda12 extra"), (5, "device='cpu'")])
def test_a_card_that_is_too_old_is_named(major, fix, emulated, monkeypatch):
    emulated.attributes |= {75: major, 76: 1}
    monkeypatch.setattr(runtime, "supported_capabilities", lambda: [75, 80])  # as CUDA 13 has
    with pytest.raises(RuntimeError, match=f"capability {major}.1.*needs 7.5.*{fix}"):
        avp.VolumeProjector(*small_fan(), device="cuda")
    with pytest.warns(UserWarning, match=fix):
        assert avp.VolumeProjector(*small_fan()).device == "cpu"


@pytest.mark.parametrize("fault", [lambda *_: None, lambda *_: 1 / 0], ids=["wrong", "raises"])
@pytest.mark.usefixtures("emulated")
def test_auto_falls_back_when_the_check_fails(fault, monkeypatch):
    monkeypatch.setattr(launch, "run", fault)
    with pytest.warns(UserWarning, match="failed its check"):
        assert avp.VolumeProjector(*small_fan()).device == "cpu"


def test_what_is_missing_is_named(emulated, monkeypatch):
    import cupy

    def refuses(message):
        with pytest.raises(RuntimeError, match=message):
            avp.VolumeProjector(*small_fan(), device="cuda")
        emulated_gpu.forget_devices()
        assert avp.VolumeProjector(*small_fan()).device == "cpu"

    def no_driver():
        raise RuntimeError("cudaErrorInsufficientDriver: CUDA driver version is insufficient")

    emulated.count = 0
    refuses("no device")
    with monkeypatch.context() as patch:
        patch.setattr(cupy.cuda.runtime, "getDeviceCount", no_driver)
        for version, message in [(0, "driver, which is not installed"), (11000, "too old")]:
            patch.setattr(cupy.cuda.runtime, "driverGetVersion", lambda v=version: v, raising=False)
            refuses(message)
        patch.setitem(sys.modules, "cupy", None)
        refuses("needs CuPy.*cuda12")
