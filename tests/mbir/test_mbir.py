"""`mbir` on analytic phantoms, which no model has made."""

import pickle
from dataclasses import replace

import astra
import numpy as np
import pytest
from checks import assert_close
from geometries import circle, random_geometry, rescaled, volume
from scipy.ndimage import gaussian_filter1d

import astra_volproj as avp
from astra_volproj import phantoms
from astra_volproj._backends.arrays import Arrays
from astra_volproj._geometry.scan import read_scan, vector_geometry
from astra_volproj.phantoms import Ellipsoid

NUT, GRID = phantoms.nut(20, 0.09), volume([40, 40], 1.0)
LONG = 1e4
BODY = [Ellipsoid(0.04, (0, 0, 0), (31, 25, LONG)), Ellipsoid(0.04, (3, -8, 0), (4, 4, LONG))]
BEADS = [Ellipsoid(0.2, (r * np.cos(r), r * np.sin(r), 0), (2, 2, LONG)) for r in range(7, 17)]
ROD = [
    Ellipsoid(0.2, (0, 0, 0), (6.5, 5.5, LONG)),
    Ellipsoid(-0.12, (0, 0, 0), (5, 4, LONG)),
    Ellipsoid(0.15, (1.5, 1, 0), (1.5, 1.5, 3)),
]


def fan(bins=44, angles=None, split=1):
    angles = circle(40) if angles is None else angles
    return astra.create_proj_geom("fanflat", 2 / split, bins * split, angles, 120, 120)


def cone(rows=16, views=16):
    return astra.create_proj_geom("cone", 2, 2, rows, 18, circle(views), 50, 50)


def counted(light, photons=3e4):
    return -np.log(np.random.default_rng(0).poisson(photons * light) / photons).astype(np.float32)


def measure(shapes=NUT, bins=44, blur=0.0, angles=None, photons=3e4):
    light = np.exp(-phantoms.project(shapes, fan(bins, angles, 8), 1).astype(float))
    light = gaussian_filter1d(light, 8 * blur) if blur else light
    return counted(light.reshape(len(light), bins, 8).mean(-1), photons)


def error(x, shapes=NUT, vol_geom=GRID, cells=...):
    truth = phantoms.sample(shapes, vol_geom, 6)[cells]
    return np.linalg.norm(x[cells] - truth) / np.linalg.norm(truth)


def best_joseph(y):
    J = avp.JosephProjector(fan(), GRID)
    return min(error(avp.tv(J, y, 40, lam=lam, lower=0).x) for lam in (0.01, 0.03, 0.1, 0.3))


@pytest.fixture(scope="module")
def plain():
    return avp.mbir(fan(), GRID, measure())


def test_it_beats_joseph_and_says_what_it_chose(plain, capsys):
    assert error(plain.x) < 0.9 * best_joseph(measure())
    assert (plain.x.shape, plain.x.dtype, plain.iterations) == ((40, 40), np.float32, 60)
    assert (plain.blur, plain.supersample, "object" in plain.summary) == (0, (2, 2), False)
    assert pickle.loads(pickle.dumps(plain)).summary == plain.summary
    avp.mbir(fan(), GRID, measure(), 0, progress=True)
    assert f"lam {plain.lam:.2g}, blur 0 pixels, supersample 2" in capsys.readouterr().err


def test_it_finds_the_blur():
    result = avp.mbir(fan(), GRID, y := measure(blur=0.7))
    assert 0.55 < result.blur < 0.75  # too much would harm the image far more than too little
    assert error(result.x) < 0.6 * best_joseph(y)


def test_more_noise_gets_more_weight(plain):
    assert avp.mbir(fan(), GRID, measure(photons=500), 0).lam > 3 * plain.lam


@pytest.mark.parametrize(("length", "grey"), [(1e-6, 1), (1e3, 1e-20), (1, 1e20)])
def test_nothing_depends_on_units(plain, length, grey):
    result = avp.mbir(*rescaled(fan(), GRID, length), measure() * np.float32(grey))
    assert (result.lam, result.blur) == pytest.approx((plain.lam, plain.blur), rel=1e-2)
    assert_close(result.x * np.float64(length / grey), plain.x, 2e-3)
    assert_close(result.residuals / grey, plain.residuals, 2e-3)


def test_no_choice_depends_on_the_air_around_the_object(plain):
    more_cells = avp.mbir(fan(), volume([70, 56], 1.0), measure())
    assert (more_cells.lam, more_cells.blur) == pytest.approx((plain.lam, plain.blur), rel=1e-3)
    assert_close(more_cells.x[8:-8, 15:-15], plain.x, 0.03)
    more_pixels = avp.mbir(fan(84), volume([70, 70], 1.0), np.pad(measure(), [(0, 0), (20, 20)]), 0)
    assert more_pixels.lam == pytest.approx(plain.lam, rel=0.2)


def test_padding_keeps_the_symmetry_that_families_need(plain):
    assert len({*plain.padding[0], *plain.padding[1]}) == 1


@pytest.mark.parametrize("views", [9, 15])
def test_few_views_of_a_disc_that_nearly_fills_the_field_put_nothing_beyond_it(views):
    scan = astra.create_proj_geom("fanflat", 2, 66, circle(views), 300, 300)
    y = phantoms.project([Ellipsoid(0.03, (0, 0, 0), (27, 27, 27))], scan)
    assert "beyond" not in avp.mbir(scan, volume([60, 60], 1.0), y, 1, lam=0.1, blur=0).summary


def test_a_long_object_and_any_slices_of_it():
    y = counted(np.exp(-phantoms.project(ROD, cone())))
    grids = volume([16, 16, 6], 1.0), volume([16, 16, 2], [1, 1, 2.0], (0, 0, 3))
    results = [avp.mbir(cone(), grid, y, 25) for grid in grids]
    assert (results[0].lam, results[0].blur) == (results[1].lam, results[1].blur)
    assert [result.supersample for result in results] == [(2, 2, 2), (4, 2, 2)]
    for result, grid in zip(results, grids, strict=True):
        assert "reaches beyond the grid" in result.summary
        assert error(result.x, ROD, grid, np.s_[[0, -1]]) < 0.08


@pytest.mark.parametrize("padding", ["fine", "coarse"])
def test_a_region_of_a_wide_object(padding, monkeypatch):
    if padding == "coarse":
        monkeypatch.setattr("astra_volproj._mbir.grids._SMALL", 0)
    region = volume([14, 18], 1.0, (-5, -2))
    result = avp.mbir(fan(), region, measure())
    assert error(result.x, NUT, region) < 0.08
    assert min(map(min, result.padding)) > 3


def test_padding_of_larger_cells_than_the_caller_s(monkeypatch):
    for name in ("_SMALL", "_COARSE_CELLS"):
        monkeypatch.setattr(f"astra_volproj._mbir.grids.{name}", 0)
    region, shapes = volume([11, 9], 1.0, (1, -6)), BODY
    result = avp.mbir(fan(70), region, measure(shapes, 70))
    assert error(result.x, shapes, region) < 0.05


def test_an_object_that_the_detector_cuts_off():
    result = avp.mbir(fan(), GRID, measure(BODY))
    inside = np.hypot(*np.indices((40, 40)) - 19.5) < 20
    assert error(result.x, BODY, GRID, inside) < 0.04
    assert "cuts the object off" in result.summary


def test_a_displaced_detector_cuts_nothing_off():
    displaced = astra.geom_postalignment(fan(28, circle(80)), 8)
    result = avp.mbir(displaced, GRID, counted(np.exp(-phantoms.project(NUT, displaced, 8))), 30)
    assert "object" not in result.summary
    assert error(result.x) < 0.08


@pytest.mark.parametrize("way", [1, -1])
def test_a_fly_scan(way):
    angles = way * circle(24 * 9)
    light = np.exp(-measure(BEADS, angles=angles, photons=1e9)).reshape(24, 9, -1).mean(1)
    geometry, y = fan(angles=angles[4::9]), counted(light)
    moving, still = (error(avp.mbir(geometry, GRID, y, 30, exposure=e).x, BEADS) for e in (1, 0))
    assert moving < 0.7 * still


def helix(views, turns=3):
    scan = read_scan(astra.create_proj_geom("cone", 2, 2, 6, 18, turns * circle(views), 50, 50))
    rise = np.outer((np.arange(views) + 0.5) / views - 0.5, [0, 0, 14])
    return replace(scan, source=scan.source + rise, centre=scan.centre + rise)


def test_a_helix_rises_during_its_exposure():
    from astra_volproj._mbir.scanner import Scanner

    moved = Scanner(helix(30), np.zeros(3)).motion(0.5, 7).of(helix(30))
    # Two sub-views stand at Gauss's points, as the middles of views on a finer helix may.
    count = len(moved.source) // 30
    times = (np.arange(count) - (count - 1) / 2) / np.sqrt(count**2 - 1) * 0.5
    places = (np.arange(30)[:, None] + times).ravel()
    angles = places * 3 * 2 * np.pi / 30
    expected = np.c_[50 * np.sin(angles), -50 * np.cos(angles), 14 * ((places + 0.5) / 30 - 0.5)]
    assert_close(moved.source, expected, 1e-9)
    assert_close(moved.u, 2 * np.c_[np.cos(angles), np.sin(angles), 0 * angles], 1e-9)


@pytest.mark.slow
def test_a_helical_fly_scan_of_a_long_object():
    light = np.exp(-phantoms.project(ROD, vector_geometry(helix(45 * 5)), 3))
    geometry, grid = vector_geometry(helix(45 * 5)), volume([16, 16, 6], 1.0)
    geometry["Vectors"] = geometry["Vectors"][2::5]
    y = counted(light.reshape(6, 45, 5, 18).mean(2))
    moving, still = (error(avp.mbir(geometry, grid, y, exposure=e).x, ROD, grid) for e in (1, 0))
    assert moving < min(still, 0.08)


@pytest.mark.slow
def test_low_contrast_survives():
    """Lesions of 10 HU and 15 mm in water, in cells of 2 mm."""
    centres = [(55 * np.cos(turn), 45 * np.sin(turn), 0) for turn in circle(6)]

    def discs(value, radius):
        return [Ellipsoid(value, centre, (radius, radius, LONG)) for centre in centres]

    grid = volume([128, 128], 2.0)
    geometry = astra.create_proj_geom("fanflat", 4, 140, circle(180), 600, 600)
    shapes = [Ellipsoid(0.02, (0, 0, 0), (112, 98, LONG)), *discs(2e-4, 7.5)]
    x = avp.mbir(geometry, grid, counted(np.exp(-phantoms.project(shapes, geometry, 8)), 1e6)).x
    cores, rings = (
        phantoms.sample(s, grid) > 0.5 for s in (discs(1, 5.5), discs(1, 22) + discs(-1, 12))
    )
    assert x[cores].mean() - x[rings].mean() == pytest.approx(2e-4, rel=0.25)


def test_contrast_that_the_prior_took_is_given_back():
    shapes = [Ellipsoid(0.03, (0, 0, 0), (18, 18, LONG)), Ellipsoid(0.003, (0, 0, 0), (4, 4, LONG))]
    x = avp.mbir(fan(), GRID, measure(shapes, photons=1e9), lam=0.2, blur=0).x
    # The prior alone leaves 70% of it.
    assert x[18:22, 18:22].mean() - x[8:12, 18:22].mean() == pytest.approx(0.003, rel=0.15)


def test_lam_means_the_same_for_pixels_of_any_height():
    flat = astra.create_proj_geom("parallel", 1, 20, circle(9))
    tall = astra.create_proj_geom("parallel3d", 1, 3, 2, 20, circle(9))
    y, options = phantoms.project(ROD, flat), {"lam": 0.5, "blur": 0, "supersample": 1}
    one_row = avp.mbir(flat, volume([20, 20], 1.0), y, **options)
    two_rows = avp.mbir(tall, volume([20, 20, 3], [1, 1, 2.0]), np.stack([y, y]), **options)
    assert two_rows.residuals[-1] == pytest.approx(2**0.5 * one_row.residuals[-1], rel=0.02)


def test_options_that_are_given_are_kept(plain):
    seen, y = [], measure()
    options = {"lam": 0.3, "blur": 0.4, "supersample": (1, 3), "lower": None}
    result = avp.mbir(
        fan(),
        GRID,
        y.astype(float),
        callback=lambda n, x: seen.append(x.shape) or n == 3,
        **options,
    )
    assert (result.lam, result.blur, result.supersample) == (0.3, 0.4, (1, 3))
    assert (seen, result.x.dtype, result.x.min() < 0) == ([(40, 40)] * 3, np.float64, True)
    warm, cold = (avp.mbir(fan(), GRID, y, 1, x0=x0).x for x0 in (plain.x, None))
    assert error(warm) < error(cold) / 2
    assert avp.mbir(fan(), GRID, y, 3, lower=0.01).x.min() == pytest.approx(0.01)


def test_pixels_without_weight_are_ignored(plain):
    used = np.random.default_rng(0).random((40, 44)) > 0.03
    used[7] = False
    result = avp.mbir(
        fan(), GRID, np.where(used, measure(), np.nan), weights=used * np.exp(-measure())
    )
    assert error(result.x) < 1.3 * error(plain.x)


def test_cells_that_are_fine_already_or_have_no_room_are_not_cut(monkeypatch):
    assert avp.mbir(fan(), volume([80, 80], 0.5), measure(), 0).supersample == (1, 1)
    monkeypatch.setattr(Arrays, "free_bytes", lambda _: 300_000)
    result = avp.mbir(fan(), GRID, measure(), 0)
    assert result.supersample == (1, 1)
    assert "would not fit in memory" in result.summary


def test_blocks_of_split_pixels_change_nothing(plain, monkeypatch):
    monkeypatch.setattr("astra_volproj._mbir.model._TRIFLING_PIXELS", 1)
    assert_close(avp.mbir(fan(), GRID, measure()).x, plain.x, 1e-3)


def test_nothing_to_hold_out():
    few = avp.mbir(fan(angles=circle(5)), GRID, measure(angles=circle(5)), 5)
    assert "not chosen" in few.summary
    assert not avp.mbir(fan(), GRID, np.zeros((40, 44)), 12).x.any()


@pytest.mark.parametrize(
    "kind", ["parallel_vec", "fan inside", "about x or y", "mixed", "free cone"]
)
def test_any_geometry_gets_an_image_that_fits_its_data(kind):
    A = avp.VolumeProjector(*random_geometry(kind, 0, 12), device="cpu")
    y = A(np.ones(A.vol_shape, np.float32))
    result = avp.mbir(A.proj_geom, A.vol_geom, y, 30, lam=0.01, blur=0, supersample=1)
    assert result.x.shape == A.vol_shape
    assert result.residuals[-1] < 0.1 * np.linalg.norm(y)


@pytest.mark.slow
def test_a_cylindrical_detector_that_cuts_the_object_off():
    flat = astra.geom_2vec(astra.create_proj_geom("cone", 2, 2, 1, 22, circle(30), 40, 40))
    bent = flat | {"type": "cyl_cone_vec", "Vectors": np.c_[flat["Vectors"], np.full(30, 80)]}
    shapes, wide = (
        [Ellipsoid(0.05, (1, 0, 0), (14, 12, LONG))],
        volume([120, 120, 1], [0.25, 0.25, 9]),
    )
    y = avp.VolumeProjector(bent, wide)(phantoms.sample(shapes, wide, 2))
    x = avp.mbir(bent, volume([14, 14, 1], 1.0), y, 20, lam=0.05, blur=0, supersample=1).x
    assert_close(x, np.full(x.shape, 0.05), 0.05)


def test_bad_input():
    y = measure()
    for options, message in [
        ({"lam": "best"}, "a number or 'auto'"),
        ({"lam": -1}, "lam must be positive"),
        ({"blur": np.nan}, "blur must be finite"),
        ({"supersample": 1.5}, "whole number"),
        ({"supersample": (2, 2, 2)}, "2 of them"),
        ({"exposure": "auto"}, "exposure must be a number"),
        ({"exposure": 9}, "share of the step"),
        ({"lower": np.ones((40, 40))}, "lower must be a number"),
        ({"weights": -y}, "not negative"),
        ({"client": "127.0.0.1"}, "Client|dask extra"),
    ]:
        with pytest.raises((TypeError, ValueError, ImportError), match=message):
            avp.mbir(fan(), GRID, y, **options)
    with pytest.raises(ValueError, match="order in which they were taken"):
        avp.mbir(fan(angles=np.random.default_rng(0).permutation(circle(40))), GRID, y, exposure=1)
    with pytest.raises(ValueError, match="permuted"):
        avp.mbir(fan(), GRID, y.T)


def small_problem(monkeypatch):
    """It is cut off, so it takes every step that there is."""
    monkeypatch.setattr("astra_volproj._mbir.padding._STEPS", 5)
    monkeypatch.setattr("astra_volproj._mbir.padding._GUESSED_STEPS", 2)
    monkeypatch.setattr("astra_volproj._mbir.solver._CORRECTION", 1)
    monkeypatch.setattr("astra_volproj._mbir.solver._RESTORATION", 1)
    geometry = astra.create_proj_geom("cone", 3, 3, 5, 8, circle(8), 50, 50)
    y = phantoms.project(ROD, geometry).astype(float)
    return (geometry, volume([6, 6, 4], 1.5), y), {
        "iterations": 3,
        "blur": 0.5,
        "exposure": 0.5,
        "weights": np.exp(-y),
    }


@pytest.mark.slow
def test_on_a_gpu(cupy, monkeypatch):
    (*geometries, y), options = small_problem(monkeypatch)
    expected = avp.mbir(*geometries, y, device="cpu", **options).x
    assert_close(
        avp.mbir(*geometries, cupy.asarray(y), device="cuda", **options).x.get(), expected, 1e-7
    )


@pytest.mark.slow
def test_trials_on_a_gpu(cupy, monkeypatch):
    monkeypatch.setattr("astra_volproj._mbir.choice._FIRST_STEPS", 2)
    given = (
        fan(12, circle(10)),
        volume([8, 8], 1.0),
        measure(phantoms.nut(4, 0.4), 12, angles=circle(10)),
        2,
    )
    options = {"lam": 0.1, "blur": 0, "supersample": 2}
    found, expected = (avp.mbir(*given, device=device, **options).x for device in ("cuda", "cpu"))
    assert_close(found, expected, 1e-3)


@pytest.mark.slow
def test_on_a_cluster(client, monkeypatch):
    given, options = small_problem(monkeypatch)
    found = avp.mbir(*given, client=client, **options).x
    assert_close(found.compute(scheduler=client), avp.mbir(*given, **options).x, 1e-7)
