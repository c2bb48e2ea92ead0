"""Particular things that working ASTRA scripts count on."""

import re
import warnings

import astra
import numpy as np
import pytest
from analytic import as_vectors, box, centres, helical, inside, project, textbook_fdk, turn
from checks import assert_adjoint, assert_close
from geometries import circle, small_cone
from scipy.spatial.transform import Rotation

import astra_volproj as avp
from astra_volproj._dropin.setup import OperatorOptions, Setup
from astra_volproj._geometry.grid import read_grid
from astra_volproj._geometry.scan import read_scan

pytestmark = pytest.mark.filterwarnings("ignore:this scan has")


def run(name, pg, vg, y, projector=None, settings=(), **options):
    data = astra.data3d if "GridSliceCount" in vg else astra.data2d
    with avp.install(**dict(settings)):
        config = {"type": name, "option": options, "ProjectionDataId": data.create("-sino", pg, y)}
        config["ReconstructionDataId"] = data.create("-vol", vg)
        if projector:
            config["ProjectorId"] = projector()
        astra.algorithm.run(astra.algorithm.create(config))
    return data.get(config["ReconstructionDataId"])


def cone(angles, rows=40, columns=40):
    return astra.create_proj_geom("cone", 2, 2, rows, columns, angles, 100, 100)


def laminography(degrees, level):
    """The beam makes this angle with the axis. The detector faces it, or lies level."""
    sin, cos = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
    beam, v = np.array([0, sin, cos]), [0, -1 / cos, 0] if level else [0, -cos, sin]
    view = np.array([-150 * beam, 150 * beam, [2, 0, 0], 2 * np.array(v)])
    vectors = [Rotation.from_rotvec([0, 0, angle]).apply(view).ravel() for angle in turn(60)]
    return astra.create_proj_geom("cone_vec", 24, 48, np.array(vectors))


def moved(pg, by):
    pg = as_vectors(pg)
    pg["Vectors"][:, :6] += np.tile(by, 2)
    return pg


def two_circles():
    tables = [moved(cone(turn(30)), [0, 0, z])["Vectors"] for z in (6, -6)]
    return astra.create_proj_geom("cone_vec", 40, 40, np.concatenate(tables))


def oval():
    pg = as_vectors(cone(turn(60)))
    pg["Vectors"][:, :2] *= 1 + 0.2 * np.cos(2 * turn(60))[:, None]
    return pg


ORBITS = {
    "circle": cone(turn(60)),
    "two circles": two_circles(),
    "oval": oval(),
    "helix": helical(cone(turn(90, 720)), 8),
    "laminography": laminography(55, False),
    "laminography on a level detector": laminography(40, True),
}


@pytest.mark.parametrize("name", ORBITS)
def test_a_rod_of_1_gives_1(name):
    pg, vg = ORBITS[name], box(8, 4, 4)
    assert run("FDK_CUDA", pg, vg, project(pg, [(1, 12, 0, 0)])) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("name", ORBITS)
def test_fdk_is_a_mean_over_views(name):
    pg, vg = as_vectors(ORBITS[name]), astra.create_vol_geom(6, 6, 2, -1, 5, -3, 3, -1, 1)
    y = np.random.default_rng(0).random(astra.geom_size(pg), np.float32)
    total = 0
    for views in np.split(np.arange(y.shape[1]), [1, 3, 6, 25]):
        part = {**pg, "Vectors": pg["Vectors"][views]}
        total += len(views) / y.shape[1] * run("FDK_CUDA", part, vg, y[:, views].copy())
    assert_close(total, run("FDK_CUDA", pg, vg, y), 1e-3)


@pytest.mark.parametrize("views", [60, 1])
def test_the_whole_scene_may_be_moved(views):
    pg, vg = cone(turn(60)[:views] + 0.3), astra.create_vol_geom(8, 8, 2, 56, 64, -94, -86, 6, 8)
    y = project(pg, [(1, 12, 0, 0, 0)])
    expected = run("FDK_CUDA", pg, box(8, 4, 2), y)
    assert_close(run("FDK_CUDA", moved(pg, [60, -90, 7]), vg, y), expected, 1e-3)


def test_an_orbit_that_astra_cannot_filter_still_works():
    pg = as_vectors(cone(turn(60)))
    pg["Vectors"] = np.roll(pg["Vectors"].reshape(-1, 4, 3), 1, axis=2).reshape(-1, 12)
    x = run("FDK_CUDA", pg, box(4, 2), project(pg, [(1, 12, 0, 0, 0)]))
    assert x == pytest.approx(1, abs=0.02)


def test_a_script_s_own_overlap_weights_are_not_applied_twice():
    pg = astra.geom_postalignment(astra.create_proj_geom("fanflat", 1, 56, turn(180), 200, 0), 12)
    vg, rise = astra.create_vol_geom(24, 24), np.clip((np.arange(56) + 0.5) / 32, 0, 1)
    y = project(pg, [(1, 28, 0, 0)]) * 2 * np.sin(np.pi / 2 * rise) ** 2
    core = inside(vg, 12, 0, 0)
    expected = textbook_fdk(pg, y, centres(vg)[core])
    assert run("FBP_CUDA", pg, vg, y)[core] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("degrees", [205, -260, 360])
def test_parker_s_weights_come_with_short_scan(degrees):
    pg = astra.create_proj_geom("fanflat", 1, 64, 1 + turn(120, degrees), 80, 80)
    vg, y = astra.create_vol_geom(14, 14), project(pg, [(1, 14, 0, 0)])
    assert run("FBP_CUDA", pg, vg, y, ShortScan=True) == pytest.approx(1, abs=0.02)
    plain = textbook_fdk(pg, y, centres(vg).reshape(-1, 3))
    assert run("FBP_CUDA", pg, vg, y).ravel() == pytest.approx(plain, abs=0.02)


SHORTCOMINGS = {
    "without ShortScan": cone(turn(60, 220)),
    "gaps": cone(turn(30, 90)),
    "uneven": cone(turn(90) + 0.4 * np.sin(turn(90))),
    "displaced": astra.geom_postalignment(cone(turn(60)), [12, 0]),
    "helix": helical(cone(turn(120, 1080)), 30),
}


@pytest.mark.parametrize("cause", SHORTCOMINGS)
def test_it_warns_once_where_fbp_does_better_and_auto_does_that(cause):
    pg, vg = SHORTCOMINGS[cause], box(8, 4, 4)
    y = project(pg, [(1, 12, 0, 0)])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with avp.install():
            run("FDK_CUDA", pg, vg, y)
            run("FDK_CUDA", pg, box(4, 4, 2), y)
        for window in ("ram-lak", "hann"):
            x = run("FDK_CUDA", pg, vg, y, settings={"fbp_weights": "auto"}, FilterType=window)
            assert_close(x, avp.fbp(pg, vg, y, filter=window), 2e-3)
    assert [(cause in str(one.message), one.filename) for one in caught] == [(True, __file__)]


@pytest.mark.filterwarnings("error")
def test_ordinary_scans_get_no_warning():
    golden = np.arange(70) * np.pi * (3 - np.sqrt(5))
    for pg, short in [
        (astra.create_proj_geom("parallel", 1, 16, np.linspace(0, np.pi, 30)), False),
        (astra.create_proj_geom("parallel", 1, 16, turn(31)), False),
        # CIL poses every parallel scan so.
        (astra.create_proj_geom("fanflat", 1, 16, turn(30, 180), 4e6, 0), False),
        (astra.create_proj_geom("fanflat", 1, 16, golden, 50, 50), False),
        (astra.create_proj_geom("fanflat", 1, 16, turn(40, 200), 50, 50), True),
        (astra.geom_postalignment(astra.create_proj_geom("parallel", 1, 16, turn(40)), 1), False),
    ]:
        assert run("FBP_CUDA", pg, astra.create_vol_geom(4, 4), 1.0, ShortScan=short).all()


def test_a_custom_filter_has_astra_s_length_wherever_the_detector_is():
    lag = np.minimum(np.arange(256), 256 - np.arange(256))
    ramp = 2 * np.fft.rfft(np.where(lag % 2, -1 / (np.pi * lag.clip(1)) ** 2, (lag == 0) / 4)).real
    row = astra.create_proj_geom("parallel", 1, 129, [0.0])
    pg = astra.geom_postalignment(astra.create_proj_geom("parallel", 1, 128, turn(128)), 7)
    y, options = project(pg, [(1, 30, 0, 0)]), {"FilterType": "projection"}
    options["FilterSinogramId"] = astra.data2d.create("-sino", row, ramp[None])
    for weights in ("astra", "auto"):
        settings = {"fbp_weights": weights}
        x = run("FBP_CUDA", pg, astra.create_vol_geom(30, 30), y, None, settings, **options)
        assert x == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("kind", "pixel", "distances", "solid", "flat"),
    [
        ("cone", 1, (100, 300), 16, 4),
        ("cone", 4, (100, 300), 1, 1),
        ("parallel3d", 2, (), 1 / 4, 0.5),
    ],
)
@pytest.mark.parametrize("weights", ["transpose", "astra"])
def test_the_scale_of_one_slice(kind, pixel, distances, solid, flat, weights):
    """The voxel's volume times M^2 over the pixel's area; or in 2D, area times M over width."""
    pg = astra.create_proj_geom(kind, pixel, pixel, 1, 64, np.zeros(1), *distances)
    vg = astra.create_vol_geom(9, 9, 1)
    held = {"type": "cuda3d", "ProjectionGeometry": pg, "VolumeGeometry": vg}
    for projector, expected in [
        (None, solid),
        (lambda: astra.projector3d.create(held | {"ProjectionKernel": "2d_weighting"}), flat),
        (lambda: astra.create_projector("volume", pg, vg), flat),
    ]:
        x = run("BP3D_CUDA", pg, vg, 1.0, projector, {"back_projection": weights})
        assert x[0, 4, 4] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("slices", "power"), [(None, 1), (1, 2), (6, 2)])
def test_astra_s_weights_have_no_cosine_and_each_cell_s_magnification(slices, power, device):
    """In a fan of 53 degrees either way, where the transpose is up to a fifth larger."""
    if slices is None:
        pg, vg = (
            astra.create_proj_geom("fanflat", 2, 80, [0.0], 30, 30),
            astra.create_vol_geom(9, 30),
        )
    else:
        pg = astra.create_proj_geom("cone", 2, 2, 1 if slices == 1 else 20, 80, [0.0], 30, 30)
        vg = astra.create_vol_geom(9, 30, slices)
    settings, name = {"back_projection": "astra", "device": device}, "BP" + "3D" * bool(slices)
    expected = (60 / (30 + centres(vg)[..., 1]) / 2) ** power
    assert run(name + "_CUDA", pg, vg, 1.0, None, settings) == pytest.approx(expected, rel=2e-3)
    if slices != 1:
        transpose = avp.VolumeProjector(pg, vg).T(np.ones(astra.geom_size(pg)))
        assert_close(run(name + "_CUDA", pg, vg, 1.0), transpose, 1e-4)
        volume = run(
            name + "_CUDA", pg, vg, 1.0, lambda: astra.create_projector("volume", pg, vg), settings
        )
        assert_close(volume, transpose, 1e-4)


@pytest.mark.parametrize("distances", [(60, -100), (0.3, 40)], ids=["pinhole", "inside"])
def test_material_behind_the_source_counts(distances):
    pg = astra.create_proj_geom("fanflat", 0.5, 24, circle(7) + 0.1, *distances)
    vg = astra.create_vol_geom(24, 24)
    x = np.exp(-((centres(vg) - [1, 0, 0]) ** 2).sum(-1) / 50).astype(np.float32)
    W = astra.OpTomo(number := astra.create_projector("line_fanflat", pg, vg))
    finer = {**pg, "DetectorWidth": 0.5 / 16, "DetectorCount": 24 * 16}
    lines = astra.OpTomo(astra.create_projector("line_fanflat", finer, vg)).FP(x)
    expected = lines.reshape(7, 24, 16).mean(axis=2), W.reconstruct("SIRT", W.FP(x), 7).mean()
    with avp.install():
        assert_close(y := W.FP(x), expected[0], 0.01)
        assert W.reconstruct("SIRT", y, 7).mean() == pytest.approx(expected[1], rel=0.1)
        # A step of SART makes its one view fit, or nearly.
        assert W.FP(W.reconstruct("SART", y, 1))[0].sum() == pytest.approx(y[0].sum(), rel=0.05)
        matrix = astra.matrix.get(astra.projector.matrix(number))
        assert_close(matrix @ x.ravel(), y.ravel(), 1e-4)
        assert_close(matrix.T @ y.ravel(), W.BP(y).ravel(), 1e-4)


def test_a_script_s_own_fdk_of_one_slice_is_flat():
    """As in LION and ts_algorithms."""
    source, length, columns = 245, 448, 384
    pg = astra.create_proj_geom("cone", 1, 1, 1, columns, turn(120), source, length - source)
    vg, lags = astra.create_vol_geom(128, 128, 1), np.arange(1 - columns, columns)
    row = project(pg, [(1, 62, 0, 0)])[0, 0] / np.hypot(1, (np.arange(columns) - 191.5) / length)
    ramp = np.where(lags % 2, -1 / (np.pi * abs(lags).clip(1)) ** 2, (lags == 0) / 4)
    y = np.tile(np.convolve(row, ramp, "valid"), (1, 120, 1))
    x = run("BP3D_CUDA", pg, vg, y) * np.pi / 120 * source / length
    for outer in (10, 58):
        ring = inside(vg, outer, 0, 0) & ~inside(vg, outer - 4, 0, 0)
        assert x[ring].mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("slices", [1, 3])
@pytest.mark.parametrize(("rows", "pitch"), [(1, 0.1), (1, 1), (2, 0.5), (3, 0.2), (2, 3)])
def test_fdk_of_a_slice_thicker_than_the_rows_keeps_grey_values(rows, pitch, slices):
    pg = astra.create_proj_geom("cone", 2, pitch, rows, 40, turn(60), 100, 100)
    pg, vg = astra.geom_postalignment(pg, [0, 0.01]), astra.create_vol_geom(12, 12, slices)
    x = run("FDK_CUDA", pg, vg, project(pg, [(1, 12, 0, 0)]))
    assert x[slices // 2] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("name", ["FP3D_CUDA", "BP3D_CUDA", "FDK_CUDA"])
@pytest.mark.parametrize("change", ["raised", "tipped", "thinner"])
def test_no_result_jumps_as_the_rows_leave_a_slice(name, change):
    """From well inside it to well beyond, in small steps."""
    means, vg = [], astra.create_vol_geom(6, 6, 1)
    for amount in np.linspace(0, 1, 60):
        rows, pitch = (2, 2.5 - 2.4 * amount) if change == "thinner" else (1, 6)
        pg = astra.create_proj_geom("cone", 4, pitch, rows, 10, turn(6), 50, 50)
        pg = moved(pg, [0, 0, 1.2 * amount * (change == "raised")])
        pg["Vectors"][:, [2, 5]] += np.array([-1, 1]) * 5 * amount * (change == "tipped")
        y = project(pg, [(1, 12, 0, 0)])
        if name == "FP3D_CUDA":
            with avp.install():
                means.append(astra.create_sino3d_gpu(np.ones((1, 6, 6)), pg, vg)[1].mean())
        else:  # a back projection grows as its pixels shrink
            means.append(run(name, pg, vg, y).mean() * (pitch if name == "BP3D_CUDA" else 1))
    assert abs(np.diff(means)).max() < 0.1 * max(means)


@pytest.mark.parametrize("lift", [0.6, 0.9])
def test_a_row_at_the_slice_s_edge_keeps_a_transpose_and_a_matrix(lift):
    pg = moved(astra.create_proj_geom("cone", 4, 6, 1, 10, turn(6), 50, 50), [0, 0, lift])
    choices = OperatorOptions("cpu", 1)
    A = Setup(read_scan(pg), read_grid(astra.create_vol_geom(6, 5, 1)), choices).projector
    x = np.random.default_rng(0).random(A.vol_shape)
    assert_adjoint(A, np.float64)
    assert_close(A.matrix() @ x.ravel(), A(x).ravel(), 1e-9)
    assert_close(A.subset([4])(x), A(x)[:, 4:5], 1e-9)


def test_squared_weights():
    pg, vg = astra.create_proj_geom("parallel3d", 2, 2, 2, 2, [0.0]), astra.create_vol_geom(4, 4, 4)
    config = {"type": "cuda3d", "ProjectionGeometry": pg, "VolumeGeometry": vg}
    with avp.install():
        W = astra.OpTomo(
            astra.projector3d.create(config | {"ProjectionKernel": "sum_square_weights"})
        )
        # Each beam holds 16 cells of weight 1/4.
        assert W.FP(np.ones((4, 4, 4))) == pytest.approx(1)
        assert W.FP(np.zeros((4, 4, 4))) == pytest.approx(1)
        assert W.BP(np.ones((2, 1, 2))) == pytest.approx(1 / 4)


@pytest.mark.parametrize("name", ["FP3D_CUDA", "BP3D_CUDA", "FDK_CUDA", "SIRT3D_CUDA"])
def test_cuda_algorithms_read_the_geometry_at_each_run(name):
    (first, vg), rng = small_cone(), np.random.default_rng(0)
    second = {**first, "ProjectionAngles": first["ProjectionAngles"] + 1}
    x, y = (rng.random(astra.geom_size(g), np.float32) for g in (vg, first))
    results = []
    avp.install()
    for start in (first, second):
        volume, sinogram = astra.data3d.create("-vol", vg), astra.data3d.create("-sino", start)
        key = "VolumeDataId" if name == "FP3D_CUDA" else "ReconstructionDataId"
        algorithm = astra.algorithm.create(
            {"type": name, key: volume, "ProjectionDataId": sinogram}
        )
        astra.algorithm.run(algorithm)
        astra.data3d.change_geometry(sinogram, second)
        astra.data3d.store(volume, x)
        astra.data3d.store(sinogram, y)
        astra.algorithm.run(algorithm)
        results.append(astra.data3d.get(sinogram if name == "FP3D_CUDA" else volume))
    assert_close(*results, 0)


def test_scripts_can_count_gpus_and_list_them():
    avp.install()
    infos = [astra.get_gpu_info(index) for index in range(64)]
    count = ["Invalid" in info for info in infos].index(True)
    assert count >= 1
    assert int(re.search(r"(\d+)MB", infos[0])[1]) > 0
    (pg, vg), gpus = small_cone(), list(range(count))
    for given in (gpus, np.array(gpus), " ".join(map(str, gpus)), -1):
        assert_close(
            run("BP3D_CUDA", pg, vg, 1.0, GPUIndex=given), run("BP3D_CUDA", pg, vg, 1.0), 1e-5
        )


def test_bad_settings_are_named():
    for name in ("back_projection", "fbp_weights"):
        with pytest.raises(ValueError, match=f"{name} must be one of"):
            avp.install(**{name: "best"})
