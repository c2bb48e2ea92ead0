"""A quick tour of every CPU sweep in a standalone build, against the extension."""

import astra
import numpy as np
import pytest
from checks import ROUNDING, assert_close
from geometries import KINDS, ORBITS, circle, orbit, random_geometry, small_cone

import astra_volproj as avp
from astra_volproj._backends import cpu

pytestmark = pytest.mark.standalone


@pytest.fixture
def compare(request):
    def results(cases):
        rng = np.random.default_rng(0)
        for A, dtype, batch in cases:
            yield A(rng.standard_normal((*batch, *A.vol_shape), dtype))
            yield A.T(rng.standard_normal((*batch, *A.proj_shape), dtype))

    def check(cases):
        expected = list(results(cases))
        request.getfixturevalue("driver")
        for ours, theirs in zip(results(cases), expected, strict=True):
            assert_close(ours, theirs, ROUNDING[theirs.dtype.type])

    return check


@pytest.mark.parametrize("kind", KINDS)
def test_random_geometries(kind, compare):
    cases = []
    for seed, dtype in enumerate((np.float32, np.float64)):
        geometry = random_geometry(kind, seed, views=2)
        cases.append((avp.VolumeProjector(*geometry, device="cpu"), dtype, ()))
        cases.append((avp.LineProjector(*geometry, device="cpu"), np.float64, ()))
        if "cylinder" not in kind:
            cases.append((avp.JosephProjector(*geometry, device="cpu"), np.float64, ()))
    compare(cases)


@pytest.mark.parametrize("kind", ORBITS)
def test_families_and_batches(kind, compare, monkeypatch):
    monkeypatch.setattr(cpu, "_WORK_PER_THREAD", dict.fromkeys(cpu._WORK_PER_THREAD, 1))
    tall, thin = (
        avp.VolumeProjector(*orbit(kind, circle(views) + 0.3, (9, 9, slices)), "chord", "cpu", 2)
        for views, slices in ((4, 17), (2, 3))
    )
    cases = [(tall, np.float32, ()), (tall, np.float32, (2,)), (tall, np.float64, ())]
    compare([*cases, (thin, np.float32, (9,)), (thin, np.float64, (2,))])


@pytest.mark.parametrize("height", [0.5, 1.05, 1.6, 3])
def test_each_way_of_resampling(height, compare):
    pg = astra.create_proj_geom("cone", 1, height, int(40 / height), 8, [0.3], 60, 0)
    A = avp.VolumeProjector(pg, astra.create_vol_geom(3, 5, 35), device="cpu")
    compare([(A, dtype, batch) for dtype in ROUNDING for batch in ((), (3,), (7,))])


@pytest.mark.parametrize("model", [avp.VolumeProjector, avp.LineProjector, avp.JosephProjector])
def test_matrices(model, request):
    A = model(*small_cone(4, 3), device="cpu")
    expected = A.matrix().toarray()
    request.getfixturevalue("driver")
    assert_close(A.matrix().toarray(), expected, 1e-9)
