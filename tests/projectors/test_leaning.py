"""The leaning kernel expands its weights. These tests look for its worst, and at its limits."""

import astra
import numpy as np
import pytest
from checks import ROUNDING, assert_adjoint, assert_close, assert_weights
from geometries import LEANING, circle, random_geometry, shifted, tilted, volume
from reference import matrix_column
from scipy.spatial.transform import Rotation

import astra_volproj as avp

TOLERANCE = ROUNDING[np.float32]


def is_leaning(A):
    return "leaning" in repr(A)


def hard_pillar(seed, views=40, slices=24):
    """One column of cells, with most rays at or near an axis of the grid, where errors peak."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    def signs():
        return rng.choice([-1, 1], views)

    parallel, distance, tilt = rng.random() < 0.15, between(30, 3000), between(3e-4, 0.05)
    slope = rng.choice([0, between(0.02, 0.65), between(0.1, 0.65)])
    width = rng.choice([1, between(0.2, 6), between(0.5, 2)])
    height = width * rng.choice([1, 1, between(0.5, 2)])
    angles = signs() * 10 ** rng.uniform(-4, 0, views) * (rng.random(views) < 0.9)
    angles += rng.integers(4, size=views) * np.pi / 2
    facing = angles + rng.uniform(-1, 1, views) * rng.choice([0.02, 0.3])
    ray, normal, side = (
        np.c_[np.cos(a), np.sin(a), 0 * a] for a in (angles, facing, facing + np.pi / 2)
    )
    ray[:, 2] = slope * signs()
    tips = tilt * rng.choice([0, 1, 1, 3]) * rng.uniform(-1, 1, views)
    lean = Rotation.from_rotvec(side * tips[:, None])
    lean = lean * Rotation.from_rotvec(normal * tilt * signs()[:, None])
    u, v = lean.apply(width * side), lean.apply([0, 0, height])
    centre = u * rng.uniform(-0.5, 0.5, (views, 1)) + v * rng.uniform(-0.5, 0.5, (views, 1))
    zoom = 1 if parallel else 1 + 1.2 * slices / distance
    pg = astra.create_proj_geom(
        "parallel3d_vec" if parallel else "cone_vec",
        int(1.15 * (slices + 3) * zoom / height) + 5,
        int(3 * (1 + slices * tilt) * zoom / width) + 4,
        np.c_[ray if parallel else -distance * ray, centre, u, v],
    )
    weighting = rng.choice(["chord", "fraction"])
    # Both kernels take the depth factor as linear, but about other points.
    expansion = 0.3 / distance**2 * (weighting == "chord" and not parallel)
    return pg, astra.create_vol_geom(1, 1, slices), str(weighting), expansion


def worst_errors(seeds, device):
    """Over each cell's largest weight in each view. Float64 takes the exact general kernel."""
    errors = []
    for seed in seeds:
        *model, expansion = hard_pillar(seed)
        A, exact = (avp.VolumeProjector(*model, device=d) for d in (device, "cpu"))
        if is_leaning(A):
            cells = np.eye(A.vol_shape[0])[2:-2:3, :, None, None]
            weights = exact(cells)
            missed = abs(A(cells.astype(np.float32)) - weights).max(axis=(1, 3))
            errors.append((missed / weights.max(axis=(1, 3))).max() - expansion)
    assert len(errors) > len(seeds) / 2
    return errors


def test_the_hardest_views_keep_the_tolerance(device):
    assert max(worst_errors(range(60), device)) < TOLERANCE


@pytest.mark.parametrize("seeds", [(183, 290), (74, 170)], ids=["second order", "own cut"])
def test_each_remedy_keeps_its_term_within_the_allowance(seeds, device):
    """Without it, these err by 1.9e-4 to 1.8e-3."""
    assert max(worst_errors(seeds, device)) < 1.2e-4


@pytest.mark.slow
def test_a_long_search_finds_none_that_does_not():
    assert max(worst_errors(range(60, 1000), "cpu")) < TOLERANCE


@pytest.mark.parametrize("roll", [0.1, 0.5, 1, 1.9])
def test_rays_along_an_axis_against_the_reference(roll, device):
    angles = np.array([0, 0.002, 0.02, np.pi / 2 - 0.005, 0.7])
    pg = astra.create_proj_geom("cone", 2, 2, 44, 7, angles, 200, 200)
    pg, vg = shifted(tilted(pg, np.radians(roll), 0.01), 0.02), astra.create_vol_geom(3, 3, 40)
    A = avp.VolumeProjector(pg, vg, device=device)
    assert "5 leaning views" in repr(A)
    for cell in [(0, 1, 1), (20, 1, 2), (38, 0, 1)]:
        assert_weights(A, cell, *matrix_column(pg, vg, cell, "chord"), "chord", np.float32)
    assert_adjoint(A, np.float32)


@pytest.mark.parametrize("kind", LEANING)
def test_the_random_kinds_do_take_this_kernel(kind):
    projectors = [avp.VolumeProjector(*random_geometry(kind, s), device="cpu") for s in range(11)]
    assert sum(map(is_leaning, projectors)) >= 4


@pytest.mark.parametrize("batch", [(), (3,)])
@pytest.mark.parametrize(
    ("counts", "pixel", "rows", "columns"),
    [
        ((2, 3, 900), (2, 1.9), 1000, 12),  # several frames, bricks and stretches
        ((700, 2, 20), (2, 2), 30, 760),  # far from the detector's first column
        ((9, 8, 50), (0.5, 0.7), 70, 13),  # the detector's four edges cut shadows
        ((9, 8, 70), (7, 9), 19, 6),  # rows in several parts
        ((20, 19, 3), (2, 2), 40, 30),  # thin, with rows that miss
    ],
)
def test_single_weights_at_the_seams(counts, pixel, rows, columns, batch, device):
    pg = astra.create_proj_geom("cone", *pixel, rows, columns, [0.01, 2.2], 3000, 3000)
    geometry = tilted(pg, 0.004, -0.01), volume(counts, [1, 1, 1], 0.3)
    A, exact = (avp.VolumeProjector(*geometry, device=d) for d in (device, "cpu"))
    assert "2 leaning views" in repr(A)
    rng = np.random.default_rng(0)
    for ours, theirs, shape in ((A, exact, A.vol_shape), (A.T, exact.T, A.proj_shape)):
        sparse = 1.0 * (rng.random(batch + shape) < 0.1)
        result = ours(sparse.astype(np.float32))
        assert_close(result, theirs(sparse), TOLERANCE / 2)
        assert result.min() >= 0
    assert_adjoint(A, np.float32)


@pytest.mark.parametrize(
    ("roll", "tip", "pixel", "distance", "kernel"),
    [
        (0.36, 0, 2, 500, "leaning"),
        (1, 1, 2, 500, "leaning"),
        (0.3, 8, 2, 500, "leaning"),
        (2.2, 0, 2, 500, "tilted"),  # no quicker
        (1.5, 0, 8, 500, "tilted"),  # nor with tall rows
        (1, 0, 2, 150, "tilted"),  # too steep for the tolerance
        (0.01, 0, 2, 70, "tilted"),  # cells near the source
    ],
)
def test_which_views_it_takes(roll, tip, pixel, distance, kernel):
    pixels = 384 // pixel
    pg = astra.create_proj_geom("cone", pixel, pixel, pixels, pixels, circle(4), distance, distance)
    pg = tilted(pg, *np.radians([roll, tip]))
    A = avp.VolumeProjector(pg, astra.create_vol_geom(128, 128, 128), device="cpu")
    assert f"; 4 {kernel} views" in repr(A)
