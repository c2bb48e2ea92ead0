"""A description that the data contradict draws a warning, whose advice mends it."""

import re

import astra
import numpy as np
import pytest
from analytic import turn
from scan_files import (
    COUNTS,
    DARK,
    FLAT,
    GEOMETRY,
    KEYS,
    LOGGED,
    RAW,
    counts_of,
    load,
    save,
    views_of,
)

from astra_volproj import phantoms
from astra_volproj._cli.main import main

RADIANS = "Angles = " + " ".join(f"{angle:.6f}" for angle in turn(40))
SHIFTED = counts_of(views_of(astra.geom_postalignment(GEOMETRY, [2.5, 0])))

# Each is advised to set a key.
MENDED = {
    "as transmission would": {"views": np.exp(-LOGGED)},
    "as counts would": {"keys": KEYS + "Data = logged"},
    "already logged": {"views": (20000 * LOGGED).astype(np.uint16)},
    "in radians": {"keys": KEYS.replace("AngleInterval = 9", RADIANS)},
    "horizontal": {"views": COUNTS.swapaxes(1, 2)},
    "direction of rotation": {"views": COUNTS[-np.arange(40)]},
    "rotation looks wrong": {"keys": KEYS + "RotationDirection = clockwise"},
    "other way round": {"keys": KEYS.replace("= 9", "= -9")},
}
NAMED = {
    "line 6: 'Binning = 2x2'": {"keys": KEYS + "Binning = 2x2"},
    "'Detector offset U : 3.5 px'": {"keys": KEYS + "Detector offset U : 3.5 px"},
    "'RotationDirection = 1'": {"keys": KEYS + "RotationDirection = 1"},
    "DistanceSourceDetector is 60": {"keys": KEYS.replace("= 200", "= 60")},
    "units look mixed": {"keys": KEYS.replace("= 2\n", "= 2000\n")},
    "DistanceUnit and PixelSizeUnit": {"keys": KEYS + "PixelSizeUnit = nm"},
    "give +2.5": {"views": SHIFTED, "keys": KEYS + "Centre = 0"},
    "under half as bright": {"views": RAW, "extra": {"flat_1.tif": FLAT, "flat_2.tif": DARK}},
    "times the open beam": {"keys": KEYS + "I0 = 4000"},
}


@pytest.mark.parametrize("cause", MENDED)
def test_the_advice_mends_it(cause, tmp_path):
    said = load(save(tmp_path, **MENDED[cause]))[1]
    [warning] = [text for text in said if cause in text]
    key, value = re.search(r'stated=\{"(\w+)": "(\w+)"\}', warning).groups()
    assert load(tmp_path, stated={key: value})[1] == []


@pytest.mark.parametrize("cause", NAMED)
def test_the_cause_is_named(cause, tmp_path):
    assert any(cause in text for text in load(save(tmp_path, **NAMED[cause]))[1])


def test_a_clear_shift_is_used_only_where_the_files_give_none(tmp_path):
    scan, said = load(save(tmp_path, SHIFTED))
    assert scan.centre == pytest.approx(2.5, abs=0.1)
    assert ["estimated" in text and "centre=" in text for text in said] == [True]
    assert load(tmp_path, centre=0)[0].centre == 0
    scan, said = load(tmp_path, stated={"CentreColumn": 13})
    assert (scan.centre, said) == (2.5, [])


def test_a_half_fan_s_centre_is_found(tmp_path):
    shifted = astra.geom_postalignment(GEOMETRY, [-11.3, 0])
    scan = load(save(tmp_path, views_of(shifted)))[0]
    assert scan.centre == pytest.approx(-11.3, abs=0.2)


@pytest.mark.parametrize("seed", range(30))
def test_sound_scans_draw_no_warning(seed, tmp_path):
    rng = np.random.default_rng(seed)
    kind, rows, views = (
        rng.choice(["cone", "parallel3d"]),
        rng.choice([1, 12]),
        rng.choice([24, 60]),
    )
    arc, source = rng.choice([120, 180, 230, 360, -360]), rng.choice([60, 400])
    pg = astra.create_proj_geom(
        kind, 2, 2, rows, 40, turn(views, arc), *[source] * 2 * (kind == "cone")
    )
    radius = (20 if kind == "cone" else 40) * (size := rng.choice([0.5, 0.9, 1.5]))
    counts = rng.poisson(
        rng.choice([2e3, 5e4]) * np.exp(-views_of(pg, phantoms.nut(radius, 2 / radius)))
    )
    np.save(tmp_path / "scan.npy", counts if seed % 2 else -np.log(counts / counts.max()))
    keys = (
        f"GeometryType={kind}\nNumberImages={views}\nAngleInterval={arc / views:.9f}\nPixelSize=2\n"
    )
    save(
        tmp_path,
        [],
        keys=f"{keys}DistanceSourceOrigin={source}\nDistanceSourceDetector={2 * source}",
    )
    assert [text for text in load(tmp_path)[1] if size < 1 or "is wider" not in text] == []


def test_inspect_says_what_was_read_and_shows_it(tmp_path, capsys):
    extra = {"flat.tif": FLAT, "darks/0.tif": DARK}
    save(tmp_path, RAW, keys=KEYS + "Operator = \x1b[2J$x_{\nBinning = 2", extra=extra)
    assert main(["inspect", str(tmp_path), "-o", str(tmp_path / "look.svg")]) == 0
    output = capsys.readouterr()
    for text in [
        "40 of 18 x 32 pixels; from proj_0000.tif to proj_0039.tif",
        "pixel size 2 mm, source to axis 100 mm, source to detector 200 mm",
        "0 to 351 degrees, counterclockwise",
        "data: counts, stored as uint16\n  flat: flat.tif\n  dark: darks/0.tif",
        "ignored keys: Operator, Binning",
        "centre: +0.00",
    ]:
        assert text in output.out
    assert re.fullmatch(r"warning: .*line 7: 'Binning = 2'.*\n", output.err)
    figure = (tmp_path / "look.svg").read_text("utf-8")
    assert (figure.count("<image"), figure.count("(in use)")) == (9, 1)
