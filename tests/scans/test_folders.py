"""Ordinary folders give the clean scan, and no warning."""

import io

import astra
import numpy as np
import pytest
import tifffile
from analytic import as_vectors, turn
from checks import assert_close
from PIL import Image, ImageOps
from scan_files import (
    COUNTS,
    DARK,
    FLAT,
    GEOMETRY,
    KEYS,
    LOGGED,
    RAW,
    assert_reads_as,
    load,
    save,
    views_of,
    write_tiff,
)

import astra_volproj as avp
from astra_volproj._cli.main import main
from astra_volproj._compare.phantoms import Ellipsoid
from astra_volproj._pipeline.preview import Preview

DEGREES = [str(9 * view) for view in range(40)]
NO_ANGLES = KEYS.replace("AngleInterval = 9\n", "")


def vectors_under_a_hash():
    text, table = io.StringIO(), as_vectors(GEOMETRY)["Vectors"]
    header = "dx,dy,dz,sx,sy,sz,ux,uy,uz,vx,vy,vz"
    np.savetxt(text, table[:, [3, 4, 5, 0, 1, 2, *range(6, 12)]], header=header, delimiter=",")
    return text.getvalue()


def fields(flat, dark, **more):
    return {"views": RAW, "extra": {flat: FLAT, dark: DARK}, **more}


ORDINARY = {
    "white oak": fields("white_oak_flat.tif", "white_oak_dark.tif", name="white_oak_{:04d}.tif"),
    "dark chocolate": fields(
        "DarkChocolate_white.tif", "DarkChocolate_dark.tif", name="DarkChocolate{}.tif"
    ),
    "the sample's name on the fields alone": fields("white_oak_flat.tif", "white_oak_dark.tif"),
    "a stray beside white oak": {"name": "white_oak_{}.tif", "extra": {"test_1.tif": DARK}},
    "fields in subfolders": fields("flats/proj_0000.tif", "darks/proj_0000.tif"),
    "all in subfolders": fields("flat/1.tif", "dark/1.tif", name="views/{}.tif"),
    "camel case": fields("FlatsXRays.tif", "DarksXRays.tif"),
    "stacks of fields": {
        "views": RAW,
        "extra": {"open beam.tif": np.array([FLAT - 9, FLAT + 9]), "dark.tif": DARK},
    },
    "more flats than views": {
        "views": RAW,
        "extra": {f"flat_{i}.tif": FLAT for i in range(50)} | {"dark.tif": DARK},
    },
    "numbers after the index": {"name": "p_{:04d}_80kV_100ms.tif"},
    "the angle after the index": {"name": "p{}_{}deg.tif"},
    "a shorter scan beside it": {"name": "run1_{}.tif", "extra": {"run2_40.tif": DARK}},
    "slices in a subfolder": {"extra": {f"recon/s{i}.tif": DARK for i in range(45)}},
    "one file of many pages": {"views": [], "extra": {"stack.tif": COUNTS}},
    "three such files": {
        "views": [],
        "extra": {"scan.tif": RAW, "flats.tif": np.array([FLAT] * 2), "darks.tif": [DARK] * 2},
    },
    "png": {"name": "p{:04d}.png", "write": lambda path, view: Image.fromarray(view).save(path)},
    "floats with a predictor": {
        "views": LOGGED,
        "write": lambda path, view: Image.fromarray(view).save(
            path, compression="tiff_adobe_deflate", tiffinfo={317: 3}
        ),
    },
    "floats in LZW": {
        "views": LOGGED,
        "write": lambda path, view: Image.fromarray(view).save(path, compression="tiff_lzw"),
    },
    "transmission": {"views": np.exp(-LOGGED), "keys": KEYS + "Data = transmission"},
    "units after the numbers": {
        "keys": KEYS.replace("= 2\n", "= 2000 µm\n").replace("= 100", "= 0.1m").replace("9", "9°")
    },
    "commas for equals signs": {"keys": KEYS.replace(" = ", ",")},
    "tabs for equals signs": {"keys": KEYS.replace(" = ", "\t").replace("\t2\n", "\t2,0\tmm\n")},
    "one angle a line": {"keys": NO_ANGLES + "Angles = " + "\n".join(DEGREES)},
    "angles below their key": {"keys": "Angles:\n" + ",0\n".join(DEGREES) + "\n" + NO_ANGLES},
    "a file of angles": {
        "keys": NO_ANGLES + "Angles = 1 stage.log",
        "extra": {"1 stage.log": "degrees\n" + "\n".join(DEGREES)},
    },
    "one that is found": {"keys": NO_ANGLES, "extra": {"Angles.txt": "\n".join(DEGREES)}},
    "radians": {"keys": KEYS.replace("= 9", f"= {np.radians(9)}") + "AngleUnit = rad"},
    "a header after a hash": {"keys": vectors_under_a_hash()},
    "an empty key beside vectors": {"keys": "Angles =\n" + vectors_under_a_hash()},
    "harmless keys": {"keys": KEYS + "Binning = 1x1\nTilt = 0.0 deg\nOperator = me\nControl = 5"},
    "on its side": {"views": COUNTS.swapaxes(1, 2), "keys": KEYS + "RotationAxis = horizontal"},
    "flipped": {
        "views": RAW[:, ::-1, ::-1],
        "extra": {"flat.tif": FLAT[::-1, ::-1], "dark.tif": DARK[::-1, ::-1]},
        "keys": KEYS + "FlipHorizontal = yes\nflip_vertical = True",
    },
}


@pytest.mark.parametrize("case", ORDINARY)
def test_ordinary_folders(case, tmp_path):
    assert_reads_as(save(tmp_path, **ORDINARY[case]))


@pytest.mark.parametrize(
    ("keys", "sign"),
    [
        (KEYS + "RotationDirection = Clockwise", -1),
        (KEYS + "RotationDirection = counter-clockwise", 1),
        (KEYS.replace("= 9", "= -9") + "RotationDirection = CW", -1),
        (KEYS.replace("= 9", "= -9") + "RotationDirection = CCW", -1),
        (KEYS.replace("= 9", "= -9") + "RotationDirection = reversed", 1),
    ],
    ids=range(5),
)
def test_a_stated_direction_never_reverses_angles_that_fall(keys, sign, tmp_path):
    order, geometry = sign * np.arange(40), {**GEOMETRY, "ProjectionAngles": sign * turn(40)}
    assert_reads_as(save(tmp_path, COUNTS[order], keys=keys), LOGGED[order], geometry)


@pytest.mark.parametrize("tag", range(1, 9))
@pytest.mark.parametrize("compression", [None, "tiff_adobe_deflate", "tiff_lzw"])
def test_tiff_s_orientation_tag(tag, compression, tmp_path):
    def write(path, view):
        # Pillow says how a viewer shows such a file. Only 6 and 8 are not their own inverses.
        image = Image.fromarray(view)
        image.getexif()[274] = {6: 8, 8: 6}.get(tag, tag)
        stored = Image.fromarray(np.asarray(ImageOps.exif_transpose(image)))
        stored.save(path, tiffinfo={274: tag}, compression=compression)

    save(tmp_path, keys=KEYS + "I0 = 40000", write=write)
    assert_reads_as(tmp_path)
    band = avp.load_scan(tmp_path, crop=(slice(2, 7), slice(None))).projections
    assert band == pytest.approx(LOGGED.swapaxes(0, 1)[2:7], abs=1e-4)


def test_a_large_imagej_stack_describes_its_first_page_alone(tmp_path):
    save(tmp_path, [])
    tifffile.imwrite(tmp_path / "stack.tif", COUNTS, imagej=True, truncate=True, byteorder=">")
    assert_reads_as(tmp_path / "stack.tif")


def test_a_detector_and_an_axis_out_of_true(tmp_path):

    keys = (
        KEYS
        + "DetectorRoll = 90°\nVerticalShift = 2 px\nAxisShift = 3 mm\nAxisTilt = 10\nCentre = 0"
    )
    table = load(save(tmp_path, keys=keys))[0].proj_geom["Vectors"]
    sin, cos = np.sin(np.radians(10)), np.cos(np.radians(10))
    # Before the tilt, u is 2 z and v is -2 x. A top that leans to the source lifts the source.
    source, centre = [-3, -100 * cos, 100 * sin], [-3 - 4, 100 * cos, -100 * sin]
    assert table[0] == pytest.approx([*source, *centre, 0, 2 * sin, 2 * cos, -2, 0, 0])
    assert table[10, :3] == pytest.approx([-source[1], source[0], source[2]])


def test_fields_and_angles_from_the_options(tmp_path, capsys):
    scan = save(tmp_path / "scan", RAW, keys=KEYS.replace("= 9", "= 1"))
    save(tmp_path / "air", [FLAT - 7, FLAT + 7], keys="")
    write_tiff(tmp_path / "off.tif", np.array([DARK - 1, DARK + 1]))
    (tmp_path / "stage.txt").write_text("\n".join(DEGREES))
    stated = {"Angles": tmp_path / "stage.txt"}
    assert_reads_as(scan, flat=tmp_path / "air", dark=tmp_path / "off.tif", stated=stated)
    assert_reads_as(scan, flat=[FLAT, FLAT], dark=DARK, stated={"angles": 9 * np.arange(40)})
    save(scan, COUNTS + 100, keys="")
    options = ["--flat", "40100", "--dark", "1e2", "--angles", str(tmp_path / "stage.txt")]
    assert main(["reconstruct", str(scan), "-o", str(tmp_path / "x.npy"), *options]) == 0
    output = capsys.readouterr()
    assert "flat: 40100 counts\n  dark: 100 counts" in output.out
    assert "0 to 351 degrees" in output.out
    assert output.err == ""


def test_keys_alone_describe_a_scan(tmp_path):
    stated = dict(line.split(" = ") for line in KEYS.splitlines())
    assert_reads_as(save(tmp_path, keys=""), stated=stated | {"PixelSize": 2.0})


@pytest.mark.parametrize(
    "layout", ["proj_{:04d}.tif", "proj/p_{:04d}.tif", "pages", "array", "png"]
)
def test_results_beside_the_scan_never_disturb_it(layout, tmp_path, monkeypatch):
    # Drawing would take most of the time.
    monkeypatch.setattr(Preview, "save", lambda _, path, *rest: Image.new("L", (4, 4)).save(path))
    if layout == "array":
        np.save(save(tmp_path, [], keys=KEYS + "NumberImages = 40") / "scan.npy", COUNTS)
    elif layout in ("pages", "png"):
        save(tmp_path, **ORDINARY["png" if layout == "png" else "one file of many pages"])
    else:
        save(tmp_path, name=layout)
    names = ["result.npy", "flat.tif", "proj_0040.tif", "run1.tif", "run2.tif", "run3.tif"]
    for name in [*names, "white.npy", "stack.npy"]:
        assert main(["reconstruct", str(tmp_path), "-o", str(tmp_path / name), "--size", "4"]) == 0
        assert_reads_as(tmp_path)


def test_vectors_whose_rows_run_along_the_axis(tmp_path):
    table = as_vectors(GEOMETRY)["Vectors"][:, [*range(6), 9, 10, 11, 6, 7, 8]]
    np.savetxt(save(tmp_path, COUNTS.swapaxes(1, 2), keys="") / "vectors.txt", table)
    turned = astra.create_proj_geom("cone_vec", 32, 18, table)
    assert_reads_as(tmp_path, LOGGED.swapaxes(1, 2), turned)


def test_a_cwi_walnut(tmp_path):
    table = as_vectors(GEOMETRY)["Vectors"]

    def stored(image):
        return np.flipud(image.T)

    assert (np.transpose(np.flipud(stored(FLAT))) == FLAT).all()
    extra = {"di000000.tif": DARK, "io000000.tif": FLAT - 3, "io000001.tif": FLAT + 3}
    extra = {name: stored(image) for name, image in extra.items()}
    save(tmp_path, list(map(stored, RAW)), "scan_{:06d}.tif", "", extra)
    np.savetxt(tmp_path / "scan_geom_corrected.geom", table[::-1])
    np.savetxt(tmp_path / "scan_geom_original.geom", 2 * table[::-1])
    assert assert_reads_as(tmp_path).unit == "mm"
    doubled = astra.create_proj_geom("cone_vec", 18, 32, 2 * table)
    assert_reads_as(tmp_path, LOGGED, doubled, geometry=tmp_path / "scan_geom_original.geom")


XTEKCT = """[XTekCT]
Name=white oak
InputSeparator=_
InputFolderName={folder}
SrcToObject=100
SrcToDetector=200
DetectorPixelsX=32
DetectorPixelsY=18
DetectorPixelSizeX=2
DetectorPixelSizeY=2
DetectorOffsetX=0.0
WhiteLevel=40000.0
Projections=40
InitialAngle=180
AngularStep=9
VoxelSizeX=0.5
"""


def save_nikon(folder, logged, more="", inner=""):
    counts = np.round(40000 * np.exp(-logged[:, ::-1, ::-1])).astype(np.uint16)
    files = {f"{inner}/white oak_{i + 1:04d}.tif".strip("/"): view for i, view in enumerate(counts)}
    files["scan.xtekct"] = XTEKCT.format(folder=inner) + more
    return save(folder, [], keys="", extra=files)


@pytest.mark.parametrize("inner", ["", "images"])
def test_nikon(inner, tmp_path):
    save_nikon(tmp_path, np.r_[LOGGED, LOGGED[:1]], inner=inner)
    assert assert_reads_as(tmp_path).unit == "mm"
    assert_reads_as(tmp_path / "scan.xtekct")


def test_nikon_s_direction_is_left_to_the_data(tmp_path):
    scan, said = load(save_nikon(tmp_path, LOGGED[-np.arange(40)]))
    assert scan.proj_geom["ProjectionAngles"] == pytest.approx(-turn(40))
    assert ["other way round" in text for text in said] == [True]


def test_nikon_s_offsets(tmp_path):
    moved = astra.geom_postalignment(GEOMETRY, [1.5, 0])
    save_nikon(tmp_path, views_of(moved), "CentreOfRotationTop=3\nCentreOfRotationBottom=3")
    assert_reads_as(tmp_path, views_of(moved), moved)
    # The axis lies at minus the offset: a ball on it shows at twice that, in pixels of 2.
    scan = load(save_nikon(tmp_path, LOGGED, "ObjectOffsetX=4"))[0]
    shadow = views_of(scan.proj_geom, [Ellipsoid(1, (0, 0, 0), (2, 2, 2))]).sum(axis=1)
    assert shadow @ (np.arange(32) - 15.5) / shadow.sum(axis=1) == pytest.approx(-4, abs=0.1)
    # Likewise it passes the detector's top and bottom at minus their centres.
    scan = load(save_nikon(tmp_path, LOGGED, "CentreOfRotationTop=6\nCentreOfRotationBottom=2"))[0]
    shadow = views_of(scan.proj_geom, [Ellipsoid(1, (0, 0, 0), (3, 3, 999))])[0]
    places = shadow @ (np.arange(32) - 15.5) / shadow.sum(axis=1)
    assert places == pytest.approx(-np.interp(np.arange(18) + 0.5, [0, 18], [1, 3]), abs=0.1)


def test_a_real_xtekct_file(external, tmp_path, capsys):
    text = external("radiogram.xtekct").read_text().replace("Projections=3142", "Projections=5")
    name = "SNO20160626_R20_00_025Cu_{:04d}.tif"
    files = {name.format(i + 1): np.full((20, 15), 30000, np.uint16) for i in range(5)}
    scan = load(save(tmp_path, [], keys="", extra=files | {"a.xtekct": text}))[0]
    assert scan.projections == pytest.approx(np.log(2))
    # The file's own voxel size, times the binning.
    window = scan.vol_geom()["option"]
    assert window["WindowMaxZ"] == pytest.approx(1000 * 0.013614837863123)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"flat": "absent.tif"}, FileNotFoundError, "no flat field at absent.tif"),
        ({"dark": "absent.npy"}, FileNotFoundError, "no dark field at absent.npy"),
        ({"geometry": "absent.txt"}, FileNotFoundError, "no geometry file at absent.txt"),
        ({"stated": {"Angles": "absent.txt"}}, FileNotFoundError, "no file of angles"),
        ({"stated": {"PixleSize": 1}}, ValueError, "is it PixelSize"),
        ({"stated": {"RotationAxis": "up"}}, ValueError, "vertical, horizontal"),
        ({"stated": "Data=counts"}, TypeError, "dictionary"),
        ({"rings": 1}, ValueError, "rings"),
        ({"hardening": np.nan}, ValueError, "hardening"),
    ],
)
def test_errors_are_true(options, error, message, tmp_path):
    with pytest.raises(error, match=message):
        avp.load_scan(save(tmp_path), **options)


def test_two_scans_in_one_folder_are_not_mixed(tmp_path):
    save(save(tmp_path, name="a1_{}.tif"), name="a2_{}.tif")
    with pytest.raises(ValueError, match=r"two series.*a1_0\.tif.*a2_0\.tif"):
        avp.load_scan(tmp_path)


def test_bins_that_do_not_fill_the_frame_leave_out_both_of_its_edges(tmp_path):
    scan = avp.load_scan(save(tmp_path), binning=5, crop=(slice(0, 17), slice(None)), centre=0)
    means = COUNTS[:, 1:16, 1:31].reshape(-1, 3, 5, 6, 5).mean(axis=(2, 4)) / 40000
    assert_close(scan.projections, -np.log(means).swapaxes(0, 1), 1e-4)
