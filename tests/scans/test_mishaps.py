"""Scans that went wrong in ordinary ways are mended, or at least named."""

import astra
import numpy as np
import pytest
from analytic import as_vectors, turn
from checks import assert_close
from scan_files import (
    COUNTS,
    DARK,
    FLAT,
    GEOMETRY,
    KEYS,
    LOGGED,
    RAW,
    SHAPES,
    assert_reads_as,
    counts_of,
    load,
    save,
    views_of,
)
from scipy.ndimage import gaussian_filter1d

from astra_volproj.phantoms import Ellipsoid

NOISE = np.random.default_rng(0).poisson(20, LOGGED.shape)
FIELDS = {"flat.tif": FLAT, "dark.tif": DARK}
# The views, those without a beam, and the other files.
STORED = {
    "counts": (COUNTS, NOISE, {}),
    "zeros": (COUNTS, 0 * NOISE, {}),
    "with fields": (RAW, DARK + NOISE - 20, FIELDS),
    "logged": (LOGGED, -np.log(NOISE / 40000), {}),
    "not numbers": (LOGGED, np.nan * NOISE, {}),
}


@pytest.mark.parametrize("kind", STORED)
def test_views_without_a_beam_are_named_and_left_out(kind, tmp_path):
    views, blanks, extra = STORED[kind]
    views, blank = views.copy(), [0, 17, 18, 19, 31]
    views[blank] = blanks[blank]
    scan, [warning] = load(save(tmp_path, views, extra=extra))
    assert "no beam: views 0, 17 to 19, 31" in warning
    kept = sorted(set(range(40)) - set(blank))
    assert scan.views.tolist() == kept
    assert_close(scan.projections, LOGGED[kept].swapaxes(0, 1), 3e-4)
    assert scan.proj_geom["ProjectionAngles"] == pytest.approx(turn(40)[kept])


def test_a_beam_that_is_lost_for_good_and_the_key_that_keeps_its_views(tmp_path):
    save(tmp_path, np.r_[COUNTS[:15], NOISE[15:].astype(np.uint16)])
    assert load(tmp_path)[0].views.tolist() == list(range(15))
    assert len(load(tmp_path, stated={"KeepBlankViews": "yes"})[0].views) == 40


def test_a_plate_that_turns_edge_on_has_a_beam(tmp_path):
    angles = turn(120)
    pg = astra.create_proj_geom("cone", 2, 2, 2, 8, angles, 100, 100)
    counts = counts_of(views_of(pg, [Ellipsoid(0.02, (0, 0, 0), (80, 12, 80))]))
    assert counts.max(axis=(1, 2)).min() < counts.max() / 5
    assert len(load(save(tmp_path, counts, keys=KEYS.replace("= 9", "= 3")))[0].views) == 120


WIDE = [Ellipsoid(0.02, (0, 0, 0), (26, 26, 900)), *SHAPES]
LONG = [Ellipsoid(0.03, (0, 0, 0), (28, 7, 900)), *SHAPES]


@pytest.mark.parametrize("flat", [40000, None])
@pytest.mark.parametrize("shapes", [WIDE, LONG], ids=["wide", "long"])
def test_a_sample_wider_than_the_field_draws_a_warning(shapes, flat, tmp_path):
    [warning] = load(save(tmp_path, counts_of(views_of(GEOMETRY, shapes))), flat=flat)[1]
    assert "wider than the field of view" in warning


def test_a_holder_or_a_weaker_beam_is_no_wide_sample(tmp_path):
    table = Ellipsoid(0.01, (0, 0, -8.5), (40, 40, 0.6))
    assert load(save(tmp_path, views_of(GEOMETRY, [table, *SHAPES])))[1] == []
    assert load(save(tmp_path, COUNTS), flat=46000)[1] == []


@pytest.mark.parametrize("shift", [-9, 9])
def test_a_half_acquisition_is_neither_logged_nor_truncated(shift, tmp_path):
    dense = [Ellipsoid(0.12, (0, 0, 0), (17, 15, 90)), *SHAPES]
    save(tmp_path, counts_of(views_of(astra.geom_postalignment(GEOMETRY, [shift, 0]), dense)))
    assert load(tmp_path, centre=shift)[1] == []
    said = load(tmp_path, centre=shift, stated={"Data": "logged"})[1]
    assert any('stated={"Data": "counts"}' in text for text in said)


def test_counts_of_a_sample_that_fills_the_field_are_not_taken_as_logged(tmp_path):
    tube = [Ellipsoid(0.1, (0, 0, 0), (22, 22, 90)), Ellipsoid(-0.1, (2, 0, 0), (17, 17, 90))]
    save(tmp_path, counts_of(views_of(GEOMETRY, tube)))
    said = load(tmp_path, stated={"Data": "logged"})[1]
    assert any("which no beam gets through" in text for text in said)


@pytest.mark.parametrize(
    "names", [("flat_before.tif", "flat_after.tif"), ("flats_pre/1.tif", "flats_post/1.tif")]
)
def test_flats_before_and_after_follow_the_beam(names, tmp_path):
    beams = FLAT * (1 - np.linspace(0, 1, 42)[:, None, None] * np.linspace(0.1, 0.3, 32))
    flats = dict(zip(names, beams[[0, -1]].astype(np.float32), strict=True))
    save(tmp_path, counts_of(LOGGED, beams[1:-1], DARK), extra=flats | {"dark.tif": DARK})
    assert_reads_as(tmp_path)


def test_broad_rings_go_and_a_tube_s_wall_stays(tmp_path):
    pg = astra.create_proj_geom("cone", 0.25, 0.25, 1, 256, turn(40), 100, 100)
    tube = [Ellipsoid(0.05, (0, 0, 0), (14, 14, 14)), Ellipsoid(-0.05, (0, 0, 0), (12, 12, 12))]
    clean = views_of(as_vectors(pg), [*tube, SHAPES[1]])
    faults = np.zeros(256, np.float32)
    faults[60:74], faults[140:170], faults[195:203] = 0.05, -0.04, 0.06
    save(tmp_path, clean + gaussian_filter1d(faults, 0.6), keys=KEYS.replace("= 2\n", "= 0.25\n"))
    left = load(tmp_path, rings=11)[0].projections - clean[:, 0]
    assert np.sqrt(np.mean(left**2)) < np.sqrt(np.mean(faults**2)) / 4
