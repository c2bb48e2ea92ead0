"""On real clusters of worker processes, on the loopback interface."""

import os

import astra
import numpy as np
import psutil
import pytest
from checks import assert_close
from clusters import cluster
from geometries import circle, random_geometry, small_cone, small_fan, tilted
from scan_files import save

import astra_volproj as avp
from astra_volproj._cli.main import main
from astra_volproj._pipeline import checkpointer

distributed = pytest.importorskip("distributed", reason="needs the dask extra")

import dask.array as da  # noqa: E402
import zarr  # noqa: E402

from astra_volproj._cluster import arrays as cluster_arrays  # noqa: E402
from astra_volproj.distributed import DistributedProjector  # noqa: E402

TALL = (
    astra.create_proj_geom("cone", 1.7, 1.5, 50, 20, circle(12), 100, 60),
    astra.create_vol_geom(9, 10, 40),
)


def local_and_remote(geometry, client, chunk_bytes=4000):
    A = avp.VolumeProjector(*geometry, device="cpu")
    x = np.random.default_rng(0).random(A.vol_shape)
    return A, DistributedProjector(*geometry, client, chunk_bytes=chunk_bytes), x, A(x)


@pytest.mark.parametrize(
    "kind", ["fanflat", "cone", "steep", "about x or y", "mixed", "cylinder", "cone inside"]
)
def test_the_local_result(kind, client):
    A, B, x, y = local_and_remote(random_geometry(kind, 2), client, 1500)
    projected = B(da.from_array(x, chunks=3))
    assert projected.chunks == B.proj_chunks
    assert_close(client.compute(projected).result(), y, 1e-12)
    assert_close(client.compute(B.T @ projected).result(), A.T(y), 1e-12)


@pytest.mark.parametrize(
    "solver",
    [
        avp.cgls,
        *(pytest.param(s, marks=pytest.mark.slow) for s in (avp.sirt, avp.nag, avp.mlem, avp.tv)),
    ],
)
def test_solvers_run_unchanged_and_the_graph_does_not_grow(solver, client):
    A, B, x, y = local_and_remote(small_fan(8) if solver is avp.nag else TALL, client, 8000)
    options = {"mask": x > 0.1, "proj_mask": y < 0.95 * y.max(), "x0": 0.2} | (
        {} if solver is avp.cgls else {"upper": 0.8}
    )
    sizes = []
    result, expected = (
        solver(B, y, 3, callback=lambda _, x: sizes.append(len(x.dask)), **options),
        solver(A, y, 3, **options),
    )
    assert sizes == [len(B.vol_chunks[0])] * 3
    assert_close(
        client.compute(result.x).result(),
        expected.x,
        1e-6 if solver in (avp.nag, avp.tv) else 1e-12,
    )
    assert_close(result.residuals, expected.residuals, 1e-6)


def test_a_task_gets_only_the_rows_that_its_slab_reaches(client):
    A, B, _, _ = local_and_remote(TALL, client)
    layout = B._layout
    assert len(layout.slabs) == 4
    for s, slab in enumerate(layout.slabs):
        cells = np.zeros(A.vol_shape)
        cells[slab] = 1
        for b, views in enumerate(layout.blocks):
            rows = np.flatnonzero(A(cells)[:, views].any(axis=(1, 2)))
            assert layout.reach[s][b].start in (rows[0] - 1, rows[0])
            assert layout.reach[s][b].stop in (rows[-1] + 1, rows[-1] + 2)


@pytest.mark.slow
def test_zarr_in_and_out(client, tmp_path):
    A, B, x, y = local_and_remote(TALL, client)
    zarr.save_array(tmp_path / "x.zarr", x)
    for _ in range(2):
        B(tmp_path / "x.zarr", out=tmp_path / "y.zarr")
    assert_close(zarr.open_array(tmp_path / "y.zarr")[...], y, 1e-12)
    B.save(avp.cgls(B, zarr.open_array(tmp_path / "y.zarr"), 2).x, tmp_path / "x.zarr")
    assert_close(zarr.open_array(tmp_path / "x.zarr")[...], avp.cgls(A, y, 2).x, 1e-12)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["x.zarr", "y.zarr"]
    zarr.create_group(tmp_path / "group.zarr")
    with pytest.raises(ValueError, match="not a Zarr array"):
        B(x, out=tmp_path / "group.zarr")


def test_bad_input(client):
    _, B, x, y = local_and_remote(TALL, client)
    for call, message in [
        (lambda: B(x.T), "permuted"),
        (lambda: B(x, out=y), "out must be a path"),
        (lambda: avp.sirt(B, da.full(y.shape, np.nan)), "NaN"),
        (lambda: DistributedProjector(*TALL, "127.0.0.1"), "distributed.Client"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()


@pytest.mark.parametrize("name", ["x.npy", "x.zarr"])
@pytest.mark.parametrize("options", [["--iterations", "2"], ["--algorithm", "fbp"]])
@pytest.mark.slow
def test_the_command_line(name, options, client, tmp_path):
    pg, _ = small_cone()
    zarr.save_array(tmp_path / "scan.zarr", np.random.default_rng(0).random(astra.geom_size(pg)))
    (tmp_path / "scan.txt").write_text(
        "PixelSize=1.7\nDistanceSourceOrigin=40\nDistanceSourceDetector=64\nAngleInterval=30\nNumberImages=12"
    )
    common = ["reconstruct", str(tmp_path / "scan.zarr"), *options]
    assert main([*common, "-o", str(tmp_path / name), "--scheduler", client.scheduler.address]) == 0
    assert main([*common, "-o", str(tmp_path / "local.npy")]) == 0
    result = np.load(tmp_path / name) if name == "x.npy" else zarr.open_array(tmp_path / name)[...]
    assert_close(result, np.load(tmp_path / "local.npy"), 1e-5)


@pytest.mark.slow
def test_mbir_on_the_command_line(client, tmp_path, monkeypatch):
    monkeypatch.setattr("astra_volproj._mbir.grids._SMALL", 1 << 30)
    command = ["reconstruct", str(save(tmp_path / "scan")), "--bin", "3", "--algorithm", "mbir"]
    command += ["--iterations", "2", "-o"]
    assert main([*command, str(tmp_path / "x.zarr"), "--scheduler", client.scheduler.address]) == 0
    assert main([*command, str(tmp_path / "x.npy")]) == 0
    assert_close(zarr.open_array(tmp_path / "x.zarr")[...], np.load(tmp_path / "x.npy"), 1e-3)


def scheduler_s_tasks(client):
    """How many it remembers, and how many it has had computed."""

    def count(dask_scheduler):
        computed = (p.state_counts["memory"] for p in dask_scheduler.task_prefixes.values())
        return len(dask_scheduler.tasks), sum(computed)

    return client.run_on_scheduler(count)


@pytest.mark.parametrize("when", [2, 13])
@pytest.mark.slow
def test_the_same_result_after_a_worker_is_killed(when, monkeypatch):
    monkeypatch.setattr(cluster_arrays, "_RENEWAL", 3)
    with cluster() as client:
        A, B, _, y = local_and_remote(TALL, client)
        killed, computed = [], []

        def kill(iteration, x):
            computed.append(scheduler_s_tasks(client)[1])
            if iteration == when:
                holder = next(iter(client.who_has(distributed.futures_of(x)).values()))[0]
                killed.append(client.run(os.getpid, workers=[holder])[holder])
                psutil.Process(killed[0]).kill()

        result = avp.cgls(B, y, when + 2, callback=kill)
        assert_close(client.compute(result.x).result(), avp.cgls(A, y, when + 2).x, 1e-10)
        assert killed[0] not in client.run(os.getpid).values()
        # It repeats the iterations since the last checkpoint, and no others.
        assert computed[-1] - computed[-3] < 6 * (computed[1] - computed[0])


@pytest.mark.parametrize("solver", [avp.nag, avp.sirt, avp.mlem, avp.tv])
@pytest.mark.slow
def test_the_scheduler_forgets_old_iterations(solver, client, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_arrays, "_RENEWAL", 2)
    A, B = (
        avp.VolumeProjector(*small_cone()),
        DistributedProjector(*small_cone(), client, scratch=tmp_path),
    )
    y, sizes = A(np.random.default_rng(0).random(A.vol_shape)), []
    B._norm = A.norm() and A._norm

    def look(*_):
        sizes.append((scheduler_s_tasks(client)[0], len(list(tmp_path.glob("*/*")))))

    x = solver(B, y, 12, callback=look).x
    assert_close(client.compute(x).result(), solver(A, y, 12).x, 1e-10)
    assert (np.min(sizes[-2:], axis=0) <= np.max(sizes[4:8], axis=0) * 1.1).all()


def test_without_a_shared_folder_it_warns_and_goes_on(client, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_arrays, "_RENEWAL", 1)
    (scratch := tmp_path / "gone").mkdir()
    B = DistributedProjector(*small_fan(), client, scratch=scratch)
    scratch.rmdir()
    with pytest.warns(UserWarning, match="scratch folder") as caught:
        assert avp.sirt(B, np.ones(B.proj_shape), 3).iterations == 3
    assert len(caught) == 1


@pytest.mark.slow
def test_a_volume_larger_than_a_worker_s_memory():
    limit, size, slices = 500e6, 512, 520
    pg = astra.create_proj_geom("parallel3d", 1, 1, slices, size, np.array([0, np.pi / 2]))
    with cluster(memory_limit=limit) as client:
        B = DistributedProjector(
            pg, astra.create_vol_geom(size, size, slices), client, device="cpu"
        )
        workers = set(client.run(os.getpid).values())
        heights = da.arange(slices, dtype=np.float32)[:, None, None]
        x = avp.cgls(B, da.broadcast_to(size * heights, B.proj_shape), 1).x
        assert x.nbytes > limit
        # Level slices are the solution of least norm, and one step finds it.
        assert client.compute(abs(x - heights).max()).result() < 1e-4 * slices
        assert set(client.run(os.getpid).values()) == workers


@pytest.mark.parametrize(
    "geometry", [small_fan(), (tilted(TALL[0], 0.05), astra.create_vol_geom(9, 10, 60))]
)
def test_fbp(geometry, client, tmp_path):
    _, B, _, y = local_and_remote(geometry, client, 16000)
    expected = avp.fbp(*geometry, y, filter="hann")
    x = B.fbp(y, filter="hann")
    assert x.chunks == B.vol_chunks
    assert_close(x.compute(scheduler=client), expected, 1e-9)
    zarr.create_array(tmp_path / "y.zarr", data=y)
    B.fbp(tmp_path / "y.zarr", filter="hann", out=tmp_path / "x.zarr")
    assert_close(zarr.open_array(tmp_path / "x.zarr")[...], expected, 1e-9)
    assert_close(avp.fbp(*geometry, da.from_array(y), filter="hann"), expected, 1e-9)


@pytest.mark.skipif(os.name != "posix", reason="needs links and permissions")
def test_zarr_is_written_through_a_link_and_stays_private(client, tmp_path):
    zarr.create_array(target := tmp_path / "disk" / "v.zarr", shape=(2,), dtype="f4")
    target.chmod(0o700)
    (link := tmp_path / "out.zarr").symlink_to(target)
    DistributedProjector(*small_fan(), client).save(da.ones((4, 4), chunks=2), link)
    assert (link.is_symlink(), target.stat().st_mode & 0o777) == (True, 0o700)
    assert_close(zarr.open_array(target)[...], np.ones((4, 4)), 0)
    assert not list(tmp_path.rglob(".*"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["x.zarr", "x.npy"])
def test_going_on_after_the_scheduler_was_lost(name, client, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = ["reconstruct", str(save(tmp_path / "scan")), "--bin", "3", "--iterations", "5"]
    assert main([*command, "-o", "whole.npy"]) == 0
    command += ["-o", name, "--save-every", "0", "--scheduler"]
    with monkeypatch.context() as patch, cluster() as doomed:
        real = checkpointer.Checkpointer.__call__
        patch.setattr(
            checkpointer.Checkpointer, "__call__", lambda *a: (real(*a), doomed.cluster.close())
        )
        assert main([*command, doomed.scheduler.address]) == 1
    said = capsys.readouterr().err
    assert "astra-volproj: the Dask cluster was lost" in said
    advice = said.rpartition("add: ")[2].splitlines()[0].split()
    assert main([*command, client.scheduler.address, *advice]) == 0
    result = np.load(name) if name == "x.npy" else zarr.open_array(name)[...]
    assert_close(result, np.load("whole.npy"), 1e-4)
