"""Threads, forks, signals and very large strides."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import astra
import numpy as np
import pytest
from checks import assert_close
from geometries import KINDS, circle, orbit, random_geometry, small_cone, small_fan, tilted

import astra_volproj as avp
from astra_volproj._backends import cpu


def assert_same_at_any_thread_count(model, geometry, batch=()):
    single = model(*geometry, device="cpu", threads=1)
    rng = np.random.default_rng(0)
    x, y = (
        rng.standard_normal(batch + shape, np.float32)
        for shape in (single.vol_shape, single.proj_shape)
    )
    for threads in (2, 7, 64):
        A = model(*geometry, device="cpu", threads=threads)
        assert (A(x) == single(x)).all()
        assert (A.T(y) == single.T(y)).all()


@pytest.fixture
def eager_threads(cpu_build, monkeypatch):
    monkeypatch.setattr(cpu, "_WORK_PER_THREAD", dict.fromkeys(cpu._WORK_PER_THREAD, 1))


@pytest.mark.usefixtures("eager_threads")
@pytest.mark.parametrize("model", [avp.VolumeProjector, avp.LineProjector, avp.JosephProjector])
@pytest.mark.parametrize("kind", KINDS)
def test_results_do_not_depend_on_the_thread_count(model, kind):
    kind = "cone" if model is avp.JosephProjector and "cylinder" in kind else kind
    for seed in range(4):
        assert_same_at_any_thread_count(model, random_geometry(kind, seed))


@pytest.mark.usefixtures("eager_threads")
@pytest.mark.parametrize(
    ("pixel", "roll"), [(0.15, 0), (2, 0), (0.4, 0.1), (2, 0.1), (0.4, 0.005), (2, 0.02)]
)
def test_nor_with_many_bricks_and_bands(pixel, roll):
    pg = astra.create_proj_geom("cone", pixel, 2, 40, int(100 / pixel), circle(3) + 0.2, 150, 150)
    assert_same_at_any_thread_count(
        avp.VolumeProjector, (tilted(pg, roll), astra.create_vol_geom(21, 37, 30))
    )


@pytest.mark.usefixtures("eager_threads")
@pytest.mark.parametrize("batch", [(), (3,)])
@pytest.mark.parametrize(
    ("kind", "counts"),
    [
        ("fan", (150, 150)),
        ("cone", (20, 20, 18)),
        ("cone", (40, 40, 2)),
        ("cone rolled", (20, 20, 9)),
        ("cone leaning", (20, 20, 18)),
    ],
)
def test_nor_where_members_add_to_each_other_s_bricks(kind, counts, batch):
    geometry = orbit(kind, circle(8) + np.pi / 8, counts)
    assert_same_at_any_thread_count(avp.VolumeProjector, geometry, batch)


@pytest.mark.usefixtures("eager_threads")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("slices", "roll"), [(24, 0), (4, 0), (24, 0.005), (6, 0.1)])
def test_nor_where_a_brick_s_shadow_ends_just_short_of_a_band(slices, roll, dtype):
    """Rounding errors beside a shadow must not come and go with the bands."""
    pg = astra.create_proj_geom("cone", 2, 2, slices + 8, 64, circle(24), 200, 200)
    geometry = tilted(pg, roll), astra.create_vol_geom(48, 48, slices)
    x = np.random.default_rng(0).random((slices, 48, 48), dtype)
    first, *others = (avp.VolumeProjector(*geometry, "chord", "cpu", n)(x) for n in (1, 3, 4, 64))
    assert all((other == first).all() for other in others)


def test_small_arrays_get_many_threads(monkeypatch):
    counts = []
    monkeypatch.setattr(cpu, "run_kernels", lambda *arguments: counts.append(arguments[-1]))
    A = avp.VolumeProjector(*small_fan(512, 360), device="cpu", threads=64)
    A(np.ones(A.vol_shape, np.float32))
    assert max(counts) == 64


def test_one_projector_from_several_threads():
    A = avp.VolumeProjector(*small_cone(24, 30), device="cpu")
    volumes = np.random.default_rng(0).random((16, *A.vol_shape), np.float32)
    with ThreadPoolExecutor(8) as pool:
        assert (list(pool.map(lambda x: A.T(A(x)), volumes)) == A.T(A(volumes))).all()


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_after_a_fork():
    A = avp.VolumeProjector(*small_cone(32, 30), device="cpu", threads=2)
    x = np.ones(A.vol_shape, np.float32)
    expected = A(x)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert (pool.apply_async(A, [x]).get(60) == expected).all()


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("model", [avp.VolumeProjector, avp.LineProjector])
@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_ends_a_projection_early(model, threads):
    """The signal comes from a Python thread, so this also shows that the GIL is released."""
    pg = astra.create_proj_geom("fanflat", 2, 1600, circle(4000), 5000, 0)
    A = model(pg, astra.create_vol_geom(3000, 3000), device="cpu", threads=threads)
    x, out = np.ones(A.vol_shape, np.float32), np.full(A.proj_shape, np.nan, np.float32)
    assert A._plan.groups
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        A(x, out=out)
    assert np.isnan(out[-1]).all()


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_ends_even_one_brick_in_one_view():
    pg = astra.create_proj_geom("cone", 0.02, 0.02, 2000, 2000, [0.4], 100, 100)
    A = avp.VolumeProjector(tilted(pg, 0.1), astra.create_vol_geom(8, 16, 8), "chord", "cpu", 1)
    y, out = np.ones(A.proj_shape, np.float32), np.full(A.vol_shape, np.nan, np.float32)
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        A.T(y, out=out)
    assert np.isnan(out).all()


@pytest.mark.parametrize("model", [avp.VolumeProjector, avp.LineProjector])
@pytest.mark.parametrize("roll", [0, 0.1])
@pytest.mark.skipif(os.name == "nt", reason="needs sparse files")
def test_offsets_beyond_32_bits(model, roll, tmp_path):
    A = model(tilted(small_cone()[0], roll), astra.create_vol_geom(4, 5, 20), device="cpu")
    sparse_file = np.memmap(tmp_path / "holes", np.float32, "w+", shape=(20, 1 << 29))
    x, y = sparse_file[:, :20].reshape(A.vol_shape), sparse_file[:13, 100:292].reshape(A.proj_shape)
    x[...] = values = np.random.default_rng(0).random(A.vol_shape, np.float32)
    assert_close(A(x, out=y), A(values), 0)
    assert_close(A.T(y, out=x), A.T(A(values)), 0)
    (tmp_path / "holes").unlink()


def test_unknown_instruction_set(monkeypatch):
    monkeypatch.setenv("ASTRA_VOLPROJ_ISA", "mmx")
    with pytest.raises(ValueError, match="portable"):
        avp.VolumeProjector(*small_cone(), device="cpu")
