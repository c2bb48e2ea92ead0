"""Files that the ESRF's own package writes."""

import astra
import h5py
import numpy as np
import pint
import pytest
from analytic import turn
from nxtomo import NXtomo
from scan_files import DARK, FLAT, assert_reads_as, counts_of, load, views_of

UNITS = pint.get_application_registry()
ANGLES = turn(40, 180)
LOGGED = views_of(astra.create_proj_geom("parallel3d", 1, 1, 18, 32, ANGLES))
KINDS = np.r_[2, 1, [0] * 40, -1]
FRAMES = np.array([DARK, FLAT, *counts_of(LOGGED, FLAT, DARK), FLAT // 2])


def geometry(width=6.5e-3, height=None):
    return astra.create_proj_geom("parallel3d", width, height or width, 18, 32, ANGLES)


def scan_of(frames=FRAMES, kinds=KINDS):
    scan, angles = NXtomo(), np.zeros(len(kinds))
    angles[kinds == 0] = np.degrees(ANGLES)
    scan.sample.rotation_angle = angles * UNITS.degree
    detector = scan.instrument.detector
    detector.data, detector.image_key_control = frames, kinds.tolist()
    detector.x_pixel_size = detector.y_pixel_size = 6.5 * UNITS.micrometer
    return scan


def saved(scan, folder, entry="entry0000"):
    scan.save(str(folder / "scan.nx"), entry)
    return folder / "scan.nx"


def test_the_sample_s_pixel_size_comes_first_unless_a_cone_magnifies_it(tmp_path):
    scan = scan_of()
    assert assert_reads_as(saved(scan, tmp_path), LOGGED, geometry()).unit == "mm"
    (tmp_path / "scan.nx").unlink()
    scan.sample.x_pixel_size, scan.sample.y_pixel_size = np.array([0.65, 0.7]) * UNITS.micrometer
    assert_reads_as(path := saved(scan, tmp_path), LOGGED, geometry(0.65e-3, 0.7e-3))
    assert_reads_as(path, LOGGED, geometry(2), stated={"PixelSize": 2})
    cone = {"DistanceSourceOrigin": 10, "DistanceSourceDetector": 100}
    assert load(path, stated=cone)[0].proj_geom["DetectorSpacingX"] == pytest.approx(6.5e-3)


@pytest.mark.parametrize(("left_right", "up_down"), [(-1, 1), (1, -1), (-1, -1)])
def test_a_flipped_detector(left_right, up_down, tmp_path):
    scan = scan_of(FRAMES[:, ::up_down, ::left_right])
    scan.instrument.detector.set_transformation_from_lr_flipped(left_right < 0)
    scan.instrument.detector.set_transformation_from_ud_flipped(up_down < 0)
    assert_reads_as(path := saved(scan, tmp_path), LOGGED, geometry())
    # As its second release writes them, and then its first.
    with h5py.File(path, "a") as file:
        entry = file["entry0000"]
        del entry.attrs["NeXus_Coordinate_System"]
        entry.attrs["version"] = 1.5
        turns = entry["instrument/detector/transformations"]
        turns["ry"].attrs["vector"], turns["rx"].attrs["vector"] = (0, 0, 1), (0, 1, 0)
    assert_reads_as(path, LOGGED, geometry())
    with h5py.File(path, "a") as file:
        detector = file["entry0000/instrument/detector"]
        del detector["transformations"]
        detector["x_flipped"], detector["y_flipped"] = left_right < 0, up_down < 0
    assert_reads_as(path, LOGGED, geometry())


def test_another_turn_of_the_detector_draws_a_warning(tmp_path):
    (scan := scan_of()).instrument.detector.set_transformation_from_lr_flipped(True)
    with h5py.File(path := saved(scan, tmp_path), "a") as file:
        file["entry0000/instrument/detector/transformations/ry"][()] = 90
    assert ["by 90 degrees was ignored" in text for text in load(path)[1]] == [True]


def test_two_entries(tmp_path):
    saved(scan_of(), tmp_path)
    path = saved(scan_of(FRAMES[:, ::-1]), tmp_path, "entry0001")
    [warning] = load(path)[1]
    assert "entry0000 is read, and not entry0001" in warning
    assert_reads_as(path, LOGGED, geometry(), stated={"Entry": "entry0000"})
    assert_reads_as(path, LOGGED[:, ::-1], geometry(), stated={"Entry": "entry0001"})
    with pytest.raises(ValueError, match="Entry must be entry0000 or entry0001"):
        load(path, stated={"Entry": "entry2"})


def test_flats_within_the_scan_follow_the_beam(tmp_path):
    """It decays, and is then topped up."""
    kinds = np.r_[2, 1, 1, [0] * 20, 1, 1, [0] * 20, 1]
    beams = FLAT * np.interp(np.arange(40), [-1, 19.5, 40], [1, 0.8, 0.95])[:, None, None]
    frames = np.zeros((len(kinds), 18, 32), np.float32)
    frames[kinds == 0], frames[kinds == 2] = counts_of(LOGGED, beams, DARK), DARK
    frames[kinds == 1] = FLAT * np.array([1.01, 0.99, 0.8, 0.8, 0.95])[:, None, None]
    assert_reads_as(saved(scan_of(frames, kinds), tmp_path), LOGGED, geometry())
