"""What lies beside a scan, or in its geometry file, and is no part of it."""

import numpy as np
import pytest
import tifffile
from checks import assert_close
from scan_files import COUNTS, DARK, FLAT, KEYS, LOGGED, RAW, assert_reads_as, load, save


def save_untagged(path, shape, **metadata):
    metadata |= {"axes": "ZYX"[-len(shape) :], "spacing": 0.5}
    volume = np.zeros(shape, np.float32)
    tifffile.imwrite(path, volume, imagej=True, resolution=(2, 2), metadata=metadata)
    path.with_name(f"{path.stem}_preview.png").touch()


@pytest.mark.parametrize("views", [40, 18])
def test_an_untagged_result_is_not_taken_for_its_namesake(views, tmp_path):
    """With 18 views the scan is as square as a volume."""
    y = LOGGED[:views, :, 7:25].swapaxes(0, 1).astype(np.float32)
    np.save(tmp_path / "scan.npy", y)
    (tmp_path / "scan.txt").write_text(KEYS + "Layout = rows, views, columns")
    save_untagged(tmp_path / "scan.tif", y.shape[:1] * 3, unit="mm")
    assert_close(load(tmp_path)[0].projections, y, 0)
    with pytest.raises(ValueError, match="reconstruction, not a scan"):
        load(tmp_path / "scan.tif")


def test_untagged_results_join_no_series_and_no_fields(tmp_path):
    save(tmp_path)
    for name in ("proj_0040.tif", "dark_corrected.tif"):
        save_untagged(tmp_path / name, (32, 32), unit="unit")
    assert_reads_as(tmp_path)


def test_an_imagej_stack_of_views_is_not_taken_for_its_result(tmp_path):
    y = LOGGED[:, :, 7:25].astype(np.float32)
    tifffile.imwrite(
        tmp_path / "scan.tif", y, imagej=True, metadata={"axes": "ZYX", "spacing": 9.0}
    )
    np.save(tmp_path / "scan.npy", np.zeros((18, 18, 18), np.float32))
    save(tmp_path, [], extra={"scan_preview.png": ""})
    assert_close(load(tmp_path)[0].projections, y.swapaxes(0, 1), 0)


@pytest.mark.parametrize(
    ("name", "dark", "flat"),
    [
        ("DarkChocolate{:03}.tif", "dark_0.tif", "flat.tif"),
        ("dark_chocolate_{:03}.tif", "dark_chocolate_dark.tif", "dark_chocolate_flat.tif"),
        ("scan_dark_rye_{:03}.tif", "scan_dark_0.tif", "scan_flat_0.tif"),
        ("oak_white_{:03}.tif", "oak_white_dark.tif", "white.tif"),
        ("white_proj_{:03}.tif", "white_dark.tif", "white_flat.tif"),
        ("white_oak/p{:03}.tif", "white_oak/dark.tif", "white_oak/white.tif"),
        ("DarkChocolate{:03}.tif", "darks/a.tif", "flats/a.tif"),
    ],
)
def test_fields_count_though_the_sample_has_their_word(name, dark, flat, tmp_path):
    stray = name.replace("{:03}", "_thumbnail")
    assert_reads_as(save(tmp_path, RAW, name, extra={dark: DARK, flat: FLAT, stray: FLAT[:4]}))


@pytest.mark.parametrize("name", ["proj_{:03}.tif", "dark_rye_{:03}.tif"])
def test_unrelated_subfolders_are_passed_over(name, tmp_path):
    others = {"dark_tests/a.tif": DARK[:8, :8], "white_paper/b.tif": "no image"}
    others |= {f"photos/p{number}.tif": FLAT for number in range(9)}
    assert_reads_as(save(tmp_path, COUNTS, name, extra=others))


def test_the_scan_s_own_dark_is_not_mixed_with_a_stranger_s(tmp_path):
    fields = {"dark.tif": DARK, "flat.tif": FLAT, "dark_tests/a.tif": 9 * DARK}
    assert_reads_as(save(tmp_path, RAW, extra=fields))


def test_a_folder_of_flats_that_do_not_fit_draws_a_warning(tmp_path):
    [said] = load(save(tmp_path, extra={"flat_fields/a.tif": FLAT[:8]}))[1]
    assert "flat_fields holds no fields" in said


OPTIONAL = "DetectorRoll AxisTilt AxisShift VerticalShift PixelHeight CentreColumn AngleUnit "
OPTIONAL += "RotationAxis RotationDirection FlipVertical FlipHorizontal"


@pytest.mark.parametrize("key", OPTIONAL.split())
def test_an_optional_line_that_cannot_be_read_stops_nothing(key, tmp_path):
    assert_reads_as(save(tmp_path, keys=f"{KEYS}{key} = n/a"))
    for lines in (f"{key} = 3 furlongs", f"{key} = 2\n{key} = 3"):
        scan, [said] = load(save(tmp_path, [], keys=KEYS + lines))
        assert f"line 6: '{key} = " in said
        assert scan.proj_geom["type"] == "cone"
    with pytest.raises(ValueError, match="furlongs"):
        load(tmp_path, stated={key: "3 furlongs"})


@pytest.mark.parametrize("line", ["AngleUnit = deg.", "AngleUnit = (Degrees)", "Vectors = 40"])
def test_lines_that_change_nothing(line, tmp_path):
    assert_reads_as(save(tmp_path, keys=KEYS + line))


def test_numbers_further_down_do_not_lengthen_a_list_of_angles(tmp_path):
    angles = " ".join(str(9 * view) for view in range(40))
    assert_reads_as(save(tmp_path, keys=f"Angles = {angles}\n{KEYS}2024 5 17"))


def test_an_empty_geometry_file_is_named_as_the_cause(tmp_path):
    np.save(tmp_path / "scan.npy", np.ones((40, 6, 8), np.float32))
    (tmp_path / "geometry.txt").touch()
    with pytest.raises(ValueError, match="has no keys"):
        load(tmp_path / "scan.npy")
