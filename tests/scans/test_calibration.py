"""The centre and the roll, against scans that were made with known ones."""

import astra
import numpy as np
import pytest
from analytic import as_vectors, turn
from checks import assert_close
from scan_files import load, views_of
from scipy.ndimage import gaussian_filter

from astra_volproj._cli.main import main
from astra_volproj.phantoms import Ellipsoid

ROWS, COLUMNS = 72, 48
_random = np.random.default_rng(0)
LUMPS = [
    Ellipsoid(0.02, (1, 0, 0), (18, 15, 90), 0.4),
    *(
        Ellipsoid(0.08, (*_random.uniform(-10, 10, 2), z), _random.uniform(2, 5, 3), z)
        for z in (-27, -18, -9, 0, 0, 9, 18, 27)
    ),
]


def rolled(proj_geom, degrees, shift):
    """The last column turns towards the last row, and the detector moves along its rows."""
    vectors = as_vectors(proj_geom)["Vectors"].copy()
    u, v = vectors[:, 6:9].copy(), vectors[:, 9:].copy()
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    vectors[:, 6:9], vectors[:, 9:] = cos * u + sin * v, cos * v - sin * u
    vectors[:, 3:6] += shift * vectors[:, 6:9]
    return as_vectors(proj_geom) | {"Vectors": vectors}


def save(folder, beam="cone", angles=None, roll=0, shift=0, pattern=0, rows=ROWS, shapes=LUMPS):
    """Returns the true geometry. The files give neither the centre nor the roll."""
    angles = turn(36) if angles is None else angles
    pitch, distances = (2, (150, 150)) if beam == "cone" else (1, ())
    true = astra.create_proj_geom(beam, pitch, pitch, rows, COLUMNS, angles, *distances)
    logged = views_of(true := rolled(true, roll, shift), shapes) + pattern
    np.save(folder / "scan.npy", np.random.default_rng(1).poisson(5e4 * np.exp(-logged)))
    np.savetxt(folder / "angles.txt", np.degrees(angles), "%.6f")
    (folder / "scan.txt").write_text(
        f"GeometryType={beam}\nPixelSize={pitch}\nI0=50000\n"
        "DistanceSourceOrigin=150\nDistanceSourceDetector=300"
    )
    return true


def stripes(seed, blur=0):
    pattern = gaussian_filter(np.random.default_rng(seed).normal(size=COLUMNS), blur)
    return 0.06 * pattern / pattern.std()


HALF_TURN = np.radians(np.arange(0, 181, 5))
SCANS = {
    "cone": {"roll": 2, "shift": 1.7},
    "displaced": {"roll": -2, "shift": 12},
    "striped": {"roll": 2, "shift": -2.2, "pattern": stripes(0)},
    "half turn": {"beam": "parallel3d", "angles": HALF_TURN, "roll": -1.5, "shift": 3.3},
    "striped half turn": {
        "beam": "parallel3d",
        "angles": HALF_TURN,
        "roll": 1,
        "shift": -1,
        "pattern": stripes(1, 2),
    },
}


@pytest.mark.parametrize("name", SCANS)
def test_a_clear_roll_is_used_and_reported(name, tmp_path):
    true = save(tmp_path, **SCANS[name])
    scan, said = load(tmp_path)
    assert scan.roll == pytest.approx(SCANS[name]["roll"], abs=0.15)
    assert scan.centre == pytest.approx(SCANS[name]["shift"], abs=0.15)
    assert [text.split(":")[0] for text in said] == ["roll", "centre"]
    assert_close(views_of(scan.proj_geom, LUMPS), views_of(true, LUMPS), 0.03)


@pytest.mark.parametrize("pattern", [0, stripes(2), stripes(3, 3)], ids=["no", "fine", "broad"])
def test_stripes_are_not_taken_for_a_roll_or_a_shift(pattern, tmp_path):
    save(tmp_path, pattern=pattern)
    scan, said = load(tmp_path)
    assert (scan.roll, scan.centre, said, scan.proj_geom["type"]) == (0, 0, [], "cone")


def test_a_stated_roll_stands_and_draws_a_warning_if_the_data_disagree(tmp_path):
    true = save(tmp_path, roll=2)
    for options in ({"roll": 2}, {"stated": {"DetectorRoll": 2}}):
        scan, said = load(tmp_path, **options)
        assert said == []
        assert_close(scan.proj_geom["Vectors"], true["Vectors"], 1e-9)
    scan, [warning] = load(tmp_path, stated={"DetectorRoll": -1}, centre=0)
    assert (scan.roll, 'roll="auto"' in warning) == (-1, True)
    scan, said = load(tmp_path, stated={"DetectorRoll": -1}, roll="auto")
    assert (scan.roll, said) == (pytest.approx(2, abs=0.1), [])


def test_a_cone_s_short_scan_cannot_tell_its_roll(tmp_path):
    save(tmp_path, angles=turn(30, 220), roll=2)
    scan = load(tmp_path)[0]
    assert scan.roll == 0
    assert any("cannot tell: that needs a full turn" in note for note in scan.notes)
    with pytest.raises(ValueError, match=r"cannot tell the detector's roll.*roll=\.\.\."):
        load(tmp_path, roll="auto")


@pytest.mark.parametrize("seed", range(4))
def test_rings_do_not_steer_the_centre_of_a_truncated_half_turn(seed, tmp_path):
    wide = [Ellipsoid(0.02, (2, 1, 0), (60, 50, 9), 0.4), *LUMPS[4:6]]
    pattern = stripes(seed, 2) + stripes(seed) + np.linspace(0, 0.1, COLUMNS)
    save(tmp_path, "parallel3d", HALF_TURN, 0, 3.4, pattern, 2, wide)
    assert load(tmp_path, centre="auto")[0].centre == pytest.approx(3.4, abs=0.1)


def test_a_round_object_on_the_axis_shows_the_centre(tmp_path):
    save(tmp_path, shift=2.3, rows=2, shapes=[Ellipsoid(0.03, (0, 0, 0), (15, 15, 15))])
    assert load(tmp_path)[0].centre == pytest.approx(2.3, abs=0.1)


def test_inspect_shows_both_fits(tmp_path):
    save(tmp_path, roll=2, shift=1.7)
    assert main(["inspect", str(tmp_path), "--roll", "0", "-o", str(tmp_path / "look.svg")]) == 0
    figure = (tmp_path / "look.svg").read_text("utf-8")
    for text in ("mismatch of opposite rays", "roll, in degrees", "the axis in", "used: +0.00"):
        assert text in figure


def test_a_centre_that_noise_leaves_unsure_is_not_passed_over_in_silence(tmp_path):
    outcomes = set()
    for sigma in (0.2, 0.4, 0.6, 0.8):
        noise = np.random.default_rng(2).normal(0, sigma, (36, 1, COLUMNS))
        save(tmp_path, shift=5, pattern=noise, rows=1)
        scan, said = load(tmp_path / "scan.npy")
        outcomes.add((round(scan.centre), any("may be off" in warning for warning in said)))
    assert outcomes == {(5, False), (0, True)}
