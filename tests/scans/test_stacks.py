"""TIFF folders, zips and arrays, as people save them."""

import tracemalloc
import zipfile

import astra
import numpy as np
import pytest
import tifffile
from checks import assert_close
from geometries import circle

import astra_volproj as avp
from astra_volproj import phantoms
from astra_volproj._io import parsing

GEOMETRY = astra.create_proj_geom("cone", 0.5, 0.5, 12, 40, circle(24), 60.5, 40.25)
INTEGRALS = phantoms.project(phantoms.nut(4, 0.2), GEOMETRY)
DESCRIPTION = """[GEOMETRY]
GeometryType=Cone
DistanceSourceDetector=100.75
DistanceSourceOrigin=60.5
DistanceUnit=mm
NumberImages=24
AngleFirst=0
AngleInterval=15
PixelSize=0.500
I0=60000
"""


def counts(integrals):
    return np.round(60000 * np.exp(-integrals)).astype(np.uint16)


def write_scan(folder, frames=None, name="view_{:04d}.tif", description=DESCRIPTION, **options):
    folder.mkdir(exist_ok=True)
    for number, frame in enumerate(
        (counts(INTEGRALS) if frames is None else frames).swapaxes(0, 1), 1
    ):
        tifffile.imwrite(folder / name.format(number), frame, **options)
    (folder / "scan.txt").write_bytes(
        description if isinstance(description, bytes) else description.encode()
    )
    return folder


def vectors(proj_geom):
    return proj_geom["Vectors"] if "Vectors" in proj_geom else astra.geom_2vec(proj_geom)["Vectors"]


def assert_is_the_scan(scan, relative=1e-4):
    assert_close(scan.projections, INTEGRALS, relative)
    assert_close(vectors(scan.proj_geom), vectors(GEOMETRY), 1e-12)


@pytest.mark.parametrize(
    "description",
    [
        DESCRIPTION,
        DESCRIPTION.encode("utf-8-sig"),
        DESCRIPTION.encode("utf-16"),
        DESCRIPTION.encode("utf-16-be"),
        DESCRIPTION.replace("\n", "\r\n"),
        DESCRIPTION.replace("\n", "\r"),
        DESCRIPTION.upper(),
        DESCRIPTION.replace(".", ","),
        DESCRIPTION.replace("=", " : ") + "# a comment\n; another\nNote = 20 °C",
        DESCRIPTION.replace("PixelSize=0.500", "pixel_size = 500\nPixel Size Unit = µm").encode(
            "cp1252"
        ),
        DESCRIPTION.replace("AngleInterval=15", "AngleLast=345"),
        DESCRIPTION.replace("AngleInterval=15", f"Angles={list(range(0, 360, 15))}"),
    ],
    ids=range(12),
)
def test_spellings_of_the_geometry_file(description, tmp_path):
    scan = avp.load_scan(write_scan(tmp_path, description=description))
    assert_is_the_scan(scan)
    assert (scan.unit, scan.proj_geom["type"]) == ("mm", "cone")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("PixelSize=0.500\n", "", "no PixelSize"),
        ("100.75", "1,007", "line 3.*thousands"),
        ("100.75", "1.007,5", "not a plain number"),
        ("100.75", "nan", "not a plain number"),
        ("=0.500", "=-1", "positive"),
        ("=mm", "=furlong", "DistanceUnit"),
        ("=Cone", "=spiral", "GeometryType"),
        ("I0=60000", "I0=60000\ni0=5", "different values, in lines 10 and 11"),
        ("AngleFirst=0", "AngleLast=360", "15.6.* apart"),
        ("=24", "=23", "describes 23 views"),
        ("=24", "=1e30", "whole number"),
    ],
)
def test_faulty_geometry_files(old, new, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        avp.load_scan(write_scan(tmp_path, description=DESCRIPTION.replace(old, new)))


def test_the_size_limit_for_metadata(tmp_path):
    with pytest.raises(ValueError, match="16 MB limit"):
        avp.load_scan(write_scan(tmp_path, description=DESCRIPTION + " " * parsing.SIZE_LIMIT))


@pytest.mark.parametrize(
    ("separator", "point", "header"),
    [(" ", ".", ""), (",", ".", "sx,sy,sz\n"), (";", ",", "Scan 7\n\n"), ("\t", ",", "")],
)
def test_tables_of_vectors(separator, point, header, tmp_path):
    rows = [
        separator.join(repr(float(value)).replace(".", point) for value in row)
        for row in vectors(GEOMETRY)
    ]
    (tmp_path / "vectors.csv").write_text(header + "\n".join(rows))
    np.save(tmp_path / "scan.npy", INTEGRALS)
    assert_is_the_scan(avp.load_scan(tmp_path / "scan.npy"), 0)
    (tmp_path / "vectors.csv").write_text(
        "\n".join([*rows[:5], rows[5].rpartition(separator)[0], *rows[6:]])
    )
    with pytest.raises(ValueError, match="line 6: found 11"):
        avp.load_scan(tmp_path / "scan.npy", geometry=tmp_path / "vectors.csv")


def test_tables_with_named_columns_and_grouped_digits(tmp_path):
    def load(table):
        (tmp_path / "geometry.csv").write_text(table, "utf-8")
        return avp.load_scan(tmp_path).proj_geom["Vectors"].tolist()

    np.save(tmp_path / "scan.npy", np.ones((2, 5)))
    expected = [[0, -1260.5, 0, 40, 0.5, 0], [1260.5, 0, -40, 0, 0, 0.5]]
    assert (
        load("ux,uy,note,srcX,srcY,det_x,det_y\n.5,0,ok,0,-1260.5,0,40\n0,.5,ok,1260.5,0,-40,0")
        == expected
    )
    assert load("0;-1 260,5;0;40;0,5;0\n1\u202f260,5;0;-40;0;0;0,5") == expected
    with pytest.raises(ValueError, match="line 1: 'NaN'"):
        load("NaN,-1260.5,0,40,.5,0\n1260.5,0,-40,0,0,.5")


def test_what_an_array_leaves_open_must_be_said(tmp_path):
    def load(array, description):
        np.save(tmp_path / "scan.npy", array)
        (tmp_path / "scan.txt").write_text(description)
        return avp.load_scan(tmp_path)

    logged = DESCRIPTION.replace("I0=60000\n", "")
    assert_is_the_scan(load(INTEGRALS.swapaxes(0, 1), logged), 0)
    for array, description, message, answer in [
        (
            INTEGRALS,
            logged.replace("NumberImages=24", ""),
            "Layout",
            "Layout = rows, views, columns",
        ),
        (counts(INTEGRALS).astype(float), logged, "Data = counts", "Data = counts"),
    ]:
        with pytest.raises(ValueError, match=message):
            load(array, description)
        assert_is_the_scan(load(array, description + answer))
    with pytest.raises(ValueError, match="sources or ray directions"):
        load(np.ones((2, 5)), "0 1 0 0 1 0\n1 0 0 0 0 1")
    assert (
        load(np.ones((2, 5)), "GeometryType=parallel\n0 1 0 0 1 0\n1 0 0 0 0 1").proj_geom["type"]
        == "parallel_vec"
    )


@pytest.mark.parametrize("name", ["p{}.tif", "Scan 2020_{:05d}.TIFF", "{}_proj.Tif"])
def test_file_names_and_stray_files(name, tmp_path):
    write_scan(tmp_path, name=name, compression="zlib", byteorder=">")
    for stray in ("Thumbs.db", "notes.txt", "._" + name.format(3), "preview.tif", "test_1.tif"):
        (tmp_path / stray).write_bytes(b"\0\1 not what it seems")
    assert_is_the_scan(avp.load_scan(tmp_path))


def test_lzw_tiffs(tmp_path):
    from PIL import Image

    for path in write_scan(tmp_path).glob("*.tif"):
        Image.fromarray(tifffile.imread(path)).save(path, compression="tiff_lzw")
    assert_is_the_scan(avp.load_scan(tmp_path))


def test_zips(tmp_path):
    files = sorted(write_scan(tmp_path / "loose").iterdir())
    (folder := tmp_path / "zipped").mkdir()
    for part in (1, 2, 3):
        with zipfile.ZipFile(folder / f"scan_{part}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for file in files[part - 1 :: 3]:
                archive.write(file, f"inner/{file.name}")
                archive.writestr(f"__MACOSX/inner/{file.name}", b"junk")
    assert_is_the_scan(avp.load_scan(folder))
    assert_is_the_scan(avp.load_scan(folder / "scan_2.zip"))
    (folder / "scan_3.zip").write_bytes((folder / "scan_3.zip").read_bytes()[:-50])
    with pytest.raises(ValueError, match=r"scan_3\.zip"):
        avp.load_scan(folder)


@pytest.mark.parametrize("number", [1, 7, 24])
def test_a_missing_projection_is_named(number, tmp_path):
    (write_scan(tmp_path) / f"view_{number:04d}.tif").unlink()
    with pytest.raises(ValueError, match=f"view_{number:04d}.tif.* is missing"):
        avp.load_scan(tmp_path)


@pytest.mark.parametrize(
    "spoil",
    [
        *(lambda path, n=n: path.write_bytes(path.read_bytes()[:n]) for n in (0, 6, 100, -300)),
        lambda path: tifffile.imwrite(path, np.ones((12, 41), np.uint16)),
        lambda path: tifffile.imwrite(path, np.ones((12, 40, 3), np.uint8)),
        lambda path: tifffile.imwrite(path, np.ones((2, 12, 40), np.uint16)),
        lambda path: path.with_name("view_7.tif").write_bytes(path.read_bytes()),
    ],
)
def test_a_damaged_projection_is_named(spoil, tmp_path):
    spoil(write_scan(tmp_path) / "view_0007.tif")
    with pytest.raises(ValueError, match=r"view_0007\.tif"):
        avp.load_scan(tmp_path)


def test_image_sizes_are_checked_before_allocating(tmp_path):
    with tifffile.TiffFile(write_scan(tmp_path) / "view_0001.tif", mode="r+b") as tiff:
        for tag in ("ImageWidth", "ImageLength"):
            tiff.pages[0].tags[tag].overwrite(2_000_000)
    with pytest.raises(ValueError, match="too large"):
        avp.load_scan(tmp_path)


def test_flat_and_dark_fields_and_dead_pixels(tmp_path):
    rng = np.random.default_rng(0)
    flat, dark = rng.integers(40000, 60000, (12, 40)), rng.integers(100, 900, (12, 40))
    frames = np.round(dark[:, None] + (flat - dark)[:, None] * np.exp(-INTEGRALS)).astype(np.uint16)
    write_scan(tmp_path, frames, description=DESCRIPTION.replace("I0=60000", ""))
    for name, image in [("flat_1", flat - 50), ("flat_2", flat + 50), ("Dark", dark)]:
        tifffile.imwrite(tmp_path / f"{name}.tif", image.astype(np.uint16))
    assert_is_the_scan(avp.load_scan(tmp_path))

    frames[3, 5, 20] = frames[7, 2] = 0
    flat[4, 1] = dark[4, 1]
    scan = avp.load_scan(write_scan(tmp_path, frames), flat=flat, dark=tmp_path / "Dark.tif")
    expected = INTEGRALS.copy()
    expected[3, 5, 20] = -np.log(np.exp(-INTEGRALS[3, 5, [19, 21]]).mean())
    expected[7, 2] = -np.log(np.exp(-INTEGRALS[[6, 8], 2]).mean(axis=0))
    assert_close(scan.projections, expected, 1e-4)
    with pytest.raises(ValueError, match="no usable pixel"):
        avp.load_scan(tmp_path, flat=dark)


def test_binning_cropping_and_views_keep_the_geometry_true(tmp_path):
    scan = avp.load_scan(
        write_scan(tmp_path),
        binning=3,
        crop=(slice(2, None), slice(5, 36)),
        views=slice(1, None, 5),
    )
    kept = np.exp(-INTEGRALS[2:11, 1::5, 5:35])
    assert_close(scan.projections, -np.log(kept.reshape(3, 3, 5, 10, 3).mean(axis=(1, 4))), 1e-4)
    summed = -np.log(kept).reshape(3, 3, 5, 10, 3).mean(axis=(1, 4))
    assert_close(phantoms.project(phantoms.nut(4, 0.2), scan.proj_geom, 12), summed, 1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"binning": 0}, "binning"),
        ({"binning": 41}, "binning"),
        ({"crop": (slice(5, 5), slice(None))}, "crop"),
        ({"crop": (1, 2)}, "two slices"),
        ({"views": [24]}, "views"),
        ({"centre": "middle"}, "centre"),
        ({"flat": np.ones((3, 3))}, "flat field has shape"),
    ],
)
def test_bad_options(options, message, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        avp.load_scan(write_scan(tmp_path), **options)


@pytest.mark.parametrize("shift", [-3.4, 0, 1.25])
@pytest.mark.parametrize(
    ("kind", "degrees"), [("fanflat", 360), ("fanflat", -230), ("parallel", 180)]
)
def test_estimated_centre(kind, degrees, shift, tmp_path):
    angles = np.radians(np.arange(180) * degrees / 180)
    pg = astra.create_proj_geom(kind, 1, 200, angles, *[200, 100] * (kind == "fanflat"))
    data = phantoms.project(phantoms.nut(50, 0.02), astra.geom_postalignment(pg, shift))
    np.save(tmp_path / "scan.npy", data + np.random.default_rng(0).normal(0, 0.003, data.shape))
    (tmp_path / "scan.txt").write_text(
        f"GeometryType={kind}\nPixelSize=1\nDistanceSourceOrigin=200\n"
        f"DistanceSourceDetector=300\nAngleInterval={degrees / 180}"
    )
    assert avp.load_scan(tmp_path, centre="auto").centre == pytest.approx(shift, abs=0.25)
    assert avp.load_scan(
        tmp_path, centre="auto", binning=2, crop=(slice(None), slice(9, None))
    ).centre == pytest.approx(shift, abs=0.5)
    assert_close(
        vectors(avp.load_scan(tmp_path, centre=shift).proj_geom),
        astra.geom_postalignment(pg, shift)["Vectors"],
        1e-12,
    )
    with pytest.raises(ValueError, match="half a turn"):
        avp.load_scan(tmp_path, centre="auto", views=slice(60))


@pytest.mark.filterwarnings("ignore:the units look mixed")
def test_helsinki_cone_beam_scans_are_binned_while_read(tmp_path):
    # The walnut's detector is 2240 wide. Each view has its own open beam, in its top left corner.
    frames = np.ones((256, 13, 2240)) * np.linspace(3000, 4000, 13)[:, None]
    frames[128:] *= np.exp(-1)
    description = (
        "Scanner=University of Helsinki\nProjectName=20201111_walnut_\n"
        + DESCRIPTION.replace("I0=60000", "AngleLast=360")
    )
    write_scan(
        tmp_path,
        frames.astype(np.float32),
        description=description.replace("=24", "=13").replace("=15", "=30"),
    )
    tracemalloc.start()
    scan = avp.load_scan(tmp_path, binning=8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < frames.size * 4 / 2
    assert_close(
        scan.projections, np.repeat([0.0, 1.0], 16)[:, None, None] * np.ones((12, 280)), 1e-5
    )
    expected = astra.create_proj_geom("cone", 4, 4, 32, 280, circle(12), 60.5, 40.25)
    assert_close(
        scan.proj_geom["Vectors"], astra.geom_postalignment(expected, -5 / 8)["Vectors"], 1e-12
    )


def test_default_grid(tmp_path):
    scan, pitch = avp.load_scan(write_scan(tmp_path)), 0.5 * 60.5 / 100.75
    for arguments, shape, width in [
        ({}, (12, 40, 40), 40 * pitch),
        ({"size": 10}, (3, 10, 10), 40 * pitch),
        ({"voxel": 2 * pitch}, (6, 20, 20), 40 * pitch),
        ({"size": 7, "voxel": 1, "slices": 2}, (2, 7, 7), 7),
    ]:
        vol_geom = scan.vol_geom(**arguments)
        assert astra.geom_size(vol_geom) == shape
        assert vol_geom["option"]["WindowMaxX"] == pytest.approx(width / 2)
