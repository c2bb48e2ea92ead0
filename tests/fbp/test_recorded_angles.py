"""Grey values and noise on angles as they are recorded: clustered, jittered or incomplete."""

import astra
import numpy as np
import pytest
from analytic import bent, helical, inside, project, turn
from geometries import shifted, volume, with_vectors
from scipy.optimize import minimize

import astra_volproj as avp
from astra_volproj import phantoms
from astra_volproj._fbp.arcs import find_arc
from astra_volproj._fbp.shares import even_borders

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SLICE = volume([16, 16], [5, 5])
CORE = volume([12, 12, 4], [8, 8, 2.4])


def circle(degrees, kind="fanflat"):
    return astra.create_proj_geom(kind, 4, 64, np.radians(degrees), *[600, 0] * (kind == "fanflat"))


def grey(pg, vg=SLICE, rod=(90, 0, 0)):
    """The furthest from 1. A rod on the axis needs no angle more than another."""
    return abs(avp.fbp(pg, vg, project(pg, [(1, *rod)]))[inside(vg, 60, 0, 0)] - 1).max()


def noise(pg, vg=SLICE):
    y = np.random.default_rng(0).normal(size=(6, *astra.geom_size(pg))).astype(np.float32)
    return avp.fbp(pg, vg, y).std()


def breathing_bin(rng):
    """Breaths of uneven length, of which a tenth to three quarters are kept."""
    ends = np.r_[0, np.cumsum(rng.uniform(0.8, 1.2, rng.integers(8, 60)))]
    degrees = np.arange(1200) * 0.3
    phases = np.interp(degrees, 360 * ends / ends[-1], np.arange(len(ends)))
    return degrees[phases % 1 < rng.uniform(0.1, 0.75)]


@pytest.mark.parametrize("seed", range(24))
def test_gated_scans(seed):
    rng = np.random.default_rng(seed)
    kind, degrees = ("fanflat", "parallel")[seed % 2], breathing_bin(rng)
    pg = circle(rng.permutation(degrees), kind)
    assert grey(pg) < 0.02
    assert noise(pg) < 1.3 * noise(circle(np.degrees(turn(len(degrees))), kind))


@pytest.mark.parametrize("seed", range(24))
def test_frames_at_a_stop_and_repeated_turns_are_averaged(seed):
    rng = np.random.default_rng(seed)
    kind, stops, frames = (
        ("fanflat", "parallel")[seed % 2],
        rng.integers(12, 90),
        rng.integers(2, 30),
    )
    arc = rng.choice([360, 230])
    nominal = np.repeat(np.degrees(turn(stops, arc)), frames)
    jittered = nominal + rng.normal(0, 10 ** rng.uniform(-4, -1), len(nominal))
    if seed % 3 == 0:
        jittered += 360 * (np.arange(len(nominal)) % frames)
    assert grey(circle(jittered, kind)) < grey(circle(nominal, kind)) + 0.01
    assert noise(circle(jittered, kind)) < 1.05 * noise(circle(nominal, kind))


@pytest.mark.parametrize("seed", range(12))
def test_clusters_at_random_angles(seed):
    rng = np.random.default_rng(seed)
    starts = rng.uniform(0, 360, rng.integers(12, 40))
    degrees = np.concatenate([start + 0.4 * np.arange(rng.integers(5, 30)) for start in starts])
    assert grey(circle(degrees, ("fanflat", "parallel")[seed % 2])) < 0.02


def test_a_half_fan_s_breathing_bin():
    frames = np.arange(900)
    assert grey(shifted(circle(0.4 * frames[frames % 60 < 10]), 22)) < 0.02


@pytest.mark.parametrize("seed", range(12))
def test_opposite_rays_stand_in_for_several_lost_stretches(seed):
    """No two gaps face each other, so every line is measured."""
    rng = np.random.default_rng(seed)
    degrees = np.arange(360.0)
    kept = (degrees - rng.uniform(0, 120)) % 120 > rng.uniform(15, 30)
    assert grey(circle(degrees[kept]), rod=(85, 12, -9)) < 0.02


def test_gaps_that_face_each_other_do_not_darken():
    degrees = np.arange(0, 360, 0.5)
    assert grey(circle(degrees[degrees % 90 > 22])) < 0.02


def test_the_views_beside_a_gap_share_it():
    degrees = np.arange(0, 360, 0.1)
    assert noise(circle(degrees[degrees > 4.5])) < 1.04 * noise(circle(degrees))


@pytest.mark.parametrize("seed", range(20))
def test_the_parts_of_any_angles_tile_the_circle(seed):
    rng = np.random.default_rng(seed)
    centres = turn(30) + rng.uniform(0, 0.2, 30)
    angles = np.concatenate(
        [c + rng.normal(0, 10 ** rng.uniform(-7, -1), rng.integers(1, 30)) for c in centres]
    )
    arc = find_arc(angles, 2 * np.pi)
    assert (arc.shares > 0).all()
    assert arc.length == pytest.approx(2 * np.pi)
    waves = np.exp(1j * (angles + arc.offsets)) * arc.parts / arc.repeats
    assert abs(waves.sum()) < 0.005


@pytest.mark.parametrize("seed", range(5))
def test_the_shares_have_the_least_noise_within_their_slack(seed):
    rng = np.random.default_rng(seed)
    borders, counts = np.cumsum(rng.exponential(1, 25)), rng.integers(1, 4, 24)
    slack = np.r_[0, rng.uniform(0, 1, 23), 0]
    best = minimize(
        lambda at: (np.diff(at) ** 2 / counts).sum(),
        borders,
        bounds=np.c_[borders - slack, borders + slack],
        tol=1e-14,
    )
    assert even_borders(borders, slack, counts) == pytest.approx(best.x, abs=1e-4)


def helix(pitch, views=60, columns=46, rows=8):
    """A 50 degree arc whose rows are 38.4 high at the axis, and that travels 100."""
    turns = 100 / (38.4 * pitch)
    angles = np.arange(int(turns * views)) * 2 * np.pi / views
    pg = astra.create_proj_geom(
        "cone", 20.6 * min(1, 46 / columns), 70 / rows, rows, columns, angles, 595, 490
    )
    return bent(helical(pg, 38.4 * pitch), 1085)


@pytest.mark.parametrize("seed", range(6))
def test_a_lower_pitch_s_dose_lowers_the_noise(seed):
    pitch = np.random.default_rng(seed).uniform(0.25, 0.8)
    assert grey(helix(pitch), CORE, (150, 0, 0)) < 0.01
    assert noise(helix(pitch), CORE) < 1.08 * np.sqrt(pitch) * noise(helix(1), CORE)


def test_columns_that_see_only_air_add_no_noise_to_a_helix():
    assert noise(helix(0.6), CORE) < 1.05 * noise(helix(0.6, columns=16), CORE)


def without(pg, lost):
    return with_vectors(pg, np.delete(pg["Vectors"], lost, 0))


@pytest.mark.parametrize("seed", range(10))
def test_a_helix_that_lost_frames(seed):
    rng = np.random.default_rng(seed)
    whole = helix(pitch := rng.uniform(0.25, 0.7))
    count, frames = len(whole["Vectors"]), rng.integers(1, 12)
    lost = count // 2 + rng.integers(-20, 10) + np.arange(frames)
    lost = lost if seed % 2 else rng.choice(count, count // 10, replace=False)
    assert grey(without(whole, lost), CORE, (150, 0, 0)) < 0.01
    # A slab has the views of half the rows' height. As many of them as were lost count twice.
    share = frames / (60 / pitch / 2) if seed % 2 else 0.1
    assert noise(without(whole, lost), CORE) < 1.05 * np.sqrt(1 + 2 * share) * noise(whole, CORE)


@pytest.mark.parametrize("frames", [1, 2, 4])
def test_other_turns_stand_in_for_lost_frames(frames):
    """A thin rod far from the axis streaks wherever a neighbour takes a view's place."""

    def streaks(whole):
        lost = without(whole, len(whole["Vectors"]) // 2 + np.arange(frames))
        vg, rod = volume([24, 24, 1], [14, 14, 2]), [(1, 20, 110, 40)]
        return abs(np.subtract(*(avp.fbp(pg, vg, project(pg, rod)) for pg in (whole, lost)))).max()

    assert streaks(helix(0.2)) < streaks(helix(1)) / 20


def test_a_low_pitch_is_about_as_sharp_as_a_pitch_of_one():
    """Discs 5 thick and 10 apart, on the axis and 200 from it."""
    places = [(x, 0, z) for x in (-200, 0, 200) for z in (-10, 0, 10)]
    discs = [phantoms.Ellipsoid(1, place, (30, 30, 2.5)) for place in places]

    def contrast(pg):
        x = avp.fbp(pg, volume([3, 1, 11], [200, 4, 1]), phantoms.project(discs, pg, 1))[:, 0]
        return x[5] - x[[0, 10]].mean(axis=0)

    assert (contrast(helix(0.5, 60, 92, 32)) > 0.85 * contrast(helix(1, 60, 92, 32))).all()
