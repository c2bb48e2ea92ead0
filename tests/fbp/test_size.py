"""Pieces, files, threads and devices give the result of the whole in memory."""

import tracemalloc

import astra
import h5py
import numpy as np
import pytest
from analytic import bent, box, helical, turn
from checks import assert_close
from geometries import shifted, tilted, volume, with_vectors

import astra_volproj as avp
from astra_volproj._backends.arrays import Arrays
from astra_volproj._fbp import runner
from astra_volproj._fbp.function import prepare


def cone(rows=14, columns=16, angles=None):
    return astra.create_proj_geom(
        "cone", 1, 1, rows, columns, turn(12) if angles is None else angles, 60, 0
    )


def swapped(pg, vectors=(0, 1, 2, 3), axes=(0, 1, 2)):
    pg = astra.geom_2vec(pg)
    return with_vectors(pg, pg["Vectors"].reshape(-1, 4, 3)[:, vectors][:, :, axes])


CASES = {
    "fan": (
        shifted(astra.create_proj_geom("fanflat", 1, 16, turn(12, 300), 40, 0), 3),
        volume([9, 8], [1, 1]),
    ),
    "tall": (cone(), volume([7, 6, 23], [1, 1, 1])),
    "one row": (cone(1), box(6, 3, 3)),
    "rolled": (shifted(tilted(cone(), 0.2, 0.1), 4), box(8, 6)),
    "wobbling": (tilted(cone(), np.linspace(0, 0.1, 12)[:, None]), box(8, 6)),
    "rows across": (swapped(cone(), vectors=(0, 1, 3, 2)), box(8, 6)),
    "about x": (swapped(cone(), axes=(2, 0, 1)), box(8, 9)),
    "helix": (bent(helical(cone(angles=turn(36, 1080)), 12), 60), volume([6, 6, 20], [1, 1, 1])),
}
each_case = pytest.mark.parametrize("name", CASES)


def data(pg, batch=(), dtype=np.float64):
    rows, columns = pg.get("DetectorRowCount"), pg.get("DetectorColCount", pg.get("DetectorCount"))
    views = len(pg.get("Vectors", pg.get("ProjectionAngles")))
    shape = (views, columns) if rows is None else (rows, views, columns)
    return np.random.default_rng(0).random((*batch, *shape), dtype)


@each_case
def test_small_pieces_and_threads(name, monkeypatch):
    pg, vg = CASES[name]
    y = data(pg, (2,))
    expected = [avp.fbp(pg, vg, item, device="cpu", threads=1) for item in y]
    assert_close(avp.fbp(pg, vg, y, device="cpu"), expected, 1e-12)
    monkeypatch.setattr(Arrays, "chunk_size", 300)
    one, three = (avp.fbp(pg, vg, y, device="cpu", threads=n) for n in (1, 3))
    assert (one == three).all()
    monkeypatch.setattr(runner, "WORKING_BYTES", 800 if name == "fan" else 6000)
    assert_close(avp.fbp(pg, vg, y, device="cpu"), expected, 1e-9)


@each_case
@pytest.mark.parametrize("budget", [6000, 1 << 30])
def test_the_transpose(name, budget, monkeypatch):
    monkeypatch.setattr(runner, "WORKING_BYTES", budget)
    method, response = prepare(*CASES[name], "hann", 0.9, None, True)
    fbp, y = runner.Runner(method, "cpu", 2), data(CASES[name][0], (2,)) - 0.5
    x = np.random.default_rng(1).standard_normal((2, *method.vol_shape))
    assert np.vdot(fbp(y, response), x) == pytest.approx(
        np.vdot(y, fbp.transpose(x, response)), 1e-10
    )


def test_on_a_gpu_the_result_stays_there(cupy):
    for name in ("tall", "rolled"):
        (pg, vg), y = CASES[name], data(CASES[name][0], dtype=np.float32)
        expected, x = avp.fbp(pg, vg, y, device="cpu"), avp.fbp(pg, vg, cupy.asarray(y))
        assert isinstance(x, cupy.ndarray)
        assert_close(x.get(), expected, 1e-4)
        assert_close(avp.fbp(pg, vg, y, device="cuda"), expected, 1e-4)
    method, response = prepare(pg, vg, "ram-lak", 1, None, True)
    ours, theirs = (runner.Runner(method, device, 1) for device in ("cuda", "cpu"))
    assert_close(ours.transpose(x, response).get(), theirs.transpose(expected, response), 1e-4)


@pytest.mark.parametrize("kind", ["memmap", "hdf5", "zarr"])
@pytest.mark.parametrize("name", ["fan", "rolled"])
def test_files(kind, name, tmp_path, monkeypatch):
    pg, vg = CASES[name]
    y = (data(pg) * 1000).astype(">u2" if kind != "zarr" else "u2")
    expected = avp.fbp(pg, vg, y)
    with h5py.File(tmp_path / "both.h5", "w") as file:
        create = {
            "memmap": lambda key, *form: np.lib.format.open_memmap(
                tmp_path / key, "w+", *form[::-1]
            ),
            "hdf5": file.create_dataset,
            "zarr": lambda key, shape, dtype: pytest.importorskip("zarr").create_array(
                tmp_path / key, shape=shape, dtype=dtype
            ),
        }[kind]
        source, out = create("y", y.shape, y.dtype), create("x", expected.shape, "f4")
        source[...], out[...] = y, np.nan
        monkeypatch.setattr(runner, "WORKING_BYTES", 8000)
        assert avp.fbp(pg, vg, source, out=out) is out
        assert_close(out[...], expected, 1e-4)
        assert (source[...] == y).all()


class Endless:
    """Ones in any number, which notes the rows that are read."""

    dtype = np.dtype(np.float32)

    def __init__(self, shape):
        self.shape, self.rows = shape, set()

    def __getitem__(self, index):
        self.rows.update(range(self.shape[0])[index[0]])
        return np.broadcast_to(np.float32(1), self.shape)[index]


@pytest.mark.parametrize(
    ("rows", "views", "roll"), [(2000, 400, 0), (2000, 100, 0.002), (1, 8000, 0)]
)
def test_memory_and_rows_follow_the_slab(rows, views, roll, monkeypatch):
    monkeypatch.setattr(runner, "WORKING_BYTES", 48 << 20)
    pg = astra.create_proj_geom("cone", 1, 1, rows, 2000, turn(views, 250), 9000, 0)
    y, vg = Endless((rows, views, 2000)), box(16, 8, 8)
    tracemalloc.start()
    try:
        assert avp.fbp(tilted(pg, roll), vg, y, device="cpu", threads=2).any()
        assert tracemalloc.get_traced_memory()[1] < 48 << 20
    finally:
        tracemalloc.stop()
    assert len(y.rows) <= 22


@pytest.mark.parametrize("name", ["tall", "rolled", "helix"])
@pytest.mark.parametrize("fault", [np.nan, np.inf])
def test_only_pixels_that_cells_depend_on_must_be_finite(name, fault):
    pg, vg = CASES[name][0], volume([4, 4, 1], [1, 1, 1], (0, 0, 4))
    y, refused = data(pg), 0
    expected = avp.fbp(pg, vg, y)
    for row in range(len(y)):
        spoilt = y.copy()
        spoilt[row, 21 % y.shape[1], 8] += 1e6
        matters = abs(avp.fbp(pg, vg, spoilt) - expected).max() > 1e-6
        spoilt[row, 21 % y.shape[1], 8] = fault
        if matters:
            refused += 1
            with pytest.raises(ValueError, match="NaN"):
                avp.fbp(pg, vg, spoilt)
        else:
            assert_close(avp.fbp(pg, vg, spoilt), expected, 1e-9)
    assert 0 < refused < len(y) / 2


def test_out(tmp_path):
    (pg, vg), y = CASES["tall"], data(CASES["tall"][0], dtype=np.float32)
    expected, volume_id = avp.fbp(pg, vg, y), astra.data3d.create("-vol", vg, 7)
    assert avp.fbp(pg, vg, astra.data3d.create("-sino", pg, y), out=volume_id) == volume_id
    assert_close(astra.data3d.get(volume_id), expected, 0)
    assert_close(avp.fbp(pg, vg, y, out=np.ones(expected.shape[::-1]).T), expected, 0)
    np.save(tmp_path / "x.npy", expected)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["x"] = expected
    with h5py.File(tmp_path / "x.h5") as file:
        for out, message in [
            (expected.T, "permuted"),
            (expected.astype(int), "floating"),
            (y.reshape(-1)[: expected.size].reshape(expected.shape), "overlaps"),
            (np.load(tmp_path / "x.npy", "r"), "read-only"),
            (file["x"], "read-only"),
        ]:
            with pytest.raises((TypeError, ValueError), match=message):
                avp.fbp(pg, vg, y, out=out)
