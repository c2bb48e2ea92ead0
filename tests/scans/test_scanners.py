"""Folders as the CWI's and Nikon's scanners leave them."""

import astra
import numpy as np
import pytest
from analytic import as_vectors, turn
from scan_files import (
    DARK,
    FLAT,
    GEOMETRY,
    LOGGED,
    RAW,
    assert_reads_as,
    load,
    save,
    views_of,
)
from scipy.spatial.transform import Rotation

from astra_volproj.phantoms import Ellipsoid


def test_a_cwi_walnut(tmp_path):
    table = as_vectors(GEOMETRY)["Vectors"][[*range(40), 0]]

    def stored(image):
        return np.flipud(image.T)

    assert (np.transpose(np.flipud(stored(FLAT))) == FLAT).all()
    extra = {"di000000.tif": DARK, "io000000.tif": FLAT - 3, "io000001.tif": FLAT + 3}
    extra = {name: stored(image) for name, image in extra.items()}
    extra["data settings XRE.txt"] = '[CT-parameters IN]\nSOD = "60.0"\nPixel size = "1.6"'
    save(tmp_path, [*map(stored, RAW), stored(RAW[0])], "scan_{:06d}.tif", "", extra)
    np.savetxt(tmp_path / "scan_geom_corrected.geom", table[::-1])
    np.savetxt(tmp_path / "scan_geom_original.geom", 2 * table[::-1])
    assert assert_reads_as(tmp_path).unit == "mm"
    doubled = astra.create_proj_geom("cone_vec", 18, 32, 2 * table[:40])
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
    ("tilt", "roll", "aside", "rise"), [(30, 0, 0, 0), (0, 3, 0, 0), (0, 0, 3, 5), (-25, 4, -2, 3)]
)
def test_nikon_s_tilt_roll_and_offsets(tilt, roll, aside, rise, tmp_path):
    """The vectors are those that the Core Imaging Library's reader gives."""
    lean = Rotation.from_euler("XY", [-tilt, roll], degrees=True)
    at_rest = lean.inv().apply([[0, -100, 0], [-aside, 100, rise], [2, 0, 0], [0, 0, 2]])
    turns = Rotation.from_rotvec(np.outer(turn(40), [0, 0, 1]))
    true = astra.create_proj_geom("cone_vec", 18, 32, np.hstack(list(map(turns.apply, at_rest))))
    more = f"ObjectTilt={tilt}\nObjectRoll={roll}\nDetectorOffsetY={rise}"
    text = (path := save_nikon(tmp_path, views_of(true), more) / "scan.xtekct").read_text()
    path.write_text(text.replace("DetectorOffsetX=0.0", f"DetectorOffsetX={aside}"))
    assert_reads_as(path, views_of(true), true)
