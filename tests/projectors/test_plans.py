"""Which kernel a scan gets, what its set-up takes, and the parts that it can be cut into."""

import tracemalloc

import astra
import numpy as np
import pytest
from checks import ROUNDING, assert_adjoint, assert_close
from geometries import circle, orbit, random_geometry, small_cone, tilted, with_vectors
from scipy.spatial.transform import Rotation

import astra_volproj as avp
from astra_volproj._geometry.records import Kind


def kinds(A, dtype):
    return {group.route.kind for group in A._plan.for_data(np.dtype(dtype)).groups}


def calibrated(proj_geom):
    """Turned away and back in float32, as a calibration's arithmetic does."""
    pg = astra.geom_2vec(proj_geom)
    turn = Rotation.from_rotvec([0.3, -0.5, 0.2]).as_matrix().astype(np.float32)
    return with_vectors(pg, pg["Vectors"].reshape(-1, 4, 3).astype(np.float32) @ turn @ turn.T)


@pytest.mark.parametrize(
    "spoil", [calibrated, lambda pg: tilted(pg, 1e-12), lambda pg: tilted(pg, 1e-7, -1e-7)]
)
def test_a_tilt_that_is_float32_rounding_counts_for_float64_data_only(spoil, device):
    pg, vg = small_cone(8, 5)
    A = avp.VolumeProjector(spoil(pg), vg, device=device)
    for part in (A, A.subset([1, 3])):
        assert kinds(part, np.float32) == {Kind.UPRIGHT}
        assert Kind.LEANING in kinds(part, np.float64)
        x = np.random.default_rng(0).random(part.vol_shape)
        assert_close(part(x.astype(np.float32)), part(x), ROUNDING[np.float32])
        assert_adjoint(part, np.float32)


def test_a_small_real_tilt_is_kept():
    pg, vg = small_cone()
    assert kinds(avp.VolumeProjector(tilted(pg, 1e-5), vg), np.float32) == {Kind.LEANING}


@pytest.mark.parametrize(
    ("kind", "angles", "said"),
    [
        ("cone shifted", circle(8), "; 8 upright views in 2 families>"),
        ("cone leaning", circle(4), "; 4 leaning views in 1 family>"),
        ("cone leaning", [0, 1, 2], "; 3 leaning views that share no weights>"),
        ("cone rolled", [1], "; 1 tilted view>"),
        ("fan shifted", circle(12), "; 12 flat views in 3 families>"),
    ],
)
def test_a_repr_tells_the_kernels_and_families(kind, angles, said):
    assert repr(avp.VolumeProjector(*orbit(kind, angles), device="cpu")).endswith(said)


def test_a_repr_tells_of_several_kernels_and_of_float64():
    pg, vg = small_cone(8, 3)
    views = [tilted(pg, roll)["Vectors"][view] for view, roll in enumerate([0, 0.005, 0.2])]
    A = avp.VolumeProjector(with_vectors(astra.geom_2vec(pg), views), vg, device="cpu")
    assert all(f"1 {name} view" in repr(A) for name in ("upright", "leaning", "tilted"))
    fine = astra.create_proj_geom("cone", 0.1, 0.1, 9, 9, [0.3], 40, 24)
    A = avp.VolumeProjector(tilted(fine, 0.005), vg, device="cpu")
    assert repr(A).endswith("; 1 tilted view, in float64 arithmetic>")


def clinical(views):
    pg = astra.geom_2vec(
        astra.create_proj_geom("cone", 1.29, 1.09, 64, 736, circle(views), 595, 490)
    )
    pg = {**with_vectors(pg, np.c_[pg["Vectors"], np.full(views, 1085)]), "type": "cyl_cone_vec"}
    pg["Vectors"][:, [2, 5]] += np.linspace(-20, 20, views)[:, None]
    return pg, astra.create_vol_geom(512, 512, 64)


@pytest.mark.parametrize(("views", "most"), [(2000, 100e6), (20_000, 1000e6)])
def test_a_cylinder_s_set_up_does_not_grow_with_views_times_columns(views, most):
    geometry = clinical(views)
    tracemalloc.start()
    try:
        A = avp.VolumeProjector(*geometry, device="cpu")
        assert sum(map(len, A._plan.families(np.dtype(np.float32)))) == views
        assert tracemalloc.get_traced_memory()[1] < most
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["cylinder", "free cylinder", "helical", "free cone"])
@pytest.mark.parametrize("seed", range(4))
def test_a_slab_needs_only_the_rows_that_it_reaches(kind, seed):
    A = avp.VolumeProjector(*random_geometry(kind, seed, views=2), device="cpu")
    cells = slice(A.vol_shape[0] // 3, A.vol_shape[0] // 3 + 1)
    x = np.zeros(A.vol_shape)
    x[cells] = np.random.default_rng(seed).random(x[cells].shape)
    expected, slab = A(x), A._plan.slab(0, cells)
    rows, found = slab.rows_reached(), np.zeros(A.proj_shape)
    if rows.stop > rows.start:
        A.domain.home.backend.project(slab.band(rows), x[None, cells], found[None, rows], False)
    assert_close(found, expected, 1e-9)


def test_a_cylinder_that_is_seen_edge_on_is_refused():
    pg, vg = orbit("cylinder", [0.0])
    # The source lies in the plane of the first facet.
    _, centre, u, _ = pg["Vectors"][0, :12].reshape(4, 3)
    radius, bend = 105, np.linalg.norm(u) / 105
    inward, angle = -centre / np.linalg.norm(centre), (0.5 - pg["DetectorColCount"] / 2) * bend
    along = u / np.linalg.norm(u)
    normal = np.sin(angle) * along - np.cos(angle) * inward
    tangent = np.cos(angle) * along + np.sin(angle) * inward
    pg["Vectors"][0, :3] = centre + radius * (inward + np.cos(bend / 2) * normal) - 200 * tangent
    with pytest.raises(ValueError, match="plane"):
        avp.VolumeProjector(pg, vg)
