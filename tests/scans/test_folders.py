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
    counts_of,
    load,
    save,
    views_of,
    write_tiff,
)

import astra_volproj as avp
from astra_volproj._cli.main import main
from astra_volproj._io import parsing
from astra_volproj._plots.preview import Preview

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


@pytest.mark.slow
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


def test_a_subfolder_s_own_scan_keeps_its_flat(tmp_path):
    write_tiff(tmp_path / "scan.tif", COUNTS)
    other = {"second/scan.tif": COUNTS // 2, "second/flat.tif": 0 * FLAT + 20000}
    assert_reads_as(save(tmp_path, [], extra=other) / "scan.tif")
    (tmp_path / "second/scan.tif").unlink()
    assert any("second/flat.tif" in note for note in load(tmp_path / "scan.tif")[0].notes)


@pytest.mark.parametrize(
    ("name", "keys", "turned"),
    [("sinogram.tif", "", False), ("a.tif", "NumberImages=40", True)],
)
def test_a_sinogram_in_one_tiff(name, keys, turned, tmp_path):
    fan = astra.create_proj_geom("fanflat", 2, 32, turn(40), 100, 100)
    logged = views_of(fan).T
    counts = counts_of(logged, FLAT[0], DARK[0])
    fields = {"flat1.tif": FLAT[:1] - 9, "flat2.tif": FLAT[:1] + 9, "dark.tif": DARK[:1]}
    save(tmp_path, [], keys=KEYS + keys, extra=fields | {name: counts.T if turned else counts})
    for path in (tmp_path, tmp_path / name):
        assert_reads_as(path, logged.T, fan)


def test_one_view_is_not_taken_for_a_sinogram(tmp_path):
    with pytest.raises(ValueError, match="is a single image"):
        load(save(tmp_path, keys=KEYS + "NumberImages=18") / "proj_0003.tif")


def lines(pattern, order=range(40), step=9):
    return "".join(pattern.format(i, step * i) + "\n" for i in order)


ANGLE_LISTS = {
    "names": lines("proj_{:04d}.tif\t{}"),
    "shuffled": "flat_1.tif 0\n" + lines("D:\\scan\\proj_{:04d}.TIF {}", range(39, -1, -1)),
    "as keys": lines("proj_{:04d}.tif: {}.0"),
    "renamed": lines("{1},old_{0}.png"),
    "Nikon's": "Frames\tProjections\n1\t40\nProjection\tAngle(deg)\tTime(s)\n"
    + lines("{0}\t{1}\t0.5"),
    "radians": "file;Angle (rad);mA\n" + lines("proj_{:04d}.tif;{:.8f};200", step=np.pi / 20),
    "words too": "file,angle,by\n" + lines("proj_{:04d}.tif,{},someone"),
    "a comment": "File: proj_0000.tif\n" + lines("{1}"),
    "two columns": "index,angle\n" + lines("{},{}"),
    "decimal commas": "Angle (deg)\n" + lines("{1},0"),
}


@pytest.mark.parametrize("name", ANGLE_LISTS)
def test_angles_beside_names_and_in_tables(name, tmp_path):
    keys = KEYS.replace("AngleInterval = 9", "Angles = list.dat")
    assert_reads_as(save(tmp_path, keys=keys, extra={"list.dat": ANGLE_LISTS[name]}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines("old_{}.tif {}", sorted(range(40), key=str)), "not in the order"),
        (lines("proj_{:04d}.tif {}", [*range(39), 3]), "lists proj_0003 twice"),
        (lines("proj_{:04d}.tif {}").replace(" 45", ""), "line 6"),
        (lines("{} {}"), "a heading 'angle'"),
        (lines("proj_{:04d}.tif {}").replace(" 0\n", " n/a\n"), "line 1: 'n/a'"),
    ],
    ids=["order", "twice", "gap", "no heading", "no number"],
)
def test_lists_of_angles_that_cannot_be_trusted(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        load(save(tmp_path, extra={"list.dat": text}), stated={"Angles": tmp_path / "list.dat"})


def test_each_text_is_parsed_once(tmp_path, monkeypatch):
    keys = KEYS.replace("AngleInterval = 9", "Angles = list.dat")
    np.save(save(tmp_path, [], keys=keys, extra={"list.dat": lines("{1}")}) / "scan.npy", COUNTS)
    decoded, names = parsing._decoded, []
    monkeypatch.setattr(parsing, "_decoded", lambda *a: names.append(a[1]) or decoded(*a))
    assert_reads_as(tmp_path)
    assert len(names) == len(set(names)) == 2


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
