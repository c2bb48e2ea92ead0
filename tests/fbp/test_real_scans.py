"""Grey values on scans as they really are: displaced, tilted, incomplete, truncated or helical."""

import astra
import numpy as np
import pytest
from analytic import as_vectors, bent, box, helical, inside, project, turn
from checks import assert_close
from geometries import shifted, tilted, volume, with_vectors
from scipy.spatial.transform import Rotation

import astra_volproj as avp
from astra_volproj import phantoms

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def error(pg, vg, shape, margin, **options):
    """The worst, at least `margin` inside a ball or rod of value 1."""
    radius, *middle = shape
    x = avp.fbp(pg, vg, project(pg, [(1, *shape)]), **options)
    return abs(x[inside(vg, radius - margin, *middle)] - 1).max()


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 18)) for seed in range(60)]
)
def test_random_shifts_rolls_gaps_and_ranges(seed):
    """The object lies where every line through it is measured."""
    rng = np.random.default_rng(seed)
    kind = ("parallel", "fanflat", "parallel3d", "cone", "cone", "cylinder")[seed % 6]
    shift = rng.choice([0, 0.25, rng.uniform(0, 6), rng.uniform(6, 28)]) * rng.choice([-1, 1])
    degrees = rng.choice([360, rng.uniform(225, 360), rng.uniform(360, 720)])
    angles = turn(int(degrees / 1.5), degrees)
    # Lines that a gap leaves out come again half a turn on, if the turn is complete.
    lost = rng.choice([0, 3, rng.integers(4, 40)]) if degrees >= 360 else rng.integers(3)
    angles = np.delete(angles, rng.integers(len(angles) - lost) + np.arange(lost))
    angles = rng.permutation(rng.uniform(-7, 7) + rng.choice([-1, 1]) * angles)
    distances = [] if "parallel" in kind else [100, 0]
    if kind in ("parallel", "fanflat"):
        pg, vg = astra.create_proj_geom(kind, 1, 72, angles, *distances), volume([32] * 2, [4] * 2)
    else:
        name = kind if "parallel" in kind else "cone"
        pg = astra.create_proj_geom(name, 1, 1.3, 14, 72, angles, *distances)
        pg = tilted(pg, *rng.choice([0, 1], 2) * rng.uniform(-0.06, 0.06, 2))
        vg = volume([32, 32, 2], [4, 4, 1])
    pg = shifted(pg, shift, rng.uniform(-1, 1))
    pg = bent(pg, rng.uniform(100, 200)) if kind == "cylinder" else pg
    whole_turn = degrees >= 360 and lost <= 3
    field = 0.8 * (36 + (abs(shift) if whole_turn else -min(abs(shift), 20)))
    if not whole_turn and abs(shift) > 20:
        pg = shifted(pg, 20 * np.sign(shift) - shift)
    middle = rng.uniform(-0.15, 0.15, 2) * field
    ball = [0] * (len(astra.geom_size(vg)) == 3 and rng.random() < 0.5)
    assert error(pg, vg, (0.78 * field, *middle, *ball), 5) < 0.02


def test_a_half_fan_scan_that_lost_three_frames():
    angles = np.delete(turn(720), [300, 301, 302])
    pg = astra.create_proj_geom("cone", 3.36, 12, 4, 128, angles, 537.5, 453.3)
    assert error(shifted(pg, -41.1), box(64, 200, 2), (170, 0, 0), 20) < 0.01


@pytest.mark.parametrize("height", [0, 60, -60])
def test_a_half_fan_scan_with_a_slight_roll(height):
    pg = astra.create_proj_geom("cone", 0.96, 4, 66, 222, turn(128), 430, 208)
    pg, vg = tilted(shifted(pg, 103.5), 0.011), volume([40, 40, 1], [1] * 3, (0, 0, height))
    assert error(pg, vg, (100, 0, 0), 0) < 0.03


def test_a_small_shift_with_an_object_that_needs_it():
    pg = astra.create_proj_geom("cone", 1.68, 1.68, 8, 256, turn(360), 1000, 500)
    assert error(shifted(pg, 11.5), box(128, 205, 2), (152, 0, 0), 8) < 0.03


def test_parallel_beams_about_an_axis_that_is_not_the_origin():
    pg = shifted(astra.create_proj_geom("parallel", 1, 48, turn(180)), 15)
    pg["Vectors"][:, 2:4] += 30, -10
    assert error(pg, volume([40, 40], [2, 2], (30, -10)), (34, 30, -10), 5) < 0.01


SWEEPS = {
    "shift": lambda t: shifted(astra.create_proj_geom("fanflat", 1, 64, turn(90), 90, 0), 8 * t),
    "range": lambda t: astra.create_proj_geom("fanflat", 1, 64, turn(90, 310 + 70 * t), 90, 0),
    "parallel range": lambda t: astra.create_proj_geom("parallel", 1, 64, turn(90, 150 + 40 * t)),
    "roll": lambda t: tilted(astra.create_proj_geom("cone", 1, 1, 4, 64, turn(30), 90, 0), t / 500),
}


@pytest.mark.parametrize("name", SWEEPS)
def test_no_jump_as_a_parameter_moves(name):
    """On data that contradict each other, so that every change of weights shows."""
    images = []
    for pg in map(SWEEPS[name], np.linspace(0, 1, 81)):
        *rows, views, columns = astra.geom_size(pg)
        y = np.linspace(1, 2, views)[:, None] * np.hanning(columns) * np.ones((*rows, 1, 1))
        images.append(avp.fbp(pg, volume([6, 6, 2][: y.ndim], [3] * y.ndim), y))
    assert abs(np.diff(images, axis=0)).max() < 0.05 * np.max(images)


@pytest.mark.parametrize("detector", ["upright", "facing", "level"])
@pytest.mark.parametrize("degrees", [60, 30])
@pytest.mark.parametrize("kind", ["cone_vec", "parallel3d_vec"])
def test_laminography_does_not_depend_on_the_detector_s_pitch(kind, degrees, detector):
    """Rays at this angle to the axis measure its sine's share of a ball's spectrum."""
    a, t, up = turn(40), np.radians(degrees), np.tile([0, 0, 1.0], (40, 1))
    out, u = np.c_[np.sin(a), -np.cos(a), 0 * a], np.c_[np.cos(a), np.sin(a), 0 * a]
    ray = np.sin(t) * out - np.cos(t) * up
    v = {"upright": 1.5 * up, "facing": np.cross(u, -ray), "level": 1.5 * out}[detector]
    pg = astra.create_proj_geom(kind, 80, 80, np.c_[400 * ray, -400 * ray, u, v])
    x = avp.fbp(pg, box(3, 1.5), project(pg, [(1, 10, 0, 0, 0)]))
    assert x[1, 1, 1] == pytest.approx(np.sin(t), abs=0.02)


@pytest.mark.parametrize(("roll", "tip"), [(0.01, 0), (0, 0.3), (0.7, 0.1), (1.6, 0), (3.1, -0.1)])
@pytest.mark.parametrize("wobbles", [False, True])
def test_a_tilted_detector_gives_the_upright_one_s_image(roll, tip, wobbles):
    upright = astra.create_proj_geom("cone", 1, 1, 60, 60, turn(40), 90, 40)
    wobble = np.random.default_rng(0).normal(0, 0.01 * wobbles, (2, 40, 1))
    balls, vg = [(1, 12, 2, -1, 1), (1, 4, -3, 3, 5)], box(16, 14)
    expected, found = (
        avp.fbp(pg, vg, project(pg, balls, 3))
        for pg in (upright, tilted(upright, roll + wobble[0], tip + wobble[1]))
    )
    assert np.sqrt(np.mean((found - expected) ** 2)) < 0.015


@pytest.mark.parametrize("rotation", [[0.4, -0.3, 0.2], [np.pi / 2, 0, 0], [0, np.pi / 2, 0]])
def test_an_orbit_about_any_axis(rotation):
    pg = shifted(astra.create_proj_geom("cone", 1, 1, 40, 32, turn(90), 150, 0), 9)
    vectors = Rotation.from_rotvec(rotation).apply(pg["Vectors"].reshape(-1, 3))
    assert error(with_vectors(pg, vectors.reshape(90, 12)), box(12, 15), (16, 0, 0, 0), 5) < 0.02


def test_a_small_arc_keeps_equal_beads_equal():
    angles, places = np.radians(np.linspace(-7.5, 7.5, 16)), np.array([-100, -50, 0, 50, 100])
    pg = astra.create_proj_geom("cone", 1, 1, 24, 300, angles, 620, 40)
    y = project(pg, [(1, 5, x, 0, 0) for x in places])
    for short_scan in (None, True):
        x = avp.fbp(pg, astra.create_vol_geom(3, 241, 3), y, short_scan=short_scan)
        # Each of the 16 views stands for one degree of the 180.
        assert x[1, 1, 120 + places] == pytest.approx(16 / 180, rel=0.1)


def test_an_object_wider_than_the_field_of_view_has_no_bright_rim():
    pg, vg = astra.create_proj_geom("cone", 2, 2, 8, 128, turn(240), 500, 500), box(128, 64, 2)
    assert error(pg, vg, (83, 0, 0), 22) < 0.1
    assert error(pg, vg, (83, 0, 0), 22, extend=False) > 1


def test_data_that_end_in_zeros_are_not_extended():
    pg, vg = astra.create_proj_geom("cone", 1, 1, 12, 24, turn(20), 60, 0), box(20, 10, 16)
    y = np.pad(np.random.default_rng(0).random((10, 20, 22)), [(1, 1), (0, 0), (1, 1)])
    for options in ({}, {"filter": "cosine", "cutoff": 0.7}):
        expected = avp.fbp(pg, vg, y, extend=False, **options)
        assert_close(avp.fbp(pg, vg, y, **options), expected, 1e-12)


@pytest.mark.parametrize("rows", [1, 2, 7])
@pytest.mark.parametrize("kind", ["cone", "parallel3d"])
def test_a_cell_that_the_rows_cover_in_part_keeps_its_value(kind, rows):
    pg = astra.create_proj_geom(kind, 1, 1, rows, 64, turn(120), *[100, 0] * (kind == "cone"))
    vg = volume([16, 16, 7], [4, 4, 4])
    x = avp.fbp(pg, vg, project(pg, [(1, 24, 0, 0)]))
    seen = avp.VolumeProjector(pg, vg).T(np.ones(astra.geom_size(pg))) > 0
    assert x[seen & inside(vg, 16, 0, 0)] == pytest.approx(1, abs=0.01)
    assert not x[~seen.any(axis=(1, 2))].any()


def clinical(pitch, rows=16, turns=3):
    """The rows are 38.4 high at the axis."""
    angles = turn(120 * turns, 360 * turns)
    pg = astra.create_proj_geom("cone", 9.86, 70 / rows, rows, 64, angles, 595, 490)
    return helical(pg, 38.4 * pitch)


HELICES = {
    **{f"pitch {pitch}": clinical(pitch) for pitch in (0.2, 0.73, 1, -1.4)},
    "one turn": clinical(0.5, turns=1),
    "one row": clinical(1, rows=1),
    "cylinder": bent(clinical(1), 1085),
    "rolled": tilted(clinical(1), 0.01),
    "displaced": shifted(clinical(0.7), 22),
    "shuffled": with_vectors(
        clinical(1), np.random.default_rng(0).permutation(clinical(1)["Vectors"])
    ),
    "with a gap": with_vectors(
        clinical(0.4), np.delete(clinical(0.4)["Vectors"], range(170, 190), 0)
    ),
    "parallel": helical(astra.create_proj_geom("parallel3d", 5, 2, 16, 64, turn(300, 900)), 40),
}


@pytest.mark.parametrize("name", HELICES)
def test_a_rod_in_a_helix(name):
    assert error(HELICES[name], volume([32, 32, 7], [10, 10, 2]), (110, 30, -15), 20) < 0.01


@pytest.mark.parametrize("pitch", [0.4, 1.4])
def test_a_rod_from_end_to_end_of_a_helix(pitch):
    """The slices go on as far as the source does, and half the rows' height further."""
    vg = volume([16, 16, 40], [16, 16, (3 * pitch + 1) * 38.4 / 40])
    assert error(clinical(pitch), vg, (110, 0, 0), 25) < 0.01


@pytest.mark.parametrize("radius", [400, 1085, 5000])
def test_a_rod_on_a_cylinder(radius):
    pg = bent(astra.create_proj_geom("cone", 9.86, 4, 8, 64, turn(120), 595, 490), radius)
    assert error(pg, volume([32, 32, 3], [10, 10, 2]), (110, 30, -15), 20) < 0.01


@pytest.mark.parametrize("pitch", [0.3, 1, 1.4])
def test_a_helix_is_sharp_along_its_axis(pitch):
    """Discs 5 thick and 10 apart, under rows of 1.2, on the axis and 80 from it."""
    discs = [phantoms.Ellipsoid(1, (0, 0, z), (130, 130, 2.5)) for z in range(-20, 21, 10)]
    pg, vg = clinical(pitch, 32, 2 + 4 * (pitch < 1)), volume([3, 1, 21], [80, 4, 1])
    x = avp.fbp(pg, vg, phantoms.project(discs, pg, 1))[:, 0]
    assert x[[0, 10, 20]].min() > 0.75
    assert abs(x[[5, 15]]).max() < 0.2


def test_what_is_assumed_is_said():
    vg, circle = box(4, 4), as_vectors(astra.create_proj_geom("cone", 1, 1, 8, 30, turn(20), 90, 0))
    saddle, wandering = circle["Vectors"].copy(), circle["Vectors"].copy()
    saddle[:, [2, 5]] += 2 * np.cos(2 * turn(20))[:, None]
    wandering[::2, 3:6] += 8 * wandering[::2, 6:9]
    for pg, message in [
        (clinical(1.7), "pitch of 1.70"),
        (with_vectors(circle, saddle), "taken for a circle"),
        (with_vectors(circle, wandering), "moves sideways"),
        (with_vectors(circle, circle["Vectors"] + 30 * np.isin(range(12), (2, 5))), "will be zero"),
    ]:
        with pytest.warns(UserWarning, match=message):
            avp.fbp(pg, vg, np.ones(astra.geom_size(pg)))


def test_the_half_turns_of_a_parallel_scan_are_interleaved():
    """A view from behind is the mirror image of one from the front, and must count as that."""
    rng = np.random.default_rng(0)
    front = np.sort(np.mod(turn(60, 180) + rng.uniform(-0.02, 0.02, 60), np.pi))
    behind = rng.random(60) < 0.5
    pg, folded = (
        astra.create_proj_geom("parallel", 1, 48, a) for a in (front + np.pi * behind, front)
    )
    vg, shapes = volume([32, 32], [1, 1]), [(1, 3, 8, -5), (2, 2, -7, 2)]
    assert_close(
        avp.fbp(pg, vg, project(pg, shapes)), avp.fbp(folded, vg, project(folded, shapes)), 1e-4
    )
