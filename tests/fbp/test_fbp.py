"""Filtered back projection of uniform balls, whose projections are known in closed form."""

import astra
import numpy as np
import pytest
from checks import assert_close
from geometries import circle, rescaled, tilted, volume, with_vectors

import astra_volproj as avp
from astra_volproj._fbp.equal import EqualWeights
from astra_volproj._fbp.filters import ramp
from astra_volproj._fbp.method import Method
from astra_volproj._fbp.runner import Runner
from astra_volproj._geometry.grid import read_grid
from astra_volproj._geometry.scan import read_scan
from astra_volproj.phantoms import Ellipsoid, project, sample

VALUE, CENTRE = 0.02, (5, -4, 0)
UNEVEN = np.sort(circle(150) + 0.4 * np.sin(2 * circle(150)))
SHORT = np.linspace(1, 1 + np.pi + 0.9, 130)


def fan(angles, bins=90):
    return astra.create_proj_geom("fanflat", 1.3, bins, angles, 80, 50)


def cone(angles):
    return astra.create_proj_geom("cone", 1.3, 1.7, 24, 90, angles, 80, 50)


def parallel(angles):
    return astra.create_proj_geom("parallel", 0.8, 90, angles)


def about_x(proj_geom):
    pg = astra.geom_2vec(proj_geom)
    vectors = pg["Vectors"].reshape(-1, 4, 3)[:, [0, 1, 3, 2]]
    return with_vectors(pg, vectors) | {"DetectorRowCount": 90, "DetectorColCount": 24}


CASES = {
    "parallel half": parallel(circle(180)[:90]),
    "parallel with its end": parallel(np.linspace(0, np.pi, 60)),
    "parallel full": parallel(circle(121)),
    "parallel three quarters": parallel(circle(120)[:90]),
    "parallel uneven": parallel(UNEVEN),
    "parallel displaced": astra.geom_postalignment(parallel(circle(240)), 35),
    "fan": fan(circle(120)),
    "fan backwards": fan(-circle(120)),
    "fan uneven": fan(np.random.default_rng(0).permutation(UNEVEN)),
    "fan twice round": fan(2 * circle(240)),
    "fan shifted": astra.geom_postalignment(fan(circle(120)), 2.7),
    "fan displaced": astra.geom_postalignment(fan(circle(240)), -34),
    "fan short": fan(SHORT),
    "fan short backwards": fan(-SHORT),
    "cone": cone(circle(120)),
    "cone short": cone(SHORT),
    "cone shifted": astra.geom_postalignment(cone(circle(120)), (-3.2, 2.1)),
    "cone rolled": tilted(cone(circle(120)), 0.01, 0.02),
    "cone with rows across": about_x(cone(circle(120))),
    "parallel3d": astra.create_proj_geom("parallel3d", 0.8, 1.1, 12, 90, circle(100)),
}


def grey_error(pg, vg=None, **options):
    """The worst relative error well inside the ball, in the middle slice."""
    solid = "DetectorRowCount" in pg
    vg = vg or (volume([50, 44, 3], [1, 1.2, 0.7]) if solid else volume([50, 44], [1, 1.2]))
    x = avp.fbp(pg, vg, project([Ellipsoid(VALUE, CENTRE, [15] * 3)], pg), **options)
    inside = sample([Ellipsoid(1, CENTRE, [11] * 3)], vg, 1) > 0
    return abs((x[1][inside[1]] if solid else x[inside]) / VALUE - 1).max()


@pytest.mark.parametrize("name", CASES)
def test_true_grey_values(name):
    assert grey_error(CASES[name]) < 0.01


@pytest.mark.parametrize("window", ["shepp-logan", "cosine", "hamming", "hann"])
def test_windows_keep_grey_values(window):
    assert grey_error(CASES["fan"], filter=window, cutoff=0.8) < 0.01


def test_every_back_end(device):
    assert grey_error(fan(circle(90)), device=device) < 0.01


@pytest.mark.parametrize("degrees", [250, 360])
def test_short_scan_asks_for_parker_s_weights(degrees):
    """The textbook's, applied by hand to data that then count twice as much."""
    step = np.radians(degrees) / 50
    pg, vg = fan(step * np.arange(50), 40), astra.create_vol_geom(20, 20)
    y = np.pad(np.random.default_rng(0).random((50, 38)), [(0, 0), (1, 1)])
    beta, delta = step * (np.arange(50)[:, None] + 0.5), (np.radians(degrees) - np.pi) / 2
    gamma = np.arctan(1.3 * (np.arange(40) - 19.5) / 130)
    start, end = beta / (delta + gamma), (np.pi + 2 * delta - beta) / (delta - gamma)
    weights = np.sin(np.pi / 4 * np.minimum(np.minimum(start, end), 2)) ** 2
    expected = avp.fbp(pg, vg, 2 * weights * y, short_scan=False)
    assert_close(avp.fbp(pg, vg, y, short_scan=True), expected, 1e-9)
    assert_close(avp.fbp(pg, vg, y if degrees < 360 else 2 * weights * y), expected, 1e-9)


@pytest.mark.parametrize("name", ["fan", "parallel half"])
def test_other_weights_can_be_put_in(name):
    """On a regular scan, equal weights are the right ones."""
    pg, vg = CASES[name], volume([9, 8], [1, 1])
    scan, grid = read_scan(pg), read_grid(vg)
    y = np.random.default_rng(0).random(scan.shape)
    method = Method(scan, grid, EqualWeights(scan, grid, False), False)
    x = Runner(method, "cpu", 1)(y, ramp(method.length, "ram-lak", 1))
    assert_close(x, avp.fbp(pg, vg, y, extend=False), 1e-6)


def test_a_short_scan_needs_parker_s_weights():
    assert grey_error(CASES["fan short"], short_scan=False) > 0.1


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_unit_of_length_and_precision(factor):
    pg, vg = cone(circle(20)), astra.create_vol_geom(9, 8, 5)
    y = np.random.default_rng(0).random(astra.geom_size(pg))
    x = avp.fbp(*rescaled(pg, vg, factor), y * factor)
    assert x.dtype == np.float64
    assert_close(x, avp.fbp(pg, vg, y), 1e-10)


def test_refusals():
    pg, vg = astra.geom_2vec(cone(circle(20))), astra.create_vol_geom(9, 8, 5)
    y = np.ones(astra.geom_size(pg))
    helix = pg["Vectors"].copy()
    helix[:, [2, 5]] += 4 * np.arange(20)[:, None]
    saddle, oval = pg["Vectors"].copy(), pg["Vectors"] * np.tile([1.2, 1, 1], 4)
    saddle[:, [2, 5]] += 10 * np.cos(2 * circle(20))[:, None]
    for arguments, options, message in [
        ((with_vectors(pg, helix), vg, y), {}, "pitch below 2"),
        ((with_vectors(pg, saddle), vg, y), {}, "circular orbit"),
        ((with_vectors(pg, oval), vg, y), {}, "circular orbit"),
        ((pg, vg, y * np.nan), {}, "NaN"),
        ((pg, vg, y.T), {}, "permuted"),
        ((pg, vg, y), {"filter": "ramp"}, "ram-lak"),
    ]:
        with pytest.raises(ValueError, match=message):
            avp.fbp(*arguments, **options)
