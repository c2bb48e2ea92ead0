"""The line baseline, and ASTRA's projectors behind our interface."""

import pickle

import astra
import numpy as np
import pytest
from checks import assert_adjoint, assert_close
from geometries import KINDS, circle, random_geometry, small_cone, small_fan
from reference import cell_box, pixel_columns

import astra_volproj as avp


@pytest.mark.parametrize(
    ("name", "pg"),
    [
        ("line", astra.create_proj_geom("parallel", 0.83, 60, circle(23))),
        ("line", astra.create_proj_geom("parallel", 2, 20, np.zeros(1))),  # rays on grid lines
        ("line_fanflat", astra.create_proj_geom("fanflat", 1.37, 70, circle(23), 90, 50)),
    ],
)
def test_agrees_with_astra_in_2d(name, pg, device):
    vg = astra.create_vol_geom(30, 34)
    ours, theirs = (
        avp.LineProjector(pg, vg, device=device),
        avp.AstraProjector(astra.create_projector(name, pg, vg)),
    )
    rng = np.random.default_rng(0)
    x, y = rng.random(ours.vol_shape, np.float32), rng.random(ours.proj_shape, np.float32)
    assert_close(ours(x), theirs(x), 2e-4)
    assert_close(ours.T(y), theirs.T(y), 2e-4)


@pytest.mark.parametrize("kind", ["free cone", "free parallel", "free cylinder"])
def test_box_of_ones_gives_the_lengths_of_its_rays(kind, device):
    pg, vg = random_geometry(kind, 2)
    A = avp.LineProjector(pg, vg, device=device)
    corner, size = cell_box({**vg, **{key: 1 for key in vg if key.startswith("Grid")}}, (0, 0, 0))
    lengths, rows = np.zeros(A.proj_shape), np.arange(A.proj_shape[0])[:, None]
    for view, column, source, centre, (_, v) in pixel_columns(pg):
        pixels = centre + (rows - rows.mean()) * v
        way = source + 0 * pixels if "parallel" in kind else pixels - source
        times = np.sort([(corner - pixels) / way, (corner + size - pixels) / way], axis=0)
        lengths[:, view, column] = np.maximum(
            times[1].min(1) - times[0].max(1), 0
        ) * np.linalg.norm(way, axis=1)
    assert_close(A(np.ones(A.vol_shape)), lengths, 1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_transpose_is_matched(kind, device):
    for seed in range(4):
        A = avp.LineProjector(*random_geometry(kind, seed), rays=1 + seed % 2, device=device)
        for dtype in (np.float32, np.float64):
            assert_adjoint(A, dtype, seed)


@pytest.mark.parametrize("geometry", [small_fan(), small_cone()])
def test_many_rays_approach_the_volume_model(geometry):
    exact = avp.VolumeProjector(*geometry, device="cpu")
    x = np.random.default_rng(0).random(exact.vol_shape)
    errors = [
        np.linalg.norm(avp.LineProjector(*geometry, rays, "cpu")(x) - exact(x))
        for rays in (1, 4, 16)
    ]
    assert errors[0] > 3 * errors[1] > 9 * errors[2]


def test_wrapped_projector_runs_under_a_solver_and_leaks_nothing():
    pg, vg = small_fan()
    ours, theirs = (
        avp.LineProjector(pg, vg),
        avp.AstraProjector(astra.create_projector("line_fanflat", pg, vg)),
    )
    y, before = (
        ours(np.ones(ours.vol_shape)),
        (astra.data2d.info(), astra.algorithm.info(), astra.matrix.info()),
    )
    assert_close(avp.sirt(theirs, y, 5).x, avp.sirt(ours, y, 5).x, 1e-4)
    assert_close(theirs.matrix([3, 1]).toarray(), ours.matrix([3, 1]).toarray(), 1e-3)
    assert (astra.data2d.info(), astra.algorithm.info(), astra.matrix.info()) == before
    with pytest.raises(TypeError, match="this process only"):
        pickle.dumps(theirs)


def test_wrapped_projector_refuses_stale_ids_and_absent_gpus():
    projector_id = astra.create_projector("line_fanflat", *small_fan())
    A = avp.AstraProjector(projector_id)
    astra.projector.delete(projector_id)
    with pytest.raises(ValueError, match="deleted"):
        A(np.ones(A.vol_shape))
    if not astra.use_cuda():
        with pytest.raises(RuntimeError, match="needs a GPU"):
            avp.AstraProjector(astra.create_projector("cuda3d", *small_cone()))
