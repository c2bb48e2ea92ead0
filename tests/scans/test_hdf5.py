"""Data Exchange and NXtomo: stand-ins, and the measured files where they are at hand."""

import astra
import h5py
import numpy as np
import pytest
import tifffile
from analytic import turn
from scan_files import DARK, FLAT, assert_reads_as, counts_of, load, views_of

import astra_volproj as avp
from astra_volproj._cli.main import main

GEOMETRY = astra.create_proj_geom("parallel3d", 1, 1, 18, 32, turn(40, 180))
LOGGED = views_of(GEOMETRY)
RAW = counts_of(LOGGED, FLAT, DARK)


def write(path, datasets):
    with h5py.File(path, "w") as file:
        for name, value in datasets.items():
            if value is None:
                continue
            file[name], attributes = value if isinstance(value, tuple) else (value, {})
            for key, text in attributes.items():
                file[name].attrs[key] = text
    return path


EXCHANGE = {
    "exchange/data": RAW,
    "exchange/data_white": np.array([FLAT - 5, FLAT + 5]),
    "exchange/data_dark": DARK[None],
    "exchange/theta": np.degrees(turn(40, 180)),
}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"exchange/theta": (turn(40, 180), {"units": np.bytes_("radians")})},
        {"exchange/data": (RAW.swapaxes(0, 1), {"axes": "y:theta:x"})},
    ],
    ids=["plain", "radians", "sinograms"],
)
def test_data_exchange(changes, tmp_path):
    write(tmp_path / "scan.h5", EXCHANGE | changes)
    assert assert_reads_as(tmp_path, LOGGED, GEOMETRY).unit == "px"


ROTATION, FLATS = "process/acquisition/rotation", "process/acquisition/flat_fields"
BEAMS = FLAT * np.linspace(1, 0.8, 42)[:, None, None]
OWNERS = {
    "a number for the dark": {
        "exchange/data": counts_of(LOGGED, FLAT, 900),
        "exchange/data_dark": 0 * DARK[None],
        "process/acquisition/dark_fields/dark_field_value": [900.0],
    },
    "a number beside real darks": {"process/acquisition/dark_fields/dark_field_value": [900.0]},
    "a number for the flat": {
        "exchange/data": counts_of(LOGGED, 30000, DARK),
        "exchange/data_white": None,
        f"{FLATS}/flat_field_value": [30000.0],
    },
    "flats at both ends": {
        "exchange/data": counts_of(LOGGED, BEAMS[1:-1], DARK),
        "exchange/data_white": BEAMS[[0, 0, -1, -1]],
        f"{FLATS}/flat_field_mode": [b"Both"],
    },
    "flats with angles": {
        "exchange/data": counts_of(LOGGED, BEAMS[1:-1], DARK),
        "exchange/data_white": BEAMS[[1, 21, 40]],
        "exchange/theta_white": [0, 90, 175.5],
    },
}


@pytest.mark.parametrize("name", OWNERS)
def test_fields_as_the_beamlines_record_them(name, tmp_path):
    assert_reads_as(write(tmp_path / "scan.h5", EXCHANGE | OWNERS[name]), LOGGED, GEOMETRY)


@pytest.mark.parametrize("theta", [None, np.zeros(40)], ids=["absent", "unfilled"])
def test_angles_from_their_start_and_step(theta, tmp_path):
    changes = {f"{ROTATION}/rotation_start": [30.0], f"{ROTATION}/rotation_step": [-4.5]}
    scan = load(write(tmp_path / "scan.h5", EXCHANGE | changes | {"exchange/theta": theta}))[0]
    assert np.degrees(scan.proj_geom["ProjectionAngles"]) == pytest.approx(30 - 4.5 * np.arange(40))


@pytest.mark.parametrize(
    "unit", ["\N{GREEK SMALL LETTER MU}m", "\N{MICRO SIGN}m", "um", "Micrometers", "microns"]
)
def test_a_micrometre_however_it_is_written(unit, tmp_path):
    size = {"measurement/instrument/detection_system/objective/resolution": (0.7, {"units": unit})}
    scan = load(write(tmp_path / "scan.h5", EXCHANGE | size))[0]
    assert scan.proj_geom["DetectorSpacingX"] == pytest.approx(0.7e-3)


def test_keys_amend_what_the_file_says(tmp_path):
    size = {"measurement/instrument/detector/actual_pixel_size_x": (1.5, {"units": "micron"})}
    path = write(tmp_path / "scan.h5", EXCHANGE | size)
    assert avp.load_scan(path).proj_geom["DetectorSpacingX"] == pytest.approx(0.0015)
    (tmp_path / "cone.txt").write_text("DistanceSourceOrigin = 1 m\nDistanceSourceDetector = 2 m")
    scan = load(path, geometry=tmp_path / "cone.txt", stated={"PixelSize": "2 mm"})[0]
    assert [scan.proj_geom[key] for key in ("DetectorSpacingX", "DistanceOriginSource")] == [
        2,
        1000,
    ]


def nexus(folder):
    kinds = np.r_[2, 1, [0] * 20, 3, [0] * 20, 1]
    frames = np.zeros((len(kinds), 18, 32), np.uint16)
    frames[kinds == 0], frames[kinds == 1], frames[kinds == 2] = RAW, FLAT, DARK
    angles = np.full(len(kinds), 77.0)
    angles[kinds == 0] = np.degrees(turn(40, 180))
    write(folder / "frames.h5", {"frames": frames})
    detector = "entry1/tomo_entry/instrument/detector"
    datasets = {
        f"{detector}/data": h5py.ExternalLink("frames.h5", "/frames"),
        f"{detector}/image_key": kinds,
        f"{detector}/x_pixel_size": (0.001, {"units": "m"}),
        "entry1/tomo_entry/sample/rotation_angle": (angles, {"units": "degree"}),
        "entry1/loop": h5py.SoftLink("/entry1"),
    }
    return write(folder / "scan.nxs", datasets)


def test_nxtomo(tmp_path, capsys):
    path = nexus(tmp_path)
    assert assert_reads_as(tmp_path, LOGGED, GEOMETRY).unit == "mm"
    (tmp_path / "frames.h5").unlink()
    with pytest.raises(ValueError, match=r"frames\.h5, which is missing"):
        avp.load_scan(path)


@pytest.mark.parametrize(
    ("datasets", "message"),
    [
        ({"other": 1}, "neither Data Exchange"),
        ({"exchange/theta": [0]}, "no /exchange/data"),
        (EXCHANGE | {"exchange/data": RAW[0]}, "not a stack"),
        (EXCHANGE | {"exchange/theta": [0, 1]}, "describes 2 views"),
        (EXCHANGE | {"exchange/theta": np.full(40, np.nan)}, "finite"),
        (EXCHANGE | {"exchange/data_dark": RAW[:, :5]}, "data_dark has shape"),
    ],
)
def test_faulty_files(datasets, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        avp.load_scan(write(tmp_path / "scan.h5", datasets))


def test_the_measured_tooth_is_sharp(external, tmp_path, capsys):
    path = external("tooth.h5")
    assert main(["reconstruct", str(path), "-o", str(tmp_path / "tooth.tif")]) == 0
    assert "fbp" in capsys.readouterr().out
    # A wrong centre draws dark arcs beside the edges.
    x, dark = tifffile.imread(tmp_path / "tooth.tif"), []
    for centre in (22.9, 24.9):
        scan = load(path, centre=centre)[0]
        dark.append(avp.fbp(scan.proj_geom, scan.vol_geom(), scan.projections).clip(None, 0).sum())
    assert x.clip(None, 0).sum() > max(dark)
    assert load(path)[0].centre == pytest.approx(23.9, abs=0.5)


def test_the_measured_nexus_file(external):
    scan, said = load(path := external("k11-18014.nxs"))
    with h5py.File(path) as file:
        frames, kinds = (file[f"entry/instrument/imaging/{n}"][()] for n in ("data", "image_key"))
    views, dark = frames[kinds == 0], frames[kinds == 2].mean(axis=0)
    before, after = (part.mean(axis=0) for part in np.split(frames[kinds == 1], 2))
    flat = np.linspace(before, after, len(views) + 2)[1:-1]
    expected = -np.log((views - dark) / (flat - dark)).swapaxes(0, 1)
    assert abs(scan.projections - expected).max() < 1e-5
    assert np.degrees(scan.proj_geom["ProjectionAngles"][[0, -1]]) == pytest.approx(
        [90, 270], abs=0.01
    )
    assert said == []
