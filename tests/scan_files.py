"""A small scan of an object with no mirror symmetry, to be saved in any way."""

import warnings

import astra
import numpy as np
import tifffile
from analytic import as_vectors, turn
from checks import assert_close

import astra_volproj as avp
from astra_volproj.phantoms import Ellipsoid, project

KEYS = """DistanceSourceOrigin = 100
DistanceSourceDetector = 200
PixelSize = 2
DistanceUnit = mm
AngleInterval = 9
"""
SHAPES = [
    Ellipsoid(0.02, (1, 0, 0), (11, 9, 6), 0.4),
    Ellipsoid(0.08, (-5, 3, 2), (2.5, 2.5, 2.5)),
    Ellipsoid(0.06, (4, -4, -1), (4, 1.5, 3), 1),
]
GEOMETRY = astra.create_proj_geom("cone", 2, 2, 18, 32, turn(40), 100, 100)


def views_of(proj_geom, shapes=SHAPES):
    return project(shapes, proj_geom, 2).swapaxes(0, 1)


def counts_of(logged, flat=40000, dark=0):
    return np.round((flat - dark) * np.exp(-logged) + dark).astype(np.uint16)


LOGGED = views_of(GEOMETRY)
COUNTS = counts_of(LOGGED)
DARK = np.random.default_rng(1).integers(1800, 2200, (18, 32)).astype(np.uint16)
FLAT = np.random.default_rng(0).integers(30000, 40000, (18, 32)).astype(np.uint16)
RAW = counts_of(LOGGED, FLAT, DARK)


def write_tiff(path, image, **options):
    tifffile.imwrite(path, np.ascontiguousarray(image), photometric="minisblack", **options)


def save(folder, views=COUNTS, name="proj_{:04d}.tif", keys=KEYS, extra=(), write=write_tiff):
    files = {name.format(i, 9 * i): view for i, view in enumerate(views)} | dict(extra)
    for path, content in (files | ({"geometry.txt": keys} if keys else {})).items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            (folder / path).write_text(content, "utf-8")
        else:
            write(folder / path, content)
    return folder


def load(path, **options):
    """The scan, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        scan = avp.load_scan(path, **options)
    return scan, [str(warning.message) for warning in caught]


def assert_reads_as(path, logged=LOGGED, proj_geom=GEOMETRY, **options):
    """With no warning."""
    scan, said = load(path, **options)
    assert said == []
    assert_close(scan.projections, logged.swapaxes(0, 1), 3e-4)
    assert_close(as_vectors(scan.proj_geom)["Vectors"], as_vectors(proj_geom)["Vectors"], 1e-6)
    return scan
