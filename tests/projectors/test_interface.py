"""Arrays, ids, batches, subsets, matrices, and what happens to bad input."""

import pickle
import warnings

import astra
import numpy as np
import pytest
from checks import assert_close
from geometries import KINDS, circle, random_geometry, small_cone, small_fan, tilted
from reference import matrix_column
from scipy.sparse.linalg import lsqr

import astra_volproj as avp
from astra_volproj._geometry.records import Kind
from astra_volproj._projectors import models

TALL = small_cone()[0], astra.create_vol_geom(9, 17, 20)


@pytest.fixture(
    params=[small_fan(), small_cone(), TALL, (tilted(TALL[0], 0.1), TALL[1])],
    ids=["2D", "thin", "tall", "tilted"],
)
def geometry(request):
    return request.param


def random(shape, dtype=np.float32):
    return np.random.default_rng(0).random(shape).astype(dtype)


def layouts(array):
    yield np.asfortranarray(array)
    yield np.flip(np.flip(array).copy())
    yield np.repeat(array, 3, axis=-1)[..., ::3]
    yield np.moveaxis(np.moveaxis(array, 0, -1).copy(), -1, 0)
    yield array.astype(array.dtype.newbyteorder())
    unaligned = np.zeros(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    unaligned[...] = array
    yield unaligned


@pytest.mark.parametrize("model", [avp.VolumeProjector, avp.LineProjector])
def test_any_layout_in_and_out(model, geometry, device):
    A = model(*geometry, device=device)
    for operator, data in ((A, random(A.vol_shape)), (A.T, random(A.proj_shape))):
        expected = operator @ data
        for source, out in zip(layouts(data), layouts(np.full_like(expected, np.nan)), strict=True):
            assert operator(source, out=out) is out
            assert_close(out, expected, 1e-6)
            assert (source == data).all()


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, np.float16, np.float32, np.float64])
def test_only_float64_gives_float64(dtype):
    A = avp.VolumeProjector(*small_fan())
    projection = A(np.broadcast_to(np.ones((), dtype), A.vol_shape))
    assert projection.dtype == (np.float64 if dtype is np.float64 else np.float32)
    assert_close(projection, A(np.ones(A.vol_shape).tolist()), 1e-6)


def test_data_ids(geometry):
    A = avp.VolumeProjector(*geometry)
    data = astra.data2d if len(A.vol_shape) == 2 else astra.data3d
    x = random(A.vol_shape)
    volume, projections = data.create("-vol", geometry[1], x), data.create("-sino", geometry[0], 7)
    assert A(volume, out=projections) == projections
    assert_close(data.get(projections), A(x), 1e-6)
    assert_close(A.T(np.int64(projections)), A.T(A(x)), 1e-6)
    data.delete([volume, projections])
    with pytest.raises(ValueError, match="deleted"):
        A(volume)


def test_geometry_read_back_from_astra():
    pg, vg = small_fan()[0], astra.create_vol_geom(8, 6, -1, 5, 0, 8)
    read_back = astra.data2d.get_geometry(astra.data2d.create("-vol", vg))
    x = random((8, 6))
    assert (
        avp.VolumeProjector(pg, read_back, device="cpu")(x)
        == avp.VolumeProjector(pg, vg, device="cpu")(x)
    ).all()


def test_batches(geometry):
    A = avp.VolumeProjector(*geometry)
    x = random((2, 3, *A.vol_shape))
    y = A(x)
    assert_close(y[1, 2], A(x[1, 2]), 1e-6)
    assert_close(A.T(y)[0, 1], A.T(y[0, 1]), 1e-6)
    assert A(x[:0]).shape == (0, 3, *A.proj_shape)


@pytest.mark.parametrize("kind", ["fanflat", "mixed", "cylinder"])
@pytest.mark.parametrize(
    "views", [2, -1, slice(None, None, 2), [3, 0, 0], [True, False, True, True]]
)
def test_subsets(kind, views, device):
    A = avp.VolumeProjector(*random_geometry(kind, 3), device=device)
    x, chosen = random(A.vol_shape, float), np.atleast_1d(np.arange(4)[views])
    expected = A(x)[..., chosen, :]
    assert_close(A.subset(views)(x), expected, 1e-12)
    assert_close(A.matrix(views) @ x.ravel(), expected.ravel(), 1e-11)


@pytest.mark.parametrize("views", [[], 24, [0.5], "all", [[1]], slice(3, 3)])
def test_bad_subsets(views):
    with pytest.raises(ValueError, match="views must"):
        avp.VolumeProjector(*small_fan()).subset(views)


@pytest.mark.parametrize("kind", KINDS)
def test_matrix_is_canonical_and_its_size_is_foreseen(kind):
    geometry = random_geometry(kind, 0)
    for A in (
        avp.VolumeProjector(*geometry, device="cpu"),
        avp.LineProjector(*geometry, device="cpu"),
    ):
        matrix, x = A.matrix(dtype=np.float32), random(A.vol_shape, float)
        assert matrix.format == "csr"
        assert matrix.has_canonical_format
        assert (matrix.data > 0).all()
        assert_close(matrix @ x.ravel(), A(x).ravel(), 1e-6)
        assert matrix.nnz / 4 < A._plan.estimated_entries < 4 * matrix.nnz


def test_matrix_holds_the_reference_weights_and_no_others():
    pg, vg = small_cone(5, 3)
    column = avp.VolumeProjector(pg, vg, "fraction").matrix()[:, 47].toarray().ravel()
    expected = matrix_column(pg, vg, np.unravel_index(47, astra.geom_size(vg)), "fraction")[
        0
    ].ravel()
    assert_close(column, expected, 1e-12)
    assert ((column > 0) == (expected > 1e-13)).all()


def test_linear_operator_under_lsqr():
    A = avp.VolumeProjector(*small_fan(8, 30))
    x = random(A.vol_shape, float).ravel()
    operator = A.linear_operator(np.float64)
    assert_close(lsqr(operator, operator @ x, atol=1e-12, btol=1e-12, iter_lim=2000)[0], x, 1e-6)


def test_pickle_and_repr(geometry):
    A = avp.VolumeProjector(*geometry, "fraction", "cpu")
    x = random(A.vol_shape)
    expected = A(x)
    assert (pickle.loads(pickle.dumps(A))(x) == expected).all()
    assert (pickle.loads(pickle.dumps(A.T)).T(x) == expected).all()
    flat = pickle.loads(pickle.dumps(A.linear_operator(x.dtype)))
    assert (flat @ x.ravel() == expected.ravel()).all()
    assert (flat.T @ expected.ravel() == A.T(expected).ravel()).all()
    assert f"{geometry[0]['type']}, fraction: {A.vol_shape} -> {A.proj_shape} on cpu" in repr(A)


def test_later_changes_to_the_geometry_do_not_reach_the_projector():
    pg, vg = random_geometry("fanflat_vec", 0)
    A = avp.VolumeProjector(pg, vg, device="cpu")
    expected = avp.VolumeProjector(pg, vg, device="cpu")(np.ones(A.vol_shape))
    pg["Vectors"][:] = np.nan
    assert (A(np.ones(A.vol_shape)) == expected).all()


@pytest.mark.parametrize("axes", [(2, 0, 1), (0, 2, 1), (1, 0, 2)])
def test_orbits_about_any_axis_take_the_upright_kernel(axes):
    pg = astra.geom_2vec(TALL[0])
    pg["Vectors"] = pg["Vectors"].reshape(-1, 4, 3)[:, :, axes].reshape(-1, 12)
    assert [g.route.kind for g in avp.VolumeProjector(pg, TALL[1])._plan.groups] == [Kind.UPRIGHT]


def test_one_warning_of_material_behind_the_source(monkeypatch):
    monkeypatch.setattr(models, "_warned_of_source", False)
    pg, vg = small_fan()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        avp.VolumeProjector(pg, vg)
        assert not caught
        for _ in range(2):
            avp.VolumeProjector({**pg, "DistanceOriginSource": 3}, vg)
    assert [("behind the source" in str(w.message), w.filename) for w in caught] == [
        (True, __file__)
    ]


class TestBadInput:
    A = avp.VolumeProjector(*small_cone(), device="cpu")

    @pytest.mark.parametrize(
        ("x", "error", "message"),
        [
            (np.ones((8, 10, 7)), ValueError, r"permuted: try x.transpose\(2, 0, 1\)"),
            (np.ones(560), ValueError, "reshape"),
            (np.ones((3, 3)), ValueError, r"needs \(7, 8, 10\)"),
            (np.ones((7, 8, 10), complex), TypeError, "real array"),
            ("volume", TypeError, "real array"),
            (None, TypeError, "real array"),
            (10**7, ValueError, "not a live"),
            (10**30, ValueError, "not a live"),
            (np.ma.masked_equal(np.ones((7, 8, 10)), 1), TypeError, "masked"),
        ],
    )
    def test_input_leaves_out_untouched(self, x, error, message):
        out = np.full(self.A.proj_shape, 7.0)
        with pytest.raises(error, match=message):
            self.A(x, out=out)
        assert (out == 7).all()

    def test_out(self):
        shape, memory = self.A.proj_shape, np.ones(10_000)
        x = memory[:560].reshape(self.A.vol_shape)
        for out, message in [
            (np.broadcast_to(1.0, shape), "read-only"),
            (memory[100 : 100 + np.prod(shape)].reshape(shape), "overlaps the input"),
            (np.lib.stride_tricks.as_strided(np.ones(1), shape, (0, 0, 0)), "share memory"),
            (np.ones(shape, int), "floating-point"),
            (np.ones(shape).tolist(), "must be an array"),
            (np.ones(shape[::-1]), "permuted"),
        ]:
            with pytest.raises((TypeError, ValueError), match=message):
                self.A(x, out=out)
        assert (memory == 1).all()

    @pytest.mark.parametrize(
        ("change", "message"),
        [
            ({"type": "sparse_matrix"}, "must be one of"),
            ({"DetectorRowCount": 0}, "DetectorRowCount.*whole number"),
            ({"DetectorColCount": 2.5}, "whole number"),
            ({"DetectorSpacingX": 0}, "positive"),
            ({"DetectorSpacingX": 1e-20}, "same unit"),
            ({"DistanceOriginSource": np.nan}, "finite"),
            ({"DistanceOriginSource": "far"}, "must be a number"),
            ({"DistanceOriginDetector": -40}, "source is on the detector"),
            ({"ProjectionAngles": []}, "at least one view"),
            ({"ProjectionAngles": [0, np.inf]}, "view 1"),
            ({"ProjectionAngles": np.ones((2, 2))}, "list of angles"),
            ({"type": "cone_vec"}, "no 'Vectors'"),
            ({"type": "cone_vec", "Vectors": np.ones((3, 6))}, r"\(views, 12\)"),
            ({"type": "cone_vec", "Vectors": [[0, -9, 0, 0, 9, 0, 0, 0, 0, 0, 0, 1]]}, "size zero"),
            ({"type": "cone_vec", "Vectors": [[0, -9, 0, 0, 9, 0, 1, 0, 0, 2, 0, 0]]}, "parallel"),
            ({"type": "cone_vec", "Vectors": [[0, -9, 0, 0, 9, 0, 0, 1, 0, 0, 0, 1]]}, "plane"),
            ({"type": "parallel3d_vec", "Vectors": [[0, 0, 0, 0, 9, 0, 1, 0, 0, 0, 0, 1]]}, "zero"),
            (
                {"type": "cyl_cone_vec", "Vectors": [[0, -9, 0, 0, 9, 0, 1, 0, 0, 0, 0, 1, 0]]},
                "radius",
            ),
            (
                {"type": "cyl_cone_vec", "Vectors": [[0, -9, 0, 0, 9, 0, 1, 0, 0, 0, 0, 1, 1]]},
                "wrap",
            ),
        ],
    )
    def test_projection_geometry(self, change, message):
        pg, vg = small_cone()
        with pytest.raises((TypeError, ValueError), match=message):
            avp.VolumeProjector(pg | change, vg)

    def test_other_arguments(self):
        pg, vg = small_cone()
        for arguments, message in [
            ((vg, pg), "the order is"),
            ((pg, small_fan()[1]), "3D .* but vol_geom is 2D"),
            ((pg, 3), "must be a dictionary"),
            ((pg, vg | {"option": {"WindowMinX": 9}}), "must exceed"),
            ((pg, vg | {"option": {"WindowMaxZ": np.nan}}), "finite"),
            ((pg, vg, "area"), "'chord', 'fraction'"),
            ((pg, vg, "chord", "gpu"), "device must be"),
            ((pg, vg, "chord", "cpu", 0), "threads"),
        ]:
            with pytest.raises((TypeError, ValueError), match=message):
                avp.VolumeProjector(*arguments)
        with pytest.raises(ValueError, match="rays"):
            avp.LineProjector(pg, vg, rays=0)

    def test_sizes_beyond_memory(self):
        pg = astra.create_proj_geom("cone", 1, 1, 3, 3, circle(4), 1e6, 1e6)
        A = avp.VolumeProjector(pg, astra.create_vol_geom(10**5, 10**5, 10**5), device="cpu")
        for call in (
            lambda: A.T(np.ones(A.proj_shape)),
            A.norm,
            lambda: avp.cgls(A, np.ones(A.proj_shape)),
        ):
            with pytest.raises(MemoryError, match="GB"):
                call()
        pg = astra.create_proj_geom("cone", 2, 2, 1500, 1500, circle(100), 4000, 4000)
        with pytest.raises(MemoryError, match=r"about \d.*e\+11 non-zeros"):
            avp.VolumeProjector(pg, astra.create_vol_geom(1000, 1000, 1000)).matrix()
