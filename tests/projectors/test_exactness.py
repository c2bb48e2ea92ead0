"""The volume model on every back end, against the brute-force reference and closed forms."""

import functools

import astra
import numpy as np
import pytest
from checks import ROUNDING, assert_adjoint, assert_close, assert_weights, impulse, reference_case
from geometries import KINDS, LEANING, circle, random_geometry, rescaled, small_cone, tilted, volume
from reference import matrix_column

import astra_volproj as avp

both_dtypes = pytest.mark.parametrize("dtype", [np.float32, np.float64])
both_weightings = pytest.mark.parametrize("weighting", ["chord", "fraction"])


def assert_cells(pg, vg, cells, device, weighting="chord"):
    A = avp.VolumeProjector(pg, vg, weighting, device)
    for cell in cells:
        weights, closeness = matrix_column(pg, vg, cell, weighting)
        assert weights.any()
        for dtype in ROUNDING:
            assert_weights(A, cell, weights, closeness, weighting, dtype)
    for dtype in ROUNDING:
        assert_adjoint(A, dtype)


@both_weightings
@pytest.mark.parametrize("kind", KINDS)
def test_random_geometries(kind, weighting, device):
    for seed in range(5):
        pg, vg, cell, weights, closeness = reference_case(kind, seed, weighting)
        A = avp.VolumeProjector(pg, vg, weighting, device)
        for dtype in ROUNDING:
            assert_weights(A, cell, weights, closeness, weighting, dtype)
            assert_adjoint(A, dtype, seed)


@pytest.mark.parametrize("kind", KINDS)
def test_all_cells_agree_with_the_matrix(kind, device):
    """The matrix comes from the general kernel, so this checks each fast path on every cell."""
    # The others differ from it by rounding alone; the leaning kernel expands its weights.
    in_float32 = ROUNDING[np.float32] if kind in LEANING else 2e-5
    for seed in range(5, 11):
        A = avp.VolumeProjector(*random_geometry(kind, seed), device=device)
        rng, matrix = np.random.default_rng(seed), A.matrix()
        x, y = rng.random(A.vol_shape), rng.random(A.proj_shape)
        assert_close(A(x).ravel(), matrix @ x.ravel(), 1e-11)
        assert_close(A.T(y).ravel(), matrix.T @ y.ravel(), 1e-11)
        assert_close(A(x.astype(np.float32)).ravel(), matrix @ x.ravel(), in_float32)


@both_dtypes
@pytest.mark.parametrize("roll", [0, 0.005, 0.3])
def test_fractions_sum_to_one(roll, dtype, device):
    pg = astra.create_proj_geom("cone", 1.3, 0.9, 75, 45, np.arange(9) * np.pi / 8, 60, 40)
    A = avp.VolumeProjector(tilted(pg, roll), volume([7, 5, 19], [1, 1.4, 0.8]), "fraction", device)
    assert_close(A.T(np.ones(A.proj_shape, dtype)), np.full(A.vol_shape, 9.0), ROUNDING[dtype])


def test_box_of_ones_gives_its_mean_chords(device):
    pg = astra.create_proj_geom("cone", 2.5, 2.5, 20, 12, np.array([0, 0.5, np.pi / 4]), 90, 60)
    counts, edges = np.array([9, 12, 21]), np.array([1.0, 0.8, 1.1])
    A = avp.VolumeProjector(pg, volume(counts, edges), device=device)
    chords, _ = matrix_column(pg, volume([1, 1, 1], counts * edges), (0, 0, 0), "chord")
    projection = A(np.ones(A.vol_shape))
    assert_close(projection, chords, (1.1 / 80) ** 2)
    assert (projection[chords == 0] == 0).all()


@functools.cache
def shares_of_the_box(kind, seed, growth):
    pg, vg = random_geometry(kind, seed)
    box = {key: 1 for key in vg if key.startswith("Grid")}
    window = {
        key: value + (growth if "Max" in key else -growth) for key, value in vg["option"].items()
    }
    return matrix_column(pg, box | {"option": window}, (0,) * len(box), "fraction")[0]


@both_dtypes
@pytest.mark.parametrize(
    "kind",
    [
        *("fanflat", "free cone", "parallel oblique", "leaning cone"),
        *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("cone", "steep")),
    ],
)
def test_beams_that_miss_are_exactly_zero(kind, dtype, device):
    for seed in range(3):
        A = avp.VolumeProjector(*random_geometry(kind, seed), device=device)
        projection = A(np.random.default_rng(seed).uniform(1, 2, A.vol_shape).astype(dtype))
        # Where a beam only touches the volume, rounding may decide either way.
        shares = shares_of_the_box(kind, seed, 1e-6)
        assert (projection[shares == 0] == 0).all()
        assert (projection[shares > 1e-4] > 0).all()


def test_parallel_beams_agree_with_astra_strip(device):
    pg = astra.create_proj_geom("parallel", 0.8, 70, np.linspace(0, np.pi, 37))
    vg = astra.create_vol_geom(33, 40)
    strip = avp.AstraProjector(astra.create_projector("strip", pg, vg))
    x = np.random.default_rng(0).random(strip.vol_shape, np.float32)
    assert_close(avp.VolumeProjector(pg, vg, device=device)(x), strip(x), 1e-4)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize(
    "kind", ["fanflat", "parallel", "cone", "free cone", "cylinder", "cone inside"]
)
def test_results_scale_with_the_unit_of_length(kind, factor, device):
    pg, vg = random_geometry(kind, 1)
    for weighting, scale in [("chord", factor), ("fraction", 1)]:
        A, B = (
            avp.VolumeProjector(*g, weighting, device) for g in ((pg, vg), rescaled(pg, vg, factor))
        )
        x = np.random.default_rng(0).random(A.vol_shape)
        assert_close(B(x), scale * A(x), 1e-11)
        assert_close(B(x.astype(np.float32)), scale * A(x), ROUNDING[np.float32])


@pytest.mark.parametrize("ratio", [1e-3, 1 / 11, 1 / 4, 4, 9, 1e3])
@pytest.mark.parametrize("roll", [None, 0, 0.004, 0.2])
def test_any_ratio_of_cell_to_pixel(ratio, roll, device):
    angles, pixel = np.array([0.0, 0.7]), 2 / ratio
    if roll is None:
        pg = astra.create_proj_geom("fanflat", pixel, 9, angles, 300, 300)
        assert_cells(pg, astra.create_vol_geom(71, 71), [(35, 35)], device)
    else:
        pg = tilted(astra.create_proj_geom("cone", pixel, pixel, 8, 9, angles, 300, 300), roll)
        assert_cells(pg, astra.create_vol_geom(5, 5, 41), [(20, 2, 2)], device)


@pytest.mark.parametrize("roll", [0, 0.01])
@pytest.mark.parametrize("height", [0.5, 2.1, 3, 9])
def test_float32_holds_far_from_the_origin(roll, height, device):
    pg = astra.create_proj_geom(
        "cone", 2, height, int(1250 / height), 10, np.array([0.3]), 2000, 2000
    )
    assert_cells(tilted(pg, roll), astra.create_vol_geom(2, 3, 601), [(598, 1, 1)], device)


def test_float32_holds_in_a_wide_image(device):
    pg = astra.create_proj_geom("fanflat", 2, 4500, np.array([0.1]), 8000, 8000)
    assert_cells(pg, astra.create_vol_geom(3, 4099), [(1, 4097)], device)


@pytest.mark.parametrize("tilt", [1e-9, 1e-6, 1e-3])
@pytest.mark.parametrize("distance", [15, 100])
def test_results_are_continuous_as_a_tilt_vanishes(tilt, distance, device):
    pg, vg = small_cone()[0] | {"DistanceOriginSource": distance}, astra.create_vol_geom(8, 9, 18)
    x = np.random.default_rng(0).random((18, 8, 9))
    upright = avp.VolumeProjector(pg, vg, device=device)(x)
    assert_close(
        avp.VolumeProjector(tilted(pg, tilt, tilt), vg, device=device)(x), upright, 30 * tilt
    )
    assert_cells(tilted(pg, tilt, -tilt), vg, [(10, 3, 4)], device, "fraction")


@both_weightings
def test_rays_along_z(weighting, device):
    for kind, source in [("parallel3d_vec", [0, 0, 1]), ("cone_vec", [0, 0, -30])]:
        vectors = np.array(
            [[*source, 0, 0, 9, 1, 0, 0, 0, 1, 0], [*source, 0, 0, 9, 0.6, 0.8, 0, -0.8, 0.6, 0]]
        )
        pg = astra.create_proj_geom(kind, 8, 10, vectors)
        assert_cells(pg, astra.create_vol_geom(4, 6, 3), [(0, 1, 2), (2, 2, 3)], device, weighting)


@both_weightings
@pytest.mark.parametrize(
    "source", [(0, 0, 0), (0, -0.5, 0), (0.5, -0.5, 0.5)], ids=["centre", "face", "corner"]
)
def test_source_within_a_cell(source, weighting, device):
    pg = astra.create_proj_geom(
        "cone_vec", 4, 5, np.array([[*source, 0.3, 3, 0, 1.5, 0, 0, 0, 0, 1.5]])
    )
    assert_cells(
        pg, astra.create_vol_geom(3, 3, 3), [(1, 1, 1), (1, 2, 1), (2, 2, 2)], device, weighting
    )
    fan = astra.create_proj_geom("fanflat_vec", 5, np.array([[*source[:2], 0.3, 3, 1.5, 0]]))
    assert_cells(fan, astra.create_vol_geom(3, 3), [(1, 1), (0, 1)], device, weighting)
    behind = avp.VolumeProjector(pg, astra.create_vol_geom(3, 3, 3), weighting, device)
    assert not behind(impulse((3, 3, 3), (1, 0, 1))).any()


@both_dtypes
def test_source_on_the_volume_s_face_is_symmetric(dtype, device):
    pg = astra.create_proj_geom("cone", 1, 1, 1, 2, circle(4), 1, 1)
    projection = avp.VolumeProjector(pg, volume([3] * 3, [2 / 3] * 3), device=device)(
        np.ones((3, 3, 3), dtype)
    )
    # Every ray stays inside for a depth of 2; the pixel's centre is half a unit off the axis.
    assert_close(projection, np.full((1, 4, 2), np.hypot(2, 0.5)), ROUNDING[dtype])


def test_a_very_distant_source_gives_parallel_beams(device):
    angles, vg = circle(7), astra.create_vol_geom(6, 7, 18)
    cone = avp.VolumeProjector(
        astra.create_proj_geom("cone", 1, 1, 21, 12, angles, 1e10, 0), vg, device=device
    )
    parallel = avp.VolumeProjector(
        astra.create_proj_geom("parallel3d", 1, 1, 21, 12, angles), vg, device=device
    )
    x = np.random.default_rng(0).random(cone.vol_shape)
    assert_close(cone(x), parallel(x), 1e-8)
    assert_close(cone(x.astype(np.float32)), parallel(x), 1e-5)


class TestFaultsReportedOfOtherProjectors:
    @both_dtypes
    def test_adjoint_with_the_detector_at_the_origin(self, dtype, device):
        pg = astra.create_proj_geom("cone", 1, 1, 48, 64, np.linspace(0, np.pi, 12), 125, 0)
        assert_adjoint(
            avp.VolumeProjector(pg, astra.create_vol_geom(8, 16, 32), device=device), dtype
        )

    def test_cgls_falls_with_voxels_three_pixels_wide(self, device):
        pg = astra.create_proj_geom("cone", 2 / 3, 2 / 3, 24, 30, circle(8), 40, 40)
        A = avp.VolumeProjector(pg, astra.create_vol_geom(6, 6, 6), device=device)
        y = A(np.random.default_rng(0).random(A.vol_shape, np.float32))
        assert (np.diff(avp.cgls(A, y, 15).residuals) < 0).all()

    def test_long_voxels_leave_no_stripes(self, device):
        pg = astra.create_proj_geom("cone", 1.5, 1.5, 9, 40, np.array([0, 0.6, 1.5]), 400, 200)
        long, cubes = (
            avp.VolumeProjector(pg, volume([32 // w, 20, 8], [w, 1, 1]), device=device)
            for w in (16, 1)
        )
        assert_close(
            long(np.ones(long.vol_shape, np.float32)),
            cubes(np.ones(cubes.vol_shape)),
            (16 / 380) ** 2,
        )

    def test_wide_fan_has_nothing_negative(self, device):
        pg = astra.create_proj_geom("fanflat", 3, 128, circle(16), 50, 50)
        projection = avp.VolumeProjector(pg, astra.create_vol_geom(64, 64), device=device)(
            np.ones((64, 64), np.float32)
        )
        assert projection.min() >= 0
        assert_close(
            projection, matrix_column(pg, volume([1, 1], [64, 64]), (0, 0), "chord")[0], 1e-2
        )

    @both_dtypes
    def test_one_voxel_one_pixel_many_views(self, dtype, device):
        pg = astra.create_proj_geom("cone", 4, 4, 1, 1, circle(16385), 50, 50)
        A = avp.VolumeProjector(pg, astra.create_vol_geom(1, 1, 1), "fraction", device)
        assert_close(A(np.ones(A.vol_shape, dtype)), np.ones(A.proj_shape), ROUNDING[dtype])
        assert A.T(np.full(A.proj_shape, 0.1, dtype)).item() == pytest.approx(
            1638.5, rel=ROUNDING[dtype]
        )
        assert_adjoint(A, dtype)
