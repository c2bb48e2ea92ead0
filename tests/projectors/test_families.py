"""Views and batch items that share their weights, against the same ones taken one at a time."""

import astra
import numpy as np
import pytest
from checks import ROUNDING, assert_adjoint, assert_close, impulse
from geometries import ORBITS, circle, orbit, volume, with_vectors

import astra_volproj as avp
from astra_volproj._geometry.partition import cut_views
from astra_volproj._projectors.models import PlannedProjector

REGULAR = circle(16) + np.pi / 16  # no view is its own mirror image
each_kind = pytest.mark.parametrize("kind", ORBITS)

# Angles, cell counts and the volume's centre.
VARIANTS = {
    "on the axes": (circle(8), (10, 10, 18), 0),
    "one angle off": (REGULAR + 1e-5 * (np.arange(16) == 5), (11, 11, 3), 0),
    "window off": (REGULAR, (9, 9, 3), np.array([1e-3, 0, 0])),
    "oblong": (REGULAR, (9, 12, 3), 0),
    "missing and repeated": (REGULAR[[0, 1, 2, 2, 4, 6, 7, 7, 7, 9, 12, 15]], (8, 8, 33), 0),
    "shuffled": (np.random.default_rng(0).permutation(REGULAR), (11, 11, 19), 0),
    "short": (circle(20)[:12], (7, 7, 5), 0),
    "irregular": (np.pi * (3 - 5**0.5) * np.arange(1, 8), (11, 11, 19), 0),
}


def variant(kind, name):
    angles, counts, centre = VARIANTS[name]
    flat = kind.startswith(("fan", "parallel 2D"))
    centre = centre[: 3 - flat] if np.ndim(centre) else centre
    return orbit(kind, angles, counts, np.roll(centre, 1) if "about x" in kind else centre)


def family_sizes(geometry, dtype):
    plan = avp.VolumeProjector(*geometry, device="cpu")._plan
    found = plan.for_data(np.dtype(dtype)).families(np.dtype(dtype))
    sizes = [
        size
        for family_set in found
        for size in (family_set.members["column_step"] != 0).sum(axis=1)
    ]
    assert sum(sizes) == plan.table.size
    return sorted(sizes)


@each_kind
@pytest.mark.parametrize("name", VARIANTS)
def test_against_one_view_at_a_time(kind, name, device):
    geometry = variant(kind, name)
    A, cpu = (avp.VolumeProjector(*geometry, device=d) for d in (device, "cpu"))
    rng, views = np.random.default_rng(0), [cpu.subset(v) for v in range(A.proj_shape[-2])]
    x, y = rng.random(A.vol_shape), rng.random(A.proj_shape)
    forward = np.concatenate([view(x) for view in views], axis=-2)
    back = sum(view.T(y[..., [v], :]) for v, view in enumerate(views))
    for dtype, relative in ((np.float64, 1e-11), (np.float32, 2e-5)):
        assert_close(A(x.astype(dtype)), forward, relative)
        assert_close(A.T(y.astype(dtype)), back, relative)


@each_kind
@pytest.mark.parametrize(
    ("angles", "batch"), [([0.3, 1], (3, 3)), (circle(6), (3,)), (REGULAR, (2,))]
)
def test_against_one_item_at_a_time(kind, angles, batch, device):
    A, cpu = (
        avp.VolumeProjector(*orbit(kind, angles, (6, 6, 17)), device=d) for d in (device, "cpu")
    )
    rng = np.random.default_rng(0)
    for ours, theirs, shape in ((A, cpu, A.vol_shape), (A.T, cpu.T, A.proj_shape)):
        data = rng.random((*batch, *shape), np.float32)
        data[-1] -= 0.5  # the others' signs must not be taken from this one
        data[0] *= rng.random(data[0].shape) < 0.02
        result = ours(data)
        assert result[0].min() >= 0
        for item in np.ndindex(batch):
            assert_close(result[item], theirs(data[item].astype(np.float64)), ROUNDING[np.float32])


@each_kind
def test_the_transpose_stays_true_on_rounded_angles(kind, device):
    A = avp.VolumeProjector(*orbit(kind, REGULAR.astype(np.float32), (7, 7, 17)), device=device)
    for dtype in (np.float32, np.float64):
        assert_adjoint(A, dtype)


@each_kind
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_which_views_are_found(kind, dtype):
    size = ORBITS[kind]
    assert set(family_sizes(variant(kind, "shuffled"), dtype)) == {size}
    assert set(family_sizes(variant(kind, "oblong"), dtype)) == {size // 2}
    assert set(family_sizes(variant(kind, "one angle off"), dtype)) <= {
        1,
        2,
        size - 2,
        size - 1,
        size,
    }
    assert family_sizes(variant(kind, "one angle off"), dtype)[0] == 1
    assert max(family_sizes(variant(kind, "window off"), dtype)) <= 2
    assert max(family_sizes(variant(kind, "irregular"), dtype)) == 1


@pytest.mark.parametrize("vectors", [False, True])
def test_float32_rounding_counts_as_equal_for_float32_data_only(vectors):
    pg = astra.create_proj_geom("cone", 2, 2, 768, 768, circle(720) + np.pi / 720, 2000.1, 2000.3)
    if vectors:
        pg = astra.geom_2vec(pg)
        pg["Vectors"][:, :6] += [10.1, 20.2, 0] * 2
        pg = with_vectors(pg, pg["Vectors"].astype(np.float32))
    else:
        pg["ProjectionAngles"] = pg["ProjectionAngles"].astype(np.float32)
    window = np.float32(np.array([10.1, 10.1, 20.2, 20.2, 0, 0]) * vectors + [-256, 256] * 3)
    geometry = pg, astra.create_vol_geom(512, 512, 512, *map(float, window))
    assert family_sizes(geometry, np.float32) == [8] * 90
    assert np.mean(family_sizes(geometry, np.float64)) < 2


def test_blocks_of_views_keep_families_together():
    plan = avp.VolumeProjector(*orbit("cone shifted", circle(40)), device="cpu")._plan
    blocks = cut_views(plan, 3, np.dtype(np.float32))
    assert sorted(np.concatenate(blocks)) == list(range(40))
    assert all(len(block) <= 14 and set((block + 10) % 40) == set(block) for block in blocks)
    assert max(map(len, cut_views(plan, 14, np.dtype(np.float32)))) == 3


@pytest.mark.parametrize("kind", ["fan", "cone", "cone rolled"])
def test_views_with_other_gains_share_nothing(kind, device):
    A = avp.VolumeProjector(*orbit(kind, REGULAR, (7, 7, 5)), device=device)
    factors, x = np.linspace(1, 2, len(REGULAR)), np.random.default_rng(0).random(A.vol_shape)
    scaled = PlannedProjector(A._plan.scaled(factors), device, None)
    assert_close(scaled(x), A(x) * factors[:, None], 1e-12)


@pytest.mark.parametrize(("dtype", "shift"), [(np.float32, 1e-3), (np.float64, 3e-9)])
@pytest.mark.parametrize("away", [0, 1e5])
def test_a_shift_just_beyond_the_tolerance_parts_a_family(dtype, shift, away):
    """Far from the origin too, where the vectors' own rounding would hide it."""
    pg, _ = orbit("parallel 2D", REGULAR)
    vectors = astra.geom_2vec(pg)["Vectors"]
    vectors[:, 2:4] += away
    vectors[5, 2:4] += shift * vectors[5, 4:]
    geometry = with_vectors(astra.geom_2vec(pg), vectors), volume([11, 11], [1, 1], away)
    A, x = avp.VolumeProjector(*geometry), impulse((11, 11), (3, 4), dtype)
    assert_close(A(x)[5], A.subset(5)(x)[0], ROUNDING[dtype])


def test_cylinders_of_other_radii_share_nothing():
    pg, vg = orbit("cylinder", REGULAR, (7, 7, 5))
    pg["Vectors"][5, 12] = 40
    A = avp.VolumeProjector(pg, vg, device="cpu")
    x = np.random.default_rng(0).random(A.vol_shape)
    assert_close(A(x)[:, 5], A.subset(5)(x)[:, 0], 1e-12)
