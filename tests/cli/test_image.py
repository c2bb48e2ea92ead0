"""What stands between a reconstruction and one that is fit to publish."""

import astra
import numpy as np
import pytest
import scipy.ndimage
import tifffile
from analytic import centres, turn
from checks import assert_close
from scan_files import COUNTS, GEOMETRY, KEYS, LOGGED, SHAPES, load, save, views_of

import astra_volproj as avp
from astra_volproj._cli.main import main
from astra_volproj._fbp import runner
from astra_volproj._geometry.grid import read_grid, volume_geometry
from astra_volproj._pipeline import job
from astra_volproj._plots.preview import Preview
from astra_volproj._preprocess import reader
from astra_volproj.phantoms import Ellipsoid

ROD = [Ellipsoid(0.02, (0, 0, 0), (12, 12, 1e4))]


def run(scan, *options, name="x.npy"):
    out = scan / name
    assert (
        main(["reconstruct", str(scan), "-o", str(out), "--device", "cpu", *map(str, options)]) == 0
    )
    return np.load(out) if name.endswith("npy") else tifffile.imread(out)


@pytest.mark.slow
def test_slices_by_height_are_those_of_the_whole(tmp_path, capsys):
    whole = run(save(tmp_path))
    assert_close(run(tmp_path, "--heights", -4, -1), whole[5:8], 1e-4)
    assert int(capsys.readouterr().out.rpartition("views of ")[2].split()[0]) < 12
    assert_close(run(tmp_path, "--heights", 2.3, 2.3), whole[11:12], 1e-4)
    assert_close(run(tmp_path, "--slices", 2), whole[8:10], 1e-4)


@pytest.mark.parametrize("option", [("--heights", 3, 5), ("--slices", 2)])
@pytest.mark.slow
def test_a_solver_s_slab_does_not_take_up_what_lies_beside_it(option, tmp_path):
    options = *option, "--algorithm", "cgls", "--iterations"
    x = run(save(tmp_path, views_of(GEOMETRY, ROD)), *options, 12)
    assert x.shape == (2, 32, 32)
    assert x[:, 10:22, 10:22] == pytest.approx(0.02, rel=0.06)
    assert_close(run(tmp_path, *options, 0, "--start", tmp_path / "x.npy", name="y.npy"), x, 0)


def test_a_thin_slab_of_a_large_scan_needs_no_binning(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "AUTO_BYTES", 2 * LOGGED.nbytes // 3)
    assert run(save(tmp_path)).shape == (9, 16, 16)
    assert run(tmp_path, "--heights", 0, 1).shape == (1, 32, 32)


@pytest.mark.parametrize("rows", [1, 18])
def test_a_half_fan_s_whole_field_and_its_mask(rows, tmp_path):
    wide = [Ellipsoid(0.02, (0, 0, 0), (22, 22, 1e4))]
    pg = astra.geom_postalignment({**GEOMETRY, "DetectorRowCount": rows}, [10, 0])
    save(tmp_path, views_of(pg, wide), keys=KEYS + "Centre = 10")
    x = run(tmp_path, "--mask", "--algorithm", "fbp").reshape(rows, 52, 52)
    radii = np.hypot(*np.indices((52, 52)) - 25.5)
    assert x[rows // 2][radii < 19] == pytest.approx(0.02, rel=0.05)
    # The fan's far edge passes the axis at 100 sin(atan(52 / 200)), and the cone narrows outwards.
    assert ((x[rows // 2] != 0) == (radii < 100 * np.sin(np.arctan(0.26)))).all()
    assert rows == 1 or ((x[0] != 0) == (9 * (1 - radii / 100) > 8.5)).all()


def test_rings_go_and_the_object_stays(tmp_path):
    pg = astra.create_proj_geom("cone", 0.5, 0.5, 1, 128, turn(90), 100, 100)
    keys = KEYS.replace("= 2\n", "= 0.5\n").replace("= 9", "= 4") + "Centre = 0"
    clean, faults = views_of(pg, SHAPES), np.zeros(128, np.float32)
    faults[[40, 55, 56, 70, 81]] = 0.03, -0.02, -0.02, 0.04, -0.03
    expected = run(save(tmp_path, clean, keys=keys))
    save(tmp_path, clean + faults, keys=keys)
    before, after = (np.linalg.norm(run(tmp_path, *o) - expected) for o in ([], ["--rings"]))
    assert after < before / 3


def test_hardening_is_undone(tmp_path):
    # The p for which p + 0.3 p^2 is the true line integral.
    save(tmp_path, (np.sqrt(1 + 1.2 * LOGGED) - 1) / 0.6)
    assert_close(load(tmp_path, hardening=0.3)[0].projections, LOGGED.swapaxes(0, 1), 1e-5)


def test_the_measured_disc_s_cupping_goes(external):
    def centre_over_rim(hardening):
        scan = avp.load_scan(external("htc2022_ta_full.mat"), binning=2, hardening=hardening)
        x = avp.fbp(scan.proj_geom, vg := scan.vol_geom(), scan.projections)
        solid = scipy.ndimage.binary_erosion(x > np.quantile(x, 0.9) / 2, iterations=3)
        radii = np.linalg.norm(centres(vg), axis=-1)
        return np.median(x[solid & (radii < 12)]) / np.median(x[solid & (radii > 30)])

    assert centre_over_rim(0) < 0.9
    assert centre_over_rim(0.3) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("name", ["x.npy", "x.tif"])
@pytest.mark.parametrize("working", [1 << 16, 1 << 13], ids=["slabs", "strips"])
@pytest.mark.slow
def test_a_large_scan_streams_from_its_files_to_the_output(name, working, tmp_path, monkeypatch):
    views = COUNTS.copy()
    views[:, 3] = 0  # a dead row
    options = "--bin", 1, "--rings", "--hardening", 0.1, "--mask"
    expected = run(save(tmp_path, views[:, ::-1], keys=KEYS + "FlipVertical = 1"), *options)
    picture = (tmp_path / "x_preview.png").read_bytes()
    monkeypatch.setattr(job, "AUTO_BYTES", 1000)
    monkeypatch.setattr(job, "load", None)
    monkeypatch.setattr(job, "save_volume", None)
    monkeypatch.setattr(runner, "WORKING_BYTES", working * 4)
    assert_close(run(tmp_path, *options, name=name), expected, 1e-4)
    assert len((tmp_path / "x_preview.png").read_bytes()) == pytest.approx(len(picture), rel=0.05)


@pytest.mark.parametrize(("counts", "panels"), [((8, 6, 4), 3), ((8, 6, 1), 1), ((8, 6), 1)])
def test_the_preview_s_ticks_are_the_volume_s_coordinates(counts, panels):
    vg = volume_geometry(counts, 0.5, (0, 0, 7))
    places, preview = centres(vg), Preview(read_grid(vg))
    x = places @ [1, 10, 100]
    preview.take(tuple(slice(0, n) for n in x.shape), x)
    drawn = [axes for axes in preview.draw("mm", "").axes if axes.images]
    assert len(drawn) == panels
    for axes in drawn:
        image = np.asarray(axes.images[0].get_array())
        left, right, bottom, top = axes.images[0].get_extent()
        across, down = (
            10 ** "xyz".index(label[0]) for label in (axes.get_xlabel(), axes.get_ylabel())
        )
        assert np.diff(image, axis=1) == pytest.approx(across * (right - left) / image.shape[1])
        assert np.diff(image, axis=0) == pytest.approx(down * (bottom - top) / image.shape[0])
        assert (top + bottom) / 2 == 7 * (down == 100)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--heights", "50", "60"], "meet the field of view: -9 to 9"),
        (["--heights", "nan", "1"], "--heights"),
        (["--heights", "0", "1", "--slices", "3"], "give one"),
        (["--voxel", "1e-320"], "voxel"),
        (["--voxel", "1e300"], "voxel"),
        (["--size", "9" * 400], "size"),
        (["--slices", "9" * 400], "slices"),
        (["--size", "900000"], "GB"),
    ],
)
def test_bad_grids(options, message, tmp_path, capsys):
    assert main(["reconstruct", str(save(tmp_path)), "-o", str(tmp_path / "x.npy"), *options]) == 1
    assert message in capsys.readouterr().err
